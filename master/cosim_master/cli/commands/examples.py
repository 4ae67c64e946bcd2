"""``cosim examples``."""

from pathlib import Path
from typing import Annotated

import typer


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")] = None,
    to: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to copy it. Default: a folder NAME.")] = None,
) -> None:
    """List the bundled scenarios, or copy one out to edit."""
    from cosim import InputError
    from cosim_master.cli.printing import print_line, print_table
    from cosim_master.scenario import examples as bundled

    if name is not None:
        print_line(f"Copied. Run it with: cosim run {bundled.copy_example(name, to or Path(name))}")
    elif to is not None:
        raise InputError("there is no example to copy", "Write: cosim examples NAME --to DIR.")
    else:
        print_table(("Example", ""), [(key, bundled.summary_of(path)) for key, path in bundled.examples().items()])
