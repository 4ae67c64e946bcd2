"""Links, events, recording and balances, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from cosim import Input, InputError, Output, StepUnit, Water, water_input, water_output
from cosim_master import Results, check, run
from toy_units import Echo, Faulty, Mixer, Ramp, Seer, Unsaveable


def ramp_into_echo(*links, events=(), step="1 min", **more):
    units = {"ramp": {"type": Ramp}, "echo": {"type": Echo, "step": step}}
    return {"run": {"duration": "6 min"}, "units": units, "links": list(links), "events": list(events)} | more


def values(scenario, name, **options):
    return run(scenario, report=False, **options).series(name)[name].tolist()


DRIVE, PROBE = {"from": "ramp.out", "to": "echo.drive"}, {"from": "ramp.out", "to": "echo.probe"}


@pytest.mark.parametrize(
    ("link", "step", "expected"),
    [
        (DRIVE, "1 min", [0, 100, 200, 300, 400, 500]),
        (DRIVE, "3 min", [100, 400]),
        (DRIVE | {"delay": "90 s"}, "1 min", [0, 0, 50, 150, 250, 350]),
        (DRIVE | {"delay": "90 s", "initial": "800 mm"}, "1 min", [80, 40, 50, 150, 250, 350]),
        (DRIVE | {"length": "0.12 km", "section": "2 m2", "mean_flow": "2 m3/s"}, "1 min", [0, 0, 0, 100, 200, 300]),
        (DRIVE | {"from": "ramp.pair.down"}, "2 min", [-50, -250, -450]),
        (PROBE, "1 min", [0, 0, 100, 200, 300, 400]),
        (PROBE, "2 min", [0, 100, 300]),
        (PROBE | {"sensor": {"range": ["0 m", "250 cm"], "bias": "10 cm"}}, "1 min", [10, 10, 110, 210, 250, 250]),
    ],
)
def test_what_an_input_receives(link, step, expected):
    assert values(ramp_into_echo(link, step=step), f"{link['to']}_out") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([{"at": "70 s", "set": {"echo.drive": "9 m"}, "lasts": "2 min"}], [0, 100, 900, 900, 400, 500]),
        ([{"at": "2024-07-01T00:04:00", "set": {"echo": {"drive": 7}}}], [0, 100, 200, 300, 7, 7]),
        ([{"at": 0, "set": {"echo.drive": 1}}, {"at": 0, "set": {"echo.drive": 2}}], [2] * 6),
        (
            [{"every": "2 min", "until": "3 min", "set": {"echo.drive": 1}, "lasts": "1 min"}],
            [1, 100, 1, 300, 400, 500],
        ),
        (
            [{"when": {"signal": "ramp.out", "above": "150 cm"}, "set": {"echo.drive": 1}, "lasts": "2 min"}],
            [0, 100, 200, 1, 1, 500],
        ),
        (
            [{"when": {"signal": "ramp.pair.down", "below": -0.5, "period": "3 min"}, "set": {"echo.drive": 1}}],
            [0, 100, 200, 1, 1, 1],
        ),
        (
            [{"at": "2 min", "fault": {"echo.drive": "stuck"}}, {"at": "5 min", "repair": "echo.drive"}],
            [0, 100, 100, 100, 100, 500],
        ),
        ([{"at": "4 min", "fault": {"echo.drive": {"kind": "stuck", "value": "1 mm"}}}], [0, 100, 200, 300, 0.1, 0.1]),
        ([{"at": "4 min", "fault": {"echo.drive": {"kind": "gain", "value": "50 %"}}}], [0, 100, 200, 300, 200, 250]),
        ([{"at": "3 min", "fault": {"echo.drive": {"kind": "drift", "value": 1440}}}], [0, 100, 200, 300, 401, 502]),
        ([{"at": "4 min", "fault": {"echo.drive": "dropout"}}], [0, 100, 200, 300, 0, 0]),
    ],
)
def test_what_events_do(events, expected):
    results = run(ramp_into_echo(DRIVE, events=events), report=False)
    for name in ("echo.drive_out", "echo.drive.applied"):
        assert results.series(name)[name].tolist() == pytest.approx(expected)
    assert len(results.events) >= len(events)


def test_a_dropout_is_a_missing_value_to_an_input_that_can_take_one():
    event = {"name": "=cable", "at": "2 min", "fault": {"echo.probe": "dropout"}, "lasts": "1 min"}
    results = run(ramp_into_echo(PROBE, events=[event]), report=False)
    np.testing.assert_array_equal(results.series("echo.probe_out").iloc[:, 0], [0, 0, np.nan, 200, 300, 400])
    assert results.events["text"].tolist() == ["=cable: fault on echo.probe: dropout", "=cable: repair echo.probe"]
    assert results.events["time"].tolist() == [pd.Timestamp("2024-07-01 00:02"), pd.Timestamp("2024-07-01 00:03")]
    assert ",'=cable" in (results.folder / "events.csv").read_text()


def test_a_forecast_sees_ahead_and_the_extra_rows_stay_out_of_the_criteria():
    scenario = {
        "run": {"duration": "6 min", "warmup": "2 min"},
        "units": {"ramp": {"type": Ramp}, "seer": {"type": Seer, "step": "2 min"}},
        "links": [{"from": "ramp.out", "to": "seer.future", "ahead": "1 h", "resolution": "2 min"}],
    }
    results = run(scenario, report=False)
    assert results.series("seer").to_numpy().tolist() == [[0.5, 58.5, 30], [2.5, 60.5, 30], [4.5, 62.5, 30]]
    assert results.criteria["ramp"]["steps"] == 4 and len(results.series("ramp.out")) == 6
    assert run(scenario, max_block=1, report=False).digest == results.digest


def test_rain_that_covers_the_run_is_enough_for_a_forecast_but_other_data_are_not(tmp_path):
    (file := tmp_path / "data.csv").write_text("hour,value\n" + "".join(f"{hour},2\n" for hour in range(24)))
    source = {"type": "rain", "file": file, "time_unit": "h", "unit": "mm/h", "stamp": "start"}
    link = {"from": "source.intensity", "to": "seer.future", "ahead": "3 h"}
    units = {"source": source, "seer": {"type": Seer}}
    scenario = {"run": {"duration": "1 d", "step": "1 h"}, "units": units, "links": [link]}
    results = run(scenario, report=False)
    assert results.series("seer.last")["seer.last"].tolist() == [2] * 22 + [0] * 2
    assert "sees no rain there" in results.warnings[0]
    with pytest.raises(InputError, match='its forecast do.*Shorten the run to "22 h"'):
        check(scenario, set={"source.type": "series", "links.1.from": "source.out"})


def test_a_forecast_of_a_units_own_doing_is_refused():
    links = [{"from": "seer.first", "to": "pass.u"}, {"from": "pass.y", "to": "seer.future", "ahead": "1 h"}]
    with pytest.raises(InputError, match="comes from pass, which depends on seer"):
        check({"run": {"duration": "1 h"}, "units": {"pass": {"type": Faulty}, "seer": {"type": Seer}}, "links": links})


def test_recording_chooses_signals_and_keeps_means():
    results = run(
        ramp_into_echo(DRIVE, record={"signals": ["ramp.*.up", "*.drive_out"], "every": "4 min"}), report=False
    )
    frame = results.series()
    assert frame.to_dict("list") == {"ramp.pair.up": [1.5, 4.5], "echo.drive_out": [150, 450]}
    assert frame.attrs["units"] == {"ramp.pair.up": "m", "echo.drive_out": "cm"}
    assert frame.index.tolist() == [pd.Timestamp("2024-07-01 00:00"), pd.Timestamp("2024-07-01 00:04")]
    assert pd.read_parquet(results.folder / "series" / "during-4min").set_index("time").equals(frame)


def test_a_start_with_a_zone_is_kept():
    results = run(ramp_into_echo(DRIVE), set={"run.start": "2024-03-01T12:00:00+02:00"})
    assert str(results.series("ramp.out").index[0]) == "2024-03-01 12:00:00+02:00"


class Doubler(StepUnit):
    inputs, outputs = {"in": water_input("sewage")}, {"out": water_output("sewage")}

    def step(self, time, **inputs):
        return {"out": Water(2 * inputs["in"].flow, inputs["in"].concentrations)}


def two_tanks(**second):
    link = {"from": "a.out", "to": "b.in", "delay": "97 min", "initial": {"flow": "1 L/s", "NH4": "5 mg/l"}}
    return {"run": {"duration": "1 h"}, "units": {"a": {"type": Mixer}, "b": {"type": Mixer} | second}, "links": [link]}


def test_water_in_transit_counts_as_stored_and_can_be_read_at_the_input():
    scenario = two_tanks()
    scenario["units"]["meter"] = {"type": Faulty}
    scenario["links"].insert(0, {"from": "b.in.NH4", "to": "meter.u"})
    results = run(scenario, report=False)
    sent = results.series("a.out.flow").to_numpy().sum() / 1440
    assert results.summary["accounts"]["water"]["entries"]["taken from links"] == pytest.approx(3.6 - sent)
    assert max(results.balance.values()) < 1e-14 and results.warnings == []
    assert results.series("meter.y").to_numpy() == pytest.approx(5)


def test_a_pipe_starts_empty_whatever_its_source_starts_with():
    units = {"well": {"type": "water-series", "flow": 100}, "end": {"type": "junction", "outlet": True}}
    scenario = {
        "run": {"duration": "3 min"},
        "units": units,
        "links": [{"from": "well.out", "to": "end.in", "delay": "90 s"}],
    }
    assert values(scenario, "end.out.flow", set={"record.signals": ["end"]}) == [0, 50, 100]


def test_a_leak_shows_in_the_balance_and_names_its_unit():
    results = run(two_tanks(leak=0.01), report=False)
    assert 1e-3 < results.balance["water"] < 0.01
    assert any(warning.startswith("b: its water balance is off") for warning in results.warnings)


def test_water_that_leaves_or_has_no_ledger_is_reported():
    results = run(two_tanks(type=Doubler), report=False)
    assert results.summary["accounts"]["water"]["entries"]["left at b.out"] == pytest.approx(-7.2)
    assert "b: its output 'out' is not linked, so that water leaves the system" in results.warnings
    assert any("takes on trust the 3.6 m3" in warning for warning in results.warnings)


def test_a_unit_can_start_from_the_final_state_of_another_run(tmp_path):
    scenario = {"run": {"duration": "1 h"}, "units": {"a": {"type": Mixer}}}
    first = run(scenario, tmp_path / "first", report=False)
    second = run(scenario, set={"a.start_from": tmp_path / "first"}, report=False)
    states = second.series("a.state")["a.state"]
    assert states.iloc[0] == first.series("a.state")["a.state"].iloc[-1]
    assert second.criteria["a"]["total"] == pytest.approx(states.iloc[1:].sum()) and second.balance["water"] < 1e-14


def test_a_unit_can_end_the_run():
    scenario = {
        "run": {"duration": "9 d"},
        "units": {"ramp": {"type": Ramp}, "end": {"type": Faulty, "how": "stop", "at": "100 min"}},
    }
    results = run(scenario, report=False)
    assert (results.status, results.criteria["ramp"]["steps"], len(results.series("ramp.out"))) == (
        "complete",
        100,
        100,
    )
    assert "end: it ended the run at 1 h 40 min: it has seen enough" in results.warnings


def test_a_unit_that_cannot_save_its_state_is_named():
    [warning] = run({"run": {"duration": "1 h"}, "units": {"odd": {"type": Unsaveable}}}, report=False).warnings
    assert warning.startswith("odd: it cannot save its state") and "no checkpoints" in warning


def test_a_folder_is_never_overwritten_unasked(tmp_path):
    scenario, own = ramp_into_echo(DRIVE), tmp_path / "notes.txt"
    own.write_text("mine")
    digest = run(scenario, tmp_path, report=False).digest
    with pytest.raises(InputError, match="--force"):
        run(scenario, tmp_path, duration="3 min")
    assert Results(tmp_path).digest == digest == run(scenario, tmp_path, resume=True, report=False).digest
    assert len(run(scenario, tmp_path, duration="3 min", force=True, report=False).series()) == 3
    assert own.read_text() == "mine"
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "series").write_text("mine")
    with pytest.raises(InputError, match="series of its own"):
        run(scenario, tmp_path / "other", force=True)


@pytest.mark.parametrize(("given", "celsius"), [("212 degF", 100), ("283.15 K", 10)])
def test_a_link_converts_the_offset_of_a_temperature(given, celsius):
    class Thermometer(StepUnit):
        inputs, outputs = {"u": Input("degC")}, {"y": Output("degC")}

        def step(self, time, u):
            return {"y": u}

    units = {"air": {"type": "series", "constant": given}, "meter": {"type": Thermometer}}
    scenario = {"run": {"duration": "1 min"}, "units": units, "links": [{"from": "air.out", "to": "meter.u"}]}
    assert values(scenario, "meter.y") == pytest.approx([celsius])


def test_every_sensor_and_every_element_has_noise_of_its_own():
    class Panel(StepUnit):
        inputs = {name: Input(shape=(2,), measurement=True) for name in "ab"}
        outputs = {"still": Output(shape=(2,))}

        def step(self, time, a, b):
            return {"still": [0, 0]}

    links = [{"from": "panel.still", "to": f"panel.{name}", "sensor": {"noise": 1}} for name in "ab"]
    results = run({"run": {"duration": "2 d"}, "units": {"panel": {"type": Panel}}, "links": links}, report=False)
    noise = results.series("panel.a.measured", "panel.b.measured").to_numpy()
    assert np.abs(np.corrcoef(noise.T) - np.eye(4)).max() < 0.1


def test_class_b1_holds_each_sample_for_five_minutes():
    scenario = ramp_into_echo(PROBE | {"sensor": {"class": "B1", "noise": 0}})
    readings = values(scenario, "echo.probe_out", duration="1 h")
    assert np.flatnonzero(np.diff(readings)).tolist() == list(range(4, 59, 5))
