"""What a scenario may say about the activated sludge plant. Whatever it leaves out comes from the preset."""

import math
from typing import Annotated, Literal

from cosim import SECOND, Duration, Param, Parameters, Quantity
from cosim.sensors import Sensor

MOST_TANKS = 200


class Kinetics(Parameters, frozen=True, kw_only=True):
    """The constants of ASM1 at 15 degC."""

    Y_H: Annotated[float | None, Param("Heterotrophic yield. BSM1: 0.67.", above=0, maximum=1)] = None
    Y_A: Annotated[float | None, Param("Autotrophic yield. BSM1: 0.24.", above=0, maximum=4.57)] = None
    f_P: Annotated[float | None, Param("Share of decayed biomass that is inert. BSM1: 0.08.", minimum=0, maximum=1)] = (
        None
    )
    i_XB: Annotated[float | None, Param("Nitrogen in biomass, per COD. BSM1: 0.08.", minimum=0, maximum=1)] = None
    i_XP: Annotated[float | None, Param("Nitrogen in inert solids, per COD. BSM1: 0.06.", minimum=0, maximum=1)] = None
    mu_H: Annotated[
        float | None, Param("Largest heterotrophic growth rate. BSM1: 4.", "1/d", minimum=0, plausible=(0.5, 20))
    ] = None
    b_H: Annotated[float | None, Param("Heterotrophic decay rate. BSM1: 0.3.", "1/d", minimum=0)] = None
    mu_A: Annotated[
        float | None, Param("Largest autotrophic growth rate. BSM1: 0.5.", "1/d", minimum=0, plausible=(0.1, 3))
    ] = None
    b_A: Annotated[float | None, Param("Autotrophic decay rate. BSM1: 0.05.", "1/d", minimum=0)] = None
    k_h: Annotated[float | None, Param("Largest hydrolysis rate. BSM1: 3.", "1/d", minimum=0)] = None
    k_a: Annotated[float | None, Param("Ammonification rate. BSM1: 0.05.", "m3/(g d)", minimum=0)] = None
    K_S: Annotated[float | None, Param("Half saturation of substrate. BSM1: 10.", "g/m3", above=0)] = None
    K_OH: Annotated[float | None, Param("Half saturation of oxygen, heterotrophs. BSM1: 0.2.", "g/m3", above=0)] = None
    K_OA: Annotated[float | None, Param("Half saturation of oxygen, autotrophs. BSM1: 0.4.", "g/m3", above=0)] = None
    K_NO: Annotated[float | None, Param("Half saturation of nitrate. BSM1: 0.5.", "g/m3", above=0)] = None
    K_NH: Annotated[float | None, Param("Half saturation of ammonium. BSM1: 1.", "g/m3", above=0)] = None
    K_X: Annotated[float | None, Param("Half saturation of hydrolysis. BSM1: 0.1.", above=0)] = None
    eta_g: Annotated[float | None, Param("Anoxic factor on growth. BSM1: 0.8.", minimum=0, maximum=1)] = None
    eta_h: Annotated[float | None, Param("Anoxic factor on hydrolysis. BSM1: 0.8.", minimum=0, maximum=1)] = None
    tss_per_cod: Annotated[float | None, Param("Suspended solids per particulate COD. BSM1: 0.75.", above=0)] = None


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
    concentrations: Annotated[dict[str, Quantity], Param("By name. A bare number is in g/m3 (S_ALK in mol/m3).")] = {}


class PlantParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``plant``."""

    preset: Annotated[
        Literal["bsm1", "bsm2", "spanjers-carbon", "spanjers-nitrification", "spanjers-nitrogen"] | None,
        Param(
            "Gives every value left out: BSM1, the water line of BSM2, or a plant of Spanjers et al. (1998). "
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
    carbon_cod: Annotated[float, Param("S_S of the carbon source.", "g/m3", minimum=0, plausible=(5e3, 2e6))] = (
        400_000.0
    )
    recycle_flow: Annotated[float | None, Param("Internal recycle. BSM1: 55338.", "m3/d", minimum=0)] = None
    recycle_from: Annotated[int | None, Param("The tank it leaves. By default the last.", minimum=1)] = None
    recycle_to: Annotated[int, Param("The tank it enters.", minimum=1)] = 1
    return_flow: Annotated[
        float | None, Param("From the underflow to the first tank. BSM1: 18446.", "m3/d", minimum=0)
    ] = None
    waste_flow: Annotated[float | None, Param("Drawn from the underflow. BSM1: 385.", "m3/d", minimum=0)] = None
    bypass_above: Annotated[
        float | None,
        Param("Inflow above this joins the effluent raw; inf for none.", "m3/d", above=0, maximum=math.inf),
    ] = None
    primary: Annotated[bool | Primary | None, Param("The primary clarifier: true, false or its table.")] = None
    settler: Annotated[Settler, Param("The secondary settler.")] = Settler()
    kinetics: Annotated[Kinetics, Param("The constants of ASM1.")] = Kinetics()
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
        Literal["bsm1"] | None, Param("Whose formula gives OCI. With `bsm2`, which has no sludge line, say so.")
    ] = None
    measure: Annotated[
        tuple[str, ...],
        Param("The outputs to record. A link can also read any other of those that the plant can measure."),
    ] = ("S_O", "S_NO", "S_NH", "effluent")
    internal_step: Annotated[
        Duration,
        Param("Longest step of the integrator and the loops.", minimum=SECOND // 10, maximum=60 * SECOND),
    ] = 30 * SECOND

    @property
    def own(self) -> bool:
        """Whether this is the user's own plant, and not a published one."""
        return self.preset is None and self.volumes is not None
