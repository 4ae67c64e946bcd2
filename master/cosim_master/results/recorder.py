"""Brings outputs to the recording interval, and writes them out part by part."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim import FLOW, Array, InputError, State
from cosim.clock import format_duration
from cosim.kernels import kernel
from cosim_master.plan.nodes import PortKey
from cosim_master.plan.plan import Plan, Recording
from cosim_master.results import folder as layout
from cosim_master.results.parts import Digest, part_path, part_paths, read_part, write_part

_PART_BYTES = 8 * 2**20
_PART_ROWS = (1024, 2**16)
_MEAN, _FIRST, _LAST = range(3)


class _Table:
    """The signals of one interval and timing. *During* rows are stamped at their start, *after* rows at their end."""

    def __init__(self, recordings: list[Recording]) -> None:
        self.every, self.timing = recordings[0].every, recordings[0].port.timing
        self.name = f"{self.timing}-{format_duration(self.every).replace(' ', '')}"
        self.units = {name: unit for one in recordings for name, unit in zip(one.names, one.units, strict=True)}
        self.part_rows = int(np.clip(_PART_BYTES // (8 * len(self.units)), *_PART_ROWS))
        self.pending = np.empty((len(self.units), 64))
        self.parts = self.written = 0
        self.channels: list[_Channel] = []


@dataclass
class _Channel:
    recording: Recording
    table: _Table
    first: int
    """Its first signal's place in the table."""
    columns: NDArray[np.int64]
    carry: Array
    """The interval that is not complete yet: each column's sum, and last the count of rows."""
    filled: int = 0


class Recorder:
    """Stores the recorded signals, and hashes them into the digest."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan, self.folder = plan, folder
        groups: dict[tuple[str, int], list[Recording]] = {}
        for recording in plan.recordings:
            groups.setdefault((recording.port.timing, recording.every), []).append(recording)
        self.tables = [_Table(group) for group in groups.values()]
        self.channels: dict[PortKey, _Channel] = {}
        for table, group in zip(self.tables, groups.values(), strict=True):
            first = 0
            for one in group:
                channel = _Channel(
                    one, table, first, np.array(one.columns, dtype=np.int64), np.zeros(one.port.width + 1)
                )
                table.channels.append(self.channels.setdefault(one.source, channel))
                first += len(one.columns)
        self.digest = Digest(name for one in plan.recordings if not one.port.diagnostic for name in one.names)
        self._unsynced: list[Path] = []

    def begin(self, start_values: Mapping[str, Mapping[str, Array]]) -> None:
        """Start afresh, with the value of every *after* output at t = 0."""
        self._drop_later_parts()
        for (name, port), channel in self.channels.items():
            count = int(channel.table.timing == "after")
            self._reduce(channel, start_values[name][port].reshape(1, -1)[:count], 1)

    def add(self, source: PortKey, rows: Array) -> None:
        channel = self.channels[source]
        self._reduce(channel, rows, channel.recording.every // channel.recording.step)

    def write_full_parts(self, time: int) -> None:
        for table in self.tables:
            if self._complete_rows(table, time) >= table.part_rows:
                self._write(table, time)

    def write_all(self, time: int) -> None:
        """Write every row that is complete at ``time``. At the run's end, a last short interval counts too."""
        for table in self.tables:
            if time == self.plan.duration:
                for channel in table.channels:
                    if channel.carry[-1]:
                        self._reduce(channel, np.empty((0, len(channel.carry) - 1)), int(channel.carry[-1]))
            self._write(table, time)

    def index(self) -> dict[str, Any]:
        """For the summary: where each signal is, and its physical unit."""
        return {t.name: {"timing": t.timing, "every_s": t.every / 1e9, "signals": t.units} for t in self.tables}

    def get_state(self, time: int) -> State:
        """Close the parts, make them safe from a power cut, and give what is not in them."""
        self.write_all(time)
        while self._unsynced:
            layout.sync(self._unsynced.pop())
        return {
            "tables": {table.name: [table.parts, table.written] for table in self.tables},
            "channels": [[*source, c.carry, self._own(c)[:, : c.filled].copy()] for source, c in self.channels.items()],
        }

    def set_state(self, state: State) -> None:
        for table in self.tables:
            table.parts, table.written = state["tables"][table.name]
            for path in (part_path(self.folder, table.name, number) for number in range(table.parts)):
                try:
                    self.digest.add(read_part(path))
                except (OSError, ValueError) as error:
                    raise InputError(f"{path} is missing or damaged", "Start over with --force.") from error
        self._drop_later_parts()
        for name, port, carry, pending in state["channels"]:
            channel = self.channels[name, port]
            channel.carry, channel.filled = carry, pending.shape[1]
            self._own(channel, channel.filled)[:, : channel.filled] = pending

    def _drop_later_parts(self) -> None:
        for table in self.tables:
            for path in part_paths(self.folder, table.name)[table.parts :]:
                path.unlink()

    def _own(self, channel: _Channel, room: int = 0) -> Array:
        """The channel's share of its table's pending rows, with at least this much room."""
        table = channel.table
        if room > (old := table.pending).shape[1]:
            table.pending = np.empty((len(old), room + room // 2))
            table.pending[:, : old.shape[1]] = old
        return table.pending[channel.first : channel.first + len(channel.columns)]

    def _reduce(self, channel: _Channel, rows: Array, ratio: int) -> None:
        port = channel.recording.port
        mode = _LAST if port.timing == "after" else _FIRST if port.discrete else _MEAN
        own = self._own(channel, channel.filled + len(rows) // ratio + 1)
        is_water = port.components is not None
        channel.filled = _reduce(rows, ratio, mode, is_water, channel.columns, channel.carry, own, channel.filled)

    def _complete_rows(self, table: _Table, time: int) -> int:
        due = (-(-time // table.every) if time == self.plan.duration else time // table.every) + (
            table.timing == "after"
        )
        return min(due - table.written, *(channel.filled for channel in table.channels))

    def _write(self, table: _Table, time: int) -> None:
        if (count := self._complete_rows(table, time)) <= 0:
            return
        times = np.minimum((table.written + np.arange(count, dtype=np.int64)) * table.every, self.plan.duration)
        columns = {name: table.pending[index, :count] for index, name in enumerate(table.units)}
        path = part_path(self.folder, table.name, table.parts)
        write_part(path, self.plan.start, times, columns, table.units.values())
        self.digest.add(columns)
        self._unsynced.append(path)
        table.parts, table.written = table.parts + 1, table.written + count
        for channel in table.channels:
            own, channel.filled = self._own(channel), channel.filled - count
            own[:, : channel.filled] = own[:, count : count + channel.filled]


@kernel
def _reduce(
    rows: Array,
    ratio: int,
    mode: int,
    is_water: bool,
    columns: NDArray[np.int64],
    carry: Array,
    out: Array,
    filled: int,
) -> int:
    """Turn every ``ratio`` rows into one column of ``out``. Water becomes its flow and flow-weighted concentrations."""
    count, row = int(carry[-1]), 0
    while True:
        if count == ratio:
            divisor = ratio if mode == _MEAN else 1
            for index, column in enumerate(columns):
                if is_water and column != FLOW:
                    value = carry[column] / carry[FLOW] if carry[FLOW] != 0.0 else 0.0
                else:
                    value = carry[column] / divisor
                # NaN comes with either sign, which must not reach the digest.
                out[index, filled] = np.nan if np.isnan(value) else value
            count, filled = 0, filled + 1
        if row == rows.shape[0]:
            carry[-1] = count
            return filled
        if count == 0 or mode == _LAST:
            for column in range(rows.shape[1]):
                carry[column] = rows[row, column]
        elif mode == _MEAN:
            for column in range(rows.shape[1]):
                carry[column] += rows[row, column]
        count, row = count + 1, row + 1
