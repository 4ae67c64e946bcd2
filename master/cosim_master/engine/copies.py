"""Takes copies of a unit's state as it steps, and keeps them for the submodel that asked.

A copy travels with the answer that made it. Its reader also has a link from the node, so it cannot step to that
time before the copy has come. So the node keeps its own process and its long blocks.
"""

from collections.abc import Callable

import numpy as np

from cosim import Array, CannotSaveState, Rows
from cosim.arrays import one_part
from cosim_master.engine.calls import Copy
from cosim_master.plan.nodes import Copying, Node

StepFunction = Callable[[int, int, Rows, Rows], None]
Inbox = dict[int, dict[str, Copy]]
"""One reader's copies, by time and node."""


class Post:
    """A host's copies: those that wait for its own readers, and those that the master is to pass on."""

    def __init__(self) -> None:
        self.inboxes: dict[str, Inbox] = {}
        self.outbox: list[Copy] = []

    def send(self, copy: Copy) -> None:
        if copy.reader in self.inboxes:
            self.keep(copy)
        else:
            self.outbox.append(copy)

    def keep(self, copy: Copy) -> None:
        """A later pass of an iterated loop replaces the copy of an earlier one."""
        self.inboxes.setdefault(copy.reader, {}).setdefault(copy.time, {})[copy.node] = copy


class Copier:
    """Cuts a node's blocks where one reader wants a copy."""

    def __init__(
        self, node: Node, order: Copying, do_step: StepFunction, save: Callable[[], bytes], post: Post
    ) -> None:
        self.name, self.step, self.order = node.name, node.step, order
        self._do_step, self._save, self._post = do_step, save, post
        self.rings: dict[str, Array] = {}
        """The last rows of outputs. Row k lies at k modulo the length, so a step can be taken twice."""

    def start(self, values: Rows) -> None:
        self.rings = {port: np.tile(values[port].ravel(), (rows, 1)) for port, rows in self.order.trails.items()}
        self._send(0)

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        done, period = 0, self.order.period
        while done < n:
            now = time + done * self.step
            due = (period - now % period) // self.step
            rows = min(n - done, due)
            part = (inputs, outputs) if rows == n else (one_part(inputs, done, rows), one_part(outputs, done, rows))
            self._do_step(now, rows, *part)
            for port, ring in self.rings.items():
                if due - rows < len(ring):
                    kept, end = min(rows, len(ring)), now // self.step + rows
                    ring[np.arange(end - kept, end) % len(ring)] = part[1][port][-kept:].reshape(kept, -1)
            if rows == due:
                self._send(now + rows * self.step)
            done += rows

    def _send(self, time: int) -> None:
        state, failure, row = b"", "", time // self.step
        try:
            state = self._save() if self.order.state else b""
        except CannotSaveState as error:
            failure = f"{self.name} could not save its state ({error})"
        trails = {port: ring[np.arange(row, row + len(ring)) % len(ring)] for port, ring in self.rings.items()}
        self._post.send(Copy(self.order.reader, self.name, time, self.step, state, trails, failure))
