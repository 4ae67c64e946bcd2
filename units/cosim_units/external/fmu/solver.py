"""FMPy's build of CVODE on a Model Exchange FMU, with compiled callbacks.

Flows and loads are integrated as further states, so their means are as exact as the volumes that they change.
"""

import ctypes
import weakref
from typing import Any

import numpy as np
from fmpy import sundials
from fmpy.fmi1 import FMICallException
from fmpy.sundials.libraries import sundials_core, sundials_cvode, sundials_nvecserial
from numba import carray

from cosim import Array, RunError
from cosim.native import address, c_function, call, foreign, pointer
from cosim_units.external.fmu.instance import Instance
from cosim_units.external.fmu.transfer import (
    DISCARD,
    Transfer,
    failure,
    function_address,
    get,
    scatter,
    table_type,
)

_MOST_STEPS = 1_000_000
_ONE_STEP, _AT_STOP, _AT_ROOT, _TOO_MUCH_WORK, _CALL_FAILED = 2, 1, 2, -1, -8
_REASONS = {
    _TOO_MUCH_WORK: f"it needs more than {_MOST_STEPS:,} steps of the solver in one step",
    -2: "the tolerance is too tight",
    -3: "the solver's error test fails at any step",
    -4: "the solver's iteration does not converge",
    -9: "a derivative, a flow or a load is not finite",
    -10: "a derivative, a flow or a load is not finite",
}
_CALLS = ("SetTime", "SetContinuousStates", "GetDerivatives", "GetEventIndicators", "CompletedIntegratorStep")
_SET_TIME, _SET_STATES, _DERIVATIVES, _INDICATORS, _COMPLETED = range(len(_CALLS))
_TABLE = table_type(
    "functions component states indicators sums water ports loads keep completes answers status culprit "
    "cvode set_stop data_of memory vector reached",
    "step",
)


class Solver:
    """``values`` holds the FMU's states, then the means of ``loads`` since they were last cleared."""

    def __init__(
        self, instance: Instance, water: Transfer, widths: list[int], step: float, longest: float, tolerance: float
    ) -> None:
        """``water`` reads the water outputs, which have these ``widths``."""
        fmu, described, is_fmi2 = instance.fmu, instance.model.description, instance.version == 2
        self.fmu, self.version, self.water, self.tolerance = fmu, instance.version, water, tolerance
        self.states = described.numberOfContinuousStates if is_fmi2 else fmu.getNumberOfContinuousStates()
        self.indicators = described.numberOfEventIndicators if is_fmi2 else fmu.getNumberOfEventIndicators()
        self._names = [name if is_fmi2 else name.replace("GetDer", "GetContinuousStateDer") for name in _CALLS]
        self._functions = np.array([instance.function(name) for name in self._names], np.int64)
        self._loads, self._answers, self._reached = np.zeros(sum(widths)), np.zeros(8, np.uint8), np.zeros(1)
        self._ports = address(self._loads) + 8 * np.cumsum([0, *widths], dtype=np.int64)
        self._table = np.zeros(1, _TABLE)
        self._create(max(self.states + len(self._loads), 1), longest)
        self.means = self.values[self.states : self.states + len(self._loads)]
        fields = {
            "functions": address(self._functions),
            "component": int(fmu.component),
            "states": self.states,
            "indicators": self.indicators,
            "sums": len(self._loads),
            "water": water.address,
            "ports": address(self._ports),
            "loads": address(self._loads),
            "keep": not instance.gives_states,
            "completes": instance.abilities.needsCompletedIntegratorStep,
            "answers": address(self._answers),
            "cvode": function_address(sundials_cvode, "CVode"),
            "set_stop": function_address(sundials_cvode, "CVodeSetStopTime"),
            "data_of": function_address(sundials_nvecserial, "N_VGetArrayPointer_Serial"),
            "memory": self._memory,
            "vector": ctypes.cast(self._vector, ctypes.c_void_p).value,
            "reached": address(self._reached),
            "step": step,
        }
        for name, value in fields.items():
            self._table[name] = value
        self._address = address(self._table)

    def reset(self, time: float) -> None:
        """Start afresh from the FMU's states."""
        self._scales[:] = 1.0
        if self.states:
            self.fmu.getContinuousStates(self._data, self.states)
            self.fmu.getNominalsOfContinuousStates(self._scale_data, self.states)
        if len(self._loads):
            self.water.read()
            scatter(self.water.address, address(self._ports), 0)
            self._scales[self.states :] = np.fmax(np.abs(self._loads), 1.0)
        self._scales[:] = self.tolerance * np.where(np.abs(self._scales) > 0, np.abs(self._scales), 1.0)
        sundials.CVodeReInit(self._memory, time, self._vector)
        sundials.CVodeSVtolerances(self._memory, self.tolerance, self._scale_vector)

    def put_states(self, time: float, states: Array) -> None:
        self.values[: self.states] = states
        self.fmu.setTime(time)
        if self.states:
            self.fmu.setContinuousStates(self._data, self.states)

    def integrate(self, target: float) -> tuple[float, bool, bool]:
        """Go no further than ``target``. Gives the time reached, whether an event is due, and a request to stop."""
        flag = _integrate(self._address, target)
        if flag < 0:
            self.water.check("Get")
            if status := int(self._table["status"][0]):
                name = self._names[self._table["culprit"][0]]
                raise FMICallException(function=f"fmi{self.version}{name}", status=status)
            reason = _REASONS.get(flag, f"CVODE gave the code {flag}")
            raise RunError(f"the FMU cannot be integrated past its time {self._reached[0]:g}: {reason}")
        return float(self._reached[0]), flag == _AT_ROOT or bool(self._answers[0]), bool(self._answers[4])

    def _create(self, size: int, longest: float) -> None:
        context = sundials.SUNContext()
        sundials.SUNContext_Create(sundials.SUN_COMM_NULL, ctypes.byref(context))
        sundials_core.SUNContext_ClearErrHandlers(context)
        self._vector, self._scale_vector = (sundials.N_VNew_Serial(size, context) for _ in range(2))
        self._data, self._scale_data = sundials.NV_DATA_S(self._vector), sundials.NV_DATA_S(self._scale_vector)
        self.values, self._scales = (np.ctypeslib.as_array(data, (size,)) for data in (self._data, self._scale_data))
        self.values[:] = 0.0
        self._memory = memory = sundials.CVodeCreate(sundials.CV_BDF, context)
        weakref.finalize(self, sundials.CVodeFree, ctypes.byref(ctypes.c_void_p(memory)))
        matrix = sundials.SUNDenseMatrix(size, size, context)
        statuses = (
            sundials.CVodeInit(memory, sundials.CVRhsFn(c_function(_rates).address), 0.0, self._vector),
            sundials.CVodeRootInit(memory, self.indicators, sundials.CVRootFn(c_function(_crossings).address)),
            sundials_cvode.CVodeSetUserData(ctypes.c_void_p(memory), ctypes.c_void_p(address(self._table))),
            sundials.CVodeSetLinearSolver(memory, sundials.SUNLinSol_Dense(self._vector, matrix, context), matrix),
            sundials.CVodeSetMaxStep(memory, longest),
            sundials.CVodeSetNoInactiveRootWarn(memory),
        )
        if any(statuses):
            raise RunError(f"CVODE cannot be set up for {size:,} states")


@foreign
def _checked(own: Any, which: int, result: int) -> int:
    status = failure(result)
    if status:
        own.status, own.culprit = status, which
    return status


@foreign
def _function(own: Any, which: int) -> int:
    return int(carray(pointer(own.functions), _COMPLETED + 1, np.int64)[which])


@foreign
def _move(own: Any, time: float, vector: int) -> int:
    """Give the FMU a time and its states."""
    status = _checked(own, _SET_TIME, call(_function(own, _SET_TIME), (own.component, time)))
    if own.states and not status:
        states = call(own.data_of, (vector,))
        status = _checked(own, _SET_STATES, call(_function(own, _SET_STATES), (own.component, states, own.states)))
    return status


def _rates(time: float, vector: int, rates: int, table: int) -> int:
    own = carray(pointer(table), 1, _TABLE)[0]
    data = call(own.data_of, (rates,))
    result = carray(pointer(data), max(own.states + own.sums, 1), np.float64)
    result[0] = 0.0  # CVODE needs a state, even if the FMU has none.
    status = _move(own, time, vector)
    if own.states and not status:
        status = _checked(own, _DERIVATIVES, call(_function(own, _DERIVATIVES), (own.component, data, own.states)))
    if own.sums and not status:
        status = get(own.water)
        scatter(own.water, own.ports, 0)
        loads = carray(pointer(own.loads), own.sums, np.float64)
        for index in range(own.sums):
            result[own.states + index] = loads[index] / own.step
    for rate in result:
        if not status and not np.isfinite(rate):
            status = DISCARD
    return 0 if not status else 1 if status == DISCARD else -1  # 1 asks for a shorter step.


def _crossings(time: float, vector: int, values: int, table: int) -> int:
    own = carray(pointer(table), 1, _TABLE)[0]
    if _move(own, time, vector):
        return -1
    return -_checked(own, _INDICATORS, call(_function(own, _INDICATORS), (own.component, values, own.indicators)))


@foreign
def _integrate(table: int, target: float) -> int:
    """The FMU is told of every step of the solver: that is when it stores the past for its delays."""
    own = carray(pointer(table), 1, _TABLE)[0]
    reached, answers = carray(pointer(own.reached), 1, np.float64), carray(pointer(own.answers), 8, np.uint8)
    call(own.set_stop, (own.memory, target))
    for _ in range(_MOST_STEPS):
        answers[0] = answers[4] = own.status = 0
        flag = np.int64(np.int32(call(own.cvode, (own.memory, target, own.vector, own.reached, np.int64(_ONE_STEP)))))
        if flag < 0:
            return int(flag)
        if _move(own, reached[0], own.vector):
            return _CALL_FAILED
        if own.completes:
            arguments = (own.component, own.keep, own.answers, own.answers + 4)
            if _checked(own, _COMPLETED, call(_function(own, _COMPLETED), arguments)):
                return _CALL_FAILED
        if flag in (_AT_STOP, _AT_ROOT) or answers[0] or answers[4]:
            return int(flag)
    return _TOO_MUCH_WORK
