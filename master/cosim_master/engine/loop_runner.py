"""Advances a loop whose units are all in this process. It runs its whole program without the master."""

import functools
from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import NamedTuple

from cosim import Rows
from cosim_master.engine.calls import Assemble, MarkAction, Outputs
from cosim_master.engine.compiled_program import CompiledProgram, Entry
from cosim_master.engine.footprint import Footprint
from cosim_master.engine.loop import Loop, Repeat, Turn
from cosim_master.engine.member import Member, UnitFailed, as_failure, blaming, time_reached

_TIMED_ROUNDS = {False: 16, True: 256}
"""One round in so many is timed turn by turn, to share a loop's time among its units. Fewer if it is compiled."""


class _Program(NamedTuple):
    entries: list[Entry]
    compiled: CompiledProgram | None


class LoopRunner:
    """A loop with native code in it runs compiled, which also leaves the footprint that names a crash."""

    def __init__(self, order: Assemble, members: Mapping[str, Member], footprint: Footprint) -> None:
        self.by_name, self.footprint = {name: members[name] for name in order.stage.clocks}, footprint
        self.members = list(self.by_name.values())
        self.loop = Loop(order, {name: member.node for name, member in self.by_name.items()})
        self.is_compiled = any(one.node.description.isolated or one.compiled_step() for one in self.members)
        self.program = functools.lru_cache(maxsize=8)(lambda length: self._program(self.loop.program(length)))
        self.running = self.program(self.loop.round)
        self.current = self.running.entries[0]
        if self.running.compiled:
            self.running.compiled.run(0, 0, 0)  # Loads its kernel.
        self.time = self.rounds = 0
        self.shares = dict.fromkeys(self.by_name, 1e-9)

    def advance(self, start: int, end: int, imports: Rows) -> Outputs:
        began, results = perf_counter(), Outputs()
        for origin, length in self.loop.rounds(start, end, imports, results):
            self.time = origin
            try:
                self._run(self.program(length))
            except UnitFailed:
                raise
            except (Exception, SystemExit) as error:
                raise self._blame(error, length) from error
            self.rounds += 1
        per_share = (perf_counter() - began) / sum(self.shares.values())
        for member in self.members:
            member.seconds += per_share * self.shares[member.name]
            self.footprint.leave(member.name, end)
            member.reach(end)
        return results

    def position(self) -> tuple[str, int]:
        turn = self._turn()
        return turn.block.node, time_reached(
            self.by_name[turn.block.node].node, turn.outputs, self.time + turn.block.time
        )

    def _turn(self) -> Turn:
        compiled = self.running.compiled
        turn: Turn = (compiled.current if compiled else self.current)[-1]
        return turn

    def _run(self, program: _Program) -> None:
        self.running = program
        if self.rounds % _TIMED_ROUNDS[self.is_compiled] != 1:
            self._run_part(program, 0, len(program.entries))
            return
        for index, (_, _, _, n, _, _, turn) in enumerate(program.entries):
            began = perf_counter()
            self._run_part(program, index, index + 1)
            if n:
                self.shares[turn.block.node] += perf_counter() - began

    def _run_part(self, program: _Program, first: int, last: int) -> None:
        origin = self.time
        if program.compiled:
            program.compiled.run(origin, first, last)
            return
        for self.current in program.entries[first:last]:
            tasks, do_step, offset, n, inputs, outputs, _ = self.current
            for task in tasks:
                task(origin)
            do_step(origin + offset, n, inputs, outputs)

    def _iterate(self, repeat: Repeat, one_pass: _Program, time: int, *_: object) -> None:
        outer = self.running
        for number in self.loop.passes(repeat, self.time):
            self._mark(repeat, time, "back" if number else "keep")
            self._run(one_pass)
        self._mark(repeat, time, "accept")
        self.running = outer

    def _mark(self, repeat: Repeat, time: int, action: MarkAction) -> None:
        for name in repeat.loop.members:
            self.footprint.leave(name, time)
            with blaming(name, time):
                self.by_name[name].mark(action)

    def _program(self, items: Iterable[Turn | Repeat]) -> _Program:
        entries: list[Entry] = []
        for item in items:
            name, offset, n = item.block
            if isinstance(item, Repeat):
                iterate = functools.partial(self._iterate, item, self._program(item.turns))
                entries.append(((), iterate, offset, 0, {}, {}, item.turns[0]))
            else:
                member = self.by_name[name]
                entries.append(
                    (item.tasks, member.do_step, offset, n, item.inputs | member.defaults(n), item.outputs, item)
                )
        return _Program(entries, CompiledProgram(entries, self.by_name, self.footprint) if self.is_compiled else None)

    def _blame(self, error: BaseException, length: int) -> UnitFailed:
        """A unit that chokes on another's NaN, or on a loop that diverges, is not the cause."""
        name, time = self.position()
        done = self.loop.turns_before(self._turn().block, length)
        earlier = self.loop.divergence(self.time, length) or self.loop.first_not_finite(done, self.time)
        return UnitFailed(earlier or as_failure(name, error, time))
