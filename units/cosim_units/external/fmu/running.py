"""An FMU from its loading to its end: initialization, steps, and saved states."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator

import numpy as np

from cosim import Array, CannotSaveState, Context, Rows, RunError, State
from cosim.native import address, addresses
from cosim_units.external.fmu.instance import Instance
from cosim_units.external.fmu.messages import Messages
from cosim_units.external.fmu.parameters import FmuParameters
from cosim_units.external.fmu.stepper import Stepper
from cosim_units.external.fmu.transfer import Transfer, gather, scatter
from cosim_units.external.fmu.wiring import Tap, Wiring

_READ_WHILE_INITIALIZING = ("output", "calculatedParameter")


class RunningFmu:
    """It has a ``stepper`` once initialization has ended."""

    def __init__(
        self, wiring: Wiring, parameters: FmuParameters, interface: str, context: Context, origin: float, tick: float
    ) -> None:
        self.wiring, self.parameters, self.interface, self.context, self.tick = (
            wiring,
            parameters,
            interface,
            context,
            tick,
        )
        self.model, self.messages = wiring.model, Messages(context, parameters.log)
        self.instance = Instance(self.model, interface, self.messages)
        self.origin = origin
        self.stepper: Stepper | None = None
        # An FMU's saved state may hold its stop time, and could then start no later run.
        self._tells_stop = not self.instance.abilities.canSerializeFMUstate

    def open(self) -> None:
        """Load the FMU and enter initialization."""
        wiring, context, instance, variables = self.wiring, self.context, self.instance, self.model.variables
        instance.load(self.parameters.file, self.parameters.inside, context.name)
        # Parameters and matrices that nothing feeds keep the values that they start with.
        fed = [
            name
            for name, port in context.inputs.items()
            if name in context.linked
            or name in wiring.water
            or (variables[name].causality == "input" and len(port.shape) < 2)
        ]
        entering = {name: wiring.taps(name, entering=True) for name in fed}
        fixed = {name: taps for name, taps in entering.items() if name not in wiring.inputs}
        leaving = {name: wiring.taps(name, entering=False) for name in context.outputs}
        early = {
            name: taps
            for name, taps in leaving.items()
            if all(tap.variable.causality in _READ_WHILE_INITIALIZING for tap in taps)
        }
        made = functools.partial(Transfer, instance.fmu, self.model.version)
        self.inputs = made({name: taps for name, taps in entering.items() if name not in fixed}, context.inputs)
        self.outputs, self._early = made(leaving, context.outputs), made(early, context.outputs)
        self._fixed = made(fixed, context.inputs)
        self._volume = made({"": [wiring.volume]} if wiring.volume else {})
        self.inputs.row[:] = np.nan
        self.outputs.row[:] = np.concatenate(
            [[], *(wiring.start(tap.variable) for taps in leaving.values() for tap in taps)]
        )
        self._has_inputs = False
        self._first_read: bytes | None = None
        start = self.origin
        stop = start + context.until / self.tick if self._tells_stop else None
        with self._initializing(lambda: None):
            instance.begin(
                {variables[name]: value for name, value in wiring.values.items()}, start, stop, self._tolerance
            )

    def settle(self, inputs: Rows, final: bool) -> None:
        if self.stepper is not None:
            return
        given = [np.ascontiguousarray(inputs[name][:1]) for name in self.context.inputs]
        pointers = addresses(given)
        with self._initializing(lambda: self.settle(inputs, final)):
            for transfer in (self._fixed, self.inputs):
                gather(transfer.address, address(pointers), 0)
                transfer.write()
            self._has_inputs = True
            if final and self._read_too_early():
                self._reopen()
                self.settle(inputs, final)
            elif final:
                self._end_initialization()

    def start_values(self) -> dict[str, Array]:
        """An FMU may initialize when it is first read, so that waits for its inputs."""
        rows = {name: np.empty((1, *port.shape)) for name, port in self.context.outputs.items()}
        pointers = addresses(rows.values())
        scatter(self.outputs.address, address(pointers), 0)
        if self.stepper is None:
            if self._has_inputs:
                with self.instance.explaining():
                    self._early.read()
                scatter(self._early.address, address(pointers), 0)
                self._first_read = self._first_read or self._given()
            # Until its inputs have settled, an FMU may well compute 0 / 0.
            return {name: np.nan_to_num(row[0], posinf=0.0, neginf=0.0) for name, row in rows.items()}
        return {name: row[0] for name, row in rows.items()}

    def advance(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        self.settle(inputs, final=True)
        assert self.stepper is not None
        given = [np.ascontiguousarray(inputs[name], dtype=np.float64) for name in self.context.inputs]
        sources, targets = addresses(given), addresses(outputs[name] for name in self.context.outputs)
        if len(self._fixed.row) and any(gather(self._fixed.address, address(sources), row) for row in range(n)):
            names = ", ".join(variable.name for variable in self._fixed.variables)
            raise RunError(f"a fixed parameter ({names}) was changed after the start")
        with self.instance.explaining():
            self.stepper.advance(time, n, address(sources), address(targets))

    def volume(self) -> float:
        """The water that it holds, in m3."""
        if self.stepper is None or (tap := self.wiring.volume) is None:
            return 0.0
        with self.instance.explaining():
            return float(self._volume.read()[0] * tap.scale + tap.offset)

    def get_state(self) -> State:
        if not (self.instance.gives_states and self.instance.abilities.canSerializeFMUstate):
            raise CannotSaveState("the FMU does not offer that")
        if self.stepper is None:
            return {}
        with self.instance.explaining():
            return self._present() | {"fmu": self.stepper.save(), "binary": self._fingerprint}

    def set_state(self, state: State) -> None:
        if not state:
            return
        if state.get("binary") != self._fingerprint:
            raise ValueError("the state was saved by another FMU, another build of it, or through its other interface")
        with self.instance.explaining():
            if self.stepper is None:
                self._end_initialization()
            assert self.stepper is not None
            self.stepper.restore(state["fmu"])
            self._come_back(state)

    def rollback_point(self) -> Callable[[], None]:
        assert self.stepper is not None
        with self.instance.explaining():
            present, restore = self._present(), self.stepper.rollback_point()

        def roll_back() -> None:
            with self.instance.explaining():
                restore()
                self._come_back(present)

        return roll_back

    @property
    def _tolerance(self) -> float | None:
        return self.parameters.tolerance or self.model.experiment("tolerance")

    @functools.cached_property
    def _fingerprint(self) -> str:
        with self.parameters.file.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() + (self.parameters.inside or "") + self.interface

    @functools.cached_property
    def _witnesses(self) -> Transfer:
        """The variables by which a restored state is checked."""
        chosen = {
            one: self.wiring.size(one)
            for one in self.model.variables.values()
            if one.is_number
            and (one.causality in ("parameter", "output") or (one.causality, one.variability) == ("local", "discrete"))
        }
        return Transfer.of(self.instance.fmu, self.model.version, chosen)

    def _present(self) -> State:
        stepper = self.stepper
        assert stepper is not None
        rows = {"set": self.inputs.row, "read": self.outputs.row, "witnesses": self._witnesses.read()}
        clock = {"age": stepper.age, "stopped": bool(stepper.stopped), "stepper": stepper.memory()}
        return {key: row.copy() for key, row in rows.items()} | clock

    def _come_back(self, state: State) -> None:
        """The FMU's own state has just been replaced."""
        stepper, found = self.stepper, self._witnesses.read()
        assert stepper is not None
        stepper.age, stepper.stopped = state["age"], state["stopped"]
        stepper.restarted(state["stepper"])
        saved = state.get("witnesses", found)
        if saved.shape == found.shape and saved.tobytes() != found.tobytes():
            for slot in np.flatnonzero(~np.isclose(found, saved, rtol=1e-6, atol=1e-12, equal_nan=True))[:1]:
                name = self._witnesses.variables[slot].name
                raise RunError(
                    f"the FMU does not come back whole from a saved state: '{name}' was {saved[slot]:g}, and is now "
                    f"{found[slot]:g}. Run it from its start and without `iterate`, or export it with another tool"
                )
        if state["read"].shape == self.outputs.row.shape and state["set"].shape == self.inputs.row.shape:
            self.outputs.row[:], self.inputs.row[:] = state["read"], state["set"]
        else:  # Another scenario, with other links.
            self.outputs.read()
            self.inputs.row[:] = np.nan

    def _given(self) -> bytes:
        return b"read " + self._fixed.row.tobytes() + self.inputs.row.tobytes()

    def _read_too_early(self) -> bool:
        """OpenModelica fills its delays when it is first read, and keeps that when its inputs change."""
        return self.model.from_openmodelica and self._first_read not in (None, self._given())

    @contextlib.contextmanager
    def _initializing(self, again: Callable[[], None]) -> Iterator[None]:
        """If the FMU fails without a stop time, it gets a second chance with one."""
        try:
            with self.instance.explaining():
                yield
        except RunError:
            if self._tells_stop:
                raise
            self._tells_stop = True
            self._reopen()
            again()

    def _reopen(self) -> None:
        self.instance.close()
        self.instance, self.stepper = Instance(self.model, self.interface, self.messages), None
        self.open()

    def _end_initialization(self) -> None:
        self.instance.end_initialization()
        shared = self.instance, self.inputs, self.outputs, self.context, self.origin, self.tick
        stepper: Stepper
        if self.interface == "co-simulation":
            from cosim_units.external.fmu.cosimulation import CoSimulation

            stepper = CoSimulation(*shared)
        else:
            from cosim_units.external.fmu.exchange import ModelExchange

            water: dict[str, list[Tap]] = {
                name: taps for name, taps in self.wiring.water.items() if name in self.context.outputs
            }
            stepper = ModelExchange(*shared, water=water, tolerance=self._tolerance or 1e-6)
        self.stepper, self.messages.clock = stepper, lambda: stepper.time
        self.outputs.read()
