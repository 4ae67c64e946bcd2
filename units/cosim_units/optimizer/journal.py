"""The optimizer's account of itself: each plan with its reasons, and its prediction against the later readings."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim import Array, State

WATCHED = {
    "effluent": ("g/m3", "Weighted effluent concentration, as the mean of the plants that it reads"),
    "storage": ("m3", "Water in the tanks that it reads"),
}
"""What a prediction is held against."""
MOST_ROWS = 1000
"""Then it drops every other row and goes on at half the rate, so that its state does not grow with the run."""


class Journal:
    """``lead`` is the number of steps ahead at which predictions are tested."""

    def __init__(self, watched: Sequence[bool], step: int, steps: int, lead: int) -> None:
        self.step, self.lead = step, lead
        self.watched = {name: at for at, name in enumerate(WATCHED) if watched[at]}
        self.outlook = np.full((steps, len(WATCHED)), math.nan)
        """What the plan in force expects after each coming step."""
        self.promised = np.full((lead, len(WATCHED)), math.nan)
        """What it expected ``lead`` steps ahead, at each of the last ``lead`` steps."""
        self.clear()

    def clear(self) -> None:
        self.rows: list[dict[str, Any]] = []
        self.plans, self.stride = 0, 1
        self.errors = np.zeros((2, len(WATCHED)))
        """How many predictions were tested, and the sum of their squared errors."""

    def begin_step(self, now: int, measured: Array) -> Array:
        """Returns what was predicted for now."""
        predicted: Array = self.promised[0]
        self.outlook = np.vstack([self.outlook[1:], np.full(len(WATCHED), math.nan)])
        tested = np.isfinite(error := predicted - measured)
        self.errors += [tested, np.where(tested, error, 0.0) ** 2]
        for row in self.rows[-self.lead :]:
            if row["time"] + self.lead * self.step == now:
                row |= {f"{name}_observed": float(measured[at]) for name, at in self.watched.items()}
        return predicted

    def add(self, now: int, outlook: Array, explain: Callable[[], str]) -> None:
        self.outlook = outlook
        if len(self.rows) == MOST_ROWS:
            self.rows, self.stride = self.rows[::2], 2 * self.stride
        if self.plans % self.stride == 0:
            row = {f"{name}_predicted": float(outlook[self.lead - 1, at]) for name, at in self.watched.items()}
            self.rows.append(row | {"time": now, "reason": explain()})
        self.plans += 1

    def end_step(self, follows_plan: bool) -> None:
        expected = self.outlook[self.lead - 1] if follows_plan else np.full(len(WATCHED), math.nan)
        self.promised = np.vstack([self.promised[1:], expected])

    def error(self, name: str) -> float | None:
        count, squares = self.errors[:, list(WATCHED).index(name)]
        return math.sqrt(squares / count) if count else None

    def table(self) -> dict[str, Any]:
        numbers = [f"{name}_{kind}" for name in self.watched for kind in ("predicted", "observed")]
        columns: dict[str, Any] = {"time": np.array([row["time"] for row in self.rows], np.int64)}
        columns |= {name: np.array([row.get(name, math.nan) for row in self.rows], float) for name in numbers}
        return columns | {"reason": [row["reason"] for row in self.rows]}

    def get_state(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in ("outlook", "promised", "errors")}
        return arrays | {"rows": [dict(row) for row in self.rows], "plans": self.plans, "stride": self.stride}

    def set_state(self, state: State) -> None:
        """The state may be that of a run with another lead."""
        for name in ("outlook", "promised", "errors"):
            if state[name].shape == getattr(self, name).shape:
                setattr(self, name, state[name].copy())
        self.rows, self.plans, self.stride = [dict(row) for row in state["rows"]], state["plans"], state["stride"]
