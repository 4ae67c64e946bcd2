"""Calls to C from kernels, and kernels that C can call. Every pointer travels as an integer, its address."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from numpy.typing import NDArray

from cosim.kernel_cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., Any])


def foreign(function: Function) -> Function:
    """A kernel that calls foreign code. It lets go of the GIL, so that the heartbeat goes on if that code hangs."""
    dispatcher = numba.njit(error_model="numpy", nogil=True)(function)
    enable_cache(dispatcher)
    return cast(Function, dispatcher)


@functools.cache
def c_function(function: Callable[..., int]) -> Any:
    """The function as C sees it, with ``address`` and ``ctypes``. It takes int64 and double, as it is annotated."""
    kinds = {int: numba.int64, float: numba.float64}
    arguments = tuple(kinds[kind] for name, kind in function.__annotations__.items() if name != "return")
    compiled: Any = CFunc(function, (arguments, numba.int64), {}, {"error_model": "numpy"})
    compiled.py_func = function
    enable_cache(compiled)
    compiled.compile()
    return compiled


def address(array: NDArray[Any]) -> int:
    return int(array.ctypes.data)


def addresses(arrays: Iterable[NDArray[Any]]) -> NDArray[np.int64]:
    """An array of pointers. The caller keeps the arrays alive."""
    return np.array([array.ctypes.data for array in arrays], dtype=np.int64)


def _call(_: Any, function: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], index) for index in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return numba.int64(function, arguments), emit


def _pointer(_: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(at), emit


def _borrowed(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        view = context.make_array(array)(context, builder, given[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), emit


borrowed: Any = intrinsic(_borrowed)
"""An array without its reference count, which a kernel would otherwise update for each view. Its caller keeps it."""
call: Any = intrinsic(_call)
"""``call(address, (a, b, ...))`` with int64 and float64. Of a C ``int``, only the result's lower half counts."""
pointer: Any = intrinsic(_pointer)
"""``numba.carray(pointer(address), shape, dtype)`` is the memory at that address."""
