"""Finds the way down a SWMM network."""

from cosim import InputError
from cosim.errors import suggest
from cosim_studies.swmm_import.layout import Layout, Link


def last_link(layout: Layout, name: str | None) -> Link:
    """The link ``name``, or the only one that enters an outfall."""
    if name is not None:
        if name not in layout.links:
            raise InputError(
                f"{layout.network.file.name} has no link '{name}'", suggest(name, layout.links), place="to"
            )
        return layout.links[name]
    ends = [link.name for link in layout.links.values() if link.target in layout.outfalls]
    if len(ends) != 1:
        cause = f"{layout.network.file.name} has {len(ends)} links into outfalls"
        raise InputError(cause, f"Name the last link. {suggest('', ends or layout.links)}", place="to")
    return layout.links[ends[0]]


def routes_to(layout: Layout, last: Link) -> dict[str, tuple[float, Link]]:
    """Each node that drains through ``last``, with its shortest distance to the end and the link to take."""
    feeding: dict[str, list[Link]] = {}
    for link in layout.links.values():
        feeding.setdefault(link.target, []).append(link)
    routes, waiting = {last.source: (last.length, last)}, [last.source]
    while waiting:
        node = waiting.pop(0)
        for link in feeding.get(node, []):
            distance = routes[node][0] + link.length
            if link.source != last.target and (link.source not in routes or distance < routes[link.source][0]):
                routes[link.source] = (distance, link)
                waiting.append(link.source)
    return routes


def path_between(layout: Layout, first: str | None, last: str | None) -> list[Link]:
    """The links from the node ``first``, or else from the farthest node, to the link ``last``."""
    end = last_link(layout, last)
    routes = routes_to(layout, end)
    if first is not None and first not in routes:
        raise InputError(f"no node '{first}' drains through {end.name}", suggest(first, routes), place="from")
    path = [routes[first or max(routes, key=lambda node: routes[node][0])][1]]
    while path[-1] != end:
        path.append(routes[path[-1].target][1])
    if not any(link.length for link in path):
        raise InputError(f"no conduit leads to {end.name}", "Name another link.", place="to")
    return path
