"""Longer horizons, costs and the safety filter, against plans written out in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from problems import box, case, random_solvable, scalar
from shapes import rngs

import spmpc
from spmpc import Constraint, Controller, System, simulate
from spmpc.costs import Custom, Moves, Peak, Tracking

METHODS = ["explicit", "implicit"]
A, B = np.array([[0.9, 0.1], [0, 0.8]]), np.array([[1, 0.2], [0, 1]])


def store(**changes):
    """Two stores that must stay above 1, with no disturbance, so that a plan is plain MPC."""
    parts = {
        "input": box([0, 0], [2, 2]),
        "domain": box([0, 0], [30, 30]),
        "disturbance": spmpc.Uniform([0, 0]),
        "constraints": [Constraint(g, -1, counted=False) for g in -np.eye(2)],
        "price": [[1, 1.1], [3, 2.9], [2.5, 4]],
        "horizon": 5,
        "x0": [1, 1.2],
    }
    return spmpc.Problem(System(A, B), **parts | changes)


def written_out(x0, prices, extra):
    x, u = cp.Variable((6, 2)), cp.Variable((5, 2))
    limits = [x[0] == x0, x[1:] == x[:-1] @ A.T + u @ B.T, x >= 1, u >= 0, u <= 2]
    cp.Problem(cp.Minimize(cp.sum(cp.multiply(prices, u)) + extra(x, u)), limits).solve(cp.CLARABEL)
    return u.value[0]


def norm(x, u):
    return 5 * cp.norm(u, "fro") + cp.sum(cp.exp(-x))


COSTS = {
    "prices": ([], lambda x, u, last: 0),
    "tracking": ([Tracking([3, 0], [2, 0])], lambda x, u, last: 2 * cp.sum_squares(x[1:, 0] - 3)),
    "peak": (
        [Peak([3, 3])],
        lambda x, u, last: 3 * cp.maximum(last.sum(), cp.max(cp.sum(u, axis=1))),
    ),
    "moves": (
        [Moves([4, 4])],
        lambda x, u, last: 4 * cp.sum_squares(cp.diff(cp.vstack([last[None], u]))),
    ),
    "custom": ([Custom(lambda x, u, phases: norm(x, u))], lambda x, u, last: norm(x, u)),
}
PARTS = list(COSTS.values())
COSTS["all"] = (
    [term for terms, _ in PARTS for term in terms],
    lambda *plan: sum(extra(*plan) for _, extra in PARTS),
)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", COSTS)
def test_the_plan_is_the_one_written_out_in_cvxpy(name, method):
    terms, extra = COSTS[name]
    problem = store(costs=terms, method=method, start=2)
    controller = Controller(problem)
    last = controller.step(problem.x0)
    x = A @ problem.x0 + B @ last
    prices = np.array([problem.phases[k % 3].price for k in range(5)])
    expected = written_out(x, prices, lambda x, u: extra(x, u, last))
    assert controller.step(x) == pytest.approx(
        expected, abs=2e-3 if "custom" in name or name == "all" else 1e-4
    )
    assert not controller.fell_back


@pytest.mark.parametrize("method", METHODS)
def test_a_forecast_takes_the_place_of_the_prices_as_far_as_it_goes(method):
    problem, forecast = store(method=method), [[1, 1], [9, 8], [7, 9]]
    prices = np.array([*forecast, problem.phases[0].price, problem.phases[1].price])
    expected = written_out(problem.x0, prices, lambda x, u: 0)
    assert Controller(problem).step(problem.x0, prices=forecast) == pytest.approx(
        expected, abs=1e-4
    )


def test_a_run_is_charged_every_term_at_the_prices_of_the_day():
    terms = [Tracking([3, 0], [2, 0]), Moves([4, 1]), Peak([3, 1])]
    prices = np.random.default_rng(0).uniform(1, 4, (12, 2))
    problem = store(costs=terms, disturbance=spmpc.Uniform([0.1, 0.1]), steps=12, runs=2)
    runs = simulate(problem, prices=prices)
    x, u = runs.x[1], runs.u[1]
    expected = (prices * u).sum() + 2 * ((x[1:, 0] - 3) ** 2).sum()
    expected += (np.diff(u, axis=0) ** 2 @ [4, 1]).sum() + (u @ [3, 1]).max()
    assert runs.cost[1] == pytest.approx(expected)
    assert (simulate(problem, prices=lambda step: prices[step:]).cost == runs.cost).all()


@settings(max_examples=settings().max_examples // 2)
@given(rngs)
def test_the_look_ahead_is_feasible_whenever_the_first_step_is(rng):
    problem, sets = random_solvable(rng)
    costs = [Moves([rng.random(phase.input.dim) for phase in problem.phases])] * rng.integers(2)
    report = simulate(
        problem.replace(horizon=rng.integers(2, 9), costs=costs), sets, runs=2, steps=30
    ).report
    assert (report.passed, report.fell_back) == (True, 0)


def test_a_long_horizon_on_an_unstable_plant():
    problem, sets = case("unstable-scalar")
    report = simulate(problem.replace(horizon=60), sets, runs=2, steps=50).report
    assert (report.passed, report.fell_back) == (True, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("answer", ["none", "nonsense", "slightly off"])
def test_a_failing_solver_never_becomes_a_bad_input(method, answer, monkeypatch):
    problem = spmpc.OfficeZone(step=3600).problem().replace(horizon=6, method=method, runs=2)
    controller, true = Controller(problem), spmpc.control.mpc.solver.LazyProgram.solve
    calls = iter(range(10**9))

    def solve(program):
        z = true(program)
        if next(calls) < 3:  # the start needs one honest answer
            return z
        return {"none": None, "nonsense": 0 * z - 7, "slightly off": z - 1e-2}[answer]

    monkeypatch.setattr(spmpc.control.mpc.solver.LazyProgram, "solve", solve)
    with pytest.warns(spmpc.FallbackWarning):
        report = simulate(problem, controller=controller).report
    assert report.passed
    assert report.fell_back > 0
    assert "solver failed" in str(report)


@pytest.mark.parametrize("method", METHODS)
def test_the_filter_gives_the_nearest_admissible_input(method):
    problem = store(method=method, horizon=2)
    controller, x = Controller(problem), np.array([1, 1.2])
    # The stores need u1 + 0.2 u2 >= -0.02 and u2 >= 0.04.
    for proposed, nearest in [([0.3, 0.7], [0.3, 0.7]), ([-1, -1], [0, 0.04]), ([5, 0], [2, 0.04])]:
        controller.reset()
        assert controller.step(x, proposed=proposed) == pytest.approx(nearest, abs=1e-5)
    controller.reset()
    assert controller.step(x, proposed=[0.3, 0.7]).tolist() == [0.3, 0.7]


@settings(max_examples=settings().max_examples // 2)
@given(rngs)
def test_any_policy_keeps_the_guarantee_behind_the_filter(rng):
    problem, sets = random_solvable(rng)
    controller = Controller(problem, sets)
    x = problem.x0
    for _ in range(15):
        now = problem.phases[controller.phase]
        proposed, inputs = 2 * rng.normal(size=now.input.dim), controller.admissible_set(x)
        u = controller.step(x, proposed=proposed)
        assert ((inputs.vertices() - u) @ (proposed - u) <= 1e-5).all()
        assert inputs.contains(u, 1e-8)
        x = now.A @ x + now.B @ u + now.D @ now.disturbance.sample(1, rng)[0]
    wild = Controller(
        problem, sets, policy=lambda x, j: -9 * problem.phases[j].price + np.sin(99 * x[0])
    )
    assert simulate(problem, controller=wild, runs=10, steps=30).report.passed


@pytest.mark.parametrize(
    "changes", [{}, {"method": "implicit"}, {"method": "implicit", "policy": "affine"}]
)
def test_the_admissible_set_in_a_users_own_problem(changes):
    controller, u = Controller(scalar(horizon=3, **changes)), cp.Variable(1)
    # One step with no loss leaves a leeway of 0.5, so x/2 + u may be as high as the bound.
    cp.Problem(cp.Maximize(u[0]), controller.admissible_constraints([0.4], u)).solve()
    assert u.value == pytest.approx([0.8], abs=1e-3)
    if "policy" not in changes:
        lower, upper = controller.admissible_set([0.4]).bounds()
        assert (lower[0], upper[0]) == pytest.approx((0.2, 0.8), abs=1e-3)
    assert controller.layer is None


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_controller_remembers_its_last_input_peak_and_plan(method, tmp_path):
    problem = store(costs=[Moves([1, 1]), Peak([2, 2])], method=method, steps=6, runs=1)
    sets = spmpc.compute_sets(problem)
    runs, controller = simulate(problem, sets), Controller(problem, sets)
    spmpc.save_sets(sets, tmp_path / "sets.json")
    for x, u in zip(runs.x[0], runs.u[0], strict=False):
        assert controller.step(x) == pytest.approx(u, abs=1e-12)
        controller.save(tmp_path / "state.json")
        controller = Controller.load(
            tmp_path / "state.json", problem, spmpc.load_sets(tmp_path / "sets.json", problem)
        )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: store(costs=[Moves([-1, 1])]), "not convex"),
        (lambda: store(costs=[Tracking([1], [1])]), r"tracking.reference has shape \(1,\)"),
        (lambda: store(costs=["peak"]), "spmpc.costs"),
        (lambda: simulate(store(costs=[Custom(lambda x, u, j: -cp.norm(u))])), "convex"),
        (lambda: Controller(store()).step([1, 1], prices=[[1, 2], [1]]), r"prices\[1\] has shape"),
        (lambda: Controller(store()).step([1, 1], proposed=[np.nan, 0]), "proposed holds NaN"),
    ],
)
def test_bad_costs_and_requests_are_named(call, words):
    with pytest.raises(spmpc.InputError, match=words):
        call()


@pytest.mark.parametrize("changes", [{}, {"policy": "affine"}])
def test_a_plan_does_not_depend_on_the_units_of_a_fixed_input(changes):
    def cost(unit):
        terms = [Moves([unit**-2] * 2), Peak([3 / unit] * 2)]
        parts = {
            "system": System([[0.9]], [[1 / unit] * 2]),
            "price": [1 / unit] * 2,
            "costs": terms,
        }
        inputs = box([0, 0.1 * unit], [0.8 * unit, 0.1 * unit])
        problem = scalar(
            Constraint([-1], -2, "indicator", 0.2),
            **parts,
            input=inputs,
            horizon=4,
            x0=[3],
            **changes,
        )
        report = simulate(problem, runs=1, steps=10).report
        assert report.fell_back == 0
        return report.cost.value

    assert [cost(1e-4), cost(1e5)] == pytest.approx([cost(1)] * 2, rel=1e-3)
