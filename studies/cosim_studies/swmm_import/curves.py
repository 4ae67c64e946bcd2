"""Curves against a store's content, from probes."""

import numpy as np

from cosim import Array

MOST_POINTS, TOLERANCE, _TRACE = 10, 0.012, 2e-4


def paired(contents: Array, values: Array, wet: float = 0.0) -> tuple[Array, Array]:
    """The rising curve that gives the values as often as they occurred: sorted contents against sorted values.

    The top thousandth of the values above ``wet`` is left out, since a dynamic wave overshoots for single steps.
    """
    count = len(values) - int(np.count_nonzero(values > wet)) // 1000
    x, y = np.sort(contents)[:count], np.sort(values)[:count]
    fine = np.append(np.quantile(x, np.linspace(0, 1, 200)), x[y <= wet][-1:]) / (x[-1] or 1.0)
    grid = np.union1d(np.linspace(0, 1, 201).round(3), fine.round(3)) * x[-1]
    return grid, np.interp(grid, np.append(0.0, x[x > 0]), np.append(0.0, y[x > 0]))


def simplified(x: Array, y: Array, most: int = MOST_POINTS) -> tuple[Array, Array]:
    """Few points that follow the rows of ``y``, with more care for small values. Douglas and Peucker's method."""
    # A trace of flow below a weir's crest would count as a spill that never ends.
    y = np.where(y > _TRACE * y.max(), y, 0.0)
    rows = np.atleast_2d(y)
    scale = np.sqrt((rows + 0.02 * rows.max()) * rows.max()) + 1e-300
    idle = np.flatnonzero(rows.max(axis=0) == 0)
    kept = {0, len(x) - 1, *idle[-1:].tolist()}
    while len(kept) <= most:
        at = sorted(kept)
        errors = (np.abs(rows - [np.interp(x, x[at], row[at]) for row in rows]) / scale).max(axis=0)
        if errors.max() <= TOLERANCE:
            break
        kept.add(int(errors.argmax()))
    return x[sorted(kept)], y[..., sorted(kept)]


def rows_of(x: Array, y: Array) -> list[list[float]]:
    """As a scenario has a curve: rounded, rising, and without the origin."""
    shares = np.maximum.accumulate(np.atleast_2d(y), axis=1).T
    rows = {
        rounded(filling, 4): [round(rounded(share, 3), 5) for share in row]
        for filling, row in zip(x, shares, strict=True)
    }
    return [[filling, *row] for filling, row in rows.items() if filling > 0]


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def tailwater(flows: Array, heads: Array) -> tuple[Array, Array]:
    """The usual level below a link against its flow. It rises, and goes on at its mean slope beyond what was seen."""
    top = float(flows.max())
    if top <= 0:
        return np.array([0.0, 1.0]), np.full(2, np.median(heads))
    bins = np.ceil(np.maximum(flows, 0.0) / top * 12)
    x, y = np.array(
        [(np.median(flows[bins == at]), np.median(heads[bins == at])) for at in np.unique(bins[bins > 0])]
    ).T
    y = np.minimum.accumulate(y[::-1])[::-1]
    slope = (y[-1] - y[0]) / top
    return np.append(x, x[-1] + 100 * top), np.append(y, y[-1] + 100 * top * slope)
