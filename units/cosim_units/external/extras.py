"""Optional libraries."""

import importlib.util
from collections.abc import Iterator

from cosim import Problem


def missing_extra(module: str, extra: str) -> Iterator[Problem]:
    """The problem, if ``module`` is not installed."""
    if importlib.util.find_spec(module) is None:
        yield Problem("type", f"needs {module}, which is not installed", f'Run: pip install "uws-cosim[{extra}]"')
