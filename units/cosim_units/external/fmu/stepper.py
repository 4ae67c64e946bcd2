"""What the two interfaces have in common: the FMU's clock, and the way back to an earlier state."""

import abc
from collections.abc import Callable
from typing import Any

from cosim import Context
from cosim_units.external.fmu.instance import Instance
from cosim_units.external.fmu.transfer import Transfer


class Stepper(abc.ABC):
    """Steps an initialized FMU. Its own time is ``origin`` plus its age in ticks, so that no error adds up."""

    def __init__(
        self, instance: Instance, inputs: Transfer, outputs: Transfer, context: Context, origin: float, tick: float
    ) -> None:
        self.instance, self.fmu, self.inputs, self.outputs = instance, instance.fmu, inputs, outputs
        self.context, self.origin, self.tick = context, origin, tick
        self.age = self.time = 0
        """Nanoseconds since the FMU began, perhaps in an earlier run, and since this run did."""
        self.stopped = False
        self._point: Any = None

    def own_time(self, steps_ahead: int = 0) -> float:
        return self.origin + (self.age + steps_ahead * self.context.step) / self.tick

    def stop(self, own_time: float) -> None:
        """The FMU asks to stop, at that time within the step at hand."""
        self.stopped, passed = True, round((own_time - self.own_time()) * self.tick)
        self.context.request_stop("the FMU asked to stop", self.time + min(max(passed, 0), self.context.step))

    @abc.abstractmethod
    def advance(self, time: int, n: int, inputs: int, outputs: int) -> None:
        """Take ``n`` steps. The ports' rows are given as the addresses of two arrays of pointers."""

    @abc.abstractmethod
    def restarted(self, memory: float | None) -> None:
        """Called after the FMU's state and the age were replaced."""

    def memory(self) -> float | None:
        """What ``restarted`` needs beside the FMU's state."""
        return None

    def compiled(self) -> tuple[int, int] | None:
        """See ``Unit.compiled_step``."""
        return None

    def save(self) -> bytes:
        return self.instance.save()

    def restore(self, data: bytes) -> None:
        self.instance.restore(data)

    def rollback_point(self) -> Callable[[], None]:
        if self._point is not None:
            self.fmu.freeFMUState(self._point)
        self._point = self.instance.snapshot()
        return lambda: self.fmu.setFMUState(self._point)
