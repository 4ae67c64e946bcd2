"""Runs the fast scenario, as it is written, from each storm's rain to the outlets, beside SWMM's probe."""

import dataclasses
import datetime
from pathlib import Path

import numpy as np

from cosim import Array, InputError, RunError
from cosim_master import api
from cosim_studies.swmm_import.observed import Observed
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.probes import Probed
from cosim_studies.swmm_import.rain import as_gauge_rain
from cosim_studies.swmm_import.scenarios import NETWORK, Scenarios, run_table
from cosim_studies.swmm_import.series import period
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
    start, storm = period(scenarios.network)[0], probe.storm
    rows = probe.record.rows * RECORD_STEP // STEP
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
    tables = results.arrays(*(f"{NETWORK}.{outlet}.flow" for outlet in scenarios.outlets))
    series = {name: values[-rows:] for table in tables.values() for name, values in table.items()}
    outlets = {}
    theirs = _outlets_of(probe, scenarios.reduction.observed)
    for name in scenarios.outlets:
        volume, flow = theirs[name]
        means = flow.reshape(rows, -1).mean(axis=1)
        outlets[name] = Outlet(volume, results.criteria[NETWORK][f"V_{name}"], means, series[f"{NETWORK}.{name}.flow"])
    return Check(storm, outlets, probe.totals.processor_seconds, results.summary["timing"]["run_s"])


def _outlets_of(probe: Probed, observed: Observed) -> dict[str, tuple[float, Array]]:
    """SWMM's volume and flow at each outlet."""
    record, totals, own = probe.record, probe.totals, observed.parts.flooding
    found = {name: (volume, record.node("inflow", [name])[:, 0]) for name, volume in totals.outfalls.items()}
    groups = {f"{node}.flood": [node] for node in own}
    groups[observed.flooding] = [node for node, volume in totals.flooded.items() if volume and node not in own]
    for name, nodes in groups.items():
        found[name] = (sum(totals.flooded[node] for node in nodes), record.node("flooding", nodes).sum(axis=1))
    return found
