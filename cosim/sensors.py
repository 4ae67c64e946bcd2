"""The sensor model of BSM1 (Alex et al. 2008), for links and for loops inside a unit.

The chain is: equal first-order lags, then bias, drift and noise, then the measuring range, then sample and hold.
A sensor is one float array, made by ``sensor_array`` and advanced by ``sense``; that array is its whole state.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY, MINUTE
from cosim.errors import InputError, Problem, placed_at
from cosim.kernels import inlined, kernel
from cosim.parameters import Duration, Param, Parameters
from cosim.quantities import Quantity
from cosim.random import normal

MOST_LAGS = 12
CLASS_NOISE = 0.025
"""Standard deviation of a class's noise, as a share of the top of the range."""
# Response time, number of lags, sampling interval, and whether each sample appears one interval late.
_CLASSES = {
    "A": (1 * MINUTE, 2, 0, False),
    "B0": (10 * MINUTE, 8, 0, False),
    "B1": (10 * MINUTE, 8, 5 * MINUTE, False),
    "C0": (20 * MINUTE, 8, 0, False),
    "C1": (20 * MINUTE, 8, 5 * MINUTE, False),
    "D": (0, 0, 30 * MINUTE, True),
    None: (0, 1, 0, False),
}
# Time to 90 % of a step, in time constants of one of n lags. BSM1 rounds the values for 2 and 8.
_T90 = (
    1.0,
    2.302585,
    3.89,
    5.32232,
    6.680783,
    7.99359,
    9.274674,
    10.532072,
    11.7724,
    12.994712,
    14.20599,
    15.406641,
    16.598122,
)

LAGS, SAMPLING, LATE, NOISE, NOISE_STEP, LOW, HIGH, BIAS, DRIFT, AGE, INPUT, ANALOG, WAITING, READING = range(14)
_DRAWN, _DRAW, _NEXT_DRAW, _STAGE = 14, 15, 16, 17
_DECAY, _RAMP = _STAGE + MOST_LAGS, _STAGE + 2 * MOST_LAGS
SIZE = _STAGE + 3 * MOST_LAGS


class Sensor(Parameters, frozen=True, kw_only=True):
    """A sensor. A class sets response, sampling and noise; any other key overrides it. Without a class it is ideal."""

    kind: Annotated[Literal["A", "B0", "B1", "C0", "C1", "D"] | None, Param("A sensor class of BSM1.", key="class")] = (
        None
    )
    range: Annotated[tuple[Quantity, Quantity] | None, Param("Lowest and highest reading.")] = None
    response: Annotated[Duration | None, Param("Time to reach 90 % of a step.")] = None
    lags: Annotated[int | None, Param("Number of equal first-order lags.", minimum=1, maximum=MOST_LAGS)] = None
    noise: Annotated[Quantity | None, Param("Standard deviation. A class has 2.5 % of the top of the range.")] = None
    noise_step: Annotated[Duration, Param("Time between independent noise values.", above=0)] = MINUTE
    sampling: Annotated[Duration | None, Param("Time between samples; 0 is continuous.")] = None
    late: Annotated[bool | None, Param("Whether each sample appears one interval late.")] = None
    bias: Annotated[Quantity, Param("Added to every reading.")] = Quantity(0.0)
    drift: Annotated[Quantity, Param("Growth of the bias in one day.")] = Quantity(0.0)
    noise_held: Annotated[bool, Param("Hold each noise value, as BSM2 does, in place of a line to the next.")] = False

    def problems(self) -> Iterator[Problem]:
        if self.kind and self.range is None and self.noise is None:
            yield Problem("range", f"class {self.kind} takes its noise from the range", 'Add one, like ["0 m", "5 m"].')
        if self.noise is not None and self.noise.value < 0:
            yield Problem("noise", f"{self.noise} is negative", "Give zero or more.")
        if self.late and not self.dynamics()[2]:
            yield Problem(
                "late", "a continuous sensor has no samples to be late", "Add sampling, or a delay on the link."
            )

    def unused(self) -> Iterator[tuple[str, str]]:
        if not (self.kind if self.noise is None else self.noise.value):
            yield from ((key, "the sensor has no noise") for key in ("noise_step", "noise_held"))
        if not self.dynamics()[1]:
            yield "lags", "the sensor has no response time"
        if self.noise is not None and msgspec.structs.replace(self, kind=None).dynamics() == self.dynamics():
            yield "class", "the other keys override all that it sets"

    def dynamics(self) -> tuple[float, int, int, bool]:
        """One lag's time constant (ns), the number of lags, the sampling interval (ns), and whether it is late."""
        response, lags, sampling, late = _CLASSES[self.kind]
        response = response if self.response is None else self.response
        lags = (self.lags or lags or 1) if response else 0
        sampling = sampling if self.sampling is None else self.sampling
        return response / _T90[lags], lags, sampling, late if self.late is None else self.late

    def mean_age(self) -> int:
        """How old a reading is on average (ns)."""
        constant, lags, sampling, late = self.dynamics()
        return round(constant * lags + sampling * (1.5 if late else 0.5))


def sensor_array(sensor: Sensor, unit: str | None, step: int, value: float) -> Array:
    """A sensor at rest on ``value``, for a signal in ``unit`` that is advanced by ``step`` (ns) at a time.

    Its first reading, ``array[READING]``, has bias and range but no noise.
    """
    constant, lags, sampling, late = sensor.dynamics()
    array = np.zeros(SIZE)
    low, high = (-math.inf, math.inf)
    if sensor.range is not None:
        low, high = (_convert("range", end, unit, difference=False) for end in sensor.range)
    if not low < high:
        raise InputError("the range is empty", "Give the lowest reading first.", place="range")
    if sensor.noise is not None:
        array[NOISE] = _convert("noise", sensor.noise, unit, difference=True)
    elif sensor.kind:
        array[NOISE] = CLASS_NOISE * max(abs(low), abs(high))
    array[[LAGS, SAMPLING, LATE, NOISE_STEP, LOW, HIGH]] = lags, sampling, late, sensor.noise_step, low, high
    if sensor.noise_held:  # Told by the sign, since saved states fix the array's size.
        array[NOISE_STEP] *= -1
    array[BIAS] = _convert("bias", sensor.bias, unit, difference=True)
    array[DRIFT] = _convert("drift", sensor.drift, unit, difference=True)
    array[_DRAWN] = -2
    array[[INPUT, ANALOG]] = array[_STAGE : _STAGE + lags] = value
    array[[WAITING, READING]] = min(max(value + array[BIAS], low), high)
    # The exact solution over one step: Poisson weights carry each lag on, and their tails answer a ramp.
    x, tail, ramp = step / constant if lags else 0.0, 1.0, 0.0
    for lag in range(lags):
        array[_DECAY + lag] = math.exp(lag * math.log(x) - x - math.lgamma(lag + 1))
        tail -= array[_DECAY + lag]
        ramp += tail / x
        array[_RAMP + lag] = 1.0 - ramp
    return array


def _convert(key: str, quantity: Quantity, unit: str | None, *, difference: bool) -> float:
    with placed_at(key):
        return quantity.to(unit, difference=difference)


@kernel
def sense(sensor: Array, key: int, time: int, step: int, first: float, last: float) -> float:
    """Advance over [time, time + step) (ns), while the true value runs from ``first`` to ``last``; give the reading."""
    lags = int(sensor[LAGS])
    for lag in range(lags - 1, -1, -1):
        value = first + (last - first) * sensor[_RAMP + lag]
        for earlier in range(lag + 1):
            value += (sensor[_STAGE + earlier] - first) * sensor[_DECAY + lag - earlier]
        sensor[_STAGE + lag] = value
    before, analog = sensor[ANALOG], sensor[_STAGE + lags - 1] if lags else last
    sensor[INPUT], sensor[ANALOG] = last, analog
    sensor[AGE] += step / DAY
    end, sampling = time + step, int(sensor[SAMPLING])
    if sampling == 0:
        sensor[READING] = _disturbed(sensor, key, end, analog)
    else:
        # Only the last two samples of a long step can still be seen at its end.
        for sample in range(max(time // sampling + 1, end // sampling - 1), end // sampling + 1):
            moment = sample * sampling
            taken = _disturbed(sensor, key, moment, analog - (analog - before) * ((end - moment) / step))
            sensor[READING] = sensor[WAITING] if sensor[LATE] else taken
            sensor[WAITING] = taken
    return float(sensor[READING])


@inlined
def _disturbed(sensor: Array, key: int, time: int, value: float) -> float:
    value += sensor[BIAS] + sensor[DRIFT] * sensor[AGE]
    if sensor[NOISE] > 0.0:
        interval = int(abs(sensor[NOISE_STEP]))
        index = time // interval
        if index != sensor[_DRAWN]:
            sensor[_DRAW] = sensor[_NEXT_DRAW] if index == sensor[_DRAWN] + 1 else normal(key, index)
            sensor[_NEXT_DRAW], sensor[_DRAWN] = normal(key, index + 1), index
        share = (time - index * interval) / interval if sensor[NOISE_STEP] > 0 else 0.0
        value += sensor[NOISE] * (sensor[_DRAW] + share * (sensor[_NEXT_DRAW] - sensor[_DRAW]))
    return float(min(max(value, sensor[LOW]), sensor[HIGH]))
