"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file or an example's name.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: a new one in results/.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a finished folder.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="UNIT.KEY=VALUE", help="Change a unit's key, or one of run, record, links or events."
    ),
]
RunDuration = Annotated[str | None, typer.Option(metavar="TIME", help='Simulated time, such as "14 d".')]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of all random streams.")]
