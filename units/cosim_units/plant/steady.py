"""The steady state, by stepping in time. It lies on a kink of the settler's flux, where Newton's method fails."""

import dataclasses
import functools
from typing import NamedTuple

import msgspec
import numpy as np

from cosim import DAY, MINUTE, Array, State
from cosim_units.plant import records as at
from cosim_units.plant.liquors import DIGESTER_FAILED
from cosim_units.plant.machine import Machine
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import Design
from cosim_units.plant.stepping import advance

LONGEST_DAYS = 1000
_CHANGE_PER_DAY = 1e-7
_DAYS_BETWEEN_LEAPS = 6
_MOST_SUBSTEPS = 2e7
"""Ends the search for a very stiff model, which the run then reports."""


class Steady(NamedTuple):
    """The states, the actuators' positions, whether they came to rest, and the sludge line's state."""

    y: Array
    positions: Array
    reached: bool
    sludge_line: State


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
    plant = machine.plant.copy()
    plant["line"] = 0
    arrays = (plant, *machine.arrays[1:-1], machine.ports.row(design.steady_influent))
    numbers = b"".join(array.tobytes() for array in arrays) + (machine.line.identity() if machine.line else b"")
    return _search(_Search(numbers, machine))


@functools.lru_cache(maxsize=16)
def _search(search: _Search) -> Steady:
    machine, none, no_picks = search.machine, np.empty((0, 2)), np.empty((0, 2), dtype=np.int64)
    inflow = machine.ports.row(machine.design.steady_influent)[np.newaxis]
    unread, reached = np.empty_like(inflow), False
    earlier = np.zeros_like(machine.y)
    for day in range(LONGEST_DAYS):
        before = machine.y.copy()
        troubles = advance(*machine.arrays, no_picks, day * DAY, inflow, none, unread, unread, unread, none)
        if troubles & (at.TOO_STIFF | DIGESTER_FAILED) or machine.p["substeps"] > _MOST_SUBSTEPS:
            break
        machine.y[at.EFFLUENT : at.TANKS] = 0.0
        change, digested = machine.y - before, _settle_sludge_line(machine, start_up=day == 0)
        if (abs(change) <= _CHANGE_PER_DAY * (1 + abs(before)))[at.TANKS :].all():
            reached = digested
            break
        if day % _DAYS_BETWEEN_LEAPS == _DAYS_BETWEEN_LEAPS - 1:
            _leap(machine.y, change, earlier)
        earlier = change
    return Steady(machine.y, machine.handles["second_lag"], reached, machine.line.get_state() if machine.line else {})


def _settle_sludge_line(machine: Machine, start_up: bool) -> bool:
    """It is slower than the water line but far cheaper, so it jumps to its own steady state after each day."""
    if not machine.line:
        return True
    pump = machine.handles[machine.p["liquor_handle"]]
    if pump["moved_by"] < 0:
        machine.line.settle_storage(pump["applied"])
    return machine.line.settle_digester(start_up)


def _leap(y: Array, change: Array, earlier: Array) -> None:
    """Aitken's extrapolation: where two days' changes are alike but for a factor, add all the days to come.

    No state moves by more than a quarter, so none turns negative and no population is wiped out on the way.
    """
    scale = 1 + abs(y[at.TANKS :])
    new, old = change[at.TANKS :] / scale, earlier[at.TANKS :] / scale
    factor = (new * old).sum() / (old * old).sum()
    if 0 < factor < 1 and abs(new - factor * old).max() < 0.3 * (1 - factor) * abs(new).max():
        leap = change * factor / (1 - factor)
        if (abs(leap) <= 0.25 * abs(y)).all():
            y += leap
