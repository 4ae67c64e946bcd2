"""Draws a page's blocks as one HTML file that needs no network."""

import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import markupsafe


def render(title: str, subtitle: str, blocks: Sequence[Mapping[str, Any]]) -> str:
    templates = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=templates, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    library = _plotly_js() if any(block["kind"] == "charts" for block in blocks) else ""
    return environment.get_template("page.html").render(title=title, subtitle=subtitle, blocks=blocks, library=library)


def _plotly_js() -> str:
    # Only the script is needed, and importing the package would cost more than the rest of the page.
    package = importlib.util.find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def is_page(path: Path, title: str = "") -> bool:
    """Whether ``render`` made this file, with a title that starts so."""
    try:
        with path.open("rb") as file:
            start = file.read(2048).decode(errors="replace")
    except OSError:
        return False
    return f'img-src data: blob:">\n<link rel="icon" href="data:,">\n<title>{markupsafe.escape(title)}' in start
