"""Charts as the plain data that plotly.js draws."""

import base64
import html
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cosim import Array

MOST_POINTS = 2400
COLOURS = ("#1769aa", "#e07b00", "#2e8b57", "#c0392b", "#7d5ba6", "#8c6d46", "#d45fa8", "#5f6b73", "#9aa300", "#00a0b0")


class Chart:
    """One pair of axes. Name the physical units in ``x`` and ``y``.

    Charts whose x values are datetime64 share one zoom, unless they have their own.
    A long line is thinned to the lowest and highest point of
    each stretch, so no peak is lost. Traces with the same ``colour`` number look alike.
    """

    def __init__(
        self,
        title: str,
        *,
        x: str = "",
        y: str = "",
        log_x: bool = False,
        log_y: bool = False,
        height: int = 280,
        own_zoom: bool = False,
    ) -> None:
        self.title = title
        self.traces: list[dict[str, Any]] = []
        self.layout: dict[str, Any] = {
            "height": height,
            "xaxis": {"title": {"text": _text(x)}} | ({"type": "log"} if log_x else {}),
            "yaxis": {"title": {"text": _text(y)}} | ({"type": "log"} if log_y else {}),
            "shapes": [],
            "meta": {"own_zoom": own_zoom},
        }

    def line(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        *,
        colour: int | None = None,
        steps: bool = False,
        filled: bool = False,
        faint: bool = False,
        points: int = MOST_POINTS,
    ) -> Self:
        """A line. With ``steps``, each value holds until the next x."""
        values = np.asarray(y, dtype=np.float64)
        kept = extremes(values, points)
        style = {"color": self._colour(colour), "width": 1.0 if faint else 1.4, "shape": "hv" if steps else "linear"}
        extra = {"fill": "tozeroy" if filled else "none", "opacity": 0.45 if faint else 1.0}
        return self._trace(name, np.asarray(x)[kept], values[kept], type="scatter", mode="lines", line=style, **extra)

    def points(self, name: str, x: ArrayLike, y: ArrayLike, *, colour: int | None = None) -> Self:
        return self._trace(
            name, x, y, type="scatter", mode="markers", marker={"color": self._colour(colour), "size": 5}
        )

    def district(
        self,
        name: str,
        nodes: Mapping[str, tuple[float, float]],
        links: Sequence[Sequence[tuple[float, float]]],
        symbol: str = "circle",
    ) -> Self:
        """A part of a map, in one colour. The pointer shows each node's name. Its namesake is drawn larger."""
        colour, group = self._colour(None), _text(name)
        style = {"type": "scatter", "legendgroup": group}
        x, y = np.reshape([point for link in links for point in (*link, (np.nan, np.nan))], (-1, 2)).astype(float).T
        self._trace(name, x, y, **style, mode="lines", line={"color": colour}, hoverinfo="skip", showlegend=False)
        x, y = np.reshape(list(nodes.values()), (-1, 2)).astype(float).T
        texts = [f"{_text(node)} in {group}" for node in nodes]
        marker = {
            "color": colour,
            "size": [12 if node == name else 7 for node in nodes],
            "opacity": 1,
            "symbol": symbol,
        }
        self.layout["xaxis"] |= {"visible": False}
        self.layout["yaxis"] |= {"visible": False, "scaleanchor": "x"}
        self.layout["hovermode"] = "closest"
        return self._trace(name, x, y, **style, mode="markers", marker=marker, text=texts, hoverinfo="text")

    def bars(self, name: str, x: ArrayLike, y: ArrayLike, *, colour: int | None = None) -> Self:
        """Bars at numbers or at labels. For a histogram, pass the bins' centres and counts."""
        return self._trace(name, x, y, type="bar", marker={"color": self._colour(colour)})

    def band(
        self,
        name: str,
        x: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        *,
        colour: int | None = None,
        listed: bool = True,
    ) -> Self:
        """The area between two lines."""
        lows, highs, shade = np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64), self._colour(colour)
        kept = np.union1d(extremes(lows, MOST_POINTS // 2), extremes(highs, MOST_POINTS // 2))
        edge = {"type": "scatter", "mode": "lines", "line": {"width": 0, "color": shade}, "legendgroup": _text(name)}
        self._trace(name, np.asarray(x)[kept], lows[kept], showlegend=False, **edge)
        return self._trace(
            name, np.asarray(x)[kept], highs[kept], fill="tonexty", showlegend=listed, fillcolor=shade + "33", **edge
        )

    def map(self, unit: str, x: ArrayLike, y: ArrayLike, values: ArrayLike) -> Self:
        """A colour for each of ``values[y, x]``."""
        grid = np.asarray(values)
        cells = _packed(grid, "f4") | {"shape": f"{grid.shape[0]},{grid.shape[1]}"}
        bar = {"title": {"text": _text(unit), "side": "right"}, "thickness": 12}
        return self._trace("", x, y, type="heatmap", z=cells, colorscale="Viridis", colorbar=bar)

    def limit(self, label: str, y: float) -> Self:
        """A labelled horizontal line."""
        text = {"text": _text(label), "textposition": "end", "yanchor": "bottom", "font": {"size": 10}}
        ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": float(y), "y1": float(y)}
        self.layout["shapes"].append({"type": "line", "line": {"dash": "dash", "width": 1}, "label": text} | ends)
        return self

    def shade(self, label: str, begin: np.datetime64, end: np.datetime64) -> Self:
        """A grey stretch of time."""
        ends = {"yref": "paper", "y0": 0, "y1": 1, "x0": str(begin)[:23], "x1": str(end)[:23], "layer": "below"}
        text = {"text": _text(label), "textposition": "top left", "font": {"size": 10}}
        self.layout["shapes"].append(
            {"type": "rect", "fillcolor": "#eceff1", "line": {"width": 0}, "label": text} | ends
        )
        return self

    def states(self, names: Sequence[str]) -> Self:
        """Names on the y axis in place of 0, 1, 2 and so on."""
        ticks = {"tickvals": list(range(len(names))), "ticktext": [_text(name) for name in names]}
        self.layout["yaxis"] |= ticks | {"range": [-0.3, len(names) - 0.7], "title": {"text": ""}}
        return self

    def marks(self, x: ArrayLike, rows: Sequence[str], texts: Sequence[str]) -> Self:
        """Moments on labelled rows, each with a text that shows under the pointer."""
        marker = {"symbol": "diamond", "size": 8, "color": COLOURS[3]}
        hover = {"hovertext": [_text(text) for text in texts], "hoverinfo": "text+x", "showlegend": False}
        return self._trace("", x, np.array(rows), type="scatter", mode="markers", marker=marker, **hover)

    def plain(self) -> dict[str, Any]:
        return {"title": self.title, "data": self.traces, "layout": self.layout}

    def _colour(self, number: int | None) -> str:
        shown = sum(trace.get("showlegend", True) for trace in self.traces)
        return COLOURS[(shown if number is None else number) % len(COLOURS)]

    def _trace(self, name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Self:
        self.traces.append({"name": _text(name), "x": self._axis("xaxis", x), "y": self._axis("yaxis", y), **style})
        return self

    def _axis(self, axis: str, given: ArrayLike) -> Any:
        values = np.asarray(given)
        if values.dtype.kind == "M":
            self.layout[axis]["type"] = "date"
            return _packed(values.astype("datetime64[us]").astype(np.int64) / 1000, "f8")
        if values.dtype.kind in "biuf":
            return _packed(values, "f8" if axis == "xaxis" else "f4")
        self.layout[axis]["type"] = "category"
        return [_text(str(value)) for value in values]


def extremes(values: Array, points: int) -> np.ndarray[Any, np.dtype[np.intp]]:
    """About ``points`` indices, in order, that keep both ends and each stretch's lowest and highest value."""
    if len(values) <= points:
        return np.arange(len(values))
    size = -(-len(values) // (points // 2))
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    missing, starts = np.isnan(stretches), np.arange(len(stretches)) * size
    lowest = starts + np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.minimum(np.concatenate([[0, len(values)], lowest, highest]), len(values) - 1))


def _packed(values: ArrayLike, kind: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"dtype": kind, "bdata": base64.b64encode(np.asarray(values, dtype=f"<{kind}").tobytes()).decode()}


def _text(text: str) -> str:
    # plotly.js reads a few HTML tags, links among them, in every label.
    return html.escape(text, quote=False)
