"""The coupling workload as units: once with a kernel, once as a plain Python method."""

from typing import Any

import numpy as np

from benchmarks.peers.ring import UNITS, WIDTH, gain_of
from cosim import Array, Criterion, Description, Input, Output, Parameters, Rows, StepUnit, Unit
from cosim.kernels import kernel

INPUTS, OUTPUTS = {"u": Input(shape=(WIDTH,), default=0.0)}, {"x": Output(shape=(WIDTH,))}
_GAIN, _TOTAL = WIDTH, WIDTH + 1


class Gain(Parameters, frozen=True, kw_only=True):
    gain: float


@kernel
def _advance(state: Array, u: Array, x: Array) -> None:
    for row in range(len(u)):
        for column in range(WIDTH):
            x[row, column] = state[column] = 0.5 * state[column] + state[_GAIN] * u[row, column] + 1.0
            state[_TOTAL] += state[column]


class BlockUnit(Unit):
    parameters: Gain

    def describe(self) -> Description:
        return Description(inputs=INPUTS, outputs=OUTPUTS)

    def initialize(self) -> None:
        self.state = np.array([0.0] * WIDTH + [self.parameters.gain, 0.0])
        _advance(self.state, np.empty((0, WIDTH)), np.empty((0, WIDTH)))  # Loading it is start-up, as for the peers.

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        _advance(self.state, inputs["u"], outputs["x"])

    def criteria(self) -> dict[str, Criterion]:
        return {"checksum": Criterion(self.state[_TOTAL])}


class PlainUnit(StepUnit):
    parameters: Gain
    inputs, outputs = INPUTS, OUTPUTS

    def initialize(self) -> None:
        self.x, self.total = [0.0] * WIDTH, 0.0

    def step(self, time: int, u: Array) -> dict[str, Any]:
        gain = self.parameters.gain
        self.x = [0.5 * own + gain * other + 1.0 for own, other in zip(self.x, u.tolist(), strict=True)]
        self.total += sum(self.x)
        return {"x": self.x}

    def criteria(self) -> dict[str, Criterion]:
        return {"checksum": Criterion(self.total)}


def ring_scenario(unit_type: type[Unit], steps: int, ring: bool) -> dict[str, Any]:
    links = [{"from": f"u{index - 1}.x", "to": f"u{index}.u"} for index in range(1, UNITS)]
    return {
        "run": {"duration": f"{steps} s", "step": "1 s"},
        "record": {"signals": []},
        "units": {f"u{index}": {"type": unit_type, "gain": gain_of(index)} for index in range(UNITS)},
        "links": links + [{"from": f"u{UNITS - 1}.x", "to": "u0.u", "delay": "1 s"}] * ring,
    }
