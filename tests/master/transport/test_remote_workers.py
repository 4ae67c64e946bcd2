"""Workers that are started by hand, on loopback and in network namespaces."""

import contextlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import msgspec
import numpy as np
import pytest
import tomli_w
import zmq
from hypothesis import given
from hypothesis import strategies as st

from cosim import InputError, RunError
from cosim.wire import PROTOCOL, Busy, Decoder, Done, Goodbye, Hello, Reply, Request, Stepped, WireError, encode
from cosim_master import Results, run
from cosim_master.engine.calls import Advance, Advanced, Answer, Call, Clear, StoreFile
from cosim_master.engine.listener import Listener
from cosim_master.plan.plan import Limits
from cosim_master.transport import router
from cosim_master.transport.guest import serve_remote
from cosim_master.transport.hub import Hub
from cosim_master.transport.keys import key_pair, make_keys, public_key
from namespaces import hosts
from support import cosim, cosim_command, free_address, started, wait_until

VERSION = version("uws-cosim")
HELLO = Hello(PROTOCOL, "far", VERSION)


def worker(address, name, *more):
    return cosim_command("worker", "--connect", address, "--name", name, *more)


def test_the_town_across_three_namespaces_survives_a_cut_cable(tmp_path):
    assert cosim("keys", tmp_path / "keys", "catchment", "plant").returncode == 0
    (tmp_path / "rain.csv").write_text("hour,rain\n" + "".join(f"{h},{h % 97 == 5:d}\n" for h in range(24 * 366)))
    rain = {"rain.file": tmp_path / "rain.csv", "rain.time_unit": "h", "rain.unit": "mm/h", "rain.stamp": "start"}
    out, keys = tmp_path / "out", ("--keys", tmp_path / "keys")
    settings = [f"--set={key}={value}" for key, value in rain.items()]
    with hosts("one", "two", "three") as network, contextlib.ExitStack() as stack:
        address = f"{network.address['one']}:5555"
        command = cosim_command(
            "run", "town", *settings, "--duration", "366 d", "--set", "run.checkpoint=1 ms", "--out", out
        )
        early = stack.enter_context(started(network.on("two", worker(address, "catchment", *keys))))
        master = stack.enter_context(
            started(network.on("one", [*command, "--listen", address, *keys, "--remote", "catchment", "plant"]))
        )
        assert master.stdout.readline() == "Waiting for the workers catchment, plant\n"
        late = stack.enter_context(started(network.on("three", worker(address, "plant", *keys))))
        wait_until((out / "checkpoint.bin").exists)
        network.cable("three", "down")
        time.sleep(10)
        assert Results(out).status == "interrupted" and master.poll() is None
        network.cable("three", "up")
        said = master.communicate(timeout=120)[0]
        assert (master.returncode, early.wait(20), late.wait(20)) == (0, 0, 0), said
    assert Results(out).digest == run("town", set=rain, duration="366 d", workers=0, report=False).digest


def test_code_and_files_travel_only_to_a_worker_that_allows_it(tmp_path):
    (tmp_path / "where.py").write_text(
        "from pathlib import Path\nfrom cosim import *\n"
        "class Table(Parameters, frozen=True):\n    file: Path\n"
        "class Where(StepUnit):\n    parameters: Table\n    outputs = {'y': Output()}\n"
        "    def step(self, time):\n        self.context.warn(f'{__file__} {self.parameters.file}')\n"
        "        return {'y': float(self.parameters.file.read_text())}\n"
    )
    (tmp_path / "number.txt").write_text("42")
    unit = {"type": f"{tmp_path / 'where.py'}:Where", "file": tmp_path / "number.txt", "worker": "far"}
    scenario, address = {"run": {"duration": "2 min"}, "units": {"mine": unit}}, free_address()
    with started(worker(address, "far")), pytest.raises(InputError, match="units.mine: .*--allow-code"):
        run(scenario, listen=address, remote=["far"], report=False)
    with started(worker(address, "far", "--allow-code")) as far:
        results = run(scenario, listen=address, remote=["far"], report=False)
        assert far.wait(20) == 0
    assert results.series()["mine.y"].tolist() == [42, 42] and results.warnings[0].count("cosim-worker-") == 2


def test_a_run_waits_for_the_replacement_of_a_remote_worker(tmp_path):
    unit = {"type": "toy_units:Faulty", "pause": 0.002, "at": "5 h", "notes": str(tmp_path), "worker": "far"}
    scenario = {
        "run": {"duration": "1 d", "checkpoint": "1 ms", "restarts": 1},
        "units": {"ramp": {"type": "toy_units:Ramp"}, "slow": unit},
        "links": [{"from": "ramp.out", "to": "slow.u"}],
    }
    address = free_address()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, scenario, listen=address, remote=["far"], report=False)
        with started(worker(address, "far", "--allow-code")):
            wait_until((tmp_path / "struck").exists)
        with started(worker(address, "far", "--allow-code")):
            results = running.result(90)
    assert results.series("slow.y")["slow.y"].tolist() == [0, *range(1439)]
    assert "restart 1 of 1" in results.warnings[0]


def test_a_remote_worker_outlives_a_killed_master_and_serves_the_resumed_one(tmp_path):
    unit = {"type": "toy_units:Faulty", "pause": 0.002, "at": "12 h", "notes": str(tmp_path), "worker": "far"}
    scenario = {
        "run": {"duration": "1 d", "checkpoint": "1 ms"},
        "units": {"ramp": {"type": "toy_units:Ramp"}, "slow": unit},
        "links": [{"from": "ramp.out", "to": "slow.u"}],
    }
    (path := tmp_path / "s.toml").write_text(tomli_w.dumps(scenario))
    address, out = free_address(), tmp_path / "out"
    with started(worker(address, "far", "--allow-code")) as far:
        with started(cosim_command("run", path, "--out", out, "--listen", address, "--remote", "far")):
            wait_until((tmp_path / "struck").exists)
        results = run(path, out, resume=True, listen=address, remote=["far"], report=False)
        assert far.wait(20) == 0
    assert results.series("slow.y")["slow.y"].tolist() == [0, *range(1439)]


def test_what_stands_against_listening_is_said(tmp_path):
    options = {"remote": ["plant"], "duration": "1 d", "report": False}
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="Choose another port"):
        run("town", listen=f"127.0.0.1:{taken.getsockname()[1]}", **options)
    with pytest.raises(InputError, match="needs encryption"):
        run("town", listen="0.0.0.0:5555", **options)
    with pytest.raises(InputError, match="cosim keys"):
        run("town", listen=free_address(), keys=tmp_path, **options)
    with pytest.raises(InputError, match="Did you mean 'plant'"):
        run("town", listen=free_address(), remote=["plnt"])
    lonely = {"run": {"duration": "1 h", "timeout": "1 s"}, "units": {"rain": {"type": "rain", "worker": "plant"}}}
    with pytest.raises(RunError, match="plant did not come within 1 s"):
        run(lonely, listen=free_address(), **options)
    with pytest.raises(RunError, match="no master took this worker"):
        serve_remote(free_address(), "plant", None, 0.5, allow_code=False)


@contextlib.contextmanager
def listening_hub(keys=None):
    address = free_address()
    hub = Hub(["far"], router.Listening(address, ("far",), keys), Limits(20, 20, 0, 0), Listener())
    with zmq.Context() as context:
        clients = []

        def connect(identity, pair=None):
            clients.append(client := context.socket(zmq.DEALER))
            client.routing_id, client.linger, client.rcvtimeo = identity, 0, 20_000
            if pair:
                client.curve_serverkey, (client.curve_publickey, client.curve_secretkey) = (
                    public_key(keys, "master"),
                    pair,
                )
            client.connect(f"tcp://{address}")
            return client

        try:
            yield hub, connect
        finally:
            hub.close(dismiss=False)
            for client in clients:
                client.close()


def drain(hub, seconds=0.5):
    """Let the hub read for a while. Returns the replies that it accepted."""
    limit, accepted = time.monotonic() + seconds, []
    while time.monotonic() < limit:
        accepted += filter(None, [hub.receive(wait=False)])
        time.sleep(0.005)
    return accepted


def test_a_client_without_a_listed_key_can_neither_join_nor_disturb(tmp_path):
    make_keys(tmp_path, ["far", "unlisted"])
    with listening_hub(tmp_path) as (hub, connect):
        strangers = [
            connect(b"real"),
            connect(b"real", key_pair(tmp_path, "unlisted")),
            connect(b"x", zmq.curve_keypair()),
        ]
        for stranger in strangers:
            stranger.send(encode(HELLO))
        drain(hub)
        assert not hub.peers["far"].joined
        real = connect(b"real", key_pair(tmp_path, "far"))
        real.send(encode(HELLO))
        hub.gather()
        hub.send("far", [Clear()])
        for stranger in strangers:
            with contextlib.suppress(zmq.Again):
                stranger.send(encode(Reply(hub.run, 1, [Advanced({})])), zmq.NOBLOCK)
        assert drain(hub) == [] and not any(stranger.poll(0) for stranger in strangers)
        assert Decoder(Request[Call])(real.recv()).calls == [Clear()]
        real.send(encode(Reply(hub.run, 1, [Done()])))
        assert hub.receive(wait=True)[1].answers == [Done()]


@pytest.mark.parametrize(
    ("hello", "reason"),
    [
        (HELLO, "another worker is called 'far'"),
        (Hello(PROTOCOL, "near", VERSION), "waits for far, not for 'near'"),
        (Hello(PROTOCOL, "far", "0.0.1"), "has uws-cosim 0.0.1"),
        (Hello(PROTOCOL + 1, "far", VERSION), f"protocol {PROTOCOL + 1}"),
    ],
)
def test_a_worker_that_does_not_fit_is_told_why(hello, reason):
    with listening_hub() as (hub, connect):
        connect(b"first").send(encode(HELLO))
        hub.gather()
        (second := connect(b"second")).send(encode(hello))
        wait_until(lambda: drain(hub, 0.05) or second.poll(0))
        assert reason in Decoder(Goodbye)(second.recv()).reason and hub.peers["far"].identity == b"first"


def test_the_master_takes_only_the_reply_it_waits_for(monkeypatch):
    monkeypatch.setattr(router, "LARGEST_MESSAGE", 10_000)
    with listening_hub() as (hub, connect):
        (far := connect(b"far")).send(encode(HELLO))
        hub.gather()
        hub.send("far", [Clear()])
        request, right = far.recv(), encode(Reply(hub.run, 1, [Done()]))
        wrong = [
            Reply(hub.run, 2, [Done()]),
            Reply(hub.run + 1, 1, [Done()]),
            Reply(hub.run, 1, []),
            Reply(hub.run, 1, [Done()] * 2),
        ]
        for data in (b"", b"\xc1junk", right[:-1], right + b"\0", *map(encode, wrong)):
            far.send(data)
        far.send_multipart([right, right])
        far.send(encode(Reply(hub.run, 1, [Advanced({"a": {"y": np.zeros(5000)}})])))
        assert drain(hub, 1.7) == []
        # The oversized one cost the connection. Once it is back, an idle worker gets its request again.
        far.send(encode(HELLO))
        wait_until(lambda: drain(hub, 0.05) or far.poll(0))
        assert far.recv() == request
        far.send(right)
        far.send(right)
        assert hub.receive(wait=True)[1].number == 1 and drain(hub) == []


def test_a_worker_answers_a_repeat_from_memory_and_ignores_what_is_out_of_order():
    address, decode = free_address(), Decoder(Hello | Reply[Answer] | Busy)
    with zmq.Context() as context, context.socket(zmq.ROUTER) as master:
        master.linger, master.rcvtimeo = 1000, 20_000
        master.bind(f"tcp://{address}")
        thread = threading.Thread(target=serve_remote, args=(address, "far", None, 5), kwargs={"allow_code": False})
        thread.start()
        identity, _ = master.recv_multipart()
        outside = StoreFile("../../outside", b"")
        for message in [
            Request(PROTOCOL, 7, 2, [Clear()]),
            Request(PROTOCOL, 7, 1, [Clear()]),
            Request(PROTOCOL, 7, 1, [outside]),
            Request(PROTOCOL, 7, 3, [Clear()]),
            Request(PROTOCOL + 1, 7, 2, [Clear()]),
            "junk",
            Request(PROTOCOL, 7, 2, [outside, Clear()]),
            Goodbye(),
        ]:
            master.send_multipart([identity, encode(message)])
        replies = []
        while len(replies) < 3:
            replies += [message for message in [decode(master.recv_multipart()[1])] if isinstance(message, Reply)]
        thread.join(20)
    assert replies[:2] == [Reply(7, 1, [Done()])] * 2 and not thread.is_alive()
    assert replies[2].number == 2 and "outside the worker's folder" in replies[2].answers[-1].cause


VALID = encode(Request(PROTOCOL, 5, 1, [Advance("tank", 60, 180, {"in": np.arange(4.0)}), StoreFile("a", b"b")]))
PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=17),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["is", "unit", "in", "rows"]), inner),
)


def decodes_or_refuses(data):
    try:
        message = Decoder(Request[Call])(data)
    except WireError:
        return True
    return isinstance(message, Request) and all(isinstance(call, Call) for call in message.calls)


@given(st.binary(max_size=60), st.integers(0, len(VALID)), st.integers(0, 9))
def test_damaged_bytes_decode_to_a_request_or_are_refused(noise, at, cut):
    assert decodes_or_refuses(noise) and decodes_or_refuses(VALID[:at] + noise[:3] + VALID[at + cut :])


@given(st.sampled_from(["is", "stage", "start", "end", "imports"]), PLAIN)
def test_a_field_of_any_other_type_is_refused_or_harmless(key, value):
    message = msgspec.msgpack.decode(VALID)
    message["calls"][0][key] = value
    assert decodes_or_refuses(msgspec.msgpack.encode(message))


@given(st.lists(st.floats(), max_size=20))
def test_arrays_travel_bit_for_bit_as_little_endian_bytes(numbers):
    data = encode(Stepped({"y": np.array(numbers, dtype=">f8")}))
    assert msgspec.msgpack.decode(data) == {"is": "stepped", "outputs": {"y": np.array(numbers, "<f8").tobytes()}}
    assert Decoder(Stepped)(data).outputs["y"].tobytes() == np.array(numbers).tobytes()
