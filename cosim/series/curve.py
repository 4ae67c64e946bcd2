"""A record as a function of time: pieces that are level or straight, with gaps between some of them."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array
from cosim.series.parsing.stamps import Times


@dataclasses.dataclass(frozen=True)
class Curve:
    """Piece k runs from ``edges[k]`` to ``edges[k + 1]``, and from ``left[k]`` to ``right[k]``. A gap is NaN."""

    edges: Times
    left: Array
    right: Array

    @classmethod
    def of_pieces(cls, starts: Times, ends: Times, left: Array, right: Array, between: float = np.nan) -> "Curve":
        """A curve that has the value ``between`` wherever no piece lies."""
        lasting = ends > starts
        if not lasting.all():
            starts, ends, left, right = starts[lasting], ends[lasting], left[lasting], right[lasting]
        holes = np.flatnonzero(starts[1:] > ends[:-1]) + 1
        edges = np.append(np.insert(starts, holes, ends[holes - 1]), ends[-1])
        filled = np.insert(left, holes, between)
        return cls(edges, filled, filled if right is left else np.insert(right, holes, between))

    def gaps(self) -> NDArray[np.int64]:
        """The start and the end of each gap, as rows."""
        turns = np.flatnonzero(np.diff(np.isnan(self.left), prepend=False, append=False))
        return self.edges[turns].reshape(-1, 2)

    def filled(self, rule: str) -> "Curve":
        """The curve with its gaps filled by ``zero``, ``hold`` or ``linear``. At its ends, the nearest value holds."""
        missing = np.flatnonzero(np.isnan(self.left))
        if not len(missing):
            return self
        left, right = self.left.copy(), self.right.copy()
        left[missing] = right[missing] = 0.0
        if rule not in ("zero", "dry"):
            known = np.flatnonzero(~np.isnan(self.left))
            position = np.searchsorted(known, missing)
            before, after = known[np.maximum(position - 1, 0)], known[np.minimum(position, len(known) - 1)]
            low = np.where(position > 0, right[before], left[after])
            high = np.where((position < len(known)) & (rule != "hold"), left[after], low)
            start, length = self.edges[before + 1], np.maximum(self.edges[after] - self.edges[before + 1], 1)
            left[missing] = low + (high - low) * ((self.edges[missing] - start) / length)
            right[missing] = low + (high - low) * ((self.edges[missing + 1] - start) / length)
        return Curve(self.edges, left, right)

    def with_gaps(self, starts: Times, ends: Times) -> "Curve":
        """The curve with further gaps, which lie within its span, in order and apart."""
        fine = self.cut_at(np.unique(np.concatenate([self.edges, starts, ends])))
        inside = np.searchsorted(starts, fine.edges[:-1], "right") > np.searchsorted(ends, fine.edges[:-1], "right")
        return Curve(fine.edges, np.where(inside, np.nan, fine.left), np.where(inside, np.nan, fine.right))

    def scaled(self, scale: float, offset: float = 0.0) -> "Curve":
        """The curve in another unit."""
        if (scale, offset) == (1.0, 0.0):
            return self
        left = self.left * scale + offset
        return Curve(self.edges, left, left if self.right is self.left else self.right * scale + offset)

    def cut_at(self, edges: Times) -> "Curve":
        """The same function on finer ``edges``, which include its own and lie within its span."""
        piece = np.searchsorted(self.edges, edges[:-1], "right") - 1
        start, slope = self.edges[piece], ((self.right - self.left) / np.diff(self.edges))[piece]
        return Curve(edges, *(self.left[piece] + slope * (ends - start) for ends in (edges[:-1], edges[1:])))

    def means(self, edges: Times) -> Array:
        """The mean between each two of ``edges``; NaN where a gap or an end of the curve falls between them."""
        inside = edges[(edges >= self.edges[0]) & (edges <= self.edges[-1])]
        means = np.full(len(edges) - 1, np.nan)
        if len(inside) > 1:
            fine = self.cut_at(np.union1d(inside, self.edges[(self.edges > inside[0]) & (self.edges < inside[-1])]))
            areas = (fine.left + fine.right) / 2 * np.diff(fine.edges)
            first = int(np.searchsorted(edges, inside[0]))
            sums = np.add.reduceat(areas, np.searchsorted(fine.edges, inside[:-1]))
            means[first : first + len(sums)] = sums / np.diff(inside)
        return means

    def integral(self, per: int) -> float:
        """The area outside the gaps, with time counted in ``per`` nanoseconds."""
        return float(np.nansum((self.left + self.right) / 2 * (np.diff(self.edges) / per)))
