"""Advances a loop whose units are in several processes: the master keeps its buffers and calls each step."""

import functools
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any

import numpy as np
import simpy

from cosim import Rows
from cosim.wire import Failure, Step
from cosim_master.engine.calls import Assemble, Outputs, TakeTurn
from cosim_master.engine.dispatcher import Dispatcher
from cosim_master.engine.loop import Loop, Turn
from cosim_master.plan.nodes import CALLER, Node
from cosim_master.plan.schedule import waves

_joined: Callable[[Iterable[Any]], bytes] = b"".join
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
        results, submit, hosts = Outputs(), self.dispatcher.submit, self.hosts
        for origin, length in self.loop.rounds(start, end, imports, results):
            self.round, self.waves_done = (origin, length), 0
            for wave in self.waves(length):
                events = []
                for ((name, offset, rows), tasks, inputs, _), _ in wave:
                    for task in tasks:
                        task(origin)
                    if name == CALLER:
                        events.append(submit(name, Step(name, origin + offset, rows, inputs)))
                    else:
                        events.append(
                            submit(hosts[name], TakeTurn(name, origin + offset, rows, _joined(inputs.values())))
                        )
                for (turn, places), event in zip(wave, events, strict=True):
                    outputs = (yield event).outputs
                    if turn.block.node == CALLER:
                        outputs = _joined(outputs[key] for key in turn.outputs)
                    for place, part in places:
                        place[:] = outputs[part]
                self.waves_done += 1
            self.round = None
        return results

    def earlier_failure(self) -> Failure | None:
        """A NaN in the round so far. A unit that chokes on another's NaN is not the cause."""
        if self.round is None:
            return None
        done = [turn for wave in self.waves(self.round[1])[: self.waves_done] for turn, _ in wave]
        return self.loop.first_not_finite(done, self.round[0])

    def _waves(self, length: int) -> list[list[Entry]]:
        turns = {turn.block: turn for turn in self.loop.turns(length)}
        return [[_entry(turns[block]) for block in wave] for wave in waves(self.loop.stage.clocks, list(turns))]


def _entry(turn: Turn) -> Entry:
    places, first = [], 0
    for rows in turn.outputs.values():
        places.append((rows.reshape(-1).view(np.uint8).data, slice(first, first + rows.nbytes)))
        first += rows.nbytes
    return turn, places
