"""SWMM's engine, in metres, days and grams. A process can hold one."""

import datetime
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from swmm.toolkit import shared_enum as names
from swmm.toolkit import solver

from cosim import InputError, RunError
from cosim_units.external.swmm.network import FLOW_UNITS, INCH_MM, Network
from cosim_units.external.swmm.working_copy import engine_name

_MOST_ERRORS = 10
_FOOT, _POUND_G = 0.3048, 1e-3 / 2.203e-6
"""The pound is SWMM's own, 2.203e-6 to the milligram."""
_GAINS = {"dry weather": "dwInflow", "runoff": "wwInflow", "groundwater": "gwInflow", "infiltration": "iiInflow"}
_LOSSES = {"flooding": "flooding", "evaporation": "evapLoss", "seepage": "seepLoss"}


class Engine:
    """A running SWMM simulation."""

    def __init__(self, network: Network, copy: Path) -> None:
        self.network, self._report = network, copy.with_suffix(".rpt")
        self.flow = FLOW_UNITS[network.flow_units]
        self.length, self.rain, self.mass = (1.0, 1.0, 1000.0) if network.is_metric else (_FOOT, INCH_MM, _POUND_G)
        self.volume = self.length**3
        self._copy, self._open, self._started = copy, False, False

    def start(self, seconds: int) -> tuple[datetime.datetime, datetime.datetime]:
        """Returns the start and the end that the file states. The run takes the first and may pass the second."""
        times = names.TimeProperty
        try:
            self._open = True
            solver.swmm_open(str(self._copy), str(self._report), str(self._copy.with_suffix(".out")))
            start, end = (
                datetime.datetime(*solver.simulation_get_datetime(key)) for key in (times.START_DATE, times.END_DATE)
            )
            # The stride that reaches the end is cut short, and loads are only counted from the report's start.
            beyond = start + datetime.timedelta(days=1, seconds=seconds)
            solver.simulation_set_datetime(times.END_DATE, *beyond.timetuple()[:6])
            solver.simulation_set_datetime(times.REPORT_DATE, *start.timetuple()[:6])
            solver.swmm_start(False)
        except Exception as error:  # The toolkit raises a plain Exception.
            mend = "Mend the file in SWMM."
            raise InputError(
                f"SWMM refuses {self.network.file.name}: {self._errors(error)}", mend, place="file"
            ) from None
        self._started = True
        return start, end

    def stride(self, seconds: int) -> None:
        try:
            solver.swmm_stride(seconds)
        except Exception as error:
            raise RunError(f"SWMM failed: {self._errors(error)}") from None

    def close(self) -> None:
        started, opened, self._started, self._open = self._started, self._open, False, False
        try:
            if started:
                solver.swmm_end()
        finally:
            if opened:
                solver.swmm_close()

    def setter(self, kind: str, name: str) -> Callable[[float], None]:
        """Sets a node's inflow (``in``), a link's ``setting`` or a gauge's ``rain``."""
        owner, function, scale = {
            "in": ("NODE", solver.node_set_total_inflow, self.flow),
            "setting": ("LINK", solver.link_set_target_setting, 1.0),
            "rain": ("GAGE", solver.raingage_set_precipitation, self.rain),
        }[kind]
        index = self.index(owner, name)
        return lambda value: function(index, value / scale)

    def getter(self, kind: str, name: str) -> Callable[[], float]:
        """Reads a link's ``flow``, or one of a node's results."""
        if kind == "flow":
            link = self.index("LINK", name)
            return lambda: float(solver.link_get_result(link, names.LinkResult.FLOW) * self.flow)
        result, scale = {
            "depth": (names.NodeResult.DEPTH, self.length),
            "head": (names.NodeResult.HEAD, self.length),
            "volume": (names.NodeResult.VOLUME, self.volume),
            "inflow": (names.NodeResult.TOTAL_INFLOW, self.flow),
            "flooding": (names.NodeResult.FLOOD, self.flow),
        }[kind]
        node = self.index("NODE", name)
        return lambda: float(solver.node_get_result(node, result) * scale)

    def index(self, owner: str, name: str) -> int:
        return int(solver.project_get_index(names.ObjectType[owner], engine_name(name)))

    def discharged(self, outfall: int, pollutants: list[int]) -> list[float]:
        """The volume (m3) and the masses (g) that have reached an outfall since the start."""
        totals = [solver.node_get_total_inflow(outfall) * self.volume]
        if pollutants:
            statistics = solver.outfall_get_stats(outfall)
            totals += [statistics.get_totalLoad(pollutant) * self.mass for pollutant in pollutants]
        return totals

    def pumped(self, pump: str) -> float:
        return float(solver.pump_get_stats(self.index("LINK", pump)).volume * self.volume)

    def stored(self) -> float:
        """m3 in nodes and links. The toolkit's own total is in ft3 whatever the file's units."""
        nodes, links = (range(solver.project_get_count(names.ObjectType[owner])) for owner in ("NODE", "LINK"))
        volume = sum(solver.node_get_result(node, names.NodeResult.VOLUME) for node in nodes)
        if not self.network.option("FLOW_ROUTING").startswith(("STEADY", "NF")):
            volume += sum(solver.link_get_result(link, names.LinkResult.VOLUME) for link in links)
        return float(volume * self.volume)

    def totals(self) -> dict[str, float]:
        """SWMM's own sums (m3): positive for what came in. ``inflows`` and ``outfalls`` include the linked ones."""
        totals: Any = solver.system_get_routing_totals()
        gains, losses = _GAINS | {"inflows": "exInflow"}, _LOSSES | {"outfalls": "outflow"}
        found = {cause: getattr(totals, key) * self.volume for cause, key in gains.items()}
        return found | {cause: -getattr(totals, key) * self.volume for cause, key in losses.items()}

    def _errors(self, error: Exception) -> str:
        """The causes and their lines are only in the report, which is written out on closing."""
        self._started = False
        self.close()
        report = self._report.read_text(encoding="utf-8", errors="replace") if self._report.exists() else ""
        found = re.findall(r"^ *(ERROR .*:\n.*|ERROR .*)", report, re.MULTILINE)[:_MOST_ERRORS] or [str(error)]
        return " | ".join(" ".join(text.split())[:300] for text in found)
