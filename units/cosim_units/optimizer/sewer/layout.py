"""Reads the model's file, and finds what the optimizer's links mean in it."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from cosim import Context, InputError, Problem
from cosim.clock import format_duration
from cosim.errors import listing, suggest
from cosim.loading import load_parameters
from cosim.network import NetworkLink
from cosim.quantities import conversion
from cosim.toml_file import read_table
from cosim_units.hydrology import gauges_of
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.rules import RuleReader
from cosim_units.optimizer.elements import Handle
from cosim_units.optimizer.estimation import FORECAST, READING, age_of
from cosim_units.optimizer.handles import COMMAND, unlinked, with_options
from cosim_units.optimizer.parameters import HandleOptions, OptimizerParameters, Override
from cosim_units.optimizer.sewer.graph import reached

TYPE = "sewer-network"
_UNITS = {"depth": "m", "volume": "m3", "rain": "mm/h", "in": "m3/d"}
_PLACING = ("type", "step", "worker", "start_from")

FLOOD_WEIGHT = 5.0
"""Assumed: of node flooding, against a spill at an outfall."""


class Reading(NamedTuple):
    """A measured number, which ``scale`` brings to the model's unit."""

    port: str
    scale: float
    noise: float
    age: int


@dataclasses.dataclass
class Layout:
    """The modelled network, and the optimizer's links to it. Signals are named as its ports are, as in ``T1.depth``."""

    network: SewerNetworkParameters
    handles: dict[str, Handle] = dataclasses.field(default_factory=dict)
    """By outflow."""
    forecasts: dict[str, str] = dataclasses.field(default_factory=dict)
    """The input for each signal."""
    readings: dict[str, Reading] = dataclasses.field(default_factory=dict)
    weights: dict[str, float] = dataclasses.field(default_factory=dict)
    """Of every outlet."""
    warnings: list[str] = dataclasses.field(default_factory=list)


def read_layout(parameters: OptimizerParameters, context: Context) -> Layout:
    """Raises ``InputError`` with all that stands in the way."""
    assert context.network is not None
    unit, file = next((name, override.file) for name, override in parameters.model.items() if override.file)
    if unit not in context.network.units:
        raise InputError("there is no such unit", suggest(unit, context.network.units), place=f"model.{unit}")
    document = read_table(file)
    wiring = _Wiring(Layout(_network_in(document, file, unit)), parameters, context, unit, file)
    wiring.connect(document)
    if wiring.problems:
        raise InputError.of(wiring.problems)
    return wiring.layout


def _network_in(document: Mapping[str, Any], file: Path, unit: str) -> SewerNetworkParameters:
    place, tables = f"model.{unit}.file", document.get("units")
    if "extends" in document:
        mend = "Name the file that holds the network's whole table, and make your changes there."
        raise InputError(f"{file.name} has `extends`, which the optimizer does not follow", mend, place=place)
    table = tables.get(unit) if isinstance(tables, Mapping) else None
    if not isinstance(table, Mapping) or table.get("type") != TYPE:
        mend = "Name the fast.toml of `cosim import swmm`, and give the network one name in both scenarios."
        raise InputError(f"{file.name} has no unit '{unit}' of the type {TYPE}", mend, place=place)
    try:
        network = load_parameters(SewerNetworkParameters, {k: v for k, v in table.items() if k not in _PLACING})
        if problems := RuleReader(network).problems:
            raise InputError.of(problems)
    except InputError as error:
        inside = (problem.under(f"units.{unit}") for problem in error.problems)
        raise InputError.of(Problem(place, f"in {file.name}, {p.place}: {p.cause}", p.mend) for p in inside) from None
    return network


class _Wiring:
    def __init__(
        self, layout: Layout, parameters: OptimizerParameters, context: Context, unit: str, file: Path
    ) -> None:
        assert context.network is not None
        self.layout, self.parameters, self.context, self.graph = layout, parameters, context, context.network
        self.unit, self.file, self.network = unit, file.name, layout.network
        self.problems: list[Problem] = []
        self.rains = [f"{gauge}.rain" for gauge in gauges_of(self.network, self.network.stores)]
        self.drivers = [*self.rains, *(f"{store}.in" for store in self.network.stores)]

    def connect(self, document: Mapping[str, Any]) -> None:
        me = self.context.name
        self.problems += self._foreign_keys()
        self._add_handles(
            [link for link in self.graph.links if link.source == me and link.source_port.startswith(COMMAND)]
        )
        for link in (link for link in self.graph.links if link.target == me):
            (self._add_forecast if link.target_port.startswith(FORECAST) else self._add_reading)(link)
        if not self.problems:
            self._add_weights()
            self._check_drivers(document)

    def _foreign_keys(self) -> Iterator[Problem]:
        for name, override in self.parameters.model.items():
            if name != self.unit:
                cause = f"its model is {self.unit} alone, from {self.file}"
                yield Problem(f"model.{name}", cause, "Remove it. Another network needs an optimizer of its own.")
            elif msgspec.structs.replace(override, file=None) != Override():
                yield Problem(f"model.{name}", "has other keys beside file", f"Remove them, and edit {self.file}.")
        for key in ("weights", "limits", "min_flows"):
            if getattr(self.parameters, key):
                mend = "Remove it. overflow_weights tells one outlet from another."
                yield Problem(key, "with a model from a file, the only aim is the volume of overflow", mend)

    def _add_handles(self, links: list[NetworkLink]) -> None:
        handles, me = self.layout.handles, self.context.name
        setting = [link for link in links if link.target == self.unit and link.target_port.endswith(".setting")]
        for link in setting:
            name, outflow = link.source_port.removeprefix(COMMAND), link.target_port.removesuffix(".setting")
            if outflow not in self.network.adjustable:
                mend = f"Import the network with it under --steer. {suggest(outflow, self.network.adjustable)}"
                self.problems.append(Problem("", f"{self.file} has no outflow '{outflow}' with `settings`", mend))
            elif any(handle.name == name for handle in handles.values()):
                self.problems.append(Problem("", f"the handle '{name}' sets two actuators", "Give each its own."))
            else:
                _, own = self.network.outflows[outflow]
                options, widest = self.parameters.handles.get(name, HandleOptions()), own.settings[-1]
                handles[outflow] = with_options(Handle(name, own.setting, widest), options, "1", widest, self.problems)
                if link.delay:
                    self.layout.warnings.append(f"its model leaves out the delay of the command '{name}'")
        ports = {link.source_port for link in setting}
        for link in (link for link in links if link.source_port not in ports):
            cause = f"{link.source_port} cannot set {link.target}.{link.target_port}: its model is {self.unit} alone"
            self.problems.append(Problem("", cause, f"Link it to {self.unit}.LINK.setting."))
        self.problems += unlinked(self.parameters, me, [link.source_port.removeprefix(COMMAND) for link in links])
        if not links:
            mend = f'Add a link such as from = "{me}.{COMMAND}gate", to = "{self.unit}.gate.setting".'
            self.problems.append(Problem("", "it commands nothing", mend))

    def _add_forecast(self, link: NetworkLink) -> None:
        port, step = link.target_port, self.context.step
        signal, form = port.removeprefix(FORECAST), self.context.forecasts[port]
        if signal not in self.drivers or (signal in self.rains and self.context.inputs[port].components):
            self.problems.append(
                Problem("", f"{port} is no rain or inflow of its model", suggest(signal, self.drivers))
            )
        elif step % form.step or form.rows * form.step < step:
            cause = f"{port} must come in rows that fill its step of {format_duration(step)}"
            self.problems.append(Problem("", cause, "Change the link's resolution or ahead."))
        elif self.parameters.forecast and link.ahead < self.parameters.horizon:
            short = f"a forecast of {format_duration(link.ahead)} ends before its horizon"
            self.layout.warnings.append(f"{short}, so it guesses the rest. To show it more, raise `ahead` on the links")
        self.layout.forecasts[signal] = port

    def _add_reading(self, link: NetworkLink) -> None:
        port, network = link.target_port, self.network
        signal = link.source_port if link.source == self.unit else port.removeprefix(READING)
        known = [*(f"{node}.depth" for node in network.nodes), *self.drivers]
        if link.source != self.unit or self.graph.units[self.unit].type == TYPE:  # SWMM's volumes are a node's own.
            known += [f"{store}.volume" for store in network.stores]
        given = self.context.inputs[port]
        try:
            if signal not in known:
                raise InputError(f"its model has no place for a reading of {signal}", suggest(signal, known))
            if signal in self.layout.readings or given.width != 1:
                raise InputError(f"{signal} takes one reading of one number", "Keep one link, from a single signal.")
            scale = conversion(given.unit, _UNITS[signal.rpartition(".")[2]])[0]
            self.layout.readings[signal] = Reading(port, scale, scale * link.sensor_noise, age_of(link, self.graph))
        except InputError as error:
            self.problems += [Problem("", f"{port}: {problem.cause}", problem.mend) for problem in error.problems]

    def _add_weights(self) -> None:
        outlets, affected = self.network.outlets, reached(self.network, self.layout.handles)
        spills = [name for name, kind in outlets.items() if kind == "overflow"]
        self.layout.weights = {name: float(name in spills) for name in outlets}
        floods = [name for name in spills if name.endswith(".flood") or name.rstrip("_") == "flooding"]
        if any(name in affected and name not in floods for name in spills):
            # Or it would shut a relief weir, and flood a street to save a little at the river.
            self.layout.weights |= dict.fromkeys(floods, FLOOD_WEIGHT)
        # Node flooding also goes by the node's name, as in the criteria.
        names = {name.removesuffix(".flood"): name for name in spills} | {name: name for name in spills}
        for name, weight in self.parameters.overflow_weights.items():
            if names.get(name) in affected:
                self.layout.weights[names[name]] = weight
            else:
                mend = suggest(name, [known.removesuffix(".flood") for known in spills if known in affected])
                self.problems.append(Problem(f"overflow_weights.{name}", "its commands affect no such overflow", mend))

    def _check_drivers(self, document: Mapping[str, Any]) -> None:
        """Of all else that acts on the network, here or in the model's file."""
        me, layout, prefix = self.context.name, self.layout, f"{self.unit}."
        written = document.get("links")
        targets = (
            [str(link.get("to")) for link in written if isinstance(link, Mapping)] if isinstance(written, list) else []
        )
        fed = [target.removeprefix(prefix) for target in targets if target.startswith(prefix)]
        fed += [link.target_port for link in self.graph.links if link.target == self.unit and link.source != me]
        unknown = [
            port for port in dict.fromkeys([*self.rains, *fed]) if port not in layout.forecasts | layout.readings
        ]
        for signal in (port for port in unknown if port in self.drivers):
            mend = f'Link it to "{me}.{FORECAST}{signal}" with ahead, or to "{me}.{READING}{signal}".'
            self.problems.append(Problem("", f"it knows too little of {prefix}{signal}", mend))
        steered = {f"{outflow}.setting" for outflow in layout.handles}
        if others := [port for port in unknown if port not in self.drivers and port not in steered]:
            layout.warnings.append(f"its model leaves out the links to {listing(prefix + port for port in others)}")
        if document.get("events") or "start_from" in document["units"][self.unit]:
            layout.warnings.append(f"its model leaves out the events and start_from of {self.file}")
