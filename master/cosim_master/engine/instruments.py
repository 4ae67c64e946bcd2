"""The units that the master adds to a scenario: sensors, watchers of thresholds, and stand-ins."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from cosim import Array, Description, Input, Output, Param, Parameters, Rows, Unit
from cosim.kernels import kernel
from cosim.random import substream
from cosim.sensors import INPUT, READING, Sensor, sense, sensor_array
from cosim.submodel import FOLLOW

TRUE, MEASURED = "true", "measured"
WATCHED, FIRED = "watched", "fired"
GIVEN, FOLLOWED, SWITCHED = "given", "followed", "switched"


class SensorParameters(Parameters, frozen=True, kw_only=True):
    """A link's sensor, and the kind of signal that it measures."""

    sensor: Sensor
    unit: str | None = None
    shape: tuple[int, ...]
    labels: tuple[str, ...]
    after: Annotated[bool, Param("The source gives values at the ends of steps, so it ramps between them.")]
    may_be_missing: bool


class SensorUnit(Unit):
    """The sensor on a link. Each element of a vector has noise of its own."""

    parameters: SensorParameters
    saved = ("sensors",)

    def describe(self) -> Description:
        p = self.parameters
        return Description(
            inputs={TRUE: Input(p.unit, "", p.shape, p.labels, may_be_missing=p.may_be_missing)},
            outputs={
                MEASURED: Output(p.unit, "The reading.", p.shape, p.labels, False, p.may_be_missing, timing="after")
            },
            settles=True,
        )

    def initialize(self) -> None:
        self.key = self.context.stream("noise")
        self.settle({TRUE: np.zeros((1, *self.parameters.shape))}, final=False)

    def settle(self, inputs: Rows, final: bool) -> None:
        p, step = self.parameters, self.context.step
        values = np.nan_to_num(inputs[TRUE]).ravel()
        self.sensors = np.array([sensor_array(p.sensor, p.unit, step, value) for value in values])

    def start_values(self) -> dict[str, ArrayLike]:
        return {MEASURED: self.sensors[:, READING].reshape(self.parameters.shape)}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        true, measured = inputs[TRUE].reshape(n, -1), outputs[MEASURED].reshape(n, -1)
        _measure(self.sensors, self.key, time, self.context.step, self.parameters.after, true, measured)


@kernel
def _measure(sensors: Array, key: int, time: int, step: int, ramps: bool, true: Array, measured: Array) -> None:
    for element in range(sensors.shape[0]):
        sensor, own_key = sensors[element], substream(key, element)
        for row in range(true.shape[0]):
            value = true[row, element]
            if np.isnan(value):  # The lags rest while there is nothing to measure.
                measured[row, element] = value
            else:
                first = sensor[INPUT] if ramps else value
                measured[row, element] = sense(sensor, own_key, time + row * step, step, first, value)


class WatcherParameters(Parameters, frozen=True, kw_only=True):
    """A threshold, in the unit of the watched signal."""

    threshold: float
    hysteresis: float
    rising: bool


class Watcher(Unit):
    """Checks a threshold once a step, and gives the number of the check that last fired (0 before the first).

    It starts armed, so a signal that begins beyond the threshold fires at once.
    """

    parameters: WatcherParameters

    def describe(self) -> Description:
        return Description(
            inputs={WATCHED: Input(None, measurement=True, may_be_missing=True)},
            outputs={FIRED: Output(discrete=True, recorded=False)},
        )

    def initialize(self) -> None:
        self.armed, self.fired = True, 0

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        p, first_check = self.parameters, time // self.context.step + 1
        self.armed, self.fired = _watch(
            inputs[WATCHED], p.threshold, p.hysteresis, p.rising, self.armed, self.fired, first_check, outputs[FIRED]
        )


@kernel
def _watch(
    values: Array, threshold: float, hysteresis: float, rising: bool, armed: bool, fired: int, check: int, out: Array
) -> tuple[bool, int]:
    for row in range(len(values)):
        beyond = values[row] - threshold if rising else threshold - values[row]
        if armed and beyond > 0.0:
            armed, fired = False, check + row
        elif beyond <= -hysteresis:
            armed = True
        out[row] = fired
    return armed, fired


class StandIn(Unit):
    """Takes the place of a caller or a device, with the ports in its context. Its outputs keep their start values."""

    def describe(self) -> Description:
        return Description()

    def start_values(self) -> dict[str, ArrayLike]:
        return {name: np.nan_to_num(port.start) for name, port in self.context.outputs.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        for name, value in self.start_values().items():
            outputs[name][:] = value


class Given(Unit):
    """In a submodel: stands for a unit outside it, whose rows are supplied."""

    saved = ()

    def describe(self) -> Description:
        return Description()

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        raise RuntimeError("its rows must be given")


class Switch(Unit):
    """In a submodel: stands for one command, which is either given or follows another signal."""

    saved = ()

    def describe(self) -> Description:
        return Description()

    def initialize(self) -> None:
        self.first: dict[str, ArrayLike] = {}

    def settle(self, inputs: Rows, final: bool) -> None:
        self.first = {SWITCHED: inputs[FOLLOWED][0].copy()}

    def start_values(self) -> dict[str, ArrayLike]:
        return self.first

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        outputs[SWITCHED][:] = np.where(inputs[GIVEN] == FOLLOW, inputs[FOLLOWED], inputs[GIVEN])
