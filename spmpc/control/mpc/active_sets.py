"""Many linear or quadratic programs that differ only in some parameters, solved by few solves.

Once the rows that are active at an optimum are known, the optimum and its multipliers are affine
in the parameters. They stay optimal in a *region*, where no slack and no multiplier is negative.
Each program is tested against the known regions, and only a miss goes to the solver.

An answer must not depend on which regions happen to be known. So a region is shrunk by more than
the solver's tolerances can move its border. Inside it the optimum is unique, and the solver finds
the same active rows, whose map then gives the same bits. Anywhere else, as on a border or where
costs tie, the solver's own answer stands.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices, Mask, apply, lengths
from invariant.base.tolerances import ROUNDING
from spmpc.control.mpc.regions import CLOSE, Region, RegionIndex
from spmpc.control.mpc.solver import INFINITE, TOLERANCE

_ACTIVE = 3 * TOLERANCE  # the slack up to which a row counts as active in a solver's answer
_ROW_DOUBT = 10 * TOLERANCE  # more than a solver is wrong by in any bound
_COST_DOUBT = {"linear": 1e-6, "quadratic": 1e-9}  # and in any entry of the scaled gradient
_SINGULAR = 1e9  # an entry of the optimality conditions' inverse that leaves no region
_FARTHEST = 1e3  # parameters are of order one; further out, rounding would count
_TRIES = 3  # regions that are worth testing for each program, before a solve is cheaper
_MANY = 48  # regions, from which they are searched together
_STALE = 1.1  # times the regions of an index, at which it is made again
_FEW = 16  # programs for which it does not pay to thin out a region's tests first
_CHECKED = np.ones(1, dtype=bool)


class Family(NamedTuple):
    """Minimise ``z @ hessian @ z / 2 + (gradient @ p) @ z`` with ``G @ z <= bounds @ p``.

    The parameters p start with a 1, and z lies between `lower` and `upper`. A row whose bound is
    inf is no row. An answer may pass each row by its entry of `excess`.
    """

    hessian: Array | None
    gradient: Array
    G: Array
    bounds: Array
    lower: Array
    upper: Array
    excess: Array


class ActiveSets:
    """The regions of one family that have been met so far. `size` counts their numbers."""

    def __init__(self, family: Family) -> None:
        self._family, count = family, len(family.lower)
        rows = np.flatnonzero(np.isfinite(family.bounds[:, 0]))
        self._checks = np.hstack([family.bounds, -family.G])[rows]  # on p and z
        self._checks[:, 0] += family.excess[rows]
        ends = np.zeros((2 * count, family.bounds.shape[1]))
        ends[:, 0] = np.concatenate([family.upper, -family.lower])
        G = np.vstack([np.eye(count), -np.eye(count), family.G[rows]])
        bounds = np.vstack([np.minimum(ends, INFINITE), family.bounds[rows]])
        # A fixed variable keeps only its upper bound, whose multiplier may have either sign.
        fixed = np.pad(family.lower == family.upper, (0, len(G) - count))
        kept = np.flatnonzero(~(_dominated(G, bounds) | np.roll(fixed, count)) | fixed)
        self._G, self._bounds, self._fixed = G[kept], bounds[kept], fixed[kept]
        self._moved: Any = self._G.any(axis=1)  # the other rows bound only the parameters
        self._gradient = family.gradient
        self.forget()

    def forget(self) -> None:
        """Drop every region. That changes no answer."""
        self._regions: dict[bytes, Region | None] = {}
        self._order: list[Region] = []
        self._index: RegionIndex | None = None
        self._last = b"", (np.zeros(0), _CHECKED)
        self.size = 0

    def add_to_gradient(self, constant: Array) -> None:
        """From now on, the family's gradient has this added, such as the prices' part."""
        gradient = self._family.gradient.copy()
        gradient[:, 0] += constant
        if not np.array_equal(gradient, self._gradient):
            self._gradient = gradient
            self.forget()

    def solve(self, p: Array, solver: Callable[[int], Array | None]) -> tuple[Array, Mask]:
        """The optimum for each column of `p`, and whether it was seen to keep every row.

        The others are just what ``solver(column)`` gave, with NaN for None. An infinite parameter
        lifts the rows that it enters. The results must not be changed.
        """
        if p.shape[1] > 1:
            return self._solve(p, solver)
        if (key := p.tobytes()) != self._last[0]:  # a start is checked, and then stepped from
            self._last = key, self._usual(p) or self._solve(p, solver)
        return self._last[1]

    def _usual(self, p: Array) -> tuple[Array, Mask] | None:
        """A short cut through `_solve`, for one program that is well within the busiest region."""
        if not self._order or not np.abs(p).max() <= _FARTHEST:
            return None
        region, family = self._order[0], self._family
        if not (region.tests @ p).min(initial=np.inf) >= CLOSE:
            return None
        z = apply(region.optimum, p)
        z = np.minimum(np.maximum(z, family.lower[:, None]), family.upper[:, None])
        region.hits += 1
        return (z, _CHECKED) if (self._checks @ np.concatenate([p, z])).min() >= 0 else None

    def _solve(self, p: Array, solver: Callable[[int], Array | None]) -> tuple[Array, Mask]:
        count, family = p.shape[1], self._family
        z, mapped = np.full((len(family.lower), count), np.nan), np.zeros(count, dtype=bool)
        usable = ((np.abs(p) <= _FARTHEST) | (p == np.inf)).all(axis=0)
        p, (waiting,) = np.minimum(p, INFINITE), usable.nonzero()
        solved: dict[bytes, Array | None] = {}

        def solve(column: int) -> Array | None:
            if (key := p[:, column].tobytes()) not in solved:  # runs all start alike
                solved[key] = solver(column)
            return solved[key]

        def serve(region: Region) -> Indices:
            own = p.take(waiting, axis=1)
            inside = _inside(region.tests, own)
            if (served := waiting[inside]).size:
                z[:, served] = apply(region.optimum, own.compress(inside, axis=1))
                mapped[served] = True
                region.hits += len(served)
            return np.asarray(waiting[~inside])

        tried: set[Region] = set()
        if (index := self._indexed()) is not None:
            served, optima = index.serve(p.take(waiting, axis=1))
            z[:, waiting[served]], mapped[waiting[served]] = optima, True
            waiting = np.delete(waiting, served)
        for region in self._order if index is None else self._order[len(index) :]:
            if len(tried) >= _TRIES * len(waiting):
                break
            waiting = serve(region)
            tried.add(region)
        while waiting.size:
            column = int(waiting[0])
            found = solve(column)
            new = None if found is None else self._region_at(found, p[:, column])
            if new is not None and new not in tried:
                waiting = serve(new)
                tried.add(new)
            waiting = waiting[1:] if waiting.size and waiting[0] == column else waiting
        if index is None:
            self._order.sort(key=lambda region: -region.hits)

        z = np.minimum(np.maximum(z, family.lower[:, None]), family.upper[:, None])
        if mapped.any():
            answers = np.concatenate([p, z]).compress(mapped, axis=1)
            mapped[mapped] = (_undecided(self._checks, answers) @ answers >= 0).all(axis=0)
        for column in (~mapped).nonzero()[0].tolist():
            found = solve(column)
            z[:, column] = np.nan if found is None else found
        return z, mapped

    def _indexed(self) -> RegionIndex | None:
        """An index of the first regions in their order, once there are many."""
        if len(self._order) >= (_MANY if self._index is None else _STALE * len(self._index)):
            self._index = RegionIndex(self._order)
        return self._index

    def _region_at(self, z: Array, p: Array) -> Region | None:
        active = (self._bounds @ p - self._G @ z <= _ACTIVE) & self._moved
        if (key := np.packbits(active).tobytes()) not in self._regions:
            region = self._regions[key] = self._region(active, p)
            self._order += [] if region is None else [region]
            self.size += len(key) + (0 if region is None else region.tests.size)
        return self._regions[key]

    def _region(self, active: Mask, p: Array) -> Region | None:
        """Where these rows are the active ones; None unless they settle both z and multipliers."""
        hessian, G, count = self._family.hessian, self._G[active], self._G.shape[1]
        scale = np.abs(self._gradient).max() if hessian is None else hessian.max()
        if len(G) > count or (hessian is None and len(G) < count) or not scale:
            return None
        conditions = np.zeros((count + len(G),) * 2)
        conditions[:count, :count] = 0.0 if hessian is None else hessian / scale
        conditions[count:, :count], conditions[:count, count:] = G, G.T
        try:
            inverse = np.linalg.inv(conditions)
        except np.linalg.LinAlgError:
            return None
        if not np.abs(inverse).max() < _SINGULAR:
            return None
        data = np.vstack([-self._gradient / scale, self._bounds[active]])
        answer = inverse @ data
        answer += inverse @ (data - conditions @ answer)  # removes most of the inverse's rounding
        doubt = np.full(len(inverse), _ROW_DOUBT)
        doubt[:count] = _COST_DOUBT["linear" if hessian is None else "quadratic"]

        others, signed = self._G[~active], ~self._fixed[active]
        slacks = self._bounds[~active] - others @ answer[:count]
        slacks[:, 0] -= np.abs(others @ inverse[:count]) @ doubt + _ROW_DOUBT * self._moved[~active]
        multipliers = answer[count:][signed]
        multipliers[:, 0] -= np.abs(inverse[count:][signed]) @ doubt
        tests = np.vstack([multipliers, slacks])
        return Region(answer[:count], tests / lengths(tests)[:, None], p.copy())


def _inside(tests: Array, p: Array) -> Mask:
    """Whether ``tests @ p >= 0``, however the columns are batched."""
    tests = _undecided(tests, p)
    least = (tests @ p).min(axis=0, initial=np.inf)
    (close,) = (np.abs(least) < CLOSE).nonzero()
    if close.size:  # BLAS rounds by the size of the batch
        least[close] = apply(tests, p[:, close]).min(axis=0)
    return np.asarray(least >= 0)


def _undecided(tests: Array, p: Array) -> Array:
    """The tests ``row @ p >= 0`` that do not hold on the whole box around the columns."""
    if p.shape[1] <= _FEW:
        return tests
    least = np.maximum(tests, 0.0) @ p.min(axis=1) + np.minimum(tests, 0.0) @ p.max(axis=1)
    return np.asarray(tests[least < CLOSE])


def _dominated(G: Array, bounds: Array) -> Mask:
    """The rows that have a parallel one, in z and in the parameters, which is no looser.

    Twins would be active together, and so leave no region.
    """
    rows = np.hstack([G, bounds[:, 1:]])
    length = lengths(rows)
    marks = rows @ np.cos(np.arange(rows.shape[1])) / length  # equal for parallel rows alone
    order = marks.argsort()
    kinds = np.cumsum(np.diff(marks[order], prepend=-np.inf) > ROUNDING)
    order = order[np.lexsort((order, (bounds[:, 0] / length)[order], kinds))]
    dominated = np.zeros(len(rows), dtype=bool)
    dominated[order[1:]] = kinds[1:] == kinds[:-1]
    return dominated
