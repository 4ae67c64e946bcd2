"""How a scenario's ``[report]`` wants things named and measured."""

import dataclasses
import tomllib
from collections.abc import Mapping
from typing import Any

from cosim import InputError
from cosim.quantities import compatible, conversion
from cosim_master.results import folder as layout
from cosim_master.results.reader import Results


@dataclasses.dataclass(frozen=True)
class Style:
    title: str | None = None
    flow_unit: str | None = None
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Mapping[str, Any]) -> "Style":
        table = scenario.get("report", {})
        return cls(table.get("title"), table.get("flow_unit"), table.get("names", {}))

    def name(self, unit: str) -> str:
        return self.names.get(unit, unit)

    def signal(self, name: str) -> str:
        unit, *parts = name.split(".")
        if unit not in self.names:
            return name
        return ", ".join(
            [self.names[unit], *(part for part in parts if part not in ("out", "flow", "level", "intensity"))]
        )

    def criterion(self, summary: Mapping[str, Any], unit: str, key: str) -> str:
        """What it means, and of what."""
        doc, part = summary["criteria_docs"][unit][key].rstrip(".") or key, key.rpartition(".")[0]
        whose = self.names.get(part) or ", ".join(filter(None, (self.name(unit), part)))
        return f"{whose}: {doc}"

    def scale(self, unit: str) -> tuple[float, str]:
        """The factor to the unit in which a value is shown, and that unit. A volume a year is no flow."""
        try:
            if self.flow_unit and unit and not unit.endswith("/y") and compatible(unit, self.flow_unit):
                return conversion(unit, self.flow_unit)[0], self.flow_unit
        except InputError:  # A user's criterion may have any text as its unit.
            pass
        return 1.0, "" if unit == "1" else unit


def scenario_of(results: Results) -> dict[str, Any]:
    try:
        return tomllib.loads((results.folder / layout.SCENARIO).read_text(encoding="utf-8"))
    except (OSError, tomllib.TOMLDecodeError):
        return {}
