"""Advances a stage whose units are all in this process."""

import functools
import math
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from cosim import Array, Rows
from cosim.arrays import one_part
from cosim_master.engine.calls import Assemble, Outputs
from cosim_master.engine.loop import Loop
from cosim_master.engine.member import Member, UnitFailed, as_failure, time_reached

_TIMED_ROUNDS = 16
"""One round in so many is timed turn by turn, to share a loop's time among its units."""


class SingleRunner:
    """A unit outside any loop takes a whole window as one block."""

    def __init__(self, order: Assemble, members: Mapping[str, Member]) -> None:
        self.member, self.max_block = members[order.stage.name], order.max_block
        self.members, self.wanted = [self.member], order.wanted.get(self.member.name, [])

    def advance(self, start: int, end: int, imports: Rows) -> Outputs:
        began, member = perf_counter(), self.member
        n, size = (end - start) // member.step, self.max_block
        inputs, outputs = member.shaped(imports, n), member.blank_outputs(n)
        member.block = start, outputs
        if size is None:
            member.do_step(start, n, inputs, outputs)
        else:
            for first in range(0, n, size):
                parts = one_part(inputs, first, size), one_part(outputs, first, size)
                member.do_step(start + first * member.step, min(size, n - first), *parts)
        member.block = end, {}
        member.check_finite(outputs, start)
        member.reach(end)
        member.seconds += perf_counter() - began
        return {member.name: {name: outputs[name] for name in self.wanted}}

    def position(self) -> tuple[str, int]:
        return self.member.position()


class TurnRunner:
    """A unit's blocks of one length, in a loop that the master runs. The master looks for NaN."""

    def __init__(self, member: Member, n: int) -> None:
        node, self.member, self.n = member.node, member, n
        self.received, inputs = _packed({name: (n, *inlet.shape) for name, inlet in node.inlets.items()})
        self.sent, self.outputs = _packed({name: (n, *port.shape) for name, port in node.context.outputs.items()})
        self.inputs, self.blank = inputs | member.defaults(n), bytes(self.sent)

    def take(self, time: int, inputs: bytes) -> bytes:
        began, member = perf_counter(), self.member
        self.received[:], self.sent[:] = inputs, self.blank
        member.block = time, self.outputs
        member.do_step(time, self.n, self.inputs, self.outputs)
        member.reach(time + self.n * member.step)
        member.seconds += perf_counter() - began
        return bytes(self.sent)


def _packed(shapes: Mapping[str, tuple[int, ...]]) -> tuple[memoryview, dict[str, Array]]:
    """Arrays full of NaN, one after the other, and the bytes that hold them all."""
    sizes = [math.prod(shape) for shape in shapes.values()]
    whole = np.full(sum(sizes), np.nan)
    parts = zip(shapes.items(), np.split(whole, np.cumsum(sizes, dtype=np.int64)), strict=False)
    return whole.view(np.uint8).data, {name: part.reshape(shape) for (name, shape), part in parts}


class LoopRunner:
    """A loop whose units are all here runs its whole program without the master."""

    def __init__(self, order: Assemble, members: Mapping[str, Member]) -> None:
        self.by_name = {name: members[name] for name in order.stage.clocks}
        self.members = list(self.by_name.values())
        self.loop = Loop(order, {name: member.node for name, member in self.by_name.items()})
        self.program = functools.lru_cache(maxsize=8)(self._program)
        self.current: tuple[Any, ...] = self.program(self.loop.round)[0]
        self.time = self.rounds = 0
        self.shares = dict.fromkeys(self.by_name, 1e-9)

    def advance(self, start: int, end: int, imports: Rows) -> Outputs:
        began, results = perf_counter(), Outputs()
        for origin, length in self.loop.rounds(start, end, imports, results):
            self.time, program = origin, self.program(length)
            try:
                if self.rounds % _TIMED_ROUNDS == 1:
                    self._run_timed(program, self.time)
                else:
                    self._run(program, self.time)
            except (Exception, SystemExit) as error:
                raise self._blame(error, program) from error
            self.rounds += 1
        per_share = (perf_counter() - began) / sum(self.shares.values())
        for member in self.members:
            member.seconds += per_share * self.shares[member.name]
            member.reach(end)
        return results

    def position(self) -> tuple[str, int]:
        turn = self.current[-1]
        return turn.block.node, time_reached(
            self.by_name[turn.block.node].node, turn.outputs, self.time + turn.block.time
        )

    def _run(self, program: list[tuple[Any, ...]], origin: int) -> None:
        for self.current in program:
            tasks, do_step, offset, n, inputs, outputs, _ = self.current
            for task in tasks:
                task(origin)
            do_step(origin + offset, n, inputs, outputs)

    def _run_timed(self, program: list[tuple[Any, ...]], origin: int) -> None:
        for entry in program:
            began = perf_counter()
            self._run([entry], origin)
            self.shares[entry[-1].block.node] += perf_counter() - began

    def _program(self, length: int) -> list[tuple[Any, ...]]:
        program = []
        for turn in self.loop.turns(length):
            name, offset, n = turn.block
            member = self.by_name[name]
            program.append(
                (turn.tasks, member.do_step, offset, n, turn.inputs | member.defaults(n), turn.outputs, turn)
            )
        return program

    def _blame(self, error: BaseException, program: list[tuple[Any, ...]]) -> UnitFailed:
        """A unit that chokes on another's NaN is not the cause."""
        done = next(index for index, entry in enumerate(program) if entry is self.current)
        name, time = self.position()
        earlier = self.loop.first_not_finite([entry[-1] for entry in program[:done]], self.time)
        return UnitFailed(earlier or as_failure(name, error, time))
