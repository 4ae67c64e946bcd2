"""Reads an SSP, a zipped system of FMUs, as a scenario. The FMUs stay in the archive."""

import math
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, fromstring

from cosim import SECOND, InputError
from cosim.clock import LONGEST, format_duration
from cosim.errors import suggest
from cosim.quantities import compatible
from cosim.toml_file import LARGEST_FILE, Table, located

_STRUCTURE = "SystemStructure.ssd"
_FMU = "application/x-fmu-sharedlibrary"
_STEPS = 1000
"""SSP has no place for a step, so the experiment is cut into this many."""
_INTERFACES = {"CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}
End = tuple[str, str]
"""An element's dotted path from the top system, which has the empty one, and a connector."""


class _Wire(NamedTuple):
    other: End
    scale: float = 1.0
    offset: float = 0.0
    converts: bool = True


def read_ssp(path: Path) -> Table:
    try:
        with zipfile.ZipFile(path) as archive:
            document = _Reader(archive, path).scenario()
    except InputError as error:
        raise InputError(error.problems[0].cause, error.problems[0].mend, file=path.name) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        mend = "An SSP is a zip archive. Copy or export it again."
        raise InputError(f"cannot be unpacked: {error}", mend, file=path.name) from None
    except (KeyError, ValueError) as error:
        cause = f"lacks the attribute {error}" if isinstance(error, KeyError) else f"has a bad value: {error}"
        raise InputError(f"its description {cause}", "Export it again.", file=path.name) from None
    table: Table = located(document, path.parent, path.name)
    return table


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self.archive, self.path = archive, path
        self.units: dict[str, dict[str, Any]] = {}
        self.kinds: dict[End, str] = {}
        self.wires: dict[End, list[_Wire]] = {}
        self.given: dict[End, Any] = {}
        """Values bound to a system's own connectors."""

    def scenario(self) -> dict[str, Any]:
        root = self._xml(_STRUCTURE)
        if (system := root.find("{*}System")) is None:
            raise InputError(f"{_STRUCTURE} describes no system", "Export it again.")
        self._add_system(system, "")
        experiment = next((found.attrib for found in root.iterfind("{*}DefaultExperiment")), {})
        start = float(experiment.get("startTime", 0))
        seconds = float(experiment.get("stopTime", start + 1)) - start
        if not 0 < seconds * SECOND <= LONGEST:
            raise InputError(f"its experiment lasts {seconds:g} s", "Give it a stop time after its start time.")
        duration = max(round(seconds * SECOND), 1)
        for end, value in self.given.items():
            for (owner, variable), _ in self._reached(end):
                self.units[owner]["values"][variable] = value
        links, names = list(self._links()), set(map(_unit_name, self.units))
        if len(names) < len(self.units):
            raise InputError("two of its components differ only in punctuation", "Rename one.")
        return {
            "description": root.get("description") or root.get("name", ""),
            "run": {
                "duration": format_duration(duration),
                "step": format_duration(duration // math.gcd(duration, _STEPS)),
            },
            "units": {_unit_name(name): table | {"start_time": start} for name, table in self.units.items()},
            "links": links,
        }

    def _add_system(self, system: Element, path: str) -> None:
        for element in system.iterfind("{*}Elements/*"):
            inner, kind = _joined(path, element.attrib["name"]), element.tag.rpartition("}")[2]
            if kind == "System":
                self._add_system(element, inner)
            elif kind == "Component" and element.get("type", _FMU) == _FMU:
                self._add_component(element, inner)
            else:
                raise InputError(f"'{inner}' is neither an FMU nor a system", "Only those can be imported.")
        self._add_connectors(system, path)
        for connection in system.iterfind("{*}Connections/{*}Connection"):
            self._add_connection(connection, path)
        for name, value in self._bound(system):  # After those of its elements, which it overrides.
            whole = _joined(path, name)
            if owner := max((unit for unit in self.units if whole.startswith(f"{unit}.")), key=len, default=None):
                self.units[owner]["values"][whole[len(owner) + 1 :]] = value
            for end in (end for end in self.kinds if end[0] not in self.units and _joined(*end) == whole):
                self.given[end] = value

    def _add_component(self, component: Element, path: str) -> None:
        source = self._entry(component.attrib["source"])
        self.units[path] = {"type": "fmu", "file": str(self.path), "inside": source, "variables": {}}
        self.units[path]["values"] = dict(self._bound(component))
        if interface := _INTERFACES.get(component.get("implementation", "")):
            self.units[path]["interface"] = interface
        self._add_connectors(component, path)

    def _add_connectors(self, element: Element, path: str) -> None:
        for connector in element.iterfind("{*}Connectors/{*}Connector"):
            name = connector.attrib["name"]
            self.kinds[path, name] = connector.attrib["kind"]
            if path in self.units and (unit := next(filter(None, map(_known_unit, connector)), None)):
                self.units[path]["variables"][name] = {"unit": unit}

    def _add_connection(self, connection: Element, path: str) -> None:
        first, second = (
            (_joined(path, connection.get(f"{side}Element", "")), connection.attrib[f"{side}Connector"])
            for side in ("start", "end")
        )
        for end in (first, second):
            if end not in self.kinds:
                mend = suggest(_joined(*end), [_joined(*known) for known in self.kinds])
                raise InputError(f"a connection names '{_joined(*end)}', which is no connector", mend)
        if any(child.tag.endswith("MappingTransformation") for child in connection):
            raise InputError(f"the connection from {_joined(*first)} maps values", "Only linear ones can be imported.")
        # A connection may be drawn either way. Seen from inside, a system's inputs are sources.
        if (self.kinds[first] in ("input", "parameter")) != (first[0] == path):
            first, second = second, first
        converts = connection.get("suppressUnitConversion") not in ("true", "1")
        self.wires.setdefault(first, []).append(_Wire(second, *_linear(connection), converts))

    def _reached(self, end: End, passed: tuple[End, ...] = ()) -> Iterator[tuple[End, _Wire]]:
        """The components' connectors that ``end`` feeds through any systems, with all that happens on the way."""
        for wire in self.wires.get(end, ()):
            if wire.other[0] in self.units:
                yield wire.other, wire
            elif wire.other not in passed:
                for target, then in self._reached(wire.other, (*passed, end)):
                    offset, converts = wire.offset * then.scale + then.offset, wire.converts and then.converts
                    yield target, _Wire(target, wire.scale * then.scale, offset, converts)

    def _links(self) -> Iterator[dict[str, str]]:
        for source in (end for end in self.wires if end[0] in self.units):
            for (owner, variable), wire in self._reached(source):
                if (wire.scale, wire.offset, wire.converts) != (1.0, 0.0, True):
                    options = {"scale": wire.scale, "offset": wire.offset, "convert": wire.converts}
                    self.units[owner]["variables"].setdefault(variable, {}).update(options)
                yield {"from": f"{_unit_name(source[0])}.{source[1]}", "to": f"{_unit_name(owner)}.{variable}"}

    def _bound(self, element: Element) -> Iterator[tuple[str, Any]]:
        for binding in element.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
            renamed: dict[str, list[Element]] = {}
            for mapping in binding.iterfind("{*}ParameterMapping"):
                for entry in self._content(mapping).iterfind(".//{*}MappingEntry"):
                    renamed.setdefault(entry.attrib["source"], []).append(entry)
            for parameter in self._content(binding).iterfind(".//{*}Parameter"):
                name = binding.get("prefix", "") + parameter.attrib["name"]
                for entry in renamed.get(name) or [Element("", target=name)]:
                    yield entry.attrib["target"], _value(parameter, entry)

    def _content(self, element: Element) -> Element:
        return self._xml(self._entry(element.attrib["source"])) if element.get("source") else element

    def _entry(self, source: str) -> str:
        name = posixpath.normpath(unquote(source))
        if name not in self.archive.namelist():
            raise InputError(f"holds no '{name}'", "Pack every FMU and parameter file into the SSP.")
        return name

    def _xml(self, name: str) -> Element:
        if self.archive.getinfo(self._entry(name)).file_size > LARGEST_FILE:
            raise InputError(f"its {name} is larger than the limit of 16 MB", "Split the system.")
        try:
            return fromstring(self.archive.read(name))
        except (ParseError, LookupError) as error:
            raise InputError(f"its {name} is not valid XML: {error}", "Export it again.") from None


def _value(parameter: Element, entry: Element) -> Any:
    typed = next((child for child in parameter if "value" in child.attrib), None)
    if typed is None or any(child.tag.endswith("MappingTransformation") for child in entry):
        cause = f"the parameter {parameter.attrib['name']} has no plain value, or is mapped"
        raise InputError(cause, "Give it a number, a boolean or text.")
    kind, text = typed.tag.rpartition("}")[2], typed.attrib["value"]
    if kind == "String":
        return text
    if kind == "Boolean":
        return [word in ("true", "1") for word in text.split()]
    (scale, offset), unit = _linear(entry), _known_unit(typed)
    numbers = [float(word) * scale + offset for word in text.split()]
    converts = unit and entry.get("suppressUnitConversion") not in ("true", "1")
    return [f"{number!r} {unit}" for number in numbers] if converts else numbers


def _linear(element: Element) -> tuple[float, float]:
    found = next((child.attrib for child in element.iterfind("{*}LinearTransformation")), {})
    return float(found.get("factor", 1)), float(found.get("offset", 0))


def _known_unit(element: Element) -> str | None:
    unit = re.sub(r"\.(?=[A-Za-z(])", "*", element.get("unit", ""))
    return unit if unit and (compatible(unit, f"({unit})") or compatible(unit, "K")) else None


def _joined(path: str, name: str) -> str:
    return f"{path}.{name}" if path and name else path or name


def _unit_name(path: str) -> str:
    return re.sub(r"[^\w-]", "_", path.replace(".", "-"))
