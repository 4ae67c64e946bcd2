"""The river's own flow into its first tank, constant or with a yearly course."""

import datetime

import numpy as np

from cosim import DAY, Array, ComponentSet, Water
from cosim.series.parsing.zones import nanoseconds
from cosim_units.river.components import ALK, RWQM1, TIC, TNH, TPO
from cosim_units.river.equilibria import inorganic_carbon, oxygen_saturation, protons_at
from cosim_units.river.parameters import CLEAN_STREAM, Upstream

_DAYS = 366
_MONTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def cubic_metre(upstream: Upstream, components: ComponentSet, temperature: float) -> Array:
    """The row of 1 m3/d of the base flow."""
    if components != RWQM1:
        return components.row(Water(1.0, upstream.concentrations, temperature))
    concentrations = CLEAN_STREAM | upstream.concentrations
    concentrations["S_O2"] *= oxygen_saturation(temperature) / oxygen_saturation(upstream.temperature)
    row = RWQM1.row(Water(1.0, concentrations, temperature))
    if "TIC" not in upstream.concentrations:
        row[TIC] = inorganic_carbon(row[ALK], row[TNH], row[TPO], protons_at(upstream.pH), temperature)
    return row


class YearlyCourse:
    """The base flow on each day of the year. It runs straight from the middle of one month to that of the next."""

    def __init__(self, upstream: Upstream, components: ComponentSet, start: datetime.datetime) -> None:
        self._start = nanoseconds(start.replace(tzinfo=None))
        middles, noons = _MONTHS.cumsum() - _MONTHS / 2, np.arange(_DAYS) + 0.5
        factors = np.interp(noons, middles, upstream.monthly_flow_factor or [1.0] * 12, period=365)
        temperatures = np.interp(
            noons, middles, upstream.monthly_temperature or [upstream.temperature] * 12, period=365
        )
        self._flows = upstream.flow * factors
        self._per_m3 = np.array([cubic_metre(upstream, components, temperature) for temperature in temperatures])

    def at_start(self) -> tuple[float, Array]:
        """The flow, and the row of 1 m3/d of it."""
        day = self._days(np.zeros(1, np.int64))[0]
        return float(self._flows[day]), self._per_m3[day]

    def rows(self, time: int, step: int, n: int) -> Array:
        """A step takes the day in which it begins."""
        days = self._days(time + step * np.arange(n))
        rows: Array = self._flows[days, None] * self._per_m3[days]
        return rows

    def _days(self, times: np.ndarray) -> np.ndarray:
        dates = ((self._start + times) // DAY).astype("datetime64[D]")
        days: np.ndarray = (dates - dates.astype("datetime64[Y]")).astype(int)
        return days
