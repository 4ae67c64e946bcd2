"""Puts the command line together from the entry-point group ``cosim.commands``.

An entry point is a function with typer's annotations. A dot in its name puts it in a group, as in ``calibrate.rain``.
"""

import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

import typer

_SUMMARIES = {
    "": "Co-simulation of the urban wastewater system, from rain to river. Start with: cosim run town\n\n"
    "Add --debug to any command to see the traceback of an error, or give --version.",
    "benchmark": "Run the protocol of a published benchmark.",
    "calibrate": "Fit a model to data.",
    "import": "Make scenarios from another program's model.",
    "influent": "Repair and watch measured influent quality.",
}


def load_commands(words: Sequence[str] | None = None) -> typer.Typer:
    """The application. Given the ``words`` of a call, it holds only what that call needs, which is quicker."""
    entries = sorted(entry_points(group="cosim.commands"), key=lambda entry: entry.name)
    named = [entry for entry in entries if words and ".".join(words[: entry.name.count(".") + 1]) == entry.name]
    groups = {"": _group("")}
    for entry in named or entries:
        group, _, name = entry.name.rpartition(".")
        if group not in groups:
            groups[""].add_typer(groups.setdefault(group, _group(group)), name=group)
        try:
            command = entry.load()
        except Exception as error:  # One broken plug-in should not hide the other commands.
            if named:
                raise
            print(f"warning: the command {entry.name} cannot be loaded: {error}", file=sys.stderr)
            continue
        only_listed = words is not None and not named
        settings = getattr(command, "context_settings", None)
        groups[group].command(name, help=command.__doc__, context_settings=settings)(
            (lambda: None) if only_listed else command
        )
    return groups[""]


def _group(name: str) -> typer.Typer:
    return typer.Typer(
        help=_SUMMARIES.get(name),
        callback=lambda: None,  # Without one, typer would turn a group of one command into that command.
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
