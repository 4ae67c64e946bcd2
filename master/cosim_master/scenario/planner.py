"""Checks a scenario and makes its plan."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim import SECOND, InputError, Network, Problem
from cosim.clock import format_duration, parse_moment
from cosim.errors import suggest
from cosim.loading import load_value
from cosim.network import NetworkUnit
from cosim.toml_file import Table
from cosim_master.plan.criterion_limit import parse_limit
from cosim_master.plan.plan import Limits, Plan
from cosim_master.plan.stages import find_stages
from cosim_master.scenario.caller import Caller, add_caller
from cosim_master.scenario.coupling import couple
from cosim_master.scenario.document import ScenarioSource, apply_settings, locate, read_document
from cosim_master.scenario.draft import Draft
from cosim_master.scenario.events import add_event
from cosim_master.scenario.idle_events import idle_events
from cosim_master.scenario.links import add_links
from cosim_master.scenario.recordings import choose_recordings
from cosim_master.scenario.resolved import plain, resolve
from cosim_master.scenario.schema import FORMAT, TOP_LEVEL, Calibration, Event, Link, Record, Report, Run
from cosim_master.scenario.submodels import attach_submodel, outline_submodels
from cosim_master.scenario.timing import loop_problems, step_problems
from cosim_master.scenario.units import add_units, check_unit
from cosim_master.scenario.wiring_cautions import wiring_cautions

_STAND_IN_RUN = Run(duration=86400 * SECOND)
_CLOCK_KEYS = ("run", "run.start", "run.duration", "run.end", "run.step", "run.warmup")


def make_plan(source: ScenarioSource, settings: Mapping[str, Any] | None = None, caller: Caller | None = None) -> Plan:
    """Raises ``InputError`` with every problem of the scenario, each with its file and line."""
    plan = _plan(source, settings or {}, caller)
    for owner in (node for node in plan.nodes.values() if node.context.submodel):
        try:
            attach_submodel(plan, owner, lambda more: _plan(source, {**(settings or {}), **more}, caller))
        except InputError as error:
            document = read_document(source, [])[1]
            apply_settings(document, settings or {})
            raise InputError.of(locate(document, one.under(f"units.{owner.name}")) for one in error.problems) from None
    return plan


def _plan(source: ScenarioSource, settings: Mapping[str, Any], caller: Caller | None) -> Plan:
    chain: list[Path] = []
    name, document = read_document(source, chain)
    draft = Draft(_STAND_IN_RUN, apply_settings(document, settings))
    for file, text in document.cautions:
        draft.warn(file, [text])
    if str(document.get("format", FORMAT)) != str(FORMAT):
        cause = f"{document['format']!r} is not a format that this version reads"
        raise InputError.of([locate(document, Problem("format", cause, f"Write {FORMAT}, or upgrade uws-cosim."))])
    draft.problems += [Problem(key, "unknown key", suggest(key, TOP_LEVEL)) for key in document if key not in TOP_LEVEL]
    draft.run = draft.load(Run, _run_table(draft, document.get("run", {})), "run", {"duration": "1 d"}) or _STAND_IN_RUN
    clock_is_valid = not any(problem.place in _CLOCK_KEYS for problem in draft.problems)
    _wire(draft, document, caller)
    recordings = choose_recordings(draft, draft.load(Record, document.get("record", {}), "record") or Record())
    _check_studies(draft, document)
    iterated, lagged = couple(draft)
    outline_submodels(draft, iterated)
    stages = find_stages(draft.nodes, iterated, lagged)
    for stage in stages:
        draft.problems += loop_problems(stage, draft.nodes)
        for member in stage.clocks:
            draft.nodes[member].context.until += stage.lead
    units = {name: node for name, node in draft.nodes.items() if not node.added}
    network = Network(
        {
            n: NetworkUnit(u.type, u.step, u.description.model, u.context.inputs, u.context.outputs)
            for n, u in units.items()
        },
        tuple(draft.links),
    )
    if clock_is_valid:
        _let_units_check(draft, network, document)
        draft.problems += step_problems(draft.run, draft.nodes)
    if draft.problems:
        raise InputError.of(locate(document, problem) for problem in draft.problems)
    run = draft.run
    plan = Plan(
        name=name,
        description=str(document.get("description", "")),
        start=run.start,
        duration=run.duration,
        warmup=run.warmup,
        seed=run.seed,
        nodes=draft.nodes,
        stages=stages,
        recordings=recordings,
        network=network,
        limits=Limits(run.deadline / SECOND, run.timeout / SECOND, run.checkpoint / SECOND, run.restarts),
        warnings=draft.warnings,
        sources=tuple(chain),
        written=plain(document),
        resolved=resolve(document, run, units, draft.unused),
    )
    draft.warnings += [*wiring_cautions(plan), *idle_events(draft.nodes, draft.unused)]
    return plan


def _run_table(draft: Draft, written: Any) -> Any:
    """``[run]`` with its end as a duration."""
    if not isinstance(written, Mapping) or "end" not in written:
        return written
    table = {"duration": "1 d"} | {key: value for key, value in written.items() if key != "end"}
    try:
        start = load_value(datetime.datetime, table.get("start", _STAND_IN_RUN.start))
    except InputError:  # Reported with the table's other keys.
        return table
    with draft.at("run.end"):
        if "duration" in written:
            raise InputError("the run's length is given twice", "Keep either duration or end.")
        if (duration := parse_moment(written["end"], start, through=True)) <= 0:
            raise InputError(f"is not after the start, {start.isoformat()}", "Give a later end, or set run.start.")
        table["duration"] = format_duration(duration)
    return table


def _check_studies(draft: Draft, document: Table) -> None:
    draft.load(Calibration, document.get("calibration", {}), "calibration")
    report = draft.load(Report, document.get("report", {}), "report") or Report()
    for number, text in enumerate(report.limits, start=1):
        with draft.at(f"report.limits[{number}]"):
            draft.node(parse_limit(text).criterion.partition(".")[0])
    for name in report.baseline_without:
        with draft.at("report.baseline_without"):
            draft.node(name)
    known = {*draft.declared, *(name for node in draft.nodes.values() for name in node.context.inputs)}
    for name in report.names.keys() - known:
        draft.warn("report.names", [f"there is no unit or overflow point '{name}'. {suggest(name, known)}"])


def _wire(draft: Draft, document: Table, caller: Caller | None) -> None:
    units, links, events = (
        document.get("units"),
        _entries(draft, document, "links"),
        _entries(draft, document, "events"),
    )
    if not isinstance(units, Mapping) or not units:
        draft.problems.append(Problem("units", "there are none", "Add a table [units.NAME] with a type."))
        return
    add_units(draft, units, list(links.values()))
    loaded = {place: draft.load(Link, entry, place, {"from": None, "to": None}) for place, entry in links.items()}
    add_links(draft, {place: link for place, link in loaded.items() if link is not None})
    for place, entry in links.items():
        if loaded[place] is None and isinstance(entry, Mapping):
            draft.fed.add(str(entry.get("to", "")).partition(".")[::2])
    if caller is not None:
        add_caller(draft, caller)
    for place, entry in events.items():
        if event := draft.load(Event, entry, place, {"at": 0, "when": None, "every": None}):
            add_event(draft, place, event)
    for node in draft.nodes.values():
        acted_on = {action.path[0] for trigger in node.triggers for action in trigger.actions}
        node.context.linked = frozenset(node.context.inputs.keys() & (node.inlets.keys() | acted_on))
        for name, port in node.context.inputs.items():
            if port.default is None and not node.added and (node.name, name) not in draft.fed:
                mend = f'Add a link with to = "{node.name}.{name}".'
                draft.problems.append(Problem(f"units.{node.name}", f"nothing feeds its input '{name}'", mend))


def _entries(draft: Draft, document: Table, section: str) -> dict[str, Any]:
    entries = document.get(section, [])
    if not isinstance(entries, list):
        draft.problems.append(Problem(section, "is not a list of tables", f"Start each entry with [[{section}]]."))
        return {}
    return {f"{section}[{number}]": entry for number, entry in enumerate(entries, start=1)}


def _let_units_check(draft: Draft, network: Network, document: Table) -> None:
    network_is_whole = not draft.problems
    is_modelled = any(node.description.needs_network for node in draft.nodes.values())
    for name, node in draft.nodes.items():
        if node.description.needs_network or node.description.reads_network:
            node.context.network = network
        if name not in draft.patched and (network_is_whole or not node.description.needs_network):
            check_unit(draft, name, document["units"].get(name), is_modelled)
