"""The unit ``digester``: ADM1's published test case, and a souring digester beside SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from bsm2_figures import TEST_CASE_FEED, TEST_CASE_STATE, as_printed
from cosim import InputError, RunError, Water
from cosim.testing import Rig, contract_breaches
from cosim_master import run
from cosim_units.kinetics.calls import react, warm
from cosim_units.kinetics.compiler import compiled
from cosim_units.kinetics.reading import SHIPPED, read_model
from cosim_units.sludge.components import ADM1
from cosim_units.sludge.unit import Digester

MODEL = read_model("adm1")
STEADY = {"steady_feed": {"flow": 170, "concentrations": TEST_CASE_FEED}}
FEED = ADM1.row(Water(170.0, TEST_CASE_FEED))
OVERLOAD = ADM1.row(Water(510.0, TEST_CASE_FEED | {"S_su": 60.01}))


def warnings(rig):
    return [note.text.partition(":")[0] for note in rig.context.notes]


def edited(folder, *changes):
    text = SHIPPED["adm1"].read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "mine.toml").write_text(text, encoding="utf-8")
    return str(folder / "mine.toml")


@pytest.mark.parametrize(("steady_start", "days"), [(True, 1), (False, 600)])
def test_the_published_test_case(steady_start, days):
    units = {
        "feed": {"type": "water-series", "components": "adm1", "flow": 170, "concentrations": TEST_CASE_FEED},
        "digester": {"type": "digester", "steady_start": steady_start, "measure": list(TEST_CASE_STATE)},
    }
    links = [{"from": "feed.out", "to": "digester.in"}]
    results = run({"run": {"duration": f"{days} d", "step": "1 d"}, "units": units, "links": links}, report=False)
    last = results.series("digester").iloc[-1]
    assert {name: last[f"digester.{name}"] for name in TEST_CASE_STATE} == as_printed(TEST_CASE_STATE, 1e-5, False)
    assert (results.warnings, max(results.balance.values()) < 1e-9) == ([], True)


def stiff_solution(start, row, times):
    """The pH at ``times`` and the mean methane, with the charge balance and the gas phase written out afresh."""
    code, constants = compiled(MODEL)
    warm(code, constants, 35.0)
    at, rt, warming = MODEL.components.index, 0.083145 * 308.15, 1 / 298.15 - 1 / 308.15
    k_w, k_co2, k_in = (10**-p * math.exp(h * warming / 8.3145) for p, h in ((14, 55900), (6.35, 7646), (9.25, 51965)))
    acids = (("S_va", 4.86, 208), ("S_bu", 4.82, 160), ("S_pro", 4.88, 112), ("S_ac", 4.76, 64))
    acids = [(at("S_IC"), k_co2, 1), *((at(name), 10**-p, cod) for name, p, cod in acids)]
    strong, ammonium = at("S_cat"), at("S_IN")

    def ph(x):
        def charge(ph):
            h = 10**-ph
            anions = x[strong + 1] + k_w / h + sum(x[i] / cod * k / (k + h) for i, k, cod in acids)
            return x[strong] + h + x[ammonium] * h / (k_in + h) - anions

        return brentq(charge, 2, 12, xtol=1e-13)

    def slope(_, state):
        x, change = state[:-1].copy(), np.empty(29)
        react(code, constants, x, np.array([10 ** -ph(x.tolist())]), np.empty(22), change)
        flow = max(5e4 * (rt * (x[26] / 16 + x[27] / 64 + x[28]) + 0.0313 * math.exp(5290 * warming) - 1.013), 0)
        change[:26] += (row[1:-1] - row[0] * x[:26]) / 3400
        change[26:] = (3400 * change[26:] - flow * x[26:]) / 300
        return [*change, flow * x[27] / 4]

    solved = solve_ivp(slope, (0, times[-1]), [*start, 0], "BDF", times, rtol=1e-7, atol=1e-12)
    return [ph(x) for x in solved.y.T], solved.y[-1, -1] / times[-1]


@pytest.mark.parametrize("minutes", [1, 15, 360])
def test_a_souring_digester_follows_a_stiff_solver_and_warns(minutes):
    rig = Rig(Digester, STEADY | {"measure": ["pH", *MODEL.components]}, step=f"{minutes} min")
    start, steps = rig.unit.start_values(), 7 * 1440 // minutes
    ours = rig.advance(steps, {"in": OVERLOAD})["pH"]
    every = max(15 // minutes, 1)
    times = np.arange(every, steps + 1, every) * minutes / 1440
    ph, methane = stiff_solution([start[name] for name in MODEL.components], OVERLOAD, times)
    assert min(ph) < 5
    assert abs(ours[every - 1 :: every] - ph).max() < 0.01
    assert rig.unit.criteria()["CH4"].value == pytest.approx(methane, rel=2e-3)
    assert warnings(rig) == ["souring"]


def test_a_washed_out_digester_says_so_and_an_unfed_one_comes_to_rest():
    unseeded = TEST_CASE_FEED | {"X_ac": 0}
    rig = Rig(Digester, {"volume": 400, "steady_feed": {"flow": 170, "concentrations": unseeded}})
    rig.advance(1, {"in": ADM1.row(Water(170.0, unseeded))})
    assert "washout" in warnings(rig)
    rig = Rig(Digester, STEADY, step="1 d")
    assert rig.advance(100, {"in": 0 * FEED})["biogas"][-1] < 20


@pytest.mark.parametrize("given", [{}, {"kinetics": {"N_bac": 0.1, "N_aa": 0.09}}])
def test_it_keeps_the_contract_while_it_sours(given):
    rows = np.array([FEED, OVERLOAD, OVERLOAD, 0 * FEED] * 75)
    assert contract_breaches(lambda: Rig(Digester, STEADY | given, step="20 min"), 300, {"in": rows}) == []


def test_a_process_added_to_a_copy_of_the_file_runs(tmp_path):
    """Syntrophic acetate oxidation, by organisms of its own."""
    added = 'X_sao = { unit = "kg/m3", kind = "degraders", COD = 1, N = "N_bac", C = "C_bac", seed = 0.1 }\nS_cat ='
    process = '[processes.oxidation]\nrate = "10 * X_sao * monod(S_ac, 0.1)"\n'
    process += 'coefficients = { S_ac = -1, X_sao = 0.05, S_h2 = "?", S_IC = "?", S_IN = "?" }\n[processes.disint'
    model = edited(tmp_path, ("S_cat =", added), ("[processes.disint", process))
    start = Rig(Digester, STEADY | {"model": model, "measure": ["S_ac"]}).unit.start_values()
    growth_needed = 170 / 3400 / (10 * 0.05)
    assert start["S_ac"] == pytest.approx(0.1 * growth_needed / (1 - growth_needed), rel=1e-6)


def test_a_component_in_grams_is_refused_and_one_without_a_seed_draws_a_warning(tmp_path):
    added = 'X_new = { kind = "degraders", COD = 1 }\nS_cat ='
    with pytest.raises(InputError, match=r"mine.toml:32: components.X_new: is in g/m3"):
        Rig(Digester, {"model": edited(tmp_path, ("S_cat =", added))})
    model = edited(tmp_path, ("S_cat =", added.replace("COD", 'unit = "kg/m3", COD')))
    assert "X_new has no `seed`" in Rig(Digester, STEADY | {"model": model}).context.notes[0].text


def test_a_rate_that_outlasts_its_substrate_warns_and_one_that_runs_away_ends_the_run(tmp_path):
    model = edited(tmp_path, ('"k_hyd_ch * X_ch"', '"0.1 * k_hyd_ch * exp(S_su)"'))
    rig = Rig(Digester, {"model": model, "steady_start": False}, step="1 h")
    rig.advance(24, {"in": 0 * FEED})
    assert warnings(rig) == ["a concentration in the digester is negative"]
    with pytest.raises(RunError, match="digester cannot be integrated"):
        rig.advance(200, {"in": 10 * OVERLOAD})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model": str(SHIPPED["asm1"])}, "model: asm1 is no digester's model: it lacks X_ac"),
        ({"kinetics": {"k_m_acc": 3}}, "kinetics.k_m_acc: unknown key.*k_m_ac"),
        ({"kinetics": {"pH_LL_ac": 7.5}}, "kinetics: pH_LL_ac is not below pH_UL_ac"),
        ({"initial": {"X_ac": -1}}, "initial.X_ac: -1.* is out of range"),
        ({"steady_feed": {"concentrations": {"S_NH": 1}}}, "steady_feed.concentrations.S_NH: is not a component"),
        ({"measure": ["ph"]}, "measure: 'ph' cannot be measured.*pH"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Rig(Digester, given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"temperature": 55, "kinetics": {"k_dis": 1}}, "do not follow it: k_hyd_ch"),
        ({"kinetics": {"K_S_su": 500}}, "kinetics.K_S_su is 500 kg/m3, which is implausible"),
        ({"kinetics": {"f_bu_su": 0.9}}, "uptake_of_sugars uses up S_ac"),
        ({"initial": {"S_IC": 95}}, "initial.S_IC is 95 kmol/m3"),
        ({"steady_start": True, "steady_feed": {"flow": 170, "concentrations": {"X_I": 25e3}}}, "X_I is 25000 kg/m3"),
        ({"vent": 50}, "vent is 50"),
        ({"steady_start": True, "volume": 34_000} | STEADY, "for 200 d"),
    ],
)
def test_a_likely_slip_draws_one_warning(given, message):
    (note,) = Rig(Digester, {"steady_start": False} | given).context.notes
    assert message in note.text


def test_a_thermophilic_digester_with_all_its_own_rates_draws_none():
    rates = {name: MODEL.values[name] for name, item in MODEL.file.parameters.items() if item.unit == "1/d"}
    assert Rig(Digester, {"steady_start": False, "temperature": 55, "kinetics": rates}).context.notes == []


def test_slips_in_an_edited_file_are_caught(tmp_path):
    def notes(*changes):
        return Rig(Digester, {"model": edited(tmp_path, *changes), "steady_start": False}).context.notes

    assert "rates are per day" in notes(('0.5, unit = "1/d"', '0.02, unit = "1/h"'))[0].text
    assert "uses parameters.k_dis" in notes(("k_dis * X_c", "0.5 * X_c"))[0].text
    with pytest.raises(InputError, match="mine.toml:32: components.G_n2: has no `per_kmol`"):
        notes(("S_cat =", 'G_n2 = { unit = "kg/m3", phase = "gas", N = 1 }\nS_cat ='))


@pytest.mark.parametrize("name", ["X_h2", "X_pro", "X_fa"])
def test_absent_organisms_do_not_arise_from_rounding(name):
    feed = {"flow": 170, "concentrations": TEST_CASE_FEED | {name: 0}}
    assert Rig(Digester, {"steady_feed": feed, "initial": {name: 0}, "measure": [name]}).unit.start_values()[name] == 0
