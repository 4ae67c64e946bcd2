"""The ports that a network has, and those that a link may ask of it."""

import math
from collections.abc import Iterator

from cosim import ComponentSet, Context, Input, InputError, Output, water_input, water_output
from cosim.errors import suggest
from cosim_units.external.swmm.network import Network

_NODE_RESULTS = {"depth": "m", "head": "m", "volume": "m3", "inflow": "m3/d", "flooding": "m3/d"}


def flooding_port(network: Network) -> str:
    """``flooding``, or ``flooding_`` if an outfall or a link has that name, since both are read as ``NAME.flow``."""
    name = "flooding"
    while name in network.outfalls or name in network.links:
        name += "_"
    return name


def flood_ports(network: Network, context: Context) -> dict[str, str]:
    """The nodes whose flooding has a port of its own, each with that port."""
    names = {node: f"{node}.flood" for node in network.nodes}
    return {node: name for node, name in names.items() if name in context.outputs and name not in network.outfalls}


def described_inputs(network: Network) -> dict[str, Input]:
    setting = Input("1", "0 is shut or off, 1 open or on.", may_be_missing=True, default=math.nan)
    rain = Input("mm/h", "Replaces the gauge's own series.", may_be_missing=True, default=math.nan)
    return {f"{name}.setting": setting for name in network.controllable} | {
        f"{name}.rain": rain for name in network.gauges
    }


def described_outputs(network: Network, components: ComponentSet) -> dict[str, Output]:
    outputs = {name: water_output(components, "An outfall.", outlet=True) for name in network.outfalls}
    outputs[flooding_port(network)] = water_output(components, "Lost at nodes whose .flood is not linked.", outlet=True)
    return outputs | {f"{name}.depth": Output("m", "Water depth.", timing="after") for name in network.storages}


def made_input(network: Network, components: ComponentSet, name: str) -> Input | None:
    owner, _, kind = name.rpartition(".")
    if kind == "setting":
        raise InputError(
            f"the file has no pump, orifice, weir or outlet '{owner}'", suggest(owner, network.controllable)
        )
    if kind != "in":
        return None
    _need_inner_node(network, owner)
    return water_input(components, "Adds to the node's own inflows.")


def made_output(network: Network, components: ComponentSet, name: str) -> Output | None:
    owner, _, kind = name.rpartition(".")
    if kind == "flood":
        _need_inner_node(network, owner)
        return water_output(components, "Lost by flooding at this node.", outlet=True)
    known = [*network.links, *network.outfalls] if kind == "flow" else network.nodes
    if (kind != "flow" and kind not in _NODE_RESULTS) or (owner.endswith(".flood") and owner not in known):
        return None
    if owner not in known:
        what = "link or outfall" if kind == "flow" else "node"
        raise InputError(f"the file has no {what} '{owner}'", suggest(owner, known))
    return Output(_NODE_RESULTS.get(kind, "m3/d"), f"SWMM's {kind}.", timing="after")


def port_warnings(network: Network, context: Context) -> Iterator[str]:
    """Of links that get less water than they seem to."""
    links = [link for link in context.network.links if link.source == context.name] if context.network else []
    read, taken = {link.source_port for link in links}, {link.source_port for link in links if not link.part}
    rest, losing = flooding_port(network), network.losing_nodes()
    for node, port in flood_ports(network, context).items():
        if node not in losing:
            yield f"'{port}' stays dry, since what floods at {node} ponds or goes back to the street"
        elif rest in taken and port not in taken:
            yield f"'{rest}' leaves out {node}, since '{port}' is read. Link '{port}' as well, to count that water"
    for outfall in (name for name in network.routed if name in read):
        yield f"'{outfall}' stays dry, since the file routes that outfall onto {network.routed[outfall]}"


def _need_inner_node(network: Network, node: str) -> None:
    if node not in network.nodes or node in network.outfalls:
        known = [one for one in network.nodes if one not in network.outfalls]
        raise InputError(f"the file has no junction, divider or storage '{node}'", suggest(node, known))
