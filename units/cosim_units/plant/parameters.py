"""What a scenario may say about the activated sludge plant. Whatever it leaves out comes from the preset."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec

from cosim import SECOND, Duration, Param, Parameters, Quantity
from cosim.sensors import Sensor
from cosim_units.kinetics.model import range_of
from cosim_units.kinetics.reading import read_model
from cosim_units.sludge.parameters import Dewatering, LiquorStorage, PlantDigester, Thickener

MOST_TANKS = 200
MEASURED = ("S_O", "S_NO", "S_NH", "effluent")


def _keys_of_asm1() -> Iterator[tuple[str, Any, None]]:
    model = read_model("asm1")
    for name, parameter in model.file.parameters.items():
        param = range_of(parameter, model.values[name])
        doc, unit = f"{param.doc}. ASM1 in BSM1: {model.values[name]:g}.", None if param.unit == "1" else param.unit
        yield name, Annotated[float | None, dataclasses.replace(param, doc=doc, unit=unit)], None


if TYPE_CHECKING:
    Kinetics = Parameters
else:
    Kinetics = msgspec.defstruct(
        "Kinetics", _keys_of_asm1(), bases=(Parameters,), module=__name__, frozen=True, kw_only=True
    )
    Kinetics.__doc__ = "The constants of ASM1 at 15 degC, from its file, so that help and editors can list them."


class Recycle(Parameters, frozen=True, kw_only=True):
    """A further internal recycle. Its input is NAME_flow, with the range and the pump of the first."""

    source: Annotated[int, Param("The tank it leaves.", minimum=1, key="from")]
    to: Annotated[int, Param("The tank it enters.", minimum=1)]
    flow: Annotated[float, Param("Its flow.", "m3/d", minimum=0)]


class Settler(Parameters, frozen=True, kw_only=True):
    """The settler of Takács et al. (1991), in ten layers."""

    area: Annotated[float | None, Param("Surface. BSM1: 1500.", "m2", above=0, plausible=(2, 5e5))] = None
    depth: Annotated[float | None, Param("Of the water. BSM1: 4.", "m", above=0, plausible=(1, 12))] = None
    feed_layer: Annotated[int | None, Param("Counted from the top. BSM1: 5.", minimum=1, maximum=10)] = None
    v0: Annotated[
        float | None, Param("Vesilind's settling velocity. BSM1: 474.", "m/d", minimum=0, plausible=(50, 2000))
    ] = None
    v_max: Annotated[
        float | None, Param("Largest settling velocity. BSM1: 250.", "m/d", minimum=0, plausible=(30, 2000))
    ] = None
    r_h: Annotated[
        float | None, Param("Hindered settling. BSM1: 0.000576.", "m3/g", above=0, plausible=(5e-5, 5e-3))
    ] = None
    r_p: Annotated[
        float | None, Param("Flocculent settling. BSM1: 0.00286.", "m3/g", above=0, plausible=(5e-4, 0.1))
    ] = None
    f_ns: Annotated[
        float | None, Param("Share of the feed's solids that cannot settle. BSM1: 0.00228.", minimum=0, maximum=1)
    ] = None
    X_t: Annotated[
        float | None,
        Param("TSS above which a layer hinders the one over it. BSM1: 3000.", "g/m3", minimum=0, plausible=(300, 2e4)),
    ] = None
    tracked: Annotated[
        bool | None,
        Param(
            "Follow each particulate through the layers. Else, as in BSM1, all solids have the make-up of the present "
            "feed, which does not conserve their nutrients. By default true for a model with phosphorus."
        ),
    ] = None


class Primary(Parameters, frozen=True, kw_only=True):
    """The primary clarifier of Otterpohl and Freund (1992), with the values of BSM2."""

    volume: Annotated[float, Param("Of its water.", "m3", above=0, plausible=(5, 5e5))] = 900.0
    f_corr: Annotated[float, Param("Factor on the removal.", minimum=0)] = 0.65
    f_X: Annotated[float, Param("Particulate share of the raw COD.", above=0, maximum=1)] = 0.85
    sludge_share: Annotated[float, Param("Sludge flow over inflow.", above=0, maximum=0.5, plausible=(5e-4, 0.1))] = (
        0.007
    )
    smoothing: Annotated[Duration, Param("Lag of the flow that sets the removal.", above=0)] = 10_800 * SECOND


class Loop(Parameters, frozen=True, kw_only=True):
    """A PI loop inside the plant, with anti-windup by tracking. Under a name of the preset, give only what differs."""

    measure: Annotated[str | None, Param('What it holds, such as "S_O.5" or "respiration.3".')] = None
    moves: Annotated[
        str | dict[str, float] | None, Param("The input it sets, or several with a factor on each.", above=0)
    ] = None
    setpoint: Annotated[float | None, Param("In the unit of what is measured. Also the input NAME_setpoint.")] = None
    gain: Annotated[float | None, Param("Change of the input per unit of set point less reading.")] = None
    integral_time: Annotated[Duration | None, Param("Ti.", above=0)] = None
    tracking_time: Annotated[Duration | None, Param("Tt. A new loop takes half of Ti.", above=0)] = None
    sensor: Annotated[Sensor | None, Param("Replaces the preset's whole. An empty table is an ideal sensor.")] = None


class Maxima(Parameters, frozen=True, kw_only=True):
    """The most that a loop or an input can ask for. A fixed value above it raises it."""

    kla: Annotated[float | None, Param("In each tank. BSM1: 360.", "1/d", above=0)] = None
    carbon: Annotated[float | None, Param("Into each tank. BSM1: 5.", "m3/d", above=0)] = None
    recycle_flow: Annotated[float | None, Param("Internal recycle. BSM1: 92230.", "m3/d", above=0)] = None
    return_flow: Annotated[float | None, Param("Return sludge. BSM1: 36892.", "m3/d", above=0)] = None
    waste_flow: Annotated[float | None, Param("Waste sludge. BSM1: 1844.6.", "m3/d", above=0)] = None


class Actuators(Parameters, frozen=True, kw_only=True):
    """Times to 90 % of a step in the command, as in BSM1. Zero acts at once."""

    kla: Annotated[Duration, Param("Aeration, as two equal lags.")] = 240 * SECOND
    recycle_flow: Annotated[Duration, Param("The internal recycle's pump, as one lag (of 0.001 d).")] = 199 * SECOND


class Limits(Parameters, frozen=True, kw_only=True):
    """Effluent limits, as in BSM1."""

    S_NH: Annotated[float, Param("Ammonium nitrogen.", "g/m3", minimum=0)] = 4.0
    TN: Annotated[float, Param("Total nitrogen.", "g/m3", minimum=0)] = 18.0
    TSS: Annotated[float, Param("Suspended solids.", "g/m3", minimum=0)] = 30.0
    COD: Annotated[float, Param("Total COD.", "g/m3", minimum=0)] = 100.0
    BOD5: Annotated[float, Param("Five-day BOD.", "g/m3", minimum=0)] = 10.0
    TP: Annotated[float | None, Param("Total phosphorus, in a model that has it.", "g/m3", minimum=0)] = None


class Cost(Parameters, frozen=True, kw_only=True):
    """The weights in the cost F of Spanjers et al. (1998). The paper prints none, so all are assumed."""

    fine: Annotated[float, Param("For one pollution unit.", "EUR/yr", minimum=0)] = 30.0
    electricity: Annotated[float, Param("Price.", "EUR/kWh", minimum=0)] = 0.10
    organic_weight: Annotated[float, Param("On the units from TSS, BOD5 and COD.", minimum=0)] = 1.0
    nutrient_weight: Annotated[float, Param("On the units from nitrogen.", minimum=0)] = 1.0


class Influent(Parameters, frozen=True, kw_only=True):
    """A constant influent."""

    flow: Annotated[float | None, Param("Mean flow.", "m3/d", above=0, plausible=(10, 1e7))] = None
    temperature: Annotated[
        float | None, Param("Mean temperature.", "degC", minimum=0, maximum=50, plausible=(3, 38))
    ] = None
    concentrations: Annotated[
        dict[str, Quantity], Param("By name. A bare number is in g/m3 (alkalinity in mol/m3).")
    ] = {}


class PlantParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``plant``."""

    preset: Annotated[
        Literal["bsm1", "bsm2", "bsm2-full", "spanjers-carbon", "spanjers-nitrification", "spanjers-nitrogen"] | None,
        Param(
            "Gives every value left out: BSM1, the water line or all of BSM2, or a plant of Spanjers et al. (1998). "
            "Without it and without `volumes`, the plant is BSM1. With `volumes` it is your own: it starts from the "
            "water that reaches it, has only your loops, and takes the other defaults below from BSM1."
        ),
    ] = None
    control: Annotated[
        Literal["default", "open"] | None,
        Param("Whether the preset's loops run: by default yes, but not in your own plant. Those in `loops` always do."),
    ] = None
    volumes: Annotated[
        list[float] | None,
        Param("Of the tanks, in series. BSM1: 1000, 1000, 1333, 1333, 1333.", "m3", above=0, plausible=(5, 1e6)),
    ] = None
    kla: Annotated[
        list[float] | None,
        Param(
            "Oxygen transfer in each tank, at 15 degC. BSM1: 0, 0, 240, 240, 84.", "1/d", minimum=0, plausible=(1, 1500)
        ),
    ] = None
    feed: Annotated[
        list[float] | None, Param("Each tank's share of the influent. By default the first takes all.", minimum=0)
    ] = None
    carbon: Annotated[
        list[float] | None, Param("Flow of carbon source into each tank.", "m3/d", minimum=0, plausible=(1e-3, 500))
    ] = None
    carbon_cod: Annotated[float, Param("COD of the carbon source.", "g/m3", minimum=0, plausible=(5e3, 2e6))] = (
        400_000.0
    )
    recycle_flow: Annotated[float | None, Param("Internal recycle. BSM1: 55338.", "m3/d", minimum=0)] = None
    recycle_from: Annotated[int | None, Param("The tank it leaves. By default the last.", minimum=1)] = None
    recycle_to: Annotated[int, Param("The tank it enters.", minimum=1)] = 1
    return_flow: Annotated[float | None, Param("From the underflow to the tanks. BSM1: 18446.", "m3/d", minimum=0)] = (
        None
    )
    waste_flow: Annotated[float | None, Param("Drawn from the underflow. BSM1: 385.", "m3/d", minimum=0)] = None
    bypass_above: Annotated[
        float | None,
        Param("Inflow above this joins the effluent raw; inf for none.", "m3/d", above=0, maximum=math.inf),
    ] = None
    primary: Annotated[bool | Primary | None, Param("The primary clarifier: true, false or its table.")] = None
    settler: Annotated[Settler, Param("The secondary settler.")] = Settler()
    kinetics: Annotated[
        Kinetics | dict[str, Quantity],
        Param("Changes to the model's parameters, at its reference temperature. `cosim model NAME` lists them."),
    ] = Kinetics()
    temperature: Annotated[
        Literal["mixed", "inflow"] | float,
        Param("What the rates follow: each tank's water, the inflow, or a fixed value.", "degC", minimum=0, maximum=50),
    ] = "mixed"
    loops: Annotated[
        dict[str, Loop | Literal[False]],
        Param(
            "Control loops by name. False switches off one of the preset's. What a loop named `oxygen` leaves out is "
            "BSM1's (S_O.5, kla_5, set point 2, gain 25, Ti 0.002 d, Tt 0.001 d, class A), and so for `nitrate` "
            "(S_NO.2, recycle_flow, 1, 10000, 0.025 d, 0.015 d, class B0)."
        ),
    ] = {}
    maxima: Annotated[Maxima, Param("Ranges of the inputs.")] = Maxima()
    actuators: Annotated[Actuators, Param("How fast commands act, from loops and from inputs alike.")] = Actuators()
    steady_start: Annotated[bool, Param("Start from the steady state under `steady_influent`.")] = True
    steady_influent: Annotated[
        Influent, Param("The mean load. By default the preset's, or without one the first week's.")
    ] = Influent()
    initial: Annotated[
        dict[str, Quantity],
        Param("In every tank, by name (g/m3): the start, or where the search for the steady state begins."),
    ] = {}
    limits: Annotated[Limits, Param("Effluent limits.")] = Limits()
    cost: Annotated[Cost, Param("Weights in the cost F.")] = Cost()
    cost_index: Annotated[
        Literal["bsm1", "bsm2"] | None,
        Param("Whose formula gives OCI. By default BSM2's if there is a digester. With the water line `bsm2`, say so."),
    ] = None
    measure: Annotated[
        tuple[str, ...],
        Param("The outputs to record, by default under the model's own names. A link can also read any other."),
    ] = MEASURED
    internal_step: Annotated[
        Duration,
        Param("Longest step of the integrator and the loops.", minimum=SECOND // 10, maximum=60 * SECOND),
    ] = 30 * SECOND
    model: Annotated[
        Literal["asm1", "asm2d", "asm3"] | Path,
        Param("The process model: a shipped one, or a file of your own. Its components are those of the water ports."),
    ] = "asm1"
    recycles: Annotated[dict[str, Recycle], Param("Further internal recycles, by name.")] = {}
    return_to: Annotated[int, Param("The tank that the return sludge enters.", minimum=1)] = 1
    thickener: Annotated[bool | Thickener | None, Param("For the waste sludge: true, false or its table.")] = None
    digester: Annotated[bool | PlantDigester | None, Param("For all sludge: true, false or its table.")] = None
    dewatering: Annotated[bool | Dewatering | None, Param("For all sludge: true, false or its table.")] = None
    liquor_storage: Annotated[
        bool | LiquorStorage | None, Param("For the dewatering's liquor: true, false or its table.")
    ] = None

    @property
    def own(self) -> bool:
        """Whether this is the user's own plant, and not a published one."""
        return self.preset is None and self.volumes is not None
