"""A plant's sludge line: which parts it has, what is impossible in them, and what is probably not meant."""

from collections.abc import Collection, Iterator
from typing import Any

import msgspec

from cosim import InputError, Plot, Problem
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import Design
from cosim_units.sludge import cautions, interfaces, vessel
from cosim_units.sludge.line import Parts, SludgeLine, output_name
from cosim_units.sludge.parameters import Dewatering, LiquorStorage, PlantDigester, Thickener
from cosim_units.water.components import ASM1

_TABLES = (Thickener, PlantDigester, Dewatering, LiquorStorage)
_TITLES = {output_name(name): text for name, text in vessel.TITLES.items()}
_TITLES |= {"sludge_flows": "Sludge line", "liquor_stored": "Liquor storage"}


def parts_of(given: PlantParameters, preset: Parts) -> Parts:
    found: dict[str, Any] = {}
    for name, table in zip(Parts._fields, _TABLES, strict=True):
        written = getattr(given, name)
        found[name] = getattr(preset, name) if written is None else table() if written is True else written or None
    if digester := found["digester"]:
        ions = digester.feed_ions or ("bsm2" if given.preset in ("bsm2", "bsm2-full") else "neutral")
        found["digester"] = msgspec.structs.replace(digester, feed_ions=ions, **vessel.sizes_of(digester))
    if given.liquor_storage is None and not found["dewatering"]:
        found["liquor_storage"] = None
    return Parts(**found)


def problems(design: Design) -> Iterator[Problem]:
    parts = design.sludge_line
    if parts.liquor_storage and not parts.dewatering:
        yield Problem(
            "liquor_storage", "it holds the liquor of dewatering, and there is none", "Add dewatering = true."
        )
    if parts.digester and design.biology.ports is not ASM1:
        cause = f"its interfaces are for the components of ASM1, and {design.biology.model.name} has others"
        yield Problem("digester", cause, "Write digester = false. Thickener, dewatering and storage suit any model.")
    elif parts.digester:
        try:
            interfaces.check_model(vessel.model_of(parts.digester))
        except InputError as error:
            yield from (problem if problem.file else problem.under("digester") for problem in error.problems)


def usual_outputs(parts: Parts) -> tuple[str, ...]:
    """What is recorded unless `measure` says otherwise."""
    return ("digester_pH", "methane") * bool(parts.digester) + ("sludge_flows",) * any(parts)


def plots(measured: Collection[str]) -> list[Plot]:
    return [Plot(title, (name,), rank=60) for name, title in _TITLES.items() if name in measured]


def unused_keys(
    given: PlantParameters, parts: Parts, looped: Collection[str], linked: Collection[str]
) -> Iterator[tuple[str, str]]:
    if "liquor_flow" not in (*looped, *linked):
        yield "liquor_storage.max_flow", "no loop, link or event moves liquor_flow"
        if parts.liquor_storage and not parts.liquor_storage.flow and given.steady_start:
            key = "liquor_storage" if given.liquor_storage is True else "liquor_storage.volume"
            yield key, "its pump is off, so it is full and the liquor passes by. Give it a `flow`"
    elif "liquor_flow" in looped and given.steady_start:
        yield "liquor_storage.flow", "a loop sets it"
    if parts.digester:
        yield from ((f"digester.{key}", why) for key, why in cautions.unused_keys(parts.digester, given.steady_start))


def misfits(line: SludgeLine) -> Iterator[str]:
    """Of a line at its steady state."""
    if line.parts.digester:
        yield from cautions.misfits(line.parts.digester, line.feed_flow, "digester.")


def doubts(parts: Parts) -> Iterator[str]:
    if parts.digester:
        yield from cautions.doubts(parts.digester, "digester.")
        yield from interfaces.doubts(vessel.model_of(parts.digester))
    if parts.thickener and parts.dewatering and parts.dewatering.tss <= parts.thickener.tss:
        yield "dewatering.tss is no more than thickener.tss, which is implausible. Check the numbers and their units"
