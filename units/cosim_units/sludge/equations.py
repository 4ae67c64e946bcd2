"""A mixed digester with a headspace (Rosen and Jeppsson 2006): its pH, its gas flow and its derivative."""

import numba
import numpy as np

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim.native import pointer
from cosim_units.kinetics.calls import react
from cosim_units.sludge.records import BIOGAS, VENTED, Record


@inlined
def mean_charge(ion: Record, protons: float) -> float:
    """The kmol of charge on one unit of a component."""
    return float(ion.kmol * (ion.charge - ion.acidity / (ion.acidity + protons)))


@inlined
def find_protons(d: Record, x: Array) -> None:
    """Newton's method on the charge balance. That rises with S_H and is concave, so it converges from anywhere."""
    protons = d.protons[0]
    for _ in range(200):
        hydroxide = d.K_w / protons
        excess, rise = protons - hydroxide, 1.0 + hydroxide / protons
        for i in range(d.ion_count):
            ion = d.ions[i]
            kmol, per_sum = ion.kmol * max(x[ion.component], 0.0), 1.0 / (ion.acidity + protons)
            excess += kmol * (ion.charge - ion.acidity * per_sum)
            rise += kmol * ion.acidity * per_sum * per_sum
        change = max(-excess / (rise * protons), -0.9)
        if not abs(change) < np.inf:
            return  # A trial state that is not finite. The integrator will reject it.
        protons *= 1.0 + change
        if abs(change) < 1e-7:
            break
    d.protons[0] = protons


@inlined
def pressure(d: Record, x: Array) -> float:
    total = d.vapour
    for i in range(d.gas_count):
        total += d.gases[i].pressure * x[d.gases[i].component]
    return float(total)


@kernel
def derivative(d: Record, x: Array, dx: Array) -> None:
    """Of the components, followed by what is ``VENTED`` in a day."""
    find_protons(d, x)
    react(d.code, numba.carray(pointer(d.constants), 1, np.float64), x, d.protons, d.rates, dx)
    for i in range(d.size):
        dx[i] += d.liquid[i] * (d.inflow[i] - d.dilution * x[i])
    total = pressure(d, x)
    flow = max(d.vent * (total - d.atmosphere), 0.0)
    for j in range(len(VENTED)):
        dx[d.size + j] = 0.0
    for i in range(d.gas_count):
        gas = d.gases[i]
        leaving = flow * x[gas.component]
        dx[gas.component] = (dx[gas.component] * d.volume - leaving) / d.headspace
        for j in range(len(VENTED)):
            dx[d.size + j] += gas.carries[j] * leaving
    dx[d.size + BIOGAS] = flow * total / d.atmosphere
