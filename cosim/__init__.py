"""All that the author of a unit needs.

Heavier parts are modules of their own: ``cosim.kernels``, ``cosim.random``, ``cosim.sensors``, ``cosim.series``,
``cosim.testing`` and ``cosim.wire``.
"""

from cosim.arrays import Array, Rows
from cosim.clock import DAY, HOUR, MINUTE, SECOND
from cosim.context import Context
from cosim.description import Criterion, Description, Ledger, Plot
from cosim.errors import InputError, Problem, RunError
from cosim.network import Network
from cosim.parameters import Duration, Param, Parameters
from cosim.ports import Input, Output, Port, water_input, water_output
from cosim.quantities import Quantity
from cosim.state import CannotSaveState, State
from cosim.step_unit import StepUnit
from cosim.submodel import Submodel, SubmodelRequest
from cosim.unit import Unit
from cosim.water import FLOW, HEAT, ComponentSet, Water, component_set

__all__ = [
    "DAY",
    "FLOW",
    "HEAT",
    "HOUR",
    "MINUTE",
    "SECOND",
    "Array",
    "CannotSaveState",
    "ComponentSet",
    "Context",
    "Criterion",
    "Description",
    "Duration",
    "Input",
    "InputError",
    "Ledger",
    "Network",
    "Output",
    "Param",
    "Parameters",
    "Plot",
    "Port",
    "Problem",
    "Quantity",
    "Rows",
    "RunError",
    "State",
    "StepUnit",
    "Submodel",
    "SubmodelRequest",
    "Unit",
    "Water",
    "component_set",
    "water_input",
    "water_output",
]
