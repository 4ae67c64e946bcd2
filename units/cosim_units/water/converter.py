"""The unit ``converter``."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from cosim import (
    FLOW,
    Array,
    ComponentSet,
    Description,
    InputError,
    Ledger,
    Param,
    Parameters,
    Problem,
    Rows,
    Unit,
    component_set,
    water_input,
    water_output,
)
from cosim.errors import placed_at
from cosim.kernels import kernel
from cosim_units.kinetics.reading import read_model
from cosim_units.water.components import MONOD, SEWAGE, SLUDGE_MODELS, set_of
from cosim_units.water.conversions import (
    DEFICIT,
    Fractions,
    lost_pollutants,
    measures_of,
    repay,
    sewage_as,
    transform,
    warn_of_deficit,
    weight_matrix,
)
from cosim_units.water.matching import FATTY_ACIDS, PHOSPHATE, lost, matched
from cosim_units.water.measures import Shares


@kernel
def convert(
    inflow: Array,
    weights: Array,
    soluble_cod: int,
    most_inert: float,
    floored: Array,
    owed: Array,
    taken: Array,
    given: Array,
    outflow: Array,
) -> None:
    """Convert rows of water, and add them to the sums of what was ``taken`` and ``given``."""
    transform(inflow, weights, soluble_cod, most_inert, outflow)
    for k in range(len(inflow)):
        for column in range(len(taken)):
            taken[column] += inflow[k, column]
        for column in range(len(given)):
            if floored[column]:
                outflow[k, column], owed[column] = repay(outflow[k, column], owed[column])
            given[column] += outflow[k, column]


class ConverterParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``converter``."""

    to: Annotated[
        Literal["asm2d", "asm3", "monod", "asm1"] | Path | str,
        Param("Component set of the outflow, or the file of a process model."),
    ]
    components: Annotated[str, Param("Component set of the inflow.")] = "sewage"
    fractions: Annotated[Fractions, Param("From sewage: how it is split.")] = Fractions()
    fatty_acids: Annotated[
        float, Param("Their share of the soluble substrate, if only the outflow has them.", minimum=0, maximum=1)
    ] = FATTY_ACIDS
    phosphate: Annotated[
        float, Param("Assumed, if only the outflow has phosphorus.", "g/m3", minimum=0, plausible=(0, 50))
    ] = PHOSPHATE
    total_phosphorus: Annotated[
        bool, Param("The sewage's PO4 is its total phosphorus, from which organic matter takes its own.")
    ] = False

    def problems(self) -> Iterator[Problem]:
        if isinstance(self.to, str) and self.to.endswith(".toml"):
            yield Problem("to", f"there is no file {self.to}", "A path is relative to the scenario file.")


class Converter(Unit):
    """Rewrites water in another component set: sewage or a process model's water, as a process model's or as monod.

    Flow and temperature pass unchanged. Sewage is split into ASM1's fractions by `fractions`, which conserve COD and
    add the organic nitrogen that sewage does not carry. Between models, each component goes to the one of its `kind`,
    and ammonium, phosphate and alkalinity make up the differences in content. A nutrient that falls short is advanced,
    and taken back from the water that follows. BOD5 is that of untreated water. Whatever a conversion adds or drops is
    booked in the balances as `conversion`. Pollutants that were added to the set end here.
    """

    parameters: ConverterParameters
    saved = ("taken", "given", "owed")

    @functools.cached_property
    def source(self) -> ComponentSet:
        return component_set(self.parameters.components)

    @functools.cached_property
    def target(self) -> ComponentSet:
        to = self.parameters.to
        if not (self.raw or self.source.kinds) or not (isinstance(to, Path) or to in (*SLUDGE_MODELS, MONOD.name)):
            mend = f"It takes sewage to {', '.join(SLUDGE_MODELS)}, monod or a model's file, and so a model's water."
            raise InputError(f"there is no conversion from {self.parameters.components} to {to}", mend, place="to")
        return set_of(read_model(to)) if isinstance(to, Path) else component_set(to)

    @property
    def raw(self) -> bool:
        return self.source.base == SEWAGE.name

    def _shares(self) -> Shares:
        p, target = self.parameters, self.target
        with placed_at("to"):
            if target is MONOD:
                return measures_of(self.source, p.fractions)
            if self.raw:
                return sewage_as(target, p.fractions, p.fatty_acids, p.total_phosphorus)
            return matched(self.source, target, p.fatty_acids, p.phosphate)

    def _conserved(self) -> list[str]:
        """The substances that are not booked, so that the balance tests them."""
        if self.target is MONOD:
            return ["NH4", "NO3"] if self.raw else []
        if self.raw:
            kept = ["COD", "P"] if self.parameters.total_phosphorus else ["COD"]
        else:
            stripped = self.source.of_kind("dinitrogen") and not self.target.of_kind("dinitrogen")
            kept = ["COD", "P"] if stripped else ["COD", "N", "P"]
        return [name for name in kept if name in self.source.substances and name in self.target.substances]

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        has_phosphate = bool(self.target.of_kind("phosphate"))
        if not self.raw:
            yield from ((key, "the inflow is not sewage") for key in ("fractions", "total_phosphorus"))
        elif self.target is MONOD:
            yield from ((f"fractions.{key}", "monod has no place for it") for key in ("organic_N", "S_ND", "S_ALK"))
        elif not self.target.of_kind("organic nitrogen"):
            yield "fractions.S_ND", f"{self.target.name} has no place for it"
        if not has_phosphate:
            yield from ((key, f"{self.target.name} has no phosphate") for key in ("phosphate", "total_phosphorus"))
        elif "P" in self.source.substances:
            yield "phosphate", "the inflow carries its own"
        if self.source.of_kind("fatty acids") or not self.target.of_kind("fatty acids"):
            yield "fatty_acids", "it applies where only the outflow has them"

    def describe(self) -> Description:
        linear_form, ending = self._linear_form(), [lost_pollutants(self.source, self.target.name)]
        if self.source.kinds and self.target.kinds:
            ending += [name for name in lost(self.source, self.target) if name not in self.source.added]
        return Description(
            inputs={"in": water_input(self.source, "Water to convert.")},
            outputs={"out": water_output(self.target, "The same water in the other set.")},
            model={"kind": "converter", "matrix": linear_form},
            facts={"Ends here": ", ".join(filter(None, ending))} if any(ending) else {},
        )

    def _linear_form(self) -> list[list[float]]:
        """The conversion of flow and loads, for water that holds its full share of inert COD."""
        weights, _ = weight_matrix(self.source, self._shares(), self.target.names)
        weights[:, FLOW] += self.parameters.fractions.S_I * weights[:, -1]
        return [row[:-2] for row in weights.tolist()[:-1]]

    def initialize(self) -> None:
        self.weights, self.soluble_cod = weight_matrix(self.source, self._shares(), self.target.names)
        self.taken = np.zeros(self.source.width)
        self.given, self.owed, self.floored = np.zeros((3, self.target.width))
        for column in map(self.target.column, self.target.of_kind("ammonium", "phosphate")):
            self.floored[column] = self.weights[column].min() < 0

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        convert(
            inputs["in"],
            self.weights,
            self.soluble_cod,
            self.parameters.fractions.S_I,
            self.floored,
            self.owed,
            self.taken,
            self.given,
            outputs["out"],
        )
        if time < self.context.duration <= time + n * self.context.step and self.owed.any():
            warn_of_deficit(self.context, self.target.amounts(self.owed), self.target.amounts(self.given))

    def ledger(self) -> Ledger:
        taken = self.source.amounts(self.taken * self.context.step_days)
        given = self.target.amounts((self.given - self.owed) * self.context.step_days)
        changed = [name for name in taken | given if name not in ("water", *self._conserved())]
        booked = {"conversion": {name: given.get(name, 0.0) - taken.get(name, 0.0) for name in changed}}
        if self.floored.any():
            booked[DEFICIT] = self.target.amounts(self.owed * self.context.step_days)
        return Ledger(dict.fromkeys(taken | given, 0.0), booked)
