"""``cosim check``."""

from pathlib import Path
from typing import Annotated

import typer

from cosim_master.cli.options import RunDuration, ScenarioArgument, Settings


def check(
    scenario: ScenarioArgument,
    settings: Settings = None,
    duration: RunDuration = None,
    graph: Annotated[bool, typer.Option("--graph", help="Draw the network as NAME-graph.html.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Another file for the drawing.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier drawing.")] = False,
) -> None:
    """List every error in a scenario, without running it."""
    from cosim.clock import format_duration
    from cosim_master.api import settings_for
    from cosim_master.cli.printing import print_line, print_warning
    from cosim_master.plan.outline import outline
    from cosim_master.plan.placement import place
    from cosim_master.scenario.document import parse_settings
    from cosim_master.scenario.planner import make_plan

    plan = make_plan(scenario, settings_for(parse_settings(settings or []), duration, None))
    for note in plan.warnings:
        print_warning(f"{note.unit}: {note.text}")
    network, loops = plan.network, [stage for stage in plan.stages if stage.is_loop]
    size = f"{len(network.units)} units, {len(network.links)} links, {format_duration(plan.duration)}"
    print_line(f"{plan.name} is ready: {size}.")
    for loop in loops:
        print_line(f"Loop: {', '.join(name for name in loop.clocks if name in network.units)}")
    if leaving := plan.leaving():
        print_line(f"Water leaves the system at: {', '.join('.'.join(port) for port in leaving)}")
    if graph or out:
        from cosim_master.report.html import is_page
        from cosim_master.report.run_page import network_page
        from cosim_master.results.claims import claim_file, numbered_paths

        page = network_page(plan.name, plan.description, outline(plan, place(plan, None)))
        drawn = page.html().encode()

        def is_drawn(path: Path) -> bool:
            return path.is_file() and path.stat().st_size == len(drawn) and path.read_bytes() == drawn

        choices = numbered_paths(Path(f"{plan.name}-graph"), ".html")
        file = out or next(p for p in choices if not p.exists() or is_drawn(p) or (force and is_page(p, page.title)))
        print_line(f"Graph: {file if is_drawn(file) else page.write_html(claim_file(file, force, plan.inputs()))}")
