"""Puts the troubles that the kernels met into words."""

from collections.abc import Callable, Iterator

import numpy as np

from cosim import InputError, RunError
from cosim_units.kinetics.calls import react_with_slopes
from cosim_units.plant import records as at
from cosim_units.plant.biology import NITRIFIERS
from cosim_units.plant.liquors import DIGESTER_FAILED
from cosim_units.plant.machine import Machine
from cosim_units.plant.stepping import MANY_SUBSTEPS, WASHED_OUT_POPULATION, WASHED_OUT_TSS
from cosim_units.sludge import line

_WARNINGS = {
    at.NO_INFLOW: "no water flows in. For as long as that lasts, next to nothing leaves and the biomass starves",
    at.WASTE_CUT: "the waste flow is above the inflow, so it is cut to the inflow and there is no effluent",
    at.CLIPPED: "an input is negative or above its maximum, and is held to that range. `maxima` sets it, or "
    "`liquor_storage.max_flow`",
    at.SLOW: f"it is stiff, and runs slowly: it needs over {MANY_SUBSTEPS} steps in one internal step. "
    "Look for a very small volume or half saturation, or a very large flow or rate",
    **{trouble << at.SLUDGE_LINE_BIT: text for trouble, text in line.WARNINGS.items()},
}
_NEGATIVE = {
    "alkalinity": "alkalinity is negative. The model carries on, but a real plant would turn acid and stop nitrifying",
    "ammonium": "ammonium is negative: the water has too little nitrogen, and the model does not limit the growth",
}


def report(machine: Machine, troubles: int, warn: Callable[[str], None]) -> int:
    """Warn of each trouble, or raise. Gives those that need no further word."""
    if troubles & at.TOO_STIFF:
        raise _failure(machine)
    if troubles & DIGESTER_FAILED and machine.line and machine.line.vessel:
        raise RunError(machine.line.vessel.failure())
    for text in (text for trouble, text in _WARNINGS.items() if troubles & trouble):
        warn(text)
    kinds, silent = machine.biology.own.kinds, troubles & ~(at.NEGATIVE | at.POPULATION_LOST)
    for name in _flagged(machine, "negative") if troubles & at.NEGATIVE else ():
        unlimited = f"{name} is negative: a process uses it even when there is none. Give its rate monod({name}, K)"
        warn(_NEGATIVE.get(kinds.get(name, ""), unlimited))
    lost = list(_flagged(machine, "washed_out")) if troubles & at.POPULATION_LOST else []
    for name in lost:
        mend = "Waste less sludge or aerate more" if kinds[name] in NITRIFIERS else "Give them an anaerobic tank"
        warn(
            f"washout: the last tank holds under {WASHED_OUT_POPULATION:g} g/m3 of {kinds[name]}. "
            f"{mend}, or write initial.{name} = 0 if the plant is not meant to have them"
        )
    # Nitrifiers and sludge are lost together, and one warning will do.
    if any(kinds[name] in NITRIFIERS for name in lost):
        return silent | at.SLUDGE_LOST
    if troubles & at.SLUDGE_LOST:
        warn(f"washout: the last tank holds under {WASHED_OUT_TSS:g} g/m3 of sludge. Check flows and load")
        return silent | at.POPULATION_LOST
    return silent


def _flagged(machine: Machine, field: str) -> Iterator[str]:
    return (name for i, name in enumerate(machine.biology.model.components) if machine.p[field] >> i & 1)


def _failure(machine: Machine) -> Exception:
    """Why the integrator gave up: a rate that is not finite, the fastest reaction, or else the flows."""
    model, fastest = machine.biology.model, (0.0, "", 0)
    rates, (change, slopes) = np.empty(len(model.processes)), np.empty((2, len(model.components)))
    for k, tank in enumerate(machine.tanks):
        for state in machine.vectors[[at.NOW, at.GUESS], at.TANKS + k]:
            named = dict(zip(model.components, state.tolist(), strict=False))
            if np.isfinite(state).all() and (problems := model.infinite_rates(T=tank["rate_temperature"], **named)):
                return InputError.of(problems)
        react_with_slopes(machine.p["model"], machine.constants[k], machine.liquor[k], change, rates, change, slopes)
        speeds = np.nan_to_num(abs(slopes), nan=np.inf) * [name != machine.biology.oxygen for name in model.components]
        fastest = max(fastest, (float(speeds.max()), model.components[speeds.argmax()], k + 1))
    if fastest[0] * machine.p["tick"] > MANY_SUBSTEPS and fastest[0] > machine.tanks["dilution"].max():
        speed, name, tank = fastest
        return RunError(
            f"the model {model.name} is too stiff: {name} in tank {tank} reacts at {speed:.2g}/d. "
            "Raise its half saturation, lower its rate, or shorten internal_step."
        )
    return RunError("its flows or rates are far too large for its volumes. Check the units of each.")
