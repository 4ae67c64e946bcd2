"""The unit ``river``."""

import math
import re
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from cosim import (
    DAY,
    HEAT,
    Array,
    Description,
    Input,
    InputError,
    Ledger,
    Output,
    Plot,
    Port,
    Problem,
    Rows,
    RunError,
    State,
    Unit,
    component_set,
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim_units.river import channel, reactions, stepping
from cosim_units.river.base_flow import YearlyCourse, cubic_metre
from cosim_units.river.chemistry import Chemistry
from cosim_units.river.components import ALK, RWQM1
from cosim_units.river.lanes import LANES, aligned_zeros
from cosim_units.river.parameters import RiverParameters

MARGIN = 1.2
_WARNINGS = {
    stepping.ABOVE_RANGE: "the outflow is far above `calibrated_flow`. The rating curves are extrapolated, and the "
    "banks never overflow: check this flood on a hydraulic model",
    stepping.BELOW_RANGE: "the outflow is far below `calibrated_flow`, so the rating curves are extrapolated",
    stepping.NEGATIVE_INFLOW: "an inflow has a negative flow or load. It is taken as zero, and the difference booked",
}
_MAPS = {"S_O2": "Dissolved oxygen", "TNH": "Total ammonia", "S_NH3": "Free ammonia", "pH": "pH"}


class River(Unit):
    """A reach of variable-volume stirred tanks (Meirlaen et al. 2001), with the biochemistry of RWQM1.

    `in` enters the first tank, and a link to `in_N` enters tank N. Reaches join by linking one's `out` to an inlet of
    another. Water of a set other than rwqm1 is carried without reactions. A link can read by tank any component
    (`river.S_NO3.12`), `level`, `flow`, `volume`, `crest` and `temperature`, and where the water reacts `pH` and
    `S_NH3`. There is no backwater between tanks, no flood plain, no settling, and no exchange of heat with the air.
    """

    parameters: RiverParameters
    state_version = 2

    def _readable(self) -> dict[str, tuple[int, str, str]]:
        """Each output by tank, with its pick, physical unit and meaning."""
        components = component_set(self.parameters.components)
        known = {
            name: (components.column(name), unit, f"Concentration of {name}") for name, unit in components.units.items()
        }
        known["temperature"] = (components.width - 1, "degC", "Temperature")
        known["level"], known["flow"] = (stepping.LEVEL, "m", "Depth"), (stepping.DISCHARGE, "m3/d", "Outflow")
        known["volume"], known["crest"] = (stepping.VOLUME, "m3", "Water held"), (stepping.CREST, "m", "Beta")
        if self.parameters.submodel != "tracer":
            known["pH"], known["S_NH3"] = (stepping.PH, "1", "pH"), (stepping.FREE_AMMONIA, "g/m3", "Free ammonia N")
        return known

    def _output(self, name: str, recorded: bool) -> Output:
        _, unit, meaning = self._readable()[name]
        return Output(unit, f"{meaning}, by tank.", (self.parameters.tanks,), timing="after", recorded=recorded)

    def describe(self) -> Description:
        p, tanks = self.parameters, self.parameters.geometry()
        reacts = p.submodel != "tracer"
        inputs = {"in": water_input(p.components, "Water entering the first tank.", optional=True)}
        if reacts:
            inputs["light"] = Input("W/m2", "A value overrides `daylight`.", default=math.nan, may_be_missing=True)
        for weir in p.weirs:
            crest = float(tanks[channel.BETA, weir.tank - 1])
            inputs[f"crest_{weir.tank}"] = Input("m", f"Height of the weir of tank {weir.tank}.", default=crest)
        measured = p.measure if p.measure is not None else tuple(_MAPS) * reacts
        for name in measured:
            if name not in self._readable():
                raise InputError(f"'{name}' cannot be measured", suggest(name, self._readable()), place="measure")
        ends = tuple((np.cumsum(tanks[channel.LENGTH]) / 1000).tolist())
        maps = [
            Plot(_MAPS.get(name, name), (name,), "map", positions=ends, position_label="km", rank=72)
            for name in measured
        ]
        return Description(
            inputs=inputs,
            outputs={"out": water_output(p.components, "Water leaving the last tank.", outlet=True)}
            | {name: self._output(name, recorded=True) for name in measured},
            plots=(Plot("River flow", ("out.flow",), rank=70), *maps),
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        if not (match := re.fullmatch(r"in_([1-9][0-9]{0,5})", name)):
            return None
        if int(match[1]) > self.parameters.tanks:
            raise InputError(f"the river has no tank {match[1]}", f"Link to in_1 ... in_{self.parameters.tanks}.")
        return water_input(self.parameters.components, f"Water entering tank {match[1]}.")

    def accept_output(self, name: str, target: Port) -> Output | None:
        return self._output(name, recorded=False) if name in self._readable() else None

    def check(self) -> Iterator[Problem]:
        if (alkalinity := self.parameters.upstream.concentrations.get("ALK", 0.0)) > 30:
            self.context.warn(
                f"upstream.concentrations.ALK is {alkalinity:g} mol/m3, which is implausible. 1 mol/m3 is 50 g CaCO3/m3"
            )
        return iter(())

    def initialize(self) -> None:
        p, context = self.parameters, self.context
        self._components = component_set(p.components)
        self._chemistry = Chemistry(p) if p.submodel != "tracer" else None
        # Empty tanks fill the last block. They have a length, so that nothing divides by zero.
        width, padded = self._components.width, len(self._chemistry.blocks) * LANES if self._chemistry else p.tanks
        self._tanks = aligned_zeros((channel.QUANTITIES, padded))
        self._tanks[channel.LENGTH] = 1.0
        self._tanks[: channel.DEPTH, : p.tanks] = geometry = p.geometry()
        flow, per_m3, self._course = (
            p.upstream.flow,
            cubic_metre(p.upstream, self._components, p.upstream.temperature),
            None,
        )
        if p.upstream.monthly_flow_factor or p.upstream.monthly_temperature:
            self._course = YearlyCourse(p.upstream, self._components, context.start)
            flow, per_m3 = self._course.at_start()
        self._brought = np.zeros(width)
        """The sum of the rows of the yearly course, which enters as one more inflow."""
        self._work = aligned_zeros((stepping.LAYERS, width, padded))
        flows = np.array(flow if p.initial_flow is None else p.initial_flow)
        self._work[stepping.CONTENT, :, : p.tanks] = np.outer(per_m3, channel.steady_volumes(geometry, flows))
        self._columns = np.zeros((stepping.BY_COLUMN, width))
        self._columns[stepping.BASE] = 0.0 if self._course else flow * per_m3
        self._columns[stepping.LOWEST, [HEAT, ALK] if self._components == RWQM1 else HEAT] = -math.inf
        self._settings = self._first_settings()
        self._inlets = [name for name, port in context.inputs.items() if port.components]
        self._commanded = [name for name in context.inputs if name == "light" or name.startswith("crest_")]
        places = [int(name.partition("_")[2] or 1) - 1 for name in self._inlets]
        places += [0] * bool(self._course) + [w.tank - 1 for w in p.weirs]
        self._read = [name for name in context.outputs if name != "out"]
        self._picks = np.array([self._readable()[name][0] for name in self._read], dtype=np.int64)
        own = self._work, self._tanks, self._columns, self._settings, np.array(places, dtype=np.uint64), self._picks
        self._arrays: tuple[Any, ...] = (*own, *(self._chemistry.arrays if self._chemistry else (None,) * 5))
        self._steps = self._rows = self._warned = 0

    def _first_settings(self) -> Array:
        p, start = self.parameters, self.context.start
        low, high = p.calibrated_flow or (0.0, math.inf)
        settings = np.zeros(stepping.SETTINGS)
        settings[stepping.STEP] = self.context.step_days
        settings[[stepping.LONGEST, stepping.ALLOWED]] = p.internal_step / DAY
        settings[stepping.HOUR_AT_START] = start.hour + start.minute / 60 + start.second / 3600
        settings[[stepping.LOW_FLOW, stepping.HIGH_FLOW]] = low / MARGIN, high * MARGIN
        return settings

    def start_values(self) -> Rows:
        content, count = self._work[stepping.CONTENT], self.parameters.tanks
        species, readings = np.ones_like(content), np.empty((len(self._read), 1, count))
        channel.set_hydraulics(self._tanks, content)
        if self._chemistry:
            # On a copy, since the last pH is state.
            blocks, constants = self._chemistry.blocks.copy(), self._chemistry.constants[0]
            reactions.prepare(blocks, constants, self._tanks, content, 0.0, 0.0)
            reactions.speciate(blocks, constants, content, species)
        stepping.read(content, self._tanks, species, self._picks, readings, 0)
        return dict(zip(self._read, readings[:, 0], strict=True))

    def _make_room(self, n: int) -> None:
        """Scratch for blocks of ``n`` rows, with its views cut once: in a control loop ``n`` seldom changes."""
        self._rows = n
        self._inflows = np.empty((len(self._inlets) + bool(self._course), n, self._components.width))
        self._commands = np.zeros((1 + len(self.parameters.weirs), n))
        self._readings = np.empty((len(self._read), n, self.parameters.tanks))
        commands = self._commands[len(self._commands) - len(self._commanded) :]
        self._input_views = [
            *zip(self._inlets + self._commanded, [*self._inflows[: len(self._inlets)], *commands], strict=True)
        ]
        self._output_views = list(zip(self._read, self._readings, strict=True))

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        if n != self._rows:
            self._make_room(n)
        for name, view in self._input_views:
            view[...] = inputs[name]
        if self._course:
            self._inflows[-1] = self._course.rows(time, self.context.step, n)
            self._brought = np.vstack([self._brought, self._inflows[-1]]).cumsum(axis=0)[-1]  # Row by row.
        block = time // self.context.step, self._inflows, self._commands, outputs["out"], self._readings
        troubles = stepping.advance(*self._arrays + block)
        for name, view in self._output_views:
            outputs[name][...] = view
        self._steps += n
        if troubles & ~self._warned:
            self._report(troubles)

    def _report(self, troubles: int) -> None:
        if troubles & stepping.TOO_STIFF:
            raise RunError("its flows or rates are not finite, or far too large for its tanks. Check their units.")
        for trouble, text in _WARNINGS.items():
            if troubles & trouble & ~self._warned:
                self.context.warn(text)
        self._warned |= troubles

    def get_state(self) -> State:
        chemistry = self._chemistry
        return {
            "layout": self._layout(),
            "content": self._work[stepping.CONTENT].copy(),
            "added": self._columns[stepping.ADDED].copy(),
            "substep": float(self._settings[stepping.ALLOWED]),
            "steps": self._steps,
            "protons": chemistry.blocks["protons"].copy() if chemistry else None,
            "done": chemistry.done[0].copy() if chemistry else None,
            "recounted": chemistry.recounted.copy() if chemistry else None,
        } | ({"brought": self._brought.copy()} if self._course else {})

    def set_state(self, state: State) -> None:
        if state["layout"] != self._layout():
            raise ValueError(f"the saved river has {state['layout']}, but this one has {self._layout()}")
        self._work[stepping.CONTENT], self._columns[stepping.ADDED] = state["content"], state["added"]
        self._settings[stepping.ALLOWED] = min(state["substep"], self._settings[stepping.LONGEST])
        self._steps, self._brought[:] = state["steps"], state.get("brought", 0.0)
        if self._chemistry:
            self._chemistry.done[0], self._chemistry.recounted[:] = state["done"], state["recounted"]
            if not self._chemistry.constants["fixed_pH"][0]:
                self._chemistry.blocks["protons"] = state["protons"]

    def upgrade_state(self, state: State, version: int) -> State:
        if version != 1:
            return super().upgrade_state(state, version)
        if not self._chemistry or state["done"] is None:
            return state | {"recounted": None}
        p = self.parameters
        earlier = Chemistry(msgspec.structs.replace(p, composition=p.composition.in_version_1()))
        return state | {"recounted": state["done"].sum(axis=1) @ (earlier.matrix - self._chemistry.matrix)}

    def _layout(self) -> str:
        kind = "reacting" if self._chemistry else "inert"
        return f"{self.parameters.tanks} tanks of {kind} {self._components.name} water"

    def ledger(self) -> Ledger:
        amounts = self._components.amounts
        booked = {
            "base flow": amounts((self._columns[stepping.BASE] * self._steps + self._brought) * self.context.step_days)
        }
        booked["negative inflow taken as zero"] = amounts(self._columns[stepping.ADDED])
        stored = amounts(self._work[stepping.CONTENT].sum(axis=1))
        return Ledger(stored, booked | (self._chemistry.booked() if self._chemistry else {}))
