"""The report's figures and words."""

import numpy as np
import pytest
from problems import case, room, scalar, tank
from scipy import stats

import spmpc
from spmpc import Bounded, Constraint, simulate
from spmpc.simulation.report import martingale_bound


def test_return_times_and_losses_match_a_plain_count():
    runs = simulate(*case("three-atoms"), runs=20)
    above = runs.average[:, :, 0] > 0.25 + 1e-12
    spells = ["".join("x" if each else " " for each in row).split(" ") for row in above]
    ended = [len(spell) for row in spells for spell in row[:-1] if spell]
    (losses,) = runs.report.losses
    assert (losses.returns, losses.longest_return_time) == (len(ended), max(ended))
    assert losses.mean_return_time == pytest.approx(np.mean(ended))
    assert losses.still_away == above[:, -1].sum()
    assert losses.mean.value == pytest.approx((runs.x > 1).mean())
    assert runs.cost == pytest.approx(-runs.u.sum(axis=(1, 2)))


def test_the_martingale_bound_rests_on_a_true_inequality_and_a_true_integral():
    x = np.linspace(-30, 30, 60_001)
    assert (np.exp(x - x * x / 6) <= (1 + x + x * x / 3) * (1 + 1e-15)).all()
    variance, unit = 7.0, 0.5
    total, rate = martingale_bound(variance, unit), np.linspace(-20, 20, 40_001)
    mixture = np.exp(rate * total - rate**2 * variance / 2) * stats.norm(0, 1 / unit).pdf(rate)
    assert np.trapezoid(mixture, rate) == pytest.approx(1 / spmpc.simulation.report.FALSE_ALARM)


def test_the_report_says_which_guarantee_it_checked():
    sure, expected = (
        spmpc.simulate(room(disturbance=law([0.2])), runs=25).report
        for law in (Bounded, spmpc.Uniform)
    )
    assert (sure.passed, sure.guarantee, expected.passed) == (True, "sure", True)
    assert "never goes above" in str(sure)
    assert "in expectation" in str(expected)
    assert {"martingale", "average"} & {check.name for check in sure.checks} == {"average"}
    assert {"martingale", "average"} & {check.name for check in expected.checks} == {"martingale"}


def test_a_start_in_debt_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="the start itself has a loss of 0.3"):
        report = spmpc.simulate(room(x0=[1.3]), runs=2).report
    assert report.passed
    assert "the average did pass 0.1, by a debt from the start" in str(report)
    assert report.losses[0].deepest_debt == pytest.approx(0.2)


def test_a_replay_that_the_guarantee_hardly_covers_does_not_pass():
    report = spmpc.replay(tank(), np.full(9, 1.5)).report
    assert [check.name for check in report.failures] == ["coverage"]
    assert "hard" not in {check.name for check in report.checks}


def test_each_constraint_gets_its_own_checks():
    bounds = [Constraint([1], h, counted=False, name=name) for name, h in (("far", 5), ("near", 1))]
    report = spmpc.validate(scalar(constraints=bounds), [[0], [2]], [[2]])
    verdicts = {check.constraint: check.passed for check in report.checks if check.name == "hard"}
    assert verdicts == {"far": True, "near": False}
    assert "FAILED" in report.verdict


@pytest.mark.parametrize(("outside", "passed"), [(5, True), (6, False)])
def test_a_replay_passes_only_if_half_its_steps_are_covered(outside, passed):
    report = spmpc.replay(tank(), np.where(np.arange(10) < outside, -0.2, 0)).report
    assert (report.uncovered, report.passed) == (outside, passed)


def test_the_extremes_are_those_of_the_worst_run():
    runs = simulate(*case("three-atoms"), runs=20)
    so_far, steps = np.cumsum(runs.x[:, :, 0] > 1, axis=1), 1 + np.arange(runs.x.shape[1])
    (losses,) = runs.report.losses
    assert losses.deepest_debt == pytest.approx((so_far - 0.25 * steps).max())
    assert losses.largest_average == pytest.approx((so_far / steps).max())


def test_the_verdict_names_a_mean_loss_above_allowed_and_what_keeps_it_below():
    problem = spmpc.Problem(
        spmpc.System([[0.9]], [[1]]),
        input=spmpc.Polytope.box(-1, 1),
        domain=spmpc.Polytope.box(-5, 5),
        disturbance=spmpc.TruncatedNormal([0.3], [0.1]),
        constraints=[spmpc.Constraint([1], 0, "indicator", 0.1, forgetting=0.9)],
        costs=[spmpc.costs.Tracking([0.2], [1])],
        **{"x0": [-0.2], "runs": 20, "steps": 500},
    )
    report = spmpc.simulate(problem).report
    mean = report.losses[0].mean.value
    assert mean > 0.13
    assert report.verdict.startswith("The guarantee holds on 20 runs of 500 steps. The mean loss")
    assert f"is {mean:.3g}, above the 0.1 allowed" in report.verdict
    assert "forgetting=1 and repay=True" in report.verdict
    for remedy in ({"forgetting": 1, "repay": True}, {"forgetting": 0}):
        mended = spmpc.simulate(problem.replace_constraints(**remedy)).report
        assert mended.losses[0].mean.low <= 0.1
        assert "forgets" not in mended.verdict
