"""Running totals of an overflow, from which the criteria of Saagi et al. (2016) follow. Times count rows."""

from cosim import FLOW, Array
from cosim.kernels import kernel

THRESHOLD, GAP = range(2)
"""Places in the constants: the flow above which it spills, and the dry rows that part two spills."""
SPILLS, SPILLING, DRY, CURSOR, COUNTS = range(5)
"""Places in the counts. DRY is the time since the last spill, CURSOR the place to write in the window."""
COLUMN, LIMIT, EXCEEDING, PEAK, STREAK, WATCH = range(6)
"""Places in the watch over one pollutant. STREAK counts the latest rows that were all above PEAK."""


@kernel
def tally(rows: Array, constants: Array, counts: Array, sums: Array, watches: Array, windows: Array) -> None:
    """Add rows of flow and loads. ``windows`` (watch, row) keeps the latest concentrations of each watch."""
    length = windows.shape[1]
    for k in range(len(rows)):
        flow = rows[k, FLOW]
        for column in range(len(sums)):
            sums[column] += rows[k, column]
        if flow <= constants[THRESHOLD]:
            counts[DRY] += 1.0
            continue
        if counts[SPILLS] == 0.0 or counts[DRY] >= constants[GAP]:
            counts[SPILLS] += 1.0
        cursor = int(counts[CURSOR])
        for w in range(len(watches)):
            concentration = rows[k, int(watches[w, COLUMN])] / flow
            windows[w, cursor] = concentration
            if concentration > watches[w, LIMIT]:
                watches[w, EXCEEDING] += 1.0
            streak = 0.0 if counts[DRY] > 0.0 else watches[w, STREAK]
            streak = streak + 1.0 if concentration > watches[w, PEAK] else 0.0
            # Only a whole window above the peak can raise it, so the window is rarely searched.
            if streak >= length:
                watches[w, PEAK] = concentration
                streak = 0.0
                for age in range(1, length):
                    if windows[w, cursor - age] < watches[w, PEAK]:
                        watches[w, PEAK], streak = windows[w, cursor - age], float(age)
            watches[w, STREAK] = streak
        counts[CURSOR] = (cursor + 1) % length
        counts[SPILLING] += 1.0
        counts[DRY] = 0.0
