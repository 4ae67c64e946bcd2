"""Each spill of each overflow point, and the counts that permits ask for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim import DAY, HOUR, Array, Context, Criterion
from cosim.state import State
from cosim_units.criteria import episodes
from cosim_units.criteria import spill_calendar as calendar
from cosim_units.criteria.pollutants import amount_unit

TABLES = {"spills": "Spills", "spills-by-year": "Spills by overflow and calendar year"}


class SpillLog:
    """Streams are numbered as ``points``, and the whole system comes last. ``pollutants`` gives their units."""

    def __init__(
        self, context: Context, points: Sequence[str], pollutants: Mapping[str, str], threshold: float, gap: int
    ) -> None:
        self.context, self.points, self.pollutants, self.threshold = context, points, pollutants, threshold
        self.edges = calendar.year_edges(context.start, context.duration)
        self.spills = [episodes.Episodes(threshold, gap, 1 + len(pollutants)) for _ in points]
        self.marks = np.full((len(points) + 1, calendar.MARKS), calendar.LONG_AGO, dtype=np.int64)
        self.years = np.zeros((len(points) + 1, len(self.edges) - 1, calendar.AMOUNTS + 1 + len(pollutants)))

    def add(self, stream: int, rows: Array, time: int) -> None:
        step = self.context.step
        calendar.tally_years(rows, time, step, self.threshold, self.edges, self.marks[stream], self.years[stream])
        if stream < len(self.spills):
            self.spills[stream].add(rows, time // step)

    def get_state(self) -> State:
        return {"marks": self.marks.copy(), "years": self.years.copy(), "spills": [s.found.copy() for s in self.spills]}

    def set_state(self, state: State) -> None:
        self.marks, self.years = state["marks"].copy(), state["years"].copy()
        for spills, found in zip(self.spills, state["spills"], strict=True):
            spills.found = found

    def criteria(self, stream: int, days: float, headline: bool) -> dict[str, Criterion]:
        years = self.years[stream]
        count = years[:, calendar.BLOCKS].sum()
        return {
            "count_12_24": Criterion(count, "1", "Spills by the 12/24 count", headline and days < 365),
            "count_12_24_per_year": Criterion(
                365 * count / days, "1/y", "Spills a year by the 12/24 count", headline and days >= 365
            ),
            "count_12_24_worst_year": Criterion(
                years[:, calendar.BLOCKS].max(), "1", "Spills by the 12/24 count in the worst calendar year"
            ),
            "spill_days": Criterion(years[:, calendar.DAYS].sum(), "d", "Days with a spill"),
        }

    def tables(self, dry_weather: Array) -> dict[str, dict[str, Any]]:
        return {"spills": self._spills(), "spills-by-year": self._by_year(dry_weather)}

    def _spills(self) -> dict[str, Any]:
        step, found = self.context.step, np.vstack([spills.found for spills in self.spills])
        return {
            "point": [name for name, spills in zip(self.points, self.spills, strict=True) for _ in spills.found],
            "start": found[:, episodes.FIRST].astype(np.int64) * step,
            "end": found[:, episodes.END].astype(np.int64) * step,
            "volume_m3": found[:, episodes.SUMS] * (step / DAY),
            "peak_m3_d": found[:, episodes.PEAK],
            "duration_h": found[:, episodes.ROWS] * (step / HOUR),
        } | self._loads(found[:, episodes.SUMS :] * (step / DAY))

    def _by_year(self, dry_weather: Array) -> dict[str, Any]:
        context, points = self.context, len(self.points)
        days = np.diff(np.clip(self.edges, context.warmup, context.duration)) / DAY
        covered = np.flatnonzero(days)
        years = self.years[:points, covered].reshape(points * len(covered), -1)
        starts = (spills.found[:, episodes.FIRST].astype(np.int64) * context.step for spills in self.spills)
        table = {
            "point": [name for name in self.points for _ in covered],
            "year": np.tile(context.start.year + covered, points),
            "days_simulated": np.tile(days[covered], points),
            "spills": np.concatenate([np.diff(np.searchsorted(times, self.edges))[covered] for times in starts]),
            "count_12_24": years[:, calendar.BLOCKS].astype(int),
            "spill_days": years[:, calendar.DAYS].astype(int),
            "duration_h": years[:, calendar.HOURS],
            "volume_m3": years[:, calendar.AMOUNTS],
        } | self._loads(years[:, calendar.AMOUNTS :])
        for column, name in enumerate(self.pollutants, start=1):
            if dry_weather[column]:
                collected = np.tile(days[covered], points) * dry_weather[column]
                table[f"{name}_share_percent"] = 100 * years[:, calendar.AMOUNTS + column] / collected
        return table

    def _loads(self, amounts: Array) -> dict[str, Array]:
        units = {name: amount_unit(unit) for name, unit in self.pollutants.items()}
        return {f"{name}_{unit}": per * amounts[:, at] for at, (name, (unit, per)) in enumerate(units.items(), start=1)}
