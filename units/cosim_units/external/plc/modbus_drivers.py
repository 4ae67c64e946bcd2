"""Modbus TCP through pymodbus, as a client and as a server."""

import abc
import logging
import math
from collections.abc import Sequence
from typing import Any, cast

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from cosim import InputError
from cosim_units.external.plc.line import DeviceBusy, Driver, Points, Sent
from cosim_units.external.plc.registers import BITS, MOST_IN_REQUEST, Register, Span, spans

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"} | dict.fromkeys((3, 6, 16, 22, 23), "holding")
"""By function code."""
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_DELAYS = {4: "it has failed", 5: "it is at work", 6: "it is busy", 10: "its gateway has no path to it"}
_DELAYS |= {11: "it does not answer its gateway"}
_ANY_DEVICE = (0, 255)
"""Over TCP these mean the device at the address."""
_NEVER_SECONDS = 3600.0
"""The line keeps the deadlines."""

# The watchdog says once what pymodbus would print at every attempt.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class _Modbus(Driver[Register]):
    def __init__(self, address: tuple[str, int], parameters: Any, most: int = MOST_IN_REQUEST) -> None:
        super().__init__()
        self.address, self.device, self.order, self.most = address, parameters.device_id, parameters.word_order, most

    @abc.abstractmethod
    async def _get(self, span: Span) -> Sequence[int]: ...

    @abc.abstractmethod
    async def _put(self, span: Span, words: list[Any]) -> None: ...

    def as_sent(self, point: Register, value: float) -> Sent:
        return point.as_sent(value)

    async def read(self, points: Sequence[Register]) -> list[float]:
        values = {}
        for span in spans(points, self.most):
            words = await self._get(span)
            for point in span.points:
                values[point] = point.decode(words[point.register - span.first :][: point.size], self.order)
        return [math.nan if point in self.doubts else values[point] for point in points]

    async def write(self, points: Sequence[Register], values: Sequence[float]) -> None:
        given = dict(zip(points, values, strict=True))
        for span in spans(points, self.most):
            words = [word for point in span.points for word in point.encode(given[point], self.order)]
            await self._put(span, list(map(bool, words)) if span.table in BITS else words)


class Client(_Modbus):
    """The connection to a device, as its client."""

    def __init__(self, address: tuple[str, int], parameters: Any) -> None:
        super().__init__(address, parameters, parameters.max_request)
        self.single_writes = parameters.single_writes

    async def connect(self) -> None:
        host, port = self.address
        self.client = AsyncModbusTcpClient(host, port=port, timeout=_NEVER_SECONDS, retries=0, reconnect_delay=0)
        if not await self.client.connect():
            raise ConnectionError("it takes no connection")

    async def close(self) -> None:
        self.client.close()

    async def _get(self, span: Span) -> Sequence[int]:
        client = self.client
        bits = client.read_coils if span.table == "coil" else client.read_discrete_inputs
        words = client.read_holding_registers if span.table == "holding" else client.read_input_registers
        answer = await (bits if span.table in BITS else words)(span.first, count=span.size, device_id=self.device)
        _accept(answer, "read", span)
        return answer.bits if span.table in BITS else answer.registers

    async def _put(self, span: Span, words: list[Any]) -> None:
        if self.single_writes:
            write_one = self.client.write_coil if span.table == "coil" else self.client.write_register
            for register, word in enumerate(words, span.first):
                _accept(await write_one(register, word, device_id=self.device), "write", span)
        else:
            write = self.client.write_coils if span.table == "coil" else self.client.write_registers
            _accept(await write(span.first, words, device_id=self.device), "write", span)


class Server(_Modbus):
    """Each table reaches from 0 to its last point, so that a PLC can poll it in one request.

    It is pymodbus's data store itself, since only that sees which requests were served.
    """

    def __init__(self, address: tuple[str, int], parameters: Any, points: Points[Register]) -> None:
        super().__init__(address, parameters)
        served = [point for point in (*points.inputs, *points.outputs, points.counter, points.echo) if point]
        self.tables: dict[str, list[Any]] = {}
        for table in set(_TABLES.values()):
            size = max((point.register + point.size for point in served if point.table == table), default=1)
            self.tables[table] = [False] * (-(-size // 16) * 16) if table in BITS else [0] * size
        self.unwritten: dict[tuple[str, int], Register] = {}
        for name, point in zip(parameters.outputs, points.outputs, strict=True):
            self.tables[point.table][point.register : point.register + point.size] = point.encode(
                point.safe, self.order
            )
            self.unwritten |= {(point.table, point.register + at): point for at in range(point.size)}
            self.doubts[point] = f"the device has not written {name} ({point.table} {point.register})"
        self.heard = self.cannot_write = False

    async def connect(self) -> None:
        unused = SimDevice(id=0, simdata=[SimData(0, values=0, datatype=DataType.REGISTERS)])
        self.server: Any = ModbusTcpServer(unused, address=self.address)
        self.server.context = cast(Any, self)
        try:
            await self.server.serve_forever(background=True)
        except RuntimeError:
            mend = "Choose a free port on an address of this machine. Ports below 1024 need privileges."
            raise InputError("cannot listen on {}:{}".format(*self.address), mend, place="address") from None

    async def close(self) -> None:
        await self.server.shutdown()

    def was_heard(self) -> bool:
        heard, self.heard = self.heard, False
        return heard

    def device_ids(self) -> list[int]:
        return [self.device]

    async def async_getValues(self, device: int, code: int, first: int, count: int = 1) -> list[Any] | ExcCodes:
        if refusal := self._refusal(device, "read", _TABLES[code], first, count):
            return refusal
        self.heard |= not self.cannot_write  # A PLC whose commands do not arrive is not in control.
        return self.tables[_TABLES[code]][first : first + count]

    async def async_setValues(self, device: int, code: int, first: int, words: list[Any]) -> ExcCodes | None:
        refusal = self._refusal(device, "write", table := _TABLES[code], first, len(words))
        self.cannot_write = refusal is not None
        if refusal is None:
            self.tables[table][first : first + len(words)], self.heard = words, True
            for register in range(first, first + len(words)) if self.unwritten else ():
                if (point := self.unwritten.pop((table, register), None)) and point not in self.unwritten.values():
                    del self.doubts[point]
        return refusal

    def _refusal(self, device: int, verb: str, table: str, first: int, count: int) -> ExcCodes | None:
        if self.device and device not in (self.device, *_ANY_DEVICE):
            self.refused = f"the device was refused, since it asks for unit {device} and device_id is {self.device}"
            return ExcCodes.GATEWAY_NO_RESPONSE
        if first + count > (size := len(self.tables[table])):
            wish = f"{verb} {table} {first} to {first + count - 1}"
            self.refused = f"the device was refused, since it wants to {wish}, and that table ends at {size - 1}"
            return ExcCodes.ILLEGAL_ADDRESS
        return None

    async def _get(self, span: Span) -> Sequence[int]:
        return self.tables[span.table][span.first : span.first + span.size]

    async def _put(self, span: Span, words: list[Any]) -> None:
        self.tables[span.table][span.first : span.first + span.size] = words


def _accept(answer: Any, verb: str, span: Span) -> None:
    if not answer.isError():
        return
    code, request = answer.exception_code, f"{verb} {span.table} {span.first} to {span.first + span.size - 1}"
    if code in _DELAYS:
        raise DeviceBusy(f"{_DELAYS[code]} (exception {code})")
    mend = "Check the table and device_id. Addresses count from 0, so a manual's 40001 is 0."
    if code == 1 and verb == "write":
        mend = "It may know only the other function codes: see single_writes."
    elif verb == "write":
        mend = "It could be read at the start, so it may be read-only."
    elif span.size > 1:
        mend += " A device that takes only short requests needs max_request."
    raise InputError(f"the device refuses to {request}: {_REFUSALS.get(code, f'exception {code}')}", mend)
