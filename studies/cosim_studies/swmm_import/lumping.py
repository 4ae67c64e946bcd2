"""Few surfaces that run off as many do.

Surfaces of one kind become one. Where that changes the store's runoff in test storms, the worst group is split in two.
"""

import collections
import datetime
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cosim import MINUTE, Array
from cosim_units.catchment.catchment import FLOW_PER_RAIN
from cosim_units.hydrology import RUNOFF, Hydrology, HydrologyParameters, Inflows
from cosim_units.hydrology.parameters import SOILS, Surface
from cosim_units.hydrology.runoff import alphas_of

STORMS = ((3.0, 60), (10.0, 120), (25.0, 60), (40.0, 480), (80.0, 180))
"""mm and minutes. Assumed: from a shower that barely fills the depressions to a storm that most soils cannot take."""
DRAINING, BURST = 120, 12
"""Minutes without rain after each storm, and from one burst within it to the next."""
VOLUME_ERROR, SHAPE_ERROR = 0.005, 0.07
"""Allowed in each storm: of the volume, and of the flows' root mean square. Other rain then stays within about 2 %."""
LEAST_RUNOFF = 0.01
"""Errors count against at least this share of the rain."""


class _Group(NamedTuple):
    members: list[Surface]
    lumped: Surface
    errors: list[Array]


def lump(surfaces: Sequence[Surface]) -> list[Surface]:
    """For one store. Surfaces that pass water to each other, or that never drain, stay as they are."""
    by_gauge, kept = collections.defaultdict(list), []
    for surface in surfaces:
        if surface.name or surface.onto or not surface.width * surface.slope:
            kept.append(surface)
        else:
            by_gauge[surface.gauge].append(surface)
    return [one for under_gauge in by_gauge.values() for one in _lump(under_gauge)] + kept


def _lump(surfaces: list[Surface]) -> list[Surface]:
    kinds = collections.defaultdict(list)
    for surface in surfaces:
        kinds[_kind(surface)].append(surface)
    if all(len(members) == 1 for members in kinds.values()):
        return surfaces
    area = sum(surface.area for surface in surfaces)
    least = (LEAST_RUNOFF * FLOW_PER_RAIN * area * rain for rain in _RAINS)
    scales = [max(pair, key=np.sum) for pair in zip(_runoff(surfaces), least, strict=True)]

    def misfit(*groups: _Group) -> float:
        """1 is the most allowed."""
        errors = [sum(storm) for storm in zip(*(group.errors for group in groups), strict=True)]
        return max(
            float(max(abs(np.sum(e)) / s.sum() / VOLUME_ERROR, np.linalg.norm(e) / np.linalg.norm(s) / SHAPE_ERROR))
            for e, s in zip(errors, scales, strict=True)
        )

    groups = [_group(members) for members in kinds.values()]
    while misfit(*groups) > 1:
        worst = groups.pop(max(range(len(groups)), key=lambda index: misfit(groups[index])))
        splits = [(_group(low), _group(high)) for low, high in _halves(worst.members)]
        groups += min(splits, key=lambda pair: misfit(pair[0]) + misfit(pair[1]))
    return sorted((group.lumped for group in groups), key=lambda surface: -surface.area)


def _storm(depth: float, minutes: int) -> Array:
    middles = np.arange(minutes) + 0.5
    shape = np.sin(np.pi * middles / minutes) ** 2 * np.where(middles % BURST < BURST / 2, 3.0, 1.0)
    return np.append(shape * depth * 60 / shape.sum(), np.zeros(DRAINING))


_RAINS = [_storm(*storm) for storm in STORMS]


def _runoff(surfaces: Sequence[Surface]) -> list[Array]:
    model = Hydrology(HydrologyParameters(), [Inflows(surfaces=tuple(surfaces))], datetime.datetime(2000, 1, 1), MINUTE)
    dry, flows = model.get_state(), []
    for rain in _RAINS:
        model.set_state(dry)
        flows.append(model.advance(0, rain[:, None])[:, 0, RUNOFF])
    return flows


def _group(members: list[Surface]) -> _Group:
    lumped = _merged(members) if len(members) > 1 else members[0]
    return _Group(members, lumped, [one - all_ for one, all_ in zip(_runoff([lumped]), _runoff(members), strict=True)])


def _soil(surface: Surface) -> tuple[str, dict[str, Any]]:
    """The key of its infiltration, and that table's values."""
    key = next((key for key in SOILS if getattr(surface, key)), "")
    return key, msgspec.structs.asdict(getattr(surface, key)) if key else {}


def _kind(surface: Surface) -> tuple[object, ...]:
    key, soil = _soil(surface)
    return surface.route_to, key, soil.get("modified"), soil.get("max_depth") is None


def _lags(surface: Surface) -> list[float]:
    """Of the two parts. In steady rain the water on each is proportional to this."""
    return [alpha**-0.6 for alpha in alphas_of(surface)]


def _halves(members: list[Surface]) -> Iterator[tuple[list[Surface], list[Surface]]]:
    """The members, parted at the mean of each property in which they differ."""
    rows = [
        [*_lags(one), one.impervious, one.depression, one.bare, one.pervious_depression, one.routed]
        + [value or 0.0 for value in _soil(one)[1].values()]
        for one in members
    ]
    table = np.sqrt(rows)  # So that one extreme member does not set the mean.
    sides = {tuple(side) for side in (table > np.average(table, 0, [one.area for one in members])).T}
    parting = sorted(side for side in sides if 0 < sum(side) < len(side))
    for side in parting or [tuple(n % 2 for n in range(len(members)))]:
        low, high = ([one for one, half in zip(members, side, strict=True) if half == which] for which in (0, 1))
        yield low, high


def _merged(members: list[Surface]) -> Surface:
    """Each property is the mean over the area that it acts on, and the lags are kept."""

    def column(key: str) -> Array:
        return np.array([getattr(one, key) for one in members])

    def mean(values: Any, weights: Array) -> float:
        return float(np.average(values, weights=weights if weights.any() else None))

    area = column("area")
    paved, lags = area * column("impervious"), np.array([_lags(one) for one in members])
    pervious, hollow = area - paved, paved * (1 - column("bare"))
    weights = {"impervious": area, "slope": area, "roughness": paved, "bare": paved, "depression": hollow}
    weights |= {"pervious_roughness": pervious, "pervious_depression": pervious}
    weights["routed"] = paved if members[0].route_to == "pervious" else pervious
    keys: dict[str, Any] = {key: mean(column(key), over) for key, over in weights.items()}
    key, soil = _soil(members[0])
    if key:
        amounts = [name for name, value in soil.items() if isinstance(value, float)]
        means = {name: mean([_soil(one)[1][name] for one in members], pervious) for name in amounts}
        keys[key] = msgspec.structs.replace(getattr(members[0], key), **means)
    merged = msgspec.structs.replace(members[0], area=float(area.sum()), width=float(column("width").sum()), **keys)
    # Alpha goes with the width over the roughness: the width sets the impervious lag, and the roughness the other.
    too_slow = [
        math.pow(has / wanted, 5 / 3) if has and wanted else 1.0
        for has, wanted in zip(_lags(merged), (mean(lags[:, 0], paved), mean(lags[:, 1], pervious)), strict=True)
    ]
    if merged.impervious == 1:
        return msgspec.structs.replace(merged, width=merged.width * too_slow[0])
    roughness = merged.pervious_roughness * too_slow[0] / too_slow[1]
    return msgspec.structs.replace(merged, width=merged.width * too_slow[0], pervious_roughness=roughness)
