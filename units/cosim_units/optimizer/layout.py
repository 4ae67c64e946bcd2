"""Derives the optimizer's model from the scenario's network.

The model holds the units with a handle and all that lies downstream, until the water is discharged or treated. Whatever
enters from elsewhere is a source.
"""

import graphlib
import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from cosim import MINUTE, Context, InputError, Network, Problem
from cosim.errors import suggest
from cosim.network import NetworkLink
from cosim_units.optimizer.dividers import Bypass, LimitedPlant, Sink, Splitter
from cosim_units.optimizer.elements import (
    Converter,
    Element,
    Exit,
    Frame,
    Handle,
    Transport,
    cascade_response,
    delay_response,
)
from cosim_units.optimizer.handles import COMMAND, unlinked, with_options
from cosim_units.optimizer.model import Model
from cosim_units.optimizer.parameters import HandleOptions, OptimizerParameters, Override
from cosim_units.optimizer.pipes import MOST_STEPS, FreePipe, FullPipe
from cosim_units.optimizer.plant import SUMS, MonodPlant
from cosim_units.optimizer.stand_in import StandIn
from cosim_units.optimizer.tank import Tank
from cosim_units.optimizer.weights import measures_of
from cosim_units.water.components import ASM1

_PIPES = {"full-pipe", "free-surface-pipe"}
_PASSING = {"junction", "converter", "reservoirs", "splitter", "bypass", "tank", "monod-plant", *_PIPES}
_ENDS = {"plant", "outlet", "overflow"}
_MATTERS = {"bypass", "tank", "monod-plant", "plant", "overflow"}
"""Water that left by an outlet is followed only if it comes to one of these, or to a handle."""
_WEIR_DISCOUNT = 0.99
"""Of two equal spills, that over a tank's weir wins: the head on a real weir stores a little more."""
MOST_STEPS_OF_DELAY = 100_000


def build_model(parameters: OptimizerParameters, context: Context) -> Model:
    """Raises ``InputError`` with all that stands in the way."""
    assert context.network is not None
    return _Layout(parameters, context, context.network).build()


def actuators(model: dict[str, Any]) -> list[str]:
    """The inputs of a unit that the optimizer can set."""
    if model.get("kind") == "splitter":
        return [f"{branch}_fraction" for branch in model["fractions"]]
    if model.get("kind") == "tank":
        return [*(["pump"] if model["pumped"] else ["limit", "valve"]), *["throttle"] * (model["throttle"] is not None)]
    return ["limit"] if model.get("kind") == "bypass" else []


class _Layout:
    def __init__(self, parameters: OptimizerParameters, context: Context, network: Network) -> None:
        self.parameters, self.context, self.network = parameters, context, network
        self.problems: list[Problem] = []
        self.follows_loads = bool(any(parameters.weights.values()) or parameters.limits)
        self.pipes = [link for link in network.links if link.carries_water]
        self.leaving: dict[str, list[NetworkLink]] = {name: [] for name in network.units}
        for link in self.pipes:
            self.leaving[link.source].append(link)
        self.models = {name: dict(unit.model) for name, unit in network.units.items()}
        self.handles: dict[str, dict[str, Handle]] = {}
        self.elements: dict[str, Element] = {}
        self.sources: dict[str, tuple[str, ...]] = {}
        self.longest_delay = 0

    def build(self) -> Model:
        for name, override in self.parameters.model.items():
            self._override(name, override)
        self._find_handles()
        units = self._walk()
        self._raise_problems()
        ports = (port for name in units for port in self.network.units[name].inputs.values())
        waters = [port.components.names for port in ports if port.components]
        self.problems += self._aim_problems(units, waters)
        sizes = ("limit", "max_outflow", "volume", "flow")
        flows = [self.models[name].get(key) or 0.0 for name in units for key in sizes]
        flows += [flow for name in units for flow in self.models[name].get("capacities", {}).values()]
        flow_unit = 10.0 ** math.floor(math.log10(max(flows) or 1e4))
        has_tanks = any(self.models[name]["kind"] == "tank" for name in units)
        steps, components = self.parameters.horizon // self.context.step, frozenset().union(*waters)
        self.frame = Frame(self.parameters, self.context.step_days, steps, flow_unit, has_tanks, components)
        if steps > MOST_STEPS and any(self.models[name]["kind"] in _PIPES for name in units):
            cause = f"spans over {MOST_STEPS} steps, which is too many for a model with a pipe"
            self.problems.append(Problem("horizon", cause, "Shorten it, or give the unit a longer step."))
        for name in units:
            self._add(name, units)
        self._raise_problems()
        self._close()
        return Model(self.frame, self.elements, self.sources, self.longest_delay)

    def _raise_problems(self) -> None:
        if self.problems:
            raise InputError.of(self.problems)

    def _override(self, name: str, override: Override) -> None:
        if name not in self.models:
            self.problems.append(Problem(f"model.{name}", "there is no such unit", suggest(name, self.models)))
            return
        if override.kind:
            self.models[name] = {"kind": override.kind} | ({"limit": None} if override.kind == "plant" else {})
        model, ports = self.models[name], [link.source_port for link in self.leaving[name]]
        for key, value in msgspec.structs.asdict(override).items():
            if value is None or key in ("kind", "delays", "file"):
                continue
            if key not in model:
                cause = f"the model of {name} has no {key}"
                self.problems.append(Problem(f"model.{name}.{key}", cause, "Remove it, or give a kind that has one."))
            model[key] = value
        for port in sorted(override.delays.keys() - set(ports)):
            self.problems.append(Problem(f"model.{name}.delays.{port}", "no link leaves here", suggest(port, ports)))

    def _find_handles(self) -> None:
        me, names = self.context.name, []
        for link in self.network.links:
            if link.source != me or not link.source_port.startswith(COMMAND):
                continue
            name, ports = link.source_port.removeprefix(COMMAND), actuators(self.models[link.target])
            taken = self.handles.get(link.target, {})
            if link.target_port not in ports and name in names:
                continue  # Someone only reads the command.
            if link.target_port not in ports:
                mend = "Link it to a splitter's fraction, a bypass's limit, or a tank's limit, valve, pump or throttle."
                if link.target_port.endswith(".setting"):
                    mend = f'Give it a model of that network: model.{link.target}.file = "fast.toml".'
                cause = f"the handle '{name}' has no actuator: it cannot set {link.target}.{link.target_port}"
                self.problems.append(Problem("", cause, mend))
            elif name in names:
                self.problems.append(Problem("", f"the handle '{name}' sets two actuators", "Give each its own."))
            elif {"limit", "valve"} <= {link.target_port, *taken}:
                self.problems.append(Problem("", f"it sets both valve and limit of {link.target}", "Keep the limit."))
            else:
                self.handles.setdefault(link.target, {})[link.target_port] = self._handle(name, link)
                if link.delay:
                    self.context.warn(f"its model leaves out the delay of the command '{name}'")
            names.append(name)
        self.problems += unlinked(self.parameters, me, names)
        if not names and not self.problems:
            mend = f'Add a link such as from = "{me}.{COMMAND}tank", to = "tank.limit".'
            self.problems.append(Problem("", "it commands nothing", mend))

    def _handle(self, name: str, link: NetworkLink) -> Handle:
        port = self.network.units[link.target].inputs[link.target_port]
        assert isinstance(port.default, int | float)
        values = {"fixed": float(port.default), "maximum": 1.0 if port.unit == "1" else float(port.default)}
        options = self.parameters.handles.get(name, HandleOptions())
        if self.models[link.target]["kind"] == "bypass":
            values = dict.fromkeys(values, self.models[link.target]["limit"])
        widest = 1.0 if port.unit == "1" else 1e12
        return with_options(Handle(name, **values), options, port.unit, widest, self.problems)

    def _followed(self, name: str) -> list[NetworkLink]:
        if self.models[name].get("kind") not in _PASSING:
            return []
        outputs = self.network.units[name].outputs
        return [link for link in self.leaving[name] if not outputs[link.source_port].outlet or self._matters(link)]

    def _matters(self, link: NetworkLink) -> bool:
        ahead, seen = [link.target], {link.target}
        while ahead:
            name = ahead.pop()
            if name in self.handles or self.models[name].get("kind") in _MATTERS:
                return True
            ahead += {link.target for link in self.leaving[name]} - seen
            seen.update(ahead)
        return False

    def _walk(self) -> list[str]:
        """The units of the model, upstream first."""
        feeding: dict[str, list[str]] = {name: [] for name in self.handles}
        ahead = list(feeding)
        for name in ahead:
            if self.models[name].get("kind") not in _PASSING | _ENDS:
                cause = f"it cannot model {name}, a {self.network.units[name].type}, which its commands affect"
                mend = f'Say what to take it for: model.{name}.kind = "junction", "plant", "outlet" or "overflow".'
                self.problems.append(Problem("", cause, mend))
            for link in self._followed(name):
                ahead += [link.target] * (link.target not in feeding)
                feeding.setdefault(link.target, []).append(name)
        try:
            return list(graphlib.TopologicalSorter(feeding).static_order())
        except graphlib.CycleError as error:
            cause = f"it cannot model water that flows in a circle: {' -> '.join(error.args[1])}"
            self.problems.append(Problem("", cause, 'End the model inside it, with model.UNIT.kind = "outlet".'))
            return []

    def _aim_problems(self, units: list[str], waters: list[tuple[str, ...]]) -> Iterator[Problem]:
        components = dict.fromkeys(name for water in waters for name in (*water, *measures_of(water)))
        has_plants = any(self.models[name]["kind"] == "monod-plant" for name in units)
        for key, known, cause in (
            ("weights", list(components), "the water that it steers has no such component"),
            ("limits", list(SUMS) * has_plants, "no Monod plant that it steers has this in its effluent"),
            ("min_flows", units, "its commands affect no such unit"),
            ("overflow_weights", units, "its commands affect no such unit"),
        ):
            for name in getattr(self.parameters, key):
                if name not in known:
                    yield Problem(f"{key}.{name}", cause, suggest(name, known))

    def _components(self, unit: str, port: str) -> tuple[str, ...]:
        found = self.network.units[unit]
        components = (found.outputs.get(port) or found.inputs[port]).components
        return components.names if components and self.follows_loads else ()

    def _add(self, name: str, units: list[str]) -> None:
        arriving = [link for link in self.pipes if link.target == name]
        if not arriving:
            self.problems.append(Problem("", f"no water is linked to {name}", "Link some, or remove its handle."))
            return
        element = self._element(name, self._components(name, arriving[0].target_port))
        element.handles = self.handles.get(name, {})
        others = set(actuators(self.models[name])) - element.handles.keys()
        for link in self.network.links:
            if link.target == name and link.target_port in others:
                self.context.warn(f"its model holds {name}.{link.target_port} fixed, though {link.source} sets it")
        for link in arriving:
            inlet, components = (link.source, link.source_port), self._components(link.source, link.source_port)
            label = ".".join(inlet)
            if link.source not in units:
                self.sources[label], inlet = components, (label, "out")
            elif link.source not in self.elements or link not in self._followed(link.source):
                continue  # It was counted as discharged.
            elif self.models[link.source]["kind"] == "junction":
                inlet = (link.source, "out")
                if len(self.leaving[link.source]) > 1 or components != self.elements[link.source].components:
                    cause = f"{link.source} divides or converts its water, so it is no junction"
                    self.problems.append(Problem(f"model.{link.source}.kind", cause, "Take it for a plant or outlet."))
            delay = self.parameters.model.get(link.source, Override()).delays.get(link.source_port, link.delay)
            if delay and self._fits(delay, label):
                pipe = Transport(f"{label} pipe", self.frame, components, delay_response(delay / self.context.step))
                if link.initial:
                    pipe.fill(np.array(link.initial[: 1 + len(components)]) / self.frame.flow_unit)
                pipe.inlets, inlet = [inlet], (pipe.name, "out")
                self.elements[pipe.name] = pipe
            element.inlets.append(inlet)
        self.elements[name] = element

    def _fits(self, delay: int, name: str) -> bool:
        self.longest_delay = max(self.longest_delay, delay)
        if too_long := delay > MOST_STEPS_OF_DELAY * self.context.step:
            cause = f"the delay of {name} spans over {MOST_STEPS_OF_DELAY:,} of its steps"
            self.problems.append(Problem("step", cause, "Give it a longer step."))
        return not too_long

    def _element(self, name: str, components: tuple[str, ...]) -> Element:
        model, head = self.models[name], (name, self.frame, components)
        match model["kind"]:
            case "splitter":
                return Splitter(*head, model)
            case "bypass":
                return Bypass(*head, model["limit"])
            case "tank":
                return Tank(*head, model)
            case "full-pipe":
                return FullPipe(*head, model)
            case "free-surface-pipe":
                self.longest_delay = max(self.longest_delay, round(model["volume"] / model["flow"] * 1440) * MINUTE)
                return FreePipe(*head, model)
            case "plant" if "parameters" in model and components == ASM1.names and self.frame.weights(components).any():
                return StandIn(*head, model)
            case "plant":
                return Sink(*head) if model.get("limit") is None else LimitedPlant(*head, model["limit"])
            case "outlet" | "overflow":
                return Exit(*head, self.parameters.overflow_weights.get(name, 1.0) * (model["kind"] == "overflow"))
            case "reservoirs" if self._fits(model["reservoirs"] * model["time_constant"], name):
                constant = model["time_constant"] / self.context.step
                return Transport(*head, cascade_response(model["reservoirs"], constant))
            case "monod-plant" if components:
                return MonodPlant(*head, model)
            case "converter" if components:
                return Converter(*head, model["matrix"])
        return Element(*head)

    def _close(self) -> None:
        """Give every loose end an exit, and tell each part what lies downstream."""
        for element in self.elements.values():
            for source, port in element.inlets:
                if source in self.elements:
                    self.elements[source].downstream[port] = element
        for name, element in list(self.elements.items()):
            for port in (port for port in element.ports if port not in element.downstream):
                factor = (port == "overflow") * self.parameters.overflow_weights.get(name, 1.0)
                factor *= _WEIR_DISCOUNT if isinstance(element, Tank) else 1.0
                components = self._components(name, port) if isinstance(element, Converter) else element.components
                end = Exit(f"{name}.{port} exit", self.frame, components, factor)
                end.inlets = [(name, port)]
                self.elements[end.name] = element.downstream[port] = end
        below: dict[str, int] = {}
        for name, element in reversed(self.elements.items()):
            below[name] = max((below[e.name] + isinstance(e, Tank) for e in element.downstream.values()), default=0)
            if isinstance(element, Tank):
                element.urgency = 2.0 - 1 / (1 + below[name])
