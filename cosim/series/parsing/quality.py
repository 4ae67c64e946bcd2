"""Quality marks: which of them say that a value is no measurement."""

import re
from collections.abc import Iterable

import numpy as np

from cosim.arrays import Array
from cosim.errors import InputError
from cosim.series.findings import Findings, counted
from cosim.series.options import SeriesOptions, listed
from cosim.series.parsing.labels import Labels
from cosim.series.parsing.table import Column, Table

_NAMES = "quality qual qc qa qf qflag qcode qualifier qualifiers flag flags cd valid validity validation mark"
_FOREIGN_NAMES = "qualitat qualitaet guete gute kwaliteit kvalitet qualite calidad qualita"
QUALITY_WORDS = frozenset(f"{_NAMES} {_FOREIGN_NAMES}".split())
_BAD = re.compile(
    r"(?i)\bbad|invalid|not (?:good|valid\b|ok|connected|available)|\bnok\b|\bfault|fail|err(?:or)?\b|missing|no ?data"
    r"|suspect|uncertain|question|doubt|reject|discard|offline|time.?out|out of (?:service|range)|overrange|underrange"
    r"|maintenance|malfunction|unreliable|\bpoor\b|calibrating|comms? ?lo(?:st|ss)|schlecht|ung(?:ü|ue)ltig|fehl"
    r"|st(?:ö|oe)rung|storing|fout|ongeldig|onbetrouwbaar|afgekeurd|mauvais|douteu|d[ée]faut"
)
_GOOD = re.compile(
    r"(?i)good|\bok(?:ay)?\b|valid|normal|approved|accepted|checked|verified|provisional|estimat|interpolat|measured"
    r"|\bfair\b|\bcomplete|passed|reliable|trace|exceeds|\bgut\b|g(?:ü|ue)ltig|gepr(?:ü|ue)ft|goed|geldig"
    r"|\braw\b|\bbon(?:ne)?\b|no (?:error|fault|failure)s?\b"
)
_STATES = re.compile(
    r"(?i)on|off|open(?:ed)?|closed?|run(?:ning)?|stop(?:ped)?|start(?:ed)?|idle|auto|manual|wet|dry|day|night|high|low"
    r"|ein|aus|aan|uit"
)
_LETTERS = {"g": True, "G": True, "T": True, "P": True, "e": True, "-": True, "M": False}
"""As weather and water services use them: good, trace, provisional, estimated, missing."""
_OPC_GOOD, _OPC_UNCERTAIN = 192, 64


def is_state(label: str) -> bool:
    """Whether a label is the state of a machine or of the weather."""
    return bool(_STATES.fullmatch(label))


def _by_words(text: str) -> bool | None:
    if _BAD.search(re.sub(r"(?i)no (?:error|fault|failure)s?\b", "", text)):
        return False
    return True if _GOOD.search(text) else None


def looks_like_marks(cells: Iterable[str]) -> bool:
    """Whether these are words such as Good and Bad, in a column whose name does not say so."""
    words = {cell.strip() for cell in cells} - {""}
    known = [word for word in words if len(word) < 30 and _by_words(word) is not None]
    return 2 * len(known) > len(words) and any(_by_words(word) for word in known)


def _is_good(mark: str, marks: Iterable[str], column: Column, table: Table) -> bool | None:
    """By the mark's own words, by the file's legend, or by a common convention. None if none of them tells."""
    if not mark or is_state(mark):
        return True
    if (verdict := _by_words(mark)) is not None:
        return verdict
    entry = re.compile(rf"(?<![\w.:-]){re.escape(mark)}(?: ?[=:] ?|\s{{2,}}| - )((?:(?![,;]|\S+ ?=).){{2,80}})")
    for note in (column.name, column.note, *table.notes.values()):
        if (match := entry.search(note)) and (verdict := _by_words(match[1])) is not None:
            return verdict
    if mark.isdigit() and str(_OPC_GOOD) in marks:
        return True if _OPC_GOOD <= int(mark) < 224 else False if int(mark) < _OPC_UNCERTAIN else None
    if column.bare_name.startswith("valid") and mark.lower() in ("true", "yes", "y", "1", "false", "no", "n", "0"):
        return mark.lower() in ("true", "yes", "y", "1")
    if len(parts := re.split(r"[,: ]+", mark)) > 1:
        verdicts = {_is_good(part, marks, column, table) for part in parts}
        return False if False in verdicts else None if None in verdicts else True
    approved = mark == "A" and column.name.endswith("_cd")  # The USGS's.
    yellow = mark == "Y" and "G" in marks  # SMHI's green and yellow.
    return True if approved or yellow else _LETTERS.get(mark)


def clear_marked(
    values: Array, value: Column, marks: dict[Column, Labels], table: Table, options: SeriesOptions, findings: Findings
) -> set[str]:
    """Turn the values that are marked as bad into NaN, in place. Returns the user's marks that occur."""
    met = set()
    for column, labels in marks.items():
        counts = labels.counts(~np.isnan(values))
        if options.bad is not None:
            named = {entry: _marks_in(entry, column, table) for entry in listed(options.bad)}
            met |= {entry for entry, folded in named.items() if folded & set(map(_key, labels.names))}
            bad = [mark for mark in counts if any(_key(mark) in folded for folded in named.values())]
        else:
            verdicts = {mark: _is_good(mark, labels.names, column, table) for mark in counts}
            bad = [mark for mark, verdict in verdicts.items() if verdict is False]
            if len(counts) > 1 and (unknown := [mark for mark, verdict in verdicts.items() if verdict is None]):
                raise _unknown_marks(column, value, counts, [*bad, min(unknown, key=counts.__getitem__)], findings)
        if bad:
            rows = labels.among(bad) & ~np.isnan(values)
            values[rows] = np.nan
            which = f"{' or '.join(bad[:5])} ({counted(int(rows.sum()), 'row')})"
            said = f"{value.label} is read as missing where {column.label} is {which}"
            findings.facts[f"Marks in {column.label}"] = said
            if options.bad is None:
                findings.warn(f'{said}. To keep these values, set bad = "none".')
    return met


def _unknown_marks(
    column: Column, value: Column, counts: dict[str, int], likely: list[str], findings: Findings
) -> InputError:
    seen = ", ".join(f"'{mark[:30]}' ({counted(counts[mark], 'row')})" for mark in list(counts)[:8])
    cause = f"column {column.label} marks the values of {value.label} with {seen}, and does not say which are bad"
    mend = (
        f'Name those that are no measurement, such as bad = "{column.label}={",".join(likely)}", or set bad = "none".'
    )
    return findings.error("bad", cause, mend)


def _key(mark: str) -> str:
    return mark.strip().casefold()


def _marks_in(entry: str, column: Column, table: Table) -> set[str]:
    """The marks that one entry of the option ``bad`` names for this column."""
    name, equals, marks = entry.partition("=")
    if equals and column not in table.matches(name):
        return set()
    written = marks if equals else entry
    return set() if entry.casefold() == "none" else {_key(mark) for mark in (written, *written.split(","))}
