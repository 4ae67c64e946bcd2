"""Numbers as people write them: with either decimal mark, grouped, or with a unit behind."""

import collections
import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from cosim.arrays import Array
from cosim.series.findings import Findings
from cosim.series.parsing.measures import recognise

_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:[1-9]\d{0,2}(?P<group>[ ',.])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?"
    r"|\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)(?: ?(?P<unit>[^\d\s.,:/+-].{0,12}))?"
)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """A cell without padding, full-width forms and typographic signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip()


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits and the unit (often empty) of a tidy cell that holds a number."""
    match = _NUMBER.fullmatch(cell) if len(cell) < 60 else None
    if match is None or (match["unit"] and (len(match["unit"]) < 2 or not recognise(match["unit"]))):
        return None
    return match["digits"], match["unit"] or ""


def _own_mark(digits: str) -> str | None:
    """The decimal mark that a number proves by itself."""
    marks = [character for character in digits if character in ".,"]
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling cells prove."""
    numbers = filter(None, (split_number(tidy(cell)) for cell in cells))
    votes = collections.Counter(filter(None, (_own_mark(digits) for digits, _ in numbers)))
    return votes.most_common(1)[0][0] if votes else None


class NumberReader:
    """Reads one column, block by block. What is no number becomes NaN."""

    def __init__(self, name: str, mark: str | None, usual_mark: str | None, findings: Findings) -> None:
        self.name, self.mark, self.usual_mark, self.findings = name, mark, usual_mark, findings
        self.units: set[str] = set()

    def read(self, cells: list[str]) -> Array:
        """The values of the next block."""
        joined = "\n".join(cells)
        if self.mark is None and ("." in joined or "," in joined):
            self._settle_mark(cells)
        # Rain has few distinct values, and looking them up is quicker than converting each.
        varied = len(set(cells[:: len(cells) // 1000 + 1])) > 100
        if varied and "_" not in joined and ("." if self.mark == "," else ",") not in joined:
            try:
                plain = joined.replace(",", ".").split("\n") if self.mark == "," else cells
                if len(plain) == len(cells):
                    values = np.array(plain, dtype=np.float64)
                    return np.where(np.isfinite(values), values, np.nan)
            except ValueError:
                pass
        known = {cell: self._value(cell) for cell in set(cells)}
        return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))

    def _settle_mark(self, cells: list[str]) -> None:
        self.mark = proven_mark(cells[:500]) or proven_mark(set(cells)) or self.usual_mark
        numbers = filter(None, (split_number(tidy(cell)) for cell in cells))
        if self.mark or not (open_case := next((d for d, _ in numbers if _EITHER_WAY.fullmatch(d)), None)):
            return
        doubt = f"'{open_case}' in column {self.name} may have a decimal mark or grouped thousands"
        if "," in open_case:
            raise self.findings.error("decimal", doubt, 'Set decimal = "comma" or decimal = "point".')
        self.findings.warn(f'{doubt}. It is read as a decimal; for thousands, set decimal = "comma".')
        self.mark = "."

    def _value(self, cell: str) -> float:
        if not (number := split_number(tidy(cell))):
            return math.nan
        digits, unit = number
        if unit:
            self.units.add(unit)
        grouping = "." if (_own_mark(digits) or self.mark) == "," else ","
        value = float(digits.replace(grouping, "").replace(" ", "").replace("'", "").replace(",", "."))
        return value if math.isfinite(value) else math.nan
