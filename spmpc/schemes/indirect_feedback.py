"""Stochastic MPC with indirect feedback, after Hewing, Wabersich and Zeilinger (2020)."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array, apply
from invariant.base.tolerances import TINY
from spmpc.model.problem import Problem
from spmpc.schemes.errors import SAMPLES, covariance_of, deviations_of, margin_for
from spmpc.schemes.gains import as_gains, candidates, cheapest_gain
from spmpc.schemes.planner import check_horizon
from spmpc.schemes.scheme import Past, Scheme


class _Deviation(NamedTuple):
    """The mean of each run's next error; its covariance at the horizon's end, and some samples of
    it as columns; and the margins of the horizon's steps."""

    mean: Array
    covariance: Array
    samples: Array
    margins: list[Array]
    rng: np.random.Generator


class IndirectFeedback(Scheme):
    """A nominal state that is never reset keeps the bounds, and the measurement enters the cost.

    The state is that nominal state plus an error, which follows ``e+ = (A + BK) e + Dw`` from 0,
    whatever the plans do. The nominal bounds are tightened by a quantile of that error, from its
    covariance. The input set is hard here, so it bounds the predicted input, not the nominal one.

    **It promises** that, while every step is feasible, each step's expected loss is within
    `allowed`, seen from the start and not from the present state. **It assumes** independent
    disturbances, and needs no bound on them. The quantile is exact for normal noise that is not
    cut. For other laws, the error's shape is that of 4,096 samples.

    Parameters
    ----------
    problem : Problem
        Its disturbance may be normal noise that is not cut.
    gain : (inputs, states) array, or one per phase, optional
        K. By default the best in a short trial, of a `Quadratic` cost's LQR and four LQ gains.

    Raises
    ------
    InputError
        If the horizon ends before an input reaches a constraint.
    """

    def __init__(self, problem: Problem, gain: Any = None) -> None:
        super().__init__(problem)
        check_horizon(problem)
        if gain is None:
            gain = cheapest_gain(
                problem, functools.partial(type(self), problem), candidates(problem)
            )
        gains = as_gains(problem, gain)
        self._settings = {"gain": gains}
        self._closed = [now.A + now.B @ K for now, K in zip(problem.phases, gains, strict=True)]
        self._normal = scipy.special.ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES)

    def _begin(self, phase: int, runs: range) -> _Deviation:
        states = self.problem.phases[phase].states
        mean, covariance, samples = (np.zeros((states, n)) for n in (len(runs), states, SAMPLES))
        error = _Deviation(mean, covariance, samples, [], np.random.default_rng(0))
        for ahead in range(self.problem.horizon - 1):
            error = self._one_further(error, phase + ahead)
        return error

    def _one_further(self, error: _Deviation, phase: int) -> _Deviation:
        """With the margins after one more step, which leaves `phase`."""
        problem, phase = self.problem, phase % len(self._closed)
        now, closed, samples = problem.phases[phase], self._closed[phase], error.samples
        covariance = closed @ error.covariance @ closed.T
        covariance += now.D @ covariance_of(now.disturbance) @ now.D.T
        g = problem.phases[problem.following(phase)].g
        shapes = np.tile(self._normal, (len(g), 1))
        if any(each.disturbance.bounded for each in problem.phases):
            drawn = error.rng.permutation(deviations_of(now.disturbance), axis=1)
            shapes = g @ (samples := closed @ samples + now.D @ drawn)
        spreads = np.sqrt((g @ covariance * g).sum(axis=1).clip(min=0))
        errors = shapes * (spreads / (shapes.std(axis=1) + TINY))[:, None]
        own = [margin_for(problem, phase + 1, row, each) for row, each in enumerate(errors)]
        margins = [*error.margins, np.array(own)]
        return error._replace(covariance=covariance, samples=samples, margins=margins)

    def _margins(self, past: Past, x: Array, phase: int) -> tuple[Array, Any]:
        """A bound on the nominal state is one on the mean prediction, less the mean error."""
        problem = self.problem
        known = self._one_further(past.own, phase + problem.horizon - 1)
        errors = [known.mean + (0.0 if past.expected is None else x - past.expected)]
        margins = []
        for k, margin in enumerate(known.margins):
            j = (phase + k) % len(self._closed)
            errors.append(apply(self._closed[j], errors[-1]))
            margins.append(
                margin[:, None] - apply(problem.phases[problem.following(j)].g, errors[-1])
            )
        return np.array(margins), known._replace(mean=errors[1], margins=known.margins[1:])
