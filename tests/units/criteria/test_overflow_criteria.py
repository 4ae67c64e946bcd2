import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from cosim import InputError, Output, Water, water_input
from cosim.testing import Rig, contract_breaches
from cosim_units.criteria.overflow import OverflowCriteria
from cosim_units.water.components import ASM1, MONOD, SEWAGE
from cosim_units.water.converter import Converter


def observer(parameters=None, step="5 min", **points):
    ports = {name: water_input(components, observer=True) for name, components in points.items()}
    return Rig(OverflowCriteria, parameters, step=step, inputs=ports)


def values(rig):
    return {name: criterion.value for name, criterion in rig.unit.criteria().items()}


def spills(random, n):
    wet = np.repeat(random.random(n // 4) < 0.75, 4) & np.repeat(random.random(n // 20) < 0.6, 20)
    flow = np.where(wet, random.uniform(11, 5e4, n), random.choice([0, 3], n))
    concentrations = np.abs(np.cumsum(random.normal(0, 1, (n, 5)), axis=0)) * [5, 10, 1, 0.2, 0.1]
    return flow[:, None] * np.column_stack([np.ones(n), concentrations, np.full(n, 15)])


def from_whole_series(rows):
    """The definitions, applied to stored 5-minute rows."""
    flow, soluble, solid, ammonium, nitrate, phosphate, _ = rows.T
    years, wet = len(rows) / 288 / 365, flow > 10
    tkn = ammonium + 0.06192 * solid
    bod = 0.65 * (np.maximum(soluble - 30 * flow, 0) + 0.81 * solid)
    concentration = np.where(wet, tkn / np.maximum(flow, 1), 0)
    index = 2 * 0.75 * solid + soluble + solid + 2 * bod + 30 * tkn + 10 * nitrate + 20 * phosphate
    return {
        "N_ovf": (wet.any() + (np.diff(np.flatnonzero(wet)) > 12).sum()) / years,
        "T_ovf": wet.sum() / 288 / years,
        "V_ovf": flow.sum() / 288 / years,
        "volume": flow.sum() / 288,
        "X_ovf_TKN": tkn.sum() / 288e3 / years,
        "T_exc_TKN": (concentration > 5).sum() / 288 / years,
        "C_max_TKN": sliding_window_view(concentration, 12).min(axis=1).max(),
        "OQI": index.mean() / 1000,
    }


@settings(max_examples=40)
@given(st.integers(0, 9999))
def test_running_totals_equal_the_definitions(seed):
    random = np.random.default_rng(seed)
    streams = {"a": spills(random, 400), "b": spills(random, 400)}
    rig = observer(a=SEWAGE, b=SEWAGE)
    total = rig.advance(400, streams)["flow"]
    expected = {f"{p}.{name}": value for p, rows in streams.items() for name, value in from_whole_series(rows).items()}
    expected |= from_whole_series(streams["a"] + streams["b"]) | {"OQI": expected["a.OQI"] + expected["b.OQI"]}
    found = values(rig)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert (total == streams["a"][:, 0] + streams["b"][:, 0]).all()


@pytest.mark.parametrize(("dry_minutes", "count"), [(59, 1), (60, 2)])
def test_spills_less_than_an_hour_apart_are_one(dry_minutes, count):
    rig, flow = observer(step="1 min", a=SEWAGE), np.zeros((1440, 1))
    flow[[0, 1 + dry_minutes]] = 100
    rig.advance(1440, {"a": flow})
    assert values(rig)["N_ovf"] == pytest.approx(365 * count)


def test_a_point_gives_the_same_as_sewage_and_as_asm1():
    rows = spills(np.random.default_rng(2), 400)
    rig = observer(raw=SEWAGE, converted=ASM1)
    rig.advance(400, {"raw": rows, "converted": Rig(Converter, {"to": "asm1"}).advance(400, {"in": rows})["out"]})
    found = values(rig)
    for name in ("OQI", "X_ovf_BOD5", "X_ovf_TSS", "C_max_TKN"):
        assert found[f"converted.{name}"] == pytest.approx(found[f"raw.{name}"])
    assert "X_ovf_PO4" not in found


def test_a_set_without_lumped_measures_has_an_index_only_with_own_weights():
    row = MONOD.row(Water(1000.0, {"BOD5": 200.0, "NH4": 30.0}))
    plain, weighted = observer(a=MONOD), observer({"weights": {"NH4": 5}, "limits": {"NH4": "2 mg/l"}}, a=MONOD)
    for rig in (plain, weighted):
        rig.advance(12, {"a": row})
    assert "OQI" not in values(plain) and values(plain)["X_ovf_BOD5"] == pytest.approx(73000)
    assert [values(weighted)[name] for name in ("OQI", "C_max_NH4", "T_exc_NH4")] == [150, 30, 365]


def test_a_reset_forgets_the_warm_up():
    rig = observer(a=SEWAGE)
    rig.advance(400, {"a": spills(np.random.default_rng(3), 400)})
    rig.unit.reset_criteria()
    assert not any(values(rig).values())


def test_contract():
    rows = spills(np.random.default_rng(4), 400)
    assert contract_breaches(lambda: observer(a=SEWAGE, b=SEWAGE), 400, {"a": rows, "b": rows[::-1]}) == []


def test_bad_input_is_named():
    assert observer(a=SEWAGE).unit.accept_input("level", Output("m")) is None
    with pytest.raises(InputError, match="has no overflow point"):
        observer()
    with pytest.raises(InputError, match=r"limits.TKM.*Did you mean 'TKN'"):
        observer({"limits": {"TKM": 5}}, a=SEWAGE)
    with pytest.raises(InputError, match="sustained: spans over 100000 steps"):
        observer(step="1 ms", a=SEWAGE)
