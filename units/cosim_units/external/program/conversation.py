"""Starts a program, and exchanges requests and replies with it."""

import secrets
from typing import Any, TypeVar

import msgspec

from cosim import (
    SECOND,
    Context,
    InputError,
    RunError,
    wire,
)
from cosim.clock import AwakeClock
from cosim.loading import load_value
from cosim_units.external.command import Child
from cosim_units.external.program.parameters import ProgramInput, ProgramOutput, ProgramParameters

AnswerT = TypeVar("AnswerT", bound=wire.Message)

_Answer = wire.Described | wire.Started | wire.Stepped | wire.Saved | wire.Reported | wire.Done | wire.Failure
_decode = wire.Decoder(wire.Hello | wire.Busy | wire.Reply[_Answer])
_POLL_MS = 50


class Conversation:
    """A started program, asked one call at a time."""

    def __init__(self, parameters: ProgramParameters, context: Context | None = None) -> None:
        import zmq

        self._context, self._timeout, self._number = context, parameters.timeout / SECOND, 0
        self._peer: bytes | None = None
        self._child: Child | None = None
        self._socket: Any = zmq.Context.instance().socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.LINGER, 200)
        self._socket.setsockopt(zmq.MAXMSGSIZE, wire.LARGEST_MESSAGE)
        self._socket.bind("tcp://127.0.0.1:*")
        # Only the program that we start learns this name, so no other process can answer in its place.
        self._name = secrets.token_hex(16)
        try:
            address: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._child = Child(parameters.command, {"COSIM_ADDRESS": address, "COSIM_NAME": self._name})
            hello = self._receive("say hello")
            if hello.protocol != wire.PROTOCOL:
                raise RunError(f"the program speaks protocol {hello.protocol}, but this is protocol {wire.PROTOCOL}")
        except BaseException:
            self.close()
            raise

    def ask(self, call: wire.Message, kind: type[AnswerT]) -> AnswerT:
        self._number += 1
        self._socket.send_multipart([self._peer, wire.encode(wire.Request(wire.PROTOCOL, 1, self._number, [call]))])
        word = type(call).__name__.lower()
        while not isinstance(reply := self._receive(f"answer '{word}'"), wire.Reply):
            pass
        if reply.number != self._number or len(reply.answers) != 1:
            raise RunError(f"the program's reply to '{word}' needs the number {self._number} and exactly one answer")
        if self._context is not None:
            self._context.notes += [msgspec.structs.replace(note, unit=self._context.name) for note in reply.notes]
        [answer] = reply.answers
        if isinstance(answer, wire.Failure):
            raise InputError(answer.cause, place="values") if answer.kind == "input" else RunError(answer.cause)
        if not isinstance(answer, kind):
            given, wanted = type(answer).__name__.lower(), kind.__name__.lower()
            raise RunError(f"the program answered '{word}' with '{given}' instead of '{wanted}'")
        return answer

    def ports(self, name: str, values: dict[str, Any]) -> tuple[dict[str, ProgramInput], dict[str, ProgramOutput]]:
        described = self.ask(wire.Describe(name, values), wire.Described)
        try:
            inputs = load_value(dict[str, ProgramInput], described.inputs)
            return inputs, load_value(dict[str, ProgramOutput], described.outputs)
        except InputError as error:
            raise RunError(f"the program describes its ports wrongly: {error}") from None

    def close(self) -> None:
        if self._peer is not None:
            self._socket.send_multipart([self._peer, wire.encode(wire.Goodbye())])
        if self._child is not None:
            self._child.end()
        self._socket.close()

    def _receive(self, task: str) -> Any:
        assert self._child is not None
        waited = AwakeClock()
        while waited() < self._timeout:
            ending = self._child.ending()
            if not self._socket.poll(_POLL_MS):
                if ending:
                    raise RunError(f"the program {ending}, and did not {task}")
                continue
            sender, *frames = self._socket.recv_multipart()
            if self._peer not in (None, sender):
                continue
            try:
                message = _decode(frames[-1])
            except wire.WireError as error:
                raise RunError(f"the program was to {task}, but sent something else: {error}") from None
            if self._peer is None and isinstance(message, wire.Hello) and message.name == self._name:
                self._peer = sender
            if self._peer is not None:
                return message
        hint = "" if self._peer else " with the name in COSIM_NAME, at the address in COSIM_ADDRESS"
        raise RunError(f"the program did not {task}{hint} within the timeout of {self._timeout:g} s")
