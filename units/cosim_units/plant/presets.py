"""The published plants, and their constant influents."""

import dataclasses
import functools
import math

import msgspec

from cosim import DAY, ComponentSet, InputError, Quantity, Water
from cosim.sensors import Sensor
from cosim_units.plant.biology import NITRIFIERS, Biology, biology_of
from cosim_units.plant.parameters import Loop, Primary, Recycle
from cosim_units.sludge.line import Parts
from cosim_units.sludge.parameters import Dewatering, LiquorStorage, PlantDigester, Thickener
from cosim_units.water.components import ASM1
from cosim_units.water.matching import matched

_ASM1 = biology_of("asm1")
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
    biology: Biology
    loops: dict[str, Loop]
    maxima: dict[str, float]
    steady_influent: Water
    initial: dict[str, float]
    recycles: dict[str, Recycle] = dataclasses.field(default_factory=dict)
    sludge_line: Parts = dataclasses.field(default_factory=Parts)

    @property
    def kinetics(self) -> dict[str, float]:
        return self.biology.model.values


def _seeds(biology: Biology) -> dict[str, float]:
    return {name: biology.model.file.components[name].seed for name in biology.ports.names}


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

# Alex et al. (2008).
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
    | {"r_h": 0.000576, "r_p": 0.00286, "f_ns": 0.00228, "X_t": 3000.0, "tracked": False},
    biology=_ASM1,
    loops={"oxygen": _oxygen_loop(5, {"kla_5": 1.0}, _OXYGEN_PROBE), "nitrate": _NITRATE_LOOP},
    maxima={"kla": 360.0, "carbon": 5.0, "recycle_flow": 92_230.0, "return_flow": 36_892.0, "waste_flow": 1844.6},
    steady_influent=BSM1_INFLUENT,
    initial=_seeds(_ASM1),
)

# Gernaey et al. (2014).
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
_HELD_PROBE = msgspec.structs.replace(_OXYGEN_PROBE, noise_held=True)
BSM2_FULL = dataclasses.replace(
    BSM2,
    loops={"oxygen": msgspec.structs.replace(BSM2.loops["oxygen"], sensor=_HELD_PROBE)},
    sludge_line=Parts(Thickener(), PlantDigester(), Dewatering(), LiquorStorage()),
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
        biology=_ASM1.with_values({"eta_h": 0.5, "tss_per_cod": 1 / 1.33}),
        loops={f"oxygen_{tank}": _oxygen_loop(tank, {f"kla_{tank}": 1.0}, Sensor()) for tank in aerated},
        maxima={"kla": 1000.0, "carbon": 5.0, "recycle_flow": 100_000.0, "return_flow": 40_000.0, "waste_flow": 2000.0},
        steady_influent=Water(20_000.0, BSM1_INFLUENT.concentrations),
        initial=BSM1.initial | {"X_BA": nitrifiers},
    )


PRESETS = {
    "bsm1": BSM1,
    "bsm2": BSM2,
    "bsm2-full": BSM2_FULL,
    "spanjers-carbon": _spanjers(1000.0, [215.0, 118.0, 95.0], 500.0, 0.0, nitrifiers=0.0),
    "spanjers-nitrification": _spanjers(2166.0, [329.0, 129.0, 78.0], 250.0, 0.0, nitrifiers=150.0),
    "spanjers-nitrogen": _spanjers(2666.0, [0.0, 247.0, 126.0], 270.0, 60_000.0, nitrifiers=150.0),
}


@functools.lru_cache(maxsize=32)
def preset_for(name: str, biology: Biology) -> Design:
    """A preset on another model: with that model's values and seeds, and its names in the loops and the influent."""
    preset = PRESETS[name]
    if biology.model is _ASM1.model:
        return preset
    absent = biology.ports.of_kind(*NITRIFIERS) if not preset.initial["X_BA"] else []
    loops = {}
    for key, loop in preset.loops.items():
        measured, _, tank = str(loop.measure).partition(".")
        loops[key] = msgspec.structs.replace(loop, measure=f"{biology.like(measured) or measured}.{tank}")
    return dataclasses.replace(
        preset,
        biology=biology,
        loops=loops,
        settler=preset.settler | {"tracked": "P" in biology.ports.substances},
        initial=_seeds(biology) | dict.fromkeys(absent, 0.0),
        steady_influent=_rewritten(preset.steady_influent, biology.ports),
    )


def _rewritten(water: Water, target: ComponentSet) -> Water:
    """A stand-in, for a plant whose inflow is not known. A model that has no place for the water gets it clean."""
    try:
        shares = matched(ASM1, target)
    except InputError:
        shares = {}
    given = {**water.concentrations, "flow": 1.0}
    found = {name: sum(share * given.get(key, 0.0) for key, share in terms.items()) for name, terms in shares.items()}
    return Water(water.flow, {name: max(value, 0.0) for name, value in found.items()}, water.temperature)
