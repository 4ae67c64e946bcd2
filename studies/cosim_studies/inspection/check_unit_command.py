"""``cosim check-unit``."""

from typing import Annotated

import typer


def check_unit(
    unit: Annotated[
        list[str],
        typer.Argument(metavar="UNIT...", help="A type, file.py:Class, or a program. Put -- before its arguments."),
    ],
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter.")] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", metavar="INPUT=LOW:HIGH", help="Where an input's random values lie; of water, the flow."
        ),
    ] = None,
    step: Annotated[str, typer.Option(metavar="TIME", help="The unit's step.")] = "1 min",
    steps: Annotated[int, typer.Option(metavar="N", min=2, max=1_000_000, help="How many steps to take.")] = 200,
) -> None:
    """Test a unit against the contract: finite outputs, any block length, saved state and a closed ledger."""
    from cosim_master.cli.printing import print_error, print_line, print_table, print_warning
    from cosim_master.scenario.document import parse_settings
    from cosim_master.scenario.reference import PORT_HEADER, port_rows
    from cosim_studies.inspection import unit_check

    spans = {name: span for name, _, span in (text.partition("=") for text in ranges or [])}
    verdict = unit_check.check_unit(unit, parse_settings(settings or []), spans, step, steps)
    print_table(PORT_HEADER, port_rows(verdict.description))
    if verdict.table:
        print_line("\n".join(["In a scenario:", "", "[units.NAME]", *verdict.table, ""]))
    for remark in verdict.remarks:
        print_warning(remark)
    for breach in verdict.breaches:
        print_error(breach)
    if verdict.breaches:
        raise typer.Exit(1)
    print_line(f"It kept the contract over {steps} steps of {step}.")
