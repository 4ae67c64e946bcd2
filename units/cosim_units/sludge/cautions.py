"""What is legal in a digester, but probably not what its author meant. ``prefix`` leads to its keys."""

from collections.abc import Iterator, Mapping

import numpy as np

from cosim.errors import listing
from cosim_units.kinetics.doubts import doubts_about, doubts_about_values
from cosim_units.kinetics.model import Model
from cosim_units.kinetics.reading import read_model
from cosim_units.sludge.parameters import Reactor
from cosim_units.sludge.vessel import model_of, seed_of

_MOST_IN_SLUDGE = {"kg/m3": 500.0, "kmol/m3": 2.0}
_DAYS_HELD = (8.0, 120.0)
_LEAST_VENT = 1.0
"""In m3/(d bar) for each m3 of liquid. BSM2 has 15, and an overpressure of 0.05 bar."""


def unused_keys(given: Reactor, steady_start: bool) -> Iterator[tuple[str, str]]:
    components = model_of(given).file.components.items() if steady_start else ()
    reason = "it starts from its steady state. Write steady_start = false to start from `initial`"
    return ((f"initial.{name}", reason) for name, item in components if item.kind != "degraders")


def doubts(given: Reactor, prefix: str = "") -> Iterator[str]:
    model = model_of(given)
    seeds = dict(zip(model.components, seed_of(given, model).tolist(), strict=True))
    yield from doubts_about(model)
    for name, seed in seeds.items():
        if model.file.components[name].kind == "degraders" and not seed and name not in given.initial:
            yield f"{name} has no `seed` in {model.name}, so the digester starts without it, and it may not grow"
    of_keys = (
        *doubts_about_values(model, given.kinetics),
        *_reversed_products(model, read_model(given.model)),
        *_rates_at_another_temperature(given, model),
        *too_strong("initial", {name: seeds[name] for name in given.initial}, model),
    )
    yield from (prefix + text for text in of_keys)
    if given.vent and given.vent < _LEAST_VENT * given.volume:
        yield (
            f"{prefix}vent is {given.vent:g} m3/(d bar), which is implausible for {given.volume:g} m3: the pressure "
            "will rise far, and dissolve carbon dioxide. Check the number, or leave it out"
        )


def too_strong(key: str, concentrations: Mapping[str, float], model: Model) -> Iterator[str]:
    for name, value in concentrations.items():
        if value > _MOST_IN_SLUDGE[unit := model.file.components[name].unit]:
            yield f"{key}.{name} is {value:g} {unit}, which is implausible. Check the number, and write its unit"


def misfits(given: Reactor, flow: float, prefix: str = "") -> Iterator[str]:
    """Beside the ``flow`` (m3/d) of its steady feed."""
    if flow <= 0:
        yield "no sludge is known to reach the digester, so it starts from its seed and not from a steady state"
    elif not _DAYS_HELD[0] <= (days := given.volume / flow) <= _DAYS_HELD[1]:
        yield (
            f"{prefix}volume is {given.volume:g} m3, which holds the feed of {flow:.4g} m3/d for {days:.3g} d "
            f"(usual: {_DAYS_HELD[0]:g} to {_DAYS_HELD[1]:g}). Check the volume, and how thick the sludge is"
        )


def _reversed_products(model: Model, as_written: Model) -> Iterator[str]:
    """Shares that add up to more than 1 still balance, since the "?" that takes the rest turns negative."""
    reversed_ = (as_written.matrix >= 0) & (model.matrix < -1e-9) & (model.contents["COD"] > 0)
    for process, component in np.argwhere(reversed_).tolist():
        yield (
            f"kinetics: with these values {model.processes[process]} uses up {model.components[component]}, which "
            "is its product. Check that the shares add up to at most 1"
        )


def _rates_at_another_temperature(given: Reactor, model: Model) -> Iterator[str]:
    reference, parameters = model.file.reference_temperature, model.file.parameters.items()
    fixed = [name for name, item in parameters if item.unit == "1/d" and item.theta == 1 and name not in given.kinetics]
    if fixed and abs(given.temperature - reference) > 5:
        yield (
            f"temperature is {given.temperature:g} degC, but these rates of {model.name} are for {reference:g} degC "
            f"and do not follow it: {listing(fixed)}. Give each under `kinetics`, even if it is to stay"
        )
