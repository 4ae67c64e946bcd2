"""Steps 4 and 5: identify, tune, and take the five tests. The paper gives no lengths or sizes, so all are assumed."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from cosim import DAY, MINUTE, Array, InputError
from cosim_studies.protocols.respirometry import measures
from cosim_studies.protocols.respirometry.bench import Bench, Trace, duration
from cosim_studies.protocols.respirometry.tuning import LEAST_DEAD_TIME, Fit, Tuning, cohen_coon, fit_step

STEPHENSON_SETPOINT = 22.0
STEP_SHARE = 0.1
PERIODS = (1 / 12, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
SETPOINT_FACTORS = (0.95, 1.0, 1.05, 1.1, 1.2)
TEST_DAYS, WEEK = 42, 7
MEAN_WITHIN = 0.01
"""How close to the set point an input that is too slow for the daily swing must keep the weekly mean."""
_SWING = 0.1


@dataclasses.dataclass
class Findings:
    """The figures by section, the runs worth drawing, and what the user should know."""

    figures: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    traces: dict[str, Trace] = dataclasses.field(default_factory=dict)
    frequency: list[dict[str, float]] = dataclasses.field(default_factory=list)
    setpoints: list[dict[str, float]] = dataclasses.field(default_factory=list)
    remarks: list[str] = dataclasses.field(default_factory=list)
    setpoint: float = math.nan
    tuning: Tuning = Tuning(math.nan)  # noqa: RUF009


def run_protocol(bench: Bench, say: Callable[[str], None] = lambda _: None) -> Findings:
    """``say`` hears what is being done."""
    found, choices = Findings(), bench.choices
    say("Test 1: a step in open loop")
    fit = _identify(bench, found)
    fixed = found.traces["open loop"] = bench.run(bench.scenario(bench.load("dry"), TEST_DAYS))
    found.figures["open_loop"] = {"mean": fixed.last(WEEK).mean_rate()}
    stephenson = (choices.configuration, choices.tank, choices.input) == ("carbon", 3, "waste_flow")
    usual = STEPHENSON_SETPOINT if stephenson else float(f"{fixed.last(WEEK).mean_rate():.3g}")
    found.setpoint = choices.setpoint or usual
    found.figures["open_loop"] |= _last_week(fixed, found.setpoint)
    say("Fine-tuning")
    _fine_tune(bench, found, _first_tuning(bench, found, fit), slow=fit.t63 > 1)
    say("Test 2: a step in the set point")
    _setpoint_step(bench, found, fit)
    say("Test 3: dry weather and storms")
    for name, load in (("dry", bench.load("dry")), ("storm", bench.load("dry", "dry", "storm"))):
        _varying_load(bench, found, name, load)
    say("Test 4: sinusoidal load")
    found.frequency = [_sinusoid(bench, found, period) for period in PERIODS]
    say("Test 5: cost against set point")
    found.setpoints = [_cost(bench, found, factor * found.setpoint) for factor in SETPOINT_FACTORS]
    if choices.input == "waste_flow":
        scenario = bench.on_off(_weeks(bench, bench.load("dry")), found.setpoint)
        found.traces["on/off"] = bench.run(scenario)
        found.figures["on_off"] = _last_week(found.traces["on/off"], found.setpoint)
    return found


def _identify(bench: Bench, found: Findings) -> Fit:
    step = STEP_SHARE * (bench.nominal or bench.largest)
    for days, interval in ((60, MINUTE), (600, 15 * MINUTE)):
        scenario = bench.scenario(bench.load("constant"), days, interval)
        scenario["events"] = [{"at": "0 s", "set": {f"plant.{bench.choices.input}": bench.nominal + step}}]
        trace = found.traces["step"] = bench.run(scenario)
        change = trace.rate[-1] - trace.rate[0]
        if np.ptp(trace.last(days / 5).rate) < 0.005 * abs(change):
            break
    else:
        found.remarks.append(f"The step response had not settled after {days} days, so the fit is rough.")
    if abs(change) < 1e-4 * trace.rate[0]:
        cause = f"a step in {bench.choices.input} has no lasting effect on respiration in tank {bench.choices.tank}"
        raise InputError(cause, "Choose another input or tank.", place="--input")
    share = (trace.rate - trace.rate[0]) / change
    if share.min() < -0.1 or share.max() > 1.1:
        shape = "first goes the wrong way" if share.min() < -0.1 else "overshoots its end value"
        found.remarks.append(f"The step response {shape}, so a first-order model describes it poorly.")
    fit = fit_step(trace.days, trace.rate, step)
    found.figures["identification"] = {"steady_rate": float(trace.rate[0]), "step": step, **fit._asdict()}
    return fit


def _first_tuning(bench: Bench, found: Findings, fit: Fit) -> Tuning:
    sensor = bench.choices.respirometer()
    dead_time = fit.dead_time + (bench.choices.interval / 2 + (sensor.mean_age() if sensor else 0)) / DAY
    defined, floor = dead_time > 0, LEAST_DEAD_TIME * fit.time_constant
    if dead_time < floor:
        verdict = "gives an excessive gain" if defined else "is undefined"
        found.remarks.append(
            f"Cohen-Coon {verdict} here: the dead time is {dead_time:.3g} d, with sampling and respirometer. "
            f"It is raised to {floor:.3g} d, a tenth of the time constant, and fine-tuning does the rest."
        )
    if fit.time_constant * DAY < bench.choices.interval:
        found.remarks.append("The plant answers within one interval of the controller. Try a shorter --interval.")
    tuning = cohen_coon(bench.choices.controller, fit.gain, fit.time_constant, max(dead_time, floor))
    found.figures["cohen_coon"] = {"defined": float(defined), "dead_time": max(dead_time, floor), **tuning._asdict()}
    return tuning


def _fine_tune(bench: Bench, found: Findings, first: Tuning, slow: bool) -> None:
    """The least ISE over three dry weeks and then two at a set point 5 % higher, by Nelder and Mead's search."""
    change_day, higher = 3 * WEEK, 1.05 * found.setpoint
    used = len(bench.choices.controller)
    tried: dict[Tuning, tuple[float, dict[str, float]]] = {}

    def score(logs: Array) -> float:
        tuning = Tuning(*(float(f"{value:.4g}") for value in np.array(first[:used]) * np.exp(logs)))
        if tuning not in tried:
            scenario = bench.scenario(bench.load("dry"), 5 * WEEK)
            scenario["units"]["plant"]["internal_step"] = "60 s"
            trace = bench.run(bench.closed(scenario, tuning, found.setpoint, [(change_day, higher)]), heed=False)
            ise = measures.errors(trace.days, trace.rate, np.where(trace.days > change_day, higher, found.setpoint))
            weekly = measures.moving_mean(trace.days, trace.rate, WEEK)
            means = np.interp([change_day, trace.days[-1]], trace.days, weekly)
            offset = float(np.abs(means / [found.setpoint, higher] - 1).max())
            # With a slow input the daily swing dwarfs any offset in the ISE, which alone would let the mean drift.
            missed = max(offset - MEAN_WITHIN, 0.0) if slow and tuning.integral_time else 0.0
            tried[tuning] = (ise["ISE"] * (1 + 20 * missed), {"ISE": ise["ISE"], "mean_offset": 100 * offset})
        return tried[tuning][0]

    start = np.zeros(used)
    simplex = np.vstack([start, np.diag([-1.5, 1.0, -1.0][:used])])
    score(start)
    if bench.choices.evaluations:
        options = {"maxfev": bench.choices.evaluations, "initial_simplex": simplex, "xatol": 0.05, "fatol": math.inf}
        minimize(score, start, method="Nelder-Mead", bounds=[(-6, 6)] * used, options=options)  # type: ignore[call-overload]
    found.tuning = min(tried, key=lambda tuning: tried[tuning][0])
    found.figures["cohen_coon"] |= next(iter(tried.values()))[1]
    found.figures["tuning"] = {"setpoint": found.setpoint, **found.tuning._asdict(), **tried[found.tuning][1]}


def _setpoint_step(bench: Bench, found: Findings, fit: Fit) -> None:
    """To the rate that the open-loop step led to, which is known to be within reach."""
    start, target = (float(rate) for rate in found.traces["step"].rate[[0, -1]])
    days = min(max(math.ceil(12 * max(fit.t63, found.tuning.integral_time)), 4), 120)
    trace = bench.run(bench.closed(bench.scenario(bench.load("constant"), days), found.tuning, target))
    found.traces["set point step"] = trace
    found.figures["setpoint_step"] = {
        "setpoint": target,
        **measures.errors(trace.days, trace.rate, target),
        "input_overshoot": measures.overshoot(trace.command, bench.nominal, float(trace.command[-1])),
        **measures.transient(trace.days, trace.rate, start, target),
    }


def _weeks(bench: Bench, load: dict[str, object]) -> dict[str, object]:
    scenario = bench.scenario(load, TEST_DAYS)
    scenario["run"]["warmup"] = duration(TEST_DAYS - WEEK)
    return scenario


def _last_week(trace: Trace, setpoint: float) -> dict[str, float]:
    week = trace.last(WEEK)
    ranges = {"mean": week.mean_rate(), "lowest": float(week.rate.min()), "highest": float(week.rate.max())}
    means = {"input_mean": float(week.command[1:].mean()), "S_S": float(week.substrate.mean())}
    return ranges | measures.errors(week.days, week.rate, setpoint) | means


def _varying_load(bench: Bench, found: Findings, name: str, load: dict[str, object]) -> None:
    """Errors are of the sixth week. The transient is that of the weekly moving mean, since the loop was closed."""
    trace = found.traces[name] = bench.run(bench.closed(_weeks(bench, load), found.tuning, found.setpoint))
    figures = found.figures[name] = _last_week(trace, found.setpoint)
    figures["input_overshoot"] = measures.overshoot(trace.command, bench.nominal, figures["input_mean"])
    smooth = measures.moving_mean(trace.days, trace.rate, WEEK)
    figures |= measures.transient(trace.days, smooth, float(trace.rate[0]), found.setpoint)
    command = trace.last(WEEK).command
    if name == "dry" and (limited := np.mean((command <= 0) | (command >= bench.largest))) > 0.5:
        found.remarks.append(
            f"With the least ISE, {bench.choices.input} stands at a limit for {limited:.0%} of a dry week. "
            "The ISE puts no price on moving the input, so a real plant would want a gentler gain."
        )
    if name == "dry" and abs(figures["mean"] / found.setpoint - 1) > 0.02:
        found.remarks.append(f"The weekly mean in dry weather is {figures['mean']:.3g}, over 2 % from the set point.")


def _sinusoid(bench: Bench, found: Findings, period: float) -> dict[str, float]:
    """The rate's relative amplitude over the load's, about the steady state."""
    steady, cycles = float(found.traces["step"].rate[0]), max(2 * period, 2)
    load = bench.load("sinusoidal") | {"period": duration(period), "amplitude": _SWING}
    row = {"period": period}
    for name in ("open", "closed"):
        scenario = bench.scenario(load, max(2 * period, 10) + cycles, (5 if period < 0.5 else 15) * MINUTE)
        trace = bench.run(bench.closed(scenario, found.tuning, steady) if name == "closed" else scenario).last(cycles)
        row[name] = measures.amplitude(trace.days, trace.rate, period) / steady / _SWING
    return row


def _cost(bench: Bench, found: Findings, setpoint: float) -> dict[str, float]:
    trace = bench.run(bench.closed(_weeks(bench, bench.load("dry")), found.tuning, setpoint))
    week = _last_week(trace, setpoint)
    return {"setpoint": setpoint, "F": trace.criteria["F"], **{key: week[key] for key in ("ISE", "mean", "input_mean")}}
