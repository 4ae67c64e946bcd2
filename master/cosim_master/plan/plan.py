"""The plan of one run."""

import datetime
import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim import Network, Output
from cosim.context import Note
from cosim_master.plan.nodes import Node, PortKey
from cosim_master.plan.stages import StagePlan

FINAL_STATE = "final-state.bin"
"""The file in a results folder that ``start_from`` reads."""


@dataclass(frozen=True)
class Recording:
    """The columns of one output that are stored, under these names and with these physical units."""

    source: PortKey
    port: Output
    step: int
    every: int
    columns: tuple[int, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]


@dataclass(frozen=True)
class Limits:
    """How long the master waits and how often it saves, in seconds of wall-clock time."""

    deadline: float
    timeout: float
    checkpoint: float
    restarts: int


@dataclass(frozen=True)
class Plan:
    """Everything that follows from a scenario before any unit is started."""

    name: str
    description: str
    start: datetime.datetime
    duration: int
    warmup: int
    seed: int
    nodes: dict[str, Node]
    stages: list[StagePlan]
    """Upstream first."""
    recordings: list[Recording]
    network: Network
    limits: Limits
    warnings: list[Note]
    sources: tuple[Path, ...]
    """The scenario's file and those that it extends."""
    written: dict[str, Any]
    """The scenario as the user wrote it, with what it extends and the command line's changes."""
    resolved: dict[str, Any]
    """The same with every default and with absolute paths."""

    @functools.cached_property
    def period(self) -> int:
        """The shortest time that is a whole number of every step."""
        return math.lcm(*(node.step for node in self.nodes.values()))

    def inputs(self) -> tuple[Path, ...]:
        """Every file that the run reads."""
        earlier = (table["start_from"] for table in self.resolved["units"].values() if "start_from" in table)
        named = (Path(name) for node in self.nodes.values() for name in node.files)
        return tuple(dict.fromkeys([*self.sources, *named, *(Path(folder, FINAL_STATE) for folder in earlier)]))

    def leaving(self) -> list[PortKey]:
        """The water outputs that feed no consumer."""
        taken = {feed.source for node in self.nodes.values() for feed in node.feeds if feed.carries_water}
        return [
            (node.name, name)
            for node in self.nodes.values()
            for name, port in node.context.outputs.items()
            if port.components is not None and (node.name, name) not in taken
        ]
