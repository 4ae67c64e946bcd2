"""How a network's flows would change if its stores held more or less than in a nominal simulation.

The horizon is cut into intervals that grow with time. In each, a store's change of content is the sum of a few
segments, some below the nominal and some above, and each outflow has a slope in each segment.
"""

from typing import NamedTuple

import numpy as np

from cosim import Array
from cosim_units.network.routing import flows_at
from cosim_units.optimizer.sewer.curves import nearest
from cosim_units.optimizer.sewer.graph import reached, ruled
from cosim_units.optimizer.sewer.model import Run, SewerModel

_GROWTH = 0.6
"""An interval lasts this share of the time before it, and at least the time between plans."""
_EDGES = np.array([-np.inf, -0.1, 0.0, 0.1, 0.35, 3.0])
"""Of the segments, as changes of filling. Two more lie where the store begins to spill, and to hold water back."""
DOWN, SEGMENTS = 4, 9
"""The first ``DOWN`` segments lie below the nominal. Some have no length."""


class Way(NamedTuple):
    """An outflow of a store in the program."""

    column: int
    """Among all the model's outflows."""
    store: int
    target: int
    """-1 where the water leaves the program."""
    contents: Array
    settings: Array
    flows: Array
    """At each of ``settings`` and ``contents``. Both start at 0."""
    follows_rules: bool
    backwater: tuple[int, Array] | None
    """Its target among all the model's stores, and the two contents between which that stops the flow."""

    def curve(self, setting: float) -> Array:
        place = float(np.interp(setting, self.settings, np.arange(len(self.settings))))
        low = min(int(place), len(self.settings) - 2)
        return np.asarray(self.flows[low] + (place - low) * (self.flows[low + 1] - self.flows[low]))


class Slopes(NamedTuple):
    """Arrays are by store or way, interval and segment. A flow is the m3 of its interval."""

    edges: Array
    """Of the segments, as changes of content."""
    ends: Array
    """The nominal content at each interval's end."""
    means: Array
    flows: Array
    slopes: Array
    """Secants of each way's curve, or for a steered way of its widest. NaN in a segment without length."""
    backs: Array
    """The same against the segments of its target."""
    widest: Array
    """What each steered way would pass at its highest setting."""


class Linearisation:
    """Of the stores that a command can affect. The steered ways come first, in the order of the handles."""

    def __init__(self, model: SewerModel) -> None:
        self.model, network = model, model.network
        affected, outflows = reached(network, model.handles) - model.spills.keys(), network.outflows
        self.names = [name for name in network.stores if name in affected]
        self.stores = np.array([list(network.stores).index(name) for name in self.names])
        self.full, self.steered = model.full[self.stores], len(model.handles)
        passive = [name for name, (store, one) in outflows.items() if store in affected and one.capacity]
        self.ways = [self._way(name) for name in dict.fromkeys([*model.handles, *passive])]
        self.columns, self.sources, self.targets = np.array([way[:3] for way in self.ways]).T
        self.prices = model.spill_prices[self.columns]
        self.capacities = model.step * np.array([outflows[name][1].capacity or 1.0 for name in model.handles])
        settings = [*model.highest, *(outflows[name][1].setting for name in passive if name not in model.handles)]
        self.curves = [way.curve(setting) for way, setting in zip(self.ways, settings, strict=True)]
        cuts = [0]
        while cuts[-1] < model.steps:
            cuts.append(cuts[-1] + model.period * max(round(_GROWTH * cuts[-1] / model.period), 1))
        self.starts, self.lengths = np.array(cuts[:-1]), np.diff(np.minimum(cuts, model.steps))

    def _way(self, name: str) -> Way:
        network = self.model.network
        (store, one), follows_rules = network.outflows[name], name in ruled(network)
        levels = (one.stop or 0.0, one.start) if one.start and name not in self.model.handles else ()
        fillings = np.unique([0.0, *levels, *(row[0] for row in one.curve), one.curve[-1][0] + 10])
        flows = np.vstack([0 * fillings, flows_at(one, fillings)])
        if levels:  # Over its cycles, a pump passes more the higher the well stands between its levels.
            flows[:] = flows[-1] * np.interp(fillings, levels, (0.0, 1.0))
        backwater = None
        if one.backwater:
            backwater = list(network.stores).index(one.to), network.stores[one.to].volume * np.array(one.backwater)
        target = self.names.index(one.to) if one.to in self.names else -1
        table = fillings * network.stores[store].volume, np.array([0.0, *(one.settings or (1.0,))]), flows
        return Way(
            list(network.outflows).index(name), self.names.index(store), target, *table, follows_rules, backwater
        )

    def sums(self, series: Array) -> Array:
        """Over each interval, which becomes the last axis."""
        return np.add.reduceat(series, self.starts).T

    def about(self, nominal: Run) -> Slopes:
        routed, days = nominal.routed, self.model.step * self.lengths
        volumes, passing = routed.volumes[:, self.stores], routed.flows[:, self.columns]
        ends, peaks = volumes[self.starts + self.lengths - 1].T, np.maximum.reduceat(volumes, self.starts).T
        means, rates = self.sums(volumes) / self.lengths, self.sums(passing) / self.lengths
        frees = np.ones(passing.shape)
        for at, way in enumerate(self.ways):
            if way.backwater:
                frees[:, at] = np.interp(routed.volumes[:, way.backwater[0]], way.backwater[1], (1.0, 0.0))
        free = self.sums(frees) / self.lengths

        # The content changes within an interval, so a curve is taken at the one that gives the mean flow.
        points, below, curves = means[self.sources], means[self.targets], list(self.curves)
        crests = np.full((2, *ends.shape), np.inf)
        for at, way in enumerate(self.ways):
            if at >= self.steered:
                if way.follows_rules:
                    curves[at] = way.curve(routed.settings[:, way.column].mean())
                if not way.backwater:
                    points[at] = nearest(peaks[way.store], rates[at], way.contents, curves[at])
                if self.prices[at] and curves[at][-1]:
                    crest = way.contents[np.argmax(curves[at] > 0) - 1] - points[at]
                    crests[0, way.store] = np.minimum(crests[0, way.store], crest)
            if way.backwater and way.target >= 0:
                below[at] = nearest(peaks[way.target], 1 - free[at], way.backwater[1], np.array([0.0, 1.0]))
                crests[1, way.target] = np.minimum(crests[1, way.target], way.backwater[1][0] - below[at])
        edges = self._edges(crests, ends)

        passed, held = np.zeros((2, len(self.ways), *edges.shape[1:]))
        for at, (way, curve) in enumerate(zip(self.ways, curves, strict=True)):
            passed[at] = np.interp(points[at, :, None] + edges[way.store], way.contents, curve)
            if way.backwater and way.target >= 0:
                share = np.interp(below[at, :, None] + edges[way.target], way.backwater[1], (1.0, 0.0))
                held[at] = passed[at, :, DOWN, None] * share
        widths = np.diff(edges)
        widths[widths < 1e-6 * self.full[:, None, None]] = np.nan
        slopes = np.diff(passed) * (days * free)[..., None] / widths[self.sources]
        backs = np.diff(held) * days[:, None] / widths[self.targets]

        widest = passing[:, : self.steered].copy()
        for at, way in enumerate(self.ways[: self.steered]):
            opened = frees[:, at] * np.interp(volumes[:, way.store], way.contents, curves[at])
            np.maximum(widest[:, at], opened * (nominal.settings[1:, at] < self.model.highest[at]), out=widest[:, at])
        return Slopes(edges, ends, means, rates * days, slopes, backs, self.sums(widest) * self.model.step)

    def _edges(self, crests: Array, ends: Array) -> Array:
        edges = np.empty((*ends.shape, SEGMENTS + 1))
        edges[..., :-4] = self.full[:, None, None] * _EDGES
        crests = np.moveaxis(crests, 0, -1)
        edges[..., -4:-2], edges[..., -2:] = np.minimum(crests, 0.0), np.clip(crests, 0.0, edges[..., -5:-4])
        return np.asarray(np.maximum(np.sort(edges), -ends[..., None]))
