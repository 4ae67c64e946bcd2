"""Reads one TOML file, a scenario or a process model, into tables that remember where each key was written."""

import codecs
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.parameters import Written

LARGEST_FILE = 16 * 2**20
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*=")
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:\\(?!\\)[^"]*|[^"\\]*(?:\\[^"\\]+)+\.\w{1,5})"')
Keys = tuple[str | int, ...]


class Table(dict[str, Any]):
    """A TOML table, with the file and line of itself and of each key."""

    def __init__(self, origin: str = "") -> None:
        super().__init__()
        self.origin = origin
        self.origins: dict[str, str] = {}
        self.cautions: list[tuple[str, str]] = []
        """Warnings from reading it, each with its file's name."""


def read_table(path: Path) -> Table:
    """Parse a file as an editor may have saved it: any line end, with a byte-order mark, in UTF-16 or a code page."""
    shown = _shown(path)
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError("is larger than the limit of 16 MB for a TOML file", "Is it a data file?", file=shown)
        text = _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        _refuse_mangled_paths(text, shown)
        parsed = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", "Check the path.", file=shown) from None
    except (UnicodeError, RecursionError):
        raise InputError("is not a text file", "Save it as UTF-8 TOML.", file=shown) from None
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text, shown) from None
    table: Table = located(parsed, path.parent, shown, _lines(text))
    return table


def located(
    value: Any,
    folder: Path,
    origin: str,
    lines: Mapping[Keys, int] | None = None,
    name_of: Callable[[type], str] = str,
) -> Any:
    """A copy of plain data in which tables know their origin, and text knows the folder its paths start from."""

    def copy(item: Any, keys: Keys, outer: str) -> Any:
        here = place(keys, outer)
        if isinstance(item, Mapping):
            table = Table(here)
            for key, inner in item.items():
                table[str(key)] = copy(inner, (*keys, key), here)
                table.origins[str(key)] = place((*keys, key), here)
            return table
        if isinstance(item, list | tuple):
            return [copy(inner, (*keys, index), here) for index, inner in enumerate(item)]
        if isinstance(item, type):  # A unit class, in a scenario built in Python.
            item = name_of(item)
        if isinstance(item, str | os.PathLike) and not isinstance(item, Written):
            item = Written(item)
            item.folder = folder
        return copy(item.tolist(), keys, outer) if hasattr(item, "tolist") else item

    def place(keys: Keys, outer: str) -> str:
        return f"{origin}:{lines[keys]}" if lines and keys in lines else outer

    return copy(value, (), origin)


def split_keys(dotted: str) -> tuple[str, ...]:
    """The parts of a dotted TOML key."""
    return tuple(part.strip("\"'") for part in re.findall(_KEY, dotted))


def _shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else str(path)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # What Notepad calls ANSI. Its ³, ° and µ are those of most other Windows code pages.
        return data.decode("cp1252")


def _refuse_mangled_paths(text: str, shown: str) -> None:
    # In "data\rain.csv", TOML reads \r as a carriage return, and nobody means that.
    for number, line in enumerate(text.split("\n"), start=1):
        if "\\" in line and (found := _WINDOWS_PATH.search(line.partition("#")[0])) and "\\u" not in found[0]:
            mend = f"Use single quotes, '{found[0][1:-1]}', or forward slashes."
            raise InputError("a backslash in double quotes is not part of a path", mend, file=f"{shown}:{number}")


def _syntax_error(message: str, text: str, shown: str) -> InputError:
    found = re.search(r"\s*\(at line (\d+), column \d+\)", message)
    number = int(found[1]) if found else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1].strip()
    mend = 'Text and quantities need quotes, as in volume = "500 m3", and a key may be given only once.'
    if re.search("[“”„‘’\xa0\u200b]", line):
        mend = 'Replace typographic quotes and spaces by plain ones (").'
    elif "\\" in line:
        mend = "Write a path in single quotes, or with forward slashes."
    cause = message[: found.start()] if found else message
    return InputError(f"not valid TOML ({cause}) in: {line[:80]}", mend, file=f"{shown}:{number}")


def _lines(text: str) -> dict[Keys, int]:
    """The line of each table, key and inline table in a list. tomllib keeps none, and near enough will do."""
    lines: dict[Keys, int] = {}
    counts: dict[Keys, int] = {}
    table: Keys = ()
    key: Keys = ()

    def next_entry(of: Keys) -> Keys:
        counts[of] = counts.get(of, -1) + 1
        return (*of, counts[of])

    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            *parents, last = split_keys(header[2])
            table = ()
            for parent in parents:
                table = (*table, parent, counts[(*table, parent)]) if (*table, parent) in counts else (*table, parent)
            table = next_entry((*table, last)) if header[1] == "[[" else (*table, last)
            lines[table] = number
        elif assignment := _ASSIGNMENT.match(line):
            key = (*table, *split_keys(assignment[1]))
            lines[key] = number
        elif line.lstrip().startswith("{"):
            lines[next_entry(key)] = number
    return lines


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value with its dotted key. TOML reads mass.m = 3 as a table in a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
