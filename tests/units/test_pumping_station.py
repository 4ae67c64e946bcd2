"""The pumping station against its analytic cycle, and tanks with a curve or a return into spare capacity."""

import numpy as np
import pytest

import cosim_master as master
from cosim import InputError

DUTY = {"flow": "40 L/s", "on": "1.5 m", "off": "0.5 m"}
STATION = {"type": "pumping-station", "volume": "60 m3", "depth": "5 m", "head": "10 m", "pumps": {"duty": DUTY}}


def scenario(unit, flow, step="1 min", duration="10 d", **more):
    source = {"type": "water-series", "flow": flow, "concentrations": {"NH4": 30}}
    return {
        "run": {"duration": duration, "step": step},
        "units": {"source": source, "it": unit},
        "links": [{"from": "source.out", "to": "it.in"}],
        "record": {"signals": ["it.*"]},
    } | more


def run(*arguments, max_block=None, **keywords):
    return master.run(scenario(*arguments, **keywords), report=False, max_block=max_block)


@pytest.mark.parametrize("step", ["1 min", "5 min", "15 min"])
@pytest.mark.parametrize("inflow", [4, 20, 33])
def test_starts_volume_and_energy_follow_the_analytic_cycle(step, inflow):
    results = run(STATION, f"{inflow} L/s", step)
    found, cycle = results.criteria["it"], 12_000 / inflow + 12_000 / (40 - inflow)
    assert found["starts"] == pytest.approx(864_000 / cycle, abs=1.5)
    assert found["pumped"] == pytest.approx(864 * inflow, abs=18)  # The well holds the rest.
    assert found["hours"] == pytest.approx(found["pumped"] / 144)
    assert found["energy"] == pytest.approx(found["pumped"] * 9.81 * 10 / 0.65 / 3600)
    assert found["level_max"] == pytest.approx(1.5)
    assert max(results.balance.values()) < 1e-9


def test_an_assist_pump_cycles_while_the_duty_pump_runs_and_the_rest_spills():
    pumps = {"duty": DUTY, "assist": {"flow": "30 L/s", "on": "2.5 m", "off": "1 m"}}
    found = run(STATION | {"pumps": pumps}, "50 L/s", "15 min").criteria["it"]
    assert found["duty.starts"] == 1
    assert found["assist.starts"] == pytest.approx(864_000 / (18_000 / 10 + 18_000 / 20), abs=1.5)
    flooded = run(STATION | {"pumps": pumps}, "100 L/s", duration="1 d").series().ffill().iloc[-1]
    assert (flooded["it.overflow.flow"], flooded["it.level"]) == pytest.approx((30 * 86.4, 5))


def test_a_pump_out_of_service_stops_whatever_the_blocks():
    events = [{"at": "1 h", "set": {"it.duty_available": 0}, "lasts": "2 h"}]
    first, second = (run(STATION, "20 L/s", duration="6 h", events=events, max_block=n) for n in (None, 7))
    assert first.digest == second.digest
    series = first.series()
    assert not series["it.out.flow"].iloc[60:180].any()
    assert series["it.overflow.flow"].iloc[179] == pytest.approx(1728)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pumps": {"duty": DUTY | {"off": "2 m"}}}, "is not below"),
        ({"pumps": {"duty": DUTY | {"on": "6 m"}}}, "never starts"),
        ({"pumps": {"duty": DUTY | {"flow": "40 m3/s"}}}, "would start every"),
        ({"curve": [[1, 10], [5, 60]]}, "given twice"),
        ({"volume": None, "curve": [[1, 10], [5, 8]]}, "must rise"),
    ],
)
def test_a_station_that_cannot_work_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        master.check(scenario({key: value for key, value in (STATION | change).items() if value}, "1 L/s"))


def test_a_tank_fills_along_its_curve_and_spills_at_its_top():
    tank = {"type": "storage", "curve": [["1 m", "50 m3"], ["3 m", "650 m3"]], "max_outflow": 0}
    series = run(tank, "1440 m3/d", duration="1 d").series()
    minutes = np.arange(650)
    assert series["it.volume"].iloc[:650].to_numpy() == pytest.approx(minutes)
    assert series["it.level"].iloc[:650].to_numpy() == pytest.approx(np.interp(minutes, [0, 50, 650], [0, 1, 3]))
    assert series["it.level"].iloc[-1] == pytest.approx(3 + (1 / 60 / 18) ** (2 / 3))


def test_an_off_line_tank_returns_only_into_spare_capacity():
    tank = {"type": "storage", "volume": 1000, "placement": "off-line", "throttle": 3000, "returns": "spare"}
    series = run(tank | {"initial_level": 5}, "2000 m3/d", duration="2 d").series("it.out.flow", "it.inflow")
    assert series["it.out.flow"].to_numpy() == pytest.approx(np.repeat([3000, 2000], 1440))
    assert not series["it.inflow"].any()
