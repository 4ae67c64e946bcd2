"""The decorators for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk.

    Division by zero gives inf or NaN, which the master reports. There is no fast-math: it lets the compiler round a
    row differently according to its place in a block.
    """
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A small helper of kernels, compiled into each caller."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **options: bool) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Neither the installation nor the user's home can be written, so each run compiles.
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
