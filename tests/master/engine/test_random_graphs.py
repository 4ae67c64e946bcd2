"""The master against a naive one, on random graphs with steps, delays, loops, sensors and events."""

import itertools
import random

import numpy as np
import pytest

from cosim import InputError
from cosim_master import check, run
from cosim_master.running.attempt import Attempt
from naive_master import Naive
from toy_units import Mixer

STEPS = (1, 2, 3, 4, 6, 12)
FAULTS = (("bias", 1), ("gain", 2), ("drift", 1000))
SENSORS = (
    {"response": "7 s", "lags": 2, "noise": 0.1, "noise_step": "5 s"},
    {"sampling": "5 s", "late": True, "bias": 0.2, "range": [-1, 1]},
    {"noise": 0.3, "noise_step": "1 s", "drift": 100},
)


def random_scenario(seed):
    draw = random.Random(seed)
    names = [f"u{n}" for n in range(draw.randint(1, 6))]
    steps = draw.sample(STEPS, draw.randint(1, 3))
    units = {name: {"type": Mixer, "step": f"{draw.choice(steps)} s", "gain": draw.uniform(0, 0.9)} for name in names}
    links, events = [], []

    def delay():
        return {"delay": f"{draw.choice([1, 2, 5, 7, 12, 31, 200])} s"} if draw.random() < 0.5 else {}

    for name in names:
        if draw.random() < 0.6:
            links.append({"from": f"{name}.out", "to": f"{draw.choice(names)}.in"} | delay())
        for port in ("drive", "probe", "switch"):
            if draw.random() < 0.5:
                link = {
                    "from": f"{draw.choice(names)}.{draw.choice(['mean', 'state', 'count'])}",
                    "to": f"{name}.{port}",
                }
                link |= delay() | ({"initial": 0.75} if draw.random() < 0.3 else {})
                links.append(link | ({"sensor": draw.choice(SENSORS)} if draw.random() < 0.25 else {}))
    for _ in range(draw.randint(0, 9)):
        name = draw.choice(names[:2])
        watch = {"signal": f"{draw.choice(names)}.{draw.choice(['mean', 'state'])}", "above": 0.3, "hysteresis": 0.4}
        every = draw.randint(2, 40)
        time = draw.choice(
            [
                {"at": f"{draw.randint(0, 100)} s"},
                {"at": f"{draw.randint(0, 100)} s"},
                {"at": f"{draw.randint(0, 30)} s", "every": f"{every} s"},
                {"when": watch | {"period": f"{draw.choice(STEPS)} s"}},
            ]
        )
        if draw.random() < 0.6:
            time["lasts"] = f"{draw.randint(1, every - 1 if 'every' in time else 70)} s"
        faults = [{"kind": kind, "value": size * draw.random()} for kind, size in FAULTS] + [{"kind": "dropout"}]
        faults += [{"kind": "stuck"}] * (time.get("at", "0 s") != "0 s")
        actions = [
            {"set": {f"{name}.drive": draw.random()}},
            {"set": {f"{name}.gain": draw.random()}},
            {"set": {f"{name}.gain": draw.random(), f"{names[-1]}.probe": draw.random()}},
            {"release": [f"{name}.{draw.choice(['drive', 'gain'])}"]},
            {"fault": {f"{name}.probe": draw.choice(faults)}},
            {"fault": {f"{name}.{draw.choice(['drive', 'probe'])}": draw.choice(faults)}},
            {"repair": [f"{name}.probe"]},
        ]
        events.append(time | draw.choice(actions) | (draw.choice(actions) if draw.random() < 0.2 else {}))
    run_table = {"duration": "144 s", "step": "1 s", "seed": seed, "warmup": "24 s"}
    return {"run": run_table, "units": units, "links": links, "events": events}


def is_legal(scenario):
    try:
        check(scenario)
    except InputError as error:
        assert all("stalls" in problem.cause for problem in error.problems), str(error)
        return False
    return True


def stored(results, name):
    [table] = results.arrays(name).values()
    return table[name]


@pytest.mark.parametrize("batch", range(6))
def test_the_master_agrees_with_a_naive_loop_and_refuses_just_what_stalls(batch):
    """In each batch 40 graphs run."""
    verdicts = []
    for seed in itertools.count(10_000 * batch):
        if sum(verdicts) == 40:
            break
        scenario = random_scenario(seed)
        expected = Naive(scenario).run()
        verdicts.append(is_legal(scenario))
        assert verdicts[-1] == (expected is not None), f"seed {seed}"
        if expected is None:
            continue
        results = run(scenario, report=False)
        for name, rows in expected.items():
            signal, wanted = (f"{name}.flow", rows[:, 0]) if rows.ndim == 2 else (name, rows)
            np.testing.assert_allclose(stored(results, signal), wanted, rtol=1e-9, atol=1e-11, err_msg=f"{seed} {name}")
        assert max(results.balance.values()) < 1e-12, f"seed {seed}"
        in_blocks = run(scenario, max_block=1 + 6 * (seed % 2), report=False)
        assert (in_blocks.digest, in_blocks.criteria, in_blocks.balance) == (
            results.digest,
            results.criteria,
            results.balance,
        )
        assert in_blocks.event_rows() == results.event_rows()
    assert not all(verdicts)


def legal_scenarios(count, least_units=1):
    scenarios = (random_scenario(seed) for seed in range(1000, 5000))
    legal = (
        s for s in scenarios if len(s["units"]) >= least_units and len(s["links"]) >= 2 * least_units and is_legal(s)
    )
    return [next(legal) for _ in range(count)]


def test_placement_changes_nothing():
    for scenario, workers in zip(legal_scenarios(4, least_units=3), ("each", 2, "each", 1), strict=True):
        here, there = run(scenario, report=False), run(scenario, workers=workers, report=False)
        assert (there.digest, there.criteria, there.balance) == (here.digest, here.criteria, here.balance)
        assert there.event_rows() == here.event_rows()


def test_a_stop_at_every_checkpoint_changes_nothing(tmp_path, monkeypatch):
    save = Attempt._save

    def save_and_stop(attempt, master):
        save(attempt, master)
        raise KeyboardInterrupt

    for number, scenario in enumerate(legal_scenarios(10)):
        scenario["record"] = {"every": "60 s"}
        whole, stops = run(scenario, report=False), 0
        with monkeypatch.context() as patch:
            patch.setattr(Attempt, "_save", save_and_stop)
            scenario["run"] |= {"checkpoint": "1 ns"}
            scenario["units"]["clock"] = {"type": Mixer, "step": "12 s"}
            scenario["record"]["signals"] = [name for name in scenario["units"] if name != "clock"]
            while True:
                try:
                    resumed = run(scenario, tmp_path / str(number), resume=True, report=False)
                    break
                except KeyboardInterrupt:
                    stops += 1
        assert stops == 11
        assert all(resumed.criteria[name] == of for name, of in whole.criteria.items())
        assert resumed.series(*whole.units).equals(whole.series())
        assert resumed.event_rows() == whole.event_rows()
        assert max(resumed.balance.values()) < 1e-12


def test_each_mend_that_check_offers_for_a_stall_works():
    scenario = {
        "run": {"duration": "1 h"},
        "units": {"tank": {"type": Mixer}, "rule": {"type": Mixer}, "gate": {"type": Mixer, "step": "5 min"}},
        "links": [
            {"from": "tank.state", "to": "rule.probe"},
            {"from": "rule.mean", "to": "gate.drive"},
            {"from": "gate.mean", "to": "tank.drive"},
        ],
    }
    with pytest.raises(InputError) as caught:
        check(scenario)
    [problem] = caught.value.problems
    assert all(name in problem.cause for name in ("tank (1 min)", "rule (1 min)", "gate (5 min)"))
    assert problem.mend == "Give gate a step of 1 min, or give the link from rule.mean to gate a delay of 5 min."
    assert check(scenario, set={"gate.step": "1 min"}) == check(scenario, set={"links.2.delay": "5 min"}) == []
