"""An OPC UA client, through asyncua."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import asyncua
import numpy as np
from asyncua import ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from cosim import InputError
from cosim.errors import suggest
from cosim_units.external.plc.line import Driver
from cosim_units.external.plc.opcua_parameters import OpcUaParameters

_INTEGERS = {"SByte": "int8", "Byte": "uint8"}
_INTEGERS |= {f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)}
_NUMBERS = (*_INTEGERS, "Boolean", "Float", "Double")
_DENIALS = ("BadCertificate", "BadSecurity", "BadUserAccess", "BadIdentityToken")

# The watchdog says once what asyncua would print at every attempt.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class Client(Driver[str]):
    """The connection to a device, as its client."""

    def __init__(self, address: str, parameters: OpcUaParameters, names: Sequence[str]) -> None:
        self.address, self.parameters, self.names = address, parameters, names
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
            await self._secure(given.certificate, given.private_key, given.server_certificate)
        try:
            await client.connect()
        except ua.UaError as error:
            if type(error).__name__.startswith(_DENIALS) or "No matching endpoints" in str(error):
                mend = "Check the policy, the certificates and the login, and have the server trust this certificate."
                raise InputError(f"the server refuses this client: {error}", mend) from error
            raise
        except TimeoutError:
            raise ConnectionError("it does not answer, as a server with another certificate would not") from None
        spaces = await client.get_namespace_array()  # Their numbers may change when the server restarts.
        self.nodes = {name: client.get_node(_numbered(name, spaces)) for name in self.names}
        values = await self._values(self.names)
        self.types = {name: value.VariantType for name, value in zip(self.names, values, strict=True)}

    async def read(self, points: Sequence[str]) -> list[float]:
        return [float(variant.Value) for variant in await self._values(points)] if points else []

    async def write(self, points: Sequence[str], values: Sequence[float]) -> None:
        if not points:
            return
        # Some PLCs refuse a value that carries a time stamp.
        data = [
            ua.DataValue(_variant(value, self.types[name]), SourceTimestamp=None)
            for name, value in zip(points, values, strict=True)
        ]
        identifiers = [self.nodes[name].nodeid for name in points]
        statuses = await self.client.uaclient.write_attributes(identifiers, data, ua.AttributeIds.Value)
        for name, status in zip(points, statuses, strict=True):
            if not status.is_good():
                raise InputError(f"the server refuses to write {name}: {status.name}", "Make it writable.")

    async def close(self) -> None:
        try:
            await self.client.disconnect()
        finally:
            self.client.disconnect_socket()

    async def _values(self, names: Sequence[str]) -> list[Any]:
        # read_values would hide the status.
        found = await self.client.read_attributes([self.nodes[name] for name in names])
        for name, data in zip(names, found, strict=True):
            if data.StatusCode.name.startswith(("BadNodeId", "BadAttributeId", "BadNotReadable", "BadUserAccess")):
                raise InputError(f"the server refuses to read {name}: {data.StatusCode.name}", "Check the identifier.")
            if not data.StatusCode.is_good():
                raise ConnectionError(f"{name} has the quality {data.StatusCode.name}")
            if data.Value.VariantType.name not in _NUMBERS or data.Value.is_array:
                raise InputError(f"{name} is not one number or boolean", "Choose a node that is.")
        return [data.Value for data in found]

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


def _variant(value: float, kind: Any) -> Any:
    if kind.name in _INTEGERS:
        limits = np.iinfo(_INTEGERS[kind.name])
        return ua.Variant(min(max(round(value), limits.min), limits.max), kind)
    return ua.Variant(value > 0.5 if kind.name == "Boolean" else float(value), kind)
