"""What sweeps and tuning both write: the table of runs, and its part of the page."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.results.sheets import write_csv
from cosim_master.sweeps.analysis import values_of
from cosim_master.sweeps.design import Factor
from cosim_master.sweeps.job import Row

TABLE = "runs.csv"
_MOST_ROWS, _MOST_FACTORS, _MOST_WARNINGS = 1000, 4, 10


def criteria_units(rows: Sequence[Row]) -> dict[str, str]:
    return {name: unit for row in rows for name, unit in row.units.items()}


def labelled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit and unit != "1" else name


def run_table(rows: Sequence[Row], factors: Sequence[Factor], criteria: dict[str, str]) -> list[list[object]]:
    """A header, then a row for each run."""
    header = ["run", *(labelled(f.key, f.unit) for f in factors), "status"]
    table: list[list[object]] = [
        [*header, *(labelled(*entry) for entry in criteria.items()), "warnings", "digest", "error"]
    ]
    for number, row in enumerate(rows, start=1):
        cells = [number, *(_setting(factor, row) for factor in factors), "failed" if row.error else "complete"]
        table.append([*cells, *(row.criteria.get(name) for name in criteria), row.warnings, row.digest, row.error])
    return table


def write_table(folder: Path, rows: Sequence[Row], factors: Sequence[Factor]) -> None:
    header, *body = run_table(rows, factors, criteria_units(rows))
    write_csv(folder / TABLE, header, body)


def failures(rows: Sequence[Row]) -> list[str]:
    errors = [row.error for row in rows if row.error]
    return [f"{len(errors)} of {len(rows)} runs failed. The first: {errors[0]}"] if errors else []


def idle_factors(rows: Sequence[Row], factors: Sequence[Factor]) -> list[str]:
    """A warning for each key that changed no result, among runs that differ in it."""
    warnings = []
    for factor in factors:
        # Samples differ in all sampled keys at once, so those are judged together.
        others = [other.key for other in factors if other is not factor and (other.values or factor.values)]
        groups: dict[str, list[Row]] = {}
        for row in (row for row in rows if not row.error):
            groups.setdefault(repr([row.point[key] for key in others]), []).append(row)
        pairs = [(first, row) for first, *rest in groups.values() for row in rest if row.point != first.point]
        if pairs and all((one.digest, one.criteria) == (other.digest, other.criteria) for one, other in pairs):
            warnings.append(f"varying {factor.key} changed nothing: its values all give the same results")
    return warnings


def run_warnings(rows: Sequence[Row]) -> list[str]:
    """What the runs warned of most often."""
    counts = Counter(text for row in rows for text in row.warned)
    texts = [f"{text} (in {count} of {len(rows)} runs)" for text, count in counts.most_common(_MOST_WARNINGS)]
    return texts + [f"the runs gave {len(counts) - len(texts):,} more warnings"] * (len(counts) > len(texts))


def scatter(page: Page, rows: Sequence[Row], factors: Sequence[Factor], criterion: str, unit: str) -> None:
    """The criterion against each factor."""
    values = values_of(rows, criterion)
    page.chart(
        *(
            Chart(
                f"{criterion} against {f.key}", x=labelled(f.key, f.unit), y=labelled(criterion, unit), height=240
            ).points("Run", [_setting(f, row) for row in rows], values)
            for f in factors[:_MOST_FACTORS]
        )
    )


def list_runs(page: Page, rows: Sequence[Row], factors: Sequence[Factor], criteria: dict[str, str]) -> None:
    header, *body = ([*row[:-2], row[-1]] for row in run_table(rows[:_MOST_ROWS], factors, criteria))
    page.heading("Runs").text(f"{TABLE} has all {len(rows):,} runs, with every criterion.")
    page.table([str(name) for name in header], body)


def _setting(factor: Factor, row: Row) -> Any:
    value = row.point[factor.key]
    return value if isinstance(value, int | float) else str(value) if math.isnan(n := factor.number(value)) else n
