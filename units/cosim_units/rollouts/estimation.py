"""Runs the model beside the system, on the commands that were sent and on what the sensors read."""

import math
from collections.abc import Mapping

import numpy as np

from cosim import Array, Context, Rows, Submodel
from cosim.errors import placed_at
from cosim.quantities import conversion
from cosim_units.rollouts.parameters import RolloutsParameters


class Estimator:
    """It never writes into a unit's state, so it works with any unit and keeps every balance.

    The readings choose the factor on what entered the model in the last period, which corrects volumes and loads.
    What then remains of a difference shifts a signal of the cost, and fades over the horizon.
    """

    def __init__(self, parameters: RolloutsParameters, context: Context) -> None:
        self.parameters, self.step = parameters, context.step
        self.corrections = parameters.corrections if parameters.state == "estimated" else {}
        self.errors, self.scales = {}, {}
        for name, one in self.corrections.items():
            with placed_at(f"corrections.{name}"):
                unit = context.inputs[name].unit
                self.errors[name] = one.error.to(unit, difference=True)
                self.scales[name] = conversion(unit, context.inputs[one.shifts or name].unit)[0]
        self.factors = sorted(
            dict.fromkeys([1.0, *parameters.measured_factors]), key=lambda factor: abs(math.log(factor))
        )

    def catch_up(self, model: Submodel, time: int, commands: Rows, measured: Rows, readings: Rows) -> dict[str, float]:
        """Take the model over the period from ``time``. Gives each reading's mean difference from it."""
        n, spread = self.parameters.period // self.step, abs(math.log(self.factors[-1])) or 1.0

        def given(factor: float) -> Rows:
            return {**commands, **{name: rows * factor for name, rows in measured.items()}}

        def misfit(factor: float) -> float:
            gaps = self._gaps(readings, model.roll_out(time, n, given(factor)))
            # The furthest factor counts as one usual error, so that noise alone does not choose it.
            prior = (math.log(factor) / spread) ** 2
            return prior + sum(float(np.mean((gap / self.errors[name]) ** 2)) for name, gap in gaps.items())

        factor = min(self.factors, key=misfit) if self.corrections and len(self.factors) > 1 else self.factors[0]
        gaps = self._gaps(readings, model.advance(time, n, given(factor)))
        return {name: float(gap.mean()) for name, gap in gaps.items()}

    def shifted(self, predicted: Rows, differences: Mapping[str, float]) -> Rows:
        """Readings that shift one signal share it equally."""
        shifted = dict(predicted)
        for name, difference in differences.items():
            if target := self.corrections[name].shifts:
                sharing = sum(self.corrections[other].shifts == target for other in differences)
                ahead = self.step * np.arange(1, len(shifted[target]) + 1) / self.corrections[name].fades
                shifted[target] = shifted[target] + difference * self.scales[name] / sharing * np.exp(-ahead)
        return shifted

    def _gaps(self, readings: Rows, predicted: Rows) -> dict[str, Array]:
        """Without the readings that are missing."""
        gaps = {name: readings[name] - predicted[name] for name in self.corrections}
        return {name: gap[np.isfinite(gap)] for name, gap in gaps.items() if np.isfinite(gap).any()}
