"""The plant against published results, and against itself at a shorter step."""

import numpy as np
import pytest

from cosim.testing import Rig
from cosim_studies.protocols.bsm1 import run_protocol
from cosim_studies.protocols.bsm1_published import published
from cosim_units.plant.plant import Plant
from cosim_units.water.components import ASM1
from support import shared

COLUMNS = (*ASM1.names[1:], "TSS")
# Jeppsson (2009), the Simulink BSM1.
OPEN_LOOP = np.loadtxt(
    """
    2.8082 1149.1252 82.1349 2551.7658 148.3894 448.8519 0.0042984 5.3699 7.9179 1.2166 5.2849 4.9277 3285.2004
    1.4588 1149.1252 76.3862 2553.3851 148.3091 449.5227 6.3132e-5 3.6620 8.3444 0.88206 5.0291 5.0802 3282.5462
    1.1495 1149.1252 64.8549 2557.1314 148.9413 450.4183 1.7184 6.5409 5.5479 0.82889 4.3924 4.6748 3277.8533
    0.99532 1149.1252 55.6940 2559.1826 149.5271 451.3147 2.4289 9.2990 2.9674 0.76679 3.8790 4.2935 3273.6327
    0.88949 1149.1252 49.3056 2559.3436 149.7971 452.2111 0.49094 10.4152 1.7333 0.68828 3.5272 4.1256 3269.8370
    """.splitlines()
)


def steady(*measure, **parameters):
    return Rig(Plant, {"measure": measure, **parameters}).unit.start_values()


def test_open_loop_steady_state():
    state = steady(*COLUMNS, "settler_TSS", control="open")
    assert pytest.approx(OPEN_LOOP, rel=1e-4) == np.array([state[name] for name in COLUMNS]).T
    layers = [12.4969, 18.1132, 29.5402, 68.9781, *[356.0747] * 5, 6393.9844]
    assert state["settler_TSS"] == pytest.approx(layers, rel=1e-4)


def test_closed_loop_steady_state():
    state = steady(*COLUMNS, "settler_TSS", "flows")
    last = [0.80801, 1149.1683, 44.4828, 2562.8514, 154.163, 452.7367, 2, 13.5243, 0.67193, 0.6645, 3.2605, 3.8277]
    assert [state[name][4] for name in COLUMNS[:-1]] == pytest.approx(last, rel=1e-4)
    assert [state["S_NO"][1], state["S_NH"][1], state["flows"][0]] == pytest.approx([1, 12.5482, 16485.61], rel=1e-4)
    assert state["settler_TSS"][[0, -1]] == pytest.approx([12.5016, 6399.2981], rel=1e-4)


# Spanjers et al. print no results. These come from a separate implementation, with oxygen held exactly.
@pytest.mark.parametrize(
    ("name", "solids", "respiration", "kla", "effluent"),
    [
        ("carbon", 3047, (57.4, 32.5, 26.2), (215, 118, 95), (37.0, 0, 20.2)),
        ("nitrification", 4367, (94.4, 36.8, 22.1), (329, 129, 78), (0.089, 36.4, 27.1)),
        ("nitrogen", 4032, (88.7, 68.5, 36.1), (0, 247, 126), (0.344, 16.6, 22.4)),
    ],
)
def test_spanjers_steady_states(name, solids, respiration, kla, effluent):
    state = steady("TSS", "respiration", "uptake", "kla", "effluent", preset=f"spanjers-{name}")
    assert state["TSS"][2] == pytest.approx(solids, abs=0.5)
    assert state["respiration"] == pytest.approx(respiration, abs=0.05)
    assert state["kla"] == pytest.approx(kla, abs=0.6)
    assert state["effluent"][[0, 6, 2]] == pytest.approx(effluent, rel=3e-3)
    assert 0.85 < state["uptake"][2] / state["respiration"][2] <= 2 / 2.2 + 1e-6


def tolerance(control, name):
    closed = control == "default"
    if name.endswith("_time_above"):
        return {"abs": 0.07 if closed else 0.03}
    if name.endswith(("_IAE", "_ISE")):
        return {"rel": 0.2}
    if name.endswith("_95"):
        return {"rel": 0.02 if closed else 0.005}
    if name in ("EQI", "IQI", "AE", "SP", "OCI"):
        return {"rel": 0.003 if closed else 0.001}
    return {"rel": 0.01 if closed else 0.003}


@pytest.mark.parametrize(
    ("control", "weathers"),
    [
        ("default", ["dry"]),
        ("default", ["rain"]),
        ("default", ["storm"]),
        ("open", ["dry"]),
        # The report's open-loop runs followed one another.
        ("open", ["dry", "rain"]),
        ("open", ["dry", "rain", "storm"]),
    ],
)
def test_dynamic_results_of_the_report(control, weathers):
    dry, *tests = (shared(f"bsm1/{weather}influent.ascii") for weather in ("dry", *weathers))
    results, figures, remark = run_protocol(None, dry=dry, tests=tests, control=control, report=False)
    assert (figures, remark, results.warnings) == (published(control, weathers[-1]), "", [])
    ours = {name: results.criteria["plant"][name] for name in figures}
    assert ours == {name: pytest.approx(value, **tolerance(control, name)) for name, value in figures.items()}
    assert max(map(abs, results.balance.values())) < 1e-9


@pytest.mark.parametrize(("weather", "eqi", "sludge"), [("rain", 8935.2017, 2352.4473), ("storm", 8021.7327, 2599.359)])
def test_open_loop_wet_weather_by_the_protocol_agrees_with_a_rerun_of_the_simulink_model(weather, eqi, sludge):
    dry, test = (shared(f"bsm1/{name}influent.ascii") for name in ("dry", weather))
    results, _, remark = run_protocol(None, dry=dry, tests=[test], control="open", report=False)
    assert [results.criteria["plant"][name] for name in ("EQI", "SP")] == pytest.approx([eqi, sludge], rel=1e-3)
    assert "follow one another" in remark


DOUBLE_BIOMASS = {"waste_flow": 120, "return_flow": 30_000, "settler": {"area": 4000}}


@pytest.mark.parametrize("control", ["open", "default"])
@pytest.mark.parametrize(
    ("weather", "change"),
    [
        ("dry", {}),
        ("storm", {}),
        ("dry", {"temperature": 25}),
        ("storm", DOUBLE_BIOMASS),
        ("storm", {"preset": "bsm2"}),
    ],
)
def test_halving_the_internal_step_leaves_eqi(influent, control, weather, change):
    def eqi(step):
        rig = Rig(Plant, {"control": control, "internal_step": step, "measure": ["TSS"], **change}, step="5 min")
        assert change is not DOUBLE_BIOMASS or rig.unit.start_values()["TSS"][-1] > 2 * 3270
        rig.advance(2016, {"in": influent(weather, minutes=5)[2016:]})
        return rig.unit.criteria()["EQI"].value

    usual = eqi("30 s")
    assert [eqi("15 s"), eqi("4 s")] == pytest.approx([usual, usual], rel=2e-4)


def test_a_preset_keeps_its_values_however_many_models_were_read(tmp_path):
    from cosim_units.kinetics.reading import read_model
    from support import ROOT

    for number in range(33):
        (file := tmp_path / f"copy{number}.toml").write_bytes(
            (ROOT / "units/cosim_units/kinetics/models/asm1.toml").read_bytes()
        )
        read_model(file)
    assert steady("TSS", preset="spanjers-carbon")["TSS"][2] == pytest.approx(3047, abs=0.5)
