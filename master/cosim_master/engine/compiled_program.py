"""A loop's program as a table of C functions, which one kernel calls in turn."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba import carray

from cosim.arrays import one_part
from cosim.native import address, addresses, call, foreign, pointer
from cosim_master.engine.delivery import as_compiled
from cosim_master.engine.footprint import Footprint, unit_number
from cosim_master.engine.member import Member

Entry = tuple[Any, ...]
"""Tasks, a step function, its time within the round, n, inputs, outputs, and the turn. A repeat has n = 0."""
_FUNCTION, _ARGUMENT, _OFFSET, _N, _INPUTS, _OUTPUTS, _UNIT, _ENTRY = range(8)


class CompiledProgram:
    """Python takes over for a unit without a compiled step, and for the steps that one leaves undone."""

    def __init__(self, entries: Sequence[Entry], members: Mapping[str, Member], footprint: Footprint) -> None:
        self.entries, self.members = entries, members
        self._alive: list[Any] = [footprint]
        rows: list[list[int]] = []
        self._firsts = []
        for index, (tasks, _, offset, n, inputs, outputs, turn) in enumerate(entries):
            self._firsts.append(len(rows))
            member = members[turn.block.node]
            owner = [unit_number(member.name), index]
            if (step := member.compiled_step() if n else None) is None:
                rows.append([0, 0, offset, n, 0, 0, *owner])
                continue
            for function, table in map(as_compiled, tasks):
                self._alive.append(table)
                rows.append([function, address(table), 0, 0, 0, 0, *owner])
            ports = addresses([*map(inputs.get, member.context.inputs), *map(outputs.get, member.context.outputs)])
            self._alive.append(ports)
            rows.append([*step, offset, n, address(ports), address(ports) + 8 * len(member.context.inputs), *owner])
        self._firsts.append(len(rows))
        self._table, self._cursor = np.array(rows, dtype=np.int64), np.zeros(2, np.int64)
        self._addresses = address(self._table), address(self._cursor), address(footprint.words)

    @property
    def current(self) -> Entry:
        return self.entries[int(self._cursor[0])]

    def run(self, origin: int, first: int, last: int) -> None:
        """The entries from ``first`` up to ``last``, in the round that starts at ``origin``."""
        row, end = self._firsts[first], self._firsts[last]
        while (row := _run_rows(*self._addresses, origin, row, end)) < end:
            tasks, do_step, offset, n, inputs, outputs, turn = self.current
            if not self._table[row, _FUNCTION]:
                for task in tasks:
                    task(origin)
            elif done := int(self._cursor[1]):
                offset, n = offset + done * self.members[turn.block.node].step, n - done
                inputs, outputs = one_part(inputs, done, n), one_part(outputs, done, n)
            do_step(origin + offset, n, inputs, outputs)
            row += 1


@foreign
def _run_rows(table: int, cursor: int, footprint: int, origin: int, first: int, end: int) -> int:
    """Returns the first row that is not done. The cursor gets its entry, and how many of its steps were taken."""
    rows = carray(pointer(table), (end, 8), np.int64)
    at, trace = carray(pointer(cursor), 2, np.int64), carray(pointer(footprint), 2, np.int64)
    for row in range(first, end):
        time, n = origin + rows[row, _OFFSET], rows[row, _N]
        at[0], trace[0], trace[1] = rows[row, _ENTRY], rows[row, _UNIT], time
        if not rows[row, _FUNCTION]:
            return row
        at[1] = call(rows[row, _FUNCTION], (rows[row, _ARGUMENT], time, n, rows[row, _INPUTS], rows[row, _OUTPUTS]))
        if at[1] < n:
            return row
    return end
