"""What a layout must do."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from cosim.series.parsing.declarations import Declared


class Line(NamedTuple):
    """A line of text or a row of a sheet: its number (from 1), its text, and its cells as a table would have them."""

    number: int
    text: str
    cells: list[str]


@dataclasses.dataclass(frozen=True)
class Heading:
    """The names of the table's columns, and what the file declares."""

    names: Sequence[str]
    declared: Declared = dataclasses.field(default_factory=Declared)
    first_line: int = 1
    """The lines before it are the file's header."""


class Layout(Protocol):
    """A class of these is created without arguments, once for each file."""

    def heading(self, head: Sequence[Line]) -> Heading | None:
        """The heading, if the first lines of a file have this layout."""

    def rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, Sequence[str]]]:
        """For each value in all the file's lines: the number of its line, and a cell for each name.

        Raise ``InputError`` for a line that makes no sense, with ``place="line N"``.
        """
