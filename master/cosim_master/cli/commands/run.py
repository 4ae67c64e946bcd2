"""``cosim run``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from cosim_master.cli.options import Force, Out, RunDuration, ScenarioArgument, Seed, Settings

if TYPE_CHECKING:
    from cosim_master.results.reader import Results


def run(
    context: typer.Context,
    scenario: ScenarioArgument,
    out: Out = None,
    settings: Settings = None,
    duration: RunDuration = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The run's last day, or the time at which it ends.")
    ] = None,
    seed: Seed = None,
    workers: Annotated[
        str | None, typer.Option(metavar="0|N|each", help="Processes to run on. Default: the scenario's workers.")
    ] = None,
    max_block: Annotated[
        int | None, typer.Option(metavar="STEPS", help="The most steps in one call to a unit.")
    ] = None,
    deadline: Annotated[
        str | None, typer.Option(metavar="TIME", help="Give up on a unit that is frozen so long.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the folder's checkpoint.")] = False,
    force: Force = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    realtime: Annotated[
        float | None, typer.Option(metavar="SPEED", help="Pace devices at so many simulated seconds a second.")
    ] = None,
    overrun: Annotated[
        str, typer.Option(metavar="catch-up|shift|fail", help="What a real-time cycle that is a whole cycle late does.")
    ] = "catch-up",
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Wait here for remote workers.")] = None,
    remote: Annotated[
        list[str] | None, typer.Option(metavar="NAME...", help="The workers that `cosim worker` will provide.")
    ] = None,
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="CURVE keys; needed off loopback.")] = None,
) -> None:
    """Run a scenario and write its results."""
    from cosim import InputError
    from cosim_master import api
    from cosim_master.cli.printing import print_note
    from cosim_master.cli.progress import ProgressBar
    from cosim_master.results import folder as layout
    from cosim_master.results.claims import default_folder
    from cosim_master.running.run import run_task
    from cosim_master.scenario.document import parse_settings, parse_value

    more_remote = context.args
    if more_remote and not remote:
        raise InputError(f"'{more_remote[0]}' is one argument too many", 'Quote a value with a space, like "14 d".')
    changes = api.settings_for(parse_settings(settings or []), duration, seed)
    changes |= {"run.deadline": deadline} if deadline else {}
    changes |= {"run.end": end} if end else {}
    folder = out or default_folder(run_task(scenario, changes), reuse=force or resume)
    with ProgressBar() as progress:
        try:
            results = api.run(
                scenario,
                folder,
                set=changes,
                workers=None if workers is None else parse_value(workers),
                max_block=max_block,
                force=force,
                resume=resume,
                report=report,
                realtime=realtime,
                overrun=cast(Any, overrun),
                listen=listen,
                remote=[name for listed in [*(remote or []), *more_remote] for name in listed.split(",")],
                keys=keys,
                listener=progress,
            )
        except BaseException as error:
            if not isinstance(error, InputError) and layout.read_status(folder):
                can_resume = (folder / layout.CHECKPOINT).exists()
                print_note(f"The results so far are in {folder}.{' Go on with --resume.' * can_resume}")
            raise
    _print_results(results, folder)


run.context_settings = {"allow_extra_args": True}  # type: ignore[attr-defined]  # For --remote A B C.


def _print_results(results: "Results", folder: Path) -> None:
    from cosim_master.cli.printing import print_line, print_table
    from cosim_master.plan.criterion_limit import WORDS
    from cosim_master.report.formatting import format_seconds
    from cosim_master.results.folder import REPORT

    summary, criteria = results.summary, results.criteria
    rows = [
        (
            f"{name}.{key}",
            criteria[name][key],
            _unit(summary["criteria_units"][name][key]),
            summary["criteria_docs"][name][key],
        )
        for name, key in results.headline(20)
    ]
    rows += [("balance.water", results.balance["water"], "", "Relative error.")] if results.has_water else []
    if rows:
        print_table(("Result", "Value", "Unit", ""), rows)
    if limits := summary.get("limits"):
        print_line(f"Limits   {sum(limit['met'] for limit in limits)} of {len(limits)} met")
        for limit in (limit for limit in limits if not limit["met"]):
            print_line(
                f"         {limit['criterion']} is {limit['value']:.4g}, not {WORDS[limit['sign']]} {limit['limit']:g}"
            )
    timing = summary["timing"]
    print_line(
        f"{format_seconds(summary['reached_s'])} in {timing['run_s']:.2f} s, after {timing['setup_s']:.2f} s of set-up."
    )
    print_line(f"Digest   {results.digest}")
    print_line(f"Results  {folder}")
    if (folder / REPORT).exists():
        print_line(f"Report   {folder / REPORT}")


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit
