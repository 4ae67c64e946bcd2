"""Linked rain on its way into a gauge."""

import math
from collections.abc import Callable, Iterator

from cosim import Context, Problem, RunError
from cosim_units.external.swmm.network import Network


def rain_problems(network: Network, gauge: str) -> Iterator[Problem]:
    """Where rain that is set while SWMM runs would have no effect."""
    cause = f"the rain that is linked to {gauge} would not reach"
    if network.option("IGNORE_RAINFALL") == "YES":
        yield Problem("file", f"{cause} the network, since the file has IGNORE_RAINFALL YES", "Set that to NO.")
    for entry in network.section("FILE"):
        if (entry.word(0), entry.word(1)) == ("USE", "RUNOFF"):
            saved = f"{cause} the subcatchments, whose runoff line {entry.index + 1} reads from a file"
            yield Problem("file", saved, "Remove that line.")
        elif (entry.word(0), entry.word(1)) == ("USE", "RDII") and network.rdii_nodes(gauge):
            saved = f"{cause} the RDII, which line {entry.index + 1} reads from a file"
            yield Problem("file", saved, "Remove that line.")


class LinkedRain:
    """Sets one gauge, step by step. A missing value keeps the last, and before the first the own rain falls."""

    def __init__(
        self, gauge: str, put: Callable[[float], None], has_own: bool, feeds_rdii: bool, context: Context
    ) -> None:
        self.port, self._put, self._context = f"{gauge}.rain", put, context
        self._has_own, self._feeds_rdii, self._is_first = has_own, feeds_rdii, True
        self.falling = 0.0
        """The last value, in mm/h."""

    def set(self, mm_per_h: float) -> None:
        if mm_per_h < 0 or mm_per_h == math.inf:
            raise RunError(f"its input '{self.port}' is {'negative' if mm_per_h < 0 else 'infinite'} ({mm_per_h:g})")
        if not math.isnan(mm_per_h):
            self._put(mm_per_h)
            self.falling = mm_per_h
        elif self._is_first and not self._has_own:
            self._context.warn(f"the gauge's file is missing, so it is dry until '{self.port}' has a value")
        elif self._is_first and self._feeds_rdii:
            self._context.warn(f"until '{self.port}' has a value, the gauge's own rain gives runoff but no RDII")
        self._is_first = False
