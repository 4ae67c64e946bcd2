import datetime
import json
import tomllib

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import DAY, HOUR, InputError
from cosim.series import RainOptions
from cosim.testing import Rig, contract_breaches
from cosim_studies.calibration.rain import Sample, fit_months, fit_rain
from cosim_units.sources.rain import Rain
from cosim_units.sources.rain_generator import month_of
from cosim_units.sources.series import SeriesSource
from cosim_units.sources.water_series import WaterSeriesSource
from cosim_units.water.components import ASM1, SEWAGE
from support import cosim, shared

GAUGE = "time,rain_mm\n" + "".join(
    f"2020-05-01 {hour:02}:00,{depth}\n" for hour, depth in enumerate([0, 2, "", 4, 0, 0])
)
MAY = datetime.datetime(2020, 5, 1)


@pytest.fixture
def gauge(tmp_path):
    (tmp_path / "gauge.csv").write_text(GAUGE)
    return {"file": tmp_path / "gauge.csv", "stamp": "start"}


def test_generator_has_the_stated_statistics():
    rates = Rig(Rain, step="1 h").advance(400_000)["intensity"]
    wet = rates > 0
    assert wet[1:][~wet[:-1]].mean() == pytest.approx(0.02, rel=0.04)
    assert wet[1:][wet[:-1]].mean() == pytest.approx(0.8, rel=0.01)
    assert scipy.stats.kstest(rates[wet], scipy.stats.gamma(0.455, scale=2.037).cdf).pvalue > 0.001


def test_generated_rain_does_not_depend_on_the_step():
    hourly = Rig(Rain, step="1 h").advance(700)["intensity"]
    assert Rig(Rain, step="7 min").advance(6000)["intensity"].mean() == pytest.approx(hourly.mean(), rel=1e-12)
    assert contract_breaches(lambda: Rig(Rain, {"dry_to_wet": 0.3}, step="7 min"), 500) == []


def test_months_follow_the_calendar():
    days = np.arange(-40_000, 60_000, 13)
    assert [month_of(day) for day in days] == (
        days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
    ).tolist()
    august = [0] * 7 + [1] + [0] * 4
    rates = Rig(Rain, {"dry_to_wet": august, "wet_to_wet": august}, step="1 d").advance(90)["intensity"]
    assert np.flatnonzero(rates).tolist() == list(range(31, 62))
    with pytest.raises(InputError, match="shape: has 2 values"):
        Rig(Rain, {"shape": [1, 2]})


@pytest.mark.parametrize(("name", "days", "depth"), [("stockholm_2012", 366, 765.1), ("synthetic_1h", 364, 736.0)])
def test_years_of_rain(name, days, depth):
    rig = Rig(Rain, {"file": shared(f"catchment/rain_{name}.csv"), "stamp": "start"}, duration=f"{days} d")
    rig.advance(days * 1440)
    assert (round(rig.unit.criteria()["depth_mm"].value, 1), rig.context.notes) == (depth, [])


@settings(max_examples=30)
@given(st.lists(st.integers(0, 50), min_size=2, max_size=12), st.integers(1, 200))
def test_resampling_keeps_the_depth(tmp_path_factory, depths, minutes):
    path = tmp_path_factory.mktemp("rain") / "gauge.csv"
    path.write_text("minute,rain_mm\n" + "".join(f"{7 * k},{depth}\n" for k, depth in enumerate(depths)))
    rig = Rig(Rain, {"file": path, "kind": "depth", "interval": "7 min", "repeat": True}, step=f"{minutes} min")
    rig.advance(7 * len(depths))
    assert rig.unit.criteria()["depth_mm"].value == pytest.approx(minutes * sum(depths))


@pytest.mark.parametrize(("rule", "filled"), [("zero", 0), ("hold", 2), ("linear", 3)])
def test_gaps_are_filled_and_counted(gauge, rule, filled):
    rig = Rig(Rain, gauge | {"gaps": rule}, step="1 h", duration="6 h", start=MAY)
    assert rig.advance(6)["intensity"].tolist() == [0, 2, filled, 4, 0, 0]
    assert rig.description.facts["Gaps"].startswith(f"1 step in 1 gap, filled by the rule '{rule}'")


def test_only_gaps_in_the_run_are_refused(gauge):
    assert Rig(Rain, gauge, step="1 h", duration="2 h", start=MAY).advance(2)["intensity"].tolist() == [0, 2]
    with pytest.raises(InputError, match="from 2020-05-01T02:00:00 to 2020-05-01T03:00:00"):
        Rig(Rain, gauge, duration="3 h", start=MAY)


def test_the_run_must_lie_in_the_record(gauge):
    gauge["gaps"] = "zero"
    with pytest.raises(InputError, match='Shorten the run to "6 h", or set repeat'):
        Rig(Rain, gauge, duration="7 h", start=MAY)
    with pytest.raises(InputError, match=r"Set run\.start = 2020-05-01T00:00:00"):
        Rig(Rain, gauge, duration="3 h", start=MAY - datetime.timedelta(hours=1))


def test_a_record_of_another_year_plays_with_a_warning(gauge):
    rig = Rig(Rain, gauge, step="1 h", duration="2 h")
    assert rig.advance(2)["intensity"].tolist() == [0, 2]
    assert "run.start = 2020-05-01T00:00:00" in rig.context.notes[0].text
    rig = Rig(Rain, gauge | {"begin": MAY.replace(hour=3)}, step="1 h", duration="2 h")
    assert (rig.advance(2)["intensity"].tolist(), rig.context.notes) == ([4, 0], [])


def test_zones_of_run_and_record(gauge):
    start = datetime.datetime.fromisoformat("2020-04-30T23:00Z")
    rig = Rig(Rain, gauge | {"zone": "Europe/Paris"}, step="1 h", duration="1 h", start=start)
    assert rig.advance(1)["intensity"].tolist() == [2]


@pytest.mark.parametrize(
    ("parameters", "unit", "expected"),
    [
        ({"constant": "5 m"}, "m", [5, 5, 5, 5]),
        ({"values": ["1 m", "50 cm"], "times": [0, "90 s"]}, "m", [1, 0.75, 0.5, 0.5]),
        ({"values": [1, 3], "interval": "1 min", "repeat": True}, None, [1, 3, 1, 3]),
        ({"values": [0, 4], "times": [0, "2 min"], "stamp": "instant", "unit": "l/s"}, "L/s", [1, 3, 4, 4]),
        ({"values": [1, 2, 1], "times": [0, "1 min", "3 min"], "repeat": True}, None, [1, 2, 2, 1]),
    ],
)
def test_listed_series(parameters, unit, expected):
    rig = Rig(SeriesSource, parameters)
    assert (rig.description.outputs["out"].unit, rig.advance(4)["out"].tolist()) == (unit, expected)
    assert contract_breaches(lambda: Rig(SeriesSource, parameters), 50) == []


@pytest.mark.parametrize(
    ("unit", "parameters", "words"),
    [
        (SeriesSource, {}, "one of file, values and constant"),
        (SeriesSource, {"values": [1, 2], "interval": "1 h"}, "end at 2 h, before the run does"),
        (SeriesSource, {"values": ["1 m", "2 s"], "interval": "1 d"}, "values: 's' cannot be converted"),
        (WaterSeriesSource, {"flow": -1}, "flow: -1 is out of range"),
        (WaterSeriesSource, {"flow": 1, "concentrations": {"NH4-N": 1}}, "Did you mean 'NH4'"),
    ],
)
def test_bad_sources(unit, parameters, words):
    with pytest.raises(InputError, match=words):
        Rig(unit, parameters)


def test_loads_are_the_mean_of_the_product(tmp_path):
    (tmp_path / "water.csv").write_text(
        "t [h],Q [L/s],ammonium,NO3 [mg/l],T [°F]\n0,0,0,2,50\n1,10,30,2,50\n2,10,30,2,50\n"
    )
    columns = {"concentrations": {"NH4": "ammonium", "PO4": "5 mg/l"}, "temperature": "T"}
    parameters = {"file": tmp_path / "water.csv", "repeat": True} | columns
    water = SEWAGE.water(Rig(WaterSeriesSource, parameters, step="1 h").advance(1)["out"][0])
    assert (water.flow, water.temperature) == pytest.approx((432, 10))
    # Flow and concentration both rise from zero, so the flow-weighted mean is two thirds of the top.
    assert water.concentrations == pytest.approx({"CODsol": 0, "CODpart": 0, "NH4": 20, "NO3": 2, "PO4": 5})
    assert contract_breaches(lambda: Rig(WaterSeriesSource, parameters, step="7 min"), 100) == []


def test_west_file_needs_no_option():
    parameters = {"file": shared("user-files/west_influent.txt"), "components": "asm1"}
    water = ASM1.water(Rig(WaterSeriesSource, parameters, duration="3 d").unit.start_values()["out"])
    assert (water.flow, water.concentrations["S_NH"], water.concentrations["X_S"]) == pytest.approx(
        (21477, 34.67942, 224.352)
    )


def test_fit_recovers_monthly_parameters():
    truth = {"dry_to_wet": np.linspace(0.02, 0.1, 12), "wet_to_wet": np.linspace(0.9, 0.6, 12)}
    truth |= {"shape": np.linspace(0.5, 2, 12), "scale": np.linspace(3, 1, 12)}
    rates = Rig(Rain, truth, step="1 h", start=datetime.datetime(1970, 1, 1)).advance(150 * 8760)["intensity"]
    monthly, borrowing = fit_months(Sample.starting(0, rates, HOUR))
    assert (monthly, borrowing) == (pytest.approx(np.column_stack(list(truth.values())), rel=0.07), [])


def test_fit_needs_rain(gauge):
    with pytest.raises(InputError, match="has 2 wet and 3 dry periods"):
        fit_rain(RainOptions(**gauge), HOUR, None, 1)


def test_calibrate_rain_command(tmp_path):
    done = cosim(
        "calibrate", "rain", shared("catchment/rain_stockholm_2012.csv"), "--start", "2012-01-01", "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    for name in ("Depth (mm/y)", "Wet time (%)", "Wet spells (1/y)", "Mean wet intensity (mm/h)"):
        assert summary["generator"][name] == pytest.approx(summary["record"][name], rel=0.03)
    table = tomllib.loads((tmp_path / "rain.toml").read_text())["units"]["rain"]
    assert table.pop("type") == "rain"
    rates = Rig(Rain, table, step="1 d").advance(50 * 365)["intensity"]
    assert rates.sum() * (DAY / HOUR) / 50 == pytest.approx(765, rel=0.05)
