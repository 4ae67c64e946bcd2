"""The activated sludge plant as a unit."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim import (
    Array,
    Criterion,
    Description,
    Input,
    Ledger,
    Output,
    Plot,
    Port,
    Problem,
    Rows,
    RunError,
    State,
    Unit,
    water_input,
    water_output,
)
from cosim_units.plant import cautions, evaluation, released
from cosim_units.plant import slots as at
from cosim_units.plant.design import (
    Measurement,
    handles,
    in_force,
    loops_on_call,
    measured_by,
    measurements,
    moved_by,
    resolve,
    settings_of,
)
from cosim_units.plant.machine import Machine
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.steady import LONGEST_DAYS, steady_state
from cosim_units.plant.stepping import WASHED_OUT_NITRIFIERS, WASHED_OUT_TSS, advance
from cosim_units.water.components import ASM1

_WARNINGS = {
    at.NO_INFLOW: "no water flows in. For as long as that lasts, next to nothing leaves and the biomass starves",
    at.WASTE_CUT: "the waste flow is above the inflow, so it is cut to the inflow and there is no effluent",
    at.SLUDGE_LOST: f"washout: the last tank holds under {WASHED_OUT_TSS:g} g/m3 of sludge. Check flows and load",
    at.NITRIFIERS_LOST: f"washout: the last tank holds under {WASHED_OUT_NITRIFIERS:g} g/m3 of nitrifiers. "
    "Waste less sludge or aerate more, or write initial.X_BA = 0 if the plant is not meant to nitrify",
    at.NO_ALKALINITY: "alkalinity is negative. ASM1 carries on, but a real plant would turn acid and stop nitrifying",
    at.NO_AMMONIUM: "ammonium is negative: the water has too little nitrogen for the growth, which ASM1 does not limit",
    at.CLIPPED: "an input is negative or above its maximum, and is held to that range. `maxima` sets it",
}
_WASHOUT = at.SLUDGE_LOST | at.NITRIFIERS_LOST
_TITLES = {"S_O": "Oxygen", "S_NO": "Nitrate", "S_NH": "Ammonium", "TSS": "Sludge", "respiration": "Respiration"}
_PLAUSIBLE = {"kla": (2.0, 1500.0), "recycle": (5.0, 1e8), "return": (5.0, 1e8)}
_LOOP_STATE = slice(at.INTEGRAL, None)


class Plant(Unit):
    """An activated sludge plant: ASM1 tanks in series and a ten-layer Takács settler, with a layout given as data.

    It may have step feed, an internal recycle, carbon dosing, a primary clarifier, a bypass and PI loops. Volumes are
    fixed, so a change of flow passes through at once. Clarifier and settler have no reactions. An input that a loop
    sets hands that loop over to the outside for as long as it has a value. Beside the outputs that `measure` lists, a
    link can read any component, `TSS`, `temperature`, `respiration`, `uptake` and `kla` by tank (`plant.S_S.3`),
    `settler_TSS` and the solubles by layer (`plant.settler_S_NH.1`), `flows` and `effluent`.
    """

    parameters: PlantParameters
    state_version = 2

    def describe(self) -> Description:
        design = resolve(self.parameters)
        loops = design.loops | loops_on_call(self.parameters)
        looped = {handle for loop in loops.values() for handle in moved_by(loop)}
        inputs = {"in": water_input(ASM1, "Influent.")}
        for name, handle in handles(design).items():
            if name in looped:
                doc = f"{handle.doc} A value overrides the plant's loop."
                inputs[name] = Input(
                    handle.unit,
                    doc,
                    default=math.nan,
                    may_be_missing=True,
                    plausible=_PLAUSIBLE.get(name.split("_")[0]),
                )
            elif name != "feed_1":
                inputs[name] = Input(
                    handle.unit, handle.doc, default=handle.fixed, plausible=_PLAUSIBLE.get(name.split("_")[0])
                )
        for name, loop in loops.items():
            unit = measured_by(loop, design)[0].unit
            inputs[f"{name}_setpoint"] = Input(unit, f"Set point for {loop.measure}.", default=loop.setpoint)
        outputs = {
            "out": water_output(ASM1, "Effluent, with what was bypassed.", outlet=True),
            "sludge": water_output(ASM1, "Waste sludge.", outlet=True, recorded=False),
        }
        if design.primary:
            outputs["primary_sludge"] = water_output(ASM1, "From the primary clarifier.", outlet=True, recorded=False)
        known = measurements(design)
        outputs |= {name: _output(known[name]) for name in self.parameters.measure}
        model = {"kind": "plant", "limit": design.bypass_above if design.bypass_above < math.inf else None}
        given, mean = self.parameters, self.parameters.steady_influent
        known_load = None not in (mean.flow, mean.temperature) and len(mean.concentrations) == len(ASM1.names)
        previews = {"in": "steady_influent"} if given.own and given.steady_start and not known_load else {}
        return Description(inputs=inputs, outputs=outputs, plots=self._plots(), model=model, previews=previews)

    def check(self) -> tuple[Problem, ...]:
        for text in cautions.doubts(self.parameters, resolve(self.parameters, self.context.linked)):
            self.context.warn(text)
        return ()

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        linked = self.context.linked
        return cautions.unused_keys(self.parameters, resolve(self.parameters, linked), linked, self.context.step)

    def parameters_in_force(self) -> PlantParameters:
        return in_force(self.parameters, resolve(self.parameters, self.context.linked))

    def _plots(self) -> tuple[Plot, ...]:
        measured, limits = self.parameters.measure, self.parameters.limits
        plots = [Plot(f"{title} in the tanks", (name,)) for name, title in _TITLES.items() if name in measured]
        if "effluent" in measured:
            plots += [
                Plot(f"Plant effluent, {name}", (f"effluent.{name}",), limits={"limit": getattr(limits, name)}, rank=55)
                for name in ("S_NH", "TN", "TSS")
            ]
        plots += [Plot("Plant aeration", ("kla",), rank=80)] if "kla" in measured else []
        plots += [Plot("Plant pumps", ("flows",), rank=80)] if "flows" in measured else []
        return (Plot("Flows", ("out.flow",), rank=20), *plots)

    def accept_output(self, name: str, target: Port) -> Output | None:
        measurement = measurements(resolve(self.parameters)).get(name)
        return _output(measurement) if measurement else None

    def initialize(self) -> None:
        context, design = self.context, resolve(self.parameters, self.context.linked)
        for text in cautions.misfits(self.parameters, design):
            context.warn(text)
        self._commanded = [name for name in context.inputs if name in context.linked and name != "in"]
        machine = self._machine = Machine(self.parameters, design, context.step, self._commanded)
        # A float holds 53 bits of the key.
        machine.loops[:, at.NOISE_KEY] = [context.stream(name) >> 10 for name in design.loops]
        if self.parameters.steady_start:
            steady = steady_state(self.parameters, design)
            machine.y[:] = steady.y
            machine.handles[:, [at.FIRST_LAG, at.SECOND_LAG]] = steady.positions[:, np.newaxis]
            machine.rest()
            if not steady.reached:
                context.warn(
                    f"no steady state was reached in {LONGEST_DAYS} days; the run starts from the last of them"
                )
        machine.y[at.SETTLED_NITROGEN] = machine.settled_nitrogen()
        evaluation.reset(machine)
        self._warned = 0
        wanted = {name: item for name, item in measurements(design).items() if name in context.outputs}
        picks = [(item.quantity, place) for item in wanted.values() for place in item.places]
        self._picks = np.array(picks, dtype=float).reshape(-1, 2)
        ends = np.cumsum([len(item.places) for item in wanted.values()], dtype=int).tolist()
        self._columns = {
            name: slice(end - len(wanted[name].places), end) for name, end in zip(wanted, ends, strict=True)
        }
        self._rows = 0

    def start_values(self) -> dict[str, Array]:
        values = np.array([self._machine.read(int(quantity), int(place)) for quantity, place in self._picks])
        return {name: values[columns] for name, columns in self._columns.items()}

    def _make_room(self, n: int) -> None:
        """Scratch for blocks of ``n`` rows, with its views cut once: in a control loop ``n`` seldom changes."""
        self._rows, self._readings = n, np.empty((n, len(self._picks)))
        self._commands = np.empty((len(self._commanded), n))
        self._command_rows = list(zip(self._commanded, self._commands, strict=True))
        self._reading_views = [(name, self._readings[:, columns]) for name, columns in self._columns.items()]

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        if n != self._rows:
            self._make_room(n)
        for name, command in self._command_rows:
            command[...] = inputs[name]
        sludge = outputs["sludge"]
        troubles = advance(
            *self._machine.arrays,
            self._picks,
            time,
            inputs["in"],
            self._commands,
            outputs["out"],
            sludge,
            outputs.get("primary_sludge", sludge),
            self._readings,
        )
        for name, view in self._reading_views:
            outputs[name][...] = view
        if troubles & ~self._warned:
            self._report(troubles)

    def _report(self, troubles: int) -> None:
        if troubles & at.TOO_STIFF:
            raise RunError("its flows or rates are far too large for its volumes. Check the units of each.")
        for trouble, text in _WARNINGS.items():
            if troubles & trouble & ~self._warned:
                self.context.warn(text)
                self._warned |= _WASHOUT if trouble & _WASHOUT else trouble

    def get_state(self) -> State:
        machine = self._machine
        loops = {
            name: {"settings": settings_of(loop), "state": row[_LOOP_STATE].copy()}
            for row, (name, loop) in zip(machine.loops, machine.design.loops.items(), strict=True)
        }
        return {
            "layout": self._layout(),
            "y": machine.y.copy(),
            "tally": machine.tally.copy(),
            "tick": machine.tick,
            "handles": dict(zip(machine.handle_names, machine.handles[:, at.FIRST_LAG :].copy(), strict=True)),
            "loops": loops,
        }

    def set_state(self, state: State) -> None:
        """The other run may have had other flows, loops or steps. A loop that differs starts without a bump."""
        machine = self._machine
        if state["layout"] != self._layout():
            raise ValueError(f"the saved plant has {state['layout']}, but this one has {self._layout()}")
        machine.y[:], machine.tally[:] = state["y"], state["tally"]
        driven = machine.driven()
        for row, name in enumerate(machine.handle_names):
            if name in state["handles"]:
                machine.handles[row, at.FIRST_LAG :] = state["handles"][name]
            if row not in driven:
                machine.handles[row, [at.FIRST_LAG, at.SECOND_LAG]] = machine.handles[row, at.FIXED]
        machine.rest()
        for loop_row, (name, loop) in zip(machine.loops, machine.design.loops.items(), strict=True):
            saved: dict[str, Any] = state["loops"].get(name, {})
            if saved.get("settings") == settings_of(loop) and state["tick"] == machine.tick:
                loop_row[_LOOP_STATE] = saved["state"]

    def upgrade_state(self, state: State, version: int) -> State:
        return released.upgrade(state) if version == 1 else super().upgrade_state(state, version)

    def _layout(self) -> str:
        design = self._machine.design
        return f"{len(design.volumes)} tanks and {'a' if design.primary else 'no'} primary clarifier"

    def reset_criteria(self) -> None:
        evaluation.reset(self._machine)

    def criteria(self) -> dict[str, Criterion]:
        return evaluation.criteria(self._machine)

    def ledger(self) -> Ledger:
        return evaluation.ledger(self._machine)


def _output(measurement: Measurement) -> Output:
    return Output(measurement.unit, measurement.doc, (len(measurement.places),), measurement.labels, timing="after")
