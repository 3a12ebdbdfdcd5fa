"""Limits on facets and time, and inner approximations that keep within them."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from invariant._geometry import Geometry
from invariant._hull import most_rows
from invariant._lp import LinearProgram
from invariant.arrays import Array, as_array, as_count, largest_products, lengths
from invariant.errors import InputError, LimitError
from invariant.stage import Stage

TIME_LIMIT = 900.0
FIRST_SHARE = 0.6
"""How much of the budget a simplified first layer takes. The layers around it need the rest."""

_VERTICES = 300_000  # the default budget keeps the upper bound theorem below this
_MOST_FACETS = 1000
_OVERSHOOT = 1e-7  # of the width, which clears the LP's tolerance


@dataclass
class Budget:
    """The limits of one computation, and what keeping to them has cost so far."""

    max_facets: int | None
    time_limit: float
    started: float
    given_up: float = 0.0

    @staticmethod
    def start(stages: Sequence[Stage], max_facets: int | None, time_limit: float) -> Budget:
        seconds = float(as_array(time_limit, "time_limit", 0, infinite=True))
        if seconds <= 0:
            raise InputError(f"time_limit must be a positive number of seconds, not {seconds:g}")
        given = None if max_facets is None else as_count(max_facets, "max_facets")
        budget = Budget(given, seconds, time.monotonic())
        for stage in stages:
            dim = stage.X.dim
            if most_rows(dim, _VERTICES) < 2 * dim + 4:
                raise LimitError(f"sets of {dim} states have too many vertices to certify")
            if budget.facets(dim) < 2 * dim:
                raise InputError(f"max_facets must be at least {2 * dim}, for a box, not {given}")
        return budget

    def facets(self, dim: int) -> int:
        return self.max_facets or min(_MOST_FACETS, most_rows(dim, _VERTICES))

    def check_time(self) -> None:
        if time.monotonic() - self.started > self.time_limit:
            raise LimitError(
                f"the sets were not ready within the time_limit of {self.time_limit:g} s; "
                "raise it, or lower max_facets"
            )

    def fit(self, allowed: Geometry) -> Geometry:
        """A set within the budget from the start."""
        if len(allowed.h) <= self.facets(allowed.dim):
            return allowed.pruned()
        return self.intersect(allowed, allowed.H[:0], allowed.h[:0], allowed.center, 1.0, None)

    def intersect(
        self, own: Geometry, H: Array, h: Array, hint: Array, share: float, keep: Geometry | None
    ) -> Geometry:
        """`own` cut by further rows; or, if that has too many facets, a simpler set inside it.

        The simpler set takes `share` of the budget, leaving room for later cuts, and holds `keep`.
        """
        self.check_time()
        H, h, limit = np.concatenate([own.H, H]), np.concatenate([own.h, h]), self.facets(own.dim)
        affordable = max(limit, most_rows(own.dim, _VERTICES))
        if len(h) <= affordable:
            whole = Geometry(H, h, hint).pruned()
        else:
            whole = _outline(own, H, h, hint, limit + 1)
        if len(whole.h) <= limit or whole.empty:
            return whole
        if whole.corners.equalities.size:
            raise LimitError(f"a flat set has more than {limit} facets; raise max_facets")
        result, lost = _inner(H, h, whole, max(int(share * limit), 2 * own.dim), keep)
        self.given_up = max(self.given_up, lost)
        return result


def _outline(start: Geometry, H: Array, h: Array, hint: Array, count: int) -> Geometry:
    """Cut `start` by the deepest of the rows, until none cuts or it has `count` facets."""
    outer, unused = start, np.ones(len(h), dtype=bool)
    while len(outer.h) < count and not outer.empty:
        points, rows = outer.corners.points, np.flatnonzero(unused)
        excess = largest_products(H[rows], points) - h[rows]
        cutting = excess > outer.blur(H[rows], h[rows]) / 8
        unused[rows] = cutting
        rows, excess = rows[cutting], excess[cutting]
        if not rows.size:
            break
        width = np.ptp(outer.extent, axis=0)
        room = min(count - len(outer.h), max(4, len(outer.h) // 2))
        chosen = rows[_unlike(H[rows] * width, excess, room)]
        unused[chosen] = False
        H_new, h_new = np.vstack([outer.H, H[chosen]]), np.concatenate([outer.h, h[chosen]])
        inside = (H_new @ outer.center < h_new).all()
        outer = Geometry(H_new, h_new, outer.center if inside else hint).pruned()
    return outer


def _unlike(rows: Array, excess: Array, count: int) -> list[int]:
    """Deep rows in unlike directions, since a row takes most of the work of its neighbours."""
    length = lengths(rows)
    rows, score = rows / length[:, None], excess / length
    depth = score.copy()
    chosen: list[int] = []
    while len(chosen) < count and score.max() > 0:
        chosen.append(int(score.argmax()))
        apart = np.linalg.norm(rows - rows[chosen[-1]], axis=1)
        score = np.minimum(score, depth * apart)
    return chosen


def _inner(
    H: Array, h: Array, whole: Geometry, count: int, keep: Geometry | None
) -> tuple[Geometry, float]:
    """A set inside ``Hx <= h`` with up to `count` facets, or as many as `keep` has.

    `whole` is an outer bound of those rows.
    It picks the rows that matter most, and moves them in until they imply all the others. Also
    returns the furthest that a row was moved, as a share of the width.
    """
    lower, upper = whole.extent
    axes = np.eye(whole.dim)
    K = np.vstack([axes, 0.0 - axes]) if keep is None else keep.H
    start = Geometry(K, whole.support(K), whole.center).pruned()
    outer = _outline(start, H, h, whole.center, count - len(K) + len(start.h))
    # The rows of `keep` come along even where they are idle: they can always shrink to it.
    added = ~(outer.H[:, None] == K).all(axis=2).any(axis=1)
    K = np.vstack([K, outer.H[added][: max(count - len(K), 0)]])
    top = outer.support(K)
    if keep is None:
        center = Geometry(H, h).center if (H @ whole.center >= h).any() else whole.center
        floor = K @ center
    else:
        center, floor = keep.center, np.minimum(keep.support(K), top)
    width = upper - lower
    bounds = _moved_in(K * width, top - K @ center, floor - K @ center, H * width, h - H @ center)
    lost = (top - K @ center - bounds) / (np.abs(K) @ width)
    return Geometry(K, bounds + K @ center, center).pruned(), float(lost.max())


def _moved_in(K: Array, top: Array, floor: Array, H: Array, h: Array) -> Array:
    """Bounds b between `floor` and `top` under which ``Kz <= b`` implies ``Hz <= h``.

    A row that is the sum of K's rows with weights y >= 0 holds whenever ``y @ b <= h``. That is
    linear in b, so one LP finds the bounds that lose least volume. `floor` must itself do.
    """
    scale, length = lengths(K), lengths(H)
    K, top, floor = K / scale[:, None], top / scale, floor / scale
    H, h = H / length[:, None], h / length
    origin, axes = np.zeros(K.shape[1]), np.eye(len(K))
    areas, tightest = _areas(K, top), LinearProgram(K, floor)
    # The last variable is the least share of its bound that any row keeps. Rewarding it spreads
    # the loss, which area alone would heap on one small facet.
    sums = [np.pad(axes, ((0, 0), (0, 1))), np.pad(-axes, ((0, 0), (0, 1))), np.c_[-axes, top]]
    bounds, limits, reward = top, [top, -floor, 0 * top], np.append(areas, areas @ top / 20)
    for attempt in range(50):
        current = Geometry(K, bounds, origin)
        excess = largest_products(H, current.corners.points) - h
        passed = np.flatnonzero(excess > 1e-13)
        if not passed.size:
            return np.asarray(bounds * scale)
        program = LinearProgram(K, bounds)
        for row in passed[np.argsort(-excess[passed])][: 150 * 2**attempt]:
            y = np.maximum(program.maximize(H[row]).duals, 0.0)
            if y @ floor > h[row]:
                y = np.maximum(tightest.maximize(H[row]).duals, 0.0)
            sums.append(np.append(y, 0.0))
            limits.append(np.array([max(h[row] - _OVERSHOOT, y @ floor)]))
        best = LinearProgram(np.vstack(sums), np.concatenate(limits)).maximize(reward).x[:-1]
        bounds = np.clip(best, floor, top)
    raise LimitError("a set could not be simplified to fit the budget; raise max_facets")


def _areas(K: Array, b: Array) -> Array:
    """Roughly the area of each facet of ``Kz <= b``, from where fixed rays leave the set."""
    rays = np.random.default_rng(0).normal(size=(4000, K.shape[1]))
    rates = rays @ (K / b[:, None]).T / lengths(rays)[:, None]
    cones = np.bincount(rates.argmax(axis=1), rates.max(axis=1) ** -K.shape[1], len(K))
    return np.asarray((cones + cones.mean() / 50) / b)
