"""Fits each store's volume and capacities to SWMM's flows, upstream first, so that each makes up for those above it."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np
from scipy.optimize import least_squares

from cosim import SECOND, Array
from cosim_studies.swmm_import.observed import Observed, Way
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.reduction import Reduction
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing

BIN = 15
"""Rows that are averaged before two flows are compared."""
SHAPE, PRIOR, WIDEST = 0.3, 0.1, 4.0
"""Assumed: the weights of a hydrograph's 1 - NSE and of a factor's logarithm, beside relative errors in volume, and the
largest factor."""


def fit(reduction: Reduction, progress: Callable[[float], None]) -> None:
    """Changes the stores in place."""
    observed = reduction.observed
    flows = {way.name: way.flow for way in observed.ways}
    for done, (name, store) in enumerate(reduction.stores.items()):
        if ways := [way for way in observed.ways if way.source == name]:
            inflow = observed.lateral[name] + sum(flows[way.name] for way in observed.ways if way.target == name)
            commands = _commands(observed, ways, store, reduction)
            fitted = _fit_store(store, ways, inflow, commands, observed)
            flows |= {way.name: flow for way, flow in zip(ways, fitted.T, strict=True)}
        progress((done + 1) / len(reduction.stores))


def _commands(observed: Observed, ways: Sequence[Way], store: dict[str, Any], reduction: Reduction) -> Array:
    """SWMM's settings are played back where rules or the probe made them."""
    commands = np.full((len(ways[0].flow), len(ways)), np.nan)
    for column, way in enumerate(ways):
        if "settings" in store["outflows"][way.name]:
            settings = observed.link("setting", [way.name])[:, 0]
            for probe, span in zip(observed.probes, observed.spans, strict=True):
                if probe.storm.varied or way.name in reduction.controls.settings:
                    commands[span, column] = settings[span]
    return commands


def _fit_store(store: dict[str, Any], ways: Sequence[Way], inflow: Array, commands: Array, observed: Observed) -> Array:
    alone = store | {"outflows": {name: outflow | {"to": "out"} for name, outflow in store["outflows"].items()}}
    parameters = msgspec.convert({"stores": {"store": alone}, "outlets": {"out": "other"}}, SewerNetworkParameters)
    routing = Routing(parameters, datetime.datetime.min, RECORD_STEP * SECOND)
    tables, water, spans = routing.tables, np.ones((1, 1)), observed.spans
    rows_of_way = np.repeat(np.arange(len(ways)), np.diff(tables.outflows[:, 2:]).ravel())
    inflows = np.ascontiguousarray(inflow).reshape(-1, 1, 1)

    def simulate(logarithms: Array) -> Array:
        size, capacities = np.exp(logarithms[0]), np.exp(logarithms[1:])
        routing.tables = tables._replace(
            full=tables.full * size,
            points=tables.points * size,
            switches=tables.switches * size,
            flows=tables.flows * capacities[rows_of_way, None],
        )
        return np.concatenate(
            [
                routing.advance(0, routing.initial(water[0]), inflows[span], water, commands[span]).flows
                for span in spans
            ]
        )

    theirs = np.column_stack([way.flow for way in ways])
    firsts = [span.start for span in spans]
    bins = np.concatenate([np.arange(span.start, span.stop, BIN) for span in spans])
    totals, shapes = np.add.reduceat(theirs, firsts), np.add.reduceat(theirs, bins)
    floor = 0.01 * totals.sum(axis=1).mean() + 1e-9
    scale = (totals + totals.mean(axis=0)) / 2 + floor
    spread = np.sqrt(((shapes - shapes.mean(axis=0)) ** 2).sum(axis=0)) + floor

    def residuals(logarithms: Array) -> Array:
        errors = simulate(logarithms) - theirs
        by_storm = np.add.reduceat(errors, firsts)
        return np.concatenate(
            [
                (by_storm / scale).ravel() / np.sqrt(len(spans)),
                by_storm.sum(axis=0) / scale.sum(axis=0),
                SHAPE * (np.add.reduceat(errors, bins) / spread).ravel(),
                PRIOR * logarithms,
            ]
        )

    # The search is about 1, since its difference step is relative.
    widest, ones = np.log(WIDEST), np.ones(1 + len(ways))
    found = (
        least_squares(
            lambda x: residuals(x - 1), ones, bounds=(1 - widest, 1 + widest), diff_step=0.02, max_nfev=15, ftol=1e-3
        ).x
        - 1
    )
    store["volume"] *= float(np.exp(found[0]))
    for way, logarithm in zip(ways, found[1:], strict=True):
        store["outflows"][way.name]["capacity"] *= float(np.exp(logarithm))
    return simulate(found)
