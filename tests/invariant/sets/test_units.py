"""A problem in other units, and about another origin, has the same sets."""

import numpy as np
import pytest
from problems import box

from invariant import Polytope, Stage, controllable_sets, maximal_rpi, minimal_rpi, reachable_sets


def answers(seed, units, origin):
    """Each function's support, in the plain problem's terms, where x is (plain + origin) units."""
    rng, dim = np.random.default_rng(seed), len(units)
    A, B = rng.normal(size=(dim, dim)), rng.normal(size=(dim, 1))
    A = 0.6 * np.eye(dim) + 0.3 * A / np.linalg.norm(A, 2)
    K, directions = -0.1 * B.T / (1 + B.T @ B), rng.normal(size=(10, dim))

    def cube(radius, center=origin):
        return box((center - radius) * units, (center + radius) * units)

    def stage(rest):  # at which the input holds the origin
        W, U = cube(0.02, origin - A @ origin - B @ rest), box(rest - 0.3, rest + 0.3)
        return Stage(A * units[:, None] / units, B * units[:, None], X=cube(3), U=U, W=W)

    hull = Polytope.from_vertices((rng.normal(size=(dim + 3, dim)) + origin) * units)
    P, plant = Polytope(hull.H, hull.h), stage(np.zeros(1))
    sets = [
        maximal_rpi(stage(K @ origin), K / units),
        controllable_sets(cube(0.5), plant, steps=2)[-1],
        reachable_sets(cube(seed % 2), plant, steps=2)[-1],
        (P & cube(1)).minimal() + cube(1, 0),
        cube(9) - (P - origin * units),
        P.image(plant.A, (origin - A @ origin) * units),
    ]
    shadow = P.project([0]).support([1 / units[0]]) - origin[0]
    supports = [each.support(directions / units) - directions @ origin for each in sets]
    return np.append(supports, [shadow, P.volume() / units.prod()])


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 60), marks=pytest.mark.slow)])
def test_units_and_offsets_change_no_set(seeds):
    for seed in seeds:
        rng, dim = np.random.default_rng([seed, 1]), 2 + seed // 2 % 2
        units, origin = 10 ** rng.uniform(-5, 5, dim), rng.uniform(-1, 1, dim) * 1e5 ** rng.random()
        plain = answers(seed, np.ones(dim), np.zeros(dim))
        assert answers(seed, units, origin) == pytest.approx(plain, abs=1e-6), seed


@pytest.mark.parametrize("units", [[10] * 4, [1e4] * 4, [10, 100, 1e3, 1e4], [1e-9, 1e9, 1, 1e-4]])
@pytest.mark.parametrize("offset", [0, 1e5])
def test_the_minimal_set_of_four_states_is_the_scaled_series(units, offset):
    rng, units = np.random.default_rng(0), np.array(units)
    A, D = 0.1 * rng.normal(size=(4, 4)), rng.normal(size=(4, 1))
    A_given, D_given = A * units[:, None] / units, D * units[:, None]
    F = minimal_rpi(A_given, box(offset - 1, offset + 1), D=D_given)
    directions = np.vstack([np.eye(4), rng.normal(size=(20, 4))])
    terms = np.hstack([np.linalg.matrix_power(A, k) @ D for k in range(60)])
    true = np.abs(directions @ terms).sum(axis=1) + offset * directions @ terms.sum(axis=1)
    beyond = (F.vertices() / units @ directions.T).max(axis=0) - true
    assert beyond.min() >= -1e-9
    assert (beyond <= 2e-3 * np.abs(directions @ terms).sum(axis=1) + 1e-9).all()
    slack = F.h - F.support(F.H @ A_given) - box(offset - 1, offset + 1).support(F.H @ D_given)
    margin = (slack / np.linalg.norm(F.H, axis=1)).min()
    assert F.certificate.margin == pytest.approx(
        margin, rel=1e-3, abs=1e-14 * (1 + offset) * units.max()
    )


def test_a_state_that_no_disturbance_reaches_stays_at_zero():
    A = np.array([[-0.06, 0, 0], [4, 0.01, 0], [0, 0.09, 0.01]])
    F = minimal_rpi(A, box([0, -0.6, 0], [0, 1.3, 0]))
    assert F.support([[1, 0, 0], [-1, 0, 0]]).tolist() == [0, 0]


def test_a_box_keeps_its_vertices_in_any_units():
    units = np.array([1e-9, 3e9, 2e5])
    assert np.abs(box(-units, units).vertices() / units) == pytest.approx(np.ones((8, 3)))
