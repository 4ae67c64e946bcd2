"""Converts the plant's state as earlier versions saved it. Their plant was ASM1, in flat arrays."""

import ast
from typing import Any

import numpy as np

from cosim import Array, Quantity, State
from cosim.sensors import Sensor
from cosim_units.plant import records as at
from cosim_units.plant.design import settings_of
from cosim_units.plant.machine import Machine
from cosim_units.plant.parameters import Loop
from cosim_units.plant.saving import as_bytes
from cosim_units.water.components import ASM1

_TABLES: dict[str, Any] = {"Loop": Loop, "Sensor": Sensor, "Quantity": Quantity}
_WIDTH = 14
_IN_LAYERS = ("S_I", "S_S", "S_O", "S_NO", "S_NH", "S_ND", "S_ALK", "temperature")
_Y = {"layers": 90, "primary": _WIDTH, "mean_flow": 1, "left": 3 * _WIDTH, "extents": 4, "settled": 1, "under": _WIDTH}
"""The parts of ``y`` before the tanks, and their sizes."""
_EXTENTS = ("aerobic_oxidation", "denitrification", "autotrophic_growth", "decay_of_heterotrophs")
"""The last stood for the nitrifiers' decay too, which does the same to COD and nitrogen."""
_TALLY = dict.fromkeys(("elapsed", "samples_due", "samples", "mixed_volume", "solids_at_reset"), 1)
_TALLY |= dict.fromkeys(("time_above", "spells", "is_above"), 5)
_TALLY |= dict.fromkeys(("influent", "effluent", "bypass", "waste", "primary_sludge"), 1 + _WIDTH)
_TALLY |= {"kept": 3 * 3072, "histogram": 3 * 2048, "carbon_volume": 1, "carbon_mass": 1}


def upgrade(state: State, version: int, machine: Machine) -> State:
    """For ``machine``, which has the same layout. Its ``y`` is overwritten."""
    parts, y, columns = _parts(state["y"], _Y), machine.y, machine.biology.columns
    layers, start = parts["layers"].reshape(at.LAYERS, -1), sum(_Y.values())
    y[:] = 0.0
    y[: at.LAYERS, [columns[name] for name in _IN_LAYERS]] = layers[:, :-1]
    y[at.SINGLES, : at.MEAN_FLOW + 1] = [*layers[:, -1], *parts["mean_flow"]]
    y[at.PRIMARY, machine.columns] = parts["primary"]
    y[at.TANKS :, machine.columns] = state["y"][start : start + len(machine.tanks) * _WIDTH].reshape(-1, _WIDTH)
    # Only the nitrogen that had settled was known, so its difference from what is there now goes to X_ND.
    y[at.SETTLED] = machine.settler_solids()
    y[at.SETTLED, columns["X_ND"]] += parts["settled"][0] - 1000 * ASM1.amounts(machine.as_water(y[at.SETTLED]))["N"]
    extents = np.zeros((len(machine.tanks), len(_EXTENTS)))
    extents[0] = parts["extents"] / machine.tanks["volume"][0]

    tally = np.zeros(1, at.TALLY)
    for name, values in _parts(state["tally"], _TALLY).items():
        tally[name].flat[: len(values)] = values
    loops = {}
    for name, saved in state["loops"].items():
        settings = saved["settings"]
        if version == 1:  # It knew a loop by its ``repr``, which changes whenever a table gains a key.
            settings = settings_of(_read(ast.parse(settings, mode="eval").body))
        loops[name] = {"settings": as_bytes(settings), "state": saved["state"]}
    return {
        "layout": state["layout"],
        "y": y.copy(),
        "settler": None,
        "processes": list(_EXTENTS),
        "extents": extents,
        "tally": tally.view(np.float64),
        "tick": state["tick"],
        "handle_names": list(state["handles"]),
        "handles": np.array(list(state["handles"].values())),
        "loops": loops,
    }


def _parts(numbers: Array, sizes: dict[str, int]) -> dict[str, Array]:
    return dict(zip(sizes, np.split(numbers, np.cumsum(list(sizes.values()))), strict=False))


def _read(node: ast.expr) -> Any:
    match node:
        case ast.Call(func=ast.Name(id=name), keywords=keywords) if name in _TABLES:
            return _TABLES[name](**{str(keyword.arg): _read(keyword.value) for keyword in keywords})
        case ast.Tuple(elts=items):
            return tuple(map(_read, items))
        case ast.Name(id="inf") | ast.UnaryOp(operand=ast.Name(id="inf")):
            return float(ast.unparse(node))
    return ast.literal_eval(node)
