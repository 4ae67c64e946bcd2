"""What the reader understood of a file, and what it wants the user to know."""

import dataclasses
from pathlib import Path

from cosim.errors import InputError
from cosim.series.account import Account


@dataclasses.dataclass
class Findings:
    """Messages name an option as ``key = "value"``, which the command line rewrites as a flag."""

    path: Path
    facts: dict[str, str] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    account: Account = dataclasses.field(default_factory=Account)

    def warn(self, text: str) -> None:
        """Add a warning, once."""
        if (warning := f"{self.path.name}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def idle(self, option: str, value: object, reason: str) -> None:
        """Warn if the user has set an option that this file has no use for."""
        if value is not None:
            self.warn(f'{option} = "{value}" has no effect: {reason}.')

    def error(self, option: str, cause: str, mend: str, line: int | None = None) -> InputError:
        """An error to raise, placed at the option that mends it."""
        spot = self.path.name if line is None else f"{self.path.name}, line {line}"
        return InputError(f"{spot}: {cause}", mend, place=option)

    def copy(self) -> "Findings":
        """Findings to add to without changing these, which may be cached."""
        return Findings(self.path, dict(self.facts), list(self.warnings), self.account.copy())


def counted(count: int, noun: str) -> str:
    """Such as ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
