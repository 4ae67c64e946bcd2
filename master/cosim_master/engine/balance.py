"""Closes the balances: what the master saw pass each water port, against what each unit says it holds and made."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cosim import DAY, Array, Ledger, State
from cosim.kernels import kernel
from cosim_master.engine.buffer import Buffer
from cosim_master.engine.delivery import deliver
from cosim_master.plan.nodes import Feed, Inlet, PortKey
from cosim_master.plan.plan import Plan

Amounts = Mapping[str, float]


@dataclass
class Account:
    """One substance over the whole run. Its entries, positive for what came in, add up to the residual."""

    entries: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    residuals: dict[str, float] = field(default_factory=dict)
    """By unit, for those that answer for the substance."""
    on_trust: dict[str, float] = field(default_factory=dict)
    """The net output of the units that do not."""
    held_at_start: float = 0.0

    @property
    def throughput(self) -> float:
        return self.held_at_start + sum(amount for amount in self.entries.values() if amount > 0)

    @property
    def error(self) -> float:
        """Relative. Two units' errors cannot cancel."""
        residual = sum(map(abs, self.residuals.values()))
        return residual / max(self.throughput, residual) if residual else 0.0


class Balance:
    """The sums of all water outputs, and the accounts that they give at the run's end."""

    def __init__(self, plan: Plan, ledgers: Mapping[str, Ledger | None], buffers: Mapping[PortKey, Buffer]) -> None:
        self.plan, self.opening, self.buffers = plan, ledgers, buffers
        self.totals = {
            (name, key): np.zeros((2, port.width))
            for name, node in plan.nodes.items()
            for key, port in node.context.outputs.items()
            if port.components is not None
        }
        """Each water output's sum over its rows, and what rounding took from that sum."""
        self.pipes = [(name, feed) for name, node in plan.nodes.items() for feed in node.feeds if feed.carries_water]
        self.opening_transit = [self._in_transit(feed, 0) for _, feed in self.pipes]
        if self.totals:
            _accumulate(np.zeros((2, 1)), np.zeros((1, 1)))

    def add(self, source: PortKey, rows: Array) -> None:
        if source in self.totals:
            _accumulate(self.totals[source], rows)

    def get_state(self) -> State:
        return {"totals": [[*source, total] for source, total in self.totals.items()]}

    def set_state(self, state: State) -> None:
        self.totals |= {(name, port): total for name, port, total in state["totals"]}

    def close(self, ledgers: Mapping[str, Ledger | None]) -> dict[str, Account]:
        """The account of water and of each substance, at the run's end."""
        accounts: dict[str, Account] = defaultdict(Account, water=Account())
        net_inflow: dict[str, dict[str, float]] = {name: defaultdict(float) for name in self.plan.nodes}
        passed = {
            source: self._amounts(source, total[0] * self.plan.nodes[source[0]].context.step_days)
            for source, total in self.totals.items()
        }
        for (name, _), amounts in passed.items():
            for substance, amount in amounts.items():
                net_inflow[name][substance] -= amount
        for source in self.plan.leaving():
            for substance, amount in passed[source].items():
                accounts[substance].entries[f"left at {'.'.join(source)}"] -= amount
        for (name, feed), before in zip(self.pipes, self.opening_transit, strict=True):
            for substance, after in self._in_transit(feed, self.plan.duration).items():
                net_inflow[name][substance] += passed[feed.source][substance] + before[substance] - after
                accounts[substance].entries["taken from links"] += before[substance] - after
                accounts[substance].held_at_start += before[substance]
        for name, inflows in net_inflow.items():
            first, last = self.opening[name] or Ledger({}), ledgers[name] or Ledger({})
            for substance in dict.fromkeys([*inflows, *last.stored]):
                account = accounts[substance]
                if substance in last.stored:
                    account.residuals[name] = inflows[substance] + _book(account, name, substance, first, last)
                elif inflows[substance]:
                    account.on_trust[name] = account.entries[f"{name}: not accounted for"] = -inflows[substance]
        return {name: account for name, account in accounts.items() if account.residuals or name == "water"}

    def _amounts(self, source: PortKey, content: Array) -> Amounts:
        components = self.plan.nodes[source[0]].context.outputs[source[1]].components
        assert components is not None
        return components.amounts(content)

    def _in_transit(self, feed: Feed, time: int) -> Amounts:
        """What left the source during the last ``delay`` before ``time``."""
        width = self.totals[feed.source].shape[1]
        mean = np.zeros(width)
        if feed.delay:
            whole_delay = Inlet((feed,), feed.delay, width, (width,))
            mean = deliver(whole_delay, self.buffers, time, 1)[0]
        return self._amounts(feed.source, mean * (feed.delay / DAY))


def _book(account: Account, name: str, substance: str, first: Ledger, last: Ledger) -> float:
    """Enter a unit's ledger. Returns what it made or took from its store."""
    released = first.stored.get(substance, 0.0) - last.stored[substance]
    account.held_at_start += abs(first.stored.get(substance, 0.0))
    account.entries["taken from units' stores"] += released
    for cause, entry in last.booked.items():
        made = entry.get(substance, 0.0) - first.booked.get(cause, {}).get(substance, 0.0)
        account.entries[f"{name}: {cause}"] += made
        released += made
    return released


@kernel
def _accumulate(total: Array, rows: Array) -> None:
    """Kahan's sum, row by row."""
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            term = rows[row, column] - total[1, column]
            new = total[0, column] + term
            total[1, column] = (new - total[0, column]) - term
            total[0, column] = new
