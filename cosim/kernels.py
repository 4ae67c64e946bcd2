"""The decorators for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from cosim.kernel_cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk until the kernel, or anything that it uses, changes.

    Division by zero gives inf or NaN, which the master reports. There is no fast-math: it lets the compiler round a
    row differently according to its place in a block.
    """
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A small helper of kernels, compiled into each caller."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    if hasattr(dispatcher, "py_func"):  # Not under NUMBA_DISABLE_JIT.
        enable_cache(dispatcher)
    return cast(Function, dispatcher)
