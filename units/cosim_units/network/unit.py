"""The unit ``sewer-network``."""

import math
from collections.abc import Container, Iterable, Iterator

import numpy as np

from cosim import (
    FLOW,
    Array,
    Criterion,
    Description,
    Input,
    InputError,
    Ledger,
    Output,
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
from cosim.arrays import one_part
from cosim.errors import suggest
from cosim.kernels import kernel
from cosim_units.catchment.parameters import DOMESTIC_LOADS, RUNOFF_CONCENTRATIONS, Domestic
from cosim_units.hydrology import Hydrology, gauges_of
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing, substeps
from cosim_units.network.rules import RuleReader, depth_curve

CAUSES = {"dry_weather": "dry weather", "runoff": "runoff", "rdii": "infiltration"}
"""The kinds of inflow in the order of ``Hydrology``, each with its name in the balances."""
HOUSEHOLD_CONCENTRATIONS = {name: load / Domestic().flow for name, load in DOMESTIC_LOADS.items()}
_MOST_PLOTTED, _CHUNK = 8, 50_000
_NOTABLE = 0.02
"""Water beyond a store's curves draws a warning if it is this share of all the stores' volume."""


class SewerNetwork(Unit):
    """A whole sewer network with its runoff: completely mixed stores, joined by flow curves. See `cosim import swmm`.

    Each outlet is a water output under its own name. `GAUGE.rain` takes rain. Links may feed `STORE.in` with water, and
    `OUTFLOW.setting`, which overrides the rules unless it is missing. They may read `NODE.depth`, `STORE.volume` and
    `OUTFLOW.flow`. An outflow depends on its own store, and with `backwater` on the one below. There is no tide.
    Pollutants are mixed and carried. They do not settle, react or wash off.

    A rule compares a reading with a value or with another reading: "T1.depth > T2.depth + 0.5 m", "clock >= 6:30",
    "date = 2024-07-31". The readings are `NODE.depth`, `STORE.volume`, an outflow's `.flow`, `.setting`, `.time_open`
    and `.time_closed`, and `time` (since the start), `clock`, `date`, `weekday` (1 is Sunday), `month`, `day_of_year`.
    """

    parameters: SewerNetworkParameters
    example = {
        "outlets": {"plant": "plant", "cso": "overflow"},
        "stores": {
            "tank": {
                "volume": "500 m3",
                "overflow": "cso",
                "dry_weather": [{"flow": "20 L/s"}],
                "outflows": {"throttle": {"to": "plant", "capacity": "60 L/s"}},
            }
        },
    }
    saved = ("content", "outflows", "sums", "before", "highest")

    def describe(self) -> Description:
        given = self.parameters
        outputs = {
            name: water_output(given.components, "An outlet.", outlet=True, spill=kind == "overflow")
            for name, kind in given.outlets.items()
        }
        outputs |= {f"{node}.depth": Output("m", "Water depth.", timing="after") for node in given.nodes}
        setting = Input("1", "0 is shut or off, 1 open or on.", may_be_missing=True, default=math.nan)
        inputs = {f"{gauge}.rain": Input("mm/h", "Rain at the gauge.") for gauge in gauges_of(given, given.stores)}
        inputs |= {f"{name}.setting": setting for name in given.adjustable}
        flows, spills = (
            tuple(f"{name}.flow" for name, kind in given.outlets.items() if (kind == "overflow") == spill)
            for spill in (False, True)
        )
        plots = (
            Plot("Flows", flows[:_MOST_PLOTTED], rank=20),
            Plot("Levels", tuple(f"{node}.depth" for node in given.nodes)[:_MOST_PLOTTED], rank=30),
            Plot("Spills", spills[:_MOST_PLOTTED], "area", rank=40),
        )
        facts = {"Network": f"{len(given.stores)} stores, {len(given.outflows)} outflows, {len(given.rules)} rules"}
        return Description(
            inputs=inputs, outputs=outputs, plots=tuple(plot for plot in plots if plot.signals), facts=facts
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        owner, _, kind = name.rpartition(".")
        if kind == "setting" and owner in self.parameters.outflows:
            mend = "Give it `settings`, or import the network with this link under --steer."
            raise InputError(f"the curve of '{owner}' does not depend on a setting", mend)
        if kind != "in":
            return None
        if owner not in self.parameters.stores:
            raise InputError(f"there is no store '{owner}'", suggest(owner, self.parameters.stores))
        return water_input(self.parameters.components, "Adds to the store's own inflows.")

    def accept_output(self, name: str, target: Port) -> Output | None:
        owner, _, kind = name.rpartition(".")
        if kind == "volume" and owner in self.parameters.stores:
            return Output("m3", "The store's content.", timing="after")
        if kind == "flow" and owner in self.parameters.outflows:
            return Output("m3/d", "The outflow's flow.")
        return None

    def check(self) -> Iterator[Problem]:
        given = self.parameters
        yield from RuleReader(given).problems
        try:
            substeps(self.context.step, given.routing_step)
        except InputError as error:
            yield from error.problems
        names, tables = component_set(given.components).names, self._concentrations()
        for kind, table in tables.items():
            for name in (name for name in table if name not in names):
                yield Problem(f"concentrations.{kind}.{name}", "is not a component of the water", suggest(name, names))
        lacking = [name for name in names if not any(name in table for table in tables.values())]
        has_own = any(one.dry_weather or one.surfaces or one.rdii or one.initial for one in given.stores.values())
        if has_own and lacking not in ([], ["NO3"]):  # Fresh sewage has no nitrate.
            self.context.warn(f"its own inflows carry no {', '.join(lacking)}: see the key concentrations")

    def initialize(self) -> None:
        given, context = self.parameters, self.context
        self.components = component_set(given.components)
        self.routing = Routing(given, context.start, context.step)
        self.hydrology = Hydrology(given, list(given.stores.values()), context.start, self.routing.routing_step)
        rows = [self.components.row(Water(1.0, table, given.temperature)) for table in self._concentrations().values()]
        self.quality = np.array(rows)
        self.content, self.outflows = self.routing.initial(self.quality[0])
        stores, added = list(given.stores), context.outputs.keys() - given.outlets.keys()
        self.fed = _ports(stores, "in", context.inputs)
        self.steered = _ports(given.outflows, "setting", context.inputs)
        self.volumes, self.flows = _ports(stores, "volume", added), _ports(given.outflows, "flow", added)
        self.depths = {
            f"{node}.depth": (stores.index(store), *np.array(depth_curve(given, node)).T.copy())
            for node, store in given.nodes.items()
        }
        self.sums = np.zeros(len(CAUSES) + len(given.outlets))
        """The m3 that each kind of inflow brought, and that left by each outlet."""
        self.highest = self.content[:, FLOW].copy()
        self.reset_criteria()
        # A block of no steps loads the kernels now, and not while a clock waits for the first step.
        ports = context.inputs, context.outputs
        self._advance(0, 0, *({name: np.empty((0, *port.shape)) for name, port in side.items()} for side in ports))

    def start_values(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in self._levels(self.content[None, :, FLOW]).items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        for name, values in inputs.items():
            amounts = values if values.ndim == 1 else values[:, FLOW]
            if ((amounts < 0) | (amounts == math.inf)).any():
                raise RunError(f"its input '{name}' is negative or infinite")
        # In pieces, since every routing step has a row of inflows for every store.
        rows = max(1, _CHUNK // len(self.content) // self.routing.substeps)
        for first in range(0, n, rows):
            taken, given = one_part(inputs, first, rows), one_part(outputs, first, rows)
            self._advance(time + first * self.context.step, min(rows, n - first), taken, given)

    def _advance(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        routing, gauges = self.routing, self.hydrology.gauges
        rain = np.array([inputs[f"{gauge}.rain"] for gauge in gauges]).reshape(len(gauges), n).T
        inflows = self.hydrology.advance(time, np.repeat(rain, routing.substeps, axis=0))
        commands, linked = None, None
        if settings := {column: inputs[name] for name, column in self.steered.items() if _is_given(inputs[name])}:
            commands = np.full((n, len(self.outflows)), np.nan)
            commands[:, list(settings)] = np.column_stack(list(settings.values()))
        if self.fed:
            linked = np.array(list(self.fed.values()), np.int64), np.stack([inputs[name] for name in self.fed], axis=1)
        routed = routing.advance(time, (self.content, self.outflows), inflows, self.quality, commands, linked)
        _add_up(routed.inflows, routed.outlets, routed.volumes, self.context.step_days, self.sums, self.highest)
        for at, name in enumerate(self.parameters.outlets):
            outputs[name][:] = routed.outlets[:, at]
        for name, values in self._levels(routed.volumes).items():
            outputs[name][:] = values
        for name, at in self.flows.items():
            outputs[name][:] = routed.flows[:, at]

    def get_state(self) -> State:
        return super().get_state() | {"hydrology": self.hydrology.get_state()}

    def set_state(self, state: State) -> None:
        super().set_state({name: value for name, value in state.items() if name != "hydrology"})
        self.hydrology.set_state(state["hydrology"])

    def reset_criteria(self) -> None:
        self.before = self.sums.copy()

    def criteria(self) -> dict[str, Criterion]:
        given = self.parameters
        covered = np.array(
            [
                store.volume * max(1.0, min((one.curve[-1][0] for one in store.outflows.values()), default=1.0))
                for store in given.stores.values()
            ]
        )
        excess = self.highest - covered
        if beyond := np.array(list(given.stores))[
            (excess > covered / 5) & (excess > _NOTABLE * covered.sum())
        ].tolist():
            cause = f"{', '.join(beyond[:_MOST_PLOTTED])} held far more than their curves cover"
            self.context.warn(
                f"{cause}, so a real network might flood there. Import it with rain and inflows as large as these"
            )
        volumes = (self.sums - self.before)[len(CAUSES) :].tolist()
        return {
            f"V_{name}": Criterion(volume, "m3", f"Left through {name}.", kind == "plant")
            for (name, kind), volume in zip(given.outlets.items(), volumes, strict=True)
        }

    def ledger(self) -> Ledger:
        amounts, brought = self.components.amounts, zip(CAUSES.values(), self.sums, self.quality, strict=False)
        return Ledger(amounts(self.content.sum(axis=0)), {cause: amounts(m3 * row) for cause, m3, row in brought if m3})

    def _concentrations(self) -> dict[str, dict[str, float]]:
        given, is_sewage = self.parameters.concentrations, component_set(self.parameters.components).base == "sewage"
        usual = {"dry_weather": HOUSEHOLD_CONCENTRATIONS, "runoff": RUNOFF_CONCENTRATIONS} if is_sewage else {}
        return {kind: usual.get(kind, {}) if (table := getattr(given, kind)) is None else table for kind in CAUSES}

    def _levels(self, volumes: Array) -> dict[str, Array]:
        levels = {name: np.interp(volumes[:, store], *curve) for name, (store, *curve) in self.depths.items()}
        return levels | {name: volumes[:, at] for name, at in self.volumes.items()}


def _ports(owners: Iterable[str], kind: str, present: Container[str]) -> dict[str, int]:
    """Those of the ports OWNER.kind that are present, each with its owner's index."""
    return {f"{name}.{kind}": at for at, name in enumerate(owners) if f"{name}.{kind}" in present}


def _is_given(settings: Array) -> bool:
    return not np.isnan(settings).all()


@kernel
def _add_up(inflows: Array, outlets: Array, volumes: Array, days: float, sums: Array, highest: Array) -> None:
    """Row by row, so that the sums do not depend on the length of a block."""
    kinds = inflows.shape[1]
    for row in range(len(outlets)):
        for kind in range(kinds):
            sums[kind] += days * inflows[row, kind]
        for outlet in range(outlets.shape[1]):
            sums[kinds + outlet] += days * outlets[row, outlet, FLOW]
        for store in range(len(highest)):
            highest[store] = max(highest[store], volumes[row, store])
