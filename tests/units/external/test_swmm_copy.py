"""The working copy: its rain, its rules, and files as people save them."""

import datetime

import numpy as np
import pytest

from cosim import InputError
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.rules import rules
from cosim_units.external.swmm.working_copy import WorkingCopy
from support import need_module
from swmm_support import VILLAGE, changed, network, started

need_module("pyswmm", "swmm")

START = datetime.datetime(2024, 7, 1)
RDII = "[HYDROGRAPHS]\nslow GAUGE\nslow All Short 0.1 0.5 1\n[RDII]\nmiddle slow 10\n[DWF]"


@pytest.mark.parametrize("interval", [45, 60, 420, 3600])
@pytest.mark.parametrize(("units", "area"), [("LPS", 1e4), ("CFS", 4046.856)])
def test_set_rain_reaches_rdii_and_needs_no_file(tmp_path, monkeypatch, units, area, interval):
    edits = {"[DWF]": RDII, "LPS": units, "TIMESERIES dry": 'FILE "C:\\my rain\\gone.dat" roof MM'}
    copy = WorkingCopy(Network(changed(tmp_path, edits)))
    rain = np.random.default_rng(interval).uniform(0, 20, 7200 // interval) * (np.arange(7200 // interval) % 3 != 1)
    copy.set_rain("gauge", START, 300, [99.0])
    copy.set_rain("gauge", START + datetime.timedelta(hours=1), interval, rain)
    assert len(copy.lines) == len(copy.network.lines)
    monkeypatch.chdir(tmp_path)
    with started(copy) as engine:
        engine.stride(3000)
        assert engine.totals()["infiltration"] == 0
        engine.stride(5 * 3600)
        assert engine.totals()["infiltration"] == pytest.approx(
            0.1 * 10 * area * rain.sum() * interval / 3.6e6, rel=0.01
        )
        assert [path.name for path in tmp_path.iterdir()] == ["changed.inp"]


def test_set_rain_refuses_what_cannot_fall():
    copy = WorkingCopy(Network(VILLAGE))
    with pytest.raises(InputError, match="no gauge 'gage'. Did you mean 'gauge'"):
        copy.set_rain("gage", START, 60, [1])
    for interval, value in [(0, 1), (60, -1), (60, np.nan)]:
        with pytest.raises(InputError, match="cannot fall"):
            copy.set_rain("gauge", START, interval, [value])


def test_the_parts_of_a_rule(tmp_path):
    text = "[CONTROLS]\nVARIABLE d = NODE well DEPTH\nRULE Night\nIF d > 1\nOR d < 0\nAND SIMULATION TIME > 1\n"
    text += "THEN PUMP pump STATUS = ON\nAND WEIR weir SETTING = 1\nelse PUMP pump STATUS = OFF\nPRIORITY 2.5\n"
    file = changed(tmp_path, {"[DWF]": text + "RULE b\nIF d > 2\nTHEN WEIR weir SETTING = 0\n[DWF]"})
    night, other = rules(Network(file))
    assert (night.name, night.priority, other.priority, other.otherwise) == ("Night", 2.5, 0, ())
    assert file.read_text().splitlines()[night.line - 1] == "RULE Night"
    parts = [[entry.word(0) for entry in part] for part in (night.conditions, night.then, night.otherwise)]
    assert parts == [["IF", "OR", "AND"], ["THEN", "AND"], ["ELSE"]]


@pytest.mark.parametrize(("freed", "other"), [("PUMP pump", "WEIR weir"), ("WEIR weir", "PUMP pump")])
def test_a_rule_that_is_left_with_its_else_acts_like_its_negation(tmp_path, freed, other):
    port, found = f"{freed.split()[1]}.setting", []
    for rule in (
        f"IF SIMULATION TIME < 2\nTHEN {freed} SETTING = 0\nELSE {other} SETTING = 0.1",
        f"IF SIMULATION TIME >= 2\nTHEN {other} SETTING = 0.1",
        f"IF SIMULATION TIME < 2\nTHEN {freed} SETTING = 0",
    ):
        file = changed(tmp_path, {"[DWF]": f"[CONTROLS]\nRULE r\n{rule}\n[DWF]", "OFF     1.0    0.3": "ON"})
        with network(file, {"rules": "remove"}, linked=frozenset({port, "gauge.rain"})) as rig:
            found.append(rig.advance(48, {port: [0.7] * 12 + [np.nan] * 36, "gauge.rain": 10})["well.depth"])
    assert found[0] == pytest.approx(found[1], rel=1e-12)
    assert np.abs(found[0] - found[2]).max() > 0.01
