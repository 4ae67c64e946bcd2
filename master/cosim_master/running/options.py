"""How a scenario is run, as opposed to what it simulates."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from cosim import InputError
from cosim.errors import suggest
from cosim_master.plan.placement import Workers
from cosim_master.transport.router import Listening

Overrun = Literal["catch-up", "shift", "fail"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of ``run``, checked."""

    workers: Workers = None
    max_block: int | None = None
    force: bool = False
    resume: bool = False
    report: bool = True
    tables: bool = True
    """Whether the units' tables are written as files."""
    listening: Listening | None = None
    realtime: float | None = None
    overrun: Overrun = "catch-up"

    def __post_init__(self) -> None:
        if self.max_block is not None and self.max_block < 1:
            raise InputError(f"{self.max_block} is out of range", "Give at least 1.", place="--max-block")
        if self.realtime is not None and not 0 < self.realtime < math.inf:
            raise InputError(
                f"{self.realtime} is not a speed", "Give more than 0; 1 is the wall clock.", place="--realtime"
            )
        if self.overrun not in get_args(Overrun):
            raise InputError(
                f"'{self.overrun}' is unknown", suggest(self.overrun, get_args(Overrun)), place="--overrun"
            )
        if self.force and self.resume:
            raise InputError("--force starts over and --resume goes on", "Give one of them.")
