"""How a kernel runs a compiled model. It gets the address as a number, so another model recompiles no kernel::

    model = read_model("asm1").with_values({"mu_A": 0.6})
    address, constants = compiled(model)
    warm(address, constants, 12.0)
    react(address, constants, state, inputs, rates, change)

The arrays are contiguous float64, in the model's order: ``state``, ``change`` and ``slopes`` by component, gases
included, ``inputs`` by input and ``rates`` by process. Nothing checks that they are long enough.
Negative components count as 0.
"""

import numpy as np

from cosim import Array
from cosim.kernels import inlined
from cosim.native import call
from cosim_units.kinetics.compiler import REACT, REACT_WITH_SLOPES, WARM


@inlined
def _at(array: Array) -> np.int64:
    return np.int64(array.ctypes.data)


@inlined
def warm(address: int, constants: Array, celsius: float) -> None:
    """Bring a reactor's constants to a temperature."""
    constants[0] = celsius
    call(address, (WARM, _at(constants), 0, 0, 0, 0, 0))


@inlined
def react(address: int, constants: Array, state: Array, inputs: Array, rates: Array, change: Array) -> None:
    """Set the processes' ``rates``, and the ``change`` per day that they cause in each component."""
    call(address, (REACT, _at(constants), _at(state), _at(inputs), _at(rates), _at(change), 0))


@inlined
def react_with_slopes(
    address: int, constants: Array, state: Array, inputs: Array, rates: Array, change: Array, slopes: Array
) -> float:
    """Also set ``slopes``: the derivative of each component's change by that component, at fixed inputs (1/d).

    Gives the sum of their sizes.
    """
    bits = call(
        address, (REACT_WITH_SLOPES, _at(constants), _at(state), _at(inputs), _at(rates), _at(change), _at(slopes))
    )
    return float(np.int64(bits).view(np.float64))
