"""From a V-representation (points) to rows, and to simplices."""

from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, largest_products, lengths
from invariant.base.tolerances import FEW_ULPS, LAST_ULPS, ROUNDING, flush, product
from invariant.polytopes.convex_hull import by_pivoting, hull, try_qhull
from invariant.polytopes.faces import facets_and_vertices
from invariant.polytopes.geometry import Geometry

_CLOSED = 1e-10  # share of the volume by which a boundary's area vectors may fail to cancel
_TILING_JITTER = 1e-9  # far above rounding, so that every pivot breaks a tie the same way


class Span(NamedTuple):
    """Vectors in well-scaled coordinates of their span."""

    coordinates: Array
    along: Array  # rows that measure those coordinates
    across: Array  # rows that vanish on the span


def span_of(vectors: Array, size: Array) -> Span:
    """The span of `vectors`, less what is only the rounding of coordinates as large as `size`."""
    noise = size <= ROUNDING * LAST_ULPS * size.max()
    size = np.where(noise, size.max() or 1.0, size)
    axes = np.linalg.svd(vectors / size, full_matrices=len(vectors) < len(size))[2]
    axes = flush(axes, np.full_like(axes, LAST_ULPS)) / size
    extent = np.abs(vectors @ axes.T).max(axis=0, initial=0.0)
    wide = extent > ROUNDING * (np.abs(axes) @ size)
    along = axes[wide] / extent[wide, None]
    return Span(vectors @ along.T, along, axes[~wide])


def span_about_mean(points: Array) -> Span:
    """The span of the points, seen from their mean."""
    return span_of(points - points.mean(axis=0), np.abs(points).max(axis=0))


def unit_rows(H: Array) -> Array:
    return np.asarray(H / lengths(H)[:, None] + 0.0)


def convex_hull(points: Array) -> Geometry:
    """The hull of the points, with its vertices taken from among them."""
    span = span_about_mean(points)
    facets, vertices = span.along, points[:1]
    if len(span.along):
        outer, normals = hull(span.coordinates)
        facets = np.unique(normals, axis=0) @ span.along
        bounds = largest_products(facets, points[outer])
        _, corners, touches = facets_and_vertices(facets, bounds, points[outer])
        vertices, on = points[outer[corners]], span.coordinates[outer[corners]]
        # A facet fitted to all its vertices is truer than the plane of any one simplex in it.
        fits = np.array([np.linalg.lstsq(on[row], np.ones(row.sum()))[0] for row in touches])
        facets = flush(fits @ span.along, np.abs(fits) @ np.abs(span.along) * FEW_ULPS)
    H, E = unit_rows(facets), unit_rows(span.across)
    rows = (H, largest_products(H, points)), (E, product(E, vertices.mean(axis=0)))
    result = Geometry.known(*rows, vertices)
    result.vertices = vertices
    return result


def triangulate(vertices: Array) -> tuple[Array, Array]:
    """Simplices that tile the hull, (count, rank + 1, dim), and the share of it in each."""
    span = span_about_mean(vertices)
    if not len(span.along):
        return vertices[None, :1], np.ones(1)
    points = span.coordinates
    found = try_qhull(points)
    if found is not None:
        sizes = np.abs(np.linalg.det(points[found.simplices]))
    # Qhull may split a merged facet into pieces that overlap. The area vectors of a true
    # boundary add up to nothing.
    if found is None or np.abs(sizes @ found.normals).max() > _CLOSED * sizes.sum():
        found = by_pivoting(points, jitter=_TILING_JITTER)
        sizes = np.abs(np.linalg.det(points[found.simplices]))
    apex = np.broadcast_to(vertices.mean(axis=0), (len(sizes), 1, vertices.shape[1]))
    solid = sizes > 0
    simplices = np.concatenate([apex, vertices[found.simplices]], axis=1)
    return simplices[solid], sizes[solid] / sizes.sum()
