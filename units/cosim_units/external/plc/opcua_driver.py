"""An OPC UA client, through asyncua."""

import contextlib
import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import asyncua
import numpy as np
from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from cosim import InputError
from cosim.errors import suggest
from cosim_units.external.plc.line import Driver, Points, Sent
from cosim_units.external.plc.opcua_parameters import OpcUaParameters

_INTEGERS = {"SByte": "int8", "Byte": "uint8"}
_INTEGERS |= {f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)}
_NUMBERS = (*_INTEGERS, "Boolean", "Float", "Double")
_ABSTRACT = {0: "Double", 24: "Double", 26: "Double", 27: "Int32", 28: "UInt32", 29: "Int32"}
"""Data types that leave the choice to the value, and what to write while there is none."""
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
_DENIALS = ("BadCertificate", "BadSecurity", "BadUserAccess", "BadIdentityToken")

# The watchdog says once what asyncua would print at every attempt.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class Client(Driver[str]):
    """The connection to a device, as its client."""

    def __init__(self, address: str, parameters: OpcUaParameters, points: Points[str]) -> None:
        super().__init__()
        self.address, self.parameters = address, parameters
        self.written = [name for name in (*points.inputs, points.counter) if name]
        self.fetched = [name for name in (*points.outputs, points.echo) if name]
        self.most_read = self.most_written = 0
        """The server's limits on the nodes in one request; 0 for none."""
        self.nodes: dict[str, Any] = {}
        self.types: dict[str, Any] = {}

    async def connect(self) -> None:
        given = self.parameters
        self.client = client = asyncua.Client(self.address, timeout=10)
        if given.user is not None:
            client.set_user(given.user)
        if given.password_variable is not None:
            if given.password_variable not in os.environ:
                cause = f"the environment variable {given.password_variable} is not set"
                raise InputError(cause, "Set it to the password.", place="password_variable")
            client.set_password(os.environ[given.password_variable])
        if given.certificate and given.private_key and given.server_certificate:
            await self._recognize(given.server_certificate)
            await self._secure(given.certificate, given.private_key, given.server_certificate)
        try:
            await client.connect()
        except ua.UaError as error:
            if type(error).__name__.startswith(_DENIALS) or "No matching endpoints" in str(error):
                mend = "Check the policy, the certificates and the login, and have the server trust this certificate."
                raise InputError(f"the server refuses this client: {error}", mend) from error
            raise
        spaces = await client.get_namespace_array()  # Their numbers may change when the server restarts.
        self.nodes = {name: client.get_node(_numbered(name, spaces)) for name in (*self.written, *self.fetched)}
        self.most_read, self.most_written = await self._limit("Read"), await self._limit("Write")
        self.types = await self._types(list(self.nodes))

    async def verify(self, points: Sequence[str]) -> None:
        """By their attributes, since an input may have no value yet, or be write-only."""
        for name, access in zip(points, await self._read(points, ua.AttributeIds.UserAccessLevel), strict=True):
            for names, verb, bit in ((self.fetched, "read", 1), (self.written, "write", 2)):
                if name in names and access.StatusCode.is_good() and not access.Value.Value & bit:
                    cause = f"the server refuses to {verb} {name}: it is {'read' if bit == 2 else 'write'}-only"
                    raise InputError(cause, "Change its access, or log in as a user who has it.")

    def as_sent(self, point: str, value: float) -> Sent:
        if (kind := self.types[point].name) in _INTEGERS:
            return Sent.whole(value, np.iinfo(_INTEGERS[kind]).min, np.iinfo(_INTEGERS[kind]).max)
        if kind == "Float" and abs(value) > _LARGEST_FLOAT:
            return Sent(math.copysign(_LARGEST_FLOAT, value), "clipped")
        return Sent.whole(value, 0, 1) if kind == "Boolean" else Sent(value, "")

    async def read(self, points: Sequence[str]) -> list[float]:
        values = []
        for name, data in zip(points, await self._read(points, ua.AttributeIds.Value), strict=True):
            is_number = data.Value is not None and isinstance(data.Value.Value, int | float)
            if data.StatusCode.is_good() and is_number:
                self.doubts.pop(name, None)
            else:
                quality = "no number" if data.StatusCode.is_good() else f"the quality {data.StatusCode.name}"
                self.doubts[name] = f"{name} has {quality}"
            values.append(math.nan if name in self.doubts else float(data.Value.Value))
        return values

    async def write(self, points: Sequence[str], values: Sequence[float]) -> None:
        given = dict(zip(points, values, strict=True))
        for names in _batches(points, self.most_written):
            # Some PLCs refuse a value that carries a time stamp.
            data = [ua.DataValue(self._variant(name, given[name]), SourceTimestamp=None) for name in names]
            identifiers = [self.nodes[name].nodeid for name in names]
            statuses = await self.client.uaclient.write_attributes(identifiers, data, ua.AttributeIds.Value)
            for name, status in zip(names, statuses, strict=True):
                if not status.is_good():
                    raise InputError(
                        f"the server refuses to write {name}: {status.name}", "Check its access and range."
                    )
                if status.name == "GoodClamped":
                    self.refused = f"the server clipped a value of {name}"

    async def close(self) -> None:
        try:
            await self.client.disconnect()
        finally:
            self.client.disconnect_socket()

    def _variant(self, name: str, value: float) -> Any:
        kind, sent = self.types[name], self.as_sent(name, value).value
        return ua.Variant(bool(sent) if kind.name == "Boolean" else sent, kind)

    async def _read(self, names: Sequence[str], attribute: Any) -> list[Any]:
        found = []
        for batch in _batches(names, self.most_read):  # read_values would hide the status.
            found += await self.client.read_attributes([self.nodes[name] for name in batch], attribute)
        return found

    async def _limit(self, service: str) -> int:
        node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}")
        [data] = await self.client.read_attributes([self.client.get_node(node)])
        return int(data.Value.Value or 0) if data.StatusCode.is_good() else 0

    async def _types(self, names: list[str]) -> dict[str, Any]:
        declared = await self._read(names, ua.AttributeIds.DataType)
        ranks, values = (
            await self._read(names, ua.AttributeIds.ValueRank),
            await self._read(names, ua.AttributeIds.Value),
        )
        types = {}
        for name, data, rank, value in zip(names, declared, ranks, values, strict=True):
            if not data.StatusCode.is_good():
                raise InputError(f"the server refuses to read {name}: {data.StatusCode.name}", "Check the identifier.")
            held = value.Value if value.Value is not None and value.Value.Value is not None else None
            kind = types[name] = await self._variant_type(data.Value.Value, held)
            is_array = held.is_array if held is not None else rank.StatusCode.is_good() and rank.Value.Value >= 0
            if kind.name not in _NUMBERS or is_array:
                raise InputError(f"{name} is not one number or boolean", "Choose a node that is.")
        return types

    async def _variant_type(self, data_type: Any, held: Any) -> Any:
        if data_type.NamespaceIndex == 0 and data_type.Identifier in _ABSTRACT:
            return held.VariantType if held is not None else ua.VariantType[_ABSTRACT[data_type.Identifier]]
        if data_type.NamespaceIndex == 0 and data_type.Identifier in range(1, 22):
            return ua.VariantType(data_type.Identifier)
        return await data_type_to_variant_type(self.client.get_node(data_type))

    async def _recognize(self, server: Path) -> None:
        """A server with another certificate would only drop the connection, without a word."""
        wanted, endpoints = _certificate(server, "server_certificate").public_bytes(serialization.Encoding.DER), []
        with contextlib.suppress(ua.UaError):  # Not every server lists its endpoints to strangers.
            endpoints = await asyncua.Client(self.address, timeout=10).connect_and_get_server_endpoints()
        held = [endpoint.ServerCertificate for endpoint in endpoints if endpoint.ServerCertificate]
        if held and not any(chain.startswith(wanted) for chain in held):
            mend = "Get its present certificate from whoever runs it, and check that this is the server you mean."
            raise InputError(
                f"the server holds another certificate than {server.name}", mend, place="server_certificate"
            )

    async def _secure(self, certificate: Path, key: Path, server: Path) -> None:
        own = _certificate(certificate, "certificate")
        for extension in own.extensions:  # Servers compare the client's URI with its certificate's.
            if isinstance(extension.value, x509.SubjectAlternativeName):
                uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
                self.client.application_uri = uris[0] if uris else self.client.application_uri
        given, modes, secret = self.parameters, ua.MessageSecurityMode, key.read_bytes()
        try:
            await self.client.set_security(
                getattr(security_policies, f"SecurityPolicy{given.policy}"),
                own.public_bytes(serialization.Encoding.DER),
                CertProperties(secret, "pem" if b"-----BEGIN" in secret else "der"),
                server_certificate=_certificate(server, "server_certificate").public_bytes(serialization.Encoding.DER),
                mode=modes.SignAndEncrypt if given.encrypt else modes.Sign,
            )
        except (ValueError, TypeError) as error:
            mend = "Give an RSA key in PEM or DER, without a passphrase."
            raise InputError(f"{key.name} cannot be read as a key", mend, place="private_key") from error


def _certificate(path: Path, place: str) -> x509.Certificate:
    data = path.read_bytes()
    try:
        return x509.load_pem_x509_certificate(data) if b"-----BEGIN" in data else x509.load_der_x509_certificate(data)
    except ValueError as error:
        raise InputError(f"{path.name} is not a certificate", "Give one in PEM or DER.", place=place) from error


def _numbered(name: str, spaces: list[str]) -> str:
    if not name.startswith("nsu="):
        return name
    uri, _, rest = name.removeprefix("nsu=").partition(";")
    if uri not in spaces:
        raise InputError(f"the server has no namespace '{uri}'", suggest(uri, spaces))
    return f"ns={spaces.index(uri)};{rest}"


def _batches(names: Sequence[str], most: int) -> list[Sequence[str]]:
    size = most or len(names) or 1
    return [names[first : first + size] for first in range(0, len(names), size)]
