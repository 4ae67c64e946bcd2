"""The unit ``digester``: ADM1 by itself, fed in its own components."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from cosim import (
    FLOW,
    Array,
    ComponentSet,
    Criterion,
    Description,
    InputError,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Port,
    Problem,
    Quantity,
    Rows,
    RunError,
    State,
    Unit,
    water_input,
    water_output,
)
from cosim.errors import placed_at, suggest
from cosim.kernels import kernel
from cosim_units.sludge import cautions, vessel
from cosim_units.sludge.components import set_of_digester
from cosim_units.sludge.digestion import LARGEST_EXCHANGE, LONGEST_WAIT, digest
from cosim_units.sludge.parameters import Reactor
from cosim_units.sludge.records import DIGESTER, FAILED, Record
from cosim_units.sludge.vessel import Vessel


@kernel
def advance(
    d: Record, memory: Array, places: Array, days: float, inflow: Array, outflow: Array, passed: Array, readings: Array
) -> int:
    """Take a step for each row, and read ``places`` of the record's ``memory`` after each. Gives the troubles met.

    ``passed`` sums what left, less what came.
    """
    troubles = 0
    for row in range(len(inflow)):
        flow = inflow[row, FLOW]
        pieces = min(math.ceil(days * max(1 / LONGEST_WAIT, flow / (LARGEST_EXCHANGE * d.volume)) - 1e-9), 100_000)
        for column in range(outflow.shape[1]):
            outflow[row, column] = 0.0
        for _ in range(pieces):
            d.waited, d.fed, column = days / pieces, flow * days / pieces, 1
            for i in range(d.size):
                if d.liquid[i]:
                    d.feed[i] = inflow[row, column] * d.waited
                    outflow[row, column] += flow * d.x[i] / pieces
                    column += 1
            troubles |= digest(d)
            if troubles & FAILED:
                return troubles
        outflow[row, FLOW], outflow[row, -1] = flow, flow * d.temperature
        for column in range(len(passed)):
            passed[column] += days * (outflow[row, column] - inflow[row, column])
        for pick in range(len(places)):
            readings[row, pick] = memory[int(places[pick])]
    return troubles


class Feed(Parameters, frozen=True, kw_only=True):
    """A constant feed."""

    flow: Annotated[float | None, Param("Mean flow.", "m3/d", above=0)] = None
    temperature: Annotated[float | None, Param("It has no effect on the steady state.", "degC")] = None
    concentrations: Annotated[dict[str, Quantity], Param("By name, in kg COD/m3 or kmol/m3.")] = {}


class DigesterParameters(Reactor, frozen=True, kw_only=True):
    """The keys of the unit ``digester``."""

    steady_start: Annotated[bool, Param("Start from the steady state under `steady_feed`.")] = True
    steady_feed: Annotated[Feed, Param("The mean load. What it leaves out is the first week's.")] = Feed()
    measure: Annotated[
        tuple[str, ...], Param("The outputs to record: pH, VFA, biogas, methane, or any of the model's components.")
    ] = ("pH", "VFA", "biogas", "methane")


class Digester(Unit):
    """A mixed anaerobic digester by ADM1, for a feed that is known in ADM1's own components.

    The digester of a plant is the key `digester` of `plant`. Beside the outputs that `measure` lists, a link can read
    any component, the gases of the headspace included.
    """

    parameters: DigesterParameters

    @functools.cached_property
    def _components(self) -> ComponentSet:
        return set_of_digester(vessel.model_of(self.parameters))

    @functools.cached_property
    def _readings(self) -> dict[str, vessel.Reading]:
        return vessel.readings(vessel.model_of(self.parameters))

    def describe(self) -> Description:
        given, components = self.parameters, self._components
        outputs = {"out": water_output(components, "Digested sludge.", outlet=True, recorded=False)}
        for name in given.measure:
            if not (output := self._output(name)):
                raise InputError(f"'{name}' cannot be measured", suggest(name, self._readings), place="measure")
            outputs[name] = output
        known = len(self._steady_feed()) == len(components.names) and given.steady_feed.flow
        return Description(
            inputs={"in": water_input(components, "The feed.")},
            outputs=outputs,
            plots=tuple(Plot(title, (name,), rank=60) for name, title in vessel.TITLES.items() if name in outputs),
            previews={"in": "steady_feed"} if given.steady_start and not known else {},
        )

    def _steady_feed(self) -> dict[str, float]:
        with placed_at("steady_feed.concentrations"):
            return vessel.concentrations(self.parameters.steady_feed.concentrations, self._components.units)

    def _output(self, name: str) -> Output | None:
        reading = self._readings.get(name)
        return Output(reading.unit, reading.doc, timing="after") if reading else None

    def accept_output(self, name: str, target: Port) -> Output | None:
        return self._output(name)

    def check(self) -> tuple[Problem, ...]:
        for text in cautions.doubts(self.parameters):
            self.context.warn(text)
        return ()

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        yield "steady_feed.temperature", "the digester is heated to its own"
        if not self.parameters.steady_start:
            yield from ((f"steady_feed.{key}", "steady_start is false") for key in ("flow", "concentrations"))
        yield from cautions.unused_keys(self.parameters, self.parameters.steady_start)

    def parameters_in_force(self) -> DigesterParameters:
        return msgspec.structs.replace(self.parameters, **vessel.sizes_of(self.parameters))

    def initialize(self) -> None:
        given, record = self.parameters, np.zeros(1, DIGESTER)
        self._memory, self._vessel = record.view(np.float64), Vessel(given, record[0])
        if given.steady_start:
            written = self._steady_feed()
            feed = np.array([written.get(name, 0.0) for name in self._vessel.model.components])
            flow = given.steady_feed.flow or 0.0
            for text in cautions.too_strong("steady_feed.concentrations", written, self._vessel.model):
                self.context.warn(text)
            for text in cautions.misfits(given, flow):
                self.context.warn(text if flow else f"{text}. Give `steady_feed`")
            if not self._vessel.settle(flow, lambda: feed, start_up=True):
                self.context.warn("no steady state was reached; the run starts from where the search ended")
        self._names = [name for name in self.context.outputs if name != "out"]
        self._places = np.array([self._readings[name].places[0] for name in self._names], dtype=float)
        self._warned, self._passed = 0, np.zeros(self._components.width)
        self.reset_criteria()

    def start_values(self) -> dict[str, Array]:
        return {name: self._memory[int(place)] for name, place in zip(self._names, self._places, strict=True)}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        readings, days = np.empty((n, len(self._names))), self.context.step_days
        water = inputs["in"], outputs["out"], self._passed
        troubles = advance(self._vessel.record, self._memory, self._places, days, *water, readings)
        if troubles & FAILED:
            raise RunError(self._vessel.failure())
        for name, column in zip(self._names, readings.T, strict=True):
            outputs[name][:] = column
        for trouble, text in vessel.WARNINGS.items():
            if troubles & trouble & ~self._warned:
                self.context.warn(text)
        self._warned |= troubles

    def get_state(self) -> State:
        return {"vessel": self._vessel.get_state(), "since": self._since.copy(), "passed": self._passed.copy()}

    def set_state(self, state: State) -> None:
        self._vessel.set_state(state["vessel"])
        self._since, self._passed[:] = state["since"], state["passed"]

    def reset_criteria(self) -> None:
        self._since = self._vessel.totals()

    def criteria(self) -> dict[str, Criterion]:
        return self._vessel.criteria(self._since)

    def ledger(self) -> Ledger:
        stored, booked = self._vessel.stored(), {"biogas": self._vessel.vented()}
        model, ported = self._vessel.model, self._components
        contents = dict(zip(model.components, model.contents["N"].tolist(), strict=True))
        usual = {name: ported.substances["N"].get(name, 0.0) / 1000 for name in ported.names}
        if any(difference := [round(usual[name] - contents[name], 14) for name in ported.names]):
            booked["nitrogen contents other than BSM2's"] = {"N": float(self._passed[1:-1] @ difference)}
        return Ledger(stored, booked)
