"""The scenario as it ran, in a form that runs again from any folder."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.clock import format_duration
from cosim.loading import dump_value, load_value
from cosim_master.plan.nodes import Node
from cosim_master.scenario.cautions import Unused, holds
from cosim_master.scenario.schema import FORMAT, Run


def resolve(
    document: Mapping[str, Any], run: Run, units: Mapping[str, Node], unused: Mapping[str, Unused]
) -> dict[str, Any]:
    """Every unit with the parameters in force, in their declared units; links, events and record as written."""
    tables = {}
    for name, node in units.items():
        tables[name] = {"type": node.type, "step": format_duration(node.step), "worker": node.worker}
        if (earlier := document["units"][name].get("start_from")) is not None:
            tables[name]["start_from"] = load_value(Path, earlier)
        # An idle default would draw a warning when this file is run.
        idle = [key for key in unused.get(name, ()) if not holds(document["units"][name], key.split("."))]
        tables[name] |= _without(node.parameters, idle)
    resolved: dict[str, Any] = plain({"format": FORMAT, **document, "run": dump_value(Run, run), "units": tables})
    return resolved


def _without(value: Any, keys: list[str]) -> Any:
    if not keys or not isinstance(value, dict | list):
        return value
    items = value if isinstance(value, dict) else {str(number): item for number, item in enumerate(value, start=1)}
    kept = {
        name: _without(item, [key.removeprefix(f"{name}.") for key in keys if key.startswith(f"{name}.")])
        for name, item in items.items()
        if name not in keys or isinstance(value, list)
    }
    return kept if isinstance(value, dict) else list(kept.values())


def plain(value: Any) -> Any:
    """Only what both TOML and MessagePack can hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return value if type(value) in (bool, int, float) else str(value)
