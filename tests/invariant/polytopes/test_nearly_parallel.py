"""Flat sets and slivers of nearly parallel rows: each answer is right, or is refused."""

import contextlib
from fractions import Fraction

import numpy as np
import pytest
from problems import NO_CDD

from invariant import NumericalError, Polytope


def nearly_parallel(seed):
    """Rows of exact numbers that pass through or very near a point, in a box; and that point."""
    rng = np.random.default_rng(seed)
    dim, tilt = rng.integers(2, 5), 2.0 ** -rng.integers(15, 46)
    point, rows, gaps = rng.integers(-4, 5, dim), [], []
    for _ in range(rng.integers(1, dim)):
        normal = rng.integers(-5, 6, dim)
        normal[rng.integers(dim)] = rng.integers(1, 6)
        if rng.random() < 0.6:
            rows, gaps = [*rows, normal, -normal], [*gaps, 0, 0]
        for side in range(rng.integers(2, 5)):
            rows.append((-1) ** side * normal + tilt * rng.integers(-3, 4, dim))
            gaps.append(tilt * rng.choice([0, 0, 0, 1, 2, -30]))
    box = Polytope.box(point - rng.integers(1, 8, dim), point + rng.integers(0, 8, dim))
    return Polytope(rows, np.array(rows) @ point + gaps) & box, point


def exact_vertices(H, h):
    cdd, gmp = (pytest.importorskip(name, reason=NO_CDD) for name in ("cdd", "cdd.gmp"))
    rows = [[Fraction(entry) for entry in row] for row in np.c_[h, -H].tolist()]
    matrix = gmp.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY)
    found = gmp.copy_generators(gmp.polyhedron_from_matrix(matrix)).array
    return np.array(found, dtype=float).reshape(-1, H.shape[1] + 1)[:, 1:]


@pytest.mark.parametrize("power", range(14, 50, 4))
def test_two_lines_that_cross_at_a_small_angle_are_not_empty(power):
    e = 2.0**-power
    E, b = np.array([[0, 5], [-e, 5 + 2 * e]]), np.array([15, 15 + 5 * e])
    P = Polytope(np.vstack([E, -E]), np.append(b, -b)) & Polytope.box([-6, -5], [4, 9])
    assert (P.is_empty(), P.is_flat(), P.volume()) == (False, True, 0)
    assert P.contains([[1, 3], [1, 3.001]]).tolist() == [True, False]
    if power <= 26:
        assert P.vertices() == pytest.approx(np.array([[1, 3]]), abs=1e-6)
    with contextlib.suppress(NumericalError):
        assert P.contains(P.vertices()).all()


def test_a_narrow_wedge_is_not_empty_however_far_off_it_opens():
    P = Polytope([[0, 1], [-1e-12, -1]], [0, -1])
    assert (P.is_empty(), P.contains([3e12, -1])) == (False, True)


def test_rows_that_are_parallel_but_for_rounding_hold_no_far_point():
    P = Polytope([[0, 1], [-1e-17, -1], [-1, 0]], [0, -1, 0])
    assert P.is_empty() != P.contains([3e17, -1])


def test_a_projection_keeps_a_segment_that_nearly_parallel_planes_meet_in():
    plain = [
        [1, -3, 2, 4],
        [1, -3, 2, 4],
        [1, 2, -2, 3],
        [-1, -2, 2, -3],
        [-1, 3, -2, -4],
        [-1, 3, -2, -4],
        [-1, -2, 2, -3],
        [1, 2, -2, 3],
    ]
    tilts = [
        [0, 0, 0, 0],
        [3, -3, 1, 2],
        [0, 1, 1, 0],
        [0, -1, -1, 0],
        [0, 0, 0, 0],
        [3, 0, 2, -3],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
    ]
    H, gaps = plain + 2.0**-25 * np.array(tilts), 2.0**-25 * np.array([0, 0, 0, 0, 0, 2, 0, 0])
    P = Polytope(H, H @ [-1, 2, 2, 3] + gaps) & Polytope.box([-4, -3, 0, 2], [-1, 3, 6, 10])
    assert P.project([0, 1, 2]).support([[-1, 0, 0], [1, 0, 0]]) == pytest.approx([4, -1])


def test_three_planes_that_meet_at_a_small_angle_give_a_point():
    E = np.array([[-4, 3, -2], [4, 2, -5], [4 - 2.0**-18, 2, -5 + 3 * 2.0**-18]])
    H = np.vstack([E, -E])
    assert Polytope(H, H @ [0, 1, 2]).vertices() == pytest.approx(np.array([[0, 1, 2]]), abs=1e-9)


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 600), marks=pytest.mark.slow)])
def test_every_answer_agrees_with_exact_arithmetic_or_is_refused(seeds):
    answered = 0
    for seed in seeds:
        P, point = nearly_parallel(seed)
        exact = exact_vertices(P.H, P.h)
        if P.is_empty():
            assert not len(exact), seed
            assert point not in P
            continue
        # Rounding may move the ends of a sliver, and the resolution may widen it.
        widened = exact_vertices(P.H, P.h + 1e-10 * np.abs(P.H).sum(axis=1))
        assert len(widened), seed
        with contextlib.suppress(NumericalError):
            assert P.contains(np.vstack([P.vertices(), exact])).all(), seed
            assert P.minimal() >= P
            for Q in (P, Polytope(P.minimal().H, P.minimal().h), P.project(range(P.dim - 1))):
                lower, upper = Q.bounds()
                assert (
                    np.abs(exact[:, : Q.dim] - exact[:, : Q.dim].clip(lower, upper)) < 1e-3
                ).all()
                assert (lower >= widened.min(axis=0)[: Q.dim] - 1e-6).all(), seed
                assert (upper <= widened.max(axis=0)[: Q.dim] + 1e-6).all(), seed
            answered += 1
    assert answered >= len(seeds) / 6
