"""A stage with several models, against programs over every model and extreme disturbance."""

import numpy as np
import pytest
from hypothesis import given
from problems import box
from shapes import lp_support, rngs

from invariant import (
    InputError,
    NoSequenceError,
    Polytope,
    Stage,
    certify,
    maximal_sequence,
    nested_layers,
    pre,
    reachable_sets,
)
from invariant.sets.centred import CentredSystem


def scalar(*poles, **sets):
    sets = {"X": box(-10, 10), "U": box(-1, 1), "W": box(-0.1, 0.1)} | sets
    return Stage.uncertain([([[a]], [[1]]) for a in poles], **sets)


def pairs(stage, target):
    """The rows on (x, u), one for each model, extreme disturbance and row of the target."""
    X, U = stage.X, stage.U
    rows = [np.pad(X.H, ((0, 0), (0, U.dim))), np.pad(U.H, ((0, 0), (X.dim, 0)))]
    bounds = [X.h, U.h]
    for A, B in stage.models:
        for w in stage.W.vertices():
            rows.append(target.H @ np.hstack([A, B]))
            bounds.append(target.h - target.H @ w)
    return np.vstack(rows), np.concatenate(bounds)


@given(rngs)
def test_pre_is_the_shadow_of_the_admissible_pairs(rng):
    n, m = rng.integers(1, 4), rng.integers(1, 3)
    cube, A = box(-np.ones(n), np.ones(n)), rng.normal(size=(n, n))
    B, used = rng.normal(size=(n, m)), rng.random(n) < 0.85
    models = [
        ((A + 0.3 * rng.normal(size=(n, n))) * used, B + 0.3 * rng.normal(size=(n, m)))
        for _ in range(rng.integers(2, 4))
    ]
    corners = np.vstack([np.zeros(m), rng.normal(size=(rng.integers(4), m))])
    U = Polytope.from_vertices(corners) if rng.random() < 0.5 else box(-np.ones(m), np.ones(m) / 2)
    stage = Stage.uncertain(models, X=5 * cube, U=U, W=0.1 * cube)
    found, (H, h) = pre(cube, stage), pairs(stage, cube)
    for direction in np.vstack([found.H[:4], rng.normal(size=(4, n))]):
        expected = lp_support(H, h, np.pad(direction, (0, m)))
        assert found.support(direction) == pytest.approx(expected, abs=1e-6)


def test_one_input_must_serve_all_models():
    # From x, the models end 1.6 x apart, so the target must be that much wider than W.
    assert maximal_sequence(scalar(-0.8, 0.8, U=box(-99, 99)))[0] == box(-10, 10)
    assert maximal_sequence(scalar(1.5, 2))[0].support([1]) == pytest.approx(0.9)
    with pytest.raises(NoSequenceError) as caught:
        maximal_sequence(scalar(-1.2, 1.2, U=box(-99, 99)))
    assert caught.value.bounds == (("X", 0, 0), ("X", 0, 1))


def test_layers_keep_the_nominal_set_under_every_model_with_no_x():
    layers = nested_layers(scalar(1, 1.25, X=None, nominal=box(-1, 1)), 3)
    assert [each[0].support([1]) for each in layers] == pytest.approx([1.6, 2, 2.32])


def test_each_vertex_of_a_planar_sequence_has_an_input():
    models = [([[1, 1], [0, a]], [[0.5], [b]]) for a, b in [(0.9, 1), (1.1, 0.8), (1, 1.2)]]
    X, W = box([-5, -np.inf], [5, np.inf]), box([-0.1, -0.1], [0.1, 0.1])
    stage = Stage.uncertain(models, X=X, U=box(-1, 1), W=W)
    (found,) = maximal_sequence(stage)
    H, h = pairs(stage, found)
    for direction, bound in zip(found.H, found.h, strict=True):
        assert lp_support(H, h, np.append(direction, 0)) == pytest.approx(bound, abs=1e-6)
    for x in found.vertices():
        assert np.isfinite(lp_support(H[:, 2:], h - H[:, :2] @ x, np.ones(1)))


@pytest.mark.parametrize("exact", [False, True])
def test_a_set_that_suits_each_model_alone_fails_its_certificate(exact):
    if exact:
        pytest.importorskip("cdd")
    assert all(certify(scalar(a), box(-1, 1), exact=exact) for a in (-1.2, 1.2))
    assert "under model" in str(certify(scalar(-1.2, 1.2), box(-1, 1), exact=exact))
    assert "under model 1" in str(certify(scalar(1.5, 2), box(-1, 1), exact=exact))
    assert certify(scalar(1.5, 2), box(-0.89, 0.89), exact=exact)


def test_reachable_sets_hold_every_model():
    stage = scalar(0.5, 2, U=box(0, 0), W=None)
    assert reachable_sets(box(1, 1), stage, steps=2) == (box(0.5, 2), box(0.25, 4))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: scalar(1, 2).relaxed.B, r"one B, but a Stage\.uncertain"),
        (lambda: CentredSystem([scalar(1, 2)], [box(-9, 9).bounds()]), r"Stage\.uncertain"),
        (lambda: Stage.uncertain([]), "one or more pairs"),
        (lambda: Stage.uncertain([[[1]], [[2]]]), "one or more pairs"),
        (lambda: Stage.uncertain([([[1]], None), (np.eye(2), None)]), "model 1: A has shape"),
        (lambda: scalar(1, np.nan), "model 1: A holds NaN"),
    ],
)
def test_what_cannot_be_done_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
