"""Expectations over one step's noise, which is ``Dw`` less its mean."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.base.tolerances import SOLVER
from spmpc.model.laws import Discrete, Law
from spmpc.model.losses import Loss, PowerLoss
from spmpc.model.tightening import CELLS, expected_loss

_SAMPLES = 2**14  # of Sobol's sequence, which give a variance to about 0.01 %
_POWER_CELLS = 20_000  # the expectation of a power costs little, however many atoms there are
_KNOTS = 2001  # of a tabulated expected loss


def noise_points(law: Law, D: Array) -> tuple[Array, Array]:
    """Columns and weights: the points of a discrete law, or else an even sample with no seed."""
    if isinstance(law, Discrete):
        w, weights = law.points.T, law.weights
    else:
        uniform = scipy.stats.qmc.Sobol(max(law.draws, 1), scramble=False).random(_SAMPLES)
        w, weights = law.from_uniform(uniform.T + 0.5 / _SAMPLES), np.full(_SAMPLES, 1 / _SAMPLES)
    effects = D @ (w - w[:, :1])  # so that a constant component leaves no rounding
    return effects - (effects @ weights)[:, None], weights


def condensed(points: Array, weights: Array, bins: int) -> tuple[Array, Array]:
    """At most `bins` points along each axis, with the same mean, 0, and the same covariance."""
    if len(weights) <= bins ** len(points):
        return points, weights
    widths = np.ptp(points, axis=1, keepdims=True)
    scaled = points / np.where(widths > 0, widths, 1.0)
    variances, axes = np.linalg.eigh(scaled * weights @ scaled.T)
    kept = variances > SOLVER * variances.max()
    if not kept.any():
        return np.zeros((len(points), 1)), np.ones(1)
    white = (axes[:, kept] / np.sqrt(variances[kept])).T @ scaled
    along = scaled if kept.all() else white
    places = (along - along.min(axis=1, keepdims=True)) / np.ptp(along, axis=1, keepdims=True)
    cell = bins ** np.arange(len(places)) @ np.minimum((places * bins).astype(np.intp), bins - 1)
    cell = np.unique(cell, return_inverse=True)[1]
    masses = np.bincount(cell, weights).astype(float)
    centres = np.array([np.bincount(cell, weights * row) for row in white]) / masses
    # The centres have lost the variance within the cells, so they are stretched to make it up.
    left, ways = np.linalg.eigh(centres * masses @ centres.T)
    stretch = ways / np.sqrt(np.maximum(left, SOLVER)) @ ways.T
    return widths * (axes[:, kept] * np.sqrt(variances[kept]) @ stretch @ centres), masses


def loss_curve(
    loss: Loss, law: Law, direction: Array, span: tuple[float, float], most: float
) -> Callable[[Array], Array]:
    """``E l(mu + direction @ w)`` for mu within `span`, where no loss is more than `most`."""
    is_power = isinstance(loss, PowerLoss)
    curve = expected_loss(loss, law, direction, _POWER_CELLS if is_power else CELLS, cautious=False)
    if is_power and not curve.error:
        return curve
    top, bottom = law.support(np.array([direction, -direction])) * [1, -1]
    centre, unit = -(top + bottom) / 2, (top - bottom) / 2 or (span[1] - span[0]) / _KNOTS or 1.0
    first, last = np.arcsinh((np.array(span) - centre) / unit)
    knots = np.union1d(centre + unit * np.sinh(np.linspace(first, last, _KNOTS)), [-top, -bottom])
    # The curve rounds the noise up by as much as its error, and so by half of that on average.
    table = np.minimum(curve(knots - curve.error / 2), most)
    return partial(_looked_up, knots, table)


def _looked_up(knots: Array, table: Array, mu: Array) -> Array:
    return np.interp(mu, knots, table)
