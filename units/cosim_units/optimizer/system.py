"""What the optimizer's loop needs of the system that it steers."""

import abc
from collections.abc import Iterator

from cosim import Array, Criterion, Rows, State
from cosim_units.optimizer.elements import Plan
from cosim_units.optimizer.planning import Candidate, Convex, Planner
from cosim_units.optimizer.reasons import Findings


class System(abc.ABC):
    """A model with its estimator and its program. Making one raises ``InputError`` with all that stands in the way."""

    cost_unit: float
    """The grams in one unit of its costs."""
    watched: tuple[bool, bool]
    """Whether it has readings of effluent, and of storage. See ``journal.WATCHED``."""

    @abc.abstractmethod
    def warnings(self) -> Iterator[str]: ...

    @abc.abstractmethod
    def unused_keys(self) -> Iterator[tuple[str, str]]: ...

    @abc.abstractmethod
    def compile(self) -> None:
        """Do now what would make the first plan slow."""

    @abc.abstractmethod
    def update(self, inputs: Rows, row: int, sent: Plan, now: int) -> list[str]:
        """Move on by one step, in which ``sent`` applied. Returns the inputs whose values are missing."""

    @abc.abstractmethod
    def fixed_plan(self) -> Plan:
        """What to send from now on without a plan."""

    @abc.abstractmethod
    def shifted(self, plan: Plan) -> Plan:
        """A step later."""

    @abc.abstractmethod
    def problem(self) -> tuple[Planner, Convex] | None:
        """For this moment. None if the fixed settings are certain to be best."""

    def nominal(self, planner: Planner, plan: Plan) -> Candidate:
        """Where the passes start, given the last ``plan``."""
        return planner.assess(plan)

    @abc.abstractmethod
    def findings(self, planner: Planner, best: Candidate) -> Findings:
        """What speaks for a plan."""

    @abc.abstractmethod
    def outlook(self, best: Candidate) -> Array:
        """The effluent and the storage that a plan expects after each step."""

    @abc.abstractmethod
    def measured(self) -> Array:
        """The same two, by the readings of the last update."""

    def criteria(self) -> dict[str, Criterion]:
        return {}

    @abc.abstractmethod
    def get_state(self) -> State: ...

    @abc.abstractmethod
    def set_state(self, state: State) -> None: ...
