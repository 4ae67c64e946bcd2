"""Waters and rigs that the river's tests share."""

import numpy as np

from cosim import Output, Water, water_input
from cosim.loading import dump_value
from cosim.testing import Rig
from cosim_units.river.components import RWQM1
from cosim_units.river.composition import PUBLISHED, Composition
from cosim_units.river.connector import RiverConnector
from cosim_units.river.river import River
from cosim_units.water.components import ASM1

EFFLUENT = (30, 0.889, 4.39, 0.188, 9.78, 0.573, 1.73, 0.491, 10.4, 1.73, 0.688, 0.0135, 4.13), 7.0, 1
RAW = (30, 69.5, 51.2, 202.32, 28.17, 0, 0, 0, 0, 31.56, 6.95, 10.59, 7), 7.5, 5
RUNOFF = (0, 10, 0, 50, 0, 0, 0, 0, 0, 0, 0, 0, 1), 7.0, 0
BED = {"X_H": 5, "X_N1": 0.5, "X_N2": 0.2}
NOTHING = dict.fromkeys(RWQM1.names, 0.0)
AS_PUBLISHED = {"composition": dump_value(Composition, PUBLISHED)}
"""The separate implementation that gave the tests' tables has this composition."""


def asm1_row(flow, concentrations):
    return ASM1.row(Water(flow, dict(zip(ASM1.names, concentrations, strict=True))))


def connected(flow, water, options=None):
    """A row of RWQM1 for one of the ASM1 waters above."""
    concentrations, ph, phosphate = water
    rig = Rig(RiverConnector, {"pH": ph, "phosphate": phosphate} | (options or {}))
    return rig.advance(1, {"in": asm1_row(flow, concentrations)})["out"][0]


def river(parameters, *, inlets=(), read=(), step="5 min", **context):
    tanks, components = parameters.get("tanks", 10), parameters.get("components", "rwqm1")
    inputs = {f"in_{tank}": water_input(components) for tank in inlets}
    outputs = {name: Output(None, shape=(tanks,), timing="after") for name in read}
    return Rig(River, parameters, step=step, inputs=inputs, outputs=outputs, **context)


def storm(rows, row, start, end):
    """``row`` from ``start`` to ``end``, and nothing else."""
    return np.outer((np.arange(rows) >= start) & (np.arange(rows) < end), row)
