"""Brings every unit to t = 0."""

from collections.abc import Mapping

import msgspec

from cosim import Array
from cosim.context import Forecast, Note
from cosim.wire import Settle, Started
from cosim_master.engine.buffer import Buffer
from cosim_master.engine.calls import Create
from cosim_master.engine.delivery import deliver
from cosim_master.engine.dispatcher import Dispatcher
from cosim_master.plan.nodes import Inlet, Node
from cosim_master.plan.plan import Plan

_MOST_PASSES = 100


def start_units(plan: Plan, hosts: Mapping[str, str], dispatcher: Dispatcher) -> dict[str, Started]:
    """Create the units, then pass start values along the links until those that ask for them agree."""
    answers = dispatcher.ask((hosts[name], Create(node)) for name, node in plan.nodes.items())
    started: dict[str, Started] = dict(zip(plan.nodes, answers, strict=True))
    settling = [
        plan.nodes[name] for stage in plan.stages for name in stage.clocks if plan.nodes[name].description.settles
    ]
    seen: dict[str, list[bytes]] = {}

    def settle(node: Node, *, final: bool) -> bool:
        inputs = {name: _start_value(inlet, started) for name, inlet in node.inlets.items()}
        values = [rows.tobytes() for rows in inputs.values()]
        changed, seen[node.name] = seen.get(node.name) != values, values
        if changed or final:
            [started[node.name]] = dispatcher.ask([(hosts[node.name], Settle(node.name, inputs, final))])
        return changed

    for _ in range(_MOST_PASSES):
        if not (moving := [node.name for node in settling if settle(node, final=False)]):
            break
    else:
        dispatcher.on_notes([Note("warning", name, "its start values did not settle") for name in moving])
    for node in sorted(settling, key=lambda node: node.added):  # Sensors last, to see the others' last word.
        settle(node, final=True)
    return started


def _start_value(inlet: Inlet, started: Mapping[str, Started]) -> Array:
    """What the inlet gives while all its sources stand at their start values."""
    feeds = tuple(msgspec.structs.replace(feed, mode="latest", delay=int(feed.delay > 0)) for feed in inlet.feeds)
    buffers = {feed.source: Buffer.at_start(started[feed.node].outputs[feed.port], feed.step, 2) for feed in feeds}
    standing = inlet.forecast and Forecast(inlet.forecast.rows, step=0)
    return deliver(msgspec.structs.replace(inlet, feeds=feeds, forecast=standing), buffers, 0, 1)
