"""Units that only take time, or only pass rows on."""

import math

import numpy as np

from cosim import Array, Description, Input, Output, Parameters, Rows, Unit
from cosim.kernels import kernel


@kernel
def _churn(first: int, out: Array) -> None:
    for row in range(len(out)):
        x = float(first + row)
        for _ in range(2000):
            x = math.cos(x)
        out[row] = x


class Heavy(Unit):
    def describe(self) -> Description:
        return Description(outputs={"y": Output()})

    def initialize(self) -> None:
        _churn(0, np.empty(0))  # A worker loads the kernel here, as the one process has before it is timed.

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        _churn(time // self.context.step, outputs["y"])


class Width(Parameters, frozen=True, kw_only=True):
    width: int = 1


class Pass(Unit):
    parameters: Width

    def describe(self) -> Description:
        shape = (self.parameters.width,)
        return Description(inputs={"u": Input(shape=shape, default=0.0)}, outputs={"y": Output(shape=shape)})

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        outputs["y"][:] = inputs["u"]
