"""Cycles in a directed graph, which is given as each node's sources."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping


def components(sources: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """Strongly connected components, sources first (Tarjan 1972). Iterative, since a sewer can be very long."""
    number: dict[str, int] = {}
    lowest: dict[str, int] = {}
    stack: list[str] = []
    components: list[list[str]] = []
    for root in sources:
        path = [] if root in number else [(root, iter(sources[root]))]
        while path:
            name, rest = path[-1]
            if name not in number:
                number[name] = lowest[name] = len(number)
                stack.append(name)
            if (unseen := next((source for source in rest if source not in number), None)) is not None:
                path.append((unseen, iter(sources[unseen])))
                continue
            path.pop()
            lowest[name] = min([lowest[name]] + [lowest[source] for source in sources[name] if source in lowest])
            if lowest[name] == number[name]:
                components.append([])
                while name in lowest:
                    components[-1].append(stack.pop())
                    del lowest[components[-1][-1]]
    return components


def cyclic_components(sources: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """The components that hold a cycle, each in the graph's own order."""
    rank = {name: index for index, name in enumerate(sources)}
    found = (group for group in components(sources) if len(group) > 1 or group[0] in sources[group[0]])
    return [sorted(group, key=rank.__getitem__) for group in found]


def covering_cycles(sources: Mapping[str, Iterable[str]], component: list[str]) -> Iterator[list[str]]:
    """Short cycles, along the flow, that between them pass every edge of a component."""
    inside, covered = set(component), set[tuple[str, str]]()
    for name in component:
        for source in sources[name]:
            if source in inside and (source, name) not in covered:
                downstream, queue = {source: name}, deque([source])
                while name not in downstream:
                    reached = queue.popleft()
                    fresh = [one for one in sources[reached] if one in inside and one not in downstream]
                    downstream |= dict.fromkeys(fresh, reached)
                    queue += fresh
                cycle = [name]
                while cycle[-1] != source:
                    cycle.append(downstream[cycle[-1]])
                covered |= set(zip(cycle, [*cycle[1:], name], strict=True))
                yield cycle
