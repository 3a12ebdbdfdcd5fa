"""The table of `compare`, against a plain loop and a recount."""

import numpy as np
import pandas as pd
import pytest
import scipy
from problems import scalar

import spmpc
from spmpc import Constraint, Polytope, compare
from spmpc.simulation import closed_loop

SIZE = {"runs": 7, "steps": 12, "seed": 3}
TIMES = ["time_per_step", "time_per_step_low", "time_per_step_high", "batch"]


def steady(u):
    return lambda x, phase: [u]


def by_hand(policy, w, a=0.5):
    x, u = np.zeros((len(w), w.shape[1] + 1)), np.zeros(w.shape)
    for run, step in np.ndindex(w.shape):
        (u[run, step],) = policy(x[run, step : step + 1], step % 2)
        x[run, step + 1] = a * x[run, step] + u[run, step] + w[run, step]
    return x, u


def drawn(problem, **options):
    return spmpc.simulate(problem, controller=steady(0.2), **SIZE | options).w[..., 0]


def assert_estimate(row, key, samples, least=-np.inf):
    ends = scipy.stats.ttest_1samp(samples, 0).confidence_interval()
    found = row[[key, f"{key}_low", f"{key}_high"]].to_numpy(float)
    assert found == pytest.approx(np.maximum([samples.mean(), *ends], least))


def test_every_column_agrees_with_a_plain_loop():
    soft = Constraint([1], 1, "hinge", allowed=0.1, max_loss=2, counted=[True, False])
    problem = scalar(soft, period=2, input=Polytope.box(0.2, 0.75))
    policies = {"calm": steady(0.45), "bold": lambda x, phase: [0.9 - 0.3 * x[0]]}
    found, w = compare(problem, policies, **SIZE), drawn(problem)
    (_, calm), (x, u) = (by_hand(each, w) for each in policies.values())
    row, loss = found.table.loc["bold"], np.maximum(x[:, ::2] - 1, 0)
    assert_estimate(row, "cost", -u.sum(axis=1))
    assert_estimate(row, "difference", (calm - u).sum(axis=1))
    assert_estimate(row, "mean_loss", loss.mean(axis=1), 0)
    assert_estimate(row, "violation_rate", (loss > 0).mean(axis=1), 0)
    assert_estimate(row, "peak_loss", loss.max(axis=1), 0)
    breached = (u > 0.75) | ((x[:, 1:] > 1) & (np.arange(12) % 2 == 0))
    assert_estimate(row, "hard_breaches", breached.sum(axis=1), 0)
    assert row["worst_loss"] == pytest.approx(loss.max())
    assert row["cost_per_step"] == pytest.approx(-u.mean())
    assert np.isnan(row["infeasible_steps"])
    rates, hits = found.by_step.loc["bold"].loc["constraint 1"], (loss > 0).sum(axis=0)
    assert rates.index.tolist() == [0, 2, 4, 6, 8, 10, 12]
    exact = [(k / 7, *scipy.stats.binomtest(k, 7).proportion_ci()) for k in hits]
    assert rates.to_numpy() == pytest.approx(np.array(exact))
    assert row["peak_violation_rate"] == hits.max() / 7 > 0


def test_our_row_is_what_simulate_reports():
    table = compare(scalar(), {"ours": None, "built": spmpc.Controller}, **SIZE).table
    report = spmpc.simulate(scalar(), **SIZE).report
    assert table["cost"].tolist() == [report.cost.value] * 2
    assert table.loc["ours", "mean_loss"] == report.losses[0].mean.value > 0
    assert table[["difference", "hard_breaches", "infeasible_steps"]].to_numpy().max() == 0


def test_a_bad_start_counts_in_the_mean_but_not_in_the_peak_rate():
    row = compare(scalar(x0=[1.01]), {"a": steady(0.1)}, **SIZE).table.loc["a"]
    assert [row["violation_rate"], row["peak_violation_rate"]] == pytest.approx([1 / 13, 0])


def test_leaving_the_domain_is_a_breach():
    problem = scalar(domain=Polytope.box(-1, 1.2))
    x, _ = by_hand(steady(0.6), drawn(problem))
    row = compare(problem, {"a": steady(0.6)}, **SIZE).table.loc["a"]
    assert_estimate(row, "hard_breaches", (x[:, 1:] > 1.2).sum(axis=1), 0)


def test_the_plant_the_law_and_the_prices_are_those_given():
    law, prices, policy = spmpc.Uniform([0.6]), np.arange(12.0)[:, None], lambda x, phase: 1 - x / 2
    given = {"plant": lambda x, u, w, phase: 0.7 * x + u + w, "disturbance": law, "prices": prices}
    found = compare(scalar(), {"a": policy}, optimum=True, **given, **SIZE)
    x, u = by_hand(policy, drawn(scalar(), disturbance=law), a=0.7)
    assert_estimate(found.table.loc["a"], "cost", u @ prices[:, 0])
    assert found.table.loc["a", "mean_loss"] == pytest.approx((x > 1).mean())
    assert "own model and price" in found.table.loc["optimum", "note"]


def test_a_forecast_reaches_a_rival_and_does_not_stop_ours():
    class Follower:
        def reset(self): ...

        def step(self, x, forecast):
            return 0.5 + forecast[0]

    forecast = np.full((12, 1), 0.1)
    table = compare(scalar(), {"ours": None, "it": Follower()}, forecast=forecast, **SIZE).table
    assert table["cost"].tolist() == pytest.approx(
        [spmpc.simulate(scalar(), **SIZE).cost.mean(), -0.6 * 12]
    )


def test_several_constraints_show_the_one_that_uses_most_of_its_allowance():
    high = Constraint([1], 1, "indicator", allowed=0.9, name="high")
    low = Constraint([-1], -0.8, "hinge", allowed=0.1, max_loss=2, name="low")
    problem = scalar(constraints=[high, low])
    found = compare(problem, {"up": steady(0.9), "down": steady(0.4)}, **SIZE)
    x, _ = by_hand(steady(0.4), drawn(problem))
    assert found.table["constraint"].tolist() == ["high", "low"]
    both = found.losses.loc["down", "mean_loss"]
    assert both.tolist() == pytest.approx([(x > 1).mean(), np.maximum(0.8 - x, 0).mean()])
    assert found.table.loc["down", "mean_loss"] == both["low"]
    assert "| constraint |" in found.to_markdown()


def test_a_group_is_violated_when_any_of_its_rows_is():
    terms = {"loss": "indicator", "allowed": 0.5, "group": "band"}
    problem = scalar(constraints=[Constraint([1], 1, **terms), Constraint([-1], -0.8, **terms)])
    x, _ = by_hand(steady(0.45), drawn(problem))
    row = compare(problem, {"a": steady(0.45)}, **SIZE).table.loc["a"]
    assert row["violation_rate"] == pytest.approx(((x > 1) | (x < 0.8)).mean())


def test_with_nothing_counted_there_is_no_loss():
    found = compare(scalar(Constraint([1], 1, counted=False)), {"a": steady(0.5)}, **SIZE)
    assert np.isnan(found.table.loc["a", "mean_loss"])
    assert found.table.loc["a", "hard_breaches"] > 0
    assert "loss" not in found.to_markdown()
    assert (len(found.losses), len(found.by_step)) == (0, 0)
    with pytest.raises(spmpc.InputError, match="no counted constraint"):
        found.at_same_loss()


def test_a_controller_that_raises_or_refuses_gets_a_row_that_says_why():
    rivals = {
        "raises": lambda x, phase: 1 / 0,
        "refuses": spmpc.Controller,
        "wild": steady(3.0),
        "nan": steady(np.nan),
    }
    found = compare(scalar(x0=[9.0]), rivals, **SIZE)
    assert found.table["cost"].isna().tolist() == [True, True, False, True]
    assert found.table.loc["raises", "note"] == "ZeroDivisionError: division by zero"
    assert "start" in found.table.loc["refuses", "note"]
    assert "NaN" in found.table.loc["nan", "note"]
    assert found.table.loc["wild", ["difference", "mean_loss", "note"]].tolist() == [0, 1, ""]
    assert "less that of wild" in str(found)
    assert "fail" not in str(found).lower()


def test_time_is_that_within_the_controller_and_per_run_of_its_batch(monkeypatch):
    class Clock:
        now = 0.0
        perf_counter = staticmethod(lambda: Clock.now)

    def plant(x, u, w, phase):
        Clock.now += 100
        return x

    def policy(x, phase):
        Clock.now += 2
        return [0.2]

    class Batched:
        def init(self, phase, last_input, runs):
            return np.array(runs)

        def act(self, runs, y, phase, forecast, prices):
            Clock.now += 14
            return spmpc.Decision(0.2 + 0 * y, feasible=runs > 1), runs

    monkeypatch.setattr(closed_loop, "time", Clock)
    found = compare(scalar(), {"alone": policy, "batch": Batched()}, plant=plant, **SIZE)
    assert found.table[TIMES].to_numpy().tolist() == [[2, 2, 2, 1], [2, 2, 2, 7]]
    assert found.table.loc["batch", "infeasible_steps"] == pytest.approx(12 * 2 / 7)
    assert "| 2,000 alone |" in found.to_markdown()
    assert "| 2,000 per run of 7 |" in found.to_markdown()


def test_runs_that_met_other_disturbances_are_said_not_to_be_paired():
    class Draughty:
        def run(self, act, problem, run):
            u = np.zeros(1)
            for _ in range(problem.steps):
                u, _, _ = act([0.0], disturbance=u)
            return [0.0]

    table = compare(scalar(), {"a": steady(0.2), "b": steady(0.3)}, plant=Draughty(), **SIZE).table
    assert ["other disturbances" in note for note in table["note"]] == [False, True]


@pytest.mark.slow
def test_workers_give_the_same_numbers():
    rivals = {"ours": None, "a": steady(0.5), "bad": lambda x, phase: 1 / 0}
    rivals |= {name: spmpc.schemes.ALL[name] for name in ("scenario", "adaptive")}
    one, two = (compare(scalar(), rivals, jobs=jobs, allowed=[0.1], **SIZE) for jobs in (1, 2))
    assert two.table.loc["ours", "batch"] == 4
    for name in ("table", "by_step", "fronts"):
        frames = (getattr(each, name).drop(columns=TIMES, errors="ignore") for each in (one, two))
        pd.testing.assert_frame_equal(*frames, check_exact=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controllers": {}}, "at least one"),
        ({"controllers": [None]}, "must be a dict"),
        ({"controllers": {1: None}}, "name must be some text"),
        ({"controllers": {"a": "tube"}}, "'a' must be None, a class"),
        ({"controllers": {"optimum": None}, "optimum": True}, "no controller can be named"),
        ({"allowed": []}, "at least one level"),
        ({"allowed": [0.1, 2]}, "allowed"),
        ({"allowed": [np.nan]}, "allowed"),
        ({"runs": 0}, "runs"),
        ({"jobs": 0}, "jobs"),
        ({"plant": 3}, "plant must be"),
        ({"prices": 3}, "prices"),
        ({"forecast": "tomorrow"}, "tomorrow"),
        ({"problem": scalar(x0=None)}, "no start"),
        ({"problem": scalar(constraints=[]), "allowed": [0.1]}, "need a counted constraint"),
    ],
)
def test_what_would_stop_every_controller_is_refused(arguments, message):
    with pytest.raises(spmpc.InputError, match=message):
        compare(**{"problem": scalar(), "controllers": {"ours": None}} | arguments)
