"""Advice must work: each test takes an option out of a message, applies it, and expects the right result."""

import re

import openpyxl
import pytest

from cosim import InputError
from cosim.parameters import fields_of
from cosim.series import RainOptions
from cosim_studies.series_flags import RAIN_FLAGS
from series_support import FILES, MAY_13, inspected, rows, watered
from support import ROOT

ADVICE = re.compile(r'\b([a-z_]+)(?:\.\w+)? = "([^"]*)"')
FLOW, RAIN = [5, 5, 7, 7, 5, 5], [0, 2, 0, 0, 1, 0]
DAYS = {"minutes": 1440, "time": "{:%Y-%m-%d}"}
LATER = "2023-05-13 06:00,{0}\n2023-05-13 07:00,{0}\n"
MIXED = "time,Wert,Herkunft\n" + "".join(
    f"2023-05-13 0{h}:00,400,Zulauf\n2023-05-13 0{h}:11,2,Becken\n" for h in range(5)
)
SITES = "site,parameter,time,value\n" + "".join(
    f"{site},{name},2023-05-13 0{h}:00,{k}\n" for k, (site, name) in enumerate(["AQ", "AH", "BQ"]) for h in range(3)
)
AUTUMN = "time,Q\n" + "".join(f"2023-10-29 0{h}:00,{k}\n" for k, h in enumerate([0, 1, 2, 2, 3]))
SPRING = "time,Q\n" + "".join(f"2023-03-26 {h:02}:00,1\n" for h in range(24) if h != 2)
SWAPPED = "time,Q\n" + "".join(f"2023-0{day}-03 {h:02}:00,1\n" for day in (1, 2, 3) for h in range(0, 24, 6))
EVENTS = "on,off,rain (mm/h)\n" + "".join(
    f"2023-05-13 {h}:00,2023-05-13 {h}:{m},6\n" for h, m in [(10, 30), (11, 10), (19, 20)]
)

# The file, the options at first, the cause, the advice to follow (by key, or with the user's own value), the result.
CASES = [
    (FILES / "two-tags.csv", {"unit": "m3/h"}, "FT101, LT201", ["where"], {"mean": 400}),
    (MIXED, {}, "told apart by column Herkunft", ["where"], {"mean": 400}),
    (SITES, {"where": "site=A"}, "told apart by column parameter", ["where"], {"mean": 0, "rows": 3}),
    (rows("time,Q,logger", FLOW, "AAABBB"), {}, "several records", ["ignore"], {"rows": 6}),
    (rows("time,Q,unit", FLOW, ["L/s", "m"] * 3), {}, "mixes units", ["where"], {"rows": 3, "unit": "L/s"}),
    (rows("time,Q,QC", FLOW, "113311"), {}, "does not say which are bad", ["bad"], {"mean": 5, "gaps": 2}),
    (FILES / "quality-column.csv", {}, "where Quality is Bad", ["bad"], {"mean": 1000 / 3, "gaps": 0}),
    (
        rows("time,Q (L/s)", FLOW) + "time,Level (m)\n" + LATER.format(2),
        {},
        "header changes",
        ["header"],
        {"mean": 2, "unit": "m"},
    ),
    (
        rows("time,a,b", FLOW, RAIN) + "time,b,a\n" + LATER.format("0,9"),
        {"value": "a"},
        "header changes",
        ["header"],
        {"mean": 9},
    ),
    (
        rows("Site: A\ntime,Q", FLOW) + "Site: B\ntime,Q\n" + LATER.format(2),
        {},
        "another record begins",
        [("header", "10")],
        {"mean": 2},
    ),
    ("note\n" * 700 + rows("time,Q", FLOW), {}, "below line 600", [("header", "701")], {"rows": 6}),
    (
        "rain (mm)\n0\n0,2\n\n1,4\n\n",
        {},
        "no dates",
        ["first_time", "interval"],
        {"depth_mm": 1.6, "gaps": 1, "last": "2024-01-01T00:15:00"},
    ),
    ("Q\n1.5\n2.5\n", {}, "no rows with a time", ["first_time", "interval"], {"mean": 2, "step_s": 300}),
    (
        rows("time,Q", FLOW, time="{:%FT%R}Z"),
        {"zone": "Europe/Berlin"},
        "own zone",
        ["force_zone"],
        {"first": "2023-05-13T00:00:00+02:00"},
    ),
    (AUTUMN, {}, "comes again", ["zone"], {"rows": 5, "gaps": 0}),
    (SPRING, {}, "clock went forward", [("zone", "Europe/Berlin")], {"gaps": 0}),
    (
        rows("time,Q", FLOW).replace("05-13", "03-26"),
        {"zone": "Europe/Berlin"},
        "does not exist",
        ["zone"],
        {"rows": 6, "gaps": 0},
    ),
    (rows("time,Q", FLOW) + "2023-05-13 05:00,9\n", {}, "comes again", ["duplicates"], {"step_s": 3600, "gaps": 0}),
    (SWAPPED, {}, "day and month are swapped", ["date_order"], {"first": "2023-03-01T00:00:00", "gaps": 0}),
    (FILES / "days-swapped.xlsx", {}, "swapped back", ["date_order"], {"first": "2023-03-01T00:00:00", "gaps": 0}),
    ("date,Q\n01/02/2024,1\n02/02/2024,0\n03/02/2024,2\n", {}, "may be", ["date_order"], {"step_s": 86400}),
    (
        "date,slot,rain_mm\n" + "".join(f"2023-05-1{d},{m},0.2\n" for d in (3, 4) for m in (61, 610, 700)),
        {"value": "rain_mm"},
        "several rows for one date",
        ["time", "time_unit"],
        {"first": "2023-05-13T01:01:00"},
    ),
    (
        rows("date,time,Q", [0, 75, 610], [1] * 3, minutes=0, time="{:%F}"),
        {},
        "does not exist",
        ["time_unit"],
        {"last": "2023-05-13T10:10:00"},
    ),
    ("t,Q\n0,1\n1,2\n", {}, "no dates and no unit", ["time_unit"], {"step_s": 86400}),
    (EVENTS, {}, "may be the end", ["span"], {"depth_mm": 6}),
    (
        EVENTS.replace("on,off", "from,to").replace("11:10", "09:10"),
        {"interval": "10 min"},
        "ends before it starts",
        ["ignore"],
        {"depth_mm": 3},
    ),
    (
        rows("time,rain (mm),hours", [1, 2, 0, 3, 0], [1, 3, 1, 3, 1]),
        {"stamp": "end"},
        "overlaps",
        ["ignore"],
        {"depth_mm": 6},
    ),
    (rows("time,rolling rain (mm)", [0, 1, 3, 2, 0, 0], minutes=30), {}, "over what time", ["window"], {"depth_mm": 3}),
    (rows("time,hourly rain (mm)", RAIN * 3, minutes=10), {}, "no rolling sum", ["window"], {"depth_mm": 9}),
    (FILES / "rolling-sum.csv", {}, "rolling sum", ["window"], {"depth_mm": 2}),
    (rows("time,Flow x1000 (m3/d)", FLOW), {}, "factor of 1000", ["unit"], {"volume_m3": 34000 / 24}),
    (rows("time,Flow (103 m3/d)", FLOW), {}, "factor of 1000", ["unit"], {"volume_m3": 34000 / 24}),
    (rows("Scale factor: 0.1\ntime,rain (mm)", RAIN), {}, "factor of 0.1", ["unit"], {"depth_mm": 0.3}),
    (rows("time,rain_tenths", RAIN), {}, "does not state the unit", ["unit"], {"depth_mm": 0.3}),
    (rows("time,rain", RAIN), {}, "does not state the unit", ["unit"], {"depth_mm": 3}),
    (rows("time,rain (mm)", [1, 2, 3, 4, 5, 6, 7]), {}, "may be a running total", ["kind"], {"depth_mm": 6}),
    (rows("time,rain (mm)", [0, -0.01, 2]), {}, "is negative", ["negative"], {"depth_mm": 2, "gaps": 0}),
    (rows("time,rain (mm)", [0, -7, 2]), {}, "is negative", ["missing"], {"depth_mm": 2, "gaps": 1}),
    (rows("time,Q (L/s)", [*FLOW, 4444, 5]), {}, "times any other", ["missing"], {"gaps": 1, "max": 7}),
    (rows("time,rain (mm)", RAIN), {}, "start or the end", ["stamp"], {"stamp": "start"}),
    (rows("time,rain (mm)", [0, 1, "", 1]), {}, "has gaps", ["gaps"], {"depth_mm": 2}),
    (
        "time,rain (mm/h)\n2023-05-13 01:00,2\n2023-05-13 02:00,1\n2023-05-19 01:00,4\n2023-05-19 02:00,4\n",
        {},
        "hardly a dry row",
        ["interval"],
        {"depth_mm": 11},
    ),
    (rows("time,a,b", FLOW, RAIN), {}, "2 columns", ["value"], {"max": 7}),
    (rows("time,Q,Q", FLOW, RAIN), {}, "2 columns", ["value"], {"max": 7}),
    ("hour;Q\n0;1,250\n1;2,500\n", {}, "grouped thousands", ["decimal"], {"max": 2.5}),
    (rows("time,Q", FLOW), {"encoding": "latin-99"}, "not an encoding", ["encoding"], {"rows": 6}),
    (
        rows("date,Q", FLOW, **DAYS),
        {"day_ends": "morning"},
        "not a time of day",
        ["day_ends"],
        {"first": "2023-05-13T08:00:00", "stamp": "end"},
    ),
]
WATER = [
    (rows("time,Flow (m3)", [100, 200, 300, 400, 500, 600, 700]), "may be a totaliser", ["kind"], 2400),
    (FILES / "totaliser.csv", "read as a totaliser", ["kind"], 12000),
    (rows("time,Flow (m3/h)", [10, 10, -8, 10, 10, 10, 10]), "is negative", ["negative"], 200),
    (FILES / "logged-on-change.csv", "holds until the next", ["stamp"], 1152),
    (
        "time,Flow (m3/h)\n"
        + "".join(
            f"2023-05-13 {t},{q}\n"
            for t, q in [("00:00", 70), ("00:30", 10), ("03:00", 70), ("03:30", 10), ("06:00", 70)]
        ),
        "written on change",
        ["stamp"],
        480,
    ),
]


def followed(message, first, keys):
    """The options after the user has done what the message says."""
    advised = dict(reversed(ADVICE.findall(message)))
    changed = dict(first)
    for key, own in (key if isinstance(key, tuple) else (key, None) for key in keys):
        assert (advised[key] == "...") == (own is not None)
        changed[key] = [first[key], advised[key]] if key == "where" and key in first else own or advised[key]
    return changed


def message_of(attempt, cause):
    try:
        messages = attempt()
    except InputError as error:
        messages = [str(error)]
    [message] = [message for message in messages if cause in message]
    return message


@pytest.mark.parametrize(("file", "first", "cause", "keys", "right"), CASES, ids=[case[2] for case in CASES])
def test_advice_on_reading(write, file, first, cause, keys, right):
    file = write(file) if isinstance(file, str) else file
    message = message_of(lambda: inspected(file, **first)["warnings"], cause)
    found = inspected(file, **followed(message, first, keys))
    assert {key: found[key] for key in right} == pytest.approx(right)
    assert not any(cause in warning for warning in found["warnings"] if "has gaps" not in warning or "gaps" in keys)


@pytest.mark.parametrize(("file", "cause", "keys", "flow"), WATER, ids=[case[1] for case in WATER])
def test_advice_on_a_flow(write, file, cause, keys, flow):
    file = write(file) if isinstance(file, str) else file
    water, warnings = watered(file, **followed(message_of(lambda: [watered(file)[1]], cause), {}, keys))
    assert water.flow == pytest.approx(flow) and cause not in warnings


def test_advice_on_sheets(tmp_path):
    book = openpyxl.Workbook()
    for value, sheet in enumerate([book.active, book.create_sheet("other")], 1):
        for hour in range(3):
            sheet.append([MAY_13.replace(hour=hour), value])
    book.save(file := tmp_path / "book.xlsx")
    message = message_of(lambda: inspected(file), "several sheets")
    assert inspected(file, **followed(message, {}, ["sheet"]))["mean"] == 1


@pytest.mark.parametrize(("rule", "value"), [("first", 5), ("last", 9), ("mean", 7)])
def test_each_rule_for_duplicates(write, rule, value):
    file = write("time,Q (m3/h)\n2023-05-13 00:00,\n2023-05-13 00:00,5\n2023-05-13 00:00,9\n2023-05-13 01:00,0\n")
    assert inspected(file, duplicates=rule, stamp="start")["volume_m3"] == pytest.approx(value)


def test_every_option_that_the_reader_advises_is_a_flag_and_is_tried_here():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "cosim" / "series").rglob("*.py"))
    advised = {key for key, _ in ADVICE.findall(sources)} & fields_of(RainOptions).keys() - {"begin"}
    tried = {key if isinstance(key, str) else key[0] for case in (*CASES, *WATER) for key in case[-2]}
    assert advised - tried == {"sheet"}
    assert advised <= RAIN_FLAGS.keys()
