"""The read-only graph that a unit such as the optimizer may ask for."""

from typing import Any

import msgspec

from cosim.ports import Input, Output


class NetworkUnit(msgspec.Struct, frozen=True):
    """One unit of the scenario, with the simplified ``model`` from its description."""

    type: str
    step: int
    model: dict[str, Any]
    inputs: dict[str, Input]
    outputs: dict[str, Output]


class NetworkLink(msgspec.Struct, frozen=True):
    """One link of the scenario. Times are in nanoseconds."""

    source: str
    source_port: str
    target: str
    target_port: str
    part: str = ""
    """The element that is read, such as ``flow`` in ``tank.out.flow``; empty for the whole port."""
    carries_water: bool = False
    """True if the water itself moves, False for signals and observers."""
    delay: int = 0
    ahead: int = 0
    initial: tuple[float, ...] | None = None
    """The row that fills the delay at the start, if the scenario gives one."""
    sensor_noise: float = 0.0
    """Standard deviation of the sensor's noise, in the source's unit."""
    sensor_lag: int = 0
    """The mean age of a reading: the sensor's lags and lateness, and half its sampling interval."""


class Network(msgspec.Struct, frozen=True):
    """Every unit and link of the scenario, in file order."""

    units: dict[str, NetworkUnit]
    links: tuple[NetworkLink, ...]
