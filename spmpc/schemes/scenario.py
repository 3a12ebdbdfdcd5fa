"""Scenario-based MPC, after Schildbach, Fagiano, Frei and Morari (2014)."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from invariant.base.arrays import Array, as_count
from invariant.base.errors import InputError
from spmpc.model.losses import PowerLoss
from spmpc.model.problem import Problem
from spmpc.schemes.errors import SAMPLES, draws_for, evenly_spread, margin_for, sampled_errors
from spmpc.schemes.gains import as_gains
from spmpc.schemes.planner import check_horizon
from spmpc.schemes.scheme import Past, Scheme

_MOST_SCENARIOS = 10_000
_FOR_A_SIZE = 30  # scenarios, for a loss that is not the indicator


class Scenario(Scheme):
    """Every bound holds on K futures of the disturbance, drawn afresh at each step.

    A new disturbance is worse along one row than all K with probability 1 / (K + 1). So K is the
    least for which that is within `allowed`, or a row's share of it in a group. The method bounds
    only how often a row is violated. For any other loss, K is 30, and the bound is moved so that
    the next expected loss is `allowed`. Later steps of a future are answered by `gain`.

    **It promises** that, while every step is feasible, the expected share of violations is within
    `allowed`. **It assumes** independent disturbances that can be sampled, bounded or not.

    Parameters
    ----------
    problem : Problem
        Its disturbance may be normal noise that is not cut.
    gain : (inputs, states) array, or one per phase, optional
        By default the LQR of a `Quadratic` cost, or else a nearly deadbeat gain.
    scenarios : int, optional
        K for every constraint, in place of that from `allowed`.
    seed : int
        Of the scenarios. Each run has its own, which are independent of what the plant meets.

    Raises
    ------
    InputError
        If `allowed` is so small that it would take more than 10,000 scenarios, or the horizon ends
        before an input reaches a constraint.
    """

    def __init__(
        self, problem: Problem, gain: Any = None, *, scenarios: int | None = None, seed: int = 0
    ) -> None:
        super().__init__(problem)
        check_horizon(problem)
        self._gains, self._seed = as_gains(problem, gain), as_count(seed, "seed", least=0)
        self._settings = {"gain": self._gains, "scenarios": scenarios, "seed": seed}
        given = None if scenarios is None else as_count(scenarios, "scenarios")
        self._counts = [given or self._count(row) for row in range(len(problem.constraints))]

    def _count(self, row: int) -> int:
        problem, constraint = self.problem, self.problem.constraints[row]
        if constraint.hard or constraint.function != PowerLoss(0):
            return 1 if constraint.hard else _FOR_A_SIZE
        rate = problem.allowed[row] * min(phase.share(row) for phase in problem.phases)
        if rate * (_MOST_SCENARIOS + 1) < 1:
            raise InputError(
                f"{problem.constraint_name(row)} would need more than {_MOST_SCENARIOS:,} scenarios"
            )
        return max(math.ceil(round(1 / rate, 9)) - 1, 1)

    def _begin(self, phase: int, runs: range) -> list[np.random.Generator]:
        return [np.random.default_rng([self._seed, run, _MOST_SCENARIOS]) for run in runs]

    def _margins(self, past: Past, x: Array, phase: int) -> tuple[Array, Any]:
        problem, most = self.problem, max(self._counts, default=1)
        uniform = np.hstack([rng.random((draws_for(problem), most)) for rng in past.own])
        errors = sampled_errors(problem, self._gains, phase, uniform)
        errors = errors.reshape(*errors.shape[:2], x.shape[1], most)
        taken = np.arange(most) < np.array(self._counts)[:, None, None]
        shifts = self._planner.built(("shifts", phase), functools.partial(self._shifts, phase))
        return errors.max(axis=3, where=taken, initial=-np.inf) + shifts[..., None], past.own

    def _shifts(self, phase: int) -> Array:
        """For a loss with a size: the further margin at which an error, less the worst of K others,
        loses what is allowed. It has the shape (steps, constraints)."""
        problem, shifts = self.problem, np.zeros((self.problem.horizon, len(self._counts)))
        sized = [row for row, c in enumerate(problem.constraints) if c.function != PowerLoss(0)]
        if sized:
            errors = sampled_errors(problem, self._gains, phase, evenly_spread(draws_for(problem)))
            levels = np.random.default_rng(0).permutation(SAMPLES) / SAMPLES
        for k, row in itertools.product(range(problem.horizon), sized):
            ranks = (SAMPLES * levels ** (1 / self._counts[row])).astype(np.intp)
            beyond = errors[k, row] - np.sort(errors[k, row])[ranks]
            shifts[k, row] = margin_for(problem, phase + k + 1, row, beyond)
        return shifts
