"""Adaptive constraint tightening, after Oldewurtel and others (2013), and Shi and Jones (2025)."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from invariant.base.arrays import Array, as_count
from spmpc.model.problem import Problem
from spmpc.schemes.errors import (
    draws_for,
    evenly_spread,
    margin_for,
    quantile_margins,
    sampled_errors,
)
from spmpc.schemes.gains import as_gains
from spmpc.schemes.planner import check_horizon
from spmpc.schemes.scheme import Past, Scheme

_WIND_UP = 5  # time constants' worth of unused allowance that the integrator may hold


class Adaptive(Scheme):
    """An integrator moves each bound by the losses seen, until their mean is `allowed`.

    It starts from the margins of `ConstraintTightening`. After each counted step, a constraint's
    margins grow in proportion to its loss less `allowed`. They stop shrinking once five time
    constants' allowance has gone unused, so that an easy season does not wind them up.

    **It promises** that the mean loss tends to `allowed` or less, as long as a larger margin can
    lower the loss. It has no invariant set, so it promises no hard bound. **It assumes** little:
    the law only sets where it starts and how fast it moves.

    Parameters
    ----------
    problem : Problem
        Its disturbance may be normal noise that is not cut.
    gain : (inputs, states) array, or one per phase, optional
        By default the LQR of a `Quadratic` cost, or else a nearly deadbeat gain.
    time_constant : int
        In counted steps, of the mean loss's way to `allowed` while a bound is active.

    Raises
    ------
    InputError
        If the horizon ends before an input reaches a constraint.
    """

    def __init__(self, problem: Problem, gain: Any = None, *, time_constant: int = 100) -> None:
        super().__init__(problem)
        check_horizon(problem)
        self._gains, steps = as_gains(problem, gain), as_count(time_constant, "time_constant")
        self._settings = {"gain": self._gains, "time_constant": time_constant}
        slopes = np.array([self._margin_per_loss(row) for row in range(len(problem.constraints))])
        self._rates = slopes[:, None] / steps
        self._least = -_WIND_UP * (slopes * problem.allowed)[:, None]

    def _margin_per_loss(self, row: int) -> float:
        """How much more margin lowers the next expected loss by one unit, near `allowed`."""
        problem = self.problem
        counted = [j for j, phase in enumerate(problem.phases) if phase.counted[row]]
        if not counted or not problem.allowed[row]:
            return 0.0
        futures = evenly_spread(draws_for(problem))
        errors = sampled_errors(problem, self._gains, counted[0] - 1, futures)[:, row]
        errors = next((each for each in errors if each.any()), errors[0])
        less, full = (margin_for(problem, counted[0], row, errors, share) for share in (0.5, 1.0))
        return float(np.nan_to_num((less - full) / (problem.allowed[row] / 2), posinf=0.0))

    def _begin(self, phase: int, runs: range) -> Array:
        return np.zeros((len(self.problem.constraints), len(runs)))

    def _margins(self, past: Past, x: Array, phase: int) -> tuple[Array, Any]:
        problem, now = self.problem, self.problem.phases[phase]
        overspent = (now.loss(now.excess(x)) - problem.allowed[:, None]) * now.counted[:, None]
        shift = np.maximum(past.own + self._rates * overspent, self._least)
        margins = functools.partial(quantile_margins, problem, self._gains, phase)
        return self._planner.built(("margins", phase), margins)[..., None] + shift, shift
