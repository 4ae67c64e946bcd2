"""Known series, written in random mixes of shapes. Each is read right or refused with its cause, never misread."""

import dataclasses
import datetime
import random

import numpy as np
import pytest

from cosim import InputError
from cosim.series import read_rain, read_series
from series_support import options

DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y/%m/%d"]
FLOW_UNITS = {"m3/h": 1, "L/s": 3.6, "10³ m³/d": 1000 / 24, "m³/d": 1 / 24, "x1000 m3/h": 1000, "cfs": 0.3048**3 * 3600}
RAIN_UNITS = {"mm": 1, "0.1 mm": 0.1, "tenths of mm": 0.1, "1/100 in": 0.254}


@dataclasses.dataclass
class Export:
    """``truth`` is in m3/h or mm/h for each step. ``answers`` are what its owner replies if asked, by the cause."""

    text: str
    edges: np.ndarray
    truth: np.ndarray
    is_rain: bool
    options: dict
    answers: dict


def export(seed):
    dice = random.Random(seed)

    def chance(share=0.3):
        return dice.random() < share

    is_rain, minutes, count = chance(0.5), dice.choice([5, 10, 15, 30]), dice.randint(40, 90)
    step = datetime.timedelta(minutes=minutes)
    start = datetime.datetime(dice.randint(1995, 2030), dice.randint(1, 12), dice.randint(13, 25), dice.randint(0, 23))
    begins, hours = [start + k * step for k in range(count)], minutes / 60
    kind = dice.choice(["depth", "depth", "rolling", "so far"] if is_rain else ["rate", "rate", "volume", "total"])
    units = RAIN_UNITS if is_rain else FLOW_UNITS if kind == "rate" else {"m3": 1, "L": 0.001, "10³ m³": 1000}
    unit, name, written, answers = dice.choice(list(units)), "Rain" if is_rain else "Flow", {}, {}
    if is_rain:
        amounts = np.array([dice.randint(1, 20) / 10 * chance(0.25) * (13 < k < count - 13) for k in range(count)])
    else:
        amounts = np.array([dice.randint(200, 900) * hours for _ in range(count)])
    truth, numbers, per_hour = amounts / hours, amounts, 60 // minutes
    if kind == "rate":
        numbers = truth
    elif kind == "rolling":
        name, numbers = "Rain last hour", np.convolve(amounts, np.ones(per_hour))[:count]
    elif kind == "so far":
        name, numbers = "Hourly rain", np.array([amounts[k - k % per_hour : k + 1].sum() for k in range(count)])
    elif kind == "total":
        name, numbers = "Meter", 70_000 + amounts.cumsum()
        truth[0] = np.nan  # Before the first reading.
    plain = kind in ("depth", "rate", "volume")
    written |= {"kind": kind} if kind in ("volume", "total") else {}
    separator = dice.choice([",", ";", "\t", "|"])
    mark = "," if separator != "," and chance(0.5) else "."
    date, parted = dice.choice(DATES), chance()

    def number(value):
        return f"{value:.12g}".replace(".", mark)

    def stamp(moment):
        return [f"{moment:{date}}", f"{moment:%H:%M}"] if parted else [f"{moment:{date} %H:%M}"]

    # Where the unit stands, and from which row on it is another.
    place = dice.choice(["name", "name", "row", "note", "column"])
    change = dice.randint(12, count - 5) if chance() else count
    row_units = [unit] * change + [dice.choice(list(units))] * (count - change)
    cells = [number(value / units[own]) for value, own in zip(numbers, row_units, strict=True)]
    notes = dice.sample(
        ["Exported by WinCC", "Site: North works", "Rows: 12", "", "# Operator: J. Smith"], dice.randint(0, 3)
    )

    # Rows without a measurement.
    marks, fault = None, dice.choice(["", "", "words", "numbers", "declared", "overflow"]) if plain else ""
    faulty = dice.sample(range(1, count - 1), 3) if fault else []
    truth[faulty] = np.nan
    for row in faulty:
        cells[row] = {"declared": "-4444", "overflow": f"3{mark}4e38"}.get(fault, "0")
    if fault == "declared":
        notes.append(dice.choice(["Missing value: -4444", "# -4444 = no data"]))
    if fault in ("words", "numbers"):
        good, bad = dice.choice([("Good", "Bad"), ("OK", "Fault"), ("", "invalid")]) if fault == "words" else ("1", "7")
        marks = [bad if row in faulty else good for row in range(count)]
        answers |= {"which are bad": {"bad": "7"}} if fault == "numbers" else {}

    bounded, tag = plain and chance(), dice.choice(["", "", "", "TagName", "Bron"])
    clocks = not (bounded or tag) and chance()
    written |= {} if bounded else {"stamp": "end"}
    times = ["Date", "Time"] if parted else ["Timestamp"]
    if bounded:
        times = [f"{end} {part}" for end in ("Start", "End") for part in ("date", "time")] if parted else ["From", "To"]
    if clocks:
        written["value"] = name

    def line(beside, who, when, value, own_unit, quality):
        cells = [*beside * clocks, *[who] * bool(tag), *when, value, *[own_unit] * (place == "column")]
        return separator.join(cells + [quality] * bool(marks))

    brackets = dice.choice([" ({})", " [{}]", "（{}）"])

    def header(own):
        title = name + brackets.format(own) * (place == "name")
        lines = [*notes, *[f"Unit: {own}"] * (place == "note")]
        lines.append(line([*times, "Level (m)", ""], tag, times, title, "Unit", "Quality"))
        blank = [""] * len(times)
        return lines + [line([*blank, "m", ""], "", blank, own, "", "")] * (place == "row")

    lines, others, late = header(unit), [], datetime.timedelta(minutes=dice.choice([0, 2]))
    for row, begin in enumerate(begins):
        if row == change and place != "column":
            lines += header(row_units[row])
        when = [*stamp(begin) * bounded, *stamp(begin + step)]
        beside = [*stamp(start + row * datetime.timedelta(minutes=1)), number(1.5), ""]
        lines.append(line(beside, "FT1", when, cells[row], row_units[row], marks[row] if marks else ""))
        if tag:
            when = [*stamp(begin + late) * bounded, *stamp(begin + step + late)]
            other = line([], "LT2", when, number(77.5), row_units[row], marks[0] if marks else "")
            (lines if seed % 2 or change < count else others).append(other)
    if tag:
        answers["several records"] = {"where": f"{tag}=FT1"}
    answers["grouped thousands"] = {"decimal": "comma" if mark == "," else "point"}
    edges = np.array([*begins, begins[-1] + step], "datetime64[ns]").astype(np.int64)
    return Export("\n".join(lines + others) + "\n", edges, truth, is_rain, written, answers)


def read(path, case):
    """The series, once each question has been answered."""
    written, answers = dict(case.options), dict(case.answers)
    while True:
        try:
            return (read_rain if case.is_rain else read_series)(options(path, **written))
        except InputError as error:
            problem = error.problems[0]
            asked = [cause for cause in answers if cause in problem.cause]
            assert asked, f"refused for another cause: {problem}"
            assert all(f"{key} = " in problem.mend for key in answers[asked[0]])
            written |= answers.pop(asked[0])


def check(seed, path):
    case = export(seed)
    path.write_text(case.text, encoding="utf-8")
    series = read(path, case)
    found = series.curve_in("mm/h" if case.is_rain else "m3/h").means(case.edges)
    np.testing.assert_allclose(found, case.truth, rtol=1e-6, atol=1e-6, err_msg=f"seed {seed}")
    account = series.findings.account
    assert len(account.lines) + account.rows == case.text.count("\n")
    assert account.rows_used == len(case.truth)


@pytest.mark.parametrize("batch", range(10))
def test_none_is_misread(tmp_path, batch):
    for seed in range(60 * batch, 60 * (batch + 1)):
        check(seed, tmp_path / f"{seed}.csv")
