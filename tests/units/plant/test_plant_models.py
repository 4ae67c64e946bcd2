"""The plant on other models than ASM1, shipped and edited."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cosim import InputError, RunError, Water, component_set
from cosim.testing import Rig, contract_breaches
from cosim_units.kinetics.reading import SHIPPED, read_model
from cosim_units.plant.plant import Plant
from cosim_units.plant.presets import BSM1_INFLUENT
from cosim_units.water.components import ASM1

ASM2D = component_set("asm2d")
RAW = {"S_F": 41.7, "S_A": 27.8, "S_I": 30, "S_NH4": 40.04, "S_PO4": 9.01, "S_ALK": 7}
RAW |= {"X_I": 51.2, "X_S": 202.32, "X_H": 28.17}
SEVEN_TANKS = {"model": "asm2d", "volumes": [1000] * 4 + [1333] * 3, "kla": [0] * 4 + [240] * 3, "recycle_to": 3}
SEVEN_TANKS |= {"recycle_flow": 55_338, "return_flow": 18_446, "waste_flow": 385, "settler": {"area": 1500}}
SEVEN_TANKS["steady_influent"] = {"flow": 18_446, "concentrations": dict.fromkeys(ASM2D.names, 0) | RAW}
# Flores-Alsina et al. (2012), tanks 2 and 7.
PUBLISHED = """S_O2 7.6e-6 3.1517, S_F 1.1289 0.3715, S_A 15.320 0.0071, S_NH4 22.769 3.0099, S_N2 20.522 29.275,
S_NO3 0.0043 11.663, S_PO4 15.120 6.9291, S_ALK 5.8382 3.9644, X_I 1688.3 1697.4, X_S 133.93 52.941, X_H 1833.3 1859.2,
X_PAO 209.36 214.97, X_PP 56.310 64.534, X_PHA 16.875 0.4642, X_AUT 115.18 118.36"""


def test_the_asm2d_plant_has_the_published_steady_state():
    rig = Rig(Plant, SEVEN_TANKS | {"measure": [*ASM2D.names, "settler_TSS"]})
    state = rig.unit.start_values()
    for name, *texts in map(str.split, PUBLISHED.split(",")):
        for tank, text in zip((1, 6), texts, strict=True):
            last_digit = 1e-7 if "e" in text else 10.0 ** -len(text.partition(".")[2])
            assert state[name][tank] == pytest.approx(float(text), rel=1e-3, abs=last_digit), name
    assert state["settler_TSS"][[0, -1]] == pytest.approx([12.885, 6834.2], rel=1e-3)
    assert not rig.context.notes


def test_one_unaerated_tank_of_asm3():
    """The expected values are those of a separate implementation, not published ones."""
    names = ["S_O2", "S_S", "S_NH4", "S_N2", "S_NOX", "S_ALK", "X_I", "X_S", "X_H", "X_STO", "X_A"]
    feed = [0.033314, 1.79254, 7.47841, 25.0222, 4.49344, 4.95893, 1460.88, 239.050, 1624.52, 316.937, 130.799]
    steady = [5.616e-4, 0.52506, 7.6591, 26.483, 3.0358, 5.0760, 1461.10, 233.62, 1625.51, 318.26, 130.76]
    tank = {"model": "asm3", "volumes": [1000], "kla": [0], "return_flow": 0, "recycle_flow": 0, "steady_start": False}
    inflow = component_set("asm3").row(Water(92_230, dict(zip(names, feed, strict=True))))
    out = Rig(Plant, tank | {"measure": names}, step="1 d").advance(1, {"in": inflow})
    assert [out[name][-1, 0] for name in names] == pytest.approx(steady, rel=1e-3)


UCT = {"return_to": 2, "recycle_to": 3, "recycles": {"anoxic": {"from": 2, "to": 1, "flow": 15_000}}}


@pytest.mark.parametrize(
    "changes",
    [{}, {"settler": {"tracked": False}}, UCT | {"primary": True, "kinetics": {"i_PBM": 0.025, "i_NSF": 0.02}}],
)
def test_asm2d_keeps_the_contract_and_its_three_balances(changes):
    parameters = SEVEN_TANKS | changes | {"steady_start": False, "limits": {"TP": 1}}
    rows = np.outer(np.resize([1, 3, 0.2, 0], 24), ASM2D.row(Water(18_446, RAW | {"X_MeOH": 20})))
    inputs = {"in": rows, "carbon_3": 2.0}
    assert contract_breaches(lambda: Rig(Plant, parameters, step="1 h", linked=frozenset(inputs)), 24, inputs) == []


def test_a_settler_that_tracks_its_solids_makes_no_phosphorus():
    def made(**settler):
        rig = Rig(
            Plant, SEVEN_TANKS | {"steady_start": False, "settler": settler, "measure": ["settler_TSS"]}, step="1 h"
        )
        out = rig.advance(24, {"in": np.outer(np.resize([1, 3, 0.2], 24), ASM2D.row(Water(18_446, RAW)))})
        return rig.unit.ledger().booked["settler's change of make-up"]["P"], out["settler_TSS"]

    (tracked, solids), (as_fed, bsm1_solids) = made(), made(tracked=False)
    assert tracked == 0 < 1 < abs(as_fed)
    assert solids[:, [0, -1]] == pytest.approx(bsm1_solids[:, [0, -1]], rel=0.01)


def test_further_recycles_and_the_return_sludge_enter_where_they_are_told():
    layout = UCT | {"volumes": [500, 1000, 1500], "kla": [0, 0, 200], "recycle_to": 2, "steady_start": False}
    rig = Rig(Plant, layout | {"measure": ["S_I", "settler_S_I", "flows"], "internal_step": "2 s"}, step="1 min")
    out = rig.advance(60, {"in": ASM1.row(Water(10_000, BSM1_INFLUENT.concentrations | {"S_I": 130}))})

    def tracer(t, c):
        underflow = np.interp(t * 1440, np.arange(61), np.r_[30, out["settler_S_I"][:, -1]])
        first = 10_000 * 130 + 15_000 * c[1] - 25_000 * c[0]
        second = 25_000 * (c[0] - c[1]) + 18_446 * (underflow - c[1]) + 55_338 * (c[2] - c[1])
        return first / 500, second / 1000, (10_000 + 18_446 + 55_338) * (c[1] - c[2]) / 1500

    assert out["S_I"][-1] == pytest.approx(solve_ivp(tracer, (0, 1 / 24), [30] * 3, rtol=1e-9).y[:, -1], rel=1e-5)
    assert out["flows"][-1].tolist() == [55_338, 18_446, 385, 15_000]
    assert rig.unit.criteria()["PE"].value == pytest.approx(0.004 * 70_338 + 0.008 * 18_446 + 0.05 * 385)


def test_sludge_age_follows_from_the_published_steady_state():
    rig = Rig(Plant, {"control": "open"}, step="1 h")
    rig.advance(24, {"in": ASM1.row(BSM1_INFLUENT)})
    held = 1000 * (3285.2004 + 3282.5462) + 1333 * (3277.8533 + 3273.6327 + 3269.8370)
    assert rig.unit.criteria()["sludge_age"].value == pytest.approx(
        held / (385 * 6393.9844 + 18_061 * 12.4969), rel=1e-4
    )


def edited(folder, old="", new="", more=""):
    text = SHIPPED["asm1"].read_text(encoding="utf-8")
    assert old in text
    (folder / "own.toml").write_text(text.replace(old, new, 1) + more, encoding="utf-8")
    return str(folder / "own.toml")


HEAD = "[components]\n"
PAIR = HEAD + "A = { seed = 5 }\nB = { seed = 1 }\n"


def process(name, rate, coefficients):
    return f'\n[processes.{name}]\nrate = "{rate}"\ncoefficients = {{ {coefficients} }}\n'


@pytest.mark.parametrize(
    ("old", "new", "more"),
    [
        ("K_NH = { value = 1,", "K_NH = { value = 0.002,", ""),
        ("K_OH = { value = 0.2,", "K_OH = { value = 0.0005,", ""),
        ("[components]\n", PAIR, process("swap", "3e4 * (A - B)", "A = -1, B = 1")),
        (
            "[components]\n",
            PAIR,
            process("one", "8000 * (B - 3)", "A = -1") + process("two", "8000 * (A - 4) - 3000 * (B - 3)", "B = 1"),
        ),
        (
            "[components]\n",
            PAIR,
            process("switch", "2000 * monod(A^4, 1e-8)", "A = -1, B = 1") + process("back", "50 * B", "A = 1, B = -1"),
        ),
    ],
    ids=["small K", "small K of oxygen", "fast equilibrium", "modes that the own slopes miss", "sharp switch"],
)
def test_a_stiff_model_agrees_with_an_implicit_solver(tmp_path, old, new, more):
    model = read_model(file := edited(tmp_path, old, new, more))
    names, seeds = model.components[:-1], [item.seed for item in model.file.components.values()][:-1]
    tank = {"model": file, "volumes": [1000], "kla": [150], "return_flow": 0, "recycle_flow": 0, "steady_start": False}
    rig, feed = Rig(Plant, tank | {"measure": names}, step="10 min"), dict(zip(names, seeds, strict=True))
    out = rig.advance(6, {"in": rig.context.inputs["in"].components.row(Water(5000, feed))})

    def slopes(_, c):
        change = (model.rates(**dict(zip(names, np.maximum(c, 0), strict=True))) @ model.matrix)[:-1]
        change[names.index("S_O")] += 150 * (8 - c[names.index("S_O")])
        return change + 5 * (seeds - c)

    exact = solve_ivp(slopes, (0, 1 / 24), seeds, "LSODA", np.arange(1, 7) / 144, rtol=1e-6, atol=1e-9).y
    assert np.array([out[name][:, 0] for name in names]) == pytest.approx(exact, rel=5e-3, abs=5e-3)


def a_day_of(file):
    rig = Rig(Plant, {"model": file, "steady_start": False}, step="1 h")
    rig.advance(24, {"in": rig.context.inputs["in"].components.row(BSM1_INFLUENT)})
    return [note.text for note in rig.context.notes]


def test_what_goes_wrong_in_a_run_is_named(tmp_path):
    with pytest.raises(RunError, match=r"own is too stiff: [AB] in tank \d reacts at 1e\+09/d"):
        a_day_of(edited(tmp_path, "[components]\n", PAIR, process("swap", "1e9 * (A - B)", "A = -1, B = 1")))
    with pytest.raises(InputError, match=r"own.toml:\d+: processes.odd.rate: is not finite at X_BH = 2550"):
        a_day_of(edited(tmp_path, "[components]\n", PAIR, process("odd", "exp(X_BH)", "A = 1")))
    [warning] = a_day_of(edited(tmp_path, "[components]\n", PAIR, process("drain", "100", "A = -1")))
    assert warning.startswith("A is negative")


@pytest.mark.parametrize(
    ("old", "new", "keys", "warning"),
    [
        ("[terms]", "[terms]\nspare = 1", {}, "no rate, coefficient or content uses terms.spare"),
        ('0.3, unit = "1/d"', '0.0125, unit = "1/h"', {}, "parameters.b_H: is in 1/h, but rates are per day"),
        (HEAD, HEAD + 'A = { kind = "nitrite", N = 1, charge = "-1/14" }\n', {}, "COD = 0, but nitrite has -3.429"),
        (HEAD, HEAD + 'A = { kind = "nitrite", N = 1, COD = -3.43 }\n', {}, "charge = 0, but nitrite has -0.07143"),
        (HEAD, HEAD + 'A = { kind = "phosphate" }\n', {}, "components.A: holds no P"),
        (HEAD, HEAD + 'X = { kind = "inert", COD = 1 }\n', {}, "components.X: has no `TSS`"),
        (HEAD, HEAD + 'A = { kind = "substrate", COD = 1 }\n', {}, "components.A: has no `degradable`"),
        ("value = 0.75", "value = 0.8", {}, "differ from those of the set asm1"),
        (
            "",
            "",
            {"preset": "spanjers-nitrogen", "kinetics": {"eta_h": 0.5}},
            "0.75 with own, and not the preset's 0.7519",
        ),
        (", seed = 150", "", {}, "X_BA has no `seed`"),
        ("i_XB = { value = 0.08", "i_XB = { value = 0.09", {}, "differ from those of the set asm1"),
        ("", "", {"model": "asm2d", "kinetics": {"mu_AUT": 30}}, "kinetics.mu_AUT is 30 1/d, which is implausible"),
    ],
)
def test_a_doubtful_model_draws_one_warning(tmp_path, old, new, keys, warning):
    rig = Rig(Plant, {"model": edited(tmp_path, old, new), "steady_start": False} | keys)
    assert [warning in note.text for note in rig.context.notes] == [True]


def test_an_own_plant_on_a_model_with_no_nitrogen_and_first_order_in_oxygen(tmp_path):
    (tmp_path / "own.toml").write_text(
        HEAD
        + 'O = { kind = "oxygen", COD = -1 }\nS = { kind = "substrate", COD = 1 }\n'
        + 'X = { kind = "heterotrophs", COD = 1, TSS = 0.9, seed = 2400 }\n'
        + process("decay", "0.01 * X * O", 'X = -1, O = "?"')
    )
    keys = {"model": str(tmp_path / "own.toml"), "volumes": [900, 900], "kla": [90, 90], "steady_start": False}
    rig = Rig(Plant, keys | {"measure": ["respiration", "X"]})
    out = rig.advance(3, {"in": rig.context.inputs["in"].components.row(Water(9000, {"S": 9}))})
    assert out["respiration"] == pytest.approx(0.01 * out["X"] * 8 / 24)


def test_an_edit_of_values_alone_keeps_the_set_and_acts_like_the_key(tmp_path):
    file, inputs = edited(tmp_path, "K_NH = { value = 1,", "K_NH = { value = 0.5,"), {"in": ASM1.row(BSM1_INFLUENT)}
    own, keyed = (Rig(Plant, one | {"steady_start": False}) for one in ({"model": file}, {"kinetics": {"K_NH": 0.5}}))
    assert own.context.inputs["in"].components is ASM1
    assert own.advance(60, inputs)["out"].tolist() == keyed.advance(60, inputs)["out"].tolist()


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ('kind = "oxygen", ', "", {}, r"own.toml:\d+: components: a plant aerates exactly one"),
        ('kind = "nitrate", ', "", {}, r"own.toml:\d+: components.S_NO: has no `kind`"),
        ("[terms]", "[inputs]\nH = { typical = 1 }\n[terms]", {}, "inputs.H: a plant gives its model no input"),
        ("[components]\n", "[components]\nkla = {}\n", {}, "is the name of an output"),
        ('"m3/(g d)"', '"m3/(g h)"', {"kinetics": {"k_a": 1}}, r"kinetics.k_a: is read in m3/\(g d\)"),
        ("COD = -1,", 'COD = -32, unit = "mol/m3",', {}, "components.S_O: a plant aerates in g/m3"),
        ('"b_H * X_BH"', '"b_H * X_BH * inhibition(N2, 1)"', {}, "decay_of_heterotrophs.rate: uses N2, but a gas"),
        (HEAD, HEAD + 'A = { kind = "dissolved gas", N = 1 }\n', {}, "would count as Kjeldahl nitrogen"),
        ("", "", {"kinetics": {"mu_PAO": 1}}, "kinetics.mu_PAO: unknown key: own has no such parameter"),
        ("", "", {"kinetics": {"Y_H": 2}}, "kinetics.Y_H: 2 is out of range"),
        ("", "", {"limits": {"TP": 1}}, "limits.TP: the model has no phosphorus"),
        ("", "", {"recycles": {"a": {"from": 1, "to": 2, "flow": 1}}}, "recycles.a.to: tank 2 is downstream"),
        ("", "", {"recycles": {"waste": {"from": 2, "to": 1, "flow": 1}}}, "recycles.waste: cannot be its name"),
        ("", "", {"return_to": 6}, "return_to: there is no tank 6"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, old, new, keys, message):
    with pytest.raises(InputError, match=message):
        Rig(Plant, {"model": edited(tmp_path, old, new)} | keys)
