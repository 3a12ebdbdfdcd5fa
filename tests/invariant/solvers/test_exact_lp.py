"""The exact linear program, against SciPy's and against slopes that no float solver follows."""

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from shapes import dims, rngs

from invariant.solvers.exact_lp import exact_deepest_point


@given(rngs, dims)
def test_it_agrees_with_linprog_on_degenerate_rows(rng, dim):
    G = rng.integers(-2, 3, (rng.integers(1, 4 * dim), dim)) / 3
    b = rng.integers(-1, 2, len(G)) / 7
    z, slack, duals = exact_deepest_point(G, b, enough=1.0, toll=1e-14)
    bounds = [(None, None)] * dim + [(None, 1)]
    best = linprog(-np.eye(dim + 1)[-1], np.c_[G, np.ones(len(G))], b, bounds=bounds)
    assert slack == pytest.approx(-best.fun, abs=1e-12)
    assert (b - G @ z).min() >= slack - 1e-12
    assert duals.min() >= 0
    if slack < 1:
        assert np.append(duals @ G, duals @ b - slack) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("slope", "slack"), [(2.0**-45, 1), (2.0**-55, -0.5)])
def test_it_follows_any_slope_above_the_toll(slope, slack):
    G, b = np.array([[0, 1], [-slope, -1]]), np.array([0.0, -1])
    assert exact_deepest_point(G, b, enough=1.0, toll=2.0**-50)[1] == slack
