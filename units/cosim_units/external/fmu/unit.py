"""The unit ``fmu``."""

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from cosim import SECOND, Array, Description, Input, InputError, Ledger, Output, Plot, Port, Problem, Rows, State, Unit
from cosim.clock import parse_duration
from cosim.errors import placed_at
from cosim.quantities import conversion
from cosim_units.external.fmu.cautions import coupling_cautions, export_problems, step_cautions, unit_cautions
from cosim_units.external.fmu.model import Model, read_model
from cosim_units.external.fmu.parameters import FmuParameters
from cosim_units.external.fmu.wiring import Wiring

if TYPE_CHECKING:
    from cosim_units.external.fmu.running import RunningFmu

_MOST_PLOTS = 6


class Fmu(Unit):
    """A Functional Mock-up Unit of FMI 2 or 3, for Co-Simulation or Model Exchange, outside the master's process.

    Its inputs, tunable parameters and outputs are ports under their own names, and a link can read any other numeric
    variable. Inputs are held over a step. Start values pass along the links while the FMU initializes. Model Exchange
    is integrated by CVODE. An FMU is native code that runs with your rights.
    """

    parameters: FmuParameters
    runs_code = True
    running: "RunningFmu"

    @functools.cached_property
    def model(self) -> Model:
        return read_model(self.parameters.file, self.parameters.inside)

    @functools.cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.model, self.parameters, self.interface)

    @property
    def interface(self) -> str:
        if (chosen := self.parameters.interface or self.model.default_interface) not in self.model.interfaces:
            raise InputError(
                f"the FMU offers only {self.model.default_interface}", "Remove this key.", place="interface"
            )
        return chosen

    @functools.cached_property
    def tick(self) -> float:
        """Nanoseconds in the model's unit of time."""
        try:
            return conversion(self.parameters.time_unit or self.model.time_unit, "s")[0] * SECOND
        except InputError as error:
            raise InputError(error.problems[0].cause, "Use s, min, h or d.", place="time_unit") from None

    @property
    def origin(self) -> float:
        """The model's own time at the run's start."""
        with placed_at("start_time"):
            return self.parameters.start_time.to(self.parameters.time_unit or self.model.time_unit)

    def describe(self) -> Description:
        wiring, model = self.wiring, self.model
        shown = [name for name, port in wiring.outputs.items() if not port.shape or port.components][:_MOST_PLOTS]
        tool = model.description.generationTool or "an unnamed tool"
        able = model.interfaces[self.interface]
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
            shares_worker=not model.needs_own_process,
            rolls_back=bool(able.canGetAndSetFMUstate),
            cannot_save=""
            if able.canGetAndSetFMUstate and able.canSerializeFMUstate
            else "the FMU does not offer that",
            # CVODE's history is not part of the state, so a resumed run agrees only within the tolerance.
            repeatable=self.interface == "co-simulation",
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        """A fixed parameter can take what another FMU computes as it initializes."""
        variable = self.model.variables.get(name)
        if variable is None or variable.causality != "parameter" or not variable.is_number:
            return None
        if not (isinstance(source, Output) and source.constant):
            cause = f"'{name}' is a fixed parameter, and this source may change"
            raise InputError(cause, "Give it a number in `values`, or export it as a tunable parameter.")
        return self.wiring.input(variable)

    def accept_output(self, name: str, target: Port) -> Output | None:
        variable = self.model.variables.get(name)
        readable = variable is not None and variable.is_number and name not in self.context.inputs
        return self.wiring.output(variable) if variable and readable else None

    def check(self) -> Iterator[Problem]:
        self.model.check_runnable(self.model.interfaces[self.interface])
        yield from export_problems(self.wiring, self.context, round(self.tick * self.origin))
        for text in step_cautions(self.wiring, self.interface, self.context.step, self.tick):
            self.context.warn(text)
        for text in coupling_cautions(self.wiring, self.interface, self.context):
            self.context.warn(text)
        for text in unit_cautions(self.wiring, self.parameters, self.context):
            self.context.warn(text)

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if not self.wiring.water:
            yield "components", "the FMU has no water port"
        for name, options in self.parameters.variables.items():
            enters = name in self.context.inputs or self.model.variables[name].causality == "input"
            for key in ("timing",) if enters else ("measurement", "feedthrough"):
                if getattr(options, key) not in (None, "after"):
                    yield f"variables.{name}.{key}", f"'{name}' is {'an' if enters else 'no'} input"

    def initialize(self) -> None:
        from cosim_units.external.fmu.running import RunningFmu

        self.running = RunningFmu(self.wiring, self.parameters, self.interface, self.context, self.origin, self.tick)
        self.running.open()

    def settle(self, inputs: Rows, final: bool) -> None:
        self.running.settle(inputs, final)

    def start_values(self) -> dict[str, Array]:
        return self.running.start_values()

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        self.running.advance(time, n, inputs, outputs)

    def compiled_step(self) -> tuple[int, int] | None:
        return self.running.stepper.compiled() if self.running.stepper else None

    def ledger(self) -> Ledger | None:
        return None if self.wiring.volume is None else Ledger({"water": self.running.volume()})

    def get_state(self) -> State:
        return self.running.get_state()

    def set_state(self, state: State) -> None:
        self.running.set_state(state)

    def rollback_point(self) -> Callable[[], None]:
        return self.running.rollback_point()

    def terminate(self) -> None:
        if hasattr(self, "running"):
            self.running.instance.close()
