"""``cosim inspect``."""

import json
from typing import Annotated, Any

import typer

from cosim_master.cli.app import app
from cosim_master.cli.commands._series_flags import RAIN_FLAGS, DataFile, as_flags, print_reading, with_flags


@app.command("inspect")
@with_flags(series=RAIN_FLAGS)
def inspect(
    file: DataFile,
    series: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    repeat: Annotated[bool, typer.Option("--repeat", help="Accepted as in a scenario; it changes no figure.")] = False,
) -> None:
    """Show how a data file is read: its columns, unit, span, step, total and gaps."""
    _inspect_series(series | {"file": file, "repeat": repeat}, as_json)


def _inspect_series(written: dict[str, Any], as_json: bool) -> None:
    from cosim.loading import load_parameters
    from cosim.series import RainOptions
    from cosim_master.studies.inspection import inspect_series

    found = inspect_series(load_parameters(RainOptions, written))
    if as_json:
        print(json.dumps(found.summary | {"warnings": list(map(as_flags, found.summary["warnings"]))}))
        return
    from cosim_master.cli.printing import print_table

    if found.columns:
        print_table([key.capitalize() for key in found.columns[0]], [list(row.values()) for row in found.columns])
    print_reading(found.facts, found.summary["warnings"])
