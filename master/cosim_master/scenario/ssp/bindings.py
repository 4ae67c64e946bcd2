"""Parameter bindings: the values that an SSP gives, and the names that it gives them to."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from cosim import InputError
from cosim.quantities import unscaled
from cosim_master.scenario.ssp.package import Package, Variable, base_units, tag
from cosim_master.scenario.ssp.transformations import Hop, combined

_TYPES = {
    "ParameterBinding": "application/x-ssp-parameter-set",
    "ParameterMapping": "application/x-ssp-parameter-mapping",
}
FindUnit = Callable[[str | None, Mapping[str, Mapping[str, str]]], str | None]


class Value(NamedTuple):
    """A bound value, with the way that it has come."""

    kind: str
    words: list[str]
    unit: str | None
    items: dict[str, int]
    """Of the enumeration that the SSP gives it."""
    hops: tuple[Hop, ...]

    def arriving(self, unit: str | None, *more: Hop) -> "Value":
        """The value after its last hop has ended at ``unit``, and it has gone on by ``more``."""
        return self._replace(hops=(*self.hops[:-1], self.hops[-1]._replace(unit=unit), *more))

    def written(self, variable: Variable) -> Any:
        """As the key `values` takes it."""
        if self.kind == "String":
            return self.words[0]
        if self.kind == "Boolean":
            return [word in ("true", "1") for word in self.words]
        if self.kind == "Enumeration":
            return [word if word in variable.items else self.items.get(word, word) for word in self.words]
        target = self.hops[-1].unit
        if self.unit and target and unscaled(self.unit)[0] == self.unit and self.hops == (Hop(unit=target),):
            return [f"{float(word)!r} {self.unit}" for word in self.words]
        scale, offset = combined(self.unit, self.hops)
        return [float(word) * scale + offset for word in self.words]


def bound_values(
    element: Element, component: str | None, package: Package, root: Element, find_unit: FindUnit
) -> Iterator[tuple[str, Value]]:
    """Later ones win. With a mapping, only what it names is bound."""
    for binding in element.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
        mappings = [_content(one, component, package) for one in binding.iterfind("{*}ParameterMapping")]
        entries: dict[str, list[Element]] = {}
        for entry in (entry for mapping in mappings for entry in mapping.iterfind(".//{*}MappingEntry")):
            entries.setdefault(entry.attrib["source"], []).append(entry)
        values = _content(binding, component, package)
        bases, enumerations = base_units(values), _enumerations(root) | _enumerations(values)
        for parameter in values.iterfind(".//{*}Parameter"):
            name = binding.get("prefix", "") + parameter.attrib["name"]
            for entry in entries.get(name, []) if mappings else [Element("", target=name)]:
                typed, words = _words(parameter, entry)
                unit, items = find_unit(typed.get("unit"), bases), enumerations.get(typed.get("name", ""), {})
                yield entry.attrib["target"], Value(tag(typed), words, unit, items, (Hop.of(entry),))


def _content(element: Element, component: str | None, package: Package) -> Element:
    if element.get("type", _TYPES[tag(element)]) != _TYPES[tag(element)]:
        raise InputError(f"a {tag(element)} has the type {element.get('type')}", "Only SSV and SSM can be imported.")
    if not (source := element.get("source")):
        return element
    if element.get("sourceBase") != "component":
        return package.xml(source)
    if component is None:
        raise InputError(f'a system binds {source} with sourceBase="component"', "Only a component can do that.")
    return package.component_xml(component, source)


def _enumerations(root: Element) -> dict[str, dict[str, int]]:
    return {
        one.attrib["name"]: {item.attrib["name"]: int(item.attrib["value"]) for item in one.iterfind("{*}Item")}
        for one in root.iterfind(".//{*}Enumerations/{*}Enumeration")
    }


def _words(parameter: Element, entry: Element) -> tuple[Element, list[str]]:
    """The element of a parameter's type, and its values after any mapping of values."""
    name = parameter.attrib["name"]
    typed = next((one for one in parameter if "value" in one.attrib or one.find("{*}Value") is not None), None)
    if typed is None or tag(typed) == "Binary":
        raise InputError(f"the parameter {name} is binary, or has no value", "Give it a number, a boolean or text.")
    words = [one.attrib["value"] for one in (typed, *typed.iterfind("{*}Value")) if "value" in one.attrib]
    if tag(typed) not in ("String", "Enumeration"):
        words = " ".join(words).split()
    elif tag(typed) == "String" and len(words) > 1:
        raise InputError(f"the parameter {name} is an array of strings", "Those cannot be imported.")
    truth = {"1": "true", "0": "false"} if tag(typed) == "Boolean" else {}
    pairs = ((one.attrib["source"], one.attrib["target"]) for one in entry.iterfind(".//{*}MapEntry"))
    mapped = {truth.get(source, source): target for source, target in pairs}
    return typed, [mapped.get(truth.get(word, word), word) for word in words]
