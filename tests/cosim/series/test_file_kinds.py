"""One small record, written in every way that people write it."""

import datetime
import random
import subprocess
import sys
import zoneinfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import HOUR, MINUTE, InputError
from cosim.loading import load_parameters
from cosim.series import RainOptions, read_rain, read_series
from cosim.series.parsing import opening
from series_support import inspected

START = datetime.datetime(2024, 3, 12)
MOMENTS = [START + datetime.timedelta(hours=hour) for hour in range(1, 49)]
DEPTHS = [(0, 0, 1.25, 0.5, 0, 12.0)[hour % 6] for hour in range(48)]
TIMES = np.array(MOMENTS, "datetime64[ns]").astype(np.int64)


def table(header, row):
    lines = (
        row(t, x) if callable(row) else t.strftime(row).format(x, f"{x}".replace(".", ","))
        for t, x in zip(MOMENTS, DEPTHS, strict=True)
    )
    return header + "".join(f"{line}\n" for line in lines)


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_rain, **written):
        path = tmp_path / f"régen 雨 {len(list(tmp_path.iterdir()))}.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return reader(load_parameters(RainOptions, written | {"file": path}))

    return read


def hour_24(moment):
    before = moment - datetime.timedelta(hours=1)
    return before, before.hour + 1


LAYOUTS = {
    "iso": table("time,rain [mm]\n", "%Y-%m-%dT%H:%M:%S,{0}"),
    "german": table("Messstelle;Nord, 2\n\nDatum;Uhrzeit;Niederschlag (mm)\n", "%d.%m.%Y;%H:%M;{1}"),
    "american": table("Date,Time,Rain (mm)\n", "%m/%d/%y,%I:%M:%S %p,{0}"),
    "quoted commas": table('"time","rain_mm"\n', '"%d/%m/%Y %H:%M","{1}"'),
    "month names": table("when\tRain, mm\n", "%a, %d %b %Y %H:%M\t{0}"),
    "month first by name": table("when;rain mm\n", "%B %d, %Y %H:%M;{0}"),
    "historian": table("Tag|Timestamp|Value|Quality\n-|-|mm|-\n", "RG1|%d-%b-%y %H:%M:%S.000|{0}|Good"),
    "parts": table("Year,Month,Day,Hour,Minute,Rain_mm\n", "%Y,%m,%d,%H,%M,{0}"),
    "parts in another order": table("hour;day;month;year;mm\n", "%H;%d;%m;%Y;{0}"),
    "day of the year": table("Year,DOY,HHMM,Rain_mm\n", "%Y,%j,%H%M,{0}"),
    "packed": table(
        "STATIONS_ID;MESS_DATUM;  QN;RWS_DAU_10;RWS_10;RWS_IND_10;eor\n", "  44;%Y%m%d%H%M;   3;  0;  {0};  0;eor"
    ),
    "date and hhmm": table("date,time,rain_mm\n", "%Y%m%d,%H%M,{0}"),
    "clock with a point": table("Datum;Zeit;Regen [mm]\n", "%d.%m.%Y;%H.%M;{1}"),
    "clock in digits": table("date,time,rain_mm\n", "%Y%m%d,%H%M%S,{0}"),
    "date saved as a number": table("date,rain_mm\n", "%Y%m%d%H.0,{0}"),
    "from and to": table("from;to;rain_mm\n", lambda t, x: f"{hour_24(t)[0]};{t};{x}"),
    "hour 24": table("date time rain[mm]\n", lambda t, x: "{:%Y-%m-%d} {:02}:00  {}".format(*hour_24(t), x)),
    "hours from 1": table("day,hour,rain_mm\n", lambda t, x: "{:%d/%m/%Y},{},{}".format(*hour_24(t), x)),
    "one name for date and time": table("timestamp      rain [mm]\n", "%Y/%m/%d %H:%M   {1}"),
    "dates only at midnight": table(
        "Date;Time;Rain [mm]\n", lambda t, x: f"{t:%d.%m.%Y}" * (t.hour == 0 or t == MOMENTS[0]) + f";{t:%H:%M};{x}"
    ),
    "logger": table(
        '"TOA5","Site","CR1000","123","Std.32","CPU:a.CR1","456","Hourly"\n"TIMESTAMP","RECORD","BattV","Rain_Tot"\n'
        '"TS","RN","Volts","mm"\n"","","Smp","Tot"\n',
        '"%Y-%m-%d %H:%M:%S",%j%H,12.6,{0}',
    ),
    "notes beside the data": table(
        "Stationsnamn;Nummer\nLund;53430\n\nTidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd;Latitud\n"
        "1995-08-01 00:00:00;2024-04-01 06:20:09;26.4;55.69\n\nDatum;Tid;Nederbörd (mm);Kvalitet;;Tidsutsnitt:\n",
        "%Y-%m-%d;%H:%M:%S;{0};G",
    ),
    "station's number first": table("NUM_POSTE;NOM;AAAAMMJJHH;pluie (mm)\n", "19010101;BRIVE;%Y%m%d%H;{0}"),
    "blank fixed columns": table(
        "DATE       TIME   TEMP  RAIN[mm]\n",
        lambda t, x: f"{t:%Y-%m-%d %H:%M}  {'' if t.hour % 5 else 8.5:>4}  {x:8.2f}",
    ),
    "units in the cells": table("time,rain\n", "%Y-%m-%d %H:%M,{0} mm"),
    "spreadsheet serials": table(
        "date,rain_mm\n", lambda t, x: f"{(t - datetime.datetime(1899, 12, 30)).total_seconds() / 86400:.5f},{x}"
    ),
    "unix": table("timestamp,rain_mm\n", lambda t, x: f"{t.replace(tzinfo=datetime.UTC).timestamp():.0f},{x}"),
    "offsets": table("time,rain_mm\n", lambda t, x: f"{t + datetime.timedelta(hours=2):%Y-%m-%d %H:%M}+02:00,{x}"),
    "zone in the header": table(
        '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Rain, mm (LGR S/N: 1)"\n',
        lambda t, x: f"{t.hour},{t - datetime.timedelta(hours=5):%m/%d/%y %I:%M:%S %p},{x}",
    ),
    "newest first": "time,rain_mm\n" + "".join(table("", "%Y-%m-%d %H:%M,{0}").splitlines(keepends=True)[::-1]),
    "messages": table("time,rain_mm\n", lambda t, x: 'battery "low\n\ntime,rain_mm\n' * (t.hour == 7) + f"{t},{x}")
    + "Total,110\n",
    "overlapping exports": table("time,rain_mm\n", "%Y-%m-%d %H:%M,{0}") + f"{MOMENTS[-1]},{DEPTHS[-1]}\n",
    "legend": table(
        "# RH        : Precipitation (in 0.1 mm) (-1 for <0.05 mm)\n# STN,YYYYMMDD,H,   RH\n",
        lambda t, x: "  260,{:%Y%m%d},{:5},{}".format(*hour_24(t), x * 10 or -1),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    rain = read(LAYOUTS[layout], stamp="end")
    assert rain.curve.edges.tolist() == [TIMES[0] - HOUR, *TIMES]
    assert rain.curve.left == pytest.approx(DEPTHS)


@pytest.mark.parametrize(
    "text", [table(";Gauge 1\n", "%m/%d/%Y %H:%M {0}"), table("", "RG1 %Y %m %d %H %M {0}"), table("", "%Y%m%d %H {0}")]
)
def test_no_header(read, text):
    rain = read(text, unit="mm")
    assert (rain.times.tolist(), rain.values.tolist()) == (TIMES.tolist(), DEPTHS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings(read, encoding, line_end):
    text = table("Zeit;Füllstand [m];Abfluß [m³/h]\n", "%d.%m.%Y %H:%M;1;{1}").replace("\n", line_end)
    flow = read(text.encode(encoding), read_series, value="Abfluß")
    assert (flow.unit, flow.values.tolist()) == ("m3/h", DEPTHS)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "about the gauge"])
    sheet = book.create_sheet("data")
    for row in (["Gauge 1"], [], [None, "Date", "Time", "Rain"], [None, None, None, "mm"]):
        sheet.append(row)
    for moment, depth in zip(MOMENTS, DEPTHS, strict=True):
        sheet.append([None, moment.date(), moment.time(), depth * 1.001])
    book.save(tmp_path / "gauge.xlsx")
    rain = read_rain(RainOptions(file=tmp_path / "gauge.xlsx"))
    assert rain.times.tolist() == TIMES.tolist()
    assert rain.values == pytest.approx(np.array(DEPTHS) * 1.001)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "999", "1.000"], [1234.5, 999, 1000]),
        (["1,234.5", "1,000", "0.5"], [1234.5, 1000, 0.5]),
        (["1\xa0234,5", "1'000", "−2"], [1234.5, 1000, -2]),
        (["1", "-9999", "Bad", "#N/A", "", "3"], [1, np.nan, np.nan, np.nan, np.nan, 3]),
        (["9000", "9999", "12000"], [9000, 9999, 12000]),
        (["0"] * 3000 + ["0,2"], [0] * 3000 + [0.2]),
    ],
)
def test_numbers(read, cells, values):
    text = "t [s];Q\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    np.testing.assert_array_equal(read(text, read_series).values, values)


@pytest.mark.parametrize(
    ("unit", "millimetres"),
    [
        ("mm/5min", 12),
        ("1/10 mm", 0.1),
        ("l/m²", 1),
        ("l/(s*ha)", 0.36),
        ("in/hr", 25.4),
        ("mm per day", 1 / 24),
        ("hundredths of an inch", 0.254),
    ],
)
def test_units_of_rain(read, unit, millimetres):
    assert read(table("time,x\n", "%Y-%m-%d %H:%M,{0}"), unit=unit).curve.integral(HOUR) == pytest.approx(
        110 * millimetres
    )


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes(read, day, minutes, order):
    first, zone = datetime.datetime.fromisoformat(f"{day}T12:00Z"), zoneinfo.ZoneInfo("Europe/Berlin")
    moments = [(first + datetime.timedelta(minutes=minutes * k)).astimezone(zone) for k in range(100)]
    text = "time,Q\n" + "".join([f"{t:%d.%m.%Y %H:%M},{k}\n" for k, t in enumerate(moments)][::order])
    flow = read(text, read_series, zone="Europe/Berlin")
    assert flow.times.tolist() == [int(t.timestamp()) * 10**9 for t in moments]
    assert (flow.values.tolist(), flow.missing_steps) == (list(range(100)), 0)
    assert flow.clock.show(flow.times[-1]) == moments[-1].isoformat()
    if day == "2024-10-26":
        with pytest.raises(InputError, match="zone ="):
            read(text, read_series)


def minutely(values):
    return "minute,rain_mm\n" + "".join(f"{k},{value}\n" for k, value in enumerate(values))


@pytest.mark.parametrize(
    ("totals", "depth"),
    [
        ([100, 100.2, 100.1, 100.2, 100.6, 100.55, 101], 1.0),
        ([10, 10.4, 0, 0.2, 0.6], 1.0),
        ([10, 10.4, 0.2, 0.6], 1.0),
        ([600, 601, 150, 150.5], 1.5),
        ([350, 350.2, 0, 0, 350.4, "", 351], 1.0),
    ],
)
def test_running_totals(read, totals, depth):
    assert read(minutely(totals), kind="total").curve.integral(HOUR) == pytest.approx(depth)


def test_running_total_is_noticed(read):
    noise = random.Random(1)
    totals = 200 + np.cumsum([0.2 * (noise.random() < 0.1) for _ in range(500)])
    rain = read(minutely([round(total - 0.05 * (k % 7 == 3), 2) for k, total in enumerate(totals)]))
    assert rain.curve.integral(HOUR) == pytest.approx(totals[-1] - totals[0])
    assert 'kind = "total"' in rain.findings.warnings[0]
    smooth = np.round(2 + np.sin(np.arange(500) / 20), 2)
    assert read(minutely(smooth)).curve.integral(HOUR) == pytest.approx(smooth.sum())


def test_a_weighing_gauge_in_dry_weather(read):
    assert read(minutely([350, 350.02, 350.01, 350, 350.02, 350.01])).curve.integral(HOUR) == pytest.approx(0.02)


def test_a_whole_value_is_no_fraction_of_a_second(read):
    assert read("time,gauge\n2024-03-12 10:00:00,1\n2024-03-12 10:01:00,0\n", unit="mm").values.tolist() == [1, 0]


def test_missing_period_among_omitted_dry_hours(read):
    rain = read("hour,rain_mm\n0,1\n1,2\n30,-999\n39,-999\n80,3\n81,1\n")
    assert (rain.missing_steps, rain.curve.integral(HOUR)) == (10, 7)


def test_tips_without_values(read):
    rain = read("tip\n2024-03-12 10:00:05\n2024-03-12 10:00:05\n2024-03-13 07:11:42\n", unit="0.2 mm/tip")
    assert rain.curve.integral(HOUR) == pytest.approx(0.6)


def test_manual_readings_are_spread(read):
    rain = read(
        "time,rain_mm\n2024-03-12 08:00,0\n2024-03-13 09:00,5\n2024-03-14 05:00,2\n2024-03-15 13:00,8\n", stamp="end"
    )
    assert rain.curve.left == pytest.approx([0.2, 0.1, 0.25])


def test_one_station_of_several(read):
    text = table("station,time,rain_mm\n", "A,%Y-%m-%d %H:%M,{0}") + table("", "B,%Y-%m-%d %H:%M,1")
    with pytest.raises(InputError, match='where = "station=A"'):
        read(text)
    assert read(text, where="station=B").curve.integral(HOUR) == 48


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,rain_mm\n01/02/2024,1\n01/03/2024,0\n01/04/2024,2\n", 'date_order = "dmy" or date_order = "mdy"'),
        (table("time,rain\n", "%Y-%m-%d %H:%M,{0}"), 'unit = "mm"'),
        ("hour;rain_mm\n0;1,250\n1;2,500\n", 'decimal = "comma"'),
        ("t,rain_mm\n0,1\n1,0\n", "time_unit ="),
        (minutely([1, 2, 3, 4, 5, 6, 7]), 'kind = "total" or kind = "depth"'),
        (minutely([0, -0.5, 1]), "line 3: rain of -0.5 is negative"),
        (minutely(["Bad", "Bad", "Bad"]), "no valid value"),
        ("time,rain_mm\n2024-02-29,1\n2024-02-30,0\n", "line 3: 2024-2-30 is no date"),
        ("time,rain_mm\n2024-02-01 10:00,1\n2024-02-01 11:6,\n2024-02-01 1x:00,0\n2024-02-01 13:00,0\n", "line 4"),
        (table("time,rain_mm\n", "%Y-%m-%d %H:%M,{1}"), "more cells than its header"),
        (table("time,a [mm],b [mm]\n", "%Y-%m-%d %H:%M,{0},1"), 'value = "a'),
        ("", "is empty"),
        ("time,rain_mm\n", "no rows"),
        (b"\x1f\x8b\x08\x00", "Unpack it"),
        (b"PK\x03\x04 damaged", "cannot be read as a workbook"),
    ],
)
def test_refusals_name_the_mend(read, text, words):
    with pytest.raises(InputError) as caught:
        read(text)
    assert words in str(caught.value)


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(opening.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1 GB"):
        read_rain(RainOptions(file=tmp_path / "huge.csv"))
    monkeypatch.setattr(opening, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="limit of 10 lines"):
        read(LAYOUTS["iso"])


def test_blocks_join_up(read):
    moments = np.datetime64("2020-01-01T00:00") + np.arange(120_000)
    text = "time,rain_mm\n" + "".join(f"{moment},{k % 3}\n" for k, moment in enumerate(moments.astype(str)))
    rain = read(text)
    assert (np.diff(rain.times) == MINUTE).all()
    assert rain.values.tolist() == [0, 1, 2] * 40_000
    with pytest.raises(InputError, match="line 120002"):
        read(text + "2021-01-01T00:00,-3\n")


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 12), st.text('0159-:.,;/ \t\n"eTZ#é', max_size=4)), max_size=4
    ),
    st.integers(1, 900),
)
def test_damage_gives_a_reading_or_a_message(tmp_path_factory, layout, edits, length):
    text = LAYOUTS[layout][:length]
    for position, cut, insert in edits:
        text = text[:position] + insert + text[position + cut :]
    path = tmp_path_factory.mktemp("damaged") / "gauge.txt"
    path.write_text(text, encoding="utf-8")
    try:
        rain = read_rain(RainOptions(file=path, unit="mm"))
    except InputError as error:
        assert error.problems[0].mend
    else:
        assert (np.diff(rain.curve.edges) > 0).all()
        assert rain.curve.integral(HOUR) >= 0


def test_reading_leaves_pandas_out(tmp_path):
    (tmp_path / "a.csv").write_text(LAYOUTS["iso"])
    code = "import sys, pathlib, cosim.series as s; s.read_rain(s.RainOptions(file=pathlib.Path('a.csv')))"
    code += "; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == "False"


@pytest.mark.parametrize(
    ("header", "value"),
    [
        (
            '"TOA5","Weir","CR1000","7"\n"TIMESTAMP","RECORD","BattV","Rain"\n"TS","RN","Volts","mm"\n"","","Min","Tot"\n',
            "Rain",
        ),
        ('"Plot Title: 10987"\n"Date Time","#","Temp, °F (LGR S/N: 1)","Rain, mm (LGR S/N: 1)"\n', "rain"),
    ],
)
def test_the_headers_of_common_loggers(read, header, value):
    logged = read(table(header, '"%Y-%m-%d %H:%M:%S",5,12.6,{0}'), value=value, stamp="end")
    assert logged.curve.left == pytest.approx(DEPTHS)


@pytest.mark.parametrize("row", ["{}/{:02}", "{};{:02}"], ids=["a date", "numbered parts"])
@pytest.mark.parametrize(("written", "year"), [(98, 1998), (69, 1969), (68, 2068), (5, 2005)])
def test_two_digit_years(read, row, written, year):
    header, start = ("date;Q\n", "{}/03") if "/" in row else ("day;month;year;Q\n", "{};3")
    text = header + "".join(f"{row.format(start.format(day), written)};1\n" for day in (13, 14, 15))
    flow = read(text, read_series, date_order="dmy")
    assert flow.clock.show(flow.times[0]) == f"{year}-03-13T00:00:00"


@pytest.mark.filterwarnings("error")
def test_dates_draw_no_warning_from_numpy(read):
    assert read(LAYOUTS["german"]).times.tolist() == TIMES.tolist()


@pytest.mark.parametrize(("written", "year"), [("98", "1998"), ("24", "2024")])
def test_a_year_of_two_digits_lies_in_the_past(write, written, year):
    file = write("time,Flow (m3/h)\n" + "".join(f"{day}.05.{written} 00:00,{day}\n" for day in range(13, 17)))
    assert inspected(file, date_order="dmy", stamp="instant")["first"].startswith(f"{year}-05-13")
