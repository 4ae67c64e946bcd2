"""``cosim inspect``."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim_studies.series_flags import RAIN_FLAGS, DataFile, as_flags, print_reading, with_flags


@with_flags(series=RAIN_FLAGS)
def inspect(
    file: DataFile,
    series: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    repeat: Annotated[bool, typer.Option("--repeat", help="Accepted as in a scenario; it changes no figure.")] = False,
) -> None:
    """Show how a data file is read: its unit, span, total, gaps and what is left out. Of an FMU, list variables."""
    if Path(file).suffix.lower() == ".fmu":
        _inspect_fmu(str(file), as_json)
    else:
        _inspect_series(series | {"file": file, "repeat": repeat}, as_json)


def _inspect_fmu(file: str, as_json: bool) -> None:
    from cosim_studies.inspection.fmu import inspect_fmu

    facts, variables, warnings = inspect_fmu(file)
    if as_json:
        print(json.dumps(facts | {"variables": variables, "warnings": warnings}))
        return
    from cosim_master.cli.printing import print_line, print_table, print_warning

    if variables:
        print_table(
            [key.capitalize() for key in variables[0]], [[cell or "" for cell in row.values()] for row in variables]
        )
    for key, fact in facts.items():
        shown = ", ".join(fact) if isinstance(fact, list) else "yes" if fact is True else fact or "no"
        print_line(f"{key.replace('_', ' ').capitalize()}: {shown or 'none'}")
    for warning in warnings:
        print_warning(warning)


def _inspect_series(written: dict[str, Any], as_json: bool) -> None:
    from cosim.loading import load_parameters
    from cosim.series import RainOptions
    from cosim_studies.inspection.series import inspect_series

    found = inspect_series(load_parameters(RainOptions, written))
    if as_json:
        print(json.dumps(found.summary | {"warnings": list(map(as_flags, found.summary["warnings"]))}))
        return
    from cosim_master.cli.printing import print_line, print_table

    if found.columns:
        print_table([key.capitalize() for key in found.columns[0]], [list(row.values()) for row in found.columns])
    print_reading(found.facts, found.summary["warnings"])
    if "scenario" in found.summary:
        print_line(f"\n# For a scenario:\n{found.summary['scenario']}")
