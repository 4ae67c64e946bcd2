"""The flow through a pump, orifice, weir or outlet, from its lines in the file (Rossman 2017, chapter 6)."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from cosim import Array
from cosim_studies.swmm_import.layout import FOOT, Layout, Link, Node, number

Formula: TypeAlias = Callable[[Array, Array, float], Array]
"""m3/d, from the water levels above and below the link (m over the datum) and its setting. No flow goes backwards."""
GRAVITY, SECONDS_A_DAY = 32.2 * FOOT, 86400.0
PUMP_SUBMERGED = 0.05
"""m. A pump reaches its curve at this depth, so that an empty well gives nothing."""
_SHARP_CREST = 0.414
"""A weir's coefficient over sqrt(2 g)."""
_TINY = 1e-12


def formula_of(layout: Layout, link: Link) -> Formula | None:
    """None for a link whose flow no level gives: a conduit, an ideal pump, or a road."""
    build = {"orifice": _orifice, "weir": _weir, "outlet": _outlet, "pump": _pump}.get(link.kind)
    if not build or not (formula := build(layout, link)):
        return None
    is_free, invert = link.kind != "pump" and not _is_dynamic(layout), layout.nodes[link.source].invert

    def flow(above: Array, below: Array, setting: float) -> Array:
        if setting <= 0:
            return np.zeros(np.shape(above))
        opening = min(setting, 1.0) if link.kind in ("orifice", "weir") else setting
        return formula(above, np.full(np.shape(above), invert) if is_free else below, opening)

    return flow


def storage_volumes(layout: Layout, node: Node) -> tuple[Array, Array]:
    """Volumes and depths of a storage up to its top, in the file's units."""
    entry, shape = node.entry, node.entry.word(4)
    depths = np.linspace(0.0, number(entry, 2) or 1.0, 1001)
    length, width, slope = (number(entry, place) for place in (5, 6, 7))
    if shape == "TABULAR":
        x, y = np.array(layout.curve(entry.word(5))[1] or [(0.0, 0.0)]).T
        widening = (y[-1] - y[-2]) / (x[-1] - x[-2]) if len(x) > 1 else 0.0
        # Once the water is above the curve's first point, SWMM counts nothing below that.
        areas = np.interp(depths, x, y, left=0.0) + np.maximum(depths - x[-1], 0.0) * widening
    elif shape == "FUNCTIONAL":
        areas = number(entry, 5) * depths ** number(entry, 6) + number(entry, 7)
    elif shape == "PYRAMIDAL":
        areas = (length + 2 * slope * depths) * (width + 2 * slope * depths)
    elif shape == "CONICAL":
        areas = math.pi / 4 * width / length * (length + 2 * slope * depths) ** 2
    else:  # An ellipse, which a paraboloid reaches at the height of its third number.
        areas = math.pi / 4 * length * width * (depths / slope if shape.startswith("PARABOL") else np.ones_like(depths))
    return np.concatenate([[0.0], np.cumsum((areas[1:] + areas[:-1]) / 2 * np.diff(depths))]), depths


def _is_dynamic(layout: Layout) -> bool:
    """The simpler methods of routing know no tailwater."""
    return not layout.network.option("FLOW_ROUTING").startswith(("KINWAVE", "KW", "XKINWAVE", "EKW", "STEADY", "NF"))


def _level(layout: Layout, link: Link, place: int, node: str) -> float:
    """Of the offset that stands at ``place`` in the link's line."""
    invert, offset = layout.nodes[node].invert, number(link.entry, place) * layout.metre
    if layout.network.option("LINK_OFFSETS") != "ELEVATION":
        return invert + max(offset, 0.0)
    return invert if link.entry.word(place) == "*" else max(invert, offset)


def _crest(layout: Layout, link: Link, place: int) -> float:
    """With dynamic routing, SWMM lifts it to the floor of the node below."""
    crest = _level(layout, link, place, link.source)
    return max(crest, layout.nodes[link.target].invert) if _is_dynamic(layout) else crest


def _drowned(above: Array, below: Array, crest: float, power: float = 1.5) -> Array:
    """Villemonte's factor."""
    ratio = np.clip((below - crest) / np.maximum(above - crest, _TINY), 0.0, 1.0)
    return np.asarray((1 - ratio**power) ** 0.385)


def _past_flap(head: Array, speed: Array, depth: Array | float) -> Array:
    """The head that is left after a flap gate, by Armco's formula, which is in feet."""
    loss = 4 / GRAVITY * speed**2 * np.exp(-1.15 * speed / np.sqrt(FOOT * np.maximum(depth, _TINY)))
    return np.asarray(np.maximum(head - loss, 0.0))


def _orifice(layout: Layout, link: Link) -> Formula:
    assert link.section is not None
    crest, coefficient, height = _crest(layout, link, 4), number(link.entry, 5), link.height
    is_round, width = link.section.word(1) == "CIRCULAR", number(link.section, 3) * layout.metre

    def flow(above: Array, below: Array, setting: float) -> Array:
        opening, angle = setting * height, 2 * math.acos(1 - 2 * setting)
        area = height**2 / 8 * (angle - math.sin(angle)) if is_round else width * opening
        depth = np.maximum(above - crest, 0.0)
        if link.entry.word(3) == "SIDE":
            closing, middle = opening, opening / 2
            is_weir = depth < closing
            head = np.where(is_weir, depth, np.maximum(above - np.maximum(below, crest + middle), 0.0))
        else:  # In the floor, it acts as a weir along its rim until the water closes over it.
            radius = opening / 4 if is_round else area / 2 / (width + opening)
            closing, middle = max(coefficient / _SHARP_CREST * radius, _TINY), 0.0
            head = np.maximum(above - np.maximum(below, crest), 0.0)
            is_weir = head < closing

        def speed(head: Array) -> Array:
            root = np.where(is_weir, math.sqrt(closing - middle) * (head / closing) ** 1.5, np.sqrt(head))
            return coefficient * math.sqrt(2 * GRAVITY) * root

        if link.entry.word(6) == "YES":
            head = _past_flap(head, speed(head), head)
        return area * speed(head) * np.where(is_weir, _drowned(above, below, crest), 1.0) * SECONDS_A_DAY

    return flow


def _weir(layout: Layout, link: Link) -> Formula | None:
    assert link.section is not None
    entry, kind, metre, height = link.entry, link.entry.word(3), layout.metre, link.height
    if kind == "ROADWAY":
        return None
    sill, width, slope = _crest(layout, link, 4), number(link.section, 3) * metre, 0.0
    if kind == "V-NOTCH":
        width, slope = 0.0, width / 2 / height
    elif kind == "TRAPEZOIDAL":
        slope = (number(link.section, 4) + number(link.section, 5)) / 2
    heads, coefficients = np.array(layout.curve(entry.word(12))[1] or [(0.0, number(entry, 5))]).T
    has_flap, surcharges = entry.word(6) == "YES", entry.word(9) != "NO"

    def parts(head: Array, length: float) -> tuple[Array, Array]:
        """The m3/s over the level crest and over the sloping sides. The coefficients are for the file's own lengths."""
        main = np.interp(head / metre, heads, coefficients) * math.sqrt(metre)
        sides = (number(entry, 8) * math.sqrt(metre) if length else main) * slope * head**2.5
        if kind in ("V-NOTCH", "TRAPEZOIDAL"):
            return main * length * head**1.5, sides
        contracted = np.maximum(length - 0.1 * number(entry, 7) * head, 0.0)
        return main * (contracted**0.83 * head**1.67 if kind == "SIDEFLOW" else contracted * head**1.5), sides

    def flow(above: Array, below: Array, setting: float) -> Array:
        crest, opening = sill + (1 - setting) * height, setting * height
        depth, length = np.clip(above - crest, 0.0, opening), width + 2 * slope * (crest - sill)
        area = np.maximum(depth * (length + slope * depth), _TINY)
        level, sides = parts(depth, length)
        # When it is full it is an orifice, which passes the same flow at its crown.
        per_root = (level + sides) / math.sqrt(opening / 2)
        head = np.maximum(above - np.maximum(below, crest + opening / 2), 0.0)
        if has_flap:
            head = _past_flap(head, per_root * np.sqrt(head) / area, opening)
            level, sides = parts(_past_flap(depth, (level + sides) / area, depth), length)
        power = {"SIDEFLOW": 5 / 3, "V-NOTCH": 2.5}.get(kind, 1.5)
        free = level * _drowned(above, below, crest, power) + sides * _drowned(above, below, crest, 2.5)
        return np.where(surcharges & (above >= crest + opening), per_root * np.sqrt(head), free) * SECONDS_A_DAY

    return flow


def _outlet(layout: Layout, link: Link) -> Formula:
    crest, kind = _crest(layout, link, 3), link.entry.word(4)
    points = np.array(layout.curve(link.entry.word(5))[1] or [(0.0, 0.0)])

    def flow(above: Array, below: Array, setting: float) -> Array:
        head = np.maximum(above - (np.maximum(below, crest) if kind.endswith("HEAD") else crest), 0.0) / layout.metre
        if kind.startswith("TABULAR"):
            rated = np.interp(head, *points.T)
        else:
            rated = number(link.entry, 5) * np.maximum(head, _TINY) ** number(link.entry, 6)
        return setting * layout.flow * np.where((head > 0) & (above >= below), rated, 0.0)

    return flow


def _pump(layout: Layout, link: Link) -> Formula | None:
    kind, pairs = layout.curve(link.entry.word(3))
    if not pairs:
        return None
    (x, y), well = np.array(pairs).T, layout.nodes[link.source]
    if kind == "PUMP1":
        volumes, depths = storage_volumes(layout, well) if well.kind == "storage" else _junction_volumes(layout, well)
        x = np.interp(x, volumes, depths, right=np.inf)

    def flow(above: Array, below: Array, setting: float) -> Array:
        depth = np.maximum(above - well.invert, 0.0)
        if kind in ("PUMP1", "PUMP2"):
            rated = y[np.minimum(np.searchsorted(x, depth / layout.metre, "right"), len(y) - 1)]
        elif kind == "PUMP4":
            rated = np.interp(depth / layout.metre, x, y)
        else:  # Against head. Type 5 follows the affinity laws.
            lift = np.maximum(below - above, 0.0) / layout.metre
            rated = np.interp(lift / setting**2 if kind == "PUMP5" else lift, x, y)
        return np.asarray(setting * layout.flow * np.maximum(rated, 0.0) * np.minimum(depth / PUMP_SUBMERGED, 1.0))

    return flow


def _junction_volumes(layout: Layout, node: Node) -> tuple[Array, Array]:
    """A full junction holds the largest volume in its pumps' curves. It is at least as deep as its pipes' crowns."""
    links = layout.links.values()
    curves = (layout.curve(link.entry.word(3)) for link in links if link.kind == "pump" and link.source == node.name)
    crowns = [
        (_level(layout, link, place, end) + link.height - node.invert) / layout.metre
        for link in links
        for place, end in ((5, link.source), (6, link.target))
        if link.kind == "conduit" and end == node.name
    ]
    largest = max(pairs[-1][0] for kind, pairs in curves if kind == "PUMP1")
    return np.array([0.0, largest]), np.array([0.0, max([number(node.entry, 2), *crowns]) or 1.0])
