"""Fits each store's volume and capacities to SWMM's flows, upstream first, so that each makes up for those above it."""

import copy
import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from scipy.optimize import least_squares

from cosim import SECOND, Array
from cosim_studies.swmm_import.observed import Way
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.reduction import Reduction
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing

BIN = 15
"""Rows that are averaged before two flows are compared."""
SHAPE, PRIOR, WIDEST = 0.3, 0.1, 4.0
"""Assumed: the weights of a hydrograph's 1 - NSE and of a factor's logarithm, beside relative errors in volume, and the
largest factor."""
LARGEST_GROUP, GAIN = 5, 0.75
"""Backwater ties stores into a group. It is kept if it leaves no more than this share of the group's misfit."""

Stores: TypeAlias = dict[str, dict[str, Any]]


class Fitted(NamedTuple):
    stores: Stores
    flows: dict[str, Array]
    misfit: float


def fit(reduction: Reduction, progress: Callable[[float], None]) -> None:
    """Changes the stores in place."""
    stores, ways = reduction.stores, reduction.observed.ways
    flows, groups = {way.name: way.flow for way in ways}, {name: {name} for name in stores}
    for way in sorted((way for way in ways if way.name in reduction.held_back), key=lambda way: -way.volume):
        if len(group := groups[way.source] | groups[way.target]) <= LARGEST_GROUP:
            plain = {name: store for name, store in stores.items() if name in group}
            held = copy.deepcopy(plain)
            held[way.source]["outflows"][way.name] = reduction.held_back[way.name]
            if _fit_group(held, flows, reduction).misfit < GAIN * _fit_group(plain, flows, reduction).misfit:
                stores |= held
                groups |= dict.fromkeys(group, group)
    waiting = list(stores)
    while waiting:
        # A group waits for its last store, so that all above it is fitted.
        name = waiting.pop(0)
        if groups[name].isdisjoint(waiting):
            fitted = _fit_group({one: store for one, store in stores.items() if one in groups[name]}, flows, reduction)
            stores |= fitted.stores
            flows |= fitted.flows
        progress(1 - len(waiting) / len(stores))


def _fit_group(stores: Stores, flows: Mapping[str, Array], reduction: Reduction) -> Fitted:
    """``flows`` are those that come in from other stores."""
    observed = reduction.observed
    by_name = {way.name: way for way in observed.ways}
    if not (ways := [by_name[name] for store in stores.values() for name in store["outflows"]]):
        return Fitted(stores, {}, 0.0)
    outside = [way for way in observed.ways if way.source not in stores]
    inflows = [
        observed.lateral[name] + sum(flows[way.name] for way in outside if way.target == name) for name in stores
    ]
    simulate = _simulator(stores, np.column_stack(inflows), _commands(stores, ways, reduction), observed.spans)
    errors = _errors(ways, observed.spans)
    priors = PRIOR * np.array([1] * len(stores) + [_certainty(way, stores) for way in ways])

    def residuals(x: Array) -> Array:
        return np.append(errors(simulate(np.exp(x - 1))), priors * (x - 1))

    # The search is about 1, since its difference step is relative.
    found = least_squares(
        residuals,
        np.ones(len(priors)),
        bounds=(1 - np.log(WIDEST), 1 + np.log(WIDEST)),
        diff_step=[0.02] * len(priors),
        max_nfev=15,
        ftol=1e-3,
    )
    factors, fitted = np.exp(found.x - 1), copy.deepcopy(stores)
    scaled = [(store, "volume") for store in fitted.values()]
    scaled += [(outflow, "capacity") for store in fitted.values() for outflow in store["outflows"].values()]
    for (table, key), factor in zip(scaled, factors.tolist(), strict=True):
        table[key] *= factor
    return Fitted(fitted, dict(zip((way.name for way in ways), simulate(factors).T, strict=True)), found.cost)


def _certainty(way: Way, stores: Stores) -> int:
    """A capacity that comes from the file's formula is better known, and a pump's best."""
    if way.link is None or "settings" not in stores[way.source]["outflows"][way.name]:
        return 1
    return 100 if way.link.kind == "pump" else 10


def _commands(stores: Stores, ways: Sequence[Way], reduction: Reduction) -> Array:
    """SWMM's settings are played back where rules or the probe made them."""
    observed, commands = reduction.observed, np.full((len(ways[0].flow), len(ways)), np.nan)
    for column, way in enumerate(ways):
        if "settings" in stores[way.source]["outflows"][way.name]:
            settings = observed.link("setting", [way.name])[:, 0]
            for probe, span in zip(observed.probes, observed.spans, strict=True):
                if probe.storm.varied or way.name in {*reduction.controls.settings, *reduction.controls.lost}:
                    commands[span, column] = settings[span]
    return commands


def _simulator(stores: Stores, inflows: Array, commands: Array, spans: Sequence[slice]) -> Callable[[Array], Array]:
    """From factors on each volume and then on each capacity, to the flows."""
    outlets = {
        one["to"]: "other" for store in stores.values() for one in store["outflows"].values() if one["to"] not in stores
    }
    parameters = msgspec.convert({"stores": stores, "outlets": outlets}, SewerNetworkParameters)
    routing = Routing(parameters, datetime.datetime.min, RECORD_STEP * SECOND)
    tables, water = routing.tables, np.ones((1, 1))

    def simulate(factors: Array) -> Array:
        routing.tables = tables.scaled(factors[: len(stores)], factors[len(stores) :])
        runs = (
            routing.advance(0, routing.initial(water[0]), inflows[span, :, None], water, commands[span])
            for span in spans
        )
        return np.concatenate([routed.flows for routed in runs])

    return simulate


def _errors(ways: Sequence[Way], spans: Sequence[slice]) -> Callable[[Array], Array]:
    """From flows to residuals: of each way's volume in each storm and in all, and of its hydrograph."""
    theirs, firsts = np.column_stack([way.flow for way in ways]), [span.start for span in spans]
    bins = np.concatenate([np.arange(span.start, span.stop, BIN) for span in spans])
    totals, shapes = np.add.reduceat(theirs, firsts), np.add.reduceat(theirs, bins)
    floor = 0.01 * totals.mean(axis=0) @ [[one.source == other.source for one in ways] for other in ways] + 1e-9
    scale = (totals + totals.mean(axis=0)) / 2 + floor
    spread = np.sqrt(((shapes - shapes.mean(axis=0)) ** 2).sum(axis=0)) + floor

    def residuals(flows: Array) -> Array:
        by_storm, by_bin = (np.add.reduceat(flows - theirs, starts) for starts in (firsts, bins))
        in_all = by_storm.sum(axis=0) / scale.sum(axis=0)
        return np.vstack([by_storm / scale / np.sqrt(len(spans)), in_all, SHAPE * by_bin / spread]).ravel()

    return residuals
