"""What a SWMM input file holds, read without the engine. The engine is the judge of everything else in it."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cosim import InputError
from cosim.errors import suggest

LARGEST_FILE = 256 * 2**20
FLOW_UNITS = {
    "CFS": 0.3048**3 * 86400,
    "GPM": 3.785411784e-3 * 1440,
    "MGD": 3785.411784,
    "CMS": 86400.0,
    "LPS": 86.4,
    "MLD": 1000.0,
}
"""m3/d in each of SWMM's flow units. The first three go with feet, inches and pounds."""
_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_FILE_AFTER = {"RAINGAGE": 4, "TIMESERIES": 1, "TEMPERATURE": 0}
"""Where the word FILE stands in a line that names a file to read."""


@dataclass(frozen=True)
class Entry:
    """One line with data. ``index`` counts from 0."""

    index: int
    words: list[str]

    def word(self, place: int) -> str:
        """In capitals, as SWMM compares; empty if the line is shorter."""
        return self.words[place].upper() if place < len(self.words) else ""


class Network:
    """The sections and objects of a SWMM file."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.lines = re.split(r"\r\n|\r|\n", _text(file))
        self._sections: dict[str, list[Entry]] = {}
        entries: list[Entry] = []
        for index, line in enumerate(self.lines):
            words = [quoted or bare for quoted, bare in _WORD.findall(line.partition(";")[0])]
            if words and words[0].startswith("["):
                entries = self._sections.setdefault(words[0][1:].upper(), [])
            elif words:
                entries.append(Entry(index, words))
        self.outfalls, self.storages = self.names("OUTFALL"), self.names("STORAGE")
        self.tidal = [entry.words[0] for entry in self.section("OUTFALL") if entry.word(2) not in ("FREE", "NORMAL")]
        """The outfalls with a water level outside, through which water may come back."""
        self.nodes = self.names("JUNC", "DIVIDER", "STORAGE", "OUTFALL")
        self.pumps, self.controllable = self.names("PUMP"), self.names("PUMP", "ORIFICE", "WEIR", "OUTLET")
        self.links, self.gauges = [*self.names("CONDUIT"), *self.controllable], self.names("RAINGAGE")
        self.pollutants = {entry.words[0]: entry.word(1) for entry in self.section("POLLUTANT")}
        """Each one's unit: MG/L, UG/L or #/L."""
        if not self.nodes:
            mend = "Give a SWMM 5 input file, which has sections such as [JUNCTIONS] and [OUTFALLS]."
            raise InputError(f"{file.name} has no nodes", mend, place="file")
        self.flow_units = self.option("FLOW_UNITS") or "CFS"
        if self.flow_units not in FLOW_UNITS:
            cause = f"{file.name} has the unknown FLOW_UNITS {self.flow_units}"
            raise InputError(cause, suggest(self.flow_units, FLOW_UNITS), place="file")
        self.is_metric = self.flow_units in ("CMS", "LPS", "MLD")

    def section(self, start: str) -> list[Entry]:
        """SWMM knows a section by the start of its name."""
        return [entry for name, entries in self._sections.items() if name.startswith(start) for entry in entries]

    def names(self, *sections: str) -> list[str]:
        return [entry.words[0] for start in sections for entry in self.section(start)]

    def option(self, key: str) -> str:
        return next((entry.word(1) for entry in reversed(self.section("OPTION")) if entry.word(0) == key), "")

    def files_read(self) -> Iterator[tuple[Entry, int, Path]]:
        """Each line that names a file to read, the place of that word, and the file."""
        places = [(entry, 2) for entry in self.section("FILE") if entry.word(0) == "USE"]
        for start, place in _FILE_AFTER.items():
            places += [(entry, place + 1) for entry in self.section(start) if entry.word(place) == "FILE"]
        for entry, place in places:
            if place < len(entry.words):
                yield entry, place, self.file.parent / entry.words[place].replace("\\", "/")


def _text(file: Path) -> str:
    try:
        if file.stat().st_size > LARGEST_FILE:
            mend = "Move its time series to files of their own."
            raise InputError(f"{file.name} is larger than the limit of 256 MB", mend, place="file")
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}", "Check the path.", place="file") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:  # SWMM's own editor saves in the Windows code page.
        return data.decode("cp1252", errors="replace").rstrip("\x1a")
