"""Adds a user's own loop to the graph, as one more controller."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from cosim import Description, Input, InputError, Output, Parameters
from cosim.clock import parse_duration
from cosim_master.engine.instruments import StandIn
from cosim_master.plan.nodes import APPLIED, CALLER, Node
from cosim_master.scenario.draft import Draft
from cosim_master.scenario.link_sources import Source, find_source, no_port, split_port


@dataclass(frozen=True)
class Caller:
    """What the loop reads and writes. Its ports are named ``unit.port`` after the other end."""

    step: str | None
    inputs: Sequence[str]
    outputs: Sequence[str] | None


def add_caller(draft: Draft, caller: Caller) -> None:
    step = draft.run.step
    with draft.at("step"):
        if caller.step is not None and (step := parse_duration(str(caller.step))) == 0:
            step = draft.run.step
            raise InputError("is zero", "Give a longer step.")
    readings = caller.outputs
    if readings is None:
        nodes = (node for node in draft.nodes.values() if not node.added)
        readings = [
            f"{node.name}.{port}" for node in nodes for port in node.context.outputs if not port.endswith(APPLIED)
        ]
    node = draft.add_own(CALLER, StandIn(Parameters()), step)
    for text in readings:
        with draft.at("outputs"):
            source = find_source(draft, text)
            kind = source.signal
            port = Input(
                kind.unit,
                "",
                kind.shape,
                kind.labels,
                kind.discrete,
                True,
                kind.components,
                measurement=True,
                observer=True,
            )
            node.inlets[text] = source.inlet(port, step)
            node.context.inputs[text] = port
    for text in caller.inputs:
        with draft.at("inputs"):
            _take_over(draft, node, text)
    node.description = Description(inputs=node.context.inputs, outputs=node.context.outputs, device=True)


def _take_over(draft: Draft, caller: Node, text: str) -> None:
    """The caller's value replaces any link into this input."""
    target, name = split_port(draft, text)
    draft.fed.add((target.name, name))
    if name not in target.context.inputs:
        raise no_port(draft, target, name, "input", list(target.context.inputs))
    port = target.context.inputs[name]
    if port.components is not None or port.forecast:
        raise InputError(f"{text} is not a plain signal", "Water and forecasts come from units.")
    start = float("nan") if port.default is None else port.default
    output = Output(port.unit, "", port.shape, port.labels, port.discrete, port.may_be_missing, start=start)
    caller.context.outputs[text] = output
    # What is written at t applies from t, also to an input that would otherwise wait for the end of the row.
    driven = msgspec.structs.replace(port, measurement=False, discrete=port.discrete or port.measurement)
    target.inlets[name] = Source(caller, text, output).inlet(driven, target.step)
    draft.links = [link for link in draft.links if (link.target, link.target_port) != (target.name, name)]
