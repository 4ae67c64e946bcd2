"""A plant's design packed into the arrays that its kernels work on."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cosim import DAY, Array
from cosim.sensors import Sensor, sensor_array
from cosim_units.plant import slots as at
from cosim_units.plant.asm1 import set_temperature
from cosim_units.plant.design import handles, measured_by, moved_by
from cosim_units.plant.instruments import measure
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import BSM1, RATES_AT_10, Design
from cosim_units.water.components import ASM1
from cosim_units.water.measures import EFFLUENT_BOD, RAW_BOD, asm1_measures

_T90_OF_LAGS = {1: math.log(10), 2: 3.89}
_NITROGEN = np.array([ASM1.substances["N"].get(name, 0.0) for name in (*ASM1.names, "temperature")])


class Machine:
    """The arrays of ``slots``, with the design's initial mixed liquor. ``commanded`` inputs come from outside."""

    def __init__(self, given: PlantParameters, design: Design, step: int, commanded: Sequence[str] = ()) -> None:
        self.given, self.design = given, design
        self.ticks = -(-step // given.internal_step)
        self.tick = step // self.ticks
        self.handle_names = [*handles(design), *(f"{name}_setpoint" for name in design.loops)]
        self.plant = _plant(given, design)
        days = step / DAY
        self.plant[[at.STEP, at.TICKS, at.TICK, at.TICK_NS]] = days, self.ticks, days / self.ticks, self.tick
        self.tanks = np.zeros((len(design.volumes), at.TANK_COLUMNS))
        self.tanks[:, at.VOLUME] = design.volumes
        self.tanks[:, at.PER_VOLUME] = 1 / self.tanks[:, at.VOLUME]
        self.handles = self._handles(commanded)
        self.loops = self._loops()
        end = at.TANKS + len(design.volumes) * at.WIDTH
        self.vectors = np.zeros((4, end + -end % 16))  # Filled up to whole turns of a vectorized loop.
        self.tally = np.zeros(at.TALLY_SIZE)
        self.arrays = (self.plant, self.tanks, self.handles, self.loops, self.vectors, self.tally)
        self.y: Array = self.vectors[0]
        self.liquor: Array = self.y[at.TANKS : end].reshape(-1, at.WIDTH)
        self.layers: Array = self.y[at.SETTLER : at.PRIMARY].reshape(at.LAYERS, at.LAYER_WIDTH)
        self._seed()

    def _handles(self, commanded: Sequence[str]) -> Array:
        table = np.zeros((len(self.handle_names), at.HANDLE_COLUMNS))
        table[:, [at.COMMAND_COLUMN, at.MOVED_BY]] = -1
        ranges = [(handle.fixed, handle.largest) for handle in handles(self.design).values()]
        table[:, [at.FIXED, at.LARGEST]] = ranges + [(loop.setpoint or 0.0, 0.0) for loop in self.design.loops.values()]
        table[:, [at.FIRST_LAG, at.SECOND_LAG, at.APPLIED]] = table[:, [at.FIXED]]
        for column, name in enumerate(commanded):
            table[self.handle_names.index(name), at.COMMAND_COLUMN] = column
        for row, name in enumerate(handles(self.design)):
            kla = name.startswith("kla_")
            response = self.given.actuators.kla if kla else getattr(self.given.actuators, name, 0)
            if response:
                lags = 2 if kla else 1
                ticks = response / _T90_OF_LAGS[lags] / self.tick
                table[row, [at.LAGS, at.LAG_TICKS, at.LAG_DECAY]] = lags, ticks, math.exp(-1 / ticks)
        return table

    def _loops(self) -> Array:
        table = np.zeros((len(self.design.loops), at.LOOP_COLUMNS))
        for number, (row, (name, loop)) in enumerate(zip(table, self.design.loops.items(), strict=True)):
            measurement, row[at.PLACE] = measured_by(loop, self.design)
            moved = [self.handle_names.index(handle) for handle in moved_by(loop)]
            self.handles[moved, at.MOVED_BY], self.handles[moved, at.SHARE] = number, list(moved_by(loop).values())
            integral_time = loop.integral_time or math.inf
            row[[at.QUANTITY, at.LEADING_HANDLE]] = measurement.quantity, moved[0]
            row[at.SETPOINT_HANDLE] = self.handle_names.index(f"{name}_setpoint")
            row[[at.GAIN, at.INTEGRAL_SHARE]] = loop.gain or 0.0, self.tick / integral_time
            row[at.TRACKING_SHARE] = min(self.tick / (loop.tracking_time or integral_time / 2), 1.0)
        return table

    def _seed(self) -> None:
        influent = self.design.steady_influent
        self.liquor[:] = [*(self.design.initial[name] for name in ASM1.names), influent.temperature]
        self.layers[:, : at.LAYER_TSS] = self.liquor[-1, at.SOLUBLES]
        # A clear top, and an underflow about twice as thick as the feed.
        profile = np.array([0.004, 0.006, 0.01, 0.02, 0.1, 0.1, 0.1, 0.1, 0.1, 2.0])
        self.layers[:, at.LAYER_TSS] = profile * self.solids(self.liquor[-1])
        if self.design.primary:
            self.y[at.PRIMARY : at.PRIMARY + at.WIDTH] = ASM1.row(influent)[1:] / influent.flow
            self.y[at.PRIMARY_MEAN_FLOW] = influent.flow
        self.plant[at.Q_WASTE] = self.design.waste_flow
        self.rest()

    def rest(self) -> None:
        """Put the rate constants, sensors and controllers at rest on the present states and actuator positions."""
        fixed = self.given.temperature
        for k, tank in enumerate(self.liquor):
            set_temperature(self.plant, self.tanks, k, float(tank[at.TEMPERATURE] if isinstance(fixed, str) else fixed))
        self.handles[:, at.APPLIED] = self.handles[:, at.SECOND_LAG]
        for row, loop in zip(self.loops, self.design.loops.values(), strict=True):
            true, leading = self.read(int(row[at.QUANTITY]), int(row[at.PLACE])), int(row[at.LEADING_HANDLE])
            unit = measured_by(loop, self.design)[0].unit
            row[at.SENSOR :] = sensor_array(loop.sensor or Sensor(), unit, self.tick, true)
            row[at.LAST_ANALOG] = true
            row[at.INTEGRAL] = self.handles[leading, at.APPLIED] / self.handles[leading, at.SHARE]

    def read(self, quantity: int, place: int) -> float:
        """The present true value of a quantity."""
        return measure(self.plant, self.tanks, self.handles, self.y, quantity, place)

    def driven(self) -> list[int]:
        """The rows of the handles that a loop or an input sets."""
        return [
            row for row, handle in enumerate(self.handles) if max(handle[at.COMMAND_COLUMN], handle[at.MOVED_BY]) >= 0
        ]

    def solids(self, content: Array) -> float:
        """The TSS in a mixed volume's concentrations, or in such grams."""
        return float(self.design.kinetics["tss_per_cod"] * content[at.X_I : at.X_P + 1].sum())

    def settler_content(self) -> Array:
        """Grams of each component in the settler, whose solids have the make-up of its present feed."""
        layer_volume = self.design.settler["area"] * self.design.settler["depth"] / at.LAYERS
        grams, feed, content = layer_volume * self.layers.sum(axis=0), self.liquor[-1], np.zeros(at.WIDTH)
        content[list(at.SOLUBLES)] = grams[: at.LAYER_TSS]
        if self.solids(feed) > at.TRACE:
            content[list(at.PARTICULATES)] = grams[at.LAYER_TSS] * feed[list(at.PARTICULATES)] / self.solids(feed)
        else:
            content[at.X_I] = grams[at.LAYER_TSS] / self.design.kinetics["tss_per_cod"]
        return content

    def settled_nitrogen(self) -> float:
        """Grams of particulate nitrogen in the settler."""
        return float((_NITROGEN * self.settler_content())[list(at.PARTICULATES)].sum())

    def content(self) -> Array:
        """All that the plant holds, as a water row times days: m3, then grams."""
        primary = self.design.primary.volume if self.design.primary else 0.0
        grams = (self.tanks[:, [at.VOLUME]] * self.liquor).sum(axis=0) + self.settler_content()
        grams += primary * self.y[at.PRIMARY : at.PRIMARY + at.WIDTH]
        volume = sum(self.design.volumes) + self.design.settler["area"] * self.design.settler["depth"] + primary
        return np.array([volume, *grams])


def _plant(given: PlantParameters, design: Design) -> Array:
    kinetics, settler, plant = design.kinetics, design.settler, np.zeros(at.PLANT_SIZE)
    follow = {"mixed": at.FOLLOW_TANK, "inflow": at.FOLLOW_INFLOW}.get(str(given.temperature), at.FOLLOW_FIXED)
    as_given = ("f_P", "i_XB", "i_XP", "K_S", "K_OH", "K_NO", "K_NH", "K_OA", "K_X", "eta_g", "eta_h", "tss_per_cod")
    values: dict[int, float | Sequence[float] | Array] = {
        at.RECYCLE_FROM: (given.recycle_from or len(design.volumes)) - 1,
        at.RECYCLE_TO: given.recycle_to - 1,
        at.BYPASS_ABOVE: design.bypass_above,
        at.CARBON_COD: given.carbon_cod,
        at.KINETICS_FOLLOW: follow,
        at.FIXED_TEMPERATURE: 0.0 if isinstance(given.temperature, str) else given.temperature,
        at.NITRIFYING: design.initial["X_BA"] > 0,
        **{getattr(at, name.upper()): kinetics[name] for name in as_given},
        **{getattr(at, f"PER_{name}"): 1 / kinetics[name] for name in ("Y_H", "Y_A", "K_S", "K_NO", "K_NH")},
        at.RATES_AT_15: [kinetics[name] for name in RATES_AT_10],
        at.WARMING: [math.log(BSM1.kinetics[name] / cold) / 5 for name, cold in RATES_AT_10.items()],
        at.PER_AREA: 1 / settler["area"],
        at.PER_HEIGHT: at.LAYERS / settler["depth"],
        at.FEED_LAYER: settler["feed_layer"] - 1,
        at.V_0: settler["v0"],
        **{getattr(at, name.upper()): settler[name] for name in ("v_max", "r_h", "r_p", "f_ns", "X_t")},
        at.STEEPEST_FLUX: _steepest_flux(settler),
        at.LIMITS: [getattr(given.limits, name) for name in at.COMPOSITES[: at.LIMITED]],
        at.NITROGEN_CONTENT: _NITROGEN,
        at.EFFLUENT_WEIGHTS: composite_weights(kinetics, EFFLUENT_BOD).ravel(),
        at.RAW_WEIGHTS: composite_weights(kinetics, RAW_BOD).ravel(),
    }
    if primary := design.primary:
        values[at.PRIMARY_VOLUME], values[at.PRIMARY_SLUDGE_SHARE] = primary.volume, primary.sludge_share
        values[at.PRIMARY_REMOVAL] = primary.f_corr * (2.88 * primary.f_X - 0.118) / (100 * primary.f_X)
        values[at.PRIMARY_SMOOTHING] = primary.smoothing / DAY
    for slot, value in values.items():
        plant[slot : slot + np.size(value)] = value
    return plant


def _steepest_flux(settler: dict[str, float]) -> float:
    """The largest slope (m/d) of the settling flux against TSS, which is how fast a change can travel."""
    x = np.geomspace(0.01 / settler["r_p"], 10 / settler["r_h"], 400)
    velocity = settler["v0"] * (np.exp(-settler["r_h"] * x) - np.exp(-settler["r_p"] * x))
    return float(np.abs(np.diff(x * np.minimum(velocity, settler["v_max"])) / np.diff(x)).max())


def composite_weights(kinetics: Mapping[str, float], bod_share: float) -> Array:
    """A row for each of ``COMPOSITES``, to multiply a mixed volume's concentrations (or loads) with."""
    sums = asm1_measures(bod_share, kinetics)
    sums |= {"S_NH": sums["NH4"], "S_NO": sums["NO3"], "TN": sums["TKN"] | sums["NO3"]}
    return np.array([[sums[key].get(name, 0.0) for name in (*ASM1.names, "temperature")] for key in at.COMPOSITES])
