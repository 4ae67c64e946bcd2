"""Makes stores and their curves from the probes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from cosim import Array
from cosim_studies.swmm_import import backwater, curves
from cosim_studies.swmm_import.controls import Controls
from cosim_studies.swmm_import.formulas import PUMP_SUBMERGED, formula_of
from cosim_studies.swmm_import.layout import Layout, Link, number
from cosim_studies.swmm_import.observed import Observed, Way
from cosim_studies.swmm_import.partition import partition
from cosim_studies.swmm_import.probes import Probed
from cosim_units.network.parameters import Outflow
from cosim_units.network.routing import flows_at

_GATE_SETTINGS = (0.1, 0.25, 0.5, 0.75, 1.0)
_MOST_SETTINGS, LEAST_VOLUME = 8, 0.1


@dataclasses.dataclass
class Reduction:
    """``stores`` has the keys of the unit ``sewer-network`` as plain numbers, upstream first."""

    observed: Observed
    stores: dict[str, dict[str, Any]]
    controls: Controls
    held_back: dict[str, dict[str, Any]]
    """Other forms of some outflows, with backwater, for the fit to try."""


def reduce(layout: Layout, probes: Sequence[Probed], steered: Sequence[str]) -> Reduction:
    controls = Controls(layout)
    switched = [
        name
        for name, link in layout.links.items()
        if link.kind == "pump" and name not in controls.lost and formula_of(layout, link)
    ]
    adjustable = {
        *steered,
        *controls.settings,
        *(name for name in switched if layout.links[name].source not in layout.outfalls),
    }
    named = [layout.links[name] for name in adjustable | controls.read]
    kept = controls.nodes | {link.source for link in named}
    parts = partition(layout, probes, kept)
    if inner := {link.target for link in named if parts.store_of[link.source] == parts.store_of.get(link.target)}:
        parts = partition(layout, probes, kept | inner)
    observed = Observed(layout, parts, probes, {link.name for link in named})
    sensed = controls.nodes | {layout.links[name].source for name in adjustable} | {*layout.network.storages}
    unused = {way.name: way.link for way in observed.ways if way.link and not way.volume and way.name not in adjustable}
    unused = {name: link for name, link in unused.items() if formula_of(layout, link) and name not in controls.lost}
    sensed |= {link.source for link in unused.values()}

    volumes = {
        name: max(float(curves.paired(content, content)[0][-1]), LEAST_VOLUME)
        for name, content in observed.contents.items()
    }
    fillings = {name: content / volumes[name] for name, content in observed.contents.items()}
    stores: dict[str, dict[str, Any]] = {}
    held_back: dict[str, dict[str, Any]] = {}
    for name in observed.upstream_first():
        store = stores[name] = dict[str, Any](volume=volumes[name], outflows={})
        if (initial := round(float(fillings[name][0]), 3)) >= 0.01:
            store["initial"] = initial
        depths = _depths(observed, name, fillings[name]) if name in sensed else None
        if depths is not None:
            store["depths"] = {name: curves.rows_of(*curves.simplified(*_to_the_rim(*depths))) or [[1.0, 0.0]]}
        for way in (way for way in observed.ways if way.source == name):
            below, held = fillings.get(way.target), None
            if way.link and way.name in adjustable and depths is not None:
                outflow = _from_formula(observed, way, way.link, depths, controls.settings.get(way.name, set()))
                if way.name in controls.lost:
                    outflow["setting"] = _usual_setting(observed, way)
                if below is not None and way.link.kind != "pump":
                    held = _held_gate(way, outflow, observed.link("setting", [way.name])[:, 0], fillings[name], below)
            elif way.name in unused and depths is not None:
                outflow = _beyond_the_probes(layout, unused[way.name], depths)
            else:
                outflow = _with_curve(*curves.paired(fillings[name], way.flow))
                held = None if below is None else _held_curve(way, fillings[name], below)
            store["outflows"][way.name] = {"to": way.target} | outflow
            if held:
                held_back[way.name] = {"to": way.target} | held
    return Reduction(observed, stores, controls, held_back)


def _held_curve(way: Way, fillings: Array, below: Array) -> dict[str, Any] | None:
    def curve(shares: Array) -> tuple[Array, Array]:
        free = shares > backwater.FREE
        return curves.paired(fillings[free], way.flow[free] / shares[free])

    span = backwater.best_span(way.flow, below, lambda shares: np.interp(fillings, *curve(shares)))
    return {"backwater": span} | _with_curve(*curve(backwater.share(span, below))) if span else None


def _held_gate(
    way: Way, outflow: dict[str, Any], settings: Array, fillings: Array, below: Array
) -> dict[str, Any] | None:
    tables, known = (
        flows_at(msgspec.convert(outflow | {"to": way.target}, Outflow), fillings),
        [0.0, *outflow["settings"]],
    )
    weights = np.array([np.interp(settings, known, hat) for hat in np.eye(len(known))[1:]])
    free = (weights * tables).sum(axis=0)
    span = backwater.best_span(way.flow, below, lambda _: free)
    return {"backwater": span} | outflow if span else None


def _usual_setting(observed: Observed, way: Way) -> float:
    """The mean under the file's own rules, weighted by the content of its store."""
    own = np.concatenate([np.full(probe.record.rows, not probe.storm.varied) for probe in observed.probes])
    weights = observed.contents[way.source][own] + 1e-9
    return round(float(np.average(observed.link("setting", [way.name])[own, 0], weights=weights)), 3)


def _depths(observed: Observed, node: str, fillings: Array) -> tuple[Array, Array]:
    """Unless the node floods, the curve goes on rising: a minute's mean never reaches the level that starts a pump."""
    x, y = curves.paired(fillings, observed.node("depth", [node])[:, 0])
    if any(probe.totals.flooded.get(node) for probe in observed.probes) or x[-1] <= 0:
        return x, y
    slope = max(float(y[-1] - np.interp(0.8 * x[-1], x, y)) / 0.2, 0.5 * float(y[-1]), 1e-3)
    to_rim = (number(observed.layout.nodes[node].entry, 2) * observed.layout.metre - y[-1]) / slope
    more = np.linspace(0, np.clip(to_rim, 0.5, 50.0), 60)[1:]
    return np.append(x, x[-1] * (1 + more)), np.append(y, y[-1] + slope * more)


def _to_the_rim(fillings: Array, depths: Array) -> tuple[Array, Array]:
    """A node that floods stands exactly at its rim. Rules that compare two full tanks depend on that."""
    end = int(np.argmax(depths >= 0.995 * depths[-1])) + 1
    return fillings[:end], np.append(depths[: end - 1], depths[-1])


def _beyond_the_probes(layout: Layout, link: Link, depths: tuple[Array, Array]) -> dict[str, Any]:
    """The free flow of a structure that stayed dry."""
    formula = formula_of(layout, link)
    assert formula is not None
    above = depths[1] + layout.nodes[link.source].invert
    flows = formula(above, np.full(len(above), layout.nodes[link.target].invert), 1.0)
    return _with_curve(depths[0], np.maximum.accumulate(np.maximum(flows - np.interp(1.0, depths[0], flows), 0.0)))


def _with_curve(fillings: Array, flows: Array) -> dict[str, Any]:
    fillings, flows = curves.simplified(fillings, flows)
    capacity = float(flows.max())
    return {"capacity": capacity, "curve": curves.rows_of(fillings, flows / (capacity or 1.0)) or [[1.0, 0.0]]}


def _from_formula(
    observed: Observed, way: Way, link: Link, depths: tuple[Array, Array], used: set[float]
) -> dict[str, Any]:
    """The file's own formula, at the store's depths and with the tailwater that each flow makes."""
    layout = observed.layout
    formula = formula_of(layout, link)
    assert formula is not None
    fillings, above = depths[0], depths[1] + layout.nodes[link.source].invert
    if fillings[-1] <= 0:
        fillings, above = np.array([0.0, 1.0]), np.full(2, above[0])
    if link.kind == "pump":
        # A well that stays all but dry in SWMM has a pump that keeps up, not one that starves.
        above = np.maximum(above, layout.nodes[link.source].invert + PUMP_SUBMERGED * np.minimum(2 * fillings, 1.0))
    below = curves.tailwater(way.flow, observed.node("head", [link.target])[:, 0])
    settings = [1.0]
    outflow: dict[str, Any]
    # Only a pump that follows the affinity laws has a flow that is not in proportion to its setting.
    if link.kind in ("orifice", "weir") or (link.kind == "pump" and layout.curve(link.entry.word(3))[0] == "PUMP5"):
        own = {round(setting, 4) for setting in used if 0 < setting < 1 and len(used) <= _MOST_SETTINGS}
        settings = sorted(
            own | {one for one in _GATE_SETTINGS if one == 1 or all(abs(one - other) > 0.1 for other in own)}
        )
    flows = []
    for setting in settings:
        low, high = np.zeros(len(above)), formula(above, np.full(len(above), below[1][0]), setting)
        for _ in range(30):
            middle = (low + high) / 2
            more = formula(above, np.interp(middle, *below), setting) > middle
            low, high = np.where(more, middle, low), np.where(more, high, middle)
        flows.append(np.maximum.accumulate(low * (fillings > 0)))
    outflow = {"settings": settings} | _with_curve(fillings, np.maximum.accumulate(np.array(flows)))
    if link.kind == "pump":
        if link.entry.word(4) == "OFF":
            outflow["setting"] = 0.0
        start, stop = (number(link.entry, place) * layout.metre for place in (5, 6))
        levels = [float(np.interp(depth, depths[1], depths[0])) for depth in (start, stop)]
        if start:
            outflow["start"] = curves.rounded(max(levels[0], 1e-3), 3)
        if stop:
            outflow["stop"] = curves.rounded(min(levels[1], 0.95 * outflow.get("start", np.inf)), 3)
    return outflow
