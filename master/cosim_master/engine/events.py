"""Events at the unit they act on: blocks are cut where one is due, so events need no place in the schedule."""

from typing import Any

import numpy as np

from cosim import DAY, Array, Rows, State, Unit
from cosim.arrays import one_part
from cosim.context import Note
from cosim.parameters import fields_of
from cosim_master.plan.nodes import APPLIED, Action, Trigger
from cosim_master.plan.tuning import tuned

_NEVER = 2**63 - 1


class EventHandler:
    """Steps a unit through its events. An input passes its override first, then its fault."""

    def __init__(self, unit: Unit, triggers: list[Trigger], shown: list[str]) -> None:
        self.unit, self.triggers, self.step = unit, triggers, unit.context.step
        self.shown = shown
        """The inputs that events act on. Each has an output for what it received."""
        self.marks = [0 if trigger.watch else trigger.at for trigger in triggers]
        """When each timed trigger is next due, and which firing each watched one has seen."""
        self.overrides: dict[str, list[float]] = {}
        self.faults: dict[str, list[Any]] = {}
        self.last: dict[str, Array] = {}
        self.tuning: dict[str, Any] = {}
        self._watches = [(index, trigger.watch) for index, trigger in enumerate(triggers) if trigger.watch]
        self._may_stick = {
            action.path[0] for trigger in triggers for action in trigger.actions if action.kind == "stuck"
        }
        self._quiet_until = 0
        """No timed trigger is due before this."""

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        if time + (n - 1) * self.step < self._quiet_until and not (self._watches and self._has_fired(inputs)):
            self._step_part(time, n, inputs, outputs)
            return
        done = 0
        while done < n:
            now = time + done * self.step
            rows = self._fire(now, n - done, inputs, done)
            self._step_part(now, rows, one_part(inputs, done, rows), one_part(outputs, done, rows))
            done += rows

    def _has_fired(self, inputs: Rows) -> bool:
        return any(inputs[watch][-1] != self.marks[index] for index, watch in self._watches)

    def _step_part(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        given, wanted = dict(inputs), dict(outputs)
        for _, watch in self._watches:
            given.pop(watch, None)
        for name in self.shown:
            rows = given[name] = self._received(name, given[name], time)
            wanted.pop(name + APPLIED)[:] = rows
            if name in self._may_stick:
                self.last[name] = rows[-1:].copy()
        self.unit.do_step(time, n, given, wanted)

    def get_state(self) -> State:
        return {name: getattr(self, name) for name in ("marks", "overrides", "faults", "last", "tuning")}

    def set_state(self, state: State) -> None:
        self.marks, self.overrides, self.faults, self.last = (
            state[k] for k in ("marks", "overrides", "faults", "last")
        )
        for path, value in state["tuning"].items():
            self._tune(tuple(path.split(".")), value)

    def _fire(self, now: int, rows: int, inputs: Rows, row: int) -> int:
        """Carry out what is due at ``now``. Returns how many of ``rows`` pass before anything else is."""
        due, self._quiet_until = [], _NEVER
        for index, trigger in enumerate(self.triggers):
            mark = self.marks[index]
            if trigger.watch:
                checks = inputs[trigger.watch][row:]
                if checks[0] != mark:
                    self.marks[index] = int(checks[0])
                    due.append((trigger.at + (self.marks[index] - 1) * trigger.every, index))
                if checks[-1] != checks[0]:
                    rows = min(rows, int(np.searchsorted(checks, checks[0], side="right")))
                continue
            until = _NEVER if trigger.until is None else trigger.until
            if mark <= min(now, until):
                latest = mark + (min(now, until) - mark) // trigger.every * trigger.every if trigger.every else mark
                due.append((latest, index))
                mark = self.marks[index] = min(latest + trigger.every, _NEVER) if trigger.every else _NEVER
            if mark <= until:
                self._quiet_until = min(self._quiet_until, mark)
                rows = min(rows, -((now - mark) // self.step))
        for _, index in sorted(due):
            for action in self.triggers[index].actions:
                self._apply(action, now)
        return rows

    def _apply(self, action: Action, now: int) -> None:
        name = action.path[0]
        self.unit.context.notes.append(Note("event", self.unit.context.name, action.text, now))
        match action.kind:
            case "set":
                self.overrides[name] = action.value
            case "release":
                self.overrides.pop(name, None)
            case "repair":
                self.faults.pop(name, None)
            case "tune":
                self._tune(action.path, action.value)
            case _:
                self.faults[name] = [action.kind, self.last.get(name) if action.value is None else action.value, now]

    def _tune(self, path: tuple[str, ...], value: Any) -> None:
        name = fields_of(type(self.unit.parameters))[path[0]].name
        self.unit.set_parameter(name, getattr(tuned(self.unit.parameters, path, value), name))
        self.tuning.pop(".".join(path), None)  # A resumed run repeats them in their last order.
        self.tuning[".".join(path)] = value

    def _received(self, name: str, rows: Array, now: int) -> Array:
        if name in self.overrides:
            rows = np.tile(self.overrides[name], len(rows)).reshape(rows.shape)
        if name not in self.faults:
            return rows
        kind, value, since = self.faults[name]
        if kind == "stuck":
            if value is None:  # Stuck from the start.
                value = self.faults[name][1] = rows[:1].copy()
            return np.full(rows.shape, value)
        if kind == "drift":
            days = (now - since + self.step * np.arange(len(rows))) / DAY
            value = value * days.reshape(-1, *[1] * (rows.ndim - 1))
        changed: Array = rows * value if kind == "gain" else rows + value
        return changed
