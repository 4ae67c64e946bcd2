"""A scenario as it was written, with its settings, as tables that run from any folder."""

from collections.abc import Container, Iterator
from typing import Any

from cosim_master.plan.plan import FINAL_STATE, Plan
from cosim_master.plan.registry import source_file


def self_contained(plan: Plan) -> dict[str, Any]:
    """Unlike the resolved scenario it has no defaults, so a changed key acts as with ``--set``."""
    inputs = [path for path in plan.inputs() if path not in plan.sources]
    paths = {*map(str, inputs), *(str(file.parent) for file in inputs if file.name == FINAL_STATE)}
    scenario: dict[str, Any] = _with_absolute_paths(plan.written, plan.resolved, paths)
    return scenario


def without_units(scenario: dict[str, Any], names: Container[str]) -> dict[str, Any]:
    """Their links go with them, and so does what the report says."""
    units = {name: table for name, table in scenario["units"].items() if name not in names}
    links = [k for k in scenario.get("links", []) if all(k[end].partition(".")[0] in units for end in ("from", "to"))]
    return scenario | {"units": units, "links": links, "report": {}}


def texts_in(value: Any) -> Iterator[str]:
    """The texts that may be paths, which a unit's type holds before its class."""
    if isinstance(value, str):
        yield source_file(value) or value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
        yield from texts_in(item)


def _with_absolute_paths(written: Any, resolved: Any, paths: Container[str]) -> Any:
    if isinstance(written, dict) and isinstance(resolved, dict):
        return {key: _with_absolute_paths(item, resolved.get(key), paths) for key, item in written.items()}
    if isinstance(written, list) and isinstance(resolved, list) and len(written) == len(resolved):
        return [_with_absolute_paths(*pair, paths) for pair in zip(written, resolved, strict=True)]
    return resolved if any(text in paths for text in texts_in(resolved)) else written
