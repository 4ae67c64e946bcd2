"""The process rates of RWQM1 (Reichert et al. 2001), for a block of tanks at a time.

A block is one record that holds each quantity for LANES tanks. Since every offset in it is known when compiling, the
compiler can turn a loop over its lanes into vector instructions.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from cosim import FLOW
from cosim.kernels import inlined, kernel
from cosim_units.river import equilibria
from cosim_units.river.components import (
    ALK,
    RWQM1,
    S_CA,
    S_NO2,
    S_NO3,
    S_O2,
    S_S,
    TIC,
    TNH,
    TPO,
    X_ALG,
    X_CON,
    X_H,
    X_N1,
    X_N2,
    X_P,
    X_S,
)
from cosim_units.river.kinetics import Kinetics
from cosim_units.river.lanes import LANES, exp

Record: TypeAlias = Any

ON_BED = ("1a", "1b", "2", "3a", "3b", "4", "5", "6", "7", "8")
IN_WATER = (*ON_BED, "9a", "9b", "10", "11", "12a", "12b", "12c", "12d", "12e", "13", "14", "15", "21", "22", "23")
GROWTH_NH4, GROWTH_NO3, RESPIRATION, ANOXIC_NO3, ANOXIC_NO2, ANOXIC_RESPIRATION = range(6)
N1_GROWTH, N1_RESPIRATION, N2_GROWTH, N2_RESPIRATION, ALG_NH4, ALG_NO3, ALG_RESPIRATION, ALG_DEATH = range(6, 14)
EAT_ALG, EAT_S, EAT_H, EAT_N1, EAT_N2, CON_RESPIRATION, CON_DEATH, HYDROLYSIS = range(14, 22)
CALCITE, ADSORPTION, DESORPTION, OXYGEN_TRANSFER, CO2_TRANSFER, BED = range(22, 28)
PROCESSES = BED + len(ON_BED)
"""The rows IN_WATER, the two gases, and from BED on the rows ON_BED."""

TEMPERATURE = RWQM1.width - 1
FASTEST_AERATION = 100.0
"""KLa in 1/d. The formulas have no bound in a tank that is nearly dry."""
SHALLOWEST = 0.05
"""In m. Under less water than this, only a part of the bed is taken to be wet."""
CO2_PER_O2 = 0.91
"""The ratio of their KLa."""

_BY_LANE = (
    *("per_volume", "protons", "mean_depth", "kla_20", "kla", "light", "O2_sat", "CO2_sat"),
    *("theta_H", "theta_N1", "theta_N2", "theta_ALG", "theta_CON", "theta_hyd"),
    *("K_1", "K_2", "K_N", "K_P", "K_w", "K_s0"),
)
BLOCK = np.dtype(
    [
        ("c", "f8", (RWQM1.width, LANES)),  # The volume, the concentrations and the temperature.
        ("rate", "f8", (PROCESSES, LANES)),  # In g/d.
        *((name, "f8", (LANES,)) for name in _BY_LANE),
    ]
)
_SETTINGS = ("B_H", "B_N1", "B_N2", "kla_factor", "kla_velocity", "kla_depth", "fixed_pH", "saturation")
_DAYLIGHT = ("noon", "sunrise", "day_length", "extinction")
CONSTANTS = np.dtype([(name, "f8") for name in (*Kinetics.__struct_fields__, *_SETTINGS, *_DAYLIGHT)])


@inlined
def monod(concentration: float, half: float) -> float:
    return concentration / (half + concentration)


@inlined
def daylight(k: Record, hour: float) -> float:
    """In W/m2: half a sine from sunrise to sunset."""
    phase = (hour - k.sunrise) % 24.0 / k.day_length
    return float(k.noon * math.sin(math.pi * phase)) if phase < 1.0 else 0.0


@kernel
def set_conditions(b: Record, k: Record, light: float) -> None:
    """All that follows from temperature, light and depth. These change slowly, so they hold for one substep."""
    for i in range(LANES):
        T = min(max(b.c[TEMPERATURE, i], equilibria.COLDEST), equilibria.WARMEST)
        b.theta_H[i], b.theta_hyd[i] = exp(k.beta_H * (T - 20.0)), exp(k.beta_hyd * (T - 20.0))
        b.theta_N1[i], b.theta_N2[i] = exp(k.beta_N1 * (T - 20.0)), exp(k.beta_N2 * (T - 20.0))
        b.theta_ALG[i], b.theta_CON[i] = exp(k.beta_ALG * (T - 20.0)), exp(k.beta_CON * (T - 20.0))
        b.kla[i] = min(b.kla_20[i] * exp(math.log(1.024) * (T - 20.0)), FASTEST_AERATION)
        b.O2_sat[i] = k.saturation if k.saturation > 0.0 else equilibria.oxygen_saturation(T)
        b.CO2_sat[i] = equilibria.co2_saturation(T)
        b.K_1[i], b.K_2[i], b.K_N[i], b.K_P[i], b.K_w[i] = equilibria.acid_constants(T)
        b.K_s0[i] = equilibria.calcite_solubility(T)
    surface = light / k.K_I
    at_surface = math.exp(1.0 - surface)
    b.light[:] = surface * at_surface
    if k.extinction > 0.0 and light > 0.0:
        for i in range(LANES):  # Steele's law, averaged over the depth.
            thickness = k.extinction * max(b.mean_depth[i], 1e-3)
            b.light[i] = max(exp(1.0 - surface * exp(-thickness)) - at_surface, 0.0) / thickness


@kernel
def find_protons(b: Record, tolerance: float) -> None:
    """Newton's method on S_H, from its last value. Alkalinity falls with S_H and is convex, so it always converges."""
    for _ in range(100):
        unsettled = 0
        for i in range(LANES):
            x, K_1, K_2, K_N, K_P = b.protons[i], b.K_1[i], b.K_2[i], b.K_N[i], b.K_P[i]
            per_D, per_N, per_P, per_x = 1.0 / (x * x + K_1 * x + K_1 * K_2), 1.0 / (K_N + x), 1.0 / (K_P + x), 1.0 / x
            carbon = b.c[TIC, i] * (1 / 12) * K_1 * per_D
            ammonia, phosphate = b.c[TNH, i] * (1 / 14) * K_N * per_N, b.c[TPO, i] * (1 / 31) * K_P * per_P
            hydroxide = b.K_w[i] * per_x
            excess = carbon * (x + 2.0 * K_2) + ammonia + phosphate + hydroxide - x - b.c[ALK, i]
            fall = carbon * ((x + 2.0 * K_2) * (2.0 * x + K_1) * per_D - 1.0)
            fall += ammonia * per_N + phosphate * per_P + hydroxide * per_x + 1.0
            change = max(excess / fall * per_x, -0.9)
            b.protons[i] = x * (1.0 + change)
            unsettled += abs(change) > tolerance
        if not unsettled:
            return


@inlined
def _bacterial(b: Record, i: int, process: int, per_gram: float, suspended: float, attached: float) -> None:
    b.rate[process, i], b.rate[BED + process, i] = per_gram * suspended, per_gram * attached


@kernel
def set_rates(b: Record, k: Record) -> None:
    """Each process in g/d for the whole tank, so organisms count in grams."""
    for i in range(LANES):
        volume, O2, NH, NO2, NO3 = b.c[FLOW, i], b.c[S_O2, i], b.c[TNH, i], b.c[S_NO2, i], b.c[S_NO3, i]
        H, N1, N2 = volume * b.c[X_H, i], volume * b.c[X_N1, i], volume * b.c[X_N2, i]
        ALG, CON, S = volume * b.c[X_ALG, i], volume * b.c[X_CON, i], volume * b.c[X_S, i]
        bed = volume / max(b.mean_depth[i], SHALLOWEST)
        bed_H, bed_N1, bed_N2 = bed * k.B_H, bed * k.B_N1, bed * k.B_N2
        phosphate = monod(b.c[TPO, i], k.K_P)

        oxic, ammonia, nitrate = monod(O2, k.K_O2_H), monod(NH, k.K_N_H), monod(NO3, k.K_NO3_H)
        theta = b.theta_H[i]
        growth = theta * monod(b.c[S_S, i], k.K_S) * phosphate
        aerobic, anoxic = k.k_gro_H_aer * growth * oxic, k.k_gro_H_anox * growth * (1.0 - oxic)
        _bacterial(b, i, GROWTH_NH4, aerobic * ammonia, H, bed_H)
        _bacterial(b, i, GROWTH_NO3, aerobic * (1.0 - ammonia) * monod(NO3, k.K_N_H), H, bed_H)
        _bacterial(b, i, RESPIRATION, k.k_resp_H_aer * theta * oxic, H, bed_H)
        _bacterial(b, i, ANOXIC_NO3, anoxic * nitrate, H, bed_H)
        _bacterial(b, i, ANOXIC_NO2, anoxic * monod(NO2, k.K_NO2_H), H, bed_H)
        _bacterial(b, i, ANOXIC_RESPIRATION, k.k_resp_H_anox * theta * (1.0 - oxic) * nitrate, H, bed_H)

        active = b.theta_N1[i] * monod(O2, k.K_O2_N1)
        _bacterial(b, i, N1_GROWTH, k.k_gro_N1 * active * monod(NH, k.K_NH4_N1) * phosphate, N1, bed_N1)
        _bacterial(b, i, N1_RESPIRATION, k.k_resp_N1 * active, N1, bed_N1)
        active = b.theta_N2[i] * monod(O2, k.K_O2_N2)
        _bacterial(b, i, N2_GROWTH, k.k_gro_N2 * active * monod(NO2, k.K_NO2_N2) * phosphate, N2, bed_N2)
        _bacterial(b, i, N2_RESPIRATION, k.k_resp_N2 * active, N2, bed_N2)

        active, ammonia = b.theta_ALG[i] * ALG, monod(NH, k.K_NH4_ALG)
        growth = k.k_gro_ALG * active * monod(NH + NO3, k.K_N_ALG) * phosphate * b.light[i]
        b.rate[ALG_NH4, i], b.rate[ALG_NO3, i] = growth * ammonia, growth * (1.0 - ammonia)
        b.rate[ALG_RESPIRATION, i] = k.k_resp_ALG * active * monod(O2, k.K_O2_ALG)
        b.rate[ALG_DEATH, i] = k.k_death_ALG * active

        active = b.theta_CON[i] * monod(O2, k.K_O2_CON)
        grazing = k.k_gro_CON * active * b.c[X_CON, i]
        b.rate[EAT_ALG, i], b.rate[EAT_S, i], b.rate[EAT_H, i] = grazing * ALG, grazing * S, grazing * H
        b.rate[EAT_N1, i], b.rate[EAT_N2, i] = grazing * N1, grazing * N2
        b.rate[CON_RESPIRATION, i] = k.k_resp_CON * active * CON
        b.rate[CON_DEATH, i] = k.k_death_CON * b.theta_CON[i] * CON
        b.rate[HYDROLYSIS, i] = k.k_hyd * b.theta_hyd[i] * S

        x, K_1, K_2 = b.protons[i], b.K_1[i], b.K_2[i]
        carbon = b.c[TIC, i] / (x * x + K_1 * x + K_1 * K_2)
        b.rate[CALCITE, i] = volume * k.k_s0 * (1.0 - b.c[S_CA, i] * carbon * K_1 * K_2 / b.K_s0[i])
        b.rate[ADSORPTION, i] = volume * k.k_ads * b.c[TPO, i] * monod(b.K_P[i], x)
        b.rate[DESORPTION, i] = volume * k.k_des * b.c[X_P, i]
        b.rate[OXYGEN_TRANSFER, i] = volume * b.kla[i] * (b.O2_sat[i] - O2)
        b.rate[CO2_TRANSFER, i] = volume * CO2_PER_O2 * b.kla[i] * (b.CO2_sat[i] - carbon * x * x)
