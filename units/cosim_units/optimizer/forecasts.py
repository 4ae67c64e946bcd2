"""What a source will bring: a forecast or a learnt daily pattern, plus a measured deviation that decays."""

import math

import numpy as np

from cosim import DAY, FLOW, Array, State
from cosim.context import Forecast

PATTERN_DAYS = 7


class Source:
    """One stream into the model. Rows are [flow, loads...], in the model's units."""

    def __init__(self, width: int, step: int, steps: int, decay: int, form: Forecast | None, memory: int) -> None:
        """``memory`` is how far back (ns) a reading may refer."""
        self.width, self.step, self.steps, self.form = width, step, steps, form
        self.resolution = form.step if form else step
        self.per_step = step // self.resolution
        self.covered = min(form.rows // self.per_step, steps) if form else 0
        self.kept = math.exp(-step / decay)
        self.fading = (1 - self.kept) * decay / step * self.kept ** np.arange(steps)  # Means over each step.
        self.slots = max(round(DAY / step), 1)
        self.count = 0
        self.deviation, self.last_deviation, self.variance = np.zeros((3, width))
        self.base = np.zeros((steps * self.per_step, width))
        """The forecast or pattern from now on, at its own resolution."""
        self.past = np.zeros((self.per_step + math.ceil(memory / self.resolution) + 1, width))
        learns = self.covered < steps
        self.days = np.zeros((self.slots, PATTERN_DAYS, width) if learns else (0, 0, width))
        self.pattern = np.zeros((self.slots if learns else 0, width))

    def get_state(self) -> State:
        names = ("deviation", "last_deviation", "variance", "base", "past", "days", "pattern")
        return {name: getattr(self, name).copy() for name in names} | {"count": self.count}

    def begin_step(self, forecast: Array | None, first: bool) -> None:
        """Move on to now. ``forecast`` is None if there is none, or if it has failed."""
        self.past = np.concatenate([self.past[self.per_step :], self.base[: self.per_step]])
        self.last_deviation, self.deviation = self.deviation, self.kept * self.deviation
        self.variance = self.kept**2 * self.variance
        known = self.covered * self.per_step
        if forecast is None:
            self.base = np.concatenate([self.base[self.per_step :], self.base[-self.per_step :]])
        else:
            self.base[:known] = forecast[:known]
        if self.covered < self.steps:
            self._continue(self.count + (not first))
        if first:
            self.past[:] = self.base[0]

    def _continue(self, now: int) -> None:
        """Beyond the forecast comes the pattern, to which the forecast's last step returns."""
        rest = self.pattern[(now + np.arange(self.covered, self.steps)) % self.slots]
        if known := self.covered * self.per_step:
            last = self.base[known - self.per_step : known].mean(axis=0)
            usual = self.pattern[(now + self.covered - 1) % self.slots]
            rest = (
                rest + np.outer(self.fading[: len(rest)], last - usual) if self.count else np.tile(last, (len(rest), 1))
            )
        self.base[known:] = np.repeat(rest, self.per_step, axis=0)

    def expected(self, column: int, age: int) -> float:
        """The forecast, with the deviation, ``age`` (ns) ago."""
        series = np.append(self.past[:, column], self.base[0, column])
        place = len(self.past) - 0.5 - age / self.resolution
        return float(np.interp(place, np.arange(len(series)), series) + self.deviation[column])

    def realised(self) -> Array:
        """The best estimate of the step just ended, which also teaches the pattern."""
        deviation = 0.5 * (self.last_deviation + self.deviation) if self.count or self.form else self.deviation
        row = np.maximum(self.past[-self.per_step :].sum(axis=0) / self.per_step + deviation, 0.0)
        if len(self.pattern):
            day, slot = divmod(self.count, self.slots)
            self.days[slot, day % PATTERN_DAYS] = row
            # Rain only adds, so the day with the lower median flow is a dry one.
            seen = self.days[slot, : day + 1]
            self.pattern[slot] = seen[np.argsort(seen[:, FLOW], kind="stable")[(len(seen) - 1) // 2]]
            if not self.count:
                self.pattern[:] = row
                if not self.form:
                    self.base[:], self.past[:], self.deviation = row, row, np.zeros(self.width)
        self.count += 1
        return np.asarray(row)

    def predict(self) -> Array:
        """The stream over the horizon."""
        means = self.base.reshape(self.steps, self.per_step, self.width).sum(axis=1).T / self.per_step
        return np.ascontiguousarray(np.maximum(means + self.deviation[:, np.newaxis] * self.fading, 0.0))
