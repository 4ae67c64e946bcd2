"""The master: one SimPy process for each stage, which advances as soon as its inputs for a window are known."""

import itertools
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any, NamedTuple

import simpy

from cosim import Array, Rows, State
from cosim.wire import GetState, Report, SetState, Started, Step, Stepped
from cosim_master.engine import delivery
from cosim_master.engine.balance import Balance
from cosim_master.engine.calls import Advance, Assemble, Finished, Outputs
from cosim_master.engine.dispatcher import Dispatcher, HostFailed
from cosim_master.engine.spread import SpreadRunner
from cosim_master.engine.startup import start_units
from cosim_master.engine.trail import Trail, history_rows
from cosim_master.engine.windows import Window, WindowLength
from cosim_master.plan.nodes import CALLER, PortKey
from cosim_master.plan.placement import MASTER
from cosim_master.plan.plan import Plan
from cosim_master.plan.stages import StagePlan

Process = Generator[simpy.Event, Any, None]
_MOST_OPEN_WINDOWS = 4


class CallersTurn(NamedTuple):
    """A step for the user's own loop. It must be answered before the run goes on."""

    call: Step
    event: simpy.Event

    def answer(self, outputs: Rows) -> None:
        self.event.succeed(Stepped(dict(outputs)))


class Master:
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
        """While this is set no window opens, so the run comes to rest where a checkpoint can be cut."""
        self.open: deque[Window] = deque()
        self.trails: dict[PortKey, Trail] = {}
        self.spread: dict[str, SpreadRunner] = {}
        self.started: dict[str, Started] = {}
        self._held = self._most_held = 0
        """Bytes in the trails, beyond those that were there when the last window closed."""

    def start(self, state: State | None = None) -> None:
        """Make the units and the stages, at t = 0 or as ``get_state`` left them."""
        plan, ask = self.plan, self.dispatcher.ask
        self.started = start_units(plan, self.hosts, self.dispatcher)
        delivery.compile_kernels()
        reaches: dict[PortKey, int] = {}
        for feed in (feed for node in plan.nodes.values() for feed in node.feeds):
            reaches[feed.source] = max(reaches.get(feed.source, 0), feed.reach)
        for (name, port), reach in reaches.items():
            step = plan.nodes[name].step
            self.trails[name, port] = Trail.at_start(self.started[name].outputs[port], step, history_rows(reach, step))
        self.balance = Balance(plan, {name: started.ledger for name, started in self.started.items()}, self.trails)
        if state is not None:
            self._restore(state)
        self.recorded = {recording.source for recording in plan.recordings}
        orders = []
        for stage in plan.stages:
            order, used = self._order(stage), {self.hosts[name] for name in stage.clocks}
            if len(used) == 1 and CALLER not in used:
                orders.append((used.pop(), order))
            elif stage.is_loop:
                self.spread[stage.name] = SpreadRunner(order, plan.nodes, self.hosts, self.dispatcher)
        ask(orders)

    def run(self) -> Iterator[CallersTurn | None]:
        """Advance to the end. Yields None after each window, and waits whenever it is the caller's turn."""
        plan, dispatcher, env = self.plan, self.dispatcher, self.dispatcher.env
        realtime = any(node.pace for node in plan.nodes.values())
        workers = set(self.hosts.values()) - {MASTER, CALLER}
        open_at_once = 1 if realtime else min(1 + len(workers), _MOST_OPEN_WINDOWS)
        lengths = WindowLength(plan, open_at_once, shortest=realtime)
        readers = Counter(source for stage in plan.stages for source in _sources(stage))
        stage_of = {name: index for index, stage in enumerate(plan.stages) for name in stage.clocks}
        upcoming = env.event()
        for index, stage in enumerate(plan.stages):
            env.process(self._drive(index, stage, sorted({stage_of[name] for name, _ in _sources(stage)}), upcoming))
        horizon = self.time
        while self.time < plan.duration:
            while horizon < plan.duration and len(self.open) < open_at_once and not (self.holding and self.open):
                horizon = min(horizon + lengths.length, plan.duration)
                window = Window(
                    horizon, [env.event() for _ in plan.stages], env.event(), len(plan.stages), dict(readers)
                )
                self.open.append(window)
                upcoming.succeed(window)
                upcoming = window.successor
            window = self.open[0]
            env.run()
            while window.unfinished:
                if not self._work():
                    assert dispatcher.callers_turn is not None
                    turn, dispatcher.callers_turn = CallersTurn(*dispatcher.callers_turn), None
                    yield turn
                env.run()
            for source in self.trails.keys() - readers.keys():
                self._held -= self.trails[source].forget_before(window.end)
            lengths.learn(window, window.end - self.time, self._most_held)
            self._held = self._most_held = 0
            self.time = self.open.popleft().end
            yield None

    def _work(self) -> bool:
        try:
            return self.dispatcher.work()
        except HostFailed:
            for failure in filter(None, (runner.earlier_failure() for runner in self.spread.values())):
                raise HostFailed(failure) from None
            raise

    def finish(self) -> dict[str, Finished]:
        answers = self.dispatcher.ask((self.hosts[name], Report(name)) for name in self.plan.nodes)
        return dict(zip(self.plan.nodes, answers, strict=True))

    def get_state(self) -> State:
        """Only while no window is open."""
        saved = self.dispatcher.ask((self.hosts[name], GetState(name)) for name in self.plan.nodes)
        return {
            "time": self.time,
            "units": {name: answer.state for name, answer in zip(self.plan.nodes, saved, strict=True)},
            "trails": [[*source, trail.first, trail.rows] for source, trail in self.trails.items()],
            "balance": self.balance.get_state(),
        }

    def _restore(self, state: State) -> None:
        self.time = state["time"]
        self.dispatcher.ask((self.hosts[name], SetState(name, saved)) for name, saved in state["units"].items())
        for name, port, first, rows in state["trails"]:
            self.trails[name, port].first, self.trails[name, port].rows = first, rows
        self.balance.set_state(state["balance"])

    def _order(self, stage: StagePlan) -> Assemble:
        def is_wanted(source: PortKey) -> bool:
            return source in self.trails or source in self.recorded or source in self.balance.totals

        wanted = {
            n: [port for port in self.plan.nodes[n].context.outputs if is_wanted((n, port))] for n in stage.clocks
        }
        history: Outputs = {}
        for feed in (feed for clock in stage.clocks.values() for feed in clock.feeds):
            history.setdefault(feed.node, {})[feed.port] = self.trails[feed.source].latest()
        return Assemble(stage, wanted, history, self.max_block)

    def _drive(self, index: int, stage: StagePlan, upstream: list[int], upcoming: simpy.Event) -> Process:
        plan, sources = self.plan, _sources(stage)
        time = self.time and self.time + stage.lead
        while True:
            window: Window = yield upcoming
            for other in upstream:
                yield window.done[other]
            end = window.end + stage.lead
            # Units are told when the warm-up and the run end, so no block may span either.
            marks = [time, *(mark for mark in (plan.warmup, plan.duration) if time < mark < end), end]
            for start, stop in itertools.pairwise(marks):
                yield from self._advance(stage, start, stop)
            for source in sources:
                window.readers_left[source] -= 1
                if not window.readers_left[source]:
                    self._held -= self.trails[source].forget_before(window.end)
            window.unfinished -= 1
            window.done[index].succeed()
            time, upcoming = end, window.successor

    def _advance(self, stage: StagePlan, start: int, end: int) -> Process:
        name, submit = stage.name, self.dispatcher.submit
        imports = {
            key: delivery.deliver(inlet, self.trails, start, (end - start) // inlet.step)
            for key, inlet in stage.imports.items()
        }
        if name in self.spread:
            outputs = yield from self.spread[name].advance(start, end, imports)
        elif name == CALLER:
            call = Step(name, start, (end - start) // stage.period, imports)
            outputs = {name: (yield submit(CALLER, call)).outputs}
        else:
            outputs = (yield submit(self.hosts[name], Advance(name, start, end, imports))).outputs
        for member, ports in outputs.items():
            for port, flat in ports.items():
                source, rows = (member, port), flat.reshape((end - start) // stage.clocks[member].step, -1)
                if source in self.trails:
                    self.trails[source].extend(rows)
                    self._held += rows.nbytes
                    self._most_held = max(self._most_held, self._held)
                if end <= self.plan.duration:
                    self.balance.add(source, rows)
                    if source in self.recorded:
                        self.record(source, rows)


def _sources(stage: StagePlan) -> set[PortKey]:
    return {feed.source for inlet in stage.imports.values() for feed in inlet.feeds}
