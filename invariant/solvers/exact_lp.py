"""The deepest point of a polyhedron in exact arithmetic, for when floating point is in doubt."""

from fractions import Fraction
from typing import Any

import numpy as np

from invariant.base.arrays import Array
from invariant.base.deadline import check_time


def exact_deepest_point(
    G: Array, b: Array, enough: float, toll: float
) -> tuple[Array, float, Array]:
    """A point z, its least slack in ``Gz <= b`` up to `enough`, and the rows' multipliers.

    The point maximises that slack less ``toll * sum(|z|)``, so it does not follow a slope gentler
    than `toll`. Each float is taken as exact, and only the answer is rounded.
    """
    count, dim = G.shape
    # With z = forth - back and the slack as enough - shortfall, no variable is negative.
    rows = np.column_stack([G, -G, -np.ones(count)])
    costs = np.append(np.full(2 * dim, toll), 1.0)
    whole = _whole(np.column_stack([b, np.full(count, enough), rows]))
    x, duals = _minimize(_whole(costs), whole[:, 2:], whole[:, 0] - whole[:, 1])
    z = x[:dim] - x[dim:-1]
    return (
        z.astype(float),
        float(Fraction(enough) - x[-1]),
        (duals / (sum(duals) or 1)).astype(float),
    )


def _whole(values: Array) -> Any:
    """The floats times the least power of two that makes them all integers."""
    fractions = [Fraction(each) for each in values.ravel().tolist()]
    factor = max(each.denominator for each in fractions)
    return np.array([int(each * factor) for each in fractions], dtype=object).reshape(values.shape)


def _minimize(costs: Any, A: Any, b: Any) -> tuple[Any, Any]:
    """The cheapest ``x >= 0`` with ``Ax <= b``, and its multipliers, by the dual simplex method.

    The data are integers, the costs are positive, and some x must exist. The tableau, divided by
    `divisor`, gives the cost and x from 1 and the slacks of the `tight` rows. Its entries stay
    integers, as in Bareiss's elimination. Ties are broken lexicographically, so it cannot cycle.
    """
    count, dim = A.shape
    signs = np.eye(dim, dtype=int).astype(object)
    A, b = np.vstack([A, -signs]), np.append(b, [0] * dim)
    tableau = np.column_stack([[0] * (dim + 1), np.vstack([costs, signs])])
    tight, divisor = np.arange(count, count + dim), 1
    while (slacks := divisor * b - A @ tableau[1:, 0]).min() < 0:
        check_time()
        broken = slacks.argmin()
        row = np.append(np.array([slacks[broken]], dtype=object), -A[broken] @ tableau[1:, 1:])
        columns = np.flatnonzero(row > 0)
        for entries in tableau:
            ratios = np.array([Fraction(entries[j], row[j]) for j in columns])
            if len(columns := columns[ratios == ratios.min()]) == 1:
                break
        (j,) = columns
        kept = tableau[:, j]
        tableau = (tableau * row[j] - np.outer(kept, row)) // divisor
        tableau[:, j], tight[j - 1], divisor = kept, broken, row[j]
    duals = np.zeros(count + dim, dtype=object)
    duals[tight] = tableau[0, 1:]
    return tableau[1:, 0] * Fraction(1, divisor), duals[:count] * Fraction(1, divisor)
