"""Keeps what was read from files, in a process that runs one scenario many times on files that do not change."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cosim.parameters import fields_of
from cosim.series.options import RainOptions

_MOST = 64
_Reader = TypeVar("_Reader", bound=Callable[..., Any])
_kept: list[dict[object, Any]] = []


def keep_what_is_read() -> None:
    _kept[:] = [{}]


def remembered(read: _Reader) -> _Reader:
    """For a function of the series options alone."""

    @functools.wraps(read)
    def recall(options: Any) -> Any:
        if not _kept:
            return read(options)
        kept, key = _kept[0], (read, *(getattr(options, name, None) for name in fields_of(RainOptions)))
        if (found := kept.get(key)) is None:
            if len(kept) >= _MOST:
                kept.clear()
            found = kept[key] = read(options)
        return found

    return cast(_Reader, recall)
