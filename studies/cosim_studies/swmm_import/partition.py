"""Divides a network's nodes into stores.

Each place that holds water back or divides it is a seed, and any other node belongs to the first seed on its main flow.
The nodes that the seed's high water reaches are its pool, and the others its pipes. The shares are assumed.
"""

import dataclasses
import itertools
from collections.abc import Collection, Sequence

import numpy as np

from cosim_studies.swmm_import.layout import Layout
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.probes import Probed

ROW_DAYS = RECORD_STEP / 86400
FLOODS_OF_INFLOW, FLOODS_OF_FLOODING = 0.002, 0.01
"""A node that floods either share is a seed, and an outlet of its own."""
LESSER_BRANCH = 0.02
MAIN_SEWER, REACH_MINUTES, MOST_REACHES = 0.1, 8.0, 4
"""Pipes that carry this share of all inflow are divided into reaches."""
NEGLIGIBLE = 1e-4
"""Of all the water that came in."""


@dataclasses.dataclass(frozen=True)
class Partition:
    """A pool has the name of its seed. Outfalls are in no store."""

    store_of: dict[str, str]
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

    seed_of, minutes = _follow(layout, seeds, ways, _passage_minutes(layout, probes))
    through = {name: sum(volumes.values()) for name, volumes in ways.items()}
    pipes = {name: seed for name, seed in seed_of.items() if name != seed and nodes[name].invert >= high[seed]}
    longest: dict[str, float] = {}
    for name, seed in pipes.items():
        if through[name] > MAIN_SEWER * inflow:
            longest[seed] = max(longest.get(seed, 0.0), minutes[name])
    store_of, taken = dict(seed_of), layout.node_named
    for name, seed in pipes.items():
        # One store would flatten the wave in a long main sewer, so that becomes several in a row.
        count = int(np.clip(round(longest.get(seed, 0.0) / REACH_MINUTES), 1, MOST_REACHES))
        reach = min(int(minutes[name] / longest[seed] * count), count - 1) if count > 1 else 0
        store_of[name] = unique(f"{seed}_pipes{reach + 1 if reach else ''}", taken)
    return Partition({name: store_of[name] for name in nodes if name in store_of}, flooding, inflow)


def _passage_minutes(layout: Layout, probes: Sequence[Probed]) -> dict[frozenset[str], float]:
    """Between neighbouring nodes: a link's volume over its flow, weighted towards high flows."""
    held, passed = np.zeros(len(layout.links)), np.full(len(layout.links), 1e-9)
    for probe in probes:
        flows = np.abs(probe.record.link("flow", layout.links))
        held += (probe.record.link("volume", layout.links) * flows).sum(axis=0)
        passed += (flows**2).sum(axis=0)
    ends = (frozenset((link.source, link.target)) for link in layout.links.values())
    return dict(zip(ends, (1440 * held / passed).tolist(), strict=True))


def _follow(
    layout: Layout, seeds: Collection[str], ways: dict[str, dict[str, float]], passage: dict[frozenset[str], float]
) -> tuple[dict[str, str], dict[str, float]]:
    """The seed that each node's main flow reaches, and the minutes that it takes. A dead end becomes a seed."""
    seed_of, minutes = {name: name for name in seeds}, dict.fromkeys(layout.nodes, 0.0)
    for name in (name for name in layout.nodes if name not in layout.outfalls):
        path = [name]
        while path[-1] not in seed_of:
            if onward := {node: volume for node, volume in ways[path[-1]].items() if node not in path}:
                path.append(max(onward, key=onward.__getitem__))
            else:
                seed_of[path[-1]] = path[-1]
        for below, node in itertools.pairwise(reversed(path)):
            seed_of[node], minutes[node] = seed_of[below], minutes[below] + passage[frozenset((node, below))]
    return seed_of, minutes


def unique(name: str, taken: Collection[str]) -> str:
    """``taken`` is in capitals."""
    while name.upper() in taken:
        name += "_"
    return name
