"""What the user chooses for an import: the links to steer, and the outfalls that lead to plants."""

import tomllib
from collections.abc import Sequence

import numpy as np

from cosim import DAY, HOUR, InputError
from cosim.errors import suggest
from cosim.loading import load_parameters
from cosim_studies.swmm_import.checking import Check
from cosim_studies.swmm_import.formulas import formula_of
from cosim_studies.swmm_import.layout import Layout
from cosim_studies.swmm_import.scenarios import NETWORK, Scenarios
from cosim_studies.swmm_import.series import period
from cosim_units.hydrology import Hydrology
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing

NONE = "none"
_LOW_FLOW, _OF_LOW_FLOW, _DRY_DAYS = 0.3, 0.005, 7


def steerable(layout: Layout) -> list[str]:
    return [
        name for name, link in layout.links.items() if link.source not in layout.outfalls and formula_of(layout, link)
    ]


def steered_links(layout: Layout, given: Sequence[str]) -> list[str]:
    able, chosen = steerable(layout), []
    for word in _words(given, layout.link_named):
        if (name := layout.link_named.get(word.upper())) not in able:
            cause = f"the file has no link '{word}'"
            if name is not None:
                why = {"conduit": "", "pump": " without a curve", "weir": " of the type ROADWAY"}.get(
                    layout.links[name].kind, ""
                )
                why = " that starts at an outfall" if layout.links[name].source in layout.outfalls else why
                cause = f"{name} cannot be steered: it is a {layout.links[name].kind}{why}"
            mend = f"These can be steered: {', '.join(able)}." if able else "The file has no link that can be steered."
            raise InputError(cause, mend, place="--steer")
        chosen.append(name)
    return list(dict.fromkeys(chosen))


def named_plants(layout: Layout, given: Sequence[str]) -> list[str] | None:
    """None if the user leaves it to us."""
    outfalls = {name.upper(): name for name in layout.outfalls if name not in layout.network.routed}
    words = _words(given, outfalls)
    if words == [NONE] and NONE.upper() not in outfalls:
        return []
    for word in words:
        if word.upper() not in outfalls:
            raise InputError(f"the file has no outfall '{word}'", suggest(word, outfalls.values()), place="--plant")
    return list(dict.fromkeys(outfalls[word.upper()] for word in words)) or None


def likely_plants(scenarios: Scenarios, checks: Sequence[Check]) -> tuple[list[str], str]:
    """The outfalls, and why."""
    flows = _low_flows(scenarios)
    if (total := sum(flows.values())) > 0:
        return [
            name for name, flow in flows.items() if flow > _OF_LOW_FLOW * total
        ], "the dry-weather flow leaves there"
    lightest = min(checks, key=lambda check: (check.storm.depth, check.storm.factor))
    largest = max(flows, key=lambda name: lightest.outlets[name].swmm, default=None)
    return [
        largest
    ] if largest else [], "no outfall has a steady dry-weather flow, and most of a light storm leaves there"


def _low_flows(scenarios: Scenarios) -> dict[str, float]:
    """Each outfall's share of a part of the dry-weather flow. The whole of it may spill, and so may a lake's water."""
    keys = tomllib.loads(scenarios.fast({}, []))["units"][NETWORK]
    del keys["type"]
    parameters, (start, end) = load_parameters(SewerNetworkParameters, keys), period(scenarios.network)
    routing = Routing(parameters, start, HOUR)
    hydrology = Hydrology(parameters, list(parameters.stores.values()), start, DAY)
    inflows = _LOW_FLOW * hydrology.advance(0, np.zeros((1, len(hydrology.gauges))))
    for store, series in scenarios.series.items():
        days = (series.times - np.datetime64(start)) / np.timedelta64(1, "D")
        flows = np.interp(np.linspace(0, (end - start).total_seconds() / 86400, 1000), days, series.flows, 0, 0)
        inflows[0, list(parameters.stores).index(store), 0] += _LOW_FLOW * max(np.quantile(flows, 0.1), 0.0)
    (content, outflows), water = routing.initial(np.zeros(1)), np.ones((inflows.shape[2], 1))
    left = np.zeros(len(parameters.outlets))
    for day in range(_DRY_DAYS):
        routed = routing.advance(day * DAY, (content, outflows), inflows.repeat(24 * routing.substeps, axis=0), water)
        left += routed.outlets[:, :, 0].sum(axis=0)
    return dict(zip(scenarios.outfalls, left.tolist(), strict=False))


def _words(given: Sequence[str], known: dict[str, str]) -> list[str]:
    """A name that holds a comma is taken whole."""
    lists = ([text] if text.upper() in known else [word.strip() for word in text.split(",")] for text in given)
    return [word for words in lists for word in words]
