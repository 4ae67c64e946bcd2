"""Reads a profile from a file."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosim import Array


def read_profile_file(path: Path, names: Sequence[str]) -> dict[str, Array]:
    """The columns of a table that are called by one of ``names``."""
    known = {name.casefold(): name for name in names}
    header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    columns = {title.replace("_", "").casefold(): cells for title, *cells in zip(header, *rows, strict=True)}
    return {known[title]: np.array(cells, dtype=float) for title, cells in columns.items() if title in known}
