"""The model behind an exported FMU: its variables, its start, and its steps. Times are seconds, as FMI has them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cosim import SECOND, Array, InputError, RunError
from cosim.clock import LONGEST, format_duration
from cosim_master.transport.files import with_paths
from cosim_studies.export.fmu.manifest import (
    FILES,
    FORMAT,
    MANIFEST,
    PLACE,
    Manifest,
    Scalar,
    from_scalars,
    scalars,
    start_scalars,
    to_scalars,
    token,
)
from cosim_studies.export.fmu.stepping import Stepping
from cosim_studies.export.fmu.subjects import OneUnit, Tell, WholeScenario


class ExportedModel:
    """The subject starts when it is first needed, and again if what it started from changes during initialization."""

    def __init__(self, resources: Path, warn: Tell) -> None:
        encoded = (resources / MANIFEST).read_bytes()
        self.resources, self.warn, self.token = resources, warn, token(encoded)
        self.manifest = manifest = msgspec.msgpack.decode(encoded, type=Manifest)
        if manifest.format > FORMAT:
            raise RunError("this FMU was exported by a later version of uws-cosim: upgrade it")
        self.variables = scalars(manifest)
        self.parameters = {name: value for name, (value, _, _) in manifest.parameters.items()}
        self.inputs = {name: start_scalars(port, port.default) for name, port in manifest.inputs.items()}
        self.outputs = {name: start_scalars(port, port.start) for name, port in manifest.outputs.items()}
        self.start = self.time = 0
        self.stop = self.end = manifest.duration
        """Where the host means to stop, and how far the subject can go."""
        self.initializing = True
        self._stepping: Stepping | None = None

    def set_up(self, start: float, stop: float) -> None:
        if not 0 <= start * SECOND < LONGEST / 2:
            raise RunError(f"the start time {start:g} s is out of range: time counts from the scenario's start")
        self.close()
        self.start = self.time = round(start * SECOND)
        self.stop = round(stop * SECOND) if start < stop < LONGEST / 2 / SECOND else self.start + self.manifest.duration

    def get(self, variable: Scalar) -> float:
        if variable.causality == "parameter":
            return self.parameters[variable.owner]
        if variable.causality == "output" and self.initializing:
            self._running()
        return float((self.inputs if variable.causality == "input" else self.outputs)[variable.owner][variable.element])

    def set(self, variable: Scalar, value: float) -> None:
        if variable.causality == "output":
            raise RunError(f"{variable.name} is an output, and cannot be set")
        if value == self.get(variable):
            return
        if variable.causality == "input":
            if not math.isfinite(value) and not self.manifest.inputs[variable.owner].may_be_missing:
                raise RunError(f"the input {variable.name} was set to {value}")
            self.inputs[variable.owner][variable.element] = value
            if self.initializing and (self.manifest.settles or (self.start and not self.manifest.starts_anywhere)):
                self.close()
        elif self.initializing:
            self.parameters[variable.owner] = value
            self.close()
        else:
            raise RunError(f"{variable.name} cannot change after initialization")

    def begin(self) -> None:
        self._running()
        self.initializing = False

    def step(self, time: float, length: float) -> None:
        self.begin()
        stepping = self._running()
        if not (
            0 <= length * SECOND < LONGEST
            and math.isclose(time * SECOND, self.time, rel_tol=1e-9, abs_tol=1e-4 * length * SECOND + 2)
        ):
            raise RunError(f"a step of {length:g} s from {time:.12g} s does not go on from {self.time / SECOND:.12g} s")
        if (end := stepping.snapped(round((time + length) * SECOND))) > self.time:
            self._go_to(stepping, end)

    def get_state(self) -> dict[str, Any]:
        """Plain data for JSON."""
        if not (self.manifest.saves and self.manifest.unit):
            raise RunError("this FMU cannot save its state")
        state: dict[str, Any] = {"time": self.time, "start": self.start, "parameters": dict(self.parameters)}
        state |= {
            key: {name: row.tolist() for name, row in getattr(self, key).items()} for key in ("inputs", "outputs")
        }
        return state if self.initializing else state | self._running().get_state()

    def set_state(self, state: Mapping[str, Any]) -> None:
        if "unit" not in state or state["parameters"] != self.parameters:
            self.close()
        self.start, self.parameters = state.get("start", 0), dict(state["parameters"])
        self.inputs = {name: np.array(row) for name, row in state["inputs"].items()}
        self.initializing = "unit" not in state
        if not self.initializing:
            self._running().set_state(state)
        self.time, self.outputs = state["time"], {name: np.array(row) for name, row in state["outputs"].items()}

    def close(self) -> None:
        stepping, self._stepping = self._stepping, None
        if stepping is not None:
            stepping.subject.close()

    def _running(self) -> Stepping:
        if self._stepping is None:
            manifest = self.manifest
            needed = -(-(self.stop - manifest.duration) // manifest.period) * manifest.period if manifest.period else 0
            try:
                subject = self._subject(max(needed, 0))
            except InputError:
                if needed <= 0:
                    raise
                subject = self._subject(0)  # Its data end too early.
            self._stepping = stepping = Stepping(subject, manifest, self.start if manifest.starts_anywhere else 0)
            self._go_to(stepping, stepping.snapped(self.start))
        return self._stepping

    def _subject(self, longer: int) -> OneUnit | WholeScenario:
        manifest = self.manifest
        self.end = manifest.duration + longer
        if (unit := manifest.unit) is not None:
            parameters = with_paths(unit.parameters, self._found) | self.parameters
            unit = msgspec.structs.replace(unit, type=self._found(unit.type), parameters=parameters)
            return OneUnit(unit, self.end, self._input_rows(), self.warn)
        scenario = with_paths(manifest.scenario, self._found)
        if longer:
            scenario["run"]["duration"] = format_duration(self.end + manifest.period)
        return WholeScenario(scenario, manifest, self._input_rows(), self.warn)

    def _go_to(self, stepping: Stepping, end: int) -> None:
        if end > self.end:
            mend = "Give it a later stop time, or export it with a longer --duration and data that last"
            raise RunError(f"this FMU ends at {format_duration(self.end)}. {mend}")
        stepping.advance(end, self._input_rows())
        self.time = end
        self.outputs = {name: to_scalars(port, stepping.present[name]) for name, port in self.manifest.outputs.items()}

    def _found(self, text: str) -> str:
        return f"{self.resources / FILES}/{text.removeprefix(PLACE)}" if text.startswith(PLACE) else text

    def _input_rows(self) -> dict[str, Array]:
        return {name: from_scalars(port, self.inputs[name]) for name, port in self.manifest.inputs.items()}
