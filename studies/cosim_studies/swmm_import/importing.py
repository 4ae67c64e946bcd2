"""An import from start to end."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim import InputError
from cosim_studies.swmm_import import checking, choices, limits, rain, storms
from cosim_studies.swmm_import.control import control_scenario
from cosim_studies.swmm_import.controls import Controls
from cosim_studies.swmm_import.fit import fit
from cosim_studies.swmm_import.layout import Layout
from cosim_studies.swmm_import.probe import probing
from cosim_studies.swmm_import.probe_worker import RECORD_STEP
from cosim_studies.swmm_import.probes import run_probes
from cosim_studies.swmm_import.reduction import reduce
from cosim_studies.swmm_import.scenarios import CONTROL, FAST, SWMM, Scenarios, run_table
from cosim_studies.swmm_import.series import inflow_series, period, used_gauges
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.working_copy import WorkingCopy, scratch_folder

MOST_NODES = 20_000
_PROBING = 0.9
"""The probes' share of the progress bar."""


@dataclasses.dataclass(frozen=True)
class Request:
    """The command's options, checked against the file."""

    layout: Layout
    rain: rain.Rain
    steered: list[str]
    plants: list[str] | None
    doubts: list[str]


@dataclasses.dataclass(frozen=True)
class Imported:
    """The fast model, and how well it does."""

    request: Request
    scenarios: Scenarios
    checks: list[checking.Check]
    plants_because: str
    left_out: list[str]


def prepare(
    file: Path, steer: Sequence[str], plants: Sequence[str], sources: Sequence[str], options: Mapping[str, Any]
) -> Request:
    """Finds all bad input before the long work begins."""
    network = Network(file)
    if len(network.nodes) > MOST_NODES:
        cause = f"has {len(network.nodes):,} nodes, and the limit is {MOST_NODES:,}"
        raise InputError(cause, "Import it in parts.", file=str(file))
    replaced = rain.replacements(network, sources)
    doubts = _let_swmm_judge(network)
    layout = Layout(network)
    steered, named = choices.steered_links(layout, steer), choices.named_plants(layout, plants)
    return Request(layout, rain.read(network, replaced, options), steered, named, doubts)


def _let_swmm_judge(network: Network) -> list[str]:
    """Returns the doubts about the file. Missing rain is no fault yet, since the user may give other rain."""
    copy = WorkingCopy(network)
    used = [entry.words[0] for entry in used_gauges(network)]
    for gauge in network.gauges:
        if not copy.detach(gauge) and gauge not in used:
            cause = f"nothing uses the gauge {gauge}, but SWMM needs its rain file, which is missing"
            raise InputError(cause, "Remove that gauge from the file.", file=str(network.file))
    if missing := copy.missing_files():
        raise InputError.of(missing)
    doubts = [f"{network.file.name}: {doubt}." for doubt in copy.warnings()]
    with scratch_folder() as folder, probing(copy, Path(folder), RECORD_STEP, RECORD_STEP, nodes=(), links=()):
        return doubts


def import_network(request: Request, jobs: int | None, progress: Callable[[str, float], None]) -> Imported:
    layout, steered = request.layout, request.steered
    varied = steered or _ruled_gates(layout)
    chosen, unprobed = _storms(request, bool(varied))
    with scratch_folder() as name:
        folder, label = Path(name), f"Probing with {len(chosen)} runs of SWMM"
        probes = run_probes(
            layout, chosen, varied, folder, jobs or os.cpu_count() or 1, lambda done: progress(label, _PROBING * done)
        )
        reduction = reduce(layout, [probe for probe in probes if not probe.storm.checks], steered)
        fit(reduction, lambda done: progress("Fitting the stores", _PROBING + (1 - _PROBING) * done / 2))
        scenarios, checks = Scenarios(reduction), []
        for done, probe in enumerate(probes):
            progress("Checking", 1 - (1 - _PROBING) * (1 - done / len(probes)) / 2)
            if not probe.storm.varied:
                checks.append(checking.check(scenarios, probe, folder / f"check-{done}"))
        if request.plants is None:
            scenarios.plants, because = choices.likely_plants(scenarios, checks)
        else:
            scenarios.plants, because = request.plants, "--plant says so"
        left_out = [
            *limits.not_reduced(reduction),
            *unprobed,
            *scenarios.notes,
            *limits.left_out(reduction, scenarios.carried.values()),
        ]
        if weirs := [link for link in steered if layout.links[link].kind == "weir"]:
            left_out.append(
                f"Raising {limits.listed(weirs)} may flood nodes that the fast model does not know of. See V_flooded."
            )
        return Imported(request, scenarios, checks, because, left_out)


def _ruled_gates(layout: Layout) -> list[str]:
    """Where probes are cheap, these are varied too, so that the fast model holds under other rules."""
    ruled = Controls(layout).settings if storms.hours_for(layout.network) == storms.MOST_HOURS else {}
    return [name for name, link in layout.links.items() if name in ruled and link.kind == "orifice"]


def _storms(request: Request, steered: bool) -> tuple[list[storms.Storm], list[str]]:
    """Also returns what they leave out."""
    network, given = request.layout.network, request.rain
    hours, (start, end) = storms.hours_for(network), period(network)
    own_hours = (end - start).total_seconds() / 3600
    series = inflow_series(network, {node: node for node in network.nodes})[0].values()
    if given.gauges:
        chosen = storms.choose(list(given.gauges), given.spells(), given.spells(48, 7 * 24), hours, steered)
    else:
        chosen = storms.without_rain(own_hours, hours, bool(series), steered)
    grid = np.arange(0, own_hours, storms.STEP / 3600)
    flows = sum(
        (
            np.interp(grid, (one.times - np.datetime64(start)) / np.timedelta64(1, "h"), one.flows, 0, 0)
            for one in series
        ),
        0 * grid,
    )
    seen = max(storm.rows or storm.drain_rows for storm in chosen if not storm.checks)
    if not len(grid) or flows.max() <= 1.1 * flows[:seen].max():
        return chosen, []
    if (peak := float(grid[flows.argmax()])) <= 2 * hours:
        return [*chosen, storms.to_peak(list(given.gauges), peak)], []
    return chosen, [f"The inflow series peak {peak / 24:.0f} days into the run, which is later than the probes reach."]


def write_scenarios(imported: Imported, folder: Path) -> list[str]:
    """Returns the names of the files."""
    scenarios, given = imported.scenarios, imported.request.rain
    own = period(scenarios.network)
    run = run_table(own, given.gauges.values())
    rains, inflows = scenarios.rain_sources(given.gauges, folder, own), scenarios.inflow_sources(folder, own)
    replacing = [source for source in rains if source.feeds[0].removesuffix(".rain") in given.replaced]
    texts = {SWMM: scenarios.swmm(run, replacing, folder), FAST: scenarios.fast(run, rains + inflows)}
    if steered := imported.request.steered:
        texts[CONTROL] = control_scenario(texts[FAST], steered, rains + inflows, replacing)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return list(texts)
