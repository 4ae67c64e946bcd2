"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

Command = Callable[..., None]
ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file or an example's name.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: a new one in results/.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the results that are there.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="UNIT.KEY=VALUE", help="Change a unit's key, or one of run, record, links or events."
    ),
]
RunDuration = Annotated[str | None, typer.Option(metavar="TIME", help='Simulated time, such as "14 d".')]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of all random streams.")]


def with_groups(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the arguments of each group, such as a dataclass. It receives what each makes of them."""
    flags = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapped(**given: object) -> None:
            made = {name: group(**{key: given.pop(key) for key in flags[name]}) for name, group in groups.items()}
            command(**given, **made)

        own = [one for one in inspect.signature(command).parameters.values() if one.name not in groups]
        listed = [one.replace(kind=one.KEYWORD_ONLY) for one in chain(own, *(of.values() for of in flags.values()))]
        wrapped.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {one.name: one.annotation for one in listed}
        return wrapped

    return decorate
