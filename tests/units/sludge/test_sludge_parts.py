"""Thickener, dewatering, liquor storage and the two interfaces, each by itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsm2_figures import DIGESTER_FEED, DIGESTER_STATE, STREAMS, as_printed
from cosim import FLOW, Water
from cosim_units.sludge.digestion import observe
from cosim_units.sludge.interfaces import INTERFACE, set_up, to_adm1, to_asm1
from cosim_units.sludge.linear import factorize, solve
from cosim_units.sludge.parameters import Reactor
from cosim_units.sludge.records import DIGESTER, SHORT_OF_COD, SHORT_OF_NITROGEN
from cosim_units.sludge.separators import SEPARATOR, separate
from cosim_units.sludge.storage import STORAGE, store
from cosim_units.sludge.vessel import Vessel
from cosim_units.water.components import ASM1

SOLIDS = ASM1.row(Water(1.0, dict.fromkeys(("X_I", "X_S", "X_BH", "X_BA", "X_P"), 0.75), 0.0)) * (np.arange(15) > 0)
PARTICULATE = np.array([0.0, *(name.startswith("X") for name in ASM1.names), 0.0])


def row_of(stream):
    values = {name: float(value) for name, value in STREAMS[stream].items()}
    return ASM1.row(Water(values.pop("Q"), values))


def split(row, tss, capture=0.98):
    sludge, liquor = row.copy(), np.empty_like(row)
    separate(np.array([(tss, capture)], SEPARATOR)[0], SOLIDS, PARTICULATE, len(row), sludge, liquor)
    return sludge, liquor


@pytest.mark.parametrize(
    ("feed", "tss", "streams"),
    [("waste sludge", 70e3, ("thickened", "thickener overflow")), ("digested", 280e3, ("cake", "liquor"))],
)
def test_the_separators_give_the_published_streams(feed, tss, streams):
    for row, name in zip(split(row_of(feed), tss), streams, strict=True):
        assert {"Q": row[FLOW], **ASM1.water(row).concentrations} == as_printed(STREAMS[name], 2e-4)


@pytest.mark.parametrize("row", [row_of("cake"), np.zeros(15)])
def test_a_thick_feed_or_none_passes_whole(row):
    sludge, liquor = split(row, 70e3)
    assert (sludge.tolist(), liquor.any()) == (row.tolist(), False)


def test_clear_water_all_overflows():
    row = ASM1.row(Water(10.0, {"S_NH": 3.0}))
    assert split(row, 70e3)[1].tolist() == row.tolist()


def stored(held, inflow, pump, steps):
    """A tank of 100 m3 of clean water, fed at 1 g/m3. Gives what it holds and what left in the last step."""
    tank = np.zeros(1, STORAGE)[0]
    tank["volume"], tank["content"][0] = 100.0, held
    for _ in range(steps):
        store(tank, pump, 2, np.array([inflow, inflow]), onward := np.zeros(2))
    return tank["content"][:2].tolist(), onward.tolist()


def test_the_storage_fills_empties_and_mixes():
    assert stored(50, 3, 0, 13) == (pytest.approx([89, 39]), [0, 0])
    assert stored(50, 3, 0, 14) == (pytest.approx([90, 40]), pytest.approx([2, 2]))
    assert stored(90, 3, 2, 5) == ([90, 0], [3, 3])  # The pump stops while the liquor passes by.
    assert stored(90, 2, 3, 5)[0][0] == pytest.approx(85)
    assert stored(12, 1, 5, 200) == (pytest.approx([10, 10]), pytest.approx([1, 1]))
    assert stored(0, 1, 5, 3) == ([3, 3], [0, 0])
    assert stored(50, 0.01, 0.01, 5000)[0] == pytest.approx([50, 50 * (1 - np.exp(-1))], rel=1e-4)


def test_the_linear_solver_agrees_with_numpy():
    random = np.random.default_rng(1)
    matrix, b = random.normal(size=(9, 9)) * (random.random((9, 9)) < 0.6), random.normal(size=9)
    columns, pivots, expected = matrix.T.copy(), np.zeros(9, np.int64), np.linalg.solve(matrix, b)
    factorize(columns, pivots, 9)
    solve(columns, pivots, 9, b)
    assert b == pytest.approx(expected, rel=1e-10)


class Interfaces:
    """Around BSM2's digester at its published steady state."""

    def __init__(self, neutral, nitrogen=ASM1.substances["N"]):
        self.vessel, self.record = Vessel(Reactor(), np.zeros(1, DIGESTER)[0]), np.zeros(1, INTERFACE)[0]
        self.model, self.digester = self.vessel.model, self.vessel.record
        self.vessel.x[:] = [float((DIGESTER_FEED | DIGESTER_STATE).get(name, 0)) for name in self.model.components]
        observe(self.digester)
        set_up(self.record, self.model, nitrogen, neutral)

    def there(self, row):
        feed = np.zeros(len(self.model.components))
        oxidized, troubles = to_adm1(self.record, self.digester, row, feed)
        return feed, oxidized, troubles

    def back(self):
        row = np.zeros(ASM1.width)
        return row, *to_asm1(self.record, self.digester, row)


def test_the_interfaces_give_the_published_streams():
    interfaces, raw = Interfaces(neutral=False), row_of("primary sludge") + row_of("thickened")
    feed, _, troubles = interfaces.there(raw / raw[FLOW])
    published = dict.fromkeys(interfaces.model.components, "0") | DIGESTER_FEED
    assert (dict(zip(interfaces.model.components, feed, strict=True)), troubles) == (as_printed(published, 3e-4), 0)
    digested, _, troubles = interfaces.back()
    found = {"Q": raw[FLOW]} | dict(zip(ASM1.names, digested[1:-1], strict=True))
    assert (found, troubles) == (as_printed(STREAMS["digested"], 3e-4), 0)


def test_a_neutral_feed_has_the_digesters_ph_and_returns_its_alkalinity():
    interfaces, raw = Interfaces(neutral=True), ASM1.row(Water(1.0, {"S_NH": 28.0, "S_ALK": 9.0}))
    pH = float(interfaces.digester["pH"])
    interfaces.vessel.x[:] = interfaces.there(raw)[0]
    observe(interfaces.digester)
    assert interfaces.digester["pH"] == pytest.approx(pH, abs=1e-6)
    assert interfaces.back()[0][1:-1] == pytest.approx(raw[1:-1])


OTHER_NITROGEN = ASM1.substances["N"] | {"X_BH": 0.07, "X_BA": 0.09, "X_I": 0.02, "X_P": 0.03, "S_I": 0.01, "X_S": 0.02}


@pytest.mark.parametrize("nitrogen", [ASM1.substances["N"], OTHER_NITROGEN])
def test_both_interfaces_conserve_cod_and_nitrogen_on_any_sludge(nitrogen):
    interfaces = Interfaces(True, nitrogen)
    contents = interfaces.model.contents
    own = np.array([0, *(nitrogen.get(name, 0) for name in ASM1.names), 0])

    @given(st.lists(st.just(0.0) | st.floats(1e-3, 1e4), min_size=13, max_size=13))
    @settings(max_examples=300, deadline=None, derandomize=True)
    def check(values):
        row = np.array([1.0, *values, 15.0])
        feed, oxidized, troubles = interfaces.there(row)
        assert 1000 * contents["COD"] @ feed + oxidized == pytest.approx(row[1:8].sum(), abs=1e-9)
        assert 1000 * contents["N"] @ feed + row[ASM1.column("S_NO")] == pytest.approx(own @ row, abs=1e-9)
        assert feed.min() > -1e-12 or troubles & SHORT_OF_NITROGEN

    check()
    row, stripped, _ = interfaces.back()
    liquid = interfaces.vessel.x * interfaces.digester["liquid"][: len(contents["N"])]
    assert (row[1:8].sum() / 1000 + stripped, own @ row / 1000) == pytest.approx(
        (contents["COD"] @ liquid, contents["N"] @ liquid), rel=1e-13
    )


@pytest.mark.parametrize(
    ("sludge", "trouble"),
    [({"S_NO": 20, "S_S": 30, "X_BH": 20}, SHORT_OF_COD), ({"S_I": 100, "S_NH": 5}, SHORT_OF_NITROGEN)],
)
def test_a_shortfall_is_reported(sludge, trouble):
    interfaces = Interfaces(neutral=True)
    assert interfaces.there(ASM1.row(Water(1.0, sludge)))[2] == trouble
    assert interfaces.there(ASM1.row(Water(1.0, sludge | {"X_BH": 30, "S_NH": 7})))[2] == 0
