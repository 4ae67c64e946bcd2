"""SWMM's engine, in metres, days and grams. A process can hold one."""

import datetime
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from swmm.toolkit import shared_enum as names
from swmm.toolkit import solver

from cosim import InputError, RunError
from cosim_units.external.swmm.network import FLOW_UNITS, GRAMS, INCH_MM, Network
from cosim_units.external.swmm.quality import Totals, running_totals
from cosim_units.external.swmm.report import errors_in
from cosim_units.external.swmm.working_copy import engine_name

_FOOT, _POUND_G = 0.3048, 1e-3 / 2.203e-6
"""The pound is SWMM's own, 2.203e-6 to the milligram."""
_GAINS = {
    "dry weather": "dwInflow",
    "runoff": "wwInflow",
    "groundwater": "gwInflow",
    "infiltration": "iiInflow",
    "inflows": "exInflow",
}
_LOSSES = {"flooding": "flooding", "evaporation": "evapLoss", "seepage": "seepLoss", "outfalls": "outflow"}
_MASS_LOSSES = {"decay and treatment": "reacted", "left in dry pipes": "finalStorage"}
_CUBIC_FOOT = 0.028317
"""m3, as SWMM has it in its loads."""


class Engine:
    """A running SWMM simulation."""

    def __init__(self, network: Network, copy: Path) -> None:
        self.network, self._report = network, copy.with_suffix(".rpt")
        self.flow = FLOW_UNITS[network.flow_units]
        self.length, self.rain, self.mass = (1.0, 1.0, 1000.0) if network.is_metric else (_FOOT, INCH_MM, _POUND_G)
        self.volume = self.length**3
        self._copy, self._open, self._started = copy, False, False
        self._quality: list[Totals] | None = None
        self._per_m3 = [GRAMS.get(unit, 1.0) for unit in network.pollutants.values()]
        """g/m3 in each pollutant's unit."""

    @property
    def tells_masses(self) -> bool:
        """Whether ``mass_totals`` works with this build of SWMM."""
        return self._quality is not None

    def start(self, seconds: int, *, record: bool = False) -> tuple[datetime.datetime, datetime.datetime]:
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
            solver.swmm_start(record)
        except Exception as error:  # The toolkit raises a plain Exception.
            mend = "Mend the file in SWMM."
            raise InputError(
                f"SWMM refuses {self.network.file.name}: {self._errors(error)}", mend, place="file"
            ) from None
        self._started, self._quality = True, running_totals(len(self._per_m3))
        return start, end

    def stride(self, seconds: int) -> None:
        try:
            solver.swmm_stride(seconds)
        except Exception as error:
            raise RunError(f"SWMM failed: {self._errors(error)}") from None

    def close(self) -> None:
        started, opened, self._started, self._open = self._started, self._open, False, False
        self._quality = None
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
            _free(statistics)
        return totals

    def pumped(self, pump: str) -> float:
        return _take(solver.pump_get_stats(self.index("LINK", pump)), "volume") * self.volume

    def flooded(self, nodes: Iterable[int]) -> list[float]:
        """The volume (m3) that has come over the top of each node since the start, also if it ponded."""
        if not self.network.links:  # SWMM then keeps no statistics, and crashes if asked for them.
            return [0.0 for _ in nodes]
        return [_take(solver.node_get_stats(node), "volFlooded") * self.volume for node in nodes]

    def concentrations(self, owner: str, index: int, pollutants: list[int]) -> list[float]:
        """g/m3 in a ``NODE`` or a ``LINK``."""
        if not pollutants:
            return []
        if owner == "NODE":
            found = solver.node_get_pollutant(index, names.NodePollutant.QUALITY)
        else:
            found = solver.link_get_pollutant(index, names.LinkPollutant.QUALITY)
        return [found[pollutant] * self._per_m3[pollutant] for pollutant in pollutants]

    def stored(self) -> float:
        """m3 in nodes and links."""
        return self.contents([])[0]

    def contents(self, pollutants: list[int]) -> list[float]:
        """The volume (m3) and the masses (g) in nodes and links. The toolkit's own total is in ft3 in any file."""
        readers = {"NODE": (solver.node_get_result, names.NodeResult.VOLUME)}
        if not self.network.option("FLOW_ROUTING").startswith(("STEADY", "NF")):
            readers["LINK"] = (solver.link_get_result, names.LinkResult.VOLUME)
        sums = [0.0] * (1 + len(pollutants))
        for owner, (read, result) in readers.items():
            for index in range(solver.project_get_count(names.ObjectType[owner])):
                volume = read(index, result) * self.volume
                for at, per_m3 in enumerate([1.0, *self.concentrations(owner, index, pollutants)]):
                    sums[at] += volume * per_m3
        return sums

    def totals(self) -> dict[str, float]:
        """SWMM's own sums (m3): positive for what came in. ``inflows`` and ``outfalls`` include the linked ones."""
        totals = solver.system_get_routing_totals()
        found = _by_cause(totals, self.volume, _LOSSES)
        _free(totals)
        return found

    def mass_totals(self, pollutants: list[int]) -> list[dict[str, float]]:
        """Like ``totals``, in g of each pollutant. Empty unless it ``tells_masses``."""
        if self._quality is None:
            return []
        losses = _LOSSES | _MASS_LOSSES
        return [_by_cause(self._quality[at], _CUBIC_FOOT * self._per_m3[at], losses) for at in pollutants]

    def _errors(self, error: Exception) -> str:
        """The causes and their lines are only in the report, which is written out on closing."""
        self._started = False
        self.close()
        report = self._report.read_text(encoding="utf-8", errors="replace") if self._report.exists() else ""
        return " | ".join(errors_in(report, self.network)) or " ".join(str(error).split())


def _by_cause(totals: Any, scale: float, losses: dict[str, str]) -> dict[str, float]:
    found = {cause: getattr(totals, key) * scale for cause, key in _GAINS.items()}
    return found | {cause: -getattr(totals, key) * scale for cause, key in losses.items()}


def _take(record: Any, field: str) -> float:
    value = float(getattr(record, field))
    _free(record)
    return value


def _free(record: Any) -> None:
    """The toolkit never frees the records that it returns, which would cost 150 kB a step on 1,000 nodes."""
    type(record).__swig_destroy__(record)
