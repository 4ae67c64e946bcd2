"""Infiltration and the soil's recovery, after Rossman and Huber (2016), chapter 4. Millimetres and hours."""

import math
from typing import Any

import numpy as np

from cosim.kernels import inlined, kernel
from cosim_units.hydrology.parameters import Surface

SEALED, HORTON, GREEN_AMPT, CURVE_NUMBER = range(4)
SOIL = np.dtype(
    [
        ("method", "i8"),
        ("modified", "i8"),
        ("saturated_rate", "f8"),
        ("extra_rate", "f8"),  # Horton: what dry soil takes on top of that.
        ("decay", "f8"),
        ("suction", "f8"),
        ("deficit", "f8"),
        ("capacity", "f8"),  # Horton's limit, the pores of Green-Ampt's upper zone, or the curve number's retention.
        ("recovery", "f8"),  # 1/h
    ]
)
MOISTURE = np.dtype(
    [
        ("dry_for", "f8"),  # Dry hours whose recovery is still to be applied.
        ("filled", "f8"),  # Of the capacity.
        ("decayed", "f8"),  # Horton: the share of the extra rate that is gone.
        ("event_left", "f8"),  # Hours until rain counts as a new event.
        ("filled_before", "f8"),  # At the start of the event.
        ("event_soaked", "f8"),
        ("event_rain", "f8"),
        ("last_rate", "f8"),
    ]
)
"""All zeros is dry soil."""
INCH = 25.4
EVENT_GAP = 0.06
"""The dry time that parts two events, as a share of the time of full recovery."""
PUDDLE = 0.05 * INCH
"""By the curve number method, shallower water does not infiltrate after the rain."""


def soil_of(surface: Surface) -> tuple[float, ...]:
    """The surface's record of ``SOIL``."""
    values: dict[str, float] = {}
    if curve := surface.horton:
        values = {
            "method": HORTON,
            "modified": curve.modified,
            "saturated_rate": curve.min_rate,
            "extra_rate": curve.max_rate - curve.min_rate,
            "decay": curve.decay,
            "capacity": curve.max_depth or math.inf,
            "recovery": -math.log(0.02) / (24 * curve.drying),
        }
    elif front := surface.green_ampt:
        root = math.sqrt(front.conductivity / INCH)  # The manual's empirical relations are in inches.
        values = {
            "method": GREEN_AMPT,
            "modified": front.modified,
            "saturated_rate": front.conductivity,
            "suction": front.suction,
            "deficit": front.deficit,
            "capacity": front.deficit * 4 * root * INCH,
            "recovery": root / 75,
        }
    elif scs := surface.curve_number:
        values = {"method": CURVE_NUMBER, "capacity": (1000 / scs.number - 10) * INCH, "recovery": 1 / 24 / scs.drying}
    return tuple(values.get(name, 0) for name in SOIL.names or ())


@inlined
def begin_event(state: Any) -> None:
    state.filled_before, state.event_soaked, state.event_rain = state.filled, 0.0, 0.0


@inlined
def recover(soil: Any, state: Any, hours: float) -> None:
    """Dry the soil. Each law has a closed form, so a dry spell takes one call."""
    if soil.method == HORTON:
        kept = math.exp(-soil.recovery * hours)
        state.decayed *= kept
        if soil.modified:
            state.filled *= kept
        else:  # What Horton's curve has taken in by the point to which it has gone back.
            on_curve = -math.log1p(-min(state.decayed, 1 - 1e-16))
            state.filled = (soil.saturated_rate * on_curve + soil.extra_rate * state.decayed) / soil.decay
        return
    drained = soil.recovery * soil.capacity * hours
    state.filled, state.last_rate = max(state.filled - drained, 0.0), 0.0
    state.event_left -= hours
    if soil.method == GREEN_AMPT:
        state.event_soaked = max(state.event_soaked - drained, 0.0)
        if state.event_left <= 0.0 or state.filled == 0.0:
            begin_event(state)


@inlined
def horton(soil: Any, state: Any, water: float, hours: float) -> float:
    """f = f_min + (f_max - f_min) exp(-k t), where t moves on only as far as the water that soaks in warrants."""
    extra = soil.extra_rate * (1.0 - state.decayed)
    gone = -math.expm1(-soil.decay * hours)
    soaked = soil.saturated_rate * hours + extra * gone / soil.decay
    if water < soaked:
        soaked, time, gone = water, 0.0, 0.0
        for _ in range(20):  # Newton's method, which approaches a concave curve's root from below.
            short = water - soil.saturated_rate * time - extra * gone / soil.decay
            if short <= 1e-6 * water:
                break
            time += short / (soil.saturated_rate + extra * (1.0 - gone))
            gone = -math.expm1(-soil.decay * time)
    state.decayed += (1.0 - state.decayed) * gone
    soaked = max(min(soaked, soil.capacity - state.filled), 0.0)
    state.filled += soaked
    return float(soaked)


@inlined
def modified_horton(soil: Any, state: Any, water: float, hours: float) -> float:
    """f = f_max - k F, where F sums the infiltration above f_min."""
    if state.filled >= soil.capacity:
        return 0.0
    seepage = soil.saturated_rate * hours
    room = max(soil.extra_rate / soil.decay - state.filled, 0.0)
    soaked = min(water, seepage - room * math.expm1(-soil.decay * hours))
    state.filled += max(soaked - seepage, 0.0)
    return float(soaked)


@inlined
def green_ampt(soil: Any, state: Any, water: float, ponded: float, hours: float) -> float:
    """f = K (1 + c / F), where c is the head times the moisture deficit at the event's start."""
    conductivity, rate, soaked = soil.saturated_rate, water / hours, water
    state.event_left -= hours
    if rate > conductivity:
        state.event_left = EVENT_GAP / soil.recovery
        deficit = soil.deficit * (1.0 - state.filled_before / soil.capacity) if soil.capacity else 0.0
        c = (soil.suction + ponded) * deficit
        before_ponding = max(conductivity * c / (rate - conductivity) - state.event_soaked, 0.0)
        if before_ponding < water:
            # The further depth x solves x - c ln(1 + x / (F + c)) = K t. Newton's method comes down from all the water.
            front, by_gravity = state.event_soaked + before_ponding, conductivity * (hours - before_ponding / rate)
            further = water - before_ponding if c > 0.0 else by_gravity
            for _ in range(30 if c > 0.0 else 0):
                excess = further - c * math.log1p(further / (front + c)) - by_gravity
                if excess <= 1e-6 * by_gravity:
                    break
                further -= excess * (front + further + c) / (front + further)
            soaked = before_ponding + further
    state.event_soaked += soaked
    state.filled = min(state.filled + soaked, soil.capacity)
    if state.event_left <= 0.0 and not soil.modified:
        begin_event(state)
    return soaked


@inlined
def curve_number(soil: Any, state: Any, rain: float, standing: float, hours: float) -> float:
    """F = P S / (P + S) over an event with the rain P. After the rain, deep water soaks in at the last rate."""
    room, soaked = soil.capacity - state.filled, 0.0
    if rain > 0.0:
        if state.event_left <= 0.0:
            begin_event(state)
        state.event_left = EVENT_GAP / soil.recovery
        state.event_rain += rain
        retention = soil.capacity - state.filled_before
        if room > 0.0:
            soaked = state.event_rain * retention / (state.event_rain + retention) - state.event_soaked
    elif standing > PUDDLE and room > 0.0:
        soaked = min(state.last_rate * hours, room)
    else:
        state.event_left -= hours
    soaked = max(min(soaked, rain + standing), 0.0)
    change = soaked if soaked > 0.0 else -soil.recovery * soil.capacity * hours
    state.filled = min(max(state.filled + change, 0.0), soil.capacity)
    state.event_soaked += soaked
    state.last_rate = soaked / hours
    return soaked


@kernel
def infiltrate(soil: Any, state: Any, rain: float, run_on: float, ponded: float, hours: float) -> float:
    """The depth that soaks in during a step, of the three depths that are there to take."""
    water = rain + run_on + ponded
    if water <= 0.0 or soil.method == SEALED:
        state.dry_for += hours
        return 0.0
    if state.dry_for > 0.0:
        recover(soil, state, state.dry_for)
        state.dry_for = 0.0
    if soil.method == GREEN_AMPT:
        return green_ampt(soil, state, water, ponded, hours)
    if soil.method == CURVE_NUMBER:
        return curve_number(soil, state, rain, run_on + ponded, hours)
    return modified_horton(soil, state, water, hours) if soil.modified else horton(soil, state, water, hours)
