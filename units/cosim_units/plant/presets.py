"""The published plants, and their constant influents."""

import dataclasses
import math

from cosim import DAY, Quantity, Water
from cosim.sensors import Sensor
from cosim_units.plant.parameters import Loop, Primary

RATES_AT_10 = {"mu_H": 3.0, "b_H": 0.2, "mu_A": 0.3, "b_A": 0.03, "k_h": 2.5, "k_a": 0.04}
"""BSM2 (Gernaey et al. 2014). Their ratios to the rates of BSM1 give the effect of temperature."""
BSM1_INFLUENT = Water(
    18_446.0,
    {"S_I": 30.0, "S_S": 69.5, "X_I": 51.2, "X_S": 202.32, "X_BH": 28.17}
    | {"S_NH": 31.56, "S_ND": 6.95, "X_ND": 10.59, "S_ALK": 7.0},
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """A plant with every value filled in. The units are those of its parameters."""

    volumes: list[float]
    kla: list[float]
    feed: list[float]
    carbon: list[float]
    recycle_flow: float
    return_flow: float
    waste_flow: float
    bypass_above: float
    primary: Primary | None
    settler: dict[str, float]
    kinetics: dict[str, float]
    loops: dict[str, Loop]
    maxima: dict[str, float]
    steady_influent: Water
    initial: dict[str, float]


def _oxygen_loop(tank: int, moves: dict[str, float], sensor: Sensor) -> Loop:
    return Loop(
        measure=f"S_O.{tank}",
        moves=moves,
        setpoint=2.0,
        gain=25.0,
        integral_time=DAY // 500,
        tracking_time=DAY // 1000,
        sensor=sensor,
    )


_OXYGEN_PROBE = Sensor(kind="A", range=(Quantity(0.0), Quantity(10.0)))
_NITRATE_LOOP = Loop(
    measure="S_NO.2",
    moves={"recycle_flow": 1.0},
    setpoint=1.0,
    gain=10_000.0,
    integral_time=DAY // 40,
    tracking_time=3 * DAY // 200,
    sensor=Sensor(kind="B0", range=(Quantity(0.0), Quantity(20.0))),
)

# Alex et al. (2008). Only ``initial`` is ours: a plausible mixed liquor.
BSM1 = Design(
    volumes=[1000.0, 1000.0, 1333.0, 1333.0, 1333.0],
    kla=[0.0, 0.0, 240.0, 240.0, 84.0],
    feed=[1.0],
    carbon=[],
    recycle_flow=55_338.0,
    return_flow=18_446.0,
    waste_flow=385.0,
    bypass_above=math.inf,
    primary=None,
    settler={"area": 1500.0, "depth": 4.0, "feed_layer": 5, "v0": 474.0, "v_max": 250.0}
    | {"r_h": 0.000576, "r_p": 0.00286, "f_ns": 0.00228, "X_t": 3000.0},
    kinetics={"Y_H": 0.67, "Y_A": 0.24, "f_P": 0.08, "i_XB": 0.08, "i_XP": 0.06, "tss_per_cod": 0.75}
    | {"mu_H": 4.0, "b_H": 0.3, "mu_A": 0.5, "b_A": 0.05, "k_h": 3.0, "k_a": 0.05, "eta_g": 0.8, "eta_h": 0.8}
    | {"K_S": 10.0, "K_OH": 0.2, "K_OA": 0.4, "K_NO": 0.5, "K_NH": 1.0, "K_X": 0.1},
    loops={"oxygen": _oxygen_loop(5, {"kla_5": 1.0}, _OXYGEN_PROBE), "nitrate": _NITRATE_LOOP},
    maxima={"kla": 360.0, "carbon": 5.0, "recycle_flow": 92_230.0, "return_flow": 36_892.0, "waste_flow": 1844.6},
    steady_influent=BSM1_INFLUENT,
    initial={"S_I": 30.0, "S_S": 1.0, "X_I": 1150.0, "X_S": 50.0, "X_BH": 2550.0, "X_BA": 150.0, "X_P": 450.0}
    | {"S_O": 1.0, "S_NO": 5.0, "S_NH": 3.0, "S_ND": 1.0, "X_ND": 4.0, "S_ALK": 5.0},
)

# Gernaey et al. (2014). The largest flows are assumed: the multiples of the mean inflow that BSM1 has.
BSM2 = dataclasses.replace(
    BSM1,
    volumes=[1500.0, 1500.0, 3000.0, 3000.0, 3000.0],
    kla=[0.0, 0.0, 120.0, 120.0, 60.0],
    carbon=[2.0],
    recycle_flow=61_944.0,
    return_flow=20_648.0,
    waste_flow=300.0,
    bypass_above=60_000.0,
    primary=Primary(),
    loops={"oxygen": _oxygen_loop(4, {"kla_4": 1.0, "kla_3": 1.0, "kla_5": 0.5}, _OXYGEN_PROBE)},
    maxima=BSM1.maxima | {"recycle_flow": 103_240.0, "return_flow": 41_296.0, "waste_flow": 2064.8},
    steady_influent=Water(
        20_648.36,
        {"S_I": 27.226, "S_S": 58.176, "X_I": 92.499, "X_S": 363.943, "X_BH": 50.683}
        | {"S_NH": 23.859, "S_ND": 5.652, "X_ND": 16.130, "S_ALK": 7.0},
        14.858,
    ),
)


def _spanjers(volume: float, kla: list[float], waste_flow: float, recycle_flow: float, nitrifiers: float) -> Design:
    """Spanjers et al. (1998). Assumed: KLa and its loops, the maxima, the influent's make-up and which eta is 0.5."""
    aerated = [tank for tank, value in enumerate(kla, start=1) if value]
    return dataclasses.replace(
        BSM1,
        volumes=[volume] * 3,
        kla=kla,
        recycle_flow=recycle_flow,
        return_flow=20_000.0,
        waste_flow=waste_flow,
        settler=BSM1.settler | {"area": 800.0, "depth": 3.0, "v0": 474.4008},
        kinetics=BSM1.kinetics | {"eta_h": 0.5, "tss_per_cod": 1 / 1.33},
        loops={f"oxygen_{tank}": _oxygen_loop(tank, {f"kla_{tank}": 1.0}, Sensor()) for tank in aerated},
        maxima={"kla": 1000.0, "carbon": 5.0, "recycle_flow": 100_000.0, "return_flow": 40_000.0, "waste_flow": 2000.0},
        steady_influent=Water(20_000.0, BSM1_INFLUENT.concentrations),
        initial=BSM1.initial | {"X_BA": nitrifiers},
    )


PRESETS = {
    "bsm1": BSM1,
    "bsm2": BSM2,
    "spanjers-carbon": _spanjers(1000.0, [215.0, 118.0, 95.0], 500.0, 0.0, nitrifiers=0.0),
    "spanjers-nitrification": _spanjers(2166.0, [329.0, 129.0, 78.0], 250.0, 0.0, nitrifiers=150.0),
    "spanjers-nitrogen": _spanjers(2666.0, [0.0, 247.0, 126.0], 270.0, 60_000.0, nitrifiers=150.0),
}
