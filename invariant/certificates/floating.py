"""The certificate's checks in floating point, with the tolerances of the geometry."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from invariant.base.arrays import Array, Mask, largest_products, lengths
from invariant.base.deadline import check_time
from invariant.base.work import spend
from invariant.polytopes.geometry import Geometry
from invariant.polytopes.polytope import Polytope, unwrap, wrap
from invariant.reachability.stage import Stage
from invariant.reachability.steering import Steering

_CACHED_ENTRIES = 2**17  # slacks, one per row and point, that stay in the processor's cache


class Floating:
    """Answers, for each vertex of a set, a slack as a distance and whether it passes.

    It may answer for no vertex where all pass. `units` has, by their id, what the coordinates of
    any rescaled sets count. Distances are those before the rescaling.
    """

    def __init__(self, units: dict[int, Array] | None = None) -> None:
        self._units = units or {}
        self._found: dict[int, Geometry] = {}

    def _fresh(self, P: Polytope) -> Geometry:
        """The rows alone, with nothing that was worked out when they were made."""
        if id(P) not in self._found:
            self._found[id(P)] = Geometry(P.H, P.h, unwrap(P).hint)
        return self._found[id(P)]

    def _lengths(self, H: Array, P: Polytope) -> Array:
        return lengths(H / self._units.get(id(P), 1.0))[:, None]

    def points(self, P: Polytope) -> Array | None:
        """Points whose hull is the set, or None if it is empty or not bounded."""
        own = self._fresh(P)
        return None if own.empty or not own.bounded else own.corners.points

    def inside(self, P: Polytope, outer: Polytope) -> tuple[Array, Mask]:
        own = self._fresh(P)
        excess = largest_products(outer.H, own.corners.points) - outer.h
        H, h = outer.H[excess > 0], outer.h[excess > 0]
        # A row that the set itself has needs no vertices to be believed.
        other = ~((H[:, None] == P.H).all(axis=2) & (h[:, None] >= P.h)).any(axis=1)
        if not other.any():
            return np.zeros(0), np.ones(0, dtype=bool)
        H, h = H[other], h[other]
        tolerance, length = own.forgiven(H, h)[:, None], self._lengths(H, P)

        def judge(points: Array) -> tuple[Array, Any]:
            slack = h[:, None] - H @ points.T
            return (slack / length).min(axis=0), (slack >= -tolerance).all(axis=0)

        return _in_parts(judge, own.corners.points, len(h))

    def step(self, P: Polytope, stage: Stage, target: Polytope) -> tuple[Array, Mask]:
        own = self._fresh(P)
        spend("step")
        steering = Steering(stage, wrap(self._fresh(target)), own.extent)
        length = self._lengths(steering.H, target)

        def judge(points: Array) -> tuple[Array, Mask]:
            bounds = steering.h[:, None] - steering.F @ points.T
            slack, passes = np.full(len(points), np.inf), np.ones(len(points), dtype=bool)
            for forecast in stage.extreme_forecasts:
                check_time()
                spend("slack", bounds.size)
                left = bounds - (steering.E @ forecast)[:, None]
                u, room = steering.safest(left)
                slack = np.minimum(slack, ((left - steering.G @ u) / length).min(axis=0))
                passes &= room >= -1
            return slack, passes

        return _in_parts(judge, own.corners.points, len(steering.h))


def _in_parts(
    judge: Callable[[Array], tuple[Array, Mask]], points: Array, rows: int
) -> tuple[Array, Mask]:
    """Judge the points a cache's worth at a time."""
    size = max(1, _CACHED_ENTRIES // rows)
    if len(points) <= size:
        return judge(points)
    parts = [judge(points[first : first + size]) for first in range(0, len(points), size)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
