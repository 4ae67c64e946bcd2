"""A plant's design packed into the records that its kernels work on."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cosim import DAY, Array, Water
from cosim.sensors import Sensor, sensor_array
from cosim_units.kinetics.compiler import compiled
from cosim_units.plant import records as at
from cosim_units.plant.biology import WATCHED, Biology
from cosim_units.plant.design import moved_by
from cosim_units.plant.instruments import read
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import Design
from cosim_units.plant.records import Record, Records
from cosim_units.plant.signals import handles, measured_by
from cosim_units.plant.tanks import rest_temperatures
from cosim_units.sludge.line import SludgeLine
from cosim_units.water.measures import EFFLUENT_BOD, RAW_BOD

_T90_OF_LAGS = {1: math.log(10), 2: 3.89}
_CACHE_LINE = 8
"""In numbers."""


class Machine:
    """The arrays of ``records``, with the design's initial mixed liquor. ``commanded`` inputs come from outside."""

    def __init__(self, given: PlantParameters, design: Design, step: int, commanded: Sequence[str] = ()) -> None:
        self.given, self.design, self.biology, self.ports = given, design, design.biology, design.biology.ports
        self.ticks = -(-step // given.internal_step)
        self.tick = step // self.ticks
        self.handle_names = [*handles(design), *(f"{name}_setpoint" for name in design.loops)]
        self.loop_units = [measured_by(loop, design)[0].unit for loop in design.loops.values()]
        self.columns = np.array(list(self.biology.columns.values()))
        self.tss = self.biology.row(self.biology.own.contents["TSS"])
        count, code, days = len(design.volumes), compiled(self.biology.model), step / DAY

        self.plant, self.tallies = _aligned((at.PLANT.itemsize // 8,)).view(at.PLANT), np.zeros(1, at.TALLY)
        self.p: Record = self.plant[0]
        self.tally: Record = self.tallies[0]
        self.tally_numbers: Array = self.tallies.view(np.float64)
        timing = {"step": days, "ticks": self.ticks, "tick": days / self.ticks, "tick_ns": self.tick}
        _fill(self.p, {"model": code.address} | timing | _layout(given, design) | _columns(design, self.biology))
        self.tanks, self.recycles = self._tanks(), self._recycles()
        self.handles = self._handles(commanded)
        self.loops = self._loops()
        self.driven = np.maximum(self.handles["command"], self.handles["moved_by"]) >= 0
        """Whether a loop or an input sets each handle."""
        self.line = self._sludge_line()
        self.constants = np.tile(code.constants, (count, 1))
        self.vectors = _aligned((4, at.TANKS + count, self.biology.width))
        self.rates = _aligned((3, count, len(self.biology.model.processes)))
        self.arrays = (
            *(self.plant, self.tanks, self.recycles, self.handles, self.loops),
            *(self.constants, self.vectors, self.rates, self.tallies),
        )
        self.y: Array = self.vectors[at.NOW]
        self.liquor: Array = self.y[at.TANKS :]
        self._seed()

    def _tanks(self) -> Records:
        tanks = np.zeros(len(self.design.volumes), at.TANK)
        tanks["volume"] = self.design.volumes
        tanks["per_volume"] = 1 / tanks["volume"]
        for name in ("kla", "carbon", "feed"):
            tanks[f"{name}_handle"] = [self.handle_names.index(f"{name}_{k + 1}") for k in range(len(tanks))]
        return tanks

    def _recycles(self) -> Records:
        ends = {"recycle": (self.given.recycle_from or len(self.design.volumes), self.given.recycle_to)}
        ends |= {name: (recycle.source, recycle.to) for name, recycle in self.design.recycles.items()}
        found = [
            (source - 1, to - 1, self.handle_names.index(f"{name}_flow"), 0.0) for name, (source, to) in ends.items()
        ]
        return np.array(found, at.RECYCLE)

    def _handles(self, commanded: Sequence[str]) -> Records:
        table, named = np.zeros(len(self.handle_names), at.HANDLE), handles(self.design)
        table["command"] = [commanded.index(name) if name in commanded else -1 for name in self.handle_names]
        table["moved_by"] = -1
        table["largest"][: len(named)] = [handle.largest for handle in named.values()]
        fixed = [handle.fixed for handle in named.values()] + [loop.setpoint for loop in self.design.loops.values()]
        table["fixed"] = table["first_lag"] = table["second_lag"] = table["applied"] = fixed
        actuators = self.given.actuators
        for lags, response, rows in (
            (2, actuators.kla, self.tanks["kla_handle"]),
            (1, actuators.recycle_flow, self.recycles["handle"]),
        ):
            if ticks := response / _T90_OF_LAGS[lags] / self.tick:
                table["lags"][rows], table["lag_ticks"][rows], table["lag_decay"][rows] = (
                    lags,
                    ticks,
                    math.exp(-1 / ticks),
                )
        return table

    def _loops(self) -> Records:
        table = np.zeros(len(self.design.loops), at.LOOP)
        for number, (name, loop) in enumerate(self.design.loops.items()):
            measurement, place = measured_by(loop, self.design)
            moved = [self.handle_names.index(handle) for handle in moved_by(loop)]
            self.handles["moved_by"][moved], self.handles["share"][moved] = number, list(moved_by(loop).values())
            integral_time = loop.integral_time or math.inf
            values = {
                "quantity": measurement.quantity,
                "place": place,
                "leading_handle": moved[0],
                "setpoint_handle": self.handle_names.index(f"{name}_setpoint"),
                "gain": loop.gain or 0.0,
                "integral_share": self.tick / integral_time,
                "tracking_share": min(self.tick / (loop.tracking_time or integral_time / 2), 1.0),
            }
            _fill(table[number], values)
        return table

    def _sludge_line(self) -> SludgeLine | None:
        if not any(parts := self.design.sludge_line):
            return None
        line = SludgeLine(parts, self.biology.own, self.tick / DAY)
        line.fill_storage(0.5, self.ports.row(Water(1.0, {}, self.design.steady_influent.temperature)))
        pump = self.handle_names.index("liquor_flow") if parts.liquor_storage else 0
        _fill(self.p, {"line": line.address, "line_code": line.code, "liquor_handle": pump})
        return line

    def _seed(self) -> None:
        influent = self.design.steady_influent
        self.liquor[:] = self.biology.row(self.design.initial | {"temperature": influent.temperature})
        self.y[: at.LAYERS] = self.liquor[-1] * self.p["dissolved"][: self.biology.width]
        # A clear top, and an underflow about twice as thick as the feed.
        profile = np.array([0.004, 0.006, 0.01, 0.02, 0.1, 0.1, 0.1, 0.1, 0.1, 2.0])
        self.y[at.SINGLES, : at.LAYERS] = profile * (self.liquor[-1] @ self.tss)
        self.y[: at.LAYERS] += np.outer(
            profile, self.liquor[-1] * (self.p["layered"] - self.p["dissolved"])[: len(self.tss)]
        )
        if self.design.primary:
            self.y[at.PRIMARY, self.columns] = self.ports.row(influent)[1:] / influent.flow
            self.y[at.SINGLES, at.MEAN_FLOW] = influent.flow
        self.p["q_waste"] = self.design.waste_flow
        self.rest()

    def rest(self, loops: Iterable[int] | None = None) -> None:
        """Put the rate constants, and these or all loops, at rest on the present states and actuator positions."""
        rest_temperatures(self.plant, self.tanks, self.constants, self.y)
        self.handles["applied"] = self.handles["second_lag"]
        for number in range(len(self.loops)) if loops is None else loops:
            record, loop = self.loops[number], list(self.design.loops.values())[number]
            true, leading = self.read(record["quantity"], record["place"]), self.handles[record["leading_handle"]]
            record["sensor"] = sensor_array(loop.sensor or Sensor(), self.loop_units[number], self.tick, true)
            record["last_analog"], record["integral"] = true, leading["applied"] / leading["share"]

    def read(self, quantity: int, place: int) -> float:
        """The present true value of a quantity."""
        return read(self.plant, self.handles, self.constants, self.y, self.rates, quantity, place)

    def as_water(self, row: Array, flow: float = 0.0) -> Array:
        """A row of ``y`` in the columns of a water port."""
        return np.append(flow, row[self.columns])

    def solids(self, water: Array) -> float:
        """The TSS in a water row."""
        return float(water[1:] @ self.tss[self.columns])

    def held_solids(self) -> float:
        """Grams of TSS in the tanks."""
        return float(self.tanks["volume"] @ self.liquor @ self.tss)

    def make_up(self) -> Array:
        """The untracked part of a gram of the settler's solids: as in its feed, or inert matter if that has none."""
        feed, width = self.liquor[-1], self.biology.width
        if (x_feed := feed @ self.tss) > at.TRACE:
            return np.asarray(feed * (1 - self.p["layered"][:width]) / x_feed)
        return np.array(self.p["idle_solids"][:width])

    @property
    def layer_volume(self) -> float:
        return self.design.settler["area"] * self.design.settler["depth"] / at.LAYERS

    def settler_solids(self) -> Array:
        """Grams of each untracked particulate in the settler."""
        return np.asarray(self.layer_volume * self.y[at.SINGLES, : at.LAYERS].sum() * self.make_up())

    def content(self) -> Array:
        """All that the water line holds, as a water row times days: m3, then grams."""
        primary = self.design.primary.volume if self.design.primary else 0.0
        grams = self.tanks["volume"] @ self.liquor + primary * self.y[at.PRIMARY]
        grams += self.layer_volume * self.y[: at.LAYERS].sum(axis=0) + self.settler_solids()
        return self.as_water(grams, sum(self.design.volumes) + at.LAYERS * self.layer_volume + primary)


def _aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line. A vector that straddles two takes twice as long to load."""
    raw = np.zeros(math.prod(shape) + _CACHE_LINE)
    return raw[-raw.ctypes.data // 8 % _CACHE_LINE :][: math.prod(shape)].reshape(shape)


def _fill(record: Record, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if shape := np.shape(value):
            record[name][tuple(map(slice, shape))] = value
        else:
            record[name] = value


def _layout(given: PlantParameters, design: Design) -> dict[str, Any]:
    settler, limits = design.settler, (getattr(given.limits, name, None) for name in at.COMPOSITES)
    values = {
        "return_to": given.return_to - 1,
        "bypass_above": design.bypass_above,
        "carbon_strength": given.carbon_cod / design.biology.own.contents["COD"][design.biology.carbon],
        "follows": {"mixed": at.FOLLOW_TANK, "inflow": at.FOLLOW_INFLOW}.get(str(given.temperature), at.FOLLOW_FIXED),
        "fixed_temperature": 0.0 if isinstance(given.temperature, str) else given.temperature,
        "per_area": 1 / settler["area"],
        "per_height": at.LAYERS / settler["depth"],
        "feed_layer": settler["feed_layer"] - 1,
        **{name: settler[name] for name in ("v0", "v_max", "r_h", "r_p", "f_ns", "X_t")},
        "steepest_flux": _steepest_flux(settler),
        "limits": [math.inf if limit is None else limit for limit in limits],
    }
    if primary := design.primary:
        values["primary_volume"], values["primary_sludge_share"] = primary.volume, primary.sludge_share
        values["primary_removal"] = primary.f_corr * (2.88 * primary.f_X - 0.118) / (100 * primary.f_X)
        values["primary_smoothing"] = primary.smoothing / DAY
    return values


def _columns(design: Design, biology: Biology) -> dict[str, Any]:
    """What the kernels need to know of the model's components."""
    own, columns, tss = biology.own, biology.columns, biology.own.contents["TSS"]
    tracked, dissolved = design.settler["tracked"], [name for name in columns if name not in own.particulate]
    idle = next(name for name in (*own.of_kind("inert"), *tss) if name in tss)

    def weights(bod_share: float) -> list[Array]:
        return [biology.row(dict(zip(columns, row, strict=True))) for row in biology.composite_weights(bod_share)]

    return {
        "components": len(biology.model.components),
        "columns": list(columns.values()),
        "oxygen": columns[biology.oxygen],
        "ample_oxygen": biology.ample_oxygen,
        "carbon": columns[biology.carbon],
        "temperature": biology.temperature,
        "reacts": biology.row(dict.fromkeys(own.names, 1.0)),
        "dissolved": biology.row(dict.fromkeys(dissolved, 1.0)),
        "layered": biology.row(dict.fromkeys(columns if tracked else dissolved, 1.0)),
        "tracks_particulates": tracked,
        "tss": biology.row(tss),
        "solid_columns": [columns[name] for name in tss],
        "solid_count": len(tss),
        "idle_solids": biology.row({} if tracked else {idle: 1 / tss[idle]}),
        "populations": sum(1 << columns[name] for name in own.of_kind(*WATCHED) if design.initial[name] > 0),
        "nutrients": sum(1 << columns[name] for name in own.of_kind("ammonium")),
        "effluent_weights": weights(EFFLUENT_BOD),
        "raw_weights": weights(RAW_BOD),
    }


def _steepest_flux(settler: dict[str, float]) -> float:
    """The largest slope (m/d) of the settling flux against TSS, which is how fast a change can travel."""
    x = np.geomspace(0.01 / settler["r_p"], 10 / settler["r_h"], 400)
    velocity = settler["v0"] * (np.exp(-settler["r_h"] * x) - np.exp(-settler["r_p"] * x))
    return float(np.abs(np.diff(x * np.minimum(velocity, settler["v_max"])) / np.diff(x)).max())
