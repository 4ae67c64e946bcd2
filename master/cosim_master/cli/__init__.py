"""The ``cosim`` command. Modules here import the rest of the project only when a command runs."""

import errno
import io
import sys

from cosim_master.cli.app import load_commands
from cosim_master.engine.collector import relax_collector
from cosim_master.engine.stopping import STOP

__all__ = ["load_commands", "main"]
BAD_INPUT, FAILED = 2, 1


def main() -> None:
    """Run the command line, and turn an error into a message and an exit status."""
    relax_collector()
    STOP.take_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page cannot print every name.
            stream.reconfigure(errors="replace")
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    if arguments == ["--version"]:
        from importlib.metadata import version

        print(f"uws-cosim {version('uws-cosim')}")
        return
    try:
        load_commands(arguments)(args=arguments, prog_name="cosim")
    except Exception as error:
        sys.exit(_explain(error, debug="--debug" in sys.argv))


def _explain(error: Exception, *, debug: bool) -> int:
    import traceback

    from cosim import InputError, RunError
    from cosim_master.cli.printing import print_error, print_problems

    if debug:
        traceback.print_exception(error)
    if isinstance(error, InputError):
        print_problems(error.problems)
        return BAD_INPUT
    if isinstance(error, OSError) and error.filename:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        print_error(f"{error.filename}: {error.strerror}.{' Free some space, or write elsewhere.' * is_full}")
    elif isinstance(error, RunError | OSError):
        print_error(str(error))
    else:
        print_error(f"{type(error).__name__}: {error}. Run again with --debug to see where.")
    return FAILED
