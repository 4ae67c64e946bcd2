"""Activated Sludge Model no. 1 (Henze et al. 1987), in the form of BSM1 (Alex et al. 2008). Units: d, m3, g/m3."""

import math

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim_units.plant import slots as at
from cosim_units.plant.slots import S_ALK, S_ND, S_NH, S_NO, S_O, S_S, X_BA, X_BH, X_I, X_ND, X_P, X_S

# Rounded as in the benchmark. The exact 32/7 and 20/7 give other nitrate figures.
OXYGEN_PER_NITRIFIED = 4.57
OXYGEN_PER_DENITRIFIED = 2.86
SATURATION_AT_15 = 8.0


@inlined
def tank_start(k: int) -> int:
    """Where tank k begins in ``y``. The mask shows the compiler that no index from it can be negative."""
    return at.TANKS + (k & 0xFFFF) * at.WIDTH


@inlined
def solids(plant: Array, y: Array, here: int) -> float:
    """TSS of the mixed volume whose states begin at ``here``."""
    cod = y[here + X_I] + y[here + X_S] + y[here + X_BH] + y[here + X_BA] + y[here + X_P]
    return float(plant[at.TSS_PER_COD] * cod)


@inlined
def react(plant: Array, tanks: Array, k: int, y: Array, dy: Array) -> float:
    """Add tank k's reactions and aeration to ``dy``. Gives a bound on its fastest rate (1/d) apart from oxygen's."""
    here = tank_start(k)
    s_s, x_s, x_nd = max(y[here + S_S], 0.0), max(y[here + X_S], 0.0), max(y[here + X_ND], 0.0)
    x_bh, x_ba, s_o = max(y[here + X_BH], 0.0), max(y[here + X_BA], 0.0), max(y[here + S_O], 0.0)
    s_no, s_nh, s_nd = max(y[here + S_NO], 0.0), max(y[here + S_NH], 0.0), max(y[here + S_ND], 0.0)
    k_s, k_oh, k_oa, k_no, k_nh = plant[at.K_S], plant[at.K_OH], plant[at.K_OA], plant[at.K_NO], plant[at.K_NH]
    per_y_h, per_y_a, f_p, i_xb = plant[at.PER_Y_H], plant[at.PER_Y_A], plant[at.F_P], plant[at.I_XB]

    per_oh, per_oa = 1.0 / (k_oh + s_o), 1.0 / (k_oa + s_o)
    aerobic, lack_of_oxygen = s_o * per_oh, k_oh * per_oh
    anoxic = lack_of_oxygen * (s_no / (k_no + s_no))
    most_heterotrophic, most_autotrophic = tanks[k, at.MU_H] * x_bh, tanks[k, at.MU_A] * x_ba
    heterotrophic = most_heterotrophic * (s_s / (k_s + s_s))
    autotrophic = most_autotrophic * (s_nh / (k_nh + s_nh))

    rho1 = heterotrophic * aerobic
    rho2 = heterotrophic * anoxic * plant[at.ETA_G]
    rho3 = autotrophic * s_o * per_oa
    rho4, rho5 = tanks[k, at.B_H] * x_bh, tanks[k, at.B_A] * x_ba
    rho6 = tanks[k, at.K_A] * s_nd * x_bh
    hydrolysis = tanks[k, at.K_H] * (x_bh / max(plant[at.K_X] * x_bh + x_s, at.TRACE))
    hydrolysis *= aerobic + plant[at.ETA_H] * anoxic
    rho7, rho8 = hydrolysis * x_s, hydrolysis * x_nd

    oxygen_h, oxygen_a = per_y_h - 1.0, OXYGEN_PER_NITRIFIED * per_y_a - 1.0
    nitrate_h = oxygen_h * (1.0 / OXYGEN_PER_DENITRIFIED)
    kla = tanks[k, at.KLA] * tanks[k, at.KLA_FACTOR]
    nitrate = rho3 * per_y_a - nitrate_h * rho2
    ammonium = rho6 - i_xb * (rho1 + rho2 + rho3) - rho3 * per_y_a
    dy[here + S_S] += rho7 - (rho1 + rho2) * per_y_h
    dy[here + X_S] += (1.0 - f_p) * (rho4 + rho5) - rho7
    dy[here + X_BH] += rho1 + rho2 - rho4
    dy[here + X_BA] += rho3 - rho5
    dy[here + X_P] += f_p * (rho4 + rho5)
    dy[here + S_O] += kla * (tanks[k, at.SATURATION] - y[here + S_O]) - oxygen_h * rho1 - oxygen_a * rho3
    dy[here + S_NO] += nitrate
    dy[here + S_NH] += ammonium
    dy[here + S_ND] += rho8 - rho6
    dy[here + X_ND] += (i_xb - f_p * plant[at.I_XP]) * (rho4 + rho5) - rho8
    dy[here + S_ALK] += (ammonium - nitrate) * (1.0 / 14.0)  # The matrix's column is this charge balance.

    volume = tanks[k, at.VOLUME]
    dy[at.AEROBIC_GROWTH] += volume * rho1
    dy[at.ANOXIC_GROWTH] += volume * rho2
    dy[at.AUTOTROPHIC_GROWTH] += volume * rho3
    dy[at.DECAY] += volume * (rho4 + rho5)

    uptake_slope = oxygen_h * heterotrophic * lack_of_oxygen * per_oh + oxygen_a * autotrophic * k_oa * per_oa * per_oa
    tanks[k, at.OXYGEN_RATE] = uptake_slope + kla + tanks[k, at.DILUTION]
    # A Monod term is steepest at zero, which its substrate may reach within a step.
    return float(
        max(
            most_heterotrophic * per_y_h * plant[at.PER_K_S],
            heterotrophic * lack_of_oxygen * plant[at.ETA_G] * nitrate_h * plant[at.PER_K_NO],
            most_autotrophic * (per_y_a + i_xb) * plant[at.PER_K_NH],
            tanks[k, at.K_A] * x_bh + hydrolysis + tanks[k, at.B_H] + tanks[k, at.B_A],
        )
    )


@inlined
def respiration(plant: Array, tanks: Array, k: int, y: Array, oxygen_limited: bool) -> float:
    """Oxygen use in g/(m3 d): the true uptake, or that of a well aerated sample (Spanjers et al. 1998)."""
    here = tank_start(k)
    s_s, s_nh, s_o = max(y[here + S_S], 0.0), max(y[here + S_NH], 0.0), max(y[here + S_O], 0.0)
    heterotrophic = tanks[k, at.MU_H] * s_s / (plant[at.K_S] + s_s) * y[here + X_BH]
    autotrophic = tanks[k, at.MU_A] * s_nh / (plant[at.K_NH] + s_nh) * y[here + X_BA]
    if oxygen_limited:
        heterotrophic *= s_o / (plant[at.K_OH] + s_o)
        autotrophic *= s_o / (plant[at.K_OA] + s_o)
    oxygen_h, oxygen_a = plant[at.PER_Y_H] - 1.0, OXYGEN_PER_NITRIFIED * plant[at.PER_Y_A] - 1.0
    return float(oxygen_h * heterotrophic + oxygen_a * autotrophic)


@kernel
def set_temperature(plant: Array, tanks: Array, k: int, celsius: float) -> None:
    """Tank k's rate constants and oxygen transfer, by the laws of BSM2 (Gernaey et al. 2014)."""
    tanks[k, at.RATE_TEMPERATURE] = celsius
    for rate in range(at.RATES):
        tanks[k, at.MU_H + rate] = plant[at.RATES_AT_15 + rate] * math.exp(plant[at.WARMING + rate] * (celsius - 15.0))
    tanks[k, at.KLA_FACTOR] = math.exp(math.log(1.024) * (celsius - 15.0))
    theta, theta_15 = (celsius + 273.15) / 100, 2.8815
    exponent = 87.4755 * (1 / theta - 1 / theta_15) + 24.4526 * math.log(theta / theta_15)
    tanks[k, at.SATURATION] = SATURATION_AT_15 * math.exp(exponent)
