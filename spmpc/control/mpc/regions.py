"""Regions of parameters on which an optimum is affine, and a quick search among very many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from invariant.base.arrays import Array, Indices

CLOSE = 1e-9
"""More than rounding leaves of a test whose entries are at most 1."""

_SIEVE = 10  # of a region's tests, that are tried on every program
_AT_ONCE = 2**18  # results of tests, so that they stay in cache


@dataclass(eq=False)
class Region:
    """The optimum is ``optimum @ p`` wherever ``tests @ p >= 0``.

    It was found at the parameters `first`, and `hits` counts its uses.
    """

    optimum: Array
    tests: Array
    first: Array
    hits: int = 0


class RegionIndex:
    """Many regions, tested together. The few borders nearest to where each was found rule out
    nearly all programs, and only the others meet its remaining tests."""

    def __init__(self, regions: Sequence[Region]) -> None:
        most = max(len(each.tests) for each in regions)
        self._optima = np.array([each.optimum for each in regions])
        nearest_first = (each.tests[np.argsort(each.tests @ each.first)] for each in regions)
        self._tests = np.array([each[np.arange(most) % len(each)] for each in nearest_first])
        self._sieve = np.ascontiguousarray(self._tests[:, :_SIEVE].swapaxes(0, 1))

    def __len__(self) -> int:
        return len(self._optima)

    def serve(self, p: Array) -> tuple[Indices, Array]:
        """The columns of `p` that are clearly inside a region, and their optima as columns."""
        found, size = np.full(p.shape[1], -1), max(1, _AT_ONCE // self._sieve[..., 0].size)
        flat = self._sieve.reshape(-1, len(p))
        for first in range(0, p.shape[1], size):
            own = p[:, first : first + size]
            passes = (flat @ own).reshape(*self._sieve.shape[:2], -1).min(axis=0) >= CLOSE
            regions, columns = passes.nonzero()
            inside = (self._tests[regions] @ own.T[columns, :, None]).min(axis=(1, 2)) >= CLOSE
            found[first + columns[inside]] = regions[inside]
        (served,) = (found >= 0).nonzero()
        # Summed in order, as `apply` does, for the same bits.
        terms = self._optima[found[served]] * p.T[served, None]
        return served, np.add.accumulate(terms, axis=2)[:, :, -1].T
