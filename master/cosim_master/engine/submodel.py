"""Runs a unit's submodel, with the master's own stages and runners, on a host inside that unit's process."""

from collections.abc import Mapping

import numpy as np

from cosim import Array, InputError, Rows, RunError, State, Submodel
from cosim.wire import Failure, GetState, Saved, SetState
from cosim_master.engine.buffer import Buffer
from cosim_master.engine.calls import Advance, Advanced, Answer, Assemble, Call, Outputs
from cosim_master.engine.copies import Inbox
from cosim_master.engine.delivery import deliver
from cosim_master.engine.dispatcher import Dispatcher, HostFailed
from cosim_master.engine.host import Host
from cosim_master.engine.loop_runner import LoopRunner
from cosim_master.engine.startup import start_units
from cosim_master.plan.nodes import Feed, Inlet, Node, PortKey
from cosim_master.plan.placement import MASTER
from cosim_master.plan.stages import Iterated, StagePlan, find_stages

Buffers = dict[PortKey, Buffer]


class RunningSubmodel(Submodel):
    """A stage is run once for each set of the given rows that reach it, so what lies above a command is run once."""

    def __init__(self, owner: Node, inbox: Inbox, host: Host) -> None:
        assert owner.submodel is not None
        self.plan, self.owner, self.step, self.inbox, self.host = owner.submodel, owner.name, owner.step, inbox, host
        self.nodes, self.histories = self.plan.nodes, self.plan.histories()
        self.all_stages = find_stages(self.nodes, [Iterated(*loop) for loop in self.plan.iterated])
        stand_ins = {node for node, _ in self.plan.given.values()}
        self.stages = [stage for stage in self.all_stages if stage.name not in stand_ins]
        given = {source: {name} for name, source in self.plan.given.items()}
        self.reaching: dict[str, set[str]] = {}
        """By node: the names of the given rows that it depends on."""
        for stage in self.stages:
            found = set[str]().union(*(given.get(source) or self.reaching[source[0]] for source in stage.sources))
            self.reaching |= dict.fromkeys(stage.clocks, found)
        self.states: dict[str, bytes] = {}
        self.trails: dict[PortKey, Array] = {}
        self._numbers: dict[tuple[int, str, bytes], int] = {}
        self._latest: Buffers = {}
        self._known: dict[tuple[object, ...], Buffers] = {}

    def start(self) -> None:
        dispatcher = Dispatcher(self.host, None, lambda _: None)
        try:
            started = start_units(self.nodes, self.all_stages, dict.fromkeys(self.nodes, MASTER), dispatcher)
        except HostFailed as error:
            raise InputError(f"the copy of {error.failure.unit} in its model does not start: {error}") from error
        for name, one in started.items():
            if one.cannot_save:
                raise InputError(f"{name} cannot save its state ({one.cannot_save})", "Leave it out of the model.")
        for (name, port), rows in self.histories.items():
            self.trails[name, port] = np.tile(started[name].outputs[port].ravel(), (rows, 1))
        for stage in self.stages:
            wanted = {name: [port for node, port in self.histories if node == name] for name in stage.clocks}
            history: Outputs = {name: {port: self.trails[name, port] for port in wanted[name]} for name in wanted}
            self._ask(Assemble(stage, wanted, history))
        self._keep_states()

    def copy_system(self, time: int) -> None:
        self._forget()
        for name, copy in self.inbox[time].items():
            if copy.failure:
                raise RunError(copy.failure)
            if copy.state:
                self.states[name] = copy.state
            for port, rows in copy.trails.items():
                source = self.plan.switches.get(port, (name, port)) if name == self.owner else (name, port)
                width = self.trails[source].shape[1]  # Arrays come flat over the wire.
                self.trails[source] = self._last_rows(source, rows.reshape(-1, width), copy.step)

    def roll_out(self, time: int, n: int, given: Rows) -> Rows:
        buffers: Buffers = {}
        numbers = {name: self._number(n, name, rows) for name, rows in given.items()}
        for name, source in self.plan.given.items():
            if (key := (numbers[name],)) not in self._known:
                self._known[key] = {source: self._given(source, time, n, given[name])}
            buffers |= self._known[key]
        for stage in self.stages:
            if (own := (stage.name, n, frozenset(map(numbers.get, self.reaching[stage.name])))) not in self._known:
                self._known[own] = self._run(stage, time, time + n * self.step, buffers)
            buffers |= self._known[own]
        self._latest = buffers
        return {name: deliver(inlet, buffers, time + self.step, n) for name, inlet in self.plan.readouts.items()}

    def advance(self, time: int, n: int, given: Rows) -> Rows:
        self._forget()  # So that every unit is run, and ends in the new state.
        predicted = self.roll_out(time, n, given)
        self.trails = {source: self._latest[source].latest().copy() for source in self.histories}
        self._keep_states()
        self._forget()
        return predicted

    def get_state(self) -> State:
        return {"units": dict(self.states), "trails": [[*source, rows.copy()] for source, rows in self.trails.items()]}

    def set_state(self, state: State) -> None:
        self.states, self.trails = dict(state["units"]), {(name, port): rows for name, port, rows in state["trails"]}
        self._forget()

    def _forget(self) -> None:
        self._numbers, self._known = {}, {}

    def _number(self, n: int, name: str, rows: Array) -> int:
        """The same for the same rows."""
        return self._numbers.setdefault((n, name, rows.tobytes()), len(self._numbers))

    def _keep_states(self) -> None:
        for name in (name for stage in self.stages for name in stage.clocks):
            saved = self._ask(GetState(name))
            assert isinstance(saved, Saved)
            self.states[name] = saved.state

    def _run(self, stage: StagePlan, start: int, end: int, buffers: Mapping[PortKey, Buffer]) -> Buffers:
        for name in stage.clocks:
            if isinstance(refusal := self.host.answer(SetState(name, self.states[name])), Failure):
                cause = f"the state of {name} does not fit its copy in the model ({refusal.cause})"
                raise InputError(cause, "Remove the differences that change its size or layout.")
        if isinstance(runner := self.host.runners[stage.name], LoopRunner):
            runner.loop.go_on_from(self.trails)
        imports = {key: deliver(one, buffers, start, (end - start) // one.step) for key, one in stage.imports.items()}
        advanced = self._ask(Advance(stage.name, start, end, imports))
        assert isinstance(advanced, Advanced)
        return {
            (name, port): self._buffer((name, port), start, rows.reshape(len(rows), -1))
            for name, ports in advanced.outputs.items()
            for port, rows in ports.items()
        }

    def _ask(self, call: Call) -> Answer:
        answer = self.host.answer(call)
        self.host.take_notes()  # They speak of what might happen.
        if isinstance(answer, Failure):
            raise RunError(f"{answer.unit} failed in the model: {answer.cause}")
        return answer

    def _buffer(self, source: PortKey, time: int, rows: Array) -> Buffer:
        """``rows`` from ``time``, after those that are still in the links."""
        step, trail = self.nodes[source[0]].step, self.trails.get(source, rows[:0])
        return Buffer(
            np.concatenate((trail, rows)) if len(trail) else rows, time // step - len(trail), step, len(trail)
        )

    def _given(self, source: PortKey, time: int, n: int, rows: Array) -> Buffer:
        node, span, rows = self.nodes[source[0]], n * self.step, rows.reshape(len(rows), -1)
        port, step = node.context.outputs[source[1]], span // len(rows)
        if port.timing == "during":
            feed = Feed("", "", step, "held" if port.discrete else "mean")
            return self._buffer(source, time, _resampled(rows, 0, feed, node.step, 0, span // node.step))
        # A link delivers the value at the start of each row, but such an output holds that at its end.
        feed, longer = Feed("", "", step, "held"), np.concatenate((rows, rows[-1:]))
        buffer = self._buffer(source, time, _resampled(longer, 0, feed, node.step, node.step, span // node.step))
        buffer.rows[: buffer.history][-1:] = rows[0]
        return buffer

    def _last_rows(self, source: PortKey, rows: Array, step: int) -> Array:
        """The system's rows at the submodel's step."""
        node, count = self.nodes[source[0]], self.histories[source]
        if step == node.step:
            return rows[-count:]
        port = node.context.outputs[source[1]]
        if port.timing == "after":
            return _resampled(rows, -len(rows), Feed("", "", step, "latest"), node.step, (1 - count) * node.step, count)
        feed = Feed("", "", step, "held" if port.discrete else "mean")
        return _resampled(rows, -len(rows), feed, node.step, -count * node.step, count)


def _resampled(rows: Array, first: int, feed: Feed, step: int, time: int, n: int) -> Array:
    inlet = Inlet((feed,), step, rows.shape[1], rows.shape[1:])
    return deliver(inlet, {feed.source: Buffer(np.ascontiguousarray(rows), first, feed.step, 0)}, time, n)
