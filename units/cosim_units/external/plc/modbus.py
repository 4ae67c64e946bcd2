"""The unit ``modbus``."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from cosim import Param, Problem
from cosim_units.external.plc.device import Device, DeviceParameters, free_loopback_address
from cosim_units.external.plc.line import Driver, Points
from cosim_units.external.plc.registers import MOST_IN_REQUEST, Register, WordOrder

_MODBUS_PORT = 502


class ModbusParameters(DeviceParameters, frozen=True, kw_only=True):
    """The keys of the unit ``modbus``."""

    address: Annotated[
        str | None, Param("`host:port`. A port alone is on loopback. Default, with a command: a free port there.")
    ] = None
    role: Annotated[Literal["client", "server"], Param("As `server`, the PLC polls this unit as remote I/O.")] = (
        "client"
    )
    device_id: Annotated[
        int, Param("The Modbus unit identifier. A server also answers to 0 and 255.", minimum=0, maximum=255)
    ] = 1
    word_order: Annotated[WordOrder, Param("`big` puts the high word of a long value first.")] = "big"
    max_request: Annotated[
        int, Param("The most registers or bits in one request to the device.", minimum=1, maximum=123)
    ] = MOST_IN_REQUEST
    single_writes: Annotated[bool, Param("Write with the function codes 5 and 6, in place of 15 and 16.")] = False
    inputs: Annotated[dict[str, Register], Param("Measurements that go to the device, by port name.")] = {}
    outputs: Annotated[dict[str, Register], Param("Commands that come from the device, by port name.")] = {}
    counter: Annotated[
        int | None, Param("The holding register that gets each cycle's number.", minimum=0, maximum=65535)
    ] = None
    echo: Annotated[
        int | None, Param("The holding register to which the device copies it when done.", minimum=0, maximum=65535)
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.address is not None and not 0 < host_and_port(self.address)[1] < 65536:
            yield Problem("address", f"'{self.address}' is not an address", 'Write host:port, such as "plc1:502".')
        written = "inputs" if self.role == "client" else "outputs"
        named = {f"{key}.{name}": point for key in ("inputs", "outputs") for name, point in getattr(self, key).items()}
        named |= {key: Register(register=at) for key in ("counter", "echo") if (at := getattr(self, key)) is not None}
        taken: dict[tuple[str, int], str] = {}
        for place, point in named.items():
            if place.startswith(written) and point.table in ("input", "discrete"):
                yield Problem(f"{place}.table", f"a client cannot write to '{point.table}'", "Use holding or coil.")
            if self.role == "client" and point.size > self.max_request:
                yield Problem("max_request", f"is less than the {point.size} registers of {place}", "Raise it.")
            for register in range(point.register, point.register + point.size):
                if (other := taken.setdefault((point.table, register), place)) != place:
                    mend = "A 32-bit value takes two registers, and a 64-bit one four."
                    yield Problem(place, f"shares {point.table} {register} with {other}", mend)

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from super().unused()
        if self.role == "server":
            yield from ((key, "a server makes no requests") for key in ("max_request", "single_writes"))
        if all(point.size == 1 for point in (*self.inputs.values(), *self.outputs.values())):
            yield "word_order", "no point has a type of more than one register"


class Modbus(Device):
    """A PLC over Modbus TCP, with this unit as the client or as the server. Needs the extra `plc`.

    Each step is one cycle: the inputs go to the device, and its answer applies over the step. With `--realtime` the
    wall clock sets the pace. Without it the run is in lock-step, and waits each cycle until the device has echoed the
    counter. A watchdog notices a device that falls silent. Modbus has no authentication.
    """

    parameters: ModbusParameters
    library = "pymodbus"
    example = {"inputs": {"level": {"register": 0, "unit": "m"}}, "outputs": {"out": {"register": 10, "unit": "1"}}}

    def address(self) -> str:
        host, port = host_and_port(self.parameters.address or free_loopback_address())
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def points(self) -> Points[Any]:
        given = self.parameters
        counter, echo = (None if at is None else Register(register=at) for at in (given.counter, given.echo))
        return Points(list(given.inputs.values()), list(given.outputs.values()), counter, echo)

    def driver(self, address: str, points: Points[Any]) -> Driver[Any]:
        from cosim_units.external.plc.modbus_drivers import Client, Server

        if self.parameters.role == "client":
            return Client(host_and_port(address), self.parameters)
        return Server(host_and_port(address), self.parameters, points)


def host_and_port(address: str) -> tuple[str, int]:
    """The port is 0 if the text is no address."""
    found = re.fullmatch(
        r"(?:\[([0-9A-Fa-f:]+)\]|([\w.-]*))(?::([0-9]{1,5}))?", f":{address}" if address.isdigit() else address
    )
    if not found or not address:
        return "", 0
    return found[1] or found[2] or "127.0.0.1", int(found[3] or _MODBUS_PORT)
