"""``cosim units``."""

from typing import Annotated

import typer


def units(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="A registered type, or file.py:Class.")] = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the scenario file's JSON Schema, for editors.")
    ] = False,
) -> None:
    """List the unit types, or show one's parameters, defaults and ports."""
    import inspect
    import json

    from cosim import InputError
    from cosim.unit import parameters_of
    from cosim_master.cli.printing import print_line, print_table
    from cosim_master.plan.registry import find_type, registered_types
    from cosim_master.scenario import reference

    def summary(key: str) -> str:
        try:
            return reference.summary_of(find_type(key))
        except InputError as error:  # One broken plug-in should not hide the others.
            return str(error)

    if schema:
        from cosim_master.scenario.json_schema import scenario_schema

        print(json.dumps(scenario_schema(), indent=1))
    elif name is None:
        print_table(("Type", ""), [(key, summary(key)) for key in registered_types()])
    else:
        unit_type = find_type(name)
        print_line(inspect.cleandoc(unit_type.__doc__ or name) + "\n")
        print_table(reference.PARAMETER_HEADER, reference.parameter_rows(parameters_of(unit_type)), "Parameters")
        if ports := reference.sample_ports(unit_type):
            print_table(reference.PORT_HEADER, ports, "Ports (they may depend on the parameters)")
        else:
            print_line("Its ports follow from its parameters.")
