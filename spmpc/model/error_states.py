"""Disturbances that persist, made independent again by a state that remembers them."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from invariant.polytopes.polytope import product_of
from spmpc.base.periodic import match
from spmpc.model.costs import Tracking
from spmpc.model.labels import Quantity
from spmpc.model.problem import Problem, restated
from spmpc.model.system import System

# Room beyond what an error state can reach is itself invariant, and lets the sets keep a margin.
_ROOM = 0.01  # of its range
_LEAST_ROOM = 1e-6  # of its size plus one, for a state that has no range


def with_error_states(problem: Problem, autoregression: ArrayLike) -> Problem:
    """The problem for ``w = autoregression * (the last w) + omega``. Its law is omega's.

    Each component that has one adds a state, after the others: its last value, which must be
    measured. That state's domain is all that it can reach, about ``max|omega| / (1 - phi)``
    from its mean, and the other states' bounds must be tenable over all of it.

    Parameters
    ----------
    problem : Problem
        Its `disturbance` describes omega, which is independent from step to step.
    autoregression : (disturbances,) array
        phi, the share of each disturbance that is left one step later, in [0, 1).

    Returns
    -------
    Problem
        With the new states in its system, domain, constraints, `Tracking` costs and labels. If
        there is an `x0`, they start at their long-run mean. If every phi is 0, it is `problem`.

    Raises
    ------
    InputError
        If `autoregression` has the wrong length or is outside [0, 1), or the problem already has
        error states, or has a forecast and some phi is not 0.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.with_error_states(spmpc.OfficeZone().problem(), [0.5, 0, 0])
    >>> problem.phases[0].states, problem.autoregression.tolist()
    (4, [0.5, 0.0, 0.0])
    """
    phi, phases = as_array(autoregression, "autoregression", 1), problem.phases
    for index, phase in enumerate(phases):
        because = f"system.D has shape {phase.D.shape}"
        match("autoregression", phi.shape, 0, phase.D.shape[1], index, because)
    if not ((phi >= 0) & (phi < 1)).all():
        raise InputError(f"autoregression must be from 0 up to 1, not {phi.tolist()}")
    if problem.autoregression is not None:
        raise InputError("the problem already has error states")
    (kept,) = phi.nonzero()
    if not kept.size:
        return problem
    if problem.carried or problem.quadratics:
        raise InputError(
            "add error states first, and then constraints on inputs or a Quadratic cost for the "
            "longer state"
        )
    if problem.forecast is not None:
        raise InputError("a forecast takes the place of an error state; give one or the other")
    pick, more = np.eye(len(phi))[kept], len(kept)
    upper = _orbit(phi[kept], [phase.disturbance.bulk.support(pick) for phase in phases])
    lower = -_orbit(phi[kept], [phase.disturbance.bulk.support(-pick) for phase in phases])
    room = _ROOM * (upper - lower).max(axis=0) + _LEAST_ROOM * (np.abs(upper).max(axis=0) + 1)
    A = [scipy.linalg.block_diag(phase.A, np.diag(phi[kept])) for phase in phases]
    for matrix, phase in zip(A, phases, strict=True):
        matrix[:-more, -more:] = phase.D[:, kept] * phi[kept]
    B = [np.pad(phase.B, ((0, more), (0, 0))) for phase in phases]
    D = [np.vstack([phase.D, pick]) for phase in phases]

    def padded(value: object) -> list[Array]:
        return [np.pad(value[phase], (0, more)) for phase in range(len(phases))]  # type: ignore[index]

    labels = problem.labels
    names = [labels.of("states", index) for index in range(phases[0].states)]
    for name, unit in (labels.of("disturbances", index) for index in kept.tolist()):
        names.append(Quantity(f"last {name}", unit))
    usual = _orbit(phi[kept], [phase.disturbance.mean[kept] for phase in phases])[problem.start]
    return restated(
        problem,
        system=System(A, B, D, problem.system.step),
        domain=[
            product_of([phase.domain, Polytope.box(low - room, high + room)])
            for phase, low, high in zip(phases, lower, upper, strict=True)
        ],
        constraints=[replace(each, g=padded(each.values[0])) for each in problem.constraints],
        costs=[
            Tracking(*map(padded, term.values)) if isinstance(term, Tracking) else term
            for term in problem.costs
        ],
        x0=None if problem.x0 is None else np.append(problem.x0, usual),
        labels=replace(labels, states=names),
        autoregression=phi,
    )


def with_persistence(problem: Problem, persistence: ArrayLike) -> Problem:
    """Old name of `with_error_states`."""
    return with_error_states(problem, persistence)


def _orbit(phi: Array, pushes: list[Array]) -> Array:
    """The periodic solution of ``d[j + 1] = phi * d[j] + pushes[j]``."""
    orbit = [np.zeros_like(phi)]
    for push in pushes:
        orbit.append(phi * orbit[-1] + push)
    first = orbit[-1] / (1 - phi ** len(pushes))
    return np.asarray(np.array(orbit[:-1]) + first * phi ** np.arange(len(pushes))[:, None])
