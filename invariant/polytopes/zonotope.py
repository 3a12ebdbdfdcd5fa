"""Zonotopes: sums of segments, whose sums, images and facets need no convex hull."""

from __future__ import annotations

import itertools
import math

import numpy as np

from invariant.base.arrays import Array, lengths
from invariant.base.deadline import check_time
from invariant.base.errors import LimitError
from invariant.base.tolerances import FEW_ULPS, PARALLEL, ROUNDING, forgiven
from invariant.polytopes.geometry import Geometry
from invariant.polytopes.v_rep import Span, span_of, unit_rows

MOST_FACETS = 200_000
_MOST_SIFTED = 2000  # rows: among more, finding the near-copies costs more than all the rest
_DIGITS = 13  # to which the directions of two generators agree, if they count as one

Zonotope = tuple[Array, Array]
"""The centre, and the generators as columns."""


def as_zonotope(own: Geometry) -> Zonotope | None:
    """The centre and the generators of a set, if it is known to have them."""
    if own.box is None or not own.bounded:
        return own.zonotope
    lower, upper = own.box
    return (lower + upper) / 2, np.diag((upper - lower) / 2)


def is_lopsided(own: Geometry) -> bool:
    """Whether it is a box like [-1e20, 5], whose near end a centre and a width would blur."""
    if own.box is None or not own.bounded:
        return False
    rounding = FEW_ULPS * ROUNDING * np.abs(own.H) @ own.size
    return bool((rounding > forgiven(own.H, own.h, *own.box)).any())


def most_facets(center: Array, generators: Array) -> int:
    """The number of facets, if no generators but parallel ones are dependent; else more."""
    return _facet_count(_edges(center, generators)[1])


def from_generators(center: Array, generators: Array) -> Geometry:
    """The zonotope with one row per facet. Among thousands of rows, some may be near-copies."""
    span, edges = _edges(center, generators)
    normals, rank = span.along, len(span.along)
    if _facet_count(edges) > MOST_FACETS:
        raise LimitError(f"the zonotope may have more than {MOST_FACETS:,} facets")
    if rank > 1:  # a facet lies along edges that span all dimensions but one
        check_time()
        _, singular, right = np.linalg.svd(np.array(list(itertools.combinations(edges, rank - 1))))
        across = right[singular[:, -1] > PARALLEL, -1]
        normals = (_distinct(across) if 2 * len(across) > _MOST_SIFTED else across) @ span.along
    H = unit_rows(np.vstack([normals, -normals, span.across, -span.across]))
    size = np.abs(center) + np.abs(generators).sum(axis=1)
    result = Geometry(H, H @ center + np.abs(H @ generators).sum(axis=1), center, size)
    result.zonotope = center, generators
    return result.minimal() if len(H) <= _MOST_SIFTED else result


def _edges(center: Array, generators: Array) -> tuple[Span, Array]:
    """The generators' span, and their directions in it."""
    span = span_of(generators.T, np.abs(center) + np.abs(generators).sum(axis=1))
    edges = span.coordinates[span.coordinates.any(axis=1)]
    return span, _distinct(edges / lengths(edges)[:, None]) if edges.size else edges


def _distinct(directions: Array) -> Array:
    """Of unit vectors that are equal or opposite, the first."""
    rounded = directions.round(_DIGITS)
    signs = np.sign(np.take_along_axis(rounded, np.abs(rounded).argmax(axis=1)[:, None], axis=1))
    return directions[np.sort(np.unique(rounded * signs + 0.0, axis=0, return_index=True)[1])]


def _facet_count(edges: Array) -> int:
    count, rank = edges.shape
    return 2 * math.comb(count, rank - 1) if rank else 0
