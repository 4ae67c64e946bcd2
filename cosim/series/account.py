"""What became of each column, each line above the table and each row of a file."""

import collections
import dataclasses
import itertools
from typing import Any, NamedTuple

MOST_NAMED = 8


class Use(NamedTuple):
    """What a part of the file was used for, or why it was left out."""

    used: bool
    reason: str


@dataclasses.dataclass
class Account:
    """The lines above the table and its rows add up to the whole file."""

    columns: dict[int, tuple[str, Use]] = dataclasses.field(default_factory=dict)
    """The label and the use of each column, by its index."""
    lines: dict[int, Use] = dataclasses.field(default_factory=dict)
    """Above the table, by number."""
    rows: int = 0
    rows_left_out: dict[str, int] = dataclasses.field(default_factory=dict)
    """By the reason."""

    def copy(self) -> "Account":
        return Account(dict(self.columns), dict(self.lines), self.rows, dict(self.rows_left_out))

    def leave_rows(self, count: int, reason: str) -> None:
        if count:
            self.rows_left_out[reason] = int(count)

    @property
    def rows_used(self) -> int:
        return self.rows - sum(self.rows_left_out.values())

    def as_data(self) -> dict[str, Any]:
        """The whole account, for scripts."""
        return {
            "columns": [{"name": label, **use._asdict()} for _, (label, use) in sorted(self.columns.items())],
            "lines": [{"first": a, "last": b, **use._asdict()} for a, b, use in self._runs_of_lines()],
            "rows": {"used": self.rows_used, "left_out": self.rows_left_out},
        }

    def facts(self) -> dict[str, str]:
        """The account in two lines."""
        columns, lines = collections.defaultdict(list), collections.defaultdict(list)
        for _, (label, use) in sorted(self.columns.items()):
            columns[use].append(label)
        for first, last, use in self._runs_of_lines():
            lines[use].append(str(first) if first == last else f"{first}-{last}")
        parts: dict[bool, list[str]] = {True: [], False: []}
        for noun, groups in (("column", columns), ("line", lines)):
            for use, names in groups.items():
                several = len(names) > 1 or (noun == "line" and "-" in names[0])
                more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
                parts[use.used].append(f"{noun}{'s' * several} {', '.join(names[:MOST_NAMED])}{more}: {use.reason}")
        parts[True].append(f"{self.rows_used:,} of {self.rows:,} rows")
        parts[False] += [f"{n:,} row{'s' * (n > 1)}: {reason}" for reason, n in self.rows_left_out.items()]
        return {"Used": "; ".join(parts[True]), "Left out": "; ".join(parts[False]) or "nothing"}

    def _runs_of_lines(self) -> list[tuple[int, int, Use]]:
        runs = (
            (use, [n for n, _ in run]) for use, run in itertools.groupby(sorted(self.lines.items()), lambda i: i[1])
        )
        return [(numbers[0], numbers[-1], use) for use, numbers in runs]
