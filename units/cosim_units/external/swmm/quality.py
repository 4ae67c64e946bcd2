"""SWMM's running totals of each pollutant.

The toolkit has no call for them, and the report gives them only after the run, rounded to the gram. So they are read
from the engine's own table, where its library exports that and its version is one whose layout we know.
"""

import ctypes

from swmm.toolkit import _solver, solver

_KNOWN_VERSIONS = range(52000, 53000)


class Totals(ctypes.Structure):
    """One pollutant's sums, in its unit of concentration times ft3."""

    _fields_ = tuple(
        (name, ctypes.c_double)
        for name in (
            *("dwInflow", "wwInflow", "gwInflow", "iiInflow", "exInflow", "flooding", "outflow", "evapLoss"),
            *("seepLoss", "reacted", "initStorage", "finalStorage", "pctError"),
        )
    )


def running_totals(count: int) -> list[Totals] | None:
    """Views of the first ``count`` pollutants' totals, valid until the run ends. None if the engine hides them."""
    if solver.swmm_get_version() not in _KNOWN_VERSIONS:
        return None
    try:
        table = ctypes.POINTER(Totals).in_dll(ctypes.CDLL(_solver.__file__), "QualTotals")
    except (OSError, ValueError):
        return None
    return [table[index] for index in range(count)] if table else None
