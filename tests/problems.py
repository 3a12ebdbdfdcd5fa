"""Problems that several test files share: the example files, random ones, and small fixed ones."""

import dataclasses
import functools
import importlib.util
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import reject
from scipy.optimize import linprog

import spmpc
from invariant import Stage
from spmpc import Bounded, Constraint, Polytope, Problem, System

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the published data is not at hand")
NO_CDD = "pycddlib is not installed: it is the 'exact' extra, and needs libcdd-dev and libgmp-dev"
needs_cdd = pytest.mark.skipif(not importlib.util.find_spec("cdd"), reason=NO_CDD)
PROBLEMS = ROOT / "examples" / "problems"
box = Polytope.box


@functools.cache
def case(name):
    """An example problem and its sets."""
    problem = spmpc.load_problem(PROBLEMS / f"{name}.toml")
    return problem, spmpc.compute_sets(problem)


def scalar(constraint=None, **changes):
    """x+ = x/2 + u + w, pushed up against x <= 1."""
    arguments = {
        "system": System([[0.5]], [[1.0]]),
        "input": box(0.2, 3),
        "domain": box(-10, 10),
        "disturbance": spmpc.Uniform([0.3]),
        "constraints": [constraint or Constraint([1], 1, "indicator", 0.25)],
        "price": [-1],
        "layers": 3,
        "x0": [0],
    }
    return Problem(**arguments | changes)


def corners(law):
    """The points whose hull is a law's support."""
    if isinstance(law, spmpc.Discrete):
        return law.points
    if isinstance(law, spmpc.UniformOn):
        return law.polytope.vertices()
    return np.array(list(itertools.product(*zip(law.lower, law.upper, strict=True))))


def random_law(rng, dim, discrete=False):
    half = rng.uniform(0.05, 0.3, dim) * (rng.random(dim) < 0.9)
    points = rng.uniform(-0.3, 0.3, (rng.integers(1, 5), dim))
    return [
        lambda: spmpc.Discrete(points, rng.dirichlet(np.ones(len(points)))),
        lambda: spmpc.Uniform(half, rng.uniform(-0.1, 0.1, dim)),
        lambda: spmpc.TruncatedNormal(half, half / 2),
        lambda: spmpc.UniformOn(Polytope.from_vertices(points)),
    ][0 if discrete else rng.integers(4)]()


def random_input(rng, dim):
    if dim > 1 and rng.random() < 0.3:
        return Polytope.from_vertices(np.vstack([np.eye(dim), -np.ones(dim)]))
    return box(-rng.uniform(0.1, 1, dim), rng.uniform(0.1, 1, dim))


def random_problem(rng, discrete=False):
    """Changing dimensions, several inputs and constraints, and a cost that presses on one."""
    period = rng.integers(1, 4)
    states, inputs = rng.integers(1, 4, period), rng.integers(1, 3, period)
    after = np.roll(states, -1)
    A = [rng.normal(size=shape) for shape in zip(after, states, strict=True)]
    A = [each * rng.uniform(0.5, 1.15) / np.linalg.norm(each, 2) for each in A]
    B = [rng.normal(size=shape) for shape in zip(after, inputs, strict=True)]
    constraints = []
    for _ in range(rng.integers(1, 3)):
        loss = ["indicator", "hinge", "squared-hinge"][rng.integers(3)]
        most = np.ones(period) if loss == "indicator" else rng.uniform(0.2, 0.8, period)
        constraints.append(
            Constraint(
                g=[rng.normal(size=n) for n in states],
                h=rng.uniform(0.1, 1, period),
                loss=loss,
                allowed=rng.uniform(0.05, 0.7) * most.min(),
                max_loss=most,
                forgetting=rng.choice([0, 0.8, 0.95, 1, 1]),
                counted=rng.random(period) < 0.75,
            )
        )
    g = constraints[0].g
    return Problem(
        System(A, B),
        input=[random_input(rng, m) for m in inputs],
        domain=[box(-5 * np.ones(n), 5 * np.ones(n)) for n in states],
        disturbance=[random_law(rng, n, discrete) for n in after],
        constraints=constraints,
        price=[-g[(j + 1) % period] @ B[j] * (rng.random() < 0.9) for j in range(period)],
        layers=rng.integers(1, 5),
        start=rng.integers(period),
    )


def random_with_forecast(rng, **changes):
    """A random problem with an envelope, no law, and a bound on each side; with its sets."""
    for _ in range(40):
        base = random_problem(rng)
        sizes = [phase.D.shape[1] for phase in base.phases]
        one = base.constraints[0]
        other = dataclasses.replace(one, g=[-g for g in one.g], h=one.h + 1)
        problem = base.replace(
            disturbance=[
                spmpc.Bounded(rng.uniform(0, 0.15, n), rng.uniform(-0.05, 0.05, n)) for n in sizes
            ],
            forecast=[random_input(rng, n) * 0.4 for n in sizes],
            input=[phase.input * 3 for phase in base.phases],
            constraints=[one, other],
            **changes,
        ).replace_constraints(repay=bool(rng.integers(2)))
        try:
            sets = spmpc.compute_sets(problem)
        except (spmpc.NoSequenceError, spmpc.LimitError):
            continue
        first = problem.phases[problem.start]
        home = (
            sets[0][problem.start]
            if sets.method == "explicit"
            else sets.terminal_set(problem.start)
        )
        starts = home & Polytope(first.g, first.h)  # with no loss of their own
        if not starts.is_flat():
            corner, middle = rng.choice(starts.vertices()), starts.chebyshev_ball().center
            return problem.replace(x0=corner + 1e-6 * (middle - corner)), sets
    return reject()


def random_solvable(rng, discrete=False):
    """A random problem that has sets, started at a vertex of its first layer."""
    for _ in range(20):
        problem = random_problem(rng, discrete)
        try:
            sets = spmpc.compute_sets(problem)
        except spmpc.NoSequenceError:
            continue
        return problem.replace(x0=rng.choice(sets[0][problem.start].vertices())), sets
    return reject()


UNSTABLE = Stage([[2]], [[1]], X=box(-10, 5), U=box(-1, 1), W=box(-0.2, 0.2))


def best_slack(x, stage, target):
    """The largest slack that one input leaves, with a row for each corner of the disturbance."""
    W = stage.W.vertices() if isinstance(stage.W, Polytope) else corners(stage.W)
    length = np.linalg.norm(target.H, axis=1)
    H = np.vstack([target.H / length[:, None]] * len(W) + [stage.nominal.H])
    h = np.concatenate(
        [*((target.h - target.H @ stage.D @ w) / length for w in W), stage.nominal.h]
    )
    rows = np.block(
        [[H @ stage.B, np.ones((len(h), 1))], [stage.U.H, np.zeros((len(stage.U.h), 1))]]
    )
    goal = -np.eye(stage.U.dim + 1)[-1]
    return -linprog(goal, rows, np.append(h - H @ stage.A @ x, stage.U.h), bounds=(None, None)).fun


def doubling(**sets):
    """x+ = 2x + u + d + e."""
    return Stage([[2]], [[1]], **{"X": box(-10, 10), "U": box(-5, 5)} | sets)


def steered(**changes):
    """x+ = 2x + u + d + e, which the input can hold only because it knows d."""
    parts = {"system": System([[2]], [[1]]), "input": box(-5, 5), "forecast": box(-4, 4)}
    parts |= {"disturbance": spmpc.Bounded([0.2]), "constraints": [], "layers": 1}
    return scalar(**parts | changes)


def room(repay=False, **changes):
    """x+ = x/2 + u + d + e, pushed up against x <= 1."""
    bound = Constraint([1], 1, "hinge", 0.1, 0.5, repay=repay)
    parts = {"input": box(-3, 3), "forecast": box(-1, 1), "disturbance": Bounded([0.2])}
    return scalar(bound, **parts | changes)


def daily(**changes):
    """An hourly room that must be at 1 or more from 08:00 to 18:00, and at 0 otherwise."""
    day = (np.arange(24) >= 8) & (np.arange(24) < 18)
    parts = {
        "system": System([[0.5]], [[1]], step=3600),
        "input": box(0, 4),
        "forecast": box(-1, 1),
        "disturbance": Bounded([0.3]),
        "price": [1],
        "x0": [1],
    }
    return scalar(Constraint([-1], -1.0 * day, "hinge", 0.1, 0.5, counted=day), **parts | changes)


def wave(steps, start="2024-01-01", tz=None):
    stamps = pd.date_range(start, periods=steps, freq="h", tz=tz)
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, steps)
    return pd.Series(0.6 * np.sin(np.arange(steps) * np.pi / 12) + noise, stamps, name="w")


STAMPS = pd.date_range("2024-01-01", periods=24 * 200, freq="h")
DAILY = 18 + 4 * np.sin(STAMPS.hour.to_numpy() / 24 * 2 * np.pi)


def outside_air(persistence, seed=0):
    """`DAILY` plus autoregressive noise."""
    noise = np.random.default_rng(seed).uniform(-0.5, 0.5, len(STAMPS))
    return pd.Series(DAILY + scipy.signal.lfilter([1], [1, -persistence], noise), STAMPS, name="t")


def tank(**changes):
    """x+ = x + u + w, pushed up against the hard bound x <= 2."""
    parts = {
        "system": System([[1]], [[1]]),
        "input": box(-1, 1),
        "disturbance": spmpc.Uniform([0.1]),
    }
    return scalar(Constraint([1], 2, counted=False), **parts, **changes)


def assert_identical(runs, expected):
    assert runs.report == expected.report
    for name, values in expected.trajectories.items():
        np.testing.assert_array_equal(runs.trajectories[name], values)


def dear_step(**changes):
    return spmpc.bank.dear_step(**{"steps": 400, "runs": 4} | changes)


def cart(**changes):
    return spmpc.bank.cart(**{"steps": 100, "runs": 100} | changes)


def open_cart(**changes):
    """The cart with no bound on its position, which is sent to 30."""
    parts = {
        "domain": box([-np.inf, -3], [np.inf, 3]),
        "costs": [spmpc.costs.Quadratic(np.eye(2), 1, "lqr", reference=[30, 0])],
        "constraints": [Constraint([1, 0], 30, "indicator", 0.1)],
        "spending": "thesis",
        "x0": [25, 0],
    }
    return cart(**parts | changes)
