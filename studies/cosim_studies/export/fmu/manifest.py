"""What an exported FMU carries: its ports, and the unit or scenario behind them."""

import re
from typing import Any

import msgspec
import numpy as np

from cosim import Array, Context, Input, Output, Port
from cosim_master.plan.signals import elements, signal_name

MANIFEST = "manifest.bin"
FILES = "files"
"""The folder beside it with the data files. In the manifest, their paths start with ``PLACE``."""
PLACE = "<resources>/"
FORMAT = 1


class Alone(msgspec.Struct, kw_only=True):
    """A unit without its scenario."""

    type: str
    parameters: dict[str, Any]
    context: Context
    state: bytes | None = None
    """The state that it starts from, of this ``state_version``."""
    state_version: int = 1


class Manifest(msgspec.Struct, kw_only=True):
    """The file in an exported FMU that says what to run."""

    format: int
    name: str
    description: str
    step: int
    duration: int
    inputs: dict[str, Input]
    outputs: dict[str, Output]
    parameters: dict[str, tuple[float, str | None, str]] = {}
    """A unit's plain numbers, each with its physical unit and meaning."""
    unit: Alone | None = None
    scenario: dict[str, Any] | None = None


def variable_names(name: str, port: Port) -> list[str]:
    """One scalar for each element, named as a link would name it."""
    return [signal_name(name, part) for part in elements(port)]


def to_scalars(port: Port, row: Array) -> Array:
    """Water crosses as its flow, concentrations and temperature."""
    values = np.array(row, dtype=np.float64).ravel()
    if port.components is not None:
        values[1:] = values[1:] / values[0] if values[0] else 0.0
    return values


def from_scalars(port: Port, values: Array) -> Array:
    row = values.copy()
    if port.components is not None:
        row[1:] *= row[0]
    return row.reshape(port.shape)


def identifier(name: str) -> str:
    """FMI wants a C identifier."""
    return re.sub(r"^(?=\d)|[^A-Za-z0-9_]", "_", name)
