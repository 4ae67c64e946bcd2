"""Reads the time of every row."""

import dataclasses
import datetime
import re

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array
from cosim.clock import DAY, HOUR, LONGEST, MINUTE, SECOND, format_duration
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions
from cosim.series.parsing.dates import FIRST_YEAR, order_in_label, resolve_days
from cosim.series.parsing.declarations import Day, Declared
from cosim.series.parsing.numbers import NumberReader
from cosim.series.parsing.splitting import kind_of
from cosim.series.parsing.stamps import NO_OFFSET, Stamps, Times, clock_seconds, is_date, parse_stamps
from cosim.series.parsing.time_columns import TimeColumns, count_unit, duration_of
from cosim.series.parsing.zones import find_zone, local_offsets, moment_at, nanoseconds, offsets_of

_EXCEL_DAY_OF_1970 = 25569


@dataclasses.dataclass(frozen=True)
class Clock:
    """What the times of a record count: nanoseconds since 1970 (in UTC, if there is a zone), or elapsed ones."""

    elapsed_unit: int | None = None
    zone: datetime.tzinfo | None = None
    changes: tuple[tuple[int, int], ...] = ()
    """For a zone: from which time each offset (ns) holds, as the rows show it."""

    def local(self, times: Times) -> Times:
        """The times on the wall clock of the place."""
        if not self.changes:
            return times
        since, offsets = np.array(self.changes, np.int64).T
        local: Times = times + offsets[np.maximum(np.searchsorted(since, times, "right") - 1, 0)]
        return local

    def show(self, time: int) -> str:
        """A time as ISO 8601, or as a duration."""
        if self.elapsed_unit:
            return "-" * bool(time < 0) + format_duration(abs(int(time)))
        offset = datetime.timedelta(seconds=(int(self.local(np.array([time]))[0]) - int(time)) // SECOND)
        return moment_at(time, datetime.timezone(offset) if self.zone else None).isoformat()

    def time_of(self, moment: datetime.datetime) -> int:
        """The reverse of ``show``. Where only one of the two has a zone, both are taken to be on the same clock."""
        if self.zone is None:
            return nanoseconds(moment.replace(tzinfo=None))
        if moment.tzinfo or not isinstance(self.zone, datetime.timezone):
            return nanoseconds(moment if moment.tzinfo else moment.replace(tzinfo=self.zone))
        wall = nanoseconds(moment)
        return wall - next(
            (offset for since, offset in self.changes[::-1] if since + offset <= wall), self.changes[0][1]
        )


class TimeReader:
    """Takes the time columns block by block, and gives the times once it has seen them all."""

    def __init__(
        self, columns: TimeColumns, options: SeriesOptions, declared: Declared, mark: str | None, findings: Findings
    ) -> None:
        self.columns, self.options, self.declared, self.findings = columns, options, declared, findings
        self.date_order: str | None = options.date_order
        self.readers = {column.index: NumberReader(column.label, None, mark or ".", findings) for column in columns.own}
        self.stamps: list[Stamps] = []
        self.counts: list[Array] = []
        self.last_date = ""
        self.hours_end = False
        """Whether hours run from 1 to 24, and so mark the end of their interval."""
        self.day: Day | None = None
        """The day by which bare dates were moved."""

    def take(self, cells: dict[int, list[str]], wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Keep the times of the ``wanted`` rows of a block, and say which rows have a time at all."""
        if not self.columns.own:
            return np.ones(len(wanted), bool)
        if (column := self.columns.count) is not None:
            counts = self._numbers(cells, column.index, column.kind == "clock")
            self.counts.append(counts[~np.isnan(counts) & wanted])
            return ~np.isnan(counts)
        parts = {role: self._numbers(cells, c.index, role == "clock") for role, c in self.columns.parts.items()}
        stamps = self._text(cells) if self.columns.text else _numbered_dates(parts)
        valid: NDArray[np.bool_] = stamps.date[0] >= 0
        for values in parts.values():
            valid &= np.abs(values) < 1e5
        kept = valid & wanted
        stamps.date, stamps.clock, stamps.offset = stamps.date[:, kept], stamps.clock[kept], stamps.offset[kept]
        self.stamps.append(stamps)
        self.counts.append(np.array([values[kept] for values in parts.values()]).reshape(len(parts), kept.sum()))
        return valid

    def _numbers(self, cells: dict[int, list[str]], index: int, is_clock: bool) -> Array:
        return np.array(list(map(clock_seconds, cells[index]))) if is_clock else self.readers[index].read(cells[index])

    def _text(self, cells: dict[int, list[str]]) -> Stamps:
        dates, *others = (cells[column.index] for column in self.columns.text)
        if not others:
            return self._with_last_date(dates, parse_stamps(dates))
        dates = list(map(str.strip, dates))
        if "" in dates:  # Only the first row of a day has its date.
            for row, date in enumerate(dates):
                self.last_date = date or self.last_date
                dates[row] = self.last_date if ":" in others[0][row] else date
        else:
            self.last_date = dates[-1]
        if self.columns.text[1].kind == "clock":
            # A spreadsheet gives a date its midnight, and leaves the clock out at midnight.
            dates = [date.removesuffix(" 00:00:00.00") for date in dates] if ":" in dates[0] else dates
        return parse_stamps(list(map(" ".join, zip(dates, *(map(str.strip, o) for o in others), strict=True))))

    def _with_last_date(self, cells: list[str], stamps: Stamps) -> Stamps:
        """Give a bare clock time the date of the last stamp above it."""
        undated = [row for row in np.flatnonzero(stamps.date[0] < 0).tolist() if kind_of(cells[row]) == "clock"]
        dated = np.flatnonzero(stamps.date[0] >= 0)

        def date_of(row: int) -> str:
            return re.sub(r"[T ]+\d\d?:.*", "", cells[row].strip())

        if undated:
            cells = list(cells)
            for row, above in zip(undated, np.searchsorted(dated, undated).tolist(), strict=True):
                cells[row] = f"{date_of(dated[above - 1]) if above else self.last_date} {cells[row].strip()}"
            stamps = parse_stamps(cells)
        self.last_date = date_of(dated[-1]) if len(dated) else self.last_date
        return stamps

    def finish(self, lines: Times, day: Day | None = None) -> tuple[Times, Clock]:
        """The time of each kept row. Bare dates are moved to the hour at which their ``day`` ends."""
        if not self.columns.own:
            return self._from_first_time(len(lines))
        counts = np.concatenate(self.counts, axis=-1)
        if self.columns.count is not None:
            return self._from_counts(counts, lines, day)
        stamps = Stamps(
            np.concatenate([block.date for block in self.stamps], axis=1),
            np.concatenate([block.clock for block in self.stamps]),
            np.concatenate([block.offset for block in self.stamps]),
            any(block.dotted for block in self.stamps),
            any(block.named_month for block in self.stamps),
        )
        self.stamps.clear()
        parts = dict(zip(self.columns.parts, counts, strict=True))
        stamps.clock += _clock_of(parts, self._unit_of_hours(parts))
        if (wrong := (stamps.clock < 0) | (stamps.clock >= 25 * HOUR)).any():
            mend = "Mend it." + ' If it counts the minutes of the day, set time_unit = "min".' * ("hour" in parts)
            raise self.findings.error("time", "its clock time does not exist", mend, lines[np.argmax(wrong)])
        self.hours_end = bool((stamps.clock == DAY).any() and (stamps.clock > 0).all())
        label = " ".join(f"{column.name} {column.unit_cell}" for column in self.columns.own)
        order = self.date_order or order_in_label(f"{self.options.time} {label}".replace("%", ""))
        days, order = resolve_days(stamps, order or self.declared.date_order, lines, self.findings)
        self.date_order = self.date_order or order
        days += parts["yearday"].astype(np.int64) - 1 if "yearday" in parts else 0
        stated = re.search(r"(?<![a-z])(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])", label, re.I)
        return self._in_zone(days * DAY + stamps.clock, stamps.offset, stated[0] if stated else None, lines, day)

    def _unit_of_hours(self, parts: dict[str, Array]) -> int | None:
        """With ``time_unit``, a number beside the date counts from midnight in that unit."""
        given = self.options.time_unit
        if given and "hour" in parts and "minute" not in parts and (unit := duration_of(given)):
            return unit
        self.findings.idle("time_unit", given, "the times are dates")
        return None

    def _from_first_time(self, count: int) -> tuple[Times, Clock]:
        written, step = str(self.options.first_time), self.options.interval
        if step is None:
            raise self.findings.error(
                "interval", "has no times, so it needs a step", 'Set it, such as interval = "5 min".'
            )
        if count * step > LONGEST:
            raise self.findings.error("interval", "its times go beyond 200 years", 'Check interval = "...".')
        since = np.arange(count, dtype=np.int64) * step
        if written == "0":
            return since, Clock(elapsed_unit=next(unit for unit in (DAY, HOUR, MINUTE, SECOND, 1) if not step % unit))
        try:
            moment = datetime.datetime.fromisoformat(written)
        except ValueError:
            moment = datetime.datetime.min
        if not FIRST_YEAR <= moment.year <= 2060:
            mend = 'Write it like first_time = "2024-01-01T00:00", or 0 for the start of the run.'
            raise self.findings.error("first_time", f"'{written}' is not a date", mend)
        name = self.options.zone or self.declared.zone
        zone = moment.tzinfo or (find_zone(name) if name else None)
        times = nanoseconds(moment.replace(tzinfo=zone)) + since
        return times, clock_in(zone, times) if zone else Clock()

    def _in_zone(
        self, local: Times, written: NDArray[np.int16], stated: str | None, lines: Times, day: Day | None
    ) -> tuple[Times, Clock]:
        options = self.options
        if day and not (local % DAY).any():
            local, self.day, stated = local + day.hour, day, stated or day.zone
        name = options.force_zone or options.zone or stated or self.declared.zone
        has_offset = (written != NO_OFFSET) & (options.force_zone is None)
        zone = find_zone(name) if name else None
        if (
            zone
            and options.zone
            and has_offset.all()
            and (local_offsets(local, zone)[0] != written.astype(np.int64) * MINUTE).mean() > 0.1
        ):
            self.findings.warn(
                f"its stamps give their own zone, so {options.zone} has no effect. "
                f'If theirs is false, set force_zone = "{options.zone}".'
            )
        if zone is None and not has_offset.any():
            return local, Clock()
        offsets = written.astype(np.int64) * MINUTE
        if not has_offset.all():
            if zone is None:
                cause, mend = "only some stamps have a known zone", 'Set it for the others, such as zone = "+01:00".'
                raise self.findings.error("zone", cause, mend, lines[np.argmin(has_offset)])
            forward = slice(None, None, 1 if local[0] <= local[-1] else -1)
            found, skipped = local_offsets(local[forward], zone)
            if skipped is not None:
                cause = f"{moment_at(local[forward][skipped])} does not exist in {name}, where the clock went forward"
                mend = f'If the logger keeps one time all year, set its offset, such as zone = "{_standard(zone)}".'
                raise self.findings.error("zone", cause, mend, lines[forward][skipped])
            offsets = np.where(has_offset, offsets, found[forward])
        times = local - offsets
        order = np.argsort(times, kind="stable")
        rows = order[np.append(True, np.diff(offsets[order]) != 0)]
        self.findings.facts["Zone"] = "as the stamps give it" if has_offset.all() else str(name)
        changes = tuple(zip(times[rows].tolist(), offsets[rows].tolist(), strict=True))
        return times, Clock(None, zone if zone and not has_offset.all() else datetime.UTC, changes)

    def _from_counts(self, counts: Array, lines: Times, day: Day | None) -> tuple[Times, Clock]:
        column, given = self.columns.count, (self.options.time_unit or "").strip().lower()
        assert column is not None
        unit = SECOND if column.kind == "clock" else duration_of(given) if given else count_unit(column)
        low, high = float(counts.min()), float(counts.max())
        unix = next((size for size in (SECOND, 10**6, 10**3) if 3e17 < low * size <= high * size < 4e18), None)
        if not given and low % 1 == high % 1 == 0 and is_date(f"{low:.0f}") and is_date(f"{high:.0f}"):
            stamps = parse_stamps([f"{count:.0f}" for count in counts.tolist()])
            if (stamps.clock >= 0).all():  # Dates in digits, which a spreadsheet has formatted as numbers.
                local = resolve_days(stamps, None, lines, self.findings)[0] * DAY + stamps.clock
                return self._in_zone(local, stamps.offset, None, lines, day)
        dated = re.search("^$|date|datum|time|zeit|stamp", column.bare_name) and 20_000 < low <= high < 80_000
        if given in ("unix", "epoch") or (unix and (unit == unix or not (given or unit))):
            times = self._nanoseconds(counts, unix or SECOND, 1000)
            if self.options.force_zone:  # A logger that counts its local time as if it were UTC.
                return self._in_zone(times, np.full(len(times), NO_OFFSET, np.int16), None, lines, day)
            zone = find_zone(self.options.zone or "UTC")
            self.findings.facts["Dates"] = "Unix time"
            if not given and not unit:
                self.findings.warn(f'{column.label} is read as Unix time. To confirm it, set time_unit = "unix".')
            return times, clock_in(zone, times)
        if given in ("excel", "serial") or (dated and not given and not unit):
            if not given:
                self.findings.warn(
                    f'{column.label} is read as spreadsheet dates. To confirm it, set time_unit = "excel".'
                )
            times = self._nanoseconds(counts - _EXCEL_DAY_OF_1970, DAY, SECOND)
            return self._in_zone(_on_grid(times), np.full(len(times), NO_OFFSET, np.int16), None, lines, day)
        if unit is None:
            cause = f"'{given}' is not a unit of time" if given else f"column {column.label} has no dates and no unit"
            mend = (
                'For elapsed time set time_unit = "d" (or h, min, s). If the time is elsewhere, set time = "COLUMN". '
                'If there is none, set first_time = "2024-01-01T00:00" and interval = "5 min".'
            )
            raise self.findings.error("time_unit", cause, mend)
        self.findings.idle("zone", self.options.zone, "the times are elapsed ones, not dates")
        return _on_grid(self._nanoseconds(counts, unit, 1000)), Clock(elapsed_unit=unit)

    def _nanoseconds(self, counts: Array, unit: int, resolution: int) -> Times:
        if np.abs(counts).max() * unit > LONGEST:
            raise self.findings.error("time_unit", "its times go beyond 200 years", 'Check time_unit = "...".')
        return np.rint(counts * (unit / resolution)).astype(np.int64) * resolution


def clock_in(zone: datetime.tzinfo, times: Times) -> Clock:
    """The clock of a zone, over the span of ``times`` (UTC)."""
    changes, offsets = offsets_of(zone, int(times.min()), int(times.max()))
    return Clock(None, zone, tuple(zip([int(times.min()) - 3 * DAY, *changes], offsets, strict=True)))


def _standard(zone: datetime.tzinfo) -> str:
    winter = min(datetime.datetime(2020, month, 1, tzinfo=zone).utcoffset() or datetime.timedelta() for month in (1, 7))
    return datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone(winter)).isoformat()[-6:]


def _numbered_dates(parts: dict[str, Array]) -> Stamps:
    year = parts["year"]
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    date = np.nan_to_num([year, *(parts.get(role, np.ones(len(year))) for role in ("month", "day"))], nan=-1)
    offsets = np.full(len(year), NO_OFFSET, np.int16)
    return Stamps(date.clip(-1, 9999).astype(np.int16), np.zeros(len(year), np.int64), offsets)


def _clock_of(parts: dict[str, Array], unit: int | None) -> Times:
    hours = parts.get("hour", np.zeros(1))
    if unit:
        hours = hours * (unit / HOUR)
    elif "minute" not in parts and hours.max() > 24:  # Written as HHMM.
        hours = hours // 100 + hours % 100 / 60
        hours = np.where(parts["hour"] % 100 < 60, hours, np.inf).clip(max=99)
    seconds = hours * 3600 + parts.get("minute", 0) * 60 + parts.get("second", 0) + parts.get("clock", 0)
    return np.rint(seconds * 1000).astype(np.int64) * 10**6


def _on_grid(times: Times) -> Times:
    """Undo the rounding of a time in decimals, such as 0.01042 d for 15 minutes."""
    steps = np.diff(times)
    if not len(steps) or (usual := np.median(steps)) < SECOND:
        return times
    near = steps[np.abs(steps - usual) <= 0.2 * usual]
    for size in (MINUTE, SECOND) if len(near) else ():
        if step := round(float(near.mean()) / size) * size:
            first = (int(times[0]) + size // 2) // size * size
            snapped = first + (times - first + step // 2) // step * step
            if np.abs(snapped - times).max() <= min(0.1 * step, MINUTE):
                return snapped
    return times
