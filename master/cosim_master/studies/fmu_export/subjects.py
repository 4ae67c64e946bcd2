"""What runs inside an exported FMU: one unit, or a whole scenario."""

import contextlib
from typing import Any

import msgspec
import numpy as np

from cosim import Array, Water
from cosim_master.engine.member import Member
from cosim_master.engine.runners import step_member
from cosim_master.plan.nodes import Node
from cosim_master.simulation import Simulation
from cosim_master.studies.fmu_export.manifest import Manifest


class OneUnit:
    def __init__(self, node: Node, parameters: dict[str, float], inputs: dict[str, Array]) -> None:
        self.member = Member(msgspec.structs.replace(node, parameters=node.parameters | parameters))
        self.member.initialize()
        if node.description.settles:
            self.member.unit.settle(self.member.shaped(inputs, 1), True)
        self.present = {name: rows[0] for name, rows in self.member.started().outputs.items()}

    def advance(self, time: int, n: int, inputs: dict[str, Array]) -> dict[str, Array]:
        rows = {name: np.repeat(row[np.newaxis], n, axis=0) for name, row in inputs.items()}
        return dict(step_member(self.member, time, n, rows))

    def close(self) -> None:
        self.member.unit.terminate()


class WholeScenario:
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
