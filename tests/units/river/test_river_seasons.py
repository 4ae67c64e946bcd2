import datetime

import numpy as np
import pytest

import cosim_master
from cosim import InputError

FACTORS = [1.6, 1.7, 1.4, 1.1, 0.9, 0.7, 0.5, 0.5, 0.6, 0.8, 1.0, 1.3]
WARMTH = [5, 5, 7, 10, 14, 18, 20, 20, 17, 13, 9, 6]


def scenario(start="2023-01-01", duration="365 d", **upstream):
    upstream = {"flow": 50000, "monthly_flow_factor": FACTORS, "monthly_temperature": WARMTH} | upstream
    river = {"type": "river", "tanks": 1, "tank_length": "50 m", "upstream": upstream}
    run = {"start": datetime.datetime.fromisoformat(start), "duration": duration, "step": "1 h"}
    return {"run": run, "units": {"river": river}, "record": {"signals": ["river.out.*"]}}


def test_the_course_meets_each_value_in_the_middle_of_its_month(tmp_path):
    results = cosim_master.run(scenario(), tmp_path)
    noons = results.series().loc[[f"2023-{month:02}-16 12:00" for month in (1, 3, 7, 12)]]
    assert noons["river.out.flow"].to_numpy() == pytest.approx([80000, 70000, 25000, 65000], rel=1e-6)
    assert noons["river.out.temperature"].to_numpy() == pytest.approx([5, 7, 20, 6], rel=1e-6)
    # Saturation is 12.77, 10.08 and 9.09 g/m3 at 5, 15 and 20 degC (Benson and Krause 1984), and 10 is given at 15.
    assert noons["river.out.S_O2"].to_numpy()[[0, 2]] == pytest.approx(np.array([12.77, 9.09]) / 1.008, rel=0.01)
    assert max(map(abs, results.summary["balance"].values())) < 1e-10


def test_it_starts_in_its_season_and_does_not_depend_on_blocks(tmp_path):
    runs = [cosim_master.run(scenario("2023-07-16", "3 d"), tmp_path / str(n), max_block=n) for n in (1, 50)]
    assert runs[0].series()["river.out.flow"].dropna().iloc[0] == pytest.approx(25000)
    assert runs[0].summary["digest"] == runs[1].summary["digest"]
    assert runs[0].summary["balance"] == runs[1].summary["balance"]


def test_a_year_has_twelve_months():
    with pytest.raises(InputError, match=r"monthly_temperature.*has 4 values"):
        cosim_master.check(scenario(monthly_temperature=[5, 10, 20, 10]))
