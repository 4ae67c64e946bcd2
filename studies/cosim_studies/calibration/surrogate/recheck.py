"""Replays what a surrogate received in some run on the complex model, and compares the outflows."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from cosim import DAY, HOUR, Array, Description, Input, InputError, Output, Param, Parameters, Rows, Unit
from cosim.clock import format_duration, parse_duration
from cosim.errors import suggest
from cosim.loading import load_parameters
from cosim.parameters import fields_of
from cosim_master.api import run
from cosim_master.results.folder import SCENARIO
from cosim_master.results.reader import Results
from cosim_studies.calibration.surrogate.findings import Findings
from cosim_studies.calibration.surrogate.paths import last_link, path_between
from cosim_studies.calibration.surrogate.reference import count_steps
from cosim_studies.calibration.surrogate.swmm_model import accepted, recorded, without_inflows
from cosim_studies.calibration.surrogate.virtual_data import sewer_data
from cosim_studies.swmm_import.layout import Layout, Link
from cosim_units.river import channel
from cosim_units.river.parameters import RiverParameters

SETTLING = 2 * DAY
"""How long SWMM runs at the surrogate's initial flows before the comparison starts."""
_PROBE = "recheck-probe"


class ProbeParameters(Parameters, frozen=True, kw_only=True):
    """The size of a probe."""

    count: Annotated[int, Param("Number of signals.")]


class Probe(Unit):
    """Makes signals recordable that the run did not record, such as what an inlet received."""

    parameters: ProbeParameters

    def describe(self) -> Description:
        inputs = {f"x{index}": Input(None) for index in range(self.parameters.count)}
        return Description(inputs=inputs, outputs={name.upper(): Output(None) for name in inputs})

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        for name, rows in inputs.items():
            outputs[name.upper()][:] = rows


class PastRun:
    """A finished run, and one of its units."""

    def __init__(self, folder: Path, kind: str, name: str | None) -> None:
        self.results, self.file = Results(folder), folder / SCENARIO
        if "duration_s" not in self.results.summary or self.results.status != "complete":
            raise InputError(f"{folder} holds no finished run", "Name a folder that cosim run wrote.", place="recheck")
        self.scenario = tomllib.loads(self.file.read_text(encoding="utf-8"))
        names = [key for key, table in self.scenario["units"].items() if table["type"] == kind]
        if name not in names and (name is not None or len(names) != 1):
            cause = f"the run has {len(names)} units of type {kind}" + (f", and '{name}' is not one" if name else "")
            raise InputError(cause, suggest(name or "", names), place="surrogate")
        self.name = name or names[0]
        self.table: dict[str, Any] = self.scenario["units"][self.name]
        self.step = parse_duration(self.table.get("step") or self.scenario["run"]["step"])
        self.rows = count_steps(parse_duration(self.scenario["run"]["duration"]), self.step)

    def inlets(self) -> list[str]:
        ends = (link["to"].split(".") for link in self.scenario.get("links", []))
        return sorted({end[1] for end in ends if end[0] == self.name and end[1].partition("_")[0] == "in"})

    def replay(self, signals: list[str], delays: Mapping[str, str]) -> tuple[dict[str, Array], list[str]]:
        """Run it again, which gives the same results, to get these signals of the unit. Also its warnings."""
        step = format_duration(self.step)
        links = [
            {"from": f"{self.name}.{signal}", "to": f"{_PROBE}.x{index}", "delay": delays.get(signal, "0 s")}
            for index, signal in enumerate(signals)
        ]
        probe = {"type": f"{__name__}:Probe", "count": len(signals), "step": step}
        record = {"signals": [f"{_PROBE}.*"], "every": step}
        scenario = {"extends": str(self.file.absolute()), "units": {_PROBE: probe}, "links": links, "record": record}
        results = run(scenario, workers=0, report=False)
        stored = {signal: f"{_PROBE}.X{index}" for index, signal in enumerate(signals)}
        columns = next(iter(results.arrays(*stored.values()).values()))
        warnings = [text for text in results.warnings if text.startswith(f"{self.name}:")]
        if any(results.summary[key] != self.results.summary[key] for key in ("criteria", "accounts")):
            warnings.append("the run did not repeat itself exactly. Its files or devices may have changed since")
        return {signal: columns[name] for signal, name in stored.items()}, warnings


def recheck_river(file: Path, folder: Path, name: str | None, first: str | None, last: str | None) -> Findings:
    """Each inlet feeds the node nearest to the head of its tank, and each weir that moved moves the nearest weir."""
    past = PastRun(folder, "river", name)
    table = {key: value for key, value in past.table.items() if key in fields_of(RiverParameters)}
    river = load_parameters(RiverParameters, table)
    geometry = river.geometry()
    edges = np.append(0.0, np.cumsum(geometry[channel.LENGTH]))
    inlets = {f"{inlet}.flow": int(inlet.partition("_")[2] or 1) - 1 for inlet in past.inlets()}
    crests = {f"crest.{weir.tank}": weir.tank for weir in river.weirs}
    series, warnings = past.replay(["out.flow", *inlets, *crests], {})
    # A crest is read at the start of a step, when it still has the height of the step before.
    raised = {tank: series[key][1:] - geometry[channel.BETA, tank - 1] for key, tank in crests.items()}
    raised = {tank: np.append(metres, metres[-1]) for tank, metres in raised.items() if np.abs(metres).max() > 1e-9}
    layout, _ = accepted(file, past.step)
    path = path_between(layout, first, last)
    heads = np.append(0.0, np.cumsum([link.length for link in path]))
    if abs(heads[-1] / edges[-1] - 1) > 0.05:
        cause = f"the river is {heads[-1]:,.0f} m long there, but {edges[-1]:,.0f} m in the run"
        raise InputError(cause, "Give the same --from and --to as in the calibration.", file=str(file))
    nodes = [path[int(np.abs(heads[:-1] - edge).argmin())].source for edge in edges[:-1]]
    feeds = [(nodes[tank], series[key]) for key, tank in inlets.items()]
    feeds.append((nodes[0], np.full(past.rows, river.upstream.flow)))
    start = np.full(river.tanks, river.upstream.flow if river.initial_flow is None else river.initial_flow)
    weirs = [(_weir_near(path, heads, edges[tank], tank), metres) for tank, metres in raised.items()]
    if any(metres.min() < -1e-9 or metres.max() > link.height for link, metres in weirs):
        warnings.append("a weir left the range that SWMM's can take, from its crest to its top, and is held to it")
    settling = -(-SETTLING // past.step)
    before = [(node, float(flow)) for node, flow in zip(nodes, np.diff(start, prepend=0.0), strict=True)]
    flows = _by_node([(n, np.append(np.full(settling, q), np.zeros(past.rows))) for n, q in before if q > 0])
    flows = _by_node([*flows.items(), *((node, np.pad(flow, (settling, 0))) for node, flow in feeds)])
    moves = [(link, np.pad(metres, (settling, 0))) for link, metres in weirs]
    theirs = _outflow(layout, path[-1], past.step, flows, moves)[settling:]
    return _compare("River recheck", file, past, theirs, series["out.flow"], warnings)


def recheck_sewer(file: Path, folder: Path, name: str | None, last: str | None, step: int) -> Findings:
    """The inflow is spread over the nodes as the file's own is. The transport time is the delay below the unit."""
    past = PastRun(folder, "sewer", name)
    below = [link for link in past.scenario.get("links", []) if link["from"] == f"{past.name}.out"]
    delay = next((link["delay"] for link in below if "delay" in link), "0 s")
    series, warnings = past.replay(["out.flow", "in.flow"], {"out.flow": delay})
    if not (shares := sewer_data(file, step, last)[1]):
        raise InputError("has no inflow of its own to show where water enters", "Add inflows or rain.", file=str(file))
    layout, _ = accepted(file, past.step)
    flows = {node: share * series["in.flow"] for node, share in shares.items()}
    theirs = _outflow(layout, last_link(layout, last), past.step, flows, [])
    return _compare("Sewer recheck", file, past, theirs, series["out.flow"], warnings)


def _weir_near(path: list[Link], heads: Array, distance: float, tank: int) -> Link:
    near = [(abs(head - distance), index) for index, head in enumerate(heads[:-1]) if path[index].kind == "weir"]
    if not near or min(near)[0] > 0.05 * heads[-1]:
        raise InputError(f"the run moves the weir of tank {tank}, but SWMM has no weir there", "Add one to its file.")
    return path[min(near)[1]]


def _by_node(feeds: list[tuple[str, Array]]) -> dict[str, Array]:
    flows: dict[str, Array] = {}
    for node, flow in feeds:
        flows[node] = flows.get(node, 0.0) + flow
    return flows


def _outflow(
    layout: Layout, last: Link, step: int, flows: Mapping[str, Array], weirs: list[tuple[Link, Array]]
) -> Array:
    """With these flows in place of the file's own, and these weirs raised by so many metres."""
    copy = without_inflows(layout.network)
    copy.free(layout.network.names("WEIR") if weirs else ())
    settings = {("in", node): np.maximum(flow, 0.0) for node, flow in flows.items()}
    settings |= {("setting", link.name): 1.0 - np.clip(metres / link.height, 0.0, 1.0) for link, metres in weirs}
    with recorded(layout, copy, step, len(next(iter(flows.values()))), (), [last.name], settings) as (record, _):
        return record.link("flow", [last.name])[:, 0]


def _compare(title: str, file: Path, past: PastRun, theirs: Array, ours: Array, warnings: list[str]) -> Findings:
    findings = Findings(title, f"{past.name} in {past.results.folder}, against {file.name}", warnings)
    hours = (np.arange(past.rows, dtype=float) + 0.5) * (past.step / HOUR)
    findings.compare_flows(hours, theirs, ours, {"recheck": slice(None)})
    findings.tabulate("Agreement of the outflow", {"recheck": findings.summary["recheck"]})
    return findings
