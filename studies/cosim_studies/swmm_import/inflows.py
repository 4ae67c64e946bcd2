"""What flows into each store by a SWMM file, as the keys of ``cosim_units.hydrology``."""

import collections
from collections.abc import Mapping
from typing import Any

import msgspec

from cosim import InputError, Parameters
from cosim.parameters import fields_of
from cosim_studies.swmm_import.curves import rounded
from cosim_studies.swmm_import.lumping import lump
from cosim_studies.swmm_import.omissions import Omissions, add_unmodelled
from cosim_studies.swmm_import.series import wet_step
from cosim_studies.swmm_import.surfaces import read_surfaces
from cosim_units.external.swmm.hydrographs import read_hydrographs, read_sewersheds
from cosim_units.external.swmm.network import GRAMS, Entry, Network
from cosim_units.external.swmm.words import (
    by_name,
    flow_lines,
    named,
    number,
    numbers,
    reading,
    scales_of,
)
from cosim_units.hydrology import HydrologyParameters, Inflows
from cosim_units.hydrology.dry_weather import calendar_of
from cosim_units.hydrology.parameters import PATTERN_LENGTHS, DryWeather, Evaporation, Pattern, Sewershed


def read_inflows(
    network: Network, store_of: Mapping[str, str]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]], list[str]]:
    """Plain data for ``HydrologyParameters`` and for the ``Inflows`` of each store that has any, and notes.

    ``store_of`` gives the nodes' stores. Inflows from time series are left to ``series.inflow_series``.
    """
    store_of, omitted = {node.upper(): store for node, store in store_of.items()}, Omissions()
    surfaces, patterns = read_surfaces(network, store_of, omitted), _Patterns(network, omitted)
    flows, sheds = _dry_weather(network, store_of, patterns, omitted), _sewersheds(network, store_of, omitted)
    inflows = {}
    for store in dict.fromkeys(store_of.values()):
        inflows[store] = Inflows(
            surfaces=tuple(lump(surfaces.get(store, ()))),
            rdii=tuple(Sewershed(area=area, hydrograph=name) for name, area in sheds[store].items()),
            dry_weather=tuple(flows[store]),
        )
    used = {name for one in inflows.values() for flow in one.dry_weather for name in flow.patterns}
    names = [name for areas in sheds.values() for name in areas]
    hydrographs, peakless = read_hydrographs(network, names, wet_step(network))
    if peakless:
        omitted.add("Responses with no time to peak give no RDII, as in SWMM", *peakless)
    shared = HydrologyParameters(
        patterns={name: pattern for name, pattern in patterns.read.items() if name in used},
        unit_hydrographs=hydrographs,
        evaporation=_evaporation(network, omitted) if surfaces else Evaporation(),
    )
    add_unmodelled(network, omitted)
    return _plain(shared), {store: keys for store, one in inflows.items() if (keys := _plain(one))}, omitted.notes()


def dry_weather_concentrations(network: Network) -> dict[str, float]:
    """By pollutant in g/m3: the mean load of [DWF] over its mean flow. Pollutants that are counted are left out."""
    patterns, flows = _Patterns(network, Omissions()), flow_lines(network, "DWF")

    def calendar(entry: Entry) -> Any:
        with reading(network, entry):
            source = DryWeather(flow=max(number(entry.words[2]), 0.0), patterns=patterns.choose(entry.words[3:7]))
        return calendar_of(patterns.read, [Inflows(dry_weather=(source,))])

    stated = {(entry.word(0), entry.word(1)): entry for entry in network.section("DWF")}
    usual = {}
    for entry in network.section("POLLUTANT"):
        with reading(network, entry):
            if entry.word(1) in GRAMS:
                usual[entry.words[0]] = numbers(entry.words[9:], 1)[0]
    water, loads = 0.0, dict.fromkeys(usual, 0.0)
    for entry in flows if usual else ():
        flow = calendar(entry)
        water += flow.mean()
        for name in usual:
            own = stated.get((entry.word(0), name.upper()))
            loads[name] += (flow * (calendar(own) if own else usual[name])).mean()
    return {name: rounded(GRAMS[network.pollutants[name]] * load / water) for name, load in loads.items() if water}


class _Patterns:
    """The file's patterns, read as they are asked for."""

    def __init__(self, network: Network, omitted: Omissions) -> None:
        self.network, self.omitted = network, omitted
        self.first = by_name(reversed(network.section("PATTERN")))
        self.read: dict[str, Pattern] = {}

    def choose(self, words: list[str]) -> tuple[str, ...]:
        """The names of those that count: the last of each kind, wherever it stands on the line."""
        chosen = {}
        for word in filter(None, words):
            first = named(self.first, word, "pattern")
            with reading(self.network, first):
                kind = next((kind for kind in PATTERN_LENGTHS if first.word(1).startswith(kind.upper())), None)
                if kind is None:
                    raise InputError("the pattern has no type", "Give MONTHLY, DAILY, HOURLY or WEEKEND.")
            chosen[kind] = name = first.words[0]
            if name not in self.read:
                self.read[name] = Pattern(**{kind: self._factors(first, kind)})
        return tuple(chosen[kind] for kind in PATTERN_LENGTHS if kind in chosen)

    def _factors(self, first: Entry, kind: str) -> tuple[float, ...]:
        factors, length = [], PATTERN_LENGTHS[kind]
        for entry in self.network.section("PATTERN"):
            if entry.word(0) == first.word(0):
                with reading(self.network, entry):
                    factors += [number(word) for word in entry.words[2 if entry == first else 1 :]]
        factors = (factors + [1.0] * length)[:length]
        if min(factors) < 0:
            self.omitted.add("Negative factors of patterns are taken as 0", first.words[0])
        if kind == "daily":  # SWMM's week starts on Sunday.
            factors = factors[1:] + factors[:1]
        return tuple(max(factor, 0.0) for factor in factors)


def _dry_weather(
    network: Network, store_of: Mapping[str, str], patterns: _Patterns, omitted: Omissions
) -> dict[str, list[DryWeather]]:
    sums: dict[tuple[str, tuple[str, ...]], float] = collections.defaultdict(float)
    lines = [(entry, 2, 7) for entry in flow_lines(network, "DWF")]
    for entry, place, end in lines + [(entry, 6, 8) for entry in flow_lines(network, "INFLOW")]:
        with reading(network, entry):
            flow = numbers(entry.words[place:], 1)[0] * scales_of(network).flow
            if flow and (store := omitted.store(store_of, entry.words[0])):
                sums[store, patterns.choose(entry.words[place + 1 : end])] += flow
    flows = collections.defaultdict(list)
    for (store, names), flow in sums.items():
        if flow < 0:
            omitted.add("Steady flows that take water out of these stores are left out", store)
        elif flow:
            flows[store].append(DryWeather(flow=flow, patterns=names))
    return flows


def _sewersheds(network: Network, store_of: Mapping[str, str], omitted: Omissions) -> dict[str, dict[str, float]]:
    """The area in ha by store and unit hydrograph."""
    areas: dict[str, dict[str, float]] = collections.defaultdict(lambda: collections.defaultdict(float))
    for node, shed in read_sewersheds(network).items():
        if network.option("IGNORE_RDII") == "YES":
            omitted.add("The file ignores RDII, so it is left out at these nodes", node)
        elif shed.area and (store := omitted.store(store_of, node)):
            areas[store][shed.hydrograph] += shed.area
    return areas


def _evaporation(network: Network, omitted: Omissions) -> Evaporation:
    rates, dry_only, source = [0.0] * 12, False, ""
    for entry in network.section("EVAP"):
        with reading(network, entry):
            if entry.word(0) == "DRY_ONLY":
                dry_only = entry.word(1) == "YES"
            elif entry.word(0) == "RECOVERY":
                omitted.add("The monthly pattern of the soil's recovery is left out", *entry.words[1:2])
            elif (source := entry.word(0)) == "CONSTANT":
                rates = [number(entry.words[1])] * 12
            elif source == "MONTHLY":
                rates = numbers(entry.words[1:], 12, needed=12)
    if source not in ("", "CONSTANT", "MONTHLY"):
        what = "a time series" if source == "TIMESERIES" else "a climate file"
        omitted.add(f"Evaporation from {what} is left out, so depressions on paving never dry. Set evaporation.rate")
        return Evaporation(dry_only=dry_only)
    for entry in by_name(network.section("ADJUST")).values():
        if entry.word(0).startswith("EVAP"):
            with reading(network, entry):
                rates = [rate + more for rate, more in zip(rates, numbers(entry.words[1:], 12, needed=12), strict=True)]
    rates = [max(rate, 0.0) * scales_of(network).depth for rate in rates]
    return Evaporation(rate=rates[0] if len(set(rates)) == 1 else tuple(rates), dry_only=dry_only and any(rates))


def _plain(value: Any, unit: str | None = None) -> Any:
    """Data for a TOML file: rounded, with units, and without the keys that have their defaults or no effect."""
    if isinstance(value, Parameters):
        unused, values = dict(value.unused()), msgspec.structs.asdict(value)
        fields = {key: field for key, field in fields_of(type(value)).items() if key not in unused}
        keys = {key: _plain(values[field.name], field.param.unit) for key, field in fields.items()}
        return {
            key: keys[key]
            for key, field in fields.items()
            if field.required or keys[key] != _plain(field.default, field.param.unit)
        }
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return f"{rounded(value):.12g} {unit}" if unit else rounded(value)
    return value
