"""The child of an exported FMU's binary. It answers on its standard streams until its input ends.

Exported FMUs speak this for ever. After the greeting, a request is a verb in 16 bytes, two doubles, and the size of the
bytes that follow. A reply is a status and the sizes of the log and the data, then the data, then the log: lines of one
digit for their status, the text, and a zero.
"""

import json
import os
import struct
import sys
import tempfile
from pathlib import Path
from typing import IO

import numpy as np

from cosim import SECOND, InputError, RunError
from cosim_master.plan.registry import describe_error
from cosim_studies.export.fmu.model import ExportedModel

_GREETING = b"\n<uws-cosim fmu 1>\n"
_REQUEST, _REPLY = struct.Struct("<16sddQ"), struct.Struct("<QQQ")
_OK, _WARNING, _ERROR = 0, 1, 3
_INSTANTIATED, _INITIALIZING, _STEPPING, _ENDED = "instantiated", "initializing", "stepping", "ended or failed"
_LEGAL = {"set_up": (_INSTANTIATED,), "enter": (_INSTANTIATED,), "begin": (_INITIALIZING,), "step": (_STEPPING,)}
_THEN = {"enter": _INITIALIZING, "begin": _STEPPING, "terminate": _ENDED, "reset": _INSTANTIATED}


def explained(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | RunError) else describe_error(error)


def serve(resources: Path) -> None:
    with (
        os.fdopen(os.dup(0), "rb") as requests,
        os.fdopen(os.dup(1), "wb") as replies,
        tempfile.TemporaryFile(buffering=0) as printed,
    ):
        # What units print must not get into the replies. It goes to the host's log.
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        for stream in (1, 2):
            os.dup2(printed.fileno(), stream)
        server = _Server(resources, printed)
        try:
            replies.write(_GREETING)
            replies.flush()
            while len(head := requests.read(_REQUEST.size)) == _REQUEST.size:
                verb, first, second, size = _REQUEST.unpack(head)
                replies.write(server.answer(verb.rstrip(b"\0").decode(), first, second, requests.read(size)))
                replies.flush()
        finally:
            server.close()


class _Server:
    def __init__(self, resources: Path, printed: IO[bytes]) -> None:
        self.resources, self.printed, self.mode = resources, printed, _INSTANTIATED
        self.model: ExportedModel | None = None
        self.log: list[tuple[int, str]] = []

    def answer(self, verb: str, first: float, second: float, given: bytes) -> bytes:
        status, data = _OK, b""
        try:
            if self.mode not in _LEGAL.get(verb, (self.mode,)):
                raise RunError(f"this call is not allowed while the FMU is {self.mode}")
            data, self.mode = self._carry_out(verb, first, second, given), _THEN.get(verb, self.mode)
        except (Exception, SystemExit) as error:
            status, self.mode = _ERROR, _ENDED if verb in ("begin", "step") else self.mode
            self.log.append((_ERROR, explained(error)))
        lines, self.log = [*self._printed(), *self.log], []
        log = b"".join(f"{kind}{text.replace(chr(0), ' ')}\0".encode(errors="replace") for kind, text in lines)
        return _REPLY.pack(status, len(log), len(data)) + data + log

    def close(self) -> None:
        if self.model is not None:
            self.model.close()

    def _carry_out(self, verb: str, first: float, second: float, given: bytes) -> bytes:
        if verb in ("instantiate", "reset"):
            self.close()
            self.model = ExportedModel(self.resources, lambda text: self.log.append((_WARNING, text)))
        model = self.model
        assert model is not None
        match verb:
            case "instantiate" if given.decode(errors="replace") != model.token:
                raise RunError("the host's model description is not that of this FMU: load it again")
            case "get":
                return np.array(
                    [self._value(model, at) for at in np.frombuffer(given, "<u4").tolist()], "<f8"
                ).tobytes()
            case "set":
                count = len(given) // 12
                for at, value in zip(
                    np.frombuffer(given[8 * count :], "<u4"), np.frombuffer(given, "<f8", count), strict=True
                ):
                    model.set(model.variables[_checked(int(at), len(model.variables))], float(value))
            case "set_up":
                model.set_up(first, second)
            case "begin":
                model.begin()
            case "step":
                model.step(first, second)
            case "terminate":
                model.initializing = False
                model.close()
            case "get_state":
                return json.dumps(model.get_state() | {"token": model.token, "mode": self.mode}).encode()
            case "set_state":
                if (state := json.loads(given))["token"] != model.token:
                    raise RunError("the state was saved by another FMU")
                model.set_state(state)
                self.mode = state["mode"]
        return b""

    def _value(self, model: ExportedModel, reference: int) -> float:
        """The reference after the last variable's is FMI 3's time."""
        count = len(model.variables)
        return model.time / SECOND if reference == count else model.get(model.variables[_checked(reference, count)])

    def _printed(self) -> list[tuple[int, str]]:
        sys.stdout.flush()
        if not os.fstat(self.printed.fileno()).st_size:
            return []
        self.printed.seek(0)
        text = self.printed.read().decode(errors="replace")
        self.printed.seek(0)
        self.printed.truncate()
        return [(_OK, line) for line in text.splitlines() if line.strip()]


def _checked(reference: int, count: int) -> int:
    if reference >= count:
        raise RunError(f"there is no variable with the value reference {reference}")
    return reference
