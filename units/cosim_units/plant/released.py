"""Converts the plant's state as the first release saved it."""

import ast
from typing import Any

from cosim import Quantity, State
from cosim.sensors import Sensor
from cosim_units.plant.design import settings_of
from cosim_units.plant.parameters import Loop

_TABLES: dict[str, Any] = {"Loop": Loop, "Sensor": Sensor, "Quantity": Quantity}


def upgrade(state: State) -> State:
    """Version 1 knew a loop by its ``repr``, which changes whenever a table gains a key."""
    loops = {
        name: {**saved, "settings": settings_of(_read(ast.parse(saved["settings"], mode="eval").body))}
        for name, saved in state["loops"].items()
    }
    return {**state, "loops": loops}


def _read(node: ast.expr) -> Any:
    match node:
        case ast.Call(func=ast.Name(id=name), keywords=keywords) if name in _TABLES:
            return _TABLES[name](**{str(keyword.arg): _read(keyword.value) for keyword in keywords})
        case ast.Tuple(elts=items):
            return tuple(map(_read, items))
        case ast.Name(id="inf") | ast.UnaryOp(operand=ast.Name(id="inf")):
            return float(ast.unparse(node))
    return ast.literal_eval(node)
