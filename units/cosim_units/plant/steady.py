"""The steady state, by stepping in time. It lies on a kink of the settler's flux, where Newton's method fails."""

import dataclasses
import functools
from typing import NamedTuple

import msgspec
import numpy as np

from cosim import DAY, MINUTE, Array
from cosim_units.components import ASM1
from cosim_units.plant import slots as at
from cosim_units.plant.machine import Machine
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import Design
from cosim_units.plant.stepping import advance

LONGEST_DAYS = 1000
_CHANGE_PER_DAY = 1e-7


class Steady(NamedTuple):
    """The states, the actuators' positions, and whether they came to rest."""

    y: Array
    positions: Array
    reached: bool


@dataclasses.dataclass(frozen=True)
class _Search:
    """Equal to any other search with the same outcome, so that a study of many runs makes it once."""

    numbers: bytes
    machine: Machine = dataclasses.field(compare=False)


def steady_state(given: PlantParameters, design: Design) -> Steady:
    """Under the design's constant influent, with the loops on and their sensors ideal."""
    loops = {name: msgspec.structs.replace(loop, sensor=None) for name, loop in design.loops.items()}
    quick = msgspec.structs.replace(given, internal_step=MINUTE)
    machine = Machine(quick, dataclasses.replace(design, loops=loops), DAY)
    numbers = b"".join(array.tobytes() for array in (*machine.arrays[:-1], ASM1.row(design.steady_influent)))
    return _search(_Search(numbers, machine))


@functools.lru_cache(maxsize=16)
def _search(search: _Search) -> Steady:
    machine, none = search.machine, np.empty((0, 2))
    inflow = ASM1.row(machine.design.steady_influent)[np.newaxis]
    unread, reached = np.empty_like(inflow), False
    for day in range(LONGEST_DAYS):
        before = machine.liquor.copy()
        if advance(*machine.arrays, none, day * DAY, inflow, none, unread, unread, unread, none) & at.TOO_STIFF:
            break
        if reached := np.allclose(machine.liquor, before, rtol=_CHANGE_PER_DAY, atol=_CHANGE_PER_DAY):
            break
    machine.y[at.EFFLUENT : at.TANKS] = 0.0
    return Steady(machine.y, machine.handles[:, at.SECOND_LAG], reached)
