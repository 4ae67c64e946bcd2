"""A reach's share of RWQM1: the tables that the kernels work on, and the bookkeeping of what they converted."""

from collections import defaultdict

import msgspec
import numpy as np

from cosim import HOUR, Array
from cosim_units.river import rates, reactions
from cosim_units.river.components import DISSOLVED, RWQM1, S_O2, TIC, as_totals, components_for
from cosim_units.river.equilibria import protons_at
from cosim_units.river.lanes import LANES, aligned_zeros
from cosim_units.river.parameters import RiverParameters
from cosim_units.river.rates import BED, IN_WATER, ON_BED, PROCESSES
from cosim_units.river.stoichiometry import DYING, EATEN, RESPIRING, derive_matrix

SUBMODELS = {"oxygen-nitrogen": (*ON_BED, "15"), "standard": (*ON_BED, "9a", "9b", "10", "11", "15"), "full": IN_WATER}
"""The rows that are integrated. The equilibria, rows 16 to 20, hold in all but the first, which has a fixed pH."""
REAERATION = {"oconnor-dobbins": (3.93, 0.5, 1.5), "owens-gibbs": (5.32, 0.67, 1.85), "churchill": (5.026, 1.0, 1.67)}
"""KLa (1/d) = factor velocity^m / depth^n, for m/s and m (Chapra 1997)."""
OTHER_COMPOSITION = "composition other than the default"
EARLIER_COMPOSITION = "composition of an earlier release"

_VANISHES_WITH = {
    "1a": ("S_S", "S_O2", "TNH", "TPO"),
    "1b": ("S_S", "S_O2", "S_NO3", "TPO"),
    "3a": ("S_S", "S_NO3", "TPO"),
    "3b": ("S_S", "S_NO2", "TPO"),
    "4": ("X_H", "S_NO3"),
    "5": ("S_O2", "TNH", "TPO"),
    "7": ("S_O2", "S_NO2", "TPO"),
    "9a": ("TNH", "TPO"),
    "9b": ("TPO",),
    "15": ("X_S",),
    "21": (),
    "22": ("TPO",),
    "23": ("X_P",),
    **{row: (organism, "S_O2") for row, organism in (RESPIRING | EATEN).items()},
    **{row: (organism,) for row, organism in DYING.items()},
}
_CAUSES = dict.fromkeys(("3a", "3b", "4"), "denitrification") | dict.fromkeys(("9a", "9b"), "photosynthesis")
_CAUSES |= dict.fromkeys(("5", "7"), "growth of nitrifiers")


class Chemistry:
    """The tables and totals of a reach's conversions."""

    def __init__(self, p: RiverParameters) -> None:
        self.species = derive_matrix(p.composition, p.yields)
        self.own_components = components_for(p.composition)
        on_bed = ON_BED if any(msgspec.structs.astuple(p.bed)) else ()
        self.rows = {IN_WATER.index(row): row for row in SUBMODELS[p.submodel]} | dict(enumerate(on_bed, start=BED))
        """The paper's number of each process in use."""
        fixed_ph = p.submodel == "oxygen-nitrogen"
        self.matrix = np.zeros((PROCESSES, RWQM1.width))
        for process, row in self.rows.items():
            self.matrix[process] = as_totals(self.species[row])
        self.matrix[BED:, 1 + len(DISSOLVED) :] = 0.0  # What grows on the bed stays there.
        self.matrix[rates.OXYGEN_TRANSFER, S_O2], self.matrix[rates.CO2_TRANSFER, TIC] = 1.0, not fixed_ph
        self.blocks = aligned_zeros((-(-p.tanks // LANES),), rates.BLOCK)
        self.blocks["protons"] = protons_at(p.upstream.pH)
        self.constants = _constants(p, fixed_ph)
        self.done = aligned_zeros((2, PROCESSES, LANES))
        self.recounted = np.zeros(RWQM1.width)
        """What the totals in ``done`` converted beyond this matrix, if they come from a state of version 1."""
        self.arrays = (self.blocks, self.constants, _sums(self.matrix), self._guards(), self.done)

    def _guards(self) -> rates.Record:
        """Each process with a column that it would otherwise drive below zero."""
        pairs = [
            (process, RWQM1.column(name))
            for process, row in self.rows.items()
            for name in RWQM1.names
            if self.matrix[process, RWQM1.column(name)] < 0 and name not in ("ALK", *_VANISHES_WITH[row])
        ]
        return np.array(pairs, dtype=np.uint64).reshape(-1, 2)

    def booked(self) -> dict[str, dict[str, float]]:
        """From the processes' own totals. N and P change only by what goes to the air or the bed."""
        booked: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        totals: Array = self.done[0].sum(axis=1)
        for process, row in self.rows.items():
            whole = totals[process] * as_totals(self.species[row])
            in_water = totals[process] * self.matrix[process]
            cause = _CAUSES.get(row, "respiration")
            booked[cause]["COD"] += RWQM1.amounts(whole)["COD"]
            booked["denitrification"]["N"] -= totals[process] * self.species[row].get("N2", 0.0) / 1000
            own, default = self.own_components.amounts(in_water), RWQM1.amounts(in_water)
            for substance, amount in self.own_components.amounts(in_water - whole).items():
                booked["exchange with the bed"][substance] += amount
                booked[OTHER_COMPOSITION][substance] += default[substance] - own[substance]
        if self.recounted.any():
            booked[EARLIER_COMPOSITION] |= RWQM1.amounts(self.recounted)
        return {cause: dict(entry) for cause, entry in booked.items()}


def _constants(p: RiverParameters, fixed_ph: bool) -> rates.Record:
    factor, velocity, depth = REAERATION[p.reaeration] if isinstance(p.reaeration, str) else (p.reaeration, 0.0, 0.0)
    values = msgspec.structs.asdict(p.kinetics) | {"B_H": p.bed.X_H, "B_N1": p.bed.X_N1, "B_N2": p.bed.X_N2}
    values |= {"kla_factor": factor, "kla_velocity": velocity, "kla_depth": depth, "fixed_pH": fixed_ph}
    values["saturation"] = p.saturation or 0.0
    values |= msgspec.structs.asdict(p.daylight)
    values |= {"sunrise": p.daylight.sunrise / HOUR, "day_length": p.daylight.day_length / HOUR}
    return np.array([tuple(values[name] for name in rates.CONSTANTS.names or ())], rates.CONSTANTS)


def _sums(matrix: Array) -> rates.Record:
    sums = []
    for column, coefficients in enumerate(matrix.T):
        processes = np.flatnonzero(coefficients)
        for first in range(0, len(processes), reactions.TERMS):
            some = processes[first : first + reactions.TERMS]
            padding = (0, reactions.TERMS - len(some))
            sums.append((column, np.pad(some, padding), np.pad(coefficients[some], padding)))
    return np.array(sums, reactions.SUM)
