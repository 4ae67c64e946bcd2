"""What runs inside an exported FMU: one unit, or a whole scenario."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np

from cosim import Array, RunError, Water
from cosim.clock import format_duration
from cosim.state import decode_state, encode_state
from cosim.testing import Rig
from cosim_master.engine.listener import Listener
from cosim_master.plan.registry import find_type
from cosim_master.simulation import Simulation
from cosim_studies.export.fmu.manifest import Alone, Manifest

Tell = Callable[[str], None]


class OneUnit:
    """A unit that the FMU's host steps directly. ``present`` has its outputs' start values."""

    def __init__(self, alone: Alone, duration: int, inputs: dict[str, Array], warn: Tell) -> None:
        context, self.warn, self._said = alone.context, warn, set[str]()
        same = {key: getattr(context, key) for key in ("name", "start", "seed", "linked", "inputs", "outputs")}
        clock: dict[str, Any] = {"step": format_duration(context.step), "duration": format_duration(duration)}
        self.rig = rig = Rig(find_type(alone.type), alone.parameters, **clock, **same)
        if alone.state is not None:
            state, is_current = decode_state(alone.state), alone.state_version == rig.unit.state_version
            rig.unit.set_state(state if is_current else rig.unit.upgrade_state(state, alone.state_version))
        if rig.description.settles:
            rig.unit.settle(rig.rows(1, inputs), True)
        given = rig.unit.start_values()
        self.present = {
            name: np.broadcast_to(given.get(name, port.start), port.shape) for name, port in context.outputs.items()
        }

    def advance(self, time: int, n: int, inputs: Mapping[str, Array]) -> dict[str, Array]:
        self.rig.time, context = time, self.rig.context
        outputs = self.rig.advance(n, inputs)
        for note in context.notes:
            if note.kind in ("warning", "stop") and note.text not in self._said:
                self._said.add(note.text)
                self.warn(note.text)
        context.notes.clear()
        for name, rows in outputs.items():
            if not context.outputs[name].may_be_missing and not np.isfinite(rows).all():
                raise RunError(f"the output '{name}' is not finite")
        return outputs

    def get_state(self) -> bytes:
        return encode_state(self.rig.unit.get_state())

    def set_state(self, data: bytes) -> None:
        self.rig.unit.set_state(decode_state(data))

    def close(self) -> None:
        self.rig.unit.terminate()


class _Hosted(Simulation, Listener):
    """A simulation whose inputs have start values, and whose warnings are heard."""

    def prepare(self, starts: Mapping[str, Array], warn: Tell) -> None:
        self._run.listener, self._warn, ports = self, warn, self._node.context.outputs
        for name, value in starts.items():
            start = tuple(value.tolist()) if value.ndim == 1 else float(value.flat[0])
            ports[name] = msgspec.structs.replace(ports[name], start=start)

    def warning(self, text: str) -> None:
        self._warn(text)


class WholeScenario:
    """A scenario in which the FMU's host is the caller's loop."""

    def __init__(self, scenario: dict[str, Any], manifest: Manifest, inputs: Mapping[str, Array], warn: Tell) -> None:
        self.ports, self._stack = manifest.outputs, contextlib.ExitStack()
        step = format_duration(manifest.step)
        simulation = _Hosted(scenario, step=step, inputs=list(inputs), outputs=list(self.ports), report=False)
        simulation.prepare(inputs, warn)
        self._steps = iter(self._stack.enter_context(simulation))
        self._move()

    def advance(self, time: int, n: int, inputs: Mapping[str, Array]) -> dict[str, Array]:
        rows = {name: np.empty((n, *port.shape)) for name, port in self.ports.items()}
        for name, value in inputs.items():
            self._now[name] = value
        for row in range(n):
            self._move()
            for name, value in self.present.items():
                rows[name][row] = value
        return rows

    def close(self) -> None:
        self._stack.close()

    def _move(self) -> None:
        if (step := next(self._steps, None)) is None:
            raise RunError("a unit has ended the scenario")
        self._now, self.present = step, {}
        for name, port in self.ports.items():
            value = self._now[name]
            is_water = port.components is not None and isinstance(value, Water)
            self.present[name] = port.components.row(value) if port.components and is_water else np.asarray(value)
