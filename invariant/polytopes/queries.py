"""The algorithms behind a polytope's queries: membership, inclusion, volume and distances.

Their arguments have been checked by `Polytope`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array, lengths
from invariant.base.tolerances import FEW_ULPS, ROUNDING, SOLVER, flush
from invariant.polytopes.geometry import Geometry
from invariant.solvers.least_distance import least_distance
from invariant.solvers.lp import LinearProgram

_BOTH_SETS = 2  # in a test of inclusion, each of the two sets may be off by what is forgiven


class Ball(NamedTuple):
    """A Euclidean ball."""

    center: Array
    radius: float


def contains(own: Geometry, points: Array, tolerance: Array | None) -> Any:
    """Whether a point, or each row of points, is in the set."""
    excess = points @ own.H.T - own.h
    if tolerance is not None:
        return (excess <= tolerance * lengths(own.H)).all(axis=-1)
    # A point that is clearly inside shows by itself that the set is not empty.
    worst = excess.max(initial=-np.inf)
    if worst > -SOLVER * own.largest_entry * np.abs(points).max(initial=0.0) and own.empty:
        return np.zeros(points.shape[:-1], dtype=bool)
    if worst > 0:
        excess -= own.forgiven(own.H, own.h) if own.settled else 0.0
        excess -= ROUNDING * (np.abs(points) @ np.abs(own.H.T))
    return (excess <= 0).all(axis=-1)


def satisfies(own: Geometry, H: Array, h: Array) -> bool:
    """Whether ``Hx <= h`` on the whole of a set that is not empty."""
    limit = h + _BOTH_SETS * own.forgiven(H, h)
    passed = own.support(H) > limit
    if not passed.any() or own.zonotope is not None or not own.enumerable:
        return not passed.any()
    # A far vertex of a huge set is only known to its own rounding.
    H, points = H[passed], own.vertices
    return bool((points @ H.T - ROUNDING * np.abs(points) @ np.abs(H.T) <= limit[passed]).all())


def volume_of(simplices: Array) -> float:
    """The total volume of simplices, (count, corners, dim); 0 if they are flat."""
    _, corners, dim = simplices.shape
    if corners <= dim:
        return 0.0
    edges = simplices[:, 1:] - simplices[:, :1]
    return float(np.abs(np.linalg.det(edges)).sum() / math.factorial(dim))


def chebyshev_ball(own: Geometry) -> Ball:
    """A largest ball inside a set that is not empty."""
    hull = own.affine_hull
    if hull.equalities.size or not hull.rows.size:
        return Ball(hull.origin.copy(), 0.0 if hull.equalities.size else np.inf)
    H, length = own.H[hull.rows], lengths(own.H[hull.rows])
    slack = (own.h[hull.rows] - H @ hull.origin) / length
    unit = slack.min()
    lifted = np.column_stack([H / length[:, None], np.ones(len(H))])
    best = LinearProgram(lifted, slack / unit).maximize(np.eye(own.dim + 1)[-1])
    shift = best.x[:-1] if np.isfinite(best.value) else 0.0
    return Ball(hull.origin + unit * shift, float(unit * best.value))


def nearest_point(own: Geometry, point: Array) -> Array:
    """The projection of a point onto a set that is not empty, and does not hold it."""
    hull = own.affine_hull
    axes = np.linalg.qr(hull.basis)[0] if hull.equalities.size else np.eye(own.dim)
    H, h, origin = own.H[hull.rows], own.h[hull.rows], hull.origin
    within = least_distance(H @ axes, h - H @ origin, axes.T @ (point - origin))
    step = axes @ within
    # In very unlike units the answer can be a little outside, so draw it back to the edge.
    share = np.max(H @ step / (h - H @ origin), initial=1.0)
    return flush(origin + step / share, np.abs(origin) * FEW_ULPS)
