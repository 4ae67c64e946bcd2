"""Readies a plan and its hosts for real time."""

import dataclasses

import msgspec
import numpy as np

from cosim import SECOND, Description
from cosim.context import Note
from cosim_master.engine.calls import Clear
from cosim_master.engine.dispatcher import Dispatcher
from cosim_master.engine.instruments import StandIn
from cosim_master.engine.master import Master
from cosim_master.plan.nodes import CALLER, Node, Pace
from cosim_master.plan.plan import Plan


def paced(plan: Plan, pace: Pace) -> Plan:
    """The plan with its devices on the wall clock. A checkpoint would make them late, and cannot take them back."""
    devices = [node for node in plan.nodes.values() if node.description.device]
    if not devices:
        plan.warnings.append(Note("warning", "", "real time paces only devices and a caller's loop; this run has none"))
        return plan
    for node in plan.nodes.values():
        node.pace, node.context.realtime = pace if node.description.device else None, pace.speed
    waiting = max(node.step for node in devices) / SECOND / pace.speed
    limits = dataclasses.replace(plan.limits, deadline=plan.limits.deadline + waiting, checkpoint=0.0, restarts=0)
    return dataclasses.replace(plan, limits=limits)


def rehearse(plan: Plan, hosts: dict[str, str], dispatcher: Dispatcher) -> None:
    """Run one period with stand-ins for the devices and throw it away, so that no kernel compiles on the clock."""
    nodes = {name: stand_in(node) if node.pace else node for name, node in plan.nodes.items()}
    master = Master(dataclasses.replace(plan, nodes=nodes), hosts, dispatcher, lambda *_: None)
    master.start()
    master.holding = True
    for turn in master.run():
        if turn is None:
            break
        starts = master.started[CALLER].outputs
        turn.answer({name: np.repeat(value, turn.call.rows, axis=0) for name, value in starts.items()})
    dispatcher.ask((host, Clear()) for host in set(hosts.values()))


def stand_in(node: Node) -> Node:
    """A node with the same ports, which holds its start values."""
    changes = {"type": f"{StandIn.__module__}:{StandIn.__name__}", "parameters": {}, "description": Description()}
    return msgspec.structs.replace(node, **changes, triggers=[], pace=None, start_state=None)
