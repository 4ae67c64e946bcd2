"""A page as plain data, so that it can be stored and drawn again."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import msgspec

from cosim import InputError
from cosim_master.report.chart import Chart
from cosim_master.report.formatting import format_cell
from cosim_master.report.html import render
from cosim_master.results import folder as layout


class Page:
    """Blocks from top to bottom. All text is shown as text, never as markup::

    page = Page("Rain calibration").heading("Fit").table(["Month", "Depth (mm)"], rows)
    page.chart(Chart("Depth", x="Month", y="mm").bars("Record", months, depths))
    page.write(folder)
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self.blocks: list[dict[str, Any]] = []

    def _add(self, kind: str, **content: Any) -> Self:
        self.blocks.append({"kind": kind, **content})
        return self

    def heading(self, text: str) -> Self:
        return self._add("heading", text=text)

    def text(self, text: str) -> Self:
        return self._add("text", text=text)

    def subheading(self, text: str) -> Self:
        return self._add("subheading", text=text)

    def warnings(self, texts: Iterable[str]) -> Self:
        """A box that stands out, if there is anything to put in it."""
        return self._add("warnings", texts=listed) if (listed := list(texts)) else self

    def code(self, text: str, folded: str = "") -> Self:
        """Text to copy, such as a scenario fragment. With ``folded``, it opens from a line of that title."""
        return self._add("code", text=text, folded=folded)

    def cards(self, cards: Iterable[tuple[str, object, str, str]]) -> Self:
        """Headline figures, each a label, a value, its unit and an explanation."""
        shown = [(label, format_cell(value), unit, doc) for label, value, unit, doc in cards]
        return self._add("cards", cards=shown) if shown else self

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], folded: str = "") -> Self:
        """A table with its numbers rounded and aligned. With ``folded``, it opens from a line of that title."""
        body = list(rows)
        numeric = [any(isinstance(row[index], int | float) for row in body) for index in range(len(header))]
        cells = [[format_cell(cell) for cell in row] for row in body]
        return self._add("table", header=list(header), rows=cells, numeric=numeric, folded=folded)

    def chart(self, *charts: Chart) -> Self:
        """One chart across the page, or several side by side."""
        return self._add("charts", charts=[chart.plain() for chart in charts])

    def diagram(self, drawing: Mapping[str, Any]) -> Self:
        """A network, as laid out by ``report.diagram``."""
        return self._add("diagram", **drawing)

    def html(self) -> str:
        return render(self.title, self.subtitle, self.blocks)

    def write(self, folder: Path, summary: Mapping[str, Any] | None = None) -> Path:
        """Store the page in ``folder``, for ``cosim report``, and write report.html. Returns that file.

        A study passes its findings as ``summary``, which marks the folder as complete.
        """
        stored = {"format": layout.FORMAT, "title": self.title, "subtitle": self.subtitle, "blocks": self.blocks}
        layout.write_bytes(folder / layout.PAGE, msgspec.json.encode(stored))
        report = self.write_html(folder / layout.REPORT)
        if summary is not None:
            layout.write_json(folder / layout.SUMMARY, {"format": layout.FORMAT, "status": "complete", **summary})
        return report

    def write_html(self, path: Path) -> Path:
        layout.write_bytes(path, self.html().encode())
        return path

    @classmethod
    def read(cls, folder: Path) -> Self:
        """The page that ``write`` stored."""
        try:
            stored = msgspec.json.decode((folder / layout.PAGE).read_bytes())
            page = cls(stored["title"], stored["subtitle"])
            page.blocks = stored["blocks"]
        except (msgspec.DecodeError, KeyError, TypeError) as error:
            raise InputError(f"is damaged ({error})", "Run the study again.", file=str(folder / layout.PAGE)) from None
        return page
