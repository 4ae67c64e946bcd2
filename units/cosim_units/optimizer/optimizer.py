"""The unit ``optimizer``."""

import enum
import math
import time as wall
from collections.abc import Iterator
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from cosim import (
    HOUR,
    SECOND,
    Array,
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
from cosim.errors import listing
from cosim.extras import missing_extra
from cosim.quantities import compatible
from cosim_units.optimizer.dividers import LimitedPlant, Sink, Splitter
from cosim_units.optimizer.estimation import FORECAST, READING, Estimator
from cosim_units.optimizer.layout import COMMAND, build_model
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.plant import MonodPlant

if TYPE_CHECKING:
    from cosim_units.optimizer.program import Program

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
    """

    parameters: OptimizerParameters

    def describe(self) -> Description:
        status = "0 fixed settings, 1 between plans, 2 new plan, 3 none better; after a fault 4 last plan, 5 fixed."
        return Description(
            outputs={
                "status": Output("1", status, discrete=True),
                "solve_time": Output("s", "Wall-clock time spent on this step's plan.", diagnostic=True),
                "gap": Output("1", "Largest slack of a Monod cone, g(S) - tau, in this step's solve."),
                "predicted_cost": Output("t", "The cost over the horizon that this step's solve promised."),
            },
            step=HOUR,
            plots=(
                Plot("Optimizer's commands", (COMMAND.rstrip("."),), "step", rank=80),
                Plot("Optimizer's status", ("status",), "step", states=STATES, rank=82),
                Plot("Optimizer's predicted cost", ("predicted_cost",), "step", rank=83),
                Plot("Optimizer's cone gap", ("gap",), "step", rank=84),
                Plot("Optimizer's solve time", ("solve_time",), "step", rank=84),
            ),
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
            return Input("m3/d", may_be_missing=True, forecast=True)
        return Input(source.unit, shape=source.shape, labels=source.labels, may_be_missing=True, measurement=True)

    def accept_output(self, name: str, target: Port) -> Output | None:
        if not name.startswith(COMMAND):
            raise InputError(f"the optimizer has no output '{name}'", f"Call a handle {COMMAND}{name}.")
        # The actuators take these two units. A handle on anything else is refused by `check`.
        return Output(next((unit for unit in ("1", "m3/d") if compatible(target.unit, unit)), None), "A command.")

    def check(self) -> Iterator[Problem]:
        parameters, step = self.parameters, self.context.step
        yield from missing_extra("cvxpy", "optimizer")
        for key in ("horizon", "every"):
            if (getattr(parameters, key) or 0) % step:
                yield Problem(key, f"is not a whole number of its steps of {format_duration(step)}", "Change either.")
                return
        if parameters.horizon > MOST_STEPS * step:
            yield Problem("horizon", f"spans over {MOST_STEPS} steps", "Shorten it, or give the unit a longer step.")
            return
        model = build_model(parameters, self.context)
        Estimator(model, self.context)
        if parameters.horizon < 2 * model.longest_delay:
            self.context.warn(
                f"its horizon of {format_duration(parameters.horizon)} is shorter than twice the longest delay, "
                f"{format_duration(model.longest_delay)}. It may then do worse than no control"
            )
        for name, unit in self.context.network.units.items() if self.context.network else ():
            if name in model.elements and (left_out := unit.model.get("left_out")):
                self.context.warn(f"it plans for {name} as a plain tank, without its {' and '.join(left_out)}")
        if parameters.start > self.context.duration - step:
            late = f"the run ends before its start at {format_duration(parameters.start)}"
            self.context.warn(f"it makes no plan: {late}. Lengthen the run, or give an earlier start")
        blind = [name for name, element in model.elements.items() if isinstance(element, LimitedPlant | Sink)]
        if blind and any(parameters.weights.values()):
            self.context.warn(
                f"its weights do not see the effluent of {listing(blind)}, whose treatment it has no model of. It may "
                "then do worse than fixed settings. Remove the weights, so that it minimises overflow"
            )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        elements = build_model(self.parameters, self.context).elements.values()
        if not any(isinstance(element, MonodPlant) for element in elements):
            yield "relaxation", "its model has no Monod plant"
        if not any(isinstance(element, Splitter) for element in elements):
            yield "prices.moves", "its model has no splitter"

    def initialize(self) -> None:
        from cosim_units.optimizer import planning  # It imports cvxpy, which takes a second.

        if self.parameters.deadline and not self.context.realtime:
            self.context.warn("deadline has no effect: the run is not in real time")
        self._planner = planning.Planner
        self._model = model = build_model(self.parameters, self.context)
        self._estimator = Estimator(model, self.context)
        self._fixed = model.fixed_plan()
        self._volume_only = not (self.parameters.min_flows or any(model.sources.values()))
        self._compiled: tuple[list[str], Program] | None = None
        self.plan, self.age, self.fault = self._fixed, _NEVER, ""
        # Components that no source has brought yet stay out of the program, which makes it smaller.
        self.carried: list[str] = []
        for element in model.elements.values():
            if len(element.initial) > len(element.components):
                self._notice(element.components, element.initial.reshape(len(element.initial), -1))
        if self.context.realtime:  # There will be no time to compile.
            self.carried = sorted({name for components in model.sources.values() for name in components})
            self._program()
            inflows = self._estimator.predict()
            model.simulate(self._estimator.states, inflows, self._fixed)
        self.reset_criteria()

    def _notice(self, components: tuple[str, ...], stream: Array) -> None:
        present = {name for name, load in zip(components, stream[1:], strict=True) if load.any()}
        self.carried = sorted(present.union(self.carried))

    def _program(self) -> "Program":
        from cosim_units.optimizer.program import Program

        if self._compiled is None or self._compiled[0] != self.carried:
            self._compiled = self.carried, Program(self._model, self.carried)
        return self._compiled[1]

    def start_values(self) -> dict[str, float]:
        return {COMMAND + name: float(series[0]) for name, series in self.plan.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        parameters, step = self.parameters, self.context.step
        for row in range(n):
            now = time + row * step
            sent = {name: series[:1] for name, series in self.plan.items()}
            missing = self._estimator.update(inputs, row, sent, at_start=now == 0)
            if self.plan is not self._fixed:
                self.plan = {name: np.append(series[1:], self._fixed[name][0]) for name, series in self.plan.items()}
            self.age += 1
            report = dict.fromkeys(("solve_time", "gap", "predicted_cost"), 0.0)
            if not parameters.start <= now < (parameters.stop or _NEVER):
                self.plan, self.age, status = self._fixed, _NEVER, Status.FIXED
            elif self.age < (parameters.every or step) // step:
                status = Status.FOLLOWING
            elif missing:
                status = self._fall_back(now, "missing", f"no value for {', '.join(missing)}")
            else:
                status = self._replan(now, report)
            if self.fault and status < Status.FALLBACK_PLAN:
                self.context.log("the fall-back has ended", now)
                self.fault = ""
            for name, value in (report | {"status": status}).items():
                outputs[name][row] = value
            for name, series in self.plan.items():
                outputs[COMMAND + name][row] = series[0]

    def _replan(self, now: int, report: dict[str, float]) -> Status:
        parameters, model, inflows = self.parameters, self._model, self._estimator.predict()
        states = self._estimator.states
        if self._volume_only and not model.spills(model.simulate(states, inflows, self._fixed)):
            self.plan, self.age = self._fixed, _NEVER
            return Status.FIXED
        for name, components in model.sources.items():
            self._notice(components, inflows[name])
        program, began, deadline = self._program(), wall.perf_counter(), math.inf
        if self.context.realtime:
            deadline = began + (parameters.deadline or self.context.step / 2 / self.context.realtime) / SECOND
        planner = self._planner(model, states, inflows)
        passes = max(parameters.passes, FIRST_PASSES if self.age >= model.frame.steps else 1)
        outcome = planner.improve(program, planner.assess(self.plan), passes, deadline)
        report["solve_time"] = wall.perf_counter() - began
        self.totals["passes"] += outcome.passes
        self.totals["seconds"] += report["solve_time"]
        if began + report["solve_time"] > deadline:
            return self._fall_back(now, "late", "the plan missed its deadline")
        if outcome.solution is None:
            return self._fall_back(now, "failures", f"the solver failed ({outcome.failure})")
        self.plan, self.age = outcome.best.plan, 0
        report["gap"], report["predicted_cost"] = (
            outcome.solution.gap,
            outcome.solution.cost * model.frame.flow_unit / 1e6,
        )
        self.totals["plans"] += 1
        self.totals["gap"] = max(self.totals["gap"], outcome.solution.gap)
        return Status.IMPROVED if outcome.improved else Status.KEPT

    def _fall_back(self, now: int, count: str, cause: str) -> Status:
        """The shifted plan has filled up with the fixed settings by the time that it runs out."""
        has_plan = self.age < self._model.frame.steps
        self.totals[count] += 1
        text = f"{cause}: it {'follows its last plan' if has_plan else 'sends the fixed settings'}"
        if text != self.fault:
            self.context.log(text, now)
            self.context.warn("it had to fall back on its last plan or the fixed settings. See the event log", now)
            self.fault = text
        return Status.FALLBACK_PLAN if has_plan else Status.FALLBACK_FIXED

    def get_state(self) -> State:
        plan = {name: series.copy() for name, series in self.plan.items()}
        state = {"age": self.age, "fault": self.fault, "carried": list(self.carried), "totals": dict(self.totals)}
        return state | {"plan": plan, "estimator": self._estimator.get_state()}

    def set_state(self, state: State) -> None:
        if state["plan"].keys() != self._fixed.keys():
            raise ValueError("the saved state has other handles")
        self._estimator.set_state(state["estimator"])
        self.plan = {name: state["plan"][name].copy() for name in self._fixed}
        self.age, self.fault = state["age"], state["fault"]
        self.carried, self.totals = list(state["carried"]), dict(state["totals"])

    def reset_criteria(self) -> None:
        self.totals = dict.fromkeys((*_COUNTS, "seconds", "gap"), 0.0)

    def criteria(self) -> dict[str, Criterion]:
        totals = self.totals
        fallbacks = totals["failures"] + totals["missing"] + totals["late"]
        return {name: Criterion(totals[name], "1", doc, name == "plans") for name, doc in _COUNTS.items()} | {
            "fallbacks": Criterion(fallbacks, "1", "Steps at which it fell back, for any cause.", headline=True),
            "gap_max": Criterion(totals["gap"], "1", "Largest slack of a Monod cone."),
            "pass_time": Criterion(
                totals["seconds"] / max(totals["passes"], 1), "s", "Mean wall-clock time of a pass."
            ),
        }
