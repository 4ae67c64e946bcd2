"""A scenario as the user wrote it: one file over those it extends, with the changes of ``--set``."""

import contextlib
import re
import tomllib
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError, Problem
from cosim.errors import suggest
from cosim.toml_file import Table, located, read_table
from cosim_master.plan.registry import name_of
from cosim_master.scenario.examples import find_scenario
from cosim_master.scenario.schema import SECTIONS, STUDY_SECTIONS
from cosim_master.scenario.ssp import read_ssp

ScenarioSource = str | Path | Mapping[str, Any]
"""A scenario file, an example's name, or the tables of a scenario."""


def read_document(source: ScenarioSource, chain: list[Path] | None = None) -> tuple[str, Table]:
    """The scenario's name and its merged tables. ``chain`` receives its file and those that it extends."""
    chain = [] if chain is None else chain
    if isinstance(source, Mapping):
        return "scenario", _extended(located(source, Path.cwd(), "", name_of=name_of), Path.cwd(), chain)
    chain.append(path := find_scenario(source, Path.cwd()))
    return path.stem, _extended(_read(path), path.parent, chain)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` texts as a mapping. A value is TOML if it can be, and text otherwise."""
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"'{setting}' has no value", "Write UNIT.KEY=VALUE.", place="--set")
        parsed[key.strip()] = parse_value(text)
    return parsed


def parse_value(text: str) -> Any:
    """One value from the command line."""
    if "#" not in text or text.lstrip()[0] in "[{\"'":  # Otherwise TOML would drop the rest as a comment.
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
    return text.strip()


def apply_settings(document: Table, settings: Mapping[str, Any]) -> list[Problem]:
    """Change ``document`` in place. Returns the settings that address nothing."""
    problems = []
    for dotted, value in settings.items():
        keys, origin = dotted.split("."), f"--set {dotted}"
        try:
            if len(keys) < 2:
                raise InputError("names no key", "Write UNIT.KEY=VALUE, or run.KEY=VALUE.")
            units = document["units"] if isinstance(document.get("units"), Table) else {}
            if len(keys) == 2 and keys[0] == "run":
                _drop_other_length(
                    document.get("run"), keys[1:], kept=[key[4:] for key in settings if key[:4] == "run."]
                )
            if keys[0] not in SECTIONS and (keys[0] in units or keys[0] not in STUDY_SECTIONS):
                if keys[0] not in units:
                    raise InputError(f"there is no unit '{keys[0]}'", suggest(keys[0], [*units, *SECTIONS]))
                keys.insert(0, "units")
            _assign(document, keys, located(value, Path.cwd(), origin, name_of=name_of), origin)
        except InputError as error:
            problems += [msgspec.structs.replace(problem, file=origin) for problem in error.problems]
    return problems


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``settings`` with ``changes`` over them. A new duration also replaces an end."""
    return {key: value for key, value in settings.items() if key != "run.end" or "run.duration" not in changes} | {
        **changes
    }


def locate(document: Table, problem: Problem) -> Problem:
    """Add the file and line to a problem that is placed at a key such as ``links[2].delay``."""
    here: Any = document
    origin = document.origin
    for index, key in re.findall(r"\[(\d+)\]|([^.\[]+)", problem.place):
        if isinstance(here, list) and index and 0 < int(index) <= len(here):
            here = here[int(index) - 1]
            origin = getattr(here, "origin", origin)
        elif isinstance(here, Table) and key in here:
            here, origin = here[key], here.origins.get(key, origin)
        else:
            break
    return problem if problem.file else msgspec.structs.replace(problem, file=origin)


def _read(path: Path) -> Table:
    return read_ssp(path) if path.suffix.lower() == ".ssp" else read_table(path)


def _assign(here: Any, keys: list[str], value: Any, origin: str) -> None:
    key, rest = keys[0], keys[1:]
    if isinstance(here, list):
        names = {str(item["name"]): at for at, item in enumerate(here) if isinstance(item, Table) and "name" in item}
        entries = names | {str(at + 1): at for at in range(len(here))}
        if key == str(len(here) + 1) and not rest and isinstance(value, Table):  # The next number adds an entry.
            return here.append(value)
        if key not in entries:
            raise InputError(f"there is no entry '{key}'", suggest(key, entries))
        if rest:
            return _assign(here[entries[key]], rest, value, origin)
        here[entries[key]] = value
    elif not isinstance(here, Table):
        raise InputError(f"'{key}' cannot be set inside the single value {here!r:.40}", "Set that value as a whole.")
    elif rest and ".".join(keys) not in here:  # An event's set has keys with dots in them.
        if key not in here:
            here[key], here.origins[key] = [] if key in ("links", "events") else Table(origin), origin
        return _assign(here[key], rest, value, origin)
    else:
        here[".".join(keys)], here.origins[".".join(keys)] = value, origin
    return None


def _extended(table: Table, folder: Path, chain: list[Path]) -> Table:
    base = Table(table.origin)
    if "extends" in table:
        try:
            path = find_scenario(str(table.pop("extends")), folder)
            if path in chain:
                raise InputError(f"{path.name} extends itself, by way of {chain[-1].name}", "Break the circle.")
        except InputError as error:
            raise InputError.of(locate(table, p.under("extends")) for p in error.problems) from None
        chain.append(path)
        base = _extended(_read(path), path.parent, chain)
        base.origin = table.origin
    base.cautions += table.cautions
    _remove_units(base, table)
    _replace_units(base, table)
    if isinstance(table.get("run"), Table):
        _drop_other_length(base.get("run"), table["run"])
    for section, identity in (("links", ("from", "to")), ("events", ("name",))):
        if isinstance(base.get(section), list) and isinstance(table.get(section), list):
            table[section] = _merged(base[section], table[section], identity)
    return _merge(base, table)


def _drop_other_length(run: Any, keys: Container[str], kept: Container[str] = ()) -> None:
    """A new end replaces an earlier duration, and the other way round."""
    for new, old in (("end", "duration"), ("duration", "end")):
        if isinstance(run, Table) and new in keys and old not in kept:
            run.pop(old, None)


def _merge(base: Table, changes: Table) -> Table:
    for key, value in changes.items():
        inherited = base.get(key)
        if isinstance(value, Table) and isinstance(inherited, Table):
            if "type" in inherited and value.get("type", inherited["type"]) != inherited["type"]:
                _drop_parameters(inherited)  # A unit of another type shares none with the one it replaces.
            _merge(inherited, value)
        else:
            base[key], base.origins[key] = value, changes.origins.get(key, changes.origin)
    return base


def _drop_parameters(unit: Table) -> None:
    for key in unit.keys() - {"type", "step", "worker"}:
        del unit[key]


def _replace_units(base: Table, changes: Table) -> None:
    """``replace`` stays an ordinary key where nothing is inherited, or where the unit has a parameter of that name."""
    units, inherited = changes.get("units"), base.get("units")
    for name, unit in units.items() if isinstance(units, Table) and isinstance(inherited, Table) else ():
        old = base["units"].get(name)
        asks = isinstance(unit, Table) and isinstance(unit.get("replace"), bool)
        if asks and isinstance(old, Table) and "replace" not in old and unit.pop("replace"):
            _drop_parameters(old)


def _remove_units(base: Table, changes: Table) -> None:
    units, inherited, removed = changes.get("units"), base.get("units", {}), set()
    for name, unit in list(units.items()) if isinstance(units, Table) else []:
        if isinstance(unit, Table) and unit.get("remove") is True:
            if name not in inherited:
                raise InputError(f"there is no unit '{name}' to remove", suggest(name, inherited), file=unit.origin)
            del inherited[name], changes["units"][name]
            removed.add(name)
    if removed:
        base["links"] = [link for link in base.get("links", []) if removed.isdisjoint(_ends(link))]


def _ends(link: Any) -> list[str]:
    return [str(link.get(end, "")).partition(".")[0] for end in ("from", "to")] if isinstance(link, Table) else []


def _merged(inherited: list[Any], own: list[Any], identity: tuple[str, ...]) -> list[Any]:
    """Entries add up, except that one with the identity of an inherited one changes or removes it."""

    def identify(entry: Any) -> str:
        known = isinstance(entry, Table) and all(key in entry for key in identity)
        return " to ".join(str(entry[key]) for key in identity) if known else ""

    known = {identify(entry): entry for entry in inherited if identify(entry)}
    merged, removed = list(inherited), set()
    for entry in own:
        same = known.get(identify(entry))
        if isinstance(entry, Table) and entry.get("remove") is True:
            if same is None:
                cause = f"'{identify(entry)}' is not inherited, so it cannot be removed"
                raise InputError(cause, suggest(identify(entry), known), file=entry.origin)
            removed.add(id(same))
        elif same is not None:
            _merge(same, entry)
        else:
            merged.append(entry)
    return [kept for kept in merged if id(kept) not in removed]
