"""Keeping time with a PLC."""

from collections.abc import Iterator

from benchmarks.harness import Figure
from cosim_master import run

CYCLES, CYCLE_SECONDS, RULE_STEP_SECONDS = 2000, 0.05, 300


def measure() -> Iterator[Figure]:
    """The town and its soft PLC over Modbus. Kernels compiled on the clock would show in the worst cycle."""
    speed = RULE_STEP_SECONDS / CYCLE_SECONDS
    results = run("hil", duration=f"{CYCLES * RULE_STEP_SECONDS} s", realtime=speed, workers=0, report=False)
    plc = results.criteria["rule"]
    assert plc["cycles"] == CYCLES
    yield Figure("Real time, 2,000 cycles of 50 ms: lateness, 99th percentile", plc["late_p99_ms"], "ms", at_most=5)
    yield Figure("Real time: drift, as the last cycle's lateness", plc["late_last_ms"], "ms", at_most=5)
    yield Figure("Real time: greatest lateness", plc["late_max_ms"], "ms", at_most=1000 * CYCLE_SECONDS)
    yield Figure("Real time: cycles that the PLC left unanswered", plc["unanswered_cycles"], "")
