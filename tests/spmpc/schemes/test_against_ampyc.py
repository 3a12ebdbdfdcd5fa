"""The schemes beside ampyc's, on a problem and with settings at which their mathematics agree."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy
from problems import box

import invariant
import spmpc
from spmpc import schemes
from spmpc.costs import Quadratic

theirs = pytest.importorskip("ampyc.controllers", reason="ampyc is not installed")
utils = pytest.importorskip("ampyc.utils")
pytestmark = pytest.mark.slow

A, B, N = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]]), 50
PARAMETERS = SimpleNamespace(Q=np.eye(2), R=np.eye(1), N=N)
LQR, START = invariant.lqr(A, B, np.eye(2), 1), np.array([-2.0, 0.48])


def ours(law, allowed=0.1, terminal="lqr"):
    """A cart that would go faster than 0.5."""
    return spmpc.Problem(
        spmpc.System(A, B),
        input=box(-20, 20),
        domain=box([-9, -9], [9, 9]),
        disturbance=law,
        constraints=[spmpc.Constraint([0, 1], 0.5, "indicator", allowed)],
        **{"costs": [Quadratic(1, 1, terminal)], "horizon": N},
    )


def system(half_width=0.0):
    axes = np.vstack([np.eye(2), -np.eye(2)])
    sets = {
        "X": (axes, [9, 0.5, 9, 9]),
        "U": (np.array([[1.0], [-1.0]]), [20, 20]),
        "W": (axes, [half_width or 1] * 4),
    }
    polytopes = {key: utils.Polytope(A=H, b=np.array(h, float)) for key, (H, h) in sets.items()}
    return SimpleNamespace(n=2, m=1, A=A, B=B, **polytopes)


def run(scheme, other, law, steps=8):
    """The largest difference between two inputs, and the top speed."""
    x, gaps, speeds = START, [], []
    for step, w in enumerate(law.sample(steps, seed=0)):
        u = scheme.step(x)
        gaps.append(abs(u - other(x, step))[0])
        x = A @ x + B @ u + w
        speeds.append(x[1])
    return max(gaps), max(speeds)


def test_nominal_with_its_plan_ending_at_the_origin():
    law, other = spmpc.Uniform([0.01, 0.01]), theirs.MPC(system(), PARAMETERS, solver="CLARABEL")
    scheme = schemes.Nominal(ours(law, terminal=1e5 * np.eye(2)))
    x = START
    for _ in range(6):  # theirs bounds the present state too, so there is no noise
        u = scheme.step(x)
        assert u == pytest.approx(other.solve(x)[0][:, 0], abs=1e-4)
        x = A @ x + B @ u - [0, 1e-7]
    assert x[1] == pytest.approx(0.5, abs=1e-5)


def test_indirect_feedback():
    covariance, closed = 1e-4 * np.eye(2), A + B @ LQR.K
    law, variance, margins = spmpc.Normal(covariance, 0), np.zeros((2, 2)), []
    for _ in range(2 * N):
        margins.append([0, scipy.stats.norm.ppf(0.9) * np.sqrt(variance[1, 1]), 0, 0])
        variance = closed @ variance @ closed.T + covariance
    other = theirs.IndirectFeedbackSMPC(system(), PARAMETERS, LQR.P, LQR.K, solver="CLARABEL")
    nominal = [START]

    def their_input(x, step):
        tightened = {"x_tight": np.transpose(margins[step : step + N]), "u_tight": np.zeros((2, N))}
        u, z, *_ = other.solve(x, tightened | {"z_0": nominal[-1] - [0, 1e-7]})
        nominal.append(z[:, 1])
        return u[:, 0]

    gap, speed = run(schemes.IndirectFeedback(ours(law), LQR.K), their_input, law)
    assert gap < 1e-3
    assert speed > 0.47


def test_constraint_tightening_where_the_first_step_is_on_its_bound():
    """Theirs backs off by sqrt(p) of the support, which is the quantile of (1 - sqrt(p)) / 2.

    Its later steps take the earlier disturbances at their worst, and ours at a quantile.
    """
    law, short = spmpc.Uniform([0.01, 0.01]), SimpleNamespace(**vars(PARAMETERS) | {"N": 12})
    other = theirs.ConstraintTighteningSMPC(system(0.01), short, p=0.64, solver="CLARABEL")
    scheme = schemes.ConstraintTightening(ours(law, allowed=0.1))
    gap, speed = run(scheme, lambda x, _: other.solve(x)[0][:, 0], law, steps=4)
    assert gap < 1e-3
    assert speed > 0.49


def test_our_tube_costs_no_more_than_their_ellipsoidal_one():
    law, other = (
        spmpc.Uniform([0.01, 0.01]),
        theirs.RMPC(system(0.01), PARAMETERS, solver="CLARABEL"),
    )

    def their_input(x, phase):
        v, z, *_ = other.solve(x)
        return v[:, 0] + other.K @ (x - z[:, 0])

    problem = ours(law).replace(x0=[-1, 0], runs=1, steps=25)
    mine, rival = (
        spmpc.simulate(problem, controller=c) for c in (schemes.Tube(problem), their_input)
    )
    assert max(mine.x[0, :, 1].max(), rival.x[0, :, 1].max()) <= 0.5
    assert mine.cost[0] <= rival.cost[0]
