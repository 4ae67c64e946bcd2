import contextlib
import signal
import socket
import sys

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import InputError, RunError
from cosim.loading import load_parameters
from cosim.testing import Rig
from cosim_master import check, run
from cosim_master.scenario.examples import examples
from cosim_units.external.plc.modbus import Modbus, host_and_port
from cosim_units.external.plc.registers import Register, spans
from support import free_address, need, need_module, started, wait_until

need_module("pymodbus", "plc")
need_module("asyncua", "plc")

SOFT_PLC = [sys.executable, str(examples()["hil"].with_name("soft_plc.py"))]
POINTS = {
    "inputs": {"level": {"register": 0, "type": "float32"}},
    "outputs": {"out": {"register": 10, "range": [0, 1], "raw": [0, 10000], "safe": 0.75}},
    "wait": "90 s",
}
HANDSHAKE = {"counter": 2, "echo": 11}


@contextlib.contextmanager
def device(parameters, **context):
    rig = Rig(Modbus, POINTS | parameters, step="1 s", **context)
    try:
        yield rig
    finally:
        rig.unit.terminate()


def cycle(rig, level):
    got = rig.advance(1, {"level": level})
    return got["out"][0], got["online"][0]


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    file = tmp_path_factory.mktemp("storm") / "rain.csv"
    file.write_text(
        "time,rain (mm/h)\n" + "".join(f"2024-07-01 {h:02}:00,{4 * (h in (1, 2, 3, 9))}\n" for h in range(24))
    )
    settings = {"rain.file": file, "rain.stamp": "start", "run.duration": "1 d"}
    return settings, run("town", set=settings, workers=0, report=False)


@pytest.mark.parametrize("example", ["hil", "hil-server", "hil-opcua"])
def test_the_rule_on_the_plc_gives_the_overflow_of_the_built_in_one(storm, example):
    settings, native = storm
    others = psutil.Process().children()
    results = run(example, set=settings | {"rule.timeout": "1 min"}, workers=0, report=False)
    assert native.criteria["overflow"]["V_ovf"] > 0
    assert set(native.series("rule.out").to_numpy().ravel()) == {0.5, 1}
    assert results.criteria["overflow"] == native.criteria["overflow"]
    assert results.digest == native.digest
    assert psutil.Process().children() == others


@pytest.mark.parametrize(("role", "peer"), [("client", "modbus-server"), ("server", "modbus-client")])
def test_a_silent_plc_is_noticed_in_two_cycles_and_can_come_back(role, peer):
    need(hasattr(signal, "SIGSTOP"), "needs SIGSTOP")
    address = free_address()
    with (
        started([*SOFT_PLC, peer, address]) as plc,
        device(HANDSHAKE | {"address": address.partition(":")[2], "role": role}, realtime=10.0) as rig,
    ):
        wait_until(lambda: cycle(rig, 1) == (0.5, 1) and rig.unit.missed == 0)
        if role == "server":
            sockets = psutil.Process().net_connections()
            assert {one.laddr.ip for one in sockets if one.laddr.port == host_and_port(address)[1]} == {"127.0.0.1"}
        plc.send_signal(signal.SIGSTOP)
        wait_until(lambda: psutil.Process(plc.pid).status() == psutil.STATUS_STOPPED)
        rig.unit.reset_criteria()
        assert [cycle(rig, 1) for _ in range(3)] == [(0.5, 1), (0.75, 0), (0.75, 0)]
        assert rig.unit.criteria()["watchdog_trips"].value == 1
        plc.send_signal(signal.SIGCONT)
        wait_until(lambda: cycle(rig, 5) == (1, 1))
        plc.kill()
        wait_until(lambda: cycle(rig, 1) == (0.75, 0))
        with started([*SOFT_PLC, peer, address]):
            wait_until(lambda: cycle(rig, 1) == (0.5, 1))
        assert "the device answers again" in [note.text for note in rig.context.notes]


def test_refusals_silence_and_a_second_run_in_lock_step():
    address = free_address()
    with started([*SOFT_PLC, "modbus-server", address]):
        for level, valve in ((1, 0.5), (5, 1)):  # The second run must not take the first one's echo for an answer.
            with device(HANDSHAKE | {"address": address}) as rig:
                assert cycle(rig, level) == (valve, 1)
        with pytest.raises(InputError, match="refuses to read holding 40001 to 40001: illegal address"):
            Rig(Modbus, POINTS | {"address": address, "counter": 2, "echo": 40001})
        wrong = {"address": address, "counter": 3, "echo": 4, "timeout": "0.2 s"}
        with device(wrong) as rig, pytest.raises(RunError, match="fell silent"):
            cycle(rig, 1)
        with device({"address": address}, realtime=0.01) as rig:
            assert cycle(rig, 1) == (1, 1)  # Without a counter, the registers are taken as they stand.
    with pytest.raises(RunError, match=f"no device came at {address}"):
        Rig(Modbus, POINTS | HANDSHAKE | {"address": address, "wait": "0.2 s"})
    with pytest.raises(InputError, match="Run with --realtime"):
        Rig(Modbus, POINTS | {"address": address})
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        Rig(Modbus, POINTS | HANDSHAKE | {"address": str(taken.getsockname()[1]), "role": "server"})


def test_a_server_has_all_four_tables_and_hears_a_plc_without_a_counter():
    from concurrent.futures import ThreadPoolExecutor

    from pymodbus.client import ModbusTcpClient

    address = free_address()
    parameters = {
        "address": address,
        "role": "server",
        "word_order": "little",
        "inputs": {
            "level": {"register": 3, "table": "input", "type": "float32"},
            "high": {"register": 17, "table": "discrete"},
        },
        "outputs": {"out": {"register": 5, "table": "coil"}, "speed": {"register": 1, "type": "int16"}},
    }
    with (
        ThreadPoolExecutor() as pool,
        contextlib.closing(ModbusTcpClient("127.0.0.1", port=host_and_port(address)[1])) as plc,
    ):
        pool.submit(lambda: wait_until(plc.connect) and plc.write_coil(5, True))
        with device(parameters, realtime=20.0) as rig:

            def poll():
                plc.write_register(1, 65536 - 7)
                got = rig.advance(1, {"level": 2.5, "high": 1})
                return (got["out"][0], got["speed"][0]) == (1, -7)

            wait_until(poll)
            assert plc.read_input_registers(3, count=2).registers == [0, 0x4020]
            assert plc.read_discrete_inputs(16, count=2).bits[:2] == [False, True]
            assert rig.advance(4, {"level": 2.5, "high": 1})["online"][-1] == 0


def test_real_time_reports_its_lateness():
    criteria = run("hil", duration="1 h", realtime=6000, workers=0, report=False).criteria["rule"]
    assert criteria["cycles"] == 12
    assert 0 < criteria["late_median_ms"] <= criteria["late_max_ms"]


@given(
    st.sampled_from(["int16", "uint16", "int32", "uint32", "float32", "float64"]),
    st.sampled_from(["big", "little"]),
    st.integers(-32768, 32767),
)
def test_words_are_those_of_pymodbus(kind, order, value):
    from pymodbus.client import ModbusTcpClient as Client

    value, point = (
        abs(value) if kind[0] == "u" else value / 8 if kind[0] == "f" else value,
        Register(register=0, type=kind),
    )
    words = Client.convert_to_registers(value, Client.DATATYPE[kind.upper()], word_order=order)
    assert point.encode(value, order) == words
    assert point.decode(words, order) == value


def test_scaling_clamps_and_requests_are_merged():
    point = load_parameters(Register, {"register": 0, "type": "int16", "range": [0, 6], "raw": [0, 27648]})
    assert [point.encode(level, "big") for level in (-1, 1.5, 7)] == [[0], [6912], [27648]]
    assert point.decode([13824], "big") == 3
    assert Register(register=0).encode(1e9, "big") == [65535]
    floats = [Register(register=at, type="float32") for at in (*range(0, 130, 2), 200)]
    assert [(span.first, span.size) for span in spans(floats)] == [(0, 120), (120, 10), (200, 2)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rule.counter": 1}, "shares holding 1 with inputs.level"),
        ({"rule.inputs.level.table": "input"}, "a client cannot write"),
        ({"rule.outputs.out.raw": [-5, 5]}, "does not fit uint16"),
        ({"rule.address": "http://plc"}, "is not an address"),
        ({"rule.inputs.level.unit": "kg"}, "cannot be converted"),
    ],
)
def test_bad_keys(change, message):
    with pytest.raises(InputError, match=message):
        check("hil", set=change)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with pytest.raises(InputError, match=r'pip install "uws-cosim\[plc\]"'):
        check("hil")
