"""Released names of modules that have moved. Exported FMUs and users' imports still ask for them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "cosim_master.studies.fmu_export.slave": "cosim_studies.export.fmu.slave",
    "cosim_units.components": "cosim_units.water.components",
    "cosim_units.external.modbus": "cosim_units.external.plc.modbus",
    "cosim_units.external.opcua": "cosim_units.external.plc.opcua",
    "cosim_units.influent.series": "cosim_units.sources.series",
    "cosim_units.influent.water_series": "cosim_units.sources.water_series",
    "cosim_units.rain.rain": "cosim_units.sources.rain",
    "cosim_units.sewer.converter": "cosim_units.water.converter",
}


class _Importer:
    """Python asks it last. An old name gives the very same module, and a package that is gone an empty one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return ModuleSpec(name, None, is_package=True) if any(old.startswith(f"{name}.") for old in MOVED) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.append(_Importer())
