"""Turns the tables under ``[units]`` into nodes."""

import contextlib
import heapq
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim import InputError, Problem
from cosim.errors import suggest
from cosim.loading import dump_value, load_value
from cosim.parameters import Written, fields_of
from cosim.unit import parameters_of
from cosim.water import base_name, is_installed
from cosim_master.plan.nodes import NAME, Node
from cosim_master.plan.registry import find_type, make_unit, source_file
from cosim_master.results.states import read_final_state
from cosim_master.scenario.cautions import table_cautions, unused_keys
from cosim_master.scenario.draft import Draft, Unjudged, unit_code
from cosim_master.scenario.schema import SECTIONS, Placing
from cosim_master.scenario.wiring_cautions import keys_behind_links

MOST_UNITS = 20_000


def add_units(draft: Draft, tables: Mapping[str, Any], links: list[Any]) -> None:
    """Add every unit that can be described, in file order."""
    if len(tables) > MOST_UNITS:
        raise InputError(f"has {len(tables)} units", f"The limit is {MOST_UNITS}.", place="units")
    draft.declared = dict.fromkeys(tables)
    sources: dict[str, list[tuple[str, str]]] = {name: [] for name in tables}
    for link in links:
        ends = [str(link.get(end, "")).split(".") for end in ("from", "to")] if isinstance(link, Mapping) else []
        if ends and len(ends[0]) == 2 and ends[0][0] in tables and ends[1][0] in tables:
            sources[ends[1][0]].append((ends[0][0], ends[0][1]))
    for table in tables.values():  # A user's own file may define a component set that any unit names.
        if isinstance(table, Mapping) and source_file(str(table.get("type"))):
            with contextlib.suppress(InputError):
                find_type(_absolute(table["type"]))
    _learn_sets_of_models(draft, tables)
    # Upstream first, so that each unit can take its component set from the water that feeds it.
    for name in _upstream_first(sources):
        with draft.at(f"units.{name}"):
            ports = (draft.nodes[unit].context.outputs.get(port) for unit, port in sources[name] if unit in draft.nodes)
            fed_by = next((port.components.name for port in ports if port and port.components), None)
            add_unit(draft, name, tables[name], fed_by)
    draft.nodes = {name: draft.nodes[name] for name in tables if name in draft.nodes}


def _learn_sets_of_models(draft: Draft, tables: Mapping[str, Any]) -> None:
    """A unit may make its component set from a TOML file, and a source upstream of it may name that set."""
    given = {name: table for name, table in tables.items() if isinstance(table, Mapping)}
    if all(is_installed(base_name(str(table["components"]))) for table in given.values() if "components" in table):
        return
    for name, table in given.items():
        if any(isinstance(value, str) and value.lower().endswith(".toml") for value in table.values()):
            with contextlib.suppress(InputError, Unjudged):  # It is reported in its turn.
                add_unit(Draft(draft.run), name, table, None)


def _upstream_first(sources: Mapping[str, list[tuple[str, str]]]) -> Iterator[str]:
    readers: dict[str, list[str]] = {name: [] for name in sources}
    for name, feeds in sources.items():
        for unit, _ in feeds:
            readers[unit].append(name)
    waiting = {name: len(feeds) for name, feeds in sources.items()}
    ready = [name for name in reversed(waiting) if not waiting[name]]
    # A loop is entered where something already feeds it.
    names = list(sources)
    rank, entries = {name: at for at, name in enumerate(names)}, [(True, at) for at in range(len(names))]
    while waiting:
        if (name := ready.pop() if ready else names[heapq.heappop(entries)[1]]) not in waiting:
            continue
        del waiting[name]
        yield name
        for reader in readers[name]:
            if reader in waiting:
                waiting[reader] -= 1
                heapq.heappush(entries, (False, rank[reader]))
                if not waiting[reader]:
                    ready.append(reader)


def add_unit(draft: Draft, name: str, table: Any, fed_by: str | None) -> None:
    if not NAME.fullmatch(name) or name in SECTIONS:
        raise InputError("cannot be a unit's name", f"Use letters, digits, _ and -, and none of {', '.join(SECTIONS)}.")
    if not isinstance(table, Mapping):
        raise InputError("is not a table", f"Write [units.{name}] and its keys below.")
    place, own_keys, known = f"units.{name}", fields_of(Placing), len(draft.problems)
    placing = draft.load(Placing, {key: table[key] for key in own_keys if key in table}, place, {"type": None})
    if placing is None:
        return
    if placing.worker is not None and not NAME.fullmatch(placing.worker):
        draft.problems.append(Problem(f"{place}.worker", "cannot be a worker's name", "Use letters, digits, _ and -."))
    unit_type = None
    with draft.at(f"{place}.type"):
        type_name = _absolute(table["type"])
        found = find_type(type_name)
        with unit_code():
            schema = parameters_of(found)
        unit_type = found
    if unit_type is None:
        return
    keys = fields_of(schema)
    for key in (key for key in table if key not in keys and key not in own_keys):
        draft.problems.append(Problem(f"{place}.{key}", "unknown key", suggest(key, [*keys, *own_keys])))
    written = {key: value for key, value in table.items() if key in keys and key not in own_keys}
    if "components" in keys and fed_by:
        written.setdefault("components", fed_by)
    if (parameters := draft.load(schema, written, place)) is None:
        return
    if len(draft.problems) > known:
        draft.patched.add(name)
    try:
        with unit_code():
            node = draft.add(name, type_name, unit_type(parameters), placing.step)
    except InputError:
        if name in draft.patched:  # The stand-ins may be the cause.
            return
        raise
    node.worker = placing.worker
    if placing.start_from is not None:
        with draft.at(f"{place}.start_from"):
            node.start_state = read_final_state(placing.start_from, name)


def _absolute(type_name: Any) -> str:
    if (file := source_file(str(type_name))) is None:
        return str(type_name)
    written = Written(file)
    written.folder = getattr(type_name, "folder", Path.cwd())
    return f"{load_value(Path, written)}{type_name[len(file) :]}"


def check_unit(draft: Draft, name: str, table: Any, is_modelled: bool) -> None:
    """A wired unit's own check against the run, and the warnings about its keys.

    A controller's model of the network takes a key's value even where a link overrides it.
    """
    node, unit = draft.nodes[name], draft.units[name]
    with draft.at(f"units.{name}"), unit_code():
        if problems := list(unit.check()):
            raise InputError.of(problems)
        if not node.added:
            if (in_force := unit.parameters_in_force()) is not unit.parameters:
                node.parameters = dump_value(type(in_force), in_force)
            draft.unused[name] = unused_keys(unit) | ({} if is_modelled else keys_behind_links(node))
            draft.warn(name, table_cautions(unit.parameters, table, draft.unused[name]))
    draft.warnings += node.context.notes
    node.context.notes.clear()


def node_problems(node: Node) -> list[Problem]:
    """What a node's unit says against its context, which has been changed since the scenario was checked."""
    try:
        unit = make_unit(node)
        unit.context = node.context
        return list(unit.check())
    except InputError as error:
        return list(error.problems)
