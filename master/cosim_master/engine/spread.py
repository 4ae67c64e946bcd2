"""Advances a loop whose units are in several processes: the master keeps its buffers and calls each step."""

import functools
from collections.abc import Generator, Mapping
from typing import Any

import simpy

from cosim import Rows
from cosim.wire import Step
from cosim_master.engine.calls import Assemble, Outputs
from cosim_master.engine.dispatcher import Dispatcher
from cosim_master.engine.loop import Loop, Turn
from cosim_master.plan.nodes import Node
from cosim_master.plan.schedule import waves


class SpreadRunner:
    def __init__(
        self, order: Assemble, nodes: Mapping[str, Node], hosts: Mapping[str, str], dispatcher: Dispatcher
    ) -> None:
        self.loop, self.hosts, self.dispatcher = Loop(order, nodes), hosts, dispatcher
        self.waves = functools.lru_cache(maxsize=8)(self._waves)
        self.waves(self.loop.round)

    def advance(self, start: int, end: int, imports: Rows) -> Generator[simpy.Event, Any, Outputs]:
        results, submit, hosts = Outputs(), self.dispatcher.submit, self.hosts
        for origin, length in self.loop.rounds(start, end, imports, results):
            for wave in self.waves(length):
                events = []
                for (name, offset, rows), tasks, inputs, _ in wave:
                    for task in tasks:
                        task(origin)
                    events.append(submit(hosts[name], Step(name, origin + offset, rows, inputs)))
                for turn, event in zip(wave, events, strict=True):
                    answer = yield event
                    for key, rows_out in turn.outputs.items():
                        rows_out[:] = answer.outputs[key].reshape(rows_out.shape)
        return results

    def _waves(self, length: int) -> list[list[Turn]]:
        turns = {turn.block: turn for turn in self.loop.turns(length)}
        return [[turns[block] for block in wave] for wave in waves(self.loop.stage.clocks, list(turns))]
