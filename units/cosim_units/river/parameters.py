"""What a scenario may say about a river."""

from collections.abc import Iterator
from typing import Annotated, Literal, TypeAlias

import numpy as np

from cosim import DAY, HOUR, MINUTE, SECOND, Array, Duration, InputError, Param, Parameters, Problem, component_set
from cosim.errors import suggest
from cosim_units.river import channel
from cosim_units.river.components import RWQM1
from cosim_units.river.composition import Composition
from cosim_units.river.kinetics import Kinetics
from cosim_units.river.stoichiometry import Yields

PerTank: TypeAlias = float | list[float]

CLEAN_STREAM = {"S_S": 1.0, "S_I": 5.0, "TNH": 0.05, "S_NO2": 0.01, "S_NO3": 2.0, "TPO": 0.05, "S_O2": 10.0, "ALK": 3.0}
CLEAN_STREAM |= {"X_H": 0.5, "X_N1": 0.02, "X_N2": 0.01, "X_ALG": 0.5, "X_S": 1.0, "X_I": 2.0}
"""Assumed, for a calcareous stream."""
LOWLAND_ALPHA, LOWLAND_GAMMA = 4.31, 1.74
"""Manning's law for the default section, with a slope of 0.0005 and a roughness of 0.04."""
QUICKEST = 1.0
"""In s. A wave must take at least this long through a tank."""
_OF_CONSUMERS = ("k_gro_CON", "k_resp_CON", "k_death_CON", "K_O2_CON", "beta_CON", "k_s0", "k_ads", "k_des")
_OF_ALGAE = ("k_gro_ALG", "k_resp_ALG", "k_death_ALG", "K_N_ALG", "K_NH4_ALG", "K_O2_ALG", "K_I", "beta_ALG")
_ONLY_FULL = (*(f"kinetics.{key}" for key in _OF_CONSUMERS), "yields.Y_CON", "yields.f_e")
_IDLE = {
    "full": (),
    "standard": _ONLY_FULL,
    "oxygen-nitrogen": (*_ONLY_FULL, *(f"kinetics.{key}" for key in _OF_ALGAE), "yields.Y_death", "daylight"),
}
"""By submodel, the keys of the processes that it lacks."""


class Upstream(Parameters, frozen=True, kw_only=True):
    """The river's own constant flow into the first tank. All tanks start with this water."""

    flow: Annotated[float, Param("Base flow.", "m3/d", minimum=0, plausible=(50, 1e10))] = 0.0
    concentrations: Annotated[
        dict[str, float],
        Param("By component (ALK in mol/m3). Others are 0, or in rwqm1 those of a clean stream.", "g/m3", minimum=0),
    ] = {}
    temperature: Annotated[float, Param("Of the base flow.", "degC", minimum=0, maximum=45)] = 15.0
    pH: Annotated[float, Param("Sets TIC unless given. In oxygen-nitrogen, the fixed pH.", minimum=3, maximum=11)] = 8.0
    monthly_flow_factor: Annotated[
        list[float],
        Param("A yearly course: twelve factors on `flow`, from January on.", minimum=0, plausible=(0.01, 20)),
    ] = []
    monthly_temperature: Annotated[
        list[float],
        Param(
            "A yearly course. Oxygen keeps the share of saturation that it has at `temperature`.",
            "degC",
            minimum=0,
            maximum=45,
        ),
    ] = []

    def problems(self) -> Iterator[Problem]:
        for key in ("monthly_flow_factor", "monthly_temperature"):
            if (count := len(getattr(self, key))) not in (0, 12):
                yield Problem(key, f"has {count} values", "Give twelve, from January to December.")


class Manning(Parameters, frozen=True, kw_only=True):
    """Gives alpha and gamma where no rating curve is known."""

    slope: Annotated[PerTank, Param("Of the bed.", above=0, maximum=0.5, plausible=(1e-6, 0.1))]
    roughness: Annotated[
        PerTank, Param("Manning's n, in s/m^(1/3).", minimum=0.005, maximum=1, plausible=(0.008, 0.3))
    ] = 0.04


class Weir(Parameters, frozen=True, kw_only=True):
    """A weir at the end of a tank. The input `crest_N`, with N the tank, moves it."""

    tank: Annotated[int, Param("Counted from 1.", minimum=1)]
    crest: Annotated[
        float | None, Param("Height above the bed. By default the tank's beta.", "m", minimum=0, plausible=(0, 30))
    ] = None
    width: Annotated[float | None, Param("Without it, the tank keeps its alpha and gamma.", "m", above=0)] = None
    coefficient: Annotated[
        float, Param("In Q = coefficient width head^1.5, for m3/s and m.", above=0, plausible=(1, 3.2))
    ] = 1.7


class Bed(Parameters, frozen=True, kw_only=True):
    """Bacteria on the bed, as fixed densities of COD. In a small river they convert far more than suspended ones."""

    X_H: Annotated[float, Param("Heterotrophs.", "g/m2", minimum=0, plausible=(0, 200))] = 0.0
    X_N1: Annotated[float, Param("Ammonia oxidisers.", "g/m2", minimum=0, plausible=(0, 50))] = 0.0
    X_N2: Annotated[float, Param("Nitrite oxidisers.", "g/m2", minimum=0, plausible=(0, 50))] = 0.0


class Daylight(Parameters, frozen=True, kw_only=True):
    """Half a sine each day, for as long as the input `light` has no value."""

    noon: Annotated[float, Param("The day's highest intensity.", "W/m2", minimum=0, maximum=2000)] = 500.0
    sunrise: Annotated[Duration, Param("Time of day.", maximum=DAY)] = 6 * HOUR
    day_length: Annotated[Duration, Param("From sunrise to sunset.", above=0, maximum=DAY)] = 12 * HOUR
    extinction: Annotated[
        float, Param("Of light in the water, the input's too.", "1/m", minimum=0, plausible=(0, 20))
    ] = 0.0


class RiverParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``river``."""

    tanks: Annotated[int, Param("Number of tanks. Fewer tanks disperse more.", minimum=1, maximum=2000)] = 10
    tank_length: Annotated[PerTank, Param("Length of each tank.", "m", minimum=1, maximum=1e6, plausible=(20, 1e5))] = (
        1000.0
    )
    side_slope: Annotated[PerTank, Param("a in A = a h^2 + b h.", minimum=0, maximum=1e4)] = 2.0
    bottom_width: Annotated[
        PerTank, Param("b in A = a h^2 + b h.", "m", minimum=0, maximum=1e5, plausible=(0.1, 5000))
    ] = 7.0
    alpha: Annotated[
        PerTank | None, Param(f"In Q = alpha (h - beta)^gamma, for m3/s and m. By default {LOWLAND_ALPHA}.", above=0)
    ] = None
    beta: Annotated[
        PerTank, Param("Depth below which nothing flows out.", "m", minimum=0, maximum=1000, plausible=(0, 30))
    ] = 0.0
    gamma: Annotated[
        PerTank | None, Param(f"Exponent of the rating curve. By default {LOWLAND_GAMMA}.", minimum=1, maximum=5)
    ] = None
    manning: Annotated[Manning | None, Param("Slope and roughness, in place of alpha and gamma.")] = None
    weirs: Annotated[list[Weir], Param("Movable weirs.")] = []
    calibrated_flow: Annotated[
        tuple[float, float] | None,
        Param(
            "The outflows that the curves were fitted to. A run warns a fifth beyond them.",
            "m3/d",
            minimum=0,
            plausible=(50, 1e10),
        ),
    ] = None
    upstream: Annotated[Upstream, Param("The base flow.")] = Upstream()
    initial_flow: Annotated[
        PerTank | None,
        Param(
            "Each tank starts steady at this flow. By default the base flow.", "m3/d", minimum=0, plausible=(50, 1e10)
        ),
    ] = None
    components: Annotated[str, Param("Component set of the water. Only rwqm1 reacts.")] = "rwqm1"
    model: Annotated[
        Literal["tracer", "oxygen-nitrogen", "standard", "full"] | None,
        Param("The processes of RWQM1. By default standard for rwqm1, and tracer (none) for other sets."),
    ] = None
    kinetics: Annotated[Kinetics, Param("The constants of RWQM1.")] = Kinetics()
    yields: Annotated[Yields, Param("With the composition, they give the stoichiometry.")] = Yields()
    composition: Annotated[Composition, Param("The elements in organic matter.")] = Composition()
    reaeration: Annotated[
        Literal["oconnor-dobbins", "owens-gibbs", "churchill"] | float,
        Param("KLa at 20 degC: a formula of velocity and depth, or a constant.", "1/d", minimum=0, maximum=100),
    ] = "oconnor-dobbins"
    saturation: Annotated[
        float | None,
        Param(
            "Of oxygen, for altitude or salt. By default that of fresh water at sea level.",
            "g/m3",
            above=0,
            plausible=(4, 15),
        ),
    ] = None
    bed: Annotated[Bed, Param("Bacteria on the bed. None by default.")] = Bed()
    daylight: Annotated[Daylight, Param("The light that algae get.")] = Daylight()
    measure: Annotated[
        tuple[str, ...] | None,
        Param("The outputs to record for every tank. By default S_O2, TNH, S_NH3 and pH, if the water reacts."),
    ] = None
    internal_step: Annotated[
        Duration, Param("Longest step of the integrator.", minimum=SECOND // 10, maximum=15 * MINUTE)
    ] = 5 * MINUTE

    @property
    def submodel(self) -> str:
        return self.model or ("standard" if component_set(self.components) == RWQM1 else "tracer")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.submodel == "tracer":
            reacting = "kinetics", "yields", "composition", "reaeration", "saturation", "bed", "daylight"
            yield from ((key, "nothing reacts in a tracer model") for key in reacting)
            if component_set(self.components) != RWQM1:
                yield "upstream.pH", "this water has no pH"
            return
        yield from ((key, f"the model {self.submodel} lacks its process") for key in _IDLE[self.submodel])
        yield "composition.S_I", "inert dissolved matter takes part in no process"
        if "TIC" in self.upstream.concentrations and self.submodel != "oxygen-nitrogen":
            yield "upstream.pH", "TIC is given"

    def geometry(self) -> Array:
        """The first rows of a table of tanks."""
        keys = self.tank_length, self.side_slope, self.bottom_width, self.alpha or LOWLAND_ALPHA, self.beta
        tanks = np.array([np.full(self.tanks, value) for value in (*keys, self.gamma or LOWLAND_GAMMA)], dtype=float)
        if self.manning:
            slope, roughness = np.array(self.manning.slope), np.array(self.manning.roughness)
            rating = channel.manning_rating(tanks[channel.SIDE], tanks[channel.BOTTOM], slope, roughness)
            tanks[channel.ALPHA], tanks[channel.GAMMA] = rating
        for weir in self.weirs:
            if weir.crest is not None:
                tanks[channel.BETA, weir.tank - 1] = weir.crest
            if weir.width is not None:
                tanks[[channel.ALPHA, channel.GAMMA], weir.tank - 1] = weir.coefficient * weir.width, 1.5
        return tanks

    def problems(self) -> Iterator[Problem]:
        try:
            components = component_set(self.components)
        except InputError as error:
            yield from error.problems
            return
        for name in self.upstream.concentrations:
            if name not in components.names:
                cause = f"is not a component of {components.name}"
                yield Problem(f"upstream.concentrations.{name}", cause, suggest(name, components.names))
        if self.submodel != "tracer" and components != RWQM1:
            yield Problem("model", f"needs rwqm1 water, not {components.name}", "Put a river-connector before it.")
        if self.calibrated_flow and self.calibrated_flow[0] >= self.calibrated_flow[1]:
            yield Problem("calibrated_flow", "does not rise", "Give the lowest flow, then the highest.")
        if self.manning and (self.alpha is not None or self.gamma is not None):
            yield Problem("manning", "also sets alpha and gamma", "Give either them or manning.")
        yield from list(self._misfits()) or self._impossible_tanks()

    def _misfits(self) -> Iterator[Problem]:
        keys = ("tank_length", "side_slope", "bottom_width", "alpha", "beta", "gamma", "initial_flow")
        values = {key: getattr(self, key) for key in keys}
        if self.manning:
            values |= {"manning.slope": self.manning.slope, "manning.roughness": self.manning.roughness}
        for key, value in values.items():
            if isinstance(value, list) and len(value) != self.tanks:
                yield Problem(key, f"has {len(value)} values for {self.tanks} tanks", "Give one each, or one number.")
        for index, weir in enumerate(self.weirs):
            if weir.tank > self.tanks:
                yield Problem(f"weirs[{index + 1}].tank", f"there is no tank {weir.tank}", f"Give 1 to {self.tanks}.")
            elif any(weir.tank == other.tank for other in self.weirs[:index]):
                yield Problem(f"weirs[{index + 1}].tank", f"tank {weir.tank} has a weir already", "Remove one.")

    def _impossible_tanks(self) -> Iterator[Problem]:
        widths = np.full(self.tanks, self.side_slope) + self.bottom_width
        if not widths.all():
            cause = f"tank {widths.argmin() + 1} has no cross-section"
            yield Problem("bottom_width", cause, "Give it a bottom width or a side slope.")
            return
        tanks = self.geometry()
        width = 2 * tanks[channel.SIDE] * (tanks[channel.BETA] + 1.0) + tanks[channel.BOTTOM]
        passage = tanks[channel.LENGTH] * width / (tanks[channel.ALPHA] * tanks[channel.GAMMA])
        if passage.min() < QUICKEST:
            cause = f"at 1 m of head, a wave would pass tank {passage.argmin() + 1} in under {QUICKEST:g} s"
            yield Problem("alpha", cause, "Give alpha for a flow in m3/s, or make the tank longer.")
