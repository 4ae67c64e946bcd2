"""``cosim export-fmu``."""

from pathlib import Path
from typing import Annotated

import typer

from cosim_master.cli.options import RunDuration, ScenarioArgument, Seed, Settings


def export_fmu(
    scenario: ScenarioArgument,
    unit: Annotated[str | None, typer.Option(metavar="NAME", help="Export only this unit of the scenario.")] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input", metavar="UNIT.PORT", help="An input for the host to set. A unit keeps its linked ones."
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", metavar="UNIT.PORT", help="An output. Default: the usual ones.")
    ] = None,
    fmi: Annotated[int, typer.Option(metavar="2|3", min=2, max=3, help="The version of FMI.")] = 2,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The file to write. Default: NAME.fmu.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite that file.")] = False,
    settings: Settings = None,
    duration: RunDuration = None,
    seed: Seed = None,
) -> None:
    """Turn a scenario, or one of its units, into a Co-Simulation FMU. Needs the extra 'export'."""
    from cosim.clock import format_duration
    from cosim_master.api import settings_for
    from cosim_master.cli.printing import print_line
    from cosim_master.scenario.document import parse_settings
    from cosim_studies.export.fmu import build

    changes = settings_for(parse_settings(settings or []), duration, seed)
    file, made = build.export_fmu(
        scenario, out, changes, unit=unit, inputs=inputs or (), outputs=outputs or (), version=fmi, force=force
    )
    print_line(
        f"Wrote {file}: FMI {fmi}, steps of {format_duration(made.step)}, up to {format_duration(made.duration)}."
    )
    print_line(f"Inputs: {', '.join(made.inputs) or 'none'}\nOutputs: {', '.join(made.outputs) or 'none'}")
    print_line("It runs in any host on 64-bit x86 Linux or Windows, on a machine that has uws-cosim installed.")


def serve_fmu(resources: Annotated[Path, typer.Argument(help="The FMU's folder of resources.")]) -> None:
    """Run the model of an exported FMU. The FMU starts this itself."""
    from cosim_studies.export.fmu.server import serve

    serve(resources)
