"""Typed ports. A signal port has a shape and a physical unit; a water port has a component set."""

import math
from typing import Literal

import msgspec

from cosim.water import ComponentSet, component_set

PLAUSIBLE_FLOW = (10.0, 1e9)
"""m3/d. Less is nearly always m3/s without its unit, or a 1 that was meant as "on"."""
PLAUSIBLE_SHARE = (0.0, 1.5)
"""More is nearly always a percentage."""


class Port(msgspec.Struct, frozen=True):
    """What inputs and outputs share. All values travel as float64."""

    unit: str | None = "1"
    """None means unknown: a link then converts nothing and accepts any unit."""
    doc: str = ""
    shape: tuple[int, ...] = ()
    """Of one row. A block of a scalar has shape (n,), any other (n, *shape)."""
    labels: tuple[str, ...] = ()
    """Names of the elements of a vector, so that ``unit.port.label`` reads one. Otherwise they count from 1."""
    discrete: bool = False
    """Integers and booleans: held, never averaged."""
    may_be_missing: bool = False
    """NaN is legal here and means "no value", as from a sensor that dropped out."""
    components: ComponentSet | None = None
    """Set on a water port only."""

    @property
    def width(self) -> int:
        """Numbers in one row."""
        return math.prod(self.shape)


class Input(Port, frozen=True, kw_only=True):
    """An input. For its step [t, t+h) a driving one gets the mean over the step, a measurement what is known at t."""

    default: float | tuple[float, ...] | None = None
    """The value while no link feeds it. None makes a link (or an event at the start) necessary."""
    measurement: bool = False
    observer: bool = False
    """A water input that only reads: the water goes on to its consumer."""
    forecast: bool = False
    """Takes a link with ``ahead``. A block then has shape (n, rows ahead, *shape): see ``Context.forecasts``."""
    plausible: tuple[float, float] | None = None
    """``check`` warns of a command outside this range, other than zero."""
    sampling: Literal["start", "mean", "end"] | None = None
    """What it takes of an *after* output over its step, where no loop stands against that. None is ``start``,
    and also spares it the warning about loops that lag."""
    direct: tuple[str, ...] = ()
    """The outputs that depend on it at the same instant. In an iterated loop through one, it takes end values."""
    verbatim: bool = False
    """It takes the numbers as its source's model has them: see ``Output.model_unit``."""
    key: str = ""
    """The parameter that gives its default, and so has no effect once a link feeds it."""
    expected: bool = False
    """``check`` warns if it has no link while that of another unit of this type has one."""
    longest_step: int | None = None
    """``check`` warns if a controller with a longer step (ns) than this commands it."""


class Output(Port, frozen=True, kw_only=True):
    """An output. Row k holds the mean *during* step k, or the value *after* it."""

    timing: Literal["during", "after"] = "during"
    start: float | tuple[float, ...] = 0.0
    """The value at the run's start, unless ``Unit.start_values`` gives one."""
    recorded: bool = True
    """Whether it is recorded when the scenario does not choose."""
    diagnostic: bool = False
    """Depends on the wall clock, so it stays out of the digest."""
    outlet: bool = False
    """Water is meant to leave the system here, so an unconnected port is no cause for a warning."""
    spill: bool = False
    """It is an overflow, which a criteria unit should count."""
    commands: tuple[float, ...] = ()
    """Values that it is known to give, which ``check`` holds against the plausible range of the input it feeds."""
    constant: bool = False
    """It keeps its start value."""
    undefined_if_unread: bool = False
    """It may be NaN or infinite as long as no link needs it. ``Context.outputs`` then has it as ``may_be_missing``."""
    model_unit: str | None = None
    """The unit in which the model behind it counts, if that is not ``unit``."""


def water_input(
    components: ComponentSet | str,
    doc: str = "",
    *,
    optional: bool = False,
    observer: bool = False,
    measurement: bool = False,
    forecast: bool = False,
) -> Input:
    """A water input. Several links add up. Measurements and forecasts are observers."""
    found = component_set(components) if isinstance(components, str) else components
    return Input(
        None,
        doc,
        (found.width,),
        components=found,
        default=0.0 if optional else None,
        measurement=measurement,
        observer=observer or measurement or forecast,
        forecast=forecast,
    )


def water_output(
    components: ComponentSet | str, doc: str = "", *, outlet: bool = False, recorded: bool = True, spill: bool = False
) -> Output:
    """A water output: the mean over each step. It feeds one consumer and any number of observers."""
    found = component_set(components) if isinstance(components, str) else components
    return Output(None, doc, (found.width,), components=found, outlet=outlet, recorded=recorded, spill=spill)
