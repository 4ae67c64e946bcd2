"""Writes the FMU's modelDescription.xml, and says how to import the FMU again."""

import itertools
from importlib.metadata import version as installed
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from cosim import SECOND
from cosim.clock import format_duration
from cosim.quantities import compatible, conversion
from cosim_master.plan.signals import elements
from cosim_studies.export.fmu.manifest import Manifest, Scalar, scalars, start_scalars, variable_names

_CATEGORIES = ("logAll", "logStatusWarning", "logStatusError")


def model_description(manifest: Manifest, token: str, version: int) -> bytes:
    variables = scalars(manifest)
    root = Element("fmiModelDescription", fmiVersion=f"{version}.0", modelName=manifest.name)
    root.set("guid" if version == 2 else "instantiationToken", token)
    root.set("description", _plain(manifest.description))
    root.set("generationTool", f"uws-cosim {installed('uws-cosim')}")
    abilities = {"needsExecutionTool": True, "canHandleVariableCommunicationStepSize": True}
    abilities |= {
        f"can{verb}FMU{'state' if version == 2 else 'State'}": manifest.saves for verb in ("GetAndSet", "Serialize")
    }
    flags = {key: str(value).lower() for key, value in abilities.items()}
    SubElement(root, "CoSimulation", flags, modelIdentifier=manifest.name)
    if units := sorted({one.unit for one in variables if one.unit} | ({"s"} if version == 3 else set())):
        definitions = SubElement(root, "UnitDefinitions")
        for unit in units:
            defined = SubElement(definitions, "Unit", name=unit)
            if (base := _in_base_units(unit)) is not None:
                SubElement(defined, "BaseUnit", {key: repr(value) for key, value in base.items()})
    SubElement(root, "LogCategories").extend(Element("Category", name=name) for name in _CATEGORIES)
    times = {"startTime": 0, "stopTime": manifest.duration, "stepSize": manifest.step}
    SubElement(root, "DefaultExperiment", {key: repr(time / SECOND) for key, time in times.items()})
    listed = SubElement(root, "ModelVariables")
    listed.extend(_variable(manifest, one, reference, version) for reference, one in enumerate(variables))
    if version == 3:
        name = "time" + "_" * any(one.name == "time" for one in variables)
        SubElement(listed, "Float64", name=name, valueReference=str(len(variables)), causality="independent", unit="s")
    root.append(_structure(manifest, variables, version))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _variable(manifest: Manifest, scalar: Scalar, reference: int, version: int) -> Element:
    outer = {"name": scalar.name, "valueReference": str(reference), "causality": scalar.causality}
    inner = {"unit": scalar.unit} if scalar.unit else {}
    if scalar.doc:
        outer["description"] = _plain(scalar.doc)
    if scalar.causality == "parameter":
        outer["variability"], inner["start"] = "fixed", repr(manifest.parameters[scalar.owner][0])
    elif scalar.causality == "input":
        port = manifest.inputs[scalar.owner]
        inner["start"] = repr(float(start_scalars(port, port.default)[scalar.element]))
    elif manifest.outputs[scalar.owner].discrete:
        outer["variability"] = "discrete"
    if version == 3:
        return Element("Float64", outer | inner)
    variable = Element("ScalarVariable", outer)
    SubElement(variable, "Real", inner)
    return variable


def _structure(manifest: Manifest, variables: list[Scalar], version: int) -> Element:
    """With the dependencies declared, a host sees an algebraic loop only where there is one."""
    structure, first = Element("ModelStructure"), 1 if version == 2 else 0
    numbered = list(enumerate(variables, start=first))
    knowns = [(number, one) for number, one in numbered if one.causality != "output"]
    outputs = [(number, one) for number, one in numbered if one.causality == "output"]
    for tag in ("Output", "InitialUnknown") if outputs else ():
        parent = SubElement(structure, f"{tag}s") if version == 2 else structure
        for number, output in outputs:
            direct = {name for name, port in manifest.inputs.items() if output.owner in port.direct}
            found = [
                at
                for at, one in knowns
                if (one.causality == "input" and one.owner in direct)
                or (tag == "InitialUnknown" and (one.causality == "parameter" or manifest.settles))
            ]
            attributes = {
                "index" if version == 2 else "valueReference": str(number),
                "dependencies": " ".join(map(str, found)),
            }
            SubElement(parent, "Unknown" if version == 2 else tag, attributes)
    return structure


def _plain(text: str) -> str:
    """XML has no place for control characters."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())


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
        "any_step": True,
        "water": water,
        "variables": variables,
    }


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
