"""Minkowski sums that are kept as their terms, with no rows until the end."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import CACHED_ENTRIES, Array, largest_products
from invariant.base.deadline import check_time
from invariant.base.errors import LimitError
from invariant.base.tolerances import product
from invariant.polytopes.convex_hull import hull, most_rows
from invariant.polytopes.polytope import MOST_SUMS, Polytope, unwrap
from invariant.polytopes.v_rep import span_about_mean, unit_rows
from invariant.polytopes.zonotope import as_zonotope, is_lopsided

_SAMPLED = 3  # vertices for each normal that is wanted
_SAMPLE_SIMPLICES = 300_000  # which their hull cannot pass, by the upper bound theorem


class TooManyFacetsError(LimitError):
    """A sum has more facets than its caller can use."""


class Sum(NamedTuple):
    """A zonotope, with its generators as columns, plus the hull of each set of points."""

    center: Array
    generators: Array
    hulls: tuple[Array, ...]

    @staticmethod
    def of(P: Polytope) -> Sum:
        """A bounded set that is not empty."""
        if (zonotope := as_zonotope(unwrap(P))) is None or is_lopsided(unwrap(P)):
            return Sum(np.zeros(P.dim), np.zeros((P.dim, 0)), (P.vertices(),))
        return Sum(*zonotope, ())

    def image(self, M: Array) -> Sum:
        generators = product(M, self.generators)
        hulls = tuple(product(points, M.T) for points in self.hulls)
        return Sum(product(M, self.center), generators[:, generators.any(axis=0)], hulls)

    def plus(self, other: Sum) -> Sum:
        generators = np.hstack([self.generators, other.generators])
        return Sum(self.center + other.center, generators, self.hulls + other.hulls)

    def support(self, directions: Array) -> Array:
        reach = directions @ self.center + np.abs(directions @ self.generators).sum(axis=1)
        return np.asarray(reach + sum(largest_products(directions, each) for each in self.hulls))

    def furthest(self, directions: Array) -> Array:
        """For each direction, a point at which `support` is reached."""
        found = self.center + np.sign(directions @ self.generators) @ self.generators.T
        for points in self.hulls:
            parts = np.array_split(directions, 1 + len(directions) * len(points) // CACHED_ENTRIES)
            found += points[np.concatenate([(part @ points.T).argmax(axis=1) for part in parts])]
        return np.asarray(found)

    def terms(self) -> list[Array]:
        """Sets of points whose hulls add up to it."""
        segments = (np.array([half, -half]) for half in self.generators.T)
        return [*self.hulls, self.center[None], *segments]


def sum_of(parts: Iterable[Array], most_facets: float = np.inf) -> Array:
    """Points whose hull is the sum of the hulls of one or more `parts`.

    It gives up as soon as a partial sum has more than `most_facets`, as the whole has no fewer.
    """
    total, *rest = parts
    for part in rest:
        check_time()
        if not np.ptp(part, axis=0).any():
            total = total + part[0]
        elif len(total) * len(part) > MOST_SUMS:
            raise LimitError(f"the sum needs more than {MOST_SUMS:,} pairs of vertices")
        else:
            total = _extreme((total[:, None] + part).reshape(-1, part.shape[1]), most_facets)
    return total


def _extreme(points: Array, most_facets: float) -> Array:
    """Those of the points that their hull needs, and perhaps a few more."""
    span = span_about_mean(points)
    if not len(span.along):
        return points[:1]
    outer, normals = hull(span.coordinates)
    if len(normals) > most_facets and len(np.unique(normals, axis=0)) > most_facets:
        raise TooManyFacetsError
    return points[outer]


def sampled_normals(sums: Sequence[Sum], wanted: int) -> Array:
    """Normals to choose `wanted` from, for the hull of some sums: those of a sample of vertices."""
    dim, rng = len(sums[0].center), np.random.default_rng(0)
    count = min(_SAMPLED * wanted, most_rows(dim, _SAMPLE_SIMPLICES))

    def furthest(directions: Array) -> Array:
        best = np.argmax([each.support(directions) for each in sums], axis=0)
        found = np.array([each.furthest(directions) for each in sums])
        return np.unique(found[best, np.arange(len(best))], axis=0)

    # The second sample is even in the set's own shape, whatever the units.
    axes = np.vstack([np.eye(dim), -np.eye(dim)])
    size = np.ptp(furthest(axes), axis=0)
    span = span_about_mean(furthest(rng.normal(size=(count, dim)) / np.where(size > 0, size, 1.0)))
    span = span_about_mean(furthest(rng.normal(size=(count, len(span.along))) @ span.along))
    facets = np.unique(hull(span.coordinates)[1], axis=0) @ span.along if len(span.along) else axes
    return unit_rows(np.vstack([facets, span.across, -span.across]))
