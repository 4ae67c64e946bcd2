"""Reads a results folder."""

import csv
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim import InputError
from cosim.errors import suggest
from cosim_master.results import folder as layout
from cosim_master.results.event_log import COLUMNS
from cosim_master.results.parts import TIME, count_rows, part_paths, read_part
from cosim_master.results.patterns import matcher
from cosim_master.results.tables import TIMES, file_name

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """The results of one run, finished or not::

    results = Results("results/town")
    results.criteria["overflow"]["V_ovf"]
    results.series("tank.level", "tank.out.flow").plot()
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.summary: dict[str, Any] = layout.read_summary(self.folder)
        if not self.summary:
            raise InputError(f"{self.folder} is not a results folder", f"Name a folder with a {layout.SUMMARY}.")
        if self.summary["format"] > layout.FORMAT:
            raise InputError(f"{self.folder} has format {self.summary['format']}", "Upgrade uws-cosim to read it.")

    @property
    def status(self) -> str:
        """``complete``, ``failed`` or ``interrupted``."""
        return str(self.summary["status"])

    @property
    def digest(self) -> str:
        return str(self.summary["digest"])

    @property
    def criteria(self) -> dict[str, dict[str, float]]:
        """Unit name to criterion to value."""
        return dict(self.summary["criteria"])

    @property
    def balance(self) -> dict[str, float]:
        """The relative error of water and of each substance."""
        return dict(self.summary["balance"])

    @property
    def has_water(self) -> bool:
        """Whether there was any water to balance."""
        return bool(self.summary.get("accounts", {}).get("water", {}).get("entries"))

    @property
    def warnings(self) -> list[str]:
        return list(self.summary.get("warnings", []))

    @property
    def units(self) -> dict[str, str]:
        """Every stored signal and its physical unit."""
        return {name: unit for table in self._tables.values() for name, unit in table["signals"].items()}

    @property
    def events(self) -> "pd.DataFrame":
        """The event log."""
        import pandas as pd

        log = pd.DataFrame(self.event_rows(), columns=list(COLUMNS))
        return log.assign(time=pd.to_datetime(log["time"], format="ISO8601"), elapsed_s=log["elapsed_s"].astype(float))

    def headline(self, most: int) -> list[tuple[str, str]]:
        """The unit and name of the chief criteria. Of too many, every unit's first ones are kept."""
        chosen = [(name, key) for name, key in self.summary.get("headline", [])]
        chosen = chosen or [(name, key) for name, of in self.criteria.items() for key in of]
        # A figure that many units report, such as each tank's level, says little about the whole.
        shared = Counter(key for _, key in chosen)
        if len(chosen) > most:
            chosen = [entry for entry in chosen if shared[entry[1]] <= 3] or chosen
        turn = {entry: [name for name, _ in chosen[:at]].count(entry[0]) for at, entry in enumerate(chosen[:2000])}
        kept = sorted(turn, key=turn.__getitem__)[:most]
        return [entry for entry in turn if entry in kept]

    def event_rows(self) -> list[list[str]]:
        """The event log as text, without pandas."""
        if not (self.folder / layout.EVENTS).exists():
            return []
        with (self.folder / layout.EVENTS).open(encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.reader(file) if len(row) == len(COLUMNS)]
        return [[*row[:-1], row[-1].removeprefix("'")] for row in rows[1:]]

    def table(self, name: str) -> "pd.DataFrame":
        """One of the units' tables, such as ``spills``."""
        import pandas as pd

        if name not in (known := self.summary.get("tables", {})):
            raise InputError(f"{self.folder} has no table '{name}'", suggest(name, known))
        table = pd.read_csv(
            self.folder / file_name(name), dtype={"point": str, "unit": str}, keep_default_na=False, na_values=[""]
        )
        return table.assign(**{key: pd.to_datetime(table[key]) for key in TIMES if key in table})

    def criteria_table(self) -> "pd.DataFrame":
        """One row for each criterion, with its value and physical unit."""
        import pandas as pd

        units = self.summary.get("criteria_units", {})
        rows = [
            (name, key, value, units.get(name, {}).get(key))
            for name, of in self.criteria.items()
            for key, value in of.items()
        ]
        return pd.DataFrame(rows, columns=["unit", "criterion", "value", "physical_unit"]).set_index(
            ["unit", "criterion"]
        )

    def series(self, *patterns: str) -> "pd.DataFrame":
        """The signals at or below each pattern (default: all), indexed by time. ``attrs["units"]`` has their units.

        A mean over an interval stands at the interval's start, a state at its own moment. Where signals have different
        intervals, the rows that one of them lacks are NaN.
        """
        import pandas as pd

        names, frames = self.matching(*patterns), []
        for columns in self.arrays(*names).values():
            frames.append(pd.DataFrame(columns, index=pd.DatetimeIndex(columns.pop(TIME), name=TIME), copy=False))
        frame = (
            pd.concat(frames, axis=1, sort=True)[names]
            if frames
            else pd.DataFrame(index=pd.DatetimeIndex([], name=TIME))
        )
        if (zone := pd.Timestamp(self.summary["start"]).tz) is not None:
            frame = frame.tz_localize("UTC").tz_convert(zone)
        units = self.units
        frame.attrs["units"] = {name: units[name] for name in names}
        return frame

    def matching(self, *patterns: str) -> list[str]:
        """The names of the stored signals at or below each pattern."""
        known, names = self.units, []
        for pattern in patterns:
            found = [pattern] if pattern in known else list(filter(matcher(pattern).fullmatch, known))
            if not found:
                raise InputError(f"'{pattern}' was not recorded in {self.folder}", suggest(pattern, known))
            names += found
        return list(dict.fromkeys(names) if patterns else known)

    def arrays(self, *names: str) -> dict[str, dict[str, Any]]:
        """These signals as plain arrays, grouped by the table whose ``time`` they share."""
        tables = {}
        for table, entry in self._tables.items():
            if wanted := [name for name in names if name in entry["signals"]]:
                parts = [read_part(path, wanted) for path in part_paths(self.folder, table)]
                parts = parts or [dict.fromkeys(wanted, np.empty(0)) | {TIME: np.empty(0, "datetime64[ns]")}]
                tables[table] = {name: np.concatenate([part[name] for part in parts]) for name in (TIME, *wanted)}
        return tables

    def parts(self, *names: str) -> Iterator[tuple[dict[str, Any], float]]:
        """These signals one part at a time, so that memory stays flat. Each has its share of the rows."""
        for table, entry in self._tables.items():
            if wanted := [name for name in names if name in entry["signals"]]:
                paths = part_paths(self.folder, table)
                counts = list(map(count_rows, paths))
                total = sum(counts)
                yield from ((read_part(path, wanted), count / total) for path, count in zip(paths, counts, strict=True))

    def write_summary(self, extra: Mapping[str, Any]) -> None:
        """Add keys to summary.json, as a study does with its own findings."""
        self.summary |= extra
        layout.write_json(self.folder / layout.SUMMARY, self.summary)

    @property
    def _tables(self) -> dict[str, Any]:
        return dict(self.summary.get("series", {}))

    def __repr__(self) -> str:
        return f"<Results {self.status} in {self.folder}>"
