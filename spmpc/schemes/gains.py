"""The gain under which a scheme predicts its errors: the user's, or the best of a few."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from invariant.base.arrays import Array, lengths
from invariant.base.errors import Error, InputError
from invariant.solvers.riccati import periodic_lqr
from spmpc.control.stepped import SteppedLaw
from spmpc.model.problem import Problem
from spmpc.sets.implicit import Terminal, lqr_gains, read_terminal
from spmpc.sets.stages import centred
from spmpc.simulation.monte_carlo import simulate

_INPUT_WEIGHTS = (1e-6, 1e-4, 1e-2, 1.0)  # from nearly deadbeat to gentle
_OTHER_STATES = 1e-4  # their weight, beside that of a constraint's row
_TRIAL_RUNS, _TRIAL_STEPS = 4, 120  # on disturbances of their own, not those of a study
_TRIAL_SEED = 2**31
_CLEARLY_CHEAPER = 0.01  # of the cost, for a gain to displace an earlier one
_RARE = 0.02  # of the steps, that a usable gain may leave infeasible


def as_gains(problem: Problem, gain: Any) -> list[Array]:
    """A user's gain by phase, checked; or by default the first of `candidates`."""
    if gain is None:
        return next(candidates(problem))
    resting = [np.zeros(phase.input.dim) for phase in problem.phases]
    return list(read_terminal(problem, Terminal(gain, resting), "gain")[0].gains)


def candidates(problem: Problem) -> Iterator[list[Array]]:
    """The cost's own LQR, and then LQ gains that hold the constraints' rows still, sharpest first.

    If no feedback stabilises the system, there is only a gain of zero.
    """
    if problem.quadratics and (own := lqr_gains(problem)) is not None:
        yield own
    system = centred(problem)
    A, B = ([getattr(stage, letter) for stage in system.stages] for letter in "AB")
    rows = [
        phase.g * frame.unit for phase, frame in zip(problem.phases, system.states, strict=True)
    ]
    rows = [each / lengths(each)[:, None] for each in rows]
    Q = [g.T @ g + _OTHER_STATES * np.eye(g.shape[1]) for g in rows]
    try:
        for weight in _INPUT_WEIGHTS:
            R = [weight * np.eye(each.shape[1]) for each in B]
            yield system.given_gains(system.within_equalities(periodic_lqr(A, B, Q, R)[1]))
    except InputError:
        yield [np.zeros(phase.B.T.shape) for phase in problem.phases]


def cheapest_gain(
    problem: Problem, build: Callable[[list[Array]], SteppedLaw], gains: Iterator[list[Array]]
) -> list[Array]:
    """The gain that does best in a short trial from `x0`, as a careful user would choose it.

    Few infeasible steps come first, and then the cost. With no `x0`, it is the first that the
    scheme accepts. If it accepts none, the first refusal is raised.
    """
    best, least, refusals = None, (np.inf, np.inf), []
    steps = min(problem.steps, max(_TRIAL_STEPS, 2 * len(problem.phases)))
    for gain in gains:
        try:
            scheme = build(gain)
        except Error as refusal:
            refusals.append(refusal)
            continue
        if problem.x0 is None:
            return gain
        study = {"runs": _TRIAL_RUNS, "steps": steps, "seed": _TRIAL_SEED + problem.seed}
        report = simulate(problem, controller=scheme, keep=False, **study).report  # type: ignore[arg-type]
        failed = sum(check.failures for check in report.checks if check.name == "feasible")
        rate, cost = max(failed / (_TRIAL_RUNS * steps), _RARE), report.cost.value
        if (rate, cost + _CLEARLY_CHEAPER * abs(cost)) < least:
            best, least = gain, (rate, cost)
    if best is None:
        raise refusals[0]
    return best
