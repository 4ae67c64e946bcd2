"""The scenario as it ran, in a form that runs again from any folder."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.clock import format_duration
from cosim.loading import dump_value, load_value
from cosim_master.plan.nodes import Node
from cosim_master.scenario.schema import FORMAT, Run


def resolve(document: Mapping[str, Any], run: Run, units: Mapping[str, Node]) -> dict[str, Any]:
    """Every unit with all its parameters in their declared units; links, events and record as written."""
    tables = {}
    for name, node in units.items():
        tables[name] = {"type": node.type, "step": format_duration(node.step), "worker": node.worker}
        if (earlier := document["units"][name].get("start_from")) is not None:
            tables[name]["start_from"] = load_value(Path, earlier)
        tables[name] |= node.parameters
    resolved: dict[str, Any] = plain({"format": FORMAT, **document, "run": dump_value(Run, run), "units": tables})
    return resolved


def plain(value: Any) -> Any:
    """Only what both TOML and MessagePack can hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return value if type(value) in (bool, int, float) else str(value)
