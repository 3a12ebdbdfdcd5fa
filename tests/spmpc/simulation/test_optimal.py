"""The optimal baseline, against closed forms, a linear program and runs of its own policy."""

import functools
import itertools

import numpy as np
import pytest
import scipy
from problems import box, random_problem, scalar

import spmpc
from spmpc import Constraint, Discrete, Polytope, Problem, System, TruncatedNormal, Uniform
from spmpc.baselines import optimal
from spmpc.costs import Custom, Moves, Peak, Tracking

slow = pytest.mark.slow
PRICES = np.array([1.0] * 7 + [10.0])


def dear_step(unit=1.0, zero=0.0, per_input=1.0, money=1.0):
    """One dear step in eight, with the state read as ``zero + unit * x``."""
    return Problem(
        System([[0.2]], [[unit / per_input]]),
        input=box(0, 3 * per_input),
        domain=box(zero - 1.2 * unit, zero + 2 * unit),
        disturbance=TruncatedNormal([0.3 * unit], [0.1 * unit], [0.8 * zero - unit]),
        constraints=[Constraint([-1], -zero, "hinge", 0.1 * unit, 1.2 * unit)],
        price=PRICES[:, None] * money / per_input,
        period=8,
        x0=[zero],
    )


def cart(**changes):
    own = {"horizon": 1, "layers": 1, "spending": "thesis", "steps": 100, "runs": 100}
    return spmpc.bank.cart(x0=[-0.1, 0], **own).replace(**changes)


def static(constraints, **changes):
    """x+ = u + w with w uniform within 1, and a reward for u."""
    arguments = {"input": box(-3, 3), "disturbance": Uniform([1]), "constraints": constraints}
    return scalar(system=System([[0.0]], [[1.0]]), **arguments | changes)


@functools.cache
def solved(make):
    return make(), optimal(make())


@functools.cache
def dear_step_by_hand():
    """The dear step buys nothing. The one before it stores heat, and the other six aim alike."""
    noise = scipy.stats.truncnorm(-3, 3, scale=0.1)
    price = (1 - 0.2 * 0.2) / 0.2  # a unit stored costs 1, spares 0.04 later, and 0.2 of loss
    aim = -noise.ppf(0.8 / price)
    left = 8 * 0.1 - 6 * noise.expect(lambda w: -aim - w, ub=-aim)
    aims = np.array([aim] * 6 + [(1 - left) / 0.2, -left])
    return PRICES @ (aims - 0.2 * np.roll(aims, 1) + 1) / 8, price


def assert_just_below(best, exact, within):
    assert exact - within <= best.cost <= exact + 1e-9 * abs(exact)
    assert 0 <= best.error <= within


def test_the_dear_step_has_its_closed_form():
    (_, best), (cost, price) = solved(dear_step), dear_step_by_hand()
    assert_just_below(best, cost, 2e-4)
    assert best.loss_price == pytest.approx([price], rel=0.01)
    assert 0.0995 <= best.mean_loss[0] <= 0.1
    assert best.policy_cost == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("units", [(1e-4, 0.0, 1e3, 1e-6), (1e3, 3e6, 1e-2, 1e5)])
def test_units_and_offsets_do_not_matter(units):
    (unit, _, _, money), (cost, price) = units, dear_step_by_hand()
    best = optimal(dear_step(*units))
    assert_just_below(best, cost * money, 2e-4 * money)
    assert best.loss_price == pytest.approx([price * money / unit], rel=0.01)


def test_the_grid_finds_its_region_in_a_domain_a_billion_times_as_wide():
    best = optimal(dear_step().replace(domain=box(-1e9, 1e9)))
    assert_just_below(best, dear_step_by_hand()[0], 2e-4)


TRIANGLE = Polytope.from_vertices([[0.2, 0], [-0.1, 0.2], [-0.1, -0.2]])


@pytest.mark.parametrize(
    ("law", "covariance"),
    [
        (Uniform([0.1, 0.2]), np.diag([0.01, 0.04]) / 3),
        pytest.param(Uniform([0, 0.2]), np.diag([0, 0.04]) / 3, marks=slow),
        pytest.param(spmpc.Normal([[0.01, 0.005], [0.005, 0.01]], 1e-6), None, marks=slow),
        pytest.param(spmpc.UniformOn(TRIANGLE), np.diag([0.06, 0.08]) / 12, marks=slow),
        pytest.param(Discrete([[0.1, 0.1], [-0.1, -0.1]]), np.full((2, 2), 0.01), marks=slow),
    ],
)
def test_with_no_bound_in_the_way_it_is_the_lqr(law, covariance):
    problem = cart(constraints=[], disturbance=law, input=box(-3, 3))
    A, B = problem.phases[0].A, problem.phases[0].B
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), 1)
    cost = np.trace(P @ (law.covariance if covariance is None else covariance))
    best, x = optimal(problem), np.array([0.1, -0.05])
    assert_just_below(best, cost, 0.01 * cost)
    assert best.policy(x, 0) == pytest.approx(-B.T @ P @ A @ x / (1 + B.T @ P @ B)[0], abs=0.005)


@pytest.mark.parametrize(
    ("loss", "allowed", "aim", "slope"),
    [
        ("hinge", 1 / 16, -0.5, 1 / 4),  # E l = (aim + 1)^2 / 4
        ("squared-hinge", 1 / 6, 0.0, 1 / 2),  # E l = (aim + 1)^3 / 6
        (lambda y: np.maximum(y, 0) ** 3, 1 / 8, 0.0, 1 / 2),  # E l = (aim + 1)^4 / 8
    ],
)
def test_a_static_problem_aims_where_its_loss_is_just_allowed(loss, allowed, aim, slope):
    best = optimal(static([Constraint([1], 0, loss, allowed, 8)]))
    assert best.cost == pytest.approx(-aim, abs=1e-3)
    assert best.loss_price == pytest.approx([1 / slope], rel=0.03)
    assert best.policy([0.3], 0) == pytest.approx([aim], abs=0.01)


def test_where_the_optimum_is_a_random_choice_the_policy_is_on_the_safe_side():
    # A quarter of the steps give up and take u = 3. The others aim at -1, and never violate.
    best = optimal(static([Constraint([1], 0, "indicator", 0.25)]))
    assert_just_below(best, -(0.25 * 3 + 0.75 * -1), 1e-3)
    (u,) = best.policy([0], 0)
    assert best.mean_loss[0] == pytest.approx(max(u + 1, 0) / 2, abs=1e-3)
    assert best.mean_loss[0] <= 0.25
    assert best.policy_cost == pytest.approx(-u)


def test_a_group_counts_the_largest_of_its_losses():
    rows = [Constraint([g], 0, "hinge", 1 / 8, 8, group="both") for g in (1, 2)]
    best = optimal(static([Constraint([-1], 9, counted=False), *rows]))
    assert best.cost == pytest.approx(0.5, abs=1e-3)  # E l = 2 (aim + 1)^2 / 4
    assert best.mean_loss == pytest.approx([0, 1 / 8, 1 / 8], abs=1e-3)
    assert best.loss_price == pytest.approx([0, 2, 2], rel=0.03)


def test_two_inputs_in_a_slanted_set_are_bought_in_the_order_of_their_prices():
    problem = scalar(
        Constraint([-1], -2.5, "hinge", 1 / 16, 2),  # so the aim is 3
        system=System([[0.0]], [[1.0, 1.0]]),
        input=Polytope.from_vertices([[0, 0], [2, 0], [0, 4]]),
        disturbance=Uniform([1]),
        price=[1, 2],
    )
    best = optimal(problem)
    assert_just_below(best, 1 * 1 + 2 * 2, 0.01)
    assert best.policy([0], 0) == pytest.approx([1, 2], abs=0.02)


def test_the_number_of_states_may_change_with_the_phase():
    # x is split into (x + w, u + w), and then summed with an input that can only cancel the mean.
    problem = Problem(
        System([[[1.0], [0.0]], [[1.0, 1.0]]], [[[0.0], [1.0]], [[1.0]]]),
        input=box(-4, 4),
        domain=[box(-5, 5), box([-6, -6], [6, 6])],
        disturbance=[Uniform([0.3, 0.6]), Uniform([0.3])],
        costs=[Tracking([[1.0], [1.0, -1.0]], [[1.0], [2.0, 3.0]])],
    )
    cost = (1 * 0.03 + 2 * (0.03 + 0.03) + 3 * 0.12) / 2
    assert_just_below(optimal(problem), cost, 0.01 * cost)


def test_with_no_noise_it_is_the_best_cycle():
    problem = dear_step().replace(system=System([[1.0]], [[1.0]]), disturbance=Discrete([-1.0]))
    assert_just_below(optimal(problem), 1.0, 1e-3)  # all that is used is bought at the price of 1
    still = scalar(Constraint([1], 1, "hinge", 0.2, 1), disturbance=None)
    assert_just_below(optimal(still), -1.2 / 2, 1e-3)


def test_a_store_on_the_integers_is_the_linear_program_over_its_occupation_measure():
    # Every kink and bound is an integer, so integer inputs are as good as any.
    demands, chances, prices, allowed = [0, 1, 2], [0.3, 0.5, 0.2], [1, 2, 6], [0.03, 0.4]
    choices = [
        (j, x, u)
        for j, x, u in itertools.product(range(3), range(-2, 7), range(4))
        if x + u - 2 >= (0 if j == 0 else -2) and x + u <= 6
    ]
    flow, losses = np.zeros((3, 9, len(choices))), np.zeros((2, len(choices)))
    for k, (j, x, u) in enumerate(choices):
        flow[j, x + 2, k] -= 1
        for demand, chance in zip(demands, chances, strict=True):
            after = x + u - demand
            flow[(j + 1) % 3, after + 2, k] += chance
            losses[:, k] += chance * np.maximum([-after * 3 / 2, after - 1], 0)
    rows = np.vstack([flow.reshape(27, -1), np.ones(len(choices))])
    costs = [prices[j] * u for j, _, u in choices]
    exact = scipy.optimize.linprog(costs, losses, allowed, rows, np.eye(28)[-1])
    problem = Problem(
        System([[1.0]], [[1.0]], [[-1.0]]),
        input=box(0, 3),
        domain=box(-2, 6),
        disturbance=Discrete(demands, chances),
        constraints=[
            Constraint([-1], 0, "hinge", allowed[0], 2, counted=[True, False, True]),
            Constraint([1], 1, "hinge", allowed[1], 5),
        ],
        price=[[each] for each in prices],
        period=3,
    )
    best = optimal(problem)
    assert (exact.ineqlin.marginals < 0).all()
    assert_just_below(best, exact.fun, 0.01 * exact.fun)
    assert best.loss_price == pytest.approx(-exact.ineqlin.marginals * [3 / 2, 1], rel=0.05)
    assert (best.mean_loss <= allowed).all()


@pytest.mark.parametrize("make", [dear_step, pytest.param(cart, marks=slow)])
@pytest.mark.slow
def test_runs_of_the_policy_cost_and_lose_what_it_says(make):
    problem, best = solved(make)
    runs = spmpc.simulate(problem, controller=best.policy, runs=200, steps=400)
    gap, loss = best.gap(runs), runs.report.losses[0].mean
    assert gap.value == pytest.approx(runs.cost.mean() / 400 / best.cost - 1)
    assert gap.low - 0.005 <= 0 <= gap.high + 0.001
    assert loss.value == pytest.approx(best.mean_loss[0], rel=0.03)
    states, inputs = runs.x.reshape(-1, runs.x.shape[2]), runs.u.reshape(-1, 1)
    assert problem.phases[0].feasible.contains(states).all()
    assert problem.phases[0].input.contains(inputs).all()
    assert best.policy(runs.x[3, 5], runs.phases[5]) == pytest.approx(runs.u[3, 5])


def test_the_gap_of_another_controller_is_positive():
    problem, best = solved(dear_step)
    assert best.gap(spmpc.simulate(problem, runs=8, steps=80)).low > 0
    with pytest.raises(spmpc.InputError, match="the runs had others"):
        best.gap(spmpc.simulate(problem, runs=1, steps=8, prices=np.ones((8, 1))))


THREE = {"domain": box([-1] * 3, [1] * 3), "disturbance": None, "constraints": [], "x0": None}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (THREE | {"system": System(np.eye(3), np.ones((3, 1)))}, "two states, not 3"),
        (
            {"system": System([[0]], [[1] * 3]), "input": THREE["domain"], "price": None},
            "two inputs, not 3",
        ),
        ({"constraints": [Constraint([1], 1, counted=False, on_input=[1])]}, "carried states"),
        ({"costs": [Moves([1])]}, "not Moves"),
        ({"costs": [Peak([1])]}, "not Peak"),
        ({"costs": [Custom(print)]}, "not Custom"),
        ({"disturbance": spmpc.Bounded([0.3])}, "Bounded"),
        ({"forecast": box(-0.1, 0.1)}, "forecast envelope"),
        ({"domain": box(-np.inf, np.inf)}, "a domain that bounds x1"),
    ],
)
def test_it_names_what_it_cannot_do(changes, cause):
    with pytest.raises(spmpc.InputError, match=cause):
        optimal(scalar(**changes))


def test_it_says_when_there_is_no_answer():
    with pytest.raises(spmpc.NoSequenceError, match="the domain bound"):
        optimal(static([], domain=box(-0.5, 0.5)))
    with pytest.raises(spmpc.InfeasibleError, match="constraint 1"):
        optimal(static([Constraint([1], 0, "hinge", 0.2, 8)], input=box(0, 3)))  # at least 1/4
    with pytest.raises(spmpc.LimitError, match="time_limit"):
        optimal(cart(), time_limit=0.05)


@slow
@pytest.mark.parametrize("seed", [30, 131])
def test_where_distant_regions_tie_the_policy_still_keeps_its_allowance(seed):
    # At these problems' best prices, a policy that looks safe on the grid loses too much.
    problem = random_problem(np.random.default_rng(seed), discrete=seed == 30)
    start = np.zeros(problem.phases[problem.start].states)
    policy = optimal(problem).policy
    runs = spmpc.simulate(problem.replace(x0=start), controller=policy, runs=20, steps=200)
    assert runs.report.losses[0].mean.value <= problem.allowed[0]


@slow
def test_the_cart_costs_the_same_in_a_domain_a_thousand_times_as_long():
    near, wide = solved(cart)[1], optimal(cart(domain=box([-1e4, -30], [1e4, 30])))
    assert wide.cost == pytest.approx(near.cost, rel=0.01)
