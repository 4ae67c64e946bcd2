"""The unit ``swmm``."""

import functools
import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np

from cosim import (
    FLOW,
    SECOND,
    Array,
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
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim.extras import missing_extra
from cosim_units.external.swmm.inflow import Inflow
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.rules import overriders
from cosim_units.external.swmm.working_copy import WorkingCopy, feeder, scratch_folder

if TYPE_CHECKING:
    from cosim_units.external.swmm.engine import Engine

_NODE_RESULTS = {"depth": "m", "head": "m", "volume": "m3", "inflow": "m3/d", "flooding": "m3/d"}
_MOST_PLOTTED = 8
_LARGE_ERROR = 0.01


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
        dict[str, float], Param("At the outfalls, for components that the file does not model.", "g/m3", minimum=0)
    ] = {}
    temperature: Annotated[float, Param("Of the water at the outfalls.", "degC")] = 15.0


class Swmm(Unit):
    """A network in EPA SWMM 5, in a process of its own. Needs the extra `swmm`.

    Each outfall is a water output under its own name. Links may feed `NODE.in` with water, `GAUGE.rain`, and
    `LINK.setting` of a pump, orifice, weir or outlet. They may read `LINK.flow`, and `NODE.depth`, `.head`, `.volume`,
    `.inflow` and `.flooding`. Ports are metric whatever the file's units. The run's start is the file's start.
    """

    parameters: SwmmParameters
    engine: "Engine | None" = None
    folder: tempfile.TemporaryDirectory[str] | None = None

    @functools.cached_property
    def network(self) -> Network:
        return Network(self.parameters.file)

    @functools.cached_property
    def components(self) -> ComponentSet:
        return component_set(self.parameters.components)

    @functools.cached_property
    def carried(self) -> dict[str, str]:
        """The file's pollutant for each component that has one."""
        by_mass = {name.upper(): name for name, unit in self.network.pollutants.items() if unit in ("MG/L", "UG/L")}
        for component, pollutant in self.parameters.pollutants.items():
            if pollutant.upper() not in by_mass:
                cause = f"the file has no pollutant '{pollutant}' in mg/L or ug/L"
                raise InputError(cause, suggest(pollutant, by_mass.values()), place=f"pollutants.{component}")
        names = {name: self.parameters.pollutants.get(name, name).upper() for name in self.components.names}
        return {component: by_mass[name] for component, name in names.items() if name in by_mass}

    def describe(self) -> Description:
        network = self.network
        setting = Input("1", "0 is shut or off, 1 open or on.", may_be_missing=True, default=math.nan)
        rain = Input("mm/h", "Replaces the gauge's own series.", may_be_missing=True, default=math.nan)
        outputs = {name: water_output(self.components, "An outfall.", outlet=True) for name in network.outfalls}
        outputs |= {f"{name}.depth": Output("m", "Water depth.", timing="after") for name in network.storages}
        plots = (
            Plot("Flows", tuple(f"{name}.flow" for name in network.outfalls[:_MOST_PLOTTED]), rank=20),
            Plot("Levels", tuple(f"{name}.depth" for name in network.storages[:_MOST_PLOTTED]), rank=30),
        )
        return Description(
            inputs={f"{name}.setting": setting for name in network.controllable}
            | {f"{name}.rain": rain for name in network.gauges},
            outputs=outputs,
            plots=tuple(plot for plot in plots if plot.signals),
            facts={
                "Network": f"{len(network.nodes)} nodes, {len(network.links)} links, flows in {network.flow_units}",
                "Its own start": f"{network.option('START_DATE')} {network.option('START_TIME')}".strip(),
            },
            files=tuple(str(file) for _, _, file in network.files_read() if file.is_file()),
            isolated=True,
            rolls_back=False,
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        node, _, kind = name.rpartition(".")
        if kind != "in":
            return None
        if node not in (known := [one for one in self.network.nodes if one not in self.network.outfalls]):
            raise InputError(f"the file has no junction, divider or storage '{node}'", suggest(node, known))
        return water_input(self.components, "Adds to the node's own inflows.")

    def accept_output(self, name: str, target: Port) -> Output | None:
        owner, _, kind = name.rpartition(".")
        if kind != "flow" and kind not in _NODE_RESULTS:
            return None
        known = [*self.network.links, *self.network.outfalls] if kind == "flow" else self.network.nodes
        if owner not in known:
            what = "link or outfall" if kind == "flow" else "node"
            raise InputError(f"the file has no {what} '{owner}'", suggest(owner, known))
        return Output(_NODE_RESULTS.get(kind, "m3/d"), f"SWMM's {kind}.", timing="after")

    def check(self) -> Iterator[Problem]:
        given, network, names = self.parameters, self.network, self.components.names
        yield from missing_extra("pyswmm", "swmm")
        if self.context.step % SECOND:
            yield Problem("step", "SWMM advances in whole seconds", "Give a whole number of them.")
        yield from self._working_copy().missing_files()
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
        if any(entry.word(0) != "USE" for entry in network.section("FILE")):
            self.context.warn("the files that [FILES] would save are not written")

    def initialize(self) -> None:
        from cosim_units.external.swmm.engine import Engine

        self.seconds = self.context.step // SECOND
        self.folder = scratch_folder()
        self.engine = engine = Engine(self.network, self._working_copy().write(Path(self.folder.name)))
        start, end = engine.start(self.context.until // SECOND)
        if self.context.duration > (end - start).total_seconds() * SECOND:
            self.context.warn(f"the run goes past the file's end, {end}, where its time series may stop")
        if start.time() != self.context.start.time():
            self.context.warn(f"the file starts at {start.time()}, so its time of day is not the run's")
        self.signals = [
            (f"{name}.{kind}", engine.setter(kind, name)) for kind in ("setting", "rain") for name in self._linked(kind)
        ]
        self.inflows = []
        for at, node in enumerate(self._linked("in")):
            feeders = [engine.setter("in", feeder(at, k)) for k in range(len(self.carried))]
            self.inflows.append(Inflow(f"{node}.in", engine.setter("in", node), feeders))
        self.readings = {
            name: engine.getter(name.rpartition(".")[2], name.rpartition(".")[0])
            for name, port in self.context.outputs.items()
            if port.components is None
        }
        self.outfalls = {name: engine.index("NODE", name) for name in self.network.outfalls}
        self.pollutants = [engine.index("POLLUT", name) for name in self.carried.values()]
        self.columns = [FLOW, *map(self.components.column, self.carried)]
        self.per_flow = self.components.row(Water(1.0, self.parameters.concentrations, self.parameters.temperature))
        self.discharged = {name: np.zeros(len(self.columns)) for name in self.outfalls}
        self.given = dict.fromkeys(self.outfalls, 0.0)
        self.received, self.stored_at_start = 0.0, engine.stored()
        self.reset_criteria()

    def start_values(self) -> dict[str, float]:
        return {name: read() for name, read in self.readings.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        assert self.engine is not None
        for row in range(n):
            for name, put in self.signals:
                if (value := float(inputs[name][row])) < 0:
                    raise RunError(f"its input '{name}' is negative ({value:g})")
                if not math.isnan(value):
                    put(value)
            for inflow in self.inflows:
                inflow.set(*inputs[inflow.port][row, self.columns].tolist())
                self.received += inputs[inflow.port][row, FLOW] * self.context.step_days
            self.engine.stride(self.seconds)
            for name, read in self.readings.items():
                outputs[name][row] = read()
            for name, amounts in self._discharges().items():
                self.given[name] += amounts[FLOW]
                outputs[name][row] = self.per_flow * amounts[FLOW] / self.context.step_days
                outputs[name][row, self.columns] = amounts / self.context.step_days

    def get_state(self) -> State:
        raise CannotSaveState("SWMM's hot start is not exact")

    def reset_criteria(self) -> None:
        self.before = self._volumes()

    def criteria(self) -> Mapping[str, Criterion]:
        assert self.engine is not None
        docs = {f"V_{name}": f"Left through {name}." for name in self.outfalls} | {"V_flooded": "Lost by flooding."}
        found = {
            name: Criterion(volume - self.before[name], "m3", docs.get(name, "Pumped."), name == "V_flooded")
            for name, volume in self._volumes().items()
        }
        totals = self.engine.totals()
        error = self._lost(totals) / (self.stored_at_start + sum(v for v in totals.values() if v > 0) or 1.0)
        if abs(error) > _LARGE_ERROR:
            self.context.warn("SWMM's own continuity error is above 1 %; a shorter ROUTING_STEP usually lowers it")
        return found | {"continuity_error": Criterion(100 * error, "%", "Water that SWMM's routing lost.", True)}

    def ledger(self) -> Ledger:
        assert self.engine is not None
        totals = self.engine.totals()
        booked = totals | {"inflows": totals["inflows"] - self.received, "continuity error": -self._lost(totals)}
        del booked["outfalls"]  # The master counts what the ports gave, and so checks them against SWMM's sum.
        return Ledger({"water": self.engine.stored()}, {cause: {"water": v} for cause, v in booked.items() if v})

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

    def _working_copy(self) -> WorkingCopy:
        copy = WorkingCopy(self.network)
        if self.parameters.rules == "remove":
            copy.free(self._linked("setting"))
        if self._linked("rain"):
            copy.follow_rain(self.context.step // SECOND)
        for at, node in enumerate(self._linked("in")):
            for k, pollutant in enumerate(self.carried.values()):
                copy.add_feeder(feeder(at, k), node, pollutant)
        return copy

    def _discharges(self) -> dict[str, Array]:
        """What left in the last step. Differences of running totals conserve what samples of the flow would not."""
        assert self.engine is not None
        amounts = {}
        for name, index in self.outfalls.items():
            totals = np.array(self.engine.discharged(index, self.pollutants))
            amounts[name], self.discharged[name] = totals - self.discharged[name], totals
        # An outfall's own total also counts water that comes back in. Only the network's total tells how much did.
        if (both_ways := sum(amounts[name][FLOW] for name in self.network.tidal)) > 0:
            counted = sum(self.given.values()) + sum(amount[FLOW] for amount in amounts.values())
            came_back = counted + self.engine.totals()["outfalls"]
            for name in self.network.tidal:
                amounts[name] *= min(max(1 - came_back / both_ways, 0.0), 1.0)
        return amounts

    def _volumes(self) -> dict[str, float]:
        assert self.engine is not None
        volumes = {f"V_{name}": float(volume) for name, volume in self.given.items()}
        volumes |= {f"V_pumped_{name}": self.engine.pumped(name) for name in self.network.pumps}
        return volumes | {"V_flooded": -self.engine.totals()["flooding"]}

    def _lost(self, totals: Mapping[str, float]) -> float:
        assert self.engine is not None
        return self.stored_at_start + sum(totals.values()) - self.engine.stored()
