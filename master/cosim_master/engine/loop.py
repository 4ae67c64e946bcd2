"""A feedback loop as a fixed program over fixed buffers.

The dry run gives the blocks of one *round*, a whole number of the loop's periods. Every block's arrays are cut from the
buffers once, so that stepping a unit costs little more than the call itself.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cosim import Array, Rows
from cosim.wire import Failure
from cosim_master.engine.buffer import Buffer
from cosim_master.engine.calls import Assemble, Outputs
from cosim_master.engine.delivery import Task, prepare
from cosim_master.engine.divergence import DivergenceWatch
from cosim_master.engine.fixed_point import MOST_PASSES, FixedPoint
from cosim_master.engine.member import UnitFailed, not_finite
from cosim_master.plan.nodes import Node, PortKey
from cosim_master.plan.schedule import Block, schedule
from cosim_master.plan.stages import IMPORTED, Iterated, pass_clocks

# A round grows until its bookkeeping is small beside its calls, or its buffers leave the processor's cache.
_BLOCKS_IN_ROUND = 768
_BYTES_IN_ROUND = 2**20


class Turn(NamedTuple):
    """One block of one node, at ``block.time`` after the round's start."""

    block: Block
    tasks: tuple[Task, ...]
    inputs: dict[str, Array]
    outputs: dict[str, Array]


class Repeat(NamedTuple):
    """One period of an iterated loop. ``block`` counts it as one row of its first member."""

    block: Block
    loop: Iterated
    turns: list[Turn]
    """Those of one pass."""
    guessed: dict[PortKey, Array]
    """The rows of each iterated output, after the last one of the period before."""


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
        self.clocks = self.stage.outer_clocks()
        self._iterated = {loop.members[0]: loop for loop in self.stage.iterated}
        self._passes = {
            name: schedule(pass_clocks(nodes, loop.members), self.clocks[name].step, self.max_block)
            for name, loop in self._iterated.items()
        }
        self._watches = [DivergenceWatch(loop, source, nodes) for loop in self.stage.lagged for source in loop.outputs]
        self.program = functools.lru_cache(maxsize=8)(self._program)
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
            self._length = length = min(self.round, end - time)
            for (name, key), buffer in self.buffers.items():
                fresh = buffer.rows[buffer.history : buffer.history + length // buffer.step]
                if name == IMPORTED:
                    first = (time - start) // buffer.step
                    fresh[:] = imports[key].reshape(-1, fresh.shape[1])[first : first + len(fresh)]
                else:
                    fresh.fill(np.nan)
            yield time, length
            if diverged := self.divergence(time, length):
                raise UnitFailed(diverged)
            for (name, key), buffer in self.buffers.items():
                count = length // buffer.step
                fresh = buffer.rows[buffer.history : buffer.history + count]
                if (
                    name != IMPORTED
                    and not self.nodes[name].context.outputs[key].may_be_missing
                    and not np.isfinite(fresh).all()
                ):
                    raise UnitFailed(
                        self.first_not_finite(_turns_of(self.program(length)), time)
                        or Failure(name, "it gave NaN", time)
                    )
                if key in results.get(name, ()):
                    first = (time - start) // buffer.step
                    results[name][key][first : first + count] = fresh
            for buffer in self.buffers.values():
                if buffer.history:
                    count = length // buffer.step
                    buffer.rows[: buffer.history] = buffer.rows[count : count + buffer.history]

    def go_on_from(self, history: Mapping[PortKey, Array]) -> None:
        """Take these as the last rows of the outputs that its nodes read."""
        for source, buffer in self.buffers.items():
            if buffer.history:
                buffer.rows[: buffer.history] = history[source][-buffer.history :]

    def passes(self, repeat: Repeat, origin: int) -> Iterator[int]:
        """Yield the number of each pass, from 0, for the caller to run its turns. The last one stands."""
        fresh = {source: rows[1:] for source, rows in repeat.guessed.items()}
        for rows in repeat.guessed.values():
            rows[1:] = rows[0]
        ports = {(name, key): self.nodes[name].context.outputs[key] for name, key in fresh}
        search, time = FixedPoint(fresh, ports, repeat.loop.tolerance), origin + repeat.block.time
        for number in range(MOST_PASSES):
            yield number
            result = np.concatenate([rows.ravel() for rows in fresh.values()])
            if not np.isfinite(result).all():
                before = self.turns_before(repeat.turns[0].block, self._length)
                if failure := self.first_not_finite([*before, *repeat.turns], origin):
                    raise UnitFailed(failure)
            if search.agrees(result):
                return
            search.lay_into(fresh.values())
        raise UnitFailed(Failure(repeat.block.node, search.complaint(repeat.loop.members), time))

    def turns_before(self, block: Block, length: int) -> Iterator[Turn]:
        """In a round of this length."""
        return itertools.takewhile(lambda turn: turn.block != block, _turns_of(self.program(length)))

    def divergence(self, time: int, length: int) -> Failure | None:
        """To be asked once in the round that starts at ``time``."""
        found = []
        for watch in self._watches:
            buffer = self.buffers[watch.source]
            found.append(watch.failure(buffer.rows[buffer.history : buffer.history + length // buffer.step], time))
        return min(filter(None, found), key=lambda failure: failure.time or 0, default=None)

    def first_not_finite(self, turns: Iterable[Turn], time: int) -> Failure | None:
        """NaN spreads round a loop, so the unit to blame is the first whose turn gave one."""
        found = (not_finite(self.nodes[turn.block.node], turn.outputs, time + turn.block.time) for turn in turns)
        return next(filter(None, found), None)

    def _blocks(self, length: int) -> Iterator[Block]:
        for block in schedule(self.clocks, length, self.max_block):
            if block.node in self._iterated:
                step = self.clocks[block.node].step
                yield from (Block(block.node, block.time + row * step, 1) for row in range(block.rows))
            else:
                yield block

    def _program(self, length: int) -> list[Turn | Repeat]:
        """What a round of this length does, in order."""
        return [(self._repeat if block.node in self._iterated else self._turn)(block) for block in self._blocks(length)]

    def _repeat(self, block: Block) -> Repeat:
        loop, period, guessed = self._iterated[block.node], self.clocks[block.node].step, {}
        for feed in (feed for name in loop.members for feed in self.stage.clocks[name].feeds if feed.iterated):
            first = block.time // feed.step - self.buffers[feed.source].first
            guessed[feed.source] = self.buffers[feed.source].rows[first - 1 : first + period // feed.step]
        turns = [self._turn(inner._replace(time=block.time + inner.time)) for inner in self._passes[block.node]]
        return Repeat(block, loop, turns, guessed)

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
            if len(list(self._blocks(periods * self.stage.period))) >= _BLOCKS_IN_ROUND:
                break
            periods *= 2
        return periods * self.stage.period


def _turns_of(program: Iterable[Turn | Repeat]) -> Iterator[Turn]:
    for item in program:
        yield from item.turns if isinstance(item, Repeat) else [item]
