"""Rows that give both their start and their end."""

import numpy as np

from cosim.clock import DAY, MINUTE
from cosim.series.findings import Findings
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.time_columns import TimeColumns


def find_bounds(
    time: TimeColumns, name: str, times: Times, others: Times, lines: Times, findings: Findings
) -> tuple[Times, Times] | None:
    """The start and the end of each row, or None if the ``others``, of column ``name``, turn out to be neither."""
    assert time.other is not None
    starts, ends = (others, times) if time.is_end else (times, others)
    if time.other.own[0] in time.own:  # Two clock times and one date, which is that of the start.
        ends = np.where(ends < starts, ends + DAY, ends)
    lengths, holes = ends - starts, starts[1:] - ends[:-1]
    if not time.sure:
        if (lengths <= 0).any() or (holes < 0).any() or not len(holes):
            return None
        if not holes.any():
            return starts, ends
        # Rows at one step need no end, and one that always follows at one distance is the same time on another clock.
        if (np.diff(times) == np.median(np.diff(times))).mean() >= 0.9 or np.median(lengths) < MINUTE:
            return None
        mend = f'If it is, set span = "{name}". If not, set ignore = "{name}".'
        raise findings.error("span", f"column {name} may be the {'start' if time.is_end else 'end'} of each row", mend)
    if (lengths < 0).any():
        mend = f'Mend the row. To time the rows without column {name}, set ignore = "{name}".'
        raise findings.error("time", "the row ends before it starts", mend, lines[np.argmax(lengths < 0)])
    # An end may name the row's last day, minute or second, and not the moment after it.
    usual = int(np.median(holes)) if len(holes) else 0
    if time.dates_only and (usual == DAY or (lengths == 0).any()):
        ends = ends + DAY
    elif 0 < usual <= MINUTE and usual < np.median(lengths) / 3 and (holes == usual).mean() > 0.5:
        starts, ends = (starts - usual, ends) if (starts % (5 * usual) != 0).all() else (starts, ends + usual)
    return starts, ends
