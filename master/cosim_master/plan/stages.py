"""Cuts the graph into stages: a node outside any loop, or a whole loop. Stages form a graph without cycles."""

import graphlib
import math
from collections.abc import Iterable, Mapping

import msgspec

from cosim_master.plan.nodes import Feed, Inlet, Node, PortKey
from cosim_master.plan.schedule import Clock

IMPORTED = ""
"""The source node, inside a loop, of rows that the master delivers from other stages."""


class StagePlan(msgspec.Struct, frozen=True):
    """Nodes that advance together."""

    clocks: dict[str, Clock]
    """In the order in which they should be stepped."""
    imports: dict[str, Inlet]
    """What the master delivers. For a single node, the keys are its inputs' names."""
    inlets: dict[str, dict[str, Inlet]]
    """For a loop: every node's inlets, with feeds from outside replaced by imports."""
    lead: int = 0
    """How far it runs ahead of the run, because it feeds a forecast."""

    @property
    def name(self) -> str:
        return next(iter(self.clocks))

    @property
    def is_loop(self) -> bool:
        return bool(self.inlets)

    @property
    def period(self) -> int:
        return math.lcm(*(clock.step for clock in self.clocks.values()))

    @property
    def sources(self) -> set[PortKey]:
        """The outputs of other stages that it reads."""
        return {feed.source for inlet in self.imports.values() for feed in inlet.feeds}


def find_stages(nodes: Mapping[str, Node]) -> list[StagePlan]:
    """The stages, upstream first."""
    sources = {name: list(dict.fromkeys(feed.node for feed in node.feeds)) for name, node in nodes.items()}
    rank = {name: index for index, name in enumerate(nodes)}
    stages = [_stage([nodes[name] for name in sorted(group, key=rank.__getitem__)]) for group in _components(sources)]
    needed = dict.fromkeys(nodes, 0)
    for index in reversed(range(len(stages))):
        stage = stages[index]
        lead = -(-max(needed[name] for name in stage.clocks) // stage.period) * stage.period
        stages[index] = msgspec.structs.replace(stage, lead=lead)
        for inlet in stage.imports.values():
            for feed in inlet.feeds:
                # The last forecast is delivered one step before the receiver's end.
                beyond = max(inlet.ahead - inlet.step - feed.delay, 0)
                needed[feed.node] = max(needed[feed.node], lead + beyond)
    return stages


def _stage(members: list[Node]) -> StagePlan:
    inside = {node.name for node in members}
    clocks = {node.name: Clock(node.step, tuple(f for f in node.feeds if f.node in inside)) for node in members}
    if not clocks[members[0].name].feeds:
        return StagePlan(clocks, dict(members[0].inlets), {})
    imports: dict[str, Inlet] = {}

    def imported(inlet: Inlet) -> Feed:
        key = str(len(imports))
        imports[key] = inlet
        return Feed(IMPORTED, key, inlet.step, "mean")

    def rewired(inlet: Inlet) -> Inlet:
        if not any(feed.node in inside for feed in inlet.feeds):
            return Inlet((imported(inlet),), inlet.step, inlet.size, inlet.shape)
        feeds = (
            feed if feed.node in inside else imported(Inlet((feed,), inlet.step, inlet.width, (inlet.width,)))
            for feed in inlet.feeds
        )
        return msgspec.structs.replace(inlet, feeds=tuple(feeds))

    inlets = {node.name: {port: rewired(inlet) for port, inlet in node.inlets.items()} for node in members}
    return StagePlan({name: clocks[name] for name in _stepping_order(members, clocks)}, imports, inlets)


def _stepping_order(members: list[Node], clocks: Mapping[str, Clock]) -> list[str]:
    """Sensors first, since they only follow their source; then the units along the flow."""
    units = [node.name for node in members if not node.added]
    upstream = {
        name: [f.node for f in clocks[name].feeds if f.mode != "latest" and not f.delay and f.node in units]
        for name in units
    }
    try:
        ordered = list(graphlib.TopologicalSorter(upstream).static_order())
    except graphlib.CycleError:  # The dry run will name it.
        ordered = units
    return [node.name for node in members if node.added] + ordered


def _components(sources: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """Strongly connected components, sources first (Tarjan 1972). Iterative, since a sewer can be very long."""
    number: dict[str, int] = {}
    lowest: dict[str, int] = {}
    stack: list[str] = []
    components: list[list[str]] = []
    for root in sources:
        path = [] if root in number else [(root, iter(sources[root]))]
        while path:
            name, rest = path[-1]
            if name not in number:
                number[name] = lowest[name] = len(number)
                stack.append(name)
            if (unseen := next((source for source in rest if source not in number), None)) is not None:
                path.append((unseen, iter(sources[unseen])))
                continue
            path.pop()
            lowest[name] = min([lowest[name]] + [lowest[source] for source in sources[name] if source in lowest])
            if lowest[name] == number[name]:
                components.append([])
                while name in lowest:
                    components[-1].append(stack.pop())
                    del lowest[components[-1][-1]]
    return components
