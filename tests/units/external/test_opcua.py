"""Against a server that admits only one certificate, and one login."""

import asyncio
import contextlib
import threading
from types import SimpleNamespace

import pytest

from cosim import InputError
from cosim.testing import Rig
from cosim_units.external.plc.opcua import OpcUa
from support import free_address, need_module, wait_until

need_module("asyncua", "plc")


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    from asyncua import Server, ua
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from asyncua.crypto.permission_rules import User, UserRole
    from asyncua.crypto.uacrypto import der_from_x509
    from cryptography.x509.oid import ExtendedKeyUsageOID as Usage

    folder, loop, address = tmp_path_factory.mktemp("keys"), asyncio.new_event_loop(), f"opc.tcp://{free_address()}"
    threading.Thread(target=loop.run_forever, daemon=True).start()

    def call(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(120)

    async def validate(certificate, client):
        if der_from_x509(certificate) != (folder / "client.der").read_bytes() or client.ApplicationUri != "urn:client":
            raise ua.utils.ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    def get_user(_server, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("operator", "opensesame") else None

    async def start():
        for name in ("server", "client", "other"):
            files, usage = (folder / f"{name}.pem", folder / f"{name}.der"), [Usage.CLIENT_AUTH, Usage.SERVER_AUTH]
            await setup_self_signed_certificate(*files, f"urn:{name}", "localhost", usage, {})
        server, types = Server(user_manager=SimpleNamespace(get_user=get_user)), ua.VariantType
        await server.init()
        server.set_endpoint(address)
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.set_certificate_validator(validate)
        await server.load_certificate(folder / "server.der")
        await server.load_private_key(folder / "server.pem")
        space, tags = await server.register_namespace("urn:test"), {}
        starts = {"Real": (0.0, types.Float), "Byte": (0, types.Byte), "Bit": (False, types.Boolean)}
        for name, start in (starts | {"Valve": (0.25, types.Double), "Text": ("", types.String)}).items():
            tags[name] = await server.nodes.objects.add_variable(ua.NodeId(name, space), name, ua.Variant(*start))
            await tags[name].set_writable(name in starts)
        await server.start()
        return server, tags

    server, tags = call(start())
    parameters = {
        "address": address,
        "certificate": folder / "client.der",
        "private_key": folder / "client.pem",
        "server_certificate": folder / "server.der",
        "user": "operator",
        "password_variable": "PLC_PASSWORD",
        "wait": "90 s",
        "inputs": {name: {"node": f"nsu=urn:test;s={name}"} for name in ("Real", "Byte", "Bit")},
        "outputs": {"out": {"node": "ns=2;s=Valve", "safe": 1}},
    }
    yield SimpleNamespace(call=call, server=server, tags=tags, parameters=parameters, folder=folder, ua=ua)
    call(server.stop())
    loop.call_soon_threadsafe(loop.stop)


@contextlib.contextmanager
def client(plc, monkeypatch, password="opensesame", **changes):
    monkeypatch.setenv("PLC_PASSWORD", password)
    rig = Rig(OpcUa, plc.parameters | changes, step="1 s", realtime=5.0)
    try:
        yield rig
    finally:
        rig.unit.terminate()


def valve(rig):
    return rig.advance(1, {"Real": 2.5, "Byte": 300, "Bit": 1})["out"][0]


def test_types_bad_quality_and_a_server_that_goes_and_comes(plc, monkeypatch):
    ua = plc.ua
    with client(plc, monkeypatch) as rig:
        wait_until(lambda: valve(rig) == 0.25)
        assert [plc.call(plc.tags[name].read_value()) for name in ("Real", "Byte", "Bit")] == [2.5, 255, True]
        broken = ua.DataValue(ua.Variant(0.5), ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        plc.call(plc.tags["Valve"].write_value(broken))
        wait_until(lambda: valve(rig) == 1 and any("BadSensorFailure" in note.text for note in rig.context.notes))
        plc.call(plc.tags["Valve"].write_value(0.25))
        wait_until(lambda: valve(rig) == 0.25)
        plc.call(plc.server.bserver.stop())
        wait_until(lambda: valve(rig) == 1)
        plc.call(plc.server.bserver.start())
        wait_until(lambda: valve(rig) == 0.25)


def test_who_and_what_is_refused(plc, monkeypatch):
    other = {"certificate": plc.folder / "other.der", "private_key": plc.folder / "other.pem"}
    for changes, message in (
        (other, "refuses this client.*BadCertificateUntrusted"),
        ({"password": "guess"}, "refuses this client.*BadUserAccessDenied"),
        (dict.fromkeys(("certificate", "private_key", "server_certificate")), "refuses this client"),
        ({"private_key": plc.folder / "client.der"}, "cannot be read as a key"),
        ({"certificate": plc.folder / "client.pem"}, "is not a certificate"),
        ({"server_certificate": None}, "server_certificate: is missing"),
        ({"outputs": {"out": {"node": "ns=2;s=Valv"}}}, "BadNodeIdUnknown"),
        ({"outputs": {"out": {"node": "nsu=urn:tset;s=Valve"}}}, "Did you mean 'urn:test'"),
        ({"outputs": {"out": {"node": "ns=2;s=Text"}}}, "not one number"),
        ({"server_certificate": plc.folder / "other.der"}, "holds another certificate than other.der"),
        ({"inputs": {"x": {"node": "ns=2;s=Valve"}}}, "refuses to write ns=2;s=Valve: it is read-only"),
    ):
        with pytest.raises(InputError, match=message), client(plc, monkeypatch, **changes):
            pass
