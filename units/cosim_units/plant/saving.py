"""The plant's state. A predictive controller saves and restores it thousands of times, so both must stay cheap."""

from typing import Any

import msgspec
import numpy as np

from cosim import Array, State
from cosim_units.plant import records as at
from cosim_units.plant.design import settings_of
from cosim_units.plant.machine import Machine
from cosim_units.plant.records import Records
from cosim_units.water.components import ASM1


def as_bytes(settings: dict[str, Any]) -> bytes:
    return msgspec.msgpack.encode(settings, order="deterministic")


def _from_field(records: Records, first: str) -> Array:
    """A view of the fields from ``first`` on, as numbers."""
    numbers: Array = records.view(np.float64).reshape(len(records), records.itemsize // 8)
    return numbers[:, records.dtype.fields[first][1] // 8 :]


class Saver:
    def __init__(self, machine: Machine) -> None:
        self.machine, design, model = machine, machine.design, machine.biology.model
        self.layout = f"{len(design.volumes)} tanks and {'a' if design.primary else 'no'} primary clarifier"
        self.layout += ", with tracked solids in the settler" if design.settler["tracked"] else ""
        if model.components != (*ASM1.names, "N2"):
            self.layout += f", with the components {', '.join(model.components)}"
        if parts := design.sludge_line.names():
            self.layout += f", and a sludge line of {', '.join(parts)}"
        self.processes = list(model.processes)
        self.settler = np.append(machine.layer_volume, machine.tss).tobytes()
        self.settings = {name: as_bytes(settings_of(loop)) for name, loop in design.loops.items()}
        self.handles, self.loops = _from_field(machine.handles, "first_lag"), _from_field(machine.loops, "integral")
        self.fixed = machine.handles["fixed"][:, np.newaxis].copy()
        self.undriven = ~machine.driven[:, np.newaxis]

    def save(self) -> State:
        machine = self.machine
        return {
            "layout": self.layout,
            "y": machine.y.copy(),
            "settler": self.settler,
            "processes": self.processes.copy(),
            "extents": machine.rates[at.EXTENTS].copy(),
            "tally": machine.tally_numbers.copy(),
            "tick": machine.tick,
            "handle_names": machine.handle_names.copy(),
            "handles": self.handles.copy(),
            "loops": {
                name: {"settings": settings, "state": self.loops[number].copy()}
                for number, (name, settings) in enumerate(self.settings.items())
            },
            "sludge_line": machine.line.get_state() if machine.line else None,
        }

    def check_layout(self, state: State) -> None:
        if state["layout"] != self.layout:
            raise ValueError(f"the saved plant has {state['layout']}, but this one has {self.layout}")

    def restore(self, state: State) -> None:
        """The other run may have had other flows, processes, loops or steps. A changed loop starts with no bump."""
        machine = self.machine
        self.check_layout(state)
        machine.y[:], machine.tally_numbers[:] = state["y"], state["tally"]
        if state["settler"] not in (self.settler, None):
            machine.y[at.SETTLED] = machine.settler_solids()
        _copy_rows(machine.rates[at.EXTENTS].T, self.processes, state["extents"].T, state["processes"])
        _copy_rows(self.handles, machine.handle_names, state["handles"], state["handle_names"])
        np.copyto(self.handles[:, :2], self.fixed, where=self.undriven)  # Both lags.
        if machine.line:
            machine.line.set_state(state["sludge_line"])
        changed = []
        for number, (name, settings) in enumerate(self.settings.items()):
            saved = state["loops"].get(name)
            if saved and saved["settings"] == settings and state["tick"] == machine.tick:
                self.loops[number] = saved["state"]
            else:
                changed.append(number)
        machine.rest(changed)


def _copy_rows(rows: Array, names: list[str], saved: Array, saved_names: list[str]) -> None:
    if names == saved_names:
        rows[:] = saved
    else:
        for name in set(names).intersection(saved_names):
            rows[names.index(name)] = saved[saved_names.index(name)]
