"""Many small linear programs over one input set, which differ only in their bounds.

A certificate has one per vertex and a Monte Carlo step has one per run. A call to a solver
would cost more than the arithmetic, so they advance together as arrays. Column i of every
result depends on column i of the bounds alone, bit for bit.
"""

import contextlib
from functools import cached_property
from typing import Any

import numpy as np

from invariant.base.arrays import Array, Indices, Mask, apply, lengths
from invariant.base.errors import NumericalError
from invariant.base.frames import Frame
from invariant.base.tolerances import FEW_ULPS, ROUNDING
from invariant.base.work import spend
from invariant.polytopes.polytope import Polytope, unwrap
from invariant.solvers.least_distance import least_distance
from invariant.solvers.lp import LinearProgram

_NOISE = ROUNDING * FEW_ULPS  # share of a row's terms by which a corner may pass it
_PROJECTION_NOISE = 4 * _NOISE  # the same for a nearest point, which takes more operations
_LEAST_PIVOT = 1e-11  # share of the largest: a smaller pivot would make the basis singular
_TIE = 1e-12  # ratios this close, as a share of their terms, are left to the next goal
_COPY = 2.0  # rows are scaled by powers of two, so parallel ones are within this factor
_PIVOTS, _PIVOTS_PER_VARIABLE = 50, 20  # a backstop, since rounding can make the method cycle


class InputProgram:
    """Choices of u in the bounded set `U` with ``Gu <= b``, for each column b of the bounds."""

    def __init__(self, G: Array, U: Polytope) -> None:
        self.G = G
        self._lower, self._upper = unwrap(U).extent
        slanted = unwrap(U).box is None
        self._H, self._h = (U.H, U.h) if slanted else (U.H[:0], U.h[:0])

    def cheapest(self, price: Array, bounds: Array) -> tuple[Array, Mask]:
        """The input of least ``price @ u`` for each column, and whether there is one.

        Of equally cheap inputs it takes the least first entry, then the least second, and so on.
        """
        if len(price) == 1:
            lowest, highest, possible = self._interval(bounds)
            u, found = (highest if price[0] < 0 else lowest)[None], possible & (lowest <= highest)
        else:
            start = np.where(price < 0, self._upper, self._lower)
            u, found = _dual_simplex(
                price,
                np.vstack([self._H, self.G, *self._box_rows()]),
                self._all_bounds(bounds),
                start,
                self._scale(),
            )
        return self._clip(u), found

    def nearest(self, wanted: Array, bounds: Array, by_range: bool = False) -> tuple[Array, Mask]:
        """The input closest to each column of `wanted`, and whether there is one.

        Distances are in the inputs' units, or `by_range` in shares of their ranges.
        """
        if len(wanted) == 1:
            lowest, highest, possible = self._interval(bounds)
            u = self._clip(np.minimum(np.maximum(wanted, lowest), highest))
            return u, possible & (lowest <= highest)
        rows, limits = np.vstack([self._H, self.G, *self._box_rows()]), self._all_bounds(bounds)
        u, unit = wanted.copy(), Frame.exact(self._lower, self._upper).unit ** by_range
        unit = unit / unit.max()
        for column in np.flatnonzero((apply(rows, u) > limits).any(axis=0)):
            with contextlib.suppress(NumericalError):  # the column then counts as not found
                u[:, column] = unit * least_distance(
                    rows * unit, limits[:, column].copy(), u[:, column] / unit
                )
        u = self._clip(u)
        noise = _PROJECTION_NOISE * apply(np.abs(rows), np.abs(u))
        return u, np.asarray((apply(rows, u) <= limits + noise).all(axis=0))

    def deepest(self, bounds: Array, weights: Array, enough: float) -> tuple[Array, Array]:
        """For each column, an input whose least ``(b - Gu) / weights`` is largest, and that depth.

        The search stops at any input that reaches `enough`. The depth is measured from the
        input by plain arithmetic, so it never overstates what exists.
        """
        u = np.zeros((len(self._lower), bounds.shape[1]))
        depth = np.full(bounds.shape[1], -np.inf)
        if len(u) == 1:
            lowest, highest, _ = self._interval(bounds)
            u = self._clip((lowest + highest)[None] / 2)
            depth = self._depth(u, bounds, weights)
        short = np.flatnonzero(depth < enough)
        if short.size:
            u[:, short] = self._deepest_by_simplex(bounds[:, short], weights, enough)
            depth[short] = self._depth(u[:, short], bounds[:, short], weights)
        return u, depth

    def _deepest_by_simplex(self, bounds: Array, weights: Array, enough: float) -> Array:
        dim, count = len(self._lower), bounds.shape[1]
        rows = np.vstack([self._H, self.G, *self._box_rows()])
        column = np.concatenate([np.zeros(len(self._H)), weights, np.zeros(2 * dim)])
        top = np.eye(dim + 1)[-1]
        rows = np.vstack([np.column_stack([rows, column]), top])
        limits = np.vstack([self._all_bounds(bounds), np.full(count, enough)])
        scale = self._scale()
        leverage = (np.abs(self.G) @ scale / weights).max(initial=0.0)
        scale = np.append(scale, 2.0 ** np.frexp(leverage)[1])
        z, found = _dual_simplex(-top, rows, limits, np.append(self._lower, enough), scale)
        length = lengths(rows * scale)
        for i in np.flatnonzero(~found):  # always feasible, so the pivots lost their way
            program = LinearProgram(rows * scale / length[:, None], limits[:, i] / length)
            z[:, i] = scale * program.maximize(top).x
        return self._clip(z[:-1])

    def _interval(self, bounds: Array) -> tuple[Array, Array, Any]:
        """With one input: its least and largest value, and whether the rows without it hold."""
        falling, rising, level, slopes = self._rows_by_sign
        ends = bounds / slopes
        lowest = ends.take(falling, axis=0).max(axis=0, initial=self._lower[0])
        highest = ends.take(rising, axis=0).min(axis=0, initial=self._upper[0])
        return lowest, highest, (ends[level] >= 0).all(axis=0) if level.size else np.True_

    @cached_property
    def _rows_by_sign(self) -> tuple[Indices, Indices, Indices, Array]:
        g = self.G[:, 0]
        (falling,), (rising,), (level,) = (g < 0).nonzero(), (g > 0).nonzero(), (g == 0).nonzero()
        return falling, rising, level, np.where(g == 0, 1.0, g)[:, None]

    def _depth(self, u: Array, bounds: Array, weights: Array) -> Array:
        slack = (bounds - apply(self.G, u)) / weights[:, None]
        return np.asarray(slack.min(axis=0, initial=np.inf))

    def _clip(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self._lower[:, None]), self._upper[:, None])

    def _scale(self) -> Array:
        return np.asarray(2.0 ** np.frexp(np.maximum(-self._lower, self._upper))[1])

    def _box_rows(self) -> tuple[Array, Array]:
        axes = np.eye(len(self._lower))
        return axes, -axes

    def _all_bounds(self, bounds: Array) -> Array:
        ones = np.ones(bounds.shape[1])
        box = np.concatenate([self._upper, -self._lower])
        return np.vstack([np.outer(self._h, ones), bounds, np.outer(box, ones)])


def _dual_simplex(
    cost: Array, G: Array, bounds: Array, start: Array, scale: Array
) -> tuple[Array, Mask]:
    """Minimise ``cost @ z``, then z[0], z[1], ..., subject to ``Gz <= b`` for each column b.

    `start` is the corner of a box around the feasible set that is best in that order, and
    `scale` the size of each variable. Lexicographic pivots make the answer unique.
    """
    dim, count = len(cost), bounds.shape[1]
    signs = np.where(cost < 0, 1.0, -1.0)
    G = np.vstack([np.diag(signs), G]) * scale
    bounds = np.vstack([np.outer(signs * start, np.ones(count)), bounds])
    length = 2.0 ** np.frexp(lengths(G))[1][:, None]
    G, bounds = G / length, bounds / length
    goals = np.vstack([cost * scale / (np.abs(cost * scale).max() or 1.0), np.eye(dim)])

    z, found = np.zeros((dim, count)), np.zeros(count, dtype=bool)
    active, basis = np.arange(count), np.tile(np.arange(dim), (count, 1))
    for _ in range(_PIVOTS + _PIVOTS_PER_VARIABLE * dim):
        spend("program")
        spend("slack", len(active) * G.size)
        each = np.arange(len(active))
        corner = np.linalg.solve(G[basis], bounds[basis, each[:, None]][:, :, None])[:, :, 0].T
        z[:, active] = corner
        excess = apply(G, corner) - bounds
        residuals, excess[basis, each[:, None]] = excess[basis, each[:, None]], 0.0
        entering = excess.argmax(axis=0)
        noise = _NOISE * np.abs(G[entering] * corner.T).sum(axis=1)
        inverse = np.linalg.inv(G[basis])
        shares = (G[entering][:, :, None] * inverse).sum(axis=1)
        # A copy of a row of the basis has that row's rounding, and the two would swap for ever.
        # At a bound of zero there are no terms to measure that rounding by.
        is_copy = np.abs(shares).sum(axis=1) <= _COPY
        noise += is_copy * _COPY * np.abs(shares * residuals).sum(axis=1)
        solved = excess[entering, each] <= noise
        found[active[solved]] = True

        candidates = shares > _LEAST_PIVOT * np.abs(shares).max(axis=1, keepdims=True)
        going = ~solved & candidates.any(axis=1)
        if not going.any():
            break
        inverse, shares, candidates = inverse[going], shares[going], candidates[going]
        shares = np.where(candidates, shares, 1.0)
        for goal in goals:
            if candidates.sum() == len(candidates):
                break
            terms = -goal[:, None] * inverse
            ratios = np.where(candidates, terms.sum(axis=1) / shares, np.inf)
            doubt = _TIE * np.abs(inverse).max(axis=1) / shares
            candidates &= ratios - doubt <= (ratios + doubt).min(axis=1, keepdims=True)
        active, basis, bounds = active[going], basis[going], bounds[:, going]
        basis[np.arange(len(active)), candidates.argmax(axis=1)] = entering[going]
    return z * scale[:, None], found
