"""A feedback loop as a fixed program over fixed buffers.

The dry run gives the blocks of one *round*, a whole number of the loop's periods. Every block's arrays are cut from the
buffers once, so that stepping a unit costs little more than the call itself.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cosim import Array, Rows
from cosim.wire import Failure
from cosim_master.engine.buffer import Buffer
from cosim_master.engine.calls import Assemble, Outputs
from cosim_master.engine.delivery import Task, prepare
from cosim_master.engine.member import UnitFailed, not_finite
from cosim_master.plan.nodes import Node, PortKey
from cosim_master.plan.schedule import Block, schedule
from cosim_master.plan.stages import IMPORTED

# A round grows until its bookkeeping is small beside its calls, or its buffers leave the processor's cache.
_BLOCKS_IN_ROUND = 768
_BYTES_IN_ROUND = 2**20


class Turn(NamedTuple):
    """One block of one node, at ``block.time`` after the round's start."""

    block: Block
    tasks: tuple[Task, ...]
    inputs: dict[str, Array]
    outputs: dict[str, Array]


class Loop:
    """The buffers of a loop, and its turns in order."""

    def __init__(self, order: Assemble, nodes: Mapping[str, Node]) -> None:
        self.stage, self.wanted, self.max_block, self.nodes = order.stage, order.wanted, order.max_block, nodes
        ports = {
            (name, key): (nodes[name].step, port.width)
            for name in self.stage.clocks
            for key, port in nodes[name].context.outputs.items()
        }
        ports |= {(IMPORTED, key): (inlet.step, inlet.size) for key, inlet in self.stage.imports.items()}
        self.round = self._round_length(sum(8 * width * self.stage.period // step for step, width in ports.values()))
        self.buffers: dict[PortKey, Buffer] = {}
        for (name, key), (step, width) in ports.items():
            past = order.history.get(name, {}).get(key, np.empty(0)).reshape(-1, width)
            rows = np.concatenate((past, np.empty((self.round // step, width))))
            self.buffers[name, key] = Buffer(rows, -len(past), step, len(past))

    def rounds(self, start: int, end: int, imports: Rows, results: Outputs) -> Iterator[tuple[int, int]]:
        """Yield each round's start and length for the caller to run its turns, and collect the wanted rows."""
        for name, keys in self.wanted.items():
            shapes = {key: self.buffers[name, key].rows.shape[1] for key in keys}
            results[name] = {key: np.empty(((end - start) // self.nodes[name].step, shapes[key])) for key in keys}
        for time in range(start, end, self.round):
            length = min(self.round, end - time)
            for (name, key), buffer in self.buffers.items():
                fresh = buffer.rows[buffer.history : buffer.history + length // buffer.step]
                if name == IMPORTED:
                    first = (time - start) // buffer.step
                    fresh[:] = imports[key].reshape(-1, fresh.shape[1])[first : first + len(fresh)]
                else:
                    fresh.fill(np.nan)
            yield time, length
            for (name, key), buffer in self.buffers.items():
                count = length // buffer.step
                fresh = buffer.rows[buffer.history : buffer.history + count]
                if (
                    name != IMPORTED
                    and not self.nodes[name].context.outputs[key].may_be_missing
                    and not np.isfinite(fresh).all()
                ):
                    raise UnitFailed(
                        self.first_not_finite(self.turns(length), time) or Failure(name, "it gave NaN", time)
                    )
                if key in results.get(name, ()):
                    first = (time - start) // buffer.step
                    results[name][key][first : first + count] = fresh
            for buffer in self.buffers.values():
                if buffer.history:
                    count = length // buffer.step
                    buffer.rows[: buffer.history] = buffer.rows[count : count + buffer.history]

    def turns(self, length: int) -> list[Turn]:
        """The program of a round of this length."""
        return [self._turn(block) for block in schedule(self.stage.clocks, length, self.max_block)]

    def first_not_finite(self, turns: list[Turn], time: int) -> Failure | None:
        """NaN spreads round a loop, so the unit to blame is the first whose turn gave one."""
        found = (not_finite(self.nodes[turn.block.node], turn.outputs, time + turn.block.time) for turn in turns)
        return next(filter(None, found), None)

    def _turn(self, block: Block) -> Turn:
        node, tasks, inputs, outputs = self.nodes[block.node], [], {}, {}
        for key, inlet in self.stage.inlets[block.node].items():
            inputs[key], more = prepare(inlet, self.buffers, block.time, block.rows)
            tasks += more
        for key, port in node.context.outputs.items():
            buffer = self.buffers[block.node, key]
            first = block.time // node.step - buffer.first
            outputs[key] = buffer.rows[first : first + block.rows].reshape(block.rows, *port.shape)
        return Turn(block, tuple(tasks), inputs, outputs)

    def _round_length(self, bytes_in_period: int) -> int:
        periods = 1
        while 2 * periods * bytes_in_period <= _BYTES_IN_ROUND and periods < 2**16:
            if len(schedule(self.stage.clocks, periods * self.stage.period, self.max_block)) >= _BLOCKS_IN_ROUND:
                break
            periods *= 2
        return periods * self.stage.period
