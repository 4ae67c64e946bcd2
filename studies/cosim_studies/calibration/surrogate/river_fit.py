"""Fits the rating curves of a river's stretches, and its number of tanks.

Flow alone hardly constrains the dead storage, which decides when pollution arrives. So the volume is fitted too.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cosim import FLOW, Array, InputError, Output, RunError, water_input
from cosim.clock import format_duration
from cosim.testing import Rig
from cosim_studies.calibration.surrogate.agreement import is_steady
from cosim_studies.calibration.surrogate.reference import TRACER_IN, TRACER_OUT, Reference, Stretch
from cosim_units.river.channel import SECONDS
from cosim_units.river.river import River
from cosim_units.water.components import SEWAGE

VOLUME_WEIGHT = 0.1
GAMMA_RANGE, ALPHA_FACTOR = (1.0, 4.0), 100.0
"""The bounds. alpha may move by this factor from its first guess."""
MOST_TANKS, SHORTEST_TANK = 500, 20.0
TRACER = "CODsol"
"""The component that stands for the tracer."""


class Rating(NamedTuple):
    """The rating curve of a stretch."""

    alpha: float
    beta: float
    gamma: float


class Routed(NamedTuple):
    """Means over each step."""

    outflow: Array
    volume: Array
    tracer: Array


@dataclasses.dataclass(frozen=True)
class Surrogate:
    """Each stretch is ``counts`` equal tanks with one rating curve."""

    stretches: list[Stretch]
    ratings: list[Rating]
    counts: list[int]

    def inlets(self) -> list[str]:
        return [f"in_{1 + sum(self.counts[:index])}" for index in range(len(self.counts))]

    def table(self) -> dict[str, Any]:
        """The geometry of the unit ``river``."""
        rows = [
            (stretch.length / count, stretch.side_slope, stretch.bottom_width, *rating)
            for stretch, rating, count in zip(self.stretches, self.ratings, self.counts, strict=True)
        ]
        keys = ("tank_length", "side_slope", "bottom_width", *Rating._fields)
        columns = np.repeat(rows, self.counts, axis=0).T.tolist()
        return {"tanks": sum(self.counts), **dict(zip(keys, columns, strict=True))}

    def initial_flows(self, inflows: list[Array]) -> list[float]:
        flows: list[float] = np.repeat(np.cumsum([max(inflow[0], 0.0) for inflow in inflows]), self.counts).tolist()
        return flows

    def route(self, inflows: list[Array], step: int, tracer: Array | None = None) -> Routed:
        """From a steady start. ``tracer`` is a concentration in the first inflow."""
        table = self.table() | {"components": SEWAGE.name, "initial_flow": self.initial_flows(inflows)}
        ports = dict.fromkeys(self.inlets(), water_input(SEWAGE))
        volumes = {"volume": Output("m3", shape=(sum(self.counts),), timing="after")}
        rig = Rig(River, table, step=format_duration(step), inputs=ports, outputs=volumes)
        rows = np.zeros((len(inflows), len(inflows[0]), SEWAGE.width))
        rows[..., FLOW] = inflows
        rows[0, :, SEWAGE.column(TRACER)] = 0.0 if tracer is None else inflows[0] * tracer
        first = np.sum(rig.unit.start_values()["volume"])
        outputs = rig.advance(len(inflows[0]), dict(zip(ports, rows, strict=True)))
        held, flow = np.append(first, outputs["volume"].sum(axis=1)), outputs["out"][:, FLOW]
        concentration = outputs["out"][:, SEWAGE.column(TRACER)] / np.maximum(flow, 1e-9)
        return Routed(flow, (held[1:] + held[:-1]) / 2, concentration)


@dataclasses.dataclass
class RiverFit:
    """A fitted river, and what is doubtful about it."""

    surrogate: Surrogate
    warnings: list[str]
    tracer_misfits: dict[int, float]
    """The root mean square error (g/m3) with each number of tanks tried, at the best recovery."""


def side_inflows(reference: Reference) -> list[Array]:
    numbers = range(1, len(reference.stretches) + 1)
    return [reference.columns.get(f"inflow_{number}", np.zeros(reference.rows)) for number in numbers]


def fit_river(reference: Reference, period: slice, tanks: int | None, known: Rating | None) -> RiverFit:
    """Without ``tanks``, a tracer in the reference gives their number, and else there is one for each stretch."""
    stretches = reference.stretches
    most = max(min(MOST_TANKS, int(sum(stretch.length for stretch in stretches) / SHORTEST_TANK)), len(stretches))
    if tanks is not None and not len(stretches) <= tanks <= most:
        raise InputError(f"{tanks} is out of range", f"Give from {len(stretches)} to {most}.", place="tanks")

    def fitted(count: int) -> RiverFit:
        counts = _share_out(count, stretches)
        fits = [(known, []) if known else _fit_rating(reference, i, n, period) for i, n in enumerate(counts)]
        notes = [note for _, found in fits for note in found]
        return RiverFit(Surrogate(stretches, [rating for rating, _ in fits], counts), notes, {})

    fit = fitted(tanks or len(stretches))
    if tanks is not None or TRACER_IN not in reference.columns:
        return fit
    for _ in range(1 if known else 2):  # The best curves change a little with the number of tanks.
        misfits = _tracer_misfits(reference, fit.surrogate.ratings, most)
        fit = fitted(min(misfits, key=misfits.__getitem__))
    fit.tracer_misfits = dict(sorted(misfits.items()))
    if (count := sum(fit.surrogate.counts)) in (len(stretches), most):
        fit.warnings.append(f"the number of tanks ended on its bound of {count}, so the tracer's spread is not met")
    return fit


def _share_out(tanks: int, stretches: list[Stretch]) -> list[int]:
    """Each further tank goes to the stretch whose tanks are longest."""
    counts = [1] * len(stretches)
    for _ in range(tanks - len(stretches)):
        counts[max(range(len(counts)), key=lambda index: stretches[index].length / (counts[index] + 0.5))] += 1
    return counts


def _fit_rating(reference: Reference, index: int, count: int, period: slice) -> tuple[Rating, list[str]]:
    """One stretch by itself, fed with the complex model's own inflow to it."""
    stretch, columns = reference.stretches[index], reference.columns
    inflow = (side_inflows(reference)[index] + columns.get(f"outflow_{index}", 0.0))[: period.stop]
    outflow, volume = columns[f"outflow_{index + 1}"][period], columns[f"volume_{index + 1}"][period]
    where = f"stretch {index + 1} ({stretch.name})"
    if is_steady(outflow) or is_steady(volume) or not (outflow.mean() > 0 and volume.min() >= 0):
        mend = "Put a flood wave between --warmup and --validate-from."
        raise InputError(f"{where} has no changing, positive flow and volume to fit", mend)

    def residuals(x: Array) -> Array:
        try:
            routed = Surrogate([stretch], [Rating(math.exp(x[0]), x[1], x[2])], [count]).route([inflow], reference.step)
        except (InputError, RunError):  # A curve that the river refuses.
            return np.full(2 * len(outflow), 1e3)
        flow_errors = (routed.outflow[period] - outflow) / outflow.std()
        return np.concatenate([flow_errors, VOLUME_WEIGHT * (routed.volume[period] - volume) / volume.std()])

    area, a, b = volume.mean() / stretch.length, stretch.side_slope, stretch.bottom_width
    depth = 2 * area / (b + math.sqrt(b * b + 4 * a * area))
    guess = np.array([math.log(outflow.mean() / SECONDS / (0.9 * depth) ** 1.7), 0.1 * depth, 1.7])
    low = np.array([guess[0] - math.log(ALPHA_FACTOR), 0.0, GAMMA_RANGE[0]])
    high = np.array([guess[0] + math.log(ALPHA_FACTOR), depth, GAMMA_RANGE[1]])
    result = least_squares(residuals, guess, bounds=(low, high), x_scale=[1, depth, 1], ftol=1e-6, max_nfev=80)
    if result.fun[0] == 1e3:
        raise InputError(f"the fit of {where} failed: its flow is far too large for its volume", "Check their units.")
    notes = [] if result.success else [f"the fit of {where} did not converge, and its last values are kept"]
    near = np.minimum(result.x - low, high - result.x) < 1e-4 * (high - low)
    beta = 0.0 if near[1] and result.x[1] < depth / 2 else result.x[1]
    rating = Rating(*(float(f"{value:.6g}") for value in (math.exp(result.x[0]), beta, result.x[2])))
    # A beta of 0 is no misfit: it is a channel without dead storage.
    bound = [(name, value) for name, value, hit in zip(Rating._fields, rating, near, strict=True) if hit and value]
    return rating, notes + [f"in {where}, {name} ended on its bound of {value:.4g}" for name, value in bound]


def _tracer_misfits(reference: Reference, ratings: list[Rating], most: int) -> Mapping[int, float]:
    """The misfit falls and then rises with the number of tanks. Double it until it rises, then close in."""
    pulse, measured = reference.columns[TRACER_IN], reference.columns[TRACER_OUT]
    if is_steady(pulse) or not measured.max() > 0:
        raise InputError("no pulse of it enters and leaves the river", "Add one at the first node.", place="tracer")
    # Only the passage of the pulse matters, after as long again for the flows to settle.
    rows = np.flatnonzero((pulse > 1e-3 * pulse.max()) | (measured > 1e-3 * measured.max()))
    window = slice(max(2 * rows[0] - rows[-1], 0), 2 * rows[-1] - rows[0] + 1)
    inflows, tried = [inflow[window] for inflow in side_inflows(reference)], {}

    @functools.cache
    def misfit(tanks: int) -> float:
        surrogate = Surrogate(reference.stretches, ratings, _share_out(tanks, reference.stretches))
        curve = surrogate.route(inflows, reference.step, pulse[window]).tracer
        # Only the shape counts, or tracer that was lost on the way would pass for dispersion.
        curve *= curve @ measured[window] / max(float(curve @ curve), 1e-300)
        tried[tanks] = float(np.sqrt(np.mean((curve - measured[window]) ** 2)))
        return tried[tanks]

    low = best = len(ratings)
    while misfit(high := min(2 * best, most)) < misfit(best):
        low, best = best, high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if misfit(middle + 1) < misfit(middle) else (low, middle)
    return tried
