"""Numba's cache on disk, made to notice a change in anything that a kernel calls or reads.

Numba compiles callees and global constants into a kernel, but looks only at the kernel's own file.
"""

import contextlib
import enum
import functools
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_LIBRARIES = {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}


def enable_cache(dispatcher: Any) -> None:
    """Does nothing if neither the installation nor the user's home can be written."""
    with contextlib.suppress(RuntimeError):
        cache = _Cache(dispatcher.py_func)
        cache._cache_file = _Files(cache, dispatcher)
        dispatcher._cache = cache


def fingerprint(function: object) -> str:
    """A hash of the code and the values that are in memory, since the files may have been edited meanwhile."""
    return hashlib.sha256("\0".join(_facts(function, (), set())).encode()).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it can compile, and SciPy with it. Compiled code needs only the runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    def __init__(self, cache: Any, dispatcher: Any) -> None:
        super().__init__(cache.cache_path, cache._impl.filename_base, None)
        self._dispatcher = dispatcher

    def load(self, key: object) -> Any:
        # Not earlier: when a kernel is defined, its callees may not be yet. Compiled code names its module.
        self._source_stamp = self._dispatcher.__module__, fingerprint(self._dispatcher)
        try:
            label, data = super().load(key) or (None, None)
        except Exception:  # Cut short by a full disk or a power cut.
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # The index is written before the data, so after a kill or a race it may point at another kernel.
        return data if label == (self._source_stamp, key) else None

    def save(self, key: object, data: object) -> None:
        with contextlib.suppress(OSError):
            super().save(key, ((self._source_stamp, key), data))


def _facts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """All that the compiler may take from ``value``. ``names`` are those in the code that refers to it."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | enum.Enum):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        yield from (fact for item in value for fact in _facts(item, names, seen))
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}{value.co_varnames}"
        yield from _facts(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            yield from _facts([vars(value)[name] for name in names if name in vars(value)], names, seen)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _definition(value, names, seen)
    else:
        yield getattr(value, "__qualname__", "")


def _definition(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    yield getattr(value, "__qualname__", type(value).__qualname__)
    if hasattr(value, "__wrapped__"):  # A kernel, or one of numba's ufuncs or intrinsics.
        yield repr(sorted(getattr(value, "targetoptions", {}).items()))
        yield from _facts(value.__wrapped__, names, seen)
    elif str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES:
        return
    elif isinstance(value, FunctionType):
        names, cells = _names(value.__code__), [cell.cell_contents for cell in value.__closure__ or ()]
        read = [value.__globals__[name] for name in names if name in value.__globals__]
        yield from _facts((value.__code__, value.__defaults__, cells, read), names, seen)
    elif isinstance(value, type):  # A named tuple or an enum.
        members = [getattr(value, key, None) for key in ("_fields", "_field_defaults", "__members__")]
        yield repr(members)


@functools.cache
def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return (*code.co_names, *inner)
