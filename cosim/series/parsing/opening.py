"""Opens a file as text or as a workbook, and refuses what is too large."""

import codecs
import datetime
import re
import zipfile
from collections.abc import Iterator

from cosim.errors import suggest
from cosim.series.findings import Findings

MAX_TEXT_BYTES = 10**9
MAX_WORKBOOK_BYTES = 300 * 10**6
"""Unpacked."""
MAX_ROWS = 12_000_000
MAX_LINE = 100_000
_BLOCK = 1 << 21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "big5"]
_SPLIT = "Split it, or keep only the period and the columns that you need."


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A UTF-8 file that was edited in a Western code page has stray bytes.
codecs.register_error("cosim-western", _as_western)


def read_head(findings: Findings) -> bytes:
    """The first bytes of a file of a size that can be read."""
    try:
        size = findings.path.stat().st_size
        if not findings.path.is_file():
            raise findings.error("file", "is not a file", "Name a text file or a spreadsheet.")
        if size > MAX_TEXT_BYTES:
            raise findings.error("file", f"has {size / 1e9:.1f} GB, and the limit is 1 GB", _SPLIT)
        with findings.path.open("rb") as file:
            return file.read(1 << 18)
    except OSError as error:
        raise findings.error("file", f"cannot be read ({error.strerror})", "Check the path and its rights.") from error


def is_workbook(head: bytes) -> bool:
    """Whether these bytes open a zip archive (xlsx, ods) or an old Excel file."""
    return head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def find_encoding(head: bytes, stated: str | None, findings: Findings) -> str:
    """The encoding that the user states, that a byte-order mark gives, or that fits the bytes."""
    if stated:
        try:
            b"time".decode(stated, "replace")
        except (LookupError, ValueError):
            raise findings.error("encoding", f"'{stated}' is not an encoding", 'Try encoding = "cp1252".') from None
        return "utf-8-sig" if codecs.lookup(stated).name == "utf-8" else stated
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    even, odd = head[:4000:2].count(0), head[1:4000:2].count(0)
    if abs(even - odd) > len(head[:4000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if head.startswith((b"\x1f\x8b", b"%PDF", b"PAR1")) or len(re.findall(rb"[\x01-\x08]", head)) > len(head) / 100:
        raise findings.error("file", "is neither text nor a spreadsheet", "Unpack it, or export it as CSV or xlsx.")
    text = head.decode("utf-8", "replace")
    broken = text[:-1].count("\ufffd")
    if broken <= len(re.findall(r"[^\x00-\x7f\ufffd]", text)) / 8:
        return "utf-8"
    # Statistics go wrong on the few lone accents of a Western header. Other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"
    import charset_normalizer

    worded = b"\n".join(line for line in head.splitlines()[:-1] if not line.isascii())
    best = charset_normalizer.from_bytes(worded[:20_000], cp_isolation=_CODE_PAGES).best()
    encoding = best.encoding if best else "cp1252"
    findings.warn(f'the encoding is not marked, and {encoding} fits. If names look wrong, set encoding = "...".')
    return encoding


def text_blocks(encoding: str, findings: Findings) -> Iterator[str]:
    """The text in blocks of whole lines, each line ended by a line feed."""
    with findings.path.open(encoding=encoding, errors="cosim-western") as file:
        while block := file.read(_BLOCK):
            rest = file.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise findings.error("file", "has a line of over 100,000 characters", "Give one row for each time.")
            block = (block + rest).replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
            yield block if block.endswith("\n") else block + "\n"


def refuse_too_many_rows(findings: Findings) -> None:
    """Count the lines, which is far quicker than reading them."""
    if findings.path.stat().st_size < 2 * MAX_ROWS:
        return
    feeds = returns = 0
    with findings.path.open("rb") as file:
        while block := file.read(_BLOCK):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            if max(feeds, returns) > MAX_ROWS:
                raise findings.error("file", f"has more than the limit of {MAX_ROWS:,} lines", _SPLIT)


def read_sheets(wanted: str | None, findings: Findings) -> Iterator[tuple[str, list[list[str]]]]:
    """The name and the cells of each sheet, or of the ``wanted`` one."""
    import python_calamine

    try:
        size = findings.path.stat().st_size
        if zipfile.is_zipfile(findings.path):
            with zipfile.ZipFile(findings.path) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise findings.error("file", f"unpacks to {size / 1e6:.0f} MB, and the limit is 300 MB", "Save it as CSV.")
        with findings.path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if wanted is not None:
            chosen = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
            chosen = chosen or [name for number, name in enumerate(names, 1) if str(number) == wanted]
            if not chosen:
                raise findings.error("sheet", f"has no sheet '{wanted}'", suggest(wanted, names))
            names = chosen
        for name in names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield name, [[_cell_text(cell) for cell in row] for row in rows]
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        mend = "If it is an archive, unpack it. Otherwise save it again as xlsx or CSV, without a password."
        raise findings.error("file", f"cannot be read as a workbook ({error})", mend) from error


def _cell_text(cell: object) -> str:
    # Spreadsheets keep times as fractions of a day, so 00:05 may come as 00:04:59.999.
    if isinstance(cell, datetime.datetime):
        return (cell + datetime.timedelta(milliseconds=5)).isoformat(" ", "milliseconds")[:-1]
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float):
        # An exponent keeps 1.234 from being taken for a grouped 1234.
        return str(int(cell)) if cell.is_integer() else repr(cell) + ("" if "e" in repr(cell) else "e0")
    return str(cell)
