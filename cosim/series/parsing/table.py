"""A file's table: its columns as the top of the file shows them, and a way to read its rows."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from cosim.errors import suggest
from cosim.series.findings import Findings
from cosim.series.parsing.declarations import Declared
from cosim.series.parsing.measures import Measure, factor_in_words, measure_in_name, measure_in_note, recognise
from cosim.series.parsing.splitting import Kind
from cosim.series.parsing.stamps import Times


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@functools.lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """The folded name without what stands in brackets."""
    return fold(re.sub(r"[\[(（［【〔].*", "", name))


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """One column, as the top of the file shows it."""

    index: int
    name: str
    """Empty if it has none."""
    kind: Kind
    sample: list[str]
    unit_cell: str
    note: str
    """Its line in a legend above the table."""
    declared_unit: str | None = None
    """The unit that the notes give for all values."""
    ignored: bool = False
    """By the user's wish. Its kind is then ``empty``."""

    @property
    def label(self) -> str:
        """The name, or else the number, by which an option can choose it."""
        return self.name or str(self.index + 1)

    @property
    def bare_name(self) -> str:
        """The folded name without what stands in brackets."""
        return bare(self.name)

    @functools.cached_property
    def own_measure(self) -> Measure | None:
        """The unit in its header or its legend."""
        return recognise(self.unit_cell) or measure_in_name(self.name) or measure_in_note(self.note)

    @functools.cached_property
    def measure(self) -> Measure | None:
        """The unit that the file states for it."""
        found = self.own_measure or recognise(self.declared_unit or "")
        if found and found.factor == 1 and (factor := factor_in_words(self.name)):
            return Measure(found.unit, factor, f"{factor:.12g} {found.text}")
        return found


class Block(NamedTuple):
    """Some rows of a table: the line of each, and the cells of each column that was asked for."""

    lines: Times
    cells: list[list[str]]


@dataclasses.dataclass(frozen=True)
class Table:
    """``blocks(wanted)`` yields the ``wanted`` columns of every line from ``first_line`` on, block by block."""

    columns: list[Column]
    first_line: int
    blocks: Callable[[list[int]], Iterator[Block]]
    usual_mark: str | None = None
    """The decimal mark that goes with the separator."""
    declared: Declared = dataclasses.field(default_factory=Declared)
    notes: dict[int, str] = dataclasses.field(default_factory=dict)
    """The lines above the table that are neither its header nor a column's legend, by number."""
    look_up: Callable[[Iterable[int]], dict[int, tuple[str, list[str]]]] = lambda lines: {}
    """The text of some lines, and their cells as a header would have them."""

    def matches(self, name: str) -> list[Column]:
        """The columns that ``name`` fits best: as written, folded, without its unit, by number or by letter."""
        heads = tuple((column.index, column.name) for column in self.columns)
        return [self.columns[at] for at in _matching(heads, name.strip())]

    def choice(self, column: Column) -> str:
        """How an option names this column and no other."""
        return column.label if self.matches(column.label) == [column] else str(column.index + 1)

    def find(self, name: str, option: str, findings: Findings) -> Column:
        """The one column that an option names."""
        found = self.matches(name)
        if not found:
            labels = [column.label for column in self.columns if column.name or column.kind != "empty"]
            raise findings.error(option, f"has no column '{name}'", suggest(name, labels))
        if len(found) > 1:
            numbers = " or ".join(str(column.index + 1) for column in found)
            raise findings.error(option, f"has several columns called '{name}'", f"Give its number: {numbers}.")
        return found[0]


@functools.lru_cache(maxsize=4096)
def _matching(heads: tuple[tuple[int, str], ...], name: str) -> tuple[int, ...]:
    """Cached, since water asks for every name of every component."""
    folded = fold(name)
    tests: list[Callable[[int, str], bool]] = [
        lambda _, head: head == name,
        lambda _, head: re.split(r" ?[\[(]", head)[0] == name,
        lambda _, head: fold(head) == folded,
        lambda _, head: bare(head) == folded,
        lambda _, head: fold(head.partition(",")[0]) == folded,
        lambda index, _: folded in (f"{word}{index + 1}" for word in ("", "col", "column", "field")),
        lambda index, head: not head and index < 26 and name == chr(ord("A") + index),
    ]
    found = (tuple(at for at, head in enumerate(heads) if test(*head)) for test in tests if folded)
    return next(filter(None, found), ())
