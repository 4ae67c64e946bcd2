"""Runs scenarios: ``run``, ``check``, ``Simulation`` and ``Results``.

The names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cosim_master import moved  # noqa: F401

if TYPE_CHECKING:
    from cosim_master.api import check, run
    from cosim_master.results.reader import Results
    from cosim_master.simulation import Simulation

__all__ = ["Results", "Simulation", "check", "run"]
_HOMES = {"check": "api", "run": "api", "Results": "results.reader", "Simulation": "simulation"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
