"""The unit ``meter``."""

import functools
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from cosim import (
    DAY,
    HOUR,
    MINUTE,
    Criterion,
    Description,
    Duration,
    Input,
    Output,
    Param,
    Plot,
    Problem,
    Rows,
    Unit,
)
from cosim.clock import parse_period
from cosim.errors import placed_at
from cosim.quantities import compatible
from cosim.series import Series, SeriesOptions, read_series
from cosim.series.parsing.zones import nanoseconds
from cosim.series.playback import Player, find_origin
from cosim.state import State
from cosim_units.criteria import episodes
from cosim_units.criteria.readings import Pairs, Readings, integrate, pairs_of, readings_of
from cosim_units.criteria.scores import scores

LEAST_COVERED = 0.8
"""A storm is scored if the readings cover this share of it."""
TABLES = {"measured": "Measured and simulated", "storms": "Errors in each storm"}


class MeterParameters(SeriesOptions, frozen=True, kw_only=True):
    """The keys of the unit ``meter``."""

    period: Annotated[
        str | None, Param('What is scored, such as "2024-01-01..2024-03-31". By default all after the warm-up.')
    ] = None
    every: Annotated[
        Duration | None, Param("Compare means over this time. By default each reading, or each step.", above=0)
    ] = None
    storm_depth: Annotated[float, Param("The least rain that makes a storm.", "mm", above=0, plausible=(0.2, 200))] = (
        10.0
    )
    storm_gap: Annotated[
        Duration, Param("A storm ends after this long without rain.", above=0, plausible=(10 * MINUTE, 10 * DAY))
    ] = 6 * HOUR

    def problems(self) -> Iterator[Problem]:
        if self.file is None:
            yield Problem("file", "is missing", "Name the file of measurements.")

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from ((key, "only what was measured is scored, and gaps are left out") for key in ("gaps", "repeat"))


class Meter(Unit):
    """Compares a simulated signal with measurements: NSE, KGE, RMSE and the volume error. Gaps are left out.

    Each reading meets the simulated mean over its own interval, and counts by that interval's length. A spot reading
    meets the mean over one step around it. The pairs go to `measured.csv`. With `rain` linked, `storms.csv` has the
    errors of volume, peak and time of peak in each storm that the readings cover to four fifths.
    """

    parameters: MeterParameters
    saved = ()

    @functools.cached_property
    def record(self) -> Series:
        return read_series(self.parameters)

    def describe(self) -> Description:
        unit = self.record.unit
        return Description(
            inputs={
                "in": Input(unit, "The simulated signal.", sampling="mean"),
                "rain": Input("mm/h", "Rain, to find the storms.", default=0.0),
            },
            outputs={
                "measured": Output(unit, "The measurements, missing in gaps.", may_be_missing=True),
                "simulated": Output(unit, "The simulated signal, in the same unit."),
            },
            plots=(Plot("Measured and simulated", ("measured", "simulated"), rank=12),),
            facts=self.record.facts(self.parameters) | {"Gaps are": "left out"},
            tables=TABLES,
        )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if "rain" not in self.context.linked:
            yield from ((key, "no rain is linked") for key in ("storm_depth", "storm_gap"))

    def check(self) -> Iterator[Problem]:
        record, context = self.record, self.context
        for warning in record.findings.warnings:
            context.warn(warning)
        if record.unit is None:
            context.warn(f'The unit of {record.label} is unknown, so it is taken to be the signal\'s. Set unit = "..."')
        if record.is_spot and record.spacing.regular and self.parameters.stamp is None:
            context.warn('Its values are taken as spot readings. Set stamp = "instant", or for means "start" or "end"')
        if context.start.tzinfo and not record.clock.zone and not record.clock.elapsed_unit:
            context.warn('Its stamps have no zone, and are taken to be on the run\'s clock. Otherwise set zone = "..."')
        if len(self._readings().values) < 2:
            edges, show = record.curve.edges, record.clock.show
            first, last = (show(self._origin() + time) for time in self._period())
            cause = f"its record ({show(edges[0])} to {show(edges[-1])}) has no two readings in the time to score"
            mend = "Move the run or the period to the measurements, or name another file."
            yield Problem("period" if self.parameters.period else "file", f"{cause} ({first} to {last})", mend)

    def initialize(self) -> None:
        curve, step = self.record.curve, self.context.step
        self.readings, origin, known = self._readings(), self._origin(), ~np.isnan(curve.left)
        covered = type(curve)(curve.edges, 1.0 * known, 1.0 * known)
        # A player weights its later curves by the first, as it does concentrations by the flow.
        self.player = Player([covered, curve.filled("zero")], origin, step, False)
        self.reset_criteria()

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        step, (starts, ends, _), played = self.context.step, self.readings, np.empty((n, 2))
        at = slice(np.searchsorted(ends, time, "right"), np.searchsorted(starts, time + n * step))
        integrate(inputs["in"], time, step, starts[at], ends[at], self.integrals[at])
        self.storms.add(inputs["rain"].reshape(n, 1), time // step)
        self.player.fill(time, played)
        outputs["measured"][:] = played[:, 1] / np.where(played[:, 0] > 1e-9, played[:, 0], np.nan)
        outputs["simulated"][:] = inputs["in"]

    def reset_criteria(self) -> None:
        self.integrals = np.zeros(len(self.readings.values))
        self.storms = episodes.Episodes(0.0, -(-self.parameters.storm_gap // self.context.step), 1)

    def get_state(self) -> State:
        return {"integrals": self.integrals.copy(), "storms": self.storms.found.copy()}

    def set_state(self, state: State) -> None:
        # Those of another run, which have another length, are reset next.
        self.integrals, self.storms.found = state["integrals"].copy(), state["storms"]

    def criteria(self) -> dict[str, Criterion]:
        pairs, unit = self._pairs(), self.record.unit or "1"
        found = scores(pairs.measured, pairs.simulated, pairs.weights)
        total = "Volume" if self.record.unit and compatible(unit, "m3/d") else "Mean"
        criteria = {
            "NSE": Criterion(
                found.NSE, "1", "Nash-Sutcliffe efficiency: 1 is perfect, 0 no better than the mean", True
            ),
            "KGE": Criterion(found.KGE, "1", "Kling-Gupta efficiency: 1 is perfect"),
            "RMSE": Criterion(found.RMSE, unit, "Root mean square error"),
            "volume_error": Criterion(found.volume_error, "%", f"{total} simulated beyond that measured", True),
            "count": Criterion(len(pairs.times), "1", "Values compared"),
        }
        if len((storms := self._storms(pairs))["start"]):
            criteria["storms"] = Criterion(len(storms["start"]), "1", "Storms scored")
            for name, column, unit in (
                ("volume", "volume_error_percent", "%"),
                ("peak", "peak_error_percent", "%"),
                ("peak_time", "peak_late_h", "h"),
            ):
                doc = f"Median size of the error in a storm's {name.replace('_', ' ')}"
                criteria[f"storm_{name}_error"] = Criterion(float(np.median(np.abs(storms[column]))), unit, doc)
        return criteria

    def tables(self) -> dict[str, dict[str, Any]]:
        pairs = self._pairs()
        compared = {"time": pairs.times, "measured": pairs.measured, "simulated": pairs.simulated}
        found = {"measured": compared | {"hours": pairs.weights / HOUR}}
        return found | ({"storms": self._storms(pairs)} if "rain" in self.context.linked else {})

    def _pairs(self) -> Pairs:
        into_day = nanoseconds(self.context.start.replace(tzinfo=None)) % DAY if self.parameters.every else 0
        return pairs_of(self.readings, self.integrals, self.parameters.every or self.context.step, into_day)

    def _storms(self, pairs: Pairs) -> dict[str, Any]:
        step, spans, errors = self.context.step, [], []
        spacing = float(np.median(np.diff(pairs.times))) if len(pairs.times) > 1 else np.inf
        for storm in self.storms.found[
            self.storms.found[:, episodes.SUMS] * step / HOUR >= self.parameters.storm_depth
        ]:
            start, end = int(storm[episodes.FIRST]) * step, int(storm[episodes.END]) * step + self.parameters.storm_gap
            at = slice(*np.searchsorted(pairs.times, [start, end]))
            times, (measured, simulated, weights) = pairs.times[at], (column[at] for column in pairs[1:])
            if len(times) > 1 and len(times) * spacing >= LEAST_COVERED * (end - start) and measured.max() > 0:
                late = (times[simulated.argmax()] - times[measured.argmax()]) / HOUR
                peak, volume = (
                    100 * (simulated.max() / measured.max() - 1),
                    scores(measured, simulated, weights).volume_error,
                )
                spans.append((start, end))
                errors.append((storm[episodes.SUMS] * step / HOUR, measured.max(), simulated.max(), volume, peak, late))
        names = (
            "rain_mm",
            "measured_peak",
            "simulated_peak",
            "volume_error_percent",
            "peak_error_percent",
            "peak_late_h",
        )
        columns = *np.array(spans, dtype=np.int64).reshape(-1, 2).T, *np.reshape(errors, (-1, len(names))).T
        return dict(zip(("start", "end", *names), columns, strict=True))

    def _origin(self) -> int:
        """Unlike an input, measurements never move to a run that misses them."""
        if self.parameters.begin is None and not self.record.clock.elapsed_unit:
            return self.record.clock.time_of(self.context.start)
        return find_origin(self.record, self.parameters, self.context)

    def _period(self) -> tuple[int, int]:
        context = self.context
        with placed_at("period"):
            first, last = (
                parse_period(self.parameters.period, context.start) if self.parameters.period else (0, context.duration)
            )
        return max(first, context.warmup), min(last, context.duration)

    def _readings(self) -> Readings:
        return readings_of(self.record, self._origin(), self.context.step, self._period())
