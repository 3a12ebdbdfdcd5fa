"""Random polytopes for property tests, and ways to disguise them."""

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from invariant import Polytope

rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)
dims = st.integers(1, 5)


def integer_rows(rng, dim, bounded=True, flat=False):
    """Small integer rows through and around the origin, so that degenerate corners abound."""
    H = rng.integers(-2, 3, (rng.integers(1, 2 * dim + 3), dim))
    h = rng.integers(1, 4, len(H))
    if bounded:
        H = np.vstack([H, np.eye(dim), -np.eye(dim)])
        h = np.concatenate([h, rng.integers(1, 4, 2 * dim)])
    if flat:
        # Rows that add up to nothing hide their equalities better than opposite pairs do.
        E = rng.integers(-2, 3, (rng.integers(1, dim + 1), dim))
        H, h = np.vstack([H, E, -E.sum(axis=0)]), np.concatenate([h, np.zeros(len(E) + 1)])
    return H.astype(float), h.astype(float)


def random_polytope(rng, dim):
    return Polytope(*integer_rows(rng, dim))


def disguise(rng, H, h):
    """The set turned and moved, its rows copied, rescaled and shuffled; and the way back."""
    dim = H.shape[1]
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0] if rng.random() < 0.8 else np.eye(dim)
    shift = rng.uniform(-1, 1, dim) * 10.0 ** rng.integers(0, 6) * (rng.random() < 0.8)
    rows = rng.permutation(np.append(np.arange(len(h)), rng.integers(0, len(h), 3)))
    factor = 10.0 ** rng.uniform(-8, 8, len(rows))
    H = H[rows] @ turn.T
    moved = Polytope(H * factor[:, None], (h[rows] + H @ shift) * factor)
    return moved, lambda points: (points - shift) @ turn


def assert_same_points(found, expected, tolerance=1e-9):
    expected = np.asarray(expected, dtype=float)
    assert found.shape == expected.shape
    distances = cdist(found, expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) <= tolerance


def lp_support(H, h, direction):
    """The support function of a set that is not empty, by SciPy's `linprog`."""
    ray = linprog(-direction, H, 0 * h, bounds=(-1, 1))
    return np.inf if -ray.fun > 1e-9 else -linprog(-direction, H, h, bounds=(None, None)).fun
