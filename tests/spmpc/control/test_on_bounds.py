"""Plants that rest on their bounds, or whose states and inputs have no room at all."""

from unittest import mock

import numpy as np
import pytest
from problems import box, scalar

import invariant
import spmpc
from spmpc import Bounded, Constraint, Controller, Polytope, Problem, System, Uniform, simulate
from spmpc.costs import Quadratic, Tracking
from spmpc.sets.stages import stages_of


def delayed_room(delay=5, **changes):
    """A room at 20 that should be at 21, behind a delay line that is empty."""
    A, axes = np.eye(delay + 1, k=1), np.eye(delay + 1)
    A[0, :2] = 0.9, 0.1
    parts = {
        "input": box(0, 10),
        "domain": box([0] * (delay + 1), [40] + [10] * delay),
        "disturbance": Bounded([0.02], [1.8]),
        "costs": [Tracking(21 * axes[0], axes[0])],
        "x0": 20 * axes[0],
        "method": "implicit",
        "horizon": 8,
    }
    return Problem(System(A, axes[:, -1:], axes[:, :1]), **parts | changes)


def tanks(count, target, **changes):
    """Empty tanks in a row, each of which drains into the next."""
    A, ones = 0.8 * np.eye(count) + 0.2 * np.eye(count, k=-1), np.ones(count)
    parts = {
        "costs": [Quadratic(1, 0, reference=target * ones)],
        "method": "implicit",
        "horizon": 10,
    }
    sets = {"input": box(0, 3), "domain": box(0 * ones, 2 * ones), "x0": 0 * ones}
    return Problem(System(A, 0.1 * np.eye(count, 1)), **sets | parts | changes)


def rooms(count, least, most, outside=5, **changes):
    """Rooms in a row, with the outside air as a last state that never changes."""
    axes, links = np.eye(count + 1), np.eye(count, k=1) + np.eye(count, k=-1)
    A = axes.copy()
    A[:-1, :-1], A[:-1, -1] = 0.9 * np.eye(count) + 0.02 * (links - np.diag(links.sum(0))), 0.1
    return Problem(
        System(A, axes[:, :-1], axes[:, :-1]),
        input=box([0] * count, [3] * count),
        domain=box([10] * count + [least], [30] * count + [most]),
        disturbance=Uniform([0.05] * count),
        constraints=[Constraint(-row, -20, "hinge", 0.1, 1) for row in axes[:-1]],
        **{"price": [1] * count, "x0": [21] * count + [outside], "horizon": 4} | changes,
    )


@pytest.mark.parametrize("recourse", ["tube", "affine"])
def test_an_empty_delay_line_is_filled_at_once(recourse):
    runs = simulate(delayed_room(recourse=recourse), runs=1, steps=3)
    assert runs.u[0, 0] == pytest.approx(10, abs=1e-4)
    assert runs.report.passed


def test_a_heater_that_is_off_at_night_leaves_its_delay_line_empty():
    problem = delayed_room(2, input=[box(0, 10)] * 4 + [box(0, 0)] * 4, period=8)
    runs = simulate(problem, runs=2, steps=16)
    assert runs.report.passed
    assert runs.u[0, 0] == pytest.approx(10)
    assert not runs.x[:, 7, 1:].any()


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_empty_tanks_are_filled(method):
    runs = simulate(tanks(3, 1, method=method), runs=1, steps=40)
    assert runs.u[0, 0] == pytest.approx(3)
    assert runs.x[0, -1] == pytest.approx(1, abs=1e-2)


def test_explicit_sets_keep_a_resting_point_that_their_facets_pass_through():
    problem = Problem(
        System(np.eye(3) + 0.3 * np.eye(3, k=1), [[0], [0], [0.3]]),
        input=box(-1, 1),
        domain=box([0, -1, -1], [2, 1, 1]),
        costs=[Tracking([1, 0, 0], [1, 0, 0])],
        **{"x0": [0, 0, 0], "horizon": 6},
    )
    assert simulate(problem, runs=1, steps=1).u[0, 0] == pytest.approx(1)


def test_tanks_that_should_stay_empty_are_not_filled_to_back_off_from_their_floor():
    assert simulate(tanks(9, 0), runs=1, steps=10).u == pytest.approx(0, abs=1e-4)


def test_an_input_at_its_limit_may_hold_a_state_on_its_bound():
    problem = Problem(
        System(np.diag([0.5, 0.5]), np.eye(2)),
        input=box([0, 0], [1, 1]),
        domain=box([0, 0], [2, 2]),
        disturbance=Bounded([0, 0], [-0.4, 0]),
        constraints=[Constraint([-1, 0], [0, -1.1, 0, 0, 0, 0], counted=False)],
        **{"costs": [Tracking([0, 1], [1, 1])], "method": "implicit", "horizon": 3},
    )
    assert Controller(problem).step([1, 0]) == pytest.approx([1, 1])


@pytest.mark.parametrize(("least", "most"), [(5, 5), (0, 10), (-30, 40), (-np.inf, np.inf)])
def test_a_constant_may_be_carried_as_a_state(least, most, tmp_path):
    problem = rooms(6, least, most)
    spmpc.save_sets(spmpc.compute_sets(problem), tmp_path / "sets.json")
    runs = simulate(problem, spmpc.load_sets(tmp_path / "sets.json", problem), runs=2, steps=30)
    assert runs.report.passed
    # Holding 19.9 against 5 outside takes a tenth of the difference.
    assert runs.u[:, 10:].mean() == pytest.approx(1.49, abs=0.02)


@pytest.mark.parametrize("outside", [-9, 5, 25])
def test_the_terminal_set_of_a_constant_is_invariant_and_holds_the_start_s_value(outside):
    problem = rooms(1, -30, 40, outside, method="implicit")
    terminal = spmpc.compute_sets(problem).terminal_set(0).minimal()
    assert invariant.certify(stages_of(problem), terminal)
    least, most = (end[-1] for end in terminal.bounds())
    assert -10.1 < least < outside < most < 30


def test_auto_is_implicit_where_a_constant_leaves_explicit_sets_no_room():
    runs = simulate(rooms(1, -30, 40), runs=2, steps=30)
    assert runs.report.passed
    assert runs.u[:, 10:].mean() == pytest.approx(1.49, abs=0.02)


def test_a_closed_loop_of_tanks_conserves_its_mass():
    pumps = 0.1 * (np.eye(3, 2) - np.eye(3, 2, k=-1))
    problem = Problem(
        System(np.eye(3), pumps, pumps),
        input=box([-1, -1], [1, 1]),
        domain=box([0] * 3, [2] * 3),
        disturbance=Uniform([0.05] * 2),
        costs=[Quadratic(1, 0.01, reference=[1] * 3)],
        **{"x0": [1.5, 0.6, 0.3], "method": "implicit", "horizon": 8},
    )
    runs = simulate(problem, runs=1, steps=25)
    assert runs.report.passed
    assert runs.x[0, -1] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("as_rows", [False, True])
def test_inputs_may_have_a_fixed_sum(as_rows):
    sums, inputs = np.outer([1, -1], np.ones(4)), box([0] * 4, [2] * 4)
    rows = Constraint.rows(None, [4, -4], on_input=sums, counted=False)
    problem = Problem(
        System(0.8 * np.eye(4), 0.2 * np.eye(4)),
        input=inputs if as_rows else inputs & Polytope(sums, [4, -4]),
        constraints=rows if as_rows else [],
        domain=box([-3] * 4, [5] * 4),
        disturbance=Uniform([1e-3] * 4),
        **{"costs": [Quadratic(1, 0, reference=[1, 1, 2, 2])], "x0": [1] * 4, "horizon": 6},
    )
    runs = simulate(problem, runs=1, steps=40)
    assert runs.u.sum(axis=2) == pytest.approx(4, abs=1e-9)
    assert runs.x[0, -1] == pytest.approx([0.5, 0.5, 1.5, 1.5], abs=0.01)


def test_a_start_outside_a_flat_domain_is_given_a_good_one():
    controller = Controller(rooms(1, 5, 5, method="implicit"))
    with pytest.raises(spmpc.StartError) as caught:
        controller.step([21, 7])
    assert caught.value.nearest == pytest.approx([21, 5], abs=1e-6)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_controller_that_falls_back_warns(method):
    problem = scalar(method=method, horizon=3)
    controller = Controller(problem)
    controller.step([0])
    controller.form.reuses = False
    with mock.patch("spmpc.control.mpc.planner.Planner.optimise", return_value=None):
        with pytest.warns(spmpc.FallbackWarning, match="a plan was not solved"):
            controller.step(controller.expected)
        with pytest.warns(spmpc.FallbackWarning, match="at 4 steps"):
            report = simulate(problem, controller=controller, runs=1, steps=4).report
    assert "At 4 steps the controller fell back" in report.verdict
