"""What the report needs to know of a plan. A results folder keeps it as network.json."""

from collections.abc import Mapping

import msgspec

from cosim import Plot
from cosim.network import NetworkLink
from cosim_master.plan.plan import Plan
from cosim_master.plan.registry import find_type


class OutlineUnit(msgspec.Struct):
    """One unit, as the report draws it."""

    type: str
    step: int
    worker: str
    plots: tuple[Plot, ...] = ()
    facts: dict[str, str] = {}
    family: str = ""
    """The subsystem that a built-in type belongs to, such as ``sewer``."""


class Outline(msgspec.Struct):
    """The scenario's own units and links."""

    units: dict[str, OutlineUnit]
    links: tuple[NetworkLink, ...]


def outline(plan: Plan, hosts: Mapping[str, str]) -> Outline:
    units = {
        name: OutlineUnit(
            _short(node.type),
            node.step,
            hosts[name],
            node.description.plots,
            node.description.facts,
            _family(node.type),
        )
        for name, node in plan.nodes.items()
        if not node.added
    }
    return Outline(units, plan.network.links)


def _short(unit_type: str) -> str:
    return unit_type.rpartition(":")[2]


def _family(unit_type: str) -> str:
    package, *folders = ("" if ":" in unit_type else find_type(unit_type).__module__).split(".")
    return folders[0] if package == "cosim_units" else ""
