"""Brings every unit to t = 0."""

from collections.abc import Callable, Mapping

import msgspec
import numpy as np

from cosim import Array
from cosim.context import Forecast, Note
from cosim.wire import Failure, Settle, Started
from cosim_master.engine.buffer import Buffer
from cosim_master.engine.calls import Create
from cosim_master.engine.delivery import deliver
from cosim_master.engine.dispatcher import Dispatcher, HostFailed
from cosim_master.engine.fixed_point import MOST_PASSES, FixedPoint
from cosim_master.plan.nodes import Inlet, Node, PortKey
from cosim_master.plan.stages import Iterated, StagePlan

_MOST_PASSES = 100
_HUGE = 1e60


def start_units(
    nodes: Mapping[str, Node], stages: list[StagePlan], hosts: Mapping[str, str], dispatcher: Dispatcher
) -> dict[str, Started]:
    """Create the units, then pass start values along the links until those that ask for them agree."""
    dispatcher.hosts = hosts
    answers = dispatcher.ask((hosts[name], Create(node)) for name, node in nodes.items())
    started: dict[str, Started] = dict(zip(nodes, answers, strict=True))
    settling = [nodes[name] for stage in stages for name in stage.clocks if nodes[name].description.settles]
    values = _StartValues(settling, started, lambda call: dispatcher.ask([(hosts[call.unit], call)])[0])
    values.pass_on()
    for loop in (loop for stage in stages for loop in stage.iterated):
        values.iterate(loop, nodes)
    dispatcher.on_notes([Note("warning", name, "its start values did not settle") for name in values.moving])
    for node in sorted(settling, key=lambda node: node.added):  # Sensors last, to see the others' last word.
        values.settle(node, final=True)
    return started


class _StartValues:
    """An iterated feed gives a guess, which stays as it is while the other values are passed on."""

    def __init__(self, settling: list[Node], started: dict[str, Started], ask: Callable[[Settle], Started]) -> None:
        self.settling, self.started, self.ask = settling, started, ask
        self.seen: dict[str, Array] = {}
        self.moving: list[str] = []
        """The units whose inputs moved in the last pass."""
        self.guesses = {f.source: self._given(f.source) for node in settling for f in node.feeds if f.iterated}

    def settle(self, node: Node, *, final: bool) -> float | None:
        """Returns by how much its inputs have moved, or None if they have not."""
        inputs = {name: self._start_value(inlet) for name, inlet in node.inlets.items()}
        values, before = np.concatenate([[], *(rows.ravel() for rows in inputs.values())]), self.seen.get(node.name)
        changed, self.seen[node.name] = before is None or before.tobytes() != values.tobytes(), values
        if changed or final:
            self.started[node.name] = self.ask(Settle(node.name, inputs, final))
        if not changed:
            return None
        return 0.0 if before is None else float(np.nan_to_num(np.abs(values - before)).max())

    def pass_on(self) -> None:
        """Pass the values along the links until they stand still, or the passes run out."""
        largest: list[float] = []
        while len(largest) < _MOST_PASSES and max(largest, default=0.0) < _HUGE:
            moves = {node.name: move for node in self.settling if (move := self.settle(node, final=False)) is not None}
            self.moving = list(moves)
            if not moves:
                return
            largest.append(max(moves.values()))
        quarter = _MOST_PASSES // 4
        if len(largest) < _MOST_PASSES or max(largest[-quarter:]) > 2 * max(largest[: -2 * quarter]):
            cause = (
                f"the start values of {', '.join(moves)} diverge as they are passed round their loop. "
                "Set iterate = true on the link that closes it"
            )
            raise HostFailed(Failure(self.moving[0], cause, 0))

    def iterate(self, loop: Iterated, nodes: Mapping[str, Node]) -> None:
        """After ``pass_on``: find the guesses with which this loop agrees."""
        own = {source: rows for source, rows in self.guesses.items() if source[0] in loop.members}
        if not own:
            return
        search = FixedPoint(own, {(name, key): nodes[name].context.outputs[key] for name, key in own}, loop.tolerance)
        while not search.agrees(np.concatenate([self._given(source).ravel() for source in own])):
            if search.passes == MOST_PASSES:
                raise HostFailed(Failure(loop.members[0], f"at its start values, {search.complaint(loop.members)}", 0))
            search.lay_into(own.values())
            self.pass_on()

    def _given(self, source: PortKey) -> Array:
        return np.array(self.started[source[0]].outputs[source[1]])

    def _start_value(self, inlet: Inlet) -> Array:
        """What the inlet gives while all its sources stand at their start values."""
        feeds = tuple(msgspec.structs.replace(feed, mode="latest", delay=int(feed.delay > 0)) for feed in inlet.feeds)
        buffers = {
            f.source: Buffer.at_start(self.guesses[f.source] if f.iterated else self._given(f.source), f.step, 2)
            for f in feeds
        }
        standing = inlet.forecast and Forecast(inlet.forecast.rows, step=0)
        return deliver(msgspec.structs.replace(inlet, feeds=feeds, forecast=standing), buffers, 0, 1)
