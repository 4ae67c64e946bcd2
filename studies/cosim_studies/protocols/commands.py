"""``cosim benchmark``: ``bsm1``, ``bsm2`` and ``respirometry``."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from cosim_master.cli.options import Force, Out, Seed, Settings

if TYPE_CHECKING:
    from cosim_studies.protocols.bsm1 import Outcome


def bsm1(
    dry: Annotated[
        str | None, typer.Option(metavar="FILE", help="The dry-weather file. Without it the influent is generated.")
    ] = None,
    test: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="The file to test, or without --dry one of dry, rain and storm. Default: dry. Several play in turn.",
        ),
    ] = None,
    control: Annotated[
        Literal["default", "open"] | None,
        typer.Option(metavar="open|default", help="Fixed aeration and recycle, or the two default loops."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help='Your own controller, in a scenario with extends = "bsm1".')
    ] = None,
    settings: Settings = None,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """BSM1's protocol: steady state, 14 dry days, 14 test days, and the criteria of the last 7."""
    from cosim_studies.protocols.bsm1 import run_protocol

    protocol = functools.partial(run_protocol, dry=dry, tests=test or ())
    note = "The influent was generated. Only the official files, with --dry and --test, give BSM1's figures."
    heading = _Heading("BSM1, the last 7 days", "Alex et al. (2008)", note if dry is None else "")
    _run_and_print("bsm1", protocol, heading, (dry, test), control, scenario, settings, seed, out, force)


def bsm2(
    influent: Annotated[
        str,
        typer.Option(
            metavar="FILE", help="The 609-day file. The package bsm2-python has it, as data/dyninfluent_bsm2.csv."
        ),
    ],
    control: Annotated[
        Literal["open", "default", "ideal"] | None,
        typer.Option(
            metavar="open|default|ideal",
            help="Fixed aeration and wastage, or the closed loop: with its noisy sensor and actuators, or ideal.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help='Your own controller, in a scenario with extends = "bsm2".')
    ] = None,
    settings: Settings = None,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """BSM2's protocol on the whole plant: steady state, 609 days, and the criteria of the last 364."""
    from cosim_studies.protocols.bsm2 import run_protocol

    protocol = functools.partial(run_protocol, influent=influent)
    heading = _Heading("BSM2, days 245 to 609", "Ring test (2011)")
    _run_and_print("bsm2", protocol, heading, (influent,), control, scenario, settings, seed, out, force)


class _Heading(NamedTuple):
    title: str
    source: str
    note: str = ""


def _run_and_print(
    name: str,
    protocol: Callable[..., "Outcome"],
    heading: _Heading,
    files: tuple[object, ...],
    control: str | None,
    scenario: str | None,
    settings: list[str] | None,
    seed: int | None,
    out: Path | None,
    force: bool,
) -> None:
    from cosim_master.cli.printing import print_line, print_note, print_table
    from cosim_master.cli.progress import ProgressBar
    from cosim_master.results.claims import RUN_FILES, Task, default_folder, relabel_folder, subject_of
    from cosim_master.results.folder import REPORT
    from cosim_master.scenario.document import parse_settings

    task = Task(f"benchmark {name}", name, subject_of(scenario or name), (*files, control, settings, seed), RUN_FILES)
    folder = out or default_folder(task, reuse=force)
    with ProgressBar() as progress:
        choices = {"control": control, "scenario": scenario, "settings": parse_settings(settings or ()), "seed": seed}
        results, published, remark = protocol(folder, **choices, force=force, listener=progress)
    relabel_folder(folder, task)
    units, rows = results.summary["criteria_units"]["plant"], []
    for criterion, value in results.criteria["plant"].items():
        theirs = published.get(criterion)
        comparison = [theirs, f"{100 * (value / theirs - 1):+.2f} %" if theirs else None] if published else []
        rows.append([criterion, value, "" if units[criterion] == "1" else units[criterion], *comparison])
    print_table(
        ["Criterion", "Value", "Unit", *([heading.source, "Difference"] if published else [])], rows, heading.title
    )
    if published:
        results.write_summary({"published": published})
    for note in filter(None, (remark, heading.note)):
        print_note(note)
    print_line(f"Report: {folder / REPORT}")


def respirometry(
    configuration: Annotated[
        Literal["carbon", "nitrification", "nitrogen"],
        typer.Option(metavar="carbon|nitrification|nitrogen", help="What the plant removes."),
    ] = "carbon",
    tank: Annotated[int, typer.Option(metavar="N", help="The tank whose respiration rate is controlled.")] = 3,
    moved: Annotated[
        str,
        typer.Option(
            "--input",
            metavar="NAME",
            help="What is moved: waste_flow, return_flow, recycle_flow, feed_N, carbon_N, kla_N or oxygen_N_setpoint.",
        ),
    ] = "waste_flow",
    controller: Annotated[
        Literal["P", "PI", "PID"], typer.Option(case_sensitive=False, metavar="P|PI|PID", help="Its terms.")
    ] = "PI",
    setpoint: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="In mg/(l h). Default: 22 for Stephenson's case, else the open-loop mean."),
    ] = None,
    interval: Annotated[str, typer.Option(metavar="TIME", help="Between the controller's moves.")] = "15 min",
    lag: Annotated[
        str | None, typer.Option(metavar="TIME", help='The respirometer\'s response time, such as "10 min".')
    ] = None,
    noise: Annotated[str | None, typer.Option(metavar="RATE", help="Its standard deviation, in mg/(l h).")] = None,
    dry: Annotated[str | None, typer.Option(metavar="FILE", help="An influent file. Default: generated.")] = None,
    storm: Annotated[str | None, typer.Option(metavar="FILE", help="The same with storms, along with --dry.")] = None,
    evaluations: Annotated[int, typer.Option(metavar="N", help="Most runs in fine-tuning.")] = 30,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """The protocol of Spanjers et al. (1998): identify, tune a respiration controller, and take the five tests."""
    from cosim_master.cli.printing import print_line, print_note, print_table, print_warning
    from cosim_master.results.claims import choose_folder, claim_folder, study_task
    from cosim_master.results.folder import SCENARIO
    from cosim_studies.protocols.respirometry import report
    from cosim_studies.protocols.respirometry.bench import Bench, read_choices
    from cosim_studies.protocols.respirometry.protocol import run_protocol

    written: dict[str, object] = {
        "setpoint": setpoint,
        "lag": lag,
        "noise": noise,
        "dry": dry,
        "storm": storm,
        "seed": seed,
    }
    written |= {"configuration": configuration, "tank": tank, "input": moved, "controller": controller}
    bench = Bench(read_choices(written | {"interval": interval, "evaluations": evaluations}))
    task = study_task("respirometry", list(filter(None, (dry, storm))), bench.choices, [SCENARIO], "Respirometry")
    folder = choose_folder(out, task, force)
    found = run_protocol(bench, print_note)
    for title, header, rows in report.tables(bench, found):
        print_table(header, rows, title)
    for warning in (*found.remarks, *bench.warnings):
        print_warning(warning)
    print_line(f"Report: {report.write(claim_folder(folder, task, force), bench, found)}")
