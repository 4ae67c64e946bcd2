"""Fourteen days of influent from a Monday, made to the description of Spanjers et al. (1998).

The paper gives the weekend and the two storms. The daily curves, the storms' timing and the long rain are assumed.
In dry weather the mean flow and loads are those of BSM1's constant influent.
"""

import numpy as np

from cosim import FLOW, Array
from cosim_units.plant.presets import BSM1_INFLUENT
from cosim_units.water.components import ASM1

DAYS, ROWS_PER_DAY = 14, 96
_WEEKEND = 0.85
_SOLUBLES = [ASM1.column(name) for name in ("S_I", "S_S", "S_NH", "S_ND")]
_PARTICULATES = [ASM1.column(name) for name in ("X_I", "X_S", "X_BH", "X_ND")]
# Amplitude and hour of the first peak, for waves of 24, 12 and 8 hours: a night trough, a noon and an evening peak.
_FLOW_WAVES = ((0.24, 16.0), (0.22, 11.0), (0.06, 3.0))
_SOLUBLE_WAVES = ((0.10, 17.0), (0.22, 11.0), (0.08, 3.0))
_PARTICULATE_WAVES = ((0.22, 17.5), (0.20, 0.5), (0.02, 4.0))
# First and last day, and the factor on particulates. The first storm flushes the sewer; the second finds it clean.
_STORMS = ((8.8, 8.925, 4.0), (10.9, 11.15, 0.5))
_RAIN_DAYS = (8.4, 10.4)


def constant() -> Array:
    """One row of flow, concentrations and temperature."""
    row = ASM1.row(BSM1_INFLUENT)
    row[1:] /= row[FLOW]
    return row


def generate(weather: str) -> tuple[Array, Array]:
    """Days, and rows like ``constant`` at them. Rain and storms fall in the second week."""
    days = np.arange(DAYS * ROWS_PER_DAY) / ROWS_PER_DAY
    rows = np.tile(constant(), (len(days), 1))
    week = 1 - (1 - _WEEKEND) * _window(days % 7, 5.0, 6.95)
    rows[:, FLOW] *= _daily(days, _FLOW_WAVES) * week
    rows[:, _SOLUBLES] *= (_daily(days, _SOLUBLE_WAVES) * week)[:, np.newaxis]
    rows[:, _PARTICULATES] *= (_daily(days, _PARTICULATE_WAVES) * week)[:, np.newaxis]
    rows[:, FLOW] *= BSM1_INFLUENT.flow / rows[:, FLOW].mean()
    varying = _SOLUBLES + _PARTICULATES
    rows[:, varying] *= constant()[varying] / np.average(rows[:, varying], axis=0, weights=rows[:, FLOW])
    if weather == "rain":
        wet = rows[:, FLOW] + BSM1_INFLUENT.flow * _window(days, *_RAIN_DAYS)
        rows[:, varying] *= (rows[:, FLOW] / wet)[:, np.newaxis]
        rows[:, FLOW] = wet
    for first, last, flush in _STORMS if weather == "storm" else ():
        storm = _window(days, first, last)[:, np.newaxis]
        rows[:, [FLOW]] *= 1 + 2 * storm
        rows[:, _SOLUBLES] *= 1 - 0.15 * storm
        rows[:, _PARTICULATES] *= 1 + (flush - 1) * storm
    return days, rows


def sinusoid(amplitude: float) -> tuple[Array, Array]:
    """Shares of one period, and rows whose pollutants swing about the constant influent's, at constant flow."""
    phases = np.arange(720) / 720
    rows = np.tile(constant(), (len(phases), 1))
    rows[:, _SOLUBLES + _PARTICULATES] *= (1 + amplitude * np.sin(2 * np.pi * phases))[:, np.newaxis]
    return phases, rows


def _daily(days: Array, waves: tuple[tuple[float, float], ...]) -> Array:
    curve = np.ones_like(days)
    for harmonic, (amplitude, hour) in enumerate(waves, start=1):
        curve += amplitude * np.cos(2 * np.pi * harmonic * (days - hour / 24))
    return curve


def _window(days: Array, first: float, last: float) -> Array:
    """One from ``first`` to ``last``, with ramps of half an hour outside."""
    return np.interp(days, [first - 1 / 48, first, last, last + 1 / 48], [0.0, 1.0, 1.0, 0.0])
