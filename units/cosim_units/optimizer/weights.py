"""The key ``weights``: on components, or on the lumped measures of sewage and of ASM1's water."""

from collections.abc import Collection, Mapping

import numpy as np

from cosim import Array
from cosim_units.water.components import ASM1, SEWAGE
from cosim_units.water.conversions import INERT_COD, SEWAGE_AS_ASM1, compose
from cosim_units.water.measures import RAW_BOD, Shares, asm1_measures, component_weights


def measures_of(components: Collection[str], bod_share: float = RAW_BOD) -> Shares:
    """Those that water of these components has beside them."""
    measures = asm1_measures(bod_share)
    if set(SEWAGE.names) <= set(components):
        measures = compose(measures, SEWAGE_AS_ASM1)
    elif not set(ASM1.names) <= set(components):
        return {}
    return {name: shares for name, shares in measures.items() if name not in components}


def stream_weights(
    weights: Mapping[str, float], components: tuple[str, ...], elsewhere: Collection[str], bod_share: float = RAW_BOD
) -> Array:
    """On the flow and on each load.

    A measure that is a component ``elsewhere`` in the model is meant for that water alone, if this water's own
    components in it have weights. So BOD5 and CODsol together count no stream twice.
    """
    measures = {
        name: shares
        for name, shares in measures_of(components, bod_share).items()
        if name not in elsewhere or shares.keys().isdisjoint(weights)
    }
    spread = component_weights(weights, measures)
    on_flow = spread.get("flow", 0.0) + INERT_COD * spread.get("inert", 0.0)
    return np.array([on_flow, *(weights.get(name, 0.0) + spread.get(name, 0.0) for name in components)])
