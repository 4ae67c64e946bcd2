"""Files that are not a table with one row for each time. A layout rewrites such a file as that table.

Others register theirs in the entry-point group ``cosim.layouts``: see docs/data-files.md.
"""

from cosim.series.layouts.layout import Heading, Layout, Line
from cosim.series.parsing.declarations import Declared

__all__ = ["Declared", "Heading", "Layout", "Line"]
