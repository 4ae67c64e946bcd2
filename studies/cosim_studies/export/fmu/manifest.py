"""What an exported FMU carries: its ports, and the unit or scenario behind them."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from cosim import Array, Context, Input, Output, Port, Water
from cosim_master.plan.signals import elements, signal_name

MANIFEST = "manifest.bin"
FILES = "files"
"""The folder beside it with the data files. In the manifest, their paths start with ``PLACE``."""
PLACE = "<resources>/"
PYTHON = "python.txt"
"""The file beside it with the path of the Python that exported it."""
PARAMETER = "parameters."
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
    period: int = 0
    """The scenario can be made longer by whole multiples of this. 0 if it cannot."""
    saves: bool = True
    settles: bool = False
    """Start values may depend on the inputs."""
    starts_anywhere: bool = False
    """A unit that can begin at any time. Anything else is run up to the host's start time."""


class Scalar(NamedTuple):
    """One element of a port, or a parameter. Its value reference is its place among ``scalars``."""

    name: str
    causality: Literal["input", "output", "parameter"]
    owner: str
    element: int
    unit: str | None
    doc: str


def scalars(manifest: Manifest) -> list[Scalar]:
    found = []
    sides: dict[Literal["input", "output"], Mapping[str, Port]] = {"input": manifest.inputs, "output": manifest.outputs}
    for causality, ports in sides.items():
        for name, port in ports.items():
            for index, (part, element) in enumerate(elements(port).items()):
                found.append(Scalar(signal_name(name, part), causality, name, index, element.unit, port.doc))
    listed = manifest.parameters.items()
    return found + [Scalar(PARAMETER + name, "parameter", name, 0, unit, doc) for name, (_, unit, doc) in listed]


def token(encoded: bytes) -> str:
    """What ties a description to its manifest."""
    return hashlib.sha256(encoded).hexdigest()[:32]


def start_scalars(port: Port, value: float | tuple[float, ...] | None) -> Array:
    values = np.nan_to_num(np.resize(np.array(value or 0.0, dtype=np.float64), port.width))
    if port.components is not None:
        values[-1] = Water(0.0).temperature
    return values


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
