import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError
from cosim.testing import Rig
from cosim_studies.swmm_import.series import (
    GaugeRain,
    MissingRain,
    gauge_rain,
    inflow_series,
    period,
    write_inflow,
    write_rain,
)
from cosim_units.external.swmm.network import Network
from cosim_units.sources.rain import Rain
from cosim_units.sources.water_series import WaterSeriesSource
from support import need_module, shared
from swmm_inflows import by_swmm, minutes_of, written

need_module("pyswmm", "swmm")

HEAD = """[OPTIONS]\nSTART_DATE 06/30/2024\nSTART_TIME 21:30\nEND_DATE 07/01/2024\nEND_TIME 6
WET_STEP 00:01:00\nDRY_STEP 00:01:00\n[OUTFALLS]\nN 0 FREE\n"""
ROOF = "[SUBCATCHMENTS]\nS G N 1 100 100 1 0\n[SUBAREAS]\nS 0 0 0 0 0 OUTLET\n"
STATIONS = """;station year month day hour minute value
A 2024 6 30 22 0 0.5\nB 2024 6 30 22 0 9\nA 2024 6 30 22 10 1.25\nA 2024 6 30 23 50 0.25\nA 2024 07 01 00 00 0.75
A 2024 7 1 3 20 0\nA 2024 7 1 3 30 2\n"""
GAUGES = {
    "clock times": "G INTENSITY 0:10 1 TIMESERIES r\n[TIMESERIES]\nR 0:00 1 0:10 2\nR 0:40 0 1:00 3\nR 4:00:00 1.5",
    "decimal hours": "G VOLUME 0.0833333 1 TIMESERIES R\n[TIMESERIES]\nR 1 1 1.0833 2 1.1667 0.5 1.25 0.1",
    "dates": "G VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR 6/30/2024 21:00 4 21:25 1 23:50 2 Jul-1-2024 0:00 3\nR 2 1",
    "past midnight": "G VOLUME 1 1 TIMESERIES R\n[TIMESERIES]\nR 06/30/2024 23:00 1\nR 24:00 2\nR 27 0.5",
    "cumulative": "G CUMULATIVE 0:15 1 TIMESERIES R\n[TIMESERIES]\nR 0.5 1 0.75 3 1 3 2 3.5 3 0.2 3.25 0.7",
    "one value": "G VOLUME 0:20 1 TIMESERIES R\n[TIMESERIES]\nR 1 2",
    "not in the run": "G VOLUME 0:20 1 TIMESERIES R\n[TIMESERIES]\nR 1/1/2020 1 2 2 2 3 1",
    "off the grid": "G VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR 0:10 1 0:22 2 0:35 3",
    "series file": 'G VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR FILE "series.txt"',
    "undated file": 'G VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR FILE "undated.txt"',
    "shared series": "F VOLUME 0:05 1 TIMESERIES R\nG VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR 1 1 2 2\n"
    "[HYDROGRAPHS]\nU F",
    # SWMM leaves a record's very first value unadjusted.
    "adjusted": "G VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR 2 0 3 1 4 2\n[ADJUSTMENTS]\nRAINFALL" + " 1.5" * 12,
    "ignored": "G VOLUME 0:10 1 TIMESERIES R\n[TIMESERIES]\nR 1 1\n[OPTIONS]\nIGNORE_RAINFALL YES",
    "station": 'G VOLUME 0:10 1 FILE "stations.dat" A MM',
    "station in inches": 'G INTENSITY 0:10 1 FILE "stations.dat" A IN',
    "station's total": 'G CUMULATIVE 0:05 1 FILE "stations.dat" A MM',
    "station from a date": 'G VOLUME 0:10 1 FILE "stations.dat" A MM 07/01/2024',
    "overlapping rows": 'G VOLUME 0:15 1 FILE "stations.dat" A MM',
}


def played(unit, keys, folder, start, minutes):
    rig = Rig(unit, keys | {"file": folder / keys["file"]}, duration=f"{minutes} min", start=start)
    (rows,) = rig.advance(minutes).values()
    return rows, [note.text for note in rig.context.notes]


@pytest.mark.parametrize("units", ["LPS", "CFS"])
@pytest.mark.parametrize("case", GAUGES)
def test_our_rain_unit_plays_the_rain_that_swmm_applies(tmp_path, case, units):
    from pyswmm import Simulation, Subcatchments

    (tmp_path / "stations.dat").write_text(STATIONS)
    (tmp_path / "undated.txt").write_text("0:20 1\n3.5 2\n")
    (tmp_path / "series.txt").write_text(";Rain\n\n06/30/2024 23:00:00\t2\n23.5 1\n07-01-2024 1:00 0.5\n")
    file = written(tmp_path, f"{HEAD}{ROOF}[OPTIONS]\nFLOW_UNITS {units}\n[RAINGAGES]\n{GAUGES[case]}")
    with Simulation(str(file)) as simulation:
        assert period(Network(file)) == (simulation.start_time, simulation.end_time)
        simulation.step_advance(60)
        roof = Subcatchments(simulation)["S"]
        theirs = np.array([roof.rainfall for _ in simulation]) * (25.4 if units == "CFS" else 1)
    run = period(Network(file))
    keys = write_rain(gauge_rain(Network(file), "g"), tmp_path / "rain.csv", run)
    ours, warnings = played(Rain, keys, tmp_path, run[0], len(theirs))
    assert theirs.any() != (case in ("ignored", "not in the run"))
    assert ours == pytest.approx(theirs, rel=1e-5)
    assert not warnings


@settings(max_examples=60)
@given(
    st.sampled_from([60, 300, 3600]),
    st.integers(-200, 20) | st.integers(-3000, 3000),
    st.lists(
        st.tuples(st.sampled_from([0, 0, 0, 0.2, 1, 5, 30]), st.sampled_from([0.1, 1, 2.5, 99, 300])), max_size=40
    ),
)
def test_any_rain_is_played_exactly(tmp_path_factory, interval, first, rows):
    folder, start, expected = tmp_path_factory.mktemp("rain"), datetime.datetime(2021, 3, 28), np.zeros(1440)
    gaps, rates = np.reshape(rows, (-1, 2)).T
    minutes = (first + np.cumsum(interval // 60 * (1 + gaps) // 1)).astype(int)
    for minute, rate in zip(minutes, rates, strict=True):
        expected[max(minute, 0) : max(minute + interval // 60, 0)] = rate
    rain = GaugeRain(interval, np.datetime64(start, "s") + 60 * minutes, rates)
    keys = write_rain(rain, folder / "rain.csv", (start, start + datetime.timedelta(1)))
    assert played(Rain, keys, folder, start, 1440)[0] == pytest.approx(expected, rel=1e-12)


def test_astlingens_rain_has_its_stated_depth_and_one_row_for_each_dry_spell(tmp_path):
    network = Network(shared("astlingen/astlingen_57d.inp"))
    rain, run = gauge_rain(network, "RG3"), period(network)
    ours, warnings = played(Rain, write_rain(rain, tmp_path / "r.csv", run), tmp_path, run[0], minutes_of(network))
    assert (ours.sum() / 60, warnings) == (pytest.approx(546.82, abs=0.005), [])
    dry_spells = (np.diff(ours == 0, prepend=False) & (ours == 0)).sum()
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 1 + (ours > 0).sum() / 5 + dry_spells


def test_a_missing_file_names_its_gauge(tmp_path):
    with pytest.raises(MissingRain, match="rg5427.*rg_bellinge_Jun2010_Aug2021.dat"):
        gauge_rain(Network(shared("swmm/bellinge.inp")), "rg5427")
    file = written(tmp_path, f'{HEAD}[RAINGAGES]\nG VOLUME 1 1 TIMESERIES R\n[TIMESERIES]\nR FILE "C:\\my rain\\r.txt"')
    with pytest.raises(MissingRain) as caught:
        gauge_rain(Network(file), "G")
    assert (caught.value.gauge, caught.value.path.name) == ("G", "r.txt")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("STATION DATE HPCP\nCOOP:134101 20000101 01:00 0.1", "NCDC"),
        ("134101 00 HPCP HI 2000 01 01 0100  00010", "NCDC"),
        ("HPD13410100HPCPHI20000100010020100 00010", "NCDC"),
        ("615873320000101123" + "000010 " * 24, "Environment Canada"),
        ("time,rain\n2024-01-01,1", "not a rain file"),
        ("B 2024 1 1 0 0 1", "no station 'A'"),
        ("A 2024 1 1 1 0 1\nA 2024 1 1 0 0 1", "line 2: is out of order"),
    ],
)
def test_other_rain_files_are_refused(tmp_path, text, cause):
    (tmp_path / "r.dat").write_text(text)
    with pytest.raises(InputError, match=f"r.dat.*{cause}"):
        gauge_rain(Network(written(tmp_path, f"{HEAD}[RAINGAGES]\nG VOLUME 1 1 FILE r.dat A MM")), "G")


def test_rain_that_is_left_out_is_said(tmp_path):
    (tmp_path / "r.dat").write_text("A 2024 1 1 0 0 1\nA 2024 1 1 1 0 M\nA 2024 1 1 2 0 -999")
    rain = gauge_rain(Network(written(tmp_path, f"{HEAD}[RAINGAGES]\nG VOLUME 1 1 FILE r.dat A MM")), "G")
    assert (rain.intensities.tolist(), len(rain.notes)) == ([1], 2)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ("R 1 1 0.5 1", "does not move on"),
        ("R 1 1 2", "has no value"),
        ("R 31/01/2024 1 1", "not a date"),
        ("R 1 1 1.5 1", "interval is longer"),
        ("Q 1 1", "no time series 'R'"),
    ],
)
def test_a_bad_series_is_refused(tmp_path, series, cause):
    file = written(tmp_path, f"{HEAD}[RAINGAGES]\nG VOLUME 1 1 TIMESERIES R\n[TIMESERIES]\n{series}")
    with pytest.raises(InputError, match=rf"town.inp: line \d+: .*{cause}"):
        gauge_rain(Network(file), "G")


@pytest.mark.parametrize("units", ["LPS", "MGD"])
def test_our_water_series_plays_the_inflows_that_swmm_applies(tmp_path, units):
    regular = " ".join(f"{minute / 60} {2 + minute % 7}" for minute in [*range(0, 60, 5), 300])
    text = f"""{HEAD}M 0 FREE\nK 0 FREE\n[OPTIONS]\nFLOW_UNITS {units}\n[POLLUTANTS]\nCOD MG/L 0 0 0 0
        [INFLOWS]\nN FLOW Wave FLOW 9 2.5\nm flow pulse\nK FLOW Regular\nK COD Wave
        [TIMESERIES]\nWave 6/30/2024 12:00 1 23:00 4 7/1/2024 1:17 0.5 12:00 2\nPulse 1 6 1.5 8 4 3
        Regular {regular}"""
    file, store_of = written(tmp_path, text), {"N": "a", "M": "a", "K": "b"}
    run, (found, notes) = period(Network(file)), inflow_series(Network(file), store_of)
    for theirs, series in zip(by_swmm(file, store_of, tmp_path, routing_step=1).T, found.values(), strict=True):
        keys = write_inflow(series, tmp_path / "flow.csv", run)
        ours, warnings = played(WaterSeriesSource, keys, tmp_path, run[0], len(theirs))
        # SWMM's flow is one routing step late, which is a sixtieth of a jump in a minute's mean.
        assert ours[:, 0] == pytest.approx(theirs, abs=theirs.max() / 50)
        assert ours[:, 0].sum() == pytest.approx(theirs.sum(), rel=1e-3)
        assert warnings == notes == []


def test_a_flow_out_of_the_network_is_cut_off_and_said(tmp_path):
    file = written(tmp_path, f"{HEAD}[OPTIONS]\nFLOW_UNITS MLD\n[INFLOWS]\nN FLOW Q\n[TIMESERIES]\nQ 0 0 1 1 3 -1 4 0")
    found, (note,) = inflow_series(Network(file), {"N": "a"})
    assert np.trapezoid(found["a"].flows, found["a"].times.astype(float)) == pytest.approx(1000 * 3600)
    assert "taken as 0 (a)" in note
