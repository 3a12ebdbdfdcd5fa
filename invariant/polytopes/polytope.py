"""The public face of a convex polyhedron: checked arguments, queries and set algebra."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, as_array, as_count, expect
from invariant.base.errors import (
    EmptySetError,
    InputError,
    LimitError,
    NumericalError,
    UnboundedError,
)
from invariant.base.tolerances import FEW_ULPS, flush, product
from invariant.polytopes import display, queries
from invariant.polytopes.fourier_motzkin import eliminate
from invariant.polytopes.geometry import Geometry, empty_set, from_rows
from invariant.polytopes.pyramids import volume_by_pyramids
from invariant.polytopes.queries import Ball
from invariant.polytopes.v_rep import convex_hull, triangulate
from invariant.polytopes.zonotope import (
    MOST_FACETS,
    Zonotope,
    as_zonotope,
    from_generators,
    is_lopsided,
    most_facets,
)

MOST_SUMS = 5_000_000
_FEW_FACETS = 300  # of a zonotope: with more, the hull of its vertices is slow
_PYRAMIDS_FROM = 6  # dimensions: with fewer, a triangulation is small and quicker


class Polytope:
    """The set ``{x : Hx <= h}``. It may be empty, flat or unbounded, and never changes.

    Making one only checks and stores the rows. Emptiness, the bounding box and the vertices are
    worked out when first needed, and kept. Tolerances are relative to the set's own size, so
    coordinates may have unlike units. An operation that solves linear programs raises
    `NumericalError` if the set is too badly conditioned for them. One that needs a hull, or a
    linear program for each row, raises `LimitError` if the set is too large for that;
    `invariant.time_limit` bounds the time of any.

    | Operator | Meaning |
    |---|---|
    | ``P + Q``, ``P + x`` | Minkowski sum, translation |
    | ``P - Q``, ``P - x`` | Pontryagin difference, translation |
    | ``P & Q`` | intersection |
    | ``M @ P``, ``a * P``, ``-P`` | image under a matrix, a number, a reflection |
    | ``x in P``, ``P <= Q``, ``P == Q`` | membership, inclusion, equality as sets |

    Parameters
    ----------
    H : (rows, dim) array
        One outward normal per row, of any length. With no rows, the set is the whole space.
    h : (rows,) array
        The bounds. A row whose bound is ``inf`` is left out, and ``-inf`` gives the empty set.

    Raises
    ------
    InputError
        If the shapes do not agree, or an entry is NaN or of size 1e100 or more (but for an
        infinite bound).

    Examples
    --------
    >>> from invariant import Polytope
    >>> triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 2])
    >>> triangle.vertices().round(9).tolist()
    [[0.0, 0.0], [0.0, 2.0], [2.0, 0.0]]
    >>> square = Polytope.box([0, 0], [1, 1])
    >>> square <= triangle, [2, 2] in triangle
    (True, False)
    >>> round((triangle + square).volume(), 9)
    7.0
    >>> (triangle + square) - square == triangle
    True
    """

    __slots__ = ("_geometry",)
    __array_ufunc__ = None  # makes NumPy leave `M @ P` and `x + P` to this class
    _geometry: Geometry

    def __init__(self, H: ArrayLike, h: ArrayLike) -> None:
        H, h = as_array(H, "H", 2), as_array(h, "h", 1, infinite=True)
        if len(H) != len(h) or not H.shape[1]:
            raise InputError(
                f"H has shape {H.shape} and h has shape {h.shape}: "
                "H needs at least one column, and one row for each entry of h"
            )
        self._adopt(from_rows(H, h))

    def _adopt(self, geometry: Geometry) -> None:
        geometry.H.flags.writeable = geometry.h.flags.writeable = False
        object.__setattr__(self, "_geometry", geometry)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Polytope cannot be changed; make a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return wrap, (self._geometry,)

    def __repr__(self) -> str:
        return f"Polytope(dim={self.dim}, rows={len(self.h)})"

    def __str__(self) -> str:
        """``print(P)``: its `repr`, and its rows if there are up to 12 in up to six dimensions."""
        return display.as_text(repr(self), self._geometry)

    def _repr_html_(self) -> str:
        return display.as_html(repr(self), self._geometry)

    # Constructors

    @staticmethod
    def from_vertices(V: ArrayLike) -> Polytope:
        """The convex hull of some points, with one row per facet and two per equality.

        Parameters
        ----------
        V : (points, dim) or (points,) array
            One point per row; they need not all be vertices. A vector is read as points on a line.

        Returns
        -------
        Polytope
            Flat if the points do not span the space, and empty if there are none.

        Raises
        ------
        InputError
            If `V` is not a vector or a matrix of finite numbers.
        LimitError
            If the hull has more than about a million facets.
        """
        points = as_array(V, "V", 1, 2)
        points = points[:, None] if points.ndim == 1 else points
        if not points.size:
            return Polytope.empty(points.shape[1])
        return wrap(convex_hull(points))

    @staticmethod
    def box(lower: ArrayLike, upper: ArrayLike) -> Polytope:
        """The box ``{x : lower <= x <= upper}``.

        Parameters
        ----------
        lower : (dim,) array or float
            The least value of each coordinate; ``-inf`` for none.
        upper : (dim,) array or float
            The largest value of each coordinate; ``inf`` for none.

        Returns
        -------
        Polytope
            With the rows of the finite upper bounds first. It is empty if two bounds cross.

        Raises
        ------
        InputError
            If the shapes differ, or an entry is NaN.
        """
        low = np.atleast_1d(as_array(lower, "lower", 0, 1, infinite=True))
        high = np.atleast_1d(as_array(upper, "upper", 0, 1, infinite=True))
        if low.shape != high.shape:
            raise InputError(f"lower has shape {low.shape} but upper has shape {high.shape}")
        axes = np.eye(len(low))
        result = Polytope(np.vstack([axes, 0.0 - axes]), np.concatenate([high, 0.0 - low]))
        if np.isfinite([low, high]).all():
            result._geometry.hint = (low + high) / 2
        return result

    @staticmethod
    def zonotope(center: ArrayLike, generators: ArrayLike) -> Polytope:
        """The zonotope ``{center + generators @ t : |t| <= 1}``, with the bound on each entry of t.

        Its facets are listed at once: up to ``2 * comb(count, dim - 1)`` of them.

        Parameters
        ----------
        center : (dim,) array
            The point of symmetry.
        generators : (dim, count) array
            One half-edge per column.

        Returns
        -------
        Polytope
            In minimal form, but for near-copies among more than 2,000 rows. It has a closed form
            for `support`, as do its images, and its sums with boxes and other zonotopes.

        Raises
        ------
        InputError
            If the shapes do not agree.
        LimitError
            If there could be more than 200,000 facets.
        """
        middle, G = as_array(center, "center", 1), as_array(generators, "generators", 2)
        if len(G) != len(middle):
            raise InputError(
                f"center has shape {middle.shape} but generators has shape {G.shape}: "
                "each generator is a column"
            )
        return wrap(from_generators(middle, G))

    @staticmethod
    def empty(dim: int) -> Polytope:
        """The empty set, which keeps its number of coordinates.

        Parameters
        ----------
        dim : int
            The number of coordinates.

        Returns
        -------
        Polytope
            With the one row ``0 <= -1``.

        Raises
        ------
        InputError
            If `dim` is not a whole number of at least 1.
        """
        return wrap(empty_set(as_count(dim, "dim")))

    # Questions

    @property
    def H(self) -> Array:
        """The normals, (rows, dim), read-only. Redundant rows stay until `minimal` drops them."""
        return self._geometry.H

    @property
    def h(self) -> Array:
        """The bounds, (rows,), read-only and finite."""
        return self._geometry.h

    @property
    def dim(self) -> int:
        """The number of coordinates, whether or not the set is flat."""
        return self._geometry.dim

    def is_empty(self) -> bool:
        """Whether the set has no point.

        Returns
        -------
        bool
            False for a set that rounding alone would empty, which counts as flat instead. A
            doubtful case is decided in exact arithmetic.
        """
        return self._geometry.empty

    def is_bounded(self) -> bool:
        """Whether the set fits in a box.

        Returns
        -------
        bool
            True for the empty set too.
        """
        return self._geometry.bounded

    def is_flat(self) -> bool:
        """Whether the set has no interior, up to rounding.

        Returns
        -------
        bool
            True for the empty set too.
        """
        return self._geometry.flat

    def contains(self, x: ArrayLike, tolerance: float | None = None) -> Any:
        """Whether points are in the set.

        Parameters
        ----------
        x : (dim,) or (points, dim) array
            One point, or one per row.
        tolerance : float, optional
            The Euclidean distance by which a point may pass a row. By default it is 1e-11 of the
            set's width, plus rounding. A negative one asks for room to spare.

        Returns
        -------
        bool or (points,) array of bool
            One answer per point.

        Raises
        ------
        InputError
            If `x` does not have `dim` coordinates, or is not finite.
        """
        points = self._vectors(x, "x")
        distance = None if tolerance is None else as_array(tolerance, "tolerance", 0)
        inside = queries.contains(self._geometry, points, distance)
        return inside if points.ndim == 2 else bool(inside)

    def __contains__(self, x: ArrayLike) -> bool:
        """``x in P``: whether ``Hx <= h``, as in `contains`. Rows of points must all be in."""
        return bool(np.all(self.contains(x)))

    def is_subset(self, other: Polytope) -> bool:
        """Whether `other` holds all of this set, to about 1e-11 of this set's width.

        It takes this set's `support` along each row of `other`.

        Parameters
        ----------
        other : Polytope
            The outer set.

        Returns
        -------
        bool
            True if this set is empty.

        Raises
        ------
        InputError
            If `other` is not a Polytope with as many coordinates.
        """
        self._match(other)
        return self.is_empty() or queries.satisfies(self._geometry, other.H, other.h)

    def __le__(self, other: Polytope) -> bool:
        """``P <= Q``: inclusion, as in `is_subset`. It costs P's `support` along each row of Q."""
        return self.is_subset(other)

    def __eq__(self, other: object) -> bool:
        """``P == Q``: whether ``P <= Q`` and ``Q <= P``, whatever their rows.

        It costs both inclusions and has their tolerance, so a Polytope cannot be hashed.
        """
        if not isinstance(other, Polytope):
            return NotImplemented
        return self.dim == other.dim and self <= other <= self

    def support(self, direction: ArrayLike) -> Any:
        """The support function: the largest ``direction @ x`` over the set.

        Boxes and zonotopes have a closed form. Other bounded sets of up to six dimensions find
        their vertices once, and the rest solve a linear program per direction.

        Parameters
        ----------
        direction : (dim,) or (directions, dim) array
            One direction, or one per row, of any length.

        Returns
        -------
        float or (directions,) array
            ``inf`` where the set is unbounded, and ``-inf`` for the empty set.

        Raises
        ------
        InputError
            If `direction` does not have `dim` coordinates, or is not finite.
        """
        directions = self._vectors(direction, "direction")
        values = self._geometry.support(np.atleast_2d(directions))
        return values if directions.ndim == 2 else float(values[0])

    def bounds(self) -> tuple[Array, Array]:
        """The smallest box around the set, from its `support` along each axis.

        Returns
        -------
        lower : (dim,) array
            The least value of each coordinate; ``-inf`` where there is none.
        upper : (dim,) array
            The largest value of each coordinate; ``inf`` where there is none.

        Raises
        ------
        EmptySetError
            If the set is empty.
        """
        self._need_points("bounds")
        lower, upper = self._geometry.box or self._geometry.extent
        return lower.copy(), upper.copy()

    def vertices(self) -> Array:
        """The vertices, found once and kept. Their number can grow as ``rows ** (dim / 2)``.

        Returns
        -------
        (vertices, dim) array
            In lexicographic order, with near-copies merged. The empty set has no rows.

        Raises
        ------
        UnboundedError
            If the set is not bounded.
        LimitError
            If the set has more than about a million vertices or facets; fewer, in many dimensions,
            if many of them meet.
        """
        if self.is_empty():
            return np.zeros((0, self.dim))
        if not self.is_bounded():
            raise UnboundedError("the set is not bounded, so vertices do not describe it")
        vertices = self._geometry.vertices
        return vertices[np.lexsort(vertices.T[::-1])]

    def simplices(self) -> tuple[Array, Array]:
        """A triangulation: simplices that tile the set and meet at the mean of its vertices.

        Returns
        -------
        simplices : (count, corners, dim) array
            Each has ``dim + 1`` corners, or fewer if the set is flat.
        shares : (count,) array
            The share of the set in each. They add up to 1.

        Raises
        ------
        EmptySetError
            If the set is empty.
        UnboundedError
            If the set is not bounded.
        LimitError
            If the set has more than about a million vertices or facets; fewer, in many dimensions,
            if many of them meet.
        """
        self._need_points("simplices")
        return triangulate(self.vertices())

    def volume(self) -> float:
        """The volume. Unless the set is a box, it costs the vertices, and a sum over the faces.

        Returns
        -------
        float
            In the product of the coordinates' units: 0 for a flat or empty set, and otherwise
            ``inf`` for an unbounded one.

        Raises
        ------
        LimitError
            If the set has more than about a million vertices or facets; fewer, in many dimensions,
            if many of them meet.
        """
        if self.is_flat():
            return 0.0
        if not self.is_bounded():
            return np.inf
        if self._geometry.box is not None:
            return float(np.prod(np.ptp(self._geometry.box, axis=0)))
        if self.dim >= _PYRAMIDS_FROM:
            self.vertices()  # if they are refused, neither way has an answer
            with contextlib.suppress(LimitError, NumericalError):
                return volume_by_pyramids(self._geometry)
        return queries.volume_of(self.simplices()[0])

    def chebyshev_ball(self) -> Ball:
        """A largest Euclidean ball inside the set, by a linear program.

        Returns
        -------
        Ball
            The named pair ``(center, radius)``, with `center` of shape (dim,). The radius is 0 if
            the set is flat, and ``inf`` if it holds balls of any size.

        Raises
        ------
        EmptySetError
            If the set is empty.
        """
        self._need_points("Chebyshev ball")
        return queries.chebyshev_ball(self._geometry)

    def nearest(self, x: ArrayLike) -> Array:
        """The Euclidean projection of a point onto the set, by least-distance programming.

        Parameters
        ----------
        x : (dim,) array
            The point.

        Returns
        -------
        (dim,) array
            The closest point of the set: a copy of `x` if that is inside.

        Raises
        ------
        EmptySetError
            If the set is empty.
        InputError
            If `x` does not have `dim` coordinates, or is not finite.
        """
        self._need_points("nearest point")
        point = self._vectors(x, "x", batch=False).copy()
        if self.contains(point, tolerance=0):
            return point
        return queries.nearest_point(self._geometry, point)

    # New sets

    def minimal(self) -> Polytope:
        """The same set without its redundant rows, to about 1e-11 of its width.

        A bounded set of up to six dimensions costs its vertices, and any other a linear program
        per row.

        Returns
        -------
        Polytope
            With one row per facet, in their old order, and then two per equality.

        Raises
        ------
        LimitError
            If the hull is too large, or the linear programs would have 1e9 entries in all.
        """
        return wrap(self._geometry.minimal())

    def project(self, dims: Sequence[int]) -> Polytope:
        """The projection onto some coordinates, by Fourier-Motzkin elimination.

        Each coordinate that goes can square the number of rows, and costs a `minimal`.

        Parameters
        ----------
        dims : sequence of int
            The coordinates to keep, counted from 0, in the order that the result has them.

        Returns
        -------
        Polytope
            In minimal form, with ``len(dims)`` coordinates.

        Raises
        ------
        InputError
            If `dims` is empty, repeats a coordinate, or names one that the set does not have.
        LimitError
            If one elimination has to combine more than a million pairs of rows.
        """
        kept = [as_count(index, "each of dims", least=0) for index in np.ravel(dims)]
        if not kept or len(set(kept)) < len(kept) or max(kept) >= self.dim:
            raise InputError(f"dims must be distinct coordinates below {self.dim}, not {kept}")
        order = kept + [index for index in range(self.dim) if index not in kept]
        whole = Geometry(self.H[:, order], self.h, None, self._geometry.magnitude[order])
        if whole.empty or not whole.flat or not whole.enumerable:
            return wrap(_eliminated(whole, len(kept)))
        # Nearly parallel equalities magnify the rounding of an elimination, but not of a vertex.
        points = whole.corners.points[:, : len(kept)]
        with contextlib.suppress(NumericalError):
            if points in (result := wrap(_eliminated(whole, len(kept)))):
                return result
        return Polytope.from_vertices(points)

    def preimage(self, M: ArrayLike, offset: ArrayLike | None = None) -> Polytope:
        """The set ``{x : Mx + offset in P}``, which costs only a matrix product.

        Parameters
        ----------
        M : (dim, columns) array
            It need not be square or invertible.
        offset : (dim,) array, optional
            Zero by default.

        Returns
        -------
        Polytope
            With `columns` coordinates, and a row for each of this set's. It may be unbounded.

        Raises
        ------
        InputError
            If the shapes do not agree.
        """
        M = as_array(M, "M", 2)
        if len(M) != self.dim:
            raise InputError(f"M has shape {M.shape}, but the set has {self.dim} coordinates")
        moved = self if offset is None else self - offset
        return Polytope(product(self.H, M), moved.h)

    def image(self, M: ArrayLike, offset: ArrayLike | None = None) -> Polytope:
        """The set ``{Mx + offset : x in P}``.

        A box or a zonotope gives a `zonotope`. Another bounded set of up to six dimensions maps its
        vertices and takes their hull. Any other is projected, at the cost of `project` over all its
        coordinates.

        Parameters
        ----------
        M : (new dim, dim) array
            It need not be square or invertible.
        offset : (new dim,) array, optional
            Zero by default.

        Returns
        -------
        Polytope
            In minimal form.

        Raises
        ------
        InputError
            If the shapes do not agree.
        LimitError
            If the hull or the projection is too large.
        """
        M = as_array(M, "M", 2)
        self._vectors(M, "M")
        if (own := self._zonotope) is None:
            result = self._image(M)
        else:
            result = _zonotope_of((M @ own[0], product(M, own[1])), [self], lambda: self._image(M))
        return result if offset is None else result + offset

    def _image(self, M: Array) -> Polytope:
        if self.is_empty():
            return Polytope.empty(len(M))
        if self._geometry.enumerable:
            return Polytope.from_vertices(product(self.vertices(), M.T))
        graph = np.hstack([np.eye(len(M)), -M])
        H = np.vstack([np.pad(self.H, ((0, 0), (len(M), 0))), graph, -graph])
        return Polytope(H, np.pad(self.h, (0, 2 * len(M)))).project(range(len(M)))

    def __rmatmul__(self, M: ArrayLike) -> Polytope:
        """``M @ P``: the set ``{Mx : x in P}``. As in `image`, it costs a hull or a projection."""
        return self.image(M)

    def __mul__(self, factor: float) -> Polytope:
        """``a * P`` or ``P * a``: the set ``{ax : x in P}``, scaled about the origin.

        It only rescales the rows. A factor of 0 gives the origin, or leaves an empty set empty.
        """
        factor = float(as_array(factor, "the factor", 0))
        if factor == 0:
            return self.image(np.zeros((self.dim, self.dim)))
        result = Polytope(np.sign(factor) * self.H, abs(factor) * self.h)
        if (own := self._geometry.zonotope) is not None:
            _mark(result, (factor * own[0], factor * own[1]))
        return result

    __rmul__ = __mul__

    def __neg__(self) -> Polytope:
        """``-P``: the set ``{-x : x in P}``, by negating the rows. ``P + -Q`` is not ``P - Q``."""
        return self * -1.0

    def __and__(self, other: Polytope) -> Polytope:
        """``P & Q``: the intersection, which only stacks the rows of P on those of Q.

        Redundant rows pile up until `minimal` drops them.
        """
        self._match(other)
        H, h = np.vstack([self.H, other.H]), np.concatenate([self.h, other.h])
        magnitude = np.maximum(self._geometry.magnitude, other._geometry.magnitude)
        return wrap(Geometry(H, h, self._geometry.hint, magnitude))

    def __add__(self, other: Polytope | ArrayLike) -> Polytope:
        """``P + Q``: the Minkowski sum ``{x + y : x in P, y in Q}``. A vector Q translates P.

        Two boxes add their ends, and boxes and zonotopes give a `zonotope`. Other bounded sets of
        up to six dimensions cost the hull of every sum of two vertices, and the rest a projection
        from twice the dimension. A sum that is too large raises `LimitError`.
        """
        if not isinstance(other, Polytope):
            return self - -self._vectors(other, "the shift", batch=False)
        self._match(other)
        if self.is_empty() or other.is_empty():
            return Polytope.empty(self.dim)
        if self._geometry.box is not None and other._geometry.box is not None:
            return Polytope.box(*np.add(self._geometry.box, other._geometry.box))
        if (first := self._zonotope) is None or (second := other._zonotope) is None:
            return self._sum(other)
        both = first[0] + second[0], np.hstack([first[1], second[1]])
        return _zonotope_of(both, [self, other], lambda: self._sum(other))

    def _sum(self, other: Polytope) -> Polytope:
        if self._geometry.enumerable and other._geometry.enumerable:
            if len(self.vertices()) * len(other.vertices()) > MOST_SUMS:
                raise LimitError(f"the sum needs more than {MOST_SUMS:,} pairs of vertices")
            sums = self.vertices()[:, None] + other.vertices()
            return Polytope.from_vertices(sums.reshape(-1, self.dim))
        # The pairs (x + y, y) with x in this set and y in the other.
        H = np.block([[self.H, -self.H], [np.zeros_like(other.H), other.H]])
        return Polytope(H, np.concatenate([self.h, other.h])).project(range(self.dim))

    __radd__ = __add__

    def __sub__(self, other: Polytope | ArrayLike) -> Polytope:
        """``P - Q``: the Pontryagin difference ``{x : x + Q inside P}``. A vector Q translates P.

        It keeps P's rows and lowers each bound by Q's `support`, which is the whole cost. The
        result may be empty; if Q is empty, it is the whole space. ``(P - Q) + Q`` lies inside P,
        and can be smaller.
        """
        if not isinstance(other, Polytope):
            shift = self._vectors(other, "the shift", batch=False)
            moved = self - Polytope.box(shift, shift)
            own = self._geometry.zonotope
            return moved if own is None else _mark(moved, (own[0] - shift, own[1]))
        self._match(other)
        if other.is_empty():
            return Polytope(np.zeros((0, self.dim)), [])
        reach = other._geometry.support(self.H)
        if np.isinf(reach).any():
            return Polytope.empty(self.dim)
        size = np.nan_to_num(np.abs(other.bounds()), posinf=0.0).max(axis=0)
        h = flush(self.h - reach, np.abs(self.h) * FEW_ULPS)
        return wrap(Geometry(self.H, h, None, np.maximum(size, self._geometry.magnitude)))

    @property
    def _zonotope(self) -> Zonotope | None:
        return None if is_lopsided(self._geometry) else as_zonotope(self._geometry)

    # Checks

    def _vectors(self, value: ArrayLike, name: str, batch: bool = True) -> Array:
        vectors = np.atleast_1d(as_array(value, name, *((0, 1, 2) if batch else (0, 1))))
        if vectors.shape[-1] != self.dim:
            raise InputError(
                f"{name} has shape {vectors.shape}, but the set has {self.dim} coordinates"
            )
        return vectors

    def _match(self, other: Polytope) -> None:
        expect(other, Polytope, "the other set")
        if other.dim != self.dim:
            raise InputError(f"the sets have {self.dim} and {other.dim} coordinates")

    def _need_points(self, what: str) -> None:
        if self.is_empty():
            raise EmptySetError(f"the set is empty, so it has no {what}")


def _eliminated(geometry: Geometry, dim: int) -> Geometry:
    """The projection onto the first `dim` coordinates."""
    while not geometry.empty and geometry.dim > dim:
        geometry = geometry.minimal()
        H, h, center = geometry.H, geometry.h, geometry.center
        terms = np.abs(h) + np.abs(H) @ geometry.magnitude
        H, h, _ = eliminate(H[:, :-1], h, H[:, -1], terms)
        geometry = Geometry(H, h, center[:-1], np.abs(center[:-1]))
    return empty_set(dim) if geometry.empty else geometry.minimal()


def _zonotope_of(
    zonotope: Zonotope, operands: Sequence[Polytope], by_vertices: Callable[[], Polytope]
) -> Polytope:
    """The result of an operation on zonotopes, by the quicker of two ways.

    Vertices also serve small operands with many dependent generators, whose count of facets is
    far too high.
    """
    small = all(len(P.h) <= _FEW_FACETS for P in operands)
    few = 2 ** zonotope[1].shape[1] <= _FEW_FACETS  # vertices, which saves counting the facets
    if small and (few or not _FEW_FACETS < most_facets(*zonotope) <= MOST_FACETS):
        return _mark(by_vertices(), zonotope)
    return wrap(from_generators(*zonotope))


def _mark(fresh: Polytope, zonotope: Zonotope) -> Polytope:
    """Note on a set that was just made that it is this zonotope."""
    fresh._geometry.zonotope, fresh._geometry.hint = zonotope, zonotope[0]
    return fresh


def product_of(sets: Sequence[Polytope]) -> Polytope:
    """The Cartesian product."""
    return Polytope(
        scipy.linalg.block_diag(*(P.H for P in sets)), np.concatenate([P.h for P in sets])
    )


def wrap(geometry: Geometry) -> Polytope:
    """The public face of rows that need no checking."""
    polytope = object.__new__(Polytope)
    polytope._adopt(geometry)
    return polytope


def unwrap(polytope: Polytope) -> Geometry:
    """The rows of a polytope and all that is known of them, for this package's algorithms."""
    return polytope._geometry
