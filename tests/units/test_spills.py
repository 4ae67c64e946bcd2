"""Spill tables and the 12/24 count, against a count made from the published rule, and pollutants of one's own."""

import numpy as np
import pandas as pd
import pytest

import cosim_master as master
from cosim import InputError


def spill(flows, tmp_path, start, minutes=15, **options):
    times = pd.date_range(start, periods=len(flows), freq=f"{minutes}min")
    pd.DataFrame({"time": times, "flow": flows}).to_csv(tmp_path / "flow.csv", index=False)
    source = {"type": "water-series", "file": str(tmp_path / "flow.csv"), "unit": "m3/d", "stamp": "start"}
    scenario = {
        "run": {"start": start, "duration": f"{len(flows) * minutes} min", "step": f"{minutes} min"},
        "units": {
            "cso": source | {"flow": "flow", "concentrations": {"NH4": 5}},
            "overflow": {"type": "overflow-criteria"},
        },
        "links": [{"from": "cso.out", "to": "overflow.weir"}],
    }
    return master.run(scenario, report=False, **options), times


def counted(wet, per_hour):
    """The first wet row of each block that counts."""
    firsts, row = [], 0
    while wet[row:].any():
        row, length = row + int(wet[row:].argmax()), 12 * per_hour
        while (block := wet[row : row + length]).any():
            firsts.append(row + int(block.argmax()))
            row, length = row + length, 24 * per_hour
    return firsts


@pytest.mark.parametrize("seed", range(8))
def test_random_series_over_a_years_end_count_as_the_rule_says(seed, tmp_path):
    random = np.random.default_rng(seed)
    lengths = np.ceil(random.exponential(np.tile([random.uniform(20, 150), random.uniform(2, 90)], 60))).astype(int)
    wet = np.repeat(np.tile([False, True], 60), lengths)[: 96 * 30]
    flows = wet * random.uniform(50, 5000, len(wet)).round(1)
    results, times = spill(flows, tmp_path, "2023-12-22T07:15:00", max_block=[None, 13][seed % 2])
    firsts, years, spills = counted(wet, 4), results.table("spills-by-year").set_index("year"), results.table("spills")
    assert results.criteria["overflow"]["weir.count_12_24"] == len(firsts)
    for year in (2023, 2024):
        own = wet & (times.year == year)
        assert years.loc[year, "count_12_24"] == sum(times[firsts].year == year)
        assert years.loc[year, "spill_days"] == len(set(times[own].date))
        assert years.loc[year, ["duration_h", "volume_m3"]].tolist() == pytest.approx(
            [own.sum() / 4, flows[own].sum() / 96]
        )
    assert len(spills) == years["spills"].sum() == 1 + (np.diff(np.flatnonzero(wet)) > 4).sum()
    for row in spills.itertuples():
        own = flows[(times >= row.start) & (times < row.end)]
        assert own[0] * own[-1] > 0
        assert (row.volume_m3, row.peak_m3_d, row.NH4_kg) == pytest.approx(
            (own.sum() / 96, own.max(), own.sum() / 19200)
        )


@pytest.mark.parametrize(
    ("hours", "count"), [([0, 11], 1), ([0, 12], 2), ([0, 35], 2), ([0, 35, 36], 3), ([0, 36, 47], 2), (range(61), 4)]
)
def test_the_edges_of_the_blocks(hours, count, tmp_path):
    results, _ = spill(100.0 * np.isin(np.arange(96), hours), tmp_path, "2024-03-01T05:00:00", minutes=60)
    assert results.criteria["overflow"]["count_12_24"] == count
    assert {key for _, key in results.headline(20)} == {"volume", "spills", "hours", "count_12_24"}
    assert "share_NH4" not in results.criteria["overflow"]  # Nothing tells this source's dry weather.


def town(**pollutants):
    catchment = {"type": "catchment", "area": 0, "population": 1000, "pollutants": pollutants}
    catchment["domestic"] = {"daily": [1], "weekly": [1], "yearly": [1]}
    return {
        "run": {"duration": "2 d"},
        "units": {
            "town": catchment,
            "weir": {"type": "bypass", "limit": 120},
            "overflow": {"type": "overflow-criteria"},
        },
        "links": [{"from": "town.out", "to": "weir.in"}, {"from": "weir.overflow", "to": "overflow.weir"}],
    }


def test_pollutants_of_ones_own_reach_the_outfall_with_their_share_of_the_dry_weather_load():
    results = master.run(
        town(TSS={"domestic": "300 mg/L"}, Ecoli={"domestic": "1e7 CFU/100 mL"}), report=False, workers="each"
    )
    [row] = results.table("spills").itertuples()
    assert (row.volume_m3, row.TSS_kg, row.Ecoli_count) == pytest.approx((60, 18, 6e12))
    shares = [results.criteria["overflow"][f"weir.share_{name}"] for name in ("TSS", "Ecoli", "COD", "TKN")]
    assert shares == pytest.approx([20] * 4)
    assert results.balance["TSS"] < 1e-12


@pytest.mark.parametrize(("name", "message"), [("NH4", "already has a meaning"), ("E. coli", "is not a name")])
def test_a_pollutant_needs_a_name_of_its_own(name, message):
    with pytest.raises(InputError, match=message):
        master.check(town(**{name: {"domestic": 1}}))


def test_water_that_meets_needs_the_same_pollutants():
    scenario = town(Zn={"domestic": "50 ug/L"})
    scenario["units"]["village"] = {"type": "catchment", "area": 1, "population": 100}
    scenario["links"].append({"from": "village.out", "to": "weir.in"})
    with pytest.raises(InputError, match="the same pollutants"):
        master.check(scenario)


def test_any_number_of_pollutants_ends_at_a_river_connector():
    found = []
    for count in (0, 30):
        scenario = town(**{f"metal_{number}": {"domestic": 1 + number} for number in range(count)})
        scenario["units"]["outfall"] = {"type": "river-connector"}
        scenario["links"].append({"from": "weir.overflow", "to": "outfall.in"})
        results = master.run(scenario | {"record": {"signals": ["outfall.out"]}}, report=False)
        assert max(results.balance.values()) < 1e-9
        found.append(results.series().to_numpy())
    assert found[1] == pytest.approx(found[0])
