"""Finds the ways out that a full store below holds back, such as the weir into a storm tank or the flap out of it."""

from collections.abc import Callable

import numpy as np

from cosim import Array

Span = tuple[float, float]
_SPANS = [
    (end - width, end) for end in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0) for width in (0.1, 0.25, 0.5, 0.8)
]
GOOD_ENOUGH, GAIN = 0.05, 0.8
"""Assumed: backwater is looked for above this 1 - NSE, and offered if it leaves this share of the error or less."""
FREE = 0.3
"""Rows that are held back more than this say little about the curve."""


def share(span: Span | None, below: Array) -> Array:
    """Of the free flow, at the fillings of the store below."""
    return np.ones(len(below)) if span is None else np.clip((span[1] - below) / (span[1] - span[0]), 0.0, 1.0)


def best_span(flows: Array, below: Array, free_flows: Callable[[Array], Array]) -> Span | None:
    """``free_flows`` predicts the flows without backwater, given each row's share of them."""

    def error(span: Span | None) -> float:
        shares = share(span, below)
        return float(np.mean((free_flows(shares) * shares - flows) ** 2)) if (flows * (shares > FREE)).any() else np.inf

    if not GOOD_ENOUGH * flows.var() < (without := error(None)) < np.inf:
        return None
    least, span = min((error(span), span) for span in _SPANS if span[0] >= 0)
    return (round(span[0], 2), span[1]) if least < GAIN * without else None
