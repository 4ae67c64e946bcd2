"""A column of few distinct texts, such as tags, marks or units, kept as a number for each row."""

import numpy as np
from numpy.typing import NDArray

MOST_LABELS = 20_000


class Labels:
    """Takes a column block by block. ``codes`` then holds each row's position in ``names``."""

    def __init__(self) -> None:
        self._code_of: dict[str, int] = {}
        self._blocks: list[NDArray[np.int16]] = []
        self.names: list[str] = []
        self.free_text = False
        """Whether it has too many texts to be labels."""

    def take(self, cells: list[str], kept: NDArray[np.bool_]) -> None:
        distinct = {} if self.free_text else dict.fromkeys(cells)
        self.free_text |= len(self.names) + len(distinct.keys() - self._code_of.keys()) > MOST_LABELS
        if self.free_text:
            return
        for cell in distinct:
            if cell not in self._code_of:
                if (name := cell.strip()) not in self._code_of:
                    self._code_of[name] = len(self.names)
                    self.names.append(name)
                self._code_of[cell] = self._code_of[name]
        if len(distinct) == 1:
            self._blocks.append(np.full(int(kept.sum()), self._code_of[cells[0]], np.int16))
        else:
            self._blocks.append(np.fromiter(map(self._code_of.__getitem__, cells), np.int16, len(cells))[kept])

    @property
    def codes(self) -> NDArray[np.int16]:
        """For the kept rows, in the file's order."""
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    def counts(self, rows: NDArray[np.bool_] | slice = slice(None)) -> dict[str, int]:
        """How many of these rows have each label, in the order in which the labels first come."""
        if self.free_text:
            return {}
        found = np.bincount(self.codes[rows], minlength=len(self.names)).tolist()
        return {name: count for name, count in zip(self.names, found, strict=True) if count}

    def among(self, names: list[str]) -> NDArray[np.bool_]:
        """The rows that have one of these labels."""
        return np.isin(self.codes, [self._code_of[name] for name in names])
