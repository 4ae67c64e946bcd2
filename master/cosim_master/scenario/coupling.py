"""How units meet within a step: which value of an *after* output an input takes, and which loops iterate or lag."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping

import msgspec

from cosim import Input, Problem
from cosim_master.plan.graph import components, covering_cycles, cyclic_components
from cosim_master.plan.nodes import Feed, Node, PortKey
from cosim_master.plan.schedule import Stall, schedule
from cosim_master.plan.stages import Iterated, Lagged, pass_clocks
from cosim_master.scenario.draft import Draft
from cosim_master.scenario.timing import MOST_STEPS_IN_PERIOD

_TOLERANCE = 1e-6
_MOST_CYCLES_NAMED = 20
Edge = tuple[Node, str, Input, Feed]
"""A receiver, its input's name and port, and one feed of that input."""


def couple(draft: Draft) -> tuple[list[Iterated], list[Lagged]]:
    """Rewrite the nodes' inlets, and find the loops that need more than their order."""
    nodes = draft.nodes
    if not draft.closing and all(port.sampling is None for n in nodes.values() for port in n.context.inputs.values()):
        return [], []
    edges = [edge for edge in _edges(nodes) if not edge[3].delay]
    iterated = _iterated_loops(draft, edges)
    loop_of = {name: loop for loop in iterated for name in loop.members}
    inner = [edge for edge in edges if edge[0].name in loop_of and loop_of[edge[0].name] is loop_of.get(edge[3].node)]
    repeated = {(node.name, name) for node, name, _, _ in inner}
    outer = [edge for edge in edges if (edge[0].name, edge[1]) not in repeated and edge[2].sampling is not None]
    lagged = list(_lagged_loops(draft, outer))
    _resample(nodes, repeated, _algebraic_inputs(inner))
    for name in loop_of:
        nodes[name].context.iterated = True
    for link in draft.closing:
        inside = loop_of[link.unit].members
        _tear(nodes[link.unit], [link.input], {source for source in link.sources if source[0] in inside})
    for loop in iterated:
        _tear_other_cycles(nodes, loop)
    return iterated, lagged


def _edges(nodes: Mapping[str, Node]) -> Iterator[Edge]:
    """The feeds between units, apart from measurements and forecasts."""
    for node in nodes.values():
        for name, inlet in node.inlets.items():
            port = node.context.inputs.get(name)
            if port is not None and not (node.added or port.measurement or inlet.forecast):
                yield from ((node, name, port, feed) for feed in inlet.feeds if not nodes[feed.node].added)


def _graph(names: Collection[str], edges: list[Edge]) -> dict[str, dict[str, None]]:
    sources: dict[str, dict[str, None]] = {name: {} for name in names}
    for node, _, _, feed in edges:
        sources[node.name][feed.node] = None
    return sources


def _iterated_loops(draft: Draft, edges: list[Edge]) -> list[Iterated]:
    group_of = {name: tuple(group) for group in cyclic_components(_graph(draft.nodes, edges)) for name in group}
    usable = {(node.name, name) for node, name, _, _ in edges}
    tolerances: dict[tuple[str, ...], float] = {}
    for link in list(draft.closing):
        group = group_of.get(link.unit, ())
        if (link.unit, link.input) in usable and any(name in group for name, _ in link.sources):
            if group not in tolerances:
                draft.problems += _refusals(f"{link.place}.iterate", [draft.nodes[name] for name in group])
            tolerances[group] = min(tolerances.get(group, 1.0), link.tolerance or _TOLERANCE)
        else:
            draft.closing.remove(link)
            why = "it closes no loop, or only one with a delay, a sensor or a measurement, which is exact as it is"
            draft.warn(link.place, [f"`iterate` has no effect: {why}"])
    return [Iterated(group, tolerance) for group, tolerance in tolerances.items()]


def _refusals(place: str, members: list[Node]) -> Iterator[Problem]:
    for node in members:
        if node.description.device or node.description.rolls_back is False:
            cause = f"{node.name} is in this loop, and cannot save its state to take a step again"
            yield Problem(place, cause, "Remove this key and shorten the step, or give a link of the loop a delay.")


def _algebraic_inputs(edges: list[Edge]) -> set[PortKey]:
    """The inputs on a cycle that passes no state."""
    readers: dict[PortKey, list[str]] = {}
    inputs = {f"{node.name}.{name}": (node.name, name) for node, name, _, _ in edges}
    for node, name, _, feed in edges:
        readers.setdefault(feed.source, []).append(f"{node.name}.{name}")
    reaches = {
        f"{node.name}.{name}": [reader for output in port.direct for reader in readers.get((node.name, output), ())]
        for node, name, port, _ in edges
    }
    return {inputs[key] for group in cyclic_components(reaches) for key in group}


def _lagged_loops(draft: Draft, edges: list[Edge]) -> Iterator[Lagged]:
    sources, algebraic = _graph(draft.nodes, edges), {unit for unit, _ in _algebraic_inputs(edges)}
    lagging: dict[tuple[str, str], tuple[Feed, str]] = {
        (feed.node, node.name): (feed, name) for node, name, _, feed in edges if feed.mode == "latest"
    }
    for group in cyclic_components(sources):
        inside = set(group)
        for count, cycle in enumerate(itertools.islice(covering_cycles(sources, group), _MOST_CYCLES_NAMED + 1)):
            pairs = [pair for pair in zip([cycle[-1], *cycle], cycle, strict=False) if pair in lagging]
            if count == _MOST_CYCLES_NAMED:
                draft.warn(group[0], [f"there are more such loops among {', '.join(group)}"])
            elif pairs:  # Without a lag the loop stalls, which is an error of its own.
                feed, name = lagging[pairs[0]]
                text = (
                    f"the loop {' -> '.join([*cycle, cycle[0]])} has no delay, so its units see one another a step "
                    "late. That can make it swing or diverge. Set iterate = true on the link from "
                    f"{feed.node}.{feed.port} to {pairs[0][1]}.{name}, or see that a shorter step changes little"
                )
                draft.warn(cycle[0], [text])
        within = ((source, name) for name in group for source in sources[name] if source in inside)
        outputs = {lagging[pair][0].source: None for pair in within if pair in lagging}
        yield Lagged(tuple(group), tuple(outputs), not algebraic.isdisjoint(group))


def _resample(nodes: Mapping[str, Node], repeated: set[PortKey], algebraic: set[PortKey]) -> None:
    """Take the lag out of the links of iterated loops, and of those outside any loop whose receiver asks for it."""
    groups = components({name: {feed.node: None for feed in node.feeds} for name, node in nodes.items()})
    stage_of = {name: index for index, group in enumerate(groups) for name in group}
    for node, name, port, feed in list(_edges(nodes)):
        inlet, key = node.inlets[name], (node.name, name)
        outputs = node.context.outputs
        if feed.mode != "latest" or len(inlet.feeds) > 1 or inlet.per_flow or (feed.delay and feed.fill is not None):
            continue
        if key in repeated:
            wanted = "end" if key in algebraic or port.sampling == "end" else "mean"
        else:
            wanted = (port.sampling or "start") if stage_of[feed.node] != stage_of[node.name] else "start"
        jumps = port.discrete or nodes[feed.node].context.outputs[feed.port].discrete
        # An output that holds over the step would change a step early.
        if wanted == "end" and all(outputs[one].timing == "after" for one in port.direct if one in outputs):
            at_end = msgspec.structs.replace(feed, delay=feed.delay - node.step, fill=None)
            node.inlets[name] = msgspec.structs.replace(inlet, feeds=(at_end,))
            node.context.ends[name] = "jumps" if jumps else "ramps"
        elif not jumps and (wanted == "mean" or key in repeated):
            # The mean of the straight line between a step's two ends.
            ends = (
                msgspec.structs.replace(feed, mode="mean", delay=feed.delay + back, fill=None)
                for back in (0, feed.step)
            )
            node.inlets[name] = msgspec.structs.replace(inlet, feeds=tuple(ends), scale=inlet.scale / 2)


def _tear(node: Node, inputs: Collection[str], sources: Collection[PortKey]) -> None:
    for name in inputs:
        inlet = node.inlets[name]
        feeds = (msgspec.structs.replace(f, iterated=True) if f.source in sources else f for f in inlet.feeds)
        node.inlets[name] = msgspec.structs.replace(inlet, feeds=tuple(feeds))


def _tear_other_cycles(nodes: Mapping[str, Node], loop: Iterated) -> None:
    """One marked link iterates all the cycles that share units with its own."""
    steps = [nodes[name].step for name in loop.members]
    while math.lcm(*steps) // min(steps) <= MOST_STEPS_IN_PERIOD:
        try:
            schedule(pass_clocks(nodes, loop.members), math.lcm(*steps))
            return
        except Stall as stall:
            name, feed = stall.cycle[0]
            _tear(nodes[name], list(nodes[name].inlets), [feed.source])
