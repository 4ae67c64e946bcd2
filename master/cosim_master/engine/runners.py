"""Advances one unit in this process: alone, or as part of a loop that the master runs."""

import math
from collections.abc import Mapping
from time import perf_counter

import numpy as np

from cosim import Array, Rows
from cosim.arrays import one_part
from cosim_master.engine.calls import Assemble, Outputs
from cosim_master.engine.member import Member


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
