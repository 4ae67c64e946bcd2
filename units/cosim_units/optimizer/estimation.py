"""Keeps the model's state in step with the network, from the commands sent, the forecasts and the readings.

Each reading has a scalar Kalman filter. It is compared with what the model held at the time that it refers to, so a
slow or late sensor does not drag the estimate back.
"""

import dataclasses
import math
from typing import Any

import msgspec
import numpy as np

from cosim import FLOW, Array, Context, InputError, Network, Problem, Rows, State
from cosim.clock import format_duration
from cosim.errors import suggest
from cosim.network import NetworkLink
from cosim.quantities import conversion
from cosim_units.optimizer.elements import TINY, Plan
from cosim_units.optimizer.fitting import SPECIES
from cosim_units.optimizer.forecasts import Source
from cosim_units.optimizer.model import Model, Traces
from cosim_units.optimizer.plant import MonodPlant
from cosim_units.optimizer.stand_in import EFFLUENT, UNSEEN, StandIn
from cosim_units.optimizer.tank import Tank

FORECAST, READING = "forecast.", "reading."
ABSURD = 1e9
"""In the model's units. A reading beyond it, such as a device's code for a fault, counts as missing."""
_OF_PLANTS = {"rates", "parameters"}
"""Keys in the models of the plants that can be read."""
_SOURCE_ERROR = 2.0
"""Rain changes an inflow by more than the model errs: a source's error, in multiples of ``model_error``."""


@dataclasses.dataclass(frozen=True)
class Reading:
    """One measured number: ``scale`` times element ``place`` of an input is element ``column`` of a part or source."""

    port: str
    place: int
    target: str
    column: int
    scale: float
    noise: float
    age: int
    per_flow: bool = False
    """It is a source's concentration, where the model has a load."""


class Estimator:
    """The optimizer's belief about the network's state."""

    def __init__(self, model: Model, context: Context) -> None:
        """Raises ``InputError`` for inputs that the model has no place for, and for sources with no input."""
        assert context.network is not None
        self.model, self.context, self.network = model, context, context.network
        self.problems: list[Problem] = []
        self.forecasts: dict[str, str] = {}
        self.readings: list[Reading] = []
        for link in self.network.links:
            if link.target == context.name and link.target_port.startswith(FORECAST):
                self._add_forecast(link)
            elif link.target == context.name:
                self._add_readings(link)
        self.readings.sort(key=lambda reading: reading.per_flow)  # A concentration needs the new flow.
        if not self.problems:
            self._check_sources()
        if self.problems:
            raise InputError.of(self.problems)
        memory = max((reading.age for reading in self.readings), default=0)
        frame = model.frame
        forms = {name: context.forecasts[port] for name, port in self.forecasts.items()}
        self.sources = {
            name: Source(
                1 + len(components), context.step, frame.steps, frame.parameters.decay, forms.get(name), memory
            )
            for name, components in model.sources.items()
        }
        self.states = model.initial_states()
        self.variances = np.zeros(len(self.readings))
        self.history = np.zeros((len(self.readings), math.ceil(memory / context.step) + 1))
        """The estimate behind each reading, now and at earlier steps."""
        self.started = False
        self.values = [math.nan] * len(self.readings)
        """Of the readings, in the last update."""
        self.last: Traces = {}
        """The step that the last update simulated."""

    def _add_forecast(self, link: NetworkLink) -> None:
        port, sources = link.target_port, self.model.sources
        name, form = port.removeprefix(FORECAST), self.context.forecasts[port]
        source = name if name in sources else f"{name}.out"
        if source not in sources:
            known = [known.removesuffix(".out") for known in sources]
            self.problems.append(Problem("", f"{port} names no stream into its model", suggest(name, known)))
        elif self.forecasts.setdefault(source, port) != port:
            self.problems.append(Problem("", f"{source} has two forecasts", "Link both to one input to add them up."))
        elif self.context.step % form.step or form.rows * form.step < self.context.step:
            cause = f"{port} must come in rows that fill its step of {format_duration(self.context.step)}"
            self.problems.append(Problem("", cause, "Change the link's resolution or ahead."))
        elif sources[source] and getattr(self.context.inputs[port].components, "names", ()) != sources[source]:
            cause = f"{port} does not have the components of {source}"
            self.problems.append(Problem("", cause, "Link water of that set, through a converter if need be."))

    def _add_readings(self, link: NetworkLink) -> None:
        unit, label = self.network.units[link.source], f"{link.source}.{link.source_port}"
        age, factor = age_of(link, self.network), 1.0
        name, _, signal = link.target_port.removeprefix(READING).partition(".")
        if signal and name in self.network.units and name != link.source:  # It stands for the signal that it names.
            port, _, part = signal.partition(".")
            link = msgspec.structs.replace(link, source=name, source_port=port, part=part)
            unit, label = self.network.units[name], f"{name}.{port}"
            factor = self._factor(link)
        element = self.model.elements.get(link.source)

        def add(place: int, target: str, column: int, scale: float, per_flow: bool = False) -> None:
            scale *= factor
            noise = link.sensor_noise * scale
            self.readings.append(Reading(link.target_port, place, target, column, scale, noise, age, per_flow))

        if label in self.model.sources and link.part in ("", "flow", *self.model.sources[label]):
            components = self.model.sources[label]
            if link.part in components:
                add(0, label, 1 + components.index(link.part), 1.0, per_flow=True)
            else:
                for column in range(1 if link.part else 1 + len(components)):
                    add(column, label, column, 1 / self.model.frame.flow_unit)
        elif isinstance(element, Tank) and link.source_port == "level":
            add(0, element.name, FLOW, element.area)
        elif isinstance(element, MonodPlant) and link.source_port != "in" and link.part in element.components:
            add(0, element.name, element.components.index(link.part), 1.0)
        elif isinstance(element, MonodPlant) and link.source_port == "concentrations" and not link.part:
            for column in range(len(element.components)):
                add(column, element.name, column, 1.0)
        elif isinstance(element, StandIn) and link.source_port in ("effluent", "out") and link.part in SPECIES:
            add(0, element.name, EFFLUENT + SPECIES.index(link.part), 1.0)
        elif isinstance(element, StandIn) and link.source_port == "effluent" and not link.part:
            for column, species in enumerate(SPECIES, EFFLUENT):
                add(unit.outputs["effluent"].labels.index(species), element.name, column, 1.0)
        elif not any(self.model.sources.values()) and (label in self.model.sources or unit.model.keys() & _OF_PLANTS):
            self.context.warn("with no weights and no limits, it makes no use of readings of concentrations")
        else:
            cause = f"its model has no place for a reading of {label}{'.' * bool(link.part)}{link.part}"
            mend = "It reads a tank's level, a Monod plant's concentrations, a weighted plant's effluent (whole, or "
            mend += "S_NH, S_NO or TSS), and the streams "
            self.problems.append(Problem("", cause, f"{mend}{', '.join(list(self.model.sources)[:12])}."))

    def _factor(self, link: NetworkLink) -> float:
        """From the unit of a device's reading to that of the one number it stands for."""
        given = self.context.inputs[link.target_port]
        try:
            if given.width != 1 or not (link.part or link.source_port == "level"):
                raise InputError("it must stand for one number", "Name a level, a flow or a component.")
            wanted = "m" if link.source_port == "level" else "m3/d" if link.part == "flow" else "g/m3"
            return conversion(given.unit, wanted)[0]
        except InputError as error:
            self.problems += [Problem("", f"{link.target_port}: {p.cause}", p.mend) for p in error.problems]
            return 1.0

    def _check_sources(self) -> None:
        for name, components in self.model.sources.items():
            read = {reading.column for reading in self.readings if reading.target == name}
            if name not in self.forecasts and (FLOW not in read or (components and len(read) == 1)):
                short, me = name.removesuffix(".out"), self.context.name
                mend = f'Link it to "{me}.{FORECAST}{short}" with ahead, or to "{me}.{READING}{short}".'
                self.problems.append(Problem("", f"it knows too little of the water from {name}", mend))

    def get_state(self) -> State:
        return {
            "states": {name: state.copy() for name, state in self.states.items()},
            "sources": {name: source.get_state() for name, source in self.sources.items()},
            "variances": self.variances.copy(),
            "history": self.history.copy(),
            "started": self.started,
        }

    def set_state(self, state: State) -> None:
        # A plant has no state in a run that had no stand-in for it.
        fresh = {name: one.initial for name, one in self.model.elements.items() if isinstance(one, StandIn)}
        state = state | {"states": {k: v if v.size else fresh.get(k, v) for k, v in state["states"].items()}}
        if shapes_of(state) != shapes_of(self.get_state()):
            raise ValueError("the saved state is that of another network, horizon or set of readings")
        self.states = {name: values.copy() for name, values in state["states"].items()}
        self.variances, self.history = state["variances"].copy(), state["history"].copy()
        self.started = state["started"]
        for name, source in self.sources.items():
            for key, value in state["sources"][name].items():
                setattr(source, key, value.copy() if isinstance(value, np.ndarray) else value)

    def update(self, inputs: Rows, row: int, sent: Plan, at_start: bool) -> list[str]:
        """Move on by one step, in which ``sent`` applied. Returns the inputs whose values are missing."""
        missing, first = [], not self.started
        for name, source in self.sources.items():
            forecast = None
            if port := self.forecasts.get(name):
                forecast = inputs[port][row].reshape(inputs[port].shape[1], -1)[:, : source.width]
                forecast = forecast / self.model.frame.flow_unit
                if not np.abs(forecast).max() < ABSURD:
                    forecast = None
                    missing.append(port)
            source.begin_step(forecast, first)
        values = [float(inputs[r.port][row : row + 1].flat[r.place]) * r.scale for r in self.readings]
        values = [value if abs(value) < ABSURD else math.nan for value in values]
        missing += [r.port for r, value in zip(self.readings, values, strict=True) if not math.isfinite(value)]
        for reading, value in zip(self.readings, values, strict=True):
            # At the run's start no water has flowed yet, so a stream's reading says nothing.
            if reading.target in self.sources and math.isfinite(value) and not at_start:
                self._correct_source(reading, value)
        moved: dict[str, float] = {}
        if not first:
            realised = {name: source.realised()[:, np.newaxis] for name, source in self.sources.items()}
            self.last = self.model.simulate(self.states, realised, sent)
            for name, trace in self.last.items():
                if "state" in trace:
                    self.states[name], moved[name] = trace["state"], trace["in"][FLOW, 0] + trace["out"][FLOW, 0]
        for index, (reading, value) in enumerate(zip(self.readings, values, strict=True)):
            if reading.target not in self.sources:
                self._correct_state(index, value, moved.get(reading.target))
        self.started, self.values = True, values
        return list(dict.fromkeys(missing))

    def _correct_source(self, reading: Reading, value: float) -> None:
        source, column, noise = self.sources[reading.target], reading.column, reading.noise
        if reading.per_flow:
            flow = max(source.expected(FLOW, reading.age), 0.0)
            value, noise = value * flow, noise * flow
        expected = source.expected(column, reading.age)
        error = _SOURCE_ERROR * self.model.frame.parameters.model_error * max(expected, value)
        gain, source.variance[column] = _kalman(source.variance[column] + error**2, noise)
        source.deviation[column] += gain * (value - expected)

    def _correct_state(self, index: int, value: float, moved: float | None) -> None:
        """``moved`` is the flow in and out in the last step, and None at the first reading."""
        reading, frame, history = self.readings[index], self.model.frame, self.history[index]
        state, element = self.states[reading.target], self.model.elements[reading.target]
        estimate = float(state[reading.column])
        if isinstance(element, StandIn) and (state[UNSEEN] or element.fit is None):
            history[:], value = estimate, math.nan
        size = frame.step * (moved or 0.0) + 0.05 * element.full if isinstance(element, Tank) else estimate + 1.0
        variance = self.variances[index] + (frame.parameters.model_error * size) ** 2
        age = reading.age / self.context.step
        corrected, self.variances[index] = filtered(
            history, estimate, variance, value, reading.noise, age, first=moved is None
        )
        if isinstance(element, Tank) and estimate > TINY:
            state *= corrected / estimate  # The concentrations stay.
        if isinstance(element, StandIn):
            element.learn(state, reading.column - EFFLUENT, corrected - estimate)
        state[reading.column] = corrected

    def predict(self) -> dict[str, Array]:
        return {name: source.predict() for name, source in self.sources.items()}


def filtered(
    history: Array, estimate: float, variance: float, value: float, noise: float, age: float, first: bool
) -> tuple[float, float]:
    """The estimate and its variance after a reading that is ``age`` steps old. It moves ``history`` on by a step."""
    history[1:] = estimate if first else history[:-1]
    history[0] = estimate
    if not math.isfinite(value):
        return estimate, variance
    gain, variance = _kalman(variance, noise)
    then = np.interp(age, np.arange(len(history)), history) if age else estimate
    corrected = max(estimate + gain * (value - float(then)), 0.0)
    history += corrected - estimate
    return corrected, variance


def age_of(link: NetworkLink, network: Network) -> int:
    """Of what a link reads (ns)."""
    unit = network.units[link.source]
    output = unit.outputs.get(link.source_port)
    return link.sensor_lag + link.delay + (unit.step // 2 if output and output.timing == "during" else 0)


def _kalman(variance: float, noise: float) -> tuple[float, float]:
    """The gain, and the variance after the reading."""
    gain = variance / (variance + noise**2) if noise else 1.0
    return gain, (1 - gain) * variance


def shapes_of(state: Any) -> object:
    return {key: shapes_of(value) for key, value in state.items()} if isinstance(state, dict) else np.shape(state)
