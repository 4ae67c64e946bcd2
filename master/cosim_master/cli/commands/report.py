"""``cosim report``."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study.")],
    flow_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="Show flows in this unit, such as L/s.")] = None,
) -> None:
    """Build a folder's report.html again."""
    from cosim_master.cli.printing import print_line
    from cosim_master.report.run_page import write_report

    print_line(f"Report   {write_report(folder, flow_unit)}")
