"""The controllers of docs/models/control.md, each in a loop with a tank."""

import re
import tomllib

import pytest

from cosim_master import run
from support import ROOT

MANUAL = (ROOT / "docs" / "models" / "control.md").read_text(encoding="utf-8")
RULE, EVENT, CURVE, PID, FORMULA = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL))


def closed_loop(controller, inflow, tank, duration="1 d", events=(), **options):
    households = {"flow": 1, "daily": [1], "weekly": [1], "yearly": [1]}
    units = {"town": {"type": "catchment", "area": 0, "population": inflow, "domestic": households}}
    units["tank"] = {"type": "storage", "volume": "15000 m3", "max_outflow": 140000} | tank
    links = [{"from": "town.out", "to": "tank.in"}, *controller["links"]]
    scenario = {"run": {"duration": duration, "step": "1 min"}, "links": links, "events": list(events)}
    return run(scenario | {"units": units | controller["units"]}, workers=0, report=False, **options)


def test_a_threshold_is_changed_by_set_and_by_an_event():
    events = [EVENT["events"][0] | {"at": "1 d"}]
    results = closed_loop(RULE, 105000, {"exponent": 2}, "2 d", events, set={"rule.settings.full": "350 cm"})
    level = results.series("tank.level")["tank.level"].to_numpy()
    assert (level[720:1440].min(), level[720:1440].max()) == pytest.approx((3.3, 3.5), abs=0.06)
    assert (level[-720:].min(), level[-720:].max()) == pytest.approx((2.8, 3.0), abs=0.06)


def test_the_curve_holds_the_outflow():
    links = [{"from": "tank.level", "to": "rule.level"}, {"from": "rule.out", "to": "tank.valve"}]
    controller = {"links": links, "units": {"rule": CURVE["units"]["rule"] | {"type": "rule"}}}
    results = closed_loop(controller, 70000, {"exponent": 2})
    assert results.criteria["tank"]["level_max"] > 3
    assert results.series("tank.out.flow").to_numpy()[240:] == pytest.approx(60000, rel=0.025)


def test_the_pid_holds_the_level():
    results = closed_loop(PID, 10000, {"outlet": "pump", "volume": "1000 m3"})
    assert results.series("tank.level")["tank.level"].iloc[-1] == pytest.approx(2, abs=1e-3)


def test_the_manuals_formula_gives_the_spare_flow_at_night():
    flows = {"north": "50 L/s", "south": "108 m3/h"}
    scenario = {
        "run": {"duration": "1 d", "step": "1 h"},
        "units": FORMULA["units"] | {name: {"type": "series", "constant": flow} for name, flow in flows.items()},
        "links": [{"from": f"{name}.out", "to": f"night_pump.{name}"} for name in flows],
    }
    found = run(scenario, report=False).series()["night_pump.out"].tolist()
    assert found == pytest.approx([0, 40, 40, 40, 40] + [0] * 19)
