"""What ``cosim inspect`` says about an FMU. Its binary is not loaded."""

from pathlib import Path
from typing import Any

from cosim import InputError
from cosim.loading import load_value
from cosim_units.external.fmu.model import read_model

_ORDER = ("input", "output", "parameter", "structuralParameter")


def inspect_fmu(file: str) -> tuple[dict[str, Any], list[dict[str, Any]], list[str]]:
    """Its facts, its variables with the ports first, and warnings."""
    model, warnings = read_model(load_value(Path, file)), []
    first = model.interfaces[model.default_interface]
    try:
        model.check_runnable(first)
    except InputError as error:
        warnings.append(f"{error.problems[0].cause}. {error.problems[0].mend}")
    warnings += filter(None, dict.fromkeys(variable.physical()[1] for variable in model.variables.values()))
    facts = {
        "model": model.description.modelName,
        "tool": model.description.generationTool or "not stated",
        "version": f"FMI {model.description.fmiVersion}",
        "interfaces": list(model.interfaces),
        "default_interface": model.default_interface,
        "platforms": model.platforms,
        "time_unit": model.time_unit,
        "saves_state": bool(first.canGetAndSetFMUstate and first.canSerializeFMUstate),
    }
    variables = [
        {
            "name": one.name,
            "causality": one.causality,
            "variability": one.variability,
            "type": one.type + (f"[{', '.join(map(str, one.dimensions))}]" if one.dimensions else ""),
            "unit": one.declared.name if one.declared else None,
            "start": one.start,
            "description": one.doc + (f" ({', '.join(one.items)})" if one.items else ""),
        }
        for one in sorted(model.variables.values(), key=lambda one: (*_ORDER, one.causality).index(one.causality))
    ]
    return facts, variables, warnings
