"""``cosim benchmark bsm2`` and the examples of a whole plant, as a user runs them."""

import json

import numpy as np
import pytest

from bsm2_figures import STEADY_CRITERIA, as_printed, influent_file
from cosim import DAY, InputError
from cosim_master import run
from cosim_master.engine.listener import Listener
from cosim_studies.protocols.bsm2 import run_protocol
from support import cosim

# The ring test's Simulink column, by the tolerance that the spread between its four programs allows.
WITHIN = {
    2e-4: {"IQI": 74783.31, "AE": 4000, "ME": 768, "EC": 800},
    2e-3: {"EQI": 5661.36, "CH4": 1059.50, "CO2": 1527.53, "HE": 4177.31, "PE": 441.536, "Q_gas": 2693.65}
    | {"S_NO": 7.4746, "TN": 11.2040, "TSS": 15.8965, "COD": 50.056, "BOD5": 2.7663},
    3e-3: {"SP": 2651.87, "OCI": 9208.17},
    7e-3: {"S_NH": 1.6491},
    1e-2: {"S_NH_95": 4.6523, "TN_95": 15.131, "TSS_95": 20.134},
}
ABOVE = {"S_NH": (30.104, 171), "TN": (0.396, 5), "TSS": (1.438, 12), "COD": (0.219, 3), "BOD5": (0.813, 8)}
SHORT = {"run.duration": "2 d", "run.warmup": "1 d"}


def test_the_open_loop_meets_the_ring_test(tmp_path):
    done = cosim("benchmark", "bsm2", "--influent", influent_file(), "--control", "open", "--out", tmp_path)
    assert (done.returncode, "Ring test" in done.stdout) == (0, True), done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    ours = summary["criteria"]["plant"]
    for tolerance, figures in WITHIN.items():
        assert {name: ours[name] for name in figures} == pytest.approx(figures, rel=tolerance)
        assert figures.items() <= summary["published"].items()
    for name, (days, spells) in ABOVE.items():
        assert ours[f"{name}_time_above"] == pytest.approx(days, rel=0.03, abs=0.06)
        assert ours[f"{name}_spells"] == pytest.approx(spells, rel=0.03, abs=2)
    assert summary["balance"].keys() == {"water", "COD", "N"} and max(summary["balance"].values()) < 1e-9


def test_the_closed_loop_holds_its_oxygen_and_wastes_more_in_summer():
    results, published, _ = run_protocol(None, influent_file(), report=False)
    ours = results.criteria["plant"]
    assert ours["waste_flow_mean"] == pytest.approx((300 + 450) / 2, rel=1e-9)
    assert ours["kla_3_mean"] == ours["kla_4_mean"] == pytest.approx(2 * ours["kla_5_mean"])
    assert ours["AE"] == pytest.approx(8 / 1800 * 3000 * 2.5 * ours["kla_4_mean"])
    assert results.series("plant.S_O.4").to_numpy().mean() == pytest.approx(2, abs=0.005)
    assert (published, results.warnings, max(results.balance.values()) < 1e-9) == ({}, [], True)


def test_the_ideal_loop_has_no_noise():
    def outcome(control, seed):
        results = run_protocol(None, influent_file(), control=control, seed=seed, settings=SHORT, report=False).results
        return results.criteria["plant"]["oxygen_ISE"]

    assert outcome("ideal", 1) == outcome("ideal", 2) < 0.2 * outcome("default", 1) != 0.2 * outcome("default", 2)


def test_the_constant_file_gives_the_published_steady_state():
    found = run_protocol(None, influent_file("constinfluent_bsm2.csv"), control="open", settings=SHORT, report=False)
    assert {name: found.results.criteria["plant"][name] for name in STEADY_CRITERIA} == as_printed(
        STEADY_CRITERIA, 1e-3
    )


@pytest.mark.parametrize(
    "own",
    [
        "units.plant.waste_flow = 350",
        'events = [{ at = "1 d", set = { "plant.waste_flow" = 350 } }]',
        'links = [{ from = "mine.out", to = "plant.waste_flow" }]\n'
        'units.mine = { type = "series", constant = "350 m3/d" }',
        '[units.plant.loops.mine]\nmeasure = "TSS.5"\nmoves = "waste_flow"\n'
        'setpoint = 3500\ngain = -0.1\nintegral_time = "9 d"',
    ],
)
def test_a_users_own_wastage_is_not_overridden(own, tmp_path):
    (tmp_path / "mine.toml").write_text(f'extends = "bsm2"\n{own}\n', encoding="utf-8")
    options = {"scenario": tmp_path / "mine.toml", "settings": SHORT, "report": False}
    results, published, remark = run_protocol(None, influent_file(), **options)
    assert ("summer wastage" in remark, published) == (True, {})
    assert "summer" not in (results.folder / "scenario.toml").read_text(encoding="utf-8")


def test_another_plant_is_not_passed_off_as_bsm2():
    assert "not BSM2's" in run_protocol(None, influent_file(), scenario="bsm1", settings=SHORT, report=False).remark


def test_another_file_starts_from_its_own_mean_and_a_short_one_is_refused(tmp_path):
    def file(days):
        rows = (f"{day / 2},70,28,200,50,30,30,7,10,15000\n" for day in range(2 * days))
        (tmp_path / "own.csv").write_text("".join(rows), encoding="utf-8")
        return tmp_path / "own.csv"

    results, _, remark = run_protocol(None, file(609), control="open", settings=SHORT, report=False)
    methane = results.series("plant.methane").to_numpy()
    assert (methane.max() / methane.min(), "not BSM2's file" in remark) == (pytest.approx(1, abs=1e-4), True)
    with pytest.raises(InputError, match="covers 100 d, but the protocol takes 609 days"):
        run_protocol(None, file(100))


@pytest.mark.parametrize(
    ("own", "remark"),
    [
        ("units.plant.digester.volume = 3000\nunits.influent.flow_scale = 0.9", "plant.digester, influent.flow_scale"),
        ('run.warmup = "100 d"', "has its own run.warmup"),
        ('units.plant.control = "open"', "stays at 300 m3/d"),
        ("units.plant.loops.oxygen = false", "BSM2 fixes run.duration, run.warmup. "),
    ],
)
def test_a_departure_from_the_protocol_is_named(own, remark, tmp_path):
    (tmp_path / "mine.toml").write_text(f'extends = "bsm2"\n{own}\n', encoding="utf-8")
    options = {"scenario": tmp_path / "mine.toml", "settings": SHORT, "report": False}
    assert remark in run_protocol(None, influent_file(), **options).remark


def test_one_changed_value_of_the_start_leaves_the_others_bsm2s(tmp_path):
    own = 'extends = "bsm2"\nunits.plant.steady_influent.concentrations.S_I = 27.2262\n'
    (tmp_path / "mine.toml").write_text(own, encoding="utf-8")
    options = {"control": "open", "scenario": tmp_path / "mine.toml", "settings": SHORT, "report": False}
    results = run_protocol(None, influent_file("constinfluent_bsm2.csv"), **options).results
    assert results.criteria["plant"]["CH4"] == pytest.approx(float(STEADY_CRITERIA["CH4"]), rel=1e-3)


def test_an_edited_copy_of_the_official_file_is_not_taken_for_it(tmp_path):
    rows = np.loadtxt(influent_file("constinfluent_bsm2.csv"), delimiter=",")
    rows[:, 16] -= 4
    np.savetxt(tmp_path / "cold.csv", rows, "%.9g", ",")
    remark = run_protocol(None, tmp_path / "cold.csv", settings=SHORT, report=False).remark
    assert "not BSM2's file" in remark and "Of its 2000 d, the first 609 days count" in remark


def test_a_file_without_flow_and_a_scenario_without_the_plant_are_refused(tmp_path):
    (tmp_path / "dry.csv").write_text("".join(f"{day},70,28,200,50,30,30,7,10,0\n" for day in range(700)), "utf-8")
    with pytest.raises(InputError, match="dry.csv.*has no flow"):
        run_protocol(None, tmp_path / "dry.csv")
    (tmp_path / "mine.toml").write_text("units.plant.waste_flow = 350", encoding="utf-8")
    with pytest.raises(InputError, match='mine.toml.*extends = "bsm2"'):
        run_protocol(None, influent_file(), scenario=tmp_path / "mine.toml")


class Interrupter(Listener):
    def progress(self, reached, *_):
        if reached > DAY:
            raise KeyboardInterrupt


@pytest.mark.parametrize("example", ["bsm2", "whole-plant"])
def test_one_digest_for_any_block_length_and_after_a_resume(example, tmp_path):
    settings = {"run.warmup": "5 h", "run.checkpoint": "1 ns", "run.step": "5 min", "record.every": "5 min"}
    options = {"duration": "2 d", "set": settings, "report": False}
    with pytest.raises(KeyboardInterrupt):
        run(example, tmp_path, **options, max_block=7, listener=Interrupter())
    assert (tmp_path / "checkpoint.bin").exists()
    resumed = run(example, tmp_path, **options, resume=True)
    options["set"] = settings | {"run.checkpoint": 0}
    for other in (run(example, **options), run(example, **options, max_block=1)):
        assert (other.digest, other.criteria, other.balance) == (resumed.digest, resumed.criteria, resumed.balance)
    assert resumed.warnings == []
