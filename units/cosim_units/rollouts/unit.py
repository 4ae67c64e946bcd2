"""The unit ``rollouts``."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cosim import Array, Criterion, Description, Input, Port, Problem, Rows, RunError, State, Submodel, Unit
from cosim.clock import format_duration
from cosim.submodel import FOLLOW
from cosim_units.control.formula import CLOCK
from cosim_units.rollouts import wiring
from cosim_units.rollouts.account import Account
from cosim_units.rollouts.boundary import FORECAST, MEASURED, Boundary
from cosim_units.rollouts.cost import Cost, Terms
from cosim_units.rollouts.estimation import Estimator
from cosim_units.rollouts.handles import Handles
from cosim_units.rollouts.parameters import RolloutsParameters
from cosim_units.rollouts.planning import Decision, decide
from cosim_units.rollouts.wiring import ACTUAL, COMMAND, PREDICTED, RULE

BY_RULE, BY_PLAN, FALLEN_BACK = range(3)
MOST_STEPS = 100_000


class Rollouts(Unit):
    """A predictive controller: it runs candidate settings ahead on a copy of named units, and sends the cheapest.

    Link each `command.NAME` to the inputs that it sets, and the fallback rule to `rule.NAME`. Link a signal to each
    name in the cost. Whatever enters the model from another unit needs a link with `ahead` to `forecast.UNIT.PORT`,
    and for an estimated state one without to `measured.UNIT.PORT`. With no forecast, or on a fault in the model, it
    follows the rule and says so.
    """

    parameters: RolloutsParameters
    example = {"model": ["tank"], "handles": {"valve": [0.2, 0.6, 1]}, "cost": {"spill": "spill / '1000 m3/d'"}}
    saved = (
        "mode",
        "choice",
        "predicted",
        "readings",
        "sent",
        "measured",
        "differences",
        "fault",
        "filled",
        "uncounted",
    )

    def describe(self) -> Description:
        self.handles, self.signals = Handles(self.parameters.handles), self.parameters.signals()
        return wiring.describe(self.parameters, self.handles)

    def accept_input(self, name: str, source: Port) -> Input | None:
        if (port := wiring.input_for(name, source, self.signals)) and name in self.signals:
            self.context.outputs.update(wiring.comparing(name, source.unit))
        return port

    def check(self) -> Iterator[Problem]:
        p, context = self.parameters, self.context
        for key in ("period", "hold", "horizon"):
            if getattr(p, key) % context.step or getattr(p, key) // context.step > MOST_STEPS:
                cause = (
                    f"must be a whole number of its steps of {format_duration(context.step)}, at most {MOST_STEPS:,}"
                )
                yield Problem(key, cause, "Change one of the two.")
        if missing := [name for name in self.signals if name not in context.inputs]:
            mend = f'Add a link with to = "{context.name}.{missing[0]}", or a constant.'
            mend += " For the clock, link a formula unit that is in the model." * (missing[0] in CLOCK)
            yield Problem("cost", f"nothing gives {', '.join(missing)} a value", mend)
        elif not self.signals:
            yield Problem("cost", "depends on no signal", "Name one in a formula, and link it.")
        elif context.submodel is not None:
            self._prepare()
            yield from self.fallback.problems()
            yield from self.boundary.problems()
            if why := self._why_blind():
                context.warn(f"it follows the rule throughout, since {why}")

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        return Boundary(self.parameters, self.context).unused_keys() if self.context.submodel else iter(())

    def _why_blind(self) -> str:
        if not self.parameters.forecast:
            return "its forecast is switched off"
        if not (names := self.boundary.unforecast):
            return ""
        mend = f"Link one with `ahead` to {self.context.name}.{FORECAST}{names[0]}, or add that unit to the model"
        return f"it has no forecast of {', '.join(names)}. {mend}"

    def _prepare(self) -> None:
        p, context = self.parameters, self.context
        self.units = {name: context.inputs[name].unit for name in self.signals}
        self.cost, self.estimator = Cost(p, self.units, context.step), Estimator(p, context)
        self.fallback, self.boundary = wiring.Fallback(self.handles, context), Boundary(p, context)

    def use_submodel(self, submodel: Submodel) -> None:
        self.model = submodel

    def initialize(self) -> None:
        self._prepare()
        self.rows = self.parameters.period // self.context.step
        self.estimates = self.parameters.state == "estimated" and not self._why_blind()
        self.account, self.first = Account(self.units), dict(self.fallback.defaults)
        self.mode, self.choice, self.fault = BY_RULE, list[int](), ""
        self.differences: dict[str, float] = {}
        self.filled, self.uncounted = 0, 1
        """How many rows of the readings there are, and how many of them belong to the period or the warm-up before."""
        # Row k of these two is for k steps after the last plan, and the others hold the steps of that period.
        self.predicted = {name: np.full(self.rows + 1, math.nan) for name in self.signals}
        self.readings = {name: np.full(self.rows + 1, math.nan) for name in self.signals}
        self.sent = {COMMAND + name: np.zeros(self.rows) for name in self.handles.units}
        ports = self.boundary.ports if self.estimates else {}
        self.measured = {name: np.zeros((self.rows, *port.shape)) for name, port in ports.items()}

    def settle(self, inputs: Rows, final: bool) -> None:
        self.first = self._rule(inputs, 0)

    def start_values(self) -> dict[str, ArrayLike]:
        return {COMMAND + name: value for name, value in self.first.items()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        row, step = 0, self.context.step
        while row < n:
            if not (at := (time // step + row) % self.rows):
                self._begin_period(time + row * step, inputs, row)
            count = min(n - row, self.rows - at)
            self._carry_out(inputs, outputs, slice(row, row + count), slice(at, at + count))
            row, self.filled = row + count, at + count

    def _carry_out(self, inputs: Rows, outputs: Rows, rows: slice, own: slice) -> None:
        settings = self.handles.settings(tuple(self.choice)) if self.choice else self.fallback.defaults
        outputs["mode"][rows] = self.mode
        for name in self.handles.units:
            value = settings[name] if name in settings else inputs[RULE + name][rows]
            outputs[COMMAND + name][rows] = self.sent[COMMAND + name][own] = value
        for name in self.signals:
            outputs[ACTUAL + name][rows] = self.readings[name][own] = inputs[name][rows]
            outputs[PREDICTED + name][rows] = self.predicted[name][own]
        for name, kept in self.measured.items():
            kept[own] = self.boundary.converted(MEASURED, name, inputs[MEASURED + name][rows])

    def _begin_period(self, time: int, inputs: Rows, row: int) -> None:
        for name, readings in self.readings.items():
            readings[-1] = inputs[name][row]
        actual = {name: rows[1:] for name, rows in self.readings.items()}
        if time:
            said, seen = (
                {name: rows[self.uncounted :] for name, rows in of.items()} for of in (self.predicted, self.readings)
            )
            self.account.close_period(said, seen, (self.cost.running(said), self._actual_cost(self.rows + 1)))
            if not all(np.isfinite(rows).all() for rows in self.cost.by_step(seen).values()):
                self.context.warn("its criterion cost leaves out steps in which a term had no finite value", time)
        self.uncounted = 1
        self.account.counts["periods"] += 1
        try:
            if why := self._why_blind():
                self._fall_back(time, why.partition(". ")[0])
                return
            self._update_model(time, actual)
            self._adopt(time, self._decide(time, inputs, row))
        except RunError as error:
            self._fall_back(time, str(error))
            self.context.warn("it fell back on the rule. The event log and plans.csv say when, and why", time)

    def _actual_cost(self, end: int) -> Terms:
        """Of this period's readings before row ``end``."""
        steps = self.cost.by_step({name: rows[self.uncounted : end] for name, rows in self.readings.items()})
        return {name: float(rows[np.isfinite(rows)].sum()) for name, rows in steps.items()}

    def _update_model(self, time: int, actual: Rows) -> None:
        if not self.estimates:
            self.model.copy_system(time)
        elif time:
            # The model must go on through a gap, so it does with nothing entering.
            measured = {name: np.nan_to_num(rows) for name, rows in self.measured.items()}
            self.differences = self.estimator.catch_up(
                self.model, time - self.parameters.period, self.sent, measured, actual
            )
            _refuse_gaps("measurement", self.measured)

    def _decide(self, time: int, inputs: Rows, row: int) -> Decision:
        p, step = self.parameters, self.context.step
        ahead = self.boundary.forecasts(time, inputs, row)
        _refuse_gaps("forecast", ahead)

        def roll_out(settings: Mapping[str, float]) -> Rows:
            given = dict(ahead)
            for name in self.handles.units:
                rows = given[COMMAND + name] = np.full(p.horizon // step, self.fallback.defaults.get(name, FOLLOW))
                if settings:
                    rows[: p.hold // step] = settings[name]
            return self.estimator.shifted(self.model.roll_out(time, p.horizon // step, given), self.differences)

        start = tuple(self.choice) or self.handles.nearest(self._rule(inputs, row))
        return decide(roll_out, self.handles, self.cost, start, p.rounds)

    def _rule(self, inputs: Rows, row: int) -> dict[str, float]:
        return {name: self.fallback.defaults.get(name, float(inputs[RULE + name][row])) for name in self.handles.units}

    def _adopt(self, time: int, decision: Decision) -> None:
        if self.fault:
            self.context.log("it plans again", time)
        if decision.failure:
            self.context.log(f"a candidate was passed over: {decision.failure}", time)
            self.context.warn("it passed over candidates that its model could not judge. The event log says why", time)
        self.choice, self.fault = list(decision.candidate or ()), ""
        self.mode = BY_PLAN if self.choice else BY_RULE
        for name, rows in self.predicted.items():
            rows[:] = rows[-1], *decision.predicted[name][: self.rows]
        counts = self.account.counts
        counts["rollouts"] += decision.rollouts
        counts["searches"] += bool(decision.reason)
        counts["overruled"] += bool(self.choice)
        if decision.reason:
            plan = (
                self.handles.in_words(self.handles.settings(decision.candidate)) if decision.candidate else "the rule"
            )
            self.account.add_plan(time, plan, decision.reason, decision.saving)

    def _fall_back(self, time: int, why: str) -> None:
        if why != self.fault:
            self.context.log(f"it falls back on the rule: {why}", time)
            self.account.add_plan(time, "the rule", f"A fallback: {why}.", 0.0)
        self.mode, self.choice, self.fault = FALLEN_BACK, [], why
        self.account.counts["fallbacks"] += 1
        for rows in self.predicted.values():
            rows[:] = rows[-1], *[math.nan] * self.rows

    def get_state(self) -> State:
        return super().get_state() | {
            "account": self.account.get_state(),
            "model": self.estimates and self.model.get_state(),
        }

    def set_state(self, state: State) -> None:
        super().set_state({name: state[name] for name in self.saved})
        self.account.set_state(state["account"])
        if self.estimates and state["model"]:
            self.model.set_state(state["model"])

    def reset_criteria(self) -> None:
        self.account, self.uncounted = Account(self.units), self.filled + 1

    def criteria(self) -> dict[str, Criterion]:
        return self.account.criteria(self._actual_cost(self.filled))

    def tables(self) -> dict[str, dict[str, ArrayLike]]:
        return {"plans": self.account.table()}


def _refuse_gaps(kind: str, given: Mapping[str, Array]) -> None:
    if names := [name for name, rows in given.items() if not np.isfinite(rows).all()]:
        raise RunError(f"the {kind} of {', '.join(names)} has a gap")
