"""Maximal invariant sequences, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from problems import UNSTABLE, box, doubling
from shapes import assert_same_points, rngs

import invariant
from invariant import NoSequenceError, Polytope, Stage, maximal_sequence


@pytest.mark.parametrize("growth", [1.05, 2, 10, 1000])
def test_an_endless_iteration_ends_on_the_inside(growth):
    stage = Stage([[growth]], [[1]], X=box(-50, 50), U=box(-1, 1), W=box(-1e-4, 1e-4))
    sequence = maximal_sequence(stage)
    (lower,), (upper,) = sequence[0].bounds()
    exact = (1 - 1e-4) / (growth - 1)
    assert exact * (1 - 1e-5) < min(-lower, upper) <= max(-lower, upper) < exact
    assert sequence.certificate.margin > 0


def test_a_system_with_no_room_for_a_margin_gets_its_exact_set():
    swap = Stage([[0, 1], [1, 0]], X=box([0, 0], [1, 2]))
    assert maximal_sequence(swap)[0].vertices().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_an_unstable_state_beside_an_integrator_still_ends_on_the_inside():
    sets = {"X": box([-10, 0], [10, 1]), "U": box(-1, 1), "W": box([-0.2, 0], [0.2, 0])}
    lower, upper = maximal_sequence(Stage(np.diag([2, 1]), [[1], [0]], **sets))[0].bounds()
    assert 0.8 - 1e-6 < upper[0] < 0.8
    assert (lower[1], upper[1]) == (0, 1)


@pytest.mark.parametrize("half", [0.25, 0.3, 0.7, 1 / 3])
def test_a_limit_with_nothing_invariant_inside_it_is_exact_or_refused(half):
    stage = Stage([[2]], [[1]], X=box(-10, 10), U=box(-2 * half, 2 * half), W=box(-half, half))
    try:
        found = np.ravel(maximal_sequence(stage)[0].bounds()).tolist()
    except invariant.NumericalError:
        found = "refused"
    assert found in ([-half, half], "refused" if half != 0.25 else None)


@pytest.mark.slow
def test_an_unstable_state_with_no_input_is_pinned_to_zero():
    stage = Stage(np.diag([2, 0.5]), [[0], [1]], X=box([-1, -1], [3, 1]), U=box(-1, 1))
    assert maximal_sequence(stage)[0].vertices().tolist() == [[0, -1], [0, 1]]


@pytest.mark.parametrize("shift", [0, 0.25, 1, 20, 1e5])
@pytest.mark.slow
def test_a_flat_set_that_the_iteration_only_approaches(shift):
    def about_the_shift(A):
        center = np.full(2, shift)
        push = center - A @ center
        stage = Stage(A, np.eye(2), X=box([-1, -1], [1, 1]) + center, U=box(push, push))
        return maximal_sequence(stage)[0].vertices() - center

    assert_same_points(about_the_shift(np.diag([2, 3])), [[0, 0]], 1e-7)
    assert_same_points(
        about_the_shift(np.array([[2, 1], [0, 0.5]])), [[-2 / 3, 1], [2 / 3, -1]], 1e-7
    )


def test_a_flat_invariant_set():
    diagonal = box([-5, -5], [5, 5]) & Polytope([[1, -1], [-1, 1]], [0, 0])
    W = Polytope.from_vertices([[-0.2, -0.2], [0.2, 0.2]])
    found = maximal_sequence(Stage(2 * np.eye(2), [[1], [1]], X=diagonal, U=box(-1, 1), W=W))[0]
    assert_same_points(found.vertices(), [[-0.8, -0.8], [0.8, 0.8]], 1e-6)
    assert np.abs(found.vertices()).max() < 0.8


@pytest.mark.slow
@given(rngs)
def test_a_flat_problem_has_the_set_of_its_own_subspace(rng):
    dim, rank = rng.integers(3, 6), rng.integers(1, 3)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    along, across = turn[:, :rank], turn[:, rank:].T
    A, B = 0.6 * rng.normal(size=(rank, rank)), rng.normal(size=(rank, rank)) + 2 * np.eye(rank)
    X, U, W = (box([-size] * rank, [size] * rank) for size in (5, 1, 0.01))
    expected = maximal_sequence(Stage(A, B, X=X, U=U, W=W))[0]
    plane = Polytope(np.vstack([across, -across]), np.zeros(2 * len(across)))
    flat = Stage(along @ A @ along.T, along @ B, X=X.preimage(along.T) & plane, U=U, W=along @ W)
    # The same again about a point that no power of two reaches.
    shift = rng.normal(size=dim) * rng.choice([0, 1, 300])
    flat = Stage(flat.A, flat.B, X=flat.X + shift, U=U, W=flat.W + (shift - flat.A @ shift))
    directions = rng.normal(size=(20, dim))
    found = maximal_sequence(flat)[0] - shift
    assert found.is_flat()
    assert found.support(directions) == pytest.approx(
        expected.support(directions @ along), abs=1e-4
    )


def test_a_singular_system_with_an_idle_input():
    sets = {"X": box([-9, -9], [9, 9]), "U": box([-1, -1], [1, 1]), "W": box([-0.2, 0], [0.2, 0])}
    found = maximal_sequence(Stage([[2, 0], [0, 0]], [[1, 0], [0, 0]], **sets))[0]
    assert_same_points(found.vertices(), box([-0.8, -9], [0.8, 9]).vertices(), 1e-6)


def test_a_slow_drift_is_blamed_on_the_input_and_the_bounds_it_crosses():
    stage = Stage(np.eye(2), np.eye(2), X=box([-5, -5], [5, 5]), U=box([-1, -1], [1, 0.5]),
                  W=box([-0.6, -0.6], [0.6, 0.6]))  # fmt: skip
    with pytest.raises(invariant.NoSequenceError) as caught:
        maximal_sequence(stage)
    assert set(caught.value.bounds) == {("U", 0, 1), ("X", 0, 1), ("X", 0, 3)}


def test_running_out_of_sweeps_is_not_a_no():
    with pytest.raises(invariant.LimitError, match="may or may not exist"):
        maximal_sequence(UNSTABLE, max_sweeps=3)


def test_the_scalar_example_needs_its_forecast_first():
    (found,) = maximal_sequence(doubling(W=box(-0.2, 0.2), forecast=box(-4, 4)))
    assert np.ravel(found.bounds()) == pytest.approx([-0.8, 0.8])
    with pytest.raises(NoSequenceError):
        maximal_sequence(doubling(W=box(-4.2, 4.2)))
