"""The connector from ASM1 and sewage to RWQM1. The figures come from a separate implementation."""

import numpy as np
import pytest

from cosim import InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_master import run
from cosim_units.river.components import ALK, RWQM1, TIC, TPO, as_totals
from cosim_units.river.composition import COD_OF_ELEMENTS, PUBLISHED, Composition, Matter, content_of
from cosim_units.river.connector import RiverConnector
from cosim_units.river.mapping import Biomass, derive_mapping, source_contents
from cosim_units.water.components import ASM1, SEWAGE
from cosim_units.water.converter import Converter
from river_waters import AS_PUBLISHED, EFFLUENT, RAW, RUNOFF, asm1_row, connected, river

RICH = {"C": 0.5, "H": 0.08, "N": 0.1, "P": 0.02}


@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        ("S_I", (-0.016059, 0, 0, 0.001147, 0, -0.001147)),
        ("S_S X_S", (-0.033519, 0, 0, 0.002394, 0, -0.002394)),
        ("X_I X_P", (0.043941, 0, 0, -0.003139, 0, 0.003139)),
        ("X_BH X_BA", (0.027712, 0.006549, 0.001501, -0.001557, -0.0196, 0.001768)),
        ("S_ND X_ND", (1, 0, 0, -0.071429, 0, 0.071429)),
    ],
)
def test_compensation(sources, expected):
    for source in sources.split():
        species = derive_mapping(Biomass(), PUBLISHED)[source]
        found = [species.get(name, 0) for name in ("S_NH4", "S_HPO4", "S_CO2", "S_H", "H2O")]
        assert [*found, as_totals(species)[ALK]] == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("composition", [Composition(), Composition(X_S=Matter(**RICH), X_N2=Matter(**RICH))])
def test_elements_charge_and_cod_balance(composition):
    biomass = Biomass(surviving=0.3, i_XB=0.086)
    sources = source_contents(biomass, composition)
    for name, species in derive_mapping(biomass, composition).items():
        left = content_of(species, composition.contents()) - sources[name]
        assert np.abs([*left, left @ COD_OF_ELEMENTS]).max() < 1e-10
        assert name == "S_O" or "S_O2" not in species


@pytest.mark.parametrize(
    ("water", "expected"),
    [
        (EFFLUENT, {"TNH": 2.4695, "TPO": 1.0678, "TIC": 63.134, "ALK": 4.1806, "X_H": 4.89, "X_N1": 0.2292}),
        (EFFLUENT, {"X_N2": 0.0573, "X_S": 4.3292, "X_I": 7.1553, "S_O2": 0.491, "S_NO3": 10.4}),
        (
            RAW,
            {"TNH": 42.538, "TPO": 5.1845, "TIC": 99.221, "ALK": 7.7782, "X_H": 14.085, "X_S": 213.59, "X_I": 54.017},
        ),
    ],
)
def test_effluent_and_raw_sewage(water, expected):
    found = RWQM1.water(connected(1000, water, AS_PUBLISHED)).concentrations
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    start = river({"upstream": {"flow": 1000, "concentrations": found}}).unit.start_values()
    assert start["pH"] == pytest.approx(water[1], abs=1e-4)


def test_runoff_without_nitrogen_is_made_up_and_booked():
    rig = Rig(RiverConnector, {"phosphate": 0} | AS_PUBLISHED, step="1 d")
    assert rig.advance(1, {"in": asm1_row(1000, RUNOFF[0])})["out"][0, RWQM1.column("TNH")] == 0
    assert rig.unit.ledger().booked["nutrient deficit made up"]["N"] == pytest.approx(2.0111, rel=1e-4)


def test_by_default_ammonium_stays_near_what_it_was():
    runoff = SEWAGE.row(Water(1000, {"CODsol": 9, "CODpart": 200, "NH4": 0.56}))
    given = Rig(RiverConnector, {"components": "sewage"}).advance(1, {"in": runoff})["out"][0]
    assert RWQM1.water(given).concentrations["TNH"] == pytest.approx(0.56, abs=1)
    assert RWQM1.water(connected(1000, EFFLUENT)).concentrations["TNH"] == pytest.approx(1.73, abs=0.5)


def test_a_composition_that_makes_ammonium_is_named():
    source = {"type": "water-series", "flow": 1000, "concentrations": {"CODsol": 9, "CODpart": 200, "NH4": 0.56}}
    links = [{"from": "runoff.out", "to": "outfall.in"}, {"from": "outfall.out", "to": "river.in"}]

    def warnings(options):
        units = {"runoff": source, "outfall": {"type": "river-connector"} | options, "river": {"type": "river"}}
        return str(run({"run": {"duration": "1 h"}, "units": units, "links": links}, workers=0, report=False).warnings)

    assert "0.56 g/m3 of ammonium into 6.4" in warnings(AS_PUBLISHED)
    assert "ammonium" not in warnings({})


def test_sewage_goes_the_same_way_as_through_a_converter_but_keeps_its_phosphate():
    sewage = SEWAGE.row(Water(5000, {"CODsol": 90, "CODpart": 400, "NH4": 30, "NO3": 1, "PO4": 6}, 11))
    asm1 = Rig(Converter, {"to": "asm1"}).advance(1, {"in": sewage})["out"]
    expected = Rig(RiverConnector, {"pH": 7.5, "phosphate": 6}).advance(1, {"in": asm1})["out"][0]
    found = Rig(RiverConnector, {"components": "sewage"}).advance(1, {"in": sewage})["out"][0]
    assert found == pytest.approx(expected, rel=1e-12)
    assert min(found[TPO] / 6, found[TIC] / 80) > 5000


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"biomass": {"i_XB": 0.086, "surviving": 1}, "composition": {"X_S": RICH}, "calcium": 50},
        {"components": "sewage", "oxygen": 5, "alkalinity": 0},
        {"components": "sewage", "biomass": {"i_XP": 0.01}},
    ],
)
def test_any_water_keeps_the_contract(parameters):
    width = (SEWAGE if "components" in parameters else ASM1).width
    random = np.random.default_rng(1)
    rows = random.uniform(-0.2, 100, (2000, width)) * (random.random((2000, width)) < 0.7)
    rows[:, 0], rows[:, -1] = 1, 12
    rows *= random.choice([0, 1e-3, 2e4], (2000, 1))
    assert contract_breaches(lambda: Rig(RiverConnector, parameters), 2000, {"in": rows}) == []
    assert np.delete(Rig(RiverConnector, parameters).advance(2000, {"in": rows})["out"], ALK, axis=1).min() >= 0


def test_what_does_not_apply_is_refused():
    with pytest.raises(InputError, match="phosphate: sewage water carries its own"):
        Rig(RiverConnector, {"components": "sewage", "phosphate": 1})
    with pytest.raises(InputError, match="components: monod water cannot be connected"):
        Rig(RiverConnector, {"components": "monod"})
