"""What the plant needs of a process model, and what it reads from the kinds of its components."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from cosim import Array, ComponentSet, InputError, Problem, Quantity
from cosim.quantities import compatible, conversion
from cosim_units.kinetics.model import Model
from cosim_units.kinetics.reading import read_model
from cosim_units.plant.records import COMPOSITES, width_for
from cosim_units.plant.tanks import SATURATION_AT_15
from cosim_units.water.components import ASM1, components_in, set_of
from cosim_units.water.measures import lumped_measures

NITRIFIERS = ("nitrifiers", "ammonia oxidisers", "nitrite oxidisers")
WATCHED = (*NITRIFIERS, "phosphate accumulators")
"""The kinds whose washout draws a warning."""
_OUTPUTS: tuple[str, ...] = (
    "TSS",
    "respiration",
    "uptake",
    "kla",
    "flows",
    "effluent",
    "out",
    "sludge",
    "primary_sludge",
)
_OUTPUTS += ("biogas", "methane", "sludge_flows", "liquor_stored")


@dataclasses.dataclass(frozen=True, eq=False)
class Biology:
    """``ports`` is the set on the plant's water ports. ``own`` is the same with the contents that ``model`` has now."""

    model: Model
    ports: ComponentSet
    own: ComponentSet

    @property
    def width(self) -> int:
        return width_for(len(self.model.components))

    @property
    def temperature(self) -> int:
        return len(self.model.components)

    @functools.cached_property
    def columns(self) -> dict[str, int]:
        """The column of ``y`` for each load of a water port, the temperature last."""
        return {name: self.model.components.index(name) for name in self.own.names} | {"temperature": self.temperature}

    @property
    def oxygen(self) -> str:
        return self.own.of_kind("oxygen")[0]

    @functools.cached_property
    def ample_oxygen(self) -> float:
        """In a well aerated sample: without limit if every use of oxygen levels off, and else near saturation."""
        model = self.model
        high, higher = (model.rates(**dict.fromkeys(model.components, 1.0) | {self.oxygen: x}) for x in (1e15, 1e30))
        uses = model.matrix[:, self.columns[self.oxygen]] < 0
        return 1e30 if np.allclose(high[uses], higher[uses], rtol=1e-6, atol=0) else SATURATION_AT_15

    @property
    def carbon(self) -> str:
        """What is dosed as a carbon source."""
        return self.own.of_kind("fatty acids", "substrate", particulate=False)[0]

    @property
    def composites(self) -> tuple[str, ...]:
        return COMPOSITES if "P" in self.own.substances else COMPOSITES[: COMPOSITES.index("TP")]

    def with_values(self, kinetics: Mapping[str, float | Quantity]) -> "Biology":
        model = self.model.with_values(kinetics)
        return self if model is self.model else _tuned(self, model)

    def like(self, name: str) -> str | None:
        """The model's component of the kind that ``name`` has in ASM1."""
        return next(iter(self.own.of_kind(ASM1.kinds[name])), None)

    def row(self, values: Mapping[str, float]) -> Array:
        """Values by name as a row of ``y``."""
        row = np.zeros(self.width)
        row[[self.columns[name] for name in values]] = list(values.values())
        return row

    def composite_weights(self, bod_share: float) -> Array:
        """A row for each of ``composites``, to multiply the loads of a water port with, temperature included."""
        sums = lumped_measures(self.own, bod_share)
        sums |= {"S_NH": sums["NH4"], "S_NO": sums["NO3"] | sums.get("NO2", {}), "S_PO4": sums.get("PO4", {})}
        sums["TN"] = sums["TKN"] | sums["S_NO"]
        return np.array([[sums[key].get(name, 0.0) for name in self.columns] for key in self.composites])


def biology_of(source: str | Path) -> Biology:
    """Raises ``InputError`` if a plant cannot run on the model."""
    return _checked(read_model(source))


@functools.lru_cache(maxsize=32)
def _checked(model: Model) -> Biology:
    ports = set_of(model)
    biology = Biology(model, ports, components_in(model, ports.name))
    if problems := list(_problems(model, biology.own)):
        raise InputError.of(map(model.equations.located, problems))
    return biology


@functools.lru_cache(maxsize=32)
def _tuned(biology: Biology, model: Model) -> Biology:
    own = components_in(model, biology.ports.name)
    if problems := list(_problems(model, own)):
        raise InputError(f"with these values, {problems[0]}")
    return Biology(model, biology.ports, own)


def _is_grams(unit: str) -> bool:
    return unit == "g/m3" or (compatible(unit, "g/m3") and math.isclose(conversion(unit, "g/m3")[0], 1))


def _problems(model: Model, own: ComponentSet) -> Iterator[Problem]:
    for name in model.inputs:
        yield Problem(f"inputs.{name}", "a plant gives its model no input but T", "Make it a parameter.")
    if len(own.of_kind("oxygen")) != 1 or own.of_kind("oxygen", particulate=True):
        yield Problem("components", "a plant aerates exactly one soluble component", 'Give it kind = "oxygen".')
    for name in own.of_kind("oxygen"):
        if own.contents["COD"].get(name) != -1 or not _is_grams(own.units[name]):
            yield Problem(f"components.{name}", "a plant aerates in g/m3", "Give it that unit, and COD = -1.")
    for name in own.of_kind("dissolved gas"):
        if name in own.contents["N"]:
            yield Problem(
                f"components.{name}.kind", "would count as Kjeldahl nitrogen", 'Write "dinitrogen", for N2O too.'
            )
    for process, rate in model.equations.rates.items():
        for name in (name for name in model.equations.graph.names_in([rate]) if model.phases.get(name) == "gas"):
            cause = f"uses {name}, but a gas leaves the water at once and is always 0"
            yield Problem(f"processes.{process}.rate", cause, "Make it soluble.")
    if not set(own.of_kind("fatty acids", "substrate", particulate=False)[:1]) & own.substances.get("COD", {}).keys():
        yield Problem("components", "a plant needs a soluble substrate to dose", 'Give one COD and kind = "substrate".')
    if not own.contents["TSS"]:
        yield Problem("components", "none holds TSS, so nothing would settle", "Give the particulates their TSS.")
    for name, share in own.contents["TSS"].items():
        if name not in own.particulate or share < 0:
            cause = "is negative" if share < 0 else "only a particulate can hold TSS"
            yield Problem(f"components.{name}.TSS", cause, 'Change it, or write phase = "particulate".')
    for name in own.names:
        if name in _OUTPUTS or name.startswith(("settler_", "primary_", "digester_")):
            yield Problem(f"components.{name}", "is the name of an output of the plant", "Choose another.")
        elif name not in own.kinds and any(name in own.contents[content] for content in ("COD", "N", "P")):
            mend = "Add one, such as that of the component that it is most like."
            yield Problem(f"components.{name}", "has no `kind`, which says how it counts in the effluent", mend)
