"""What a link, a threshold or a caller can read: an output, one of its elements, or the sum at a water input."""

import contextlib
from dataclasses import dataclass
from typing import Literal

import msgspec

from cosim import Input, InputError, Output, Port
from cosim.errors import placed_at, suggest
from cosim.quantities import conversion
from cosim.sensors import Sensor, sensor_array
from cosim.water import is_installed
from cosim_master.engine.instruments import MEASURED, TRUE, SensorParameters, SensorUnit
from cosim_master.plan.nodes import Feed, Inlet, Node
from cosim_master.plan.signals import Element, elements
from cosim_master.scenario.draft import Draft, Unjudged, unit_code


@dataclass(frozen=True)
class Source:
    """The place that a link reads: a port, or one element of it."""

    node: Node
    port_name: str
    port: Input | Output
    part: str = ""
    element: Element | None = None

    @property
    def signal(self) -> Port:
        """The type of what is read."""
        if self.element is None:
            return self.port
        return Port(self.element.unit, discrete=self.port.discrete, may_be_missing=self.port.may_be_missing)

    @property
    def is_after(self) -> bool:
        return isinstance(self.port, Output) and self.port.timing == "after"

    def inlet(self, receiver: Input, step: int, delay: int = 0, fill: tuple[float, ...] | None = None) -> Inlet:
        """How an input with this ``step`` gets its rows from here. Raises ``InputError`` if the types differ."""
        _match(self.signal, receiver)
        mode: Literal["mean", "held", "latest"] = "held" if self.port.discrete or receiver.discrete else "mean"
        if self.is_after or receiver.measurement:
            mode = "latest"
        if isinstance(self.port, Output):
            moves = receiver.components is not None and not receiver.observer
            feeds: tuple[Feed, ...] = (Feed(self.node.name, self.port_name, self.node.step, mode, delay, fill, moves),)
        elif self.port_name in self.node.inlets:
            feeds = tuple(
                msgspec.structs.replace(feed, mode=mode, delay=feed.delay + delay, carries_water=False)
                for feed in self.node.inlets[self.port_name].feeds
            )
        else:
            raise InputError(f"no water is linked to {self.node.name}.{self.port_name}", "Read another port.")
        own = self.port.model_unit if receiver.verbatim and isinstance(self.port, Output) else None
        scale, offset = conversion(self.signal.unit, own or receiver.unit)
        column, _, per_flow = self.element or (None, None, False)
        return Inlet(feeds, step, self.port.width, receiver.shape, column, per_flow, scale, offset)


def split_port(draft: Draft, text: str) -> tuple[Node, str]:
    """The node that ``unit.rest`` names, and the rest."""
    name, _, rest = text.strip().partition(".")
    node = draft.node(name)
    if not rest:
        ports = [*node.context.outputs, *node.context.inputs]
        raise InputError(f"'{text}' names no port", f"Write {name}.PORT, with one of: {', '.join(ports[:24])}.")
    return node, rest


def readable(node: Node) -> dict[str, Input | Output]:
    """A node's outputs and water inputs."""
    inputs = node.context.inputs.items()
    return {name: port for name, port in inputs if port.components and not port.observer} | node.context.outputs


def find_source(draft: Draft, text: str, wanted_by: Port | None = None) -> Source:
    """Resolve ``unit.port`` or ``unit.port.element``. A unit may make the port on demand."""
    node, rest = split_port(draft, text)
    ports = readable(node)
    # A port's own name may hold dots, as an FMU's often do.
    name = max((name for name in ports if rest == name or rest.startswith(f"{name}.")), key=len, default=None)
    if name is None:
        name = _made_output(draft, node, rest, wanted_by or Port(None))
        ports = readable(node)
    elif rest != name and rest[len(name) + 1 :] not in elements(ports[name]):
        name = _longer_output(draft, node, rest, name, wanted_by or Port(None))
        ports = readable(node)
    if rest == name:
        return Source(node, name, ports[name])
    part, parts = rest[len(name) + 1 :], elements(ports[name])
    if part not in parts:
        raise InputError(f"{node.name}.{name} has no element '{part}'", suggest(part, filter(None, parts)))
    return Source(node, name, ports[name], part, parts[part])


def _made_output(draft: Draft, node: Node, rest: str, wanted_by: Port) -> str:
    """Ask the unit for an output called ``rest``, or for one that has the last part of it as an element."""
    for name in filter(None, (rest, rest.rpartition(".")[0])):
        with unit_code():
            if made := draft.units[node.name].accept_output(name, wanted_by):
                node.context.outputs[name] = made
                return name
    raise no_port(draft, node, rest, "output", list(readable(node)))


def _longer_output(draft: Draft, node: Node, rest: str, name: str, wanted_by: Port) -> str:
    """An output on demand may start like the port ``name``, as SWMM's node A.1 does beside its outfall A."""
    with contextlib.suppress(InputError, Unjudged):
        for longer in (rest, rest.rpartition(".")[0]):
            with unit_code():
                if longer != name and (made := draft.units[node.name].accept_output(longer, wanted_by)):
                    node.context.outputs[longer] = made
                    return longer
    return name


def no_port(draft: Draft, node: Node, name: str, kind: str, known: list[str]) -> Exception:
    """The error for an unknown port."""
    if name in (node.context.inputs if kind == "output" else node.context.outputs):
        return InputError(f"{node.name}.{name} is not an {kind}", "A link goes from an output to an input.")
    mend = suggest(name.partition(".")[0], known)
    if node.name in draft.patched and not mend.startswith("Did"):  # With its right parameters it may have the port.
        return Unjudged()
    return InputError(f"{node.name} has no {kind} '{name}'", mend)


def through_sensor(draft: Draft, source: Source, sensor: Sensor, name: str) -> Source:
    """Put a sensor node called ``name`` behind ``source``. It follows the source row by row."""
    signal, step = source.signal, source.node.step
    if signal.components is not None:
        raise InputError("a sensor measures a signal, not water", "Link one element, such as .flow.", place="sensor")
    with placed_at("sensor"):
        sensor_array(sensor, signal.unit, step, 0.0)
    parameters = SensorParameters(
        sensor=sensor,
        unit=signal.unit,
        shape=signal.shape,
        labels=signal.labels,
        after=source.is_after,
        may_be_missing=signal.may_be_missing,
    )
    node = draft.add_own(name, SensorUnit(parameters), step)
    # A value stamped at the end of step k belongs to the sensor's step k: that is a delay of minus one step.
    node.inlets[TRUE] = source.inlet(node.context.inputs[TRUE], step, -step if source.is_after else 0)
    return Source(node, MEASURED, node.context.outputs[MEASURED])


def _match(signal: Port, receiver: Input) -> None:
    given, wanted = signal.components, receiver.components
    if given is not None and wanted is None:
        raise InputError("water cannot feed a signal input", "Link one element of it, such as .flow.")
    if given is None and wanted is not None:
        raise InputError("a signal cannot feed a water input", "Link a whole water output.")
    if given is not None and wanted is not None and list(given.units.items()) != list(wanted.units.items()):
        cause = f"water of the set {given.name} cannot feed an input of the set {wanted.name}"
        if given.name == wanted.name:
            raise InputError(f"two different sets have the name {given.name}", "Rename one of them, or its file.")
        if given.units == wanted.units:
            raise InputError(f"{cause}, whose components are in another order", "Order them alike, or convert it.")
        if given.base == wanted.base:
            raise InputError(cause, "Give all water that meets the same pollutants. A concentration may be 0.")
        own = [found.name for found in (given, wanted) if not (is_installed(found.base) or found.kinds)]
        mend = f"The converter does not know the set {own[0]}, so a unit of your own must convert it." if own else ""
        raise InputError(cause, mend or "Put a converter unit between them.")
    if signal.width != receiver.width:
        cause = f"a signal of {signal.width} values cannot feed an input of {receiver.width}"
        raise InputError(cause, "Link ports of one shape, or one element, such as unit.port.1.")
    if signal.may_be_missing and not receiver.may_be_missing:
        raise InputError(
            "the source may have missing values, which this input cannot take",
            "Fill its gaps. Only an optional input can take a command of `release`.",
        )
