"""Controllable and reachable sets, against linear programs and sums over whole trajectories."""

import numpy as np
import pytest
from hypothesis import given
from problems import box
from scipy.optimize import linprog
from shapes import assert_same_points, rngs

from invariant import (
    CertificateError,
    InputError,
    LimitError,
    NumericalError,
    Polytope,
    Stage,
    UnboundedError,
    controllable_sets,
    reachable_sets,
)
from invariant.certificates.steps import certify_backwards, certify_forwards

SQUARE, ORIGIN = box([-1, -1], [1, 1]), box([0, 0], [0, 0])
CART = Stage([[1, 1], [0, 1]], [[0.5], [1]], U=box(-1, 1))
TURN = 0.95 * np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])


def furthest_start(stages, target, direction):
    """One program over a tree of the two extreme disturbances, with an input at each node."""
    size = 2 + 2 ** len(stages) - 1
    nodes, rows, bounds, inputs = [(np.eye(2, size), np.zeros(2))], [], [], iter(np.eye(size)[2:])
    for stage in stages:
        following = []
        for M, c in nodes:
            u = next(inputs)[None]
            rows += [stage.X.H @ M, stage.U.H @ u]
            bounds += [stage.X.h - stage.X.H @ c, stage.U.h]
            for w in stage.W.vertices():
                following.append((stage.A @ M + stage.B @ u, stage.A @ c + stage.D @ w))
        nodes = following
    rows += [target.H @ M for M, _ in nodes]
    bounds += [target.h - target.H @ c for _, c in nodes]
    cost = -np.pad(direction, (0, size - 2))
    result = linprog(cost, np.vstack(rows), np.concatenate(bounds), bounds=(None, None))
    return -result.fun if result.success else -np.inf


def random_stages(rng, **sets):
    return [
        Stage(
            np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2)),
            rng.normal(size=(2, 1)),
            U=box(-1, 0.5),
            W=box(-0.1, 0.3),
            D=rng.normal(size=(2, 1)),
            **sets,
        )
        for _ in range(rng.integers(1, 4))
    ]


@given(rngs)
def test_controllable_sets_are_the_starts_of_a_feasible_tree(rng):
    stages = random_stages(rng, X=box([-2, -np.inf], [np.inf, 1.5]))
    phase = int(rng.integers(len(stages)))
    for k, found in enumerate(controllable_sets(SQUARE, stages, steps=3, phase=phase), 1):
        path = [stages[(phase - k + step) % len(stages)] for step in range(k)]
        for direction in rng.normal(size=(3, 2)):
            assert found.support(direction) == pytest.approx(
                furthest_start(path, SQUARE, direction), abs=1e-6
            )


@given(rngs)
def test_reachable_sets_are_the_hulls_of_all_extreme_runs(rng):
    stages = random_stages(rng)
    phase, points = int(rng.integers(len(stages))), rng.normal(size=(rng.integers(1, 4), 2))
    sets = reachable_sets(Polytope.from_vertices(points), stages, steps=4, phase=phase)
    for step, found in enumerate(sets):
        stage = stages[(phase + step) % len(stages)]
        moves = [stage.B[:, 0] * u + stage.D[:, 0] * w for u in (-1, 0.5) for w in (-0.1, 0.3)]
        points = np.vstack([points @ stage.A.T + move for move in moves])
        directions = np.vstack([found.H, rng.normal(size=(10, 2))])
        assert found.support(directions) == pytest.approx((directions @ points.T).max(axis=1))


def test_a_single_point_can_be_the_target():
    one, two = controllable_sets(ORIGIN, CART, steps=2)
    assert_same_points(one.vertices(), [[0.5, -1], [-0.5, 1]])
    assert two.volume() == pytest.approx(4)


def test_a_target_that_the_disturbance_always_misses_gives_empty_sets():
    stage = Stage([[1]], [[1]], U=box(-9, 9), W=box(-2, 2))
    assert [P.is_empty() for P in controllable_sets(box(-1, 1), stage, steps=2)] == [True, True]


def test_a_set_that_is_barely_empty_is_not_called_empty():
    stage = Stage([[1]], [[1]], X=box(2 + 1e-9, 3), U=box(-1, 1))
    with pytest.raises(NumericalError, match="whether a controllable set is empty"):
        controllable_sets(box(-1, 1), stage, steps=1)


def sets_into_the_origin(seed):
    rng = np.random.default_rng(seed)
    rng.integers(2, 4)
    A = rng.normal(size=(3, 3))
    A *= rng.uniform(0.2, 0.7) / np.abs(np.linalg.eigvals(A)).max()
    B, cube = rng.normal(size=(3, 1)), box(-np.ones(3), np.ones(3))
    stage = Stage.uncertain([(A, B), (1.1 * A, 0.9 * B)], X=cube, U=box(-1, 1))
    return controllable_sets(0 * cube, stage, steps=2)


@pytest.mark.parametrize("seed", [68, 69, 70, 71])
def test_a_flat_set_that_holds_the_origin_is_not_called_empty(seed):
    assert np.zeros(3) in sets_into_the_origin(seed)[-1]


def test_a_set_with_many_nearly_parallel_rows_through_the_origin_is_refused():
    with pytest.raises(NumericalError, match="too nearly parallel"):
        sets_into_the_origin(72)


def test_an_unbounded_target_needs_only_a_bounded_answer():
    stage = Stage([[1]], [[1]], X=box(-5, 5), U=box(-1, 1))
    assert controllable_sets(box(0, np.inf), stage, steps=2)[-1] == box(-2, 5)
    assert controllable_sets(box(-np.inf, np.inf), stage, steps=1)[0] == stage.X


def test_a_run_shows_where_it_leaves_x_and_is_not_followed_further():
    stage = Stage([[2]], X=box(-3, 3), forecast=box(0, 0.5))
    one, two, three = reachable_sets(box(1, 2), stage, steps=3)
    assert (one, two, three.is_empty()) == (box(2, 4.5), box(4, 6.5), True)


def test_past_the_budget_each_errs_on_its_own_side():
    stage = Stage(TURN, [[0], [1]], U=box(-1, 1), W=0.01 * SQUARE)
    exact, small = (controllable_sets(SQUARE, stage, steps=12, max_facets=n) for n in (None, 10))
    assert all(P <= Q and len(P.h) <= 10 for P, Q in zip(small, exact, strict=True))
    reach = exact[-1].support(small[-1].H)
    lost = (reach - small[-1].h) / (reach + exact[-1].support(-small[-1].H))
    assert exact[-1].given_up == 0 < lost.max() <= small[-1].given_up + 1e-9
    exact, large = (reachable_sets(SQUARE, stage, steps=12, max_facets=n) for n in (None, 10))
    assert all(P <= Q and len(Q.h) <= 10 for P, Q in zip(exact, large, strict=True))
    assert (exact[-1].given_up, large[-1].given_up) == (0, np.inf)


def test_the_checks_object_to_a_set_on_the_wrong_side():
    (backwards,) = controllable_sets(SQUARE, CART, steps=1)
    assert not certify_backwards(backwards * (1 + 1e-8), [CART], 0, SQUARE)
    (forwards,) = reachable_sets(SQUARE, CART, steps=1)
    with pytest.raises(CertificateError, match="leaves the set"):
        certify_forwards(SQUARE, CART, forwards * (1 - 1e-8))


@pytest.mark.parametrize("sets", [controllable_sets, reachable_sets])
def test_limits_and_bad_input_are_named(sets):
    with pytest.raises(LimitError, match="time_limit"):
        sets(SQUARE, Stage(TURN), steps=100_000, time_limit=0.05)
    with pytest.raises(UnboundedError) as caught:
        sets(box([-1, -np.inf], [1, 1]), Stage(np.eye(2)), steps=1)
    assert caught.value.coordinates == (1,)
    for given_set, options, words in [
        (box(-1, 1), {"steps": 1}, "has 1 coordinates"),
        (SQUARE, {"steps": 0}, "steps must be"),
        (SQUARE, {"steps": 1, "phase": 1}, "below the period"),
        ([0, 0], {"steps": 1}, "must be a Polytope"),
    ]:
        with pytest.raises(InputError, match=words):
            sets(given_set, CART, **options)


def test_a_nominal_set_is_refused_going_forwards():
    with pytest.raises(InputError, match="no nominal set"):
        reachable_sets(SQUARE, Stage(TURN, nominal=SQUARE), steps=1)


def cube(dim, radius=1.0):
    return box(np.full(dim, -radius), np.full(dim, radius))


def boxed_plant(states, noise, **sets):
    rng = np.random.default_rng(1)
    A = 0.8 * np.eye(states) + 0.2 * rng.normal(size=(states, states))
    return Stage(A, rng.normal(size=(states, 2)), U=cube(2), W=cube(states, noise), **sets)


def furthest_end(stage, start, steps, direction):
    """One program over the start and every input and disturbance."""
    states = len(stage.A)
    bounds = [(-start, start)] * states
    bounds += ([(-1, 1)] * 2 + list(zip(*stage.W.bounds(), strict=True))) * steps
    free, rows = np.eye(len(bounds)), []
    x = free[:states]
    for pushes in np.split(free[states:], steps):
        rows.append(stage.X.H @ x)
        x = stage.A @ x + np.c_[stage.B, stage.D] @ pushes
    return -linprog(-direction @ x, np.vstack(rows), np.tile(stage.X.h, steps), bounds=bounds).fun


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("states", "noise", "start", "steps", "max_facets"),
    [
        (4, 0, 0, 6, None),
        slow(5, 0.1, 1, 3, 30),
        slow(4, 0, 1, 6, None),
        slow(4, 0.1, 0, 10, None),
        slow(5, 0.1, 1, 6, None),
    ],
)
def test_boxes_reach_a_set_whose_rows_touch_the_true_one(states, noise, start, steps, max_facets):
    stage = boxed_plant(states, noise)
    limits = {"max_facets": max_facets, "time_limit": 120}
    found = reachable_sets(cube(states, start), stage, steps=steps, **limits)[-1]
    for row in range(0, len(found.h), len(found.h) // 5):
        assert found.h[row] == pytest.approx(furthest_end(stage, start, steps, found.H[row]))
    if not start and not noise:  # every three of the 12 generators give two facets
        assert (len(found.h), found.given_up) == (440, 0)


@pytest.mark.parametrize(("steps", "max_facets"), [(3, 30), slow(6, None)])
def test_boxes_that_x_cuts_are_still_enclosed(steps, max_facets):
    stage = boxed_plant(4, 0.1, X=cube(4, 2))
    limits = {"max_facets": max_facets, "time_limit": 120}
    found = reachable_sets(cube(4), stage, steps=steps, **limits)[-1]
    for direction in np.vstack([np.eye(4), found.H[-4:]]):
        true = furthest_end(stage, 1, steps, direction)
        assert true - 1e-9 <= found.support(direction) <= 1.2 * true


def test_the_check_of_several_steps_objects_to_a_smaller_set():
    last = reachable_sets(SQUARE, CART, steps=3)[-1]
    assert certify_forwards(SQUARE, CART, last, [CART, CART]).margin == pytest.approx(0)
    with pytest.raises(CertificateError, match="leaves the set"):
        certify_forwards(SQUARE, CART, last * (1 - 1e-8), [CART, CART])
