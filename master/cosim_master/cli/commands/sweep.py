"""``cosim sweep`` and ``cosim tune``."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim_master.cli.options import Force, Out, RunDuration, ScenarioArgument, Seed, Settings, with_groups

if TYPE_CHECKING:
    from cosim_master.sweeps.campaign import Setting


@dataclass
class CampaignFlags:
    """What ``sweep``, ``tune`` and ``calibrate scenario`` share."""

    out: Out = None
    settings: Settings = None
    duration: RunDuration = None
    seed: Seed = None
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes. Default: one for each core.")
    ] = None
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")] = None
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on in the last folder. With --out, that needs no flag.")
    ] = False
    force: Force = False

    @contextlib.contextmanager
    def campaign(self, scenario: str, kind: str, *choices: object) -> Iterator[tuple[dict[str, Any], "Setting"]]:
        """The changes to the scenario, and where the runs go, under a progress bar."""
        from cosim_master.api import settings_for
        from cosim_master.cli.printing import print_note
        from cosim_master.cli.progress import ProgressBar
        from cosim_master.results.claims import default_folder
        from cosim_master.scenario.document import parse_settings
        from cosim_master.sweeps.campaign import Setting, campaign_task

        changes = settings_for(parse_settings(self.settings or []), self.duration, self.seed)
        task = campaign_task(kind, scenario, (changes, choices))
        folder = self.out or default_folder(task, reuse=self.resume or self.force)
        with ProgressBar() as bar:
            try:
                yield changes, Setting(folder, task, self.force, self.jobs, self.scheduler, bar.runs)
            except KeyboardInterrupt:
                print_note(f"The runs so far are kept in {folder}. Go on with --resume.")
                raise


@with_groups(flags=CampaignFlags)
def sweep(
    scenario: ScenarioArgument,
    flags: CampaignFlags,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="A list A,B,C; a grid LOW..HIGH:COUNT; or LOW..HIGH with --samples."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Latin hypercube samples of the ranges.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=100_000, help="Run every point with N seeds.")
    ] = None,
    band: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL", help="Plot this signal's percentile bands.")
    ] = None,
) -> None:
    """Run a scenario over a grid, samples or seeds."""
    from cosim import RunError
    from cosim_master.cli.printing import print_table
    from cosim_master.sweeps import sweep as study

    with flags.campaign(scenario, "sweep", vary, samples, seeds, band) as (changes, setting):
        summary = study.sweep(
            scenario, changes, setting, vary=vary or [], samples=samples, seeds=seeds, bands=band or []
        )
    print_table(*study.spread_table(summary))
    print_ending(summary, setting.folder)
    if summary["status"] == "failed":
        raise RunError("every run failed")


@with_groups(flags=CampaignFlags)
def tune(
    scenario: ScenarioArgument,
    flags: CampaignFlags,
    vary: Annotated[list[str], typer.Option(metavar="KEY=LOW..HIGH", help="A parameter and its range.")],
    minimize: Annotated[
        str | None,
        typer.Option(metavar="UNIT.CRITERION", help="What to make small: a criterion, or a key that varies."),
    ] = None,
    maximize: Annotated[str | None, typer.Option(metavar="UNIT.CRITERION", help="What to make large.")] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option(metavar="LIMIT", help='A constraint, such as "overflow.count_12_24_per_year <= 10".'),
    ] = None,
    candidates: Annotated[int, typer.Option(metavar="N", min=5, max=100_000, help="The most candidates to try.")] = 100,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Score by the mean over N seeds.")] = 1,
) -> None:
    """Search parameters for the best value of a criterion or a key, within constraints."""
    from cosim import InputError
    from cosim_master.cli.printing import print_table
    from cosim_master.sweeps import tune as study
    from cosim_master.sweeps.campaign import BEST

    if (minimize is None) == (maximize is None):
        raise InputError("tuning needs one aim", "Give --minimize or --maximize, with a criterion like overflow.V_ovf.")
    criterion = str(minimize or maximize)
    with flags.campaign(scenario, "tune", vary, minimize, maximize, candidates, seeds, *(subject_to or ())) as (
        changes,
        setting,
    ):
        summary = study.tune(
            scenario,
            changes,
            setting,
            vary=vary,
            criterion=criterion,
            maximize=not minimize,
            candidates=candidates,
            seeds=seeds,
            subject_to=subject_to or (),
        )
    print_table(
        ("Criterion", "Before", "Best", "Unit"),
        [(criterion, summary["before"], summary["best"], summary["unit"])]
        + [(entry["constraint"], entry["before"], entry["best"], "") for entry in summary["constraints"]],
    )
    print_table(("Parameter", "Best value"), [(key, str(value)) for key, value in summary["settings"].items()])
    print_ending(summary, setting.folder, BEST)


def print_ending(summary: dict[str, Any], folder: Path, scenario: str = "") -> None:
    from cosim_master.cli.printing import print_line, print_warning

    for text in summary["warnings"]:
        print_warning(text)
    if scenario:
        print_line(f"Scenario {folder / scenario}")
    print_line(f"Table    {folder / 'runs.csv'} ({summary['runs']} runs)")
    print_line(f"Report   {folder / 'report.html'}")
