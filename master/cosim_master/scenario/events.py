"""Turns events into triggers on the nodes they act on."""

import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from cosim import Input, InputError, Output, Quantity
from cosim.errors import placed_at, suggest
from cosim.loading import load_parameters, load_value
from cosim.parameters import fields_of
from cosim.sensors import LOW, sensor_array
from cosim_master.engine.instruments import FIRED, WATCHED, SensorParameters, Watcher, WatcherParameters
from cosim_master.plan.nodes import APPLIED, Action, Feed, Inlet, Node, Trigger
from cosim_master.plan.tuning import tuned, value_at
from cosim_master.scenario.cautions import implausible_command, table_cautions
from cosim_master.scenario.draft import Draft
from cosim_master.scenario.link_sources import find_source, split_port, through_sensor
from cosim_master.scenario.schema import Event, Fault, Threshold


def add_event(draft: Draft, place: str, event: Event) -> None:
    """Give each node that the event acts on a trigger."""
    label = event.name or place
    actions: dict[str, list[Action]] = {}

    def add(node: Node, action: Action, undoing: Action | None = None) -> None:
        ending = f"{label}: {undoing.text}" if undoing else ""
        labelled = msgspec.structs.replace(action, text=f"{label}: {action.text}", ending=ending)
        actions.setdefault(node.name, []).append(labelled)

    for text in _listed(event.release):
        with draft.at(f"{place}.release"):
            add(*_release(draft, text))
    for text in _listed(event.repair):
        with draft.at(f"{place}.repair"):
            add(*_repair(draft, text))
    for text, value in _flattened(event.set):
        with draft.at(f"{place}.set.{text}"):
            node, action = _set(draft, label, text, value, from_start=not (event.when or event.at or event.lasts))
            add(node, action, _release(draft, text, ends=True)[1] if event.lasts else None)
    for text, value in _flattened(event.fault, leaf="kind"):
        with draft.at(f"{place}.fault.{text}"):
            fault = load_parameters(Fault, {"kind": value} if isinstance(value, str) else value)
            add(*_fault(draft, text, fault), _repair(draft, text)[1] if event.lasts else None)
    with draft.at(place):
        watcher = _watcher(draft, place, event.when) if event.when else None
        at, until = _elapsed(draft, event.at, "at") or 0, _elapsed(draft, event.until, "until")
        for name, listed in actions.items():
            node, every = draft.nodes[name], watcher.step if watcher else event.every or 0
            watch = f"{watcher.name}.{FIRED}" if watcher else None
            lasts = event.lasts if event.lasts and any(action.ending for action in listed) else 0
            node.triggers.append(Trigger(tuple(listed), at, every, until, watch, lasts, label))
            if watcher and watch:
                node.inlets[watch] = Inlet((Feed(watcher.name, FIRED, watcher.step, "held"),), node.step, 1, ())


def _listed(names: list[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else names


def _flattened(table: Mapping[str, Any], leaf: str = "") -> Iterator[tuple[str, Any]]:
    """``tank.valve = 0`` without quotes is a table in a table, and means the same as with them."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and leaf not in value:
            yield from ((f"{key}.{inner}", item) for inner, item in _flattened(value, leaf))
        else:
            yield key, value


def _elapsed(draft: Draft, moment: int | datetime.datetime | None, key: str) -> int | None:
    if not isinstance(moment, datetime.datetime):
        return moment
    start = draft.run.start
    if moment.tzinfo and not start.tzinfo:
        raise InputError("has a time zone, and run.start has none", "Give both one, or neither.", place=key)
    since = moment.replace(tzinfo=moment.tzinfo or start.tzinfo) - start
    if since < datetime.timedelta(0):
        raise InputError(f"is before the run starts at {start}", "Move the event or run.start.", place=key)
    return since // datetime.timedelta(microseconds=1) * 1000


def _signal_input(node: Node, name: str) -> Input:
    """An input that events act on. From now on, what it really receives can be recorded."""
    if name not in node.context.inputs:
        raise InputError(f"{node.name} has no input '{name}'", suggest(name, node.context.inputs))
    port = node.context.inputs[name]
    if port.components is not None or port.forecast:
        raise InputError("an event cannot act on water or on a forecast", "Act on a valve, a split or a source.")
    doc = f"What {name} received."
    node.context.outputs[name + APPLIED] = Output(port.unit, doc, port.shape, port.labels, port.discrete, True)
    return port


def _parameter_path(draft: Draft, node: Node, rest: str) -> tuple[str, ...]:
    path, fields = tuple(rest.split(".")), fields_of(type(draft.units[node.name].parameters))
    settable = [*node.context.inputs, *(key for key, field in fields.items() if field.param.tunable)]
    if path[0] not in fields:
        raise InputError(f"{node.name} has no input or parameter '{rest}'", suggest(rest, settable))
    if not fields[path[0]].param.tunable:
        raise InputError(f"{node.name}.{path[0]} cannot change during a run", suggest("", settable))
    return path


def _set(draft: Draft, label: str, text: str, written: Any, *, from_start: bool) -> tuple[Node, Action]:
    if from_start:
        draft.fed.add(text.partition(".")[::2])
    node, rest = split_port(draft, text)
    if rest not in node.context.inputs:
        path = _parameter_path(draft, node, rest)
        changed = tuned(draft.units[node.name].parameters, [(path, written)])
        doubts = (doubt for doubt in table_cautions(changed, {}, {}) if doubt.startswith((f"{rest} ", f"{rest}.")))
        draft.warn(label, (f"its {node.name}.{doubt}" for doubt in doubts))
        return node, Action("tune", path, value_at(changed, path), f"set {text} to {written}")
    port = _signal_input(node, rest)
    given = written if isinstance(written, list) else [written] * port.width
    if len(given) != port.width:
        raise InputError(f"has {len(given)} values", f"Give one, or {port.width}.")
    values = [
        _finite(load_value(Quantity, int(item) if isinstance(item, bool) else item).to(port.unit)) for item in given
    ]
    draft.warn(label, implausible_command(values, text, port))
    return node, Action("set", (rest,), values, f"set {text} to {written}")


def _release(draft: Draft, text: str, *, ends: bool = False) -> tuple[Node, Action]:
    node, rest = split_port(draft, text)
    if rest not in node.context.inputs:
        path = _parameter_path(draft, node, rest)
        return node, Action("tune", path, value_at(draft.units[node.name].parameters, path), f"restore {text}")
    is_set_beneath = ends and (node.name, rest) in draft.fed
    if _signal_input(node, rest).default is None and rest not in node.inlets and not is_set_beneath:
        raise InputError(f"{text} has neither a link nor a default to go back to", "Set it to a value instead.")
    return node, Action("release", (rest,), None, f"release {text}")


def _fault(draft: Draft, text: str, fault: Fault) -> tuple[Node, Action]:
    node, name = split_port(draft, text)
    port, said = _signal_input(node, name), f"fault on {text}: {fault.kind} {fault.value or ''}".strip()
    if fault.kind == "dropout":
        return node, Action(
            "stuck", (name,), math.nan if port.may_be_missing else _dead_reading(draft, node, name), said
        )
    unit = "1" if fault.kind == "gain" else port.unit
    value = None if fault.value is None else _finite(fault.value.to(unit, difference=fault.kind != "stuck"))
    return node, Action(fault.kind, (name,), value, said)


def _dead_reading(draft: Draft, node: Node, name: str) -> float:
    """The bottom of the sensor's range, or else zero."""
    sensor = getattr(draft.units.get(f"{node.name}.{name}"), "parameters", None)
    if not isinstance(sensor, SensorParameters) or sensor.sensor.range is None:
        return 0.0
    inlet = node.inlets[name]
    return float(sensor_array(sensor.sensor, sensor.unit, 1, 0.0)[LOW]) * inlet.scale + inlet.offset


def _repair(draft: Draft, text: str) -> tuple[Node, Action]:
    node, name = split_port(draft, text)
    _signal_input(node, name)
    return node, Action("repair", (name,), None, f"repair {text}")


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"{value} is not finite", "Give a finite value.")
    return value


def _watcher(draft: Draft, place: str, when: Threshold) -> Node:
    with placed_at("when"):
        source = find_source(draft, when.signal)
        if when.sensor is not None:
            source = through_sensor(draft, source, when.sensor, f"{place}.when")
        unit, threshold = source.signal.unit, when.above or when.below
        assert threshold is not None
        parameters = WatcherParameters(
            threshold=threshold.to(unit),
            hysteresis=when.hysteresis.to(unit, difference=True),
            rising=when.above is not None,
        )
        node = draft.add_own(place, Watcher(parameters), when.period or draft.run.step)
        node.inlets[WATCHED] = source.inlet(node.context.inputs[WATCHED], node.step)
    return node
