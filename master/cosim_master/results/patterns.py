"""How a user's pattern picks signals."""

import re


def matcher(pattern: str) -> re.Pattern[str]:
    """Matches the signals at or below ``pattern``. Only ``*`` is special, since brackets occur in names."""
    return re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))) + r"(?:\..*)?")
