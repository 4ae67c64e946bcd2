"""Numbers that an FMU's variables can hold, and the values that a scenario gives them."""

from typing import Any

import numpy as np

from cosim import InputError
from cosim.errors import suggest
from cosim.loading import load_value
from cosim.quantities import parse_quantity
from cosim_units.external.fmu.model import FLOATS, Model, Variable


def number_type(variable: Variable, version: int) -> tuple[str, "np.dtype[Any]"]:
    """The name in its getter and setter, and the type of its numbers in memory."""
    name = {2: "Integer", 3: "Int64"}[version] if variable.type == "Enumeration" else variable.type
    older = {"Real": "float64", "Integer": "int32", "Boolean": "int32" if version == 2 else "uint8"}
    return name, np.dtype(older.get(name, name.lower()))


def whole_range(variable: Variable, version: int) -> tuple[float, float]:
    """What an integer or a boolean can hold, as floats."""
    if variable.type == "Boolean":
        return 0.0, 1.0
    held = np.iinfo(number_type(variable, version)[1])
    return float(held.min), float(np.nextafter(float(held.max), 0) if held.max > 2**53 else held.max)


def settable(model: Model, variable: Variable) -> Variable:
    """The variable that takes this one's start value: itself, an alias, or the state behind OpenModelica's output."""
    if not variable.settable:
        others = (
            one
            for one in model.variables.values()
            if (one.reference, one.type) == (variable.reference, variable.type)
            or one.name == f"_D_outputAlias_{variable.name}"
        )
        variable = next((one for one in others if one.settable and one.causality != "input"), variable)
    if not variable.settable or variable.type in ("Binary", "Clock"):
        cause = f"'{variable.name}' cannot be set: it is constant, computed by the FMU, binary or a clock"
        raise InputError(cause, "Set a parameter, an input or a state's start value. `cosim inspect` lists them.")
    return variable


def read_value(variable: Variable, written: Any, unit: str | None, size: int, version: int) -> Any:
    """Text, or an array in the variable's own ``unit``."""
    if variable.type == "String":
        return load_value(str, written)
    numbers = [_number(variable, item, unit) for item in np.array(written, dtype=object).ravel()]
    if len(numbers) not in (1, size):
        raise InputError(f"has {len(numbers)} values", f"Give {size}.")
    for number in numbers:
        if variable.type not in FLOATS:
            low, high = whole_range(variable, version)
            if not (low <= number <= high and number == round(number)):
                raise InputError(f"{written!r:.40} does not fit the type {variable.type}", "Give a value that does.")
        if variable.items and number not in variable.items.values():
            listed = ", ".join(f"{name} ({value})" for name, value in variable.items.items())
            raise InputError(f"{number:g} is no item of its enumeration", f"Choose from: {listed}.")
        low, high = variable.limits
        if not low - 1e-12 * abs(low) <= number <= high + 1e-12 * abs(high):
            shown = f" {variable.declared.name}" if variable.declared else ""
            raise InputError(f"{number:g}{shown} is outside the FMU's limits", f"Give {low:g} to {high:g}{shown}.")
    return np.resize(numbers, size)


def _number(variable: Variable, item: Any, unit: str | None) -> float:
    if variable.items and isinstance(item, str) and (item in variable.items or not item.strip("-").isdigit()):
        if item not in variable.items:
            raise InputError(f"'{item}' is no item of its enumeration", suggest(item, variable.items))
        return variable.items[item]
    quantity = parse_quantity(float(item) if isinstance(item, bool) else item)
    if quantity.unit is not None and unit is None:
        mend = f'Give a bare number, or add variables."{variable.name}".unit.'
        raise InputError("has a physical unit, but the variable has none that is known", mend)
    return quantity.to(unit)
