"""The affine hull of a polyhedron, in well-scaled coordinates, or the finding that it is empty."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import scipy

from invariant.base.arrays import Array, Indices, lengths
from invariant.base.errors import NumericalError
from invariant.base.tolerances import (
    ABOVE_SOLVER,
    FEW_ULPS,
    LAST_ULPS,
    PARALLEL,
    ROUNDING,
    SOLVER,
    flush,
    product,
)
from invariant.solvers.exact_lp import exact_deepest_point
from invariant.solvers.lp import LinearProgram

_ZOOM = 1e-4  # a radius above this share of an LP's unit is well clear of its tolerance
_FAR = 1e6  # rows further off than this many units cannot matter to one LP
_MOST_ZOOMS = 5  # four steps of `_ZOOM` use up the 16 digits of a float
_DOUBTFUL = 1e3 * ROUNDING  # a radius below this share of the coordinates may be only rounding
_LEVEL = FEW_ULPS * ROUNDING  # a slope this gentle is the rounding of rows that are parallel

# The search for the analytic centre.
_NEWTON_STEPS = 200  # a backstop: any point on the way is inside, and will do
_CENTRED = 0.25  # a Newton decrement at which the Dikin ellipsoid has the set's shape
_STEP_SHARES = 2.0 ** -np.arange(1, 30)  # of the way to the boundary, for the line search

# The search for equalities, with slacks as shares of their rows' terms.
_SLACKEST = 4.0  # a row with more slack is far from tight, and would only spoil the scaling
_FIRST_UNIT = 1e-5  # a small unit keeps the origin of an unbounded set near its facets
_FINEST_UNIT = 1e4 * ROUNDING  # at this unit, a radius of `ROUNDING` is as large as `_ZOOM`
_ASKEW = 10 * ROUNDING  # a thousand times the error of a basis whose equalities are orthogonal
_PINNED = 1e-6  # a range below this share of the largest coordinate may be magnified rounding
_ACTIVE = 1e-6  # a multiplier below this share of the largest is the solver's error

# The scaling of coordinates.
_UNLIKE = 256  # while the entries of each row are within this factor, no scaling is needed
_GAUGE = 1e-9  # drops the fit's null space: a factor common to all coordinates is free
_LEADING = 1e-3  # an entry below this share of its row's largest says nothing of the axis


@dataclass(frozen=True)
class AffineHull:
    """The set is ``origin + basis @ z`` for the z that satisfy the rows numbered `rows`.

    `origin` satisfies those strictly. The rows numbered `equalities` are independent and hold
    with equality on the whole set. Every other row holds on all of it, if the shape is `settled`.
    If not, the set is flat or nearly so, and holds `origin`, but rounding hides where it ends.
    """

    origin: Array
    basis: Array
    rows: Indices
    equalities: Indices
    settled: bool = True

    def inequalities(self, H: Array, h: Array) -> tuple[Array, Array]:
        """The set in terms of z, with rows of unit length."""
        G = H[self.rows] @ self.basis
        length = lengths(G)
        return G / length[:, None], (h - H @ self.origin)[self.rows] / length


def find_affine_hull(
    H: Array, h: Array, magnitude: Array, widths: Array | None = None
) -> AffineHull | None:
    """The affine hull of ``{x : Hx <= h}``, or None if it is empty.

    A set that rounding alone could make flat is flat. `magnitude` is, per coordinate, the size
    of the numbers that `h` was computed from, if those were larger than the set's own. `widths`
    are those of the set, if they are known: they tell its units better than its rows can.
    """
    live = H.any(axis=1)
    if (h[~live] < 0).any():
        return None
    scale = _column_scale(H, h) if widths is None else _width_scale(widths)
    basis = np.diag(scale)
    hull = AffineHull(np.zeros(H.shape[1]), basis, np.flatnonzero(live), np.zeros(0, dtype=np.intp))
    if not live.any():
        return hull
    G, b = hull.inequalities(H, h)
    z, radius, _ = deepest_point(G, b)
    hull = replace(hull, origin=basis @ z)
    size, slack = np.maximum(np.abs(z), magnitude / scale), b - G @ z
    doubt = _DOUBTFUL * size.max() + ABOVE_SOLVER * np.abs(slack).max()
    if abs(radius) > doubt:
        return hull if radius > 0 else None
    reach = _reach(G, slack - min(radius, 0.0))
    size = np.maximum(size, reach)
    # A coordinate with no range of its own has the rounding of those that share its tight rows.
    tight = G[slack <= 2 * doubt] != 0
    pinned = reach * np.abs(G).max(axis=0) <= _PINNED * size.max()
    for _ in size:
        shared = (tight * (tight * size).max(axis=1, keepdims=True)).max(axis=0)
        size = np.maximum(size, shared * pinned)
    return _with_equalities(H, h, hull, scale * np.where(size > 0, size, size.max() or 1.0))


def deepest_point(
    G: Array, b: Array, unit: float = 0.0, finest: float = 0.0
) -> tuple[Array, float, Array]:
    """A point whose least slack in ``Gz <= b`` is large, that slack, and the rows' multipliers.

    A slack near zero is the largest possible: the LP is solved again, ever closer up, until its
    tolerance no longer hides the sign or its unit is down from `unit` to `finest`. Between nearly
    parallel rows the slack rises too slowly for the solver to follow. So a slack that is not
    clearly positive stands only if the multipliers prove it, and is otherwise found exactly.
    """
    count, dim = G.shape
    upward = np.eye(dim + 1)[-1]
    lifted = np.vstack([np.column_stack([G, np.ones(count)]), upward])
    z = np.zeros(dim)
    unit = enough = max(unit or _typical(b), -b.min())
    with contextlib.suppress(NumericalError):
        for _ in range(_MOST_ZOOMS):
            slack = np.minimum((b - G @ z) / unit, _FAR)
            best = LinearProgram(lifted, np.append(slack, 1.0)).maximize(upward)
            z = z + unit * best.x[:-1]
            radius = best.value * unit
            if abs(best.value) > _ZOOM or unit <= max(finest, ROUNDING * np.abs(z).min()):
                break
            unit = max(unit * _ZOOM, finest)
        if best.value > _ZOOM:
            return z, radius, best.duals[:-1]
        duals, slack = _refined(G, np.maximum(best.duals[:-1], 0.0)), b - G @ z
        gap = duals @ slack - slack.min() - _LEVEL * (duals @ np.abs(b) + np.abs(z).max())
        if np.abs(duals @ G).max() <= _LEVEL and gap <= ABOVE_SOLVER * unit:
            return z, radius, duals
    return exact_deepest_point(G, b, enough, _LEVEL)


def _refined(G: Array, duals: Array) -> Array:
    """Multipliers that add up to 1, and cancel the rows more nearly than the solver's own."""
    if np.abs(residual := duals @ G).max() > _LEVEL:
        used = duals > 0
        system = np.vstack([G[used].T, np.ones(used.sum())])
        duals[used] -= np.linalg.lstsq(system, np.append(residual, 0.0))[0]
    duals = np.maximum(duals, 0.0)
    return np.asarray(duals / duals.sum())


def is_bounded(H: Array, h: Array, hull: AffineHull) -> bool:
    """Whether every direction within the set's affine hull meets a row."""
    G = H[hull.rows]
    scale = _column_scale(H, h)
    G = G * scale
    if hull.equalities.size:
        E = H[hull.equalities] * scale
        G = G @ np.linalg.svd(E / lengths(E)[:, None])[2][len(E) :].T
    count, dim = G.shape
    if dim == 0 or count <= dim:
        return not dim
    G = G / lengths(G)[:, None]
    left, singular, _ = np.linalg.svd(G, full_matrices=False)
    if singular[-1] < PARALLEL:
        return False
    # Along a ray no row rises and, at full rank, some row falls: scale it to fall by one.
    # So the maximum is 0 with no ray, and at least 1 with one.
    left = left / lengths(left)[:, None]
    cone = LinearProgram(np.vstack([left, -left]), np.repeat([0.0, 1.0], count))
    return cone.maximize(-left.sum(axis=0)).value < 0.5


def centred(H: Array, h: Array, hull: AffineHull) -> AffineHull:
    """The same hull about the analytic centre, scaled so that a bounded set is nearly a ball."""
    G, slack = hull.inequalities(H, h)
    origin, basis = hull.origin, hull.basis
    for _ in range(_NEWTON_STEPS if basis.shape[1] else 0):
        duals, triangle = np.linalg.qr(G / slack[:, None])
        basis = basis @ np.linalg.inv(triangle)
        newton = -duals.sum(axis=0)
        if np.linalg.norm(newton) < _CENTRED:
            break
        rates = duals @ newton
        trials = _STEP_SHARES / rates.max()
        gains = np.log1p(-np.outer(trials, rates)).sum(axis=1)
        step = trials[gains.argmax()] * newton
        origin, G, slack = origin + basis @ step, duals, 1 - duals @ step
    return replace(hull, origin=origin, basis=basis)


def _with_equalities(H: Array, h: Array, hull: AffineHull, size: Array) -> AffineHull | None:
    """Settle a doubtful case, measuring each slack against the rounding of its own row."""
    weight = np.abs(H) @ size
    origin, basis, rows, equalities = hull.origin, np.diag(size), hull.rows, hull.equalities
    aside, sliver, least_pivot = rows[:0], False, 1.0
    while True:
        G = H[rows] @ basis / weight[rows, None]
        slack = np.minimum((h - H @ origin)[rows] / weight[rows], _SLACKEST)
        # Rounding moves a row of gentle slope a long way, so such a row must not shape the set.
        # The way is longer against a set that is small for its distance from the origin.
        span = slack.max() if (slack > ROUNDING).any() else 1.0
        gentle = _FINEST_UNIT / np.clip(span, _FINEST_UNIT / _ACTIVE, 1.0)
        # Nearly parallel equalities also leave the basis a little askew.
        gentle = max(gentle, _ASKEW / least_pivot)
        steep = np.abs(G).max(axis=1, initial=0.0) > gentle
        aside, rows, G, slack = np.append(aside, rows[~steep]), rows[steep], G[steep], slack[steep]
        if not rows.size:
            break
        z, radius, duals = deepest_point(G, slack, unit=_FIRST_UNIT, finest=_FINEST_UNIT)
        origin, slack = origin + basis @ z, slack - G @ z
        tight = np.flatnonzero(duals > _ACTIVE * duals.max())
        if radius > ROUNDING:
            thin = radius < max(_DOUBTFUL, _FINEST_UNIT * slack.max())
            sliver = thin and _nearly_parallel(G[tight])
            break
        if radius < -ROUNDING and not equalities.size:
            return None
        # The rows with a multiplier add up to 0 <= 0, so none of them can be slack.
        Q, R, order = scipy.linalg.qr(G[tight].T * duals[tight] / duals.max(), pivoting=True)
        rank = max(min(int((np.abs(R.diagonal()) > gentle).sum()), len(tight) - 1), 1)
        chosen, least_pivot = tight[order[:rank]], min(least_pivot, abs(R[rank - 1, rank - 1]))
        equalities, rows = np.append(equalities, rows[chosen]), np.delete(rows, chosen)
        basis = product(basis, flush(Q[:, rank:], np.ones(1)))
    # Rows that were set aside must hold on the set that the others give.
    room = (h - H @ origin)[aside] / weight[aside] + ROUNDING
    settled = not sliver and _implies(G, slack, H[aside] @ basis / weight[aside, None], room)
    return AffineHull(flush(origin, size * LAST_ULPS), basis, rows, equalities, settled)


def _nearly_parallel(walls: Array) -> bool:
    """Whether the walls of a very thin set are at such angles that rounding hides its corners."""
    slopes = np.linalg.svd(walls, compute_uv=False)
    return bool(((slopes > ROUNDING) & (slopes < _ACTIVE)).any())


def _implies(G: Array, slack: Array, rows: Array, room: Array) -> bool:
    """Whether ``rows @ z <= room`` wherever ``Gz <= slack``."""
    varies = np.abs(rows).max(axis=1, initial=0.0) > ROUNDING
    if not varies.any() or not G.size:
        return not varies.any()
    unit, length = slack.max(), lengths(G)
    program = LinearProgram(G / length[:, None], slack / length / unit)
    try:
        rises = [unit * program.maximize(row).value for row in rows[varies]]
    except NumericalError:
        return False
    return bool((rises <= room[varies]).all())


def _reach(G: Array, slack: Array) -> Array:
    """Roughly how far each coordinate can go from 0 within ``Gz <= slack``; 0 if unknown."""
    unit = float(np.abs(slack).max()) or 1.0
    program = LinearProgram(G, np.maximum(slack / unit, 0.0))
    axes = np.eye(G.shape[1])
    try:
        ends = np.array([[program.maximize(end).value for end in each] for each in (axes, -axes)])
    except NumericalError:
        return np.zeros(len(axes))
    reach: Array = unit * np.where(np.isfinite(ends) & (ends > SOLVER), ends, 0.0).max(axis=0)
    return reach


def _typical(values: Array) -> float:
    """The median size of the entries that are not zero."""
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if sizes.size else 1.0


def _width_scale(widths: Array) -> Array:
    """Powers of two that bring coordinates of unlike widths to that of the widest."""
    shares = np.where(widths > 0, widths / (widths.max() or 1.0), 1.0)
    return np.asarray(2.0 ** np.round(np.log2(shares) * (shares.min() < 1 / _UNLIKE)))


def _column_scale(H: Array, h: Array) -> Array:
    """Powers of two that bring coordinates in unlike units to a like size.

    A column of small entries may mean large units, or only a weak coupling. So a coordinate is
    scaled only as far as two signs agree: the entries, and how far off the rows cross its axis.
    """
    live = H.any(axis=1)
    sizes, h = np.abs(H[live]), np.abs(h[live, None])
    largest = sizes.max(axis=1, keepdims=True)
    known = sizes > ROUNDING * largest
    if not (known & (sizes < largest / _UNLIKE)).any():
        return np.ones(H.shape[1])
    # Fit the entries' logarithms by least squares, with a free scale for each row.
    logs = np.log2(np.where(known, sizes, 1.0))
    share = known / known.sum(axis=1, keepdims=True)
    normal = np.diag(known.sum(axis=0)) - share.T @ known
    inverse = np.linalg.pinv(normal, rcond=_GAUGE)
    by_entries = inverse @ (share.T @ logs.sum(axis=1) - logs.sum(axis=0))

    reach = np.zeros(H.shape[1])
    for scaled in (sizes, sizes * 2.0**by_entries):
        leading = scaled > _LEADING * scaled.max(axis=1, keepdims=True)
        crossing = np.divide(h, sizes, out=np.zeros_like(sizes), where=leading).max(axis=0)
        reach = np.where(reach > 0, reach, crossing)
    by_reach = inverse @ normal @ np.log2(reach) if reach.all() else by_entries
    return np.asarray(2.0 ** np.round(np.median([0 * reach, by_entries, by_reach], axis=0)))
