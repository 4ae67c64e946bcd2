"""Takes a subject, which has a fixed step, through a host's steps of any length."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import FLOW, Array
from cosim_studies.export.fmu.manifest import Manifest
from cosim_studies.export.fmu.subjects import OneUnit, WholeScenario

_MOST_ROWS = 4096
Rows = dict[str, Array]


class Stepping:
    """When the host stops inside one of the subject's steps, that step is taken ahead with the inputs at hand.

    A subject that can save its state takes it again when they change, so it ends with their true means. Outputs are
    interpolated, and water is handed out so that its volumes add up to those of the whole step.
    """

    def __init__(self, subject: OneUnit | WholeScenario, manifest: Manifest, time: int) -> None:
        self.subject, self.manifest, self.step = subject, manifest, manifest.step
        self.time = self.boundary = time
        """The host's time, and the start of the subject's step that it lies in."""
        self.before = {name: np.array(subject.present[name], dtype=np.float64) for name in manifest.outputs}
        """The outputs of the last whole step."""
        self.present = dict(self.before)
        self._is_mean = {name: port.timing == "during" and not port.discrete for name, port in manifest.outputs.items()}
        self._opening: bytes | None = None
        self._ahead: Rows | None = None
        self._assumed, self._last, self._handed = Rows(), Rows(), Rows()
        """For the step at hand: its expected inputs, the host's last ones, and the water that is handed out."""

    def snapped(self, time: int) -> int:
        """A host counts in floats, so a time next to a boundary means that boundary."""
        nearest = self.boundary + round((time - self.boundary) / self.step) * self.step
        return nearest if abs(nearest - time) <= 1e-6 * min(self.step, time - self.time) + time * 1e-15 else time

    def advance(self, end: int, inputs: Rows) -> None:
        length, means = end - self.time, dict[str, Any]()
        while self.time < end:
            began = self.time
            whole = min((end - began) // self.step, _MOST_ROWS) if began == self.boundary else 0
            found = (
                self._whole_steps(whole, inputs) if whole else self._part(min(end, self.boundary + self.step), inputs)
            )
            for name, value in found.items():
                means[name] = means.get(name, 0.0) + value * ((self.time - began) / length)
        self.present |= means

    def get_state(self) -> dict[str, Any]:
        """Plain data for JSON. Inside a step, the subject's state is that of the step's start."""
        assert isinstance(self.subject, OneUnit)
        unit = self._opening if self.time > self.boundary and self._opening else self.subject.get_state()
        tables = {"before": self.before, "assumed": self._assumed, "last": self._last, "handed": self._handed}
        listed = {key: {name: row.tolist() for name, row in table.items()} for key, table in tables.items()}
        return {"unit": base64.b64encode(unit).decode(), "boundary": self.boundary, **listed}

    def set_state(self, state: Mapping[str, Any]) -> None:
        assert isinstance(self.subject, OneUnit)
        self.time, self.boundary = state["time"], state.get("boundary", state["time"])
        self._opening, self._ahead = base64.b64decode(state["unit"]), None
        self.subject.set_state(self._opening)
        before, self._assumed, self._last, self._handed = (
            {name: np.array(row) for name, row in state.get(key, {}).items()}
            for key in ("before", "assumed", "last", "handed")
        )
        self.before |= before

    def _take(self, n: int, inputs: Rows) -> Rows:
        rows = self.subject.advance(self.boundary // self.step * self.step, n, inputs)
        return {name: rows[name] for name in self.before}

    def _whole_steps(self, n: int, inputs: Rows) -> Rows:
        """Returns the means."""
        rows = self._take(n, inputs)
        self.time = self.boundary = self.boundary + n * self.step
        self.before = {name: block[-1] for name, block in rows.items()}
        self.present = dict(self.before)
        return {name: block.mean(axis=0) for name, block in rows.items() if self._is_mean[name]}

    def _part(self, end: int, inputs: Rows) -> Rows:
        """Go to ``end``, which lies in the step at hand. Returns the means on the way there."""
        left = 1 - (self.time - self.boundary) / self.step
        ahead, done = self._step_ahead(inputs, left), (end - self.boundary) / self.step
        means = {name: row for name, row in ahead.items() if self._is_mean[name]}
        for name, port in self.manifest.outputs.items():
            if port.components is not None:
                rest = (ahead[name] - self._handed.get(name, 0.0)) / left
                means[name] = rest if rest[FLOW] >= 0 or ahead[name][FLOW] < 0 else np.zeros_like(rest)
                self._handed[name] = self._handed.get(name, 0.0) + means[name] * ((end - self.time) / self.step)
            if port.timing == "during" or done == 1:
                self.present[name] = ahead[name]
            else:
                self.present[name] = self.before[name] + (0.0 if port.discrete else done) * (
                    ahead[name] - self.before[name]
                )
        self.time = end
        if done == 1:
            self.boundary, self.before = end, ahead
        return means

    def _step_ahead(self, inputs: Rows, left: float) -> Rows:
        subject = self.subject
        if self.time == self.boundary:
            self._opening = subject.get_state() if self.manifest.saves and isinstance(subject, OneUnit) else None
            self._ahead, self._assumed, self._last, self._handed = None, dict(inputs), dict(inputs), {}
        elif self._opening is not None and isinstance(subject, OneUnit):
            for name, port in self.manifest.inputs.items():
                if not (port.discrete or port.measurement or np.array_equal(inputs[name], self._last[name])):
                    self._assumed[name] = self._assumed[name] + left * (inputs[name] - self._last[name])
                    if port.components is not None and self._assumed[name][FLOW] < 0 <= inputs[name][FLOW]:
                        self._assumed[name] = np.zeros(port.shape)  # Rounding.
                    self._last[name], self._ahead = inputs[name], None
            if self._ahead is None:
                subject.set_state(self._opening)
        if self._ahead is None:
            self._ahead = {name: rows[0] for name, rows in self._take(1, self._assumed).items()}
        return self._ahead
