"""A Monod plant in the optimizer, by implicit Euler steps.

Removal is a cone (Taylor and Rapaport 2021). Production comes from the tangent: if one variable carried both, the
program could pretend to nitrify slowly and so avoid nitrite and nitrate.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import kernel
from cosim_units.optimizer.elements import Builder, Element, Frame, Maths, Plan, Terms, Trace
from cosim_units.water.components import MONOD

CAPACITY, SATURATION, GAIN = range(3)
"""Rows of the kinetics: mu X, K, and the grams of a species made per gram removed of the one before."""
SECANT_ENDS = (200.0, 50.0, 100.0, 150.0)
"""Smax in g/m3 (Tasiaux et al.)."""
SUMS = {name: (name,) for name in MONOD.names} | {"TN": ("NH4", "NO2", "NO3")}
"""What a limit can be set on."""


@kernel
def react(start: Array, inflow: Array, kinetics: Array, step: float, volume: float) -> Array:
    """Concentrations after each step. With the species in order, each is the positive root of a quadratic."""
    after = np.empty((len(start), inflow.shape[1]))
    for k in range(inflow.shape[1]):
        dilution, removed = 1.0 + step * inflow[FLOW, k] / volume, 0.0
        for i in range(len(start)):
            capacity, saturation = kinetics[CAPACITY, i], kinetics[SATURATION, i]
            before = after[i, k - 1] if k else start[i]
            supply = before + step * (inflow[1 + i, k] / volume + kinetics[GAIN, i] * removed)
            middle = dilution * saturation + step * capacity - supply
            after[i, k] = (math.sqrt(middle * middle + 4 * dilution * supply * saturation) - middle) / (2 * dilution)
            removed = capacity * after[i, k] / (saturation + after[i, k])
    return after


class MonodPlant(Element):
    """Its state is the tank's concentrations."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any]) -> None:
        super().__init__(name, frame, components)
        self.volume = model["volume"] / frame.flow_unit
        capacities = [rate * model["biomass"] for rate in model["rates"]]
        gains = [0.0, 0.0, *(1 / value for value in model["yields"])]
        self.kinetics = np.array([capacities, model["half_saturations"], gains], dtype=float)
        self.initial = np.array(model["initial"], dtype=float)

    def size(self) -> float:
        return float(4 * self.volume)  # A residence time of 6 h.

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        after = react(state, np.ascontiguousarray(inflow), self.kinetics, self.frame.step, self.volume)
        flow = inflow[FLOW]
        return {"out": np.vstack([flow, flow * after]), "S": after, "start": state, "state": after[:, -1].copy()}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        intake = program.as_variable(inflow[FLOW])
        nominal_intake = program.nominal(self, "in", FLOW)
        concentrations, effluent, produced = [], [intake], 0.0
        for i in range(len(self.initial)):
            capacity, _, gain = self.kinetics[:, i].tolist()
            now, saturation, making = self._species(program, i)
            # Flow x concentration, to first order about the nominal.
            flux = program.times(nominal_intake, now) + program.times(program.nominal(self, "S", i), intake)
            flux -= program.nominal(self, "out", 1 + i)
            slope = (inflow[1 + i] - flux) / self.volume - capacity * saturation + (gain * produced if gain else 0.0)
            program.require(now - program.before(self, now, i) == self.frame.step * slope)
            produced = capacity * making
            concentrations.append(now)
            effluent.append(flux)
        program.linearised = True
        return {"out": effluent, "S": concentrations}

    def _species(self, program: Builder, i: int) -> tuple[Any, Any, Any]:
        """Its concentration, the saturation that removes it, and the saturation that makes the next species."""
        half = float(self.kinetics[SATURATION, i])
        now, saturation = program.variable(), program.variable()
        program.saturate(saturation, now / half, program.parameter(self, lambda trace: 1 + trace["S"][i] / half))
        program.watch_gap(self, saturation, now, half)
        if self.frame.parameters.relaxation == "secant":
            program.require(saturation >= now / (half + SECANT_ENDS[i]))
            return now, saturation, saturation
        if i + 1 == len(self.initial) or not self.kinetics[GAIN, i + 1]:
            return now, saturation, 0.0
        slope = program.parameter(self, lambda trace: half / (half + trace["S"][i]) ** 2)
        offset = program.parameter(self, lambda trace: (trace["S"][i] / (half + trace["S"][i])) ** 2)
        return now, saturation, program.times(slope, now) + offset

    def cost(self, terms: Terms, maths: Maths) -> Any:
        parameters, by_name = self.frame.parameters, dict(zip(self.components, terms["S"], strict=True))
        cost = sum(
            self.volume * weight * by_name[key][-1] for key, weight in parameters.weights.items() if key in by_name
        )
        for key, limit in parameters.limits.items():
            excess = maths.positive(sum(by_name[name] for name in SUMS[key]) - limit)
            cost += self.frame.step * parameters.prices.excess * self.size() * excess.sum()
        return cost
