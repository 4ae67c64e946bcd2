"""Runs the fast scenario, as it is written, from each storm's rain to the outlets, beside SWMM's probe."""

import dataclasses
import datetime
from pathlib import Path

import numpy as np

from cosim import Array, InputError, RunError
from cosim_master import api
from cosim_master.results.reader import Results
from cosim_studies.swmm_import.observed import Observed
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.probes import Probed
from cosim_studies.swmm_import.rain import as_gauge_rain
from cosim_studies.swmm_import.scenarios import NETWORK, Scenarios, run_table
from cosim_studies.swmm_import.series import period, used_gauges
from cosim_studies.swmm_import.storms import STEP, Storm


@dataclasses.dataclass
class Outlet:
    """Volumes in m3, and flows in m3/d for each row of the storm."""

    swmm: float
    fast: float
    swmm_flow: Array
    fast_flow: Array


@dataclasses.dataclass
class Check:
    """One storm in both models. Times are in seconds."""

    storm: Storm
    outlets: dict[str, Outlet]
    swmm_seconds: float
    fast_seconds: float


def check(scenarios: Scenarios, probe: Probed, folder: Path) -> Check:
    rows = probe.record.rows * RECORD_STEP // STEP
    results, flows = _run(scenarios, probe.storm, rows, folder)
    outlets = {}
    for name, (volume, flow) in _outlets_of(probe, scenarios.reduction.observed).items():
        means = flow[: rows * STEP // RECORD_STEP].reshape(rows, -1).mean(axis=1)
        outlets[name] = Outlet(volume, results.criteria[NETWORK][f"V_{name}"], means, flows[name])
    return Check(probe.storm, outlets, probe.totals.processor_seconds, results.summary["timing"]["run_s"])


def _run(scenarios: Scenarios, storm: Storm, rows: int, folder: Path) -> tuple[Results, dict[str, Array]]:
    """Also returns each outlet's flows."""
    start = period(scenarios.network)[0]
    run = (start, start + datetime.timedelta(seconds=rows * STEP))
    folder.mkdir()
    gauges = {gauge: as_gauge_rain(start, STEP, np.array(rain)) for gauge, rain in storm.rain.items()}
    sources = scenarios.rain_sources(gauges, folder, run) + scenarios.inflow_sources(folder, run, storm.factor)
    (file := folder / "check.toml").write_text(scenarios.fast(run_table(run), sources), encoding="utf-8")
    try:
        results = api.run(file, folder / "results", report=False, workers=0)
    except InputError as error:
        causes = "; ".join(f"{problem.place}: {problem.cause}" for problem in error.problems[:3])
        raise RunError(f"The fast model of {scenarios.network.file.name} does not run: {causes}") from error
    names = {outlet: f"{NETWORK}.{outlet}.flow" for outlet in scenarios.outlets}
    series = {name: values for table in results.arrays(*names.values()).values() for name, values in table.items()}
    return results, {outlet: series[name][-rows:] for outlet, name in names.items()}


def _outlets_of(probe: Probed, observed: Observed) -> dict[str, tuple[float, Array]]:
    """SWMM's volume and flow at each outlet."""
    record, totals, own = probe.record, probe.totals, observed.parts.flooding
    found = {name: (volume, record.node("inflow", [name])[:, 0]) for name, volume in totals.outfalls.items()}
    groups = {f"{node}.flood": [node] for node in own}
    groups[observed.flooding] = [node for node, volume in totals.flooded.items() if volume and node not in own]
    for name, nodes in groups.items():
        found[name] = (sum(totals.flooded[node] for node in nodes), record.node("flooding", nodes).sum(axis=1))
    return found


def dry_weather_flows(scenarios: Scenarios, folder: Path) -> dict[str, float]:
    """The mean flow of each outfall on the third dry day of the fast model. All are 0 without dry-weather flow."""
    outfalls = scenarios.network.outfalls
    if not any("dry_weather" in inflows for inflows in scenarios.inflows.values()):
        return dict.fromkeys(outfalls, 0.0)
    no_rain = {entry.words[0]: [0.0] for entry in used_gauges(scenarios.network)}
    flows = _run(scenarios, Storm("dry", False, no_rain, 0, factor=0.0), 3 * 86400 // STEP, folder)[1]
    return {name: float(flows[name][-86400 // STEP :].mean()) for name in outfalls}
