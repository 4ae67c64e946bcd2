"""What runs inside an exported FMU: one unit, or a whole scenario."""

import contextlib
from typing import Any

import numpy as np

from cosim import Array, RunError, Water
from cosim.clock import format_duration
from cosim.state import decode_state, encode_state
from cosim.testing import Rig
from cosim_master.plan.registry import find_type
from cosim_master.simulation import Simulation
from cosim_studies.export.fmu.manifest import Alone, Manifest


class OneUnit:
    """A unit that the FMU's host steps directly."""

    def __init__(self, alone: Alone, inputs: dict[str, Array]) -> None:
        context = alone.context
        same = {key: getattr(context, key) for key in ("name", "start", "seed", "linked", "inputs", "outputs")}
        step, duration = format_duration(context.step), format_duration(context.duration)
        self.rig = rig = Rig(find_type(alone.type), alone.parameters, step=step, duration=duration, **same)
        if alone.state is not None:
            state, is_current = decode_state(alone.state), alone.state_version == rig.unit.state_version
            rig.unit.set_state(state if is_current else rig.unit.upgrade_state(state, alone.state_version))
        if rig.description.settles:
            rig.unit.settle(rig.rows(1, inputs), True)
        given = rig.unit.start_values()
        self.present = {
            name: np.broadcast_to(given.get(name, port.start), port.shape) for name, port in context.outputs.items()
        }

    def advance(self, time: int, n: int, inputs: dict[str, Array]) -> dict[str, Array]:
        self.rig.time = time
        outputs = self.rig.advance(n, inputs)
        for name, rows in outputs.items():
            if not self.rig.context.outputs[name].may_be_missing and not np.isfinite(rows).all():
                raise RunError(f"the output '{name}' is not finite")
        return outputs

    def get_state(self) -> bytes:
        return encode_state(self.rig.unit.get_state())

    def set_state(self, data: bytes) -> None:
        self.rig.unit.set_state(decode_state(data))

    def close(self) -> None:
        self.rig.unit.terminate()


class WholeScenario:
    """A scenario in which the FMU's host is the caller's loop."""

    def __init__(self, scenario: dict[str, Any], manifest: Manifest, step: str) -> None:
        self.ports, self._stack = manifest.outputs, contextlib.ExitStack()
        simulation = Simulation(
            scenario, step=step, inputs=list(manifest.inputs), outputs=list(manifest.outputs), report=False
        )
        self._steps = iter(self._stack.enter_context(simulation))
        self._move()

    def advance(self, time: int, n: int, inputs: dict[str, Array]) -> dict[str, Array]:
        rows = {name: np.empty((n, *port.shape)) for name, port in self.ports.items()}
        for row in range(n):
            for name, value in inputs.items():
                self._now[name] = value
            self._move()
            for name, value in self.present.items():
                rows[name][row] = value
        return rows

    def close(self) -> None:
        self._stack.close()

    def _move(self) -> None:
        self._now, self.present = next(self._steps), {}
        for name, port in self.ports.items():
            value = self._now[name]
            is_water = port.components is not None and isinstance(value, Water)
            self.present[name] = port.components.row(value) if port.components and is_water else np.asarray(value)
