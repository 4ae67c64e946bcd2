"""The criteria of several runs side by side, with their changes from the first."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

from cosim import SECOND, InputError, Problem, Quantity
from cosim.clock import format_duration
from cosim.errors import suggest
from cosim_master.report.chart import Chart
from cosim_master.report.formatting import format_cell
from cosim_master.report.overlay import changed_keys, overlays
from cosim_master.report.page import Page
from cosim_master.report.style import Style, scenario_of
from cosim_master.results.patterns import matcher
from cosim_master.results.reader import Results

MOST_CHARTS, MOST_KEYS = 12, 200
COLUMN_GAP = 3
SHARED_SETTINGS = {"start": "start", "duration_s": "duration", "warmup_s": "warm-up", "seed": "seed"}


@dataclasses.dataclass(frozen=True)
class Line:
    """One criterion in every run, None where a run lacks it."""

    name: str
    unit: str
    values: list[float | None]
    headline: bool
    meaning: str

    @property
    def differs(self) -> bool:
        """By enough to show in a chart."""
        return any(change is None or abs(change) >= 1 for change in self.changes)

    @property
    def changes(self) -> list[float | None]:
        """In per cent of the first run, for each of the others. A change from zero has no such figure."""
        base, *others = self.values
        return [
            None if value is None or base is None or (value and not base) else 100 * (value - base) / abs(base or 1)
            for value in others
        ]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The criteria of several runs, and what makes it unfair to compare them."""

    runs: list[str]
    lines: list[Line]
    warnings: list[str]
    results: list[Results]

    def differences(self) -> tuple[list[str], list[list[str]]]:
        """A header and a row for each key that differs."""
        return ["What differs", *self.runs], changed_keys(self.results)[:MOST_KEYS]

    def chosen(self, patterns: Sequence[str] = ()) -> list[Line]:
        """The criteria at or below each pattern, or else the headline ones."""
        if not patterns:
            return [line for line in self.lines if line.headline] or self.lines
        chosen: dict[str, Line] = {}
        for pattern in patterns:
            matches = matcher(pattern).fullmatch
            if not (found := {line.name: line for line in self.lines if matches(line.name)}):
                mend = suggest(pattern, [line.name for line in self.lines])
                raise InputError(f"no run has a criterion '{pattern}'", mend, place="--only")
            chosen |= found
        return list(chosen.values())

    def table(self, lines: Sequence[Line]) -> tuple[list[str], list[list[object]]]:
        """A header and rows: the first run's value, then each other's value and change."""
        header = ["Criterion", "Unit", self.runs[0], *(title for run in self.runs[1:] for title in (run, "%"))]
        rows: list[list[object]] = []
        for line in lines:
            changes = [None if change is None else _Change(change) for change in line.changes]
            pairs = zip(line.values[1:], changes, strict=True)
            rows.append([line.name, line.unit, line.values[0], *(cell for pair in pairs for cell in pair)])
        return header, rows

    def tables(self, lines: Sequence[Line], width: int) -> Iterator[tuple[list[str], list[list[object]]]]:
        """The table in parts of at most ``width`` characters, where that can be done. Each repeats the first run."""
        header, rows = self.table(lines)
        widths = [COLUMN_GAP + max(map(len, map(format_cell, column))) for column in zip(header, *rows, strict=True)]
        parts = [[0, 1, 2, 3, 4]]
        for value in range(5, len(header), 2):
            if sum(widths[column] for column in (*parts[-1], value, value + 1)) > width:
                parts.append([0, 1, 2])
            parts[-1] += [value, value + 1]
        for part in parts:
            yield [header[column] for column in part], [[row[column] for column in part] for row in rows]

    def page(self, lines: Sequence[Line], signals: Sequence[str] = ()) -> Page:
        page = Page("Comparison of runs", f"Changes are in per cent of {self.runs[0]}.").warnings(self.warnings)
        header, changed = self.differences()
        page.table(header, changed) if changed else page.text("The runs have the same scenario.")
        header, rows = self.table(lines)
        page.heading("Results").table(
            ["What", *header[1:], header[0]],
            [[line.meaning, *row[1:], row[0]] for line, row in zip(lines, rows, strict=True)],
        )
        charts = []
        for line in [line for line in lines if line.differs][:MOST_CHARTS]:
            values = [float("nan") if value is None else value for value in line.values]
            charts.append(Chart(line.meaning, y=line.unit, height=240).bars(line.name, self.runs, values))
        for first in range(0, len(charts), 2):
            page.chart(*charts[first : first + 2])
        if overlaid := list(overlays(self.runs, self.results, signals)):
            page.heading("Over time")
        for chart in overlaid:
            page.chart(chart)
        return page.table(*self.table(self.lines), folded="All criteria") if len(lines) < len(self.lines) else page


class _Change(float):
    """A number that tables align as one, and show with its sign."""

    def __format__(self, specification: str) -> str:
        return f"{float(self):+,.1f}" if round(self, 1) else "0.0"


def compare(folders: Sequence[Path]) -> Comparison:
    """Read the results ``folders``. The first is the base."""
    if len(folders) < 2:
        raise InputError("there is nothing to compare with", "Name two results folders or more, the base first.")
    results, problems = [], list[Problem]()
    for folder in folders:
        try:
            results.append(Results(folder))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError.of(problems)
    runs = _labels(folders)
    keys = dict.fromkeys((unit, key) for run in results for unit, found in run.criteria.items() for key in found)
    if not keys:
        raise InputError("these runs have no criteria", "Add a unit such as overflow-criteria to the scenarios.")
    warnings, style = _differences(runs, results), Style.of(scenario_of(results[0]))
    return Comparison(runs, [_line(unit, key, runs, results, warnings, style) for unit, key in keys], warnings, results)


def _line(unit: str, key: str, runs: list[str], results: list[Results], warnings: list[str], style: Style) -> Line:
    name, values = f"{unit}.{key}", [run.criteria.get(unit, {}).get(key) for run in results]
    units = [run.summary.get("criteria_units", {}).get(unit, {}).get(key) for run in results]
    shown = next((found for found in units if found), "1")
    for at, value in enumerate(values):
        try:
            values[at] = None if value is None else Quantity(value, units[at]).to(shown)
        except InputError:
            values[at] = None
            warnings.append(f"{runs[at]} has {name} in {units[at]}, not in {shown}, so it is left out.")
    headline = any([unit, key] in run.summary.get("headline", ()) for run in results)
    told = (run.summary for run in results if key in run.summary.get("criteria_docs", {}).get(unit, {}))
    meaning, (factor, shown) = next((style.criterion(summary, unit, key) for summary in told), name), style.scale(shown)
    return Line(name, shown, [value and value * factor for value in values], headline, meaning)


def _labels(folders: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    paths = [folder.resolve().parts for folder in folders]
    for length in range(1, max(map(len, paths)) + 1):
        labels = ["/".join(parts[-length:]) for parts in paths]
        if len(set(labels)) == len(paths):
            return labels
    raise InputError("a folder is named twice", "Name each run once.")


def _differences(runs: list[str], results: list[Results]) -> list[str]:
    """What makes the comparison unfair."""
    warnings = []
    for label, run in zip(runs, results, strict=True):
        if run.status != "complete":
            warnings.append(f"{label} is not complete ({run.status}), so its criteria cover only a part of the run.")
        for key, setting in SHARED_SETTINGS.items():
            if (own := _setting(run, key)) != (base := _setting(results[0], key)):
                warnings.append(f"{label} differs from {runs[0]} in its {setting}: {own} against {base}.")
    return warnings


def _setting(run: Results, key: str) -> str:
    value = run.summary.get(key, "none")
    return format_duration(round(value * SECOND)) if isinstance(value, float) else str(value)
