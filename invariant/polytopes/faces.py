"""Which rows are facets and which points are vertices, once near-copies count as one."""

from __future__ import annotations

import numpy as np
import scipy

from invariant.base.arrays import CACHED_ENTRIES, Array, Indices, Mask
from invariant.base.deadline import check_time
from invariant.base.errors import LimitError
from invariant.base.tolerances import ROUNDING, blur
from invariant.base.work import spend

# A thin set must keep both of its long sides, however close they are. So a point touches a row
# only within these shares of the row's distance from the centre.
_TOUCHING = 1e-9
_MOST_ROUNDING = 1e-3  # on top of that, where rounding is as large

_MOST_ENTRIES = 1e9  # of the table of rows and points, at a byte each
_BATCH_ENTRIES = 2**22  # of one table of overlaps, to bound memory
_DENSE_ENTRIES = 2**20  # of a table: above this, sparse products are quicker


def facets_and_vertices(H: Array, h: Array, points: Array) -> tuple[Indices, Indices, Mask]:
    """Sift rows and points that describe the same polytope.

    A facet is a row whose points no other row touches as well, and likewise for a vertex.
    Returns their numbers and which vertex lies on which facet.
    """
    if len(H) * len(points) > _MOST_ENTRIES:
        raise LimitError(f"{len(H):,} rows and {len(points):,} vertices are too many to match up")
    spend("slack", len(H) * len(points))
    lower, upper = points.min(axis=0), points.max(axis=0)
    depth = h - H @ points.mean(axis=0)
    rounding = ROUNDING * np.abs(H) @ np.maximum(-lower, upper)
    most = _TOUCHING * depth + np.minimum(rounding, _MOST_ROUNDING * depth)
    near = np.minimum(blur(H, h, lower, upper), most)
    touches = np.array([points @ row >= limit for row, limit in zip(H, h - near, strict=True)])
    facets = _maximal(touches)
    vertices = _maximal(touches[facets].T)
    return facets, vertices, touches[np.ix_(facets, vertices)]


def touching(H: Array, near: Array, points: Array) -> scipy.sparse.csr_array:
    """A 1 for each row and point with ``row @ point >= near``."""
    spend("product", 2 * len(H) * len(points))
    columns, size, count = points.T.copy(), max(1, CACHED_ENTRIES // len(points)), len(points)
    parts = [
        i * count + np.flatnonzero(H[i : i + size] @ columns >= near[i : i + size, None])
        for i in range(0, len(H), size)
    ]
    rows, touched = np.divmod(np.concatenate(parts), count)
    starts = np.searchsorted(rows, np.arange(len(H) + 1))
    entries = np.ones(len(rows), dtype=np.int32), touched, starts
    return scipy.sparse.csr_array(entries, shape=(len(H), count))


def _maximal(sets: Mask) -> Indices:
    """The rows, read as sets, that no other contains. Of equal rows, the first."""
    distinct = np.sort(np.unique(np.packbits(sets, axis=1), axis=0, return_index=True)[1])
    chosen = sets[distinct]
    sizes = chosen.sum(axis=1)
    # In a large table each row has few members.
    table = scipy.sparse.csr_array(chosen) if sets.size > _DENSE_ENTRIES else chosen
    members = table.astype(np.float32)
    keep = sizes >= min(sizes.max(), 1)
    for size in np.unique(sizes[keep])[-2::-1]:
        larger, group = members[keep & (sizes > size)].T, np.flatnonzero(sizes == size)
        for part in np.array_split(group, 1 + len(group) * larger.shape[1] // _BATCH_ENTRIES):
            check_time()
            keep[part[(members[part] @ larger >= size).nonzero()[0]]] = False
    return np.asarray(distinct[keep])
