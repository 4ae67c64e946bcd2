"""What is legal in a model's file, but probably not what its author meant."""

import re
from collections.abc import Iterable, Iterator

from cosim import Problem
from cosim.errors import listing
from cosim_units.kinetics.model import Model

_OTHER_TIME = re.compile(r"\b(s|sec|seconds?|min|minutes?|h|hr|hours?|weeks?|yr|years?)\b")
_COD_PER_N = {"ammonium": (0.0,), "nitrite": (-48 / 14,), "nitrate": (-64 / 14,), "dinitrogen": (-24 / 14, -32 / 14)}
"""The last is that of N2O."""
_CHARGE_PER_N = {"ammonium": (1 / 14,), "nitrite": (-1 / 14,), "nitrate": (-1 / 14,)}


def doubts_about(model: Model) -> Iterator[str]:
    if model.equations.unused:
        yield f"in {model.name}, no rate, coefficient or content uses {listing(model.equations.unused)}"
    is_aerated = any(item.kind == "oxygen" for item in model.file.components.values())
    problems = [*_times(model), *(_contents(model) if is_aerated else ())]
    yield from (str(model.equations.located(problem)) for problem in problems)


def doubts_about_values(model: Model, changed: Iterable[str]) -> Iterator[str]:
    """Of the parameters that a scenario has ``changed`` under its key `kinetics`."""
    for name in changed:
        parameter, value = model.file.parameters[name], model.values[name]
        if value and parameter.plausible and not parameter.plausible[0] <= value <= parameter.plausible[1]:
            usual = f"usual: {parameter.plausible[0]:g} to {parameter.plausible[1]:g}"
            yield f"kinetics.{name} is {value:g} {parameter.unit}, which is implausible ({usual}). Check the number"


def _times(model: Model) -> Iterator[Problem]:
    for name, parameter in model.file.parameters.items():
        if _OTHER_TIME.search(parameter.unit):
            cause = f"is in {parameter.unit}, but rates are per day and expressions convert nothing"
            yield Problem(f"parameters.{name}", cause, "Give it with days.")


def _contents(model: Model) -> Iterator[Problem]:
    """A process balances with wrong contents too, and its "?" are then solved wrongly."""
    for column, (name, item) in enumerate(model.file.components.items()):
        held, place = {key: row[column] for key, row in model.contents.items()}, f"components.{name}"
        if (item.kind in _COD_PER_N and not held["N"]) or (item.kind == "phosphate" and not held["P"]):
            yield Problem(place, f"holds no {'P' if item.kind == 'phosphate' else 'N'}", "Give it, or another kind.")
        for content, usual in (("COD", _COD_PER_N), ("charge", _CHARGE_PER_N)):
            expected = [held["N"] * share for share in usual.get(str(item.kind), ())]
            is_judged = held["N"] and expected and model.contents[content].any()
            if is_judged and all(abs(held[content] - one) > 0.01 * abs(one) for one in expected):
                cause = f"has {content} = {held[content]:.4g}, but {item.kind} has {expected[0]:.4g}"
                yield Problem(place, cause, 'Correct it, since each "?" is solved from it.')
        written, is_organic = model.equations.table["components"][name], held["COD"] > 0 and model.phases[name] != "gas"
        if is_organic and model.phases[name] == "particulate" and "TSS" not in written:
            yield Problem(place, "has no `TSS`, so it counts as no solids", "Give it, even if it is 0.")
        if is_organic and item.kind != "inert" and "degradable" not in written:
            yield Problem(place, "has no `degradable`, so BOD5 leaves it out", "Give it, even if it is 0.")
