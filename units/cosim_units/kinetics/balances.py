"""Conservation in one process: solves for the coefficients written as "?", and checks the rest (Hauduc et al. 2010)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim import Array, InputError, Problem

TOLERANCE = 1e-12
"""Of a balance, as a share of the largest content times the largest coefficient."""


class Unknown(NamedTuple):
    """A coefficient that is ``sign`` times that of ``component``, which conservation fixes."""

    component: str
    sign: float = 1.0


def complete_row(
    written: Mapping[str, float | Unknown], components: Sequence[str], contents: Mapping[str, Array]
) -> Array:
    """A row of the matrix. Each unknown takes up one balance, so that an error shows in one that is left."""
    row = np.zeros(len(components))
    unknowns = [name for name, item in written.items() if item == Unknown(name)]
    pattern = np.zeros((len(components), len(unknowns)))
    for name, item in written.items():
        if isinstance(item, Unknown):
            pattern[components.index(name), unknowns.index(item.component)] = item.sign
        elif math.isfinite(item):
            row[components.index(name)] = item
        else:
            raise InputError("is not finite", "Check what it divides by.", place=name)
    if not row.any():
        raise InputError("none is given as a number other than 0", "Give the one that the rate refers to as 1 or -1.")
    if not unknowns:
        return row
    taken = np.zeros((0, len(components)))
    for content in contents.values():
        if np.linalg.matrix_rank((more := np.vstack([taken, content])) @ pattern) > len(taken):
            taken = more
    if len(taken) < len(unknowns):
        cause = f'conservation fixes only {len(taken)} of the {len(unknowns)} given as "?" ({", ".join(unknowns)})'
        raise InputError(cause, 'Give one a value, tie it to another as in S_N2 = "-S_NO", or give it its contents.')
    solved = pattern @ np.linalg.solve(taken @ pattern, -taken @ row)
    return row + np.where(abs(solved) < 1e-15 * abs(row).max(), 0.0, solved)


def imbalances(row: Array, contents: Mapping[str, Array]) -> Iterator[Problem]:
    for name, content in contents.items():
        if abs(created := row @ content) > TOLERANCE * abs(row).max() * abs(content[row != 0]).max():
            cause = f"{name} is not conserved: a unit of the rate {'creates' if created > 0 else 'destroys'}"
            mend = f'Correct a coefficient or a content, or write "?" for a component that holds {name}.'
            yield Problem("", f"{cause} {abs(created):.4g} of it", mend)
