"""How a user's pattern picks signals."""

import re
from collections.abc import Iterable


def matcher(pattern: str) -> re.Pattern[str]:
    """Matches the signals at or below ``pattern``. Only ``*`` is special, since brackets occur in names."""
    return re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))) + r"(?:\..*)?")


class Patterns:
    """Many patterns, indexed so that a name is tried only against those that start as it does."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._by_start: dict[str, list[tuple[int, str, re.Pattern[str]]]] = {}
        for rank, pattern in enumerate(dict.fromkeys(patterns)):
            self._by_start.setdefault(pattern.partition("*")[0], []).append((rank, pattern, matcher(pattern)))

    def matches(self, names: Iterable[str]) -> list[tuple[str, str]]:
        """Each pattern with each name that it picks, in the order of the patterns."""
        found = [
            (rank, pattern, name)
            for name in (names if self._by_start else ())
            for length in range(len(name) + 1)
            for rank, pattern, compiled in self._by_start.get(name[:length], ())
            if compiled.fullmatch(name)
        ]
        return [(pattern, name) for _, pattern, name in sorted(found, key=lambda entry: entry[0])]
