"""Finds and decodes files as people save them."""

import contextlib
import shutil
import unicodedata
from pathlib import Path, PurePosixPath

from cosim import InputError
from cosim.series.findings import Findings
from cosim.series.parsing.opening import find_encoding, read_head, text_blocks

LARGEST_FILE = 256 * 2**20


def read_text(file: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """An input file's text, and a warning if its encoding had to be guessed."""
    try:
        if file.stat().st_size > LARGEST_FILE:
            mend = "Move its time series to files of their own."
            raise InputError(f"{file.name} is larger than the limit of 256 MB", mend, place="file")
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}", "Check the path.", place="file") from None
    findings = Findings(file)
    try:
        encoding = find_encoding(data, encoding, findings)
    except InputError:
        if encoding:
            raise
        raise InputError(f"{file.name} is not text", "Give a SWMM 5 input file (.inp).", place="file") from None
    return data.decode(encoding, "cosim-western").rstrip("\x1a\0"), findings.warnings


def copy_text(file: Path, to: Path, encoding: str | None) -> None:
    """Copy a data file as UTF-8, so that its stations and nodes are spelled as in the working copy."""
    findings = Findings(file)
    head = read_head(findings)
    if head.isascii() and b"\n" in head and b"\0" not in head:
        with file.open("rb") as source:  # The first station with an accent may come late.
            head = next((block for block in iter(lambda: source.read(1 << 22), b"") if not block.isascii()), b"")
        if not head:
            shutil.copyfile(file, to)
            return
    found = find_encoding(head, None, findings)
    with to.open("w", encoding="utf-8") as copy:
        copy.writelines(text_blocks(found if found.startswith("utf") else encoding or found, findings))


def as_written(folder: Path, path: str) -> Path:
    """Where ``path`` leads from an input file in ``folder``."""
    return folder / path.replace("\\", "/")


def is_there(file: Path) -> bool:
    """Another machine's path may be too long or forbidden here."""
    with contextlib.suppress(OSError):
        return file.is_file()
    return False


def locate(folder: Path, path: str) -> Path:
    """The file as written, in another letter case, or by its bare name in ``folder``. If none is there, the first."""
    written, parts = as_written(folder, path), PurePosixPath(path.replace("\\", "/")).parts
    if is_there(written):
        return written
    for steps in (parts, parts[-1:]):
        found = folder
        for step in steps:
            found = _in_any_case(found, step)
        if is_there(found):
            return found
    return written


def _in_any_case(folder: Path, name: str) -> Path:
    with contextlib.suppress(OSError):
        alike = [path for path in folder.iterdir() if _folded(path.name) == _folded(name)]
        if len(alike) == 1:
            return alike[0]
    return folder / name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
