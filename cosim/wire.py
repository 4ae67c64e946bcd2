"""The messages between a master and whatever hosts its units: MessagePack, typed, versioned and numbered.

Arrays travel as raw little-endian float64, row by row. Both ends know their shapes from the ports.
"""

from typing import Any, Generic, Literal, TypeVar

import msgspec
import numpy as np

from cosim.arrays import Array
from cosim.context import Note
from cosim.description import Criterion, Ledger

PROTOCOL = 1
LARGEST_MESSAGE = 512 * 2**20

CallT = TypeVar("CallT")
AnswerT = TypeVar("AnswerT")


class Message(msgspec.Struct, tag_field="is", tag=str.lower, omit_defaults=True):
    """Every message is a map whose key ``is`` holds its class name in lower case. Unknown keys are ignored."""


class Hello(Message):
    """A worker's first word, repeated every second while it has nothing to do."""

    protocol: int
    name: str
    version: str = ""


class Request(Message, Generic[CallT]):
    """Calls to carry out in order. Numbers count from 1 in each ``run``; a repeated one gets the same reply again."""

    protocol: int
    run: int
    number: int
    calls: list[CallT]


class Reply(Message, Generic[AnswerT]):
    """One answer for each call, ending early after a ``Failure``."""

    run: int
    number: int
    answers: list[AnswerT]
    notes: list[Note] = []


class Busy(Message):
    """Sent now and then during a long request, to say how far it has come."""

    unit: str
    time: int | None = None
    compiling: bool = False


class Goodbye(Message):
    """The master has no more work, or, with a ``reason``, turns the worker away."""

    reason: str = ""


class Describe(Message):
    """Asks a program for its ports, given its ``parameters``. Answered by ``Described``."""

    unit: str
    parameters: dict[str, Any]


class Initialize(Message):
    """``Unit.initialize``, for a program. Answered by ``Started``."""

    unit: str
    parameters: dict[str, Any]
    start: str
    step: int
    duration: int
    seed: int


class ResetCriteria(Message):
    """``Unit.reset_criteria``, for a program. Answered by ``Done``."""

    unit: str


class Settle(Message):
    """``Unit.settle``. Answered by ``Started``."""

    unit: str
    inputs: dict[str, Array]
    final: bool


class Step(Message):
    """``Unit.do_step``. Answered by ``Stepped``."""

    unit: str
    time: int
    rows: int
    inputs: dict[str, Array]


class GetState(Message):
    """Answered by ``Saved``."""

    unit: str


class SetState(Message):
    """Answered by ``Done``."""

    unit: str
    state: bytes


class Report(Message):
    """Answered by ``Reported``."""

    unit: str


class Done(Message):
    """The answer that carries nothing."""


class Described(Message):
    """Each port of a program, with the keys that a scenario's ``inputs`` and ``outputs`` have."""

    inputs: dict[str, dict[str, Any]] = {}
    outputs: dict[str, dict[str, Any]] = {}


class Started(Message):
    """The start value of every output, and the ledger at t = 0."""

    outputs: dict[str, Array]
    ledger: Ledger | None = None
    cannot_save: str = ""
    """Why the unit's state cannot be saved, if so."""


class Stepped(Message):
    """The rows of every output."""

    outputs: dict[str, Array]


class Saved(Message):
    """A unit's state, in its own encoding."""

    state: bytes


class Reported(Message):
    """A unit's criteria and ledger."""

    criteria: dict[str, Criterion] = {}
    ledger: Ledger | None = None


class Failure(Message):
    """A call that failed: through the user's ``input``, or in the ``run``."""

    unit: str
    cause: str
    time: int | None = None
    kind: Literal["input", "run"] = "run"
    trace: str = ""


class WireError(ValueError):
    """Bytes that are not a message of the expected kind."""


def _encode_array(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.astype("<f8", copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str):
        return str(value)
    raise NotImplementedError(f"a {type(value).__name__} cannot be sent")


def _decode_array(_: type, value: Any) -> Array:
    if not isinstance(value, bytes):
        raise TypeError("expected the bytes of an array")
    # The copy is aligned and writable, which is what kernels are compiled for.
    return np.frombuffer(value, "<f8").astype(np.float64)


encode = msgspec.msgpack.Encoder(enc_hook=_encode_array).encode


class Decoder:
    """Reads one union of message types and nothing else."""

    def __init__(self, kinds: Any) -> None:
        self._decode = msgspec.msgpack.Decoder(kinds, dec_hook=_decode_array).decode

    def __call__(self, data: bytes | memoryview) -> Any:
        try:
            return self._decode(data)
        except (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise WireError(str(error)) from None
