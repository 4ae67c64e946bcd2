"""Acid-base equilibria and gas saturation in fresh water.

RWQM1 treats the equilibria as very fast reactions. Here they hold at every moment, which removes their stiffness.
``protons`` is S_H in mol/m3, and the constants are in the same unit, as in Reichert et al. (2001).
"""

import math

from cosim.kernels import inlined
from cosim_units.river.lanes import exp

KELVIN = 273.15
COLDEST, WARMEST = 0.0, 45.0
"""The laws are held at these temperatures (degC) beyond them."""
CO2_PRESSURE = 4.2e-4
"""In atm."""
_LN10 = math.log(10.0)


@inlined
def acid_constants(temperature: float) -> tuple[float, float, float, float, float]:
    """Of carbonic acid, bicarbonate, ammonium, dihydrogen phosphate and water."""
    kelvin = temperature + KELVIN
    inverse = 1.0 / kelvin
    return (
        exp(_LN10 * (17.843 - 3404.71 * inverse - 0.032786 * kelvin)),
        exp(_LN10 * (9.494 - 2902.39 * inverse - 0.02379 * kelvin)),
        exp(_LN10 * (2.891 - 2727.0 * inverse)),
        exp(_LN10 * (-3.46 - 219.4 * inverse)),
        exp(_LN10 * (12.0875 - 4470.99 * inverse - 0.01706 * kelvin)),
    )


@inlined
def calcite_solubility(temperature: float) -> float:
    """The product of S_Ca and S_CO3 at saturation."""
    kelvin = temperature + KELVIN
    return 480.0 * exp(_LN10 * (19.87 - 3059.0 / kelvin - 0.04035 * kelvin))


@inlined
def oxygen_saturation(temperature: float) -> float:
    """In g/m3, for fresh water under 1 atm of moist air (Benson and Krause 1984)."""
    x = 1.0 / (temperature + KELVIN)
    return exp(-139.34411 + x * (1.575701e5 + x * (-6.642308e7 + x * (1.2438e10 - x * 8.621949e11))))


@inlined
def co2_saturation(temperature: float) -> float:
    """In g C/m3."""
    kelvin = temperature + KELVIN
    return 12000.0 * CO2_PRESSURE * exp(_LN10 * (2385.73 / kelvin - 14.0184 + 0.0152642 * kelvin))


@inlined
def inorganic_carbon(alkalinity: float, ammonia: float, phosphate: float, protons: float, temperature: float) -> float:
    """The TIC that goes with a given pH, or 0 if the alkalinity is too low for that pH."""
    K_1, K_2, K_N, K_P, K_w = acid_constants(temperature)
    others = ammonia / 14 * K_N / (K_N + protons) + phosphate / 31 * K_P / (K_P + protons) + K_w / protons - protons
    per_mol = K_1 * (protons + 2.0 * K_2) / (protons * protons + K_1 * protons + K_1 * K_2)
    return max(12.0 * (alkalinity - others) / per_mol, 0.0)


def protons_at(ph: float) -> float:
    return math.pow(10.0, 3.0 - ph)
