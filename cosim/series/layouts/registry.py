"""Finds the layout of a file, among ours and those that are installed."""

import functools
from collections.abc import Callable, Sequence
from importlib.metadata import entry_points

from cosim.errors import suggest
from cosim.series.findings import Findings
from cosim.series.layouts.km2 import Km2
from cosim.series.layouts.layout import Heading, Layout, Line
from cosim.series.layouts.wide import DayPerRow, MonthPerRow
from cosim.series.layouts.zrxp import Zrxp

TABLE = "table"


@functools.cache
def layouts() -> dict[str, Callable[[], Layout]]:
    """Every layout by its name. Other people's come first, so that they can take a file from ours."""
    ours: dict[str, Callable[[], Layout]] = {
        "zrxp": Zrxp,
        "km2": Km2,
        "day-per-row": DayPerRow,
        "month-per-row": MonthPerRow,
    }
    theirs = {
        entry.name.casefold(): functools.partial(_create, entry.load) for entry in entry_points(group="cosim.layouts")
    }
    return {**theirs, **{name: layout for name, layout in ours.items() if name not in theirs}}


def _create(load: Callable[[], Callable[[], Layout]]) -> Layout:
    return load()()


def find_layout(head: Sequence[Line], wanted: str | None, findings: Findings) -> tuple[str, Layout, Heading] | None:
    """The layout that the user wants or that fits. None stands for a plain table."""
    wanted = wanted and wanted.casefold()
    if wanted == TABLE:
        return None
    if wanted and wanted not in layouts():
        raise findings.error("layout", f"'{wanted}' is not a layout", suggest(wanted, [TABLE, *layouts()]))
    for name in [wanted] if wanted else layouts():
        try:
            layout = layouts()[name]()
        except (ImportError, AttributeError) as error:  # A broken plug-in must not keep other files from being read.
            findings.warn(f"the layout '{name}' cannot be loaded ({error}). Install its package again.")
            continue
        if heading := layout.heading(head):
            return name, layout, heading
    if wanted:
        raise findings.error("layout", f"does not have the layout '{wanted}'", "Leave layout out.")
    return None
