"""What a SWMM input file holds, read without the engine. The engine is the judge of everything else in it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cosim import InputError
from cosim.errors import suggest
from cosim_units.external.swmm.files import locate, read_text

FLOW_UNITS = {
    "CFS": 0.3048**3 * 86400,
    "GPM": 3.785411784e-3 * 1440,
    "MGD": 3785.411784,
    "CMS": 86400.0,
    "LPS": 86.4,
    "MLD": 1000.0,
}
"""m3/d in each of SWMM's flow units. The first three go with feet, inches and pounds."""
INCH_MM = 25.4
GRAMS = {"MG/L": 1.0, "UG/L": 1e-3}
"""g/m3 in each of SWMM's units of concentration, but counts."""
_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_CONTROLLABLE = ("PUMP", "ORIFICE", "WEIR", "OUTLET")
_DIVIDER_WORDS = {"CUTOFF": 1, "TABULAR": 1, "WEIR": 3}
"""How many words each type of divider has of its own, before its depths and its ponded area."""
_FILE_AFTER = {"RAINGAGE": 4, "TIMESERIES": 1, "TEMPERATURE": 0}
"""Where the word FILE stands in a line that names a file to read."""


@dataclass(frozen=True)
class Entry:
    """One line with data. ``index`` counts from 0."""

    index: int
    words: list[str] = field(hash=False)

    def word(self, place: int) -> str:
        """In capitals, as SWMM compares; empty if the line is shorter."""
        return self.words[place].upper() if place < len(self.words) else ""


class Network:
    """The sections and objects of a SWMM file."""

    def __init__(self, file: Path, encoding: str | None = None) -> None:
        self.file, self.encoding = file, encoding
        text, doubts = read_text(file, encoding)
        self.lines = re.split(r"\r\n|\r|\n", text)
        self._sections: dict[str, list[Entry]] = {}
        entries: list[Entry] = []
        for index, line in enumerate(self.lines):
            words = split(line)
            if words and words[0].startswith("["):
                entries = self._sections.setdefault(words[0][1:].upper(), [])
            elif words:
                entries.append(Entry(index, words))
        self.outfalls, self.storages = self.names("OUTFALL"), self.names("STORAGE")
        self.tidal = [entry.words[0] for entry in self.section("OUTFALL") if entry.word(2) not in ("FREE", "NORMAL")]
        """The outfalls with a water level outside, through which water may come back."""
        self.routed = {entry.words[0]: onto for entry in self.section("OUTFALL") if (onto := _routed_onto(entry))}
        """The outfalls whose water stays in the model, each with the subcatchment that gets it."""
        self.nodes = self.names("JUNC", "DIVIDER", "STORAGE", "OUTFALL")
        self.pumps, self.controllable = self.names("PUMP"), self.names(*_CONTROLLABLE)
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
        self.doubts = [] if "".join([*self.nodes, *self.links, *self.gauges]).isascii() else doubts
        """Warnings that the names may be misread."""

    def section(self, start: str) -> list[Entry]:
        """SWMM knows a section by the start of its name."""
        return [entry for name, entries in self._sections.items() if name.startswith(start) for entry in entries]

    def names(self, *sections: str) -> list[str]:
        return [entry.words[0] for start in sections for entry in self.section(start)]

    def option(self, key: str) -> str:
        return next((entry.word(1) for entry in reversed(self.section("OPTION")) if entry.word(0) == key), "")

    def ponding_nodes(self) -> set[str]:
        """The nodes where water over the rim waits and comes back."""
        if self.option("ALLOW_PONDING") != "YES":
            return set()
        areas = [(entry, 5) for entry in self.section("JUNC")]
        areas += [(entry, 7 + _DIVIDER_WORDS.get(entry.word(3), 0)) for entry in self.section("DIVIDER")]
        return {entry.words[0] for entry, place in areas if number(entry.word(place)) > 0}

    def losing_nodes(self) -> list[str]:
        """The nodes whose flooding is lost. At the others it ponds, or goes back up a street inlet."""
        kept = {entry.word(2) for entry in self.section("INLET_USAGE")} | {*map(str.upper, self.ponding_nodes())}
        return [name for name in self.names("JUNC", "DIVIDER", "STORAGE") if name.upper() not in kept]

    def dead_ends(self) -> list[str]:
        """The nodes with no link out, whose water SWMM discharges unless it routes by the dynamic wave."""
        if not self.option("FLOW_ROUTING").startswith(("KINWAVE", "XKINWAVE", "STEADY", "KW", "EKW", "NF")):
            return []
        drained = {entry.word(1) for start in ("CONDUIT", *_CONTROLLABLE) for entry in self.section(start)}
        return [name for name in self.names("JUNC", "DIVIDER") if name.upper() not in drained]

    def may_withdraw(self) -> bool:
        """Whether a flow in [INFLOWS] can be negative, by its series, its baseline or its pattern."""
        flows = (entry for entry in self.section("INFLOW") if entry.word(1) == "FLOW")
        return any(entry.word(2) or number(entry.word(6)) < 0 or entry.word(7) for entry in flows)

    def states_concentration(self, node: str) -> bool:
        """Whether [INFLOWS] has one for this node. SWMM then gives it to the inflow that is set there, too."""
        lines = (entry for entry in self.section("INFLOW") if entry.word(0) == node.upper())
        return any(entry.word(1) != "FLOW" and entry.word(3) != "MASS" for entry in lines)

    def rdii_nodes(self, gauge: str) -> list[str]:
        """The nodes whose RDII comes from this gauge's rain."""
        if "YES" in (self.option("IGNORE_RDII"), self.option("IGNORE_RAINFALL")):
            return []
        fed = {
            entry.word(0)
            for entry in self.section("HYDROGRAPH")
            if entry.word(1) == gauge.upper() and not entry.word(2)
        }
        return [entry.words[0] for entry in self.section("RDII") if entry.word(1) in fed]

    def files_read(self) -> Iterator[tuple[Entry, int, Path]]:
        """Each line that names a file to read, the place of that word, and the file."""
        places = [(entry, 2) for entry in self.section("FILE") if entry.word(0) == "USE"]
        for start, place in _FILE_AFTER.items():
            places += [(entry, place + 1) for entry in self.section(start) if entry.word(place) == "FILE"]
        for entry, place in places:
            if place < len(entry.words):
                yield entry, place, locate(self.file.parent, entry.words[place])


def split(line: str) -> list[str]:
    """The words before a line's comment. Quotes hold a word with spaces together."""
    return [quoted or bare for quoted, bare in _WORD.findall(line.partition(";")[0])]


def number(word: str) -> float:
    """0 for what is no finite number, which the engine will refuse."""
    try:
        return float(word) if math.isfinite(float(word)) else 0.0
    except ValueError:
        return 0.0


def seconds_in(word: str) -> int:
    """Of decimal hours, or of hours:minutes:seconds."""
    return round(sum(number(part) * size for part, size in zip(word.split(":"), (3600, 60, 1), strict=False)))


def _routed_onto(outfall: Entry) -> str:
    place = 4 if outfall.word(2) in ("FREE", "NORMAL") else 5
    return outfall.words[place] if len(outfall.words) == place + 1 else ""
