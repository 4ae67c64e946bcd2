"""A node's unit where it runs, with its events, its pace and its marks at the warm-up's and the run's end."""

import contextlib
import copy
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from cosim import Array, CannotSaveState, Criterion, InputError, Ledger, Rows, RunError, State
from cosim.arrays import one_part
from cosim.state import decode_state, encode_state
from cosim.wire import Failure, Started
from cosim_master.engine.calls import Copy, MarkAction, Outcome
from cosim_master.engine.copies import Copier, Post, StepFunction
from cosim_master.engine.events import EventHandler
from cosim_master.engine.pacing import Pacer
from cosim_master.plan.nodes import APPLIED, Node, SavedUnit
from cosim_master.plan.registry import describe_error, make_unit
from cosim_master.plan.signals import elements, signal_name


class UnitFailed(Exception):
    """Carries a failure from the unit that is to blame up to its host."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)  # SimPy copies an exception from its arguments.
        self.failure = failure


class Member:
    """A running unit, with all that its host keeps about it."""

    def __init__(self, node: Node, post: Post | None = None) -> None:
        self.node, self.name, self.step = node, node.name, node.step
        self.seconds = 0.0
        self.outcome: Outcome | None = None
        self.block: tuple[int, Rows] = 0, {}
        """The start and the outputs of the block at hand, outside a loop's program."""
        self.kept: tuple[Callable[[], None], Any, int] | None = None
        """While a step may be taken again: the way back, the events' state, and how many notes there were."""
        self._defaults: dict[str, Array] = {}
        self.unit = make_unit(node)
        ports = node.context.outputs
        shown = [name for name in node.context.inputs if name + APPLIED in ports and node.triggers]
        own = {name: port for name, port in ports.items() if name not in {name + APPLIED for name in shown}}
        self.context = self.unit.context = msgspec.structs.replace(node.context, outputs=own, notes=[])
        self.events = EventHandler(self.unit, node.triggers, shown) if node.triggers else None
        self.pacer = Pacer(node.pace, node.step) if node.pace else None
        self._unpaced: StepFunction = (self.events or self.unit).do_step
        post = post or Post()
        self.inbox = post.inboxes.setdefault(node.name, {}) if node.submodel else {}
        self.copiers: list[Copier] = []
        for order in node.copying:
            self.copiers.append(Copier(node, order, self._unpaced, lambda: encode_state(self._own_state()), post))
            self._unpaced = self.copiers[-1].do_step
        self.do_step: StepFunction = self._paced if self.pacer else self._unpaced

    def initialize(self) -> None:
        self.unit.initialize()
        if self.node.start_state is not None:
            try:
                self._restore(self.node.start_state)
            except (ValueError, KeyError) as error:
                raise InputError(str(error), "Start from a run of the same unit.", place="start_from") from error
            self.unit.reset_criteria()

    def started(self) -> Started:
        given = self.unit.start_values()
        values = {
            name: np.array(np.broadcast_to(given.get(name, port.start), (1, *port.shape)), dtype=np.float64)
            for name, port in self.node.context.outputs.items()
        }
        self.check_finite(values, 0, at_start=True)
        for copier in self.copiers:
            copier.start(values)
        try:
            self._save()
        except CannotSaveState as error:
            return Started(values, self._ledger(), str(error) or "it has no way to")
        return Started(values, self._ledger())

    def shaped(self, inputs: Rows, n: int) -> dict[str, Array]:
        """The linked inputs in their ports' shapes, with the defaults of the others."""
        return {
            name: inputs[name].reshape(n, *inlet.shape) for name, inlet in self.node.inlets.items()
        } | self.defaults(n)

    def defaults(self, n: int) -> dict[str, Array]:
        defaults = {}
        for name, port in self.context.inputs.items():
            if name not in self.node.inlets:
                if len(self._defaults.get(name, ())) < n:
                    shape = (n, 0, *port.shape) if port.forecast else (n, *port.shape)
                    self._defaults[name] = np.full(shape, port.default or 0.0, dtype=np.float64)
                defaults[name] = self._defaults[name][:n]
        return defaults

    def blank_outputs(self, n: int) -> dict[str, Array]:
        """Filled with NaN, so that a row the unit leaves out is noticed."""
        outputs = {name: np.empty((n, *port.shape)) for name, port in self.node.context.outputs.items()}
        for rows in outputs.values():
            rows.fill(np.nan)
        return outputs

    def check_finite(self, outputs: Rows, time: int, *, at_start: bool = False) -> None:
        if failure := not_finite(self.node, outputs, time):
            if at_start:
                failure.cause += " as its start value"
            raise UnitFailed(failure)

    def position(self) -> tuple[str, int]:
        time, outputs = self.block
        return self.name, time_reached(self.node, outputs, time)

    def reach(self, time: int) -> None:
        """Tell the member that its clock stands at ``time``."""
        for stale in [key for key in self.inbox if key < time]:
            del self.inbox[stale]
        if time == self.context.warmup:
            with blaming(self.name, time):
                self.unit.reset_criteria()
        if time == self.context.duration:
            with blaming(self.name, time):
                self.outcome = self._outcome()

    def mark(self, action: MarkAction) -> None:
        """In an iterated loop: keep the present state, go back to it, or let the last pass stand."""
        if action == "keep":
            try:
                point = self.unit.rollback_point()
            except (CannotSaveState, TypeError) as error:
                cause = f"it is in an iterated loop, but cannot save its state ({str(error) or 'it has no way to'})"
                raise RunError(f"{cause}. Remove `iterate` and shorten the step, or give a link a delay") from error
            self.kept = point, copy.deepcopy(self.events and self.events.get_state()), len(self.context.notes)
        elif action == "back":
            assert self.kept is not None
            point, events, notes = self.kept
            if self.events:
                self.events.set_state(copy.deepcopy(events))
            point()
            del self.context.notes[notes:]
        else:
            self.kept = None

    def compiled_step(self) -> tuple[int, int] | None:
        return None if self.events or self.pacer or self.copiers else self.unit.compiled_step()

    def get_state(self) -> bytes:
        state = self._own_state() | {"outcome": msgspec.msgpack.encode(self.outcome)}
        if self.copiers or self.inbox:
            copies = [msgspec.structs.asdict(one) for then in self.inbox.values() for one in then.values()]
            state |= {"rings": [copier.rings for copier in self.copiers], "copies": copies}
        return encode_state(state)

    def set_state(self, data: bytes) -> None:
        state = decode_state(data)
        if self.events:
            self.events.set_state(state["events"])
        self._restore(SavedUnit(state["version"], state["unit"]))
        if "outcome" in state:
            self.outcome = msgspec.msgpack.decode(state["outcome"], type=Outcome | None)
        for copier, rings in zip(self.copiers, state.get("rings", ()), strict=True):
            copier.rings = rings
        self.inbox.clear()
        for one in state.get("copies", ()):
            self.inbox.setdefault(one["time"], {})[one["node"]] = Copy(**one)

    def _own_state(self) -> State:
        saved, events = self._save(), self.events.get_state() if self.events else None
        return {"version": saved.version, "unit": saved.state, "events": events}

    def _save(self) -> SavedUnit:
        try:
            return SavedUnit(self.unit.state_version, encode_state(self.unit.get_state()))
        except TypeError as error:  # An open file, say, cannot even be copied.
            raise CannotSaveState(str(error)) from error

    def _restore(self, saved: SavedUnit) -> None:
        state = decode_state(saved.state)
        same = saved.version == self.unit.state_version
        self.unit.set_state(state if same else self.unit.upgrade_state(state, saved.version))

    def _outcome(self) -> Outcome:
        state = None
        with contextlib.suppress(CannotSaveState):
            state = self._save()
        found = dict(self.unit.criteria()) | (self.pacer.criteria() if self.pacer else {})
        found = {name: item if isinstance(item, Criterion) else Criterion(item) for name, item in found.items()}
        criteria = {name: msgspec.structs.replace(item, value=float(item.value)) for name, item in found.items()}
        return Outcome(criteria, self._ledger(), state, self._tables())

    def _tables(self) -> bytes:
        tables = {}
        for name, table in self.unit.tables().items():
            columns = {key: np.asarray(column) for key, column in table.items()}
            if name not in self.node.description.tables or len({column.shape for column in columns.values()}) != 1:
                raise ValueError(f"its table '{name}' must be named in its description, and have columns of one length")
            tables[name] = {key: c if c.dtype.kind in "biuf" else list(map(str, c)) for key, c in columns.items()}
        return encode_state(tables) if tables else b""

    def _ledger(self) -> Ledger | None:
        """A copy, in plain floats."""
        if (ledger := self.unit.ledger()) is None:
            return None
        booked = {cause: {key: float(value) for key, value in entry.items()} for cause, entry in ledger.booked.items()}
        return Ledger({key: float(value) for key, value in ledger.stored.items()}, booked)

    def _paced(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        assert self.pacer is not None
        for row in range(n):
            now = time + row * self.step
            if self.pacer.wait(now):
                self.context.warn("it ran a whole cycle late", now)
            self._unpaced(now, 1, one_part(inputs, row, 1), one_part(outputs, row, 1))


def not_finite(node: Node, outputs: Rows, time: int) -> Failure | None:
    """The earliest NaN or infinity in a block that starts at ``time``."""
    found = []
    for name, rows in outputs.items():
        port = node.context.outputs[name]
        if not port.may_be_missing and not (finite := np.isfinite(rows)).all():
            row, column = divmod(int(finite.argmin()), port.width)
            value = rows.reshape(len(rows), -1)[row, column]
            signal = signal_name(name, list(elements(port))[column])
            found.append((row, f"it gave {'NaN, or nothing,' if np.isnan(value) else value} for its output '{signal}'"))
    return Failure(node.name, min(found)[1], time + min(found)[0] * node.step) if found else None


def time_reached(node: Node, outputs: Rows, time: int) -> int:
    """How far a unit has come in the block that starts at ``time``: up to the first row that is still blank."""
    if (blank := not_finite(node, outputs, time)) is not None:
        return time if blank.time is None else blank.time
    spared = [rows for name, rows in outputs.items() if node.context.outputs[name].undefined_if_unread]
    filled = np.any([~np.isnan(rows.reshape(len(rows), -1)).all(axis=1) for rows in spared], axis=0)
    return time + int(filled.argmin()) * node.step if spared else time


def as_failure(name: str, error: BaseException, time: int | None) -> Failure:
    if isinstance(error, UnitFailed):
        return error.failure
    cause = str(error) if isinstance(error, InputError | RunError) else describe_error(error)
    kind = isinstance(error, InputError) and time is None
    return Failure(name, cause, time, "input" if kind else "run", "".join(traceback.format_exception(error)))


@contextlib.contextmanager
def blaming(name: str, time: int | None) -> Iterator[None]:
    """Turn whatever goes wrong inside into a failure of this unit."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise UnitFailed(as_failure(name, error, time)) from error
