"""A runnable copy of some of the scenario's units, which a predictive controller may ask for.

The unit's own links are the copy's ports: its outputs drive the copy, and the copy tells what its inputs would read.
"""

import abc
import math
from typing import Any

import msgspec

from cosim.arrays import Rows
from cosim.ports import Output
from cosim.state import State

FOLLOW = math.inf
"""A row of a command that leaves it to the input which it follows."""


class SubmodelRequest(msgspec.Struct, frozen=True, kw_only=True):
    """What a unit asks for in its description. Times are in nanoseconds."""

    units: tuple[str, ...]
    """Names, or patterns such as ``ST*``. The master places its complaints at the key ``model``."""
    horizon: int
    period: int
    """The copy starts and stops only at whole numbers of this."""
    commands: dict[str, str]
    """The asking unit's outputs that drive the copy, each with the input that it takes at ``FOLLOW``."""
    predicts: tuple[str, ...]
    """The asking unit's inputs that the copy gives, without the errors of their sensors. Where a link
    without a sensor brings a *during* output, such an input gets its mean over the step before."""
    copies: bool = True
    """The system's states are sent every ``period``, for ``Submodel.copy_system``."""
    differences: dict[str, Any] = {}
    """How the copy differs from the system, in the dotted keys of ``--set``. Complaints go to ``differences``."""


class SubmodelOutline(msgspec.Struct, frozen=True):
    """What the master made of the request."""

    units: tuple[str, ...]
    boundary: dict[str, Output]
    """The outputs of other units that feed these, as ``unit.port``. The copy cannot run without their rows."""


class Submodel(abc.ABC):
    """The copy. It knows the links between its units and their scheduled settings, but no fault or threshold event.

    ``given`` has n rows of every command. It also has the rows of every ``boundary`` output as a link would deliver
    them: any number, evenly spread over the n steps. A unit that fails in the copy raises ``RunError``.
    """

    @abc.abstractmethod
    def copy_system(self, time: int) -> None:
        """Take the states that the units had at ``time``, which is the present, and what was in their links."""

    @abc.abstractmethod
    def roll_out(self, time: int, n: int, given: Rows) -> Rows:
        """What the predicted inputs would read after each of the next n steps. The copy stays where it is."""

    @abc.abstractmethod
    def advance(self, time: int, n: int, given: Rows) -> Rows:
        """The same, but the copy moves on."""

    @abc.abstractmethod
    def get_state(self) -> State:
        """The states of its units and links."""

    @abc.abstractmethod
    def set_state(self, state: State) -> None:
        """Go back to a state from ``get_state``."""
