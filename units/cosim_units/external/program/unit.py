"""The unit ``program``: a unit in any language, behind the messages of ``cosim.wire``."""

from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from cosim import (
    Array,
    CannotSaveState,
    Criterion,
    Description,
    InputError,
    Ledger,
    Plot,
    Port,
    Problem,
    Rows,
    RunError,
    State,
    Unit,
    wire,
)
from cosim.loading import dump_value
from cosim_units.external.command import command_problems
from cosim_units.external.program.conversation import AnswerT, Conversation
from cosim_units.external.program.parameters import ProgramParameters, ProgramPort


class Program(Unit):
    """A unit in any language: a program that speaks the wire protocol over ZeroMQ.

    The scenario states its ports, so that checking a scenario starts nothing. When the run starts they are compared
    with those that the program describes. The program runs with your rights.
    """

    parameters: ProgramParameters
    runs_code = True
    example = {"command": ["./valve"], "inputs": {"level": {"unit": "m", "measurement": True}}, "outputs": {"out": {}}}
    program: Conversation | None = None

    def describe(self) -> Description:
        outputs = {name: port.port() for name, port in self.parameters.outputs.items()}
        return Description(
            inputs={name: port.port() for name, port in self.parameters.inputs.items()},
            outputs=outputs,
            plots=tuple(Plot(name, (name,)) for name, port in outputs.items() if not port.shape),
        )

    def check(self) -> Iterator[Problem]:
        return command_problems(self.parameters.command)

    def initialize(self) -> None:
        context, given = self.context, self.parameters
        self.program = Conversation(given, context)
        inputs, outputs = self.program.ports(context.name, given.values)
        if problems := [
            *_differences("inputs", given.inputs, inputs),
            *_differences("outputs", given.outputs, outputs),
        ]:
            raise InputError.of(problems)
        call = wire.Initialize(
            context.name, given.values, context.start.isoformat(), context.step, context.until, context.stream()
        )
        started = self._ask(call, wire.Started)
        self.cannot_save = started.cannot_save
        self.present = {
            name: _shaped(started.outputs, name, port, 1)[0]
            for name, port in context.outputs.items()
            if name in started.outputs
        }

    def start_values(self) -> Mapping[str, Array]:
        return self.present

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        stepped = self._ask(wire.Step(self.context.name, time, n, dict(inputs)), wire.Stepped)
        for name, port in self.context.outputs.items():
            outputs[name][:] = rows = _shaped(stepped.outputs, name, port, n)
            self.present[name] = rows[-1]

    def get_state(self) -> State:
        if self.cannot_save:
            raise CannotSaveState(self.cannot_save)
        present = {name: row.tolist() for name, row in self.present.items()}
        return {"program": self._ask(wire.GetState(self.context.name), wire.Saved).state, "present": present}

    def set_state(self, state: State) -> None:
        self._ask(wire.SetState(self.context.name, state["program"]), wire.Done)
        self.present = {name: np.array(row) for name, row in state["present"].items()}

    def reset_criteria(self) -> None:
        self._ask(wire.ResetCriteria(self.context.name), wire.Done)

    def criteria(self) -> Mapping[str, Criterion]:
        return self._ask(wire.Report(self.context.name), wire.Reported).criteria

    def ledger(self) -> Ledger | None:
        return self._ask(wire.Report(self.context.name), wire.Reported).ledger

    def terminate(self) -> None:
        program, self.program = self.program, None
        if program is not None:
            program.close()

    def _ask(self, call: wire.Message, kind: type[AnswerT]) -> AnswerT:
        assert self.program is not None
        return self.program.ask(call, kind)


def port_table(port: ProgramPort) -> str:
    """A port as a scenario writes it."""
    plain = dump_value(type(port), type(port)())
    keys = (item for item in dump_value(type(port), port).items() if item not in plain.items())
    text = ", ".join(f"{key} = {msgspec.json.encode(value).decode()}" for key, value in keys)
    return f"{{ {text} }}" if text else "{}"


def _differences(
    key: str, stated: Mapping[str, ProgramPort], described: Mapping[str, ProgramPort]
) -> Iterator[Problem]:
    for name in {**stated, **described}:
        if name not in described:
            yield Problem(f"{key}.{name}", "the program has no such port", f"It has: {', '.join(described) or 'none'}.")
        elif stated.get(name) != described[name]:
            mend = f"Write {key}.{name} = {port_table(described[name])}"
            yield Problem(f"{key}.{name}", "the program describes this port otherwise", mend)


def _shaped(arrays: Mapping[str, Array], name: str, port: Port, n: int) -> Array:
    if (count := len(arrays.get(name, ()))) != n * port.width:
        raise RunError(f"the program gave {count} numbers for its output '{name}', instead of {n * port.width}")
    return arrays[name].reshape(n, *port.shape)
