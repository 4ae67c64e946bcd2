"""The master's algorithm. ``run`` opens windows of time, and ``_drive`` takes one stage through each of them."""

import itertools
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any, NamedTuple

import simpy

from cosim import Array, Rows, State
from cosim.wire import GetState, Report, SetState, Step, Stepped
from cosim_master.engine import delivery
from cosim_master.engine.balance import Balance
from cosim_master.engine.buffer import LinkBuffers
from cosim_master.engine.calls import Advance, Advanced, Assemble, Finished, Outputs
from cosim_master.engine.dispatcher import Dispatcher, HostFailed
from cosim_master.engine.distributed_loop import DistributedLoop
from cosim_master.engine.startup import start_units
from cosim_master.engine.windows import OpenWindows, Window
from cosim_master.plan.nodes import CALLER, PortKey
from cosim_master.plan.plan import Plan
from cosim_master.plan.stages import StagePlan

Process = Generator[simpy.Event, Any, None]
Stepping = Generator[simpy.Event, Any, Outputs]


class CallersTurn(NamedTuple):
    """A step for the user's own loop. It must be answered before the run goes on."""

    call: Step
    event: simpy.Event

    def answer(self, outputs: Rows) -> None:
        self.event.succeed(Stepped(dict(outputs)))


class Master:
    """Advances every stage of a plan, each as a SimPy process that goes on as soon as its inputs are known."""

    def __init__(
        self,
        plan: Plan,
        hosts: Mapping[str, str],
        dispatcher: Dispatcher,
        record: Callable[[PortKey, Array], None],
        max_block: int | None = None,
    ) -> None:
        self.plan, self.hosts, self.dispatcher, self.record, self.max_block = plan, hosts, dispatcher, record, max_block
        self.time = 0
        """Every stage has come at least this far."""
        self.holding = False
        """While this is set no further window opens, so the run comes to rest where a checkpoint can be cut."""
        self.windows = OpenWindows(plan, hosts, dispatcher.env)
        self.distributed: dict[str, DistributedLoop] = {}
        self.stage_of = {name: stage.name for stage in plan.stages for name in stage.clocks}
        self.recorded = {recording.source for recording in plan.recordings}

    def start(self, state: State | None = None) -> None:
        """Make the units and the stages, at t = 0 or as ``get_state`` left them."""
        self.started = start_units(self.plan.nodes, self.plan.stages, self.hosts, self.dispatcher)
        delivery.compile_kernels()
        self.buffers = LinkBuffers(self.plan, self.started)
        self.balance = Balance(self.plan, {name: one.ledger for name, one in self.started.items()}, self.buffers)
        if state is not None:
            self._restore(state)
        self._assemble_stages()

    def run(self) -> Iterator[CallersTurn | None]:
        """Advance to the end. Yields None after each window, and waits whenever it is the caller's turn."""
        for stage in self.plan.stages:
            self.dispatcher.env.process(self._drive(stage, self.windows.upcoming))
        while self.time < self.plan.duration:
            self.windows.open_more(self.time, only_one=self.holding)
            yield from self._complete(self.windows[0])
            self._close(self.windows.popleft())
            yield None

    def _drive(self, stage: StagePlan, upcoming: simpy.Event) -> Process:
        time = self.time and self.time + stage.lead
        upstream = sorted({self.stage_of[name] for name, _ in stage.sources})
        while True:
            window: Window = yield upcoming
            for name in upstream:
                yield window.done[name]
            for start, end in self._spans(time, window.end + stage.lead):
                inputs = self._gather_inputs(stage, start, end)
                outputs = yield from self._step(stage, start, end, inputs)
                self._publish(stage, start, end, outputs)
            self.buffers.release(stage, window.end)
            window.finish(stage.name)
            time, upcoming = window.end + stage.lead, window.successor

    def _spans(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """Units are told when the warm-up and the run end, so no block may span either."""
        marks = (mark for mark in (self.plan.warmup, self.plan.duration) if start < mark < end)
        return itertools.pairwise([start, *marks, end])

    def _gather_inputs(self, stage: StagePlan, start: int, end: int) -> dict[str, Array]:
        return {
            key: delivery.deliver(inlet, self.buffers, start, (end - start) // inlet.step)
            for key, inlet in stage.imports.items()
        }

    def _step(self, stage: StagePlan, start: int, end: int, inputs: dict[str, Array]) -> Stepping:
        name, submit = stage.name, self.dispatcher.submit
        if name in self.distributed:
            return (yield from self.distributed[name].advance(start, end, inputs))
        if name == CALLER:
            return {name: (yield submit(CALLER, Step(name, start, (end - start) // stage.period, inputs))).outputs}
        advanced: Advanced = yield submit(self.hosts[name], Advance(name, start, end, inputs))
        return advanced.outputs

    def _publish(self, stage: StagePlan, start: int, end: int, outputs: Outputs) -> None:
        """Hand the rows to the links, and those within the run to the balances and the recorder."""
        for member, ports in outputs.items():
            for port, flat in ports.items():
                source, rows = (member, port), flat.reshape((end - start) // stage.clocks[member].step, -1)
                self.buffers.add(source, rows)
                if end <= self.plan.duration:
                    self.balance.add(source, rows)
                    if source in self.recorded:
                        self.record(source, rows)

    def _complete(self, window: Window) -> Iterator[CallersTurn]:
        """Carry calls and answers until every stage has finished the window."""
        dispatcher = self.dispatcher
        dispatcher.env.run()
        while window.unfinished:
            try:
                answered = dispatcher.work()
            except HostFailed:
                for failure in filter(None, (loop.earlier_failure() for loop in self.distributed.values())):
                    raise HostFailed(failure) from None
                raise
            if not answered:
                assert dispatcher.callers_turn is not None
                turn, dispatcher.callers_turn = CallersTurn(*dispatcher.callers_turn), None
                yield turn
            dispatcher.env.run()

    def _close(self, window: Window) -> None:
        self.windows.lengths.learn(window, window.end - self.time, self.buffers.close_window(window.end))
        self.time = window.end

    def finish(self) -> dict[str, Finished]:
        answers = self.dispatcher.ask((self.hosts[name], Report(name)) for name in self.plan.nodes)
        return dict(zip(self.plan.nodes, answers, strict=True))

    def get_state(self) -> State:
        """Only while no window is open. The keys are those of checkpoint format 1."""
        saved = self.dispatcher.ask((self.hosts[name], GetState(name)) for name in self.plan.nodes)
        return {
            "time": self.time,
            "units": {name: answer.state for name, answer in zip(self.plan.nodes, saved, strict=True)},
            "trails": [[*source, buffer.first, buffer.rows] for source, buffer in self.buffers.items()],
            "balance": self.balance.get_state(),
        }

    def _restore(self, state: State) -> None:
        self.time = state["time"]
        self.dispatcher.ask((self.hosts[name], SetState(name, saved)) for name, saved in state["units"].items())
        for name, port, first, rows in state["trails"]:
            self.buffers[name, port].first, self.buffers[name, port].rows = first, rows
        self.balance.set_state(state["balance"])

    def _assemble_stages(self) -> None:
        """A stage runs on its host. A loop over several hosts runs here."""
        orders, needed = [], self.buffers.keys() | self.recorded | self.balance.totals.keys()
        for stage in self.plan.stages:
            wanted = {n: [p for p in self.plan.nodes[n].context.outputs if (n, p) in needed] for n in stage.clocks}
            history: Outputs = {}
            for feed in (feed for clock in stage.clocks.values() for feed in clock.feeds):
                history.setdefault(feed.node, {})[feed.port] = self.buffers[feed.source].latest()
            order, used = Assemble(stage, wanted, history, self.max_block), {self.hosts[name] for name in stage.clocks}
            if len(used) == 1 and CALLER not in used:
                orders.append((used.pop(), order))
            elif stage.is_loop:
                self.distributed[stage.name] = DistributedLoop(order, self.plan.nodes, self.hosts, self.dispatcher)
        self.dispatcher.ask(orders)
