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
"""Five days at one minute, for every tool. The ring over ten processes, which is slow for all, takes one day."""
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
    relay = _per_unit_step(relay_seconds(_steps(True, True)), _steps(True, True))
    yield Figure("Ring, bare ZeroMQ relay", relay, "µs", peers[faster], faster)


def _steps(ring: bool, processes: bool) -> int:
    return STEPS // 5 if ring and processes else STEPS


def _ours(unit_type: type[Unit], ring: bool, processes: bool) -> float:
    steps = _steps(ring, processes)
    results = run(ring_scenario(unit_type, steps, ring), workers="each" if processes else 0, report=False)
    _verify("uws-cosim", sum(of["checksum"] for of in results.criteria.values()), steps, ring)
    return _per_unit_step(results.summary["timing"]["run_s"], steps)


def _peer(name: str, ring: bool, processes: bool) -> float:
    steps = _steps(ring, processes)
    flags = [f"--steps={steps}"] + ["--ring"] * ring + ["--processes"] * processes
    printed = run_json(peer_python(PEERS[name]), "-m", f"benchmarks.peers.ring_{name.lower()}", *flags)
    _verify(name, printed["checksum"], steps, ring)
    return _per_unit_step(printed["seconds"], steps)


def _verify(tool: str, checksum: float, steps: int, ring: bool) -> None:
    if not math.isclose(checksum, expected := expected_checksum(steps, ring), rel_tol=1e-10):
        raise RuntimeError(f"{tool} gave the checksum {checksum}, a plain loop {expected}")


def _per_unit_step(seconds: float, steps: int) -> float:
    return 1e6 * seconds / (UNITS * steps)
