"""The linear program about a nominal simulation of a sewer network, solved with HiGHS.

Its variables are departures from the nominal, in m3: of each store's content, by segments, and of each steered flow.
A passive outflow follows its store's content, and is no variable.
"""

import time

import highspy
import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from cosim import Array
from cosim_units.optimizer.planning import Solution, SolverFailed
from cosim_units.optimizer.sewer.model import Run, SewerModel
from cosim_units.optimizer.sewer.slopes import DOWN, SEGMENTS, Linearisation, Slopes

_ROUNDS = 3
_CHEATING = 0.02
"""A passive flow may leave its curve by this share of its store's volume, over the whole horizon."""
_NEARLY = 0.02
"""A smaller change of a setting is not worth sending."""


class SewerProgram:
    """Convex where that is exact: a spill lies above its curve, and a flow that is wanted below."""

    linearised, has_trust = True, False

    def __init__(self, model: SewerModel) -> None:
        self.model, self.about = model, Linearisation(model)
        about = self.about
        stores, steered, intervals = len(about.stores), about.steered, len(about.lengths)
        self.sources, self.targets = about.sources, about.targets
        self.passive = np.arange(len(about.ways)) >= steered
        self.spilling, self.inner = self.passive & (about.prices > 0), self.passive & (self.targets >= 0)
        self.held_back = [at for at, way in enumerate(about.ways) if way.backwater and way.target >= 0]
        self.spill_prices = np.outer(about.prices, about.sums(model.haste) / about.lengths)
        self.holding_prices = about.sums(model.holding_prices)
        self.segments = np.arange(stores * intervals * SEGMENTS).reshape(stores, intervals, SEGMENTS)
        """The columns, which go on with each steered flow and the rise and the fall of its setting."""
        self.flows, self.rises, self.falls = self.segments.size + np.arange(3 * steered * intervals).reshape(
            3, -1, intervals
        )
        rows = np.arange((stores + 2 * steered) * intervals).reshape(-1, intervals)
        self.balances, self.limits, self.moves = np.split(rows, [stores, stores + steered])
        self.shape = rows.size, self.segments.size + 3 * self.flows.size
        self.highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex"), ("parallel", "off")):
            self.highs.setOptionValue(option, value)
        self.highs.setOptionValue("simplex_iteration_limit", 20 * sum(self.shape))

    def solve(self, nominal: Run, trust: float, iterations: int, deadline: float) -> Solution:
        """Raises ``SolverFailed``."""
        near, straight = self.about.about(nominal), np.zeros(len(self.sources), bool)
        for _ in range(_ROUNDS):
            slopes, lowest, highest = self._convex(near, straight)
            backs = _concave(near.backs)
            backs[straight] = np.nan_to_num(_first_known(near.backs[straight, :, DOWN:]))
            point, change = self._optimum(nominal, near, slopes, backs, lowest, highest, deadline)
            # Segments that fill out of order would steer a passive outflow. Its tangent cannot be used so.
            used = point[self.segments]
            ordered = np.clip(used.sum(axis=2, keepdims=True), near.edges[..., :-1], near.edges[..., 1:])
            ordered -= np.clip(0.0, near.edges[..., :-1], near.edges[..., 1:])
            wrong = slopes * (used - ordered)[self.sources] + backs * (used - ordered)[self.targets]
            astray = np.abs(wrong.sum(axis=2)).sum(axis=1)
            cheats = (self.spilling | self.inner) & ~straight & (astray > _CHEATING * self.about.full[self.sources])
            if not cheats.any():
                break
            straight |= cheats
        settings = self._settings(nominal, near, slopes, backs, point)
        flows = {name: {"setting": series} for name, series in zip(self.model.handles, settings, strict=True)}
        return Solution(flows if (nominal.settings[1:] != settings.T).any() else {}, self.model.price(nominal) + change)

    def _convex(self, near: Slopes, straight: NDArray[np.bool_]) -> tuple[Array, Array, Array]:
        """The slopes to plan with, and the least and the most change of each store's content."""
        down, up = near.slopes[..., DOWN - 1 :: -1], near.slopes[..., DOWN:]
        below, above = (_first_known(side) for side in (down, up))
        below = np.where(np.isnan(below), above, below)
        # A spill is convex, and all else concave.
        sign = np.where(self.spilling, -1.0, 1.0)[:, None, None]
        slopes = sign * _concave(sign * near.slopes)
        # A flow to another store may be wanted or not, so it is straight but for where it comes to its capacity.
        tangent = np.where(self.spilling[:, None, None], above, (below + above) / 2) * (near.flows[..., None] > 0)
        level = (np.arange(SEGMENTS) >= DOWN) & (slopes < tangent / 3) & ~straight[:, None, None]
        is_straight = self.inner | straight
        slopes = np.nan_to_num(np.where(is_straight[:, None, None] & ~level, tangent, slopes))
        lowest, highest = near.edges[..., 0].copy(), near.edges[..., -1].copy()
        dry = -near.flows / np.maximum(tangent[..., 0], 1e-12)
        np.maximum.at(lowest, self.sources[is_straight], np.where(tangent[..., 0] > 0, dry, -np.inf)[is_straight])
        for at in np.flatnonzero(straight & self.spilling):  # A weir that is dry stays so.
            edges, store = near.edges[self.sources[at], :, :-1], self.sources[at]
            crest = np.where((near.slopes[at] > 0) & (edges >= 0), edges, np.inf).min(axis=1)
            highest[store] = np.where(near.flows[at] > 0, highest[store], np.minimum(highest[store], crest))
        return slopes, lowest, highest

    def _optimum(
        self, nominal: Run, near: Slopes, slopes: Array, backs: Array, lowest: Array, highest: Array, deadline: float
    ) -> tuple[Array, float]:
        """The best point, and by how much it changes the cost."""
        model, about, steered, segments = self.model, self.about, self.about.steered, self.segments
        own, into = segments[self.sources], self.targets >= 0
        passing, widest = near.flows[:steered], near.widest
        # A setting is taken to change as the share of the widest flow does.
        scale = model.highest[:, None] / np.maximum(widest, _NEARLY * np.outer(about.capacities, about.lengths))
        entries = [
            (self.balances[..., None], segments, 1.0),
            (self.balances[:, 1:, None], segments[:, :-1], -1.0),
            (self.balances[self.sources[steered:], :, None], own[steered:], slopes[steered:]),
            (self.balances[self.targets[self.inner], :, None], own[self.inner], -slopes[self.inner]),
            (self.balances[self.sources[:steered]], self.flows, 1.0),
            (self.balances[self.targets[into & ~self.passive]], self.flows[into[:steered]], -1.0),
            (self.limits, self.flows, 1.0),
            (self.limits[..., None], own[:steered], -slopes[:steered]),
            (self.moves, self.flows, scale),
            (self.moves[:, 1:], self.flows[:, :-1], -scale[:, :-1]),
            (self.moves, self.rises, -1.0),
            (self.moves, self.falls, 1.0),
        ]
        for at in self.held_back:
            below = segments[self.targets[at]]
            if at < steered:
                entries.append((self.limits[at, :, None], below, -backs[at]))
            else:
                entries.append((self.balances[self.sources[at], :, None], below, backs[at]))
                entries.append((self.balances[self.targets[at], :, None], below, -backs[at]))
        rows, columns, values = (
            np.concatenate([part.ravel() for part in parts])
            for parts in zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        )
        matrix = scipy.sparse.csc_array((values, (rows, columns)), self.shape)

        costs, low, high = np.zeros(self.shape[1]), np.zeros(self.shape[1]), np.full(self.shape[1], np.inf)
        held = model.held((near.ends[..., None] + near.edges).T, about.stores).T
        prices = self.holding_prices[:, None] * np.diff(held) / np.maximum(np.diff(near.edges), 1e-9)
        np.add.at(prices, self.sources[self.spilling], (self.spill_prices[..., None] * slopes)[self.spilling])
        costs[segments], costs[self.flows] = prices, self.spill_prices[:steered]
        costs[self.rises] = costs[self.falls] = model.move_prices[:, None]
        widths = np.diff(np.clip(near.edges, lowest[..., None], highest[..., None]))
        widths[widths < 1e-6 * about.full[:, None, None]] = 0.0
        low[segments[..., :DOWN]], low[self.flows] = -widths[..., :DOWN], -passing
        high[segments[..., :DOWN]], high[segments[..., DOWN:]] = 0.0, widths[..., DOWN:]

        least, most = np.zeros((2, self.shape[0]))
        least[self.limits], most[self.limits] = -np.inf, widest - passing
        settings = np.column_stack([nominal.settings[0], about.sums(nominal.settings[1:]) / about.lengths])
        least[self.moves] = most[self.moves] = -np.diff(settings)
        point = self._run(costs, low, high, matrix, least, most, deadline)
        moves = (np.abs(np.diff(nominal.settings, axis=0)) * model.move_prices).sum()
        return point, float((costs * point).sum() - moves)

    def _run(
        self,
        costs: Array,
        low: Array,
        high: Array,
        matrix: scipy.sparse.csc_array,
        least: Array,
        most: Array,
        deadline: float,
    ) -> Array:
        """Each solve starts cold, so that a result depends on nothing but the data."""
        highs, free = self.highs, np.flatnonzero(low < high)
        matrix = matrix[:, free]
        sizes = len(free), self.shape[0], matrix.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0
        bounds = low[free], high[free], least, most
        scaled = costs[free] / self.model.parameters.prices.overflow
        highs.passModel(
            *sizes, scaled, *bounds, matrix.indptr, matrix.indices, matrix.data, np.zeros(len(free), np.int32)
        )
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - time.perf_counter(), 1e-6))
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverFailed(highs.modelStatusToString(status))
        point = np.zeros(self.shape[1])
        point[free] = highs.getSolution().col_value
        return point

    def _settings(self, nominal: Run, near: Slopes, slopes: Array, backs: Array, point: Array) -> Array:
        """By handle and step: those that pass the planned share of the widest flow, at the planned content."""
        about, steered = self.about, self.about.steered
        used, below = (point[self.segments[stores[:steered]]] for stores in (self.sources, self.targets))
        widest = near.widest + (slopes[:steered] * used + backs[:steered] * below).sum(axis=2)
        shares = (near.flows[:steered] + point[self.flows]) / np.maximum(widest, 1e-12)
        is_still = point[self.rises] + point[self.falls] < 1e-7
        settings = np.empty(shares.shape)
        for at, way in enumerate(about.ways[:steered]):
            contents, highest = near.means[way.store] + used[at].sum(axis=1), self.model.highest[at]
            table = np.array([np.interp(contents, way.contents, flows) for flows in (*way.flows, about.curves[at])]).T
            setting = min(nominal.settings[0, at], highest)
            for k, (share, flows) in enumerate(zip(shares[at].tolist(), table, strict=True)):
                if flows[-1] > 0 and widest[at, k] > 1e-9 and not (1 and is_still[at, k]):
                    wanted = (
                        highest
                        if share > 1 - 1e-6
                        else 0.0
                        if share < 1e-6
                        else float(np.interp(share * flows[-1], flows[:-1], way.settings))
                    )
                    setting = wanted if abs(wanted - setting) > _NEARLY or wanted in (0.0, highest) else setting
                settings[at, k] = setting
        return settings.repeat(about.lengths, axis=1)


def _concave(slopes: Array) -> Array:
    """Those of the highest concave line through the nominal that stays below the curve's own."""
    up = np.fmin.accumulate(slopes[..., DOWN:], axis=2)
    down = np.fmax.accumulate(np.fmax(slopes[..., DOWN - 1 :: -1], _first_known(up)), axis=2)
    return np.nan_to_num(np.concatenate([down[..., ::-1], up], axis=2))


def _first_known(slopes: Array) -> Array:
    return np.take_along_axis(slopes, np.argmax(~np.isnan(slopes), axis=2, keepdims=True), axis=2)
