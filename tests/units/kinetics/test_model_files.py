"""Reading, checking and compiling process models."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError, Quantity
from cosim.quantities import check_unit
from cosim_units.kinetics.calls import react, react_with_slopes, warm
from cosim_units.kinetics.compiler import compiled
from cosim_units.kinetics.doubts import doubts_about
from cosim_units.kinetics.reading import SHIPPED, read_model

SMALL = """conserved = ["C"]
[components]
A = { COD = 1, C = 0.03 }
B = { COD = 1, C = "c_B" }
CO2 = { C = 1, phase = "gas" }
[parameters]
k = { value = 2, unit = "1/d", theta = 1.07 }
c_B = "1/50"
[inputs]
H = { typical = 1e-7 }
[terms]
acid = "H^1.5"
[processes.uptake]
rate = "k * A * inhibition(acid, 1e-9)"
coefficients = { A = -1, B = "?", CO2 = "?" }
"""
RATE = "k * A * inhibition(acid, 1e-9)"


def written(folder, text):
    (folder / "own.toml").write_text(text, encoding="utf-8")
    return read_model(folder / "own.toml")


def run(model, state, celsius=20.0, inputs=None):
    address, constants = compiled(model)
    inputs = np.array(inputs or [item.typical for item in model.file.inputs.values()], dtype=float)
    rates, (change, slopes, plain) = np.empty(len(model.processes)), np.empty((3, len(state)))
    warm(address, constants, celsius)
    react(address, constants, np.array(state, dtype=float), inputs, rates, plain)
    total = react_with_slopes(address, constants, np.array(state, dtype=float), inputs, rates, change, slopes)
    assert total == pytest.approx(abs(slopes).sum())
    assert plain.tolist() == change.tolist()
    return rates, change, slopes


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_conserves_and_has_known_units(name):
    model = read_model(name)
    assert abs(model.residuals()).max() < 1e-12
    for item in (*model.file.components.values(), *model.file.parameters.values(), *model.file.inputs.values()):
        check_unit(item.unit)


@pytest.mark.parametrize("name", SHIPPED)
def test_the_machine_code_agrees_with_numpy_and_its_slopes_with_differences(name):
    model, random = read_model(name), np.random.default_rng(1)
    for _ in range(5):
        state, celsius = 10 ** random.uniform(-1, 1, len(model.components)), random.uniform(5, 35)
        rates, change, slopes = run(model, state, celsius)
        assert rates == pytest.approx(model.rates(T=celsius, **dict(zip(model.components, state, strict=True))))
        assert change == pytest.approx(rates @ model.matrix)
        for i, nudge in enumerate(1e-5 * np.diag(state)):
            difference = (run(model, state + nudge, celsius)[1] - run(model, state - nudge, celsius)[1])[i]
            assert slopes[i] == pytest.approx(difference / (2 * nudge[i]), rel=1e-4, abs=1e-6)
    assert all(np.isfinite(part).all() for part in run(model, np.zeros(len(state))))


def test_the_solved_coefficients_of_asm1_are_the_published_ones():
    model = read_model("asm1").with_values({"Y_H": 0.6, "mu_A": Quantity(0.025, "1/h")})
    row = dict(zip(model.components, model.matrix[model.processes.index("denitrification")], strict=True))
    assert row["S_NO"] == pytest.approx(-0.4 / (2.86 * 0.6)) == -row["N2"]
    assert row["S_ALK"] == pytest.approx(0.4 / (14 * 2.86 * 0.6) - 0.08 / 14)
    assert model.value("mu_A", T=10) == pytest.approx(0.6 * 0.3 / 0.5)


def test_inputs_temperature_and_a_further_content(tmp_path):
    model = written(tmp_path, SMALL)
    rates, change, _ = run(model, [3, 0, 0], 30, [1e-6])
    assert rates[0] == pytest.approx(2 * 1.07**10 * 3 / 2)
    assert change == pytest.approx(rates[0] * np.array([-1, 1, 0.01]))
    assert run(model, [-3, 0, 0])[0][0] == 0


def test_an_edited_file_is_read_again(tmp_path):
    rates = [
        run(written(tmp_path, SMALL.replace(RATE, rate)), [3, 0, 0])[0][0] for rate in ("k * A", "k + A", "B/(A+B)")
    ]
    assert rates == [6, 5, 0]


def largest(factors):
    text = "[components]\n" + "".join(f"C{i} = {{ COD = 1 }}\n" for i in range(60))
    for j in range(120):
        rate = " * ".join(f"monod(C{(j + 7 * i) % 60}, {1 + j + i / 99})" for i in range(factors))
        text += f'[processes.p{j}]\nrate = "{rate}"\ncoefficients = {{ C{j % 60} = -2, C{(j + 7) % 60} = "?" }}\n'
    return text


def test_the_largest_model_compiles_and_a_larger_one_is_refused_once(tmp_path):
    model, state = written(tmp_path, largest(7)), np.linspace(50, 500, 60)
    expected = model.rates(**dict(zip(model.components, state, strict=True))) @ model.matrix
    assert run(model, state)[1] == pytest.approx(expected)
    with pytest.raises(InputError, match=r"\A.*own.toml:\d+: .* more than 5,000 operations. Simplify it.\Z"):
        written(tmp_path, largest(12))


def _combined(parts):
    binary = st.tuples(
        st.sampled_from(["({} + {})", "({} * {})", "({} / {})", "max({}, {})", "min({}, {})"]), parts, parts
    )
    unary = st.tuples(
        st.sampled_from(["sqrt({})", "exp(-{})", "log(1 + {})", "({}**2)", "({}**0.7)", "(k**-{})"]), parts
    )
    return (binary | unary).map(lambda found: found[0].format(*found[1:]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.recursive(st.sampled_from(["A", "A", "B", "k", "0.3"]), _combined, max_leaves=6))
def test_any_expression_has_pythons_value_and_slope(tmp_path_factory, text):
    def python(a):
        return eval(text, vars(math) | {"A": a, "B": 1.7, "k": 2.0})

    # The offsets keep every trial state of the reader away from 0.
    shifted = text.replace("A", "(A + 0.5)").replace("B", "(B + 0.5)")
    rates, _, slopes = run(written(tmp_path_factory.mktemp("m"), SMALL.replace(RATE, shifted)), [0.4, 1.2, 0])
    assert rates[0] == pytest.approx(python(0.9))
    assert -slopes[0] == pytest.approx((python(0.9 + 1e-6) - python(0.9 - 1e-6)) / 2e-6, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        (RATE, "k * AA", 14, "'AA' is an unknown name"),
        (RATE, "__import__('os').getcwd()", 14, "not plain arithmetic"),
        (RATE, "A.real", 14, "not plain arithmetic"),
        (RATE, "k (A)", 14, "'k' is not a function"),
        (RATE, "0,5 * A", 14, "decimal point"),
        (RATE, "monod(A)", 14, "monod has 1 arguments"),
        (RATE, "A + " * 300 + "A", 14, "longer than 1000"),
        (RATE, "exp(" * 60 + "A" + ")" * 60, 14, "nested more than 50"),
        (RATE, "(" * 300 + "A" + ")" * 300, 14, "nested more than 50"),
        (RATE, "k * log(A)", 14, "is not finite at A = 0"),
        (RATE, "k * A / B", 14, "is not finite at B = 0"),
        (RATE, "A / (k - k)", 14, "is not finite"),
        (RATE, "A * 9^9^9^9", 14, "is not finite"),
        (RATE, "A * " + "9" * 400, 14, "is not finite"),
        ('B = "?"', "B = 0.9", 15, "uptake.coefficients: COD is not conserved: a unit of the rate destroys 0.1"),
        (', CO2 = "?"', "", 15, "C is not conserved"),
        ('B = "?"', 'B = "A"', 15, "must be constant, but depends on A"),
        ('B = "?"', 'B = "k"', 15, "must be constant"),
        ('B = "?"', 'D = "?"', 15, "is not a component"),
        ('B = "?"', 'B = "1/0"', 15, "is not finite"),
        ("A = -1", 'A = "?"', 15, "none is given as a number"),
        ("{ C = 1,", "{", 15, "conservation fixes only 1 of the 2"),
        ("COD = 1, C = 0.03", "cod = 1, C = 0.03", 3, "Did you mean 'COD'"),
        ("COD = 1, C = 0.03", "COD = true, C = 0.03", 3, "is no expression"),
        ('"1/d"', '"per diem"', 7, "not a known unit"),
        ("1.07", "0.07", 7, "factor per kelvin"),
        ("value = 2", "value = nan", 7, "is not finite"),
        ('c_B = "1/50"', "A = 1", 8, "already has a meaning in"),
        ("acid =", "T =", 12, "already has a meaning"),
        ('"H^1.5"', '"acid"', 12, "unknown name"),
        ("rate =", "rates =", 14, "unknown key"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_refused_with_its_line(tmp_path, old, new, line, message):
    with pytest.raises(InputError, match=rf"own.toml:{line}: .*{message}"):
        written(tmp_path, SMALL.replace(old, new))


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        ("k / (1 + 2/A + A/9)", 0),
        ("exp(-k/A)", 0),
        ("max(B - 3, 0) * monod(A, 4) * k/A", 1),
        ("A/B / (k + A/B) * B * 3/A", 1.5),
        ("A^0.05", 0),
        ("sqrt(A) + 1e9 * inhibition(A, 1e-9)", 1e9),
    ],
)
def test_a_rate_has_its_limit_where_a_component_runs_out(tmp_path, rate, limit):
    rates, _, slopes = run(written(tmp_path, SMALL.replace(RATE, rate)), [0, 5, 0])
    assert rates[0] == pytest.approx(limit, rel=1e-9, abs=1e-11) and np.isfinite(slopes).all()


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_draws_no_doubt_and_needs_no_floor(name):
    shipped, as_own = read_model(name), read_model(SHIPPED[name])
    assert list(doubts_about(shipped)) == [] and as_own.equations.rates == shipped.equations.rates


@pytest.mark.parametrize(("name", "value", "message"), [("Y_H", 0, "out of range"), ("mu_a", 1, "Did you mean 'mu_A'")])
def test_a_changed_parameter_is_checked(name, value, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_model("asm1").with_values({name: value})
