"""Meters, `calibrate scenario`, constrained tuning and aggregated export, as a user types them."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import cosim_master as master
from cosim import InputError
from cosim_master.scenario.planner import make_plan
from cosim_master.scenario.replanning import Replanner
from support import cosim

TRUTH = {"town.impervious": 0.62, "town.population": 9000, "sewer.time_constant": "40 min"}
MODEL = {
    "run": {"start": "2024-03-01T00:00:00", "end": "2024-04-09", "step": "5 min", "seed": 3},
    "units": {
        "rain": {"type": "rain"},
        "town": {"type": "catchment", "area": "50 ha", "population": 5000, "impervious": 0.3},
        "sewer": {"type": "sewer", "reservoirs": 2, "time_constant": "90 min"},
    },
    "links": [{"from": "rain.intensity", "to": "town.rain"}, {"from": "town.out", "to": "sewer.in"}],
}
RANGES = {"town.impervious": "0.1..0.9", "town.population": "2000..20000", "sewer.time_constant": "5..200 min"}
PERIODS = "--fit", "2024-03-11..2024-04-09", "--check", "2024-03-01..2024-03-10"


@pytest.fixture(scope="module")
def true_flow():
    return master.run(MODEL, set=TRUTH, report=False).series()["sewer.out.flow"] / 86.4


@pytest.fixture
def metered(tmp_path, true_flow):
    """The scenario and its readings: noisy means over 15 minutes, of which a fifth are missing."""
    random, flow = np.random.default_rng(1), true_flow.resample("15min").mean()
    readings = (flow * random.normal(1, 0.08, len(flow))).rename("flow (L/s)")
    kept = random.random(len(flow)) > 0.1
    kept[1500:1900] = False
    readings[kept].to_csv(tmp_path / "meter.csv")
    meter = {"type": "meter", "file": str(tmp_path / "meter.csv"), "stamp": "start", "interval": "15 min"}
    links = [{"from": "sewer.out.flow", "to": "meter.in"}, {"from": "rain.intensity", "to": "meter.rain"}]
    scenario = MODEL | {"units": MODEL["units"] | {"meter": meter}, "links": MODEL["links"] + links}
    (tmp_path / "town.toml").write_text(tomli_w.dumps(scenario | {"calibration": {"ranges": RANGES}}))
    return tmp_path / "town.toml", readings[kept]


def test_scores_leave_gaps_out_whatever_the_blocks(metered):
    file, measured = metered
    results, other = (master.run(file, report=False, max_block=size) for size in (None, 17))
    simulated = (results.series()["sewer.out.flow"] / 86.4).resample("15min").mean()[measured.index]
    ratios = np.array([simulated.corr(measured), simulated.std() / measured.std(), simulated.mean() / measured.mean()])
    wanted = {
        "NSE": 1 - ((simulated - measured) ** 2).mean() / measured.var(ddof=0),
        "KGE": 1 - np.linalg.norm(ratios - 1),
        "RMSE": ((simulated - measured) ** 2).mean() ** 0.5,
        "volume_error": 100 * (ratios[2] - 1),
        "count": len(measured),
    }
    assert {name: results.criteria["meter"][name] for name in wanted} == pytest.approx(wanted)
    assert results.criteria == other.criteria
    storm = results.table("storms").iloc[0]
    during = slice(storm["start"], storm["end"] - pd.Timedelta("1s"))
    assert storm["peak_error_percent"] == pytest.approx(100 * (simulated[during].max() / measured[during].max() - 1))


def test_spot_readings_meet_the_simulation_at_their_own_time(metered, true_flow):
    file, _ = metered
    spots = true_flow.rolling(2).mean().iloc[1::12].rename("flow (L/s)")
    spots.to_csv(file.with_name("meter.csv"))
    changes = TRUTH | {"meter.stamp": "instant", "meter.interval": "1 h"}
    assert master.run(file, set=changes, report=False).criteria["meter"]["RMSE"] < 1e-9


def test_a_fit_finds_the_true_values_and_names_what_the_data_leave_open(metered, tmp_path):
    idle = "--set", "calibration.ranges.town.temperature.mean=5..25"
    done = cosim(
        "calibrate",
        "scenario",
        metered[0],
        *PERIODS,
        "--out",
        tmp_path / "fit",
        *idle,
        "--candidates",
        48,
        "--dream",
        240,
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "fit/summary.json").read_text())
    assert [summary["keys"][key]["value"] for key in TRUTH] == pytest.approx([0.62, 9000, 40], rel=0.05)
    assert summary["undetermined"] == ["town.temperature.mean"]
    low, high = summary["keys"]["town.impervious"]["interval"]
    assert 0.55 < low < high < 0.7
    again = master.run(tmp_path / "fit/fitted.toml", set={"meter.period": PERIODS[3]}, report=False)
    assert again.criteria["meter"]["NSE"] == summary["criteria"]["check"]["meter.NSE"] > 0.95
    assert summary["criteria"]["check"]["meter.count"] == len(metered[1][:"2024-03-10"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--fit", "2024-03-01..2024-03-10", "--check", "2024-03-10..2024-03-20"), "overlaps the fit"),
        (("--fit", "2024-03-01..2024-03-10", "--check", "2025-03-01..2025-03-20"), "no two readings"),
        ((*PERIODS, "--set", "town.impervious=0.95"), "excludes the scenario's own value, 0.95"),
        ((*PERIODS, "--set", "run.start=2022-01-01", "--duration", "9 d"), "no two readings"),
        (("--fit", "2024-03-32..2024-04-01"), "is not a date"),
    ],
)
def test_bad_input_gets_a_clear_message(metered, tmp_path, flags, message):
    done = cosim("calibrate", "scenario", metered[0], *flags, "--out", tmp_path / "fit")
    assert done.returncode == 2
    assert message in " ".join(done.stderr.split())
    assert not (tmp_path / "fit").exists()


def test_a_plan_with_other_numbers_is_the_plan_made_anew(metered):
    scenario = tomllib.loads(metered[0].read_text())
    planner = Replanner(scenario)
    for settings in (TRUTH, {"town.domestic.flow": 30}, {"sewer.step": "15 min"}, {"meter.period": PERIODS[1]}, {}):
        patched, fresh = planner.plan_with(settings), make_plan(scenario, settings)
        assert (patched.stages is planner.plan.stages) == ("sewer.step" not in settings)
        assert (patched.nodes, patched.written, set(patched.warnings)) == (
            fresh.nodes,
            fresh.written,
            set(fresh.warnings),
        )
    with pytest.raises(InputError, match="impervious"):
        planner.plan_with({"town.impervious": 2})


def test_the_smallest_tank_that_holds_a_storm(tmp_path):
    """30 mm on 10 ha is 3,000 m3, and a tank with no outlet must hold all of it."""
    town = {"type": "catchment", "area": 10, "population": 0, "impervious": 1, "runoff_coefficient": 1}
    units = {
        "rain": {"type": "rain", "storm": {"shape": "euler-2", "duration": "1 h", "depths": [["1 h", 30]]}},
        "town": town | {"soil": {"groundwater": 0}},
        "tank": {"type": "storage", "volume": 500, "max_outflow": 0},
        "overflow": {"type": "overflow-criteria"},
    }
    ends = ("rain.intensity", "town.rain"), ("town.out", "tank.in"), ("tank.overflow", "overflow.tank")
    scenario = {"run": {"duration": "1 d"}, "units": units, "links": [{"from": a, "to": b} for a, b in ends]}
    (file := tmp_path / "tank.toml").write_text(tomli_w.dumps(scenario))
    command = "tune", file, "--minimize", "tank.volume", "--subject-to", "overflow.tank.count_12_24 <= 0", "--vary"
    assert cosim(*command, "tank.volume=100..9000 m3", "--out", tmp_path / "best").returncode == 0
    best = tomllib.loads((tmp_path / "best/best.toml").read_text())["units"]["tank"]["volume"]
    assert float(best.split()[0]) == pytest.approx(3000, abs=3)
    done = cosim(*command, "tank.volume=100..2000 m3", "--out", tmp_path / "none")
    assert done.returncode == 2
    assert "none of 8 candidates meets overflow.tank.count_12_24 <= 0" in " ".join(done.stderr.split())
    assert not (tmp_path / "none/best.toml").exists()


def test_export_aggregates_and_changes_units(tmp_path):
    series = master.run(MODEL, tmp_path / "run", report=False).series()
    flow, file = series["sewer.out.flow"], tmp_path / "out.csv"

    def exported(*flags):
        done = cosim("export", tmp_path / "run", file, "--force", *flags)
        assert done.returncode == 0, done.stderr
        return pd.read_csv(file)

    daily = exported("--every", "1 d", "--unit", "L/s")
    assert daily["sewer.out.flow [L/s]"].tolist() == pytest.approx((flow.resample("D").mean() / 86.4).tolist())
    weighted = (flow * series["sewer.out.NH4"]).resample("D").sum() / flow.resample("D").sum()
    assert daily["sewer.out.NH4 [g/m3]"].tolist() == pytest.approx(weighted.tolist())
    monthly = exported("--every", "month", "--statistic", "total", "--signal", "rain", "--signal", "sewer.out.flow")
    assert monthly["sewer.out.flow [m3]"].tolist() == pytest.approx((flow.resample("MS").sum() / 288).tolist())
    assert monthly["rain.intensity [mm]"].sum() == pytest.approx(series["rain.intensity"].sum() / 12)
    assert "cut the recorded steps" in cosim("export", tmp_path / "run", file, "--force", "--every", "7 min").stderr


@pytest.mark.parametrize("step", ["15 min", "1 h"])
def test_the_recorded_measurements_are_the_mean_of_the_readings_in_each_step(metered, step):
    file, measured = metered
    (readings := measured - 30).to_csv(file.with_name("meter.csv"))  # A level may be below its datum.
    recorded = master.run(file, set={"meter.step": step}, report=False).series("meter.measured")["meter.measured"]
    wanted = readings.resample(step.replace(" ", "")).mean().reindex(recorded.index)
    assert wanted.isna().any() and wanted.min() < 0
    assert recorded.to_numpy() == pytest.approx(wanted.to_numpy(), nan_ok=True)
