"""Decorators for kernels that allocate nothing.

Numba counts the references to each array that a helper is given, which took most of the routing's time.
"""

from cosim.kernels import Function, inlined, kernel


def uncounted(function: Function) -> Function:
    """A kernel that counts no references."""
    return _with_options(kernel(function), _nrt=False)


def helper(function: Function) -> Function:
    """Compiled into each such kernel. Python cannot call it, which saves time in compiling."""
    return _with_options(inlined(function), _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def rare(function: Function) -> Function:
    """A helper that stays out of its caller's loop."""
    return _with_options(kernel(function), _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _with_options(compiled: Function, **options: bool) -> Function:
    getattr(compiled, "targetoptions", {}).update(options)  # There are none under NUMBA_DISABLE_JIT.
    return compiled
