"""``cosim calibrate river`` and ``sewer``: on SWMM, and on tables whose true parameters are known."""

import json
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma
from typer.testing import CliRunner

from cosim import InputError
from cosim_master import run
from cosim_master.cli import load_commands
from support import cosim, need_module, shared

MINUTES = np.arange(0, 4 * 1440 + 1, 5)


def calibrate(kind, model, out, *flags):
    """The command in this process, which has loaded the kernels."""
    arguments = [kind, model, "--out", out, *flags]
    done = CliRunner().invoke(load_commands(), ["calibrate", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads((out / "summary.json").read_text())


def table(path, columns, separator=",", decimal="."):
    rows = (separator.join(f"{value:.9g}" for value in row) for row in zip(MINUTES, *columns.values(), strict=True))
    path.write_text(separator.join(["time (min)", *columns]) + "\n" + "\n".join(rows).replace(".", decimal))
    return path


def waves(minutes):
    return 0.4 + sum(q * np.exp(-(((minutes - at) / 200) ** 2)) for q, at in ((4, 1500), (2, 3700), (3, 4800)))


def one_tank(alpha, beta, power):
    """800 m long, with a = 1 and b = 2."""

    def outflow(volume):
        return alpha * np.maximum(np.sqrt(1 + volume / 800) - 1 - beta, 0) ** power

    depth = beta + (0.4 / alpha) ** (1 / power)
    start, span = [800 * depth * (depth + 2)], (0, MINUTES[-1])
    volume = solve_ivp(lambda t, v: 60 * (waves(t) - outflow(v)), span, start, t_eval=MINUTES, max_step=10, rtol=1e-8).y
    return {"inflow_1 (m3/s)": waves(MINUTES), "outflow_1 (L/s)": 1000 * outflow(volume[0]), "volume_1": volume[0]}


SECTION = ("--length", "0.8 km", "--side-slope", "1", "--bottom-width", "2")


def test_a_known_rating_curve_is_found_in_a_european_table(tmp_path):
    summary = calibrate("river", table(tmp_path / "t.csv", one_tank(3, 0.25, 1.6), ";", ","), tmp_path / "o", *SECTION)
    found = [summary["parameters"][name][0] for name in ("alpha", "beta", "gamma")]
    assert found == pytest.approx([3, 0.25, 1.6], rel=0.005)
    assert summary["validation"]["NSE"] > 0.9999
    assert summary["warnings"] == []
    again = calibrate("river", tmp_path / "o" / "series.csv", tmp_path / "again", *SECTION, "--stamp", "start")
    assert again["parameters"]["alpha"] == pytest.approx(summary["parameters"]["alpha"], rel=1e-4)


def test_a_fit_on_a_bound_says_so(tmp_path):
    summary = calibrate("river", table(tmp_path / "t.csv", one_tank(3, 0, 7)), tmp_path / "o", *SECTION)
    assert any("gamma ended on its bound of 4" in text for text in summary["warnings"])


def test_a_fit_that_fails_says_so(tmp_path):
    columns = one_tank(3, 0.25, 1.6)
    columns["inflow_1 (m3/s)"] = columns["inflow_1 (m3/s)"][::-1]
    summary = calibrate("river", table(tmp_path / "t.csv", columns), tmp_path / "o", *SECTION)
    assert any("fails in the validation" in text for text in summary["warnings"])


def test_a_tracer_test_gives_the_number_of_tanks(tmp_path):
    """The pulse is itself a gamma curve, of two tanks, so the response of 47 more is exact."""
    each = 9.878 * 60 / 47
    curves = {f"boron_{end}": 100 * gamma.pdf(MINUTES - 600, n, scale=each) for end, n in (("in", 2), ("out", 49))}
    curves["boron_out"] *= 0.9  # A tenth is not recovered.
    file = table(tmp_path / "t.csv", {"inflow_1": np.full(len(MINUTES), 4.0)} | curves)
    section = ("--length", "26 km", "--side-slope", "1.5", "--bottom-width", "10 m", "--unit", "m3/s")
    summary = calibrate("river", file, tmp_path / "o", *section, "--rating", 12.55, 0, 1.69, "--tracer", "boron")
    assert summary["parameters"]["tanks"] == 47


def test_a_known_cascade_is_found_and_its_scenario_runs(tmp_path):
    lags = np.arange(0.25, 1200, 0.5)
    outflow = waves(MINUTES[:, None] - lags) @ gamma.pdf(lags - 37, 3, scale=45) * 0.5
    file = table(tmp_path / "t.csv", {"inflow (m3/s)": waves(MINUTES), "outflow (m3/s)": outflow})
    summary = calibrate("sewer", file, tmp_path / "o")
    assert summary["parameters"] == pytest.approx({"reservoirs": 3, "time_constant_s": 2700, "delay_s": 2220}, rel=0.01)
    flow = run(tmp_path / "o" / "scenario.toml", report=False).series("outlet.out.flow").to_numpy()[:, 0] / 86400
    assert flow[1000:] == pytest.approx(np.interp(np.arange(1000.5, len(flow)), MINUTES, outflow), rel=0.003)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "does not say what the river looks like"),
        (("--length", "800", "--length", "900", "--bottom-width", "2"), "outflow_2"),
        (("--length", "800", "--bottom-width", "0"), "--bottom-width: stretch 1 has no cross-section"),
        (("--length", "-1", "--bottom-width", "2"), "--length: -1 m is out of range"),
        ((*SECTION, "--validate-from", "9 d"), "the data last 4 d"),
        ((*SECTION, "--warmup", "0", "--validate-from", "5 h"), "Put a flood wave"),
        ((*SECTION, "--tanks", "0"), "--tanks: 0 is out of range"),
        ((*SECTION, "--step", "soon"), "--step: 'soon' is not a duration"),
        ((*SECTION, "--cut", "N1"), "--cut: is only for a SWMM"),
        ((*SECTION, "--rating", 0, 0, 1.5), "--rating"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        calibrate("river", table(tmp_path / "t.csv", one_tank(3, 0.25, 1.6)), tmp_path / "o", *flags)
    assert not (tmp_path / "o").exists()


def test_the_users_table_is_never_overwritten(tmp_path):
    file = table(tmp_path / "series.csv", one_tank(3, 0.25, 1.6))
    before = file.read_bytes()
    with pytest.raises(InputError, match="series.csv of its own, which is never replaced"):
        calibrate("river", file, tmp_path, *SECTION, "--force")
    assert file.read_bytes() == before


def test_the_zwalm_like_reach(tmp_path):
    need_module("pyswmm", "swmm")
    model, periods = shared("river/zwalm_like.inp"), ("--warmup", "24 h", "--validate-from", "72 h")
    done = cosim("calibrate", "river", model, *periods, "--tracer", "TRACER", "--tanks", 7, "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    summary = json.loads((tmp_path / "summary.json").read_text())
    found, tracer = summary["validation"], summary["tracer"]
    assert found["NSE"] >= 0.99
    assert found["peaks"] == 6
    assert abs(found["worst_peak_late_h"]) <= 0.3
    assert abs(found["worst_peak_error_percent"]) <= 8
    assert max(abs(found["held_error_percent"]), abs(found["least_held_error_percent"])) <= 10
    assert tracer["surrogate"]["centroid_h"] == pytest.approx(tracer["reference"]["centroid_h"], abs=0.5)
    fragment = tomllib.loads((tmp_path / "river.toml").read_text())["units"]["river"]
    assert fragment["tank_length"] == [600, 800, 700, 900, 800, 900, 800]
    assert fragment["bottom_width"] == pytest.approx([1.5, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6], abs=0.01)
    flow = run(tmp_path / "scenario.toml", report=False).series("river.out.flow").to_numpy()[864:, 0]
    theirs = np.genfromtxt(tmp_path / "series.csv", delimiter=",", names=True)["outflow_7_m3d"][864:]
    assert 1 - np.mean((flow - theirs) ** 2) / theirs.var() == pytest.approx(found["NSE"], abs=1e-6)


@pytest.fixture
def brook(tmp_path):
    """In US units, with a tributary, a weir and its inflow in a file beside it, as saved on Windows."""
    need_module("pyswmm", "swmm")
    lines = ["[TITLE]", "Bach bei Müllheim", "[OPTIONS]", "FLOW_UNITS CFS", "FLOW_ROUTING DYNWAVE", "ROUTING_STEP 20"]
    lines += ["START_DATE 01/01/2020", "END_DATE 01/05/2020", "[JUNCTIONS]", "SIDE 21 12"]
    lines += [f"N{i} {26 - 2 * i} 12" for i in range(9)] + ["[OUTFALLS]", "OUT 8 FREE", "[CONDUITS]"]
    lines += [f"C{i} N{i} N{i + 1} 1000 0.04 0 0" for i in range(8)] + ["T SIDE N4 600 0.04 0 0"]
    lines += ["[WEIRS]", "W N8 OUT TRANSVERSE 1 3.1", "[XSECTIONS]", "W RECT_OPEN 8 15 0 0", "T RECT_OPEN 12 4 0 0"]
    lines += [f"C{i} TRAPEZOIDAL 12 10 1.5 1.5" for i in range(8)]
    lines += ["[INFLOWS]", "N0 FLOW Q FLOW 1 1", "SIDE FLOW Q FLOW 1 0.3", "[TIMESERIES]", 'Q FILE "my flows.dat"']
    (tmp_path / "my flows.dat").write_text("".join(f"{t / 60} {35 * waves(t)}\n" for t in MINUTES[::3]))
    (tmp_path / "brook.inp").write_bytes("\r\n".join(lines).encode("cp1252"))
    return tmp_path / "brook.inp"


def test_a_later_run_with_a_moved_weir_is_rechecked(brook, tmp_path):
    fitted = calibrate("river", brook, tmp_path / "fit", "--cut", "N4", "--cut", "N7")
    assert fitted["parameters"]["tank_length"] == pytest.approx([1219.2, 914.4, 304.8])
    assert fitted["parameters"]["bottom_width"][0] == pytest.approx(3.048, rel=0.01)
    assert fitted["validation"]["NSE"] > 0.995
    crest = fitted["parameters"]["beta"][2] + 1
    scenario = {
        "extends": str(tmp_path / "fit" / "river.toml"),
        "run": {"duration": "1 d", "step": "5 min"},
        "units": {
            "river": {"upstream": {"flow": "1 m3/s"}, "weirs": [{"tank": 3}]},
            "drain": {"type": "water-series", "flow": "0.2 m3/s"},
        },
        "links": [{"from": "drain.out", "to": "river.in_2", "delay": "3 h"}],
        "events": [{"at": "8 h", "set": {"river.crest_3": crest}, "lasts": "6 h"}],
    }
    run(scenario, tmp_path / "run", report=False)
    found = calibrate("river", brook, tmp_path / "recheck", "--recheck", tmp_path / "run")["recheck"]
    assert found["NSE"] > 0.95
    assert abs(found["volume_error_percent"]) < 1
    assert abs(found["worst_peak_late_h"]) < 0.2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["brook.inp", "fit", "my flows.dat", "recheck", "run"]
    with pytest.raises(InputError, match="the river is 1,219 m long there"):
        calibrate("river", brook, tmp_path / "no", "--recheck", tmp_path / "run", "--from", "N4")


def test_a_sewer_is_fitted_to_swmm_and_rechecked(brook, tmp_path):
    fitted = calibrate("sewer", brook, tmp_path / "fit", "--step", "5 min")
    assert fitted["validation"]["NSE"] > 0.99
    run(tmp_path / "fit" / "scenario.toml", tmp_path / "run", report=False)
    assert calibrate("sewer", brook, tmp_path / "re", "--recheck", tmp_path / "run")["recheck"]["NSE"] > 0.99


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        (b"C3 N3 N4", b"C3 N3 N44", (), "undefined object N44 at line 26"),
        (b"[JUNCTIONS]", b"[JUNCTIONS]", ("--tracer", "salt"), "--tracer: .* has no pollutant 'salt'"),
        (b"[JUNCTIONS]", b"[JUNCTIONS]", ("--to", "w"), "--to: .* Did you mean 'W'"),
        (b"[JUNCTIONS]", b"[JUNCTIONS]", ("--cut", "SIDE"), "--cut: the node 'SIDE' is not on the river"),
        (b"my flows.dat", b"none.dat", (), "line 49: there is no file"),
        (b"[", b"", (), "has no nodes"),
    ],
)
def test_bad_swmm_input_is_named(brook, tmp_path, old, new, flags, message):
    brook.write_bytes(brook.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        calibrate("river", brook, tmp_path / "o", *flags)
