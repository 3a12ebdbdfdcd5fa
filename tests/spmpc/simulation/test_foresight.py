"""Perfect foresight, against a program written out in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, reject, settings
from problems import daily, random_with_forecast, scalar
from shapes import rngs

import spmpc
from spmpc import baselines


@given(rngs)
@settings(max_examples=10)
def test_perfect_foresight_is_what_cvxpy_finds_and_no_controller_beats_it(rng):
    problem, _ = random_with_forecast(rng)
    problem = problem.replace_constraints(loss="hinge", max_loss=1.0)
    try:
        runs = spmpc.simulate(problem, runs=1, steps=12)
    except (spmpc.NoSequenceError, spmpc.StartError):
        reject()
    x, cost, limits, losses = problem.x0, 0, [], [[] for _ in problem.constraints]
    for step, index in enumerate(runs.phases):
        now = problem.phases[index]
        for i, own in enumerate(losses):
            own += [cp.pos(now.g[i] @ x - now.h[i])] * int(now.counted[i])
        limits += [now.feasible.H @ x <= now.feasible.h] * (step > 0)
        if step < 12:
            u = cp.Variable(now.input.dim)
            limits.append(now.input.H @ u <= now.input.h)
            cost += now.price @ u
            x = now.A @ x + now.B @ u + now.D @ runs.w[0, step, : now.D.shape[1]]
    limits += [
        sum(own) <= xi * len(own) for own, xi in zip(losses, problem.allowed, strict=True) if own
    ]
    optimum = baselines.perfect_foresight(runs)
    assert optimum.cost[0] == pytest.approx(cp.Problem(cp.Minimize(cost), limits).solve(), abs=1e-5)
    assert optimum.cost[0] <= runs.cost[0] + 1e-7


def test_perfect_foresight_says_what_it_cannot_do():
    with pytest.raises(spmpc.InputError, match="needs the loss 'hinge'"):
        baselines.perfect_foresight(spmpc.simulate(scalar(), runs=1))
    with pytest.raises(spmpc.InfeasibleError, match="even with perfect foresight"):
        baselines.perfect_foresight(spmpc.replay(daily(), np.full(5, -9.0)))


def test_an_answer_that_keeps_the_bounds_but_is_not_the_cheapest_is_refused(monkeypatch):
    runs = spmpc.simulate(scalar(spmpc.Constraint([1], 1, "hinge", 0.1, 0.5)), runs=1, steps=5)
    true = scipy.optimize.linprog
    monkeypatch.setattr(scipy.optimize, "linprog", lambda c, *rest, **more: true(-c, *rest, **more))
    with pytest.raises(spmpc.NumericalError, match="not the least cost"):
        spmpc.baselines.perfect_foresight(runs)
