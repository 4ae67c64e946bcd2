"""A limit on a criterion, as a report's verdict or as a constraint of a search."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from cosim import InputError, Quantity
from cosim.errors import suggest
from cosim.quantities import parse_quantity

_WRITTEN = re.compile(r"\s*([\w-]+\.[^<>=≤≥]+?)\s*(<=|>=|<|>|≤|≥)([^<>=≤≥]+)")
WORDS = {"<=": "at most", ">=": "at least", "<": "below", ">": "above"}


@dataclass(frozen=True)
class Limit:
    criterion: str
    """UNIT.NAME."""
    sign: str
    bound: Quantity

    def __str__(self) -> str:
        return f"{self.criterion} {self.sign} {self.bound if self.bound.unit else format(self.bound.value, 'g')}"

    def bound_in(self, units: Mapping[str, str]) -> float:
        """The bound in its criterion's unit, given that of every criterion."""
        if self.criterion not in units:
            raise InputError(f"'{self.criterion}' is not a criterion", suggest(self.criterion, units))
        return self.bound.to(units[self.criterion])

    def excess(self, value: float, bound: float) -> float:
        """0 if the value meets the limit, and otherwise by what share of the bound it misses."""
        over = value - bound if self.sign[0] == "<" else bound - value
        if over < 0 or (over == 0 and "=" in self.sign):
            return 0.0
        return math.inf if math.isnan(over) else max(over / (abs(bound) or 1.0), 1e-12)


def parse_limit(text: str) -> Limit:
    if not (match := _WRITTEN.fullmatch(text)):
        raise InputError(f"'{text}' is not a limit", 'Write it like "overflow.count_12_24_per_year <= 10", in quotes.')
    return Limit(match[1], {"≤": "<=", "≥": ">="}.get(match[2], match[2]), parse_quantity(match[3].strip()))
