"""The unit ``rule``."""

import math
from typing import Any

import numpy as np

from cosim import Array, Description, Input, InputError, Output, Plot, Rows, Unit
from cosim.kernels import kernel
from cosim_units.control.rule_table import RuleParameters, RuleTable

CASE, INPUT, SIGN, INCLUSIVE, THRESHOLD, HYSTERESIS = range(6)
"""Columns of a comparison. SIGN is 1 for "above" and -1 for "below"."""
X, Y = 2, 3
"""Columns of a point, after CASE and INPUT."""
OUTPUT = -1
"""Place of the last output in the memory, after the truth of each comparison."""


@kernel
def decide(readings: Array, comparisons: Array, points: Array, memory: Array, output: Array) -> None:
    """Apply the rule to ``readings``: all rows of the first input, then of the second, and so on."""
    n = len(output)
    for k in range(n):
        missing = False
        for place in range(k, len(readings), n):
            missing |= math.isnan(readings[place])
        if not missing:
            chosen, holds = points[-1, CASE], True
            for c in range(len(comparisons)):
                margin = comparisons[c, SIGN] * (
                    readings[int(comparisons[c, INPUT]) * n + k] - comparisons[c, THRESHOLD]
                )
                margin += memory[c] * comparisons[c, HYSTERESIS]
                memory[c] = 1.0 if margin > 0.0 or (margin == 0.0 and comparisons[c, INCLUSIVE]) else 0.0
                holds &= memory[c] == 1.0
                if c + 1 == len(comparisons) or comparisons[c + 1, CASE] != comparisons[c, CASE]:
                    chosen = min(chosen, comparisons[c, CASE]) if holds else chosen
                    holds = True
            p = 0
            while points[p, CASE] != chosen:
                p += 1
            memory[OUTPUT] = points[p, Y]
            while p + 1 < len(points) and points[p + 1, CASE] == chosen:
                x = readings[int(points[p, INPUT]) * n + k]
                if x >= points[p + 1, X]:
                    memory[OUTPUT] = points[p + 1, Y]
                elif x > points[p, X]:
                    slope = (points[p + 1, Y] - points[p, Y]) / (points[p + 1, X] - points[p, X])
                    memory[OUTPUT] = points[p, Y] + slope * (x - points[p, X])
                p += 1
        output[k] = memory[OUTPUT]


class Rule(Unit):
    """A table of cases: at each step, the first whose comparisons all hold sets the output.

    Every name that a case compares, or that a curve follows, is a measurement input. Links convert to the physical
    unit of its thresholds; a bare number is in that unit too, or else in the source's. While any measurement is
    missing the output is held. Before the first measurement it is `otherwise` (of a curve, its first point).

    The output `release` gives no value. That leaves an input such as a plant's `kla_5` to the unit's own loop.
    """

    parameters: RuleParameters
    saved = ("memory",)

    def describe(self) -> Description:
        table = RuleTable(self.parameters)
        doc = "A measurement that the rule reads."
        start = table.outcomes[-1].points[0][1]
        known = tuple(
            outcome.points[0][1] if outcome.input is None else max(y for _, y in outcome.points)
            for outcome in table.outcomes
        )
        commands = tuple(value for value in known if not math.isnan(value))
        out = Output(
            table.units["out"], "The command.", may_be_missing=commands != known, start=start, commands=commands
        )
        return Description(
            inputs={
                name: Input(table.units[name], doc, measurement=True, may_be_missing=True) for name in table.inputs
            },
            outputs={"out": out},
            plots=(Plot("Commands", ("out",), "step", rank=80),),
        )

    def initialize(self) -> None:
        table = RuleTable(self.parameters)
        self.units, self.inputs = table.units, table.inputs
        self._pack(table)
        self.memory = np.zeros(len(table.comparisons) + 1)
        self.memory[OUTPUT] = table.outcomes[-1].points[0][1]

    def start_values(self) -> dict[str, float]:
        return {"out": float(self.memory[OUTPUT])}

    def set_parameter(self, name: str, value: Any) -> None:
        super().set_parameter(name, value)
        table = RuleTable(self.parameters, self.units)  # The links go on delivering the units of the start.
        if table.problems:
            raise InputError.of(table.problems)
        for port, unit in table.units.items():
            if unit != self.units[port]:
                cause = f"'{port}' began with bare numbers, so a value in {unit} cannot be converted"
                raise InputError(cause, "Write the unit in the rule too.", place=name)
        self._pack(table)

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        names = self.inputs
        readings = inputs[names[0]] if len(names) == 1 else np.array([inputs[name] for name in names]).ravel()
        decide(readings, self.comparisons, self.points, self.memory, outputs["out"])

    def _pack(self, table: RuleTable) -> None:
        comparisons = [
            (
                comparison.case,
                self.inputs.index(comparison.input),
                1 if ">" in comparison.operator else -1,
                "=" in comparison.operator,
                comparison.threshold,
                table.hysteresis.get(comparison.input, 0.0),
            )
            for comparison in table.comparisons
        ]
        points = [
            (case, self.inputs.index(outcome.input) if outcome.input else 0, x, y)
            for case, outcome in enumerate(table.outcomes)
            for x, y in outcome.points
        ]
        self.comparisons = np.array(comparisons, dtype=float).reshape(-1, HYSTERESIS + 1)
        self.points = np.array(points, dtype=float)
