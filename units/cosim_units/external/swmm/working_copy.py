"""The copy of an input file that the engine runs. Every line keeps its number, so SWMM's errors fit the original."""

import contextlib
import datetime
import math
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from cosim import InputError, Problem
from cosim.errors import suggest
from cosim_units.external.swmm.files import as_written, copy_text, is_there
from cosim_units.external.swmm.network import INCH_MM, Entry, Network, number, seconds_in, split
from cosim_units.external.swmm.rules import STARTUP, rules

_LID_REPORT = 8
"""The place of the report's file in a line of [LID_USAGE]."""
_USE_SERIES = ("INFLOW", "OUTFALL", "EVAP", "TEMPERATURE", "CONTROL", "BUILDUP")
"""The sections, beside the gauges', that can name a time series."""


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder that SWMM can open. On Windows its path must be ASCII, which a user's name need not be."""
    parents = [tempfile.gettempdir()]
    if os.name == "nt":
        public = (os.environ.get(name, "") for name in ("PUBLIC", "PROGRAMDATA"))
        parents = [path for path in (*parents, *public) if path and path.isascii()]
    for parent in parents:
        with contextlib.suppress(OSError):
            return tempfile.TemporaryDirectory(prefix="cosim-swmm-", dir=parent, ignore_cleanup_errors=True)
    raise InputError("SWMM has no temporary folder that it can open", "Set TEMP to a folder with a plain ASCII path.")


def feeder(node: int, what: int | str) -> str:
    return f"cosim-feeder-{node}-{what}"


def engine_name(name: str) -> str:
    """An object's name in the copy. SWMM takes no space in one, even in quotes, so it gets a no-break space."""
    return name.replace(" ", "\xa0").replace("\t", "\xa0")


def data_file(entry: Entry) -> str:
    """The name of our copy of the file that this line reads."""
    return f"cosim-data-{entry.index}"


class WorkingCopy:
    """A user's file with our changes, to be written to a temporary folder."""

    def __init__(self, network: Network) -> None:
        self.network, self.lines, self.options = network, list(network.lines), {"THREADS": "1"}
        self._series: dict[Entry, list[str]] = {}
        """The lines of the series that a gauge was given."""
        self._replaced: set[Entry] = set()
        """The gauges whose own rain is no longer used."""
        self._rain_grid = 0

    def free(self, links: Collection[str]) -> None:
        """Take out what would set these links. A rule keeps its actions on others."""
        wanted = {link.upper() for link in links}
        for pump in self.network.section("PUMP"):
            if pump.word(0) in wanted:
                self.replace(pump, pump.words[:STARTUP])
        for rule in rules(self.network):
            then, otherwise = (
                [one for one in part if one.word(2) not in wanted] for part in (rule.then, rule.otherwise)
            )
            if len(then) + len(otherwise) == len(rule.then) + len(rule.otherwise):
                continue
            for entry in rule.then + rule.otherwise if then or otherwise else rule.entries:
                self.lines[entry.index] = ""
            if otherwise and rule.then and not then:
                # SWMM wants a THEN. A controller without gain leaves the setting as it finds it.
                self.replace(rule.then[0], [*rule.then[0].words[:3], "SETTING", "=", "PID", "0", "0", "0"])
            for keyword, kept in (("THEN", then), ("ELSE", otherwise)):
                for at, action in enumerate(kept):
                    self.replace(action, ["AND" if at else keyword, *action.words[1:]])

    def set_rain(self, gauge: str, start: datetime.datetime, interval_s: int, mm_per_h: Sequence[float]) -> None:
        """Replace a gauge's rain. Value k falls from ``start`` + k intervals, by the file's calendar; the rest is dry.

        The gauge's own file is no longer needed, and runoff or RDII that was saved from its own rain is computed anew.
        """
        entry, values = self._gauge(gauge), [float(value) for value in mm_per_h]
        if interval_s < 1 or not all(0 <= value < math.inf for value in values):
            mend = "Give an interval of 1 s or more, and finite intensities of 0 or more."
            raise InputError(f"the rain for the gauge {gauge} cannot fall", mend)
        scale, interval = 1.0 if self.network.is_metric else INCH_MM, datetime.timedelta(seconds=interval_s)
        rows = [
            f"{start + k * interval:%m/%d/%Y %H:%M:%S} {value / scale!r}" for k, value in enumerate(values) if value
        ]
        self._give_series(entry, "INTENSITY", _clock(interval_s), rows or ["0:00 0"])
        self._replaced.add(entry)
        stale = ("RUNOFF", "RDII") if self.network.rdii_nodes(gauge) else ("RUNOFF",)
        for saved in self.network.section("FILE"):
            if saved.word(1) in stale:
                self.lines[saved.index] = ""
        self.options["IGNORE_RAINFALL"] = "NO"
        # RDII samples the rain once in each wet step, so that step must divide the interval.
        self._fit_wet_step(interval_s)

    def detach(self, gauge: str) -> bool:
        """Ready a gauge to be set while SWMM runs. Returns whether its own rain is there, to fall until then."""
        entry = self._gauge(gauge)
        series = [line for line in self.network.section("TIMESERIES") if line.word(0) == _series_of(entry)]
        if any(line in (entry, *series) and not is_there(file) for line, _, file in self.network.files_read()):
            self._give_series(entry, "INTENSITY", "24:00", ["0:00 0"])
            self._replaced.add(entry)
            return False
        # To SWMM, two gauges on one series are one gauge.
        if series and sum(_series_of(other) == _series_of(entry) for other in self.network.section("RAINGAGE")) > 1:
            rows = [
                f"FILE {data_file(line)}" if line.word(1) == "FILE" else " ".join(line.words[1:]) for line in series
            ]
            self._give_series(entry, entry.word(1), entry.word(2), rows)
        return True

    def follow_rain(self, seconds: int) -> None:
        """Runoff is computed a whole runoff step ahead, and would miss rain that changes inside one."""
        self._fit_wet_step(seconds)
        self.options["DRY_STEP"] = self.options["WET_STEP"]

    def add_feeder(self, name: str, node: str, concentrations: Mapping[str, float]) -> None:
        """A junction just above ``node``, whose inflow of these concentrations reaches it by a link without volume."""
        sections = ("JUNC", "DIVIDER", "STORAGE")
        line = next(entry for start in sections for entry in self.network.section(start) if entry.words[0] == node)
        invert = number(line.word(1)) + 0.01
        offsets = "* *" if self.network.option("LINK_OFFSETS") == "ELEVATION" else "0 0"
        self.lines += [
            "[JUNCTIONS]",
            f"{name} {invert} 1000",
            "[CONDUITS]",
            f"{name} {name} {engine_name(node)} 100 0.01 {offsets}",
        ]
        self.lines += ["[XSECTIONS]", f"{name} DUMMY 0 0 0 0"]
        self.add_inlet(name, concentrations)

    def add_inlet(self, node: str, concentrations: Mapping[str, float]) -> None:
        """Give the inflow that is set at a node without [INFLOWS] these concentrations, in the file's units."""
        self.lines += ["[INFLOWS]", _line([node, "FLOW", "", "FLOW", "1", "1", "0"])]
        self.lines += [_line([node, name, "", "CONCEN", "1", "1", repr(one)]) for name, one in concentrations.items()]

    def files_read(self) -> Iterator[tuple[Entry, int, Path]]:
        """Those of ``Network.files_read`` that the copy still needs."""
        gauges = [gauge for gauge in self.network.section("RAINGAGE") if gauge not in self._replaced]
        idle = {_series_of(gauge) for gauge in self._replaced} - {_series_of(gauge) for gauge in gauges}
        idle -= {
            word.upper() for start in _USE_SERIES for line in self.network.section(start) for word in line.words[1:]
        }
        spared = self._replaced | {line for line in self.network.section("TIMESERIES") if line.word(0) in idle}
        if not any(gauge.word(4) == "FILE" for gauge in gauges):
            spared |= {line for line in self.network.section("FILE") if line.word(1) == "RAINFALL"}
        return (read for read in self.network.files_read() if read[0] not in spared and self.lines[read[0].index])

    def missing_files(self) -> list[Problem]:
        """A problem for each file that the copy needs and that is not there."""
        problems, gauges = [], self.network.section("RAINGAGE")
        for entry, place, file in self.files_read():
            if not is_there(file):
                fed = [gauge.words[0] for gauge in gauges if gauge == entry or _series_of(gauge) == entry.word(0)]
                mend = f"Put {file.name} beside {self.network.file.name}"
                mend += f", or give other rain to the gauge {' and '.join(fed)}." if fed else ", or mend that path."
                problems.append(
                    Problem("file", f"line {entry.index + 1} reads {entry.words[place]}, which is missing", mend)
                )
        return problems

    def warnings(self) -> Iterator[str]:
        """Where the copy rests on a guess, or does less than the file asks."""
        yield from self.network.doubts
        for entry, place, file in self.files_read():
            if file != as_written(self.network.file.parent, entry.words[place]):
                yield f"line {entry.index + 1} names {entry.words[place]}, which is not there, so {file} is read"
        if any(entry.word(0) != "USE" for entry in self.network.section("FILE")):
            yield "the files that [FILES] would save are not written"

    def write(self, folder: Path) -> Path:
        """Write the copy into ``folder``, with the files that it reads, and with no way to write elsewhere."""
        if problems := self.missing_files():
            raise InputError.of(problems)
        lines, network = list(self.lines), self.network
        for entry in [*network.section("FILE"), *(entry for entry, _, _ in network.files_read())]:
            lines[entry.index] = lines[entry.index] if entry in self._series else ""
        # SWMM looks for some of these in the working directory, often the user's folder, and makes unnamed ones there.
        interfaces = {kind: f'SAVE {kind} "{folder.resolve() / kind}"' for kind in ("RAINFALL", "RDII")}
        for entry, place, file in self.files_read():  # Copies, since SWMM opens some of its inputs for writing.
            copy, kind = folder.resolve() / data_file(entry), entry.word(1)
            if entry in network.section("FILE"):
                interfaces[kind] = f'USE {kind} "{copy}"'
            else:
                lines[entry.index] = _line([*entry.words[:place], copy.name, *entry.words[place + 1 :]])
            if kind in ("RAINFALL", "RUNOFF", "HOTSTART", "RDII"):
                shutil.copyfile(file, copy)
            else:
                copy_text(file, copy, network.encoding)
        for entry in network.section("LID_USAGE"):
            if entry.word(_LID_REPORT):
                lines[entry.index] = _line([*entry.words[:_LID_REPORT], "*", *entry.words[_LID_REPORT + 1 :]])
        for entry in network.section("OPTION"):
            if entry.word(0) == "TEMPDIR":
                lines[entry.index] = ""
        # Comments go, since one that UTF-8 makes too long for SWMM would be read as data.
        lines = [_line(split(line)) if '"' in line else line.partition(";")[0] for line in lines]
        lines += ["[TIMESERIES]", *(row for rows in self._series.values() for row in rows)]
        options = [f"{key} {value}" for key, value in self.options.items()]
        lines += ["[FILES]", *interfaces.values(), "[OPTIONS]", *options, "[REPORT]", "CONTROLS NO", ""]
        (path := folder / "network.inp").write_text("\n".join(lines), encoding="utf-8")
        return path

    def _gauge(self, name: str) -> Entry:
        for entry in self.network.section("RAINGAGE"):
            if entry.word(0) == name.upper():
                return entry
        raise InputError(f"{self.network.file.name} has no gauge '{name}'", suggest(name, self.network.gauges))

    def _give_series(self, gauge: Entry, form: str, interval: str, rows: list[str]) -> None:
        name = f"cosim-rain-{gauge.index}"
        self.replace(gauge, [gauge.words[0], form, interval, gauge.word(3) or "1", "TIMESERIES", name])
        self._series[gauge] = [f"{name} {row}" for row in rows]

    def _fit_wet_step(self, seconds: int) -> None:
        """The longest wet step that divides all intervals so far, and that SWMM will not shorten to a gauge's own."""
        self._rain_grid = grid = math.gcd(self._rain_grid, seconds)
        kept = (
            gauge for gauge in self.network.section("RAINGAGE") if _series_of(gauge) and gauge not in self._replaced
        )
        wet = self.options.get("WET_STEP") or self.network.option("WET_STEP") or "0:05"
        longest = min(seconds_in(word) or grid for word in (wet, *(gauge.word(2) for gauge in kept)))
        self.options["WET_STEP"] = _clock(max(size for size in range(1, max(longest, 1) + 1) if grid % size == 0))

    def replace(self, entry: Entry, words: list[str]) -> None:
        self.lines[entry.index] = _line(words)


def _line(words: list[str]) -> str:
    return " ".join(engine_name(word) or '""' for word in words)


def _series_of(gauge: Entry) -> str:
    return gauge.word(5) if gauge.word(4).startswith("TIME") else ""


def _clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
