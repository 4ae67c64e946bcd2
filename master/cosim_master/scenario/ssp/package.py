"""The files in an SSP, and what its FMUs say of their variables."""

import io
import posixpath
import zipfile
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, fromstring

from cosim import InputError
from cosim.fmi_units import defined_unit

_LARGEST_XML, _LARGEST_DESCRIPTION, _LARGEST_FMU = 16, 256, 2048
"""In MB."""


class Variable(NamedTuple):
    """What a value or a connection needs to know of an FMU's variable."""

    unit: str | None
    items: dict[str, int]


class Package:
    """An open archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names = {name.replace("\\", "/"): name for name in archive.namelist()}
        self._variables: dict[str, dict[str, Variable]] = {}

    def entry(self, source: str) -> str:
        name = posixpath.normpath(unquote(source))
        if name not in self.names:
            raise InputError(f"holds no '{name}'", "Pack every FMU and parameter file into the SSP.")
        return name

    def xml(self, source: str, largest: int = _LARGEST_XML) -> Element:
        name = self.entry(source)
        try:
            return fromstring(self._read(name, largest))
        except (ParseError, LookupError) as error:
            raise InputError(f"its {name} is not valid XML: {error}", "Export it again.") from None

    def component_xml(self, component: str, source: str) -> Element:
        """A file whose path starts from a component: inside the FMU, or else beside it."""
        inner = self._inner(component)
        if posixpath.normpath(unquote(source)) in inner.names:
            return inner.xml(source)
        return self.xml(posixpath.join(posixpath.dirname(component), source))

    def variables(self, fmu: str) -> dict[str, Variable]:
        if fmu not in self._variables:
            root = self._inner(fmu).xml("modelDescription.xml", _LARGEST_DESCRIPTION)
            types = {one.get("name"): one for one in root.iterfind("TypeDefinitions/*")}
            bases = base_units(root, "UnitDefinitions")
            self._variables[fmu] = {
                one.attrib["name"]: _variable(one, types, bases) for one in root.iterfind("ModelVariables/*")
            }
        return self._variables[fmu]

    def _inner(self, name: str) -> "Package":
        return Package(zipfile.ZipFile(io.BytesIO(self._read(name, _LARGEST_FMU))))

    def _read(self, name: str, largest: int) -> bytes:
        if self.archive.getinfo(self.names[name]).file_size > largest * 2**20:
            raise InputError(f"its {name} is larger than the limit of {largest:,} MB", "Split the system.")
        return self.archive.read(self.names[name])


def base_units(root: Element, section: str = "Units") -> dict[str, dict[str, str]]:
    """The attributes of each unit's BaseUnit."""
    units = root.iterfind(f".//{{*}}{section}/{{*}}Unit")
    return {unit.attrib["name"]: base.attrib for unit in units for base in unit.iterfind("{*}BaseUnit")}


def tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _variable(
    element: Element, types: Mapping[str | None, Element], bases: Mapping[str, Mapping[str, str]]
) -> Variable:
    """FMI 2 keeps the type's attributes in a child, and FMI 3 in the element itself."""
    own = [element, *element[:1]]
    declared = next((types[name] for one in own if (name := one.get("declaredType")) and name in types), Element(""))
    given = {key: value for one in (declared, *declared[:1], *own) for key, value in one.attrib.items()}
    name, relative = given.get("unit"), given.get("relativeQuantity") in ("true", "1")
    unit = defined_unit(name, bases.get(name, {}), relative=relative)[0] if name else None
    return Variable(unit, {item.attrib["name"]: int(item.attrib["value"]) for item in declared.iter("Item")})
