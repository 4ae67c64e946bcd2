"""Runs one unit without a master, and tests it against the contract."""

import datetime
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.arrays import Array, one_part
from cosim.clock import parse_duration
from cosim.context import Context, Forecast
from cosim.errors import InputError
from cosim.loading import load_parameters
from cosim.ports import Input, Output
from cosim.state import CannotSaveState, decode_state, encode_state
from cosim.unit import Unit, parameters_of


class Rig:
    """One initialized unit, with parameters as a scenario would give them::

        rig = Rig(Storage, {"volume": "1000 m3"}, step="1 min")
        levels = rig.advance(60, {"in": SEWAGE.row(Water(5000.0))})["level"]

    ``inputs`` and ``outputs`` add ports that a link would have added. Other keywords go to the ``Context``.
    """

    def __init__(
        self,
        unit_type: type[Unit],
        parameters: Mapping[str, Any] | None = None,
        *,
        step: str = "1 min",
        duration: str = "1 d",
        inputs: Mapping[str, Input] | None = None,
        outputs: Mapping[str, Output] | None = None,
        **context: Any,
    ) -> None:
        self.unit = unit_type(load_parameters(parameters_of(unit_type), parameters or {}))
        self.description = self.unit.describe()
        settings: dict[str, Any] = {
            "name": "unit",
            "start": datetime.datetime(2024, 7, 1),
            "until": parse_duration(duration),
        }
        self.context = self.unit.context = Context(
            **(settings | context),
            step=parse_duration(step),
            duration=parse_duration(duration),
            inputs={**self.description.inputs, **(inputs or {})},
            outputs={**self.description.outputs, **(outputs or {})},
        )
        if problems := list(self.unit.check()):
            raise InputError.of(problems)
        try:
            self.unit.initialize()
        except BaseException:
            self.unit.terminate()
            raise
        self.time = 0

    def rows(self, n: int, inputs: Mapping[str, ArrayLike] | None = None) -> dict[str, Array]:
        """``n`` rows for every input, from ``n`` rows, one row or the port's default."""
        given = dict(inputs or {})
        rows = {}
        for name, port in self.context.inputs.items():
            value = given.pop(name, port.default)
            if value is None:
                raise InputError("this input has no default", "Give it a value.", place=name)
            ahead = (self.context.forecasts.get(name, Forecast(0, 0)).rows,) if port.forecast else ()
            rows[name] = np.array(np.broadcast_to(value, (n, *ahead, *port.shape)), dtype=np.float64, order="C")
        if given:
            raise InputError("there is no such input", f"It has: {', '.join(rows)}.", place=", ".join(given))
        return rows

    def advance(self, n: int, inputs: Mapping[str, ArrayLike] | None = None) -> dict[str, Array]:
        """Take ``n`` steps as one block and return the outputs."""
        rows = self.rows(n, inputs)
        untouched = {name: block.tobytes() for name, block in rows.items()}
        outputs = {name: np.full((n, *port.shape), np.nan) for name, port in self.context.outputs.items()}
        self.unit.do_step(self.time, n, rows, outputs)
        if changed := [name for name, block in rows.items() if block.tobytes() != untouched[name]]:
            raise AssertionError(f"do_step wrote to its input {', '.join(changed)}")
        self.time += n * self.context.step
        return outputs


def contract_breaches(make: Callable[[], Rig], n: int, inputs: Mapping[str, ArrayLike] | None = None) -> list[str]:
    """How a unit breaks the contract over ``n`` steps; empty if it keeps it. ``make`` returns a fresh ``Rig``.

    Outputs must be finite, the same in any blocks, and the same after moving the state to a new instance.
    The ledger must close to 1e-9.
    """
    whole = make()
    rows, before = whole.rows(n, inputs), whole.unit.ledger()
    expected = whole.advance(n, rows)
    breaches = [
        f"output '{name}' is not finite, or was not filled"
        for name, port in whole.context.outputs.items()
        if not port.may_be_missing and not np.isfinite(expected[name]).all()
    ]
    if before is not None:
        breaches += _ledger_breaches(whole, before.stored, before.booked, rows, expected)
    outcome = _outcome(whole, expected)
    whole.unit.terminate()
    if not whole.description.repeatable:
        return breaches
    for moves, how in ((False, "the block length"), (True, "saving and restoring the state")):
        try:
            other = _in_pieces(make, n, rows, moves)
        except CannotSaveState as error:
            breaches.append(f"its state cannot be saved: {error}")
            continue
        breaches += [f"{how} changes {name}" for name, value in outcome.items() if other.get(name) != value]
    return breaches


def _outcome(rig: Rig, outputs: Mapping[str, Array]) -> dict[str, object]:
    ports = rig.context.outputs
    outcome: dict[str, object] = {
        f"'{name}'": rows.tobytes() for name, rows in outputs.items() if not ports[name].diagnostic
    }
    if not any(port.diagnostic for port in ports.values()):
        outcome["the criteria"] = repr(rig.unit.criteria())
    return outcome | {"the ledger": repr(rig.unit.ledger())}


def _in_pieces(make: Callable[[], Rig], n: int, rows: Mapping[str, Array], moves: bool) -> dict[str, object]:
    rig, pieces, done = make(), [], 0
    sizes = itertools.cycle((1, 7, max(n // 3, 1)) if moves else (1, 1, 2, 7, 1, 64))
    try:
        while done < n:
            if moves:
                state, time = encode_state(rig.unit.get_state()), rig.time
                rig.unit.terminate()
                rig = make()
                rig.unit.set_state(decode_state(state))
                rig.time = time
            size = min(next(sizes), n - done)
            pieces.append(rig.advance(size, one_part(rows, done, size)))
            done += size
        return _outcome(rig, {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
    finally:
        rig.unit.terminate()


def _ledger_breaches(
    rig: Rig,
    stored: Mapping[str, float],
    booked: Mapping[str, Mapping[str, float]],
    inputs: Mapping[str, Array],
    outputs: Mapping[str, Array],
) -> list[str]:
    after, context = rig.unit.ledger(), rig.context
    assert after is not None
    terms = [(1, stored), (-1, after.stored)]
    terms += [(-1, entry) for entry in booked.values()] + [(1, entry) for entry in after.booked.values()]
    water = [(1, port, inputs[name]) for name, port in context.inputs.items() if not port.observer]
    for sign, port, rows in [*water, *((-1, port, outputs[name]) for name, port in context.outputs.items())]:
        if port.components is not None:
            terms.append((sign, port.components.amounts(rows.sum(axis=0) * context.step_days)))
    breaches = []
    for substance in after.stored:
        amounts = [sign * entry.get(substance, 0.0) for sign, entry in terms]
        if not abs(sum(amounts)) <= 1e-9 * max(map(abs, amounts)):
            breaches.append(f"its {substance} balance is off by {sum(amounts):.3g} of {max(map(abs, amounts)):.3g}")
    return breaches
