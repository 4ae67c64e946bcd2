"""A unit written as one plain Python method."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cosim.arrays import Array, Rows
from cosim.description import Description
from cosim.errors import suggest
from cosim.ports import Input, Output
from cosim.unit import Unit


class StepUnit(Unit):
    """A unit that advances one step at a time. Its attributes are its state::

    class Thermostat(StepUnit):
        inputs = {"temperature": Input("degC", measurement=True)}
        outputs = {"heating": Output("1")}

        def step(self, time, temperature):
            return {"heating": temperature < 12}
    """

    inputs: ClassVar[dict[str, Input]] = {}
    outputs: ClassVar[dict[str, Output]] = {}

    def describe(self) -> Description:
        return Description(inputs=self.inputs, outputs=self.outputs)

    @abc.abstractmethod
    def step(self, time: int, *args: Any, **inputs: Any) -> Mapping[str, Any]:
        """Advance one step from ``time`` (ns) and return every output by name.

        Inputs come by keyword: a scalar as a float, a vector or a forecast as an array, and water as ``Water``.
        """

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        step, ports = self.context.step, self.context.outputs
        columns = [(name, self._plain(name, rows)) for name, rows in inputs.items()]
        for row in range(n):
            values = self.step(time + row * step, **{name: column[row] for name, column in columns}) or {}
            if not isinstance(values, Mapping) or values.keys() != outputs.keys():
                raise ValueError(self._mismatch(values))
            for name, value in values.items():
                components = ports[name].components
                try:
                    outputs[name][row] = value if components is None else components.row(value)
                except (ValueError, TypeError, AttributeError):
                    if isinstance(value, list | tuple | np.ndarray) and np.size(value) == 1 == ports[name].width:
                        outputs[name][row] = np.ravel(value)[0]
                        continue
                    wanted = "Water(...)" if components else f"{ports[name].width} number(s)"
                    raise ValueError(f"step() returned {value!r:.40} for '{name}', which takes {wanted}") from None

    def _plain(self, name: str, rows: Array) -> Any:
        port = self.context.inputs[name]
        if port.components is not None and not port.forecast:
            return [port.components.water(row) for row in rows]
        # The copy lets a user keep or change the array.
        return rows.tolist() if rows.ndim == 1 else rows.copy()

    def _mismatch(self, values: object) -> str:
        ports = self.context.outputs
        if not isinstance(values, Mapping):
            return f"step() returned {values!r:.40}, not a dict with the keys {', '.join(ports)}"
        for name in values.keys() - ports.keys():
            return f"step() returned '{name}', which is no output. {suggest(name, ports)}"
        return f"step() returned no value for {', '.join(sorted(ports.keys() - values.keys()))}"
