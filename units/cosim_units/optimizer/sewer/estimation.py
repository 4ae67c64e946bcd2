"""Runs the network's model beside the network, on the rain that fell and the settings sent, and corrects its stores."""

import math

import numpy as np

from cosim import FLOW, MINUTE, Array, Rows, State
from cosim_units.network.rules import depth_curve
from cosim_units.optimizer.elements import Plan
from cosim_units.optimizer.estimation import ABSURD, filtered, shapes_of
from cosim_units.optimizer.sewer.curves import nearest
from cosim_units.optimizer.sewer.layout import Layout
from cosim_units.optimizer.sewer.model import SewerModel

RAIN_DECAY = 30 * MINUTE
"""Beyond its forecast, rain is taken to die away with this time constant. Assumed."""


class SewerEstimator:
    """The optimizer's belief about the network's state. Drivers are the gauges' rain, and then the linked inflows."""

    def __init__(self, model: SewerModel, layout: Layout) -> None:
        self.model, self.layout, self.context = model, layout, model.context
        self.hydrology, self.states = model.hydrology(), model.initial_states()
        network, given = model.network, layout.forecasts | layout.readings
        stores = list(network.stores)
        self.fed = [at for at, name in enumerate(stores) if f"{name}.in" in given]
        self.drivers = [*(f"{gauge}.rain" for gauge in self.hydrology.gauges), *(f"{stores[at]}.in" for at in self.fed)]
        self.levels: dict[str, tuple[int, Array, Array]] = {}
        """For each measured depth or volume: its store, and the contents that some values of it stand for."""
        for signal in (signal for signal in layout.readings if signal not in self.drivers):
            name, _, kind = signal.rpartition(".")
            curve = depth_curve(network, name) if kind == "depth" else ((0.0, 0.0), (ABSURD, ABSURD))
            contents, values = np.array(curve).T
            self.levels[signal] = stores.index(network.nodes[name] if kind == "depth" else name), values, contents
        memory = max((layout.readings[signal].age for signal in self.levels), default=0)
        self.variances = np.zeros(len(self.levels))
        self.history = np.zeros((len(self.levels), math.ceil(memory / self.context.step) + 1))
        ticks = model.steps * model.routing.substeps
        self.coming = np.zeros((ticks, len(self.drivers)))
        """The drivers over the horizon, by routing step, as the last forecasts had them."""
        self.past = np.zeros(len(self.drivers))
        """Their last known values."""
        self.started = False
        self.contents: dict[int, float] = {}
        """By store: what the last readings say it holds."""
        gauges = len(self.hydrology.gauges)
        decays = np.array([RAIN_DECAY] * gauges + [model.parameters.decay] * len(self.fed), float)
        self._fading = np.exp(-np.outer((np.arange(ticks) + 0.5) * model.routing.routing_step, 1 / decays))

    def get_state(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in ("variances", "history", "coming", "past")}
        states = {name: self.states[name].copy() for name in ("content", "outflows")}
        return arrays | {"states": states, "hydrology": self.hydrology.get_state(), "started": self.started}

    def set_state(self, state: State) -> None:
        if shapes_of(state) != shapes_of(self.get_state()):
            raise ValueError("the saved state is that of another network, horizon or set of readings")
        for name in ("variances", "history", "coming", "past"):
            setattr(self, name, state[name].copy())
        self.states |= {name: values.copy() for name, values in state["states"].items()}
        self.hydrology.set_state(state["hydrology"])
        self.started = state["started"]

    def update(self, inputs: Rows, row: int, sent: Plan, now: int) -> list[str]:
        """Move on by one step, in which ``sent`` applied. Returns the inputs whose values are missing."""
        model, readings, substeps = self.model, self.layout.readings, self.model.routing.substeps
        values = {signal: float(inputs[one.port][row].flat[0]) * one.scale for signal, one in readings.items()}
        values = {signal: value if abs(value) < ABSURD else math.nan for signal, value in values.items()}
        missing = [readings[signal].port for signal, value in values.items() if math.isnan(value)]
        moved = np.zeros(len(model.full))
        if self.started:
            realised = self.coming[:substeps].copy()
            for at, signal in enumerate(self.drivers):
                if not math.isnan(value := values.get(signal, math.nan)):
                    realised[:, at] = max(value, 0.0)
            self.past = realised.sum(axis=0) / substeps
            self.states["time"][...] = now - self.context.step
            settings = np.column_stack([sent[handle.name] for handle in model.handles.values()])
            routed = model.advance(self.states, self._inflows(realised), settings)
            np.add.at(moved, model.sources, 2 * model.step * routed.flows[0])
        self.states["time"][...] = now
        for index, signal in enumerate(self.levels):
            self._correct(index, signal, values[signal], moved)
        missing += self._look_ahead(inputs, row)
        self.started = True
        return missing

    def predict(self) -> Array:
        """The inflows over the horizon, by routing step and store."""
        saved = self.hydrology.get_state()
        inflows = self._inflows(self.coming if self.model.parameters.forecast else self.past * self._fading)
        self.hydrology.set_state(saved)
        return inflows

    def _inflows(self, drivers: Array) -> Array:
        gauges = len(self.hydrology.gauges)
        inflows: Array = self.hydrology.advance(int(self.states["time"]), drivers[:, :gauges]).sum(axis=2)
        inflows[:, self.fed] += drivers[:, gauges:]
        return np.ascontiguousarray(inflows)

    def _look_ahead(self, inputs: Rows, row: int) -> list[str]:
        """With ``forecast = false`` only the first step is kept, and it is not used before it has passed."""
        missing, routing = [], self.model.routing
        before, self.coming = self.coming, self.past * self._fading
        for at, signal in enumerate(self.drivers):
            if (port := self.layout.forecasts.get(signal)) is None:
                continue
            form = self.context.forecasts[port]
            steps = min(form.rows * form.step // self.context.step, self.model.steps)
            ticks = (steps if self.model.parameters.forecast else 1) * routing.substeps
            rows = inputs[port][row].reshape(form.rows, -1)[: ticks * routing.routing_step // form.step, FLOW]
            if not np.abs(rows).max() < ABSURD:
                missing.append(port)
                self.coming[: -routing.substeps, at] = before[routing.substeps :, at]
                continue
            shared = math.gcd(form.step, routing.routing_step)
            known = np.maximum(rows, 0.0).repeat(form.step // shared).reshape(ticks, -1).mean(axis=1)
            self.coming[:ticks, at] = known
            self.coming[ticks:, at] = known[-1] * self._fading[: len(before) - ticks, at]
        return missing

    def _correct(self, index: int, signal: str, value: float, moved: Array) -> None:
        (store, values, contents), reading = self.levels[signal], self.layout.readings[signal]
        content = self.states["content"][store]
        estimate, noise = float(content[0]), 0.0
        if not math.isnan(value):
            if reading.noise:
                low, high = np.interp([value - reading.noise, value + reading.noise], values, contents)
                noise = (high - low) / 2
            # One depth may stand for many contents, as at a flooded node. The model's then counts.
            value = float(nearest(np.array(estimate), np.array(value), contents, values))
        self.contents[store] = value
        error = self.model.parameters.model_error * (moved[store] + 0.05 * self.model.full[store])
        variance, age = self.variances[index] + error**2, reading.age / self.context.step
        content[0], self.variances[index] = filtered(
            self.history[index], estimate, variance, value, noise, age, first=not self.started
        )
