"""A SWMM file's subcatchments as surfaces."""

import collections
from collections.abc import Mapping
from typing import Any

import msgspec

from cosim import InputError
from cosim.errors import suggest
from cosim_studies.swmm_import.omissions import Omissions
from cosim_units.external.swmm.network import Entry, Network
from cosim_units.external.swmm.words import by_name, checked, named, numbers, reading, scales_of
from cosim_units.hydrology.parameters import CurveNumber, GreenAmpt, Horton, Surface

METHODS = ("HORTON", "MODIFIED_HORTON", "GREEN_AMPT", "MODIFIED_GREEN_AMPT", "CURVE_NUMBER")
HEAVIEST_RAIN = 1000.0
"""mm/h. Assumed: soil that always takes this much never gives runoff."""
AT_ONCE = 1e-6
"""The drying time in days that stands for 0."""


def read_surfaces(network: Network, store_of: Mapping[str, str], omitted: Omissions) -> dict[str, list[Surface]]:
    """One surface for each subcatchment, by store. The keys of ``store_of`` are in capitals."""
    lines, gauges = by_name(network.section("SUBCATCHMENT")), by_name(network.section("RAINGAGE"))
    subareas, soils = by_name(network.section("SUBAREA")), by_name(network.section("INFIL"))
    nodes = {name.upper() for name in network.nodes}
    onto = {key: entry.word(2) for key, entry in lines.items() if entry.word(2) in lines and entry.word(2) not in nodes}
    takers, surfaces = set(onto.values()), {}
    for key, entry in lines.items():
        with reading(network, entry):
            gauge = named(gauges, entry.words[1], "rain gauge").words[0]
            surface = _surface(network, entry, gauge, subareas.get(key), soils.get(key), omitted)
        if surface:
            links = {"name": entry.words[0]} if key in takers else {}
            links |= {"onto": lines[onto[key]].words[0]} if key in onto else {}
            surfaces[key] = msgspec.structs.replace(surface, **links)
    by_store = collections.defaultdict(list)
    for key, surface in surfaces.items():
        last, passed = key, set()
        while last in onto and last in surfaces and last not in passed:
            passed.add(last)
            last = onto[last]
        if last in passed or last not in surfaces:
            omitted.add("Subcatchments whose runoff never reaches a node are left out", lines[key].words[0])
        elif (store := omitted.store(store_of, lines[last].words[2])) and (kept := _running_off(surface)):
            by_store[store].append(kept)
    return by_store


def _surface(
    network: Network, entry: Entry, gauge: str, subarea: Entry | None, soil: Entry | None, omitted: Omissions
) -> Surface | None:
    scale, name = scales_of(network), entry.words[0]
    area, impervious, width, slope = numbers(entry.words[3:], 4, needed=4)
    if area == 0 or subarea is None:
        omitted.add("Subcatchments with no area or no line in [SUBAREAS] give no runoff, as in SWMM", name)
        return None
    keys: dict[str, Any] = {"gauge": gauge, "area": area * scale.area, "impervious": min(impervious / 100, 1.0)}
    keys |= {"width": width * scale.length, "slope": slope / 100}
    with reading(network, subarea):
        roughness, pervious_roughness, depression, pervious_depression, bare = numbers(subarea.words[1:], 5, needed=5)
        routed = numbers(subarea.words[7:], 1)[0] / 100 if subarea.word(7) else 1.0
    if impervious > 0:
        keys |= {"roughness": roughness, "depression": depression * scale.depth, "bare": bare / 100}
    if impervious < 100:
        keys |= {"pervious_roughness": pervious_roughness, "pervious_depression": pervious_depression * scale.depth}
        if soil:
            with reading(network, soil):
                keys |= _soil(network, soil, omitted)
    for part in ("pervious", "impervious"):
        if 0 < impervious < 100 and routed and subarea.word(6).startswith(part.upper()):
            keys |= {"route_to": part, "routed": routed}
    if keys.get("route_to") == "impervious" and bare == 100:
        omitted.add("SWMM loses runoff routed onto paving with no depression storage, which the fast model keeps", name)
    return checked(Surface, keys)


def _soil(network: Network, entry: Entry, omitted: Omissions) -> dict[str, Any]:
    words, method, depth = entry.words[1:], network.option("INFILTRATION") or "HORTON", scales_of(network).depth
    if words[-1].upper() in METHODS:
        words, method = words[:-1], words[-1].upper()
    if method not in METHODS:
        raise InputError(f"INFILTRATION {method} is unknown", suggest(method, METHODS))
    modified = method.startswith("MODIFIED")
    if method == "CURVE_NUMBER":
        number, _, drying = numbers(words, 3, needed=3)
        return {"curve_number": checked(CurveNumber, {"number": min(max(number, 10), 99), "drying": drying})}
    if method.endswith("GREEN_AMPT"):
        suction, conductivity, deficit = numbers(words, 3, needed=3)
        front = {"suction": suction * depth, "conductivity": conductivity * depth, "deficit": deficit}
        return {"green_ampt": checked(GreenAmpt, front | {"modified": modified})}
    highest, lowest, decay, drying, limit = numbers(words, 5, needed=4)
    if decay == 0 or highest == lowest:  # SWMM then keeps the first rate, with no limit.
        return {"horton": checked(Horton, {"max_rate": highest * depth, "min_rate": highest * depth})}
    if modified and limit:  # Measured with SWMM 5.2.4, which takes such soil as full from its first wet step.
        omitted.add("Modified Horton with a maximum volume lets no water infiltrate, as in SWMM 5.2", entry.words[0])
        return {}
    curve = {"max_rate": highest * depth, "min_rate": lowest * depth, "decay": decay, "drying": drying or AT_ONCE}
    return {"horton": checked(Horton, curve | {"max_depth": limit * depth or None, "modified": modified})}


def _running_off(surface: Surface) -> Surface | None:
    """Without a pervious part that swallows any rain, which is how some files switch it off."""
    soil = surface.horton
    if not soil or soil.min_rate < HEAVIEST_RAIN or soil.max_depth or surface.name or surface.route_to == "pervious":
        return surface
    if not surface.impervious:
        return None
    kept = ("gauge", "width", "slope", "roughness", "depression", "bare", "onto")
    return Surface(area=surface.area * surface.impervious, **{key: getattr(surface, key) for key in kept})
