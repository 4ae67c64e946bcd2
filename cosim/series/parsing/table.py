"""Finds the table in a file: its notes, its header, its row of units and its first row of data."""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Callable, Iterator

from cosim.errors import suggest
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions
from cosim.series.parsing import opening
from cosim.series.parsing.measures import Measure, measure_in_name, measure_in_note, recognise
from cosim.series.parsing.splitting import SEPARATORS, Kind, Splitter, find_splitter, kind_of, pick

_SAMPLE_LINES = 600
_TIMELIKE = ("date", "clock", "number")


def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@dataclasses.dataclass(frozen=True)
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

    @property
    def label(self) -> str:
        """The name, or else the number, by which an option can choose it."""
        return self.name or str(self.index + 1)

    @property
    def bare_name(self) -> str:
        """The folded name without what stands in brackets."""
        return fold(re.sub(r"[\[(].*", "", self.name))

    @property
    def measure(self) -> Measure | None:
        """The unit that the file states for it."""
        return recognise(self.unit_cell) or measure_in_name(self.name) or measure_in_note(self.note)


@dataclasses.dataclass(frozen=True)
class Table:
    """``blocks(wanted)`` yields the ``wanted`` columns of every line from ``first_line`` on, block by block."""

    columns: list[Column]
    first_line: int
    blocks: Callable[[list[int]], Iterator[list[list[str]]]]
    usual_mark: str | None = None
    """The decimal mark that goes with the separator."""

    def matches(self, name: str) -> list[Column]:
        """The columns that ``name`` fits best: as written, folded, without its unit, by number or by letter."""
        name, folded = name.strip(), fold(name)
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.name == name,
            lambda column: re.split(r" ?[\[(]", column.name)[0] == name,
            lambda column: fold(column.name) == folded,
            lambda column: column.bare_name == folded,
            lambda column: fold(column.name.partition(",")[0]) == folded,
            lambda column: folded in (f"{word}{column.index + 1}" for word in ("", "col", "column", "field")),
            lambda column: not column.name and column.index < 26 and name == chr(ord("A") + column.index),
        ]
        return next(filter(None, (list(filter(test, self.columns)) for test in tests if folded)), [])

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


def open_table(options: SeriesOptions, findings: Findings) -> Table:
    """The table of a text file or a workbook."""
    head = opening.read_head(findings)
    if opening.is_workbook(head):
        return _open_workbook(options, findings)
    opening.refuse_too_many_rows(findings)
    encoding = opening.find_encoding(head, options.encoding, findings)
    lines = next(opening.text_blocks(encoding, findings), "").split("\n", _SAMPLE_LINES)[:-1]
    if not any(line.strip() for line in lines):
        raise findings.error("file", "is empty", "Export it again.")
    splitter = find_splitter(lines)
    rows = splitter.rows(lines)
    if (body := _find_body(rows)) is None:
        mend = f"Give a table with one row for each time, which begins within the first {_SAMPLE_LINES} lines."
        raise findings.error("file", "has no rows with a time and a value", mend)
    first, data = body
    if splitter.separator == " ":
        rows[:first] = [_spaced_header(line, data[0], splitter) for line in lines[:first]]
    columns = _columns(rows[:first], data, lines[:first])
    _check_width(columns, splitter, findings)
    layout = "fixed columns" if splitter.cuts else SEPARATORS[splitter.separator]
    findings.facts["Format"] = f"text ({encoding.removesuffix('-sig')}), {layout}, data from line {first + 1}"

    def blocks(wanted: list[int]) -> Iterator[list[list[str]]]:
        for number, block in enumerate(opening.text_blocks(encoding, findings)):
            yield splitter.columns(block if number else block.split("\n", first)[-1], wanted)

    return Table(columns, first + 1, blocks, "." if splitter.separator == "," else None)


def _open_workbook(options: SeriesOptions, findings: Findings) -> Table:
    tables = {}
    for name, rows in opening.read_sheets(options.sheet, findings):
        if body := _find_body(rows[:_SAMPLE_LINES]):
            first, data = body

            def blocks(wanted: list[int], rows: list[list[str]] = rows[first:]) -> Iterator[list[list[str]]]:
                yield pick(rows, wanted)

            tables[name] = Table(_columns(rows[:first], data, [" ".join(r) for r in rows[:first]]), first + 1, blocks)
    if not tables:
        raise findings.error("file", "has no sheet with rows of a time and a value", "Give one row for each time.")
    tables = {n: t for n, t in tables.items() if options.value and t.matches(options.value)} or tables
    tables = {n: t for n, t in tables.items() if any(column.kind == "date" for column in t.columns)} or tables
    if len(tables) > 1:
        mend = f'Choose one, such as sheet = "{next(iter(tables))}".'
        raise findings.error("sheet", f"has data on several sheets: {', '.join(tables)}", mend)
    [(name, table)] = tables.items()
    findings.facts["Format"] = f"workbook, sheet '{name}', data from row {table.first_line}"
    return table


def _find_body(rows: list[list[str]]) -> tuple[int, list[list[str]]] | None:
    """The index of the first row of data, and the rows of data."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    votes = collections.Counter(
        (index, kind)
        for row in kinds
        if "date" in row or sum(kind in _TIMELIKE for kind in row) > 1
        for index, kind in enumerate(row)
        if kind in _TIMELIKE
    )
    if not votes:  # An elapsed time, and no valid value at all.
        votes = collections.Counter((0, "number") for row in kinds if len(row) > 1 and row[0] == "number")
    if not votes:
        return None
    # The anchor is a column that every row of data fills: the date, if there is one.
    most = max(votes.values())
    anchor, wanted = min((key for key in votes if votes[key] > 0.6 * most), key=lambda key: (key[1] != "date", key[0]))
    if wanted != "date" and (dated := [key for key in votes if key[1] == "date" and key[0] == anchor - 1]):
        anchor, wanted = dated[0]  # Only the first row of each day has its date.
    found = [number for number, row in enumerate(kinds) if row[anchor : anchor + 1] == [wanted]]
    filled = [sum(kind != "empty" for kind in row) for row in kinds]
    usual = sorted(filled[number] for number in found)[len(found) // 2]
    titles = [number for number, row in enumerate(kinds) if row.count("text") == filled[number] >= max(usual, 2)]
    # A note can look like data, but it has other cells, and the header is still to come.
    patterns = collections.Counter(tuple(kinds[number][:usual]) for number in found[len(found) // 2 :])
    [(pattern, _)] = patterns.most_common(1)
    sure = next(number for number in found if tuple(kinds[number][:usual]) == pattern)
    header = max((number for number in titles if number < min(sure, found[min(8, len(found) - 1)])), default=-1)
    found = [number for number in found if number > header]
    # A first row whose time is damaged is still no header.
    first = found[0]
    while 0 <= header < first - 1 and 2 * sum(kind in _TIMELIKE for kind in kinds[first - 1]) >= max(
        filled[first - 1], usual
    ):
        first -= 1
    return first, [rows[number] for number in found]


def _spaced_header(line: str, data: list[str], splitter: Splitter) -> list[str]:
    """The cells of a line above space-separated data, in which one name may hold spaces or span a date and a time."""
    line = re.sub(r"^\s*[#%;]+", lambda marks: " " * len(marks[0]), line)
    kinds = [kind_of(cell) for cell in data]
    stamp = [index for index, kind in enumerate(kinds) if kind in ("clock", "zone") and "date" in kinds[:index]]
    for names in (re.findall(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])])?|\S+", line), re.split(r"\s{2,}|\t", line.strip())):
        if len(names) == len(data) - len(stamp):
            for index in stamp:
                names.insert(index, "")
        if len(names) == len(data):
            return names
    return splitter.rows([line])[0] if splitter.cuts else []


def _columns(above: list[list[str]], data: list[list[str]], notes: list[str]) -> list[Column]:
    width = max(map(len, data))
    samples = pick(data, list(range(width)))
    kinds = [_column_kind(sample) for sample in samples]
    names, units = _header(above, kinds)
    columns = []
    for index in range(max(width, len(names))):
        name, unit = (row[index] if index < len(row) else "" for row in (names, units))
        kind, sample = (kinds[index], samples[index]) if index < width else ("empty", [""] * len(data))
        columns.append(Column(index, name, kind, sample, unit, _legend(name, notes)))
    return columns


def _column_kind(sample: list[str]) -> Kind:
    counts = collections.Counter(kind for kind in map(kind_of, sample) if kind != "empty")
    if not counts:
        return "empty"
    most = counts.most_common(1)[0][0]
    return "number" if most == "text" and counts["number"] else most


def _header(above: list[list[str]], kinds: list[Kind]) -> tuple[list[str], list[str]]:
    """The names and the units, from the last rows above the data."""
    if len(above) >= 3 and above[0][:1] == ["TOA5"]:  # Campbell's loggers: station, names, units, then statistics.
        return above[1], above[2]
    used = [index for index, kind in enumerate(kinds) if kind != "empty"]
    rows: list[list[str]] = []
    for row in above:
        cells = [" ".join(re.sub(r"^\s*[#%]+\.?(?=.)", "", cell).split()) for cell in row]
        is_rule = all(re.fullmatch(r"[-=_]*|\d+[sdn]", cell) for cell in cells)
        if not is_rule and (len(used) == 1 or any(cells[used[0] + 1 :])):
            rows.append(cells)
    rows = rows[-4:]

    def under(row: list[str]) -> list[str]:
        return [row[index] for index in used if index < len(row) and row[index]]

    def is_units(row: list[str]) -> bool:
        cells = [row[index] for index in used if index < len(row) and row[index] and kinds[index] == "number"]
        return 2 * sum(bool(recognise(cell)) or cell[0] in "[(-" for cell in cells) >= max(len(cells), 1)

    def naming(row: list[str]) -> int:
        # Prose with commas in it has more cells than the table has columns.
        return len({cell for cell in under(row) if kind_of(cell) != "date"}) - sum(map(bool, row[len(kinds) + 2 :]))

    at = next((number for number in range(len(rows) - 1, 0, -1) if is_units(rows[number])), len(rows))

    best = max(map(naming, rows[:at]), default=0)
    # A header may leave the time unnamed, and so lose by one to a note above it.
    fitting = [row for row in rows[:at] if naming(row) >= max(best - (not under(row[: used[0] + 1])), 1)]
    names = fitting[-1] if fitting and 2 * best >= len(used) else []
    units = rows[at] if at < len(rows) else []
    return (names, units) if names else (units, [])


def _legend(name: str, notes: list[str]) -> str:
    if not name or len(name) > 60:
        return ""
    pattern = re.compile(r"[#\s]*" + r"[_\s]+".join(map(re.escape, name.split("_"))) + r"(?:\s*[=:]|  )\s*(.*)")
    return next((match[1][:1000] for note in notes if (match := pattern.match(note))), "")


def _check_width(columns: list[Column], splitter: Splitter, findings: Findings) -> None:
    named = max((column.index for column in columns if column.name), default=len(columns))
    extra = [column for column in columns[named + 1 :] if column.kind == "number"]
    if extra and splitter.separator == "," and all(c.strip().isdigit() for c in extra[-1].sample if c.strip()):
        mend = "If commas are both separator and decimal mark, export it with semicolons. Otherwise name every column."
        raise findings.error("file", "its rows have more cells than its header has names", mend)
    if extra:
        findings.warn("its rows have more cells than its header has names. Check that the right column is read.")
