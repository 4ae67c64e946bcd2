"""What every benchmark uses. A benchmark is a module of ``benchmarks`` with ``measure() -> Iterator[Figure]``."""

from benchmarks.harness.figure import Figure
from benchmarks.harness.processes import SHARED, peak_memory, peer_python, run_json

__all__ = ["SHARED", "Figure", "peak_memory", "peer_python", "run_json"]
