"""Where a network's water can go."""

from collections.abc import Collection, Iterable, Mapping

from cosim_units.network.parameters import SewerNetworkParameters


def targets(network: SewerNetworkParameters, store: str) -> list[str]:
    """The stores and outlets that a store feeds."""
    own = network.stores[store]
    return [one.to for one in own.outflows.values() if one.capacity] + ([own.overflow] if own.overflow else [])


def downstream(network: SewerNetworkParameters, stores: Iterable[str]) -> set[str]:
    """These stores, and all stores and outlets that their water can reach."""
    ahead = list(stores)
    found = set(ahead)
    while ahead:
        if (name := ahead.pop()) in network.stores:
            ahead += set(targets(network, name)) - found
            found.update(ahead)
    return found


def reached(network: SewerNetworkParameters, steered: Iterable[str]) -> set[str]:
    """The stores and outlets whose water depends on these outflows, through backwater too."""
    outflows = network.outflows
    found = downstream(network, (outflows[name][0] for name in steered))
    while above := {store for store, one in outflows.values() if one.backwater and one.to in found} - found:
        found |= downstream(network, above)
    return found


def ruled(network: SewerNetworkParameters) -> set[str]:
    """The outflows that a rule or their own levels set."""
    switched = {name for name, (_, one) in network.outflows.items() if (one.start, one.stop) != (None, None)}
    return switched | {name for rule in network.rules.values() for name in (*rule.then, *rule.otherwise)}


def spill_weights(
    network: SewerNetworkParameters, weights: Mapping[str, float], steered: Collection[str]
) -> dict[str, float]:
    """The outlets' ``weights``, and those of the stores whose water is bound to spill, such as an outfall's pipe."""
    found, holding = dict(weights), {network.outflows[name][0] for name in steered}
    for store in network.stores:
        below = downstream(network, [store])
        ends = {weights[name] for name in below if name in weights}
        if len(ends) == 1 and 0 not in ends and below.isdisjoint(holding):
            found[store] = ends.pop()
    return found
