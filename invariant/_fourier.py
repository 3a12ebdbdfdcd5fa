"""Fourier-Motzkin elimination."""

import numpy as np

from invariant.arrays import Array
from invariant.errors import LimitError
from invariant.tolerances import flush

MAX_PAIRS = 4_000_000


def eliminate(H: Array, h: Array, column: Array, terms: Array) -> tuple[Array, Array]:
    """The rows on x under which some scalar t has ``Hx + column * t <= h``.

    `terms` is the size of the numbers that each entry of `h` came from. The result has many
    redundant rows, and its rows are scaled to a largest entry near one.
    """
    up, down = np.flatnonzero(column > 0), np.flatnonzero(column < 0)
    if len(up) * len(down) > MAX_PAIRS:
        raise LimitError(f"a projection needs more than {MAX_PAIRS:,} pairs of rows")
    rows = np.column_stack([H, h])
    sizes = np.column_stack([np.abs(H), terms])
    free = column == 0
    first, second = np.repeat(up, len(down)), np.tile(down, len(up))
    a, b = -column[second, None], column[first, None]
    rows = np.vstack([rows[free], a * rows[first] + b * rows[second]])
    rows = flush(rows, np.vstack([sizes[free], a * sizes[first] + b * sizes[second]]))
    largest = np.abs(rows[:, :-1]).max(axis=1, initial=0.0)
    telling = (largest > 0) | (rows[:, -1] < 0)
    rows = np.ldexp(rows[telling], -np.frexp(largest[telling])[1][:, None])
    return rows[:, :-1], rows[:, -1]
