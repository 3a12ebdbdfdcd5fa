"""Every tolerance of the geometry. All are relative, so that units do not matter."""

import numpy as np

from invariant.arrays import Array

ROUNDING = 2.0**-45
"""Share of a sum's terms that is put down to rounding (128 units in the last place)."""

RESOLUTION = 1e-11
"""Share of a set's width below which two features count as one."""

PARALLEL = 1e-10
"""Angle below which two directions count as one. It also decides what is unbounded."""

SOLVER = 1e-9
"""Feasibility tolerance of the linear programs, which are scaled to order one."""

MARGIN = 10.0
"""How far inside its exact place a computed facet is put, in units of `blur`."""


def blur(H: Array, h: Array, lower: Array, upper: Array) -> Array:
    """How far ``Hx`` may pass ``h`` unnoticed, per row, for a set in the box [lower, upper]."""
    squares = H * H
    width = np.sqrt(squares @ (upper - lower) ** 2)
    # A domain of 1e9 that stands for "no bound" must not blur the facets near the origin.
    nearby = 100 * np.maximum(np.abs(h), np.sqrt(squares.sum(axis=1)))
    size = np.abs(H) @ np.maximum(-lower, upper)
    result: Array = RESOLUTION * np.minimum(width, nearby) + ROUNDING * size
    return result


def flush(value: Array, terms: Array) -> Array:
    """Zero the entries of a sum that are only the rounding of its `terms` (absolute values)."""
    return np.where(np.abs(value) <= ROUNDING * terms, 0.0, value)


def product(left: Array, right: Array) -> Array:
    """``left @ right``, with exact zeros where its terms cancel."""
    return flush(left @ right, np.abs(left) @ np.abs(right))
