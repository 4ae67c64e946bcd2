"""The raw export of the Eindhoven plant, January 2013, and records whose truth is known."""

import csv
import json
import tomllib

import numpy as np
import pytest

from cosim import InputError
from cosim.series import SeriesOptions
from cosim.testing import Rig
from cosim_studies.calibration.influent import repair
from cosim_studies.calibration.influent.calibration import calibrate
from cosim_studies.calibration.influent.measurements import read_measurements
from cosim_studies.calibration.influent.model import ModelOptions, set_up
from cosim_units.influent.empirical import EmpiricalInfluent
from support import cosim, shared

PROTOCOL = {
    "dry_days": ("2013-01-05..2013-01-08", "2013-01-13..2013-01-14"),
    "dry_flow_days": ("2013-01-04..2013-01-08", "2013-01-12..2013-01-26"),
    "period": ("..2013-01-14",),
    "event_volume": 5000,
    "medium_excess": 4000,
    "large_flow": 10_000,
}
SENSORS = {
    "NH3_line3": ("Flow_line3", "riool-zuid", "1..99", (), 6.5),
    "NH4_infl": ("Flow_line2", "eindhoven-stad", "1..99", ("2013-01-13..",), 4.7),
    "CODtot_line2": ("Flow_line2", "eindhoven-stad", "50..1499", (), 80),
    "CODtot_line3": ("Flow_line3", "riool-zuid", "50..1499", (), 103),
}


def eindhoven(sensor, *, raw=False, **options):
    flow, preset, valid, exclude, _ = SENSORS[sensor]
    series = SeriesOptions(file=shared("influent/eindhoven_201301.txt"), value=sensor, unit="mg/l")
    data = read_measurements(series, flow, "m3/h", None, *((None, ()) if raw else (valid, exclude)))
    return data, ModelOptions(preset=preset, **options)


def test_events():
    model = set_up(*eindhoven("NH4_infl", **PROTOCOL))
    events = [(model.data.show(event.first)[8:16], event.size, event.volume) for event in model.storms.events]
    expected = [("01T00:05", 3, 129_870), ("09T12:45", 1, 12_845), ("27T07:45", 3, 89_387)]
    assert events == [(time, size, pytest.approx(volume, abs=1)) for time, size, volume in expected]


@pytest.mark.parametrize("form", ["causal", "offline"])
@pytest.mark.parametrize("sensor", SENSORS)
def test_published_parameters_beat_both_baselines(sensor, form):
    rmse = calibrate(*eindhoven(sensor, form=form, **PROTOCOL), (), 300, 1).rmse()["calibration"]
    assert rmse["published"] <= min(SENSORS[sensor][-1], rmse["dry pattern"], rmse["pure dilution"])


@pytest.mark.parametrize("form", ["causal", "offline"])
def test_ammonium_in_a_storm_held_out(form):
    fit = calibrate(*eindhoven("NH3_line3", form=form, **PROTOCOL), ["2013-01-27T07:00.."], 10_000, 1)
    rmse = fit.rmse()["validation"]
    assert rmse["published"] <= 8 < rmse["pure dilution"] < rmse["dry pattern"]
    assert rmse["fitted"] <= 6.5
    assert fit.chains.convergence().max() < 1.2
    assert fit.coverage()["calibration"]["prediction"] == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(("sensor", "failure"), [("NH4_infl", "2013-01-13T03:40"), ("NH3_line3", "2013-01-15T02:55")])
def test_real_failures_are_caught_within_an_hour_with_no_options(sensor, failure):
    model = set_up(*eindhoven(sensor, raw=True))
    data = model.data
    faults, _ = repair.watch(model, np.ones(len(data.times), bool))
    failed = np.argmax(data.during([f"{failure}.."], "period"))
    assert 0 < 5 * (min(fault.first for fault in faults if fault.last >= failed) - failed) <= 60
    healthy = data.during(["2013-01-02..2013-01-12"], "period")
    assert sum(healthy[fault.first : fault.last + 1].sum() for fault in faults) < 0.02 * healthy.sum()


def test_filling_beats_a_straight_line_over_a_day():
    model = set_up(*eindhoven("NH3_line3", **PROTOCOL))
    truth, predicted = np.where(model.data.valid, model.data.raw, np.nan)[:4031], model.predict()[:4031]
    errors = []
    for first in range(50, 3700, 97):
        gappy, gap = truth.copy(), slice(first, first + 288)
        gappy[gap] = np.nan
        known = np.flatnonzero(~np.isnan(gappy))
        line = np.interp(np.arange(len(truth)), known, gappy[known])
        errors.append([(filled - truth)[gap] for filled in (repair.fill_gaps(gappy, predicted, 5)[0], predicted, line)])
    corrected, plain, straight = np.sqrt(np.nanmean(np.square(errors), axis=(0, 2)))
    assert corrected < 0.9 * min(plain, straight)


def invented(path, days=30, storms=((6, 9000), (14, 7000), (24, 8000)), every=1, sensor="{:.2f}"):
    """A record made by the unit with a1 = 0.8, a2 = 200 min and a3 = 0.0004 / min, with noise."""
    time, random = np.arange(days * 288) / 288, np.random.default_rng(1)
    flow = (
        2000
        + 500 * np.sin(2 * np.pi * time)
        + sum(q * np.exp(-(((time - day - 0.4) / 0.15) ** 2)) for day, q in storms)
    )
    truth = {"dry": 40 + 8 * np.cos(2 * np.pi * np.arange(288) / 288), "a1M": 0.8, "a2M": 200, "a3": 0.0004}
    parameters = {"dry_flow": 24 * flow[:288], "margin": 1.03, "substances": {"NH4": truth}}
    rig = Rig(EmpiricalInfluent, parameters, step="5 min", linked=frozenset({"flow"}))
    values = rig.advance(len(time), {"flow": 24 * flow})["concentration"][:, 0] + random.normal(0, 1, len(time))
    values[3000:3300] = 0
    stamps = np.datetime64("2023-05-01T00:00") + 5 * np.arange(len(time))
    rows = [f"{t},{q / 3.6:.2f},{sensor.format(c)}\n" for t, q, c in zip(stamps, flow, values, strict=True)]
    path.write_text("time,Q [L/s],NH4 [mg/l]\n" + "".join(rows[::every]))
    return read_measurements(SeriesOptions(file=path, value="NH4"), "Q", None, None, None, ())


@pytest.mark.parametrize("every", [1, 3])
def test_known_parameters_are_recovered(tmp_path, every):
    fit = calibrate(invented(tmp_path / "plant.csv", every=every), ModelOptions(), (), 2000, 1)
    best = {name: row["best"] for name, row in fit.estimates().items()}
    assert (best["a1"], best["a3"]) == pytest.approx((0.8, 0.0004), rel=0.1)
    # The fit has to estimate Q95 too, and that moves the start of an event by a few rows.
    assert best["a2"] == pytest.approx(200, abs=15 + 5 * every)
    assert fit.rmse()["validation"]["fitted"] < 1.2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"storms": ()}, "there is no storm"),
        ({"days": 5, "storms": ((1, 9000),)}, "too few dry days"),
        ({"sensor": "Bad"}, "NH4 .* has no valid value"),
        ({"sensor": "0"}, "NH4 .* has no valid value"),
    ],
)
def test_bad_records_get_no_fit(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        calibrate(invented(tmp_path / "plant.csv", **changes), ModelOptions(), (), 1000, 1)


def test_a_level_makes_events_large(tmp_path):
    flows = invented(tmp_path / "plant.csv").flow
    lines = (tmp_path / "plant.csv").read_text().splitlines()
    levels = ["h [cm]", *(flows / 100).round(1)]
    (tmp_path / "level.csv").write_text("".join(f"{line},{level}\n" for line, level in zip(lines, levels, strict=True)))
    data = read_measurements(SeriesOptions(file=tmp_path / "level.csv", value="NH4"), "Q", None, "h", None, ())
    assert [event.size for event in set_up(data, ModelOptions(large_level=1.0)).storms.events] == [3, 2, 3]


def test_commands(tmp_path):
    data = invented(tmp_path / "plant.csv")
    common = ["plant.csv", "--flow", "Q", "--value", "NH4"]
    for command in (
        ["calibrate", "influent", *common, "--runs", 1000, "--out", "fit"],
        ["influent", "fill", *common, "--model", "fit", "--out", "fill"],
        ["influent", "watch", *common, "--model", "fit", "--out", "watch"],
    ):
        done = cosim(*command, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    with (tmp_path / "fit/prediction.csv").open() as file:
        fitted = [float(row["fitted [g/m3]"]) for row in csv.DictReader(file)]
    table = tomllib.loads((tmp_path / "fit/influent.toml").read_text())["units"]["influent"]
    assert table.pop("type") == "empirical-influent"
    rig = Rig(EmpiricalInfluent, table, step="5 min", linked=frozenset({"flow"}))
    assert rig.advance(len(fitted), {"flow": 24 * data.flow})["concentration"][:, 0] == pytest.approx(fitted)
    with (tmp_path / "fill/filled.csv").open() as file:
        _, values, flags = np.array(list(csv.reader(file))[1:]).T
    assert np.flatnonzero(flags != "measured").tolist() == list(range(3000, 3300))
    assert values.astype(float) == pytest.approx(np.where(data.valid, data.raw, fitted), abs=1)
    [fault] = json.loads((tmp_path / "watch/summary.json").read_text())["faults"]
    assert (fault["first"], fault["cause"]) == (data.show(3008), "out of range")
