"""Finds the table in a text file or a workbook, and names its columns."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cosim.errors import InputError
from cosim.series.account import Use
from cosim.series.findings import Findings
from cosim.series.layouts.layout import Heading, Layout, Line
from cosim.series.layouts.registry import find_layout
from cosim.series.options import SeriesOptions
from cosim.series.parsing import header, opening
from cosim.series.parsing.declarations import read_notes
from cosim.series.parsing.splitting import SEPARATORS, Splitter, find_bare_splitter, find_splitter, kind_of, pick
from cosim.series.parsing.table import Block, Column, Table

_SAMPLE_LINES = 600
_BLOCK_ROWS = 50_000
_NO_ROWS = (
    f'If the table begins below line {_SAMPLE_LINES}, name the line of its header: header = "...". For values without '
    'times, set first_time = "2024-01-01T00:00" and interval = "5 min".'
)


def open_table(options: SeriesOptions, findings: Findings) -> Table:
    """The table of a text file or a workbook."""
    if options.header is not None and not (options.header.isascii() and options.header.isdigit()):
        raise findings.error("header", f"'{options.header}' is not a line's number", "Count from 1; 0 means no header.")
    head = opening.read_head(findings)
    if opening.is_workbook(head):
        findings.idle("encoding", options.encoding, "this is a workbook")
        return _open_workbook(options, findings)
    findings.idle("sheet", options.sheet, "this is a text file")
    opening.refuse_too_many_rows(findings)
    return _open_text(opening.find_encoding(head, options.encoding, findings), options, findings)


def _skipped(options: SeriesOptions) -> int:
    return max(min(int(options.header or 0), opening.MAX_ROWS) - 1, 0)


def _open_text(encoding: str, options: SeriesOptions, findings: Findings) -> Table:
    def text_from(first: int) -> Iterator[str]:
        for block in opening.text_blocks(encoding, findings):
            if first and (count := block.count("\n")) <= first:
                first -= count
            else:
                yield block.split("\n", first)[-1]
                first = 0

    skip = _skipped(options)
    top = next(text_from(0), "").split("\n", _SAMPLE_LINES)[:-1]
    if not any(line.strip() for line in top):
        raise findings.error("file", "is empty", "Export it again.")
    lines = next(text_from(skip), "").split("\n", _SAMPLE_LINES)[:-1] if skip else top
    splitter = find_splitter(lines) if options.first_time is None else find_bare_splitter(lines, options.decimal)
    mark, rows = "." if splitter.separator == "," else None, splitter.rows(lines)
    form = f"text ({encoding.removesuffix('-sig')})"

    def every_line() -> Iterator[Line]:
        texts = (block.split("\n")[:-1] for block in text_from(skip))
        pairs = (pair for text in texts for pair in zip(text, splitter.rows(text), strict=True))
        return (Line(number, *pair) for number, pair in enumerate(pairs, skip + 1))

    head = [Line(number, *pair) for number, pair in enumerate(zip(lines, rows, strict=True), skip + 1)]
    if table := _in_layout(head, every_line, form, options, findings):
        return dataclasses.replace(table, usual_mark=mark)
    if (body := _find_body(rows, options)) is None:
        where = f" below line {skip + 1}" * bool(skip)
        raise findings.error("file", f"has no rows with a time and a value{where}", _NO_ROWS)
    first, data = body

    def as_header(text: str) -> list[str]:
        return header.spaced_header(text, data[0], splitter) if splitter.separator == " " else splitter.rows([text])[0]

    def blocks(wanted: list[int]) -> Iterator[Block]:
        line = skip + first + 1
        for block in text_from(skip + first):
            count = block.count("\n")
            yield Block(np.arange(line, line + count), splitter.columns(block, wanted, count))
            line += count

    def look_up(numbers: Iterable[int]) -> dict[int, tuple[str, list[str]]]:
        found: dict[int, tuple[str, list[str]]] = {}
        wanted, line = sorted(numbers), 1
        for block in text_from(0):
            count = block.count("\n")
            if inside := [number for number in wanted if line <= number < line + count]:
                texts = block.split("\n")
                found |= {number: (texts[number - line], as_header(texts[number - line])) for number in inside}
            line += count
        return found

    above = [Line(n, text, as_header(text) if splitter.separator == " " else cells) for n, text, cells in head[:first]]
    table = _named_table(above, top[:skip], data, blocks, options, findings)
    _check_width(table.columns, splitter, findings)
    parted = "fixed columns" if splitter.cuts else SEPARATORS[splitter.separator]
    findings.facts["Format"] = f"{form}, {parted}, data from line {table.first_line}"
    return dataclasses.replace(table, usual_mark=mark, look_up=look_up)


def _open_workbook(options: SeriesOptions, findings: Findings) -> Table:
    found: dict[str, tuple[Table, Findings]] = {}
    for name, rows in opening.read_sheets(options.sheet, findings):
        own = findings.copy()
        if table := _sheet_table(name, rows, options, own):
            found[name] = table, own
    if not found:
        raise findings.error("file", "has no sheet with rows of a time and a value", _NO_ROWS)
    sheets = [name for name, (table, _) in found.items() if options.value and table.matches(options.value)] or [*found]
    sheets = [name for name in sheets if any(column.kind == "date" for column in found[name][0].columns)] or sheets
    if len(sheets) > 1:
        mend = f'Choose one, such as sheet = "{sheets[0]}".'
        raise findings.error("sheet", f"has data on several sheets: {', '.join(sheets)}", mend)
    table, own = found.pop(sheets[0])
    findings.facts, findings.warnings, findings.account = own.facts, own.warnings, own.account
    if found:
        findings.facts["Other sheets"] = f"{', '.join(found)}: left out, as they lack dates or that column"
    return table


def _sheet_table(name: str, rows: list[list[str]], options: SeriesOptions, findings: Findings) -> Table | None:
    skip = _skipped(options)

    def text_of(row: list[str]) -> str:
        return "\t".join(row).strip()

    def every_line() -> Iterator[Line]:
        return (Line(number, text_of(row), row) for number, row in enumerate(rows[skip:], skip + 1))

    head, form = list(itertools.islice(every_line(), _SAMPLE_LINES)), f"workbook, sheet '{name}'"
    if table := _in_layout(head, every_line, form, options, findings):
        return table
    if (body := _find_body([line.cells for line in head], options)) is None:
        return None
    first, data = body

    def blocks(wanted: list[int]) -> Iterator[Block]:
        yield Block(np.arange(skip + first, len(rows)) + 1, pick(rows[skip + first :], wanted))

    table = _named_table(head[:first], [text_of(row) for row in rows[:skip]], data, blocks, options, findings)
    findings.facts["Format"] = f"{form}, data from row {table.first_line}"
    return dataclasses.replace(table, look_up=lambda lines: {n: (text_of(rows[n - 1]), rows[n - 1]) for n in lines})


def _find_body(rows: list[list[str]], options: SeriesOptions) -> tuple[int, list[list[str]]] | None:
    named = bool(int(options.header or 0))
    body = (header.find_body if options.first_time is None else header.find_bare_body)(rows[named:])
    return body and (body[0] + named, body[1])


def _named_table(
    above: list[Line],
    skipped: list[str],
    data: list[list[str]],
    blocks: Callable[[list[int]], Iterator[Block]],
    options: SeriesOptions,
    findings: Findings,
) -> Table:
    """The table of ``data``, with all that the lines above say of it. ``skipped`` are those above a stated header."""
    width = max(map(len, data))
    samples = pick(data, list(range(width)))
    kinds = [header.column_kind(sample) for sample in samples]
    names_at, units_at = header.find_header([line.cells for line in above], kinds)
    if options.header is not None:
        names_at, units_at = (0, units_at or None) if int(options.header) else (None, None)
    else:
        _refuse_data_above(above, names_at, data, findings)
    names, units = ([] if at is None else header.tidy_names(above[at].cells) for at in (names_at, units_at))
    first_line = _skipped(options) + len(above) + 1
    notes = dict(enumerate(skipped, 1)) | {line.number: line.text for line in above}
    uses = dict.fromkeys(range(1, first_line), Use(False, "notes"))
    for at, use in ((names_at, "names"), (units_at, "units")):
        if at is not None:
            uses[above[at].number] = Use(True, use)
            del notes[above[at].number]
    numbers, texts, columns = list(notes), list(notes.values()), []
    for index in range(max(width, len(names))):
        name, unit = (row[index] if index < len(row) else "" for row in (names, units))
        kind, sample = (kinds[index], samples[index]) if index < width else ("empty", [""] * len(data))
        note, where = header.legend(name, texts)
        columns.append(Column(index, name, kind, sample, unit, note))
        for at in where:
            uses[numbers[at]] = Use(True, "legend")
            notes.pop(numbers[at], None)
    declared, said = read_notes(notes)
    if declared.unit and not all(column.measure for column in columns if column.kind == "number"):
        # A note about "the unit" cannot be meant for a column whose neighbours have other units.
        own = {column.measure for column in columns if column.kind == "number" and column.measure}
        if len(own) < 2:
            columns = [
                dataclasses.replace(c, declared_unit=declared.unit) if c.kind == "number" else c for c in columns
            ]
    findings.account.lines = uses | {number: Use(True, use) for number, use in said.items()}
    return Table(columns, first_line, blocks, None, declared, notes)


def _refuse_data_above(above: list[Line], names_at: int | None, data: list[list[str]], findings: Findings) -> None:
    def shape(row: list[str]) -> list[str]:
        return [str(kind) for kind in map(kind_of, row) if kind != "empty"][:2]

    alike = [line for line in above[:names_at] if "date" in shape(data[0]) and shape(line.cells) == shape(data[0])]
    if names_at is not None and len(alike) > 2 and "number" in shape(data[0]):
        mend = f'Split the file there. To read only the table below it, set header = "{above[names_at].number}".'
        cause = f"a new header follows the rows of data from line {alike[0].number}"
        raise findings.error("header", cause, mend, above[names_at].number)


def _check_width(columns: list[Column], splitter: Splitter, findings: Findings) -> None:
    named = max((column.index for column in columns if column.name), default=len(columns))
    extra = [column for column in columns[named + 1 :] if column.kind == "number"]
    other_line = 'If another line is the header, set header = "..." to its number, or to 0 for none.'
    if extra and splitter.separator == "," and all(c.strip().isdigit() for c in extra[-1].sample if c.strip()):
        mend = f"If commas are both separator and decimal mark, export it with semicolons. {other_line}"
        raise findings.error("file", "its rows have more cells than its header has names", mend)
    if extra:
        findings.warn(f"its rows have more cells than its header has names. {other_line}")


def _in_layout(
    head: list[Line], every_line: Callable[[], Iterator[Line]], form: str, options: SeriesOptions, findings: Findings
) -> Table | None:
    """The table that a layout makes of the file, if one fits."""
    if (found := find_layout(head, options.layout, findings)) is None:
        return None
    name, layout, heading = found
    rows = functools.partial(_rewritten, layout, every_line, findings)
    data = [list(cells) for _, cells in itertools.islice(rows(), _SAMPLE_LINES)]
    table = _layout_table(heading, data, rows)
    # Whoever names one of the file's own columns wants it as it stands.
    if options.value and not options.layout and options.value not in heading.names:
        titles = head[heading.first_line - head[0].number - 1].cells if heading.first_line > head[0].number else []
        if options.value.casefold() in (title.strip().casefold() for title in titles):
            return None
    if not data:
        raise findings.error("file", f"has the layout '{name}', but no values", "Export it again.")
    findings.account.lines = dict.fromkeys(range(1, heading.first_line), Use(True, "header"))
    findings.facts["Format"] = f"{form}, in the layout '{name}'"
    return table


def _rewritten(
    layout: Layout, every_line: Callable[[], Iterator[Line]], findings: Findings
) -> Iterator[tuple[int, list[str]]]:
    try:
        for count, (number, cells) in enumerate(layout.rows(every_line())):
            if count == opening.MAX_ROWS:
                raise InputError(f"has more than the limit of {opening.MAX_ROWS:,} values", "Split it.")
            yield number, list(cells)
    except InputError as error:
        problem = error.problems[0]
        if problem.place == "file":
            raise
        line = re.fullmatch(r"line (\d+)", problem.place)
        raise findings.error("file", problem.cause, problem.mend, int(line[1]) if line else None) from None


def _layout_table(
    heading: Heading, data: list[list[str]], rows: Callable[[], Iterator[tuple[int, list[str]]]]
) -> Table:
    def blocks(wanted: list[int]) -> Iterator[Block]:
        source = rows()
        while block := list(itertools.islice(source, _BLOCK_ROWS)):
            yield Block(np.array([number for number, _ in block]), pick([cells for _, cells in block], wanted))

    columns = []
    for index, sample in enumerate(pick(data, list(range(len(heading.names))))):
        kind = header.column_kind(sample)
        unit = heading.declared.unit if kind == "number" else None
        columns.append(Column(index, heading.names[index], kind, sample, "", "", unit))
    return Table(columns, heading.first_line, blocks, None, heading.declared)
