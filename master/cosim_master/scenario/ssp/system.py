"""Turns an SSP's components into units, and its connections into links."""

import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from cosim import SECOND, InputError
from cosim.clock import LONGEST, format_duration
from cosim.errors import suggest
from cosim.fmi_units import defined_unit
from cosim.quantities import compatible, conversion
from cosim.toml_file import Table, located
from cosim_master.scenario.schema import SECTIONS
from cosim_master.scenario.ssp.bindings import Value, bound_values
from cosim_master.scenario.ssp.package import Package, base_units, tag
from cosim_master.scenario.ssp.transformations import Hop, combined

_STRUCTURE = "SystemStructure.ssd"
_FMU = "application/x-fmu-sharedlibrary"
_STEPS = 1000
"""Without a step in an annotation, the experiment is cut into this many."""
_STEP_ANNOTATIONS = {
    "FixedStepMaster": ("stepSize",),
    "FixedStepSolver": ("stepSize",),
    "VariableStepMaster": ("maximumStepSize",),
    "VariableStepSolver": ("maximumStepSize",),
    "FixedStepAlgorithm": ("baseStepSize", "stepSize"),
    "StepSizeHint": ("value",),
}
"""OMSimulator's, then libcosim's."""
_INTERFACES = {"CoSimulation": "co-simulation", "ModelExchange": "model-exchange", "any": None}
_ENTERING = ("input", "parameter", "structuralParameter")
End = tuple[str, str]
"""An element's dotted path from the top system, which has the empty one, and a connector."""


def read_ssp(path: Path) -> Table:
    try:
        with zipfile.ZipFile(path) as archive:
            reader = _Reader(Package(archive), path)
            document = reader.scenario()
    except InputError as error:
        raise InputError(error.problems[0].cause, error.problems[0].mend, file=path.name) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        mend = "An SSP is a zip archive. Copy or export it again."
        raise InputError(f"cannot be unpacked: {error}", mend, file=path.name) from None
    except (KeyError, ValueError) as error:
        cause = f"lacks the attribute {error}" if isinstance(error, KeyError) else f"has a bad value: {error}"
        raise InputError(f"its description {cause}", "Export it again.", file=path.name) from None
    table: Table = located(document, path.parent, path.name)
    table.cautions = [(path.name, text) for text in dict.fromkeys(reader.cautions)]
    return table


class _Reader:
    def __init__(self, package: Package, path: Path) -> None:
        self.package, self.path, self.root = package, path, package.xml(_STRUCTURE)
        self.bases = base_units(self.root)
        self.components: dict[str, dict[str, Any]] = {}
        self.kinds: dict[End, str] = {}
        self.connector_units: dict[End, str | None] = {}
        self.wires: dict[End, list[tuple[End, Hop]]] = {}
        self.given: dict[End, Value] = {}
        """Values bound to a system's own connectors."""
        self.cautions: list[str] = []

    def scenario(self) -> dict[str, Any]:
        root = self.root
        if (system := root.find("{*}System")) is None:
            raise InputError(f"{_STRUCTURE} describes no system", "Export it again.")
        experiment = next(root.iterfind("{*}DefaultExperiment"), Element(""))
        start = float(experiment.get("startTime", 0))
        seconds = float(experiment.get("stopTime", start + 1)) - start
        if not 0 < seconds * SECOND <= LONGEST:
            raise InputError(f"its experiment lasts {seconds:g} s", "Give it a stop time after its start time.")
        duration = max(round(seconds * SECOND), 1)
        step = self._step(system) or self._step(experiment) or format_duration(duration // math.gcd(duration, _STEPS))
        self._add_system(system, "", None)
        for end, value in self.given.items():
            for target, hops in self._reached(end):
                self._assign(target, value.arriving(self._unit_at(end), *hops))
        links = list(self._links())
        units = {
            _unit_name(path): table | {"start_time": start and f"{start!r} s"}
            for path, table in self.components.items()
        }
        if len(units) < len(self.components):
            raise InputError("two of its components differ only in punctuation", "Rename one.")
        return {
            "description": root.get("description") or root.get("name", ""),
            "run": {"duration": format_duration(duration), "step": step},
            "units": units,
            "links": links,
        }

    def _step(self, element: Element) -> str | None:
        for found in element.iterfind("{*}Annotations//*"):
            for text in filter(None, map(found.get, _STEP_ANNOTATIONS.get(tag(found), ()))):
                if not 1 <= float(text) * SECOND <= LONGEST:
                    raise InputError(f"an annotation gives the step {text}", "Give one of 1 ns or more.")
                if tag(found).startswith("Variable"):
                    self.cautions.append(f"its {tag(found)} becomes fixed steps of the longest size, {float(text):g} s")
                return format_duration(round(float(text) * SECOND))
        return None

    def _add_system(self, system: Element, path: str, step: str | None) -> None:
        for element in system.iterfind("{*}Elements/*"):
            inner, own_step = _joined(path, element.attrib["name"]), self._step(element) or step
            if tag(element) == "System":
                self._add_system(element, inner, own_step)
            elif tag(element) == "Component" and element.get("type", _FMU) == _FMU:
                self._add_component(element, inner, own_step)
            else:
                cause = f"'{inner}' is neither an FMU nor a system, but a {element.get('type', tag(element))}"
                raise InputError(cause, "Only those can be imported.")
        self._add_connectors(system, path)
        for connection in system.iterfind("{*}Connections/{*}Connection"):
            self._add_connection(connection, path)
        self._bind(system, path)  # After its elements, whose bindings it overrides.

    def _add_component(self, component: Element, path: str, step: str | None) -> None:
        source, implementation = self.package.entry(component.attrib["source"]), component.get("implementation", "any")
        if implementation not in _INTERFACES:
            raise InputError(f"'{path}' asks for {implementation}", "Use CoSimulation or ModelExchange.")
        table = {"type": "fmu", "file": str(self.path), "inside": source, "variables": {}, "values": {}}
        chosen = {"interface": _INTERFACES[implementation], "step": step}
        self.components[path] = table | {key: value for key, value in chosen.items() if value}
        self._add_connectors(component, path)
        self._bind(component, path)

    def _add_connectors(self, element: Element, path: str) -> None:
        variables = self.package.variables(self.components[path]["inside"]) if path in self.components else {}
        for connector in element.iterfind("{*}Connectors/{*}Connector"):
            name = connector.attrib["name"]
            unit = self._find_unit(next(filter(None, (typed.get("unit") for typed in connector)), None), {})
            self.kinds[path, name], self.connector_units[path, name] = connector.attrib["kind"], unit
            if unit and name in variables:
                if compatible(own := variables[name].unit, unit) and conversion(own, unit) == (1, 0):
                    self.components[path]["variables"][name] = {"unit": unit}
                else:
                    self.cautions.append(f"the connector {path}.{name} is in {unit}, but the FMU's {own} counts")

    def _find_unit(self, name: str | None, bases: Mapping[str, Mapping[str, str]]) -> str | None:
        if not name:
            return None
        unit, doubt = defined_unit(name, bases.get(name) or self.bases.get(name, {}))
        self.cautions += filter(None, [doubt])
        return unit

    def _unit_at(self, end: End) -> str | None:
        variables = self.package.variables(self.components[end[0]]["inside"]) if end[0] in self.components else {}
        return (variables[end[1]].unit if end[1] in variables else None) or self.connector_units.get(end)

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
        if "startIndices" in connection.attrib or "endIndices" in connection.attrib:
            cause = f"the connection from {_joined(*first)} picks elements with startIndices or endIndices"
            raise InputError(cause, "Only whole arrays can be connected.")
        # A connection may be drawn either way. Seen from inside, a system's inputs are sources.
        judged = second if self.kinds[first] == "inout" else first
        if ((self.kinds[judged] in _ENTERING) != (judged[0] == path)) == (judged is first):
            first, second = second, first
        self.wires.setdefault(first, []).append((second, Hop.of(connection)._replace(unit=self._unit_at(second))))

    def _reached(self, end: End, passed: tuple[End, ...] = ()) -> Iterator[tuple[End, tuple[Hop, ...]]]:
        """The components' connectors that ``end`` feeds through any systems, with all that happens on the way."""
        for other, hop in self.wires.get(end, ()):
            if other[0] in self.components:
                yield other, (hop,)
            elif other not in passed:
                yield from ((target, (hop, *rest)) for target, rest in self._reached(other, (*passed, end)))

    def _links(self) -> Iterator[dict[str, str]]:
        for source in (end for end in self.wires if end[0] in self.components):
            for (owner, variable), hops in self._reached(source):
                # A link converts once. With units on the way, the whole sum is done here.
                converts = all(hop.converts for hop in hops) and not any(hop.unit for hop in hops[:-1])
                scale, offset = combined(None if converts else self._unit_at(source), hops)
                if (scale, offset, converts) != (1.0, 0.0, True):
                    options = {"scale": scale, "offset": offset, "convert": converts}
                    self.components[owner]["variables"].setdefault(variable, {}).update(options)
                yield {"from": f"{_unit_name(source[0])}.{source[1]}", "to": f"{_unit_name(owner)}.{variable}"}

    def _bind(self, element: Element, path: str) -> None:
        """One name may mean several variables, and all get the value."""
        component = self.components[path]["inside"] if path in self.components else None
        for name, value in bound_values(element, component, self.package, self.root, self._find_unit):
            whole = _joined(path, name)
            owners = [owner for owner in self.components if whole.startswith(f"{owner}.")]
            ends = [(owner, whole[len(owner) + 1 :]) for owner in ([path] if component else owners)]
            found = [end for end in ends if end[1] in self.package.variables(self.components[end[0]]["inside"])]
            for end in found:
                self._assign(end, value.arriving(self._unit_at(end)))
            own = [end for end in self.kinds if end[0] not in self.components and _joined(*end) == whole]
            self.given |= dict.fromkeys(own, value)
            if not (found or own):
                known = [one for end in ends for one in self.package.variables(self.components[end[0]]["inside"])]
                hint = suggest(ends[-1][1], known) if ends else ""
                self.cautions.append(f"the value for '{whole}' is not used: nothing has that name. {hint}".strip(". "))

    def _assign(self, end: End, value: Value) -> None:
        table = self.components[end[0]]
        if (variable := self.package.variables(table["inside"]).get(end[1])) is None:
            raise InputError(f"the FMU of '{end[0]}' has no variable for its connector '{end[1]}'", "Export it again.")
        if value.unit and value.hops[-1].unit is None and all(hop.converts for hop in value.hops):
            self.cautions.append(f"{_joined(*end)} has no unit, so its value in {value.unit} is taken as it is")
        table["values"][end[1]] = value.written(variable)


def _joined(path: str, name: str) -> str:
    return f"{path}.{name}" if path and name else path or name


def _unit_name(path: str) -> str:
    name = re.sub(r"[^\w-]|^-", "_", path.replace(".", "-"))
    return name + "_" * (name in SECTIONS)
