"""The unit ``opcua``."""

from collections.abc import Iterator
from typing import Any

from cosim import Problem
from cosim_units.external.plc.device import Device, free_loopback_address
from cosim_units.external.plc.line import Driver, Points
from cosim_units.external.plc.opcua_parameters import OpcUaParameters


class OpcUa(Device):
    """A PLC's OPC UA server, with this unit as its client. Needs the extra `plc`.

    Cycles, lock-step and the watchdog are those of `modbus`. Values are written in each node's own type, and an
    output whose value is not of good quality takes its safe one. With certificates, only the
    server that holds the stated one is accepted.
    """

    parameters: OpcUaParameters
    library = "asyncua"
    example = {
        "inputs": {"level": {"node": "ns=2;s=Level", "unit": "m"}},
        "outputs": {"out": {"node": "ns=2;s=Valve", "unit": "1"}},
    }

    def check(self) -> Iterator[Problem]:
        yield from super().check()
        given = self.parameters
        if given.user is not None and given.certificate is None:
            self.context.warn("it logs in without a certificate, so others on the network may read or change its data")

    def address(self) -> str:
        return self.parameters.address or f"opc.tcp://{free_loopback_address()}"

    def points(self) -> Points[Any]:
        given = self.parameters
        inputs, outputs = ([point.node for point in table.values()] for table in (given.inputs, given.outputs))
        return Points(inputs, outputs, given.counter, given.echo)

    def driver(self, address: str, points: Points[Any]) -> Driver[Any]:
        from cosim_units.external.plc.opcua_driver import Client

        return Client(address, self.parameters, points)
