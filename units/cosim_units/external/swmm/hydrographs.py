"""A SWMM file's RTK unit hydrographs and the areas that they drain."""

import collections
from collections.abc import Iterable, Iterator

import msgspec

from cosim import InputError
from cosim_units.external.swmm.network import Entry, Network
from cosim_units.external.swmm.words import MONTH_NAMES, by_name, checked, named, number, numbers, reading, scales_of
from cosim_units.hydrology.parameters import MONTHS, Response, Sewershed, UnitHydrograph

TERMS = ("short", "medium", "long")


def read_sewersheds(network: Network) -> dict[str, Sewershed]:
    """By node, as [RDII] spells it. A node's last line counts."""
    found, hydrographs = {}, by_name(reversed(network.section("HYDROGRAPH")))
    for entry in by_name(network.section("RDII")).values():
        with reading(network, entry):
            name, area = named(hydrographs, entry.words[1], "unit hydrograph").words[0], number(entry.words[2])
            checked(Sewershed, {"area": area, "hydrograph": name})
        found[entry.words[0]] = Sewershed(area=area * scales_of(network).area, hydrograph=name)
    return found


def read_hydrographs(
    network: Network, names: Iterable[str], wet_step: int
) -> tuple[dict[str, UnitHydrograph], list[str]]:
    """Those with these names, and the names of those that lose a response since it has no time to peak.

    SWMM holds the flow of one instant through its next ``wet_step`` (s), so they come half of that late.
    """
    lines, gauges = collections.defaultdict(list), by_name(network.section("RAINGAGE"))
    for entry in network.section("HYDROGRAPH"):
        lines[entry.word(0)].append(entry)
    found, peakless, delay = {}, [], wet_step / 60 / 2
    for name in dict.fromkeys(names):
        gauge, table = (
            None,
            dict.fromkeys(((term, month) for term in TERMS for month in MONTHS), Response(r=0, t=0, k=0)),
        )
        for entry in lines[name.upper()]:
            with reading(network, entry):
                if len(entry.words) == 2:
                    gauge = named(gauges, entry.words[1], "rain gauge").words[0]
                else:
                    for term, response in _responses(entry, scales_of(network).depth):
                        table |= {(term, month): response for month in _months(entry.word(1))}
        if gauge is None:
            with reading(network, lines[name.upper()][0]):
                raise InputError(f"the unit hydrograph {name} has no rain gauge", f'Add the line "{name} GAUGE".')
        if any(response.r and not response.t for response in table.values()):
            peakless.append(name)
        terms = {term: _by_months({month: table[term, month] for month in MONTHS}) for term in TERMS}
        found[name] = UnitHydrograph(gauge=gauge, delay=delay, **terms)
    return found, peakless


def _months(word: str) -> tuple[int, ...]:
    if word.startswith("ALL"):
        return MONTHS
    if word[:3] not in MONTH_NAMES:
        raise InputError(f"{word!r:.40} is not a month", "Write ALL, or JAN to DEC.")
    return (MONTH_NAMES.index(word[:3]) + 1,)


def _responses(entry: Entry, depth: float) -> Iterator[tuple[str, Response]]:
    if entry.word(2).lower() in TERMS:
        given = {entry.word(2).lower(): numbers(entry.words[3:], 6, needed=3)}
    else:  # Before SWMM 5.0.015 one line held all three, with one initial abstraction.
        values = numbers(entry.words[2:], 12, needed=9)
        given = {term: values[3 * place : 3 * place + 3] + values[9:] for place, term in enumerate(TERMS)}
    for term, (r, t, k, abstraction, recovery, initial) in given.items():
        losses = {"abstraction": abstraction * depth, "recovery": recovery * depth, "initial": initial * depth}
        response = checked(Response, {"r": r, "t": t or 1.0, "k": k} | losses)
        yield term, msgspec.structs.replace(response, t=t)  # Only SWMM allows a time of 0.


def _by_months(responses: dict[int, Response]) -> Response | tuple[Response, ...]:
    """One table for the months that are alike."""
    months = collections.defaultdict(list)
    for month, response in responses.items():
        if response.r and response.t:
            months[response].append(month)
    tables = tuple(msgspec.structs.replace(response, months=tuple(listed)) for response, listed in months.items())
    return tables[0] if len(tables) == 1 else tables
