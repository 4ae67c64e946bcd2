"""Steps an FMU that has its own solver. A kernel takes the plain steps, and leaves all others to Python."""

import contextlib
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2LastSuccessfulTime, fmi2Terminated
from numba import carray

from cosim import CannotSaveState, RunError
from cosim.native import address, c_function, call, foreign, pointer
from cosim_units.external.fmu.stepper import Stepper
from cosim_units.external.fmu.transfer import DISCARD, failure, gather, get, put, scatter, table_type

_MOST_HALVINGS = 10
_MOST_IDLE_RETURNS = 1000
_STEPS_BETWEEN_SNAPSHOTS = 1024
_READY, _UNUSUAL, _STEPPED, _FAILED = range(4)
"""The next step has yet to begin, came back in a way that Python must look at, only needs reading, or broke off."""
_TABLE = table_type(
    "do_step component keep answers inputs outputs given width step age time stopped phase status log logged room",
    "origin tick fixed_step",
)
_STOPS, _EARLY = 1, 2
"""Places among the answers of FMI 3's step."""


class _InTable:
    """An attribute that the kernel shares."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, stepper: "CoSimulation", owner: type) -> Any:
        return int(stepper.table[self.name])

    def __set__(self, stepper: "CoSimulation", value: Any) -> None:
        stepper.table[self.name] = value


class CoSimulation(Stepper):
    """A step that the FMU discards is tried again in halves.

    FMI 2 must go back to a saved state for that. Saving before every step would be slow, so the state is saved now
    and then, and the steps since are replayed from a log of their inputs.
    """

    age: Any = _InTable()
    time: Any = _InTable()
    stopped: Any = _InTable()

    def __init__(self, *arguments: Any) -> None:
        self._memory = np.zeros(1, _TABLE)
        self.table: Any = self._memory[0]
        super().__init__(*arguments)
        instance, table = self.instance, self.table
        self._varies = bool(instance.abilities.canHandleVariableCommunicationStepSize)
        # OpenModelica discards no step, and does not come back whole from a saved state.
        self._rewinds = (
            instance.version == 2 and self._varies and instance.gives_states and not instance.model.from_openmodelica
        )
        self._answers, self._snapshot = np.zeros(16, np.uint8), None
        self._log = np.empty((_STEPS_BETWEEN_SNAPSHOTS * self._rewinds, len(self.inputs.row)))
        fields = {
            "do_step": instance.function("DoStep"),
            "component": int(self.fmu.component),
            "keep": not instance.gives_states,
            "answers": address(self._answers),
            "inputs": self.inputs.address,
            "outputs": self.outputs.address,
            "given": address(self.inputs.row),
            "width": len(self.inputs.row),
            "step": self.context.step,
            "log": address(self._log) * self._rewinds,
            "origin": self.origin,
            "tick": self.tick,
            "fixed_step": 0.0 if self._varies else self.context.step / self.tick,
        }
        for name, value in fields.items():
            table[name] = value
        self._address = address(self._memory)

    def compiled(self) -> tuple[int, int]:
        return c_function(_take_steps).address, self._address

    def advance(self, time: int, n: int, inputs: int, outputs: int) -> None:
        done, table = 0, self.table
        while done < n:
            if table["phase"] == _FAILED:
                self.inputs.check("Set")
                self.outputs.check("Get")
            if table["phase"] == _UNUSUAL:
                self._finish_step()
            elif table["log"] and not table["room"]:
                self._take_snapshot()
            done = _steps_from(self._address, time, done, n, inputs, outputs)

    def restarted(self, memory: float | None) -> None:
        self.table["room"], self.table["phase"] = 0, _READY

    def _take_snapshot(self) -> None:
        if self._snapshot is not None:
            self.fmu.freeFMUState(self._snapshot)
        self._snapshot = None
        with contextlib.suppress(CannotSaveState):
            self._snapshot = self.instance.snapshot()
        self._rewinds = self._snapshot is not None
        self.table["log"] *= self._rewinds
        self.table["logged"], self.table["room"] = 0, len(self._log)

    def _finish_step(self) -> None:
        start, end = self.own_time(), self.own_time(1)
        try:
            stop = self._outcome(start, end)
        except FMICallException as error:
            if error.status != DISCARD or not (self._rewinds or (self.instance.version == 3 and self._varies)):
                raise
            if self._rewinds:
                self._replay()
            stop = self._in_halves(start, end, 1)
        if stop is not None:
            self.stop(stop)
        self.table["phase"], self.table["room"] = _STEPPED, 0

    def _try(self, start: float, end: float) -> float | None:
        _do_step(self._address, start, end)
        return self._outcome(start, end)

    def _outcome(self, start: float, end: float) -> float | None:
        """Carry on from the answer to a step from ``start``. Returns the time if the FMU asks to stop."""
        time, idle = start, 0
        while idle < _MOST_IDLE_RETURNS:
            status, reached = int(self.table["status"]), float(self._answers[8:].view(np.float64)[0])
            if status == DISCARD and self.instance.version == 2 and self._has_terminated():
                return float(self.fmu.getRealStatus(fmi2LastSuccessfulTime))
            if status == DISCARD and time != start:
                return self._in_halves(time, end, 1)
            if status:
                raise FMICallException(function=f"fmi{self.instance.version}DoStep", status=status)
            if self._answers[_STOPS]:
                return reached
            if not self._answers[_EARLY] or end - reached <= 1e-9 * (end - start):
                return None
            time, idle = reached, idle + 1 if reached <= time else 0
            _do_step(self._address, time, end)
        raise RunError(f"the FMU returned early {idle} times without getting past its time {time:g}")

    def _has_terminated(self) -> bool:
        try:
            return bool(self.fmu.getBooleanStatus(fmi2Terminated))
        except FMICallException:  # An FMU need not answer this.
            return False

    def _replay(self) -> None:
        """The last row of the log is that of the discarded step."""
        self.fmu.setFMUState(self._snapshot)
        last = int(self.table["logged"]) - 1
        for back, row in enumerate(self._log[: last + 1], start=-last):
            self.inputs.write(row)
            if back:
                self._try(self.own_time(back), self.own_time(back + 1))

    def _in_halves(self, start: float, end: float, depth: int) -> float | None:
        middle = (start + end) / 2
        for first, last in ((start, middle), (middle, end)):
            before = self.fmu.getFMUState() if self._rewinds else None
            try:
                stop = self._try(first, last)
            except FMICallException as error:
                if error.status != DISCARD or depth == _MOST_HALVINGS:
                    raise
                if before is not None:
                    self.fmu.setFMUState(before)
                stop = self._in_halves(first, last, depth + 1)
            if before is not None:
                self.fmu.freeFMUState(before)
            if stop is not None:
                return stop
        return None


@foreign
def _do_step(table: int, start: float, end: float) -> bool:
    """Returns whether the step was a plain one. FMI 2 has no use for the last four arguments."""
    own = carray(pointer(table), 1, _TABLE)[0]
    answers, at = carray(pointer(own.answers), 3, np.uint8), own.answers
    answers[_STOPS] = answers[_EARLY] = 0  # An FMU may leave them as they are.
    length = own.fixed_step if own.fixed_step else end - start
    own.status = failure(
        call(own.do_step, (own.component, start, length, own.keep, at, at + _STOPS, at + _EARLY, at + 8))
    )
    return not (own.status or answers[_STOPS] or answers[_EARLY])


@foreign
def _steps_from(table: int, time: int, first: int, n: int, inputs: int, outputs: int) -> int:
    """Take the steps of a block from number ``first``. Returns the number of the first that is not done."""
    own = carray(pointer(table), 1, _TABLE)[0]
    for row in range(first, n):
        own.time = time + row * own.step
        if own.phase == _READY and not own.stopped:
            if own.log and not own.room:
                return row
            if gather(own.inputs, inputs, row) and put(own.inputs):
                own.phase = _FAILED
                return row
            if own.log:
                given = carray(pointer(own.given), own.width, np.float64)
                logged = carray(pointer(own.log + 8 * own.width * own.logged), own.width, np.float64)
                for column in range(own.width):
                    logged[column] = given[column]
                own.logged, own.room = own.logged + 1, own.room - 1
            start, end = own.origin + own.age / own.tick, own.origin + (own.age + own.step) / own.tick
            own.phase = _STEPPED if _do_step(table, start, end) else _UNUSUAL
        if own.phase == _STEPPED:
            own.age += own.step
            own.phase = _FAILED if get(own.outputs) else _READY
        if own.phase != _READY:
            return row
        scatter(own.outputs, outputs, row)
    return n


def _take_steps(table: int, time: int, n: int, inputs: int, outputs: int) -> int:
    return _steps_from(table, time, 0, n, inputs, outputs)
