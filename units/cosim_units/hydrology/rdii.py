"""RDII from RTK unit hydrographs, after Rossman and Huber (2016), chapter 7. Millimetres and steps.

A triangle is straight but for three corners. So a step's rain only notes, in a ring of the coming steps, how the
flow's slope will change at each corner, and summing twice gives the convolution at a cost that its length does not set.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, HOUR, MINUTE, Array, InputError
from cosim.kernels import inlined, kernel
from cosim_units.catchment.catchment import FLOW_PER_RAIN
from cosim_units.hydrology.parameters import Response, UnitHydrograph

TERMS, TAPS = 3, 12
SHORTEST_LIMB = 1e-3
"""In steps. An upright limb would have no finite slope."""
MOST_STEPS = 10**7
TRIANGLE = np.dtype([("abstraction", "f8"), ("recovery", "f8"), ("ahead", "i8", TAPS), ("bend", "f8", TAPS)])
"""For one month: a mm of rain changes the slope by ``bend``, so many steps ``ahead``."""
HYDROGRAPH = np.dtype([("gauge", "i8"), ("first", "i8"), ("length", "i8")])
"""Its ring is a slice of one array for all."""
SHED = np.dtype([("store", "i8"), ("hydrograph", "i8"), ("area", "f8")])
FLOW, SLOPE, PLACE, STEPS_LEFT, ABSTRACTED = range(5)
"""Places in a hydrograph's state. From ABSTRACTED on there is one for each term."""


def tables_of(
    hydrographs: dict[str, UnitHydrograph], gauges: Sequence[str], step: int, first_month: int
) -> tuple[NDArray[np.void], NDArray[np.void], Array]:
    """The records of ``HYDROGRAPH``, those of ``TRIANGLE`` by hydrograph, month and term, and the first state."""
    records, triangles = np.zeros(len(hydrographs), HYDROGRAPH), np.zeros((len(hydrographs), 12, TERMS), TRIANGLE)
    state, first = np.zeros((len(hydrographs), ABSTRACTED + TERMS)), 0
    for index, (name, hydrograph) in enumerate(hydrographs.items()):
        for term, responses in enumerate(hydrograph.terms.values()):
            for response in responses:
                delay = hydrograph.delay * MINUTE / step
                if delay + response.t * (1 + response.k) * HOUR / step > MOST_STEPS:
                    mend = "Check t and k, or give the unit a longer step."
                    raise InputError(f"lasts over {MOST_STEPS:,} steps", mend, place=f"unit_hydrographs.{name}")
                triangle = response.abstraction, response.recovery * step / DAY, *_bends(response, delay, step)
                for month in response.months:
                    triangles[index, month - 1, term] = triangle
                if first_month in response.months:
                    state[index, ABSTRACTED + term] = response.initial
        length = int(triangles["ahead"][index].max()) + 1
        records[index] = gauges.index(hydrograph.gauge), first, length
        first += length
    return records, triangles, state


def _bends(response: Response, delay: float, step: int) -> tuple[list[int], list[float]]:
    """Rain lasts a step and the flow is a step's mean, which spreads each corner over a cubic B-spline."""
    rise = max(response.t * HOUR / step, SHORTEST_LIMB)
    fall = max(response.k * rise, SHORTEST_LIMB)
    peak = 2 * response.r / (rise + fall)
    ahead: list[int] = []
    bends = []
    for corner, change in (0.0, peak / rise), (rise, -peak / rise - peak / fall), (rise + fall, peak / fall):
        late, whole = math.modf(delay + corner)
        early = 1 - late
        spline = early**3, 4 - 3 * late**2 * (1 + early), 4 - 3 * early**2 * (1 + late), late**3
        ahead += range(int(whole), int(whole) + 4)
        bends += [change * weight / 6 for weight in spline]
    return ahead, bends


@inlined
def excess(triangle: Any, abstracted: float, rain: float) -> tuple[float, float]:
    """The rain that the initial abstraction lets pass, and what it then holds."""
    if rain <= 0.0:
        return 0.0, max(abstracted - triangle.recovery, 0.0)
    taken = min(max(triangle.abstraction - abstracted, 0.0), rain)
    return rain - taken, abstracted + taken


@kernel
def leak_in(
    hydrographs: Any,
    triangles: Any,
    sheds: Any,
    states: Array,
    rings: Array,
    rain: Array,
    months: NDArray[np.int64],
    step: float,
    flows: Array,
) -> None:
    """Add the RDII in m3/d to ``flows[step, store]``. Rain is in mm/h, and ``step`` in hours."""
    for k in range(len(rain)):
        for h in range(len(hydrographs)):
            first, length, place = hydrographs[h].first, hydrographs[h].length, int(states[h, PLACE])
            for term in range(TERMS):
                triangle, fallen = triangles[h, months[k], term], rain[k, hydrographs[h].gauge] * step
                passed, states[h, ABSTRACTED + term] = excess(triangle, states[h, ABSTRACTED + term], fallen)
                if passed > 0.0:
                    for tap in range(TAPS):
                        slot = place + triangle.ahead[tap]
                        rings[first + (slot if slot < length else slot - length)] += passed * triangle.bend[tap]
                    states[h, STEPS_LEFT] = max(states[h, STEPS_LEFT], triangle.ahead[TAPS - 1] + 1)
            if states[h, STEPS_LEFT] > 0.0:
                states[h, SLOPE] += rings[first + place]
                states[h, FLOW] += states[h, SLOPE]
                rings[first + place], states[h, PLACE] = 0.0, (place + 1) % length
                states[h, STEPS_LEFT] -= 1.0
                if states[h, STEPS_LEFT] == 0.0:  # Rounding errors would otherwise grow for ever.
                    states[h, SLOPE] = states[h, FLOW] = 0.0
        for shed in sheds:
            if states[shed.hydrograph, FLOW] > 0.0:
                flows[k, shed.store] += states[shed.hydrograph, FLOW] * shed.area * (FLOW_PER_RAIN / step)
