"""How numbers are shown to people, in the terminal and on pages."""

import math

from cosim.clock import format_duration


def format_cell(cell: object) -> str:
    """A table cell: a number to four digits or to the unit, nothing for None, anything else as its text."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int | float):
        return f"{cell:,.0f}" if 1000 <= abs(cell) < 1e12 else f"{cell:.4g}"
    return str(cell)


def format_seconds(seconds: float) -> str:
    """A length of simulated time, as a summary stores it."""
    return format_duration(round(seconds * 1e6) * 1000)
