"""Small inputs of the kinds that break polytope libraries, with answers worked out on paper."""

import itertools
import pickle

import numpy as np
import pytest
from shapes import assert_same_points

import invariant
from invariant import EmptySetError, InputError, Polytope, UnboundedError

box = Polytope.box
SQUARE = box([0, 0], [1, 1])


def test_a_needed_row_far_from_the_origin_is_kept_in_every_order():
    P = box([2000, 0], [2004, 1]) & Polytope([[1, 0]], [2001])
    for order in map(list, itertools.permutations(range(5))):
        minimal = Polytope(P.H[order], P.h[order]).minimal()
        assert len(minimal.h) == 4
        assert minimal.vertices().tolist() == [[2000, 0], [2000, 1], [2001, 0], [2001, 1]]


def test_a_projection_keeps_no_redundant_row():
    ball = Polytope(list(itertools.product([-1, 1], repeat=3)), np.ones(8))
    shadow = ball.project([0, 1])
    assert len(shadow.h) == 4
    assert_same_points(shadow.vertices(), [[1, 0], [-1, 0], [0, 1], [0, -1]])


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 2, np.pi])
def test_an_unbounded_set_has_no_false_vertices(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    P = Polytope(np.array([[1, 0], [-1, 0], [0, -1], [1, -1]]) @ turn, [1, 0, 0, 0.5])
    assert not P.is_bounded()
    assert P.volume() == np.inf
    assert len(P.minimal().h) == 4
    assert P.chebyshev_ball().radius == pytest.approx(0.5)
    with pytest.raises(UnboundedError, match="not bounded"):
        P.vertices()


def test_a_flat_set_survives_rounding():
    P = Polytope([[-1, 0], [0, -1], [1, 1], [-1, -1]], [0, 0, 0.3, -(0.1 + 0.2)])
    assert P.is_flat()
    assert P.volume() == 0
    assert_same_points(P.vertices(), [[0.3, 0], [0, 0.3]], 1e-15)
    assert_same_points(P.minimal().vertices(), [[0.3, 0], [0, 0.3]], 1e-15)


def test_a_gap_wider_than_rounding_is_empty():
    assert Polytope([[-1, 0], [0, -1], [1, 1], [-1, -1]], [0, 0, 0.3, -0.3 - 1e-12]).is_empty()


def test_rows_of_unlike_scale():
    factor = np.array([1e-8, 1, 1e4, 1e8])
    assert Polytope(SQUARE.H * 1e-170, SQUARE.h * 1e-170) == SQUARE
    P = Polytope(SQUARE.H * factor[:, None], SQUARE.h * factor)
    assert P.vertices().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize("units", [(1e-6, 1e6), (1e-9, 1.0), (1e9, 1e9), (1e-12, 1e-12)])
def test_coordinates_of_unlike_scale(units):
    H = np.array([[-1, 0], [0, -1], [1, 1], [1, 0]]) / units
    P = Polytope(H, [0, 0, 2, 1])
    assert_same_points(P.vertices() / units, [[0, 0], [1, 0], [1, 1], [0, 2]])
    assert P.volume() / np.prod(units) == pytest.approx(1.5)
    assert Polytope.from_vertices(P.vertices()) == P


@pytest.mark.parametrize("coupling", [1e-16, 2e-15, 1e-13, 1e-11, 1e-8])
def test_a_weak_coupling_is_not_taken_for_a_change_of_units(coupling):
    P = Polytope([[-1, 0], [1, 0], [coupling, 1], [-coupling, -1]], [-23, 27, -82, 82])
    assert_same_points(P.vertices(), [[x, -82 - coupling * x] for x in (23, 27)], 1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_a_degenerate_apex_with_near_copies_of_each_row(seed):
    H = np.array([[0, 0, -1], [1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]])
    h = np.array([0, 1, 1, 1, 1])
    noise = np.random.default_rng(seed).uniform(-1e-12, 1e-12, (5, 4))
    P = Polytope(np.vstack([H, H + noise[:, :3]]), np.append(h, h + noise[:, 3]))
    base = [[x, y, 0] for x in (-1, 1) for y in (-1, 1)]
    assert_same_points(P.vertices(), [*base, [0, 0, 1]])
    assert len(P.minimal().h) == 5
    assert P.volume() == pytest.approx(4 / 3)


def test_an_interval_from_its_ends():
    for ends in ([[2], [5]], [[5], [2]], [2, 5, 3]):
        assert Polytope.from_vertices(ends).vertices().tolist() == [[2], [5]]
        assert Polytope.from_vertices(ends) == box(2, 5)


def test_one_point_and_a_batch_agree():
    cube = box([0, 0, 0], [2, 2, 2])
    beyond = 1 + 1.001 * np.vstack([np.eye(3), -np.eye(3)])
    assert not cube.contains(beyond).any()
    assert not any(cube.contains(point) for point in beyond)
    assert cube.contains(cube.vertices()).all()
    assert cube.contains(beyond, tolerance=0.002).all()


def test_an_operand_never_changes():
    ends = np.array([[0.0, 0], [2, 1]])
    segment = Polytope.from_vertices(ends)
    assert (segment & Polytope([[1, 0], [-1, 0]], [3, -3])).is_empty()
    ends[1] = 9
    segment.vertices()[0] = 9
    assert segment.vertices().tolist() == [[0, 0], [2, 1]]
    for copy in (segment, pickle.loads(pickle.dumps(segment))):
        with pytest.raises(ValueError, match="read-only"):
            copy.H[0, 0] = 1
        with pytest.raises(AttributeError):
            copy.h = np.zeros(4)


def test_sums_do_not_blow_up():
    angles = np.arange(12) * np.pi / 12
    generators = np.array([np.cos(angles), np.sin(angles)])
    total = sum((Polytope.from_vertices([g, -g]) for g in generators.T), box([0, 0], [0, 0]))
    assert len(total.vertices()) == len(total.h) == 24
    assert total == Polytope.zonotope([0, 0], generators)


def test_the_volume_of_a_simplex():
    simplex = Polytope(np.vstack([-np.eye(3), np.ones(3)]), [0, 0, 0, 1])
    assert simplex.volume() == pytest.approx(1 / 6, rel=1e-14)


def test_an_empty_set_stays_empty():
    P = Polytope([[1, 0], [-1, 0], [0, 1], [0, -1]], [1, -2, 1, 0])
    for result in (P, P.minimal(), P + SQUARE, P - SQUARE, P & SQUARE, np.eye(2) @ P, 2 * P):
        assert result.is_empty()
        assert result.dim == 2
    assert P.project([1]).is_empty()
    assert P.vertices().shape == (0, 2)
    assert P.volume() == 0
    assert P.support([1, 0]) == -np.inf
    assert P <= SQUARE
    with pytest.raises(EmptySetError):
        P.chebyshev_ball()


@pytest.mark.parametrize("shift", [0, 0.1, 1e5 + 0.1])
def test_a_difference_is_not_wrongly_empty(shift):
    def difference(a, b):
        return (box(*a) + shift) - (box(*b) + shift)

    assert_same_points(difference((20, 26), (-1, 2)).vertices(), [[21], [24]])
    assert_same_points(difference((0, 2), (-1, 1)).vertices(), [[1]])
    assert_same_points(difference((0, 0.3), (0, 0.1 + 0.2)).vertices(), [[0]])
    assert difference((0, 1), (-1, 1)).is_empty()


def test_a_huge_bound_does_not_blur_a_near_one():
    P = box([-1e9, -1e9], [1.6, 1]) & Polytope([[1, 1]], [2.59])
    assert len(P.minimal().h) == 5
    assert not P.contains([1.601, 0])
    assert not box(-1e12, 1).contains([1.001])
    assert not box(-1e20, 5) <= box(-1e20, 1)


def test_the_whole_space_and_a_line():
    space = box([-np.inf, -np.inf], [np.inf, np.inf])
    line = Polytope([[1, -1], [-1, 1]], [1, -1])
    assert space.chebyshev_ball().radius == np.inf
    assert len(space.minimal().h) == 0
    assert line.support([[1, -1], [1, 1]]).tolist() == [pytest.approx(1), np.inf]
    assert line.project([0]) == box(-np.inf, np.inf)
    assert line + SQUARE == Polytope([[1, -1], [-1, 1]], [2, 0])
    assert line.image([[1, -1]]) == box(1, 1)
    assert (SQUARE - line).is_empty()


def test_thirty_dimensions_need_no_vertices():
    P = box(-np.ones(30), np.ones(30)) & Polytope([np.ones(30), np.ones(30)], [5, 40])
    assert len(P.minimal().h) == 61
    assert P.support(np.ones(30)) == pytest.approx(5)
    assert P.chebyshev_ball().radius == pytest.approx(35 / (30 + np.sqrt(30)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Polytope([[1, 0]], [1, 2]), r"\(1, 2\) and h has shape \(2,\)"),
        (lambda: Polytope([[np.nan]], [1]), "H holds NaN"),
        (lambda: Polytope([[1], [1, 2]], [1, 2]), "equal length"),
        (lambda: SQUARE + box(0, 1), "2 and 1 coordinates"),
        (lambda: SQUARE.contains([1, 2, 3]), r"shape \(3,\)"),
        (lambda: SQUARE.project([2]), "below 2"),
        (lambda: SQUARE.image(np.eye(3)), r"shape \(3, 3\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_hull_with_too_many_facets_is_refused_early(monkeypatch):
    monkeypatch.setattr("invariant.polytopes.convex_hull.MAX_SIMPLICES", 5000)
    points = np.random.default_rng(0).normal(size=(20_000, 7))
    with pytest.raises(invariant.LimitError, match="too many"):
        Polytope.from_vertices(points / np.linalg.norm(points, axis=1, keepdims=True))


def around_a_point(tilt):
    """Nearly parallel rows that hold one point. Every number is exact."""
    line, point = np.array([-0.25, 1.75]), np.array([-0.75, 1.5])
    tilts = tilt * np.array([[0, 0], [0, 0], [0, -8], [-3, -1], [-3, 7], [-4, 5]])
    H = np.outer([1, -1, -1, 1, -1, -1], line) + tilts
    h = H @ point + tilt * np.array([0, 0, 2, 0, 1, 2])
    return Polytope(H, h) & Polytope.box([-6.75, -5.5], [4.25, 9.5])


@pytest.mark.parametrize("tilt", [2.0**-20, 2.0**-26, 2.0**-30])
def test_a_point_among_nearly_parallel_rows_is_not_called_empty(tilt):
    assert not around_a_point(tilt).is_empty()


@pytest.mark.parametrize("tilt", [2.0**-34, 2.0**-40])
def test_rows_that_are_too_nearly_parallel_hide_only_the_shape(tilt):
    P = around_a_point(tilt)
    assert not P.is_empty()
    with pytest.raises(invariant.NumericalError, match="too nearly parallel"):
        P.vertices()
