"""Tells the rows of data from what stands above them: notes, a legend, the header and a row of units."""

import collections
import itertools
import re

from cosim.series.parsing.measures import recognise
from cosim.series.parsing.splitting import Kind, Splitter, kind_of

TIME_NAME = re.compile(r"(?i)^t$|^ts$|time|date|datum|zeit|tijd|temps|stamp|epoch|elapsed|unix")
_TIMELIKE = ("date", "clock", "number")


def find_body(rows: list[list[str]]) -> tuple[int, list[list[str]]] | None:
    """The index of the first row of data, and the rows of data."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    votes = collections.Counter(
        (index, kind)
        for row in kinds
        if "date" in row or sum(kind in _TIMELIKE for kind in row) > 1
        for index, kind in enumerate(row)
        if kind in _TIMELIKE
    )
    if not votes:  # An elapsed time, and no valid value at all.
        votes = collections.Counter((0, "number") for row in kinds if len(row) > 1 and row[0] == "number")
    if not votes:
        return None
    # The anchor is a column that every row of data fills: the date, if there is one.
    most = max(votes.values())
    anchor, wanted = min((key for key in votes if votes[key] > 0.6 * most), key=lambda key: (key[1] != "date", key[0]))
    if wanted != "date" and (dated := [key for key in votes if key[1] == "date" and key[0] == anchor - 1]):
        anchor, wanted = dated[0]  # Only the first row of each day has its date.
    found = [number for number, row in enumerate(kinds) if row[anchor : anchor + 1] == [wanted]]
    filled = [sum(kind != "empty" for kind in row) for row in kinds]
    usual = sorted(filled[number] for number in found)[len(found) // 2]
    titles = [number for number, row in enumerate(kinds) if row.count("text") == filled[number] >= max(usual, 2)]
    # Columns may have numbers for names, if the time has a word.
    titles += [
        number
        for number, row in enumerate(rows)
        if filled[number] == usual and kinds[number][anchor : anchor + 1] == ["text"] and TIME_NAME.search(row[anchor])
        if "date" not in kinds[number] and number + 1 in found[:9]
    ]
    # A note can look like data, but it has other cells, and the header is still to come.
    shapes = {number: (*kinds[number][:usual], filled[number] > usual) for number in found}
    [(shape, _)] = collections.Counter(shapes[number] for number in found[len(found) // 2 :]).most_common(1)
    sure = next(number for number in found if shapes[number] == shape)
    header = max((number for number in titles if number < min(sure, found[min(8, len(found) - 1)])), default=-1)
    found = [number for number in found if number > header]
    # A first row whose time is damaged is still no header.
    first = found[0]
    while 0 <= header < first - 1 and 2 * sum(kind in _TIMELIKE for kind in kinds[first - 1]) >= max(
        filled[first - 1], usual
    ):
        first -= 1
    return first, [rows[number] for number in found]


def find_bare_body(rows: list[list[str]]) -> tuple[int, list[list[str]]] | None:
    """Like ``find_body``, for values without times."""
    found = [number for number, row in enumerate(rows) if {kind_of(cell) for cell in row} - {"empty"} == {"number"}]
    if not found:
        return None
    # A first value may be missing, and still takes its step.
    first = found[0]
    while first and re.fullmatch(r"(?i)[\W_]*(?:na|nan|null|n/a|bad|missing)[\W_]*", "".join(rows[first - 1])):
        first -= 1
    return first, [rows[number] for number in found]


def spaced_header(line: str, data: list[str], splitter: Splitter) -> list[str]:
    """The cells of a line above space-separated data, in which one name may hold spaces or span a date and a time."""
    line = re.sub(r"^\s*[#%;]+", lambda marks: " " * len(marks[0]), line)
    kinds = [kind_of(cell) for cell in data]
    stamp = [index for index, kind in enumerate(kinds) if kind in ("clock", "zone") and "date" in kinds[:index]]
    for names in (re.findall(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])])?|\S+", line), re.split(r"\s{2,}|\t", line.strip())):
        if len(names) == len(data) - len(stamp):
            for index in stamp:
                names.insert(index, "")
        if len(names) == len(data):
            return names
    return splitter.rows([line])[0] if splitter.cuts else []


def column_kind(sample: list[str]) -> Kind:
    counts = collections.Counter(kind for kind in map(kind_of, sample) if kind != "empty")
    if not counts:
        return "empty"
    most = counts.most_common(1)[0][0]
    return "number" if most == "text" and counts["number"] else most


def tidy_names(row: list[str]) -> list[str]:
    """A header's cells without their padding and comment marks."""
    return [" ".join(re.sub(r"^\s*[#%]+\.?(?=.)", "", cell).split()) for cell in row]


def find_header(above: list[list[str]], kinds: list[Kind]) -> tuple[int | None, int | None]:
    """Which of the rows above the data hold the names and the units."""
    if len(above) >= 3 and above[0][:1] == ["TOA5"]:  # Campbell's loggers: station, names, units, then statistics.
        return 1, 2
    used = [index for index, kind in enumerate(kinds) if kind != "empty"]
    numbers: list[int] = []
    for number, cells in enumerate(map(tidy_names, above)):
        is_rule = all(re.fullmatch(r"[-=_]*|\d+[sdn]", cell) for cell in cells)
        if not is_rule and (len(used) == 1 or any(cells[used[0] + 1 :])):
            numbers.append(number)
    numbers = numbers[-4:]
    rows = [tidy_names(above[number]) for number in numbers]

    def under(row: list[str]) -> list[str]:
        return [row[index] for index in used if index < len(row) and row[index]]

    def is_units(row: list[str]) -> bool:
        cells = [row[index] for index in used if index < len(row) and row[index] and kinds[index] == "number"]
        cells = ["level" if cell == "L" and any(row[: used[0] + 1]) else cell for cell in cells]  # Or else litres.
        return 2 * sum(bool(recognise(cell)) or cell[0] in "[(-" for cell in cells) >= max(len(cells), 1)

    def naming(row: list[str]) -> int:
        # Prose with commas in it has more cells than the table has columns.
        return len({cell for cell in under(row) if kind_of(cell) != "date"}) - sum(map(bool, row[len(kinds) + 2 :]))

    at = next((number for number in range(len(rows) - 1, 0, -1) if is_units(rows[number])), len(rows))
    if at < len(rows) - 1 and naming(rows[-1]) > max(map(naming, rows[:-1])):  # That unit was part of a note.
        at = len(rows)
    best = max(map(naming, rows[:at]), default=0)
    # A header may leave the time unnamed, and so lose by one to a note above it.
    fitting = [k for k, row in enumerate(rows[:at]) if naming(row) >= max(best - (not under(row[: used[0] + 1])), 1)]
    units = numbers[at] if at < len(rows) else None
    return (numbers[fitting[-1]], units) if fitting and 2 * best >= len(used) else (units, None)


def legend(name: str, notes: list[str]) -> tuple[str, list[int]]:
    """What the notes say of a column, and the indices of those notes. Indented lines continue an entry."""
    if not name or len(name) > 60:
        return "", []
    spelt = r"[_\s]+".join(map(re.escape, name.split("_")))
    pattern = re.compile(rf"[#\s]*(?:{spelt}(?:\s*[=:]|  )|long_name,{spelt},)\s*(.*)")
    for first, note in enumerate(notes):
        if match := pattern.match(note):
            more = list(
                itertools.takewhile(
                    re.compile(r"#?\s{4,}[^=\s](?!\S*(?:\s*[=:]\s|  ))").match, notes[first + 1 : first + 4]
                )
            )
            more = [line for line in more if len(line) - len(line.lstrip("# \t")) >= match.start(1) - 2]
            text = " ".join([match[1].rstrip(" ,"), *(line.strip("# \t") for line in more)])
            return text[:1000], list(range(first, first + 1 + len(more)))
    return "", []
