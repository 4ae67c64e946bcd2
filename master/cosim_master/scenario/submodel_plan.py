"""Cuts a submodel out of a scenario's nodes. Stand-ins take the place of all that feeds it from outside."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from cosim import Description, Input, Output, Unit
from cosim_master.engine.instruments import FOLLOWED, GIVEN, SWITCHED, TRUE, Given, Switch
from cosim_master.plan.nodes import Copying, Feed, Inlet, Node, SubmodelPlan, Trigger
from cosim_master.plan.stages import Iterated

_SCHEDULED = ("set", "release", "tune")


def wired(nodes: Mapping[str, Node], name: str, units: Sequence[str], iterated: Sequence[Iterated]) -> SubmodelPlan:
    """The submodel of the node ``name``."""
    owner, request = nodes[name], nodes[name].description.submodel
    assert request is not None
    commands = {command: key for command, key in request.commands.items() if command in owner.context.outputs}
    switches = {command: (f"({command})", SWITCHED) for command, key in commands.items() if key in owner.inlets}

    def switched(inlet: Inlet) -> Inlet:
        sources = (switches.get(feed.port, feed.source) if feed.node == name else feed.source for feed in inlet.feeds)
        feeds = (replace(feed, node=node, port=port) for feed, (node, port) in zip(inlet.feeds, sources, strict=True))
        return replace(inlet, feeds=tuple(feeds))

    def copied(node: Node) -> Node:
        return replace(
            node,
            context=replace(node.lengthened(request.horizon).context, realtime=None),
            inlets={key: switched(inlet) for key, inlet in node.own_inlets.items()},
            triggers=[_foreseen(trigger) for trigger in node.triggers],
            copying=[],
        )

    inside = {unit: copied(nodes[unit]) for unit in units}
    inside |= {node: _switch(owner, node, command, commands[command]) for command, (node, _) in switches.items()}
    readouts = {key: switched(_true(nodes, owner.inlets[key])) for key in request.predicts if key in owner.inlets}
    for feed in [feed for node in inside.values() for feed in node.feeds]:
        if feed.node in nodes and is_sensor(nodes[feed.node]):
            inside[feed.node] = copied(nodes[feed.node])
    loops = [(loop.members, loop.tolerance) for loop in iterated if loop.members[0] in inside]
    plan = SubmodelPlan(inside, {}, switches, readouts, loops)
    outside = [source for source in plan.histories() if source[0] not in inside]
    for node, port in outside:
        plan.given[port if node == name else f"{node}.{port}"] = node, port
        stand_in = inside.setdefault(node, _own(nodes[node], node, Given, {}, {}))
        stand_in.context.outputs[port] = nodes[node].context.outputs[port]
    return plan


def order_copies(nodes: Mapping[str, Node], owner: Node) -> None:
    """Have the system's nodes send their states, and the rows that the submodel's links hold."""
    plan, request = owner.submodel, owner.description.submodel
    assert plan is not None and request is not None
    commands = {source: (owner.name, command) for command, source in plan.switches.items()}
    trails: dict[str, dict[str, int]] = {}
    for source, rows in plan.histories().items():
        name, port = commands.get(source, source)
        if rows:
            trails.setdefault(name, {})[port] = -(-rows * plan.nodes[source[0]].step // nodes[name].step)
    outside = {name for name, _ in plan.given.values()}
    for name in plan.nodes:
        if name in nodes and (name in trails or name not in outside):
            nodes[name].copying.append(Copying(owner.name, request.period, name not in outside, trails.get(name, {})))


def is_sensor(node: Node) -> bool:
    return node.added and TRUE in node.inlets


def _foreseen(trigger: Trigger) -> Trigger:
    """A trigger keeps its place even with nothing to do, since a unit's state counts them."""
    if trigger.watch:
        return Trigger(())
    return replace(trigger, actions=tuple(action for action in trigger.actions if action.kind in _SCHEDULED))


def _true(nodes: Mapping[str, Node], inlet: Inlet) -> Inlet:
    """The inlet without its sensor."""
    feed = inlet.feeds[0]
    if not is_sensor(nodes[feed.node]):
        return inlet
    sensed = nodes[feed.node].inlets[TRUE]
    feeds = tuple(replace(one, mode="latest", delay=max(one.delay, 0) + feed.delay) for one in sensed.feeds)
    return replace(sensed, feeds=feeds, step=inlet.step, scale=inlet.scale, offset=inlet.offset)


def _switch(owner: Node, name: str, command: str, followed: str) -> Node:
    port, source = owner.context.outputs[command], Input(None, may_be_missing=True)
    switch = _own(owner, name, Switch, {GIVEN: source, FOLLOWED: source}, {SWITCHED: port})
    given = Inlet((Feed(owner.name, command, owner.step, "held"),), owner.step, 1, ())
    switch.inlets, switch.description = {GIVEN: given, FOLLOWED: owner.inlets[followed]}, Description(settles=True)
    return switch


def _own(like: Node, name: str, unit: type[Unit], inputs: dict[str, Input], outputs: dict[str, Output]) -> Node:
    context = replace(like.context, name=name, inputs=inputs, outputs=outputs, network=None, submodel=None, notes=[])
    kind = f"{unit.__module__}:{unit.__name__}"
    return Node(name=name, type=kind, parameters={}, description=Description(), context=context, added=True)
