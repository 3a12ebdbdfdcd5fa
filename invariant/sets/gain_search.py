"""A search for the gains that leave the most room, where no LQ gain leaves any.

How far the disturbances spread a bound is not convex in the gains, so this is a local search. It
follows the gradient of a smooth maximum of the bounds' excesses, over the gains, the answers to a
forecast and the orbit together. It takes each disturbance at its bounding box. Nothing rests on its
result, which is checked like any other gain.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.base.deadline import check_time
from invariant.base.tolerances import SOLVER
from invariant.reachability.stage import ConvexSet, Stage, bounds_of
from invariant.sets.feedback import Feedback, settling_steps
from invariant.sets.offsets import Offsets

_SOFTNESS = (0.1, 0.02, 0.004, 0.001)  # of the maximum, as a share of each bound's spread
_ITERATIONS = 120  # for each softness
_LEFT, _MOST_STEPS = 1e-3, 400  # the steps that are summed leave this share of the first gain's
_OLDER = 3.0  # times the largest spread of a state: what stands for all older disturbances
_LEAST_SPREAD = 1e-2  # of the largest, for a bound that has none of its own
_MOST_ENTRIES = 5_000_000  # of the rows as seen from every step before; more would take minutes
_BITS = 14  # of the data that the search sees
_DIVERGED = 1e9  # spreads, that a row reaches under a gain that is not worth following


class _Unknowns(NamedTuple):
    """The free part of each phase's gain and answer to a forecast, and the orbit's free inputs."""

    gains: Array
    answers: Array
    inputs: Array


def roomier_laws(start: Offsets) -> Iterator[Feedback]:
    """Centred feedbacks with no offsets, each searched for more finely than the last."""
    stages = start.system.stages
    steps = settling_steps(stages, start.system.log_radius(start.law.gains), _LEFT)
    steps = min(steps, _MOST_STEPS + len(stages))
    if steps * sum(each.rows.size for each in start.bounds) > _MOST_ENTRIES:
        return
    excess = _Excess(start, steps)
    point, options = excess.start, {"maxiter": _ITERATIONS, "maxcor": 30}
    for softness in _SOFTNESS:
        point = scipy.optimize.minimize(  # type: ignore[call-overload]
            excess.smooth_maximum, point, (softness,), "L-BFGS-B", jac=True, options=options
        ).x
        yield excess.law(point)


class _Excess:
    """By how much each bound is passed in the long run, as a function of the `_Unknowns`.

    A bound is ``on_x @ x + on_u @ u + on_d @ d <= left``, in units of its spread at the start.
    Arrays have the phase as their first axis, and zeros where a phase has fewer entries.
    """

    def __init__(self, start: Offsets, steps: int) -> None:
        system, law = self._system, self._law = start.system, start.law
        stages, self._steps = system.stages, steps
        self._A, self._B, self._D = (
            _coarse(_stacked([getattr(stage, letter) for stage in stages])) for letter in "ABD"
        )
        self._held = _coarse(_stacked([free.gain for free in system.freedoms]))
        self._moves = _coarse(_stacked([free.moves for free in system.freedoms]))
        self._noise = self._D * _coarse(_stacked([_half_widths(s.W, s) for s in stages]))
        self._envelope = _coarse(_stacked([_half_widths(s.forecast, s) for s in stages]))

        on_x, on_u, on_d = map(_stacked, zip(*map(_open_rows, stages), strict=True))
        left = _stacked([each.left[:, None] for each in start.bounds])
        spread = _stacked([each.spread[:, None] for each in start.bounds])
        self._counts = _stacked([each.rows for each in start.bounds]).any(axis=2)
        width = np.abs(np.dstack([on_x, on_u])).sum(axis=2, keepdims=True)
        width[~self._counts] = np.inf
        shares = spread / width
        unit = width * np.maximum(shares, _LEAST_SPREAD * (shares.max() or 1.0))
        self._on_x, self._on_u, self._on_d, self._left, self._by_input = (
            _coarse(each / unit) for each in (on_x, on_u, on_d, left, _on_orbits(start))
        )
        C = np.pad(system.conserved, ((0, 0), (0, self._A.shape[2] - system.conserved.shape[1])))
        older = _OLDER * (shares[~on_u.any(axis=2)].max(initial=0.0) or _LEAST_SPREAD)
        self._older = _coarse(older * (np.eye(len(C.T)) - C.T @ C))

        answers = _stacked([law.answer(stage, j) for j, stage in enumerate(stages)])
        first = _Unknowns(_stacked(law.gains), answers, np.zeros(self._by_input.shape[2]))
        self._shapes = [each.shape for each in first]
        self.start = _coarse(np.concatenate([each.ravel() for each in first]))

    def _unpacked(self, point: Array) -> _Unknowns:
        parts = np.split(point, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return _Unknowns._make(map(np.reshape, parts, self._shapes))

    def law(self, point: Array) -> Feedback:
        own, system = self._unpacked(point), self._system
        gains = [K[: s.U.dim, : s.X.dim] for K, s in zip(own.gains, system.stages, strict=True)]
        pairs = zip(self._moves @ own.answers, system.stages, strict=True)
        answers = [L[: s.U.dim, : s.W.dim] for L, s in pairs]
        has_forecast = any(stage.forecast is not None for stage in system.stages)
        return Feedback(
            system.within_equalities(gains), self._law.offsets, answers if has_forecast else None
        )

    def smooth_maximum(self, point: Array, softness: float) -> tuple[float, Array]:
        """The value, and its gradient by one pass back through the same products."""
        check_time()
        own, stages, steps = self._unpacked(point), self._system.stages, self._steps
        K, L = self._held + self._moves @ own.gains, self._moves @ own.answers
        closed, answered = self._A + self._B @ K, (self._D + self._B @ L) * self._envelope
        whose = (np.arange(len(stages)) + np.arange(steps + 1)[:, None] + 1) % len(stages)
        # seen[t, j] holds the rows of phase j + t + 1, on the state after the step out of j.
        seen = np.empty((steps + 1, *self._on_x.shape))
        seen[0] = np.roll(self._on_x + self._on_u @ K, -1, axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            for t in range(steps):
                seen[t + 1] = np.roll(seen[t] @ closed, -1, axis=0)
        if not np.abs(seen[-1]).max() < _DIVERGED:
            return _DIVERGED**2, np.zeros_like(point)
        by_noise, to_noise = _smooth_sum(seen @ self._noise, softness)
        by_forecast, to_forecast = _smooth_sum(seen @ answered, softness)
        at_once, to_at_once = _smooth_sum((self._on_d + self._on_u @ L) * self._envelope, softness)
        by_older, to_older = _smooth_sum(seen[-1] @ self._older, softness)
        added = by_noise + by_forecast
        added[-1] += by_older
        excess = at_once + self._by_input @ own.inputs - self._left[..., 0]
        np.add.at(excess, whose, added)
        scaled = np.where(self._counts, excess / softness, -np.inf)
        weights = scipy.special.softmax(scaled)

        share = weights[whose][..., None]
        on_seen = share * (to_noise @ self._noise.mT + to_forecast @ answered.mT)
        on_seen[-1] += share[-1] * to_older @ self._older.T
        on_closed = np.zeros_like(closed)
        for t in reversed(range(steps)):
            later = np.roll(on_seen[t + 1], 1, axis=0)
            on_closed += seen[t].mT @ later
            on_seen[t] += later @ closed.mT
        on_K = self._B.mT @ on_closed + self._on_u.mT @ np.roll(on_seen[0], 1, axis=0)
        on_L = self._B.mT @ (seen.mT @ (share * to_forecast)).sum(axis=0)
        on_L = (on_L + self._on_u.mT @ (weights[..., None] * to_at_once)) * self._envelope
        parts = self._moves @ on_K, self._moves @ on_L, np.tensordot(weights, self._by_input)
        value = softness * float(scipy.special.logsumexp(scaled))
        return value, np.concatenate([each.ravel() for each in parts])


def _open_rows(stage: Stage) -> list[Array]:
    """The rows of `closed_rows` with no feedback, on the state, the input and the forecast."""
    X, U, N = stage.X.H, stage.U.H, stage.nominal.H
    on_state, on_input = np.zeros((len(U), stage.X.dim)), np.zeros((len(X), stage.U.dim))
    on_forecast = np.pad(N @ stage.D, ((len(X) + len(U), 0), (0, 0)))
    return [
        np.vstack([X, on_state, N @ stage.A]),
        np.vstack([on_input, U, N @ stage.B]),
        on_forecast,
    ]


def _on_orbits(start: Offsets) -> Array:
    """Each row's value on a basis of the orbits. Every gain has the same orbits."""
    system = start.system
    places = np.cumsum([stage.U.dim for stage in system.stages])
    own = np.split(np.eye(places[-1]), places[:-1])
    steps = zip(system.stages, system.freedoms, own, strict=True)
    states = system.periodic_response(start.law.gains, [s.B @ f.moves @ v for s, f, v in steps])
    return _stacked(
        [b.rows @ np.vstack(z) for b, *z in zip(start.bounds, states, own, strict=True)]
    )


def _half_widths(region: ConvexSet | None, stage: Stage) -> Array:
    """Those of the bounding box of some of a stage's disturbances, as one row."""
    ends = np.zeros((2, stage.W.dim)) if region is None else bounds_of(region)
    return np.asarray(np.ptp(ends, axis=0)[None] / 2)


def _coarse(values: Array) -> Array:
    """The leading bits. A search magnifies rounding, which depends on the problem's units."""
    mantissa, exponent = np.frexp(np.where(np.abs(values) > SOLVER, values, 0.0))
    return np.asarray(np.ldexp(np.round(mantissa * 2**_BITS), exponent - _BITS))


def _smooth_sum(entries: Array, blur: float) -> tuple[Array, Array]:
    """The sum of ``|entries|`` along the last axis, with each kink rounded; and its gradient."""
    sizes = np.sqrt(entries**2 + blur**2)
    return (sizes - blur).sum(axis=-1), entries / sizes


def _stacked(matrices: Sequence[Array]) -> Array:
    """Matrices along a first axis, padded with zeros to one shape."""
    stack = np.zeros((len(matrices), *np.max([each.shape for each in matrices], axis=0)))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: len(matrix), : matrix.shape[1]] = matrix
    return stack
