"""A storage tank in the optimizer, by implicit Euler steps and with an ideal weir.

In each step, what it held and what arrives mix, and divide into outflow, spill and what it keeps.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.optimizer.dividers import NEARLY
from cosim_units.optimizer.elements import (
    FINAL_PRICE,
    HOLDING_PRICE,
    TINY,
    Builder,
    Element,
    Frame,
    Maths,
    Plan,
    Terms,
    Trace,
    share_of,
)

STEP, FULL, DEAD, HALF, EXPONENT, PUMPED, INTERLOCK = range(7)
"""Places in the constants. FULL, DEAD and HALF are the volumes at the weir, at min_level, and of half_level."""
OUT, SPILLED, KEPT = range(3)
_TANGENTS = np.array([0.0, 0.4, 0.65, 0.8, 0.9, 0.96, 0.99])
"""Where tangents touch a valve's curve, as shares of its rise from the first such point to the weir."""


@inlined
def _open_share(volume: float, constants: Array) -> float:
    ratio, exponent = max(min(volume, constants[FULL]) - constants[DEAD], 0.0) / constants[HALF], constants[EXPONENT]
    power = ratio if exponent == 1.0 else ratio * ratio if exponent == 2.0 else ratio**exponent
    return float(power / (1.0 + power))


@kernel
def hold(start: Array, inflow: Array, capacity: Array, limit: Array, constants: Array) -> Array:
    """Streams OUT, SPILLED and KEPT, the last as content per step. A valve passes ``capacity`` times its curve."""
    step, width, steps = constants[STEP], inflow.shape[0], inflow.shape[1]
    streams = np.zeros((3, width, steps))
    for k in range(steps):
        available = (streams[KEPT, FLOW, k - 1] * step if k else start[FLOW]) + step * inflow[FLOW, k]
        released = min(step * min(capacity[k], limit[k]), max(available - constants[DEAD], 0.0))
        if constants[INTERLOCK] and inflow[FLOW, k] > TINY:
            released = 0.0
        if not constants[PUMPED] and released > step * capacity[k] * _open_share(available - released, constants):
            low, high = 0.0, released
            for _ in range(40):
                released = 0.5 * (low + high)
                too_much = released > step * capacity[k] * _open_share(available - released, constants)
                low, high = (low, released) if too_much else (released, high)
            released = low
        spilled = max(available - released - constants[FULL], 0.0)
        for column in range(width):
            mixed = (streams[KEPT, column, k - 1] if k else start[column] / step) + inflow[column, k]
            per_volume = mixed / available if available > 0.0 else 0.0
            streams[OUT, column, k], streams[SPILLED, column, k] = per_volume * released, per_volume * spilled
            streams[KEPT, column, k] = per_volume * max(available - released - spilled, 0.0)
    return streams


class Tank(Element):
    """Its state is its content: the volume, then the masses."""

    ports = ("out", "overflow")

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any]) -> None:
        super().__init__(name, frame, components)
        self.full = model["volume"] / frame.flow_unit
        self.area = self.full / model["depth"]
        self.dead, self.half = self.area * model["min_level"], self.area * model["half_level"]
        self.max_outflow, self.exponent, self.pumped = model["max_outflow"], model["exponent"], model["pumped"]
        self.throttle: float | None = model["throttle"]
        self.interlock = self.throttle is not None and model["interlock"]
        self.constants = np.array(
            [frame.step, self.full, self.dead, self.half, self.exponent, self.pumped, self.interlock], dtype=float
        )
        concentrations = [model["initial_concentrations"].get(component, 0.0) for component in components]
        self.initial = self.area * model["initial_level"] * np.array([1.0, *concentrations])
        self.urgency = 1.0
        """Factor on the price of storage. It rises upstream, so that of two equal plans the one that drains wins."""

    def size(self) -> float:
        return float(max((self.max_outflow + (self.throttle or 0.0)) / self.frame.flow_unit, NEARLY))

    def open_flow(self, volume: Array) -> Array:
        """Through the fully open valve."""
        power = (np.maximum(volume - self.dead, 0.0) / self.half) ** self.exponent
        return np.asarray(self.max_outflow / self.frame.flow_unit * power / (1.0 + power))

    def _slope(self, volume: Array) -> Array:
        return np.asarray((self.open_flow(volume + 1e-6 * self.half) - self.open_flow(volume)) / (1e-6 * self.half))

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        steps, unit = inflow.shape[1], self.frame.flow_unit
        entering = inflow
        if self.throttle is not None:
            excess = np.maximum(inflow[FLOW] - self.setting("throttle", plan, self.throttle, steps) / unit, 0.0)
            entering = share_of(excess, inflow[FLOW]) * inflow
        capacity = self.setting("valve", plan, 1.0, steps) * (self.max_outflow / unit)
        limit = self.setting("pump" if self.pumped else "limit", plan, self.max_outflow, steps) / unit
        out, spilled, kept = hold(state, np.ascontiguousarray(entering), capacity, limit, self.constants)
        passing = inflow - entering
        trace = {"out": out + passing, "overflow": spilled, "content": kept, "entering": entering}
        trace |= {"released": out[FLOW], "spilled": spilled[FLOW], "kept": kept[FLOW]}
        trace |= {"passing": passing[FLOW], "diverted": entering[FLOW], "mixed": out + spilled + kept}
        return trace | {"start": state / self.frame.step, "state": kept[:, -1] * self.frame.step}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        size, unit, passing = self.size(), self.frame.flow_unit, None
        if self.throttle is not None:
            sides = {name: program.decision(self, name, size) for name in ("passing", "diverted")}
            highest = (self.handles["throttle"].maximum if "throttle" in self.handles else self.throttle) / unit
            if "throttle" in self.handles:
                program.require(sides["passing"] <= highest)
            else:
                program.require(sides["passing"] == program.capped(self, sum(sides.values()), 1.0, highest))
            passing, inflow = program.divide(self, inflow, sides)
        flows = {name: program.decision(self, name, size) for name in ("released", "spilled")}
        flows["kept"] = program.decision(self, "kept", None)
        content = [flows["kept"], *(load if program.is_absent(load) else program.variable() for load in inflow[1:])]
        mixed = [
            arriving if program.is_absent(arriving) else arriving + program.before(self, content[column], column)
            for column, arriving in enumerate(inflow)
        ]
        out, spilled, kept = program.divide(self, mixed, flows, "mixed")
        for held, share in zip(content[1:], kept[1:], strict=True):
            if not program.is_absent(held):
                program.require(held == share)
        program.require(flows["kept"] <= self.full / self.frame.step)
        self._constrain_outlet(program, flows["released"], self.frame.step * flows["kept"])
        if passing is not None:
            out = [first + second for first, second in zip(out, passing, strict=True)]
            if self.interlock and self._outlet():
                # The outlet runs only while nothing is diverted. This convex bound is a little stricter.
                program.require(out[FLOW] <= max(highest, self.max_outflow / unit))
        return {"out": out, "overflow": spilled, "content": content}

    def _outlet(self) -> str | None:
        return next((port for port in self.handles if port != "throttle"), None)

    def _constrain_outlet(self, program: Builder, released: Any, volume: Any) -> None:
        port, step, capacity = self._outlet(), self.frame.step, self.max_outflow / self.frame.flow_unit
        if port is None:
            terms = [program.parameter(self, lambda trace, i=i: self._passive(trace)[i]) for i in range(3)]  # type: ignore[misc]
            program.require(program.times(terms[0], released) + program.times(terms[1], volume) == terms[2])
            program.require(released <= capacity)
            program.linearised = True
            return
        highest = self.handles[port].maximum
        opening = highest if port == "valve" else 1.0
        program.require(released <= (capacity if port == "valve" else min(highest / self.frame.flow_unit, capacity)))
        if self.dead:
            volume = volume - program.parameter(self, lambda trace: np.minimum(step * trace["kept"], self.dead))
            program.require(volume >= 0)
        if self.pumped or not opening * capacity:
            program.require(released <= opening * capacity)
        elif self.exponent == 1.0:
            program.saturate(released / (opening * capacity), volume / self.half)
        else:
            # Tangents from the one through the origin on: the smallest concave curve over an S-shaped one.
            first = max(1 - 1 / self.exponent, 0.05)
            last = max(float(self.open_flow(np.array(self.full))) / capacity, first)
            shares = np.minimum(first + (last - first) * _TANGENTS, 0.999)
            for above in np.unique(self.half * (shares / (1 - shares)) ** (1 / self.exponent)):
                flow, slope = self.open_flow(self.dead + above), self._slope(self.dead + above)
                program.require(released <= opening * (max(flow - slope * above, 0.0) + slope * volume))

    def _passive(self, trace: Trace) -> tuple[Array, Array, Array]:
        """a, b and c in a released + b volume = c: an outlet that nobody commands, about the nominal."""
        released, volume = trace["released"], self.frame.step * trace["kept"]
        stopped = self.interlock & (trace["diverted"] > TINY)
        if self.pumped:
            dry = (volume <= self.dead + TINY) & ~stopped
            return 1.0 - dry, 1.0 * dry, np.where(dry, volume, released)
        slope = np.where(stopped, 0.0, self._slope(volume))
        return np.ones_like(slope), -slope, released - slope * volume

    def cost(self, terms: Terms, maths: Maths) -> Any:
        frame, content = self.frame, terms["content"]
        prices = np.full(frame.steps, HOLDING_PRICE * frame.step)
        prices[-1] += FINAL_PRICE
        storing = self.urgency * frame.parameters.prices.overflow * (prices @ content[FLOW])
        return frame.step * (storing + self.weighted(content)[-1])

    def commands(self, flows: Mapping[str, Array]) -> Plan:
        unit, plan, port = self.frame.flow_unit, {}, self._outlet()
        released, volume = flows["released"], self.frame.step * flows["kept"]
        if throttle := self.handles.get("throttle"):
            passing, diverted = flows["passing"], flows["diverted"]
            if self.interlock and port:  # Water that would go in and out at once may as well pass by.
                both = np.minimum(diverted, released)
                passing, diverted, released = passing + both, diverted - both, released - both
            plan[throttle.name] = np.where(diverted > NEARLY * self.size(), passing * unit, throttle.maximum)
        if port == "valve":
            plan[self.handles[port].name] = share_of(released, self.open_flow(volume), 1.0)
        elif port:
            handle, wanted = self.handles[port], released * unit
            # Where the plan lets out all it can, the real tank may let out more, up to the fixed setting.
            free = volume < self.dead + NEARLY * self.full if self.pumped else released > 0.98 * self.open_flow(volume)
            usual = (free & (wanted < handle.fixed)) | (np.abs(wanted - handle.fixed) < NEARLY * handle.fixed)
            plan[handle.name] = np.where(usual, handle.fixed, wanted)
        return plan
