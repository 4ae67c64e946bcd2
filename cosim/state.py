"""A unit's state as bytes: MessagePack, with arrays as raw little-endian data. Never pickle."""

from typing import Any, TypeAlias

import msgspec
import numpy as np

State: TypeAlias = dict[str, Any]
"""Numbers, text, bytes, None and numeric arrays, in lists and dicts. A tuple comes back as a list."""

_ARRAY = 1


class CannotSaveState(Exception):
    """Raised by ``Unit.get_state`` of a unit that has no way to save its state."""


def encode_state(state: State) -> bytes:
    """Raises ``CannotSaveState`` if ``state`` is not plain data."""
    try:
        _refuse_lossy(state)
        return msgspec.msgpack.encode(state, enc_hook=_encode_numpy)
    except (TypeError, OverflowError) as error:
        raise CannotSaveState(str(error)) from error


def decode_state(data: bytes) -> State:
    """Raises ``ValueError`` if ``data`` is not an encoded state."""
    try:
        return msgspec.msgpack.decode(data, type=State, ext_hook=_decode_array)
    except (msgspec.DecodeError, TypeError, RecursionError) as error:
        raise ValueError(f"not a saved state: {error}") from error


def _refuse_lossy(value: Any) -> None:
    # msgspec would also encode sets, dataclasses and the like, but they would come back as something else.
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_lossy(item)
    elif not isinstance(value, int | float | str | bytes | np.ndarray | np.generic | None):
        raise TypeError(f"a {type(value).__name__} is not plain data")


def _encode_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise TypeError(f"a {type(value).__name__} of this kind is not plain data")
    little = value.astype(value.dtype.newbyteorder("<"), copy=False)
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode((little.dtype.str, little.shape, little.tobytes())))


def _decode_array(code: int, data: memoryview) -> Any:
    kind, shape, raw = msgspec.msgpack.decode(data, type=tuple[str, tuple[int, ...], bytes])
    if code != _ARRAY or kind not in {"|b1", "|i1", "|u1", *(f"<{letter}{size}" for letter in "iuf" for size in "248")}:
        raise TypeError(f"unknown array type {kind!r:.20}")
    return np.frombuffer(raw, dtype=kind).reshape(shape).copy()
