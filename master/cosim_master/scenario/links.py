"""Turns links into the inlets of nodes."""

import msgspec
import numpy as np

from cosim import DAY, Input, InputError, Quantity, Unit, Water
from cosim.clock import LONGEST, format_duration
from cosim.context import Forecast
from cosim.errors import placed_at, suggest
from cosim.network import NetworkLink
from cosim.sensors import NOISE, sensor_array
from cosim_master.plan.nodes import Inlet, Node, PortKey
from cosim_master.plan.signals import elements
from cosim_master.scenario.draft import ClosingLink, Draft, Unjudged, unit_code
from cosim_master.scenario.link_sources import Source, find_source, no_port, readable, split_port, through_sensor
from cosim_master.scenario.schema import Link

MOST_ROWS_IN_TRANSIT = 2_000_000


def add_links(draft: Draft, links: dict[str, Link]) -> None:
    """Wire the links, which come by their place in the scenario."""
    consumers: dict[PortKey, str] = {}
    # A link that reads the sum at a water input can only be made after the links into that input.
    for place, link in sorted(links.items(), key=lambda entry: _reads_input(draft, entry[1])):
        unit, _, port = link.target.strip().partition(".")
        draft.fed.add((unit, port))
        if ends := _ends(draft, place, link):
            with draft.at(place):
                _connect(draft, link, *ends, consumers)
                if link.iterate:
                    source, target, name = ends
                    read = {feed.source for feed in source.inlet(target.context.inputs[name], target.step).feeds}
                    draft.closing.append(ClosingLink(place, target.name, name, read, link.tolerance))


def _reads_input(draft: Draft, link: Link) -> bool:
    unit, port, *_ = [*link.source.strip().split("."), ""]
    return unit in draft.nodes and isinstance(readable(draft.nodes[unit]).get(port), Input)


def _ends(draft: Draft, place: str, link: Link) -> tuple[Source, Node, str] | None:
    source, target, name = None, None, ""
    with draft.at(f"{place}.to"):
        target, name = split_port(draft, link.target)
    with draft.at(f"{place}.from"):
        source = find_source(draft, link.source, target.context.inputs.get(name) if target else None)
    if target is not None and name not in target.context.inputs:
        with draft.at(f"{place}.to"):
            unit = draft.units[target.name]
            if source is None and type(unit).accept_input is not Unit.accept_input:
                raise Unjudged
            with unit_code():
                made = source and unit.accept_input(name, source.signal)
            if not made:
                # The input that was meant should not be reported as unfed as well.
                hint = suggest(name, target.context.inputs)
                draft.fed |= {(target.name, meant) for meant in target.context.inputs if f"'{meant}'" in hint}
                raise no_port(draft, target, name, "input", list(target.context.inputs))
            target.context.inputs[name] = made
    return (source, target, name) if source and target and name in target.context.inputs else None


def _connect(draft: Draft, link: Link, source: Source, target: Node, name: str, consumers: dict[PortKey, str]) -> None:
    receiver, delay, origin = target.context.inputs[name], _delay(link), source
    earlier = target.inlets.get(name)
    if earlier is not None and receiver.components is None:
        raise InputError(f"{link.target} has a link already", "Only water adds up; remove one link.", place="to")
    if max(delay, link.ahead or 0) // source.node.step > MOST_ROWS_IN_TRANSIT:
        raise InputError(f"spans more than {MOST_ROWS_IN_TRANSIT:,} steps of its source", "Shorten it.", place="delay")
    source.inlet(receiver, target.step)
    if link.sensor is not None:
        source = through_sensor(draft, source, link.sensor, f"{target.name}.{name}")
    # A pipe starts empty, even if its source says what it gives at the start.
    empty = (0.0,) * receiver.width if delay and receiver.components is not None else None
    initial = _fill(link, source)
    inlet = source.inlet(receiver, target.step, delay, initial or empty)
    moves = receiver.components is not None and not receiver.observer
    if moves:
        _claim_water(source, link.target, consumers)
    if link.ahead or receiver.forecast:
        inlet = _as_forecast(link, inlet, receiver, source)
    if earlier is not None:
        if earlier.forecast != inlet.forecast:
            raise InputError("forecasts that add up must have one form", "Give them the same ahead and resolution.")
        inlet = msgspec.structs.replace(inlet, feeds=earlier.feeds + inlet.feeds)
    target.inlets[name] = inlet
    if inlet.forecast is not None:
        target.context.forecasts[name] = inlet.forecast
    sensor = link.sensor
    draft.links.append(
        NetworkLink(
            origin.node.name,
            origin.port_name,
            target.name,
            name,
            part=origin.part,
            carries_water=moves,
            delay=delay,
            ahead=link.ahead or 0,
            initial=initial,
            sensor_noise=float(sensor_array(sensor, origin.signal.unit, 1, 0.0)[NOISE]) if sensor else 0.0,
            sensor_lag=sensor.mean_age() if sensor else 0,
        )
    )


def _delay(link: Link) -> int:
    if link.length and link.section and link.mean_flow:
        return round(min(link.length * link.section / link.mean_flow * DAY, LONGEST))
    return link.delay or 0


def _claim_water(source: Source, target: str, consumers: dict[PortKey, str]) -> None:
    key, shown = (source.node.name, source.port_name), f"{source.node.name}.{source.port_name}"
    if isinstance(source.port, Input):
        raise InputError(f"{shown} is an input, and its water stays with its unit", "Link an output.", place="from")
    if key in consumers:
        cause = f"the water of {shown} already goes to {consumers[key]}"
        raise InputError(cause, "Water is never duplicated: divide it with a splitter.", place="from")
    consumers[key] = target


def _as_forecast(link: Link, inlet: Inlet, receiver: Input, source: Source) -> Inlet:
    if not receiver.forecast:
        raise InputError(f"{link.target} takes no forecast", "Remove this key.", place="ahead")
    if not link.ahead:
        raise InputError(f"is missing, and {link.target} takes a forecast", 'Add one, such as "48 h".', place="ahead")
    resolution = link.resolution or source.node.step
    if link.ahead % resolution or link.ahead // resolution > MOST_ROWS_IN_TRANSIT:
        cause = f"must be a whole number of rows of {format_duration(resolution)}, at most {MOST_ROWS_IN_TRANSIT:,}"
        raise InputError(cause, "Change ahead or resolution.", place="ahead")
    forecast = Forecast(link.ahead // resolution, resolution)
    return msgspec.structs.replace(inlet, shape=(forecast.rows, *inlet.shape), forecast=forecast)


def _fill(link: Link, source: Source) -> tuple[float, ...] | None:
    """``initial`` as a whole row of the source's port."""
    if link.initial is None:
        return None
    with placed_at("initial"):
        if isinstance(source.port, Input):
            raise InputError("the sum at an input has no start of its own", "Put it on the links into that input.")
        if source.signal.components is not None:
            return _water_fill(link.initial, source)
        given = link.initial if isinstance(link.initial, list) else [link.initial] * source.signal.width
        if len(given) != source.signal.width or isinstance(link.initial, dict):
            raise InputError("does not fit the signal", f"Give one value, or a list of {source.signal.width}.")
        values = [value.to(source.signal.unit) for value in given if isinstance(value, Quantity)]
        if not np.isfinite(values).all():
            raise InputError("is not finite", "Give a finite value.")
    if source.element is None:
        return tuple(values)
    # A unit flow makes a load read as the concentration that was given.
    row = [float(source.element.per_flow)] + [0.0] * (source.port.width - 1)
    row[source.element.column] = values[0]
    return tuple(row)


def _water_fill(initial: object, source: Source) -> tuple[float, ...]:
    parts, components = elements(source.port), source.port.components
    if not isinstance(initial, dict) or "flow" not in initial or components is None:
        raise InputError("water needs a table with its flow", 'Write { flow = "500 m3/d" }, and add any component.')
    values = {}
    for key, quantity in initial.items():
        if key not in parts:
            raise InputError("unknown key", suggest(key, parts), place=key)
        values[key] = quantity.to(parts[key].unit)
        if not np.isfinite(values[key]) or (values[key] < 0 and key != "temperature"):
            raise InputError(f"{quantity} is out of range", "Give a finite value of zero or more.", place=key)
    flow, temperature = values.pop("flow"), values.pop("temperature", Water(0.0).temperature)
    return tuple(components.row(Water(flow, values, temperature)).tolist())
