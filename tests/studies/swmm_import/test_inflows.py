import re

import numpy as np
import pytest

from cosim import InputError
from cosim_studies.swmm_import.inflows import dry_weather_concentrations, read_inflows
from cosim_units.external.swmm.network import Network
from support import need_module, shared
from swmm_inflows import by_import, by_swmm, errors, written

need_module("pyswmm", "swmm")

STORMS = {1: [2, 8, 30, 60, 12, 4], 4: [1, 1, 2, 2, 1, 25, 25, 3], 40: [3, 3, 3, 40, 70, 20, 5], 60: [6] * 24}
"""The mm/h in each quarter of an hour, from these hours on. The gaps let the soil recover in part."""
SOILS = {
    "HORTON": lambda mm: f"{50 * mm} {4 * mm} 3 4 0",
    "HORTON limited": lambda mm: f"{50 * mm} {4 * mm} 3 4 {25 * mm}",
    "HORTON constant": lambda mm: f"{9 * mm} {4 * mm} 0 4 {5 * mm}",
    "MODIFIED_HORTON": lambda mm: f"{50 * mm} {4 * mm} 3 4 0",
    "MODIFIED_HORTON limited": lambda mm: f"{50 * mm} {4 * mm} 3 4 {12 * mm}",
    "GREEN_AMPT": lambda mm: f"{110 * mm} {4 * mm} 0.25",
    "MODIFIED_GREEN_AMPT": lambda mm: f"{110 * mm} {4 * mm} 0.25",
    "CURVE_NUMBER": lambda mm: "78 0.5 4",
}
HOURLY = " ".join(f"{1 + 0.6 * np.sin(hour / 3.8):.3f}" for hour in range(24))


def town(folder, text, units="CMS", nodes=("N",)):
    """From Friday 28 June 2024 into July.

    The start is an exact fraction of a day. At other starts SWMM's RDII takes some steps' rain twice, and skips others.
    """
    mm = 1 if units in ("CMS", "LPS") else 1 / 25.4
    rain = [f"R {hour + n / 4} {rate * mm}" for hour, rates in STORMS.items() for n, rate in enumerate(rates)]
    head = f"[OPTIONS]\nFLOW_UNITS {units}\nSTART_DATE 06/28/2024\nSTART_TIME 18:00\nEND_DATE 07/02/2024\n"
    head += "WET_STEP 00:01:00\nDRY_STEP 00:01:00\n[RAINGAGES]\nG INTENSITY 0:15 1 TIMESERIES R\n[TIMESERIES]\n"
    return written(folder, head + "\n".join([*rain, "[JUNCTIONS]", *(f"{node} 0" for node in nodes), text]))


def compare(file, store_of=None):
    store_of = store_of or {node: node for node in Network(file).nodes}
    return errors(by_import(file, store_of), by_swmm(file, store_of, file.parent))


def assert_like_swmm(file, store_of=None, volume=0.01, nse=0.995):
    """By default, as close as two sound integrations of the same equations at steps of 1 min should be."""
    found = compare(file, store_of)
    assert np.abs(found[0]).max() < volume
    assert found[1].min() > nse


@pytest.mark.parametrize("units", ["CMS", "CFS"])
@pytest.mark.parametrize("soil", SOILS)
def test_each_method_of_infiltration_gives_swmms_runoff(tmp_path, soil, units):
    mm = 1 if units == "CMS" else 1 / 25.4
    routes = {"A": "0 OUTLET", "B": "60 OUTLET", "C": "40 PERVIOUS 70", "D": "30 IMPERVIOUS"}
    text = f"[OPTIONS]\nINFILTRATION {soil.split()[0]}\n[EVAPORATION]\nCONSTANT {3 * mm}\n"
    for node, route in routes.items():
        share, route = route.split(" ", 1)
        text += f"[SUBCATCHMENTS]\nS{node} g {node.lower()} 5 {share} 400 1.5 0\n"
        text += f"[SUBAREAS]\ns{node} 0.013 0.15 {1.5 * mm} {3 * mm} 25 {route}\n"
        text += f"[INFILTRATION]\nS{node} {SOILS[soil](mm)}\n"
    assert_like_swmm(town(tmp_path, text, units, routes))


@pytest.mark.parametrize("dry_only", ["YES", "NO"])
def test_run_on_evaporation_and_odd_surfaces(tmp_path, dry_only):
    # At steps of 1 min SWMM's steepest surface gives 2 % more water than it has.
    text = f"""[OPTIONS]\nWET_STEP 00:00:05\n[EVAPORATION]\nMONTHLY 0 0 0 0 0 3 20 0 0 0 0 0\nDRY_ONLY {dry_only}
        [ADJUSTMENTS]\nEVAPORATION 0 0 0 0 0 2 -5 0 0 0 0 0
        [SUBCATCHMENTS]\nRoof G yard 1 100 200 5 0\nYard G Lawn 1 50 100 1 0\nLawn G A 4 0 200 1 0
        Instant G B 2 100 100 1 0\nSteep G C 0.01 100 900 30 0\nSlow G D 50 100 20 0.1 0\nFlat G D 50 100 20 0 0
        Circle G Circle 5 100 100 1 0\nUndefined G D 50 100 100 1 0
        [SUBAREAS]\nRoof 0.01 0.1 1 0 0 OUTLET\nYard 0.01 0.1 1 2 25 OUTLET\nLawn 0.01 0.2 1 4 25 OUTLET
        Instant 0 0 4 0 10 OUTLET\nSteep 0.01 0.1 4 0 0 OUTLET\nSlow 0.03 0.1 4 0 0 OUTLET
        Flat 0.03 0.1 4 0 0 OUTLET\nCircle 0.03 0.1 4 0 0 OUTLET
        [INFILTRATION]\nYard 85 0 3 CURVE_NUMBER\nLawn 100 8 0.2 GREEN_AMPT"""
    file = town(tmp_path, text, nodes="ABCD")
    assert_like_swmm(file)
    notes = " ".join(read_inflows(Network(file), {node: node for node in "ABCD"})[2])
    assert "never reaches a node are left out (Circle)" in notes
    assert "give no runoff, as in SWMM (Undefined)" in notes


@pytest.mark.parametrize(("units", "wet_step"), [("CMS", "00:01:00"), ("MGD", "00:05:00"), ("LPS", "01:00:00")])
def test_rdii_by_month_with_initial_abstraction(tmp_path, units, wet_step):
    mm = 1 / 25.4 if units == "MGD" else 1
    text = f"""[OPTIONS]\nWET_STEP {wet_step}\nDRY_STEP 01:00:00\n[HYDROGRAPHS]
        U g\nU All Short 0.05 1 2 {8 * mm} {4 * mm} {3 * mm}\nu JUL SHORT 0.15 0.5 3 {12 * mm} {1 * mm} 0
        U All Medium 0.03 3.3 2.5\nU Jun Long 0.1 9 4 {20 * mm} {2 * mm} 0
        Old G\nOld ALL 0.1 1.5 1 0.05 4 2 0 0 0 {5 * mm} {5 * mm} 0\n[RDII]\nA U 99\nA u 30\nB old 12"""
    # SWMM's flow is a staircase of its wet step.
    assert_like_swmm(town(tmp_path, text, units, "AB"), nse=0.995 if wet_step < "01" else 0.98)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_dry_weather_flow_follows_swmms_calendar(tmp_path, units):
    text = f"""[PATTERNS]\nM MONTHLY 1 1 1 1 1 0.7\nM 1.4\nD DAILY 0.5 1.3 1 1 1 1.1 0.8\nH HOURLY {HOURLY}
        W WEEKEND 2 2 2 0.5 0.5 0.5\nUnused HOURLY 3\nEarlier HOURLY 5
        [DWF]\nA FLOW 99\nA FLOW 10 "w" "" "D" "m"\nB FLOW 4 Earlier W H\nC FLOW 6 h w
        [INFLOWS]\nD FLOW "" FLOW 1 3 7 W\nB FLOW "" FLOW 1 1 2"""
    file, store_of = town(tmp_path, text, units, "ABCD"), {"A": "a", "B": "b", "C": "b", "D": "d"}
    assert_like_swmm(file, store_of, volume=0.001)
    common, by_store, notes = read_inflows(Network(file), store_of)
    assert (sorted(common["patterns"]), len(by_store["b"]["dry_weather"]), notes) == (["D", "H", "M", "W"], 2, [])


@pytest.mark.parametrize("soil", ["HORTON", "GREEN_AMPT", "CURVE_NUMBER"])
def test_unlike_subcatchments_are_lumped_without_changing_the_inflow(tmp_path, soil):
    random, text = np.random.default_rng(17), f"[OPTIONS]\nINFILTRATION {soil}\n[EVAPORATION]\nCONSTANT 2\n"
    for n in range(120):
        area, width, slope, rate, hollow = np.exp(random.normal([0, 4, 0, 1.8, 0], [1, 1, 0.8, 0.6, 0.5]))
        numbers = {"HORTON": f"{8 * rate} {rate} 3 5", "GREEN_AMPT": f"100 {rate} 0.2"}.get(soil, f"{90 - rate} 0 5")
        paved = random.uniform(0, 100 if n % 2 else 20)
        text += f"[SUBCATCHMENTS]\nS{n} G {'AB'[n % 2]} {area} {paved} {width} {slope} 0\n"
        text += f"[SUBAREAS]\nS{n} 0.015 0.2 {hollow} {3 * hollow} 25 {random.choice(['OUTLET', 'PERVIOUS 50'])}\n"
        text += f"[INFILTRATION]\nS{n} {numbers}\n"
    file = town(tmp_path, text, nodes="AB")
    assert_like_swmm(file, volume=0.02, nse=0.98)
    _, by_store, _ = read_inflows(Network(file), {"A": "A", "B": "B"})
    counts = [len(keys["surfaces"]) for keys in by_store.values()]
    assert 2 < min(counts) <= max(counts) < 60


@pytest.mark.parametrize(
    ("name", "end"),
    [
        ("swmm/epa_example3.inp", ""),
        ("swmm/epa_user2.inp", ""),
        ("swmm/hartfordville.inp", ""),
        ("astlingen/astlingen_57d.inp", "END_DATE 01/08/2000"),
        ("swmm/bellinge.inp", "START_DATE 02/03/2000\nREPORT_START_DATE 02/03/2000\nEND_DATE 02/03/2000"),
    ],
)
def test_the_shared_networks(tmp_path, name, end):
    text = "\n".join(Network(shared(name)).lines)
    if "bellinge" in name:
        text = re.sub(r"VOLUME\s+00:01\s+1\s+FILE.*", "VOLUME 0:05 1 TIMESERIES rain", text)
        text += '\n[TIMESERIES]\nrain FILE "RG1_synthetic_year2000.txt"'
    text = re.sub(r'"(RG\d\w+.txt)"', lambda found: f'"{shared(f"astlingen/{found[1]}")}"', text)
    file = written(tmp_path, f"{text}\n[OPTIONS]\n{end}")
    nodes = Network(file).nodes
    store_of = {node: f"store {place * 80 // len(nodes)}" for place, node in enumerate(nodes)}
    ours, theirs = by_import(file, store_of), by_swmm(file, store_of, tmp_path)
    fed = theirs.any(axis=0)
    volume, nse = errors(ours[:, fed], theirs[:, fed])
    assert np.abs(volume).max() < 0.02
    assert nse.min() > 0.98
    assert not ours[:, ~fed].any()
    by_store = read_inflows(Network(file), store_of)[1]
    assert sum(len(keys.get("surfaces", ())) for keys in by_store.values()) <= 2 * len(by_store)


def test_a_plain_surface_is_one_short_table(tmp_path):
    text = "[SUBCATCHMENTS]\nS G O 10 100 1000 0.5 0\n[SUBAREAS]\nS 0.01 0.3 0.1 0.2 0 OUTLET\n[OUTFALLS]\nO 0 FREE"
    surface = {"gauge": "G", "area": "4.047 ha", "width": "304.8 m", "depression": "2.54 mm"}
    found = read_inflows(Network(town(tmp_path, text, "CFS")), {"n": "dry", "o": "outfall"})
    assert found == ({}, {"outfall": {"surfaces": [surface]}}, [])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("[INFILTRATION]\nS 50 5 4 7 20 MODIFIED_HORTON", r"lets no water infiltrate.*\(S\)"),
        ("[GROUNDWATER]\nS Aquifer N 1 1 1 0 0 0 0", r"Groundwater is left out.*\(S\)"),
        ("[LID_USAGE]\nS Barrel 1 1 0 0 0 0\nT Barrel 1 1 0 0 0 0", r"LID .*\(2: S, T\)"),
        ("[SUBCATCHMENTS]\nS G N 1 50 100 1 0 Pack", r"Snow is left out.*\(S\)"),
        ("[EVAPORATION]\nTEMPERATURE", "Evaporation from a climate file"),
        ("[EVAPORATION]\nTIMESERIES E", "Evaporation from a time series"),
        ("[EVAPORATION]\nRECOVERY P", r"recovery is left out \(P\)"),
        ("[ADJUSTMENTS]\nCONDUCTIVITY 1 1 1 1 1 2 1 1 1 1 1 1", "conductivity is left out"),
        ("[ADJUSTMENTS]\nRAINFALL 1 1 1 1 1 2 1 1 1 1 1 1", "adjustment of rainfall"),
        ("[ADJUSTMENTS]\nDSTORE S P", r"depression storage.*\(S\)"),
        ('[FILES]\nUSE HOTSTART "warm start.hsf"\nSAVE RUNOFF r', r"hot start file \(warm start.hsf\)"),
        ("[FILES]\nUSE INFLOWS up.txt", r"routing interface file are left out \(up.txt\)"),
        ("[OUTFALLS]\nO 0 FIXED 1 NO S", r"onto a subcatchment.*\(O\)"),
        ("[JUNCTIONS]\nM 0\n[DWF]\nM FLOW 1", r"no store.*\(M\)"),
        ('[INFLOWS]\nN FLOW "" FLOW 1 1 -2', r"take water out.*\(store\)"),
        ("[OPTIONS]\nIGNORE_RDII YES\n[HYDROGRAPHS]\nU G\n[RDII]\nN U 1", r"ignores RDII.*\(N\)"),
    ],
)
def test_what_is_left_out_is_said(tmp_path, text, note):
    text = "[SUBCATCHMENTS]\nS G N 1 50 100 1 0\n[SUBAREAS]\nS 0.01 0.1 1 1 0 OUTLET\n" + text
    (found,) = read_inflows(Network(town(tmp_path, text)), {"N": "store"})[2]
    assert re.search(note, found)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[SUBCATCHMENTS]\nS H N 1 50 100 1 0", "no rain gauge 'H'"),
        ("[SUBCATCHMENTS]\nS G N 1,5 50 100 1 0", "'1,5' is not a number"),
        ("[SUBCATCHMENTS]\nS G N 1", "too few values"),
        ("[SUBAREAS]\nS 0 0 0 0 0\n[SUBCATCHMENTS]\nS G N 1 5 9 1 0\n[INFILTRATION]\nS 1 5 4 7", "above max_rate"),
        ("[DWF]\nN FLOW 1 Daily", "no pattern 'Daily'"),
        ("[RDII]\nN U 1", "no unit hydrograph 'U'"),
        ("[RDII]\nN U 1\n[HYDROGRAPHS]\nU All Short 0.1 1 1", "has no rain gauge"),
        ("[RDII]\nN U 1\n[HYDROGRAPHS]\nU G\nU Mai Short 0.1 1 1", "not a month"),
        ("[RDII]\nN U 1\n[HYDROGRAPHS]\nU G\nU All Short 0.1 -1 1", "out of range"),
    ],
)
def test_a_bad_line_is_named(tmp_path, text, cause):
    file = town(tmp_path, text)
    with pytest.raises(InputError, match=f"town.inp: line {len(file.read_text().splitlines())}: .*{cause}"):
        read_inflows(Network(file), {"N": "store"})


def test_concentrations_are_weighted_by_the_flow(tmp_path):
    text = f"""[POLLUTANTS]\nCOD MG/L 0 0 0 0 NO * 0 400 0\nZinc UG/L 0 0 0 0\nColi #/L 0 0 0 0 NO * 0 1e7
        [PATTERNS]\nH HOURLY {"2 " * 12} {"0 " * 12}\nP HOURLY {"1.5 " * 12}
        [DWF]\nA FLOW 1\nB FLOW 3 H\nB cod 200 P\nA Zinc 80"""
    found = dry_weather_concentrations(Network(town(tmp_path, text, nodes="AB")))
    assert found == pytest.approx({"COD": (400 + 3 * 1.5 * 200) / 4, "Zinc": 0.08 / 4})
