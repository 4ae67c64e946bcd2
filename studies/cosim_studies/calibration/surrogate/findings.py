"""What a calibration or a recheck found, as tables, charts and files."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim import Array
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.results import folder as layout
from cosim_studies.calibration.surrogate import agreement

LABELS = {
    "NSE": "Nash-Sutcliffe efficiency",
    "volume_error_percent": "Error in the volume passed (%)",
    "peaks": "Peaks",
    "worst_peak_late_h": "Worst peak's lateness (h)",
    "worst_peak_error_percent": "Worst peak's error (%)",
    "held_error_percent": "Error in the mean water held (%)",
    "least_held_error_percent": "Error in the least water held (%)",
    "centroid_h": "Centroid (h)",
    "spread_h": "Standard deviation (h)",
    "peak": "Peak (g/m3)",
}
LOST_WATER, MISSED_PEAK = 5.0, 20.0
"""In per cent."""
THEIRS, OURS = "Complex model", "Surrogate"
_M3_PER_S = 86400.0


@dataclasses.dataclass
class Findings:
    """All that goes into the folder of a calibration."""

    title: str
    source: str
    warnings: list[str] = dataclasses.field(default_factory=list)
    tables: dict[str, tuple[Sequence[str], Sequence[Sequence[object]]]] = dataclasses.field(default_factory=dict)
    charts: list[Chart] = dataclasses.field(default_factory=list)
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)
    files: dict[str, str] = dataclasses.field(default_factory=dict)
    fragment: str = ""
    peaks: list[agreement.Peak] = dataclasses.field(default_factory=list)

    def compare_flows(self, hours: Array, theirs: Array, ours: Array, periods: Mapping[str, slice]) -> None:
        """Enter each period's figures under its name, chart it, and warn if the agreement is poor."""
        for name, rows in periods.items():
            figures = self.summary[name] = agreement.flow_figures(hours[rows], theirs[rows], ours[rows])
            self.peaks += agreement.peaks(hours[rows], theirs[rows], ours[rows])
            self.chart(f"Outflow in the {name}", "m3/s", hours[rows], theirs[rows] / _M3_PER_S, ours[rows] / _M3_PER_S)
            if math.isnan(figures["NSE"]):
                self.warnings.append(f"the flow is steady in the {name}, which therefore tests no routing")
            elif figures["NSE"] < agreement.POOR_NSE:
                self.warnings.append(f"the surrogate fails in the {name}: its NSE is only {figures['NSE']:.3g}")
            if abs(error := figures["worst_peak_error_percent"]) > MISSED_PEAK:
                self.warnings.append(f"the surrogate misses a peak of the {name} by {error:+.3g} %")
            if abs(error := figures["volume_error_percent"]) > LOST_WATER:
                self.warnings.append(
                    f"the surrogate passes {error:+.3g} % water in the {name}. Look for spills, flooding, branches "
                    "or too short a warm-up"
                )

    def chart(self, title: str, unit: str, hours: Array, theirs: Array, ours: Array) -> None:
        self.charts.append(Chart(title, x="h", y=unit).line(THEIRS, hours, theirs).line(OURS, hours, ours))

    def tabulate(self, title: str, columns: Mapping[str, Mapping[str, float]]) -> None:
        keys = next(iter(columns.values()))
        rows = [[LABELS[key], *(figures[key] for figures in columns.values())] for key in keys]
        self.tables[title] = (["", *(name.capitalize() for name in columns)], rows)

    def write(self, folder: Path) -> None:
        for name, text in self.files.items():
            layout.write_bytes(folder / name, text.encode())
        page = Page(self.title, self.source).warnings(self.warnings)
        for title, (header, rows) in self.tables.items():
            page.heading(title).table(header, rows)
        page.heading("Series")
        for chart in self.charts:
            page.chart(chart)
        if self.peaks:
            peaks = [(peak.hour, peak.flow / _M3_PER_S, peak.late_h, peak.error_percent) for peak in self.peaks]
            page.table(["Peak at (h)", "Flow (m3/s)", "Late by (h)", "Error (%)"], peaks, folded="Each peak")
        if self.fragment:
            page.heading("For a scenario").code(self.fragment)
        page.write(folder, self.summary | {"peaks": [peak._asdict() for peak in self.peaks], "warnings": self.warnings})
