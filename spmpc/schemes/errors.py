"""How far a state strays from its mean prediction under a gain, and the margins that follow."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy

from invariant.base.arrays import Array, apply
from spmpc.model.atoms import Atoms
from spmpc.model.laws import Law, Normal
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem
from spmpc.model.tightening import loss_over

SAMPLES = 2**12
"""Quasi-random futures, from which a quantile or a covariance is taken."""

_DEVIATIONS = 4.0  # that a hard bound keeps in hand, against noise that has no bound


@functools.lru_cache(8)
def evenly_spread(numbers: int) -> Array:
    """`SAMPLES` columns of so many uniform numbers, spread more evenly than chance would."""
    return np.asarray(scipy.stats.qmc.Sobol(numbers, seed=0).random(SAMPLES).T)


@functools.lru_cache(256)
def deviations_of(law: Law) -> Array:
    """`SAMPLES` columns of a law, less its mean."""
    return np.asarray(law.from_uniform(evenly_spread(law.draws)) - law.mean[:, None])


def covariance_of(law: Law) -> Array:
    if isinstance(law, Normal) and not law.bounded:
        return law.covariance
    return deviations_of(law) @ deviations_of(law).T / SAMPLES


def worst_error(now: Phase, rows: Array) -> Array:
    """The most that one step's disturbance adds to each row on the next state, beyond its mean."""
    law, effects = now.disturbance, rows @ now.D
    if law.bounded:
        return law.support(effects) - effects @ law.mean
    variances = (effects @ covariance_of(law) * effects).sum(axis=1)
    return np.asarray(_DEVIATIONS * np.sqrt(variances.clip(min=0)))


def draws_for(problem: Problem) -> int:
    """How many uniform numbers make one future of the horizon's disturbances."""
    return problem.horizon * max(phase.disturbance.draws for phase in problem.phases)


def sampled_errors(problem: Problem, gains: Sequence[Array], phase: int, uniform: Array) -> Array:
    """Each constraint's error after 1, 2, ... steps from `phase`, as (steps, constraints, futures).

    `uniform` has a column of `draws_for` numbers for each future.
    """
    error, found = np.zeros((problem.phases[phase].states, uniform.shape[1])), []
    for k, own in enumerate(np.split(uniform, problem.horizon)):
        now, after = (problem.phases[(phase + k + i) % len(gains)] for i in (0, 1))
        law, closed = now.disturbance, now.A + now.B @ gains[(phase + k) % len(gains)]
        w = law.from_uniform(own[: law.draws]) - law.mean[:, None]
        error = apply(closed, error) + apply(now.D, w)
        found.append(apply(after.g, error))
    return np.array(found)


def margin_for(problem: Problem, phase: int, row: int, errors: Array, share: float = 1.0) -> float:
    """How far below its bound the mean must be at `phase`, for equally likely `errors` to lose
    that `share` of what is allowed. It is 0 where the constraint is not counted."""
    now = problem.phases[phase % len(problem.phases)]
    if not now.counted[row]:
        return 0.0
    atoms = Atoms(np.sort(errors), np.full(len(errors), 1 / len(errors)), 0.0)
    level = np.array([share * now.share(row) * problem.allowed[row]])
    return -float(loss_over(now.losses[row], atoms).tightening(level)[0])


def quantile_margins(problem: Problem, gains: Sequence[Array], phase: int) -> Array:
    """The margins, as (steps, constraints), at which each step from `phase` loses `allowed`."""
    errors = sampled_errors(problem, gains, phase, evenly_spread(draws_for(problem)))
    margins = np.zeros(errors.shape[:2])
    for k, row in np.ndindex(margins.shape):
        margins[k, row] = margin_for(problem, phase + k + 1, row, errors[k, row])
    return margins
