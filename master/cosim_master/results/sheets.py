"""CSV and xlsx, in which text stays text."""

import codecs
import csv
import datetime
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cosim_master.results.folder import replacing

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_FORMULA = re.compile(r"[\t\r']|\s*[-+=@]")
Sheet = tuple[Sequence[str], Iterable[Sequence[object]]]


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as UTF-8. A text that a spreadsheet would run gets an apostrophe, as does one that starts with one."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_safe, row) for row in rows)
    return text.getvalue().encode(errors="replace")


def _safe(cell: object) -> object:
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) else cell
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def write_csv(path: Path, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """UTF-8, marked as such if any text needs it, since Excel otherwise assumes a code page."""
    lines, is_marked = itertools.chain([header], rows), False
    with replacing(path) as scratch, scratch.open("wb+") as file:
        while some := csv_bytes(itertools.islice(lines, 4096)):
            if not is_marked and not some.isascii():
                file.seek(0)
                some, is_marked = codecs.BOM_UTF8 + file.read() + some, True
                file.seek(0)
            file.write(some)


def write_xlsx(path: Path, sheets: Mapping[str, Sheet]) -> None:
    """One sheet for each header and its rows."""
    import xlsxwriter

    with (
        replacing(path) as scratch,
        scratch.open("wb") as file,
        xlsxwriter.Workbook(file, {"constant_memory": True}) as book,
    ):
        bold, dated = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        for name, (header, rows) in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 1)
            for column, title in enumerate(header):
                sheet.set_column(column, column, max(len(title) + 2, 19))
                sheet.write_string(0, column, title, bold)
            for number, row in enumerate(rows, 1):
                for column, cell in enumerate(row):
                    if isinstance(cell, str):
                        sheet.write_string(number, column, cell)
                    elif isinstance(cell, datetime.datetime):
                        sheet.write_datetime(number, column, cell, dated)
                    elif isinstance(cell, int | float) and math.isfinite(cell):
                        sheet.write_number(number, column, cell)
