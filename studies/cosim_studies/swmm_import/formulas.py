"""The flow through a pump, orifice, weir or outlet, from its lines in the file (Rossman 2017, chapter 6)."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from cosim import Array
from cosim_studies.swmm_import.layout import Layout, Link, number

Formula: TypeAlias = Callable[[Array, Array, float], Array]
"""m3/d, from the water levels above and below the link (m over the datum) and its setting."""
GRAVITY, SECONDS_A_DAY = 9.81, 86400.0
_PUMP_SUBMERGED = 0.05
"""m. A pump reaches its curve at this depth, so that an empty well gives nothing."""


def formula_of(layout: Layout, link: Link) -> Formula | None:
    """None for a link whose flow no level gives: a conduit, an ideal pump, or a road."""
    build = {"orifice": _orifice, "weir": _weir, "outlet": _outlet, "pump": _pump}.get(link.kind)
    return build(layout, link) if build else None


def _crest(layout: Layout, link: Link, place: int) -> float:
    invert, offset = layout.nodes[link.source].invert, number(link.entry, place) * layout.metre
    is_elevation = layout.network.option("LINK_OFFSETS") == "ELEVATION"
    return max(invert, offset if link.entry.word(place) != "*" else invert) if is_elevation else invert + offset


def _drowned(above: Array, below: Array, crest: float, power: float = 1.5) -> Array:
    """Villemonte's factor."""
    ratio = np.clip((below - crest) / np.maximum(above - crest, 1e-9), 0.0, 1.0)
    return np.asarray((1 - ratio**power) ** 0.385)


def _orifice(layout: Layout, link: Link) -> Formula:
    assert link.section is not None
    crest, coefficient, height = _crest(layout, link, 4), number(link.entry, 5), link.height
    is_round, width = link.section.word(1) == "CIRCULAR", number(link.section, 3) * layout.metre

    def flow(above: Array, below: Array, setting: float) -> Array:
        opening, angle = setting * height, 2 * math.acos(1 - 2 * setting)
        area = height**2 / 8 * (angle - math.sin(angle)) if is_round else width * opening
        if link.entry.word(3) == "SIDE":
            filled, middle = opening, opening / 2
        else:  # In the floor, it acts as a weir along its rim until the water closes over it.
            filled, middle = coefficient / 0.414 * (opening / 4 if is_round else area / 2 / (width + opening)), 0.0
        depth = np.maximum(above - crest, 0.0)
        as_weir = math.sqrt(filled - middle) * (depth / filled) ** 1.5 * _drowned(above, below, crest)
        as_orifice = np.sqrt(np.maximum(above - np.maximum(below, crest + middle), 0.0))
        root = np.where(depth < filled, as_weir, as_orifice)
        return coefficient * area * math.sqrt(2 * GRAVITY) * root * SECONDS_A_DAY

    return flow


def _weir(layout: Layout, link: Link) -> Formula | None:
    assert link.section is not None
    kind, metre, height = link.entry.word(3), layout.metre, link.height
    if kind == "ROADWAY":
        return None
    sill, width = _crest(layout, link, 4), number(link.section, 3) * metre
    # The coefficients are for feet or metres, and seconds.
    middle, ends = (number(link.entry, place) * math.sqrt(metre) * SECONDS_A_DAY for place in (5, 8))
    slope = width / 2 / height if kind == "V-NOTCH" else (number(link.section, 4) + number(link.section, 5)) / 2
    surcharges = link.entry.word(9) != "NO"

    def flow(above: Array, below: Array, setting: float) -> Array:
        crest, opening = sill + (1 - setting) * height, setting * height
        depth = np.clip(above - crest, 0.0, opening if surcharges else np.inf)
        bottom = (0.0 if kind == "V-NOTCH" else width) + 2 * slope * (crest - sill)
        if kind == "SIDEFLOW":
            free = middle * bottom**0.83 * depth**1.67
        else:
            free = middle * bottom * depth**1.5 + (middle if kind == "V-NOTCH" else ends) * slope * depth**2.5
        head = np.maximum(above - np.maximum(below, crest + opening / 2), 0.0)
        full = surcharges & (above > crest + opening)
        return free * np.where(full, np.sqrt(head / (opening / 2)), _drowned(above, below, crest))

    return flow


def _outlet(layout: Layout, link: Link) -> Formula:
    crest, kind = _crest(layout, link, 3), link.entry.word(4)
    points = np.array(layout.curve(link.entry.word(5))[1] or [(0.0, 0.0)])

    def flow(above: Array, below: Array, setting: float) -> Array:
        head = np.maximum(above - (np.maximum(below, crest) if kind.endswith("HEAD") else crest), 0.0) / layout.metre
        if kind.startswith("TABULAR"):
            rated = np.interp(head, *points.T)
        else:
            rated = number(link.entry, 5) * head ** number(link.entry, 6)
        return setting * layout.flow * np.where((head > 0) & (above > below), rated, 0.0)

    return flow


def _pump(layout: Layout, link: Link) -> Formula | None:
    kind, pairs = layout.curve(link.entry.word(3))
    if not pairs:
        return None
    (x, y), invert = np.array(pairs).T, layout.nodes[link.source].invert
    if kind == "PUMP1":
        x = np.interp(x, *_well(layout, link, x[-1]))

    def flow(above: Array, below: Array, setting: float) -> Array:
        depth = np.maximum(above - invert, 0.0)
        if kind in ("PUMP1", "PUMP2"):
            rated = y[np.minimum(np.searchsorted(x, depth / layout.metre, "right"), len(y) - 1)]
        elif kind == "PUMP4":
            rated = np.interp(depth / layout.metre, x, y)
        else:  # Against head. Type 5 follows the affinity laws.
            rated = np.interp(
                np.maximum(below - above, 0.0) / layout.metre / (setting**2 if kind == "PUMP5" else 1), x, y
            )
        return np.asarray(setting * layout.flow * rated * np.minimum(depth / _PUMP_SUBMERGED, 1.0))

    return flow


def _well(layout: Layout, link: Link, largest: float) -> tuple[Array, Array]:
    """Volumes and depths of a pump's well, in the file's units. A junction holds ``largest`` when it is full."""
    node = layout.nodes[link.source]
    depths = np.linspace(0.0, number(node.entry, 2) or 1.0, 50)
    if node.kind != "storage":
        return depths / depths[-1] * largest, depths
    if node.entry.word(4) == "TABULAR":
        areas = np.interp(depths, *np.array(layout.curve(node.entry.word(5))[1]).T)
    elif node.entry.word(4) == "FUNCTIONAL":
        areas = number(node.entry, 5) * depths ** number(node.entry, 6) + number(node.entry, 7)
    else:
        areas = np.full(len(depths), number(node.entry, 5) * number(node.entry, 6))
    return np.concatenate([[0.0], np.cumsum((areas[1:] + areas[:-1]) / 2 * np.diff(depths))]), depths
