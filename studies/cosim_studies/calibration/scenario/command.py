"""``cosim calibrate scenario``."""

from typing import Annotated

import typer

from cosim_master.cli.commands.sweep import CampaignFlags, print_ending
from cosim_master.cli.options import ScenarioArgument, with_groups


@with_groups(flags=CampaignFlags)
def scenario(
    scenario: ScenarioArgument,
    flags: CampaignFlags,
    fit: Annotated[str, typer.Option(metavar="FROM..TO", help="The days to fit on, both inclusive.")],
    check: Annotated[str | None, typer.Option(metavar="FROM..TO", help="Other days, to test the fit on.")] = None,
    candidates: Annotated[
        int | None, typer.Option(metavar="N", min=5, max=100_000, help="Runs of the search. Default: 100 for each key.")
    ] = None,
    dream: Annotated[int, typer.Option(metavar="RUNS", min=0, max=1_000_000, help="Also sample bands with DREAM.")] = 0,
) -> None:
    """Fit the keys that a scenario lists under calibration.ranges to its meters."""
    from cosim_master.cli.printing import print_table
    from cosim_master.sweeps.campaign import FITTED
    from cosim_studies.calibration.scenario import calibration, page

    with flags.campaign(scenario, "calibration", fit, check, candidates, dream) as (changes, setting):
        summary = calibration.calibrate(
            scenario, changes, setting, fit=fit, check=check, candidates=candidates, dream_runs=dream
        )
    print_table(*page.key_table(summary))
    print_table(*page.score_table(summary))
    print_ending(summary, setting.folder, FITTED)
