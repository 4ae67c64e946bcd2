"""Rows whose length the file states, by an end or by a duration."""

from typing import NamedTuple

import numpy as np

from cosim.arrays import Array
from cosim.clock import MINUTE
from cosim.series.account import Use
from cosim.series.parsing.record import Record
from cosim.series.parsing.stamps import Times
from cosim.series.spacing import Spacing, find_spacing


class Periods(NamedTuple):
    """Value k holds from ``starts[k]`` to ``ends[k]``. They follow each other, maybe with holes between."""

    starts: Times
    ends: Times
    values: Array

    @property
    def spacing(self) -> Spacing:
        lengths = self.ends - self.starts
        step = int(np.quantile(lengths, 0.5, method="lower"))
        return Spacing(step, bool((lengths % step == 0).all() and (lengths == step).mean() >= 0.5))


def stated_periods(record: Record, values: Array, stamp: str | None) -> Periods | None:
    """The period of each value, if the file states it."""
    if record.span_column is None:
        return None
    account, (label, _) = record.findings.account, record.findings.account.columns[record.span_column]
    choices = [record.bounds] if record.bounds else _from_lengths(record, values, stamp)
    if not choices:
        account.columns[record.span_column] = (label, Use(False, "a time within each row"))
        return None
    line = None
    for starts, ends in choices:
        # A row that ends as it starts is one tip, or a sample.
        ends = np.where(ends == starts, np.minimum(starts + MINUTE, np.append(starts[1:], starts[-1] + MINUTE)), ends)
        repeat = np.append(False, (np.diff(starts) == 0) & (np.diff(ends) == 0) & (values[1:] == values[:-1]))
        rows = np.flatnonzero(~np.isnan(values) & ~repeat)
        if (overlap := (starts[rows][1:] < ends[rows][:-1]) | (ends[rows][:-1] == starts[rows][:-1])).any():
            line = line or int(record.lines[rows[np.argmax(overlap) + 1]])
            continue
        account.leave_rows(int(repeat.sum()), "only repeat another")
        # An empty row is a gap, unless another row covers it.
        following = np.minimum(np.searchsorted(ends[rows], starts, "right"), len(rows) - 1)
        covered = (starts[rows][following] < ends) & (ends[rows][following] > starts)
        apart = np.append(True, starts[1:] >= ends[:-1])
        kept = np.union1d(rows, np.flatnonzero(np.isnan(values) & ~covered & apart & (ends > starts)))
        return Periods(starts[kept], ends[kept], values[kept])
    mend = f'Mend the rows. To time them without column {label}, set ignore = "{label}".'
    raise record.findings.error("span", f"by column {label}, this row overlaps the one before", mend, line)


def _from_lengths(record: Record, values: Array, stamp: str | None) -> list[tuple[Times, Times]]:
    """The ways in which the stated lengths may lie about the stamps, the likelier first."""
    assert record.lengths is not None
    times, distinct = record.times, np.unique(record.times)
    spacing = find_spacing(distinct, None, record) if len(distinct) > 1 else Spacing(MINUTE, False)
    known = record.lengths[~np.isnan(values) & (record.lengths > 0)]
    if not len(known) or (spacing.regular and len(distinct) > 3 and (known <= spacing.step).all()):
        return []
    lengths = np.where(record.lengths > 0, record.lengths.clip(max=1e18), spacing.step).round().astype(np.int64)
    if not (known % spacing.step).any() and (known == spacing.step).mean() >= 0.5:
        # One reading stands for the steps before it, in which the gauge was not read, or else for those after it.
        starts, ends = (times - spacing.step, times) if stamp == "end" else (times, times + spacing.step)
        return [(ends - lengths, ends), (starts, starts + lengths)]
    return [(times - lengths, times) if stamp == "end" else (times, times + lengths)]
