"""Fits Monod tanks to the simulated runs of an ASM1 plant. Days, m3 and grams throughout.

Ammonium, nitrate and solids each pass a tank with Monod removal, and then tanks that only mix, as a settler does.
Nitrate is fed by the ammonium removed. Solids are fed by the flow, and their removal saturates as a settler's does.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim import DAY, FLOW, HOUR, MINUTE, Array, Water
from cosim.testing import Rig
from cosim_units.optimizer.plant import react
from cosim_units.water.components import ASM1
from cosim_units.water.measures import asm1_measures

SPECIES = ("S_NH", "S_NO", "TSS")
AMMONIUM, NITRATE, SOLIDS = range(3)
GAIN, VOLUME, CAPACITY, HALF, SETTLER, BASE = range(6)
"""Columns of the constants: on the feed, m3, g/(m3 d), g/m3, m3, and g/m3 that are always in the effluent."""
LAYERS = 4
"""The settler's volume is shared by so many tanks."""
FITTED_DAYS, TESTED_DAYS = 28, 14
TEMPERATURE = 15.0
"""Of the water in the runs."""
_TSS = np.array([0.0, *(asm1_measures()["TSS"].get(name, 0.0) for name in ASM1.names)])
_IN_SOLIDS = np.array([False, *(name.startswith("X_") for name in ASM1.names)])
_REDUCED = [ASM1.column(name) for name in ("S_NH", "S_ND", "X_ND")]
_PULL = 0.01
"""Towards the first guess. It keeps finite the constants that the runs say nothing about."""


class Fit(NamedTuple):
    """A stand-in, and how well it follows its plant."""

    constants: Array
    """By species."""
    make_up: Array
    """The effluent's flow and loads: per gram of each species, and last per m3. Inert solubles just pass."""
    mean: Array
    """The inflow that it was fitted about."""
    typical: Array
    """The mean concentrations, by tank and species."""
    efficiency: Array
    """Nash and Sutcliffe's, of each species' concentration in the days that the fit did not see."""
    error: Array
    """The root mean square error in those days."""


def feed(species: int, inflow: Any, nitrified: Any) -> tuple[Any, Any]:
    """The load to which the species' gain applies, and the load that enters as it is."""
    if species == AMMONIUM:
        return sum(inflow[column] for column in _REDUCED), 0.0
    return (nitrified, inflow[ASM1.column("S_NO")]) if species == NITRATE else (inflow[FLOW], 0.0)


def treat(constants: Array, start: Array, flow: Array, load: Array, step: float) -> Array:
    """One species in each tank after each step, from those at the ``start``. The Monod tank is first."""
    kinetics, inert = np.array([[constants[CAPACITY]], [constants[HALF]], [0.0]]), np.array([[0.0], [1.0], [0.0]])
    tanks = [react(start[:1], np.array([flow, load]), kinetics, step, constants[VOLUME])[0]]
    for layer in range(1, 1 + LAYERS):
        entering = np.array([flow, flow * (tanks[-1] + constants[BASE] * (layer == 1))])
        tanks.append(react(start[layer : layer + 1], entering, inert, step, constants[SETTLER] / LAYERS)[0])
    return np.array(tanks)


def removed(constants: Array, tank: Array) -> Array:
    return np.asarray(constants[VOLUME] * constants[CAPACITY] * tank / (constants[HALF] + tank))


def probing_inflow(mean: Array, highest: float, step: float) -> Array:
    """A daily wave, shares of it that change as a controller's would, and spells of rain. It is the same every time."""
    draw, days = np.random.default_rng(0), np.arange(0.0, FITTED_DAYS + TESTED_DAYS, step)

    def spells(low: float, high: float, longest: float) -> Array:
        ends = np.cumsum(draw.uniform(longest / 6, longest, math.ceil(6 * (days[-1] + 1) / longest)))
        return draw.uniform(low, high, len(ends))[np.searchsorted(ends, days)]

    wave = np.sin(2 * np.pi * days)
    rows = np.outer(mean, (1 + 0.25 * wave) * spells(0.45, 1.55, 0.5))
    rows[1:] *= (1 + 0.2 * wave) * spells(0.8, 1.2, 0.4)
    rows[FLOW] += mean[FLOW] * np.maximum(spells(-4.0, 1.2, 1.0), 0.0)
    return np.asarray(rows * np.minimum(highest / rows[FLOW], 1.0))


def run_plant(parameters: Mapping[str, Any], mean: Array, inflow: Array, step: int) -> Array:
    """The effluent's concentrations, from a steady start under ``mean``. The first row is 1."""
    from cosim_units.plant.plant import Plant

    water = Water(float(mean[FLOW]), dict(zip(ASM1.names, (mean[1:] / mean[FLOW]).tolist(), strict=True)), TEMPERATURE)
    steady = {"flow": water.flow, "temperature": water.temperature, "concentrations": water.concentrations}
    table = {**parameters, "steady_start": True, "steady_influent": steady}
    rig = Rig(Plant, table, step=f"{step} ns", duration=f"{step * inflow.shape[1]} ns")
    out = rig.advance(inflow.shape[1], {"in": np.vstack([inflow, water.temperature * inflow[FLOW]]).T})["out"].T
    rig.unit.terminate()
    return np.asarray(np.maximum(out[:-1], 0.0) / np.maximum(out[FLOW], 1e-9 * water.flow))


def fit_plant(parameters: Mapping[str, Any], mean: Array, highest: float, step: int) -> Fit:
    """For the ``plant`` of these parameters, whose inflow has this ``mean`` and never passes ``highest``."""
    step = min(max(step // MINUTE * MINUTE, 15 * MINUTE), 2 * HOUR)
    inflow = probing_inflow(mean, highest, step / DAY)
    effluent, seen = run_plant(parameters, mean, inflow, step), FITTED_DAYS * DAY // step
    solids = (_TSS[:, np.newaxis] * effluent).sum(axis=0)
    true = np.array([effluent[ASM1.column("S_NH")], effluent[ASM1.column("S_NO")], solids])
    constants, courses, nitrified = [], [], np.zeros(inflow.shape[1])
    for species, wanted in enumerate(true):
        found, course = _fit_species(inflow[FLOW], *feed(species, inflow, nitrified), wanted, seen, step / DAY)
        nitrified = removed(found, course[0])
        constants.append(found)
        courses.append(course)
    usual, make_up = np.average(effluent, axis=1, weights=inflow[FLOW]), np.zeros((len(SPECIES) + 1, len(mean)))
    make_up[AMMONIUM, ASM1.column("S_NH")] = make_up[NITRATE, ASM1.column("S_NO")] = 1.0
    make_up[SOLIDS] = _IN_SOLIDS * usual / max((_TSS * usual).sum(), 1e-9)
    make_up[-1] = usual * ~make_up.any(axis=0)
    make_up[-1, ASM1.column("S_I")] = 0.0
    squares = ((np.array(courses)[:, -1] - true)[:, seen:] ** 2).mean(axis=1)
    efficiency = 1 - squares / np.maximum(true[:, seen:].var(axis=1), 1e-12)
    return Fit(np.array(constants), make_up, mean, np.mean(courses, axis=2).T.copy(), efficiency, np.sqrt(squares))


def _fit_species(
    flow: Array, scaled: Array, plain: Array | float, wanted: Array, seen: int, step: float
) -> tuple[Array, Array]:
    """By least squares on the load. MINPACK uses no threads, so the result is the same wherever it runs."""
    from scipy.optimize import least_squares

    mean_flow, usual = float(flow.mean()), float(wanted.mean()) + 0.01
    fed = max(float(scaled.mean()) / mean_flow, 0.01)
    gain = max(0.8, 3 * usual / fed)
    sizes = np.array([gain, 0.2 * mean_flow, 8 * gain * fed, usual, 0.1 * mean_flow, 0.2 * usual])

    def course(logs: Array) -> tuple[Array, Array]:
        constants = sizes * np.exp(np.clip(logs, -12, 12))
        return constants, treat(constants, np.full(1 + LAYERS, usual), flow, constants[GAIN] * scaled + plain, step)

    def residuals(logs: Array) -> Array:
        errors = (flow * (course(logs)[1][-1] - wanted))[round(1 / step) : seen] / (mean_flow * usual)
        return np.append(errors / math.sqrt(len(errors)), _PULL * logs)

    return course(least_squares(residuals, np.zeros(len(sizes)), method="lm", x_scale=1.0, ftol=1e-6).x)
