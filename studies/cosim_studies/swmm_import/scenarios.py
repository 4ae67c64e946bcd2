"""The scenarios that an import writes."""

import dataclasses
import datetime
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim import MINUTE, SECOND, component_set
from cosim.clock import format_duration
from cosim_studies.swmm_import.curves import rounded
from cosim_studies.swmm_import.inflows import dry_weather_concentrations, read_inflows
from cosim_studies.swmm_import.partition import unique
from cosim_studies.swmm_import.reduction import LEAST_VOLUME, Reduction
from cosim_studies.swmm_import.series import GaugeRain, Period, inflow_series, write_inflow, write_rain
from cosim_studies.toml_text import remark, table
from cosim_units.catchment.parameters import RUNOFF_CONCENTRATIONS
from cosim_units.network.unit import HOUSEHOLD_CONCENTRATIONS

SWMM, FAST, CONTROL = "swmm.toml", "fast.toml", "control.toml"
NETWORK = "network"
"""The network's unit has this name in each scenario, so that their results can be compared."""
_LONGEST_STEP = 300


@dataclasses.dataclass(frozen=True)
class Source:
    """A unit that plays a series, and the network's ports that it feeds."""

    name: str
    keys: dict[str, Any]
    port: str
    feeds: list[str]

    def text(self) -> str:
        return table(("units", self.name), self.keys)

    def links(self) -> list[dict[str, str]]:
        return [{"from": f"{self.name}.{self.port}", "to": f"{NETWORK}.{port}"} for port in self.feeds]


class Scenarios:
    """The parts that the scenarios share."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, observed = reduction, reduction.observed
        self.network = observed.layout.network
        direct = {name: unique(f"{name}_inflow", observed.layout.node_named) for name in self.network.outfalls}
        self.store_of = observed.parts.store_of | direct
        self.shared, self.inflows, self.notes = read_inflows(self.network, self.store_of)
        self.series, notes = inflow_series(self.network, self.store_of)
        self.notes += notes
        self.stores: dict[str, dict[str, Any]] = reduction.stores | {
            store: {"volume": LEAST_VOLUME, "overflow": outfall, "outflows": {}}
            for outfall, store in direct.items()
            if store in self.inflows or store in self.series
        }
        """With one more for each outfall that has inflows of its own."""
        onward = {name: observed.parts.store_of.get(node, node) for name, node in observed.layout.returns().items()}
        self.stores = {name: _redirected(name, store, onward) for name, store in self.stores.items()}
        self.outfalls = [name for name in self.network.outfalls if name not in onward]
        self.outlets = [
            *self.outfalls,
            *(f"{node}.flood" for node in observed.parts.flooding),
            observed.flooding,
        ]
        self.has_dry_weather = any("dry_weather" in inflows for inflows in self.inflows.values())
        self.plants: list[str] = []
        self.pollutants = dry_weather_concentrations(self.network)
        sewage = {name.upper(): name for name in component_set("sewage").names}
        self.carried = {sewage[name.upper()]: name for name in self.pollutants if name.upper() in sewage}

    def rain_sources(self, gauges: Mapping[str, GaugeRain], folder: Path, run: Period) -> list[Source]:
        """Writes each record once."""
        sources = []
        for name, users in _rain_units(gauges).items():
            keys = {"type": "rain"} | write_rain(gauges[users[0]], folder / f"{name}.csv", run)
            sources.append(Source(name, keys, "intensity", [f"{user}.rain" for user in users]))
        return sources

    def inflow_sources(self, folder: Path, run: Period, factor: float = 1.0) -> list[Source]:
        sources, with_forecasts = [], (run[0], run[1] + datetime.timedelta(days=2))
        for name, (store, series) in zip(_unit_names("inflow", list(self.series)), self.series.items(), strict=True):
            scaled = dataclasses.replace(series, flows=series.flows * factor)
            keys = {"type": "water-series"} | write_inflow(scaled, folder / f"{name}.csv", with_forecasts)
            # Without dry-weather flow, the series must be the sewage.
            keys["concentrations"] = self._concentrations()["runoff" if self.has_dry_weather else "dry_weather"]
            sources.append(Source(name, keys, "out", [f"{store}.in"]))
        return sources

    def fast(self, run: Mapping[str, Any], sources: Sequence[Source]) -> str:
        unit = ("units", NETWORK)
        parts = [
            _heading(
                f"A fast model of {self.network.file.name}. report.html says how near it comes.",
                "Edit it freely: `cosim units sewer-network` lists the keys.",
            ),
            _top(sources, self._counted()),
            table(("run",), run),
            *(source.text() for source in sources),
            _OVERFLOW,
            table(unit, {"type": "sewer-network"}),
            table((*unit, "outlets"), {name: "plant" if name in self.plants else "overflow" for name in self.outlets}),
            table(
                (*unit, "concentrations"),
                self._concentrations(),
                "Assumed, unless the file has a pollutant of that name.",
            ),
        ]
        for key, value in self.shared.items():
            named = key in ("patterns", "unit_hydrographs")
            parts += (
                [table((*unit, key, name), one) for name, one in value.items()]
                if named
                else [table((*unit, key), value)]
            )
        for name, store in self.stores.items():
            keys = {key: value for key, value in store.items() if key != "outflows"} | self.inflows.get(name, {})
            count = len(self.reduction.observed.members.get(name, [name]))
            text = table(
                (*unit, "stores", name),
                keys | {"volume": f"{rounded(store['volume']):.10g} m3"},
                f"{count} node{'s' * (count != 1)}",
            )
            for way, outflow in store["outflows"].items():
                capacity = f"{rounded(outflow['capacity'] / 86.4):.10g} L/s"
                text += table((*unit, "stores", name, "outflows", way), outflow | {"capacity": capacity})
            parts.append(text)
        parts += [table((*unit, "rules", name), rule) for name, rule in self.reduction.controls.rules.items()]
        return "\n".join(parts)

    def swmm(self, run: Mapping[str, Any], sources: Sequence[Source], folder: Path) -> str:
        keys = {"type": "swmm", "file": _path_from(folder, self.network.file)}
        parts = [
            _heading(f"{self.network.file.name} in SWMM itself."),
            _top(sources, self._counted()),
            table(("run",), run),
        ]
        return "\n".join([*parts, *(source.text() for source in sources), _OVERFLOW, table(("units", NETWORK), keys)])

    def points(self) -> dict[str, str]:
        """The name under which ``overflow`` counts each outlet that is not a plant."""
        points: dict[str, str] = {}
        for name in self.outlets:
            if name not in self.plants:
                points[name] = unique(name.removesuffix(".flood"), {"FLOW", *map(str.upper, points.values())})
        return points

    def _counted(self) -> list[dict[str, str]]:
        return [{"from": f"{NETWORK}.{name}", "to": f"overflow.{point}"} for name, point in self.points().items()]

    def _concentrations(self) -> dict[str, dict[str, float]]:
        own = {component: self.pollutants[name] for component, name in self.carried.items()}
        dry = {name: rounded(value) for name, value in (HOUSEHOLD_CONCENTRATIONS | own).items()}
        return {"dry_weather": dry, "runoff": RUNOFF_CONCENTRATIONS}


_OVERFLOW = table(
    ("units", "overflow"), {"type": "overflow-criteria"}, "Node flooding, and every outfall but those to a plant."
)


def files_of(gauges: Mapping[str, GaugeRain], fed_stores: Sequence[str] = ()) -> list[str]:
    """What an import writes, beside its page."""
    units = [*_rain_units(gauges), *_unit_names("inflow", fed_stores)]
    return [SWMM, FAST, CONTROL, *(f"{name}.csv" for name in units)]


def _rain_units(gauges: Mapping[str, GaugeRain]) -> dict[str, list[str]]:
    """Each unit's gauges."""
    records: dict[int, list[str]] = {}
    for gauge, rain in gauges.items():
        records.setdefault(id(rain), []).append(gauge)
    return dict(zip(_unit_names("rain", [users[0] for users in records.values()]), records.values(), strict=True))


def run_table(run: Period, gauges: Iterable[GaugeRain] = ()) -> dict[str, Any]:
    """The step is as long as the rain's rows allow, and the duration a whole number of steps."""
    seconds = max(int((run[1] - run[0]).total_seconds()), 60)
    step = max(math.gcd(_LONGEST_STEP, *(rain.interval for rain in gauges)) // 60, 1) * MINUTE
    step = step if seconds * SECOND % step == 0 else MINUTE
    return {
        "start": run[0],
        "duration": format_duration(-(-seconds * SECOND // step) * step),
        "step": format_duration(step),
    }


def _redirected(name: str, store: dict[str, Any], onward: Mapping[str, str]) -> dict[str, Any]:
    """Water that an outfall sends onto a subcatchment goes straight to where that drains."""
    outflows = {way: keys | {"to": onward.get(keys["to"], keys["to"])} for way, keys in store["outflows"].items()}
    overflow = {"overflow": onward[store["overflow"]]} if store.get("overflow") in onward else {}
    return store | overflow | {"outflows": {way: keys for way, keys in outflows.items() if keys["to"] != name}}


def _heading(*lines: str) -> str:
    return "".join(f"{remark(line)}\n" for line in lines) + "format = 1\n"


def _top(sources: Sequence[Source], links: list[dict[str, str]]) -> str:
    return table((), {"links": [*(link for source in sources for link in source.links()), *links]})


def _unit_names(kind: str, owners: Sequence[str]) -> list[str]:
    names: list[str] = []
    for owner in owners:
        plain = kind if len(owners) == 1 else f"{kind}_{re.sub(r'[^A-Za-z0-9_]', '_', owner)[:40]}"
        names.append(unique(plain, [name.upper() for name in names]))
    return names


def _path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return file.resolve().as_posix()
