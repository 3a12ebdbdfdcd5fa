"""What the controller makes of answers that are a little off, or not the best."""

import daqp
import numpy as np
import pytest
from problems import box, scalar

import spmpc
from spmpc import Constraint, Controller, System
from spmpc.control.mpc.solver import LazyProgram
from spmpc.costs import Tracking


def two_inputs(**changes):
    parts = {
        "system": System([[0.5]], [[1.0, 0.7]]),
        "input": box([-1, -1], [1, 1]),
        "disturbance": spmpc.Discrete([-0.21, 0.03, 0.13, 0.29]),
        "price": [-1, -0.3],
    }
    return scalar(Constraint([1], 1, "indicator", 0.1), **parts | changes)


def assert_recounts(runs):
    """A plain count of ``g @ x > h``, with nothing forgiven, gives the stored leeway."""
    (bound,), phases = runs.problem.constraints, runs.problem.phases
    slack = np.zeros(len(runs.x))
    for step, phase in enumerate(runs.phases[:-1]):
        slack += bound.allowed - (runs.x[:, step] @ phases[phase].g[0] > phases[phase].h[0])
        leeway = np.maximum(slack + bound.allowed, bound.allowed)
        assert runs.leeway[:, step, 0] == pytest.approx(leeway, abs=1e-9)


@pytest.mark.parametrize("policy", [None, lambda x, phase: [2, 3]], ids=["cheapest", "filter"])
@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("error", [0, 1e-7])
def test_a_recount_gives_the_leeway_though_the_solver_overshoots(
    error, method, policy, monkeypatch
):
    problem, true = two_inputs(method=method, horizon=3), LazyProgram.solve

    def solve(program):
        z = true(program)
        return None if z is None else np.minimum(z + error, program.upper)

    monkeypatch.setattr(LazyProgram, "solve", solve)
    runs = spmpc.simulate(problem, controller=Controller(problem, policy=policy), runs=3, steps=30)
    assert (np.abs(runs.x - 1) < 1e-6).any()
    assert_recounts(runs)


def test_a_recount_gives_the_leeway_where_only_an_earlier_plan_aimed_at_the_bound():
    # The second phase's inputs pay best and are at their limit, so the first's aim at the bound.
    problem = two_inputs(
        system=System([[0.83]], [[1.07, 0.7]]),
        input=[box([-3, -3], [3, 3]), box([-3, -3], [0.1, 0.1])],
        price=[[-0.1, -0.03], [-1, -1]],
        disturbance=[spmpc.Discrete([0.0]), spmpc.Discrete([-0.217, 0.031, 0.137, 0.293])],
        constraints=[Constraint([1], [1, 9], "indicator", 0.3)],
        layers=1,
        horizon=2,
    )
    runs = spmpc.simulate(problem, runs=4, steps=60)
    assert (np.abs(runs.x - 1) < 1e-6).any()
    assert_recounts(runs)


def test_an_answer_that_is_admissible_but_not_the_best_is_reported(monkeypatch):
    def lazy(hessian, gradient, *rest, **settings):
        return true(hessian, 0 * gradient, *rest, **settings)

    problem, true = two_inputs(costs=[Tracking([0.4], [1])], price=None), daqp.solve
    controller = Controller(problem)
    controller.step([0.0])
    assert not controller.fell_back
    monkeypatch.setattr(daqp, "solve", lazy)
    controller = Controller(problem)  # the last one knows the active set
    with pytest.warns(spmpc.FallbackWarning):
        controller.step([0.0])
    assert controller.fell_back
