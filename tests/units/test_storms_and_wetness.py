"""Design storms against their curves, and slow runoff against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cosim_master as master
from cosim import InputError

FORMULA = {"a": 1200, "b": "9 min", "c": 0.8}
TABLE = {"depths": [["5 min", 8], ["15 min", 14], ["1 h", 23], ["3 h", 30]]}


def rain(**keys):
    return {"run": {"duration": "6 h"}, "units": {"rain": {"type": "rain", **keys}}}


def depths(**keys):
    return master.run(rain(**keys), report=False).series()["rain.intensity"].to_numpy() / 60


@pytest.mark.parametrize("shape", ["chicago", "alternating", "euler-2"])
@pytest.mark.parametrize("curve", [FORMULA, TABLE])
def test_a_storm_has_its_curves_depth_for_every_duration(shape, curve):
    fallen = depths(storm={"shape": shape, "duration": "2 h", "start": "1 h", **curve})
    for minutes in range(5, 121, 5):
        tabled = np.exp(np.interp(np.log(minutes), np.log([5, 15, 60, 180]), np.log([8, 14, 23, 30])))
        wanted = 1200 / (minutes + 9) ** 0.8 * minutes / 60 if curve is FORMULA else tabled
        assert np.convolve(fallen, np.ones(minutes)).max() == pytest.approx(wanted)
    assert np.flatnonzero(fallen)[[0, -1]].tolist() == [60, 179]
    assert (fallen.argmax() - 60) / 120 == pytest.approx(
        {"chicago": 0.4, "alternating": 0.5, "euler-2": 0.3}[shape], abs=0.05
    )


def test_a_block_storm_with_a_climate_factor():
    assert depths(storm={"shape": "block", "duration": "1 h", **TABLE}, factor=1.2)[:61] == pytest.approx(
        [23 * 1.2 / 60] * 60 + [0]
    )


def test_one_storm_from_a_file_may_have_dry_weather_around_it(tmp_path):
    (file := tmp_path / "storm.csv").write_text("time,rain (mm)\n2024-07-01 01:00,4\n2024-07-01 01:30,15\n")
    with pytest.raises(InputError, match='outside = "dry"'):
        master.check(rain(file=str(file), stamp="start"))
    fallen = depths(file=str(file), stamp="start", outside="dry")
    assert (fallen.sum(), fallen[60:120].sum()) == pytest.approx((19, 19))


def test_slow_runoff_solves_its_equations():
    slow = {"capacity": 80, "exponent": 3, "initial": 0.5, "stores": {"drains": {"area": 40, "time_constant": "20 h"}}}
    scenario = {
        "run": {"duration": "6 d", "step": "1 h"},
        "units": {
            "rain": {"type": "series", "values": [2, 0, 0, 1, 0, 0], "unit": "mm/h", "interval": "1 d"},
            "land": {"type": "catchment", "area": 0, "population": 0, "slow_runoff": slow},
        },
        "links": [{"from": "rain.out", "to": "land.rain"}],
    }
    results = master.run(scenario, report=False)

    def rates(day, state):
        falling, wetness = 24 * [2, 0, 0, 1, 0, 0, 0][int(day)], state[0] / 80
        drying = 560 / 365 * (1 + 0.9 * np.cos(2 * np.pi * day / 365.2425)) * wetness
        return falling * (1 - wetness**3) - drying, 400 * falling * wetness**3 - state[1] * 1.2, state[1] * 1.2

    solved = solve_ivp(rates, (0, 6), [40, 0, 0], t_eval=np.arange(145) / 24, max_step=0.005, rtol=1e-8)
    wanted = np.diff(solved.y[2]) * 24
    assert results.series()["land.out.flow"].to_numpy() == pytest.approx(wanted, abs=0.005 * wanted.max())
    assert results.balance["water"] < 1e-12
