"""What a file says about itself in the notes above its table: its unit, codes, zone and period."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from cosim.clock import HOUR, MINUTE, parse_duration
from cosim.errors import InputError
from cosim.series.parsing.dates import order_in_label
from cosim.series.parsing.measures import is_time, measure_in_name, parse_measure, recognise
from cosim.series.parsing.zones import find_zone

_KEYS = {
    "unit": r"(?:\w+ )?(?:units?|uom|(?:ma(?:ss|ß))?einheit|eenheid|unit[ée]s?|unidad|enhe[dt])(?: of measure\w*)?",
    "quantity": r"parameter|variable|quantity|signal|messgr(?:ö|oe)(?:ss|ß)e|grootheid",
    "zone": r"time ?zone|zeitzone|zeitbezug|tijdzone|tz|fuseau(?: horaire)?|utc offset|time (?:base|reference)",
    "interval": r"(?:\w+ )?(?:interval+|time ?step|resolution)|zeitschritt|tijdstap",
    "factor": r"(?:scal\w+ |conversion )?fa[ck]tor|multiplier|scale",
}
_WORDS = {"missing": "missing code", "date_order": "order of dates"}
_MISSING = (
    r"missing|no.?data|fill.?value|invalid|not available|error (?:code|value)|gap (?:code|value)|fehlwert|fehlend"
    r"|fehlkennung|l(?:ü|ue)cke|ausfall|ontbreken|manquant"
)
_CODE = r"(?<![\w.:/-])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?![\w:/%-]| %)"
_ZONE = r"(?:UTC|GMT) ?[-+] ?\d\d?(?::?\d\d)?|[-+]\d\d?(?::?\d\d)?|[A-Z]\w+/[\w/+-]+|\b[A-Z]{2,4}\b"
_HOUR = r"(?<![\d.:])(\d\d?)(?:(?:[.:h]|(?=\d\d\b))([0-5]\d)(?! ?mm)(?: ?([ap])m)?| ?([ap])\.?m\b| ?(?=UTC?\b|GMT|Uhr))"


@dataclasses.dataclass(frozen=True)
class Declared:
    """What a file states about its values. The user's options overrule it."""

    unit: str | None = None
    missing: tuple[str, ...] = ()
    zone: str | None = None
    stamp: str | None = None
    """``start`` or ``end``."""
    interval: int | None = None
    """The step, in nanoseconds."""
    date_order: str | None = None
    factor: float | None = None
    """A factor of which the file does not say whether the values already hold it."""
    dry_between: bool = False
    """Whether periods without a row have no rain."""


@dataclasses.dataclass(frozen=True)
class Day:
    """A day that ends ``hour`` nanoseconds after midnight, and whether its date is that of its start or end."""

    hour: int
    stamp: str | None
    zone: str | None = None


def key_and_value(line: str) -> tuple[str, str]:
    """The two halves of a note such as ``# Unit: m3/s``. The key is in lower case."""
    match = re.match(r"""[\s#;/!%*"']*([^:=;,|\t"]{1,40}?)["\s]*[:=;,|\t][\s:=;,|"]*(.*)""", line)
    return (match[1].lower().replace("_", " "), match[2].strip("\t ;,|\"'")[:200]) if match else ("", "")


def subject_of(key: str) -> str | None:
    """What a note with this key is about: unit, quantity, zone, interval or factor."""
    return next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, key)), None)


def read_notes(notes: Mapping[int, str]) -> tuple[Declared, dict[int, str]]:
    """What the ``notes`` declare, and what was taken from each line. Contradictory notes declare nothing."""
    found: dict[str, dict[int, Any]] = {}
    for number, line in notes.items():
        for field, value in _statements(line[:1000], notes.get(number - 1, "")).items():
            if value:
                found.setdefault(field, {})[number] = value
    fields: dict[str, Any] = {}
    uses: dict[int, list[str]] = {}
    for field, by_line in found.items():
        values = list(dict.fromkeys(by_line.values()))
        if field == "missing" or len(values) == 1:
            fields[field] = sum(values, ()) if field == "missing" else values[0]
            for number in by_line:
                uses.setdefault(number, []).append(_WORDS.get(field, field))
    return Declared(**fields), {number: ", ".join(use) for number, use in uses.items()}


def _statements(line: str, before: str) -> dict[str, object]:
    key, value = key_and_value(line)
    about = subject_of(key)
    return {
        "unit": _unit(line, before, about, value),
        "missing": missing_codes(line),
        "zone": _zone(line, about, value),
        "stamp": stamp_in_words(line),
        "interval": _interval(value) if about == "interval" else None,
        "date_order": order_in_label(line),
        "factor": _factor(value) if about == "factor" else None,
    }


def _unit(line: str, before: str, about: str | None, value: str) -> str | None:
    measure = recognise(value) or measure_in_name(value) if about in ("unit", "quantity") else None
    if prose := re.search(r"(?i)\b(?:values|data|werte|angaben|waarden)(?: are)?(?: given)? in (.+)", line):
        measure = measure or recognise(re.split(r"[,;(]|\.(?!\d)", prose[1])[0].strip())
    # A line of settings below a line of their names, as InfoWorks writes them.
    for name, cell in zip(before.split(","), line.split(","), strict=False):
        if re.fullmatch(r"(?i)\s*(?:U_(?:VALUES|FLOW|LEVEL|RAIN\w*)|units?)\s*", name):
            measure = measure or recognise(cell.strip())
    return measure.text if measure and not is_time(measure) else None


def missing_codes(text: str) -> tuple[str, ...]:
    """The codes in ``Missing value: -777`` or ``8888 = no data``. ``Missing values: 12`` is only a count."""
    after = re.search(rf"(?i)(?:{_MISSING})[^\d<>]{{0,40}}?{_CODE}", text)
    before = re.search(
        rf"(?i){_CODE} ?(?:=|:|\b(?:is|for|means|marks|indicates|denotes)\b)[ a-z]{{0,8}}?(?:{_MISSING})", text
    )
    if not (found := before or after) or re.search(r"(?i)number of|count|anzahl|aantal|percent", text):
        return ()
    is_code = re.search(r"(?i)code|marker|fill|kennung", text) and not re.search(r"(?i)quality|status|flag", text)
    return (found[1],) if float(found[1]) < 0 or float(found[1]) >= 999 or is_code else ()


def _zone(line: str, about: str | None, value: str) -> str | None:
    if about != "zone":
        prose = re.search(
            r"(?i)\b(?:times|time ?stamps|time|zeiten|zeitangaben|tijden)(?: are| is| sind)?(?: given)? in (.+)", line
        )
        value = prose[1] if prose else ""
    # Windows names a zone "(UTC+01:00) Berlin" in summer too, so that is no offset.
    if re.match(r"\((?:UTC|GMT)[^)]*\) ?\w", value):
        return None
    names = re.findall(_ZONE, value)
    for name in sorted(names, key=lambda name: not re.search(r"[/\d]", name)):
        try:
            find_zone(name.replace(" ", ""))
        except InputError:
            continue
        return str(name.replace(" ", ""))
    return None


def stamp_in_words(text: str) -> str | None:
    """``start`` or ``end``, from words such as "times mark the end of the interval". A date range says neither."""
    period = r"(?:\w+ ){0,2}?(?:interval|period|hour|step)"
    for stamp, word, german in (("end", "end", "ende"), ("start", "(?:start|beginning)", "(?:anfang|beginn)")):
        pattern = rf"(?i)\b{word} of {period}|(?:interval|period|hour)[ -]{word}(?:ing)?\b|intervall{german}"
        if re.search(pattern, text) and not re.search(r"\d[-/.]\d|\d{4}", text):
            return stamp
    return None


def _interval(value: str) -> int | None:
    try:
        return parse_duration(parse_measure(value).text) or None
    except InputError:
        return None


def _factor(value: str) -> float | None:
    number = float(value.replace(",", ".")) if re.fullmatch(r"\d+(?:[.,]\d+)?(?:e-?\d)?", value) else 1.0
    return None if number == 1 else number


def _hours(text: str) -> list[int]:
    found = ((int(h), int(m or 0), (a or b).lower()) for h, m, a, b in re.findall(_HOUR, text, re.I))
    return [((h % 12 + 12 * (half == "p")) if half else h) * HOUR + m * MINUTE for h, m, half in found if h <= 24]


def hour_of_day(text: str) -> int | None:
    """The nanoseconds since midnight in ``8``, ``08:00`` or ``9 am``."""
    hours = _hours(f"{text}:00" if re.fullmatch(r"\d\d?", text) else text)
    return hours[0] if len(hours) == 1 else None


def day_in_words(text: str) -> Day | None:
    """The day in "from 08:00 UTC on the day before to 08:00 UTC", or in "the 24 hours to 9 am"."""
    hours = _hours(text)
    ending = re.search(r"(?i)(?:24.?h\w*|day|daily\b.{0,20}) (?:to|ending|ends|prior to|before|until)(?: at)? \d", text)
    starting = re.search(r"(?i)(?:24.?h\w*|day|daily\b.{0,20}) (?:from|starting|starts|beginning)(?: at)? \d", text)
    between = len(hours) > 1 and re.search(r"(?i)\b(?:to|tot|bis|until|à)\b|[\dm] ?[-–] ?\d", text)
    if len(set(hours)) != 1 or not hours[0] % (24 * HOUR) or not (ending or starting or between):
        return None
    if re.search(r"\d{4}[-/.]\d\d?[-/.]\d|\d[-/.]\d\d?[-/.]\d{4}", text):  # The span of the export.
        return None
    earlier = re.search(r"(?i)day before|previous|preceding|vorige|voorafgaande|vortag|veille", text)
    later = re.search(r"(?i)day after|next|following|volgende|folgetag|lendemain", text)
    stamp = "end" if earlier else "start" if later else "end" if ending else "start" if starting else None
    return Day(hours[0], stamp, "UTC" if re.search(r"\b(?:UTC?|GMT)\b(?! ?[-+])", text) else None)
