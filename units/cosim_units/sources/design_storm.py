"""Design storms from an intensity-duration curve. Durations are in minutes and depths in mm."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np

from cosim import DAY, HOUR, MINUTE, Array, Duration, Param, Parameters, Problem
from cosim.clock import format_duration
from cosim.series.curve import Curve

MOST_BLOCKS = 1_000_000
PEAKS = {"chicago": 0.4, "alternating": 0.5, "euler-2": 0.3}


class DesignStorm(Parameters, frozen=True, kw_only=True):
    """One design storm. Its curve is i = a / (t + b)^c with t and b in minutes, or else the table `depths`."""

    shape: Annotated[
        Literal["block", "chicago", "alternating", "euler-2"],
        Param("A block, Keifer and Chu's (1957) storm, alternating blocks, or Euler type II (DWA-A 118)."),
    ]
    duration: Annotated[Duration, Param("How long it rains.", above=0, plausible=(MINUTE, 10 * DAY))]
    start: Annotated[Duration, Param("When it begins, since the run's start.")] = 0
    a: Annotated[float | None, Param("Factor of the curve.", "mm/h", above=0, plausible=(10, 1e5))] = None
    b: Annotated[Duration, Param("Time offset of the curve.", plausible=(MINUTE // 10, 5 * HOUR))] = 0
    c: Annotated[float, Param("Exponent of the curve.", minimum=0, maximum=2)] = 1.0
    depths: Annotated[
        tuple[tuple[Annotated[Duration, Param(above=0)], Annotated[float, Param(unit="mm", above=0)]], ...],
        Param("Pairs of duration and depth. Between them the curve is straight on logarithmic axes."),
    ] = ()
    peak: Annotated[
        float | None,
        Param("Share of the duration before the peak: Chicago 0.4, alternating 0.5, Euler 0.3.", minimum=0, maximum=1),
    ] = None
    interval: Annotated[Duration, Param("Length of a block in alternating and Euler storms.", above=0)] = 5 * MINUTE

    @property
    def has_blocks(self) -> bool:
        return self.shape in ("alternating", "euler-2")

    def problems(self) -> Iterator[Problem]:
        if (self.a is None) != bool(self.depths):
            mend = 'Give a, b and c, or else depths = [["10 min", "12 mm"], ["1 h", "24 mm"]].'
            yield Problem("a", "a storm has one intensity-duration curve", mend)
        elif any(t1 <= t0 or d1 < d0 for (t0, d0), (t1, d1) in itertools.pairwise(self.depths)):
            yield Problem(
                "depths", "must rise with the duration", "Give depths in mm, not intensities, shortest first."
            )
        elif self.depths and self.duration > self.depths[-1][0]:
            longest = format_duration(self.depths[-1][0])
            yield Problem("duration", f"is beyond the table's last, {longest}", "Shorten it, or add to the table.")
        elif self.a and (self.c - 1) * self.duration >= self.b and self.c >= 1:
            yield Problem("c", "gives a curve whose depth stops rising before the storm ends", "Check b and c.")
        if self.has_blocks and (self.duration % self.interval or self.duration // self.interval > MOST_BLOCKS):
            yield Problem("interval", f"must divide the duration into at most {MOST_BLOCKS:,} blocks", "Change either.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.depths:
            yield from ((key, "the curve is a table") for key in ("b", "c"))
        if not self.has_blocks:
            yield "interval", "this shape has no blocks"
        if self.shape == "block":
            yield "peak", "a block has none"

    def depth(self, minutes: Array) -> Array:
        """The curve's depth for each duration. Below a table's first, the intensity stays as it is there."""
        some = np.maximum(minutes, 1e-9)
        if self.a:
            return np.where(minutes > 0, self.a / (some + self.b / MINUTE) ** self.c * some / 60, 0.0)
        durations, depths = (np.array(self.depths, dtype=float) / [MINUTE, 1]).T
        between = np.exp(np.interp(np.log(some), np.log(durations), np.log(depths)))
        return np.asarray(between * np.clip(minutes / durations[0], 0, 1))

    def intensity(self, step: int) -> Curve:
        """In mm/h. A Chicago storm is cut where the steps are, so each step has its exact depth."""
        length = self.interval if self.has_blocks else self.duration
        edges = np.arange(0, self.duration + 1, length)
        peak = PEAKS.get(self.shape, 0.0) if self.peak is None else self.peak
        if self.shape == "chicago":
            edges = np.union1d(edges, np.arange(-self.start % step, self.duration, step))
            after = (edges - peak * self.duration) / MINUTE
            sides = np.where(after < 0, -peak, 1 - peak)
            depths = np.diff(sides * self.depth(after / np.where(sides == 0, 1, sides)))
        else:
            depths = np.empty(len(edges) - 1)
            depths[self._places(len(depths), peak)] = np.diff(self.depth(edges / MINUTE))
        rates = depths / (np.diff(edges) / HOUR)
        return Curve(self.start + edges, rates, rates)

    def _places(self, blocks: int, peak: float) -> list[int]:
        """Where the curve's first, second and later increments go. The first k always lie side by side."""
        top = max(int(np.ceil(round(peak * blocks, 9))) - 1, 0)
        before, after = range(top - 1, -1, -1), range(top + 1, blocks)
        if self.shape == "euler-2":
            return [top, *before, *after]
        return [top, *(place for pair in itertools.zip_longest(after, before) for place in pair if place is not None)]
