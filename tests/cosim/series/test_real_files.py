"""Real exports, against the figures that come with them."""

import json

import numpy as np
import pytest

from cosim import HOUR
from cosim.loading import load_parameters
from cosim.series import RainOptions, read_rain
from cosim_studies.inspection.series import inspect_series
from support import cosim, shared

KNMI, DWD, NOAA = "knmi_hourly_debilt.txt", "dwd_hourly_berlin.csv", "noaa_hourly_coop134101.dat"
SWMM, TIPS, NIVUS = "swmm_rain_457938.dat", "tipping_bucket_tharandt.csv", "nivus_sewer_flow.txt"
USGS, WEST, LAB = "usgs_rdb_03287500.txt", "west_influent.txt", "tilburg_lab_influent.xlsx"
FIGURES = {
    KNMI: (264, "2000-01-01T01:00:00", "2000-01-12T00:00:00", 0, "depth_mm", 20.0),
    DWD: (288, "2005-07-01T00:00:00", "2005-07-14T20:00:00", 46, "depth_mm", 13.0),
    NOAA: (176, "2013-01-01T01:00:00", "2013-06-29T14:00:00", 0, "depth_mm", 706.12),
    SWMM: (300, "2004-01-01T13:00:00", "2004-09-17T11:00:00", 0, "depth_mm", 276.86),
    TIPS: (299, "2018-07-01T00:00:00", "2018-09-07T11:50:00", 0, "depth_mm", 59.6),
    NIVUS: (289, "2014-03-27T10:04:00", "2014-03-27T19:46:00", 8, "mean", 1.3515),
    USGS: (268, "2014-03-08T00:00:00-05:00", "2014-03-10T19:45:00-04:00", 0, "mean", 22913.43),
    WEST: (289, 0, 3, 0, "mean", 19584.90),
    LAB: (92, "2022-03-14T00:00:00", "2022-06-13T00:00:00", 0, "mean", 70458.19),
}


def options(name, **written):
    return load_parameters(RainOptions, written | {"file": shared(f"user-files/{name}")})


@pytest.mark.parametrize(
    ("name", "written", "unit"),
    [
        (KNMI, {"value": "RH"}, "0.1 mm"),
        (KNMI, {"unit": "0.1mm", "time": "YYYYMMDD,HH", "stamp": "end"}, "0.1mm"),
        (KNMI, {"value": "rh", "time": "YYYYMMDD"}, "0.1 mm"),
        (DWD, {}, "mm"),
        (DWD, {"value": "R1", "unit": "mm/h", "missing": -999, "time": "MESS_DATUM"}, "mm/h"),
        (NOAA, {"unit": "inches"}, "in"),
        (NOAA, {"value": "HPCP", "unit": "in/h", "interval": "1 h", "stamp": "end", "gaps": "zero"}, "in/h"),
        (NOAA, {"value": "HPCP", "unit": "in/h", "stamp": "end", "gaps": "zero"}, "in/h"),
        (SWMM, {"unit": "in/hr", "interval": "1 h", "stamp": "start"}, "in/h"),
        (SWMM, {"unit": "in", "time": "2-6", "value": 7}, "in"),
        (TIPS, {"unit": "mm"}, "mm"),
        (TIPS, {"unit": "mm", "value": "davis1", "stamp": "instant"}, "mm"),
        (TIPS, {"unit": "mm", "stamp": "end", "interval": "1 min"}, "mm"),
        (NIVUS, {"value": "Durchfluss"}, "L/s"),
        (NIVUS, {"value": "Durchfluss [l/s]", "time": "Datum+Uhrzeit", "missing": "#-1"}, "L/s"),
        (NIVUS, {"value": 5, "time": "Datum Uhrzeit"}, "L/s"),
        (USGS, {"value": "02_00060"}, "ft3/s"),
        (USGS, {"value": "02_00060", "unit": "cfs", "zone": "America/New_York", "time": "datetime"}, "ft3/s"),
        (WEST, {"value": "H2O"}, "m3/d"),
        (WEST, {"value": "H2O", "time": "#.t", "time_unit": "days"}, "m3/d"),
        (LAB, {"value": "Q"}, "m3/d"),
        (LAB, {"value": "Q", "unit": "m³/d", "time": "A", "sheet": "influent"}, "m3/d"),
    ],
)
def test_totals_and_times(name, written, unit):
    found = inspect_series(options(name, **written)).summary
    rows, first, last, gaps, key, figure = FIGURES[name]
    assert [found[k] for k in ("rows", "first", "last", "gaps", "unit")] == [rows, first, last, gaps, unit]
    assert found[key] == pytest.approx(figure, rel=4e-5)


@pytest.mark.parametrize(
    ("name", "value", "mean"), [(NIVUS, "Füllstand", 0.0478), (WEST, "S_NH", 30.1587), (LAB, "COD", 425.0)]
)
def test_other_columns(name, value, mean):
    assert inspect_series(options(name, value=value)).summary["mean"] == pytest.approx(mean, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "written", "hour", "depth"),
    [
        (NOAA, {"unit": "in"}, "2013-01-10T21", 2.54),
        (SWMM, {"unit": "in/h", "interval": "1 h"}, "2004-01-01T16", 2.032),
    ],
)
def test_rain_falls_in_the_right_hour(name, written, hour, depth):
    start = np.datetime64(hour, "ns").astype(np.int64)
    assert read_rain(options(name, **written)).curve.means(np.array([start, start + HOUR])) == pytest.approx([depth])


def test_historian_export():
    path = shared("influent/eindhoven_201301.txt")
    columns = inspect_series(load_parameters(RainOptions, {"file": path})).summary["columns"]
    found = {column["name"]: (8064 - column["valid"], round(column["mean"], 3)) for column in columns}
    assert (found["Flow_line2"], found["NH3_line3"]) == ((46, 2605.007), (47, 27.204))


def test_command():
    done = cosim(
        "inspect", shared(f"user-files/{KNMI}"), "--json", "--value", "RH", "--unit", "0.1 mm", "--stamp", "end"
    )
    assert json.loads(done.stdout)["depth_mm"] == 20.0
    done = cosim("inspect", shared(f"user-files/{SWMM}"), "--unit", "in/h")
    assert done.returncode == 2
    assert '--interval "1 h"' in done.stderr
