import numpy as np
import pytest

from cosim import DAY, InputError
from cosim.testing import Rig, contract_breaches
from cosim_units.influent.benchmark import BenchmarkInfluent
from cosim_units.influent.benchmark_file import read_influent
from cosim_units.plant.presets import BSM1_INFLUENT
from cosim_units.water.components import ASM1
from support import shared

NAMES = ["t", "S_S", "X_BH", "X_S", "X_I", "S_NH", "S_I", "S_ND", "X_ND", "Q"]
TABLE = np.array([[k / 96, 60.5 + k, 30, 200, 50, 30.25, 30, 6, 11, 20_000 + 100 * k * (-1) ** k] for k in range(96)])
S_S, X_S, S_NH = map(ASM1.column, ("S_S", "X_S", "S_NH"))


def text(table=TABLE, separator="\t", header=None):
    lines = [header] if header else []
    return "\n".join(separator.join(row) for row in lines + [[f"{value:.9g}" for value in row] for row in table]) + "\n"


@pytest.fixture
def file(tmp_path):
    def write(content=None, encoding="utf-8", name="influent.txt"):
        (tmp_path / name).write_bytes((text() if content is None else content).encode(encoding))
        return tmp_path / name

    return write


def test_dry_weather_has_bsm1s_means_and_a_weekend_15_percent_lower(influent):
    rows = influent("dry")
    assert rows.mean(axis=0) == pytest.approx(ASM1.row(BSM1_INFLUENT), rel=1e-3)
    monday, saturday = (rows[day * 1440 : (day + 1) * 1440].mean(axis=0) for day in (7, 12))
    assert saturday[0] / monday[0] == pytest.approx(0.85, abs=1e-3)
    assert saturday[S_NH] / monday[S_NH] == pytest.approx(0.85**2, abs=1e-3)


def test_storms_are_those_of_spanjers_and_rain_only_dilutes(influent):
    ratio = influent("storm")[:, [0, S_S, X_S]] / influent("dry")[:, [0, S_S, X_S]]
    assert ratio[round(8.85 * 1440)] == pytest.approx([3, 3 * 0.85, 3 * 4])
    assert ratio[round(11.1 * 1440)] == pytest.approx([3, 3 * 0.85, 3 * 0.5])
    assert (ratio[: 8 * 1440] == 1).all()
    rain, dry = influent("rain").sum(axis=0), influent("dry").sum(axis=0)
    assert rain[0] > 1.14 * dry[0]
    assert rain[1:-2] == pytest.approx(dry[1:-2], rel=1e-3)  # Alkalinity stays at 7, as in BSM1.


def test_sinusoidal_load():
    parameters = {"weather": "sinusoidal", "period": "2 h", "amplitude": 0.2, "flow_scale": 2, "temperature": 9}
    rows = Rig(BenchmarkInfluent, parameters, step="10 s").advance(1440)["out"]
    assert rows[:, [0, -1]] == pytest.approx(np.tile([2 * 18_446, 18 * 18_446], (1440, 1)))
    sine = np.sin(2 * np.pi * (np.arange(1440) + 0.5) / 720)
    assert rows[:, S_S] / rows[:, 0] == pytest.approx(69.5 * (1 + 0.2 * sine), rel=1e-5)


@pytest.mark.parametrize("minutes", [1, 36, 720])
def test_steps_get_exact_means_of_the_product_of_two_straight_lines(file, minutes):
    rig = Rig(BenchmarkInfluent, {"file": file(), "repeat": True}, step=f"{minutes} min")
    rows, moments = rig.advance(2880 // minutes)["out"], (np.arange(2880 * 60) + 0.5) / 86_400
    flow, substrate = (np.interp(moments, TABLE[:, 0], TABLE[:, column], period=1) for column in (9, 1))
    assert rows[:, S_S] == pytest.approx((flow * substrate).reshape(len(rows), -1).mean(axis=1), rel=1e-6)


def test_contract_with_a_lead_in_and_two_files(file):
    files = [file(), file(text(TABLE * ([1] * 9 + [2])), name="second.txt")]

    def make():
        return Rig(BenchmarkInfluent, {"file": files, "lead_in": "1 d"}, step="1 h", duration="3 d")

    assert contract_breaches(make, 72) == []
    rows = make().advance(72)["out"]
    assert rows[23] == pytest.approx(ASM1.row(BSM1_INFLUENT))
    assert rows[60] == pytest.approx(2 * rows[36])
    with pytest.raises(InputError, match="the data end after 2 d, but 3 d are needed"):
        Rig(BenchmarkInfluent, {"file": files}, duration="3 d")


def matlab_layout():
    wide = np.zeros((97, 22))
    wide[:96, [0, *map(ASM1.column, NAMES[1:-1]), 15]] = TABLE
    wide[96], wide[96, 0] = wide[0], 1
    wide[:, [13, 16]] = 7, 15
    return text(wide, ",")


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (text(separator="   ").replace("\n", "\r\n"), "utf-16"),
        (text(separator=";").replace(".", ",") + ";;;\n\n", "utf-8-sig"),
        (text(TABLE[:, [0, *range(9, 0, -1)]], ",", ["t", *NAMES[:0:-1]]), "utf-8"),
        ("% influent\n" + text(TABLE.round(2), header=[name.replace("_", "") for name in NAMES]), "utf-8"),
        (matlab_layout(), "utf-8"),
    ],
    ids=["windows", "decimal commas", "named columns", "rounded days", "bsm2"],
)
def test_files_as_people_save_them(file, content, encoding):
    plain, other = read_influent(file(name="plain.txt")), read_influent(file(content, encoding))
    assert (other.times.tolist(), other.length, other.warnings) == (plain.times.tolist(), DAY, ())
    assert other.rows.tolist() == plain.rows.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(TABLE[:, :9]), "has 9 columns"),
        (text().replace("19700", "19.700.50"), "line 4: Q is missing"),
        (text().replace("63.5", "-63.5"), "line 4: S_S is negative"),
        (text(TABLE[[0, 1, 3, 2]]), "line 4: day 0.0208.* does not come after"),
        (text(header=["t", "Q", *"abcdefgh"]), "'Q' is not where"),
        ("", "is empty"),
    ],
    ids=["columns", "damaged", "negative", "order", "header", "empty"],
)
def test_bad_files_are_refused_with_their_line(file, content, message):
    with pytest.raises(InputError, match=message):
        read_influent(file(content))


def test_a_lost_first_row_or_a_gap_is_reported(file):
    assert "line 2, at day 0.0104167" in read_influent(file("n/a" + text()[1:])).warnings[0]
    assert "unevenly spaced" in read_influent(file(text(np.delete(TABLE, 40, axis=0)), name="gap.txt")).warnings[0]


@pytest.mark.parametrize(("weather", "flow"), [("dry", 18_446.33), ("rain", 21_319.75), ("storm", 19_744.72)])
def test_the_official_files(weather, flow):
    rig = Rig(BenchmarkInfluent, {"file": shared(f"bsm1/{weather}influent.ascii")}, step="1 d", duration="14 d")
    assert rig.advance(14)["out"][:, 0].mean() == pytest.approx(flow, abs=0.01)
    assert rig.context.notes == []
