"""Runoff from nonlinear reservoirs, after Rossman and Huber (2016), chapter 3. Millimetres and hours.

dx/dt = rain + run-on - evaporation - infiltration - alpha x^(5/3), for the depth x above the depression storage
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim_units.catchment.catchment import FLOW_PER_RAIN
from cosim_units.hydrology.infiltration import MOISTURE, SOIL, infiltrate, soil_of
from cosim_units.hydrology.parameters import Inflows, Surface

NOWHERE = -1
FILM = 0.1
"""The cube root of 0.001 mm. A recession never ends, so a film this thin waits for the next rain."""
PART = np.dtype(
    [
        ("store", "i8"),
        ("gauge", "i8"),
        ("area", "f8"),  # ha
        ("alpha", "f8"),
        ("depression", "f8"),
        ("pervious", "i8"),
        ("routed_to", "i8"),  # Another part of the same surface, which takes the share ``routed``.
        ("routed", "f8"),
        ("onto", "i8"),  # The parts from ``onto`` up to ``onto_end`` take the rest. Without them the store does.
        ("onto_end", "i8"),
        ("onto_area", "f8"),
        ("soil", SOIL),
    ]
)
"""The bare, the other impervious or the pervious part of a surface."""
WATER = np.dtype([("held", "f8"), ("root", "f8"), ("run_on", "f8"), ("arriving", "f8"), ("moisture", MOISTURE)])
"""The depth in the depressions, the cube root of x, and the run-on of this substep and of the next."""


def alphas_of(surface: Surface) -> tuple[float, float]:
    """Of the impervious and the pervious part, in mm^(-2/3)/h, by Manning's formula for a wide channel."""

    def alpha(share: float, roughness: float) -> float:
        resistance = share * surface.area * 1e4 * roughness
        return 36 * surface.width * math.sqrt(surface.slope) / resistance if resistance else math.inf

    return alpha(surface.impervious, surface.roughness), alpha(1 - surface.impervious, surface.pervious_roughness)


def parts_of(inflows: Sequence[Inflows], gauges: Sequence[str]) -> NDArray[np.void]:
    """The records of ``PART`` for all surfaces."""
    rows: list[dict[str, Any]] = []
    for store, one in enumerate(inflows):
        spans = []
        for surface in one.surfaces:
            first, place = len(rows), {"store": store, "gauge": gauges.index(surface.gauge)}
            rows += [part | place for part in _split(surface, first)]
            spans.append((surface, first, len(rows)))
        named = {surface.name: (first, end, surface.area) for surface, first, end in spans if surface.name is not None}
        for surface, first, end in spans:
            for row in rows[first:end]:
                row["onto"], row["onto_end"], row["onto_area"] = (
                    (0, 0, 0) if surface.onto is None else named[surface.onto]
                )
    return np.array([tuple(row[name] for name in PART.names or ()) for row in rows], PART)


def _split(surface: Surface, first: int) -> list[dict[str, Any]]:
    (alpha, pervious_alpha), paved = alphas_of(surface), surface.area * surface.impervious
    bare = surface.bare if surface.depression or surface.route_to == "impervious" else 0.0
    common = {"routed_to": NOWHERE, "routed": 0.0, "soil": soil_of(surface)}
    parts = [
        common | {"area": area, "alpha": rate, "depression": depression, "pervious": pervious}
        for area, rate, depression, pervious in (
            (paved * bare, alpha, 0.0, False),
            (paved * (1 - bare), alpha, surface.depression, False),
            (surface.area - paved, pervious_alpha, surface.pervious_depression, True),
        )
        if area > 0
    ]
    if parts[-1]["pervious"] and len(parts) > 1 and surface.route_to != "outlet":
        givers, taker = (parts[:-1], -1) if surface.route_to == "pervious" else (parts[-1:], -2)
        for part in givers:
            part |= {"routed_to": first + len(parts) + taker, "routed": surface.routed}
    return parts


@inlined
def next_root(root: float, added: float, conveyance: float) -> float:
    """The cube root of x after a step that adds the depth ``added``. ``conveyance`` is alpha times the step.

    The theta method, with a weight that makes it exact to third order for a linear reservoir, and stable for any.
    """
    z = 5 / 3 * conveyance * root * root
    implicit, before = conveyance * (3 + z * (2 + z)) / (6 + z * (3 + z)), root**5
    target = root**3 + added - (conveyance - implicit) * before
    if target <= 0.0:
        return 0.0
    new = root
    if not 0.5 * target < root**3 + implicit * before < 2 * target:
        new = min(target ** (1 / 3), (target / implicit) ** 0.2)
    for _ in range(20):  # Newton's method.
        square = new * new
        change = (square * new * (1 + implicit * square) - target) / (square * (3 + 5 * implicit * square))
        new -= change
        if abs(change) < 1e-4 * new:
            break
    if added > 0.0 and (conveyance * before - added) * (conveyance * new**5 - added) < 0.0:
        return float((added / conveyance) ** 0.2)  # The outflow never passes the inflow.
    return new


@inlined
def drain(part: Any, water: Any, added: float, hours: float) -> float:
    """Add a depth, which losses may make negative, evenly over a step. Returns the depth that runs off."""
    root: float = water.root
    total = water.held + root**3 + added
    above: float = total - part.depression
    if above <= 0.0 or (root == 0.0 and added <= 0.0):
        water.held, water.root = max(total, 0.0), 0.0
        return 0.0
    if part.alpha == math.inf:
        root = 0.0
    elif added == 0.0:
        root /= math.sqrt(1.0 + 2 / 3 * part.alpha * hours * root * root)  # The exact recession.
    else:
        spilling = min(above / added, 1.0) if root == 0.0 else 1.0
        root = next_root(root, above - root**3, part.alpha * hours * spilling)
    left = min(root**3, above)
    is_film = root < FILM and added <= 0.0
    water.held, water.root = (part.depression + left, 0.0) if is_film else (part.depression, root)
    return above - left


@kernel
def run_off(
    parts: Any,
    waters: Any,
    rain: Array,
    evaporation: Array,
    dry_only: bool,
    step: float,
    substeps: int,
    flows: Array,
) -> None:
    """Add the runoff in m3/d to ``flows[step, store]``. ``evaporation`` has a rate for each step.

    Water that passes from one part to another arrives in the next substep, as it does in SWMM.
    """
    hours, per_mm_ha = step / substeps, FLOW_PER_RAIN / step
    is_linked, is_still = False, False
    for part in parts:
        is_linked |= part.routed_to != NOWHERE or part.onto_end > 0
    for k in range(len(rain)):
        for gauge in range(rain.shape[1]):
            is_still &= rain[k, gauge] <= 0.0
        for _ in range(substeps):
            if is_still:  # What follows comes to the same, at more cost.
                for p in range(len(parts)):
                    waters[p].held = max(waters[p].held - evaporation[k] * hours, 0.0)
                    waters[p].moisture.dry_for += hours * parts[p].pervious
                continue
            is_still = True
            for p in range(len(parts)):
                part, water = parts[p], waters[p]
                fallen, ponded = max(rain[k, part.gauge], 0.0) * hours, water.held + water.root**3
                lost = 0.0 if dry_only and fallen > 0.0 else min(evaporation[k] * hours, ponded)
                if part.pervious:
                    lost += infiltrate(part.soil, water.moisture, fallen, water.run_on, ponded, hours)
                volume = drain(part, water, fallen + water.run_on - lost, hours) * part.area
                is_still &= fallen + volume + water.root == 0.0 and not (part.pervious and water.held > 0.0)
                if part.routed_to != NOWHERE:
                    waters[part.routed_to].arriving += volume * part.routed / parts[part.routed_to].area
                    volume *= 1.0 - part.routed
                for below in range(part.onto, part.onto_end):
                    waters[below].arriving += volume / part.onto_area
                if part.onto_end == 0:
                    flows[k, part.store] += volume * per_mm_ha
            for p in range(len(parts) if is_linked else 0):
                waters[p].run_on, waters[p].arriving = waters[p].arriving, 0.0
