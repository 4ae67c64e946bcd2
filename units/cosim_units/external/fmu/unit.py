"""The unit ``fmu``."""

import functools
import hashlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cosim import (
    SECOND,
    Array,
    CannotSaveState,
    Description,
    InputError,
    Output,
    Plot,
    Port,
    Problem,
    Rows,
    State,
    Unit,
)
from cosim.clock import format_duration, parse_duration
from cosim.quantities import conversion
from cosim_units.external.fmu.model import read_model
from cosim_units.external.fmu.parameters import FmuParameters
from cosim_units.external.fmu.transfer import Transfer
from cosim_units.external.fmu.wiring import Wiring, from_variables, to_variables

if TYPE_CHECKING:
    from cosim_units.external.fmu.cosimulation import CoSimulation
    from cosim_units.external.fmu.exchange import ModelExchange
    from cosim_units.external.fmu.instance import Instance

_MOST_PLOTS = 6


class Fmu(Unit):
    """A Functional Mock-up Unit of FMI 2 or 3, for Co-Simulation or Model Exchange, in a process of its own.

    Its inputs, tunable parameters and outputs are ports under their own names, and a link can read any other numeric
    variable. Inputs are held over a step. Start values pass along the links while the FMU initializes. Model Exchange
    is integrated by CVODE. An FMU is native code that runs with your rights.
    """

    parameters: FmuParameters
    runs_code = True
    instance: "Instance | None" = None

    @functools.cached_property
    def wiring(self) -> Wiring:
        return Wiring(read_model(self.parameters.file, self.parameters.inside), self.parameters)

    @property
    def interface(self) -> str:
        offered = list(self.wiring.model.interfaces)
        if (chosen := self.parameters.interface or offered[0]) not in offered:
            raise InputError(f"the FMU offers only {offered[0]}", "Remove this key.", place="interface")
        return chosen

    @functools.cached_property
    def tick(self) -> float:
        """Nanoseconds in the model's unit of time."""
        try:
            return conversion(self.parameters.time_unit or self.wiring.model.time_unit, "s")[0] * SECOND
        except InputError as error:
            raise InputError(error.problems[0].cause, "Use s, min, h or d.", place="time_unit") from None

    def describe(self) -> Description:
        wiring, model = self.wiring, self.wiring.model
        shown = [name for name, port in wiring.outputs.items() if not port.shape or port.components][:_MOST_PLOTS]
        tool = model.description.generationTool or "an unnamed tool"
        return Description(
            inputs=wiring.inputs,
            outputs=wiring.outputs,
            step=parse_duration(model.hints["step"]) if "step" in model.hints else None,
            plots=tuple(
                Plot("Flows", (f"{name}.flow",), rank=20) if name in wiring.water else Plot(name, (name,))
                for name in shown
            ),
            facts={"FMU": f"{model.description.modelName}: FMI {model.version} {self.interface}, from {tool}"},
            settles=True,
            isolated=True,
            # CVODE's history is not part of the state, so a resumed run agrees only within the tolerance.
            repeatable=self.interface == "co-simulation",
        )

    def accept_output(self, name: str, target: Port) -> Output | None:
        variable = self.wiring.model.variables.get(name)
        readable = variable is not None and variable.is_number and name not in self.wiring.inputs
        return self.wiring.output(variable) if variable and readable else None

    def check(self) -> Iterator[Problem]:
        abilities = self.wiring.model.interfaces[self.interface]
        self.wiring.model.check_platform(abilities)
        step, own = self.context.step, self.wiring.model.hints.get("step")
        if own is not None and step % parse_duration(own):
            yield Problem("step", f"the FMU takes steps of {own}", "Use a whole multiple of that.")
        if (last := self.wiring.model.hints.get("duration")) and self.context.until > parse_duration(last):
            yield Problem("file", f"the FMU ends at {last}, before the run does", "Export it with a longer --duration.")
        internal = float(getattr(abilities, "fixedInternalStepSize", None) or 0) * self.tick
        if internal and not math.isclose(step / internal, round(step / internal), rel_tol=1e-6):
            self.context.warn(f"its step is no multiple of the FMU's own, {format_duration(round(internal))}")
        for port, taps in self.wiring.water.items():
            for tap in taps:
                if tap.column == 0 and self.wiring.unit(tap.variable) is None:
                    self.context.warn(f"'{tap.variable.name}', the flow of '{port}', has no unit and is taken as m3/d")

    def initialize(self) -> None:
        from cosim_units.external.fmu.instance import Instance

        wiring, model, given = self.wiring, self.wiring.model, self.parameters
        # Parameters and matrices that nothing feeds keep the values that they start with.
        fed = self.context.linked | wiring.water.keys()
        fed |= {name for name, port in wiring.inputs.items() if len(port.shape) < 2} & {
            name for name, variable in model.variables.items() if variable.causality == "input"
        }
        self.entering = {name: wiring.taps(name) for name in self.context.inputs if name in fed}
        self.leaving = {name: wiring.taps(name) for name in self.context.outputs}
        self.instance = instance = Instance(model, self.interface, self.context.warn)
        instance.load(given.file, given.inside)
        self.setter, self.getter = (
            Transfer(instance.fmu, model.version, [(tap.variable, tap.size) for taps in ports.values() for tap in taps])
            for ports in (self.entering, self.leaving)
        )
        with instance.explaining():
            values = {model.variables[name]: value for name, value in wiring.values.items()}
            instance.begin(values, given.start_time, given.tolerance)
        self.stepper = self._stepper(instance)
        self.initializing, self.stopped, self.age = True, False, 0
        self.last_set, self.last_read = np.full(self.setter.width, np.nan), np.zeros(self.getter.width)

    def settle(self, inputs: Rows, final: bool) -> None:
        assert self.instance is not None
        if self.initializing:
            with self.instance.explaining():
                self.last_set = self._gather(inputs, 1)[0]
                self.setter.write(self.last_set)
                if final:
                    self._end_initialization()

    def start_values(self) -> dict[str, Array]:
        assert self.instance is not None
        if self.initializing or self.age == 0:
            with self.instance.explaining():
                self.getter.read(self.last_read)
        rows = {name: np.empty((1, *port.shape)) for name, port in self.context.outputs.items()}
        # Before its inputs have come, an FMU may well compute 0 / 0.
        values = np.nan_to_num(self.last_read, posinf=0.0, neginf=0.0) if self.initializing else self.last_read
        self._scatter(values[np.newaxis], rows)
        return {name: row[0] for name, row in rows.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        assert self.instance is not None
        if self.initializing:
            self.settle({name: rows[:1] for name, rows in inputs.items()}, final=True)
        given, results, done = self._gather(inputs, n), np.empty((n, self.getter.width)), 0
        changes = (given != np.vstack((self.last_set, given[:-1]))).any(axis=1).tolist()
        step, tick, origin, age = self.context.step, self.tick, self.parameters.start_time, self.age
        advance, read = self.stepper.advance, self.getter.read
        try:
            with self.instance.explaining():
                while done < n and not self.stopped:
                    start, age = origin + age / tick, age + step
                    stop = advance(start, origin + age / tick, given[done] if changes[done] else None)
                    read(results[done])
                    if stop is not None:
                        self._stop(time + done * step + min(max(round((stop - start) * tick), 0), step))
                    done += 1
        finally:  # After a failure, the rows that are filled tell the master when it happened.
            self._scatter(results[:done], {name: rows[:done] for name, rows in outputs.items()})
        self.age, self.last_set, self.last_read = age, given[-1], results[done - 1] if done else self.last_read
        if done < n:
            self._scatter(np.tile(self.last_read, (n - done, 1)), {name: rows[done:] for name, rows in outputs.items()})

    def get_state(self) -> State:
        assert self.instance is not None
        if not (self.instance.abilities.canGetAndSetFMUstate and self.instance.abilities.canSerializeFMUstate):
            raise CannotSaveState("the FMU does not offer that")
        if self.initializing:
            return {}
        with self.instance.explaining():
            state = {"fmu": self.instance.save(), "stepper": self.stepper.memory(), "read": self.last_read.copy()}
        return state | {
            "binary": self._fingerprint,
            "age": self.age,
            "stopped": self.stopped,
            "set": self.last_set.copy(),
        }

    def set_state(self, state: State) -> None:
        assert self.instance is not None
        if not state:
            return
        if state.get("binary") != self._fingerprint:
            raise ValueError("the state was saved by another FMU, or another build of it")
        with self.instance.explaining():
            if self.initializing:
                self._end_initialization()
            self.instance.restore(state["fmu"])
            self.age, self.stopped = state["age"], state["stopped"]
            self.stepper.restart(self.parameters.start_time + self.age / self.tick, state["stepper"])
            if state["read"].shape == self.last_read.shape and state["set"].shape == self.last_set.shape:
                self.last_read, self.last_set = state["read"].copy(), state["set"].copy()
            else:  # Another scenario, with other links.
                self.getter.read(self.last_read)

    def terminate(self) -> None:
        if self.instance is not None:
            self.instance.close()

    @functools.cached_property
    def _fingerprint(self) -> str:
        with self.parameters.file.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() + (self.parameters.inside or "") + self.interface

    def _stepper(self, instance: "Instance") -> "CoSimulation | ModelExchange":
        step = self.context.step / self.tick
        if self.interface == "co-simulation":
            from cosim_units.external.fmu.cosimulation import CoSimulation

            return CoSimulation(instance, self.setter, step)
        from cosim_units.external.fmu.exchange import ModelExchange

        suggested = getattr(instance.model.description.defaultExperiment, "tolerance", None)
        return ModelExchange(instance, self.setter, step, self.parameters.tolerance or float(suggested or 1e-6))

    def _end_initialization(self) -> None:
        assert self.instance is not None
        self.instance.end_initialization()
        self.initializing = False
        if self.stepper.begin(self.parameters.start_time) is not None:
            self._stop(0)
        self.getter.read(self.last_read)

    def _stop(self, time: int) -> None:
        self.stopped = True
        self.context.request_stop("the FMU asked to stop", time)

    def _gather(self, inputs: Rows, n: int) -> Array:
        columns = [column for name, taps in self.entering.items() for column in to_variables(taps, inputs[name])]
        return self.setter.prepare(np.hstack(columns)) if columns else np.empty((n, 0))

    def _scatter(self, values: Array, outputs: Rows) -> None:
        first = 0
        for name, taps in self.leaving.items() if len(values) else ():
            last = first + sum(tap.size for tap in taps)
            from_variables(taps, values[:, first:last], outputs[name], is_water=name in self.wiring.water)
            first = last
