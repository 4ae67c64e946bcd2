"""Files in the shapes of real exports, whose numbers mean something else than they seem to."""

import json
import tomllib

import pytest

from cosim import InputError
from cosim.series import read_rain
from cosim_master import run
from series_support import FILES, depth_between, inspected, options, rows, watered
from support import cosim

END = {"stamp": "end"}
CASES = {
    "two-tags.csv": ({"unit": "m3/h", "where": "TagName=FT101"}, {"mean": 400, "rows": 8}),
    "two-clocks.csv": ({"value": "Rain", **END}, {"depth_mm": 4.8, "step_s": 3600, "last": "2023-05-13T11:00:00"}),
    "start-and-end.csv": ({}, {"depth_mm": 43.0, "gaps": 0}),
    "airport-reports.csv": ({"value": "HourlyPrecipitation", "unit": "in", **END}, {"depth_mm": 10.16, "gaps": 0}),
    "rolling-sum.csv": (END, {"depth_mm": 2.0}),
    "tenths-in-name.csv": (END, {"depth_mm": 3.2}),
    "joined-exports.csv": ({}, {"mean": 100, "unit": "L/s", "rows": 8}),
    "quality-column.csv": ({}, {"mean": 500, "gaps": 4}),
    "declared-code.zrx": ({}, {"mean": 1.5, "unit": "m3/s", "gaps": 2, "first": "2023-05-13T00:00:00+01:00"}),
    "logger-overflow.csv": ({}, {"mean": 6100 / 12, "gaps": 1}),
    "outage.csv": (END, {"gap_periods": [["2023-05-13T05:45:00", "2023-05-16T05:45:00"]], "depth_mm": 7.2}),
    "minute-of-day.csv": ({"value": "RAIN_MM", **END}, {"first": "2023-05-13T10:10:00", "depth_mm": 2.0}),
    "days-swapped.xlsx": ({}, {"first": "2023-03-01T00:00:00", "last": "2023-03-20T00:00:00", "gaps": 0}),
    "date-once.dat": ({"unit": "L/s"}, {"rows": 5, "mean": 26}),
    "day-ends-at-eight.txt": ({"value": "RD"}, {"depth_mm": 25.2}),
    "several-days-in-one.csv": ({"value": "Rain", **END}, {"depth_mm": 63, "gaps": 0}),
    "hour-with-zone.csv": (END, {"rows": 12, "depth_mm": 4.8, "step_s": 3600, "first": "2023-05-13T20:00:00+00:00"}),
    "long-preamble.csv": ({"value": "amount"}, {"depth_mm": 3.2, "stamp": "end"}),
    "settings-above.csv": ({"value": "2"}, {"rows": 7, "mean": 0.3, "unit": "m3/s"}),
    "empty-first-cell.csv": ({}, {"rows": 6, "mean": 212.5, "unit": "cm"}),
    "day-per-row.csv": ({"unit": "mm"}, {"rows": 72, "step_s": 3600, "depth_mm": 12}),
    "events.km2": ({}, {"depth_mm": 3.4002, "gaps": 0}),
}
FLOWS = {
    "unused-columns.csv": 12000,
    "thousands-in-unit.csv": 18000,
    "logged-on-change.csv": 1152,
    "totaliser.csv": 12000,
    "meter-noise.csv": (120 + 0.055) / 12 * 86.4,
}


def assert_has(found, expected):
    for key, value in expected.items():
        assert found[key] == (pytest.approx(value) if isinstance(value, int | float) else value), key


def test_every_file_has_its_answer():
    assert {path.name for path in FILES.iterdir()} == CASES.keys() | FLOWS.keys()


@pytest.mark.parametrize("name", CASES)
def test_inspected(name):
    written, expected = CASES[name]
    assert_has(inspected(FILES / name, **written), expected)


@pytest.mark.parametrize("name", FLOWS)
def test_played_as_water(name):
    assert watered(FILES / name)[0].flow == pytest.approx(FLOWS[name])


@pytest.mark.parametrize("name", [name for name in CASES if name.endswith((".csv", ".dat", ".txt"))])
def test_the_account_adds_up_to_the_file(name):
    account, lines = inspected(FILES / name, **CASES[name][0])["account"], (FILES / name).read_text().splitlines()
    above = [number for run in account["lines"] for number in range(run["first"], run["last"] + 1)]
    assert above == list(range(1, len(above) + 1))
    per_line = 24 if name == "day-per-row.csv" else 1
    assert account["rows"]["used"] + sum(account["rows"]["left_out"].values()) == (len(lines) - len(above)) * per_line
    if name.endswith(".csv") and per_line == 1:
        assert [column["name"] for column in account["columns"]] == list(
            filter(None, lines[len(above) - 1].split(";" if ";" in lines[0] else ","))
        )


@pytest.mark.parametrize(
    ("name", "moments", "depths"),
    [
        ("day-ends-at-eight.txt", ["2023-05-13T08", "2023-05-14T08", "2023-05-15T08"], [0, 24]),
        ("several-days-in-one.csv", ["2023-05-11", "2023-05-12", "2023-05-13", "2023-05-15"], [2, 20, 40]),
        ("start-and-end.csv", ["2023-05-13T01", "2023-05-13T01:30", "2023-05-13T10", "2023-05-13T11"], [6, 0, 8]),
        ("rolling-sum.csv", ["2023-05-13T01", "2023-05-13T01:10", "2023-05-13T01:20", "2023-05-13T03"], [0.4, 1, 0.6]),
        (
            "events.km2",
            ["2023-05-13T10:10", "2023-05-13T10:30", "2023-05-14T00:55", "2023-05-14T01:05"],
            [2.4, 0, 1.0002],
        ),
    ],
)
def test_rain_falls_when_the_file_says(name, moments, depths):
    assert depth_between(read_rain(options(FILES / name, **CASES[name][0])), *moments) == pytest.approx(depths)


def test_a_measured_pollutant_is_taken_or_named():
    water, warnings = watered(FILES / "unused-columns.csv")
    assert water.concentrations["NH4"] == pytest.approx(40)
    assert (
        "no component takes the measured COD (mg/L), TSS (mg/L), and CODsol, CODpart, NO3, PO4 are left at 0"
        in warnings
    )
    assert watered(FILES / "unused-columns.csv", concentrations={"CODpart": "COD"}, ignore="TSS")[1] == ""


def test_noise_is_counted():
    assert "below zero in 4 rows, down to -0.04" in watered(FILES / "meter-noise.csv")[1]


@pytest.mark.parametrize(
    "name", ["outage.csv", "totaliser.csv", "two-tags.csv", "declared-code.zrx", "empty-first-cell.csv"]
)
def test_the_lines_to_paste_are_a_scenario(name):
    found = inspected(FILES / name, **CASES.get(name, [{}])[0])
    results = run(tomllib.loads(found["scenario"]), workers=0, report=False)
    if "depth_mm" in found:
        assert results.criteria["rain"]["depth_mm"] == pytest.approx(found["depth_mm"])
    else:
        mean = {"totaliser.csv": 12000, "two-tags.csv": 9600, "declared-code.zrx": 129600}.get(name, 212.9)
        signal = "inflow.out.flow" if "volume_m3" in found else "signal.out"
        assert results.series(signal).to_numpy().mean() == pytest.approx(mean, rel=1e-3)


def test_the_command_shows_the_account_and_ends_with_the_lines():
    done = cosim("inspect", FILES / "two-tags.csv", "--unit", "m3/h")
    assert done.returncode == 2 and "FT101, LT201" in done.stderr and "--where TagName=FT101" in done.stderr
    done = cosim("inspect", FILES / "two-tags.csv", "--unit", "m3/h", "--where", "TagName=FT101")
    assert "8 rows: TagName is not FT101" in done.stdout
    assert tomllib.loads(done.stdout.partition("# For a scenario:")[2])["units"]["inflow"]["where"] == "TagName=FT101"


@pytest.mark.parametrize(
    ("name", "cubic_metres_a_day"),
    [
        ("Flow (10^3 m3/d)", 1000),
        ("Flow [10⁶ L/d]", 1000),
        ("Flow (×1000 m³/d)", 1000),
        ('"Flow (1,000 m3/d)"', 1000),
        ("Flow (thousand m3/day)", 1000),
        ("Durchfluss [Tsd. m³/d]", 1000),
        ("Flow in thousands (m3/d)", 1000),
        ("Flow (10⁻³ m³/s)", 86.4),
        ("流量（m³/h）", 24),
        ("流量［ｍ３／ｈ］", 24),
        ("流量【L/s】", 86.4),
        ("flow (m3/h; -777 = missing)", 24),
    ],
)
def test_factors_and_brackets(write, name, cubic_metres_a_day):
    assert watered(write(rows(f"time,{name}", [2] * 7)))[0].flow == pytest.approx(2 * cubic_metres_a_day)


FLOW = [5, 5, 7, 7, 5, 5]
TWO_BLOCKS = """#SANR17|*|CNAMEQ|*|CUNITm3/s|*|RINVAL-777|*|
20230513000000 1.5
20230513010000 2.5
#SANR17|*|CNAMEW|*|CUNITcm|*|RINVAL-888|*|LAYOUT(timestamp,status,value)|*|
20230513000000 200 80
20230513010000 255 -888
20230513020000 200 90
"""
HOURS = ",".join(f"H{hour:02}" for hour in range(1, 25))
DAYS = ",".join(map(str, range(1, 32)))
OTHERS = {
    "a column of units": (
        rows("time,flow,unit", [1, 1, 3.6, 3.6], ["L/s", "l/s", "m3/h", ""]),
        {},
        {"mean": 1, "unit": "L/s"},
    ),
    "a second row of units": (
        rows("time,flow\n,L/s", [1, 1]) + "time,flow\n,m3/h\n2023-05-13 02:00,3.6\n",
        {},
        {"mean": 1, "rows": 3},
    ),
    "a second note of the unit": (
        rows("Unit: L/s\ntime,flow", [1, 1]) + "Unit: m3/h\ntime,flow\n2023-05-13 02:00,3.6\n",
        {},
        {"mean": 1, "rows": 3},
    ),
    "notes": (
        rows("# Units: m3/h\n# Time zone: UTC-5\n# Missing value: 4444\n# Missing values: 7\ntime,Q", [7, 4444, 9]),
        {},
        {"mean": 8, "unit": "m3/h", "gaps": 1, "first": "2023-05-13T00:00:00-05:00"},
    ),
    "a declared stamp and step": (
        "# Times mark the end of the interval\n# Interval: 5 min\ntime,rain (mm/h)\n"
        "2023-05-13 01:00,12\n2023-05-13 01:05,24\n2023-05-17 09:30,6\n",
        {},
        {"depth_mm": 3.5, "stamp": "end"},
    ),
    "the largest float": (rows("time,Q", [7, 3.4028235e38, 9, -3.4e38, 8]), {}, {"mean": 8, "gaps": 2}),
    "marks of each column": (
        rows("time,Q,Q flag,h,h flag", FLOW, ["", "", "bad", "bad", "", ""], FLOW, ["bad"] + [""] * 5),
        {"value": "Q"},
        {"mean": 5, "gaps": 2},
    ),
    "marks by their place": (
        rows("time,a,status,b,status", FLOW, ["Bad"] + ["Good"] * 5, FLOW, ["Good"] * 6),
        {"value": "b"},
        {"gaps": 0},
    ),
    "marks with a legend": (rows("# 0 = good, 4 = sensor fault\ntime,Q,QC", FLOW, [0, 0, 4, 4, 0, 0]), {}, {"mean": 5}),
    "marks of OPC": (rows("time,Q,Quality", FLOW, [192, 192, 24, 0, 216, 192]), {}, {"mean": 5}),
    "marks without a name": (
        rows("", FLOW, ["Good", "Good", "Comm Fail", "Bad Input", "Good", "Good"]),
        {},
        {"mean": 5},
    ),
    "the state of a pump": (rows("time,Q,Status", [8, 0] * 3, ["On", "Off"] * 3), {}, {"mean": 4, "gaps": 0}),
    "a tag that stands once": (
        "tag,time,Q\nA,2023-05-13 00:00,1\n,2023-05-13 01:00,3\nB,2023-05-13 00:00,9\n,2023-05-13 01:00,9\n",
        {"where": "A"},
        {"mean": 2},
    ),
    "a date, from and to": (
        "Date,From,To,Rain (mm/h)\n2023-05-13,10:00,10:30,4\n2023-05-13,23:30,00:30,3\n2023-05-15,08:00,08:15,8\n",
        {},
        {"depth_mm": 7},
    ),
    "a start and a duration": (
        "Start,Duration (min),Rain (mm/h)\n2023-05-13 10:00,30,4\n2023-05-13 23:30,60,3\n2023-05-15 08:00,15,8\n",
        {},
        {"depth_mm": 7},
    ),
    "last days that count": (
        "From,To,Q (m3/d)\n2023-05-01,2023-05-07,10\n2023-05-08,2023-05-10,20\n",
        {},
        {"volume_m3": 130, "gaps": 0},
    ),
    "a last minute that counts": (
        "from,to,Q (m3/h)\n" + "".join(f"2023-05-13 0{h}:00,2023-05-13 0{h}:59,6\n" for h in range(4)),
        {},
        {"volume_m3": 24, "gaps": 0},
    ),
    "minutes of rain in each hour": (
        rows("time,rain (mm),duration (min)", [0, 2, 0, 4, 0], [0, 20, 0, 35, 0]),
        END,
        {"depth_mm": 6, "step_s": 3600},
    ),
    "the time of a maximum": (
        "time,peak,time of max,level\n" + "".join(f"2023-05-1{d} 00:00,9,2023-05-1{d} 0{d}:17,2\n" for d in range(4)),
        {"value": "level"},
        {"step_s": 86400},
    ),
    "the hour so far": (
        rows("time,hourly rain (mm)", [0, 1, 3, 3, 2, 2, 2.5, 0, 0, 0], minutes=20),
        {},
        {"depth_mm": 5.5},
    ),
    "a rolling sum with a hole": (
        rows("time,precip_1h_mm", [0, 1, 3, "", 2, 0, 0, 0, 0], minutes=30),
        {},
        {"depth_mm": 5},
    ),
    "a day to nine": (
        rows("Date,Rainfall in the 24 hours to 9am (mm)", [0, 2, 0], minutes=1440, time="{:%Y-%m-%d}"),
        {},
        {"first": "2023-05-13T09:00:00", "stamp": "end"},
    ),
    "the date once, in one cell": (
        "time,Q\n2023-05-13 00:00,1\n12:00,2\n2023-05-14 00:00,3\n12:00,4\n",
        {},
        {"rows": 4, "step_s": 43200},
    ),
    "seconds of the day": (
        rows("date,second_of_day,rain_mm", [30, 90, 4000], [0.2] * 3, minutes=0, time="{:%Y-%m-%d}"),
        {},
        {"last": "2023-05-13T01:06:40"},
    ),
    "a block of ZRXP": (TWO_BLOCKS, {"where": "17/W"}, {"mean": 85, "unit": "cm", "gaps": 1}),
    "hours 1 to 24": (
        f"Unit: mm\nStation,Date,{HOURS},Total\n" + "".join(f"7,2023-05-1{d},{'0,' * 23}2,2\n" for d in (3, 4)),
        {},
        {"depth_mm": 4, "stamp": "end", "last": "2023-05-15T00:00:00"},
    ),
    "one of those hours": (
        f"Date,{HOURS}\n" + "".join(f"2023-05-1{d},{'0,' * 23}2\n" for d in (3, 4)),
        {"value": "H24"},
        {"rows": 2, "mean": 2},
    ),
    "a month to a row": (
        f"Year,Month,{DAYS}\n2023,2,{'0,1,' * 14},,\n2023,3,{'0,' * 30}5\n",
        {"unit": "mm"},
        {"rows": 59, "depth_mm": 19, "gaps": 0},
    ),
    "a total that steps back": (
        rows("time,rain (mm)", [100, 101, 102, 99, 99.4, 100, 100]),
        {"kind": "total"},
        {"depth_mm": 3},
    ),
    "a total that leaps": (rows("time,rain (mm)", [100, 101, 180, 101.2, 102]), {"kind": "total"}, {"depth_mm": 2}),
}


@pytest.mark.parametrize("shape", OTHERS)
def test_others_of_the_kind(write, shape):
    text, written, expected = OTHERS[shape]
    assert_has(inspected(write(text), **written), expected)


@pytest.mark.parametrize(
    ("name", "readings", "word"),
    [
        ("Meter (m3)", [98900, 99400, 99900, 400, 900, 1400, 1900], "totaliser"),
        ("Meter (m3)", [7000, 7500, 8000, 0, 500, 1000, 1500], "steps back in 1 place"),
        ("Meter (m3)", [7000, 7500, 8000, 5000, 5500, 6000, 6500], "steps back in 1 place"),
        ("Meter (m3)", [7000, 7500, 0, 8500, 9000, 9500, 10000], "is soon back"),
        ("Meter (m3)", [7000, 7500, 80000, 8500, 9000, 9500, 10000], "is soon back"),
        ("Meter (m3)", [7000, 7500, "", "", 9000, 9500, 10000], "spread evenly"),
        ("Volume (m3)", [480, 520, 470, 530, 510, 490, 500], "volume of each row"),
    ],
)
def test_flow_from_volumes(write, name, readings, word):
    water, warnings = watered(write(rows(f"time,{name}", readings)))
    assert water.flow == pytest.approx(12000) and word in warnings


def test_flow_and_concentration_on_two_clocks(write):
    flow, samples = rows("time,Flow (m3/h)", [500] * 13, minutes=30), rows("time,NH4 (mg/L)", [10, 20, 30], minutes=180)
    lines = zip(flow.splitlines(), samples.splitlines() + [","] * 10, strict=True)
    water, _ = watered(write("".join(f"{left},{right}\n" for left, right in lines)))
    assert (water.flow, water.concentrations["NH4"]) == pytest.approx((12000, 20))


@pytest.mark.parametrize(("daily", "doubted"), [(30, True), (8, False)])
def test_a_total_beyond_belief(write, daily, doubted):
    found = inspected(write(rows("date,rain (mm)", [2 * daily, 0] * 150, minutes=1440)), stamp="start")
    assert any("9,000 mm of rain in 300 days is beyond belief" in warning for warning in found["warnings"]) == doubted
    assert bool(found["warnings"]) == doubted


@pytest.mark.parametrize(("key", "value"), [("sheet", "1"), ("time_unit", "h"), ("day_ends", "08:00"), ("bad", "X")])
def test_an_option_that_the_file_has_no_use_for(write, key, value):
    [warning] = inspected(write(rows("time,Q (L/s)", FLOW)), **{key: value})["warnings"]
    assert f'{key} = "{value}" has no effect' in warning


def test_a_damaged_event_is_refused_with_its_line(write):
    with pytest.raises(InputError, match=r"line 4: the event should have 9 mm in 10 min, but has 1\.0 mm"):
        inspected(write((FILES / "events.km2").read_text().replace("1    1.0", "1    9.0")))


PLUGIN = """
from cosim.series.layouts import Declared, Heading


class Pairs:
    def heading(self, head):
        if head[0].text == "PAIRS":
            return Heading(["time", "level"], Declared(unit="cm", zone="UTC"), first_line=2)

    def rows(self, lines):
        for line in lines:
            for pair in line.text.split() if line.number > 1 else ():
                yield line.number, pair.split("=")
"""


def test_a_third_party_adds_a_layout(tmp_path, write):
    (tmp_path / "pairs.py").write_text(PLUGIN)
    (info := tmp_path / "pairs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: pairs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cosim.layouts]\npairs = pairs:Pairs\n")
    done = cosim("inspect", write("PAIRS\n2023-05-13T00:00=10 2023-05-13T01:00=30\n"), "--json", cwd=tmp_path)
    assert_has(json.loads(done.stdout), {"mean": 20, "unit": "cm", "last": "2023-05-13T01:00:00+00:00"})
