"""Steps a Model Exchange FMU, and handles its events."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numba import carray

from cosim import Array, CannotSaveState, RunError
from cosim.native import foreign, pointer
from cosim_units.external.fmu.solver import Solver
from cosim_units.external.fmu.stepper import Stepper
from cosim_units.external.fmu.transfer import Transfer, gather, scatter
from cosim_units.external.fmu.wiring import Tap

_MOST_EVENTS_IN_STEP = 100_000
_MOST_EVENT_PASSES = 1000
_FEWEST_SOLVER_STEPS = 500
"""In a run, as in Modelica tools. A model's delays know the past only at the solver's steps."""


class ModelExchange(Stepper):
    """A change of the inputs is an event, after which the solver starts afresh."""

    def __init__(self, *arguments: Any, water: Mapping[str, Sequence[Tap]], tolerance: float) -> None:
        super().__init__(*arguments)
        instance, context = self.instance, self.context
        self._update = self.fmu.newDiscreteStates if instance.version == 2 else self.fmu.updateDiscreteStates
        self._step, self._next_event = context.step / self.tick, math.inf
        ports = {name: context.outputs[name] for name in water}
        self._water = [(list(context.outputs).index(name), port.width) for name, port in ports.items()]
        longest = min(self._step, context.duration / self.tick / _FEWEST_SOLVER_STEPS)
        reader, widths = Transfer(self.fmu, instance.version, water, ports), [width for _, width in self._water]
        self._solver = Solver(instance, reader, widths, self._step, longest, tolerance)
        shares = {"ramps": 0.5, "jumps": 1.0, None: 0.0}
        self._earlier = np.array([shares[context.ends.get(variable.name)] for variable in self.inputs.variables])
        """An input that gets end values is held at this share of the way back to its last one."""
        self._has_ends, self._is_stale = bool(self._earlier.any()), True
        if self._settle_event():
            self.stop(self.own_time())

    def advance(self, time: int, n: int, inputs: int, outputs: int) -> None:
        for row in range(n):
            self.time = time + row * self.context.step
            if not self.stopped:
                if (stop := self._take_step(inputs, row)) is not None:
                    self.stop(stop)
                self.outputs.read()
                self.age += self.context.step
            scatter(self.outputs.address, outputs, row)
            first = 0
            for port, width in self._water:
                _fill(outputs, port, row, self._solver.means[first : first + width])
                first += width

    def restarted(self, memory: float | None) -> None:
        self._next_event, self._is_stale = math.inf if memory is None else memory, True

    def memory(self) -> float | None:
        return self._next_event

    def save(self) -> bytes:
        return self._states().tobytes() if self.instance.model.from_openmodelica else super().save()

    def restore(self, data: bytes) -> None:
        if self.instance.model.from_openmodelica:
            self._put_states(np.frombuffer(data))
        else:
            super().restore(data)

    def rollback_point(self) -> Callable[[], None]:
        self._is_stale = True  # The first pass must not know more than the others.
        if not self.instance.model.from_openmodelica:
            return super().rollback_point()
        states = self._states()
        return lambda: self._put_states(states)

    def _states(self) -> Array:
        """OpenModelica's own saved states spoil its parameters. Without events, there is no more to it than this."""
        if self._solver.indicators or self._next_event < math.inf:
            raise CannotSaveState("OpenModelica's saved states leave out what events and delays remember")
        self._solver.reset(self.own_time())
        return np.concatenate(([self.own_time()], self.inputs.row, self._solver.values[: self._solver.states]))

    def _put_states(self, states: Array) -> None:
        inputs = len(self.inputs.row)
        if len(states) != 1 + inputs + self._solver.states:
            raise ValueError("the state was saved with other links into the FMU")
        self._solver.put_states(states[0], states[1 + inputs :])
        self._event(states[1 : 1 + inputs])

    def _take_step(self, inputs: int, row: int) -> float | None:
        """Returns the time if the FMU asks to stop."""
        start, end, given = self.own_time(), self.own_time(1), self.inputs.row
        before = given.copy() if self._has_ends else given
        changed = gather(self.inputs.address, inputs, row)
        if not (changed and self._has_ends):
            return start if changed and self._event(given) else self._integrate(start, end)
        last = given.copy()
        if self._event(np.where(self._earlier > 0, last + self._earlier * (before - last), last)):
            return start
        stop = self._integrate(start, end)
        return end if stop is None and self._event(last) else stop

    def _integrate(self, time: float, end: float) -> float | None:
        solver, near = self._solver, max(1e-9 * self._step, 8 * math.ulp(end))
        if self._water:
            solver.means[:], self._is_stale = 0.0, True
        for _ in range(_MOST_EVENTS_IN_STEP):
            if end - time <= near:
                return None
            target, is_due, stops = min(self._next_event, end), False, False
            if abs(self._next_event - end) <= near:
                target = self._next_event
            if target - time > near:
                if self._is_stale:
                    solver.reset(time)
                    self._is_stale = False
                time, is_due, stops = solver.integrate(target)
            if stops or ((is_due or self._next_event - time <= near) and self._event(None)):
                return time
        raise RunError(f"the FMU had {_MOST_EVENTS_IN_STEP:,} events in one step, near its time {time:g}")

    def _event(self, row: Array | None) -> bool:
        """Returns whether the FMU asks to stop."""
        self.fmu.enterEventMode()
        if row is not None:
            self.inputs.write(row)
        self._is_stale = True
        return self._settle_event()

    def _settle_event(self) -> bool:
        for _ in range(_MOST_EVENT_PASSES):
            again, stops, _, _, has_next, next_event = self._update()
            if stops:
                return True
            if not again:
                self._next_event = next_event if has_next else math.inf
                self.fmu.enterContinuousTimeMode()
                return False
        raise RunError(f"an event of the FMU did not settle in {_MOST_EVENT_PASSES} passes")


@foreign
def _fill(ports: int, port: int, row: int, values: Array) -> None:
    first = carray(pointer(ports), port + 1, np.int64)[port]
    filled = carray(pointer(first + 8 * row * len(values)), len(values), np.float64)
    for column in range(len(values)):
        filled[column] = values[column]
