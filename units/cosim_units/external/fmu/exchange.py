"""Integrates a Model Exchange FMU with FMPy's CVODE, and handles its events."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from fmpy.fmi1 import FMICallException
from fmpy.sundials import CVodeSolver

from cosim import Array, RunError
from cosim_units.external.fmu.instance import Instance
from cosim_units.external.fmu.transfer import DISCARD, Transfer

_MOST_EVENTS_IN_STEP = 100_000
_MOST_EVENT_PASSES = 1000
_MOST_SOLVER_STEPS = 1_000_000


class _Solver(CVodeSolver):  # type: ignore[misc]
    """ctypes would swallow an exception inside a callback, and CVODE would go on with stale numbers."""

    failure: Exception | None = None

    def f(self, *arguments: Any) -> int:
        return self._guarded(super().f, arguments)

    def g(self, *arguments: Any) -> int:
        return self._guarded(super().g, arguments)

    def _guarded(self, function: Callable[..., int], arguments: tuple[Any, ...]) -> int:
        try:
            return function(*arguments)
        except FMICallException as error:
            self.failure = error
            return 1 if error.status == DISCARD else -1  # 1 asks for a shorter step.


class ModelExchange:
    """Has the methods of ``CoSimulation``. A change of the inputs is an event, after which the solver starts afresh."""

    def __init__(self, instance: Instance, inputs: Transfer, step: float, tolerance: float) -> None:
        self.instance, self.fmu, self.inputs, self.step, self.tolerance = (
            instance,
            instance.fmu,
            inputs,
            step,
            tolerance,
        )
        self._update = self.fmu.newDiscreteStates if instance.version == 2 else self.fmu.updateDiscreteStates
        self._next_event = math.inf

    def begin(self, time: float) -> float | None:
        if self._settle_event():
            return time
        fmu, described, is_fmi2 = self.fmu, self.instance.model.description, self.instance.version == 2
        self._solver = _Solver(
            nx=described.numberOfContinuousStates if is_fmi2 else fmu.getNumberOfContinuousStates(),
            nz=described.numberOfEventIndicators if is_fmi2 else fmu.getNumberOfEventIndicators(),
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives if is_fmi2 else fmu.getContinuousStateDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda _: None),
            startTime=time,
            maxStep=self.step,
            relativeTolerance=self.tolerance,
            maxNumSteps=_MOST_SOLVER_STEPS,
        )
        return None

    def restart(self, time: float, memory: float | None) -> None:
        self._next_event = math.inf if memory is None else memory
        self._solver.reset(time)

    def memory(self) -> float | None:
        return self._next_event

    def advance(self, start: float, end: float, row: Array | None) -> float | None:
        if row is not None and self._event(start, row):
            return start
        time, near = start, max(1e-9 * self.step, 8 * math.ulp(end))
        for _ in range(_MOST_EVENTS_IN_STEP):
            if end - time <= near:
                return None
            target, crossed = min(self._next_event, end), False
            if abs(self._next_event - end) <= near:
                target = self._next_event
            if target - time > near:
                crossed, time = self._integrate(time, target)
            self.fmu.setTime(time)
            asks, stops = False, False
            if self.instance.abilities.needsCompletedIntegratorStep:
                asks, stops = self.fmu.completedIntegratorStep()
            if stops or ((crossed or asks or self._next_event - time <= near) and self._event(time, None)):
                return time
        raise RunError(f"the FMU had {_MOST_EVENTS_IN_STEP:,} events in one step, near its time {time:g}")

    def _integrate(self, time: float, target: float) -> tuple[bool, float]:
        self._solver.failure = None
        try:
            crossed, _, reached = self._solver.step(time, target)
        except RuntimeError as error:
            raise self._solver.failure or RunError(f"the FMU cannot be integrated: {error}") from error
        return crossed, reached

    def _event(self, time: float, row: Array | None) -> bool:
        self.fmu.enterEventMode()
        if row is not None:
            self.inputs.write(row)
        if self._settle_event():
            return True
        self._solver.reset(time)
        return False

    def _settle_event(self) -> bool:
        """Returns whether the FMU asks to stop."""
        for _ in range(_MOST_EVENT_PASSES):
            again, stops, _, _, has_next, next_event = self._update()
            if stops:
                return True
            if not again:
                self._next_event = next_event if has_next else math.inf
                self.fmu.enterContinuousTimeMode()
                return False
        raise RunError(f"an event of the FMU did not settle in {_MOST_EVENT_PASSES} passes")
