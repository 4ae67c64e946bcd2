"""The unit: FMI's co-simulation life cycle, stepped in blocks."""

import abc
import copy
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from cosim.arrays import Rows
from cosim.context import Context
from cosim.description import Criterion, Description, Ledger
from cosim.errors import Problem
from cosim.parameters import Parameters
from cosim.ports import Input, Output, Port
from cosim.state import State
from cosim.submodel import Submodel


class Unit(abc.ABC):
    """A model that the master steps. It never knows where it runs or who its neighbours are.

    A subclass names its table of parameters by annotating ``parameters``. If that table has a key ``components``
    and the scenario leaves it out, the master sets it to the component set of the water that feeds the unit.

    The master makes one instance to ``describe`` and ``check`` the scenario, so ``__init__`` must be cheap and start
    nothing. It makes another where the unit runs, and calls ``initialize``, ``start_values``, ``do_step`` again and
    again, ``criteria`` and ``terminate``. Any of the first four may raise ``InputError``, placed at a parameter's key.

    Results must not depend on how the run is cut into blocks: accumulate row by row, keep in the state all that one
    step hands to the next, and draw random numbers from ``cosim.random`` by the clock.
    """

    parameters: Parameters
    context: Context
    """Set before ``check`` and ``initialize`` are called."""
    saved: ClassVar[tuple[str, ...] | None] = None
    """The attributes that make up the state. None saves all of them."""
    state_version: ClassVar[int] = 1
    """Raise it when the state's layout changes, and convert older ones in ``upgrade_state``."""
    example: ClassVar[dict[str, Any]] = {}
    """Parameters with which ``cosim units`` can show the ports, if the defaults are not enough."""
    runs_code: ClassVar[bool] = False
    """It runs a program or library that its parameters name. A remote worker refuses it unless code is allowed."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @abc.abstractmethod
    def describe(self) -> Description:
        """The ports and needs that follow from the parameters."""

    def accept_input(self, name: str, source: Port) -> Input | None:
        """The input to add for a link from ``source`` to a name that was not described, or None to refuse it."""
        return None

    def accept_output(self, name: str, target: Port) -> Output | None:
        """The output to add for a link to ``target`` from a name that was not described, or None to refuse it."""
        return None

    def check(self) -> Iterable[Problem]:
        """What stands against the run in ``self.context``, such as data that end too early. It may also warn."""
        return ()

    def unused_keys(self) -> Iterable[tuple[str, str]]:
        """Like ``Parameters.unused``, for keys that have no effect in ``self.context``, say because of a link."""
        return ()

    def parameters_in_force(self) -> Parameters:
        """The parameters with what a preset supplies written out. The run and the resolved scenario take these."""
        return self.parameters

    def use_submodel(self, submodel: Submodel) -> None:  # noqa: B027
        """Take the copy that ``Description.submodel`` asked for. Called before ``initialize``."""

    def initialize(self) -> None:  # noqa: B027
        """Build the state at t = 0."""

    def settle(self, inputs: Rows, final: bool) -> None:  # noqa: B027
        """Take the inputs' start values (one row each). Repeated until no start value changes, then ``final``."""

    def start_values(self) -> Mapping[str, ArrayLike]:
        """The outputs' present values, for those that differ from their port's ``start``."""
        return {}

    @abc.abstractmethod
    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        """Advance ``n`` steps from ``time`` (ns), and fill every row of every array in ``outputs`` in place.

        ``inputs`` has every input, with its default where no link feeds it. The arrays belong to the master: never
        write to an input, and keep none after the call.
        """

    def set_parameter(self, name: str, value: Any) -> None:
        """Change a tunable parameter between two steps. Extend this if something was derived from it."""
        self.parameters = msgspec.structs.replace(self.parameters, **{name: value})

    def get_state(self) -> State:
        """A copy of all that the next steps, the criteria and the ledger depend on, apart from parameters.

        A state may also start another run, at t = 0, so it should hold ages and not clock times.
        """
        names = self.saved if self.saved is not None else vars(self).keys() - {"parameters", "context"}
        return {name: copy.deepcopy(getattr(self, name)) for name in sorted(names)}

    def set_state(self, state: State) -> None:
        """Go back to a state from ``get_state``. Called after ``initialize``."""
        for name, value in state.items():
            present = getattr(self, name, None)
            if isinstance(present, np.ndarray) and self.saved is not None and present.shape != np.shape(value):
                raise ValueError(f"the saved '{name}' has shape {np.shape(value)}, but this unit's has {present.shape}")
            setattr(self, name, copy.deepcopy(value))

    def rollback_point(self) -> Callable[[], None]:
        """A function that comes back to the present state, as often as it is called, until the next point is taken."""
        state = self.get_state()
        return lambda: self.set_state(copy.deepcopy(state))

    def compiled_step(self) -> tuple[int, int] | None:
        """``do_step`` for a loop that runs as compiled code: the address of a C function, and its first argument.

        Its others are the time, n, and two arrays of pointers to the rows, in the order of the context's inputs and
        outputs. All are int64. It returns how many steps it took, and ``do_step`` is called for the rest.
        """
        return None

    def upgrade_state(self, state: State, version: int) -> State:
        """Convert a state that was saved under another ``state_version``."""
        raise ValueError(f"the saved state has version {version}, but this unit reads version {self.state_version}")

    def reset_criteria(self) -> None:  # noqa: B027
        """Forget the criteria so far. Called when the warm-up ends, and after taking another run's state."""

    def criteria(self) -> Mapping[str, Criterion]:
        """The figures of merit since the start or the last reset. Calling it changes nothing."""
        return {}

    def tables(self) -> Mapping[str, Mapping[str, ArrayLike]]:
        """The tables that its description names, as columns of numbers or texts. They cover what the criteria do.

        The columns ``time``, ``start`` and ``end`` hold nanoseconds since the run's start, and are written as dates.
        """
        return {}

    def ledger(self) -> Ledger | None:
        """What it stores, and has created or destroyed. Every unit that takes or gives water should keep one."""
        return None

    def terminate(self) -> None:  # noqa: B027
        """Let go of files, sockets and processes. Also called after a failure, even of ``initialize``."""


@functools.cache
def parameters_of(unit_type: type[Unit]) -> type[Parameters]:
    """The table that a unit type names in its annotation of ``parameters``."""
    owner = next(base for base in unit_type.__mro__ if "parameters" in inspect.get_annotations(base))
    table = inspect.get_annotations(owner)["parameters"]
    if isinstance(table, str):  # Under "from __future__ import annotations".
        table = vars(owner).get(table) or getattr(sys.modules[owner.__module__], table)
    if not (isinstance(table, type) and issubclass(table, Parameters)):
        raise TypeError(f"{unit_type.__name__}.parameters must be annotated with a subclass of cosim.Parameters")
    return table
