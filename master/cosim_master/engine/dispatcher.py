"""Takes each call to its host and each answer back. A host in this process and a worker look the same from above."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import simpy

from cosim import InputError, RunError
from cosim.clock import format_duration
from cosim.context import Note
from cosim.wire import Failure, Reply, Step
from cosim_master.engine.calls import Answer, Call, Copy, Deliver, WithCopies
from cosim_master.engine.host import Host
from cosim_master.plan.nodes import CALLER
from cosim_master.plan.placement import MASTER


class Workers(Protocol):
    """The far side of the transport. A worker has at most one request at a time."""

    def send(self, name: str, calls: list[Call]) -> None: ...

    def receive(self, wait: bool) -> tuple[str, Reply[Answer]] | None:
        """A reply and its worker's name. Raises ``HostFailed`` when a worker is lost or a unit is frozen."""


class HostFailed(Exception):
    """A unit or its process failed, as the master sees it."""

    def __init__(self, failure: Failure, *, answered: bool = True, lost: bool = False) -> None:
        super().__init__(failure.cause)
        self.failure = failure
        self.answered = answered
        """If not, the time is only the last one that was seen."""
        self.lost = lost
        """The process is gone, so a restart may help."""

    def explained(self, start: datetime.datetime) -> Exception:
        """The error for the user."""
        failure = self.failure
        if failure.kind == "input":
            return InputError(failure.cause, place=f"units.{failure.unit}")
        when = "outside a step"
        if failure.time is not None:
            moment = start + datetime.timedelta(microseconds=failure.time // 1000)
            when = (
                f"{'at' if self.answered else 'at or after'} {format_duration(failure.time)} ({moment.isoformat(' ')})"
            )
        error = RunError(f"unit '{failure.unit}' failed {when}: {failure.cause}" if failure.unit else failure.cause)
        if failure.trace:
            error.add_note(failure.trace)
        return error


class Dispatcher:
    """Queues calls by host, and triggers a SimPy event with each answer."""

    def __init__(self, local: Host, workers: Workers | None, on_notes: Callable[[list[Note]], None]) -> None:
        self.env, self.local, self.workers, self.on_notes = simpy.Environment(), local, workers, on_notes
        self.here: list[tuple[Call, simpy.Event]] = []
        self.queued: dict[str, list[tuple[Call, simpy.Event]]] = {}
        self.sent: dict[str, list[tuple[Call, simpy.Event]]] = {}
        self.callers_turn: tuple[Step, simpy.Event] | None = None
        self.hosts: Mapping[str, str] = {}
        """Where the nodes run, once they are started."""

    def submit(self, host: str, call: Call | Step) -> simpy.Event:
        """The event that the answer will trigger."""
        event = simpy.Event(self.env)
        if isinstance(call, Step):
            self.callers_turn = call, event
        elif host in (MASTER, CALLER):
            self.here.append((call, event))
        else:
            self.queued.setdefault(host, []).append((call, event))
        return event

    def ask(self, calls: Iterable[tuple[str, Call]]) -> list[Any]:
        """Make the calls, all hosts at once, and wait for every answer."""
        events = [self.submit(host, call) for host, call in calls]
        self.here.reverse()
        while self.work():
            self.env.run()
        return [event.value for event in events]

    def work(self) -> bool:
        """Get at least one answer. Returns False if no call is open, apart from the caller's."""
        if self.workers is not None:
            # Workers get theirs first, one message each, so that they compute while this process does.
            for name in [name for name in self.queued if name not in self.sent]:
                self.sent[name] = self.queued.pop(name)
                self.workers.send(name, [call for call, _ in self.sent[name]])
            if self.sent and (received := self.workers.receive(wait=not self.here)):
                name, reply = received
                self._hand_back(self.sent.pop(name), reply.answers, reply.notes)
                return True
        if not self.here:
            return False
        # The newest call is downstream of the last one, whose rows are still in the cache.
        entry = self.here.pop()
        self._hand_back([entry], [self.local.answer(entry[0])], self.local.take_notes())
        return True

    def _hand_back(self, entries: list[tuple[Call, simpy.Event]], answers: list[Answer], notes: list[Note]) -> None:
        if notes:
            self.on_notes(notes)
        if isinstance(answers[-1], Failure):
            raise HostFailed(answers[-1]) from self.local.error
        for (_, event), answer in zip(entries, answers, strict=True):
            if isinstance(answer, WithCopies):
                self._pass_on(answer.copies)
            event.succeed(answer.answer if isinstance(answer, WithCopies) else answer)

    def _pass_on(self, copies: list[Copy]) -> None:
        """Ahead of any call that needs them. A preview may run a node without its reader."""
        for reader in {copy.reader for copy in copies} & self.hosts.keys():
            call = Deliver([copy for copy in copies if copy.reader == reader])
            if self.hosts[reader] == MASTER:
                self.local.answer(call)
            else:
                self.submit(self.hosts[reader], call)
