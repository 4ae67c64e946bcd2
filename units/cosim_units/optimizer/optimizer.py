"""The unit ``optimizer``."""

import enum
import math
import time as wall
from collections.abc import Iterator

import msgspec
from numpy.typing import ArrayLike

from cosim import (
    HOUR,
    SECOND,
    Criterion,
    Description,
    Input,
    InputError,
    Output,
    Plot,
    Port,
    Problem,
    Rows,
    State,
    Unit,
    water_input,
)
from cosim.clock import format_duration
from cosim.extras import missing_extra
from cosim.quantities import compatible
from cosim_units.optimizer.estimation import FORECAST, READING
from cosim_units.optimizer.handles import COMMAND
from cosim_units.optimizer.journal import WATCHED, Journal
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.sewer.system import SewerSystem
from cosim_units.optimizer.system import System
from cosim_units.optimizer.units import UnitSystem

MOST_STEPS = 2000
FIRST_PASSES = 5
_NEVER = 2**62
_COUNTS = {
    "plans": "Plans made.",
    "passes": "Programs solved or tried.",
    "failures": "Steps at which the solver failed.",
    "missing": "Steps at which a reading or a forecast was missing.",
    "late": "Steps at which it missed its deadline.",
}


class Status(enum.IntEnum):
    """Where the commands of a step came from."""

    FIXED = 0
    FOLLOWING = 1
    IMPROVED = 2
    KEPT = 3
    FALLBACK_PLAN = 4
    FALLBACK_FIXED = 5


STATES = ("fixed", "between plans", "new plan", "none better", "fault, last plan", "fault, fixed")


class Optimizer(Unit):
    """Steers splitters, bypasses and tanks for the least load or overflow, by a cone program after Tasiaux et al.

    Its model follows from the scenario, and its step is both the control period and the model's time step. Links make
    its ports: `command.NAME` goes to an actuator, `reading.NAME` takes a measurement, and `forecast.UNIT` takes, with
    `ahead`, a forecast of the water from UNIT. Every plan is checked on a nonlinear simulation before it is sent. It is
    a local optimum. After a fault, the optimizer follows its last plan to the end and then sends the fixed settings.

    With `model.UNIT.file` it sets the orifices, weirs, outlets and pumps of a `swmm` or `sewer-network` unit instead,
    by a linear program. It then takes `reading.NODE.depth`, `forecast.GAUGE.rain` and `forecast.STORE.in`.
    """

    parameters: OptimizerParameters

    def describe(self) -> Description:
        status = "0 fixed settings, 1 between plans, 2 new plan, 3 none better; after a fault 4 last plan, 5 fixed."
        pair, lead = ("predicted", "observed"), self.parameters.lead
        watched = {
            name: Output(unit, f"{doc}: as predicted `lead` before, and as observed.", (2,), pair, may_be_missing=True)
            for name, (unit, doc) in WATCHED.items()
            if lead
        }
        ahead = f"predicted {format_duration(lead or 0)} ahead and observed"
        later = format_duration(lead) if lead else "an eighth of the horizon"
        return Description(
            outputs={
                "status": Output("1", status, discrete=True),
                "solve_time": Output("s", "Wall-clock time spent on this step's plan.", diagnostic=True),
                "gap": Output("1", "Largest slack of a Monod cone, g(S) - tau, in this step's solve."),
                "predicted_cost": Output("t", "The cost over the horizon that this step's solve promised."),
                **watched,
            },
            step=HOUR,
            plots=(
                Plot("Optimizer's commands", (COMMAND.rstrip("."),), "step", rank=80),
                *(Plot(f"Optimizer's {name}, {ahead}", (name,), rank=81) for name in watched),
                Plot("Optimizer's status", ("status",), "step", states=STATES, rank=82),
                Plot("Optimizer's predicted cost", ("predicted_cost",), "step", rank=83),
                Plot("Optimizer's cone gap", ("gap",), "step", rank=84),
                Plot("Optimizer's solve time", ("solve_time",), "step", rank=84),
            ),
            tables={"plans": f"The optimizer's plans, with effluent (g/m3) and storage (m3) {later} later"},
            needs_network=True,
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        ahead = name.startswith(FORECAST)
        if not ahead and not name.startswith(READING):
            mend = f"Call it {READING}{name} for a measurement, or {FORECAST}UNIT for the water from UNIT."
            raise InputError(f"the optimizer has no input '{name}'", mend)
        if source.components is not None:
            port = water_input(source.components, measurement=not ahead, forecast=ahead)
            return msgspec.structs.replace(port, may_be_missing=True)
        if ahead:
            is_rain = name.endswith(".rain") and (self._has_file or not compatible(source.unit, "m3/d"))
            return Input("mm/h" if is_rain else "m3/d", may_be_missing=True, forecast=True)
        return Input(source.unit, shape=source.shape, labels=source.labels, may_be_missing=True, measurement=True)

    def accept_output(self, name: str, target: Port) -> Output | None:
        if not name.startswith(COMMAND):
            raise InputError(f"the optimizer has no output '{name}'", f"Call a handle {COMMAND}{name}.")
        # The actuators take these two units. A handle on anything else is refused by `check`.
        return Output(next((unit for unit in ("1", "m3/d") if compatible(target.unit, unit)), None), "A command.")

    def check(self) -> Iterator[Problem]:
        parameters, step = self.parameters, self.context.step
        yield from missing_extra("cvxpy", "optimizer")
        for key in ("horizon", "every", "lead"):
            if (getattr(parameters, key) or 0) % step:
                yield Problem(key, f"is not a whole number of its steps of {format_duration(step)}", "Change either.")
                return
        if parameters.horizon > MOST_STEPS * step:
            yield Problem("horizon", f"spans over {MOST_STEPS} steps", "Shorten it, or give the unit a longer step.")
            return
        for text in self._new_system().warnings():
            self.context.warn(text)
        if parameters.start > self.context.duration - step:
            late = f"the run ends before its start at {format_duration(parameters.start)}"
            self.context.warn(f"it makes no plan: {late}. Lengthen the run, or give an earlier start")

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        system = self._new_system()
        yield from system.unused_keys()
        if not any(system.watched):
            yield "lead", "it reads no tank and no plant, so it has no prediction to test"

    @property
    def _has_file(self) -> bool:
        return any(override.file for override in self.parameters.model.values())

    def _new_system(self) -> System:
        return (SewerSystem if self._has_file else UnitSystem)(self.parameters, self.context)

    def initialize(self) -> None:
        if self.parameters.deadline and not self.context.realtime:
            self.context.warn("deadline has no effect: the run is not in real time")
        self._system, self._steps = self._new_system(), self.parameters.horizon // self.context.step
        self.plan, self.age, self.fault = self._system.fixed_plan(), _NEVER, ""
        lead = (self.parameters.lead or 0) // self.context.step or max(self._steps // 8, 1)
        self.journal = Journal(self._system.watched, self.context.step, self._steps, lead)
        if self.context.realtime:  # There will be no time to compile.
            self._system.compile()
        self.reset_criteria()

    def start_values(self) -> dict[str, float]:
        return {COMMAND + name: float(series[0]) for name, series in self.plan.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        parameters, step, system = self.parameters, self.context.step, self._system
        for row in range(n):
            now = time + row * step
            sent = {name: series[:1] for name, series in self.plan.items()}
            missing = system.update(inputs, row, sent, now)
            self.plan = system.shifted(self.plan)
            self.age += 1
            measured = system.measured()
            predicted = self.journal.begin_step(now, measured)
            report = dict.fromkeys(("solve_time", "gap", "predicted_cost"), 0.0)
            if not parameters.start <= now < (parameters.stop or _NEVER):
                self.plan, self.age, status = system.fixed_plan(), _NEVER, Status.FIXED
            elif self.age < (parameters.every or step) // step:
                status = Status.FOLLOWING
            elif missing:
                status = self._fall_back(now, "missing", f"no value for {', '.join(missing)}")
            else:
                status = self._replan(now, report)
            if self.fault and status < Status.FALLBACK_PLAN:
                self.context.log("the fall-back has ended", now)
                self.fault = ""
            self.journal.end_step(follows_plan=self.age < self._steps)
            for at, name in enumerate(WATCHED if parameters.lead else ()):
                outputs[name][row] = predicted[at], measured[at]
            for name, value in (report | {"status": status}).items():
                outputs[name][row] = value
            for name, series in self.plan.items():
                outputs[COMMAND + name][row] = series[0]

    def _replan(self, now: int, report: dict[str, float]) -> Status:
        parameters, step, system = self.parameters, self.context.step, self._system
        if (problem := system.problem()) is None:
            self.plan, self.age = system.fixed_plan(), _NEVER
            return Status.FIXED
        (planner, program), began, deadline = problem, wall.perf_counter(), math.inf
        if self.context.realtime:
            deadline = began + (parameters.deadline or step / 2 / self.context.realtime) / SECOND
        passes = max(parameters.passes, FIRST_PASSES if self.age >= self._steps else 1)
        outcome = planner.improve(program, system.nominal(planner, self.plan), passes, deadline)
        report["solve_time"] = wall.perf_counter() - began
        self.totals["passes"] += outcome.passes
        self.totals["seconds"] += report["solve_time"]
        if began + report["solve_time"] > deadline:
            return self._fall_back(now, "late", "the plan missed its deadline")
        if outcome.solution is None:
            return self._fall_back(now, "failures", f"the solver failed ({outcome.failure})")
        self.plan, self.age = outcome.best.plan, 0
        self.journal.add(now, system.outlook(outcome.best), lambda: system.findings(planner, outcome.best).words(step))
        report["gap"], report["predicted_cost"] = outcome.solution.gap, outcome.solution.cost * system.cost_unit / 1e6
        self.totals["plans"] += 1
        self.totals["gap"] = max(self.totals["gap"], outcome.solution.gap)
        return Status.IMPROVED if outcome.improved else Status.KEPT

    def _fall_back(self, now: int, count: str, cause: str) -> Status:
        if not (has_plan := self.age < self._steps):
            self.plan = self._system.fixed_plan()
        self.totals[count] += 1
        text = f"{cause}: it {'follows its last plan' if has_plan else 'sends the fixed settings'}"
        if text != self.fault:
            self.context.log(text, now)
            self.context.warn("it had to fall back on its last plan or the fixed settings. See the event log", now)
            self.fault = text
        return Status.FALLBACK_PLAN if has_plan else Status.FALLBACK_FIXED

    def get_state(self) -> State:
        plan = {name: series.copy() for name, series in self.plan.items()}
        state = {"age": self.age, "fault": self.fault, "totals": dict(self.totals)}
        return state | {"plan": plan, "journal": self.journal.get_state()} | self._system.get_state()

    def set_state(self, state: State) -> None:
        if state["plan"].keys() != self.plan.keys():
            raise ValueError("the saved state has other handles")
        self._system.set_state(state)
        self.plan = {name: state["plan"][name].copy() for name in self.plan}
        self.age, self.fault, self.totals = state["age"], state["fault"], dict(state["totals"])
        if "journal" in state:  # Older checkpoints have none.
            self.journal.set_state(state["journal"])

    def reset_criteria(self) -> None:
        self.totals = dict.fromkeys((*_COUNTS, "seconds", "gap"), 0.0)
        self.journal.clear()

    def tables(self) -> dict[str, dict[str, ArrayLike]]:
        return {"plans": self.journal.table()}

    def criteria(self) -> dict[str, Criterion]:
        totals = self.totals
        fallbacks = totals["failures"] + totals["missing"] + totals["late"]
        errors = {
            f"{name}_error": Criterion(error, unit, f"Root mean square error of the predicted {name}.")
            for name, (unit, _) in WATCHED.items()
            if (error := self.journal.error(name)) is not None
        }
        return {name: Criterion(totals[name], "1", doc, name == "plans") for name, doc in _COUNTS.items()} | {
            "fallbacks": Criterion(fallbacks, "1", "Steps at which it fell back, for any cause.", headline=True),
            "gap_max": Criterion(totals["gap"], "1", "Largest slack of a Monod cone."),
            "pass_time": Criterion(
                totals["seconds"] / max(totals["passes"], 1), "s", "Mean wall-clock time of a pass."
            ),
            **errors,
            **self._system.criteria(),
        }
