"""Moves rows of numbers in and out of an FMU, with one call for each type."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim import Array, RunError
from cosim_units.external.fmu.model import FLOATS, Variable

WARNING, DISCARD = 1, 2
_TYPES: dict[str, Any] = {"Real": ctypes.c_double, "Float64": ctypes.c_double, "Float32": ctypes.c_float}
_TYPES |= {"Integer": ctypes.c_int32, "Enumeration": ctypes.c_int32}
_TYPES |= {
    f"{sign}Int{bits}": getattr(ctypes, f"c_{sign.lower()}int{bits}") for sign in ("", "U") for bits in (8, 16, 32, 64)
}


def fitted(values: Array, kind: str) -> Array:
    """The nearest values that an integer or boolean type can hold."""
    low, high = (0, 1) if kind == "Boolean" else (np.iinfo(_TYPES[kind]).min, np.iinfo(_TYPES[kind]).max)
    return np.clip(np.rint(values), float(low), np.nextafter(float(high), 0) if high > 2**53 else float(high))


def direct(fmu: Any, name: str, *arguments: Any) -> Callable[[], None]:
    """One of the FMU's C functions, with its arguments. All must be ctypes values, since none is converted.

    FMPy's wrappers, and even the conversions of ctypes, cost more than a small FMU's step.
    """
    from fmpy.fmi1 import FMICallException

    function = functools.partial(fmu.dll[name], ctypes.c_void_p(fmu.component), *arguments)

    def call() -> None:
        if (status := function()) > WARNING:
            raise FMICallException(function=name, status=status)

    return call


class Transfer:
    """Variables, each with its number of elements, laid side by side in a row."""

    def __init__(self, fmu: Any, version: int, variables: Sequence[tuple[Variable, int]]) -> None:
        self.width = sum(size for _, size in variables)
        self._groups: list[tuple[Callable[[], None], Callable[[], None], Any, Any]] = []
        self._whole: list[tuple[Variable, slice]] = []
        by_type: dict[str, tuple[list[int], list[int]]] = {}
        first = 0
        for variable, size in variables:
            kind = {2: "Integer", 3: "Int64"}[version] if variable.type == "Enumeration" else variable.type
            references, columns = by_type.setdefault(kind, ([], []))
            references.append(variable.reference)
            columns += range(first, first + size)
            if variable.type not in FLOATS:
                self._whole.append((variable, slice(first, first + size)))
            first += size
        for kind, (references, columns) in by_type.items():
            element: Any = _TYPES.get(kind) or (ctypes.c_int32 if version == 2 else ctypes.c_bool)
            buffer = (element * len(columns))()
            listed = (ctypes.c_uint32 * len(references))(*references)
            arguments = [listed, ctypes.c_size_t(len(references)), buffer]
            arguments += [ctypes.c_size_t(len(columns))] * (version == 3)
            get, put = (direct(fmu, f"fmi{version}{verb}{kind}", *arguments) for verb in ("Get", "Set"))
            places = slice(None) if len(by_type) == 1 else np.array(columns)
            self._groups.append((get, put, np.frombuffer(buffer, dtype=element), places))

    def prepare(self, rows: Array) -> Array:
        """Round what goes to integers and booleans. FMPy would let a value that is too large wrap round."""
        for variable, columns in self._whole:
            given = rows[:, columns] != 0 if variable.type == "Boolean" else np.rint(rows[:, columns])
            rows[:, columns] = fitted(given.astype(np.float64), variable.type)
            if len(wrong := given[rows[:, columns] != given]):
                raise RunError(f"its input '{variable.name}' got {wrong[0]:g}, which does not fit {variable.type}")
        return rows

    def write(self, row: Array) -> None:
        for _, put, buffer, places in self._groups:
            buffer[:] = row[places]
            put()

    def read(self, row: Array) -> None:
        for get, _, buffer, places in self._groups:
            get()
            row[places] = buffer
