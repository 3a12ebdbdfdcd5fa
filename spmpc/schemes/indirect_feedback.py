"""Stochastic MPC with indirect feedback, after Hewing, Wabersich and Zeilinger (2020)."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array, apply
from spmpc.model.problem import Problem
from spmpc.schemes.errors import SAMPLES, covariance_of, margin_for
from spmpc.schemes.gains import as_gains, candidates, cheapest_gain
from spmpc.schemes.scheme import Past, Scheme


class _Error(NamedTuple):
    """The mean of each run's next error, the covariance at the horizon's end, and the margins of
    the horizon's steps."""

    mean: Array
    covariance: Array
    margins: list[Array]


class IndirectFeedback(Scheme):
    """A nominal state that is never reset keeps the bounds, and the measurement enters the cost.

    The state is that nominal state plus an error, which follows ``e+ = (A + BK) e + Dw`` from 0,
    whatever the plans do. The nominal bounds are tightened by the normal quantile of the error's
    covariance. The input set is hard here, so it bounds the predicted input, not the nominal one.

    **It promises** that, while every step is feasible, each step's expected loss is within
    `allowed`, seen from the start and not from the present state. **It assumes** independent
    disturbances, and needs no bound on them. The promise is exact for normal ones, and otherwise as
    good as a normal approximation of the error.

    Parameters
    ----------
    problem : Problem
        Its disturbance may be normal noise that is not cut.
    gain : (inputs, states) array, or one per phase, optional
        K. By default the best in a short trial, of a `Quadratic` cost's LQR and four LQ gains.
    """

    def __init__(self, problem: Problem, gain: Any = None) -> None:
        super().__init__(problem)
        if gain is None:
            gain = cheapest_gain(
                problem, functools.partial(type(self), problem), candidates(problem)
            )
        gains = as_gains(problem, gain)
        self._settings = {"gain": gains}
        self._closed = [now.A + now.B @ K for now, K in zip(problem.phases, gains, strict=True)]
        self._normal = scipy.special.ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES)

    def _begin(self, phase: int, runs: range) -> _Error:
        states = self.problem.phases[phase].states
        error = _Error(np.zeros((states, len(runs))), np.zeros((states, states)), [])
        for ahead in range(self.problem.horizon - 1):
            error = self._one_further(error, phase + ahead)
        return error

    def _one_further(self, error: _Error, phase: int) -> _Error:
        """With the margins after one more step, which leaves `phase`."""
        problem, phase = self.problem, phase % len(self._closed)
        now, closed = problem.phases[phase], self._closed[phase]
        covariance = closed @ error.covariance @ closed.T
        covariance += now.D @ covariance_of(now.disturbance) @ now.D.T
        g = problem.phases[problem.following(phase)].g
        spreads = np.sqrt((g @ covariance * g).sum(axis=1).clip(min=0))
        own = [
            margin_for(problem, phase + 1, row, s * self._normal) for row, s in enumerate(spreads)
        ]
        return _Error(error.mean, covariance, [*error.margins, np.array(own)])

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
        return np.array(margins), _Error(errors[1], known.covariance, known.margins[1:])
