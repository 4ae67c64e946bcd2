"""A process that a unit starts, and that ends with it."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim import InputError, Problem

Command = list[Any]
COMMAND_DOC = (
    "as a list of words, with no shell. A word that names a file beside the scenario becomes its path, "
    "and `python` is the interpreter that runs cosim."
)
_GRACE_SECONDS = 1.0


def locate_files(command: Command) -> None:
    """Turn each word that names a file beside the scenario into its path.

    A ``Path`` parameter would follow links, and a program may depend on the name that it is called by.
    """
    for index, word in enumerate(command):
        path = getattr(word, "folder", Path.cwd()) / str(word)
        if index == 0 and sys.platform == "win32" and os.path.isfile(f"{path}.exe"):  # noqa: PTH113
            path = Path(f"{path}.exe")
        is_relative_file = not Path(str(word)).is_absolute() and os.path.isfile(path)  # noqa: PTH113
        command[index] = path if is_relative_file else str(word)


def command_problems(command: Sequence[Path | str]) -> Iterator[Problem]:
    if not command:
        yield Problem("command", "is empty", 'Name a program, as in ["./model", "--fast"].')
    elif shutil.which(program := _words(command)[0]) is None:
        mend = "Build or install it, and make it executable. Each argument is a word of its own in the list."
        yield Problem("command", f"'{program}' is not a program that can be run", mend)


class Child:
    """Its standard input is a pipe that closes when the unit's process ends, however that happens."""

    def __init__(self, command: Sequence[Path | str], environment: Mapping[str, str]) -> None:
        words = _words(command)
        try:
            # Standard output is kept for results. Ctrl-C is the master's to handle.
            self._process = subprocess.Popen(
                words,
                stdin=subprocess.PIPE,
                stdout=2,
                env={**os.environ, **environment},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            cause = f"'{words[0]}' cannot be started: {error.strerror}"
            raise InputError(cause, "Build it for this machine.", place="command") from error

    def ending(self) -> str | None:
        """How it ended, or None while it runs."""
        status = self._process.poll()
        if status is None or status >= 0:
            return None if status is None else f"ended with status {status}"
        return f"was killed ({signal.strsignal(-status)})"

    def end(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        try:
            self._process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _words(command: Sequence[Path | str]) -> list[str]:
    program = str(command[0])
    return [sys.executable if program == "python" else program, *map(str, command[1:])]
