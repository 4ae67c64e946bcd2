"""The dry run of a loop's clocks: the order and length of its blocks, or the place where it stalls."""

import heapq
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from cosim_master.plan.nodes import Feed


class Clock(msgspec.Struct, frozen=True):
    """A node's step, and its feeds from within the loop."""

    step: int
    feeds: tuple[Feed, ...]


class Block(NamedTuple):
    """``rows`` steps of one node, from ``time``."""

    node: str
    time: int
    rows: int


class Stall(Exception):
    """The nodes of ``cycle`` wait for one another. Each entry is a node and the feed it waits for."""

    def __init__(self, cycle: list[tuple[str, Feed]]) -> None:
        super().__init__(" <- ".join(name for name, _ in cycle))
        self.cycle = cycle


def schedule(clocks: Mapping[str, Clock], length: int, max_block: int | None = None) -> list[Block]:
    """Take every clock from 0 to ``length``, a whole number of every step. Raises ``Stall``.

    Each node goes as far as its inputs are known. Of those that can go, the first in ``clocks`` does, so a fast loop
    upstream runs its course before a slow unit downstream takes one long block.
    """
    names = list(clocks)
    rank = {name: index for index, name in enumerate(names)}
    steps = [clock.step for clock in clocks.values()]
    waits = [[(rank[feed.node], feed.slack(clock.step)) for feed in clock.feeds] for clock in clocks.values()]
    readers: list[set[int]] = [{index} for index in range(len(names))]
    for reader, sources in enumerate(waits):
        for source, _ in sources:
            readers[source].add(reader)
    times, blocks = [0] * len(names), []
    candidates = list(range(len(names)))
    queued = set(candidates)
    while candidates:
        index = heapq.heappop(candidates)
        queued.remove(index)
        reach = min([length] + [times[source] + slack for source, slack in waits[index]])
        rows = min((reach - times[index]) // steps[index], max_block or length)
        if rows > 0:
            blocks.append(Block(names[index], times[index], rows))
            times[index] += rows * steps[index]
            for reader in readers[index] - queued:
                heapq.heappush(candidates, reader)
            queued |= readers[index]
    if min(times) < length:
        raise Stall(_waiting_cycle(clocks, dict(zip(names, times, strict=True))))
    return blocks


def _waiting_cycle(clocks: Mapping[str, Clock], times: Mapping[str, int]) -> list[tuple[str, Feed]]:
    name = min(times, key=times.__getitem__)
    path: dict[str, Feed] = {}
    while name not in path:
        clock = clocks[name]
        path[name] = min(clock.feeds, key=lambda feed: times[feed.node] + feed.slack(clock.step))
        name = path[name].node
    return list(path.items())[list(path).index(name) :]


def waves(clocks: Mapping[str, Clock], blocks: list[Block]) -> list[list[Block]]:
    """Group the blocks so that those of one wave need only earlier waves, and can run at once on several workers."""
    done: dict[str, list[tuple[int, int]]] = {name: [] for name in clocks}
    grouped: list[list[Block]] = []
    for block in blocks:
        clock = clocks[block.node]
        end = block.time + block.rows * clock.step
        wave = done[block.node][-1][1] + 1 if done[block.node] else 0
        for feed in clock.feeds:
            needed = end - feed.slack(clock.step)
            wave = max(wave, next((level + 1 for begin, level in reversed(done[feed.node]) if begin < needed), 0))
        done[block.node].append((block.time, wave))
        if wave == len(grouped):
            grouped.append([])
        grouped[wave].append(block)
    return grouped
