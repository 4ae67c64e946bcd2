"""Lays a network out in layers along its flow (after Sugiyama, Tagawa and Toda 1981)."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from cosim.clock import format_duration
from cosim.network import NetworkLink
from cosim_master.plan.outline import Outline

MOST_UNITS = 150
_WIDTH, _HEIGHT = 132, 36
_MOST_LAYERS_ACROSS = 8
_FAMILIES = {
    "sources": ("rain and other inputs", "#d6f1f2"),
    "catchment": ("catchments", "#dcf0e2"),
    "influent": ("catchments", "#dcf0e2"),
    "sewer": ("sewers and weirs", "#e9e2d6"),
    "storage": ("tanks and pumping stations", "#fde8cf"),
    "plant": ("treatment", "#f1dff0"),
    "sludge": ("treatment", "#f1dff0"),
    "river": ("river", "#cfe3f7"),
    "control": ("control", "#fbf3c4"),
    "optimizer": ("control", "#fbf3c4"),
    "rollouts": ("control", "#fbf3c4"),
    "criteria": ("assessment", "#ffffff"),
}
_OTHER = "other", "#eceff1"

Edge = tuple[str, str]


def lay_out(outline: Outline, names: Mapping[str, str] = {}) -> dict[str, Any]:
    """Boxes, paths and a legend, in pixels."""
    edges: dict[Edge, list[NetworkLink]] = defaultdict(list)
    for link in outline.links:
        edges[link.source, link.target].append(link)
    layer_of = _layers(list(outline.units), edges)
    layers: list[list[Hashable]] = [[] for _ in range(max(layer_of.values()) + 1)]
    for name, layer in layer_of.items():
        layers[layer].append(name)
    # An edge that skips layers gets a lane in each, so that it passes between the boxes.
    routes: dict[Edge, list[Hashable]] = {}
    for edge in edges:
        first, last = sorted(edge, key=layer_of.__getitem__)
        lanes = [(last, _kind(edges[edge]), layer) for layer in range(layer_of[first] + 1, layer_of[last])]
        for lane in lanes:
            if lane not in layers[lane[2]]:
                layers[lane[2]].append(lane)
        routes[edge] = [first, *lanes, last]
    across = len(layers) <= _MOST_LAYERS_ACROSS
    depth, breadth, gap = (_WIDTH, _HEIGHT, 34) if across else (_HEIGHT, _WIDTH, 26)
    side = _sideways(layers, list(routes.values()), breadth + 16)
    along = {item: index * (depth + gap) + depth / 2 + 4 for index, layer in enumerate(layers) for item in layer}

    def point(forward: float, sideways: float) -> tuple[float, float]:
        return (round(forward), round(sideways)) if across else (round(sideways), round(forward))

    paths = []
    for edge, route in routes.items():
        backward = route[0] != edge[0]
        ends = [(along[item] + sign * depth / 2, side[item] + 9 * backward) for item in route for sign in (-1, 1)][1:-1]
        ends = ends[::-1] if backward else ends
        text = "M{},{}".format(*point(*ends[0]))
        for (f0, s0), (f1, s1) in itertools.pairwise(ends):
            text += " C{},{} {},{} {},{}".format(*point((f0 + f1) / 2, s0), *point((f0 + f1) / 2, s1), *point(f1, s1))
        x, y = point((ends[0][0] + ends[1][0]) / 2, (ends[0][1] + ends[1][1]) / 2 + (-breadth / 2 - 4) * across)
        label = ", ".join(dict.fromkeys(filter(None, map(_timing, edges[edge]))))
        tip = "\n".join(map(_described, edges[edge]))
        paths.append(
            {"d": text, "kind": _kind(edges[edge]), "label": label, "x": x + 9 * (not across), "y": y + 3, "tip": tip}
        )
        paths[-1]["anchor"] = "middle" if across else "start"
    looks = {name: _FAMILIES.get(unit.family, _OTHER) for name, unit in outline.units.items()}
    boxes = [
        {
            "name": name,
            "type": unit.type,
            "step": format_duration(unit.step),
            "label": names.get(name, name),
            "worker": unit.worker,
            "fill": looks[name][1],
            "x": x,
            "y": y,
        }
        for name, unit in outline.units.items()
        for x, y in [point(along[name], side[name])]
    ]
    width, height = point(max(along.values()) + depth / 2 + 4, max(side.values()) + breadth / 2 + 8)
    legend = list(dict.fromkeys(looks.values()))
    return {
        "width": width,
        "height": height,
        "boxes": boxes,
        "paths": paths,
        "legend": legend,
        "box": (_WIDTH, _HEIGHT),
    }


def _kind(links: list[NetworkLink]) -> str:
    return "water" if any(link.carries_water for link in links) else "signal"


def _timing(link: NetworkLink) -> str:
    if link.ahead:
        return f"{format_duration(link.ahead)} ahead"
    return " ".join(format_duration(link.delay).split()[:4]) if link.delay else ""


def _described(link: NetworkLink) -> str:
    ends = f"{link.source}.{link.source_port}{'.' * bool(link.part)}{link.part} → {link.target}.{link.target_port}"
    return ", ".join(filter(None, (ends, _timing(link), "sensor" * bool(link.sensor_noise or link.sensor_lag))))


def _layers(names: list[str], edges: dict[Edge, list[NetworkLink]]) -> dict[str, int]:
    """The longest way to each unit, leaving out the edges that would close a loop. Water goes forward if it can."""
    after: dict[str, set[str]] = {name: set() for name in names}
    kept = []
    for source, target in sorted(edges, key=lambda edge: _kind(edges[edge]) != "water"):
        if source != target and source not in after[target]:
            kept.append((source, target))
            for name in names:
                if name == source or source in after[name]:
                    after[name] |= after[target] | {target}
    layer = dict.fromkeys(names, 0)
    for source, target in sorted(kept, key=lambda edge: -len(after[edge[0]])):
        layer[target] = max(layer[target], layer[source] + 1)
    for name in names:  # A unit that nothing feeds moves up to its first reader.
        if not any(target == name for _, target in kept):
            layer[name] = min((layer[target] for source, target in kept if source == name), default=1) - 1
    return layer


def _sideways(layers: list[list[Hashable]], routes: list[list[Hashable]], room: float) -> dict[Hashable, float]:
    """Each item's place within its layer: near the mean of its neighbours, and clear of the others."""
    neighbours: dict[Hashable, list[Hashable]] = defaultdict(list)
    for one, other in (pair for route in routes for pair in itertools.pairwise(route)):
        neighbours[one].append(other)
        neighbours[other].append(one)
    size = {item: room if isinstance(item, str) else 14.0 for layer in layers for item in layer}
    side = {item: index * room for layer in layers for index, item in enumerate(layer)}
    for layer in filter(None, (layers + layers[::-1]) * 12):
        wish = {
            item: sum(side[near] for near in neighbours[item] or [item]) / (len(neighbours[item]) or 1)
            for item in layer
        }
        layer.sort(key=wish.__getitem__)
        side[layer[0]] = wish[layer[0]]
        for before, item in itertools.pairwise(layer):
            side[item] = max(wish[item], side[before] + (size[before] + size[item]) / 2)
        pushed = sum(side[item] - wish[item] for item in layer) / len(layer)
        side |= {item: side[item] - pushed for item in layer}
    lowest = min(side[item] - size[item] / 2 for item in side) - 8
    return {item: place - lowest for item, place in side.items()}
