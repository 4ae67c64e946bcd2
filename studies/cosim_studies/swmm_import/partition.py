"""Divides a network's nodes into stores.

Each place that holds water back or divides it is a seed, and any other node belongs to the first seed that its main flow
reaches. The nodes that the seed's high water reaches are its pool, and the others its pipes. The shares are assumed.
"""

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np

from cosim_studies.swmm_import.layout import Layout
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.probes import Probed

ROW_DAYS = RECORD_STEP / 86400
FLOODS_OF_INFLOW, FLOODS_OF_FLOODING = 0.002, 0.01
"""A node that floods either share is a seed, and an outlet of its own."""
LESSER_BRANCH = 0.02
NEGLIGIBLE = 1e-4
"""Of all the water that came in."""


@dataclasses.dataclass(frozen=True)
class Partition:
    """Outfalls are in no store."""

    store_of: dict[str, str]
    seeds: list[str]
    """Each is the name of its pool too."""
    flooding: list[str]
    """The nodes that are outlets of their own."""
    inflow: float
    """All that came in, in m3."""


def partition(layout: Layout, probes: Sequence[Probed], kept: Collection[str]) -> Partition:
    """``kept`` are nodes that must be seeds."""
    nodes, links = layout.nodes, layout.links
    inflow = sum(volume for probe in probes for volume in probe.totals.causes.values() if volume > 0) or 1.0
    net = sum(probe.record.link("flow", links).sum(axis=0) for probe in probes) * ROW_DAYS
    highs = np.max([np.quantile(probe.record.node("head", nodes), 0.995, axis=0) for probe in probes], axis=0)
    high = dict(zip(nodes, highs, strict=True))
    flooded = {name: sum(probe.totals.flooded.get(name, 0.0) for probe in probes) for name in nodes}
    least = max(min(FLOODS_OF_INFLOW * inflow, FLOODS_OF_FLOODING * sum(flooded.values())), NEGLIGIBLE * inflow)
    flooding = [name for name, node in nodes.items() if flooded[name] > least and node.kind != "outfall"]

    ways: dict[str, dict[str, float]] = {name: {} for name in nodes}
    seeds = {*kept, *flooding, *(name for name, node in nodes.items() if node.kind == "storage")}
    for link, volume in zip(links.values(), np.atleast_1d(net), strict=False):
        source, target = (
            (link.target, link.source) if volume < -(NEGLIGIBLE**2) * inflow else (link.source, link.target)
        )
        ways[source][target] = ways[source].get(target, 0.0) + abs(volume)
        if link.kind != "conduit":
            seeds.add(link.source)
        if {link.source, link.target} & {*layout.outfalls}:
            seeds |= {link.source, link.target}
    for name, volumes in ways.items():
        lesser = sum(volumes.values()) - max(volumes.values(), default=0.0)
        if lesser > max(LESSER_BRANCH * sum(volumes.values()), 10 * NEGLIGIBLE * inflow):
            seeds.add(name)
    seeds -= {*layout.outfalls}

    seed_of = {name: name for name in seeds}
    for name in nodes:
        path = [name]
        while path[-1] not in seed_of and name not in layout.outfalls:
            onward = {node: volume for node, volume in ways[path[-1]].items() if node not in path}
            if onward:
                path.append(max(onward, key=onward.__getitem__))
            else:  # A dead end.
                seed_of[path[-1]] = path[-1]
        seed_of |= dict.fromkeys(path, seed_of[path[-1]]) if path[-1] in seed_of else {}
    taken = {name.upper() for name in nodes}
    store_of = {
        name: seed if name == seed or nodes[name].invert < high[seed] else unique(f"{seed}_pipes", taken)
        for name in nodes
        if (seed := seed_of.get(name)) is not None
    }
    return Partition(store_of, [name for name in nodes if seed_of.get(name) == name], flooding, inflow)


def unique(name: str, taken: Collection[str]) -> str:
    """``taken`` is in capitals."""
    while name.upper() in taken:
        name += "_"
    return name
