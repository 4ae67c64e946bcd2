"""Water on a port: flow, loads and flow times temperature, for a named set of components."""

import functools
import re
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points

import msgspec
import numpy as np

from cosim.arrays import Array
from cosim.errors import InputError, suggest

FLOW = 0
"""Column of the flow (m3/d) in a water row. The loads follow, each a concentration times the flow (g/d)."""
HEAT = -1
"""Column of flow times temperature (degC m3/d)."""
MASS, COUNT = "g/m3", "1/100mL"
"""The units of a pollutant that is added to a set."""
POLLUTANT = re.compile(r"([A-Za-z][A-Za-z0-9_]*)( \(count\))?")


class Water(msgspec.Struct, frozen=True):
    """One row of a water port as people think of it: m3/d, concentrations by name (absent means 0), degC."""

    flow: float
    concentrations: Mapping[str, float] = {}
    temperature: float = 15.0


class ComponentSet(msgspec.Struct, frozen=True):
    """What a water port carries.

    ``units`` gives each component's concentration unit, in column order. ``substances`` names what the master
    balances, each as grams per unit of the components that hold it. The set of a process model also has its
    components' ``kinds`` and ``contents``, and says which are ``particulate``, so that other units can convert it.
    """

    name: str
    units: dict[str, str]
    substances: dict[str, dict[str, float]] = {}
    kinds: dict[str, str] = {}
    particulate: tuple[str, ...] = ()
    contents: dict[str, dict[str, float]] = {}

    @property
    def names(self) -> tuple[str, ...]:
        """The components, in column order."""
        return tuple(self.units)

    @property
    def base(self) -> str:
        """The name of the set without the pollutants that were added to it."""
        return base_name(self.name)

    @property
    def added(self) -> tuple[str, ...]:
        """The pollutants that were added to it."""
        return tuple(part.partition(" ")[0] for part in self.name.split("+")[1:])

    def with_pollutants(self, units: Mapping[str, str]) -> "ComponentSet":
        """This set and further pollutants, in ``MASS`` or ``COUNT``, which come last, sorted by name."""
        for name in units:
            if name in (*self.units, *self.substances, "flow", "temperature", "water", "inert"):
                raise InputError(f"'{name}' already has a meaning in {self.name}", "Choose another name.")
        added = dict(sorted(units.items()))
        return msgspec.structs.replace(
            self,
            name="+".join([self.name, *(name + " (count)" * (unit == COUNT) for name, unit in added.items())]),
            units=self.units | added,
            substances=self.substances | {name: {name: 1.0} for name, unit in added.items() if unit == MASS},
        )

    def of_kind(self, *kinds: str, particulate: bool | None = None) -> list[str]:
        """The components of these kinds, the first kind first. ``particulate`` narrows them to one phase."""
        found = (name for kind in kinds for name, own in self.kinds.items() if own == kind)
        return [name for name in found if particulate in (None, name in self.particulate)]

    @property
    def width(self) -> int:
        """Columns in a row: the flow, the loads and the heat."""
        return len(self.units) + 2

    def column(self, component: str) -> int:
        """The column of a component's load."""
        if component not in self.units:
            raise InputError(f"'{component}' is not a component of {self.name}", suggest(component, self.units))
        return 1 + self.names.index(component)

    def row(self, water: Water) -> Array:
        """``water`` as a row of a port."""
        row = np.zeros(self.width)
        row[FLOW], row[HEAT] = water.flow, water.flow * water.temperature
        for component, concentration in water.concentrations.items():
            row[self.column(component)] = water.flow * concentration
        return row

    def water(self, row: Array) -> Water:
        """A row of a port as ``Water``. At zero flow, concentrations and temperature are 0."""
        flow, *loads, heat = row.tolist()
        concentrations = {name: load / flow if flow else 0.0 for name, load in zip(self.units, loads, strict=True)}
        return Water(flow, concentrations, heat / flow if flow else 0.0)

    def amounts(self, content: Array) -> dict[str, float]:
        """Water (m3) and each substance (kg) in ``content``, which is a row times days: m3, then grams."""
        amounts = {"water": float(content[FLOW])}
        for substance, shares in self.substances.items():
            amounts[substance] = sum(share * float(content[self.column(name)]) for name, share in shares.items()) / 1000
        return amounts


_own_sets: dict[str, ComponentSet] = {}


def component_set(name: str) -> ComponentSet:
    """The set of that name in the entry-point group ``cosim.components``, or one that a unit of this run brings.

    ``sewage+TSS+Ecoli (count)`` is ``sewage`` with two pollutants added.
    """
    base, *parts = (part.strip() for part in name.split("+"))
    if parts and name not in _own_sets:
        if not all(added := [POLLUTANT.fullmatch(part) for part in parts]):
            raise InputError(f"'{name}' names no pollutants", 'Write "sewage+TSS+Ecoli (count)".', place="components")
        return component_set(base).with_pollutants({m[1]: COUNT if m[2] else MASS for m in added if m})
    if is_installed(name):
        components: ComponentSet = _installed()[name.casefold()].load()
        return components
    if name not in _own_sets:
        raise InputError(
            f"'{name}' is not a component set", suggest(name, _installed() | _own_sets), place="components"
        )
    return _own_sets[name]


def base_name(name: str) -> str:
    """A set's name without the pollutants that were added to it."""
    return name.partition("+")[0].strip()


def is_installed(name: str) -> bool:
    return name.casefold() in _installed()


def remember(components: ComponentSet) -> None:
    """Let units that take a set by its name find this one, which a user's own file defines."""
    _own_sets[components.name] = components


@functools.cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name.casefold(): entry for entry in entry_points(group="cosim.components")}
