"""Coupled FMUs: chains, loops that lag, and loops that iterate. The references are analytic."""

import numpy as np
import pytest

from cosim import SECOND, Description, Input, InputError, Output, RunError, Unit
from cosim_master import check, run
from fmu_kit import VARIES, clock, column, gain, make_fmu, system

ITERATE = {"iterate": True}
LEVELLED = 1 + ((3 * np.exp(-6) - 1) / (3 - np.exp(-6))) ** 12
"""The level after twelve steps on means, in closed form: 1.000002."""
PLACES = [{}, {"workers": "each"}, {"workers": 0, "max_block": 1}]


def tanks(folder, *keys, **options):
    file = make_fmu(
        folder / "tank.fmu",
        {"other": ("i", 0), "level": ("x", 0)},
        depends={},
        step="level = other + (level - other) * exp(-0.02 * h)",
        **options,
    )
    links = [("a.level", "b.other"), ("b.level", "a.other", *keys)]
    return system("1 h", "5 min", links, a={"file": file, "values": {"level": 2}}, b=file)


def algebraic(folder, *keys, k=-2, start=0, **options):
    variables = {"u": ("i", 0), "w": ("i", start), "s": ("o", 0)}
    adder = make_fmu(folder / "sum.fmu", variables, depends={"s": ["u", "w"]}, outputs="s = u + w")
    file = gain(folder / "gain.fmu")
    links = [("sum.s", "one.u"), ("one.y", "two.u"), ("two.y", "sum.u", *keys)]
    fmus = {"sum": {"file": adder}, "one": {"file": file}, "two": {"file": file, "values": {"k": k}}}
    scenario = system("7 s", "0.1 s", links, **{name: table | options for name, table in fmus.items()})
    return scenario | {"events": [{"at": "1 s", "set": {"sum.w": 1}}]}


def masses(folder, step, **options):
    """Schüller, Rodenberg, Uekermann and Bungartz (2022). Each mass is solved exactly for a held input."""
    exact = """double w = sqrt(20) * M_PI, rest = 0.8 * other, d = u - rest;
        u = rest + d * cos(w * h) + speed / w * sin(w * h); speed = speed * cos(w * h) - d * w * sin(w * h)"""
    variables = {"other": ("i", 0), "u": ("x", 0), "speed": ("x", 0)}
    file = make_fmu(folder / "mass.fmu", variables, step=exact, **{"depends": {}} | options)
    links = [("a.u", "b.other"), ("b.u", "a.other", ITERATE)]
    return system("1 s", f"{step} s", links, a={"file": file, "values": {"u": 1}}, b=file)


def error_of_masses(results, step):
    found = column(results, "a.u")
    time = step * np.arange(len(found)) + (0 if found[0] == 1 else step)
    return np.abs(found - (np.cos(2 * np.pi * time) + np.cos(6 * np.pi * time)) / 2).max()


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_a_chain_has_no_lag(tmp_path, interface):
    fmus = {name: {"file": gain(tmp_path / "gain.fmu"), "interface": interface} for name in "cba"}
    links = [("clock.y", "a.u"), ("a.y", "b.u"), ("b.y", "c.u")]
    results = run(system("1 s", "0.1 s", links, **fmus, clock=clock(tmp_path / "clock.fmu")), report=False)
    for name in "abc":
        assert column(results, f"{name}.y") == pytest.approx(column(results, "clock.y"), abs=1e-12)
    assert column(results, "c.y")[-1] == pytest.approx(1.0)


@pytest.mark.parametrize("step", ["0.05 s", "0.1 s", "0.5 s"])
def test_an_input_that_drives_a_state_takes_the_mean(tmp_path, step):
    store = make_fmu(tmp_path / "store.fmu", {"u": ("i", 0), "x": ("x", 0)}, depends={}, step="x += u * h")
    fmus = {"clock": clock(tmp_path / "clock.fmu"), "store": {"file": store, "step": step}}
    results = run(system("1 s", "0.1 s", [("clock.y", "store.u")], **fmus), report=False)
    assert column(results, "store.x")[-1] == pytest.approx(0.5, abs=1e-12)


def test_a_loop_without_iterate_keeps_its_lag_and_is_named(tmp_path):
    scenario = tanks(tmp_path)
    [warning] = check(scenario)
    assert "a -> b -> a" in warning
    assert "iterate = true" in warning
    levels = column(run(scenario, report=False), "a.level")
    assert levels[levels != 2][:2] == pytest.approx([2 * np.exp(-6), 1.990], abs=1e-3)


def test_every_cycle_is_named(tmp_path):
    variables = {"u": ("i", 0), "w": ("i", 0), "y": ("x", 0)}
    file = make_fmu(tmp_path / "two.fmu", variables, depends={})
    links = [
        ("a.y", "b.u"),
        ("b.y", "a.u"),
        ("b.y", "c.u"),
        ("c.y", "b.w"),
        ("c.y", "c.w"),
        ("c.y", "a.w", {"delay": "1 s"}),
    ]
    named = [
        text.split("the loop ")[1].split(" has")[0]
        for text in check(system("2 s", "1 s", links, a=file, b=file, c=file))
    ]
    assert sorted(named) == ["a -> b -> a", "b -> c -> b", "c -> c"]


def test_iterated_tanks_level_out(tmp_path):
    results = run(tanks(tmp_path, ITERATE), report=False)
    assert column(results, "a.level")[-1] == pytest.approx(LEVELLED, abs=1e-9)
    assert column(results, "a.level") + column(results, "b.level") == pytest.approx(2.0, abs=1e-9)
    assert not results.warnings


@pytest.mark.parametrize(
    ("interface", "k", "start"), [("co-simulation", -2, 0), ("model-exchange", -2, 3), ("co-simulation", 50, 3)]
)
def test_an_algebraic_loop_is_solved(tmp_path, interface, k, start):
    found = column(run(algebraic(tmp_path, ITERATE, k=k, start=start, interface=interface), report=False), "sum.s")
    assert found[:9] == pytest.approx(start / (1 - k), abs=1e-9)
    assert found[12:] == pytest.approx(1 / (1 - k), abs=1e-9)


@pytest.mark.parametrize(("k", "place"), [(-2, {}), (-2, {"workers": "each"}), (3, {}), (-1e30, {})])
def test_a_loop_that_diverges_fails_by_name(tmp_path, k, place):
    with pytest.raises(RunError, match="loop of sum, one, two diverges.*iterate = true"):
        run(algebraic(tmp_path, k=k), report=False, **place)


def test_a_lagging_loop_that_settles_is_left_alone(tmp_path):
    assert column(run(algebraic(tmp_path, k=-0.5), report=False), "sum.s")[-1] == pytest.approx(2 / 3, abs=1e-4)


def test_start_values_that_diverge_fail(tmp_path):
    with pytest.raises(RunError, match="start values of .*two.* diverge"):
        run(algebraic(tmp_path, start=1), report=False)


def test_a_loop_with_no_solution_fails_by_name(tmp_path):
    switch = gain(tmp_path / "switch.fmu", outputs="y = t > 0.25 && u < 0.5")
    with pytest.raises(RunError, match=r"at 0.2 s|at 200 ms") as caught:
        run(system("1 s", "0.1 s", [("a.y", "a.u", ITERATE)], a=switch), report=False)
    assert "loop of a does not agree after 100 passes" in str(caught.value)


def test_a_steep_saturation_is_solved(tmp_path):
    valve = gain(tmp_path / "valve.fmu", outputs="y = fmin(fmax(40 + 20 * t - 100 * u, 0), 1)")
    results = run(system("1 s", "0.1 s", [("a.y", "a.u", ITERATE)], a=valve), report=False)
    assert column(results, "a.y")[-1] == pytest.approx(60 / 101, abs=1e-6)


def test_two_masses_are_of_second_order(tmp_path):
    coarse, fine = (error_of_masses(run(masses(tmp_path, step), report=False), step) for step in (0.01, 0.005))
    assert coarse <= 0.015
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_undeclared_dependencies_are_pointed_out(tmp_path):
    scenario = masses(tmp_path, 0.01, depends=None)
    assert ["feedthrough = false" in text for text in check(scenario)] == [True, True]
    for table in scenario["units"].values():
        table["variables"] = {"other": {"feedthrough": False}}
    results = run(scenario, report=False)
    assert error_of_masses(results, 0.01) <= 0.015
    assert not results.warnings


def test_one_digest_for_any_placement(tmp_path):
    scenario = masses(tmp_path, 0.02)
    scenario["units"]["b"]["step"] = "0.01 s"
    scenario["events"] = [{"at": "0.3 s", "lasts": "0.1 s", "set": {"b.other": 0.5}}]
    results = [run(scenario, report=False, **place) for place in PLACES]
    assert len({one.digest for one in results}) == 1
    assert [len(one.events) for one in results] == [2] * len(PLACES)


def test_an_fmu_that_cannot_save_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"links\[2\].iterate.*a is in this loop, and cannot save its state"):
        check(tanks(tmp_path, ITERATE, flags=VARIES))


def test_iterate_without_a_loop_is_pointed_out(tmp_path):
    file = gain(tmp_path / "gain.fmu")
    [warning] = check(system("1 s", "1 s", [("a.y", "b.u", ITERATE)], a=file, b=file))
    assert "`iterate` has no effect" in warning


class Basin(Unit):
    def describe(self):
        return Description(inputs={"other": Input()}, outputs={"level": Output(timing="after")})

    def initialize(self):
        self.level, self.steps = 2.0 * (self.context.name == "a"), 0

    def start_values(self):
        return {"level": self.level}

    def do_step(self, time, n, inputs, outputs):
        for row, other in enumerate(inputs["other"]):
            self.level = other + (self.level - other) * np.exp(-0.02 * self.context.step / SECOND)
            outputs["level"][row], self.steps = self.level, self.steps + 1
            if time == 0:
                self.context.warn(f"it met {other:.12f}")

    def criteria(self):
        return {"steps": self.steps}


def test_only_the_accepted_pass_counts():
    links = [{"from": "a.level", "to": "b.other"}, {"from": "b.level", "to": "a.other"} | ITERATE]
    units = {"a": {"type": Basin}, "b": {"type": Basin}}
    results = run({"run": {"duration": "1 h", "step": "5 min"}, "units": units, "links": links}, report=False)
    assert column(results, "a.level")[-1] == pytest.approx(LEVELLED, abs=1e-9)
    assert results.criteria["a"]["steps"] == 12
    assert len(results.warnings) == 2


@pytest.mark.parametrize("workers", [0, "each"])
def test_water_goes_round_without_a_delay(workers):
    units = {
        "source": {"type": "benchmark-influent", "weather": "constant"},
        "split": {"type": "splitter", "branches": {"back": {"fraction": 0.75}, "on": {"fraction": 0.25}}},
    }
    links = [{"from": "source.out", "to": "split.in"}, {"from": "split.back", "to": "split.in"} | ITERATE]
    results = run({"run": {"duration": "1 h"}, "units": units, "links": links}, workers=workers, report=False)
    assert column(results, "split.back.flow") == pytest.approx(3 * 18446, rel=1e-10)
    assert max(map(abs, results.balance.values())) < 1e-10


def ring(folder, **crashing):
    plain = {"u": ("i", 0), "x": ("x", 0)}
    files = {
        name: make_fmu(folder / f"{name}.fmu", plain, depends={}, step=crashing.get(name, "x = x / 2 + u / 4 + 1"))
        for name in "abc"
    }
    return system("3000 s", "1 s", [("a.x", "b.u"), ("b.x", "c.u"), ("c.x", "a.u")], **files)


def test_a_compiled_loop_gives_what_the_others_do(tmp_path):
    scenario = ring(tmp_path)
    scenario["units"]["b"] |= {"step": "3 s", "variables": {"u": {"unit": "cm"}}}
    scenario["units"]["a"] |= {"variables": {"x": {"unit": "m"}}}
    scenario["run"]["duration"] = "1200 s"
    scenario["links"][1] |= {"delay": "2 s", "initial": 7}
    scenario["events"] = [{"at": "1000 s", "set": {"c.u": 0}}]
    results = [run(scenario, report=False, **place) for place in PLACES]
    assert len({one.digest for one in results}) == 1


@pytest.mark.parametrize("name", "abc")
def test_a_crash_in_a_shared_process_names_the_fmu(tmp_path, name):
    with pytest.raises(RunError, match=f"unit '{name}' failed at or after 33 min.*also hosts.*SIGSEGV"):
        run(ring(tmp_path, **{name: "if (t > 2000) *(volatile int *)0 = 1"}), report=False)


def test_an_error_in_a_compiled_loop_has_its_text(tmp_path):
    with pytest.raises(RunError, match="unit 'b' failed at 33 min 21 s.*the pump ran dry"):
        run(ring(tmp_path, b='if (t > 2000) FAIL("the pump ran dry")'), report=False)


def test_an_iterated_loop_resumes_to_its_digest(tmp_path):
    flag = tmp_path / "fail"
    scenario = masses(tmp_path, 0.001, saving=f"if (m->t > 0.6 && !access({c_text(flag)}, 0)) abort()")
    scenario["run"] |= {"checkpoint": "1 ms", "restarts": 0}
    whole = run(scenario, report=False)
    flag.touch()
    with pytest.raises(RunError, match="SIGABRT"):
        run(scenario, out=tmp_path / "out", report=False)
    assert list((tmp_path / "out").glob("checkpoint*"))
    flag.unlink()
    assert run(scenario, out=tmp_path / "out", resume=True, report=False).digest == whole.digest


def c_text(path):
    """As numbers, since the kit would take a word in it for a variable."""
    return f"(char[]){{{', '.join(map(str, bytes(path)))}, 0}}"
