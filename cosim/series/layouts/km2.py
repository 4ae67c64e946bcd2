"""KM2, the rain events of Denmark's gauges: a line for each event, then its intensities in µm/s.

The layout is recalled, not taken from its specification, so each event is checked against its own length and depth.
"""

import datetime
import re
from collections.abc import Iterable, Iterator, Sequence

from cosim.errors import InputError
from cosim.series.layouts.layout import Heading, Line
from cosim.series.parsing.declarations import Declared

_EVENT = re.compile(
    r"[1-3] +(?P<date>\d{8}) +(?P<clock>\d{4}) +(?P<station>\d+) +(?P<minutes>\d+) +(?P<step>[1-9]\d*) "
    r"+(?P<depth>\d*\.\d) *(?P<status>\d)?[ a-zA-Z]*"
)
_VALUE = re.compile(r"\d*\.\d{3}")
_STATUS = {"0": "unchecked", "1": "checked", "2": "rejected", None: ""}


class Km2:
    """Between the events it is dry."""

    def heading(self, head: Sequence[Line]) -> Heading | None:
        filled = [line.text for line in head if line.text.strip()]
        if len(filled) < 2 or not _EVENT.fullmatch(filled[0].strip()) or _VALUE.sub("", filled[1]).strip():
            return None
        return Heading(("station", "from", "to", "rain (um/s)", "quality"), Declared(dry_between=True))

    def rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, Sequence[str]]]:
        event: tuple[int, re.Match[str]] | None = None
        values: list[tuple[int, str]] = []
        for number, text, _ in lines:
            if match := _EVENT.fullmatch(text.strip()):
                yield from _rows_of(*event, values) if event else ()
                event, values = (number, match), []
            elif _VALUE.sub("", text).strip():
                raise InputError(
                    "is neither an event nor its intensities", "Mend or remove it.", place=f"line {number}"
                )
            else:
                values += [(number, value) for value in _VALUE.findall(text)]
        yield from _rows_of(*event, values) if event else ()


def _rows_of(line: int, event: re.Match[str], values: list[tuple[int, str]]) -> Iterator[tuple[int, Sequence[str]]]:
    minutes, mend = int(event["step"]), "Mend or remove the event."
    try:
        start = datetime.datetime.strptime(event["date"] + event["clock"], "%Y%m%d%H%M")
    except ValueError:
        raise InputError("the event's start is no time", mend, place=f"line {line}") from None
    depth, stated = sum(float(value) for _, value in values) * minutes * 0.06, float(event["depth"])
    if abs(len(values) * minutes - int(event["minutes"])) > minutes or abs(depth - stated) > 0.25 + 0.05 * stated:
        cause = f"the event should have {stated:g} mm in {event['minutes']} min"
        raise InputError(f"{cause}, but has {depth:.1f} mm in {len(values) * minutes} min", mend, place=f"line {line}")
    step, status = datetime.timedelta(minutes=minutes), _STATUS.get(event["status"], event["status"])
    for count, (number, value) in enumerate(values):
        yield (
            number,
            (event["station"], str(start + count * step), str(start + (count + 1) * step), value + "e0", status),
        )
