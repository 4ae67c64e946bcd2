"""Libraries that only an extra of this distribution installs."""

import importlib.util
from collections.abc import Iterator

from cosim.errors import InputError, Problem


def missing_extra(module: str, extra: str, place: str = "type") -> Iterator[Problem]:
    """The problem, if ``module`` is not installed. A unit's ``check`` passes it on."""
    if importlib.util.find_spec(module) is None:
        mend = f'Run: pip install "uws-cosim[{extra}]"'
        if extra == "optimizer":
            mend += ". On Python 3.15 that builds the solver, with a C++ compiler. Python 3.11 to 3.14 need none."
        yield Problem(place, f"needs {module}, which is not installed", mend)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise that problem. ``purpose`` names what needs the module."""
    if problems := list(missing_extra(module, extra, purpose)):
        raise InputError.of(problems)
