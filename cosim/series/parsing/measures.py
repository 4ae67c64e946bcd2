"""Physical units as data files and their users spell them: "0.1 mm", "mm/5min", "m3 (dag)", "rain_mm_per_h"."""

import dataclasses
import functools
import re
import unicodedata

from cosim.quantities import conversion

_SPELLINGS = {
    "ft3": r"cubic[ _]f[eo]+t|cu\.? ?ft",
    "m3": r"cubic[ _]met(?:er|re)s?|cbm",
    "mm": r"millimet(?:er|re)s?|(?:l|kg)/m2",
    "m": r"met(?:er|re)s?",
    "in": r"inch(?:es)?|ins",
    "ft": r"f(?:ee|oo)t",
    "L": r"l|lit(?:er|re)s?",
    "degC": r"(?:deg(?:rees?)?|graden|grad|°)[ _]?c(?:elsius)?|celsius",
    "degF": r"(?:deg(?:rees?)?|°)[ _]?f(?:ahrenheit)?",
    "s": r"sec(?:ond)?s?|sek(?:unden?)?",
    "min": r"mins|minut(?:e|es|en)",
    "h": r"hrs?|hours?|u|uur|uren|std|stunden?|heures?",
    "d": r"days?|dag|dagen|tage?|jours?",
    "%": r"percent|pct",
    "mg/L": r"mgl",
    "mm/h": r"mmhr?|mmph",
    "m3/h": r"m3h|cmh",
    "m3/d": r"m3d|cmd",
    "m3/s": r"m3s|cms|cumecs?",
    "ft3/s": r"cfs",
    "L/s": r"lps",
    **{word: word for word in ("cm", "mg", "g", "kg", "ug", "mol", "mmol", "ha", "gal", "mgd", "gpm", "mld")},
}
_WORDS = [(re.compile(rf"(?<![^\W\d_])(?:{p}|{word})(?![^\W_])", re.I), word) for word, p in _SPELLINGS.items()]
_SUBSTANCE = re.compile(r"(?<=g)[ _]?(?:COD|BOD5?|TSS|SS|O2|N|P)(?= ?/)")
_TIME = "(?:s|min|h|d)"
_COMMON = re.compile(
    rf"(?:mm|cm|m|in|ft|m3|ft3|L|ML|Ml|gal|g|kg)(?:/{_TIME})?|[µμu]m/s|(?:[mμµu]?g|kg|m?mol)/(?:L|m3)|L/s/ha|L/\(s ha\)"
    rf"|{_TIME}|ms|degC|degF|%|mgd|gpm|mld|h?Pa|kPa|m?bar|m?[AV]|kW|kWh|W/m2|[mμµu]S/cm"
)
_AMOUNT = r"\d+(?:[.,]\d+)?(?:e-?\d+)?"
_FACTOR_WORDS = {
    0.1: "tenths?|zehntel|tienden?|dixi[eè]mes?|d[eé]cimas|1/10(?:th)?",
    0.01: "hundredths?|hundertstel|honderdsten?|centi[eè]mes?|1/100(?:th)?",
    0.001: "thousandths?|1/1000(?:th)?",
    1000: "thousands?|tausend|tsd\\.?|duizend|milliers?|['’]000s?",
    1000000: "millions?|mio\\.?|miljoen",
}
_FACTORS = [
    (re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])(?: (?:of|van|de)(?: an?)?(?= ))?", re.I), factor)
    for factor, words in _FACTOR_WORDS.items()
]
_NO_UNIT = re.compile(r"L|(?i:meter|\d+(?:min|h|hrs?|d))")
_POWER = re.compile(r"(?<![\d.])10(?:(?:\^|\*\*) ?([-+]?\d)|(⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]))")
_LOOSE_FACTOR = re.compile(
    r"(?i)(?:(?<![a-z])x|(?<=mm)x|[×*]) ?(10+|0[.,]0*1)(?![\d.])|(?<![^\s_(\[])(1000(?:000)?)(?![^\s_)\]])"
)


def normalise(text: str) -> str:
    """Plain forms for full-width and raised characters. A power of ten is worked out first, or 10³ would be 103."""

    def power(match: re.Match[str]) -> str:
        exponent = int(unicodedata.normalize("NFKC", match[1] or match[2]).replace("−", "-"))
        return f"{10.0**exponent:.{max(-exponent, 0)}f} "

    text = unicodedata.normalize("NFKC", _POWER.sub(power, text)).replace("∕", "/")
    text = re.sub(r"(?<![\d.,])1((?:[ ,.']000)+)(?!\d)", lambda m: "1" + "000" * (len(m[1]) // 4), text)
    return text.translate(str.maketrans("【】〔〕", "[][]"))


@dataclasses.dataclass(frozen=True)
class Measure:
    """A value in this measure is ``factor`` times ``unit``."""

    unit: str
    factor: float = 1.0
    text: str = dataclasses.field(default="", compare=False)
    """For the user to read."""

    def to(self, unit: str) -> tuple[float, float]:
        """Scale and offset to ``unit``. Raises ``InputError`` if there are none."""
        scale, offset = conversion(self.unit, unit)
        return scale * self.factor, offset


@functools.lru_cache(maxsize=4096)
def parse_measure(written: str) -> Measure:
    """Bring ``written`` into the spelling of ``cosim.quantities``, which has the last word on whether it is a unit."""
    text = " ".join(normalise(written).replace("^", "").split())
    text = re.sub(r"^[#\[(]+(.*?)[\])]*$", r"\1", text)
    text = re.sub(r"^[x×*] ?(?=\d)", "", text)
    for pattern, number in _FACTORS:
        if words := pattern.match(text):
            text = f"{number} {text[words.end() :].strip()}"
    text = re.sub(r"^(\w+) ?/ ?1(0+)$", lambda m: f"0.{m[2][1:]}1 {m[1]}", text)
    text = _SUBSTANCE.sub("", re.sub(r"(?i) per | pro | ?/ ?", "/", text))
    for pattern, word in _WORDS:
        text = pattern.sub(word, text)
    text = re.sub(rf"[ .*·]({_TIME}|L)-1$", r"/\1", re.sub(rf" ?\(({_TIME})\)$", r"/\1", text))
    text = re.sub(r"(?i)/(?:tip|interval|step)$", "", re.sub(r"L/\(?s[ *.·]+ha\)?", "L/s/ha", text))
    shown, factor = text, 1.0
    if scaled := re.fullmatch(rf"({_AMOUNT}) ?[*×·]? ?([^\W\d].*)", text):
        factor, text = float(scaled[1].replace(",", ".")), scaled[2]
    if (per := re.fullmatch(rf"(.*)/\(?({_AMOUNT}) ?({_TIME})\)?", text)) and float(per[2].replace(",", ".")):
        factor, text = factor / float(per[2].replace(",", ".")), f"{per[1]}/{per[3]}"
    return Measure(text, factor, shown)


def recognise(text: str) -> Measure | None:
    """The measure, if ``text`` is a common one. Nearly any letter is a unit to Pint, so it cannot be asked."""
    if not 0 < len(text) <= 40 or re.fullmatch(r"[A-KM-UW-Zu]", text):
        return None
    measure = parse_measure(text)
    return measure if _COMMON.fullmatch(measure.unit) and measure.factor > 0 else None


def measure_in_name(name: str) -> Measure | None:
    """The measure at the end of a column's name: ``Flow [l/s]``, ``Rain, mm``, ``rain_mm_per_h``."""
    name = normalise(name[:200])
    for bracketed in reversed(re.findall(r"\[([^]]*)\]|\(((?:[^()]|\([^()]*\))*)\)", name)):
        if found := recognise(re.sub(r"^in (?=\S)", "", "".join(bracketed).strip())):
            return found
    name = _LOOSE_FACTOR.sub(lambda match: match[0] if match[2] else " ", name)
    for bracketed in re.findall(r"[\[(]([^\])]*)[\])]", name):
        if found := next(filter(None, map(recognise, re.split(r" ?[;,] ", bracketed.strip()))), None):
            return found
    words = re.split(r"[\s_,]+", re.sub(r"\s\(.*", "", name).strip())
    for first in range(len(words)):
        tail = words[first:]
        # Flow_in is an inflow, and S_S a substrate.
        if tail == ["in"] and not re.search(r"(?i)rain|precip|prcp", name):
            continue
        # A flow meter is no length, and neither "rain last hour" nor "rain_24h" is a time.
        if _NO_UNIT.fullmatch(" ".join(tail)) or words[first - 1 : first] in (["last"], ["past"], ["Last"], ["Past"]):
            continue
        tail = [word for word in tail if word.lower() != "per"]
        found = recognise(" ".join(words[first:])) or recognise("/".join(tail))
        # In "gauge 2 mm", the number is part of the name.
        if found and not tail[0].isdigit():
            return found
    return None


def measure_in_note(note: str) -> Measure | None:
    """The measure in a column's line of a legend: ``... (in 0.1 mm)`` or ``Discharge, cubic feet per second``."""
    phrases = [
        *re.findall(r"[(\[](?:in )?([^()\[\]]*)[)\]]", note),
        re.split(r",| in ", note.partition(" (")[0])[-1].strip(" ."),
    ]
    # Within a sentence, as in "sum in 0.1 mm from 08:00 on". There "in 24 hours" is no unit.
    inner = (" ".join(words.split()[:n]).strip(" .,;/") for words in note.split(" in ")[1:] for n in (4, 3, 2, 1))
    within = (found for found in map(recognise, inner) if found and not is_time(found))
    return next(filter(None, map(recognise, phrases)), None) or next(within, None)


def is_time(measure: Measure) -> bool:
    """Whether this is a length of time."""
    return bool(re.fullmatch(f"{_TIME}|ms", measure.unit))


def factor_in_words(name: str) -> float | None:
    """The factor in a name such as ``rain_tenths``."""
    return next((factor for pattern, factor in _FACTORS if pattern.search(name)), None)


def doubtful_factor(text: str, measure: Measure) -> float | None:
    """A number beside a unit that may multiply the values or divide them, as in ``mm x 10``."""
    if measure.factor in (102, 103, 106, 109):  # A power of ten that has lost its raised digit.
        return float(10 ** (measure.factor - 100))
    found = _LOOSE_FACTOR.search(normalise(text)) if measure.factor == 1 else None
    return float((found[1] or found[2]).replace(",", ".")) if found else None
