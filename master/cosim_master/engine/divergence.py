"""Notices when the lag in a loop of undelayed links makes it diverge."""

from collections.abc import Mapping

import numpy as np

from cosim import Array
from cosim.kernels import kernel
from cosim.wire import Failure
from cosim_master.plan.nodes import Node, PortKey
from cosim_master.plan.stages import Lagged

_SPANS, _GROWTH, _STEEP = 6, 1000.0, 2.0
_LAST, _SIGN, _ROWS, _LARGEST, _TURNED, _BEFORE, _SWINGS, _BASE, _RATIO, _CLIMBS = range(10)


class DivergenceWatch:
    """Follows the largest change of one output in each span of two laps.

    The loop diverges if that grows a thousandfold over six or more spans while the output turns in each. An algebraic
    loop also does if it grows by one factor, of two or more, six times. A model's own growth is neither.
    """

    def __init__(self, loop: Lagged, source: PortKey, nodes: Mapping[str, Node]) -> None:
        self.loop, self.source, self.step = loop, source, nodes[source[0]].step
        self.span = 2 * -(-sum(nodes[name].step for name in loop.members) // self.step)
        self.memory = np.zeros((nodes[source[0]].context.outputs[source[1]].width, 10))
        self.memory[:, _LAST] = np.nan

    def failure(self, rows: Array, time: int) -> Failure | None:
        """Look at the next rows, which start at ``time``."""
        if (row := _diverges_at(rows, self.span, self.loop.algebraic, self.memory)) < 0:
            return None
        cause = (
            f"the loop of {', '.join(self.loop.members)} diverges: {'.'.join(self.source)} has reached "
            f"{rows[row, np.abs(rows[row]).argmax()]:g} and grows with every lap. Its units see one another a step "
            "late. Set iterate = true on the link that closes the loop"
        )
        return Failure(self.source[0], cause, time + row * self.step)


@kernel
def _diverges_at(rows: Array, span: int, algebraic: bool, memory: Array) -> int:
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            change = rows[row, column] - memory[column, _LAST]
            memory[column, _LAST] = rows[row, column]
            if abs(change) > 0.0:
                if change * memory[column, _SIGN] < 0.0:
                    memory[column, _TURNED] = 1.0
                memory[column, _SIGN] = 1.0 if change > 0.0 else -1.0
                memory[column, _LARGEST] = max(memory[column, _LARGEST], abs(change))
            memory[column, _ROWS] += 1.0
            if memory[column, _ROWS] == span and _ends_span(memory[column], algebraic):
                return row
    return -1


@kernel
def _ends_span(own: Array, algebraic: bool) -> bool:
    largest = own[_LARGEST]
    ratio = largest / own[_BEFORE] if own[_BEFORE] > 0.0 else 0.0
    if ratio > 1.0 and own[_TURNED]:
        own[_SWINGS] += 1.0
    else:
        own[_SWINGS], own[_BASE] = 0.0, largest
    own[_CLIMBS] = own[_CLIMBS] + 1.0 if ratio >= _STEEP and abs(ratio - own[_RATIO]) < 0.01 * ratio else 0.0
    own[_BEFORE], own[_RATIO], own[_ROWS], own[_LARGEST], own[_TURNED] = largest, ratio, 0.0, 0.0, 0.0
    return bool((own[_SWINGS] >= _SPANS and largest >= _GROWTH * own[_BASE]) or (algebraic and own[_CLIMBS] >= _SPANS))
