"""The inside of an exported FMU. PythonFMU's binary calls a small script, which hands everything to this."""

import base64
import contextlib
import functools
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cosim import SECOND, Array, InputError, Port, RunError, Water
from cosim.clock import format_duration
from cosim_master.plan.registry import describe_error
from cosim_master.plan.signals import elements
from cosim_master.transport.files import with_paths
from cosim_studies.export.fmu.manifest import (
    FILES,
    FORMAT,
    MANIFEST,
    PLACE,
    Manifest,
    from_scalars,
    to_scalars,
    variable_names,
)
from cosim_studies.export.fmu.subjects import OneUnit, WholeScenario

PARAMETER = "parameters."


@contextlib.contextmanager
def _telling() -> Iterator[None]:
    """PythonFMU turns an exception into the status Fatal, and its text reaches no log."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, InputError | RunError) else describe_error(error)
        print(f"An FMU from uws-cosim failed: {cause}", file=sys.stderr, flush=True)
        raise


class Exported:
    """The subject starts when it is first needed, and again if a parameter changes before the first step."""

    @_telling()
    def __init__(self, slave: Any, version: int, *, describing: bool) -> None:
        self.resources, self.version, self.describing = Path(slave.resources), version, describing
        self.manifest = manifest = msgspec.msgpack.decode((self.resources / MANIFEST).read_bytes(), type=Manifest)
        if manifest.format > FORMAT:
            raise RunError("this FMU was exported by a later version of uws-cosim: upgrade it")
        self.subject: OneUnit | WholeScenario | None = None
        self.time = 0
        self.parameters = {name: value for name, (value, _, _) in manifest.parameters.items()}
        self.inputs = {name: _start(port, port.default) for name, port in manifest.inputs.items()}
        self.outputs = {name: _start(port, port.start) for name, port in manifest.outputs.items()}
        slave.description = manifest.description or None
        self._register(slave)

    @_telling()
    def do_step(self, seconds: float) -> bool:
        manifest = self.manifest
        n = round(seconds * SECOND / manifest.step)
        if n < 1 or abs(n * manifest.step - seconds * SECOND) > 1e-6 * manifest.step:
            raise RunError(f"a step of {seconds:g} s is no whole multiple of {format_duration(manifest.step)}")
        if self.time + n * manifest.step > manifest.duration:
            raise RunError(f"this FMU ends at {format_duration(manifest.duration)}: export it with a longer --duration")
        for name, rows in self._running().advance(self.time, n, self._input_rows()).items():
            if (port := manifest.outputs.get(name)) is not None:
                is_mean = port.timing == "during" and not port.discrete
                self.outputs[name] = to_scalars(port, rows.mean(axis=0) if is_mean and n > 1 else rows[-1])
        self.time += n * manifest.step
        return True

    def get_state(self) -> dict[str, Any]:
        """PythonFMU stores this as JSON."""
        state: dict[str, Any] = {"time": self.time, "parameters": dict(self.parameters)}
        state |= {
            key: {name: row.tolist() for name, row in getattr(self, key).items()} for key in ("inputs", "outputs")
        }
        if self.time and isinstance(self.subject, OneUnit):
            state["unit"] = base64.b64encode(self.subject.get_state()).decode()
        return state

    @_telling()
    def set_state(self, state: dict[str, Any]) -> None:
        if "unit" not in state or state["parameters"] != self.parameters:
            self.close()
        self.time, self.parameters = state["time"], dict(state["parameters"])
        self.inputs = {name: np.array(row) for name, row in state["inputs"].items()}
        if "unit" in state and isinstance(subject := self._running(), OneUnit):
            subject.set_state(base64.b64decode(state["unit"]))
        self.outputs = {name: np.array(row) for name, row in state["outputs"].items()}

    def close(self) -> None:
        subject, self.subject = self.subject, None
        if subject is not None:
            subject.close()

    def _running(self) -> OneUnit | WholeScenario:
        if self.subject is None:
            manifest = self.manifest
            if (unit := manifest.unit) is not None:
                parameters = with_paths(unit.parameters, self._found) | self.parameters
                unit = msgspec.structs.replace(unit, type=self._found(unit.type), parameters=parameters)
                self.subject = OneUnit(unit, self._input_rows())
            else:
                scenario = with_paths(manifest.scenario, self._found)
                self.subject = WholeScenario(scenario, manifest, format_duration(manifest.step))
            self.outputs = {
                name: to_scalars(port, self.subject.present[name]) for name, port in manifest.outputs.items()
            }
        return self.subject

    def _found(self, text: str) -> str:
        return f"{self.resources / FILES}/{text.removeprefix(PLACE)}" if text.startswith(PLACE) else text

    def _input_rows(self) -> dict[str, Array]:
        return {name: from_scalars(port, self.inputs[name]) for name, port in self.manifest.inputs.items()}

    def _get(self, causality: str, name: str, index: int) -> float:
        if causality == "parameter":
            return self.parameters[name]
        if causality == "output" and self.time == 0 and not self.describing:
            with _telling():
                self._running()
        return float((self.inputs if causality == "input" else self.outputs)[name][index])

    @_telling()
    def _set(self, causality: str, name: str, index: int, value: float) -> None:
        if causality == "input":
            self.inputs[name][index] = value
        elif self.parameters[name] != value:
            if self.time:
                raise RunError(f"{PARAMETER}{name} cannot change after the first step")
            self.parameters[name] = value
            self.close()

    def _register(self, slave: Any) -> None:
        library = importlib.import_module("pythonfmu" if self.version == 2 else "pythonfmu3")
        causalities, variabilities = (
            getattr(library, f"Fmi{self.version}{kind}") for kind in ("Causality", "Variability")
        )
        real = library.Real if self.version == 2 else library.Float64

        def add(variable: str, causality: str, variability: str, name: str, index: int, doc: str) -> None:
            made = real(
                variable,
                causality=causalities[causality],
                variability=variabilities[variability],
                description=doc or None,
                getter=functools.partial(self._get, causality, name, index),
                setter=None if causality == "output" else functools.partial(self._set, causality, name, index),
            )
            slave.register_variable(made, nested=False)

        if self.version == 3:
            clock = real("time", causality=causalities.independent, getter=lambda: self.time / SECOND)
            slave.register_variable(clock, nested=False)
        for causality, ports in (("input", self.manifest.inputs), ("output", self.manifest.outputs)):
            for name, port in ports.items():
                for index, variable in enumerate(variable_names(name, port)):
                    add(variable, causality, "continuous", name, index, port.doc)
        for name, (_, _, doc) in self.manifest.parameters.items():
            add(PARAMETER + name, "parameter", "fixed", name, 0, doc)


def _start(port: Port, value: float | tuple[float, ...] | None) -> Array:
    values = np.nan_to_num(np.resize(np.array(value or 0.0, dtype=np.float64), len(elements(port))))
    if port.components is not None:
        values[-1] = Water(0.0).temperature
    return values
