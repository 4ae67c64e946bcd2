"""The key ``handles``: the range and the fall-back of each command."""

from collections.abc import Collection, Iterator

from cosim import InputError, Problem
from cosim.errors import suggest
from cosim_units.optimizer.elements import Handle
from cosim_units.optimizer.parameters import HandleOptions, OptimizerParameters

COMMAND = "command."


def with_options(
    own: Handle, options: HandleOptions, unit: str | None, widest: float, problems: list[Problem]
) -> Handle:
    """An actuator's ``own`` handle with what the user wrote. What is wrong with that goes to ``problems``."""
    values = {"fixed": own.fixed, "maximum": own.maximum}
    for key, quantity in (("maximum", options.maximum), ("fixed", options.fixed)):
        try:
            highest = values["maximum"] if key == "fixed" else widest
            values[key] = quantity.to(unit) if quantity else min(values[key], highest)
            if not 0 <= values[key] <= highest:
                raise InputError(f"{quantity} is out of range", f"Give between 0 and {highest:g}.")
        except InputError as error:
            problems += [problem.under(f"handles.{own.name}.{key}") for problem in error.problems]
    return Handle(own.name, **values)


def unlinked(parameters: OptimizerParameters, optimizer: str, linked: Collection[str]) -> Iterator[Problem]:
    for name in parameters.handles:
        if name not in linked:
            mend = f'Link it to one, with from = "{optimizer}.{COMMAND}{name}". {suggest(name, linked)}'
            yield Problem(f"handles.{name}", "this handle has no actuator", mend)
