"""A loaded FMU: the calls that are the same for every interface, and the one place that explains a failed call."""

import contextlib
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fmpy import instantiate_fmu
from fmpy.fmi1 import FMICallException

from cosim import InputError, RunError
from cosim_units.external.fmu.archive import opened
from cosim_units.external.fmu.model import Model, Variable
from cosim_units.external.fmu.transfer import DISCARD, WARNING, Transfer

_STATUSES = {DISCARD: "Discard", 3: "Error", 4: "Fatal", 5: "Pending (asynchronous steps are not supported)"}
_MOST_WARNINGS = 10


class Instance:
    """An FMU whose binary is loaded and instantiated."""

    def __init__(self, model: Model, interface: str, warn: Callable[[str], None]) -> None:
        self.model, self.version, self._interface, self._warn = model, model.version, interface, warn
        self.abilities = model.interfaces[interface]
        self.fmu: Any = None
        self._folder = tempfile.TemporaryDirectory(prefix="cosim-fmu-", ignore_cleanup_errors=True)
        self._log: deque[str] = deque(maxlen=5)
        self._warnings: set[str] = set()
        self._initialized = self._failed = False

    def load(self, file: Path, inside: str | None) -> None:
        with opened(file, inside) as archive:
            archive.extractall(self._folder.name)
        kind = "CoSimulation" if self._interface == "co-simulation" else "ModelExchange"
        early = bool(getattr(self.abilities, "canHandleVariableCommunicationStepSize", False))
        working_folder = Path.cwd()
        try:
            self.fmu = instantiate_fmu(
                self._folder.name, self.model.description, kind, logger=self._on_log, early_return_allowed=early
            )
        except Exception as error:  # FMPy raises a plain Exception.
            mend = "Install the libraries or the licence that it needs, or export it again."
            raise InputError(f"the FMU cannot be loaded: {error}{self._said()}", mend, place="file") from error
        finally:
            os.chdir(working_folder)

    def begin(self, values: Mapping[Variable, Any], time: float, tolerance: float | None) -> None:
        """Set parameters and start values, and enter initialization."""
        if sizes := {one: value for one, value in values.items() if one.causality == "structuralParameter"}:
            self.fmu.enterConfigurationMode()
            self._set(sizes)
            self.fmu.exitConfigurationMode()
        self._set({one: value for one, value in values.items() if one not in sizes})
        if self.version == 2:
            self.fmu.setupExperiment(tolerance=tolerance, startTime=time)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(tolerance=tolerance, startTime=time)

    def end_initialization(self) -> None:
        self.fmu.exitInitializationMode()
        self._initialized = True

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Any]:
        """The FMU's state in memory, for ``setFMUState``."""
        state = self.fmu.getFMUState()
        yield state
        self.fmu.freeFMUState(state)

    def save(self) -> bytes:
        with self.snapshot() as state:
            return bytes(self.fmu.serializeFMUState(state))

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
            status = _STATUSES.get(error.status, error.status)
            raise RunError(f"the FMU answered {error.function} with {status}{self._said()}") from error

    def close(self) -> None:
        """The binary stays loaded: unloading crashes some FMUs, and this process serves no other unit."""
        try:
            if self.fmu is not None and not self._failed:
                with self.explaining():
                    if self._initialized:
                        self.fmu.terminate()
                    getattr(self.fmu, f"fmi{self.version}FreeInstance")(self.fmu.component)
        finally:
            self.fmu = None
            self._folder.cleanup()

    def _set(self, values: Mapping[Variable, Any]) -> None:
        for variable, value in values.items():
            if isinstance(value, str):
                self.fmu.setString([variable.reference], [value])
            else:
                Transfer(self.fmu, self.version, [(variable, len(value))]).write(value)

    def _on_log(self, *arguments: Any) -> None:
        status, _, message = arguments[-3:]
        text = " ".join((message or b"").decode(errors="replace").split())[:500]
        self._log.append(text)
        if status == WARNING and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(text)
            self._warn(f"the FMU says: {text}")

    def _said(self) -> str:
        return f". It said: {' | '.join(self._log)}" if self._log else ""
