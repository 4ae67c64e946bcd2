"""ZRXP, the exchange format of KISTERS' WISKI: blocks of rows, each below ``#KEYvalue|*|`` fields."""

import re
from collections.abc import Iterable, Iterator, Sequence

from cosim.errors import InputError
from cosim.series.layouts.layout import Heading, Line
from cosim.series.parsing.declarations import Declared

_FIELD = re.compile(r"(SANR|SNAME|CNAME|CUNIT|RINVAL|REXCHANGE|TSPATH|TSNAME|LAYOUT|TZ)(.*)")
_SEPARATOR = re.compile(r"\|\*\||;\*;")
_USUAL_CODE = "-777"


def _fields(text: str) -> dict[str, str]:
    matches = (_FIELD.match(part.strip()) for part in _SEPARATOR.split(text.lstrip("# ")))
    return {match[1]: match[2].strip() for match in matches if match}


class Zrxp:
    """Each block's name, unit and status become columns, so a file of several series is read with ``where``."""

    def heading(self, head: Sequence[Line]) -> Heading | None:
        first = next((line.number for line in head if line.text.strip() and not line.text.startswith("#")), 1)
        above = [line.text for line in head if line.number < first and _SEPARATOR.search(line.text)]
        fields = {key: value for text in above for key, value in _fields(text).items()}
        if not fields:
            return None
        declared = Declared(unit=fields.get("CUNIT"), zone=fields.get("TZ") or None)
        return Heading(("series", "time", "value", "unit", "status"), declared, first)

    def rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, Sequence[str]]]:
        fields: dict[str, str] = {}
        zone, in_header = None, True
        name, code, columns = "", "", ["timestamp", "value"]
        for number, text, _ in lines:
            if text.startswith("#"):
                if not text.startswith("##"):  # Or else a comment.
                    fields, in_header = (fields if in_header else {}) | _fields(text), True
            elif text.strip():
                if in_header or not code:
                    zone = fields.get("TZ", "") if zone is None else zone
                    if fields.get("TZ", zone) != zone:
                        raise InputError(
                            "the zone changes", "Give each series a file of its own.", place=f"line {number}"
                        )
                    parts = (fields.get("SANR") or fields.get("SNAME"), fields.get("CNAME"), fields.get("TSNAME"))
                    name = "/".join(filter(None, parts)) or fields.get("TSPATH") or fields.get("REXCHANGE", "")
                    code, in_header = fields.get("RINVAL") or _USUAL_CODE, False
                    columns = re.findall(r"\w+", fields.get("LAYOUT", "timestamp,value,status").lower())
                row = dict(zip(columns, text.split(), strict=False))
                value = "" if _same_number(row.get("value", ""), code) else row.get("value", "")
                status = row.get("status") or row.get("primary_status", "")
                yield number, (name, row.get("timestamp", ""), value, fields.get("CUNIT", ""), status)


def _same_number(cell: str, code: str) -> bool:
    try:
        return float(cell.replace(",", ".")) == float(code.replace(",", "."))
    except ValueError:
        return cell == code
