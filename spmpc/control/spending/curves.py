"""The expected loss of a planned step, as a convex function that a linear program can hold.

These curves only steer the cost, so they need not err on either side.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array
from spmpc.model.losses import Loss
from spmpc.model.problem import Problem
from spmpc.sets.implicit import lqr_gains

# In standard deviations of the error. They are closer on the safe side, where most steps aim.
_KNOTS = np.array([-3.5, -3.0, -2.5, -2.0, -1.5, -1.0, -0.4, 0.3, 1.0, 2.2])
_FURTHER = 3  # knots beyond those, for a loss that goes on curving
_SAME_SLOPE = 1.02  # a piece that is steeper than the last by less is left out
_SAMPLES = 4096  # for a law's covariance
_LEVELS = (np.arange(2000) + 0.5) / 2000  # of a normal error
_LEAST_SPREAD = 1e-3  # of the largest excess, so that a loss with a jump still has a slope


class LossCurve(NamedTuple):
    """``max(0, *(slopes * excess + offsets))``, for the excess under the mean disturbance."""

    slopes: Array
    offsets: Array


def convex_curve(expected: Callable[[Array], Array], spread: float, furthest: float) -> LossCurve:
    """The lower convex hull of an expected loss, up to where it is steepest. From there on it is
    straight, since the probability of a violation is convex only on the safe side."""
    knots = spread * _KNOTS
    if furthest > knots[-1]:
        knots = np.append(knots, np.linspace(knots[-1], furthest, _FURTHER + 1)[1:])
    values = expected(knots) - expected(knots[:1])
    end, at = int((np.diff(values) / np.diff(knots)).argmax()) + 1, 0
    slopes, offsets = [0.0], [0.0]
    while at < end:
        chords = (values[at + 1 : end + 1] - values[at]) / (knots[at + 1 : end + 1] - knots[at])
        if (slope := chords.min()) > _SAME_SLOPE * slopes[-1]:
            slopes.append(slope)
            offsets.append(values[at] - slope * knots[at])
        at += int(chords.argmin()) + 1
    return LossCurve(np.array(slopes[1:]), np.array(offsets[1:]))


def normal_curve(loss: Loss, spread: float, furthest: float) -> LossCurve:
    """The curve for a normal error of this standard deviation."""
    spread = max(spread, _LEAST_SPREAD * furthest)
    errors = spread * scipy.special.ndtri(_LEVELS)
    return convex_curve(
        lambda excess: loss(excess[:, None] + errors).mean(axis=1), spread, furthest
    )


class LossCurves:
    """A problem's curves. Under a price, feedback undoes each error at once, so every step has the
    law of one step. Under a `Quadratic` cost, errors add up as its regulator lets them.

    A `Bounded` error is taken to spread as a uniform one does.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._gains = problem, lqr_gains(problem) if problem.quadratics else None
        self._curves: dict[tuple[int, int, int], LossCurve] = {}
        self._covariances: dict[tuple[int, int], Array] = {}

    def of(self, phase: int, row: int, lead: int) -> LossCurve:
        """For a constraint on the step out of `phase`, which has `lead` planned steps before it."""
        key = phase, row, 0 if self._gains is None else lead
        if key not in self._curves:
            self._curves[key] = self._curve(*key)
        return self._curves[key]

    def _curve(self, phase: int, row: int, lead: int) -> LossCurve:
        problem = self._problem
        now, after = problem.phases[phase], problem.phases[problem.following(phase)]
        g, law = after.g[row], now.disturbance
        spread = float(np.sqrt(max(g @ self._covariance(phase, lead) @ g, 0.0)))
        width = float(np.abs(g) @ np.ptp(after.working_box, axis=0))
        furthest = min(after.max_excess[row], width) or width
        if lead or law.worst_case or not spread:
            return normal_curve(after.losses[row], spread, furthest)
        exact, mean = problem.expected_loss(phase, row), g @ now.D @ law.mean
        return convex_curve(lambda excess: exact(excess - mean), spread, furthest)

    def _covariance(self, phase: int, lead: int) -> Array:
        """That of the error of the state which the step leads to."""
        phases, known = self._problem.phases, self._covariances
        if (phase, lead) in known:
            return known[phase, lead]
        for back in range(lead, -1, -1):
            j, age = (phase - back) % len(phases), lead - back
            if (j, 0) not in known:
                law = phases[j].disturbance
                effects = phases[j].D @ (law.sample(_SAMPLES, 0) - law.mean).T
                known[j, 0] = effects @ effects.T / _SAMPLES
            if age and self._gains is not None:
                closed = phases[j].A + phases[j].B @ self._gains[j]
                known[j, age] = (
                    known[j, 0] + closed @ known[(j - 1) % len(phases), age - 1] @ closed.T
                )
        return known[phase, lead]
