"""Phases that share their rows give what phases that keep their own do."""

import numpy as np
import pytest
from problems import box

import spmpc
from invariant import Polytope
from invariant.sets.terminal_sets import TerminalSet, without_redundancy
from spmpc import Bounded, Constraint, Discrete, System, Uniform


def periodic(radius, law, forecast):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(2, 2))
    return spmpc.Problem(
        System(radius * A / np.abs(np.linalg.eigvals(A)).max(), np.eye(2)),
        input=box([-2, -2], [2, 2]),
        domain=box([-6, -6], [6, 6]),
        disturbance=[law(size) for size in (0.02, 0.1, 0.05)],
        forecast=box([-0.1, 0], [0.1, 0.05]) if forecast else None,
        constraints=[Constraint([1, 0.5], [1, 2, 0.5], "hinge", 0.02, 0.3, counted=[1, 0, 1])],
        **{"price": [-1, -0.3], "x0": [0, 0], "horizon": 4, "layers": 2, "method": "implicit"},
    )


@pytest.mark.parametrize("radius", [0.9, 1.1])
@pytest.mark.parametrize(
    ("law", "forecast"),
    [
        (lambda size: Uniform([size, size], [size, 0]), False),
        (lambda size: Discrete([[size, 0], [0, size], [-size, 0]]), False),
        (lambda size: Bounded([size, size]), True),
    ],
)
def test_the_sets_and_the_runs_are_the_same(radius, law, forecast, monkeypatch):
    problem = periodic(radius, law, forecast)
    given = spmpc.Terminal(
        -0.7 * problem.system.A, [-0.2, 0], feedforward=-np.eye(2) if forecast else None
    )
    terminal = given if forecast or radius > 1 else None
    own = spmpc.compute_sets(problem, terminal=terminal)
    monkeypatch.setattr("invariant.sets.steady_loop._WORTH_SHARING", 0)
    shared = spmpc.compute_sets(problem, terminal=terminal)
    assert shared.terminals[0].H is shared.terminals[2].H
    for phase in range(3):
        P, Q = own.terminal_set(phase), shared.terminal_set(phase)
        assert P.support(Q.H) == pytest.approx(Q.support(Q.H), abs=1e-7)
    runs, expected = (spmpc.simulate(problem, each, runs=3, steps=12) for each in (shared, own))
    assert runs.report.passed
    assert runs.u == pytest.approx(expected.u, abs=1e-6)
    for phase in range(3):
        rows = spmpc.Controller(problem, shared).form._rows(phase)
        assert rows.spread == pytest.approx(rows.plan.spread(rows.plan.prediction.from_w))


def test_one_given_set_for_all_phases_does_not_make_a_loop_steady():
    problem = spmpc.Problem(
        System([[1.2]], [[1.0]], D=[[[0.05]], [[1.0]]]),
        input=box(-1, 1),
        domain=box(-5, 5),
        disturbance=Uniform([0.5]),
        **{"price": [-1], "x0": [0], "horizon": 12, "method": "implicit"},
    )
    sets = spmpc.compute_sets(problem, terminal=spmpc.Terminal([[-1.2]], [0], box(-0.6, 0.6)))
    assert spmpc.simulate(problem, sets, runs=10, steps=60).report.passed


def test_one_offset_serves_all_phases_of_a_large_plant(monkeypatch):
    for name in ("steady_loop._WORTH_SHARING", "offsets._MANY_STATES", "offsets._LARGE"):
        monkeypatch.setattr(f"invariant.sets.{name}", 0)
    problem = periodic(0.9, lambda size: Uniform([size, size]), False)
    sets = spmpc.compute_sets(problem)
    assert np.ptp(sets.feedback.offsets, axis=0).max() == 0
    assert spmpc.simulate(problem, sets, runs=3, steps=12).report.passed


@pytest.mark.parametrize("dim", [2, 5, 9])
def test_only_redundant_rows_are_dropped(dim):
    rng = np.random.default_rng(dim)
    A = rng.normal(size=(dim, dim))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    H = np.vstack([sign * np.linalg.matrix_power(A, k) for k in range(25) for sign in (1, -1)])
    h, steps = rng.uniform(0.9, 1, len(H)), np.zeros(len(H), dtype=int)
    kept = without_redundancy(TerminalSet(H, h, steps, steps, 0 * h), steps > 0)
    assert len(kept.h) < len(h) / 2
    assert (Polytope(kept.H, kept.h).support(H) <= h + 1e-9).all()
