"""Completes the modelDescription.xml that PythonFMU writes, and says how to import the FMU again."""

import itertools
from typing import Any
from xml.etree import ElementTree

from cosim import SECOND
from cosim.clock import format_duration
from cosim.quantities import compatible, conversion
from cosim_master.plan.signals import elements
from cosim_studies.export.fmu.manifest import Manifest, variable_names
from cosim_studies.export.fmu.slave import PARAMETER


def completed(xml: bytes, manifest: Manifest, version: int) -> bytes:
    """Adds physical units, the default experiment, and that outputs are computed at the start."""
    root = ElementTree.fromstring(xml)
    root.set("variableNamingConvention", "flat")
    units = _units(manifest) | ({"time": "s"} if version == 3 else {})
    variables, structure = root.findall("ModelVariables/*"), root.find("ModelStructure")
    assert structure is not None
    for variable in variables:
        if unit := units.get(variable.attrib["name"]):
            (variable[0] if version == 2 else variable).set("unit", unit)
    if version == 2 and (outputs := structure.findall("Outputs/Unknown")):
        unknowns = ElementTree.SubElement(structure, "InitialUnknowns")
        unknowns.extend(ElementTree.Element("Unknown", output.attrib) for output in outputs)
    times = {"startTime": 0, "stopTime": manifest.duration, "stepSize": manifest.step}
    experiment = ElementTree.Element("DefaultExperiment", {key: repr(time / SECOND) for key, time in times.items()})
    root.insert([child.tag for child in root].index("ModelVariables"), experiment)
    definitions = ElementTree.Element("UnitDefinitions")
    for unit in sorted(set(filter(None, units.values()))):
        defined = ElementTree.SubElement(definitions, "Unit", name=unit)
        if (base := _in_base_units(unit)) is not None:
            ElementTree.SubElement(defined, "BaseUnit", {key: repr(value) for key, value in base.items()})
    if len(definitions):
        root.insert(1, definitions)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def hints(manifest: Manifest) -> dict[str, Any]:
    """What FMI cannot say, in the keys of an `fmu` unit."""
    water, variables = {}, dict[str, dict[str, Any]]()
    for name, port in {**manifest.inputs, **manifest.outputs}.items():
        names = variable_names(name, port)
        if port.components is not None:
            water[name] = dict(zip(elements(port), names, strict=True)) | {"components": port.components.name}
        if name in manifest.inputs:
            variables |= {one: {"measurement": manifest.inputs[name].measurement} for one in names}
        elif port.components is None:
            variables |= {one: {"timing": manifest.outputs[name].timing} for one in names}
    return {
        "step": format_duration(manifest.step),
        "duration": format_duration(manifest.duration),
        "water": water,
        "variables": variables,
    }


def _units(manifest: Manifest) -> dict[str, str | None]:
    units = {PARAMETER + name: unit for name, (_, unit, _) in manifest.parameters.items()}
    for name, port in {**manifest.inputs, **manifest.outputs}.items():
        units |= {
            one: element.unit for one, element in zip(variable_names(name, port), elements(port).values(), strict=True)
        }
    return units


def _in_base_units(unit: str) -> dict[str, float] | None:
    """FMI's exponents, factor and offset, for units made of these base units."""
    ranges = {
        "mol": (0, 1),
        "K": (0, 1, -1),
        "kg": (0, 1, -1),
        "s": (0, -1, 1, -2, -3, 2),
        "m": (0, 1, 2, 3, -1, -2, -3),
    }
    for exponents in itertools.product(*ranges.values()):
        powers = {symbol: power for symbol, power in zip(ranges, exponents, strict=True) if power}
        si = "*".join(f"{symbol}{power}" for symbol, power in powers.items()) or "1"
        if compatible(unit, si):
            return powers | dict(zip(("factor", "offset"), conversion(unit, si), strict=True))
    return None
