"""Events at the unit they act on: blocks are cut where one is due, so events need no place in the schedule."""

import heapq
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cosim import DAY, Array, Rows, State, Unit
from cosim.arrays import one_part
from cosim.context import Note
from cosim.parameters import fields_of
from cosim_master.plan.nodes import APPLIED, Action, Target, Trigger
from cosim_master.plan.tuning import tuned

_NEVER = 2**63 - 1


class _Layer(NamedTuple):
    """An action in force. Layers sort from the earliest to the latest."""

    due: int
    trigger: int
    number: int
    action: Action


class EventHandler:
    """Steps a unit through its events. An input passes its override first, then its fault.

    Each target has a stack of the actions in force, and the top one acts. An action that lasts lies on top until
    it ends. Any other never ends, so it replaces all beneath it.
    """

    def __init__(self, unit: Unit, triggers: list[Trigger], shown: list[str]) -> None:
        self.unit, self.triggers, self.step, self.written = unit, triggers, unit.context.step, unit.parameters
        self.shown = shown
        """The inputs that events act on. Each has an output for what it received."""
        self._watches = [(index, trigger.watch) for index, trigger in enumerate(triggers) if trigger.watch]
        self._may_stick = {action.path[0] for one in triggers for action in one.actions if action.kind == "stuck"}
        self._stacks: dict[Target, dict[tuple[int, int], _Layer]] = {}
        self._retuned: dict[str, None] = {}
        self._restart({}, set(), {}, {})

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        given = dict(inputs)
        for index, watch in self._watches:
            if (checks := given.pop(watch))[-1] != self._checks[index]:
                self._queue_crossings(index, checks)
        if not self._queue or self._queue[0][0] > time + (n - 1) * self.step:
            self._step_part(time, n, given, dict(outputs))
            return
        done = 0
        while done < n:
            self._fire(now := time + done * self.step)
            rows = min(n - done, -((now - self._queue[0][0]) // self.step)) if self._queue else n - done
            self._step_part(now, rows, one_part(given, done, rows), one_part(outputs, done, rows))
            done += rows

    def get_state(self) -> State:
        """The stacks follow from when each trigger last fired."""
        fired, held = [list(entry) for entry in self.fired.items()], [[*key, row] for key, row in self.held.items()]
        return {"fired": fired, "lasting": sorted(self.lasting), "held": held, "last": self.last}

    def set_state(self, state: State) -> None:
        self._retuned = {path[0]: None for kind, path in self._stacks if kind == "parameter"}
        if "marks" in state:
            self._upgrade(state)
        else:
            held = {(index, number): row for index, number, row in state["held"]}
            self._restart(dict(state["fired"]), set(state["lasting"]), held, dict(state["last"]))
        self._tune()

    def _restart(
        self, fired: dict[int, int], lasting: set[int], held: dict[tuple[int, int], Array], last: dict[str, Array]
    ) -> None:
        self.fired, self.lasting, self.held, self.last = fired, lasting, held, last
        self._stacks = {}
        self._checks: dict[int, int] = {}
        self._queue: list[tuple[int, int, bool]] = []
        """A heap of the time, the trigger and whether it starts or ends then."""
        for index, trigger in enumerate(self.triggers):
            if trigger.watch:
                self._checks[index] = fired[index] // trigger.every + 1 if index in fired else 0
            elif index not in fired or trigger.every:
                self._queue_start(index, fired[index] + trigger.every if index in fired else trigger.at)
            if index in lasting:
                heapq.heappush(self._queue, (fired[index] + trigger.lasts, index, False))
        for due, index in sorted((due, index) for index, due in fired.items()):
            for layer in self._layers(index, due):
                if index in lasting or not layer.action.ending:
                    self._lay(layer)

    def _upgrade(self, state: State) -> None:
        """From format 1, which marks when each trigger is next due, and after one that lasts, when its end is."""
        marks, fired, lasting = iter(state["marks"]), {}, set()
        for index, trigger in enumerate(self.triggers):
            mark = next(marks)
            end = next(marks) if trigger.lasts else None
            if trigger.watch and mark:
                fired[index] = (mark - 1) * trigger.every
            elif not trigger.watch and mark != trigger.at:
                fired[index] = mark - trigger.every if trigger.every else trigger.at
            if index in fired and end not in (None, mark if trigger.watch else min(mark + trigger.lasts, _NEVER)):
                lasting.add(index)
        self._restart(fired, lasting, {}, dict(state["last"]))
        for name, (kind, value, _) in state["faults"].items():
            if kind == "stuck" and value is not None and (top := self._top("fault", name)):
                self.held[top.trigger, top.number] = value

    def _queue_start(self, index: int, due: int) -> None:
        until = self.triggers[index].until
        if until is None or due <= until:
            heapq.heappush(self._queue, (due, index, True))

    def _queue_crossings(self, index: int, checks: Array) -> None:
        for check in np.unique(checks[checks != self._checks[index]]).tolist():
            self._queue_start(index, (int(check) - 1) * self.triggers[index].every)
        self._checks[index] = int(checks[-1])

    def _fire(self, now: int) -> None:
        """Carry out what is due at ``now``, in order of time, and in file order at one time."""
        while self._queue and self._queue[0][0] <= now:
            due, index, starts = heapq.heappop(self._queue)
            trigger = self.triggers[index]
            if not starts:
                if self.fired[index] + trigger.lasts == due:  # Or else it has fired again meanwhile.
                    self._end(index, now)
            elif trigger.watch or not trigger.every:
                self._start(index, due, now)
            elif (skipped := (min(now, _NEVER if trigger.until is None else trigger.until) - due) // trigger.every) > 0:
                self._queue_start(index, due + skipped * trigger.every)  # Within a step only the last counts.
            else:
                self._start(index, due, now)
                self._queue_start(index, due + trigger.every)
        self._tune()

    def _start(self, index: int, due: int, now: int) -> None:
        trigger, self.fired[index] = self.triggers[index], due
        for layer in self._layers(index, due):
            self._log(layer.action.text, now)
            self._lay(layer)
            if layer.action.kind == "stuck" and layer.action.path[0] in self.last:
                self.held[index, layer.number] = self.last[layer.action.path[0]]
        if trigger.lasts:
            self.lasting.add(index)
            heapq.heappush(self._queue, (due + trigger.lasts, index, False))
            if due + trigger.lasts <= now:
                self.unit.context.warn(trigger.too_short(self.step), now)

    def _end(self, index: int, now: int) -> None:
        self.lasting.remove(index)
        for number, action in enumerate(self.triggers[index].actions):
            if action.ending:
                self._log(action.ending, now)
                self._stack(action).pop((index, number), None)
                self.held.pop((index, number), None)

    def _layers(self, index: int, due: int) -> Iterator[_Layer]:
        return (_Layer(due, index, number, action) for number, action in enumerate(self.triggers[index].actions))

    def _lay(self, layer: _Layer) -> None:
        action, key = layer.action, (layer.trigger, layer.number)
        if not action.ending and action.kind == "tune":  # It also replaces what was set inside that parameter.
            for (kind, path), inner in self._stacks.items():
                if kind == "parameter" and path[: len(action.path)] == action.path:
                    inner.clear()
        stack = self._stack(action)
        if not action.ending:
            stack.clear()
        stack.pop(key, None)
        if action.kind not in ("release", "repair"):
            stack[key] = layer

    def _stack(self, action: Action) -> dict[tuple[int, int], _Layer]:
        """The stack that the action is about to change."""
        if action.kind == "tune":
            self._retuned[action.path[0]] = None
        return self._stacks.setdefault(action.target, {})

    def _top(self, kind: str, name: str) -> _Layer | None:
        stack = self._stacks.get((kind, (name,)))
        return stack[next(reversed(stack))] if stack else None

    def _log(self, text: str, now: int) -> None:
        self.unit.context.notes.append(Note("event", self.unit.context.name, text, now))

    def _tune(self) -> None:
        if self._retuned:
            stacks = (stack for (kind, _), stack in self._stacks.items() if kind == "parameter" and stack)
            tops = sorted(stack[next(reversed(stack))] for stack in stacks)
            parameters = tuned(self.written, [(top.action.path, top.action.value) for top in tops])
            for key in self._retuned:
                name = fields_of(type(parameters))[key].name
                self.unit.set_parameter(name, getattr(parameters, name))
            self._retuned.clear()

    def _step_part(self, time: int, n: int, given: dict[str, Array], wanted: dict[str, Array]) -> None:
        for name in self.shown:
            rows = given[name] = self._received(name, given[name], time)
            wanted.pop(name + APPLIED)[:] = rows
            if name in self._may_stick:
                self.last[name] = rows[-1:].copy()
        self.unit.do_step(time, n, given, wanted)

    def _received(self, name: str, rows: Array, now: int) -> Array:
        if override := self._top("input", name):
            rows = np.tile(override.action.value, len(rows)).reshape(rows.shape)
        if (fault := self._top("fault", name)) is None:
            return rows
        kind = fault.action.kind
        value: Any = fault.action.value
        if kind == "stuck":
            if value is None:  # One that began with the run has had no value to hold yet.
                value = self.held.setdefault((fault.trigger, fault.number), rows[:1].copy())
            return np.full(rows.shape, value)
        if kind == "drift":
            since = -(-fault.due // self.step) * self.step
            days = (now - since + self.step * np.arange(len(rows))) / DAY
            value = value * days.reshape(-1, *[1] * (rows.ndim - 1))
        changed: Array = rows * value if kind == "gain" else rows + value
        return changed
