"""``cosim worker`` and ``cosim keys``."""

from pathlib import Path
from typing import Annotated

import typer


def worker(
    connect: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the master listens.")],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="A worker of the scenario.")],
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="Holds NAME.key_secret and master.key.")] = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Run Python files, FMUs and programs that the master sends.")
    ] = False,
    wait: Annotated[str, typer.Option(metavar="TIME", help="Leave after so long without a master.")] = "10 min",
) -> None:
    """Host units for a master on another machine."""
    from cosim import SECOND
    from cosim.clock import parse_duration
    from cosim_master.cli.printing import print_note
    from cosim_master.transport.guest import serve_remote

    print_note(f"Worker '{name}' looks for a master at {connect}")
    serve_remote(connect, name, keys, parse_duration(wait) / SECOND, allow_code=allow_code)
    print_note("The run has ended.")


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the keys.")],
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The workers.")],
) -> None:
    """Make CURVE keys for a master and its workers. Keys that exist are kept."""
    from cosim_master.cli.printing import print_line
    from cosim_master.transport.keys import make_keys

    print_line(f"New keys in {folder}: {', '.join(make_keys(folder, names)) or 'none'}")
    print_line(
        "The master needs master.key_secret and every NAME.key. A worker needs its NAME.key_secret and master.key."
    )
