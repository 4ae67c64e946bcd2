"""Plans of one scenario with other numbers, for the thousands of runs of a sweep or a fit."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import msgspec

from cosim import Description, Network
from cosim.context import Note
from cosim.loading import load_parameters
from cosim.parameters import fields_of
from cosim_master.plan.nodes import Node
from cosim_master.plan.plan import Plan
from cosim_master.scenario.document import apply_settings, read_document
from cosim_master.scenario.draft import Draft
from cosim_master.scenario.planner import make_plan
from cosim_master.scenario.resolved import plain
from cosim_master.scenario.schema import SECTIONS, Placing, Run
from cosim_master.scenario.units import add_unit, check_unit


class Replanner:
    """Makes anew only the units whose parameters change. If that could touch the wiring, it plans the whole."""

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self.scenario, self.plan = scenario, make_plan(scenario)
        self._run = load_parameters(Run, self.plan.resolved["run"])
        self._said: dict[str, list[Note]] = {}
        """What each unit's own check says of the unchanged scenario."""
        # Events are checked against parameters, a controller's model is made of them, and a preview fills them in.
        self._is_fixed = not any(
            node.triggers or node.description.needs_network or node.submodel or node.description.previews
            for node in self.plan.nodes.values()
        )

    def plan_with(self, settings: Mapping[str, Any]) -> Plan:
        """As ``make_plan(scenario, settings)``."""
        settings = {key: value for key, value in settings.items() if (key, value) != ("run.seed", self.plan.seed)}
        return (self._patched(settings) if self._is_fixed else None) or make_plan(self.scenario, settings)

    def _patched(self, settings: Mapping[str, Any]) -> Plan | None:
        keys = [key.removeprefix("units.").split(".") for key in settings]
        if any(
            len(key) < 2 or key[0] in SECTIONS or key[0] not in self.plan.network.units or key[1] in fields_of(Placing)
            for key in keys
        ):
            return None
        plan, names = self.plan, list(dict.fromkeys(key[0] for key in keys))
        _, document = read_document({"units": {name: self.scenario["units"][name] for name in names}})
        if apply_settings(document, settings):
            return None
        nodes, warnings, resolved = dict(plan.nodes), list(plan.warnings), dict(plan.resolved["units"])
        for name in names:
            if name not in self._said:
                self._said[name] = self._remade(name, self.scenario["units"][name])[1]
            node, said = self._remade(name, document["units"][name])
            if node is None:
                return None
            nodes[name], resolved[name] = node, resolved[name] | plain(node.parameters)
            warnings = [note for note in warnings if note not in self._said[name]] + said
        units = {
            name: msgspec.structs.replace(unit, model=nodes[name].description.model)
            for name, unit in plan.network.units.items()
        }
        network = Network(units, plan.network.links)
        for name, node in nodes.items():  # A run may write to its nodes.
            context = msgspec.structs.replace(node.context, notes=[], network=node.context.network and network)
            nodes[name] = msgspec.structs.replace(node, context=context)
        written = plan.written | {"units": plan.written["units"] | plain(document["units"])}
        return dataclasses.replace(
            plan,
            nodes=nodes,
            network=network,
            warnings=warnings,
            written=written,
            resolved=plan.resolved | {"units": resolved},
        )

    def _remade(self, name: str, table: Any) -> tuple[Node | None, list[Note]]:
        """The node of a unit with this table, and its warnings. None if the plan may not fit it, or if it is wrong."""
        old, draft = self.plan.nodes[name], Draft(self._run)
        with draft.at(name):
            add_unit(draft, name, table, old.parameters.get("components"))
        if draft.problems or _wiring(draft.nodes[name].description) != _wiring(old.description):
            return None, []
        new = draft.nodes[name]
        context = draft.units[name].context = copy.copy(old.context)
        context.notes = []
        draft.nodes[name] = msgspec.structs.replace(
            old, parameters=new.parameters, description=new.description, context=context, files=new.files
        )
        check_unit(draft, name, table, is_modelled=False)
        return None if draft.problems or new.files != old.files else draft.nodes[name], draft.warnings


def _wiring(description: Description) -> Description:
    return msgspec.structs.replace(description, plots=(), model={}, facts={})
