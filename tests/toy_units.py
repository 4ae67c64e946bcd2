"""Small units for testing the master. Scenarios name them as "toy_units:Class"."""

import ctypes
import os
import signal
import time as wall
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from cosim import (
    Criterion,
    Description,
    Duration,
    Input,
    Ledger,
    Output,
    Param,
    Parameters,
    StepUnit,
    Unit,
    component_set,
    water_input,
    water_output,
)

SEWAGE = component_set("sewage")


class MixerParameters(Parameters, frozen=True, kw_only=True):
    gain: Annotated[float, Param(tunable=True)] = 0.5
    supply: Annotated[float, Param("", "m3/d", minimum=0)] = 1.0
    leak: float = 0.0


class Mixer(Unit):
    """Has a port of every kind, and a state that depends on all it was ever given."""

    parameters: MixerParameters

    def describe(self):
        return Description(
            inputs={
                "drive": Input(default=0.25),
                "probe": Input(default=0.5, measurement=True),
                "switch": Input(default=0.0, discrete=True),
                "in": water_input(SEWAGE, optional=True),
            },
            outputs={
                "mean": Output(start=3.0),
                "state": Output(timing="after"),
                "count": Output(discrete=True),
                "out": water_output(SEWAGE, outlet=True),
            },
        )

    def initialize(self):
        self.x, self.total, self.held, self.made = 1.0, 0.0, np.zeros(SEWAGE.width), np.zeros(SEWAGE.width)

    def start_values(self):
        return {"state": self.x}

    def do_step(self, time, n, inputs, outputs):
        p, step, days = self.parameters, self.context.step, self.context.step_days
        for row in range(n):
            number = time // step + row
            pushed = inputs["drive"][row] - 0.7 * inputs["probe"][row] + 0.1 * inputs["switch"][row]
            self.x = p.gain * self.x + 0.2 * np.tanh(pushed) + np.sin(number)
            self.total += self.x
            supply = p.supply * (1 + np.tanh(self.x)) * np.array([1.0, 2 + number % 3, 0, 1, 0, 0, 15]) * days
            self.made += supply
            self.held += supply + inputs["in"][row] * days
            outputs["out"][row] = 0.5 * (1 - p.leak) * self.held / days
            self.held *= 0.5
            outputs["mean"][row], outputs["state"][row], outputs["count"][row] = 2 * self.x, self.x, number % 4

    def reset_criteria(self):
        self.total = 0.0

    def criteria(self):
        return {"total": Criterion(self.total)}

    def ledger(self):
        return Ledger(SEWAGE.amounts(self.held), {"supply": SEWAGE.amounts(self.made)})


class Ramp(StepUnit):
    """Gives the number of its step, and counts its steps as a criterion."""

    outputs = {"out": Output("m"), "pair": Output("m", shape=(2,), labels=("up", "down"))}
    steps = 0

    def step(self, time):
        self.steps += 1
        number = time // self.context.step
        return {"out": number, "pair": [number, -number]}

    def reset_criteria(self):
        self.steps = 0

    def criteria(self):
        return {"steps": Criterion(self.steps)}


class Echo(StepUnit):
    inputs = {
        "drive": Input("cm", default=0.0),
        "probe": Input("cm", default=0.0, measurement=True, may_be_missing=True),
    }
    outputs = {"drive_out": Output("cm"), "probe_out": Output("cm", may_be_missing=True)}

    def step(self, time, drive, probe):
        return {"drive_out": drive, "probe_out": probe}


class Seer(StepUnit):
    inputs = {"future": Input(None, forecast=True)}
    outputs = {"first": Output("m"), "last": Output("m"), "rows": Output()}

    def step(self, time, future):
        return {"first": future[0], "last": future[-1], "rows": len(future)}


class FaultyParameters(Parameters, frozen=True, kw_only=True):
    how: Literal["raise", "nan", "kill", "freeze", "pause", "exit", "stop", "native", "spin", "never"] = "never"
    at: Duration = 0
    pause: float = 0.0
    notes: str = ""


class Faulty(StepUnit):
    """Passes its input on until ``at``. With ``notes``, it leaves its process id and its last words in that folder."""

    parameters: FaultyParameters
    inputs = {"u": Input(None, default=0.0, measurement=True)}
    outputs = {"y": Output(None)}

    def initialize(self):
        self._note(f"pid-{os.getpid()}")

    def step(self, time, u):
        p = self.parameters
        if p.pause:
            wall.sleep(p.pause)
        if time == p.at:
            self._note("struck")
            match p.how:
                case "raise":
                    raise ZeroDivisionError("on purpose")
                case "nan":
                    return {"y": float("nan")}
                case "kill":
                    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
                case "pause":
                    os.kill(os.getpid(), signal.SIGSTOP)
                case "freeze":
                    wall.sleep(1000)
                case "native":  # PyDLL keeps the interpreter's lock.
                    ctypes.PyDLL(None).sleep(8)
                case "spin":
                    while True:
                        wall.sleep(0.01)
                case "exit":
                    raise SystemExit(3)
                case "stop":
                    self.context.request_stop("it has seen enough", time)
        return {"y": u}

    def terminate(self):
        self._note(f"terminated-{self.context.name}")

    def _note(self, name):
        if self.parameters.notes:
            Path(self.parameters.notes, name).write_text(repr(wall.time()))


class Unsaveable(StepUnit):
    outputs = {"y": Output()}

    def initialize(self):
        self.counter = iter(range(10**9))

    def step(self, time):
        return {"y": next(self.counter)}
