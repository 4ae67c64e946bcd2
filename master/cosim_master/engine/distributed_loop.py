"""Advances a loop whose units are in several processes: the master keeps its buffers and calls each step."""

import functools
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any

import numpy as np
import simpy

from cosim import Rows
from cosim.wire import Failure, Step
from cosim_master.engine.calls import Assemble, Mark, MarkAction, Outputs, TakeTurn
from cosim_master.engine.dispatcher import Dispatcher
from cosim_master.engine.loop import Loop, Repeat, Turn
from cosim_master.plan.nodes import CALLER, Node
from cosim_master.plan.schedule import waves

_joined: Callable[[Iterable[Any]], bytes] = b"".join
Waiting = Generator[simpy.Event, Any, None]
Entry = tuple[Turn, list[tuple[memoryview, slice]]]
"""A turn, and for each of its outputs the bytes to fill and their place in the answer."""


class DistributedLoop:
    """A loop whose blocks go out in waves, each wave to all its hosts at once."""

    def __init__(
        self, order: Assemble, nodes: Mapping[str, Node], hosts: Mapping[str, str], dispatcher: Dispatcher
    ) -> None:
        self.loop, self.hosts, self.dispatcher = Loop(order, nodes), hosts, dispatcher
        self.waves = functools.lru_cache(maxsize=8)(self._waves)
        self.waves(self.loop.round)
        self.round: tuple[int, int] | None = None
        """The start and the length of the round at hand."""
        self.waves_done = 0

    def advance(self, start: int, end: int, imports: Rows) -> Generator[simpy.Event, Any, Outputs]:
        results = Outputs()
        for origin, length in self.loop.rounds(start, end, imports, results):
            self.round, self.waves_done = (origin, length), 0
            for entries, repeats in self.waves(length):
                yield from self._take(entries, origin)
                for repeat in repeats:
                    yield from self._iterate(repeat, origin)
                self.waves_done += 1
            self.round = None
        return results

    def earlier_failure(self) -> Failure | None:
        """A divergence or a NaN in the round so far. A unit that chokes on either is not the cause."""
        if self.round is None:
            return None
        done = [turn for entries, _ in self.waves(self.round[1])[: self.waves_done] for turn, _ in entries]
        return self.loop.divergence(*self.round) or self.loop.first_not_finite(done, self.round[0])

    def _take(self, entries: list[Entry], origin: int) -> Waiting:
        events, submit, hosts = [], self.dispatcher.submit, self.hosts
        for ((name, offset, rows), tasks, inputs, _), _ in entries:
            for task in tasks:
                task(origin)
            if name == CALLER:
                events.append(submit(name, Step(name, origin + offset, rows, inputs)))
            else:
                events.append(submit(hosts[name], TakeTurn(name, origin + offset, rows, _joined(inputs.values()))))
        for (turn, places), event in zip(entries, events, strict=True):
            outputs = (yield event).outputs
            if turn.block.node == CALLER:
                outputs = _joined(outputs[key] for key in turn.outputs)
            for place, part in places:
                place[:] = outputs[part]

    def _iterate(self, repeat: Repeat, origin: int) -> Waiting:
        """One turn at a time, since the order decides who reads a guess and who a result."""
        entries = [_entry(turn) for turn in repeat.turns]
        for number in self.loop.passes(repeat, origin):
            yield from self._mark(repeat, origin, "back" if number else "keep")
            for entry in entries:
                yield from self._take([entry], origin)
        yield from self._mark(repeat, origin, "accept")

    def _mark(self, repeat: Repeat, origin: int, action: MarkAction) -> Waiting:
        time = origin + repeat.block.time
        events = [self.dispatcher.submit(self.hosts[name], Mark(name, time, action)) for name in repeat.loop.members]
        yield self.dispatcher.env.all_of(events)

    def _waves(self, length: int) -> list[tuple[list[Entry], list[Repeat]]]:
        items = {item.block: item for item in self.loop.program(length)}
        grouped = ([items[block] for block in wave] for wave in waves(self.loop.clocks, list(items)))
        return [
            ([_entry(one) for one in wave if isinstance(one, Turn)], [one for one in wave if isinstance(one, Repeat)])
            for wave in grouped
        ]


def _entry(turn: Turn) -> Entry:
    places, first = [], 0
    for rows in turn.outputs.values():
        places.append((rows.reshape(-1).view(np.uint8).data, slice(first, first + rows.nbytes)))
        first += rows.nbytes
    return turn, places
