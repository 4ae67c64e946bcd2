"""Memory must not grow with the length of a run."""

import tempfile
from collections.abc import Iterator

from benchmarks.harness import Figure, peak_memory


def measure() -> Iterator[Figure]:
    _peak("1 d")  # The compiler's memory is not the run's.
    one, ten = _peak("365 d"), _peak("3650 d")
    yield Figure("town in one process, peak for 1 year", one, "MB")
    yield Figure("town in one process, peak for 10 years", ten, "MB")
    yield Figure("Peak for 10 years against 1", ten / one, "×", at_most=1.2)


def _peak(duration: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return peak_memory("cosim_master", "run", "town", "--workers", "0", "--duration", duration, "--out", folder)
