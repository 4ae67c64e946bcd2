"""The pollutants that an overflow reports, and their load in dry weather."""

from collections.abc import Sequence

import numpy as np

from cosim import Array, ComponentSet, Network
from cosim.water import COUNT, MASS
from cosim_units.water.conversions import INERT_COD, measures_of, transform, weight_matrix
from cosim_units.water.measures import Shares


def pollutants_of(components: ComponentSet) -> Shares:
    """The set's lumped measures, and its own components that are masses or counts. Its own come before a measure."""
    own = {name: {name: 1.0} for name, unit in components.units.items() if unit in (MASS, COUNT)}
    return measures_of(components) | own


def amount_unit(concentration_unit: str) -> tuple[str, float]:
    """The unit of an amount, and how much of it is in a m3 at a concentration of 1."""
    return ("count", 1e4) if concentration_unit == COUNT else ("kg", 1e-3)


def dry_weather_loads(network: Network, observer: str, pollutants: Sequence[str]) -> Array:
    """The mean flow and loads of all catchments' households and industry.

    Zeros if water reaches one of the ``observer``'s points from a source that does not state its dry weather.
    """
    total, loads = np.zeros(len(pollutants) + 1), np.zeros((1, len(pollutants) + 2))
    feeding: dict[str, set[str]] = {}
    for link in network.links:
        if link.carries_water or link.target == observer:
            feeding.setdefault(link.target, set()).add(link.source)
    upstream = list(feeding.get(observer, ()))
    for name in upstream:
        upstream += feeding.get(name, set()).difference(upstream)
    if any(name not in feeding and "dry_weather" not in network.units[name].model for name in upstream):
        return total
    for unit in network.units.values():
        if "dry_weather" in unit.model and (components := unit.outputs["out"].components):
            weights, soluble_cod = weight_matrix(components, pollutants_of(components), pollutants)
            transform(np.array([unit.model["dry_weather"]]), weights, soluble_cod, INERT_COD, loads)
            total += loads[0, :-1]
    return total
