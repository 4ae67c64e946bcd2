"""control.toml, on small SWMM files whose least overflow is known."""

import re
import tomllib

import pytest

from cosim_master import check, run
from cosim_studies.swmm_import import importing
from cosim_studies.swmm_import.control import FORECAST_NOTE
from support import cosim, need_module

need_module("pyswmm", "swmm")
need_module("cvxpy", "optimizer")

TANKS = """
[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING DYNWAVE
START_DATE 06/01/2025
END_DATE 06/01/2025
END_TIME 12:07:00
ROUTING_STEP 10
[STORAGE]
"upper tank" 10 4 0 FUNCTIONAL 0 0 250
low.er@1 5 3 0 FUNCTIONAL 0 0 100
[OUTFALLS]
works 0 FREE
[PUMPS]
"pump #1" "upper tank" low.er@1 large OFF 0.3 0.1
lift low.er@1 works small ON 0 0
[CURVES]
large Pump4 0 0 0.05 150 5 150
small Pump4 0 0 0.05 30 5 30
[CONTROLS]
RULE full
IF NODE low.er@1 DEPTH > 99
THEN PUMP lift STATUS = ON
"""
SERIES = """
[INFLOWS]
"upper tank" FLOW storm FLOW 1 1
[TIMESERIES]
storm 0:00 0 1:59 0 2:00 140 5:59 140 6:00 0 12:00 0
"""
GAUGE = """
[RAINGAGES]
"gauge 1" INTENSITY 0:05 1 FILE "absent.dat" A MM
[SUBCATCHMENTS]
roof "gauge 1" "upper tank" 10 100 5000 5 0
[SUBAREAS]
roof 0.01 0.1 0 0 100 OUTLET
[INFILTRATION]
roof 3 0.5 4 7 0
"""


def test_a_file_without_a_gauge_is_steered_to_the_least_overflow(tmp_path):
    """Four hours bring 2,016 m3, of which the lift takes 432. The tanks hold 300 and 1,000, and the rest spills."""
    (file := tmp_path / "two tanks.inp").write_text(TANKS + SERIES)
    assert cosim("import", "swmm", file, "--steer", "pump #1", "--out", tmp_path / "out").returncode == 0
    alone, steered = (
        run(tmp_path / "out" / f"{name}.toml", out=tmp_path / name, report=False) for name in ("swmm", "control")
    )
    assert alone.criteria["overflow"]["volume"] == pytest.approx(2016 - 432 - 300, abs=75)  # The levels keep 25 to 75.
    assert steered.criteria["overflow"]["volume"] == pytest.approx(2016 - 432 - 300 - 1000, abs=30)
    assert steered.warnings == alone.warnings
    upper, lower = steered.series("network.upper tank.depth", "network.low.er@1.depth").to_numpy()[-1]
    assert 250 * upper + 100 * lower == pytest.approx(1300 - 6.1 * 108, abs=20)  # The lift has never had to wait.
    compared = cosim("compare", tmp_path / "swmm", tmp_path / "control", cwd=tmp_path)
    assert re.search(r"overflow\.volume .* -[78]\d\.\d", compared.stdout), compared.stdout


def test_replaced_rain_is_the_forecast_and_one_key_hides_it(tmp_path):
    """5.04 mm/h on 10 ha are the same 140 L/s."""
    (file := tmp_path / "roof.inp").write_text(TANKS + GAUGE)
    rows = "".join(f"2025-06-01 {hour:02}:00,{5.04 * (2 <= hour < 6)}\n" for hour in range(13))
    (rain := tmp_path / "rain.csv").write_text(f"time,rain (mm/h)\n{rows}")
    request = importing.prepare(file, ["pump #1"], [], [str(rain)], {"stamp": "start"})
    assert "control.toml" in importing.write_scenarios(importing.import_network(request, 1, lambda *_: None), tmp_path)
    control = tmp_path / "control.toml"
    assert check(control) == check(tmp_path / "swmm.toml")
    assert set(tomllib.loads(control.read_text())["units"]) == {"optimizer", "network"}
    assert "--set optimizer.forecast=false" in FORECAST_NOTE
    told, blind = (run(control, set={"optimizer.forecast": key}, report=False).criteria for key in (True, False))
    assert told["overflow"]["volume"] == pytest.approx(2016 - 432 - 300 - 1000, abs=30)
    assert told["overflow"]["volume"] < blind["overflow"]["volume"] < (2016 - 432 - 300) / 2
