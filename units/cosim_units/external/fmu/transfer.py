"""Moves numbers between the rows of ports and an FMU's variables, with one call for each type.

The work is described in tables, which kernels carry out: a call through Python costs more than a small FMU's step.
"""

import ctypes
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException
from numba import carray

from cosim import FLOW, HEAT, Array, Port, RunError, Water
from cosim.native import address, call, foreign, pointer
from cosim_units.external.fmu.model import FLOATS, Variable
from cosim_units.external.fmu.values import number_type, whole_range
from cosim_units.external.fmu.wiring import Tap

WARNING, DISCARD, ERROR = 1, 2, 3
MISFIT = 100
"""In place of a status: a value does not fit its variable's type."""
_TEMPERATURE = Water(0.0).temperature
_KINDS = ("float64", "int32", "uint8", "float32", "int64", "int8", "int16", "uint16", "uint32", "uint64")


def table_type(whole: str, real: str = "") -> "np.dtype[np.void]":
    """A record with these int64 and float64 fields."""
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


_TRANSFER = table_type("row slots width groups group_count wires wire_count status culprit")
_GROUP = table_type("get put component references count buffer size")
_SLOT = table_type("address kind whole boolean", "low high")
_WIRE = table_type("slot port stride column per_flow", "scale offset dry")
"""One column of a port. Without a slot (-1), it has the value ``offset``."""


def function_address(library: Any, name: str) -> int:
    return int(ctypes.cast(library[name], ctypes.c_void_p).value or 0)


class Transfer:
    """Variables laid side by side in ``row``, in their own units, and the columns of ports that they stand behind."""

    def __init__(
        self, fmu: Any, version: int, taps: Mapping[str, Sequence[Tap]], ports: Mapping[str, Port] | None = None
    ) -> None:
        """``ports`` are all of one side, in the order in which their rows will be given."""
        self.version, self.variables = (
            version,
            [tap.variable for one in taps.values() for tap in one for _ in range(tap.size)],
        )
        self.row = np.zeros(len(self.variables))
        self._slots, self._kept, self._names = np.zeros(len(self.row), _SLOT), list[Any](), list[str]()
        groups = np.array(self._groups(fmu), _GROUP)
        wires = np.array(_wires(taps, ports) if ports else [], _WIRE)
        parts = [address(self.row), address(self._slots), len(self.row), address(groups), len(groups)]
        self._table = np.array([(*parts, address(wires), len(wires), 0, 0)], _TRANSFER)
        self._kept += [groups, wires]
        self.address = address(self._table)

    @classmethod
    def of(cls, fmu: Any, version: int, sizes: Mapping[Variable, int]) -> "Transfer":
        return cls(fmu, version, {"": [Tap(variable, size) for variable, size in sizes.items()]})

    def write(self, row: Array | None = None) -> None:
        if row is not None:
            self.row[:] = row
        if put(self.address):
            self.check("Set")

    def read(self) -> Array:
        if get(self.address):
            self.check("Get")
        return self.row

    def check(self, verb: str) -> None:
        """Raise what went wrong in a kernel, if anything did."""
        status, culprit = int(self._table["status"][0]), int(self._table["culprit"][0])
        self._table["status"] = 0
        if status == MISFIT:
            variable = self.variables[culprit]
            raise RunError(f"its input '{variable.name}' got {self.row[culprit]:g}, which does not fit {variable.type}")
        if status:
            raise FMICallException(function=f"fmi{self.version}{verb}{self._names[culprit]}", status=status)

    def _groups(self, fmu: Any) -> list[tuple[int, ...]]:
        by_type: dict[tuple[str, np.dtype[Any]], list[int]] = {}
        for slot, variable in enumerate(self.variables):
            by_type.setdefault(number_type(variable, self.version), []).append(slot)
            if variable.type not in FLOATS:
                self._slots[slot] = (0, 0, True, variable.type == "Boolean", *whole_range(variable, self.version))
        groups = []
        for (name, kind), slots in by_type.items():
            # The elements of an array have one reference.
            owners = [self.variables[slot] for slot in slots]
            firsts = [
                one for at, one in enumerate(owners) if not one.dimensions or at == 0 or owners[at - 1] is not one
            ]
            references, buffer = np.array([one.reference for one in firsts], np.uint32), np.zeros(len(slots), kind)
            self._slots["address"][slots] = address(buffer) + kind.itemsize * np.arange(len(slots))
            self._slots["kind"][slots] = _KINDS.index(kind.name)
            calls = [function_address(fmu.dll, f"fmi{self.version}{verb}{name}") for verb in ("Get", "Set")]
            groups.append(
                (*calls, int(fmu.component), address(references), len(references), address(buffer), len(buffer))
            )
            self._kept += [references, buffer]
            self._names.append(name)
        return groups


def _wires(taps: Mapping[str, Sequence[Tap]], ports: Mapping[str, Port]) -> list[tuple[float, ...]]:
    wires, slot, order = list[tuple[float, ...]](), 0, {name: index for index, name in enumerate(ports)}
    for name, own in taps.items():
        port, columns = ports[name], dict[int, tuple[int, bool, float, float]]()
        heat = port.width + HEAT if port.components is not None else None
        for tap in own:
            columns |= {tap.column + at: (slot + at, tap.per_flow, tap.scale, tap.offset) for at in range(tap.size)}
            slot += tap.size
        for column in range(port.width):  # The flow comes first, since the others may need it.
            # A model is more likely to cope with dry pipes at 15 degC than at 0.
            usual = _TEMPERATURE if column == heat else 0.0
            source, per_flow, scale, offset = columns.get(column, (-1, True, 0.0, usual))
            wires.append((source, order[name], port.width, column, per_flow, scale, offset, usual))
    return wires


@foreign
def gather(transfer: int, ports: int, step: int) -> bool:
    """Fill the row from row ``step`` of the ports, an array of pointers. Returns whether that changed it."""
    own = carray(pointer(transfer), 1, _TRANSFER)[0]
    row, changed = carray(pointer(own.row), own.width, np.float64), False
    for wire in carray(pointer(own.wires), own.wire_count, _WIRE):
        if wire.slot >= 0:
            given = _port_row(ports, wire, step)
            value = given[wire.column]
            if wire.per_flow:
                value = value / given[FLOW] if given[FLOW] != 0.0 else wire.dry
            value = value * wire.scale + wire.offset
            changed |= value != row[wire.slot]
            row[wire.slot] = value
    return changed


@foreign
def scatter(transfer: int, ports: int, step: int) -> None:
    """Fill row ``step`` of the ports from the row."""
    own = carray(pointer(transfer), 1, _TRANSFER)[0]
    row = carray(pointer(own.row), own.width, np.float64)
    for wire in carray(pointer(own.wires), own.wire_count, _WIRE):
        value, filled = wire.offset, _port_row(ports, wire, step)
        if wire.slot >= 0:
            value += row[wire.slot] * wire.scale
        if wire.per_flow:  # A dry pipe has no loads, even if the model's concentration is 0 / 0.
            value = value * filled[FLOW] if filled[FLOW] != 0.0 else 0.0
        filled[wire.column] = value


@foreign
def put(transfer: int) -> int:
    """Set the variables from the row. Returns a status above Warning, or 0."""
    own = carray(pointer(transfer), 1, _TRANSFER)[0]
    row, slots = carray(pointer(own.row), own.width, np.float64), carray(pointer(own.slots), own.width, _SLOT)
    for index in range(own.width):
        slot, value = slots[index], row[index]
        if slot.whole:
            value = (1.0 if value else 0.0) if slot.boolean else np.rint(value)
            if not slot.low <= value <= slot.high:
                own.status, own.culprit = MISFIT, index
                return MISFIT
        _store(pointer(slot.address), slot.kind, value)
    return _call_groups(own, True)


@foreign
def get(transfer: int) -> int:
    """Fill the row from the variables. Returns a status above Warning, or 0."""
    own = carray(pointer(transfer), 1, _TRANSFER)[0]
    row, slots = carray(pointer(own.row), own.width, np.float64), carray(pointer(own.slots), own.width, _SLOT)
    status = _call_groups(own, False)
    if not status:
        for index in range(own.width):
            row[index] = _load(pointer(slots[index].address), slots[index].kind)
    return status


@foreign
def failure(result: int) -> int:
    """An FMI call's status if it is above Warning, or else 0."""
    status = result & 0xFFFFFFFF
    return status if status > WARNING else 0


@foreign
def _port_row(ports: int, wire: Any, step: int) -> Any:
    first = carray(pointer(ports), wire.port + 1, np.int64)[wire.port]
    return carray(pointer(first + 8 * step * wire.stride), wire.stride, np.float64)


@foreign
def _call_groups(own: Any, sets: bool) -> int:
    groups = carray(pointer(own.groups), own.group_count, _GROUP)
    for index in range(own.group_count):
        group = groups[index]
        # FMI 2 has no use for the last argument, and C lets it pass.
        arguments = (group.component, group.references, group.count, group.buffer, group.size)
        status = failure(call(group.put if sets else group.get, arguments))
        if status:
            own.status, own.culprit = status, index
            return status
    return 0


@foreign
def _store(at: Any, kind: int, value: float) -> None:
    """``kind`` counts in ``_KINDS``. A value in range has the same bits in a signed type as in an unsigned one."""
    if kind == 0:
        carray(at, 1, np.float64)[0] = value
    elif kind == 3:
        carray(at, 1, np.float32)[0] = value
    elif kind == 9:
        carray(at, 1, np.uint64)[0] = np.uint64(value)
    elif kind == 4:
        carray(at, 1, np.int64)[0] = np.int64(value)
    elif kind in (1, 8):
        carray(at, 1, np.int32)[0] = np.int64(value)
    elif kind in (6, 7):
        carray(at, 1, np.int16)[0] = np.int64(value)
    else:
        carray(at, 1, np.int8)[0] = np.int64(value)


@foreign
def _load(at: Any, kind: int) -> float:
    if kind == 0:
        return float(carray(at, 1, np.float64)[0])
    if kind == 1:
        return float(carray(at, 1, np.int32)[0])
    if kind == 2:
        return float(carray(at, 1, np.uint8)[0])
    if kind == 3:
        return float(carray(at, 1, np.float32)[0])
    if kind == 4:
        return float(carray(at, 1, np.int64)[0])
    if kind == 5:
        return float(carray(at, 1, np.int8)[0])
    if kind == 6:
        return float(carray(at, 1, np.int16)[0])
    if kind == 7:
        return float(carray(at, 1, np.uint16)[0])
    if kind == 8:
        return float(carray(at, 1, np.uint32)[0])
    return float(carray(at, 1, np.uint64)[0])
