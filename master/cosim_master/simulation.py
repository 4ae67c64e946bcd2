"""A loop in the user's hands."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from cosim import Array, InputError, Quantity, RunError
from cosim.errors import suggest
from cosim.loading import load_value
from cosim_master.api import Folder, settings_for
from cosim_master.engine.listener import Listener
from cosim_master.engine.master import CallersTurn
from cosim_master.plan.nodes import CALLER, Node
from cosim_master.plan.placement import Workers
from cosim_master.plan.signals import elements
from cosim_master.results.reader import Results
from cosim_master.running.options import Options, Overrun
from cosim_master.running.run import Run
from cosim_master.scenario.caller import Caller
from cosim_master.scenario.document import ScenarioSource


class Step:
    """One moment of a ``Simulation``. ``step["unit.port"]`` reads the value now; assigning to it applies from now."""

    def __init__(self, node: Node, time: int, known: Mapping[str, Array], row: int, written: dict[str, Array]) -> None:
        self.time = time
        """Nanoseconds since the start."""
        self._node, self._known, self._row, self._written, self._over = node, known, row, written, False

    @property
    def datetime(self) -> datetime.datetime:
        return self._node.context.start + datetime.timedelta(microseconds=self.time // 1000)

    def __getitem__(self, name: str) -> Any:
        """A float, an array or ``Water``, in the port's own unit."""
        ports = self._node.context.inputs
        if name in ports:
            value, components = self._known[name][self._row], ports[name].components
            return components.water(value) if components else value.copy() if value.ndim else float(value)
        whole, _, part = name.rpartition(".")
        if whole in ports and part in elements(ports[whole]):
            row, (column, _, per_flow) = self._known[whole][self._row].ravel(), elements(ports[whole])[part]
            return float(row[column]) if not per_flow else float(row[column] / row[0]) if row[0] else 0.0
        readable = [f"{whole}.{part}" for part in elements(ports[whole])] if whole in ports else ports
        raise InputError(f"'{name}' is not among the outputs that this loop reads", suggest(name, readable))

    def __setitem__(self, name: str, value: Any) -> None:
        """A number in the port's own unit, a text with a unit, or an array. It holds until the next write."""
        if name not in self._written:
            raise InputError(f"'{name}' was not declared", f'Add it: Simulation(..., inputs=["{name}"]).')
        if self._over:
            raise InputError("this step is over", "Write to the step that the loop is at.")
        port = self._node.context.outputs[name]
        try:
            numbers = load_value(Quantity, value).to(port.unit) if isinstance(value, str) else value
            row = np.array(np.broadcast_to(np.squeeze(numbers) if port.width == 1 else numbers, port.shape), np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{value!r:.40} does not fit '{name}'", f"Give {port.width} number(s).") from None
        if not port.may_be_missing and not np.isfinite(row).all():
            raise InputError(f"{value!r:.40} is not finite", f"Give '{name}' a finite value.")
        self._written[name] = row


class Simulation:
    """A run in which your loop is one more controller::

        with Simulation("town", step="5 min", inputs=["tank.valve"]) as sim:
            for step in sim:
                step["tank.valve"] = 1.0 if step["tank.level"] > 3 else 0.4
        print(sim.results.criteria)

    ``inputs`` are those that the loop writes; it replaces any link into them. ``outputs`` are those it reads: by
    default all, which makes every unit keep to the loop's step. Leaving the loop early gives an ``interrupted`` run,
    with its series and no criteria. The other keywords are those of ``run``.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        out: str | Path | None = None,
        *,
        step: str | None = None,
        inputs: Sequence[str] = (),
        outputs: Sequence[str] | None = None,
        set: Mapping[str, Any] | None = None,
        duration: str | None = None,
        seed: int | None = None,
        workers: Workers = 0,
        force: bool = False,
        report: bool = True,
        realtime: float | None = None,
        overrun: Overrun = "catch-up",
    ) -> None:
        options = Options(workers=workers, force=force, report=report, realtime=realtime, overrun=overrun)
        caller = Caller(step, _names(inputs), None if outputs is None else _names(outputs))
        self._run = Run(scenario, settings_for(set, duration, seed), options, Listener(), caller)
        self._folder, self._node = Folder(out), self._run.plan.nodes[CALLER]
        self._written = {name: np.full(port.shape, port.start) for name, port in self._node.context.outputs.items()}
        self._turns = self._run.turns(self._folder.path)
        self._steps = self._each_step()
        self._time, self._leaving, self._entered, self._ended = -1, False, False, False

    def __enter__(self) -> Self:
        self._entered = True
        return self

    def __iter__(self) -> Iterator[Step]:
        if not self._entered:
            raise RunError("a Simulation runs inside `with Simulation(...) as sim:`, which also ends its workers")
        return self

    def __next__(self) -> Step:
        return next(self._steps)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._leaving, self._entered = True, False
        try:
            if self._run.attempt is not None and not self._ended:
                # The units are in the middle of a window: finish it, and keep only what came before this moment.
                self._run.attempt.last_moment = self._time
                for _ in self._steps:
                    pass
        except RunError:
            if kind is None:
                raise
        finally:
            self._turns.close()
            self._ended = True

    @property
    def results(self) -> Results:
        """The results, once the loop has ended."""
        if not self._ended:
            raise RunError("the results are there once the loop has ended")
        return self._folder.results()

    def _each_step(self) -> Iterator[Step]:
        for turn in self._turns:
            try:
                yield from self._take(turn)
            except RunError as error:
                self._turns.throw(error)  # So that the folder says that the run failed, and why.
        self._ended = True

    def _take(self, turn: CallersTurn) -> Iterator[Step]:
        assert self._run.attempt is not None
        call, member = turn.call, self._run.attempt.host.members[CALLER]
        outputs = member.blank_outputs(call.rows)
        for row in range(call.rows):
            if not self._leaving:
                self._time = call.time + row * member.step
                if member.pacer is not None:
                    member.pacer.wait(self._time)
                yield (step := Step(self._node, self._time, call.inputs, row, self._written))
                step._over = True
            for name, value in self._written.items():
                if (
                    call.time == row == 0
                    and np.isnan(value).any()
                    and not self._node.context.outputs[name].may_be_missing
                ):
                    raise RunError(f"'{name}' has no default, so the loop must write it in its first step")
                outputs[name][row] = value
        member.reach(call.time + call.rows * member.step)
        turn.answer(outputs)


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
