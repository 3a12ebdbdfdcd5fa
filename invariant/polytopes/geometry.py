"""The cached facts of one polyhedron: emptiness, extent, vertices and minimal rows."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import LARGEST, Array, Indices, Mask, largest_products, lengths
from invariant.base.errors import NumericalError
from invariant.base.tolerances import (
    FEW_ULPS,
    LAST_ULPS,
    RESOLUTION,
    ROUNDING,
    blur,
    flush,
    forgiven,
    product,
)
from invariant.polytopes.affine_hull import AffineHull, centred, find_affine_hull, is_bounded
from invariant.polytopes.convex_hull import (
    MAX_HULL_DIMENSION,
    check_programs,
    hull,
    needed_rows,
    try_qhull,
)
from invariant.polytopes.faces import facets_and_vertices
from invariant.solvers.lp import LinearProgram

_CLIPPED = LARGEST * (1 - 1e-9)  # a bound that was clipped to `LARGEST`, give or take rounding
_PARALLEL_FACETS = 1e-6  # squared angle below which facets cannot place a vertex along them
_LONGEST_STEP = 1e-6  # of the coordinates: a longer step onto the facets follows rounding
_SLACK_NOISE = 4 * ROUNDING  # of a row's terms: a shallower cut may be the rounding of two slacks

# A hint is used only if it leaves the polar set well conditioned.
_HINT_SLACK = 1e4 * ROUNDING  # of a row's terms, so that each slack keeps four digits
_HINT_ASPECT = 1e-12  # the least ratio of the polar's widths along two axes
_HINT_ROUNDNESS = 1e-3  # the radius of a ball that the scaled polar must hold

Rows = tuple[Array, Array]


class Corners(NamedTuple):
    """Points whose hull is the set, and rows that give it. Both may hold near-copies."""

    points: Array
    rows: Indices
    equalities: Indices


class Geometry:
    """The set ``{x : Hx <= h}``.

    `hint` is a guess at a central point: a good one saves every LP, a bad one costs little.
    `magnitude` is as in `find_affine_hull`.
    """

    def __init__(
        self, H: Array, h: Array, hint: Array | None = None, magnitude: Array | None = None
    ) -> None:
        self.H, self.h, self.hint = H, h, hint
        self.dim: int = H.shape[1]
        self.magnitude = np.zeros(self.dim) if magnitude is None else magnitude
        self.zonotope: tuple[Array, Array] | None = None

    @staticmethod
    def known(
        facets: Rows, equalities: Rows, points: Array, magnitude: Array | None = None
    ) -> Geometry:
        """The set with these rows, whose corners are known to be `points`."""
        center = np.ones(len(points)) @ points / len(points)
        result = Geometry(*_stacked(facets, equalities), center, magnitude)
        result.center = center
        count, numbers = len(facets[1]), np.arange(len(facets[1]) + len(equalities[1]))
        result._known_corners = Corners(points, numbers[:count], numbers[count:])
        return result

    @cached_property
    def box(self) -> tuple[Array, Array] | None:
        """Lower and upper bounds, if every row bounds one coordinate and none cross."""
        if np.count_nonzero(self.H) != len(self.H) or not self.H.any(axis=1).all():
            return None
        rows, columns = np.nonzero(self.H)
        entries = self.H[rows, columns]
        ends, up = self.h / entries + 0.0, entries > 0
        lower, upper = np.full(self.dim, -np.inf), np.full(self.dim, np.inf)
        np.minimum.at(upper, columns[up], ends[up])
        np.maximum.at(lower, columns[~up], ends[~up])
        return (lower, upper) if (lower <= upper).all() else None

    @cached_property
    def largest_entry(self) -> float:
        return float(np.abs(self.H).max(initial=0.0))

    @cached_property
    def empty(self) -> bool:
        return not self._plain and self._raw_hull is None

    @property
    def _plain(self) -> bool:
        """Whether the set is known to have points, and a clear shape, with no linear program."""
        return self.box is not None or self.zonotope is not None or self._known_corners is not None

    @cached_property
    def bounded(self) -> bool:
        if self.box is not None:
            return bool(np.isfinite(self.box).all())
        if self._plain or self._raw_hull is None or is_bounded(self.H, self.h, self._raw_hull):
            return True
        self._require_settled()
        return False

    @property
    def flat(self) -> bool:
        return self._raw_hull is None or bool(self._raw_hull.equalities.size) or not self.settled

    @property
    def settled(self) -> bool:
        """Whether rounding leaves the set's shape clear."""
        return self._plain or self._raw_hull is None or self._raw_hull.settled

    def _require_settled(self) -> None:
        if self._raw_hull is not None and not self._raw_hull.settled:
            raise NumericalError(
                "the set is flat, and its rows are too nearly parallel to tell its shape; "
                "give it a little width"
            )

    @cached_property
    def affine_hull(self) -> AffineHull:
        """The affine hull of a set that is not empty, centred if the set is bounded."""
        assert self._raw_hull is not None
        self._require_settled()
        return centred(self.H, self.h, self._raw_hull) if self.bounded else self._raw_hull

    @property
    def enumerable(self) -> bool:
        """Whether the vertices of this non-empty set are the cheap way to an answer."""
        if self._known_corners is not None:
            return True
        return self.bounded and self.affine_hull.basis.shape[1] <= MAX_HULL_DIMENSION

    @cached_property
    def corners(self) -> Corners:
        """The corners of a bounded set that is not empty."""
        if self._known_corners is not None:
            return self._known_corners
        affine = self.affine_hull
        if not affine.basis.shape[1]:
            return Corners(affine.origin[None], affine.rows, affine.equalities)
        G, b = affine.inequalities(self.H, self.h)
        outer, normals = hull(G / b[:, None])
        points = affine.origin + normals @ affine.basis.T
        return Corners(points, affine.rows[outer], affine.equalities)

    @cached_property
    def center(self) -> Array:
        """A point well inside a set that is not empty."""
        return self.corners.points.mean(axis=0) if self.enumerable else self.affine_hull.origin

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """The bounding box of a set that is not empty."""
        if self.box is not None:
            return self.box
        if self.zonotope is None and self._known_corners is not None:
            columns = self._known_corners.points.T.copy()
            return columns.min(axis=1), columns.max(axis=1)
        axes = np.eye(self.dim)
        return -self.support(-axes) + 0.0, self.support(axes)

    @cached_property
    def vertices(self) -> Array:
        """The vertices of a bounded set that is not empty, each once."""
        points, rows, equalities = self.corners
        if len(points) == 1:
            return points
        facets, vertices, touches = self._faces
        points = points[vertices]
        # One Newton step onto the facets, so that a corner at (1, 0) reads (1, 0).
        tight = np.append(rows[facets], equalities)
        touches = np.vstack([touches, np.ones((len(equalities), len(points)), dtype=bool)])
        size = np.abs(points).max(axis=0)
        H, h = self.H[tight], self.h[tight]
        weight = np.abs(H) @ size
        weight = np.divide(1, weight, out=np.zeros_like(weight), where=weight > 0)
        G, gaps = H * size * weight[:, None], touches.T * (h - points @ H.T) * weight
        normal = np.tensordot(touches.T, G[:, :, None] * G[:, None, :], axes=1)
        inverse = np.linalg.pinv(normal, rcond=_PARALLEL_FACETS, hermitian=True)
        steps = inverse @ (gaps @ G)[:, :, None]
        steps[(size * np.abs(steps[:, :, 0])).max(axis=1) > _LONGEST_STEP * size.max()] = 0.0
        points = points + size * steps[:, :, 0]
        shares = np.abs(points) / np.where(size > 0, size, 1.0) * LAST_ULPS + np.abs(steps[:, :, 0])
        return flush(points, size * shares.max(axis=1, keepdims=True))

    def support(self, directions: Array) -> Array:
        """The largest ``d @ x`` over the set, for each row d."""
        if self.zonotope is not None:
            center, generators = self.zonotope
            reach: Array = directions @ center + np.abs(directions @ generators).sum(axis=1)
            return reach
        if self.box is not None:
            lower, upper = self.box
            ends = np.where(directions > 0, upper, np.where(directions < 0, lower, 0.0))
            return np.einsum("ij,ij->i", directions, ends)  # type: ignore[no-any-return]
        if self.empty:
            return np.full(len(directions), -np.inf)
        if self.enumerable:
            return largest_products(directions, self.corners.points)
        return self.support_by_lp(directions)

    def support_by_lp(self, directions: Array) -> Array:
        """`support` of a set that is not empty, with no vertices."""
        affine = self.affine_hull
        G, b = affine.inequalities(self.H, self.h)
        inner = product(directions, affine.basis)
        if not b.size:
            return np.where(inner.any(axis=1), np.inf, directions @ affine.origin)
        unit = np.median(b)
        program = LinearProgram(G, b / unit)
        rise = np.array([program.maximize(direction).value for direction in inner])
        return np.asarray(directions @ affine.origin + unit * rise)

    def blur(self, H: Array, h: Array) -> Array:
        """`tolerances.blur` of the given rows on this non-empty set."""
        return blur(H, h, *self._finite_extent) + self._inherited(H)

    def forgiven(self, H: Array, h: Array) -> Array:
        """`tolerances.forgiven` of the given rows on this non-empty set."""
        return forgiven(H, h, *self._finite_extent) + self._inherited(H)

    @cached_property
    def size(self) -> Array:
        """How large each coordinate gets, as far as it is bounded."""
        if self.empty:
            return self.magnitude
        lower, upper = self._finite_extent
        return np.maximum(-lower, upper)

    def _inherited(self, H: Array) -> Array | float:
        """The rounding that rows inherit from the larger numbers that the set was computed from."""
        return ROUNDING * (np.abs(H) @ self.magnitude) if self.magnitude.any() else 0.0

    @cached_property
    def _finite_extent(self) -> tuple[Array, Array]:
        if self.bounded:
            return self.extent
        lower, upper = (np.where(np.isinf(end), self.center, end) for end in self.extent)
        return lower, upper

    def stretched(self, factors: Array) -> Geometry:
        """The bounded set with each coordinate times a positive factor, and its corners kept."""
        result = Geometry(self.H / factors, self.h, self.center * factors, self.magnitude * factors)
        result._known_corners = self.corners._replace(points=self.corners.points * factors)
        if self.zonotope is not None:
            result.zonotope = self.zonotope[0] * factors, self.zonotope[1] * factors[:, None]
        return result

    def pruned(self) -> Geometry:
        """The same set without its redundant rows. Rows that barely cut are kept."""
        if self.empty or not self.enumerable:
            return self.minimal()
        return self._with_rows(self.corners.rows, self.corners.equalities)

    def minimal(self) -> Geometry:
        """The same set to within its blur, with one row per facet and two per equality."""
        if self.empty:
            return empty_set(self.dim)
        if not self.enumerable:
            affine = self.affine_hull
            G, b = affine.inequalities(self.H, self.h)
            check_programs(G)
            H, size = self.H[affine.rows], np.maximum(np.abs(affine.origin), self.magnitude)
            noise = _SLACK_NOISE * (np.abs(H) @ size) / lengths(H @ affine.basis)
            needed = needed_rows(
                G, b, noise + RESOLUTION * np.maximum(b, np.median(b) if b.size else 0)
            )
            return self._with_rows(affine.rows[needed], affine.equalities)
        points, rows, equalities = self.corners
        return self._with_rows(rows[self._faces[0]] if len(points) > 1 else rows[:0], equalities)

    def _with_rows(self, rows: Indices, equalities: Indices) -> Geometry:
        E, e = self.H[equalities], self.h[equalities]
        if e.size:  # a slab that rounding has closed becomes its middle, not one of its sides
            e = e + flush(E @ self.center - e, np.abs(E) @ self.size * FEW_ULPS)
        kept = (self.H[rows], self.h[rows]), (E, e)
        if self.enumerable:
            result = Geometry.known(*kept, self.corners.points, self.magnitude)
        else:
            result = Geometry(*_stacked(*kept), None, self.magnitude)
        result.zonotope = self.zonotope
        return result

    @cached_property
    def _faces(self) -> tuple[Indices, Indices, Mask]:
        points, rows, _ = self.corners
        return facets_and_vertices(self.H[rows], self.h[rows], points)

    @cached_property
    def _raw_hull(self) -> AffineHull | None:
        if self.zonotope is None and (self.box is None or not self.bounded):
            return find_affine_hull(self.H, self.h, self.magnitude)
        lower, upper = self.extent
        widths = flush(upper - lower, np.maximum(np.abs(upper), self.magnitude))
        if self.box is None:  # the generators' own rounding is no width
            widths = flush(widths, widths.max() * LAST_ULPS)
        return find_affine_hull(self.H, self.h, self.magnitude, widths)

    @cached_property
    def _known_corners(self) -> Corners | None:
        """The corners straight from the hint, if the set is bounded and fairly round about it."""
        if self.hint is None or self.dim > MAX_HULL_DIMENSION or len(self.h) <= self.dim:
            return None
        slack = self.h - self.H @ self.hint
        if not (slack > _HINT_SLACK * (np.abs(self.H) @ np.abs(self.hint))).all():
            return None
        duals = self.H.T.copy() / slack
        scale = np.abs(duals).max(axis=1)
        if not scale.min() > _HINT_ASPECT * scale.max():
            return None
        found = try_qhull(duals.T / scale, roundness=_HINT_ROUNDNESS)
        if found is None:
            return None
        (rows,) = np.bincount(found.simplices.ravel()).nonzero()
        return Corners(self.hint + found.normals / scale, rows, rows[:0])


def _stacked(facets: Rows, equalities: Rows) -> Rows:
    (H, h), (E, e) = facets, equalities
    return (np.vstack([H, E, 0.0 - E]), np.concatenate([h, e, 0.0 - e])) if e.size else facets


def empty_set(dim: int) -> Geometry:
    """The empty set, as the row ``0 <= -1``."""
    return Geometry(np.zeros((1, dim)), np.array([-1.0]))


def from_rows(H: Array, h: Array) -> Geometry:
    """The set of a user's rows, which may be tiny or have infinite bounds."""
    largest = np.abs(H).max(axis=1)
    if (tiny := (largest > 0) & (largest < 1 / LARGEST)).any():  # their squares would vanish
        unit = np.where(tiny, largest, 1.0)
        H, h = H / unit[:, None], np.clip(h, -LARGEST * unit, LARGEST * unit) / unit
        h[h >= _CLIPPED] = np.inf
    if np.isneginf(h).any():
        return empty_set(H.shape[1])
    return Geometry(H[h < np.inf], h[h < np.inf])
