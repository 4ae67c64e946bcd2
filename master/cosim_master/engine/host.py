"""Holds units and answers the master's calls, in the master's own process or in a worker."""

from typing import TYPE_CHECKING

from cosim.context import Note
from cosim.wire import Done, Failure, GetState, Report, Saved, SetState, Settle, Started
from cosim_master.engine import delivery
from cosim_master.engine.calls import (
    Advance,
    Advanced,
    Answer,
    Assemble,
    Call,
    Clear,
    Create,
    Deliver,
    Finished,
    Mark,
    TakeTurn,
    TurnTaken,
    WithCopies,
)
from cosim_master.engine.copies import Post
from cosim_master.engine.footprint import Footprint
from cosim_master.engine.loop_runner import LoopRunner
from cosim_master.engine.member import Member, UnitFailed, as_failure
from cosim_master.engine.runners import SingleRunner, TurnRunner
from cosim_master.plan.registry import describe_error

if TYPE_CHECKING:
    from cosim_master.engine.submodel import RunningSubmodel


class Host:
    """The units of one process, and the runners that step them."""

    def __init__(self, footprint: Footprint | None = None) -> None:
        self.footprint = footprint or Footprint()
        self.members: dict[str, Member] = {}
        self.runners: dict[str, SingleRunner | LoopRunner] = {}
        self._turns: dict[tuple[str, int], TurnRunner] = {}
        self.notes: list[Note] = []
        self.post = Post()
        self._submodels: list[RunningSubmodel] = []
        self.call: Call | None = None
        self.error: BaseException | None = None
        """What caused the last ``Failure``."""
        self._warned: set[tuple[str, str]] = set()

    def answer(self, call: Call) -> Answer:
        """Carry out one call. Whatever goes wrong comes back as a ``Failure``."""
        self.call = call
        if self.footprint.handle is not None:
            self.footprint.leave(*subject(call))
        try:
            answer = self._carry_out(call)
            if self.post.outbox and isinstance(answer, Done | Started | Advanced | TurnTaken):
                answer, self.post.outbox = WithCopies(answer, self.post.outbox), []
            return answer
        except (Exception, SystemExit) as error:
            name, time = self.position() or ("", None)
            for member in self.members.values():  # What it said in the pass that failed may tell why.
                member.kept = None
                self._collect(member)
            self.error = error.__cause__ if isinstance(error, UnitFailed) else error
            return as_failure(name, error, time)
        finally:
            self.call = None

    def answer_all(self, calls: list[Call]) -> list[Answer]:
        """Carry out the calls in order, up to the first that fails."""
        answers = []
        for call in calls:
            answers.append(self.answer(call))
            if isinstance(answers[-1], Failure):
                break
        return answers

    def position(self) -> tuple[str, int | None] | None:
        """The unit at work and its time, or None between calls. Another thread may ask."""
        call = self.call
        if isinstance(call, Advance) and call.stage in self.runners:
            return self.runners[call.stage].position()
        if isinstance(call, TakeTurn) and call.unit in self.members:
            return self.members[call.unit].position()
        return None if call is None else subject(call)

    def take_notes(self) -> list[Note]:
        notes, self.notes = self.notes, []
        return notes

    def clear(self) -> None:
        """Terminate every unit, even if one fails to."""
        members, self.members, self.runners, self._turns = self.members, {}, {}, {}
        submodels, self._submodels, self.post = self._submodels, [], Post()
        for submodel in submodels:
            submodel.host.clear()
        for member in members.values():
            self.footprint.leave(member.name, None)
            try:
                member.unit.terminate()
            except Exception as error:
                member.context.warn(f"it failed to terminate: {describe_error(error)}")
            self._collect(member)
        self._warned.clear()

    def _carry_out(self, call: Call) -> Answer:
        if isinstance(call, TakeTurn):
            if (turns := self._turns.get((call.unit, call.rows))) is None:
                turns = self._turns[call.unit, call.rows] = TurnRunner(self.members[call.unit], call.rows)
            try:
                return TurnTaken(turns.take(call.time, call.inputs))
            finally:
                self._collect(turns.member)
        if isinstance(call, Advance):
            runner = self.runners[call.stage]
            try:
                return Advanced(runner.advance(call.start, call.end, call.imports))
            finally:
                for member in runner.members:
                    self._collect(member)
        if isinstance(call, Assemble):
            if call.stage.is_loop:
                delivery.compile_kernels()
                self.runners[call.stage.name] = LoopRunner(call, self.members, self.footprint)
            else:
                self.runners[call.stage.name] = SingleRunner(call, self.members)
            return Done()
        if isinstance(call, Clear):
            self.clear()
            return Done()
        if isinstance(call, Deliver):
            for copy in call.copies:
                self.post.keep(copy)
            return Done()
        if isinstance(call, Create):
            self.members[call.node.name] = Member(call.node, self.post)
        member = self.members[subject(call)[0]]
        try:
            return self._ask(member, call)
        finally:
            self._collect(member)

    def _ask(self, member: Member, call: Call) -> Answer:
        match call:
            case Create():
                if member.node.submodel:
                    self._give_submodel(member)
                member.initialize()
                return member.started()
            case Settle():
                inputs = member.shaped(call.inputs, 1)
                member.unit.settle({name: inputs[name] for name in member.context.inputs}, call.final)
                return member.started()
            case Mark():
                member.mark(call.action)
                return Done()
            case GetState():
                return Saved(member.get_state())
            case SetState():
                member.set_state(call.state)
                return Done()
            case Report() if member.outcome is not None:
                return Finished(member.outcome, member.seconds)
        raise ValueError(f"{type(call).__name__} cannot be answered now")

    def _give_submodel(self, member: Member) -> None:
        from cosim_master.engine.submodel import RunningSubmodel  # It runs on a host of its own.

        self._submodels.append(submodel := RunningSubmodel(member.node, member.inbox, Host()))
        submodel.start()
        member.unit.use_submodel(submodel)

    def _collect(self, member: Member) -> None:
        if member.context.notes and member.kept is None:
            for note in member.context.notes:
                if note.kind != "warning" or (note.unit, note.text) not in self._warned:
                    self.notes.append(note)
                if note.kind == "warning":
                    self._warned.add((note.unit, note.text))
            member.context.notes.clear()


def subject(call: Call) -> tuple[str, int | None]:
    """The unit that a call is about, and the time at which it starts."""
    match call:
        case TakeTurn() | Mark():
            return call.unit, call.time
        case Advance():
            return call.stage, call.start
        case Create():
            return call.node.name, None
        case Assemble():
            return call.stage.name, None
    return getattr(call, "unit", ""), None
