"""Makes an input's rows from its sources' buffers. Each row is computed by itself, so blocks cannot change it."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numba import carray
from numpy.typing import NDArray

from cosim import FLOW, Array
from cosim.kernels import kernel
from cosim.native import address, c_function, pointer
from cosim_master.engine.buffer import Buffer
from cosim_master.plan.nodes import Feed, Inlet, PortKey

Task = Callable[[int], None]
"""Fills an array. Its argument is the run's time at the buffers' time zero."""
_MODES = {"mean": 0, "held": 1, "latest": 2}
_MEAN, _LATEST = _MODES["mean"], _MODES["latest"]
_NEVER = -(2**62)
_NO_FILL = np.empty(0)


def deliver(inlet: Inlet, buffers: Mapping[PortKey, Buffer], time: int, n: int) -> Array:
    """The input's ``n`` rows from ``time``."""
    rows, tasks = prepare(inlet, buffers, time, n)
    for task in tasks:
        task(0)
    return rows


def prepare(inlet: Inlet, buffers: Mapping[PortKey, Buffer], time: int, n: int) -> tuple[Array, list[Task]]:
    """The array for ``n`` rows from ``time``, and the tasks that fill it. With no tasks, it is a view of a buffer."""
    tasks: list[Task] = []
    if inlet.forecast is not None:
        total = np.empty((n * inlet.forecast.rows, inlet.width))
        for row, part in enumerate(np.split(total, n)):
            tasks += _summing(inlet.feeds, buffers, part, time + row * inlet.step, inlet.forecast.step)
    elif (view := _view(inlet, buffers, time, n)) is not None:
        total = view
    else:
        total = np.empty((n, inlet.width))
        tasks += _summing(inlet.feeds, buffers, total, time, inlet.step)
    if inlet.converts:
        source, total = total, np.empty((len(total), inlet.width if inlet.column is None else 1))
        how = np.array([inlet.column or 0, inlet.per_flow, inlet.scale, inlet.offset], dtype=np.float64)
        tasks.append(partial(_convert, total, source, how))
    return total.reshape(n, *inlet.shape), tasks


def compile_kernels() -> None:
    """Have the kernels ready, so that no step has to wait for them."""
    buffers = {("", ""): Buffer(np.zeros((2, 1)), 0, 1, 0)}
    deliver(Inlet((Feed("", "", 1, "mean"),), 2, 1, (), column=0), buffers, 0, 1)


def as_compiled(task: Task) -> tuple[int, NDArray[np.int64]]:
    """The task in the form of ``Unit.compiled_step``, with n = 0: the function, and the table that is its argument."""
    assert isinstance(task, partial)
    out, rows, *fill, how = task.args
    layout = [address(out), *out.shape, address(rows), *rows.shape, address(how)]
    layout += [address(fill[0]), len(fill[0])] if fill else [0, -1]
    return c_function(_run_task).address, np.array(layout, dtype=np.int64)


def _run_task(table: int, origin: int, n: int, inputs: int, outputs: int) -> int:
    own = carray(pointer(table), 9, np.int64)
    out = carray(pointer(own[0]), (own[1], own[2]), np.float64)
    rows = carray(pointer(own[3]), (own[4], own[5]), np.float64)
    if own[8] < 0:
        _convert(out, rows, carray(pointer(own[6]), 4, np.float64), origin)
    else:
        _resample(out, rows, carray(pointer(own[7]), own[8], np.float64), carray(pointer(own[6]), 6, np.int64), origin)
    return 0


def _view(inlet: Inlet, buffers: Mapping[PortKey, Buffer], time: int, n: int) -> Array | None:
    feed = inlet.feeds[0]
    # A unit that feeds itself would overwrite its own guess.
    if len(inlet.feeds) > 1 or feed.iterated or feed.fill is not None or (n > 1 and feed.step != inlet.step):
        return None
    index, into_row = divmod(time - feed.delay, feed.step)
    if feed.mode == "mean" and into_row + inlet.step > feed.step:
        return None
    buffer = buffers[feed.source]
    index -= buffer.first + (feed.mode == "latest")
    return buffer.rows[index : index + n]


def _summing(
    feeds: tuple[Feed, ...], buffers: Mapping[PortKey, Buffer], out: Array, time: int, step: int
) -> list[Task]:
    tasks: list[Task] = []
    for feed in feeds:
        buffer = buffers[feed.source]
        how = np.array(
            [buffer.first, time - feed.delay, step, feed.step, _MODES[feed.mode], bool(tasks)], dtype=np.int64
        )
        tasks.append(partial(_resample, out, buffer.rows, _NO_FILL if feed.fill is None else np.array(feed.fill), how))
    return tasks


@kernel
def _resample(out: Array, rows: Array, fill: Array, how: NDArray[np.int64], origin: int) -> None:
    first, time, step, source_step, mode, adds = how[0], how[1], how[2], how[3], how[4], how[5]
    filled_before = -(origin // source_step) if len(fill) else _NEVER
    back = first + (1 if mode == _LATEST else 0)
    index, into_row = time // source_step, time % source_step
    whole, rest = step // source_step, step % source_step
    for row in range(out.shape[0]):
        if mode != _MEAN or into_row + step <= source_step:
            for column in range(out.shape[1]):
                value = fill[column] if index < filled_before else rows[index - back, column]
                out[row, column] = out[row, column] + value if adds else value
        else:
            for column in range(out.shape[1]):
                total, left, share, at = 0.0, step, source_step - into_row, index
                while left > 0:
                    total += share * (fill[column] if at < filled_before else rows[at - back, column])
                    left, at = left - share, at + 1
                    share = min(left, source_step)
                out[row, column] = out[row, column] + total / step if adds else total / step
        index, into_row = index + whole, into_row + rest
        if into_row >= source_step:
            index, into_row = index + 1, into_row - source_step


@kernel
def _convert(out: Array, rows: Array, how: Array, origin: int) -> None:
    first_column, per_flow, scale, offset = int(how[0]), how[1], how[2], how[3]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            value = rows[row, first_column + column]
            if per_flow:
                value = value / rows[row, FLOW] if rows[row, FLOW] != 0.0 else 0.0
            out[row, column] = value * scale + offset
