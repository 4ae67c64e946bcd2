"""The unit ``discharge-criteria``."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    FLOW,
    Array,
    Criterion,
    Description,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    Unit,
    component_set,
    water_input,
)
from cosim.errors import suggest
from cosim.kernels import kernel
from cosim_units.water.measures import EFFLUENT_BOD, QUALITY_WEIGHTS, RAW_BOD, asm1_measures, component_weights

NORMS = {"BOD5": 25.0, "TN": 20.0}
"""g/m3, recalled from Directive 91/271/EEC. They are meant for daily samples."""
_NITROGEN = ("NH4", "NO2", "NO3")
PEAK, EXCEEDING = range(2)


@kernel
def tally(
    effluent: Array, bypass: Array, shares: Array, limits: Array, sums: Array, watches: Array, concentrations: Array
) -> None:
    """Add one plant's rows to ``sums`` (effluent, bypass), and watch the effluent's measures, given by ``shares``."""
    for k in range(len(effluent)):
        for column in range(effluent.shape[1]):
            sums[0, column] += effluent[k, column]
            sums[1, column] += bypass[k, column]
        for measure in range(len(shares)):
            load = 0.0
            for column in range(effluent.shape[1]):
                load += shares[measure, column] * effluent[k, column]
            concentration = load / effluent[k, FLOW] if effluent[k, FLOW] > 0.0 else 0.0
            concentrations[measure, k] = concentration
            watches[measure, PEAK] = max(watches[measure, PEAK], concentration)
            watches[measure, EXCEEDING] += concentration > limits[measure]


class DischargeParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``discharge-criteria``."""

    plants: Annotated[list[str], Param("Names. Each gives the inputs NAME and NAME_bypass.")]
    weights: Annotated[dict[str, float], Param("Weights in J, by component. Others are 1.", minimum=0)] = {}
    limits: Annotated[
        dict[str, float],
        Param("Effluent norms by component or TN, over BOD5 25 and TN 20.", "g/m3", minimum=0, plausible=(0.01, 1000)),
    ] = {}
    components: Annotated[str, Param("Component set of the water.")] = "monod"

    def measures(self) -> dict[str, tuple[str, ...]]:
        """Each component that is a mass, and the total nitrogen where the set has it."""
        names = [name for name, unit in component_set(self.components).units.items() if unit == "g/m3"]
        measures: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
        return measures | ({"TN": _NITROGEN} if set(_NITROGEN) <= set(names) else {})

    def norms(self) -> dict[str, float]:
        return {name: limit for name, limit in (NORMS | self.limits).items() if name in self.measures()}

    def problems(self) -> Iterator[Problem]:
        ports = [*self.plants, *(f"{name}_bypass" for name in self.plants), *self.measures()]
        if not self.plants:
            yield Problem("plants", "is empty", 'Name the plants, such as plants = ["north", "south"].')
        for name in self.plants:
            if not name.replace("-", "_").isidentifier() or ports.count(name) > 1:
                yield Problem("plants", f"'{name}' cannot name a port", "Use a distinct name of letters, digits and _.")
        masses = [name for name in self.measures() if name != "TN"]
        for key, table, known in (("weights", self.weights, masses), ("limits", self.limits, list(self.measures()))):
            for name in table:
                if name not in known:
                    yield Problem(f"{key}.{name}", f"{self.components} has no such pollutant", suggest(name, known))


class DischargeCriteria(Unit):
    """What a group of plants discharges: the weighted load J of effluents and bypasses, after Tasiaux et al.

    It only reads the water. The time above a norm counts every step, though the norms are meant for daily samples.
    """

    parameters: DischargeParameters
    example = {"plants": ["north"]}
    saved = ("sums", "watches", "rows")

    def describe(self) -> Description:
        parameters, plants, norms = self.parameters, tuple(self.parameters.plants), self.parameters.norms()
        inputs = {}
        for name in plants:
            inputs[name] = water_input(parameters.components, f"Effluent of {name}.", observer=True)
            doc = f"Water that bypasses {name}."
            inputs[f"{name}_bypass"] = water_input(parameters.components, doc, observer=True, optional=True)
        return Description(
            inputs=inputs,
            outputs={name: Output("g/m3", f"{name} in each effluent.", (len(plants),), plants) for name in norms},
            plots=tuple(
                Plot(f"Effluent {name} against the norm", (name,), limits={"norm": limit}, rank=55)
                for name, limit in norms.items()
            ),
        )

    def initialize(self) -> None:
        self.components, self.norms = component_set(self.parameters.components), self.parameters.norms()
        measures = self.parameters.measures()
        self.measures = list(measures)
        self.shares = np.zeros((len(measures), self.components.width))
        for row, names in enumerate(measures.values()):
            self.shares[row, [self.components.column(name) for name in names]] = 1.0
        self.limits = np.array([self.norms.get(name, np.inf) for name in measures])
        self.reset_criteria()

    def reset_criteria(self) -> None:
        plants = len(self.parameters.plants)
        self.sums, self.rows = np.zeros((plants, 2, self.components.width)), 0
        self.watches = np.zeros((plants, len(self.measures), 2))

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        concentrations = np.empty((len(self.measures), n))
        for i, plant in enumerate(self.parameters.plants):
            streams = inputs[plant], inputs[f"{plant}_bypass"]
            tally(*streams, self.shares, self.limits, self.sums[i], self.watches[i], concentrations)
            for name in self.norms:
                outputs[name][:, i] = concentrations[self.measures.index(name)]
        self.rows += n

    def criteria(self) -> dict[str, Criterion]:
        amounts = self.sums * self.context.step_days
        masses = [name for name in self.measures if name != "TN"]
        loads = {name: float(amounts[..., self.components.column(name)].sum()) / 1e6 for name in masses}
        weighted = sum(self.parameters.weights.get(name, 1.0) * load for name, load in loads.items())
        criteria = {
            "J": Criterion(weighted, "t", "Weighted load of effluents and bypasses.", headline=True),
            "bypass": Criterion(float(amounts[:, 1, FLOW].sum()), "m3", "Volume bypassed.", headline=True),
        }
        if self.components.base == "asm1":
            criteria["quality_index"] = Criterion(
                self._quality_index(), "kg/d", "Quality index, bypasses included.", headline=True
            )
        for name, load in loads.items():
            criteria[name] = Criterion(load, "t", f"{name} in effluents and bypasses.")
            peak = float(self.watches[:, self.measures.index(name), PEAK].max())
            criteria[f"{name}_max"] = Criterion(peak, "g/m3", f"Highest {name} in any effluent.")
        for i, plant in enumerate(self.parameters.plants):
            criteria[f"{plant}.bypass"] = Criterion(float(amounts[i, 1, FLOW]), "m3", "Volume bypassed.")
            for name, limit in self.norms.items():
                share = 100 * float(self.watches[i, self.measures.index(name), EXCEEDING]) / max(self.rows, 1)
                criteria[f"{plant}.{name}_exceeded"] = Criterion(share, "%", f"Time with {name} over {limit:g} g/m3.")
        return criteria

    def _quality_index(self) -> float:
        index = 0.0
        for loads, bod_share in zip(self.sums.sum(axis=0), (EFFLUENT_BOD, RAW_BOD), strict=True):
            weights = component_weights(QUALITY_WEIGHTS, asm1_measures(bod_share))
            index += sum(weight * float(loads[self.components.column(name)]) for name, weight in weights.items())
        return index / 1000 / max(self.rows, 1)
