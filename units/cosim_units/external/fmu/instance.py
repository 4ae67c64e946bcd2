"""A loaded FMU: the calls that are the same for every interface, and the one place that explains a failed call."""

import contextlib
import ctypes
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from cosim import CannotSaveState, InputError, RunError
from cosim_units.external.fmu.archive import unpack
from cosim_units.external.fmu.messages import Console, Messages
from cosim_units.external.fmu.model import Model, Variable
from cosim_units.external.fmu.transfer import DISCARD, ERROR, Transfer, function_address

_STATUSES = {DISCARD: "Discard", ERROR: "Error", 4: "Fatal", 5: "Pending (asynchronous steps are not supported)"}
_TROUBLE = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
"""The standard's log categories for what should never go unheard."""
_CLASSES = {
    (2, "co-simulation"): fmi2.FMU2Slave,
    (2, "model-exchange"): fmi2.FMU2Model,
    (3, "co-simulation"): fmi3.FMU3Slave,
    (3, "model-exchange"): fmi3.FMU3Model,
}


class Instance:
    """An FMU whose binary is loaded and instantiated. Each has a copy of its own, so that none shares globals."""

    def __init__(self, model: Model, interface: str, messages: Messages) -> None:
        self.model, self.version, self.interface, self.messages = model, model.version, interface, messages
        self.abilities = model.interfaces[interface]
        self.gives_states = bool(self.abilities.canGetAndSetFMUstate)
        self.fmu: Any = None
        self._folder = tempfile.TemporaryDirectory(prefix="cosim-fmu-", ignore_cleanup_errors=True)
        self._initialized = self._failed = False

    def load(self, file: Path, inside: str | None, name: str) -> None:
        folder, working_folder = Path(self._folder.name, "fmu"), Path.cwd()
        unpack(file, inside, folder)
        if self.model.from_openmodelica:
            self.messages.console = Console.open()
        try:
            self.fmu = _CLASSES[self.version, self.interface](
                guid=self.model.description.guid,
                modelIdentifier=self.abilities.modelIdentifier,
                unzipDirectory=str(folder),
                instanceName=name,
            )
            self._instantiate()
        except Exception as error:  # FMPy raises a plain Exception.
            self._failed, mend = True, "Install the libraries or the licence that it needs, or export it again."
            cause = f"the FMU cannot be loaded: {error}{self.messages.explanation()}"
            raise InputError(cause, mend, place="file") from error
        finally:
            os.chdir(working_folder)

    def function(self, name: str) -> int:
        """The address of one of its functions, named without fmi2 or fmi3."""
        return function_address(self.fmu.dll, f"fmi{self.version}{name}")

    def begin(self, values: Mapping[Variable, Any], start: float, stop: float | None, tolerance: float | None) -> None:
        """Set parameters and start values, and enter initialization."""
        if sizes := {one: value for one, value in values.items() if one.causality == "structuralParameter"}:
            self.fmu.enterConfigurationMode()
            self._set(sizes)
            self.fmu.exitConfigurationMode()
        inputs = {one: value for one, value in values.items() if one.causality == "input"}
        self._set({one: value for one, value in values.items() if one not in sizes and one not in inputs})
        if self.version == 2:
            self.fmu.setupExperiment(tolerance=tolerance, startTime=start, stopTime=stop)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(tolerance=tolerance, startTime=start, stopTime=stop)
        self._set(inputs)

    def end_initialization(self) -> None:
        self.fmu.exitInitializationMode()
        self._initialized = True

    def snapshot(self) -> Any:
        """The FMU's state in memory, for ``setFMUState`` and ``freeFMUState``."""
        with self._saving():
            return self.fmu.getFMUState()

    def save(self) -> bytes:
        state = self.snapshot()
        with self._saving():
            data = bytes(self.fmu.serializeFMUState(state))
            self.fmu.freeFMUState(state)
        return data

    def restore(self, data: bytes) -> None:
        state = self.fmu.deserializeFMUState(data)
        self.fmu.setFMUState(state)
        self.fmu.freeFMUState(state)

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """The reason for a failed call is only in the FMU's log."""
        try:
            yield
        except FMICallException as error:
            self._failed = True
            raise RunError(self._explained(error)) from error

    def close(self) -> None:
        """The binary stays loaded, since unloading crashes some FMUs."""
        try:
            if self.fmu is not None and not self._failed:
                with self.explaining():
                    if self._initialized:
                        self.fmu.terminate()
                    getattr(self.fmu, f"fmi{self.version}FreeInstance")(self.fmu.component)
        finally:
            self.fmu = None
            if self.messages.console is not None:
                self.messages.console.close()
                self.messages.console = None
            self._folder.cleanup()

    def _instantiate(self) -> None:
        logs, hear = self.messages.logs, self.messages.hear
        if self.version == 2:
            self.fmu.instantiate(callbacks=self._callbacks(), loggingOn=logs)
        elif self.interface == "co-simulation":
            early = bool(self.abilities.canHandleVariableCommunicationStepSize)
            self.fmu.instantiate(loggingOn=logs, logMessage=hear, earlyReturnAllowed=early)
        else:
            self.fmu.instantiate(loggingOn=logs, logMessage=hear)
        known = [one.name for one in self.model.description.logCategories if one.name in _TROUBLE]
        if known and not logs:
            with contextlib.suppress(FMICallException):
                self.fmu.setDebugLogging(True, known)

    def _callbacks(self) -> Any:
        callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(self.messages.hear)
        callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
        callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
        self._logger = callbacks.logger
        # FMPy's library formats the arguments of a message. It holds one logger, so each instance loads a copy.
        library = Path(fmpy.__file__).parent / "logging" / fmpy.platform / f"logging{fmpy.sharedLibraryExtension}"
        with contextlib.suppress(OSError):
            ctypes.CDLL(str(shutil.copy(library, self._folder.name))).addLoggerProxy(ctypes.byref(callbacks))
        return callbacks

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        """Some FMUs claim saved states and cannot give them. The run can go on without."""
        try:
            yield
        except FMICallException as error:
            if error.status > ERROR:
                raise
            self.gives_states = False
            raise CannotSaveState(self._explained(error)) from error

    def _explained(self, error: Any) -> str:
        status = _STATUSES.get(error.status, error.status)
        return f"the FMU answered {error.function} with {status}{self.messages.explanation()}"

    def _set(self, values: Mapping[Variable, Any]) -> None:
        for variable, value in values.items():
            if isinstance(value, str):
                self.fmu.setString([variable.reference], [value])
            else:
                Transfer.of(self.fmu, self.version, {variable: len(value)}).write(value)
