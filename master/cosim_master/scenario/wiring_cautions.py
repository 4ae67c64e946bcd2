"""Warnings about what looks forgotten or mismatched in the wiring."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from cosim.clock import format_duration
from cosim.context import Note
from cosim.errors import listing
from cosim_master.plan.nodes import Node, PortKey
from cosim_master.plan.plan import Plan
from cosim_master.scenario.cautions import Unused, implausible_command


def wiring_cautions(plan: Plan) -> Iterator[Note]:
    watched = {(link.source, link.source_port) for link in plan.network.links if not link.part}
    for name, port in plan.leaving():
        if (name, port) not in watched and not plan.nodes[name].context.outputs[port].outlet:
            yield Note("warning", name, f"its output '{port}' is not linked, so that water leaves the system")
    for node in plan.nodes.values():
        if not node.description.repeatable:
            yield Note("warning", node.name, "it does not promise bit-identical results")
        yield from _doubtful_commands(node, plan.nodes)
    yield from _forgotten_links(plan)
    yield from _uncounted_spills(plan)


def keys_behind_links(node: Node) -> Unused:
    """The parameters that only give the default of an input that has a link."""
    return {
        port.key: f"a link feeds the input '{name}'"
        for name, port in node.context.inputs.items()
        if port.key and name in node.inlets
    }


def _doubtful_commands(node: Node, nodes: Mapping[str, Node]) -> Iterator[Note]:
    for name, inlet in node.inlets.items():
        if (receiver := node.context.inputs.get(name)) is None or inlet.column is not None:
            continue
        source = nodes[inlet.feeds[0].node]
        sent = (value * inlet.scale + inlet.offset for value in source.context.outputs[inlet.feeds[0].port].commands)
        for text in implausible_command(sent, f"{node.name}.{name}", receiver):
            yield Note("warning", source.name, text)
        # A unit that plans on a model knows what its step does.
        reacts = (
            any(port.measurement for port in source.context.inputs.values()) and not source.description.needs_network
        )
        if reacts and receiver.longest_step and source.step > receiver.longest_step:
            cause = f"its step of {format_duration(source.step)} is too long for {node.name}.{name}"
            mend = f"Give it a step of {format_duration(receiver.longest_step)} or less"
            yield Note("warning", source.name, f"{cause}, which can move half of {node.name} in less. {mend}")


def _forgotten_links(plan: Plan) -> Iterator[Note]:
    expected = [
        (node, name) for node in plan.nodes.values() for name, port in node.context.inputs.items() if port.expected
    ]
    linked: dict[tuple[str, str], list[str]] = defaultdict(list)
    for node, name in expected:
        if name in node.context.linked:
            linked[node.type, name].append(node.name)
    others = {key: listing(names, 3) for key, names in linked.items()}
    for node, name in expected:
        if name not in node.context.linked and (node.type, name) in others:
            yield Note(
                "warning", node.name, f"its input '{name}' has no link, unlike that of {others[node.type, name]}"
            )


def _uncounted_spills(plan: Plan) -> Iterator[Note]:
    """Spills that no observer reads, here or downstream, in a scenario in which others are read."""
    pipes: dict[str, list[PortKey]] = defaultdict(list)
    counted: set[PortKey] = set()
    for link in plan.network.links:
        port = plan.nodes[link.target].context.inputs.get(link.target_port)
        if link.carries_water:
            pipes[link.target].append((link.source, link.source_port))
        elif port and port.observer and not (port.measurement or port.forecast):
            counted.add((link.source, link.source_port))
    spills = [
        (node.name, name) for node in plan.nodes.values() for name, out in node.context.outputs.items() if out.spill
    ]
    if counted.isdisjoint(spills):
        return
    # Water that spills into another tank is counted if it spills again.
    waiting = [name for name, _ in counted]
    while waiting:
        upstream = pipes.pop(waiting.pop(), [])
        counted.update(upstream)
        waiting += (name for name, _ in upstream)
    for name, spill in (key for key in spills if key not in counted):
        yield Note("warning", name, f"its output '{spill}' is counted by no criteria unit, though other overflows are")
