"""The cost of coupling, in wall time per unit-step, beside mosaik and HELICS. Start-up is left out for all three."""

import math
from collections.abc import Iterator

from benchmarks.harness import Figure, peer_python, run_json
from benchmarks.peers.ring import UNITS, expected_checksum
from benchmarks.workloads.relay import relay_seconds
from benchmarks.workloads.ring_units import BlockUnit, PlainUnit, ring_scenario
from cosim import Unit
from cosim_master import run

STEPS = 7200
"""Five days at one minute, for every tool."""
PEERS = {"mosaik": "mosaik==3.6.0", "HELICS": "helics==3.6.1"}
TARGETS = {(False, False): 200, (False, True): 50, (True, False): 20, (True, True): 1.5}


def measure() -> Iterator[Figure]:
    for (ring, processes), target in TARGETS.items():
        case = f"{'Ring' if ring else 'Chain'}, {'ten processes' if processes else 'one process'}"
        peers = {name: _peer(name, ring, processes) for name in PEERS}
        faster = min(peers, key=peers.__getitem__)
        label = f"{faster}; " + ", ".join(f"{name} {cost:.0f}" for name, cost in peers.items() if name != faster)
        yield Figure(case, _ours(BlockUnit, ring, processes), "µs", peers[faster], label, at_least=target)
        if not processes:
            yield Figure(f"{case}, plain Python unit", _ours(PlainUnit, ring, False), "µs", peers[faster], faster)
    yield Figure("Ring, bare ZeroMQ relay", _per_unit_step(relay_seconds(STEPS)), "µs", peers[faster], faster)


def _ours(unit_type: type[Unit], ring: bool, processes: bool) -> float:
    results = run(ring_scenario(unit_type, STEPS, ring), workers="each" if processes else 0, report=False)
    _verify("uws-cosim", sum(of["checksum"] for of in results.criteria.values()), ring)
    return _per_unit_step(results.summary["timing"]["run_s"])


def _peer(name: str, ring: bool, processes: bool) -> float:
    flags = [f"--steps={STEPS}"] + ["--ring"] * ring + ["--processes"] * processes
    printed = run_json(peer_python(PEERS[name]), "-m", f"benchmarks.peers.ring_{name.lower()}", *flags)
    _verify(name, printed["checksum"], ring)
    return _per_unit_step(printed["seconds"])


def _verify(tool: str, checksum: float, ring: bool) -> None:
    if not math.isclose(checksum, expected := expected_checksum(STEPS, ring), rel_tol=1e-10):
        raise RuntimeError(f"{tool} gave the checksum {checksum}, a plain loop {expected}")


def _per_unit_step(seconds: float) -> float:
    return 1e6 * seconds / (UNITS * STEPS)
