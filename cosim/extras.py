"""Libraries that only an extra of this distribution installs."""

import importlib.util
from collections.abc import Iterator

from cosim.errors import InputError, Problem


def missing_extra(module: str, extra: str, place: str = "type") -> Iterator[Problem]:
    """The problem, if ``module`` is not installed. A unit's ``check`` passes it on."""
    if importlib.util.find_spec(module) is None:
        yield Problem(place, f"needs {module}, which is not installed", f'Run: pip install "uws-cosim[{extra}]"')


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise that problem. ``purpose`` names what needs the module."""
    if problems := list(missing_extra(module, extra, purpose)):
        raise InputError.of(problems)
