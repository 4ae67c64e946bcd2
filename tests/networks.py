"""What the tests of the unit ``sewer-network`` share."""

import numpy as np

from cosim import Output, component_set, water_input
from cosim.testing import Rig
from cosim_units.network.unit import SewerNetwork

SEWAGE = component_set("sewage")
OUTLETS = {"out": "plant", "cso": "overflow"}


def network(stores, step="1 min", fed=(), context=None, **keys):
    """With every store's volume and every outflow's flow as outputs."""
    outputs = {f"{name}.volume": Output("m3", timing="after") for name in stores}
    outputs |= {f"{name}.flow": Output("m3/d") for store in stores.values() for name in store.get("outflows", ())}
    inputs = {f"{name}.in": water_input("sewage") for name in fed}
    keys = {"stores": stores, "outlets": OUTLETS} | keys
    return Rig(SewerNetwork, keys, step=step, inputs=inputs, outputs=outputs, **(context or {}))


def steady(flow):
    return {"dry_weather": [{"flow": flow}]}


def linear(name, to, volume, minutes, **outflow):
    """A reservoir with this time constant."""
    return {"volume": volume, "outflows": {name: {"to": to, "capacity": volume * 1440 / minutes} | outflow}}


def random_curve(random, columns=1):
    """With level stretches, and perhaps a threshold."""
    fillings = np.cumsum(random.uniform(0.05, 0.4, count := random.integers(2, 7)))
    shares = np.cumsum(random.random((count, columns)) * (random.random((count, 1)) < 0.7), axis=0)
    return np.column_stack([fillings, np.cumsum(shares, axis=1) / max(shares[-1].sum(), 0.1)]).tolist()
