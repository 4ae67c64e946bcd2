"""Linked rain on its way into a gauge."""

import math
from collections.abc import Callable, Iterator

from cosim import Context, Problem, RunError
from cosim.errors import listing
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
    if nodes := network.rdii_nodes(gauge):
        early = f"{cause} the RDII at {listing(nodes, 3)}, which SWMM computes before the run"
        yield Problem("file", early, "Remove the link, and give the gauge this rain in the file.")


class LinkedRain:
    """Sets one gauge, step by step. A missing value keeps the last, and before the first the own rain falls."""

    def __init__(self, gauge: str, put: Callable[[float], None], has_own: bool, context: Context) -> None:
        self.port, self._put, self._has_rain, self._context = f"{gauge}.rain", put, has_own, context

    def set(self, mm_per_h: float) -> None:
        if mm_per_h < 0:
            raise RunError(f"its input '{self.port}' is negative ({mm_per_h:g})")
        if not math.isnan(mm_per_h):
            self._put(mm_per_h)
        elif not self._has_rain:
            self._context.warn(f"the gauge's file is missing, so it is dry until '{self.port}' has a value")
        self._has_rain = True
