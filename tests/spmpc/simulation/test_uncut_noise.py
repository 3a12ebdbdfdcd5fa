"""Normal noise that is not cut, against the closed forms of the normal law."""

import numpy as np
import pytest
import scipy
from problems import box, scalar

import spmpc
from spmpc import Constraint, InputError, Normal, simulate

STD, norm = 0.2, scipy.stats.norm
UNCUT = Normal(STD**2, risk=0)


class Aim:
    """Passes the bound of `scalar` with a chance of 20 %."""

    target = 1 - STD * norm.isf(0.2)

    def init(self, phase, last_input, runs):
        return None

    def act(self, state, y, phase, forecast, prices):
        return spmpc.Decision(self.target - y / 2), state


def hinge(z):
    return STD * (z * norm.cdf(z) + norm.pdf(z))


def test_the_samples_are_normal_and_the_cut_only_shortens_them():
    covariance, mean = np.array([[1, 0.6], [0.6, 2]]), np.array([3, -1])
    uncut, cut = Normal(covariance, 0, mean), Normal(covariance, 0.01, mean)
    assert (uncut.bounded, cut.bounded, spmpc.Uniform([1]).bounded) == (False, True, True)
    w, within = (law.sample(20_000, 0) - mean for law in (uncut, cut))
    for d in np.array([[1, 0], [0, 1], [1, -1]]):
        assert scipy.stats.kstest(w @ d / np.sqrt(d @ covariance @ d), "norm").pvalue > 1e-3
    shares = within / w
    np.testing.assert_allclose(shares[:, 0], shares[:, 1], rtol=1e-6)
    assert 0.98 < np.median(shares) < shares.max() < 1
    assert Normal(np.diag([1, 0]), 0, mean).support(np.eye(2)).tolist() == [np.inf, -1]


@pytest.mark.parametrize(
    ("loss", "exact", "error"),
    [
        ("indicator", norm.cdf, 0.006),
        ("hinge", hinge, 0.006),
        ("squared-hinge", lambda z: STD**2 * ((z**2 + 1) * norm.cdf(z) + z * norm.pdf(z)), 0.006),
        (lambda y: np.maximum(y, 0), hinge, 0.02),
    ],
)
def test_the_expected_loss_and_the_tightening_err_a_little_on_the_safe_side(loss, exact, error):
    problem = scalar(Constraint([1], 1, loss, 0.01, 1), disturbance=UNCUT)
    z, levels = np.array([-12.0, -6, -2, 0, 3]), np.array([1e-20, 1e-4, 0.01, 0.3])
    found = problem.expected_loss(0, 0)(STD * z)
    assert (exact(z) <= found).all()
    assert (found <= exact(z + error)).all()
    q = problem.tightening(0, levels) / STD
    assert (exact(q) <= levels).all()
    assert (levels <= exact(q + error)).all()


@pytest.mark.parametrize("reach", [10, np.inf])
@pytest.mark.parametrize(("loss", "mean"), [("indicator", 0.2), ("hinge", hinge(norm.ppf(0.2)))])
def test_any_controller_runs_under_it(reach, loss, mean):
    bounds = [Constraint([1], 1, loss, 0.25, np.inf), Constraint.rate_limit(5)]
    problem = scalar(constraints=bounds, disturbance=UNCUT, domain=box(-reach, reach))
    report = simulate(problem.replace(input=box(-3, 3), last_input=[1]), controller=Aim()).report
    assert report.passed
    assert report.losses[0].mean.value == pytest.approx(mean, rel=0.07)
    assert "martingale" in [check.name for check in report.checks]
    assert "fits the support was skipped" in str(report)


def test_a_plant_with_other_noise_is_caught_though_there_is_no_support():
    runs = simulate(scalar(disturbance=UNCUT), controller=Aim(), disturbance=Normal(0.1, 0))
    assert "support" not in [check.name for check in runs.report.checks]
    assert "martingale" in [check.name for check in runs.report.failures]


@pytest.mark.parametrize("controller", [None, Aim()])
def test_steps_beyond_a_problem_s_cut_are_not_covered(controller):
    problem = scalar(disturbance=Normal(STD**2, risk=0.02), input=box(-3, 3))
    runs = simulate(problem, controller=controller, disturbance=UNCUT, runs=40)
    beyond = np.abs(runs.w[:, :, 0]) > STD * norm.isf(0.01)
    assert runs.report.passed
    assert runs.report.outside == beyond.sum() > 0
    assert runs.uncovered[beyond].all()
    assert "fits the support was skipped" in str(runs.report)


@pytest.mark.parametrize(
    "call", [spmpc.compute_sets, spmpc.Controller, simulate, spmpc.baselines.optimal]
)
def test_what_needs_a_cut_says_how_to_give_one(call):
    with pytest.raises(InputError, match=r"needs noise that is cut.*risk=1e-4"):
        call(scalar(disturbance=UNCUT))


def test_a_file_takes_it(tmp_path):
    (path := tmp_path / "problem.toml").write_text(FILE)
    (phase,) = spmpc.load_problem(path).phases
    assert not phase.disturbance.bounded
    assert phase.disturbance.covariance.tolist() == [[0.04]]


FILE = """
period = 1
[system]
A = [[0.5]]
B = [[1.0]]
[input]
lower = [-1]
upper = [1]
[domain]
lower = [-inf]
upper = [inf]
[disturbance]
law = "normal"
covariance = [[0.04]]
risk = 0
"""
