"""Images and sums of boxes, against their support functions and their counts of facets."""

import itertools
import math

import numpy as np
import pytest
from shapes import lp_support

from invariant import LimitError, Polytope, time_limit


def cube(dim):
    return Polytope.box(-np.ones(dim), np.ones(dim))


def test_steps_of_boxes_list_their_facets_with_no_hull():
    rng = np.random.default_rng(0)
    A, B, shift = np.eye(4) + 0.3 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), np.arange(4)
    center, G = np.zeros(4), rng.normal(size=(4, 20))
    S = Polytope.zonotope(center, G)
    with time_limit(60):
        for _ in range(2):
            S = -0.9 * (A @ S) + B @ cube(2) + shift
            center, G = -0.9 * A @ center + shift, np.c_[0.9 * A @ G, B]
    assert len(S.h) == 2 * math.comb(24, 3)
    for d in rng.normal(size=(3, 4)):
        expected = pytest.approx(d @ center + np.abs(d @ G).sum())
        assert S.support(d) == expected
        assert lp_support(S.H, S.h, d) == expected


def test_the_image_of_a_box_of_many_dimensions():
    M = np.random.default_rng(0).normal(size=(3, 18))
    volume = sum(abs(np.linalg.det(columns)) for columns in itertools.combinations(2 * M.T, 3))
    assert (M @ cube(18)).volume() == pytest.approx(volume)


def test_parallel_generators_count_once():
    Z = Polytope.zonotope(np.zeros(5), np.hstack([(-0.9) ** k * np.eye(5) for k in range(40)]))
    assert len(Z.h) == 10
    assert (1 - 0.9**40) / 0.1 * cube(5) == Z


def test_a_zonotope_of_too_many_facets_is_refused():
    with pytest.raises(LimitError, match="more than 200,000 facets"):
        Polytope.zonotope(np.zeros(5), np.random.default_rng(0).normal(size=(5, 60)))


def test_a_huge_bound_of_a_box_does_not_blur_its_image():
    assert ([[2]] @ Polytope.box(-1e20, 5)).support([1]) == 10
