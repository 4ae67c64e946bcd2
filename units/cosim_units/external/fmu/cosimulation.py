"""Steps an FMU that has its own solver."""

import ctypes
from typing import Any

from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2LastSuccessfulTime, fmi2Terminated

from cosim import Array, RunError
from cosim_units.external.fmu.instance import Instance
from cosim_units.external.fmu.transfer import DISCARD, Transfer, direct

_MOST_HALVINGS = 10
_MOST_IDLE_RETURNS = 1000
_STEPS_BETWEEN_SNAPSHOTS = 256


class CoSimulation:
    """A step that the FMU discards is tried again in halves.

    FMI 2 must go back to a saved state for that. Saving before every step would be slow, so the state is saved now
    and then, and the steps since are replayed.
    """

    def __init__(self, instance: Instance, inputs: Transfer, step: float) -> None:
        self.instance, self.fmu, self.inputs = instance, instance.fmu, inputs
        varies = instance.abilities.canHandleVariableCommunicationStepSize
        self._fixed_step = None if varies else step
        self._rewinds = instance.version == 2 and varies and instance.abilities.canGetAndSetFMUstate
        self._halves = self._rewinds or (instance.version == 3 and varies)
        self._try = self._try_fmi2 if instance.version == 2 else self._try_fmi3
        self._time, self._length, self._reached = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
        self._stops, self._early = ctypes.c_bool(), ctypes.c_bool()
        results = [*map(ctypes.byref, (ctypes.c_bool(), self._stops, self._early)), ctypes.byref(self._reached)]
        rest = [ctypes.c_int(not self._rewinds)] if instance.version == 2 else [ctypes.c_bool(True), *results]
        self._do_step = direct(self.fmu, f"fmi{instance.version}DoStep", self._time, self._length, *rest)
        self._snapshot: Any = None
        self._since: list[tuple[float, float, Array | None]] = []

    def begin(self, time: float) -> float | None:
        """Called after initialization. Returns the time if the FMU asks to stop at once."""
        return None

    def restart(self, time: float, memory: float | None) -> None:
        """Called after the FMU's state was replaced."""
        self._forget()

    def memory(self) -> float | None:
        """What ``restart`` needs beside the FMU's state."""
        return None

    def advance(self, start: float, end: float, row: Array | None) -> float | None:
        """One step, with new inputs if there is a ``row``. Returns the time if the FMU asks to stop."""
        if self._rewinds and (self._snapshot is None or len(self._since) == _STEPS_BETWEEN_SNAPSHOTS):
            self._forget()
            self._snapshot = self.fmu.getFMUState()
        if row is not None:
            self.inputs.write(row)
        try:
            stop = self._try(start, end)
        except FMICallException as error:
            if error.status != DISCARD or not self._halves:
                raise
            if self._rewinds:
                self._replay(row)
            return self._in_halves(start, end, 1)
        if self._rewinds:
            self._since.append((start, end, row))
        return stop

    def _try_fmi2(self, start: float, end: float) -> float | None:
        self._time.value, self._length.value = start, self._fixed_step or end - start
        try:
            self._do_step()
        except FMICallException as error:
            if error.status == DISCARD and self._has_terminated():
                return float(self.fmu.getRealStatus(fmi2LastSuccessfulTime))
            raise
        return None

    def _has_terminated(self) -> bool:
        try:
            return bool(self.fmu.getBooleanStatus(fmi2Terminated))
        except FMICallException:  # An FMU need not answer this.
            return False

    def _try_fmi3(self, start: float, end: float) -> float | None:
        time, idle = start, 0
        while idle < _MOST_IDLE_RETURNS:
            self._stops.value = self._early.value = False  # An FMU may leave them as they are.
            self._time.value, self._length.value = time, self._fixed_step or end - time
            try:
                self._do_step()
            except FMICallException as error:
                if error.status != DISCARD or time == start:
                    raise
                return self._in_halves(time, end, 1)
            reached = self._reached.value
            if self._stops:
                return reached
            if not self._early or end - reached <= 1e-9 * (end - start):
                return None
            time, idle = reached, idle + 1 if reached <= time else 0
        raise RunError(f"the FMU returned early {idle} times without getting past its time {time:g}")

    def _replay(self, row: Array | None) -> None:
        self.fmu.setFMUState(self._snapshot)
        for start, end, earlier in self._since:
            if earlier is not None:
                self.inputs.write(earlier)
            self._try(start, end)
        if row is not None:
            self.inputs.write(row)
        self._forget()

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

    def _forget(self) -> None:
        if self._snapshot is not None:
            self.fmu.freeFMUState(self._snapshot)
        self._snapshot, self._since = None, []
