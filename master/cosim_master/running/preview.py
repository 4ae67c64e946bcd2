"""Finds the mean of the water that will reach a unit, for one that starts from it: see ``Description.previews``."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from cosim import DAY, FLOW, Array
from cosim_master.engine.calls import Clear
from cosim_master.engine.dispatcher import Dispatcher
from cosim_master.engine.master import Master
from cosim_master.plan.nodes import CALLER, Node, PortKey
from cosim_master.plan.plan import Plan, Recording
from cosim_master.running.realtime import stand_in
from cosim_master.scenario.units import node_problems

SPAN = 7 * DAY


def preview(plan: Plan, hosts: Mapping[str, str], dispatcher: Dispatcher) -> bool:
    """Complete the parameters, in the nodes and in the resolved scenario. Gives whether any unit asked."""
    asking = [
        plan.nodes[name] for stage in plan.stages for name in stage.clocks if plan.nodes[name].description.previews
    ]
    for node in asking:
        for port, key in node.description.previews.items():
            components = node.context.inputs[port].components
            if components is None or port not in node.inlets:
                continue
            mean = _mean_row(plan, [feed.source for feed in node.inlets[port].feeds], hosts, dispatcher)
            if mean[FLOW] > 0:
                water, given = components.water(mean), node.parameters.get(key, {})
                found = {name: _rounded(max(value, 0.0)) for name, value in water.concentrations.items()}
                table = {"flow": _rounded(water.flow), "temperature": _rounded(max(water.temperature, 0.0)), **given}
                table["concentrations"] = found | given.get("concentrations", {})
                node.parameters[key] = plan.resolved["units"][node.name][key] = table
                for copy in (one.submodel.nodes.get(node.name) for one in plan.nodes.values() if one.submodel):
                    if copy is not None and copy.type == node.type and copy.parameters.get(key, {}) in (given, table):
                        copy.parameters[key] = table
    return bool(asking)


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _mean_row(plan: Plan, sources: list[PortKey], hosts: Mapping[str, str], dispatcher: Dispatcher) -> Array:
    """Run all that the sources depend on, with stand-ins for devices, and throw that run away."""
    ahead = _upstream(plan, sources)
    sums = {recording.source: np.zeros(recording.port.width) for recording in ahead.recordings}

    def add(source: PortKey, rows: Array) -> None:
        sums[source] = np.vstack([sums[source], rows]).cumsum(axis=0)[-1]  # Row by row, whatever the blocks.

    used = {name: hosts[name] for name in ahead.nodes}
    master = Master(ahead, used, dispatcher, add)
    master.start()
    for turn in master.run():
        if turn is not None:
            starts = master.started[CALLER].outputs
            turn.answer({name: np.repeat(value, turn.call.rows, axis=0) for name, value in starts.items()})
    dispatcher.ask((host, Clear()) for host in set(used.values()))
    mean: Array = np.sum([sums[source] * plan.nodes[source[0]].step / ahead.duration for source in sources], axis=0)
    return mean


def _upstream(plan: Plan, sources: list[PortKey]) -> Plan:
    """A week of the sources and what feeds them. If their data end sooner, the run's own duration."""
    names, waiting = set(), [name for name, _ in sources]
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            waiting += [feed.node for feed in plan.nodes[name].feeds]
    nodes = {
        name: stand_in(node) if node.description.device else node for name, node in plan.nodes.items() if name in names
    }
    period = math.lcm(*(node.step for node in nodes.values()))
    span = max(SPAN // period, 1) * period
    if span > plan.duration:
        longer = {name: node.lengthened(span - plan.duration) for name, node in nodes.items()}
        nodes, span = (longer, span) if all(map(_can_run, longer.values())) else (nodes, plan.duration)
    recordings = [
        Recording((name, port), nodes[name].context.outputs[port], nodes[name].step, nodes[name].step, (), (), ())
        for name, port in sources
    ]
    stages = [stage for stage in plan.stages if stage.name in names]
    return dataclasses.replace(plan, duration=span, warmup=0, nodes=nodes, stages=stages, recordings=recordings)


def _can_run(node: Node) -> bool:
    return node.added or not node_problems(node)
