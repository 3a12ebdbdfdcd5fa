"""Fourier-Motzkin elimination."""

import numpy as np

from invariant.arrays import Array, Indices
from invariant.errors import LimitError
from invariant.tolerances import flush

MAX_PAIRS = 1_000_000


def eliminate(
    H: Array, h: Array, column: Array, terms: Array, pairs: tuple[Indices, Indices] | None = None
) -> tuple[Array, Array, Indices]:
    """The rows on x under which some scalar t has ``Hx + column * t <= h``, and their parents.

    `terms` is the size of the numbers that each entry of `h` came from. `pairs` may say which
    rising and falling rows, each counted among their kind, to combine. The result has many
    redundant rows, and its rows are scaled to a largest entry near one.
    """
    up, down = np.flatnonzero(column > 0), np.flatnonzero(column < 0)
    check_pairs(len(up) * len(down) if pairs is None else len(pairs[0]))
    i, j = pairs or np.divmod(np.arange(len(up) * len(down)), len(down) or 1)
    rows = np.column_stack([H, h])
    sizes = np.column_stack([np.abs(H), terms])
    free, first, second = np.flatnonzero(column == 0), up[i], down[j]
    a, b = -column[second, None], column[first, None]
    rows = np.vstack([rows[free], a * rows[first] + b * rows[second]])
    rows = flush(rows, np.vstack([sizes[free], a * sizes[first] + b * sizes[second]]))
    largest = np.abs(rows[:, :-1]).max(axis=1, initial=0.0)
    telling = (largest > 0) | (rows[:, -1] < 0)
    rows = np.ldexp(rows[telling], -np.frexp(largest[telling])[1][:, None])
    parents = np.array([np.concatenate([free, first]), np.concatenate([free, second])])
    return rows[:, :-1], rows[:, -1], parents[:, telling]


def check_pairs(count: int) -> None:
    if count > MAX_PAIRS:
        raise LimitError(f"a projection needs more than {MAX_PAIRS:,} pairs of rows")
