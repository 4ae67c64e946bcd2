"""Keeps each stand-in fitted to the water that its plant has had of late, since the sludge follows that load."""

import math
from collections.abc import Mapping

import numpy as np

from cosim import DAY, FLOW, Array, Context, Criterion, InputError, Rows, RunError, State
from cosim_units.optimizer.elements import TINY
from cosim_units.optimizer.fitting import SPECIES, TEMPERATURE, Fit, fit_plant
from cosim_units.optimizer.model import Model, Traces
from cosim_units.optimizer.stand_in import BIAS, StandIn
from cosim_units.water.components import ASM1

MEMORY = 7 * DAY
"""Of the mean inflow: about a sludge age."""
DRIFT = 1.25
"""It fits again when the mean flow or load has changed by this factor, but at most once a day."""
DEGREES = 3.0
"""Water this far from the temperature of the runs gets a warning. It changes the nitrifiers' growth by a third."""
POOR = 0.5
"""An efficiency under this gets a warning, if the error is also over a tenth of the weighted concentration."""


class Fitter:
    """For all stand-ins of a model."""

    def __init__(self, model: Model, context: Context) -> None:
        self.model, self.context, self.now = model, context, 0
        self.plants = {name: element for name, element in model.elements.items() if isinstance(element, StandIn)}
        self.sums = {name: np.zeros(1 + len(ASM1.names)) for name in self.plants}
        self.days = 0.0
        """What ``sums`` cover, with the same forgetting."""
        self.rest = 0
        """Time (ns) until it may fit again."""
        self.count = 0
        """Rises whenever a stand-in changes."""

    def watch(self, last: Traces, now: int) -> None:
        """``last`` is the step that has just ended."""
        self.now, self.rest = now, max(self.rest - self.context.step, 0)
        if self.plants and last:
            kept, step = math.exp(-self.context.step / MEMORY), self.context.step_days
            self.days = kept * self.days + step
            self.sums = {name: kept * past + step * last[name]["out"][:, 0] for name, past in self.sums.items()}

    def check_temperature(self, inputs: Rows, row: int) -> None:
        """Of all the water that it reads or is forecast."""
        if not any(plant.fit for plant in self.plants.values()):
            return
        waters = [np.atleast_2d(inputs[name][row]) for name, port in self.context.inputs.items() if port.components]
        flow, heat = sum((water[:, [FLOW, -1]].mean(axis=0) for water in waters), np.zeros(2))
        if flow > TINY and abs(heat - TEMPERATURE * flow) > DEGREES * flow:
            side = "colder" if heat < TEMPERATURE * flow else "warmer"
            text = f"its stand-ins are fitted at {TEMPERATURE:g} degC, but the water is over {DEGREES:g} degrees {side}"
            self.context.warn(f"{text}. Compare with the fixed settings", self.now)

    def refit(self, states: dict[str, Array], inflows: Mapping[str, Array]) -> None:
        """Until it has watched a day, the forecast at the fixed settings makes up the rest.

        A plant that has had no water is fitted about the mean of all plants' water.
        """
        if self.rest or not self.plants:
            return
        ahead, lacking = self.model.simulate(states, inflows, self.model.fixed_plan()), max(1.0 - self.days, 0.0)
        totals = {name: past + lacking * ahead[name]["out"].mean(axis=1) for name, past in self.sums.items()}
        for name, plant in self.plants.items():
            total = totals[name]
            if plant.fit is None and total[FLOW] <= TINY:  # Else it would look free, and get all the water.
                total = np.mean(list(totals.values()), axis=0)
            mean = total / (self.days + lacking) * self.model.frame.flow_unit
            if total[FLOW] > TINY and (plant.fit is None or _has_drifted(plant.fit.mean, mean)):
                self._fit(plant, mean, states[name])
                self.rest = DAY

    def _fit(self, plant: StandIn, mean: Array, state: Array) -> None:
        try:
            fit = fit_plant(plant.parameters, mean, plant.limit, self.context.step)
        except (InputError, RunError, ValueError) as error:
            lost = "it keeps the last stand-in" if plant.fit else "its weights do not see that effluent"
            self.context.warn(f"{plant.name} failed in the runs for its stand-in, so {lost}: {error}", self.now)
            return
        if plant.fit is None:
            state[:BIAS] = fit.typical.ravel()
        plant.adopt(fit)
        self.count += 1
        scores = ", ".join(f"{name} {value:.2f}" for name, value in zip(SPECIES, fit.efficiency, strict=True))
        self.context.log(f"fitted {plant.name} about {mean[FLOW]:,.0f} m3/d, with efficiencies of {scores}", self.now)
        prices = plant.prices[:-1]
        if ((fit.efficiency < POOR) & (prices * fit.error > 0.1 * (prices * fit.typical[-1]).sum())).any():
            text = f"its stand-in follows {plant.name} poorly: see the event log. Compare with the fixed settings"
            self.context.warn(text, self.now)

    def criteria(self) -> dict[str, Criterion]:
        found = {}
        for name, plant in self.plants.items():
            for i, species in enumerate(SPECIES if plant.fit else ()):
                assert plant.fit is not None
                of = f"of the last stand-in's {species}, on days that the fit did not see."
                found[f"{name}.{species}_NSE"] = Criterion(float(plant.fit.efficiency[i]), "1", f"Efficiency {of}")
                found[f"{name}.{species}_RMSE"] = Criterion(float(plant.fit.error[i]), "g/m3", f"Error {of}")
        return found

    def get_state(self) -> State:
        fits = {name: [part.copy() for part in plant.fit or ()] for name, plant in self.plants.items()}
        sums = {name: total.copy() for name, total in self.sums.items()}
        return {"fits": fits, "sums": sums, "days": self.days, "rest": self.rest}

    def set_state(self, state: State) -> None:
        self.days, self.rest, self.count = state["days"], state["rest"], self.count + bool(self.plants)
        for name, plant in self.plants.items():
            plant.adopt(Fit(*parts) if (parts := state["fits"].get(name)) else None)
            self.sums[name] = state["sums"].get(name, self.sums[name]).copy()


def _has_drifted(fitted: Array, mean: Array) -> bool:
    pairs = ((fitted[FLOW], mean[FLOW]), (fitted[1:].sum(), mean[1:].sum()))
    return any(max(pair) > DRIFT * min(pair) for pair in pairs)
