"""The shape of a tank or a wet well: vertical walls, or a level-volume curve."""

import itertools
from collections.abc import Iterator
from typing import Annotated, TypeAlias

import numpy as np

from cosim import Array, Param, Problem
from cosim.kernels import inlined

LevelVolumeCurve: TypeAlias = tuple[
    tuple[Annotated[float, Param(unit="m", minimum=0)], Annotated[float, Param(unit="m3", minimum=0)]], ...
]
VOLUME, LEVEL, AREA = range(3)
"""Columns of a shape. Each row is a layer with vertical walls, from its floor up. The last has no top."""


def shape_problems(volume: float | None, curve: LevelVolumeCurve) -> Iterator[Problem]:
    if volume is None and not curve:
        yield Problem("volume", "is missing", 'Give it, such as volume = "500 m3", or a level-volume curve.')
    elif volume is not None and curve:
        yield Problem("curve", "gives the volume, which is given twice", "Keep either volume and depth, or curve.")
    elif curve and (len(points := _from_floor(curve)) < 2 or not all(map(_rises, itertools.pairwise(points)))):
        mend = 'Write pairs of level and volume from the floor to the weir: [["1 m", "40 m3"], ["3 m", "400 m3"]].'
        yield Problem("curve", "both level and volume must rise from each point to the next, from 0", mend)


def shape_of(curve: LevelVolumeCurve) -> Array:
    """The curve is straight between its points."""
    layers = itertools.pairwise(_from_floor(curve))
    return np.array([(v0, h0, (v1 - v0) / (h1 - h0)) for (h0, v0), (h1, v1) in layers])


def volume_at(level: float, shape: Array) -> float:
    layer = shape[max(int(np.searchsorted(shape[:, LEVEL], level, "right")) - 1, 0)]
    return float(layer[VOLUME] + (level - layer[LEVEL]) * layer[AREA])


@inlined
def level_at(volume: float, shape: Array) -> tuple[float, float]:
    """The level, and the area of the surface there."""
    layer = len(shape) - 1
    while layer > 0 and shape[layer, VOLUME] > volume:
        layer -= 1
    return shape[layer, LEVEL] + (volume - shape[layer, VOLUME]) / shape[layer, AREA], shape[layer, AREA]


def _from_floor(curve: LevelVolumeCurve) -> LevelVolumeCurve:
    return curve if tuple(curve[0]) == (0, 0) else ((0.0, 0.0), *curve)


def _rises(pair: tuple[tuple[float, float], tuple[float, float]]) -> bool:
    return pair[0][0] < pair[1][0] and pair[0][1] < pair[1][1]
