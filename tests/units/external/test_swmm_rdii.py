"""Linked rain on a file with RDII, against SWMM with the same rain in the file."""

import numpy as np
import pytest

from cosim import InputError, RunError, Water, water_input
from cosim.testing import Rig, contract_breaches
from cosim_studies.swmm_import.series import gauge_rain, period
from cosim_units.external.swmm import Swmm
from cosim_units.external.swmm.network import Network
from cosim_units.water.components import SEWAGE
from support import need_module, shared
from swmm_support import changed, network, volume

need_module("pyswmm", "swmm")

STORM = [0] * 6 + [6, 12, 9, 3] * 3 + [0] * 54
LINKED = frozenset({"gauge.rain"})
LEAKY = {
    "dry  0:00  0": "\n".join(f"dry {k // 12}:{k % 12 * 5:02} {value}" for k, value in enumerate(STORM)),
    "[DWF]": """[HYDROGRAPHS]\nslow GAUGE\nslow All Short 0.01 1 1\nslow Jul Short 0.1 0.5 2 1 0 0
        [RDII]\nmiddle slow 99\nMIDDLE slow 10\nwell slow 5\n[DWF]""",
}
"""7.5 mm in the file's July, of which 1 mm is held back and a tenth of the rest leaks in from 15 ha."""
POLLUTED = {"NH4      MG/L  0     0       0 ": "NH4 UG/L 0 0 9000 ", "head  NH4      35": "head NH4 35000"}
FED = {"[CURVES]": '[INFLOWS]\nmiddle FLOW "" FLOW 1 1 5\nmiddle CODsol "" CONCEN 1 1 400\n[CURVES]'}
SECOND_GAUGE = {
    "TIMESERIES dry": "TIMESERIES dry\nother INTENSITY 0:05 1 TIMESERIES dry",
    "well slow 5": "well own 5\n[HYDROGRAPHS]\nown other\nown All Short 0.1 0.5 2 1 0 0",
}


def outcome(file, rain=None, water=0):
    """The RDII, the other inflows, what reached the outfalls, and the warnings."""
    inputs = {} if rain is None else {"gauge.rain": rain}
    ports = {"middle.in": water_input(SEWAGE)} if water else {}
    with network(file, linked=frozenset(inputs), inputs=ports) as rig:
        got = rig.advance(72, inputs | dict.fromkeys(ports, SEWAGE.row(Water(water, {"NH4": 20}))))
        booked = rig.unit.ledger().booked
        left = volume(got["works"] + got["brook"])
        return booked.get("infiltration", {}), booked.get("inflows", {}), left, rig.context.notes


@pytest.mark.parametrize(
    ("edits", "water"),
    [
        ({}, 0),
        ({}, 500),
        (POLLUTED, 0),
        (POLLUTED, 500),
        (FED, 0),
        (FED, 500),
        (FED | POLLUTED | {"DYNWAVE": "KINWAVE"}, 0),
        (SECOND_GAUGE | POLLUTED, 0),
        (POLLUTED | {"well slow": "brook slow"}, 0),
    ],
)
def test_linked_rain_gives_the_rdii_of_the_same_rain_in_the_file(tmp_path, edits, water):
    file = changed(tmp_path, LEAKY | edits)
    (rdii, inflows, left, *_), (theirs, their_inflows, their_left, *_) = (
        outcome(file, rain, water) for rain in (STORM, None)
    )
    assert rdii["water"] == pytest.approx(0.1 * 15e4 * 6.5e-3, rel=0.005)
    assert rdii.get("NH4", 0) == pytest.approx(9e-3 * rdii["water"] * (POLLUTED.keys() <= edits.keys()), rel=1e-3)
    assert rdii == pytest.approx(theirs, rel=0.01)
    assert left == pytest.approx(their_left, rel=0.01)
    for name in ("water", "NH4", "CODsol"):
        assert inflows.get(name, 0) == pytest.approx(their_inflows.get(name, 0), abs=0.01 * rdii.get(name, 1))


def test_linked_water_does_not_take_the_concentration_of_the_nodes_own_inflow(tmp_path):
    inflows = outcome(changed(tmp_path, FED), water=500)[1]
    assert inflows["CODsol"] == pytest.approx(0.4 * 108, rel=2e-3)  # 400 g/m3 in 5 L/s for 6 h.


def test_a_missing_value_keeps_the_last_and_one_before_the_first_warns(tmp_path):
    file = changed(tmp_path, LEAKY)
    held, *_, notes = outcome(file, [4] + [np.nan] * 11 + [0] * 60)
    assert held["water"] == pytest.approx(0.1 * 15e4 * 3e-3, rel=0.005)
    assert "RDII" not in str(notes)
    early, *_, notes = outcome(file, np.nan)
    assert not early
    assert "until 'gauge.rain' has a value, the gauge's own rain gives runoff but no RDII" in str(notes)
    with pytest.raises(RunError, match="'gauge.rain' is infinite"):
        outcome(file, np.inf)


def test_a_file_that_ignores_rdii_gets_none(tmp_path):
    assert not outcome(changed(tmp_path, LEAKY | {"[RAINGAGES]": "IGNORE_RDII YES\n[RAINGAGES]"}), STORM)[0]


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"well slow 5": "well slow five"}, r"line \d+: 'five' is not a number"),
        ({"well slow": "wall slow"}, "undefined object wall"),
        (
            {"well slow": "brook slow", "[CURVES]": '[INFLOWS]\nbrook NH4 "" CONCEN 1 1 4\n[CURVES]'},
            "at the outfall brook",
        ),
    ],
)
def test_bad_rdii_is_named(tmp_path, edits, message):
    with pytest.raises(InputError, match=message):
        outcome(changed(tmp_path, LEAKY | edits), STORM)


def test_the_ledger_closes_in_any_blocks(tmp_path):
    given = {"file": changed(tmp_path, LEAKY | POLLUTED | FED)}
    breaches = contract_breaches(lambda: Rig(Swmm, given, step="5 min", linked=LINKED), 72, {"gauge.rain": STORM})
    assert breaches == ["its state cannot be saved: SWMM's hot start is not exact"]


def hartfordville(file, rain=None, rows=960):
    inputs = {} if rain is None else {"Raingage.rain": rain}
    rig = Rig(Swmm, {"file": file}, step="6 min", duration="4 d", linked=frozenset(inputs))
    try:
        got = rig.advance(rows, inputs)
    finally:
        rig.unit.terminate()
    return {name: got[name][:, 0].sum() / 240 for name in Network(file).outfalls}


def test_hartfordville_with_its_own_rain_linked(tmp_path):
    """At the file's wet step of 5 min, SWMM's RDII counts some of the 6-minute rain twice. At 6 min it does not."""
    file, rain = tmp_path / "fitting.inp", np.zeros(960)
    file.write_text(shared("swmm/hartfordville.inp").read_text() + "\n[OPTIONS]\nWET_STEP 0:06:00\n")
    own, start = gauge_rain(Network(file), "Raingage"), np.datetime64(period(Network(file))[0])
    rain[(own.starts - start) // np.timedelta64(6, "m")] = own.intensities
    assert hartfordville(file, rain) == pytest.approx(hartfordville(file), rel=0.01)


def test_hartfordville_with_zero_rain_is_the_file_without_rain(tmp_path):
    file, dry = shared("swmm/hartfordville.inp"), tmp_path / "dry.inp"
    text = file.read_text().replace("TIMESERIES SCS_Type_III_1yr_24hr_Hartford", "TIMESERIES none")
    dry.write_text(text + "\n[TIMESERIES]\nnone 0:00 0\n")
    assert hartfordville(file, 0, 240) == pytest.approx(hartfordville(dry, rows=240), rel=1e-9)
