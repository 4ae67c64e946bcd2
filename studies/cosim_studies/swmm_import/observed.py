"""The probes as seen by the stores: what came into each, what it held, and what left it by each way."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from cosim import Array
from cosim_studies.swmm_import.layout import Layout, Link
from cosim_studies.swmm_import.partition import NEGLIGIBLE, ROW_DAYS, Partition, unique
from cosim_studies.swmm_import.probe import Record
from cosim_studies.swmm_import.probes import Probed
from cosim_units.external.swmm.ports import flooding_port


@dataclasses.dataclass
class Way:
    """``target`` is a store or an outlet. ``link`` is the one link that it stands for, if any."""

    name: str
    source: str
    target: str
    flow: Array
    link: Link | None = None
    backwards: bool = False

    @property
    def volume(self) -> float:
        return float(self.flow.sum()) * ROW_DAYS


class Observed:
    """All probes end to end, in m3 and m3/d. The links in ``named`` are ways of their own, even without flow."""

    def __init__(self, layout: Layout, parts: Partition, probes: Sequence[Probed], named: Collection[str]) -> None:
        self.layout, self.parts, self.probes = layout, parts, probes
        self.flooding = flooding_port(layout.network)
        """The outlet of all nodes that flood too little to have their own."""
        ends = np.cumsum([probe.record.rows for probe in probes])
        self.spans = [slice(end - probe.record.rows, end) for end, probe in zip(ends, probes, strict=True)]
        self.members: dict[str, list[str]] = {}
        for node, store in parts.store_of.items():
            self.members.setdefault(store, []).append(node)
        self.lateral = {store: self.node("lateral", nodes).sum(axis=1) for store, nodes in self.members.items()}
        ways = [*self._linked(named), *self._flooded()]
        self.contents = self._contents(ways)
        self.from_outfalls = [way for way in ways if way.source not in self.members and self._matters(way)]
        self.ways = [way for way in ways if way.source in self.members and (way.name in named or self._matters(way))]

    def node(self, value: str, names: Collection[str]) -> Array:
        return self._joined(lambda record: record.node(value, names))

    def link(self, value: str, names: Collection[str]) -> Array:
        return self._joined(lambda record: record.link(value, names))

    def _joined(self, read: Callable[[Record], Array]) -> Array:
        return np.concatenate([read(probe.record) for probe in self.probes])

    def _matters(self, way: Way) -> bool:
        """Water that only rocks back and forth, or is too little to see, would clutter the model."""
        if way.link and way.link.kind in ("weir", "orifice", "outlet"):
            return True  # One that stayed dry may be reached by heavier rain.
        if way.backwards:
            return way.volume > 10 * NEGLIGIBLE * self.parts.inflow
        return way.volume > (0.1 * NEGLIGIBLE * self.parts.inflow if way.target == self.flooding else 0.0)

    def _linked(self, named: Collection[str]) -> Iterable[Way]:
        """Conduits between the same two stores count as one."""
        groups: dict[tuple[str, ...], list[Link]] = {}
        for link in self.layout.links.values():
            ends = sorted(map(self._place, (link.source, link.target)))
            if ends[0] != ends[1]:
                alone = link.kind != "conduit" or link.name in named
                groups.setdefault((*ends, link.name if alone else ""), []).append(link)
        taken = set(self.layout.link_named)
        for links in groups.values():
            flows = self.link("flow", [link.name for link in links])
            main = links[int(np.abs(flows).sum(axis=0).argmax())]
            source, target = self._place(main.source), self._place(main.target)
            net = flows @ [1.0 if self._place(link.source) == source else -1.0 for link in links]
            if net.sum() < 0 and main.kind == "conduit" and main.name not in named:
                source, target, net = target, source, -net
            yield Way(main.name, source, target, np.maximum(net, 0.0), main if len(links) == 1 else None)
            yield Way(unique(f"{main.name}_back", taken), target, source, np.maximum(-net, 0.0), backwards=True)

    def _place(self, node: str) -> str:
        return self.parts.store_of.get(node, node)

    def _flooded(self) -> Iterable[Way]:
        for store, members in self.members.items():
            nodes = [name for name in members if any(probe.totals.flooded.get(name) for probe in self.probes)]
            flows = self.node("flooding", nodes)
            for probe, span in zip(self.probes, self.spans, strict=True):
                # Flooding comes in bursts, so its means are scaled to SWMM's own totals.
                totals = np.array([probe.totals.flooded[name] for name in nodes])
                flows[span] *= totals / np.maximum(flows[span].sum(axis=0) * ROW_DAYS, 1e-9)
            own = np.isin(nodes, self.parts.flooding)
            for at in np.flatnonzero(own):
                yield Way(
                    unique(f"{nodes[at]}_flood", self.layout.link_named), store, f"{nodes[at]}.flood", flows[:, at]
                )
            yield Way(
                unique(f"{store}_flooding", self.layout.link_named), store, self.flooding, flows[:, ~own].sum(axis=1)
            )

    def _contents(self, ways: Sequence[Way]) -> dict[str, Array]:
        """The running sum of inflow less outflow, since SWMM holds more water than it reports.

        Each probe is tied to the reported volume at both ends, and the drift between is taken out with the throughput.
        """
        gains = {store: lateral.copy() for store, lateral in self.lateral.items()}
        losses = {store: np.zeros(len(lateral)) for store, lateral in self.lateral.items()}
        for way in ways:
            for table, store in ((gains, way.target), (losses, way.source)):
                if store in table:
                    table[store] += way.flow
        halves: dict[str, list[str]] = {store: [] for store in self.members}
        for link in self.layout.links.values():
            for end in (link.source, link.target):
                halves.get(self._place(end), []).append(link.name)
        contents = {}
        for store, nodes in self.members.items():
            reported = self.node("volume", nodes).sum(axis=1) + self.link("volume", halves[store]).sum(axis=1) / 2
            contents[store] = np.empty(len(reported))
            for span in self.spans:
                change = np.cumsum(gains[store][span] - losses[store][span]) * ROW_DAYS
                summed = reported[span][0] + change - change[0]
                through = np.cumsum(np.abs(gains[store][span]) + losses[store][span]) + 1e-9
                contents[store][span] = summed - (summed[-1] - reported[span][-1]) * through / through[-1]
            # A bare junction holds nothing, and a curve needs something to stand on.
            contents[store] = np.max([contents[store], 1e-3 * reported, losses[store] * ROW_DAYS / 20], axis=0)
        return contents

    def upstream_first(self) -> list[str]:
        """The stores. A loop is entered where the least of the inflow comes from further down."""
        waiting = dict.fromkeys(self.members, 0.0)
        inflow = {store: float(lateral.sum()) * ROW_DAYS + 1e-9 for store, lateral in self.lateral.items()}
        leaving: dict[str, list[tuple[str, float]]] = {store: [] for store in self.members}
        for way in self.ways:
            if way.target in waiting:
                leaving[way.source].append((way.target, volume := way.volume))
                waiting[way.target] += volume
                inflow[way.target] += volume
        order = []
        while waiting:
            order.append(min(waiting, key=lambda store: round(waiting[store] / abs(inflow[store]), 9)))
            del waiting[order[-1]]
            for target, volume in leaving[order[-1]]:
                if target in waiting:
                    waiting[target] -= volume
        return order
