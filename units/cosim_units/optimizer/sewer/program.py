"""The linear program about a nominal simulation of a sewer network.

Its variables are departures from the nominal, in m3: of each store's content, by segments, and of each steered flow.
A passive outflow follows its store's content, and is no variable.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim_units.optimizer.planning import Solution
from cosim_units.optimizer.sewer.model import Run, SewerModel
from cosim_units.optimizer.sewer.simplex import Entries, Simplex
from cosim_units.optimizer.sewer.slopes import DOWN, SEGMENTS, Linearisation, Slopes

_ROUNDS = 3
_CHEATING = 0.02
"""A passive flow may leave its curve by this share of its store's volume, over the whole horizon."""
_STEEPEST = 100.0
"""The m3 that an outflow takes of an interval's water for each m3 more in store. More would only harm the solver."""
_NEARLY = 0.02
"""A smaller change of a setting is not worth sending."""


class _Lines(NamedTuple):
    """The slopes to plan with, in place of those in ``Slopes``, and the segments within which they hold."""

    slopes: Array
    backs: Array
    widths: Array


class SewerProgram:
    """A spill is taken as convex in its store's content, and any other flow as concave."""

    linearised, has_trust = True, False

    def __init__(self, model: SewerModel) -> None:
        self.model, self.about = model, (about := Linearisation(model))
        stores, steered, intervals = len(about.stores), about.steered, len(about.lengths)
        passive = np.arange(len(about.ways)) >= steered
        self.spilling, self.inner = passive & (about.prices > 0), passive & (about.targets >= 0)
        self.held_back = np.array([bool(way.backwater) and way.target >= 0 for way in about.ways])
        self.spill_prices = np.outer(about.prices, about.sums(model.haste) / about.lengths)
        self.holding_prices = about.sums(model.holding_prices)
        self.segments = np.arange(stores * intervals * SEGMENTS).reshape(stores, intervals, SEGMENTS)
        """The first columns. Then come each steered flow, and the rise and the fall of its setting."""
        others = self.segments.size + np.arange(3 * steered * intervals)
        self.flows, self.rises, self.falls = others.reshape(3, steered, intervals)
        rows = np.arange((stores + 2 * steered) * intervals).reshape(-1, intervals)
        self.balances, self.limits, self.moves = np.split(rows, [stores, stores + steered])
        self.simplex = Simplex(rows.size, self.segments.size + others.size)

    def solve(self, nominal: Run, trust: float, iterations: int, deadline: float) -> Solution:
        """Raises ``SolverFailed``."""
        about, first = self.about, None
        near, straight = about.about(nominal), np.zeros(len(about.ways), bool)
        sums = self._sums(nominal, near)
        for _ in range(_ROUNDS):
            lines = self._lines(near, straight)
            costs, bounds, entries = self._costs(near, lines), self._bounds(near, lines), self._entries(near, lines)
            point = self.simplex.solve(costs / self.model.parameters.prices.overflow, bounds, entries, sums, deadline)
            first = first or self.simplex.basis
            if not (cheats := self._cheats(near, lines, point) & ~straight).any():
                break
            straight |= cheats
        self.simplex.basis = first  # The next solve is most like this one's first round.
        settings = self._settings(nominal, near, lines, point)
        flows = {name: {"setting": series} for name, series in zip(self.model.handles, settings, strict=True)}
        cost = self.model.water_cost(nominal) + float((costs * point).sum())
        return Solution(flows if (nominal.settings[1:] != settings.T).any() else {}, cost)

    def _lines(self, near: Slopes, straight: NDArray[np.bool_]) -> _Lines:
        """Ways that are ``straight`` get their tangent."""
        below, above = _first_known(near.slopes[..., DOWN - 1 :: -1]), _first_known(near.slopes[..., DOWN:])
        tangent = np.where(self.spilling[:, None, None] | np.isnan(below), above, (below + above) / 2)
        tangent = np.nan_to_num(tangent * (near.flows[..., None] > 0))
        sign = np.where(self.spilling, -1.0, 1.0)[:, None, None]
        slopes, backs = sign * _concave(sign * near.slopes), near.backs
        if self.held_back.any():
            backs = np.where(straight[:, None, None], _first_known(backs[..., DOWN:]), _concave(backs))
        # A flow to another store may be wanted or not, so it only bends where it comes to its capacity.
        level = (np.arange(SEGMENTS) >= DOWN) & (slopes < tangent / 3) & ~straight[:, None, None]
        linear, sources = self.inner | straight, self.about.sources
        slopes = np.where(linear[:, None, None] & ~level, tangent, slopes)
        slopes[..., DOWN:] = np.minimum(slopes[..., DOWN:], _STEEPEST)
        # A tangent must not turn its flow round, and a dry weir that has one must stay dry.
        lowest, highest = near.edges[..., 0].copy(), near.edges[..., -1].copy()
        dry = np.divide(-near.flows, tangent[..., 0], out=np.full(near.flows.shape, -np.inf), where=tangent[..., 0] > 0)
        np.maximum.at(lowest, sources[linear], dry[linear])
        for at in np.flatnonzero(straight & self.spilling):
            edges = near.edges[sources[at], :, DOWN:-1]
            crest = np.where((near.slopes[at, :, DOWN:] > 0) & (near.flows[at, :, None] == 0), edges, np.inf)
            highest[sources[at]] = np.minimum(highest[sources[at]], crest.min(axis=1))
        widths = np.diff(np.clip(near.edges, lowest[..., None], highest[..., None]))
        return _Lines(slopes, np.nan_to_num(backs), widths * (widths >= 1e-6 * self.about.full[:, None, None]))

    def _cheats(self, near: Slopes, lines: _Lines, point: Array) -> NDArray[np.bool_]:
        """The passive ways that the program has steered, by filling their store's segments out of order."""
        about, used, spans = self.about, point[self.segments], (near.edges[..., :-1], near.edges[..., 1:])
        wrong = used - np.clip(used.sum(axis=2, keepdims=True), *spans) + np.clip(0.0, *spans)
        astray = np.abs((lines.slopes * wrong[about.sources] + lines.backs * wrong[about.targets]).sum(axis=2))
        return np.asarray((self.spilling | self.inner) & (astray.sum(axis=1) > _CHEATING * about.full[about.sources]))

    def _entries(self, near: Slopes, lines: _Lines) -> Entries:
        """Each store's balance, each steered flow under its widest, and the changes of its setting."""
        about, steered, inner, held = self.about, self.about.steered, self.inner, self.held_back
        own, below = self.segments[about.sources], self.segments[about.targets]
        leaving, arriving = self.balances[about.sources, :, None], self.balances[about.targets, :, None]
        feeding, both = about.targets[:steered] >= 0, inner & held
        # A setting is taken to change as the share of the widest flow does.
        least = _NEARLY * np.outer(about.capacities, about.lengths)
        per_flow = self.model.highest[:, None] / np.maximum(near.widest, least)
        return [
            (self.balances[..., None], self.segments, 1.0),
            (self.balances[:, 1:, None], self.segments[:, :-1], -1.0),
            (leaving[steered:], own[steered:], lines.slopes[steered:]),
            (arriving[inner], own[inner], -lines.slopes[inner]),
            (leaving[both], below[both], lines.backs[both]),
            (arriving[both], below[both], -lines.backs[both]),
            (leaving[:steered, :, 0], self.flows, 1.0),
            (arriving[:steered][feeding, :, 0], self.flows[feeding], -1.0),
            (self.limits, self.flows, 1.0),
            (self.limits[..., None], own[:steered], -lines.slopes[:steered]),
            (self.limits[held[:steered], :, None], below[held & ~inner], -lines.backs[held & ~inner]),
            (self.moves, self.flows, per_flow),
            (self.moves[:, 1:], self.flows[:, :-1], -per_flow[:, :-1]),
            (self.moves, self.rises, -1.0),
            (self.moves, self.falls, 1.0),
        ]

    def _sums(self, nominal: Run, near: Slopes) -> Array:
        about = self.about
        least, most = sums = np.zeros((2, self.simplex.rows))
        least[self.limits], most[self.limits] = -np.inf, near.widest - near.flows[: about.steered]
        settings = np.column_stack([nominal.settings[0], about.sums(nominal.settings[1:]) / about.lengths])
        least[self.moves] = most[self.moves] = -np.diff(settings)
        return sums

    def _bounds(self, near: Slopes, lines: _Lines) -> Array:
        low, high = bounds = np.zeros((2, self.simplex.columns))
        low[self.segments[..., :DOWN]], low[self.flows] = -lines.widths[..., :DOWN], -near.flows[: self.about.steered]
        high[self.segments[..., DOWN:]], high[self.segments.size :] = lines.widths[..., DOWN:], np.inf
        return bounds

    def _costs(self, near: Slopes, lines: _Lines) -> Array:
        about, costs = self.about, np.zeros(self.simplex.columns)
        held = self.model.held((near.ends[..., None] + near.edges).T, about.stores).T
        prices = self.holding_prices[:, None] * np.diff(held) / np.maximum(np.diff(near.edges), 1e-9)
        np.add.at(prices, about.sources[self.spilling], (self.spill_prices[..., None] * lines.slopes)[self.spilling])
        costs[self.segments], costs[self.flows] = prices, self.spill_prices[: about.steered]
        costs[self.rises] = costs[self.falls] = self.model.move_prices[:, None]
        return costs

    def _settings(self, nominal: Run, near: Slopes, lines: _Lines, point: Array) -> Array:
        """By handle and step: those that pass the planned share of the widest flow, at the planned content."""
        about, steered = self.about, self.about.steered
        used, below = (point[self.segments[stores[:steered]]] for stores in (about.sources, about.targets))
        widest = near.widest + (lines.slopes[:steered] * used + lines.backs[:steered] * below).sum(axis=2)
        shares = (near.flows[:steered] + point[self.flows]) / np.maximum(widest, 1e-12)
        moved = (point[self.rises] + point[self.falls] > 1e-7) & (widest > 1e-9)
        settings = np.empty(shares.shape)
        for at, (way, highest) in enumerate(zip(about.ways, self.model.highest.tolist(), strict=False)):
            settings[at] = setting = min(nominal.settings[0, at], highest)
            contents = near.means[way.store] + used[at].sum(axis=1)
            table = np.array([np.interp(contents, way.contents, flows) for flows in (*way.flows, about.curves[at])])
            for k in np.flatnonzero(moved[at] & (table[-1] > 0)):
                if not 1e-6 < (share := shares[at, k]) < 1 - 1e-6:
                    setting = highest * (share > 0.5)
                elif abs((wanted := np.interp(share * table[-1, k], table[:-1, k], way.settings)) - setting) > _NEARLY:
                    setting = wanted
                settings[at, k:] = setting
        return np.asarray(settings.repeat(about.lengths, axis=1))


def _concave(slopes: Array) -> Array:
    """Those of a concave line through the nominal that stays below the curve."""
    up = np.fmin.accumulate(slopes[..., DOWN:], axis=2)
    down = np.fmax.accumulate(np.fmax(slopes[..., DOWN - 1 :: -1], _first_known(up)), axis=2)
    return np.asarray(np.nan_to_num(np.concatenate([down[..., ::-1], up], axis=2)))


def _first_known(slopes: Array) -> Array:
    return np.take_along_axis(slopes, np.argmax(~np.isnan(slopes), axis=2, keepdims=True), axis=2)
