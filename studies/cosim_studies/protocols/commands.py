"""``cosim benchmark bsm1`` and ``cosim benchmark respirometry``."""

from typing import Annotated, Literal

import typer

from cosim_master.cli.options import Force, Out, Seed, Settings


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
        Literal["open", "default"] | None,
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
    from cosim_master.cli.printing import print_line, print_note, print_table
    from cosim_master.cli.progress import ProgressBar
    from cosim_master.results.claims import RUN_FILES, Task, default_folder, relabel_folder, subject_of
    from cosim_master.results.folder import REPORT
    from cosim_master.scenario.document import parse_settings
    from cosim_studies.protocols.bsm1 import run_protocol

    subject, choices = subject_of(scenario or "bsm1"), (dry, test, control, settings, seed)
    task = Task("benchmark bsm1", "bsm1", subject, choices, RUN_FILES)
    folder = out or default_folder(task, reuse=force)
    with ProgressBar() as progress:
        results, published, remark = run_protocol(
            folder,
            dry=dry,
            tests=test or (),
            control=control,
            scenario=scenario,
            settings=parse_settings(settings or ()),
            seed=seed,
            force=force,
            listener=progress,
        )
    relabel_folder(folder, task)
    units, rows = results.summary["criteria_units"]["plant"], []
    for name, value in results.criteria["plant"].items():
        theirs = published.get(name)
        comparison = [theirs, f"{100 * (value / theirs - 1):+.2f} %" if theirs else None] if published else []
        rows.append([name, value, "" if units[name] == "1" else units[name], *comparison])
    header = ["Criterion", "Value", "Unit", *(["Alex et al. (2008)", "Difference"] if published else [])]
    print_table(header, rows, "BSM1, the last 7 days")
    if published:
        results.write_summary({"published": published})
    if remark:
        print_note(remark)
    if dry is None:
        print_note("The influent was generated. Only the official files, with --dry and --test, give BSM1's figures.")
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
