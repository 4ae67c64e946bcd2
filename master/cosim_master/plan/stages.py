"""Cuts the graph into stages: a node outside any loop, or a whole loop. Stages form a graph without cycles."""

import graphlib
import math
from collections.abc import Mapping, Sequence

import msgspec

from cosim_master.plan.graph import components
from cosim_master.plan.nodes import Feed, Inlet, Node, PortKey
from cosim_master.plan.schedule import Clock

IMPORTED = ""
"""The source node, inside a loop, of rows that the master delivers from other stages."""


class Iterated(msgspec.Struct, frozen=True):
    """Units that repeat each step until the rows on their iterated feeds agree. They keep one clock."""

    members: tuple[str, ...]
    tolerance: float


class Lagged(msgspec.Struct, frozen=True):
    """A loop of undelayed links that runs only because some of them lag by a step. It is watched for divergence."""

    members: tuple[str, ...]
    outputs: tuple[PortKey, ...]
    algebraic: bool
    """Some cycle in it passes no state."""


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
    iterated: tuple[Iterated, ...] = ()
    lagged: tuple[Lagged, ...] = ()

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

    def outer_clocks(self) -> dict[str, Clock]:
        """The clocks with each iterated loop as one, under the name of its first member."""
        if not self.iterated:
            return self.clocks
        leader = {name: name for name in self.clocks} | {
            n: one.members[0] for one in self.iterated for n in one.members
        }
        repeats = {name for one in self.iterated for name in one.members}
        merged: dict[str, Clock] = {}
        for name, clock in self.clocks.items():
            # The slack of a mean is its delay, whatever the receiver's step.
            waits = tuple(
                Feed(leader[feed.node], feed.port, feed.step, "mean", feed.slack(clock.step))
                for feed in clock.feeds
                if not (name in repeats and leader[feed.node] == leader[name])
            )
            known = merged.get(leader[name], Clock(1, ()))
            merged[leader[name]] = Clock(math.lcm(known.step, clock.step), known.feeds + waits)
        return merged


def pass_clocks(nodes: Mapping[str, Node], members: Sequence[str]) -> dict[str, Clock]:
    """The clocks within one pass of an iterated loop. Nobody waits for an iterated feed, since it has a guess."""
    inside = set(members)
    return {
        name: Clock(nodes[name].step, tuple(f for f in nodes[name].feeds if f.node in inside and not f.iterated))
        for name in members
    }


def find_stages(
    nodes: Mapping[str, Node], iterated: Sequence[Iterated] = (), lagged: Sequence[Lagged] = ()
) -> list[StagePlan]:
    """The stages, upstream first."""
    sources = {name: list(dict.fromkeys(feed.node for feed in node.feeds)) for name, node in nodes.items()}
    rank = {name: index for index, name in enumerate(nodes)}
    stages = [_stage([nodes[name] for name in sorted(group, key=rank.__getitem__)]) for group in components(sources)]
    index_of = {name: index for index, stage in enumerate(stages) for name in stage.clocks}
    for field, loops in (("iterated", iterated), ("lagged", lagged)):
        for loop in loops:
            stage = stages[index := index_of[loop.members[0]]]
            stages[index] = msgspec.structs.replace(stage, **{field: (*getattr(stage, field), loop)})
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
        name: [f.node for f in clocks[name].feeds if f.is_instant and not f.iterated and f.node in units]
        for name in units
    }
    try:
        ordered = list(graphlib.TopologicalSorter(upstream).static_order())
    except graphlib.CycleError:  # The dry run will name it.
        ordered = units
    return [node.name for node in members if node.added] + ordered
