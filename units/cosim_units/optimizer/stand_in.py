"""An ASM1 plant in the optimizer: its own bypass, and then the Monod tanks that were fitted to it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import FLOW, Array
from cosim_units.optimizer.dividers import Bypass
from cosim_units.optimizer.elements import TINY, Builder, Frame, Maths, Plan, Terms, Trace
from cosim_units.optimizer.fitting import (
    AMMONIUM,
    BASE,
    CAPACITY,
    GAIN,
    HALF,
    LAYERS,
    SETTLER,
    SPECIES,
    VOLUME,
    Fit,
    feed,
    removed,
    treat,
)
from cosim_units.water.components import ASM1
from cosim_units.water.measures import EFFLUENT_BOD

EFFLUENT, BIAS, UNSEEN = (len(SPECIES) * (LAYERS + more) for more in range(3))
"""Places in the state, which has each species in each tank, and last the log of a factor on each feed. UNSEEN is 1
after a step in which the effluent held bypassed water or none, so that a reading says nothing of the tanks."""
LEARNING_DAYS = 6.0
"""An error as large as the usual concentration changes the feed by a factor e in this time. Assumed."""
MOST_BIAS = math.log(3.0)
_INERT = ASM1.column("S_I")


class StandIn(Bypass):
    """Until it has a fit, what it treats costs nothing."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any]) -> None:
        super().__init__(name, frame, components, math.inf if model["limit"] is None else model["limit"])
        self.parameters, self.ports = model["parameters"], ("overflow",) if self.limit < math.inf else ()
        self.effluent_weights = frame.weights(components, EFFLUENT_BOD)
        self.initial = np.zeros(UNSEEN + 1)
        self.adopt(None)

    def adopt(self, fit: Fit | None) -> None:
        self.fit, self.prices = fit, np.zeros(len(SPECIES) + 1)
        """Of a gram of each species, and last of a m3."""
        if fit:
            self.constants, self.prices = fit.constants.copy(), (fit.make_up * self.effluent_weights).sum(axis=1)
            self.constants[:, [VOLUME, SETTLER]] /= self.frame.flow_unit

    def size(self) -> float:
        return super().size() if self.ports else 1.0

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        trace = super().simulate(state, inflow, plan) | {"start": state, "state": state.copy()}
        if self.fit is None:
            return trace
        treated, nitrified, courses = trace["out"], np.zeros(inflow.shape[1]), []
        flow, gains = treated[FLOW], self.constants[:, GAIN] * np.exp(state[BIAS:UNSEEN])
        for i, constants in enumerate(self.constants):
            scaled, plain = feed(i, treated, nitrified)
            start = state[i : BIAS : len(SPECIES)].copy()
            courses.append(treat(constants, start, flow, gains[i] * scaled + plain, self.frame.step))
            nitrified = removed(constants, courses[-1][0])
        concentrations = np.vstack(list(zip(*courses, strict=True)))
        trace["state"][:BIAS] = concentrations[:, -1]
        trace["state"][UNSEEN] = trace["spilled"][-1] > TINY or flow[-1] <= TINY
        return trace | {"S": concentrations, "fluxes": flow * concentrations[: len(SPECIES)], "gains": gains}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        terms = super().constrain(program, inflow) if self.ports else {"out": inflow}
        if self.fit is None:
            return terms
        treated, step = terms["out"], self.frame.step
        intake, nominal_intake = program.as_variable(treated[FLOW]), program.nominal(self, "out", FLOW)
        now = [program.variable() for _ in SPECIES]
        # Flow x concentration, to first order about the nominal.
        fluxes = [
            program.times(nominal_intake, series)
            + program.times(program.nominal(self, "S", place), intake)
            - program.nominal(self, "fluxes", place)
            for place, series in enumerate(now)
        ]
        changes = [(series - program.before(self, series, place)) / step for place, series in enumerate(now)]
        nitrified = None
        for i, constants in enumerate(self.constants.tolist()):
            scaled, plain = feed(i, treated, nitrified)
            gain, saturation, tangent = self._kinetics(program, i, now[i])
            most = constants[VOLUME] * constants[CAPACITY]
            supply = program.times(gain, program.as_variable(scaled)) + plain
            program.require(constants[VOLUME] * changes[i] == supply - fluxes[i] - most * saturation)
            nitrified = most * tangent
        program.linearised = True
        return terms | {"S": now, "fluxes": fluxes}

    def _kinetics(self, program: Builder, i: int, now: Any) -> tuple[Any, Any, Any]:
        """The gain on its feed, the saturation that removes it, and the one that makes the next species."""
        half, saturation, tangent = float(self.constants[i, HALF]), program.variable(), 0.0
        gain = program.parameter(self, lambda trace: np.full(self.frame.steps, trace["gains"][i]))
        program.saturate(saturation, now / half, program.parameter(self, lambda t: 1 + t["S"][i] / half))
        if self.prices[i]:
            program.watch_gap(self, saturation, now, half)
        if i == AMMONIUM:
            slope = program.parameter(self, lambda trace: half / (half + trace["S"][i]) ** 2)
            offset = program.parameter(self, lambda t: (t["S"][i] / (half + t["S"][i])) ** 2)
            tangent = program.times(slope, now) + offset
        return gain, saturation, tangent

    def cost(self, terms: Terms, maths: Maths) -> Any:
        """All that enters the settler will leave it, so it counts at once, and the program needs no settler."""
        if self.fit is None:
            return 0.0
        treated, (*prices, per_m3), held = terms["out"], self.prices.tolist(), 0.0
        leaving = per_m3 * treated[FLOW] + float(self.effluent_weights[_INERT]) * treated[_INERT]
        for i, (price, constants) in enumerate(zip(prices, self.constants.tolist(), strict=True)):
            leaving = leaving + price * (terms["fluxes"][i] + constants[BASE] * treated[FLOW])
            held += price * constants[VOLUME] * terms["S"][i][-1]
        return self.frame.step * leaving.sum() + held

    def learn(self, state: Array, species: int, correction: float) -> None:
        """A reading has moved the effluent by ``correction``. An error that lasts is put down to the feed."""
        if self.fit is not None:
            flow = self.fit.mean[FLOW] / self.frame.flow_unit
            missed = correction * (self.frame.step + self.constants[species, SETTLER] / LAYERS / flow)
            change = missed / (self.fit.typical[-1, species] + 1.0) / LEARNING_DAYS
            state[BIAS + species] = np.clip(state[BIAS + species] + change, -MOST_BIAS, MOST_BIAS)
