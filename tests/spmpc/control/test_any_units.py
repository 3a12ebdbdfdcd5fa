"""A problem has the same answer in any units and from any origin."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from problems import box
from rewritten import Recipe

import invariant
import spmpc
from spmpc import Bounded, Constraint, Problem, System, Uniform
from spmpc.costs import Quadratic, Tracking

pytestmark = pytest.mark.filterwarnings("ignore:the start itself has a loss")


def extent(sets, units):
    """How far the first set reaches along the axes and the diagonal, in plain units."""
    first = sets[0][0] if sets.method == "explicit" else sets.terminal_set(0)
    rows = np.vstack([np.eye(len(units.x_unit)), np.ones(len(units.x_unit))])
    rows = np.vstack([rows, -rows]) / units.x_unit
    padded = np.pad(rows, ((0, 0), (0, first.dim - rows.shape[1])))
    return first.support(padded) - rows @ units.x_zero


def is_solvable_and_the_same(seed):
    recipe = Recipe(seed)
    try:
        plain, expected = recipe.run(recipe.plain)
    except spmpc.Error:
        return False
    other, inputs = recipe.run(units := recipe.units())
    assert inputs == pytest.approx(expected, abs=1e-4)
    if not getattr(plain.sets, "given_up", 0):  # which facets are given up does depend on units
        assert extent(other.sets, units) == pytest.approx(
            extent(plain.sets, recipe.plain), 1e-3, 1e-3
        )
    return True


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, 2**32))
def test_shifted_and_rescaled_problems_have_the_same_inputs_and_sets(seed):
    if not is_solvable_and_the_same(seed):
        reject()


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 550, 55))
def test_so_do_five_hundred_of_them(first):
    assert sum(map(is_solvable_and_the_same, range(first, first + 55))) >= 48


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("zero", [0, 40, -1e4])
def test_a_heater_with_a_rate_limit_stays_at_its_reference(zero, horizon):
    problem = Problem(
        System([[0.9]], [[0.05]]),
        input=box(30 - zero, 50 - zero),
        domain=box(0, 50),
        disturbance=Bounded([0.05], [0.1 + 0.05 * zero]),
        constraints=Constraint.rate_limit(1),
        costs=[Quadratic(1, 0, reference=[21])],
        **{"method": "implicit", "horizon": horizon, "last_input": [40 - zero]},
    )
    controller = spmpc.Controller(problem)
    inputs = [controller.step([21]) + zero for _ in range(5)]
    assert np.ravel(inputs) == pytest.approx(40, abs=1e-5)


@pytest.mark.parametrize("reach", [50, np.inf])
def test_absolute_pressure_gives_what_gauge_pressure_does(reach):
    def pressures(zero):
        problem = Problem(
            System([[0.98]], [[1]]),
            input=box(-5, 5),
            domain=box(zero - reach, zero + reach),
            disturbance=Uniform([1], [0.02 * zero]),
            constraints=[Constraint([1], zero + 10, "indicator", 0.1)],
            **{"price": [-1], "x0": [zero], "method": "implicit", "horizon": 4},
        )
        return spmpc.simulate(problem, runs=2, steps=20).x - zero

    assert pressures(101_325) == pytest.approx(pressures(0), abs=1e-5)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8, 1e14])
def test_the_cart_s_speed_is_bounded_in_any_unit(unit):
    scale = np.array([1, unit])
    stage = invariant.Stage(
        [[1, 1 / unit], [0, 1]],
        [[0.5], [unit]],
        X=box([-5, -np.inf], [5, np.inf]),
        U=box(-1, 1),
        W=box(-0.1 * scale, 0.1 * scale),
    )
    (found,) = invariant.maximal_sequence(stage)
    assert found.bounds()[1] / scale == pytest.approx([5, 4.2])
    # The vertex (5, 0.9) of the grown set goes to 5.5 at best, with the disturbance.
    fault = invariant.certify(stage, box(-scale * [5, 0.9], scale * [5, 0.9])).faults[0]
    assert np.abs(fault.vertex) / scale == pytest.approx([5, 0.9])
    assert fault.shortfall == pytest.approx(0.5)


@pytest.mark.parametrize(
    "term", [Tracking([21, 0], [1, 0]), Quadratic(np.diag([1, 0]), 0, None, [21, 0])]
)
def test_a_state_with_no_weight_is_not_drawn_to_its_reference(term):
    problem = Problem(
        System([[0.5, 0.5], [0, 0.8]], [[0], [1]]),
        input=box(0, 10),
        domain=box([0, 0], [40, 25]),
        disturbance=Bounded([0.01, 0.01]),
        constraints=Constraint.rate_limit(0.1),
        **{"costs": [term], "method": "implicit", "horizon": 3, "last_input": [4.2]},
    )
    assert spmpc.Controller(problem).step([21, 21]) == pytest.approx([4.2], abs=1e-5)


def test_a_proposed_input_far_from_zero_comes_back_to_the_bit():
    problem = Problem(
        System([[0.5]], [[1]]),
        input=box(1e5, 1e5 + 3),
        domain=box(-10, 10),
        disturbance=Uniform([0.1], [-1e5]),
        **{"method": "implicit", "horizon": 3},
    )
    controller, wanted = spmpc.Controller(problem), 1e5 + 1 / 3
    assert controller.step([0], proposed=[wanted])[0] == wanted
    assert controller.plan.u[0, 0] == wanted
    assert np.ravel(controller.admissible_set([0]).project([0]).bounds()) == pytest.approx(
        [1e5, 1e5 + 3], rel=1e-12
    )
