"""The examples and ``cosim benchmark``, as a user runs them."""

import json
import math

import numpy as np
import pytest

from cosim import InputError
from cosim_master import run
from cosim_studies.protocols.bsm1 import run_protocol
from cosim_studies.protocols.respirometry import measures
from cosim_studies.protocols.respirometry.bench import Bench, read_choices
from cosim_studies.protocols.respirometry.tuning import Tuning, cohen_coon, fit_step
from support import cosim, shared

OWN_OXYGEN_CONTROLLER = """
extends = "bsm1"
links = [{ from = "plant.S_O.5", to = "mine.measurement" }, { from = "mine.out", to = "plant.kla_5" }]
[units.mine]
type = "pid"
setpoint = "2 g/m3"
gain = 25
integral_time = "0.002 d"
tracking_time = "0.001 d"
bias = "130 1/d"
maximum = "360 1/d"
"""


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_the_bsm1_command_on_the_official_files(tmp_path):
    dry = shared("bsm1/dryinfluent.ascii")
    done = cosim("benchmark", "bsm1", "--dry", dry, "--test", dry, "--control", "open", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Alex et al. (2008)" in done.stdout
    assert summary(tmp_path)["criteria"]["plant"]["EQI"] == pytest.approx(6690.1066, rel=1e-3)
    again = cosim("benchmark", "bsm1", "--out", tmp_path)
    assert (again.returncode, "--force" in again.stderr) == (2, True)


def test_an_outside_controller_takes_over_the_oxygen_loop(tmp_path):
    (tmp_path / "mine.toml").write_text(OWN_OXYGEN_CONTROLLER)
    inside = run_protocol(None, report=False).results.criteria["plant"]
    results, published, _ = run_protocol(None, scenario=tmp_path / "mine.toml", report=False)
    outside = results.criteria["plant"]
    assert [outside[name] for name in ("EQI", "AE")] == pytest.approx([inside["EQI"], inside["AE"]], rel=2e-3)
    assert 0 < outside["oxygen_ISE"] < 0.5 * inside["oxygen_ISE"]  # Its sensor has no noise.
    assert (published, results.summary["reached_s"]) == ({}, 133 * 86_400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": ["storm.txt"]}, "--test: 'storm.txt' is not dry, rain or storm"),
        ({"dry": "nowhere"}, "--dry: there is"),
    ],
)
def test_bsm1_refuses_what_it_cannot_play(options, message):
    with pytest.raises(InputError, match=message):
        run_protocol(None, **options)


def test_blocks_and_processes_do_not_change_the_example():
    options = {"duration": "1 d", "set": {"run.warmup": "6 h"}, "report": False}
    usual, *others = (run("bsm1-ammonium", **options, **how) for how in ({}, {"max_block": 1}, {"workers": 2}))
    assert [(other.digest, other.criteria) for other in others] == [(usual.digest, usual.criteria)] * 2


def test_a_run_starts_from_the_final_state_of_another(tmp_path):
    settings = {"influent.weather": "dry", "plant.control": "open"}
    first = run("bsm1", tmp_path / "first", set=settings, report=False)
    second = run("bsm1", set=settings | {"plant.start_from": first.folder}, report=False)
    whole = run("bsm1", set=settings | {"run.warmup": "21 d"}, duration="28 d", report=False)
    assert second.criteria["plant"] == pytest.approx(whole.criteria["plant"], rel=1e-9)
    assert second.criteria["plant"]["EQI"] != pytest.approx(first.criteria["plant"]["EQI"], rel=1e-3)
    assert max(map(abs, second.balance.values())) < 1e-9


def test_events_override_a_loop_and_a_link_reads_what_measure_leaves_out():
    scenario = {
        "extends": "bsm1",
        "run": {"duration": "6 h", "warmup": 0},
        "units": {"watch": {"type": "rule", "cases": [{"when": "sludge > 6 kg/m3", "then": 1}], "otherwise": 0}},
        "links": [{"from": "plant.settler_TSS.10", "to": "watch.sludge"}],
        "events": [{"at": "1 h", "lasts": "1 h", "set": {"plant.kla_5": 0}}],
    }
    results = run(scenario, report=False)
    oxygen = results.series("plant.S_O.5").iloc[:, 0].to_numpy()
    assert oxygen[[4, 8, -1]] == pytest.approx([2, 0.1, 2], abs=0.3)
    assert results.series("watch.out").iloc[0, 0] == 1


def test_wastage_holds_the_weekly_mean_respiration():
    rate = run("respirometry", report=False).series("plant.respiration.3").iloc[-672:, 0]
    assert rate.mean() == pytest.approx(22, rel=0.02)


def test_on_the_official_dry_file_it_swings_as_in_a_separate_implementation():
    settings = {"influent.file": shared("bsm1/dryinfluent.ascii"), "influent.repeat": True, "influent.flow_scale": 1}
    rate = run("respirometry", set=settings, report=False).series("plant.respiration.3").iloc[-672:, 0]
    assert rate.mean() == pytest.approx(22, rel=0.005)
    assert [rate.min(), rate.max()] == pytest.approx([12, 33], abs=1)
    assert ((rate - 22) ** 2).sum() / 96 == pytest.approx(258, rel=0.03)


def test_the_on_off_pump_runs_only_from_three_to_eight_and_above_the_set_point():
    series = run("respirometry-on-off", report=False).series("plant.flows.waste", "plant.respiration.3")
    pumped, rate = series.iloc[1:, 0].to_numpy(), series.iloc[:-1, 1]
    allowed = (rate.index.hour >= 3) & (rate.index.hour < 8) & (rate > 22)
    assert pumped.tolist() == (6000.0 * allowed).tolist()
    assert 0.01 < allowed.mean() < 5 / 24


def test_the_respirometry_command(tmp_path):
    done = cosim("benchmark", "respirometry", "--evaluations", 8, "--lag", "10 min", "--noise", 0.2, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Cohen-Coon is undefined" in done.stderr
    found = summary(tmp_path)
    figures = found["criteria"]
    fit = [figures["identification"][name] for name in ("gain", "t28", "t63")]
    assert fit == pytest.approx([-0.013, 1.06, 3.35], rel=0.01)
    assert figures["dry"]["mean"] == pytest.approx(22, rel=0.02)
    assert figures["dry"]["ISE"] < figures["open_loop"]["ISE"] < figures["on_off"]["ISE"]
    assert figures["storm"]["highest"] > 1.2 * figures["dry"]["highest"]
    fastest, *_, slowest = found["frequency"]
    assert fastest["closed"] == pytest.approx(fastest["open"], rel=0.1)
    assert slowest["closed"] < 0.5 * slowest["open"]
    assert np.all(np.diff([row["mean"] for row in found["setpoints"]]) > 0)
    assert "Test 5" in (tmp_path / "report.html").read_text(encoding="utf-8")
    rate = run(tmp_path / "scenario.toml", report=False).series("plant.respiration.3").iloc[-672:, 0]
    assert rate.mean() == pytest.approx(figures["dry"]["mean"], rel=1e-3)


def test_another_plant_tank_and_input_can_be_controlled():
    bench = Bench(read_choices({"configuration": "nitrification", "tank": 2, "input": "feed_2"}))
    trace = bench.run(bench.closed(bench.scenario(bench.load("constant"), 10), Tuning(0.004, 0.1), 45.0))
    assert trace.rate[[0, -1]] == pytest.approx([36.8, 45], abs=0.05)
    assert 0 < trace.command[-1] < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tank": 4}, "--tank: 4 is out of range"),
        ({"input": "waste"}, "Did you mean 'waste_flow'"),
        ({"lag": "3"}, "--lag"),
    ],
)
def test_respirometry_refuses_bad_choices(options, message):
    with pytest.raises(InputError, match=message):
        Bench(read_choices(options))


def test_the_two_point_fit_finds_a_known_model_and_cohen_coon_its_textbook_settings():
    days = np.linspace(0, 40, 4001)
    fit = fit_step(days, 20 - 3 * (1 - np.exp(-np.maximum(days - 1, 0) / 2)), 6.0)
    assert fit[:3] == pytest.approx((-0.5, 2, 1), rel=2e-3)
    assert cohen_coon("P", 2, 2, 1) == pytest.approx((7 / 6, 0, 0))
    assert cohen_coon("PI", 2, 2, 1) == pytest.approx((0.9 + 1 / 24, 31.5 / 19, 0))
    assert cohen_coon("PID", 2, 2, 1) == pytest.approx((35 / 24, 35 / 17, 1 / 3))


def test_measures_of_known_responses():
    days, damping = np.linspace(0, 60, 60_001), 0.2
    lagging = measures.transient(days, 1 - np.exp(-days), 0, 1)
    assert list(lagging.values()) == pytest.approx([math.log(9), math.log(20), 0], abs=2e-3)
    assert list(measures.errors(days, 1 - np.exp(-days), 1).values()) == pytest.approx([1, 0.5, 1], rel=1e-5)
    ringing = math.sqrt(1 - damping**2)
    second_order = 1 - np.exp(-damping * days) * np.sin(ringing * days + math.acos(damping)) / ringing
    peak = math.exp(-math.pi * damping / ringing)
    assert measures.transient(days, second_order, 0, 1)["decay_ratio"] == pytest.approx(peak**2, rel=1e-4)
    assert measures.overshoot(-second_order, 0, -1) == pytest.approx(100 * peak, rel=1e-4)
    assert measures.amplitude(days, 0.1 * days + 3 * np.sin(days + 1), 2 * math.pi) == pytest.approx(3)
    assert measures.moving_mean(days, 5 + days, 4)[[2000, -1]] == pytest.approx([5.5, 63])
