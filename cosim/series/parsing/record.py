"""The rows of a file, as times and columns of values."""

import dataclasses

from cosim.arrays import Array
from cosim.series.findings import Findings
from cosim.series.parsing.declarations import Declared
from cosim.series.parsing.measures import Measure
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.timeline import Clock


@dataclasses.dataclass(frozen=True)
class Record:
    """Rows in order of time. Stamps may repeat, and a missing value is NaN."""

    times: Times
    lines: Times
    clock: Clock
    values: dict[int, Array]
    """By the index of the column."""
    measures: dict[int, Measure | None]
    """The units that the file states."""
    stamp: str | None
    """``start`` or ``end``, if the file says so."""
    findings: Findings
    declared: Declared
    bounds: tuple[Times, Times] | None = None
    """The start and the end of each row, if the file gives both."""
    lengths: Array | None = None
    """Or how long each row lasts, in nanoseconds."""
    span_column: int | None = None
    """The index of the column that gives either."""
