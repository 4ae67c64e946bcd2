"""Errors that a user reads: each says where, why and what to do."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator
from typing import Self

import msgspec


class Problem(msgspec.Struct, frozen=True):
    """One thing wrong with the user's input.

    ``place`` is a key such as ``volume``, or a spot in a data file. Whoever knows the wider context adds to it.
    """

    place: str
    cause: str
    mend: str = ""
    file: str = ""

    def under(self, prefix: str) -> "Problem":
        """The same problem, placed inside the table ``prefix``."""
        joint = "." if prefix and self.place and not self.place.startswith("[") else ""
        return msgspec.structs.replace(self, place=f"{prefix}{joint}{self.place}")

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.file, self.place, self.cause) if part)
        return f"{text.rstrip('.')}. {self.mend}" if self.mend else text


class InputError(Exception):
    """Bad input, with every problem that was found. The command exits with status 2."""

    def __init__(self, cause: str, mend: str = "", *, place: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.problems = [Problem(place, cause, mend, file)]

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> Self:
        """One error for several problems."""
        error = cls("bad input")
        error.problems = list(dict.fromkeys(problems))
        return error

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


@contextlib.contextmanager
def placed_at(place: str) -> Iterator[None]:
    """Put the problems that are raised inside under the key or flag ``place``."""
    try:
        yield
    except InputError as error:
        raise InputError.of(problem.under(place) for problem in error.problems) from None


class RunError(Exception):
    """A run that began and could not finish. The command exits with status 1."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: a valid one that it may be a slip for, or else a list."""
    names = list(known)
    folded, wanted = {candidate.casefold(): candidate for candidate in names}, name.casefold()
    near = difflib.get_close_matches(wanted, folded, n=5, cutoff=0.5)
    if likely := [other for other in near if _is_slip(wanted, other)]:
        return f"Did you mean '{folded[likely[0]]}'?"
    return f"Choose from: {listing(names, 40)}." if names else "There are none to choose from."


def _is_slip(name: str, other: str) -> bool:
    is_part = min(len(name), len(other)) > 2 and (name in other or other in name)
    is_one_off = len(name) == len(other) > 2 and sum(map(str.__ne__, name, other)) == 1
    is_alike = difflib.SequenceMatcher(None, name, other).ratio() >= 0.72
    return is_part or is_one_off or is_alike or sorted(name) == sorted(other)


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names with commas between them, cut short if there are many."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
