"""What an FMU says about itself. Nothing here loads its binary."""

import functools
import io
import math
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError
from cosim.errors import suggest
from cosim.fmi_units import BASE_UNITS, defined_unit
from cosim.quantities import compatible
from cosim_units.external.fmu.archive import DESCRIPTION, opened

HINTS = "extra/org.uws-cosim/import.json"
"""Where an FMU of our own making keeps its step and duration, and the keys `water` and `variables` for its ports."""
FLOATS = ("Real", "Float32", "Float64")
_NOT_NUMBERS = ("String", "Binary", "Clock")


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a model description."""

    name: str
    reference: int
    type: str
    causality: str
    variability: str
    start: str | None
    settable: bool
    """Whether it takes a value before initialization."""
    dimensions: tuple[int | str, ...]
    """Each a size, or the name of the variable that holds it."""
    declared: Any
    """FMPy's record of its physical unit, or None."""
    relative: bool
    limits: tuple[float, float]
    items: dict[str, int]
    """Of an enumeration."""
    doc: str

    @property
    def is_number(self) -> bool:
        return self.type not in _NOT_NUMBERS

    @property
    def is_fixed(self) -> bool:
        return self.variability in ("constant", "fixed")

    def start_numbers(self) -> list[float]:
        return [float({"true": 1, "false": 0}.get(word, word)) for word in (self.start or "").split()]

    def physical(self) -> tuple[str | None, str]:
        """Its unit as links understand it, and any doubt about that."""
        if self.declared is None:
            return None, ""
        base = self.declared.baseUnit
        given = {key: getattr(base, key) for key in (*BASE_UNITS, "factor", "offset")} if base else {}
        return defined_unit(self.declared.name, given, relative=self.relative)


@dataclass(frozen=True)
class Model:
    """An FMU's description, with our hints for it."""

    description: Any
    """FMPy's ``ModelDescription``."""
    variables: dict[str, Variable]
    entries: tuple[str, ...]
    hints: dict[str, Any]

    @property
    def version(self) -> int:
        return int(self.description.fmiVersion[0])

    @property
    def interfaces(self) -> dict[str, Any]:
        offered = {"co-simulation": self.description.coSimulation, "model-exchange": self.description.modelExchange}
        return {name: interface for name, interface in offered.items() if interface is not None}

    @property
    def platforms(self) -> list[str]:
        found = (re.fullmatch(r"binaries/([^/]+)/.+\.(?:so|dll|dylib)", entry) for entry in self.entries)
        return sorted({match[1] for match in found if match})

    @property
    def time_unit(self) -> str:
        units = (one.physical()[0] for one in self.variables.values() if one.causality == "independent")
        return next((unit for unit in units if unit and compatible(unit, "s")), "s")

    @property
    def from_openmodelica(self) -> bool:
        return "OpenModelica" in (self.description.generationTool or "")

    @property
    def default_interface(self) -> str:
        """OpenModelica's Co-Simulation takes one Euler step, and misses events even when built with CVODE."""
        return list(self.interfaces)[-1 if self.from_openmodelica else 0]

    @property
    def needs_own_process(self) -> bool:
        """PythonFMU's binaries share the interpreter's modules."""
        alone = any(one.canBeInstantiatedOnlyOncePerProcess for one in self.interfaces.values())
        return alone or "resources/slavemodule.txt" in self.entries

    @functools.cached_property
    def dependencies(self) -> dict[str, set[str] | None]:
        """What each output depends on at the same instant. None if the FMU does not say, which means everything."""
        declared = {one.variable.name: _names(one.dependencies) for one in self.description.outputs}
        return {name: declared.get(name) for name, one in self.variables.items() if one.causality == "output"}

    @functools.cached_property
    def drives_states(self) -> set[str]:
        """The variables that a derivative is declared to depend on, or may depend on."""
        found = [_names(one.dependencies) for one in self.description.derivatives]
        return set(self.variables) if None in found else set().union(*filter(None, found))

    def experiment(self, key: str) -> float | None:
        """A number of its default experiment."""
        try:
            value = float(getattr(self.description.defaultExperiment, key, None) or 0)
        except ValueError:
            return None
        return value if 0 < value < math.inf else None

    def find(self, name: str, place: str) -> Variable:
        if name not in self.variables:
            mend = f"{suggest(name, self.variables)} `cosim inspect` lists them."
            raise InputError(f"the FMU has no variable '{name}'", mend, place=place)
        return self.variables[name]

    def check_runnable(self, interface: Any) -> None:
        """Raises ``InputError`` if it needs what this machine or this program lacks."""
        import fmpy

        if clocks := [name for name, one in self.variables.items() if one.type == "Clock"]:
            cause = f"the FMU has clocks ({', '.join(clocks[:4])}), which are not supported"
            raise InputError(cause, "Export it with the sampling inside the model.", place="file")
        needed = fmpy.platform if self.version == 2 else fmpy.platform_tuple
        if f"binaries/{needed}/{interface.modelIdentifier}{fmpy.sharedLibraryExtension}" not in self.entries:
            mend = f"Export it for {needed}."
            if any(entry.startswith("sources/") for entry in self.entries):
                mend += " Or build its sources, with CMake and a C compiler: run `fmpy compile` on a copy of it."
            has = ", ".join(name for name in self.platforms if name != needed) or "no platform"
            raise InputError(f"the FMU has binaries for {has}, but this machine needs {needed}", mend, place="file")


def read_model(file: Path, inside: str | None = None) -> Model:
    """Raises ``InputError`` unless it is an FMU of version 2 or 3."""
    status = file.stat()
    return _read_model(file, inside, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=8)
def _read_model(file: Path, inside: str | None, _stamp: tuple[int, int]) -> Model:
    from fmpy import read_model_description

    with opened(file, inside) as archive:
        entries, alone = tuple(archive.namelist()), io.BytesIO()
        hints = archive.read(HINTS) if HINTS in entries else b"{}"
        with zipfile.ZipFile(alone, "w") as copy:  # FMPy reads only from an archive, and knows no backslashes.
            copy.writestr(DESCRIPTION, archive.read(DESCRIPTION))
    try:
        # FMUs that work often fail validation.
        description = read_model_description(alone, validate=False)
        units = {unit.name: unit for unit in description.unitDefinitions}
        variables = {one.name: _variable(one, units) for one in description.modelVariables}
        model = Model(description, variables, entries, msgspec.json.decode(hints, type=dict[str, Any]))
    except Exception as error:  # FMPy raises whatever a malformed description happens to cause.
        cause = f"the {DESCRIPTION} of {inside or file.name} cannot be read: {error}"
        raise InputError(cause, "`fmpy validate` may say more. Export it again.", place="file") from error
    if model.version < 2 or not model.interfaces:
        cause = f"{inside or file.name} is for {'FMI 1' if model.version < 2 else 'Scheduled Execution only'}"
        raise InputError(cause, "Export it for FMI 2 or 3, as Co-Simulation or Model Exchange.", place="file")
    for interface in model.interfaces.values():
        if not re.fullmatch(r"\w[\w.-]*", interface.modelIdentifier or ""):
            cause = f"its modelIdentifier {interface.modelIdentifier!r:.60} is not a plain name"
            raise InputError(cause, "Export it again.", place="file")
    return model


def _names(variables: list[Any] | None) -> set[str] | None:
    return None if variables is None else {variable.name for variable in variables}


def _variable(read: Any, units: dict[str, Any]) -> Variable:
    from fmpy.model_description import Unit

    def given(key: str) -> Any:
        own = getattr(read, key, None)
        return getattr(read.declaredType, key, None) if own is None else own

    unit, low, high = given("unit"), given("min"), given("max")
    takes_start = read.causality in ("input", "parameter", "structuralParameter") or read.initial in ("exact", "approx")
    relative = getattr(read, "relativeQuantity", None) or getattr(read.declaredType, "relativeQuantity", None)
    variable = Variable(
        name=read.name,
        reference=int(read.valueReference),
        type=read.type,
        causality=read.causality,
        variability=read.variability,
        start=None if read.start is None else str(read.start),
        settable=takes_start and read.variability != "constant",
        dimensions=tuple(one.variable.name if one.start is None else int(one.start) for one in read.dimensions or ()),
        declared=units.get(unit, Unit(name=unit)) if unit else None,
        relative=relative in (True, "true", "1"),
        limits=(float("-inf" if low is None else low), float("inf" if high is None else high)),
        items={item.name: int(item.value) for item in given("items") or ()},
        doc=read.description or "",
    )
    if variable.is_number:
        variable.start_numbers()
    return variable
