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
    State,
    Unit,
    water_input,
    water_output,
)
from cosim.loading import dump_value
from cosim_units.plant import cautions, evaluation, released, sludge_design
from cosim_units.plant import records as at
from cosim_units.plant.design import in_force, is_previewed, loops_on_call, moved_by, recorded, resolve
from cosim_units.plant.machine import Machine
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import Design
from cosim_units.plant.saving import Saver
from cosim_units.plant.signals import Measurement, handles, measured_by, measurements
from cosim_units.plant.steady import LONGEST_DAYS, steady_state
from cosim_units.plant.stepping import advance
from cosim_units.plant.troubles import report

_TITLES = {"oxygen": "Oxygen", "nitrite": "Nitrite", "nitrate": "Nitrate", "ammonium": "Ammonium"}
_TITLES |= {"phosphate": "Phosphate", "TSS": "Sludge", "respiration": "Respiration"}
_PLAUSIBLE = {"kla": (2.0, 1500.0), "recycle": (5.0, 1e8), "return": (5.0, 1e8)}


class Plant(Unit):
    """An activated sludge plant: tanks in series and a Takács settler, on ASM1, ASM2d, ASM3 or your own model.

    It may have step feed, internal recycles, carbon dosing, a primary clarifier, a bypass, PI loops and a sludge line.
    Volumes are fixed, so a change of flow passes through at once. Clarifier and settler have no reactions. An input
    that a loop sets hands that loop over to the outside for as long as it has a value. Beside the outputs that
    `measure` lists, a link can read any component, `TSS`, `temperature`, `respiration`, `uptake` and `kla` by tank
    (`plant.S_S.3`), `settler_TSS` and the solubles by layer (`plant.settler_S_NH.1`), `flows` and `effluent`. A sludge
    line adds `sludge_flows`, `liquor_stored`, `biogas`, `methane`, and `digester_pH`, `digester_VFA`, `digester_S_ac`
    and so on.
    """

    parameters: PlantParameters
    state_version = 3

    def describe(self) -> Description:
        design = resolve(self.parameters)
        loops, ports = design.loops | loops_on_call(self.parameters), design.biology.ports
        looped = {handle for loop in loops.values() for handle in moved_by(loop)}
        inputs = {"in": water_input(ports, "Influent.")}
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
            "out": water_output(ports, "Effluent, with what was bypassed.", outlet=True),
            "sludge": water_output(
                ports, "Waste sludge, or what a sludge line leaves of it.", outlet=True, recorded=False
            ),
        }
        if design.primary and not design.sludge_line.takes_primary:
            outputs["primary_sludge"] = water_output(ports, "From the primary clarifier.", outlet=True, recorded=False)
        known = measurements(design)
        outputs |= {name: _output(known[name]) for name in recorded(self.parameters, design)}
        limit = design.bypass_above if design.bypass_above < math.inf else None
        model: dict[str, Any] = {"kind": "plant", "limit": limit}
        model["parameters"] = dump_value(PlantParameters, self.parameters)  # The optimizer fits a stand-in to its runs.
        given, mean = self.parameters, self.parameters.steady_influent
        known_load = None not in (mean.flow, mean.temperature) and len(mean.concentrations) == len(ports.names)
        previews = {"in": "steady_influent"} if is_previewed(given, design) and not known_load else {}
        return Description(inputs=inputs, outputs=outputs, plots=self._plots(design), model=model, previews=previews)

    def check(self) -> tuple[Problem, ...]:
        for text in cautions.doubts(self.parameters, resolve(self.parameters, self.context.linked)):
            self.context.warn(text)
        return ()

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        linked = self.context.linked
        return cautions.unused_keys(self.parameters, resolve(self.parameters, linked), linked, self.context.step)

    def parameters_in_force(self) -> PlantParameters:
        return in_force(self.parameters, resolve(self.parameters, self.context.linked))

    def _plots(self, design: Design) -> tuple[Plot, ...]:
        measured, limits, kinds = recorded(self.parameters, design), self.parameters.limits, design.biology.own.kinds
        plots = [
            Plot(f"{title} in the tanks", (name,))
            for kind, title in _TITLES.items()
            for name in measured
            if kinds.get(name, name) == kind
        ]
        if "effluent" in measured:
            for name in (name for name in ("S_NH", "TN", "TSS", "TP") if name in design.biology.composites):
                shown = {} if (limit := getattr(limits, name)) is None else {"limit": limit}
                plots.append(Plot(f"Plant effluent, {name}", (f"effluent.{name}",), limits=shown, rank=55))
        plots += [Plot("Plant aeration", ("kla",), rank=80)] if "kla" in measured else []
        plots += [Plot("Plant pumps", ("flows",), rank=80)] if "flows" in measured else []
        return (Plot("Flows", ("out.flow",), rank=20), *plots, *sludge_design.plots(measured))

    def accept_output(self, name: str, target: Port) -> Output | None:
        measurement = measurements(resolve(self.parameters)).get(name)
        return _output(measurement) if measurement else None

    def initialize(self) -> None:
        context, design = self.context, resolve(self.parameters, self.context.linked)
        for text in cautions.misfits(self.parameters, design):
            context.warn(text)
        self._commanded = [name for name in context.inputs if name in context.linked and name != "in"]
        machine = self._machine = Machine(self.parameters, design, context.step, self._commanded)
        self._saver = Saver(machine)
        # The first release kept 53 bits of the key, and the noise stays the same.
        machine.loops["noise_key"] = [context.stream(name) >> 10 for name in design.loops]
        if self.parameters.steady_start:
            steady = steady_state(self.parameters, design)
            machine.y[:] = steady.y
            machine.handles["first_lag"] = machine.handles["second_lag"] = steady.positions
            if machine.line:
                machine.line.set_state(steady.sludge_line)
                machine.line.forget()
                for text in sludge_design.misfits(machine.line):
                    context.warn(text)
            machine.rest()
            if not steady.reached:
                context.warn(
                    f"no steady state was reached in {LONGEST_DAYS} days; the run starts from the last of them"
                )
        machine.y[at.SETTLED] = machine.settler_solids()
        evaluation.reset(machine)
        self._warned = 0
        wanted = {name: item for name, item in measurements(design).items() if name in context.outputs}
        picks = [(item.quantity, place) for item in wanted.values() for place in item.places]
        self._picks = np.array(picks, dtype=np.int64).reshape(-1, 2)
        ends = np.cumsum([len(item.places) for item in wanted.values()], dtype=int).tolist()
        self._columns: dict[str, slice | int] = {
            name: slice(end - len(item.places), end) if item.shape else end - 1
            for (name, item), end in zip(wanted.items(), ends, strict=True)
        }
        self._rows = 0

    def start_values(self) -> dict[str, Array]:
        values = np.array([self._machine.read(quantity, place) for quantity, place in self._picks.tolist()])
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
            self._warned |= report(self._machine, troubles & ~self._warned, self.context.warn)

    def get_state(self) -> State:
        return self._saver.save()

    def set_state(self, state: State) -> None:
        self._saver.restore(state)

    def upgrade_state(self, state: State, version: int) -> State:
        if version not in (1, 2):
            return super().upgrade_state(state, version)
        self._saver.check_layout(state)
        return released.upgrade(state, version, self._machine)

    def reset_criteria(self) -> None:
        evaluation.reset(self._machine)

    def criteria(self) -> dict[str, Criterion]:
        return evaluation.criteria(self._machine)

    def ledger(self) -> Ledger:
        return evaluation.ledger(self._machine)


def _output(measurement: Measurement) -> Output:
    return Output(measurement.unit, measurement.doc, measurement.shape, measurement.labels, timing="after")
