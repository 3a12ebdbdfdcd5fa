"""Each scheme against a cvxpy model of its own mathematics, and against what it promises."""

import cvxpy as cp
import numpy as np
import pytest
import scipy
from problems import box, daily, random_solvable, scalar

import invariant
import spmpc
from spmpc import Constraint, Normal, Problem, System, Uniform, bank, schemes, simulate
from spmpc.costs import Quadratic

# A periodic cart that is drawn beyond its bound.
A = [np.array([[1, 1], [0, 1.0]]), np.array([[1, 0.8], [0, 0.9]])]
B = [np.array([[0.5], [1]]), np.array([[0.7], [0.8]])]
K = [np.array([[-0.6, -1.2]]), np.array([[-0.7, -1.0]])]
COVARIANCE, MEAN, N = np.diag([0.03, 0.05]) ** 2, np.array([0.01, 0]), 4
REFERENCE, G = np.array([0.5, 0]), np.array([1.0, 0])


def periodic(law, allowed=0.1):
    return Problem(
        System(A, B),
        input=box(-1, 1),
        domain=box([-20, -20], [20, 20]),
        disturbance=law,
        constraints=[Constraint(G, 0, "indicator", allowed)],
        costs=[Quadratic(1, 0.1, reference=REFERENCE)],
        **{"horizon": N, "x0": [-1.5, 0]},
    )


def model(x, phase):
    """The mean states and inputs of a plan, its dynamics and input bounds, and its cost."""
    X, U = cp.Variable((N + 1, 2)), cp.Variable((N, 1))
    steps = [(k, (phase + k) % 2) for k in range(N)]
    rows = [X[k + 1] == A[j] @ X[k] + B[j] @ U[k] + MEAN for k, j in steps]
    cost = cp.sum_squares(X[1:] - np.tile(REFERENCE, (N, 1))) + 0.1 * cp.sum_squares(U)
    return X, U, [*rows, X[0] == x, cp.abs(U) <= 1], cp.Minimize(cost)


def first_input(x, phase, margins, first=None):
    X, U, rows, cost = model(x, phase)
    rows += [] if first is None else [first.H @ X[1] <= first.h]
    cp.Problem(cost, [*rows, X[1:] @ G <= -np.asarray(margins)]).solve(cp.CLARABEL)
    return U.value[0]


def spreads(phase, steps):
    """The standard deviation of the position's error after 1, 2, ... steps."""
    covariance, found = np.zeros((2, 2)), []
    for j in (np.arange(steps) + phase) % 2:
        covariance = (A[j] + B[j] @ K[j]) @ covariance @ (A[j] + B[j] @ K[j]).T + COVARIANCE
        found.append(np.sqrt(covariance[0, 0]))
    return np.array(found)


def closed_loop(scheme, law, steps=6):
    """Each step's number, state and input."""
    x = np.array([-1.5, 0])
    for step, w in enumerate(law.sample(steps, seed=3)):
        u = scheme.step(x)
        assert scheme.feasible
        yield step, x, u
        x = A[step % 2] @ x + B[step % 2] @ u + w


UNCUT, CUT = Normal(COVARIANCE, 0, MEAN), Normal(COVARIANCE, 1e-7, MEAN)
QUANTILE = scipy.stats.norm.ppf(0.9)


def test_nominal():
    for step, x, u in closed_loop(schemes.Nominal(periodic(UNCUT)), UNCUT):
        assert u == pytest.approx(first_input(x, step, np.zeros(N)), abs=1e-5)


def test_constraint_tightening():
    sets = {"X": box([-20, -20], [20, 20]), "U": box(-1, 1), "W": CUT}
    chance = spmpc.Polytope([G], [-QUANTILE * 0.03 - MEAN[0]])
    stages = [invariant.Stage(A[j], B[j], nominal=chance, **sets) for j in range(2)]
    robust = [
        spmpc.Polytope(P.H, P.h - CUT.support(P.H) + P.H @ MEAN)
        for P in invariant.maximal_sequence(stages)
    ]
    for step, x, u in closed_loop(schemes.ConstraintTightening(periodic(CUT), K), CUT):
        expected = first_input(x, step, QUANTILE * spreads(step, N), robust[(step + 1) % 2])
        # Its quantiles are those of 4,096 futures, good to about 1 % of a standard deviation.
        assert u == pytest.approx(expected, abs=3e-3)


def test_indirect_feedback():
    z = np.array([-1.5, 0])
    for step, x, u in closed_loop(schemes.IndirectFeedback(periodic(UNCUT), K), UNCUT):
        X, U, rows, cost = model(x, step)
        Z, V = cp.Variable((N + 1, 2)), cp.Variable((N, 1))
        rows += [Z[0] == z, Z[1:] @ G <= -QUANTILE * spreads(0, step + N)[step:]]
        for k, j in enumerate((step + np.arange(N)) % 2):
            rows += [Z[k + 1] == A[j] @ Z[k] + B[j] @ V[k] + MEAN]
            rows += [U[k] == V[k] + K[j] @ (X[k] - Z[k])]
        cp.Problem(cost, rows).solve(cp.CLARABEL)
        assert u == pytest.approx(U.value[0], abs=3e-4)
        z = A[step % 2] @ z + B[step % 2] @ (u - K[step % 2] @ (x - z)) + MEAN


def test_scenario():
    law, scheme = (
        Uniform([0.05, 0.1], MEAN),
        schemes.Scenario(periodic(Uniform([0.05, 0.1], MEAN)), K),
    )
    (same,) = scheme._begin(0, range(1))
    for step, x, u in closed_loop(scheme, law):
        X, U, rows, cost = model(x, step)
        for future in same.random((2 * N, 9)).T.reshape(9, N, 2):  # 1 / (9 + 1) is allowed
            state = x
            for k, j in enumerate((step + np.arange(N)) % 2):
                w = law.lower + (law.upper - law.lower) * future[k]
                state = A[j] @ state + B[j] @ (U[k] + K[j] @ (state - X[k])) + w
                rows.append(G @ state <= 0)
        cp.Problem(cost, rows).solve(cp.CLARABEL)
        assert u == pytest.approx(U.value[0], abs=1e-5)


def test_adaptive():
    per_loss = 0.03 * (scipy.stats.norm.ppf(0.95) - QUANTILE) / 0.05
    scheme, shift = schemes.Adaptive(periodic(UNCUT), K, time_constant=3), 0.0
    (rate,) = scheme._rates[0]
    # Two sampled quantiles, each good to 0.01 deviations, lie 0.36 deviations apart.
    assert rate == pytest.approx(per_loss / 3, rel=0.02 / 0.36)
    for step, x, u in closed_loop(scheme, UNCUT):
        shift += rate * (float(x[0] > 0) - 0.1)
        margins = QUANTILE * spreads(step, N) + shift
        assert u == pytest.approx(first_input(x, step, margins), abs=3e-3)
    assert abs(shift) > 0.01


@pytest.mark.parametrize("nominal_cost", [False, True])
def test_tube(nominal_cost):
    law = Uniform([0.03, 0.05], MEAN)
    scheme = schemes.Tube(periodic(law), K, nominal_cost=nominal_cost)
    tube, closed = scheme._planner, [A[j] + B[j] @ K[j] for j in range(2)]
    noise = box(-law.half_width, law.half_width)
    stages = [invariant.Stage(each, W=noise) for each in closed]
    assert invariant.certify(stages, tube.errors)
    least = invariant.minimal_rpi(closed, noise, epsilon=1e-6)
    on_x = [1.01 * each.support(G) for each in least]
    on_u = [1.01 * least[j].support(K[j][0]) for j in range(2)]
    for step, x, u in closed_loop(scheme, law):
        X, U, rows, cost = model(x, step)
        Z, V, own_rows, own_cost = model(start := cp.Variable(2), step)
        error, end = tube.errors[step % 2], tube.terminals[(step + N) % 2]
        rows += [*own_rows, error.H @ (x - start) <= error.h, end.H @ Z[N] <= end.h]
        for k, j in enumerate((step + np.arange(N)) % 2):
            rows += [U[k] == V[k] + K[j] @ (X[k] - Z[k]), cp.abs(V[k]) <= 1 - on_u[j]]
            rows += [G @ Z[k + 1] <= -on_x[1 - j]]
        cp.Problem(own_cost if nominal_cost else cost, rows).solve(cp.CLARABEL)
        assert u == pytest.approx(U.value[0], abs=3e-4)


def failures(report):
    return {check.name for check in report.failures}


def test_a_tube_never_violates_under_hostile_disturbances():
    problem = periodic(spmpc.Bounded([0.03, 0.05], MEAN))
    runs = simulate(problem, controller=schemes.Tube(problem, K), runs=10, steps=40)
    assert runs.report.passed
    assert -0.005 < runs.x[:, :, 0].max() <= 1e-9


@pytest.mark.parametrize("scheme", list(schemes.ALL.values())[2:])
@pytest.mark.parametrize(("loss", "allowed"), [("indicator", 0.2), ("hinge", 0.02)])
def test_a_bound_that_is_always_pressed_on_loses_what_is_allowed(scheme, loss, allowed):
    problem = scalar(Constraint([1], 1, loss, allowed, 1), x0=[0.8])
    report = simulate(problem, controller=scheme(problem, [[-0.4]]), runs=200, steps=60).report
    assert report.losses[0].mean.value == pytest.approx(allowed, rel=0.07)


@pytest.mark.slow
def test_the_integrator_finds_the_rate_under_a_law_that_it_was_not_told():
    problem, study = scalar(), {"disturbance": Uniform([0.3], [0.15]), "runs": 30, "steps": 400}
    for scheme, rate in ((schemes.ConstraintTightening, 0.5), (schemes.Adaptive, 0.25)):
        runs = simulate(problem, controller=scheme(problem), **study)
        assert (runs.x[:, 300:, 0] > 1).mean() == pytest.approx(rate, abs=0.03)


@pytest.mark.parametrize("scheme", [schemes.Tube, schemes.ConstraintTightening])
def test_a_robust_scheme_says_that_it_needs_a_cut(scheme):
    with pytest.raises(spmpc.InputError, match="bounded disturbance; give Normal a risk"):
        scheme(periodic(UNCUT))


def test_a_plan_with_no_solution_misses_by_least_and_says_so():
    scheme = schemes.Nominal(periodic(UNCUT))
    assert scheme.step([3, 2]) == pytest.approx([-1], abs=1e-5)
    assert not scheme.feasible


@pytest.mark.parametrize("scheme", schemes.ALL.values())
def test_a_batch_is_a_plain_loop_with_forecasts_prices_and_a_rate_limit(scheme):
    problem = daily(horizon=3, last_input=[1], start=6, steps=5, runs=2)
    problem = problem.replace(constraints=[*problem.constraints, Constraint.rate_limit(3)])
    controller = scheme(problem) if scheme is schemes.Nominal else scheme(problem, [[-0.3]])
    prices = np.arange(1.0, 9)[:, None]
    runs = simulate(problem, controller=controller, prices=prices, forecast=np.zeros((5, 1)))
    for step, x in enumerate(runs.x[0, :-1]):
        u = controller.step(x, forecast=[[0]], prices=prices[step:])
        assert u == pytest.approx(runs.u[0, step], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_promises_hold_on_random_problems_whose_sizes_change(seed):
    problem, _ = random_solvable(np.random.default_rng(seed))
    first = problem.phases[problem.start].states
    problem = problem.replace(x0=np.zeros(first), horizon=3, runs=5, steps=30)
    for name, scheme in schemes.ALL.items():
        try:
            runs = simulate(problem, controller=scheme(problem))
        except spmpc.LimitError:
            assert name == "tube"
            continue
        assert "input" not in failures(runs.report)
        late = [c for c in runs.report.failures if "first in run 0 at step 0" not in c.detail]
        if name in ("tube", "constraint tightening") and late == list(runs.report.failures):
            assert not failures(runs.report) & {"feasible", "domain", "hard", "expected"}


@pytest.mark.slow
def test_a_trial_chooses_a_better_gain_than_the_cost_s_own():
    problem = bank.cart(steps=200, costs=[Quadratic(1, 100, "lqr")])
    lqr = invariant.lqr(problem.system.A, problem.system.B, np.eye(2), 100).K
    chosen, own = (simulate(problem, controller=schemes.Tube(problem, K)) for K in (None, lqr))
    assert chosen.cost.mean() < 0.95 * own.cost.mean()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tube_is_safe_and_tight_when_the_mean_is_not_the_midrange(sign):
    atoms = sign * np.array([[-0.02, 0.02], [0.06, -0.04]])
    problem = periodic(spmpc.Discrete(atoms, [0.75, 0.25]))
    runs = simulate(problem, controller=schemes.Tube(problem, K), runs=10, steps=40)
    assert runs.report.passed
    assert -0.005 < runs.x[:, :, 0].max() <= 1e-9


def delayed(constraint, **changes):
    """An input reaches the first state after two steps, and its price presses on the bound."""
    sets = {"input": box(-2, 2), "domain": box([-8, -8], [8, 8]), "constraints": [constraint]}
    own = {"disturbance": Uniform([0.1, 0.1]), "price": [-1], "horizon": 3, "x0": [0, 0]}
    return Problem(System([[0.9, 1], [0, 0]], [[0], [1]]), **sets | own | changes)


STOCHASTIC = [schemes.IndirectFeedback, schemes.Scenario, schemes.Adaptive]


@pytest.mark.parametrize("scheme", STOCHASTIC)
def test_a_hard_bound_holds_when_the_input_is_delayed(scheme):
    problem = delayed(Constraint(G, 1, counted=False))
    runs = simulate(problem, controller=scheme(problem, [[0, 0]]), runs=20, steps=40)
    assert 0.9 < runs.x[:, :, 0].max() <= 1


@pytest.mark.parametrize("scheme", STOCHASTIC)
def test_a_horizon_that_cannot_reach_a_constraint_is_refused(scheme):
    with pytest.raises(spmpc.InputError, match="takes 2 steps to reach constraint 1"):
        scheme(delayed(Constraint(G, 1, "indicator", 0.1), horizon=1))


def test_a_plan_with_no_solution_keeps_its_rate_limit():
    problem = periodic(UNCUT)
    limited = [*problem.constraints, Constraint.rate_limit(0.1)]
    scheme = schemes.Nominal(problem.replace(constraints=limited, last_input=[0]))
    assert scheme.step([3, 2]) == pytest.approx([-0.1], abs=1e-12)
    assert not scheme.feasible


def test_a_scheme_meets_uncut_noise_that_it_was_not_told():
    rivals = {"nominal": schemes.Nominal}
    table = spmpc.compare(periodic(CUT), rivals, disturbance=UNCUT, runs=2, steps=5).table
    assert table.loc["nominal", ["note", "infeasible_steps"]].tolist() == ["", 0]
