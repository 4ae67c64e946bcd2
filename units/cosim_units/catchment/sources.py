"""Dry-weather flow, runoff and infiltration of one catchment (Saagi et al. 2016). Days, m, m3 and grams throughout."""

import math

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, FLOW, HEAT, MINUTE, Array
from cosim.kernels import inlined, kernel
from cosim.random import normal
from cosim_units.catchment.wetness import run_off_slowly
from cosim_units.water.components import SEWAGE

STEP, RUNOFF_PER_RAIN, SOAKING_PER_RAIN, SURFACE_KEPT, SURFACE_FED, BUILD_UP, DECAY, WASH_OFF = range(8)
SOIL_AREA, SOAKING_LIMIT, GROUNDWATER, GROUNDWATER_SWING, INVERT, K_INF, K_DOWN = range(8, 15)
MEAN_TEMPERATURE, YEARLY_SWING, DAILY_SWING, DOMESTIC_NOISE, INDUSTRY_NOISE, SEPARATE, CONSTANTS = range(15, 22)
"""Places in the constants. Rain is in mm/h."""
START_DAY, START_TIME, ROW_TIME, SUBSTEPS, STREAM, FOLLOWED = range(6)
"""Places in the clock: days since 1970 and ns since midnight at t = 0, ns per row, the key of the noise, and
from FOLLOWED on the quantity whose noise each column has."""
DOMESTIC, INDUSTRY, RUNOFF, RECHARGE, PERCOLATION, BUILT_UP, DECAYED, INFILTRATED = range(8)
SURFACE, SOLIDS, HEAD, DOMESTIC_NOW, INDUSTRY_NOW, ACCOUNTS = range(8, 14)
"""Rows of the accounts, each shaped like water: running totals, then stores (HEAD in m above the invert), then the
present dry-weather rates."""
DAILY, WEEKLY, YEARLY, MEAN = 0, 96, 96 + 168, 96 + 168 + 366
"""First rows of the parts of a source's table."""

SLOT = 15 * MINUTE
"""Profiles, noise, temperature and groundwater are constant within each quarter of an hour."""
QUANTITIES = SEWAGE.width - 1
COD_PART = SEWAGE.column("CODpart")
FIRST_OF_JULY = 19905
"""In 2024, as days since 1970. The benchmark's seasons count from that date."""
NEGLIGIBLE = 1e-100
"""Less than this is dropped, because an endless decay reaches subnormal numbers, which are slow."""


@inlined
def yearly_row(day: int) -> int:
    """The row of a day since 1970 in a table that starts on 1 January and has 29 February (Hinnant's algorithm)."""
    of_era = (day + 719468) % 146097
    year = (of_era - of_era // 1460 + of_era // 36524 - of_era // 146096) // 365
    since_march = of_era - (365 * year + year // 4 - year // 100)
    return (since_march + 60) % 366


@inlined
def dry_weather(
    slot: int, clock: NDArray[np.int64], tables: Array, constants: Array, accounts: Array
) -> tuple[float, float, float]:
    """Set the sources' rates in a quarter of an hour since 1970. Returns its groundwater, temperature and season."""
    day, quarter = slot // 96, slot % 96
    week_row, year_row = WEEKLY + (day + 3) % 7 * 24 + quarter // 4, YEARLY + yearly_row(day)
    for source in range(2):
        noise = constants[DOMESTIC_NOISE + source]
        for c in range(tables.shape[2]):
            factor = tables[source, DAILY + quarter, c] * tables[source, week_row, c] * tables[source, year_row, c]
            if noise > 0.0:
                draw = normal(int(clock[STREAM]), (slot // 4 * 2 + source) * QUANTITIES + int(clock[FOLLOWED + c]))
                factor = min(max(factor + noise * draw, 0.0), max(factor, 10.0))
            accounts[DOMESTIC_NOW + source, c] = factor * tables[source, MEAN, c]
    time_of_day = (quarter + 0.5) / 96
    season = 2 * math.pi * (day - FIRST_OF_JULY + time_of_day) / 365.2425
    groundwater = constants[GROUNDWATER] * (1 + constants[GROUNDWATER_SWING] * math.sin(season - 15 * math.pi / 24))
    temperature = constants[MEAN_TEMPERATURE] + constants[YEARLY_SWING] * math.sin(season + 8.5 * math.pi / 24)
    temperature += constants[DAILY_SWING] * math.sin(2 * math.pi * time_of_day + 0.8 * math.pi)
    return groundwater, temperature, math.cos(season)


@inlined
def wash_surface(rain: float, constants: Array, accounts: Array) -> float:
    """The grams washed off in a step of dM/dt = a A - b M - 24 w i M, solved exactly."""
    washing = constants[WASH_OFF] * 24 * rain
    rate, built = constants[DECAY] + washing, constants[BUILD_UP] * constants[STEP]
    lost = washed = 0.0
    if rate > NEGLIGIBLE:
        gone = -math.expm1(-rate * constants[STEP])
        lost = accounts[SOLIDS, COD_PART] * gone + built * max(1.0 - gone / (rate * constants[STEP]), 0.0)
        washed = lost * (washing / rate)
    accounts[SOLIDS, COD_PART] = max(accounts[SOLIDS, COD_PART] + built - lost, 0.0)
    accounts[BUILT_UP, COD_PART] += built
    accounts[DECAYED, COD_PART] += lost - washed
    return washed


def dry_head(groundwater: float, invert: float, k_inf: float, k_down: float) -> float:
    """The steady level above the invert, with no rain."""
    surplus = groundwater - k_down * invert
    if surplus <= 0.0:
        return surplus / k_down if k_down else 0.0
    return (2 * surplus / (k_inf + math.sqrt(k_inf**2 + 4 * k_down * surplus))) ** 2


@inlined
def infiltrate(rain: float, groundwater: float, constants: Array, accounts: Array) -> float:
    """The m3 that reach the sewer in a step of As dh/dt = GW + RDI - Kinf sqrt(h - h_inv) - Kdown h.

    The root has no finite slope at the invert, so the step is backward Euler: a quadratic in that root.
    """
    step, k_inf, k_down = constants[STEP], constants[K_INF], constants[K_DOWN]
    arriving = constants[SOAKING_PER_RAIN] * rain
    soaking = min(arriving, constants[SOAKING_LIMIT])
    storing = constants[SOIL_AREA] / step
    surplus = storing * accounts[HEAD, FLOW] + groundwater + soaking - k_down * constants[INVERT]
    root = head = 0.0
    if surplus > 0.0:
        root = 2 * surplus / (k_inf + math.sqrt(k_inf * k_inf + 4 * (storing + k_down) * surplus))
        head = root * root
    elif surplus < 0.0:
        head = surplus / (storing + k_down)
    infiltrated = float((k_inf * root + (arriving - soaking)) * step)
    accounts[HEAD, FLOW] = head
    accounts[RECHARGE, FLOW] += (groundwater + arriving) * step
    accounts[PERCOLATION, FLOW] += k_down * (constants[INVERT] + head) * step
    accounts[INFILTRATED, FLOW] += infiltrated
    return infiltrated


@kernel
def generate(
    time: int,
    rain: Array,
    clock: NDArray[np.int64],
    constants: Array,
    tables: Array,
    accounts: Array,
    soil: Array,
    wetness: Array,
    foul: Array,
    storm: Array,
) -> int:
    """Fill ``foul`` and, with separate sewers, ``storm``. Returns the first row with negative rain, or else -1.

    ``tables`` holds each source's profiles and means, and under RUNOFF the content of a m3 of runoff.
    """
    step, substeps, row_time = constants[STEP], int(clock[SUBSTEPS]), int(clock[ROW_TIME])
    per_day, separate = 1.0 / (step * substeps), constants[SEPARATE] > 0.0
    known_slot, groundwater, temperature, summer, quantities = -1, 0.0, 0.0, 0.0, tables.shape[2]
    for k in range(len(rain)):
        if rain[k] < 0.0:
            return k
        for c in range(quantities + 1):
            foul[k, c] = storm[k, c] = 0.0
        for substep in range(substeps):
            middle = time + k * row_time + substep * (row_time // substeps) + row_time // (2 * substeps)
            slot = (int(clock[START_TIME]) + middle) // SLOT
            if slot != known_slot:
                known_slot, since_1970 = slot, slot + int(clock[START_DAY]) * (DAY // SLOT)
                groundwater, temperature, summer = dry_weather(since_1970, clock, tables, constants, accounts)
            washed = wash_surface(rain[k], constants, accounts)
            infiltrated = infiltrate(rain[k], groundwater, constants, accounts)
            if len(soil) > 1:
                infiltrated += run_off_slowly(24 * rain[k] * step, summer, soil, wetness)
            for c in range(quantities):
                domestic, industry = accounts[DOMESTIC_NOW, c] * step, accounts[INDUSTRY_NOW, c] * step
                runoff = constants[RUNOFF_PER_RAIN] * rain[k] * step * tables[RUNOFF, MEAN, c]
                accounts[DOMESTIC, c] += domestic
                accounts[INDUSTRY, c] += industry
                accounts[RUNOFF, c] += runoff
                entering, held = runoff + (washed if c == COD_PART else 0.0), accounts[SURFACE, c]
                kept = constants[SURFACE_KEPT] * held + constants[SURFACE_FED] * entering
                accounts[SURFACE, c] = kept if kept > NEGLIGIBLE else 0.0
                to_storm = (held + entering - kept) * per_day
                to_foul = (domestic + industry + (infiltrated if c == FLOW else 0.0)) * per_day
                if not separate:
                    to_foul, to_storm = to_foul + to_storm, 0.0
                foul[k, c] += to_foul
                storm[k, c] += to_storm
                if c == FLOW:
                    foul[k, HEAT] += to_foul * temperature
                    storm[k, HEAT] += to_storm * temperature
    return -1
