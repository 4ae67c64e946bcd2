"""Against other people's stacks: libmodbus, mbpoll and node-opcua."""

import contextlib
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from cosim import InputError, RunError
from cosim.testing import Rig
from cosim_units.external.plc.modbus import Modbus
from cosim_units.external.plc.opcua import OpcUa
from support import ROOT, free_address, need, need_module, need_program, started, wait_until

need_module("pymodbus", "plc")

PEERS = ROOT / "tests" / "peers"
POINTS = {"inputs": {"level": {"register": 0}}, "outputs": {"out": {"register": 10, "safe": 7}}, "wait": "60 s"}


@contextlib.contextmanager
def device(kind, parameters):
    rig = Rig(kind, parameters, step="1 s", realtime=10.0)
    try:
        yield rig
    finally:
        rig.unit.terminate()


def cycle(rig, level, **more):
    return {name: rows[0] for name, rows in rig.advance(1, {"level": level} | more).items()}


def warnings(rig):
    return "\n".join(note.text for note in rig.context.notes if note.kind == "warning")


@pytest.fixture(scope="module")
def libmodbus(tmp_path_factory):
    program = tmp_path_factory.mktemp("plc") / "plc"
    built = subprocess.run([need_program("gcc"), "-o", program, PEERS / "modbus_plc.c", "-lmodbus"])
    need(built.returncode == 0, "needs the headers of libmodbus")

    @contextlib.contextmanager
    def start(habit):
        address = free_address()
        with started([program, address.partition(":")[2], habit]) as plc:
            yield plc, POINTS | {"address": address}

    return start


def said_by(process):
    process.kill()
    return process.communicate()[0]


def test_a_busy_plc_is_waited_for_and_what_is_changed_on_its_way_is_named(libmodbus):
    with libmodbus("starting") as (plc, parameters), device(Modbus, parameters) as rig:
        wait_until(lambda: cycle(rig, 3) == {"out": 3, "online": 1})
        assert "on its way" not in warnings(rig)
        wait_until(lambda: cycle(rig, 1.7)["out"] == 2)
        wait_until(lambda: cycle(rig, 86400)["out"] == 65535)
        assert "level is rounded on its way to the device: 1.7 became 2" in warnings(rig)
        assert "level is clipped on its way to the device: 86400 became 65535" in warnings(rig)
        assert said_by(plc).count("connection") == 1


def test_a_read_only_point_is_named_and_keeps_its_connection(libmodbus):
    with libmodbus("read-only") as (plc, parameters), device(Modbus, parameters) as rig:
        assert all(cycle(rig, 3) == {"out": 7, "online": 0} for _ in range(20))
        assert "refuses to write holding 0 to 0" in warnings(rig) and "silent" not in warnings(rig)
        assert said_by(plc).count("connection") == 1


def test_a_small_plc_gets_short_requests_and_single_writes(libmodbus):
    inputs = {
        "level": {"register": 0},
        "flow": {"register": 1, "type": "float32"},
        "on": {"register": 0, "table": "coil"},
    }
    with libmodbus("small") as (_, parameters):
        with pytest.raises(InputError, match="max_request"), device(Modbus, parameters | {"inputs": inputs}):
            pass
        with device(Modbus, parameters | {"inputs": inputs, "max_request": 2, "single_writes": True}) as rig:
            wait_until(lambda: cycle(rig, 3, flow=2.5, on=1) == {"out": 3, "online": 1})


def test_a_server_is_online_only_while_the_plc_commands_it():
    port = free_address().partition(":")[2]

    def poll(*options, values=()):
        command = [need_program("mbpoll"), "-0", "-1", "-p", port, *map(str, options), "127.0.0.1", *map(str, values)]
        return subprocess.run(command, capture_output=True).returncode == 0

    need_program("mbpoll")
    parameters = POINTS | {"address": port, "role": "server"}
    with ThreadPoolExecutor() as pool:
        refused = pool.submit(Rig, Modbus, parameters | {"wait": "3 s"}, step="1 s", realtime=10.0)
        wait_until(lambda: poll("-r", 50) or refused.done())
        with pytest.raises(RunError, match="wants to read holding 50 to 50"):
            refused.result()
        pool.submit(wait_until, lambda: poll("-a", 255))
        with device(Modbus, parameters) as rig:
            for _ in range(3):
                assert poll() and cycle(rig, 1) == {"out": 7, "online": 0}
            assert "has not written out" in warnings(rig)
            wait_until(lambda: poll("-a", 255, "-r", 10, values=[3]) and cycle(rig, 1) == {"out": 3, "online": 1})
            for wrong in (("-a", 9, "-r", 10), ("-r", 11)):
                served = [(poll(*wrong, values=[4]), poll(), cycle(rig, 1)) for _ in range(5)]
                assert served[-1] == (False, True, {"out": 7, "online": 0})
            assert "asks for unit 9" in warnings(rig) and "wants to write holding 11" in warnings(rig)


def test_node_opcua(tmp_path):
    need_program("node")
    found = subprocess.run([shutil.which("node"), "-e", "require.resolve('node-opcua')"], capture_output=True)
    need(found.returncode == 0, "needs node-opcua on NODE_PATH")
    address = free_address()
    inputs = {"level": "Fresh", "hidden": "Hidden", "span": "Span"}
    parameters = {
        "address": f"opc.tcp://{address}",
        "wait": "120 s",
        "inputs": {name: {"node": f"ns=1;s={node}"} for name, node in inputs.items()},
        "outputs": {name: {"node": f"ns=1;s={name}", "safe": -1} for name in ("Out", "Twin", "Shaky")},
    }
    with started(["node", PEERS / "opcua_plc.js", address.partition(":")[2], tmp_path]) as plc:
        with device(OpcUa, parameters) as rig:
            for level, shaky in ((2.5, 2.5), (200, -1), (3, 3)):
                wanted = {"Out": level, "Twin": level, "Shaky": shaky, "online": 1}
                wait_until(lambda: cycle(rig, level, hidden=1.7, span=0.5) == wanted, 30)  # noqa: B023
            assert "UncertainSensorNotAccurate, so Shaky took its safe value" in warnings(rig)
            assert "hidden is rounded" in warnings(rig) and "span" not in warnings(rig)
        locked = parameters | {"inputs": {"level": {"node": "ns=1;s=Locked"}}}
        with pytest.raises(InputError, match="Locked: it is read-only"), device(OpcUa, locked):
            pass
        assert said_by(plc).splitlines().count("session") <= 3
