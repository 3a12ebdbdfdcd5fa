"""A cap on the slack bounds the loss of every stretch of time."""

import numpy as np
import pytest
from hypothesis import given, settings
from problems import box, daily, random_with_forecast, room, scalar
from shapes import rngs

import spmpc
from spmpc import Controller, InputError, replay, simulate


def worst_stretch(problem, runs, row):
    """The most by which any counted steps in a row lost more than their allowance, by a recount."""
    worst, function = 0.0, problem.constraints[row].function
    for x in runs.x:
        steps = [(problem.phases[j], state) for j, state in zip(runs.phases, x, strict=True)]
        excess = [p.g[row] @ state[: p.states] - p.h[row] for p, state in steps if p.counted[row]]
        sums = np.cumsum(np.append(0, function(np.array(excess) - 1e-9) - problem.allowed[row]))
        worst = max(worst, (sums - np.minimum.accumulate(sums)).max())
    return worst


@pytest.mark.parametrize("spending", ["thesis", "priced"])
@given(rng=rngs)
@settings(max_examples=12)
def test_it_bounds_every_stretch(spending, rng):
    problem, sets = random_with_forecast(rng, spending=spending, horizon=2)
    cap = rng.choice([0, 0.1, 0.5, 2])
    problem = problem.replace_constraints(max_slack=cap, forgetting=1)
    runs = simulate(problem, sets, runs=5, steps=40)
    assert runs.report.failures == ()
    assert max(worst_stretch(problem, runs, row) for row in range(2)) <= cap + 1e-9


def test_a_summer_does_not_pay_for_a_cold_autumn():
    free = daily(forecast=box(-1, 3), x0=[1.2])
    capped, w = free.replace_constraints(max_slack="2 days"), np.repeat([2.0, 0.0], [720, 240])
    assert capped.max_slack.tolist() == [pytest.approx(2)]  # 20 counted hours
    runs = [replay(capped, w, forecast=w, controller=Controller(each)) for each in (free, capped)]
    assert worst_stretch(capped, runs[1], 0) <= 2 < worst_stretch(capped, runs[0], 0)
    assert runs[1].report.passed
    assert {check.name for check in runs[0].report.failures} == {"worst", "stretch"}
    assert runs[0].report.losses[0].still_away == 0  # the average itself never passed


def test_a_capped_account_is_saved_and_is_not_another_s(tmp_path):
    problem, path = room().replace_constraints(max_slack=0.25), tmp_path / "state.json"
    controller = Controller(problem, recover=True)
    for _ in range(5):
        controller.step([0.0], forecast=[[0]])
    controller.save(path)
    assert Controller.load(path, problem).counter.slack.tolist() == [0.25]
    with pytest.raises(InputError, match="max_slack"):
        Controller.load(path, room())


@pytest.mark.parametrize(
    ("cap", "words"), [(-1, "at least 0"), ("soon", "a duration"), ("1 day", "step")]
)
def test_a_bad_cap_is_named(cap, words):
    with pytest.raises(InputError, match=f"max_slack.*{words}"):
        scalar().replace_constraints(max_slack=cap)


def test_a_file_takes_the_cap_the_spending_and_automatic_layers(tmp_path):
    boxes = "".join(f"[{name}]\nlower = [-1]\nupper = [1]\n" for name in ("input", "domain"))
    (tmp_path / "p.toml").write_text(
        f"period = 1\n[system]\nstep = '1 h'\nA = [[0.5]]\nB = [[1]]\n{boxes}"
        "[disturbance]\nlaw = 'bounded'\nhalf_width = [0.1]\n"
        "[[constraint]]\ng = [1]\nh = 0\nloss = 'indicator'\nallowed = 0.5\nmax_slack = '1 day'\n"
        "[controller]\nspending = 'priced'\nlayers = 'auto'\n"
    )
    problem = spmpc.load_problem(tmp_path / "p.toml")
    assert (problem.max_slack[0], problem.spending, problem.layers) == (12, "priced", "auto")
