"""Files of saved state: checkpoints, and the units' final states. Each is a marked, versioned and checksummed map."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from cosim import InputError, State
from cosim.errors import suggest
from cosim.state import decode_state, encode_state
from cosim_master.plan.nodes import SavedUnit
from cosim_master.results import folder as layout

_MARK = b"uws-cosim state\n"
_CHECKSUM = hashlib.sha256().digest_size


def write_state_file(path: Path, content: State, *, durable: bool = False) -> None:
    body = encode_state({"format": layout.FORMAT, **content})
    layout.write_bytes(path, _MARK + hashlib.sha256(body).digest() + body, durable=durable)


def read_state_file(path: Path, mend: str) -> State:
    """``mend`` says what to do if the file is damaged."""
    data = path.read_bytes()
    checksum, body = data[len(_MARK) : len(_MARK) + _CHECKSUM], data[len(_MARK) + _CHECKSUM :]
    if not data.startswith(_MARK) or hashlib.sha256(body).digest() != checksum:
        raise InputError(f"{path} is damaged or cut short", mend)
    content = decode_state(body)
    if content["format"] > layout.FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a later version", "Upgrade uws-cosim.")
    return content


def write_final_states(folder: Path, states: Mapping[str, SavedUnit]) -> None:
    units = {name: {"version": saved.version, "state": saved.state} for name, saved in states.items()}
    write_state_file(folder / layout.FINAL_STATE, {"units": units})


def read_final_state(folder: Path, name: str) -> SavedUnit:
    if not (folder / layout.FINAL_STATE).is_file():
        raise InputError(f"{folder} is not the results folder of a complete run", "Name one that is.")
    units = read_state_file(folder / layout.FINAL_STATE, "Run that scenario again.")["units"]
    if name not in units:
        raise InputError(f"{folder} has no final state of a unit '{name}'", suggest(name, units))
    return SavedUnit(**units[name])
