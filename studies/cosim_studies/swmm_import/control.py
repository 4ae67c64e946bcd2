"""control.toml: the optimizer on SWMM itself, with the fast model as its own."""

import math
import tomllib
from collections.abc import Sequence

from cosim import DAY, HOUR, MINUTE
from cosim.clock import format_duration, parse_duration
from cosim.loading import load_parameters
from cosim_studies.swmm_import.scenarios import FAST, NETWORK, SWMM, Source
from cosim_studies.toml_text import table
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.optimizer.optimizer import MOST_STEPS
from cosim_units.optimizer.sewer.graph import reached, targets

OPTIMIZER = "optimizer"
FORECAST_NOTE = (
    "In control.toml the optimizer has the scenario's own rain as an exact forecast, which no real controller has. "
    f"With forecast = false there, or --set {OPTIMIZER}.forecast=false, it knows only the rain that has fallen."
)
"""For the import's page."""
_HORIZONS, _PERIODS = (2 * HOUR, 12 * HOUR), (5 * MINUTE, 10 * MINUTE, 15 * MINUTE)
_PLANS_TO_EMPTY = 10


def control_scenario(fast: str, steered: Sequence[str], sources: Sequence[Source], own: Sequence[Source]) -> str:
    """From the text of fast.toml. ``sources`` are those in it, and ``own`` those of them that swmm.toml has too."""
    document = tomllib.loads(fast)
    run, tables = document["run"], document["units"]
    network = load_parameters(SewerNetworkParameters, {k: v for k, v in tables[NETWORK].items() if k != "type"})
    step = parse_duration(run["step"])
    period, horizon = timing(network, steered, step)
    links = [{"from": f"{OPTIMIZER}.command.{link}", "to": f"{NETWORK}.{link}.setting"} for link in steered]
    links += [
        {"from": f"{NETWORK}.{node}.depth", "to": f"{OPTIMIZER}.reading.{node}.depth"}
        for node in _sensed(network, steered)
    ]
    links += [
        {
            "from": f"{source.name}.{source.port}",
            "to": f"{OPTIMIZER}.forecast.{port}",
            "ahead": format_duration(horizon),
        }
        for source in sources
        for port in source.feeds
    ]
    keys = {"type": "optimizer", "step": run["step"]} | ({"every": format_duration(period)} if period > step else {})
    optimizer = table(("units", OPTIMIZER), keys | {"horizon": format_duration(horizon)})
    optimizer += f'model.{NETWORK}.file = "{FAST}"  # Edit that file to change its model.\n'
    if sources:
        optimizer += "forecast = true  # It knows exactly what is to come. With false, only the rain that has fallen.\n"
    parts = [
        f'# SWMM itself, steered for the least overflow.\nformat = 1\nextends = "{SWMM}"\n',
        table((), {"links": links}),
        optimizer,
        table(("units", NETWORK), {"rules": "remove"}, "The file's rules and pump levels no longer set these links."),
    ]
    if copies := [source.text() for source in sources if source not in own]:
        parts.append(
            "# Copies of the file's series, for the optimizer alone. SWMM still reads its own.\n" + "\n".join(copies)
        )
    return "\n".join(parts)


def timing(network: SewerNetworkParameters, steered: Sequence[str], step: int) -> tuple[int, int]:
    """The time between plans, and the horizon (ns).

    It plans a few times while the quickest steered store empties, and looks as far as all that it affects takes to.
    """
    affected = reached(network, steered)
    stores = {name: store for name, store in network.stores.items() if name in affected}
    spills = {name for name, kind in network.outlets.items() if kind == "overflow"}
    emptying = []
    for name in {network.outflows[link][0] for link in steered}:
        if drains := [one.capacity for one in stores[name].outflows.values() if one.to not in spills and one.capacity]:
            emptying.append(DAY * stores[name].volume / sum(drains))
    shortest = min(emptying, default=math.inf) / _PLANS_TO_EMPTY
    period = -(-max(period for period in _PERIODS if period <= max(shortest, _PERIODS[0])) // step) * step
    leaving = [one for store in stores.values() for one in store.outflows.values() if one.to in network.outlets]
    if treated := sum(one.capacity for one in leaving if one.to not in spills):
        emptying.append(DAY * sum(store.volume for store in stores.values()) / treated)
    hours = math.ceil(min(max([_HORIZONS[0], *emptying]), _HORIZONS[1]) / HOUR)
    return period, min(hours * HOUR // step, MOST_STEPS) * step


def _sensed(network: SewerNetworkParameters, steered: Sequence[str]) -> list[str]:
    """The nodes with a depth in the stores that the links affect, or that feed those."""
    found = reached(network, steered)
    while above := {name for name in network.stores if name not in found and found & {*targets(network, name)}}:
        found |= above
    return [node for node, store in network.nodes.items() if store in found]
