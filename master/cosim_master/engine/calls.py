"""The calls that the master makes on a host, beyond those of ``cosim.wire``."""

from typing import Literal

import msgspec

from cosim import Array, Criterion, Ledger
from cosim.wire import Done, Failure, GetState, Message, Report, Saved, SetState, Settle, Started
from cosim_master.plan.nodes import Node, SavedUnit
from cosim_master.plan.stages import StagePlan

Outputs = dict[str, dict[str, Array]]
"""Node name to port name to rows."""
MarkAction = Literal["keep", "back", "accept"]


class Create(Message):
    """Make and initialize a node's unit. Answered by ``Started``."""

    node: Node


class Assemble(Message):
    """Wire a stage whose nodes are all on this host. Answered by ``Done``."""

    stage: StagePlan
    wanted: dict[str, list[str]]
    """The outputs to send back."""
    history: Outputs
    """For a loop: the last rows of the outputs that its own nodes read."""
    max_block: int | None = None


class Advance(Message):
    """Take a stage from ``start`` to ``end``, whole numbers of its period. Answered by ``Advanced``."""

    stage: str
    start: int
    end: int
    imports: dict[str, Array]


class Advanced(Message):
    """The wanted rows of a stage's outputs."""

    outputs: Outputs


class TakeTurn(Message):
    """One block of a loop that spans processes. Answered by ``TurnTaken``.

    There are very many of these, each in a process whose caches have gone cold. So the rows of all linked inputs come
    as one run of float64, in the order of the node's inlets, and no array is made for them.
    """

    unit: str
    time: int
    rows: int
    inputs: bytes


class TurnTaken(Message):
    """The answer to ``TakeTurn``."""

    outputs: bytes
    """The rows of every output, in the order of the node's ports."""


class Mark(Message):
    """``Member.mark``, in an iterated loop that spans processes. Answered by ``Done``."""

    unit: str
    time: int
    action: MarkAction


class Copy(msgspec.Struct, frozen=True):
    """A node at one time, for the submodel of ``reader``."""

    reader: str
    node: str
    time: int
    step: int
    state: bytes
    trails: dict[str, Array]
    failure: str = ""
    """Why there is no state."""


class Deliver(Message):
    """Keep these copies until their readers take them. Answered by ``Done``."""

    copies: list[Copy]


class WithCopies(Message):
    """An answer, and the copies that were made meanwhile for readers on other hosts."""

    answer: Done | Started | Advanced | TurnTaken
    copies: list[Copy]


class Clear(Message):
    """Terminate and forget every unit. Answered by ``Done``."""


class StoreFile(Message):
    """Write a file of a worker that shares no disk with the master. Answered by ``Done``."""

    path: str
    data: bytes
    executable: bool = False
    append: bool = False


class Outcome(msgspec.Struct):
    """A node at the run's end."""

    criteria: dict[str, Criterion]
    ledger: Ledger | None
    state: SavedUnit | None
    tables: bytes = b""
    """The unit's tables, encoded as a state is."""


class Finished(Message):
    """The answer to ``Report``."""

    outcome: Outcome
    seconds: float


Call = (
    Create | Settle | Assemble | Advance | TakeTurn | Mark | GetState | SetState | Report | Deliver | Clear | StoreFile
)
Answer = Done | Started | Advanced | TurnTaken | Saved | Finished | WithCopies | Failure
