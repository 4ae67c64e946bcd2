"""The keys of an `opcua` unit."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from cosim import Param, Problem
from cosim_units.external.plc.device import DeviceParameters, Point


class Node(Point, frozen=True, kw_only=True):
    """A value in an OPC UA server."""

    node: Annotated[str, Param("Its identifier: `ns=2;s=Level`, or with the namespace's URI `nsu=urn:plc;s=Level`.")]


class OpcUaParameters(DeviceParameters, frozen=True, kw_only=True):
    """The keys of the unit ``opcua``."""

    address: Annotated[str | None, Param("`opc.tcp://host:port`. Default, with a command: a free loopback port.")] = (
        None
    )
    inputs: Annotated[dict[str, Node], Param("Measurements that go to the device, by port name.")] = {}
    outputs: Annotated[dict[str, Node], Param("Commands that come from the device, by port name.")] = {}
    counter: Annotated[str | None, Param("The node that gets each cycle's number.")] = None
    echo: Annotated[str | None, Param("The node to which the device copies it when done.")] = None
    certificate: Annotated[Path | None, Param("This client's certificate, DER or PEM. It turns security on.")] = None
    private_key: Annotated[Path | None, Param("Its key, DER or PEM, without a passphrase.")] = None
    server_certificate: Annotated[Path | None, Param("The certificate that the server must hold.")] = None
    policy: Annotated[
        Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"], Param("The security policy.")
    ] = "Basic256Sha256"
    encrypt: Annotated[bool, Param("False signs the messages only.")] = True
    user: Annotated[str | None, Param("The name to log in with.")] = None
    password_variable: Annotated[
        str | None, Param("The environment variable with the password, which so stays out of the results.")
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.address is not None and not re.fullmatch(r"opc\.tcp://[^/@\s]+(/\S*)?", self.address):
            yield Problem("address", "is not an OPC UA address", 'Write it like "opc.tcp://plc1:4840", with no login.')
        keys = ("certificate", "private_key", "server_certificate")
        if any(getattr(self, key) for key in keys):
            mend = "Security needs certificate, private_key and server_certificate."
            yield from (Problem(key, "is missing", mend) for key in keys if getattr(self, key) is None)
        if self.password_variable is not None and self.user is None:
            yield Problem("user", "is missing", "A password needs a user.")
        named = {
            f"{key}.{name}.node": one.node for key in ("inputs", "outputs") for name, one in getattr(self, key).items()
        }
        for place, node in (named | {"counter": self.counter, "echo": self.echo}).items():
            if node is not None and not re.fullmatch(r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|[sgb]=.+)", node):
                yield Problem(place, f"'{node}' is not a node's identifier", 'Write it like "ns=2;s=Level".')

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from super().unused()
        if self.certificate is None:
            yield from ((key, "without a certificate the connection has no security") for key in ("policy", "encrypt"))
