"""Modbus TCP through pymodbus, as a client and as a server."""

import abc
import logging
from collections.abc import Sequence
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from cosim import InputError
from cosim_units.external.plc.line import Driver
from cosim_units.external.plc.registers import BITS, Register, Span, WordOrder, spans

_READ_CODES = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_NEVER_SECONDS = 3600.0
"""The line keeps the deadlines."""

# The watchdog says once what pymodbus would print at every attempt.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class _Modbus(Driver[Register]):
    def __init__(self, address: tuple[str, int], device: int, order: WordOrder) -> None:
        self.address, self.device, self.order = address, device, order

    @abc.abstractmethod
    async def _get(self, span: Span) -> Sequence[int]: ...

    @abc.abstractmethod
    async def _put(self, span: Span, words: list[Any]) -> None: ...

    async def read(self, points: Sequence[Register]) -> list[float]:
        values = {}
        for span in spans(points):
            words = await self._get(span)
            for point in span.points:
                values[point] = point.decode(words[point.register - span.first :][: point.size], self.order)
        return [values[point] for point in points]

    async def write(self, points: Sequence[Register], values: Sequence[float]) -> None:
        given = dict(zip(points, values, strict=True))
        for span in spans(points):
            words = [word for point in span.points for word in point.encode(given[point], self.order)]
            await self._put(span, list(map(bool, words)) if span.table in BITS else words)


class Client(_Modbus):
    """The connection to a device, as its client."""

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
        write = self.client.write_coils if span.table == "coil" else self.client.write_registers
        _accept(await write(span.first, words, device_id=self.device), "write", span)


class Server(_Modbus):
    """Each table reaches from 0 to its last point, so that a PLC can poll it in one request."""

    def __init__(self, address: tuple[str, int], device: int, order: WordOrder, points: Sequence[Register]) -> None:
        super().__init__(address, device, order)
        ends = [(point.table, point.register + point.size) for point in points]
        self.sizes = {table: max((end for its, end in ends if its == table), default=1) for table in _READ_CODES}
        self.heard = False

    async def connect(self) -> None:
        coils, discrete, holding, inputs = (
            [SimData(0, values=[False] * size, datatype=DataType.BITS)]
            if table in BITS
            else [SimData(0, values=[0] * size, datatype=DataType.REGISTERS)]
            for table, size in self.sizes.items()
        )
        device = SimDevice(id=self.device, simdata=(coils, discrete, holding, inputs))
        self.server = ModbusTcpServer(device, address=self.address, trace_pdu=self._on_pdu)
        try:
            await self.server.serve_forever(background=True)
        except RuntimeError:
            mend = "Choose a free port on an address of this machine. Ports below 1024 need privileges."
            raise InputError("cannot listen on {}:{}".format(*self.address), mend, place="address") from None

    async def close(self) -> None:
        await self.server.shutdown()  # type: ignore[no-untyped-call]

    def was_heard(self) -> bool:
        heard, self.heard = self.heard, False
        return heard

    def _on_pdu(self, sending: bool, pdu: Any) -> Any:
        self.heard |= sending
        return pdu

    async def _get(self, span: Span) -> Sequence[int]:
        return await self.server.async_getValues(self.device, _READ_CODES[span.table], span.first, span.size)

    async def _put(self, span: Span, words: list[Any]) -> None:
        await self.server.async_setValues(self.device, _READ_CODES[span.table], span.first, words)


def _accept(answer: Any, verb: str, span: Span) -> None:
    if answer.isError():
        reason = _REFUSALS.get(answer.exception_code, f"code {answer.exception_code}")
        cause = f"the device refuses to {verb} {span.table} {span.first} to {span.first + span.size - 1}: {reason}"
        raise InputError(cause, "Check the table and device_id. Addresses count from 0, so a manual's 40001 is 0.")
