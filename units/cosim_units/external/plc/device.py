"""A real controller as a unit: lock-step, real time and the watchdog, whatever the protocol."""

import abc
import math
import socket
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

from cosim import (
    SECOND,
    CannotSaveState,
    Criterion,
    Description,
    Duration,
    Input,
    InputError,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    RunError,
    State,
    Unit,
)
from cosim.clock import AwakeClock
from cosim.extras import missing_extra
from cosim.quantities import check_unit
from cosim_units.external.command import COMMAND_DOC, Child, Command, command_problems, locate_files
from cosim_units.external.plc.line import Driver, Line, Points

ONLINE = "online"
_LOCK_STEP_TIMEOUT = 5 * SECOND
_SHARE_OF_CYCLE = 0.5
"""In real time, the part of a cycle that may go on waiting for the answer."""


class Point(Parameters, frozen=True, kw_only=True):
    """One value in a device."""

    unit: Annotated[str | None, Param("The physical unit that the device works in. Default: the link's.")] = None
    safe: Annotated[float, Param("An output's value at the start and while the device is silent.")] = 0.0

    def problems(self) -> Iterator[Problem]:
        try:
            check_unit(self.unit or "1")
        except InputError as error:
            yield error.problems[0].under("unit")


class DeviceParameters(Parameters, frozen=True, kw_only=True):
    """The keys that every protocol has."""

    timeout: Annotated[
        Duration | None,
        Param("Wall-clock silence that trips the watchdog. Default: two cycles in real time, else 5 s.", above=0),
    ] = None
    on_silence: Annotated[
        Literal["safe", "fail"] | None, Param("What the watchdog does. Default: `safe` in real time, else `fail`.")
    ] = None
    wait: Annotated[Duration, Param("Wall-clock time that the device may take to come, at the start.", above=0)] = (
        10 * SECOND
    )
    command: Annotated[
        Command | None,
        Param(f"A soft PLC to start with the run, {COMMAND_DOC} It finds the address in `COSIM_ADDRESS`."),
    ] = None

    def __post_init__(self) -> None:
        locate_files(self.command or [])

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from ((f"inputs.{name}.safe", "only an output has a safe value") for name in getattr(self, "inputs", ()))


class Device(Unit):
    """Its parameters also have ``address``, the points ``inputs`` and ``outputs``, and ``counter`` and ``echo``."""

    parameters: Any
    runs_code = True
    library: ClassVar[str]
    line: Line[Any] | None = None
    child: Child | None = None

    @abc.abstractmethod
    def address(self) -> str:
        """Where the device is, or where it finds us."""

    @abc.abstractmethod
    def driver(self, address: str, points: Points[Any]) -> Driver[Any]: ...

    @abc.abstractmethod
    def points(self) -> Points[Any]: ...

    def describe(self) -> Description:
        given = self.parameters
        if ONLINE in given.outputs:
            raise InputError("is the watchdog's output", "Choose another name.", place=f"outputs.{ONLINE}")
        outputs = {name: Output(one.unit, "Set by the device.", start=one.safe) for name, one in given.outputs.items()}
        online = Output(
            "1",
            "1 from the first answer on, and 0 while the watchdog has tripped.",
            discrete=True,
            start=1.0,
            diagnostic=True,
        )
        return Description(
            inputs={
                name: Input(one.unit, "Sent to the device.", measurement=True) for name, one in given.inputs.items()
            },
            outputs=outputs | {ONLINE: online},
            plots=(Plot("Commands", tuple(outputs), "step", rank=80),) if outputs else (),
            device=True,
            repeatable=given.counter is not None,
        )

    def check(self) -> Iterator[Problem]:
        given = self.parameters
        yield from missing_extra(self.library, "plc")
        if given.command is not None:
            yield from command_problems(given.command)
        elif given.address is None:
            yield Problem("address", "is missing", "Say where the device is, or give a command that starts one.")
        if (given.counter is None) != (given.echo is None):
            yield Problem("counter" if given.counter is None else "echo", "is missing", "Give both counter and echo.")
        if not given.inputs and not given.outputs:
            yield Problem("inputs", "there is nothing to exchange", "Add inputs or outputs.")

    def initialize(self) -> None:
        given, speed = self.parameters, self.context.realtime
        if speed is None and given.counter is None:
            mend = "Run with --realtime SPEED, or give counter and echo for lock-step."
            raise InputError("nothing keeps the run in time with the device", mend, place="counter")
        self.lock_step = speed is None
        self.fails = given.on_silence == "fail" or (given.on_silence is None and self.lock_step)
        if speed is None:
            self.patience, self.most_missed = (given.timeout or _LOCK_STEP_TIMEOUT) / SECOND, 1
        else:
            cycle = self.context.step / SECOND / speed
            self.patience = _SHARE_OF_CYCLE * cycle
            self.most_missed = max(round(given.timeout / SECOND / cycle), 1) if given.timeout else 2
        self.held = {name: point.safe for name, point in given.outputs.items()}
        self.missed, self.has_answered = 0, False
        self.doubted = dict.fromkeys(given.outputs, 0)
        """For each output, the cycles in a row in which the device answered without a good value for it."""
        self.changed: set[tuple[str, str]] = set()
        self.reset_criteria()
        address, points = self.address(), self.points()
        self.line = Line(self.driver(address, points), points, self.patience * self.most_missed)
        try:
            if given.command is not None:
                self.child = Child(given.command, {"COSIM_ADDRESS": address})
            self._await_device(self.line, address)
        except BaseException:
            self.terminate()
            raise

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        assert self.line is not None
        for row in range(n):
            now, values = time + row * self.context.step, [float(inputs[name][row]) for name in self.parameters.inputs]
            answer = self.line.exchange(values, self.patience, exact=self.lock_step)
            self._report_changes(self.line, values, now)
            self._watch(self.line, answer, now)
            for name, value in self.held.items():
                outputs[name][row] = value
            outputs[ONLINE][row] = self.has_answered and self.missed < self.most_missed

    def get_state(self) -> State:
        raise CannotSaveState("a device cannot be taken back")

    def reset_criteria(self) -> None:
        self.trips = self.unanswered = 0

    def criteria(self) -> Mapping[str, Criterion]:
        return {
            "watchdog_trips": Criterion(self.trips, "1", "Times that outputs took their safe values.", True),
            "unanswered_cycles": Criterion(self.unanswered, "1", "Cycles without a new answer."),
        }

    def terminate(self) -> None:
        line, child, self.line, self.child = self.line, self.child, None, None
        if line is not None:
            line.close()
        if child is not None:
            child.end()

    def _await_device(self, line: Line[Any], address: str) -> None:
        waited = AwakeClock()
        while not line.ready.wait(0.02):
            if line.refusal is not None:
                raise line.refusal
            if self.child is not None and (ending := self.child.ending()):
                raise RunError(f"its command {ending} before the device answered")
            if waited() > self.parameters.wait / SECOND:
                cause = f"no device came at {address} within {self.parameters.wait / SECOND:g} s: {line.trouble}"
                raise RunError(f"{cause}. Check the address and that it runs, or raise 'wait'")

    def _report_changes(self, line: Line[Any], values: list[float], time: int) -> None:
        for name, point, value in zip(self.parameters.inputs, line.points.inputs, values, strict=True):
            sent = line.driver.as_sent(point, value)
            if sent.change and (name, sent.change) not in self.changed:
                self.changed.add((name, sent.change))
                cause = f"{name} is {sent.change} on its way to the device: {value:g} became {sent.value:g}"
                self.context.warn(f"{cause}. Give that point another type, unit or range", time)
        if line.driver.refused:
            self.context.warn(line.driver.refused, time)

    def _watch(self, line: Line[Any], answer: list[float] | None, time: int) -> None:
        values = dict(zip(self.held, answer, strict=True)) if answer else {}
        doubts = {
            name: line.driver.doubts.get(point, f"{name} is not a finite number")
            for name, point in zip(values, line.points.outputs, strict=False)
            if not math.isfinite(values[name])
        }
        if answer is None or (doubts and len(doubts) == len(values)):
            self._miss(next(iter(doubts.values()), line.trouble), time, is_silent=not doubts and not line.refusal)
            return
        if self.missed >= self.most_missed:
            self.context.log("the device answers again", time)
        self.missed, self.has_answered = 0, True
        for name, value in values.items():
            if name not in doubts and self.doubted[name] >= self.most_missed:
                self.context.log(f"{name} has a good value again", time)
            self.doubted[name] = self.doubted[name] + 1 if name in doubts else 0
            if name not in doubts:
                self.held[name] = value
            elif self.doubted[name] == self.most_missed:
                self._trip([name], doubts[name], f"{doubts[name]}, so {name} took its safe value", time)

    def _miss(self, trouble: str, time: int, *, is_silent: bool) -> None:
        self.missed, self.unanswered = self.missed + 1, self.unanswered + 1
        if self.missed == self.most_missed:
            cause = f"the device fell silent: {trouble}" if is_silent else trouble.rstrip(".")
            self._trip(self.held, cause, f"its outputs took their safe values, since {cause}", time)

    def _trip(self, names: Iterable[str], cause: str, warning: str, time: int) -> None:
        if self.fails:
            raise RunError(f"{cause}. To go on with safe values, set on_silence = 'safe'")
        self.held |= {name: self.parameters.outputs[name].safe for name in names}
        self.trips += 1
        self.context.warn(warning, time)
        self.context.log(f"the watchdog tripped: {cause}", time)


def free_loopback_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"
