"""A user's own loop."""

import time

import pytest

from cosim import MINUTE, InputError, RunError
from cosim_master import Simulation, run
from toy_units import Echo, Mixer, Ramp

RAMP = {
    "run": {"duration": "8 min"},
    "units": {"ramp": {"type": Ramp}, "echo": {"type": Echo}, "tank": {"type": Mixer}},
    "links": [{"from": "ramp.out", "to": "echo.drive"}],
}


def test_reads_give_the_present_and_writes_apply_from_it():
    seen = []
    with Simulation(RAMP, step="2 min", inputs=["echo.drive", "echo.probe"], report=False) as sim:
        for step in sim:
            seen.append(
                (
                    step.time // MINUTE,
                    step.datetime.minute,
                    step["ramp.out"],
                    step["ramp.pair.down"],
                    step["echo.drive_out"],
                )
            )
            assert step["tank.out"].flow == step["tank.out.flow"]
            if step.time != 4 * MINUTE:
                step["echo.drive"] = step["echo.probe"] = f"{step.time // MINUTE + 1} m"
    assert seen == [(0, 0, 0, 0, 0), (2, 2, 1, -1, 100), (4, 4, 3, -3, 300), (6, 6, 5, -5, 300)]
    for name in ("echo.drive_out", "echo.probe_out"):
        assert sim.results.series(name)[name].tolist() == [100, 100, 300, 300, 300, 300, 700, 700]
    assert sim.results.status == "complete"


@pytest.mark.parametrize("workers", [0, 1])
def test_a_rule_in_the_loop_equals_the_built_in_rule(workers):
    ideal = {"links.4.sensor": {}, "rule.hysteresis": {}, "rule.settings.full": "0.6 m"}
    built_in = run("town", set=ideal, duration="4 d", workers=0, report=False)
    options = {"duration": "4 d", "workers": workers, "report": False, "outputs": ["tank.level"]}
    with Simulation("town", step="5 min", inputs=["tank.valve"], **options) as sim:
        for step in sim:
            step["tank.valve"] = 0.5 if step["tank.level"] < 0.6 else 1
    assert sim.results.series("tank.level", "river").equals(built_in.series("tank.level", "river"))
    assert built_in.series("rule.out")["rule.out"].nunique() == 2


def test_misuse_raises():
    with pytest.raises(InputError, match="Did you mean 'drive'"):
        Simulation(RAMP, inputs=["echo.driv"])
    with Simulation(RAMP, inputs=["echo.drive"], outputs=["ramp.out"], report=False) as sim:
        first = next(sim)
        with pytest.raises(InputError, match="was not declared"):
            first["echo.probe"] = 1
        with pytest.raises(InputError, match="not among the outputs"):
            first["echo.drive_out"]
        with pytest.raises(InputError, match="not finite"):
            first["echo.drive"] = float("nan")
        with pytest.raises(RunError, match="once the loop has ended"):
            _ = sim.results
        next(sim)
        with pytest.raises(InputError, match="step is over"):
            first["echo.drive"] = 1


def test_leaving_early_keeps_the_series_so_far():
    with Simulation(RAMP, duration="1 d") as sim:
        for step in sim:
            if step.time == 100 * MINUTE:
                break
    assert sim.results.status == "interrupted"
    assert sim.results.series("ramp.out")["ramp.out"].tolist() == list(range(100))


def test_real_time_never_runs_ahead_and_an_overrun_does_what_was_chosen():
    with Simulation(RAMP, realtime=3000, report=False) as sim:
        moments = [time.perf_counter() for _ in sim]
    assert moments[-1] - moments[0] > 6 * 0.02 and sim.results.criteria["(caller)"]["cycles"] == 8
    with pytest.raises(RunError, match="ms late"), Simulation(RAMP, realtime=3000, overrun="fail", report=False) as sim:
        for _ in sim:
            time.sleep(0.05)
    assert sim.results.status == "failed"
    with Simulation(RAMP, realtime=3000, overrun="shift", report=False) as sim:
        moments = [(time.perf_counter(), time.sleep(0.3 * (step.time == 0)))[0] for step in sim]
    assert moments[-1] - moments[1] > 5 * 0.02 and sim.results.criteria["(caller)"]["overruns"] >= 1
