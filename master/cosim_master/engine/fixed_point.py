"""Finds the rows on which an iterated loop agrees, by Anderson acceleration (Walker and Ni 2011)."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from cosim import Array, Port
from cosim_master.plan.nodes import PortKey

MOST_PASSES = 100
_AIM = 1e-12
"""Passes go on below the tolerance while they still gain, so that balances close."""
_SMALL = 1e-3
"""Added to a value's size, so that rounding around zero is no disagreement."""
_FEWEST_PASSES, _DEPTH = 4, 30


class FixedPoint:
    """The search within one step. It remembers nothing of other steps, so blocks and resumes cannot change it."""

    def __init__(self, guesses: Mapping[PortKey, Array], ports: Mapping[PortKey, Port], tolerance: float) -> None:
        self.sources = [source for source, rows in guesses.items() for _ in range(rows.size)]
        self.guess = np.concatenate([rows.ravel() for rows in guesses.values()])
        self.tolerance, self.passes, self.error = tolerance, 0, math.inf
        self._whole = np.array([ports[source].discrete for source in self.sources])
        self._water = np.array([ports[source].components is not None for source in self.sources])
        self._size = np.abs(np.nan_to_num(self.guess))
        self._results: list[Array] = []
        self._residuals: list[Array] = []
        self._signs: dict[bool, float] = {}

    def agrees(self, result: Array) -> bool:
        """Take what a pass made of ``guess``. If the two differ, ``guess`` becomes the next to try."""
        missing = np.isnan(result) | np.isnan(self.guess)
        residual = np.where(missing, np.isnan(result) != np.isnan(self.guess), result - self.guess)
        size = np.fmax(self._size, np.abs(result))
        errors = np.abs(residual) / (size + _SMALL)
        self.passes, before, self.error = self.passes + 1, self.error, float(errors.max())
        self._worst = int(errors.argmax()), float(self.guess[errors.argmax()]), float(result[errors.argmax()])
        gains = self.passes < _FEWEST_PASSES or (self.error < before / 2 and self.passes < MOST_PASSES)
        if self.error <= self.tolerance and ((np.abs(residual) <= _AIM * size).all() or not gains):
            return True
        if self.passes == 1:
            self._weights = 1 / (size + _SMALL * (size.max() or 1.0))
        following = self._accelerated(np.nan_to_num(result), residual)
        if len(result) == 1 and not missing[0]:
            following[0] = self._bracketed(float(following[0]), float(residual[0]))
        # No unit should meet half a switch, or less than no water.
        following = np.where(self._water & (result >= 0), np.maximum(following, 0.0), following)
        self.guess = np.where(self._whole | missing, result, following)
        return False

    def lay_into(self, arrays: Iterable[Array]) -> None:
        """Write the guess into arrays like those that the search began with."""
        first = 0
        for rows in arrays:
            rows[:] = self.guess[first : first + rows.size].reshape(rows.shape)
            first += rows.size

    def complaint(self, members: tuple[str, ...]) -> str:
        at, guess, result = self._worst
        return (
            f"the iterated loop of {', '.join(members)} does not agree after {self.passes} passes: "
            f"{'.'.join(self.sources[at])} was taken as {guess:.9g} and came out as {result:.9g}. It may have no "
            "solution, as round a switch. Shorten the step, give a link a delay, or raise the link's tolerance"
        )

    def _accelerated(self, result: Array, residual: Array) -> Array:
        """The mix of the last results whose residuals cancel best. For one number, this is the secant method."""
        kept = min(len(result), _DEPTH)
        self._results = [*self._results[-kept:], result]
        self._residuals = [*self._residuals[-kept:], residual * self._weights]
        changes = np.diff(self._residuals, axis=0)
        lengths = np.sqrt((changes * changes).sum(axis=1))
        if not (useful := (lengths > 0) & np.isfinite(lengths)).any():
            return result.copy()
        shares = np.linalg.lstsq((changes[useful] / lengths[useful, None]).T, self._residuals[-1], rcond=1e-9)[0]
        mixed: Array = result - (np.diff(self._results, axis=0)[useful] * (shares / lengths[useful])[:, None]).sum(
            axis=0
        )
        return mixed

    def _bracketed(self, following: float, residual: float) -> float:
        """The secant method can circle round a saturation. Once the root is enclosed, bisection keeps it in."""
        self._signs[residual > 0] = float(self.guess[0])
        low, high = min(self._signs.values()), max(self._signs.values())
        return following if len(self._signs) == 1 or low < following < high else (low + high) / 2
