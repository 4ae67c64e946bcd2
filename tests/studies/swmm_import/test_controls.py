"""Rules that SWMM and the unit both follow, on tanks that fill at a steady rate. Each rule sets a gate of its own."""

import datetime
import re

import numpy as np
import pytest

from cosim import MINUTE
from cosim.loading import load_parameters
from cosim_studies.swmm_import.controls import Controls
from cosim_studies.swmm_import.layout import Layout
from cosim_units.external.swmm.network import Network
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing
from support import need_module

need_module("pyswmm", "swmm")

START, MINUTES, AREA = datetime.datetime(2024, 2, 28, 18), 36 * 60, 3600.0
"""From a Wednesday evening over the leap day into March."""
TANKS = {"A": (5.0, 0.0, 0.1), "big b": (2.5, 1.0, 0.05), "C": (7.0, 0.0, 0.0)}
"""Floor, first depth, and inflow, which is also the rise in an hour."""
SET = "THEN ORIFICE @ SETTING = 0.5\nELSE ORIFICE @ SETTING = 0.2"
CONDITIONS = [
    "NODE A DEPTH > 1.2",
    "node a depth <= 2",
    'NODE "big b" DEPTH >= 1.5',
    "NODE A HEAD < 6.5",
    'NODE A DEPTH > NODE "BIG B" DEPTH',
    "NODE A HEAD > NODE C HEAD",
    'NODE A DEPTH > NODE "big b" HEAD\nOR NODE C HEAD < NODE A HEAD',
    'NODE "big b" HEAD < NODE A HEAD\nAND NODE A HEAD > NODE C DEPTH\nAND NODE A DEPTH > 3',
    "NODE A VOLUME > 5000",
    "NODE A DEPTH < 0.5\nOR NODE A DEPTH > 2\nAND NODE A DEPTH < 3\nOR SIMULATION TIME > 34",
    "NODE A DEPTH > 1.5 feet",
    "level > 1",
    "LEVEL > other",
    "level_2 > 1.5",
    "elapsed > 3:20",
    "SIMULATION TIME > 7.25",
    "SIMULATION TIME <= 30:20",
    "SIMULATION CLOCKTIME >= 6:30\nAND SIMULATION CLOCKTIME < 22:10:30",
    *(f"SIMULATION DATE {sign} 02/29/2024" for sign in ("<", "<=", "=", ">", ">=", "<>")),
    "SIMULATION DATE >= mar-01-2024",
    "SIMULATION DAY = 5",
    "SIMULATION MONTH <> 2",
    "SIMULATION DAYOFYEAR > 60",
    "SIMULATION DAYOFYEAR = 03/01",
    "PUMP P STATUS = ON",
    "pump p status = off",
    "PUMP P SETTING > 0.5",
    "PUMP P FLOW > 0.001",
    "LINK P FLOW < 0.001",
    "PUMP P TIMEOPEN > 1:30",
    "PUMP P TIMECLOSED >= 2",
    "PUMP P TIMECLOSED <> 2:00\nAND SIMULATION TIME > 2.5",
    "ORIFICE G0 SETTING = 0.5",
    "ORIFICE G0 SETTING > ORIFICE G1 SETTING",
]
EXPRESSED = [f"IF {condition}\n{SET}" for condition in CONDITIONS] + [
    "IF SIMULATION TIME = 2:10:30\nTHEN ORIFICE @ SETTING = 0.3",
    "IF SIMULATION CLOCKTIME = 23:59:30\nOR NODE C DEPTH > 9\nTHEN ORIFICE @ SETTING = 0.3",
    "IF PUMP P TIMEOPEN = 1:00:30\nTHEN ORIFICE @ SETTING = 0.3",
    "if node A depth > 1\nthen orifice @ setting = 0.3\nand orifice @ setting = 0.6",
    "IF NODE A DEPTH > 1\nTHEN ORIFICE @ SETTING = 0.3\nRULE @b\nIF NODE A DEPTH > 0.5\nTHEN ORIFICE @ SETTING = 0.6",
    f"IF NODE A DEPTH > 1\n{SET}\nPRIORITY 1\nRULE @b\nIF NODE A DEPTH > 2\nTHEN ORIFICE @ SETTING = 0\nPRIORITY 2",
    "IF NODE A DEPTH > 1\nTHEN ORIFICE @ SETTING = 0\nPRIORITY -1\nRULE @b\nIF level > 2\nTHEN ORIFICE @ SETTING = 0.6",
    "IF NODE A DEPTH > 0.2\nTHEN ORIFICE @ SETTING = CURVE by_depth",
    "IF SIMULATION TIME > 2\nAND NODE A HEAD > 5\nTHEN ORIFICE @ SETTING = CURVE by_head",
    'IF NODE A DEPTH > 2\nOR NODE "big b" DEPTH > 0\nTHEN ORIFICE @ SETTING = CURVE by_depth',
    "IF NODE A DEPTH > 2\nTHEN ORIFICE @ SETTING = 1\nELSE ORIFICE @ SETTING = curve BY_DEPTH",
    "IF PUMP P FLOW >= 0\nTHEN ORIFICE @ SETTING = CURVE by_flow",
    "IF SIMULATION TIME > 0\nTHEN ORIFICE @ SETTING = CURVE by_depth",
    "IF PUMP P TIMEOPEN > 0\nTHEN ORIFICE @ SETTING = CURVE by_depth",
    "IF NODE A DEPTH > 0.3\nTHEN ORIFICE @ SETTING = TIMESERIES hours\nELSE ORIFICE @ SETTING = 0",
    "IF SIMULATION TIME > 0\nTHEN ORIFICE @ SETTING = TIMESERIES dates",
]
NOTED = {
    f"IF NODE A INFLOW > 1\n{SET}": "NODE A INFLOW",
    f"IF NODE A MAXDEPTH > 1\n{SET}": "NODE A MAXDEPTH",
    f"IF NODE sea DEPTH > 1\n{SET}": "NODE sea DEPTH",
    f"IF NODE J VOLUME > 1\n{SET}": "NODE J VOLUME",
    f"IF NODE A VOLUME > 1e9\n{SET}": "the value 1e9",
    f"IF NODE A VOLUME > NODE C VOLUME\n{SET}": "VOLUME compared with VOLUME",
    f"IF NODE A DEPTH > PUMP P FLOW\n{SET}": "DEPTH compared with FLOW",
    f"IF CONDUIT pipe VELOCITY > 1\n{SET}": "CONDUIT pipe VELOCITY",
    f"IF LINK pipe DEPTH > 1\n{SET}": "LINK pipe DEPTH",
    f"IF LINK G0 STATUS = OPEN\n{SET}": "LINK G0 STATUS",
    f"IF PUMP ideal STATUS = ON\n{SET}": "PUMP ideal STATUS",
    f"IF GAGE gauge INTENSITY > 1\n{SET}": "GAGE gauge INTENSITY",
    f"IF mean > 1\n{SET}": "the expression mean",
    f"IF SIMULATION CLOCKTIME > 25\n{SET}": "the time 25",
    f"IF ORIFICE G0 SETTING > 0.3\n{SET}": "the setting of G0",
    f"IF ORIFICE G14 TIMEOPEN > 1\n{SET}": "the setting of G14",
    f"IF NODE A DEPTH > 1\n{SET}\nAND CONDUIT pipe STATUS = CLOSED": "a flow curve for the conduit pipe",
    f"IF NODE A DEPTH > 1\n{SET}\nAND PUMP ideal STATUS = OFF": "a flow curve for the pump ideal",
    "IF NODE A DEPTH <> 1\nTHEN ORIFICE @ SETTING = PID 1 1 0": "a setting by PID",
    "IF NODE A DEPTH > 1\nOR PUMP P FLOW > 0\nTHEN ORIFICE @ SETTING = CURVE by_depth": "a setting by CURVE",
    "IF SIMULATION TIME = 1\nTHEN ORIFICE @ SETTING = CURVE by_depth": "a setting by CURVE",
    "IF NODE A DEPTH > 1\nTHEN ORIFICE @ SETTING = CURVE negative": "the CURVE negative",
    "IF NODE A DEPTH > 1\nTHEN ORIFICE @ SETTING = 1\nELSE ORIFICE @ SETTING = TIMESERIES hours": "a setting by TIME",
}
FILE = """[OPTIONS]
FLOW_UNITS {units}
FLOW_ROUTING DYNWAVE
START_DATE 02/28/2024
START_TIME 18:00
END_DATE 03/01/2024
END_TIME 7:00
ROUTING_STEP 60
VARIABLE_STEP 0
{option}
[RAINGAGES]
gauge INTENSITY 1:00 1 TIMESERIES rain
[JUNCTIONS]
J 1
K 1
[OUTFALLS]
sea 0 FREE
lake 0 FREE
[STORAGE]
well 1 9 5 FUNCTIONAL 0 0 1e6
dry 3 9 0 FUNCTIONAL 0 0 1e3
sink 1 9 0 FUNCTIONAL 0 0 1e6
{tanks}
[CONDUITS]
pipe J sea 100 0.01 0 0
[PUMPS]
P well sink steady OFF
ideal K lake * OFF 1 0.5
[XSECTIONS]
pipe CIRCULAR 1 0 0 0
{gates}
[CURVES]
steady PUMP2 9 0.002
by_depth CONTROL 0.5 0.1 1.5 0.9 3 0.6
by_head CONTROL 5.5 1 8 0
by_flow CONTROL 0 0.1 0.004 0.9
negative CONTROL 0 -1 1 1
[TIMESERIES]
rain 0:00 0
hours 5 0.2 12:30 1 20 0.4
dates 02/29/2024 1:00 0.9 22:00 0.1
[CONTROLS]
VARIABLE level = NODE A DEPTH
VARIABLE other = NODE "big b" DEPTH
VARIABLE elapsed = SIMULATION TIME
EXPRESSION mean = (level + other) / 2
RULE idle
RULE pumping
IF SIMULATION CLOCKTIME > 4:00:30
AND SIMULATION CLOCKTIME < 9:00:30
THEN PUMP P STATUS = ON
ELSE PUMP P STATUS = OFF
{rules}
"""


def written(folder, rules, units="CMS", option="", closing=0):
    tanks = [
        f'[STORAGE]\n"{name}" {floor} 9 {depth} FUNCTIONAL 0 0 {AREA}\n[INFLOWS]\n"{name}" FLOW "" FLOW 1 1 {rise}'
        for name, (floor, depth, rise) in TANKS.items()
    ]
    gates = [
        f"[ORIFICES]\nG{n} dry sink SIDE 0 0.6 NO {closing}\n[XSECTIONS]\nG{n} CIRCULAR 1 0 0 0"
        for n in range(len(rules))
    ]
    texts = [f"RULE R{n}\n" + rule.replace("@", f"G{n}") for n, rule in enumerate(rules)]
    parts = {key: "\n".join(lines) for key, lines in {"tanks": tanks, "gates": gates, "rules": texts}.items()}
    (file := folder / "rules.inp").write_text(FILE.format(units=units, option=option, **parts))
    return file


def unquoted(name):
    return name[0].strip('"').replace(" ", "_")


def by_swmm(file, links, minutes):
    from pyswmm import Links, Simulation

    # The engine itself takes no name in quotes.
    (plain := file.with_name("plain.inp")).write_text(re.sub(r'"\w[\w ]*"', unquoted, file.read_text()))
    with Simulation(str(plain)) as simulation:
        theirs = [Links(simulation)[name] for name in links]
        return np.array(
            [[one.current_setting for one in theirs] for _ in zip(range(minutes), simulation, strict=False)]
        )


def by_unit(layout, controls, gates):
    metre, gate = layout.metre, {"to": "out", "capacity": 1, "settings": [1]}
    stores = {
        name: {"volume": 9 * AREA * metre**3, "initial": depth / 9, "depths": {name: [[1, 9 * metre]]}}
        for name, (_, depth, _) in TANKS.items()
    }
    pump = gate | {"capacity": 0.002 * layout.flow, "curve": [[0.01, 1], [1, 1]], "setting": 0}
    stores["dry"] = {"volume": 1, "outflows": dict.fromkeys(gates, gate)}
    stores["well"] = {"volume": 1e6, "initial": 0.5, "outflows": {"P": pump}}
    keys = {"stores": stores, "outlets": {"out": "other"}, "rules": controls.rules}
    routing, water = Routing(load_parameters(SewerNetworkParameters, keys), START, MINUTE), np.ones((1, 1))
    inflows = np.tile([rise * layout.flow for *_, rise in TANKS.values()] + [0, 0], (MINUTES, 1))
    return routing.advance(0, routing.initial(water[0]), inflows[..., None], water).settings[:, : len(gates)]


@pytest.mark.parametrize("units", ["CMS", "CFS"])
def test_the_unit_makes_the_settings_that_swmm_makes(tmp_path, units):
    file, gates = written(tmp_path, EXPRESSED, units), [f"G{n}" for n in range(len(EXPRESSED))]
    controls = Controls(layout := Layout(Network(file)))
    assert (controls.notes, controls.lost) == ([], set())
    assert (controls.nodes, controls.read) == (set(TANKS), {"P", "G0", "G1"})
    theirs, ours = by_swmm(file, gates, MINUTES), by_unit(layout, controls, gates)
    assert [rule for rule, settings in zip(EXPRESSED, theirs.T, strict=True) if np.ptp(settings[2:]) < 0.1] == []
    # A threshold that is reached exactly at a step may be passed one step apart.
    near = np.stack([theirs[:-2], theirs[1:-1], theirs[2:]])
    wrong = (ours[1:-1] < near.min(axis=0) - 1e-3) | (ours[1:-1] > near.max(axis=0) + 1e-3)
    assert {rule: int(count) for rule, count in zip(EXPRESSED, wrong.sum(axis=0), strict=True) if count} == {}


def test_every_other_rule_is_noted(tmp_path):
    file = written(tmp_path, list(NOTED))
    assert len(by_swmm(file, ["G0"], 2)) == 2
    controls, lines = Controls(Layout(Network(file))), file.read_text().splitlines()
    assert list(controls.rules) == ["pumping"]
    assert controls.lost == {"pipe", "ideal", *(f"G{n}" for n in range(len(NOTED)))}
    found = [re.match(r"The rule R(\d+) \(line (\d+)\) needs (.*)\. So no", note) for note in controls.notes]
    assert sorted(int(one[1]) for one in found) == list(range(len(NOTED)))
    for one in found:
        assert lines[int(one[2]) - 1] == f"RULE R{one[1]}"
        assert one[3].startswith(list(NOTED.values())[int(one[1])])


def test_a_keyword_with_a_tail_is_noted(tmp_path):
    file = written(tmp_path, ["IF NODE A DEPTH >= 0\nTHEN: ORIFICE @ SETTING = 0.5"])
    assert by_swmm(file, ["G0"], 2)[-1] == [0.5]
    (note,) = Controls(Layout(Network(file))).notes
    assert note.startswith("The rule R0 is left out")


def test_a_link_with_one_lost_rule_loses_all_and_other_links_keep_theirs(tmp_path):
    both = "IF NODE A DEPTH > 1\nTHEN ORIFICE G0 SETTING = 0.4\nAND ORIFICE G1 SETTING = 0.7"
    controls = Controls(Layout(Network(written(tmp_path, [f"IF NODE A INFLOW > 1\n{SET}", both]))))
    assert controls.rules["R1"] == {"when": ["A.depth > 1 m"], "then": {"G1": 0.7}}
    assert (controls.lost, controls.settings) == ({"G0"}, {"P": {0.0, 1.0}, "G1": {0.7}})


@pytest.mark.parametrize(
    ("keys", "notes"),
    [
        ({"option": "RULE_STEP 00:15:00"}, ["every 15 min"]),
        ({"option": "RULE_STEP 00:00:30", "closing": 0.01}, []),
        ({"closing": 0.25}, ["G0 takes time"]),
    ],
)
def test_delays_longer_than_a_routing_step_are_noted(tmp_path, keys, notes):
    controls = Controls(Layout(Network(written(tmp_path, EXPRESSED[:1], **keys))))
    assert "R0" in controls.rules
    assert all(part in note for part, note in zip(notes, controls.notes, strict=True))
