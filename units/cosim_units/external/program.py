"""The unit ``program``: a unit in any language, behind the messages of ``cosim.wire``."""

import secrets
from collections.abc import Iterator, Mapping
from time import monotonic
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np

from cosim import (
    MINUTE,
    SECOND,
    Array,
    CannotSaveState,
    Context,
    Criterion,
    Description,
    Duration,
    Input,
    InputError,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Port,
    Problem,
    Rows,
    RunError,
    State,
    Unit,
    water_input,
    water_output,
    wire,
)
from cosim.loading import dump_value, load_value
from cosim.quantities import check_unit
from cosim_units.external.command import COMMAND_DOC, Child, Command, command_problems, locate_files

AnswerT = TypeVar("AnswerT", bound=wire.Message)
_Answer = wire.Described | wire.Started | wire.Stepped | wire.Saved | wire.Reported | wire.Done | wire.Failure
_decode = wire.Decoder(wire.Hello | wire.Busy | wire.Reply[_Answer])
_POLL_MS = 50


class ProgramPort(Parameters, frozen=True, kw_only=True):
    unit: Annotated[str, Param("Its physical unit.")] = "1"
    size: Annotated[int, Param("Numbers in a row.", minimum=1, maximum=100_000)] = 1
    discrete: Annotated[bool, Param("Whole numbers, which are held and never averaged.")] = False
    water: Annotated[str | None, Param("Makes it a water port of this component set.")] = None

    def problems(self) -> Iterator[Problem]:
        try:
            check_unit(self.unit)
        except InputError as error:
            yield error.problems[0].under("unit")

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) if self.size > 1 else ()


class ProgramInput(ProgramPort, frozen=True, kw_only=True):
    measurement: Annotated[bool, Param("It gets what is known at t, not the mean over the step.")] = False
    default: Annotated[float | None, Param("Its value while no link feeds it.")] = None

    def port(self) -> Input:
        if self.water is not None:
            return water_input(self.water, optional=self.default is not None, measurement=self.measurement)
        return Input(
            self.unit, "", self.shape, discrete=self.discrete, default=self.default, measurement=self.measurement
        )


class ProgramOutput(ProgramPort, frozen=True, kw_only=True):
    timing: Annotated[Literal["during", "after"], Param("The mean during a step, or the value after it.")] = "during"

    def port(self) -> Output:
        if self.water is not None:
            return water_output(self.water)
        return Output(self.unit, "", self.shape, discrete=self.discrete, timing=self.timing)


class ProgramParameters(Parameters, frozen=True, kw_only=True):
    command: Annotated[Command, Param(f"The program and its arguments, {COMMAND_DOC}")]
    inputs: Annotated[dict[str, ProgramInput], Param("Its inputs, as `cosim check-unit` prints them.")] = {}
    outputs: Annotated[dict[str, ProgramOutput], Param("Its outputs, likewise.")] = {}
    values: Annotated[dict[str, Any], Param("Its own parameters, which it gets as they are written.")] = {}
    timeout: Annotated[Duration, Param("Wall-clock time that it may stay silent.", above=0)] = MINUTE

    def __post_init__(self) -> None:
        locate_files(self.command)


class Conversation:
    """A started program, asked one call at a time."""

    def __init__(self, parameters: ProgramParameters, context: Context | None = None) -> None:
        import zmq

        self._context, self._timeout, self._number = context, parameters.timeout / SECOND, 0
        self._peer: bytes | None = None
        self._child: Child | None = None
        self._socket: Any = zmq.Context.instance().socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.LINGER, 200)
        self._socket.setsockopt(zmq.MAXMSGSIZE, wire.LARGEST_MESSAGE)
        self._socket.bind("tcp://127.0.0.1:*")
        # Only the program that we start learns this name, so no other process can answer in its place.
        self._name = secrets.token_hex(16)
        try:
            address: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._child = Child(parameters.command, {"COSIM_ADDRESS": address, "COSIM_NAME": self._name})
            hello = self._receive("say hello")
            if hello.protocol != wire.PROTOCOL:
                raise RunError(f"the program speaks protocol {hello.protocol}, but this is protocol {wire.PROTOCOL}")
        except BaseException:
            self.close()
            raise

    def ask(self, call: wire.Message, kind: type[AnswerT]) -> AnswerT:
        self._number += 1
        self._socket.send_multipart([self._peer, wire.encode(wire.Request(wire.PROTOCOL, 1, self._number, [call]))])
        word = type(call).__name__.lower()
        while not isinstance(reply := self._receive(f"answer '{word}'"), wire.Reply):
            pass
        if reply.number != self._number or len(reply.answers) != 1:
            raise RunError(f"the program's reply to '{word}' needs the number {self._number} and exactly one answer")
        if self._context is not None:
            self._context.notes += [msgspec.structs.replace(note, unit=self._context.name) for note in reply.notes]
        [answer] = reply.answers
        if isinstance(answer, wire.Failure):
            raise InputError(answer.cause, place="values") if answer.kind == "input" else RunError(answer.cause)
        if not isinstance(answer, kind):
            given, wanted = type(answer).__name__.lower(), kind.__name__.lower()
            raise RunError(f"the program answered '{word}' with '{given}' instead of '{wanted}'")
        return answer

    def ports(self, name: str, values: dict[str, Any]) -> tuple[dict[str, ProgramInput], dict[str, ProgramOutput]]:
        described = self.ask(wire.Describe(name, values), wire.Described)
        try:
            inputs = load_value(dict[str, ProgramInput], described.inputs)
            return inputs, load_value(dict[str, ProgramOutput], described.outputs)
        except InputError as error:
            raise RunError(f"the program describes its ports wrongly: {error}") from None

    def close(self) -> None:
        if self._peer is not None:
            self._socket.send_multipart([self._peer, wire.encode(wire.Goodbye())])
        if self._child is not None:
            self._child.end()
        self._socket.close()

    def _receive(self, task: str) -> Any:
        assert self._child is not None
        limit = monotonic() + self._timeout
        while monotonic() < limit:
            ending = self._child.ending()
            if not self._socket.poll(_POLL_MS):
                if ending:
                    raise RunError(f"the program {ending}, and did not {task}")
                continue
            sender, *frames = self._socket.recv_multipart()
            if self._peer not in (None, sender):
                continue
            try:
                message = _decode(frames[-1])
            except wire.WireError as error:
                raise RunError(f"the program was to {task}, but sent something else: {error}") from None
            if self._peer is None and isinstance(message, wire.Hello) and message.name == self._name:
                self._peer = sender
            if self._peer is not None:
                return message
        hint = "" if self._peer else " with the name in COSIM_NAME, at the address in COSIM_ADDRESS"
        raise RunError(f"the program did not {task}{hint} within the timeout of {self._timeout:g} s")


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
