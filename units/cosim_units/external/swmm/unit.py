"""The unit ``swmm``."""

import functools
import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cosim import (
    FLOW,
    SECOND,
    CannotSaveState,
    ComponentSet,
    Criterion,
    Description,
    Input,
    InputError,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Port,
    Problem,
    Rows,
    RunError,
    State,
    Unit,
    Water,
    component_set,
)
from cosim.errors import suggest
from cosim.extras import missing_extra
from cosim_units.external.swmm import ports
from cosim_units.external.swmm.files import is_there
from cosim_units.external.swmm.inflow import STRENGTH, Inflow
from cosim_units.external.swmm.network import GRAMS, Network
from cosim_units.external.swmm.rain import LinkedRain, rain_problems
from cosim_units.external.swmm.rules import overriders
from cosim_units.external.swmm.working_copy import WorkingCopy, feeder, scratch_folder

if TYPE_CHECKING:
    from cosim_units.external.swmm.engine import Engine
    from cosim_units.external.swmm.rdii import LinkedRdii

_MOST_PLOTTED = 8
_LARGE_ERROR = 0.01
_NO_STATE = "SWMM's hot start is not exact"


class SwmmParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``swmm``."""

    file: Annotated[Path, Param("The SWMM 5 input file, in any of its units.")]
    rules: Annotated[
        Literal["refuse", "remove", "keep"],
        Param("What to do with the file's rules and pump depths where they also set a linked setting."),
    ] = "refuse"
    components: Annotated[str, Param("Component set of the water ports.")] = "sewage"
    pollutants: Annotated[
        dict[str, str], Param("The file's pollutant for each component. Default: those of the same name.")
    ] = {}
    concentrations: Annotated[
        dict[str, float],
        Param("In the water that leaves, for components that the file does not model.", "g/m3", minimum=0),
    ] = {}
    temperature: Annotated[float, Param("Of the water that leaves.", "degC")] = 15.0
    encoding: Annotated[str | None, Param("Of the file, such as cp1250. By default it is detected.")] = None


class Swmm(Unit):
    """A network in EPA SWMM 5, in a process of its own. Needs the extra `swmm`.

    Each outfall is a water output under its own name. So is `NODE.flood`, a node's flooding, and `flooding`, that of
    all nodes whose own is not linked. Links may feed `NODE.in` with water, `GAUGE.rain`, and `LINK.setting` of a pump,
    orifice, weir or outlet. They may read `LINK.flow`, and `NODE.depth`, `.head`, `.volume`, `.inflow` and `.flooding`.
    Ports are metric whatever the file's units. The run's start is the file's start.
    """

    parameters: SwmmParameters
    engine: "Engine | None" = None
    folder: tempfile.TemporaryDirectory[str] | None = None

    @functools.cached_property
    def network(self) -> Network:
        return Network(self.parameters.file, self.parameters.encoding)

    @functools.cached_property
    def components(self) -> ComponentSet:
        return component_set(self.parameters.components)

    @functools.cached_property
    def carried(self) -> dict[str, str]:
        """The file's pollutant for each component that has one."""
        by_mass = {name.upper(): name for name, unit in self.network.pollutants.items() if unit in GRAMS}
        for component, pollutant in self.parameters.pollutants.items():
            if pollutant.upper() not in by_mass:
                cause = f"the file has no pollutant '{pollutant}' in mg/L or ug/L"
                raise InputError(cause, suggest(pollutant, by_mass.values()), place=f"pollutants.{component}")
        names = {name: self.parameters.pollutants.get(name, name).upper() for name in self.components.names}
        return {component: by_mass[name] for component, name in names.items() if name in by_mass}

    def describe(self) -> Description:
        network = self.network
        outfalls = [name for name in network.outfalls if name not in network.routed]
        plots = (
            Plot("Flows", tuple(f"{name}.flow" for name in outfalls[:_MOST_PLOTTED]), rank=20),
            Plot("Levels", tuple(f"{name}.depth" for name in network.storages[:_MOST_PLOTTED]), rank=30),
        )
        return Description(
            inputs=ports.described_inputs(network),
            outputs=ports.described_outputs(network, self.components),
            plots=tuple(plot for plot in plots if plot.signals),
            facts={
                "Network": f"{len(network.nodes)} nodes, {len(network.links)} links, flows in {network.flow_units}",
                "Its own start": f"{network.option('START_DATE')} {network.option('START_TIME')}".strip(),
            },
            files=tuple(str(file) for _, _, file in network.files_read() if is_there(file)),
            reads_network=True,
            isolated=True,
            rolls_back=False,
            cannot_save=_NO_STATE,
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        return ports.made_input(self.network, self.components, name)

    def accept_output(self, name: str, target: Port) -> Output | None:
        return ports.made_output(self.network, self.components, name)

    def check(self) -> Iterator[Problem]:
        given, network, names = self.parameters, self.network, self.components.names
        yield from missing_extra("pyswmm", "swmm")
        if self.context.step % SECOND:
            yield Problem("step", "SWMM advances in whole seconds", "Give a whole number of them.")
        for gauge in self._linked("rain"):
            yield from rain_problems(network, gauge)
        copy, _, rdii = self._working_copy()
        yield from copy.missing_files()
        yield from rdii.problems() if rdii else ()
        for key, table in (("pollutants", given.pollutants), ("concentrations", given.concentrations)):
            cause = f"is not a component of {self.components.name}"
            yield from (Problem(f"{key}.{name}", cause, suggest(name, names)) for name in table if name not in names)
        for name in given.concentrations.keys() & self.carried.keys():
            yield Problem(f"concentrations.{name}", f"the file models it, as {self.carried[name]}", "Remove it here.")
        for link in self._linked("setting"):
            if rivals := " and ".join(overriders(network, link)):
                cause = f"{rivals} would override the setting of {link}"
                if given.rules == "refuse":
                    yield Problem(
                        "rules", cause, 'Set rules = "remove" to run without them, or "keep" to let them win.'
                    )
                elif given.rules == "keep":
                    self.context.warn(cause.replace("would", "can"))
        if lost := [name for name in names if name not in self.carried and name not in given.concentrations]:
            self.context.warn(f"its outfalls carry no {', '.join(lost)}: see the keys pollutants and concentrations")
        for text in (*copy.warnings(), *ports.port_warnings(network, self.context)):
            self.context.warn(text)

    def initialize(self) -> None:
        from cosim_units.external.swmm.accounts import Accounts
        from cosim_units.external.swmm.engine import Engine
        from cosim_units.external.swmm.outflows import Flooding, Outfalls

        network, context, given = self.network, self.context, self.parameters
        self.seconds, self.folder = context.step // SECOND, scratch_folder()
        copy, own_rain, self.rdii = self._working_copy()
        self.engine = engine = Engine(network, copy.write(Path(self.folder.name)))
        start, end = engine.start(context.until // SECOND)
        if context.duration > (end - start).total_seconds() * SECOND:
            context.warn(f"the run goes past the file's end, {end}, where its time series may stop")
        if start.time() != context.start.time():
            context.warn(f"the file starts at {start.time()}, so its time of day is not the run's")
        self.settings = {f"{link}.setting": engine.setter("setting", link) for link in self._linked("setting")}
        self.gauges = {
            gauge: LinkedRain(gauge, engine.setter("rain", gauge), own, bool(network.rdii_nodes(gauge)), context)
            for gauge, own in own_rain.items()
        }
        if self.rdii:
            self.rdii.start(engine, start, context.step, self.carried.values())
        self.inflows = []
        for at, node in enumerate(self._linked("in")):
            feeders = [engine.setter("in", feeder(at, k)) for k in range(len(self.carried))]
            put = engine.setter("in", inlet := self._inlet(at, node))
            self.inflows.append(Inflow(f"{node}.in", self.rdii.added_to(inlet, put) if self.rdii else put, feeders))
        self.readings = {
            name: engine.getter(name.rpartition(".")[2], name.rpartition(".")[0])
            for name, port in context.outputs.items()
            if port.components is None
        }
        per_flow = self.components.row(Water(1.0, given.concentrations, given.temperature))
        self.accounts = Accounts(engine, self.components, self.carried, per_flow)
        self.outfalls = Outfalls(engine, self.accounts.pollutants)
        floods = ports.flood_ports(network, context)
        self.flooding = Flooding(engine, self.accounts.pollutants, floods, ports.flooding_port(network))
        self.reset_criteria()

    def start_values(self) -> dict[str, float]:
        return {name: read() for name, read in self.readings.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        assert self.engine is not None
        accounts, days = self.accounts, self.context.step_days
        for row in range(n):
            for name, put in self.settings.items():
                if (value := float(inputs[name][row])) < 0:
                    raise RunError(f"its input '{name}' is negative ({value:g})")
                if not math.isnan(value):
                    put(value)
            for gauge in self.gauges.values():
                gauge.set(float(inputs[gauge.port][row]))
            if self.rdii:
                rain = {name: gauge.falling for name, gauge in self.gauges.items()}
                accounts.infiltrated += self.rdii.step(time + row * self.context.step, rain) * days
            for inflow in self.inflows:
                inflow.set(*inputs[inflow.port][row, accounts.columns].tolist())
                accounts.received += inputs[inflow.port][row] * days
            self.engine.stride(self.seconds)
            for name, read in self.readings.items():
                outputs[name][row] = read()
            for name, amounts in (self.outfalls.step() | self.flooding.step()).items():
                outputs[name][row] = 0.0 if name in self.network.routed else accounts.content(amounts) / days

    def get_state(self) -> State:
        raise CannotSaveState(_NO_STATE)

    def reset_criteria(self) -> None:
        self.before = self._volumes()

    def criteria(self) -> Mapping[str, Criterion]:
        found = {
            name: Criterion(volume - self.before[name][0], "m3", doc, name == "V_flooded")
            for name, (volume, doc) in self._volumes().items()
        }
        for text in self.outfalls.warnings():
            self.context.warn(text)
        if "V_ponded" in found and found["V_ponded"].value >= 1:
            self.context.warn("water ponded over nodes, and is not in `flooding`, since it runs back: see V_ponded")
        water, *pollutants = self.accounts.continuity_errors()
        if abs(water) > _LARGE_ERROR:
            self.context.warn("SWMM's own continuity error is above 1 %; a shorter ROUTING_STEP usually lowers it")
        found["continuity_error"] = Criterion(100 * water, "%", "Water that SWMM's routing lost.", True)
        for name, error in zip(self.carried, pollutants, strict=False):
            doc, large = f"{name} that SWMM's routing lost.", abs(error) > _LARGE_ERROR
            found[f"continuity_error_{name}"] = Criterion(100 * error, "%", doc, large)
        return found

    def ledger(self) -> Ledger:
        return self.accounts.ledger(self.outfalls)

    def terminate(self) -> None:
        try:
            if self.engine is not None:
                self.engine.close()
        finally:
            if self.folder is not None:
                self.folder.cleanup()

    def _linked(self, kind: str) -> list[str]:
        fed = (name for name in self.context.inputs if name in self.context.linked or kind == "in")
        return [name.removesuffix(f".{kind}") for name in fed if name.endswith(f".{kind}")]

    def _inlet(self, at: int, node: str) -> str:
        """Where the clean part of linked water enters."""
        return feeder(at, "water") if self.carried and self.network.states_concentration(node) else node

    def _working_copy(self) -> tuple[WorkingCopy, dict[str, bool], "LinkedRdii | None"]:
        """The copy to run, for each linked gauge whether it still has rain of its own, and the RDII taken out."""
        copy = WorkingCopy(self.network)
        if self.parameters.rules == "remove":
            copy.free(self._linked("setting"))
        if own_rain := {gauge: copy.detach(gauge) for gauge in self._linked("rain")}:
            copy.follow_rain(max(self.context.step // SECOND, 1))
        for at, node in enumerate(self._linked("in")):
            if (inlet := self._inlet(at, node)) != node:
                copy.add_feeder(inlet, node, {})
            for k, pollutant in enumerate(self.carried.values()):
                copy.add_feeder(feeder(at, k), node, {pollutant: STRENGTH / GRAMS[self.network.pollutants[pollutant]]})
        if not any(map(self.network.rdii_nodes, own_rain)):
            return copy, own_rain, None
        from cosim_units.external.swmm.rdii import LinkedRdii  # Its kernels are slow to import.

        return copy, own_rain, LinkedRdii(copy, own_rain, self._linked("in"))

    def _volumes(self) -> dict[str, tuple[float, str]]:
        assert self.engine is not None
        others = {f"V_pumped_{name}": (self.engine.pumped(name), "Pumped.") for name in self.network.pumps}
        others["V_flooded"] = (-self.engine.totals()["flooding"], "Lost by flooding.")
        if ponds := sorted(self.network.ponding_nodes()):
            ponded = sum(self.engine.flooded(self.engine.index("NODE", name) for name in ponds))
            others["V_ponded"] = (ponded, "Came over the top of nodes where it ponds and runs back.")
        volumes = {}
        for name, amounts in self.outfalls.given.items():
            doc = f"Routed onto {onto}." if (onto := self.network.routed.get(name)) else f"Left through {name}."
            volumes[f"V_{name}" + "_" * (f"V_{name}" in others)] = (float(amounts[FLOW]), doc)
        return volumes | others
