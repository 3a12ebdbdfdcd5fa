"""Reused active sets give the solver's answers, and the same bits however runs are batched."""

from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, reject, settings
from problems import assert_identical, box, case, random_solvable, random_with_forecast, scalar
from shapes import rngs

import spmpc
from spmpc import Constraint, Controller, System
from spmpc.control.mpc.active_sets import ActiveSets, Family
from spmpc.control.mpc.solver import LazyProgram
from spmpc.costs import Moves, Quadratic


@pytest.mark.parametrize("quadratic", [False, True])
@settings(max_examples=4)
@given(rng=rngs)
def test_a_family_has_the_optima_of_cvxpy(quadratic, rng):
    root, G = rng.normal(size=(3, 3)), rng.normal(size=(6, 3))
    gradient = rng.normal(size=(3, 3)) * [1, quadratic, quadratic]
    bounds = np.column_stack([np.ones(6), rng.uniform(-0.4, 0.4, (6, 2))])
    G, bounds = np.vstack([G, 2 * G[0]]), np.vstack([bounds, 2 * bounds[0]])  # a twin
    lower, upper = np.array([-2, -2, 0.0]), np.array([2, 2, 0.0])
    hessian = root.T @ root if quadratic else None
    p = np.vstack([np.ones(40), rng.uniform(-1, 1, (2, 40))])

    z, own = cp.Variable(3), cp.Parameter(3)
    cost = gradient @ own @ z + quadratic * cp.sum_squares(root @ z) / 2
    program = cp.Problem(cp.Minimize(cost), [G @ z <= bounds @ own, z >= lower, z <= upper])

    def solver(column):
        data = hessian, gradient @ p[:, column], lower, upper, G.dot, G.__getitem__
        return LazyProgram(*data, bounds @ p[:, column], np.arange(0)).solve()

    counted = mock.Mock(side_effect=solver)
    family = Family(hessian, gradient, G, bounds, lower, upper, np.full(7, 1e-9))
    found, mapped = ActiveSets(family).solve(p, counted)
    assert mapped.all()
    assert counted.call_count < 20
    for own.value, answer in zip(p.T, found.T, strict=True):
        program.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        assert answer == pytest.approx(z.value, abs=1e-4)


def test_on_a_border_and_at_a_tie_the_solver_s_own_answer_stands():
    def answers(gradient, values):
        """The least ``gradient @ z`` within [0, 1]^2, with ``z[0] <= p``."""
        rows = np.array([[1.0, 0]]), np.array([[0, 1.0]]), np.zeros(2), np.ones(2), np.full(1, 1e-9)
        regions = ActiveSets(Family(None, np.outer(gradient, [1, 0]), *rows))
        p = np.array([np.ones(len(values)), values])
        return regions.solve(p, lambda run: np.array([min(values[run], 1), 0]))[1].tolist()

    assert answers([-1, 1], [0.5, 1 - 1e-9, 1, 1 + 1e-9, 2]) == [True, False, False, False, True]
    assert answers([-1, 0], [0.5, 2]) == [False, False]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("kind", ["price", "squares", "forecast"])
@settings(max_examples=4)
@given(rng=rngs)
def test_a_run_does_not_depend_on_its_batch(method, kind, rng):
    problem, _ = random_with_forecast(rng) if kind == "forecast" else random_solvable(rng)
    moves = Moves([np.ones(phase.input.dim) for phase in problem.phases])
    costs = [Quadratic(1, 0.1), moves] if kind == "squares" else []
    problem = problem.replace(method=method, horizon=3, costs=costs, runs=20, steps=8)
    try:
        sets = spmpc.compute_sets(problem)
        together = spmpc.simulate(problem, sets)
    except (spmpc.LimitError, spmpc.StartError):
        reject()
    with (  # each alone, and with nothing known from the last step
        mock.patch("spmpc.simulation.closed_loop._BATCH", 1),
        mock.patch("spmpc.control.mpc.planner._MOST_HELD", 0),
    ):
        assert_identical(spmpc.simulate(problem, sets), together)
    plain = Controller(problem, sets)
    plain.form.reuses = False
    assert spmpc.simulate(problem, controller=plain).cost == pytest.approx(together.cost, abs=1e-6)


def test_a_study_needs_few_solves_and_follows_prices_that_change():
    bound, costs = Constraint([1], 1, "hinge", 0.02, 0.4), [Quadratic(1, 1, reference=[2])]
    problem = scalar(bound, costs=costs, horizon=4, runs=300, steps=6)
    prices, true = np.array([[-1.0], [3], [0], [3], [-1], [0.5]]), LazyProgram.solve
    with mock.patch.object(LazyProgram, "solve", autospec=True, side_effect=true) as solve:
        runs = spmpc.simulate(problem, prices=prices)
    assert solve.call_count < 40
    controller = Controller(problem)
    by_hand = [controller.step(x, prices=prices[k:]) for k, x in enumerate(runs.x[7, :-1])]
    assert np.array_equal(by_hand, runs.u[7])


def test_many_runs_at_horizon_1_have_the_bits_of_few():
    problem, sets = case("building-integ095")
    many = spmpc.simulate(problem, sets, runs=600, steps=110)
    with mock.patch("spmpc.simulation.closed_loop._BATCH", 200):
        assert_identical(spmpc.simulate(problem, sets, runs=600, steps=110), many)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("penalty", [1, 1e6, 1e9])
def test_a_small_price_counts_beside_a_large_one(penalty, method):
    problem = spmpc.Problem(
        System(0.5 * np.eye(2), np.eye(2)),
        input=box([0, 0], [5, 5]),
        domain=box([-10, -10], [10, 10]),
        disturbance=spmpc.Uniform([0.01, 0.01]),
        constraints=[Constraint([0, 1], 1, counted=False)],
        **{"price": [penalty, -1], "horizon": 3, "method": method},
    )
    assert Controller(problem).step([0, 0]) == pytest.approx([0, 0.99], abs=1e-6)
