"""The environment against Gymnasium's checker and `simulate`; the filter against a recount."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from problems import PROBLEMS, ROOT, box, cart, daily, dear_step, open_cart, room, scalar

import spmpc
from spmpc import Constraint, InputError, Normal, Polytope, System, bank, simulate
from spmpc.costs import Moves, Peak
from spmpc.gym import ProblemEnv, SafetyFilter

# The checker's advice on scaling, on registering and on wrappers is no fault. All else is.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:.*(symmetric and normalized|not having a spec|from the unwrapped version)",
)


def limited():
    bounds = [*cart().constraints, *np.ravel(Constraint.rate_limit(0.9))]
    costs = [*cart().costs, Moves([2]), Peak([3])]
    return cart(constraints=bounds, costs=costs, last_input=[0], layers=1, horizon=1)


def triangle():
    inputs = Polytope.from_vertices([[-1, -1], [2, 0], [0, 2]])
    return scalar(system=System([[0.5]], [[1, 0.5]]), input=inputs, price=[-1, 1])


KINDS = {
    "periodic": dear_step,
    "forecast": daily,
    "moves": limited,
    "open": open_cart,
    "triangle": triangle,
    "changing": lambda: spmpc.load_problem(PROBLEMS / "changing-dimension.toml"),
}
QUICK = "forecast", "moves", "triangle"


def episode(env, agent, **reset):
    """The observations and infos, with those of the start, and the rewards."""
    observation, info = env.reset(**reset)
    observations, infos, rewards, truncated = [observation], [info], [], False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(agent(observation))
        assert observation in env.observation_space
        assert not terminated
        observations, infos, rewards = (
            [*observations, observation],
            [*infos, info],
            [*rewards, reward],
        )
    return observations, infos, np.array(rewards)


def column(dicts, key):
    return np.array([each[key] for each in dicts])


@pytest.mark.parametrize(
    "kind",
    [*QUICK, *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS if kind not in QUICK)],
)
def test_it_passes_the_checker_and_repeats_a_run_of_simulate(kind):
    problem = KINDS[kind]().replace(steps=12, runs=3, spending="thesis", horizon=1)
    sets, env = spmpc.compute_sets(problem), ProblemEnv(problem)
    check_env(env)
    check_env(SafetyFilter(env, sets))
    top = env.action_space.high

    def policy(x, phase):
        return top[: problem.phases[phase].input.dim]

    runs = simulate(problem, controller=spmpc.Controller(problem, sets, policy=policy))
    seen, infos, rewards = episode(SafetyFilter(env, sets), lambda _: top, options={"run": 2})
    np.testing.assert_allclose(column(seen, "state"), np.nan_to_num(runs.x[2]), atol=1e-7)
    np.testing.assert_allclose(column(infos, "average"), runs.average[2], atol=1e-7)
    assert -rewards.sum() == pytest.approx(runs.cost[2])
    assert column(seen, "phase").tolist() == [
        (problem.start + k) % problem.period for k in range(13)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", bank.ALL)
def test_the_bank_passes_the_checker_and_the_filter_covers_a_random_agent(name):
    env = SafetyFilter(ProblemEnv(bank.ALL[name]()))
    check_env(env)
    env.action_space.seed(0)
    _, infos, _ = episode(env, lambda _: env.action_space.sample(), seed=0)
    assert column(infos[1:], "covered").all()


def test_a_hostile_agent_keeps_the_sure_guarantee_in_every_episode():
    problem = room(steps=30)  # x <= 1, with a mean excess of 0.1 and none above 0.5

    def hostile(observation):
        """Saves up, and then pushes with all that it has."""
        return [1e9 if observation["slack"][0] > 0.6 or observation["state"][0] > 0.7 else -0.5]

    env, counts, worst = SafetyFilter(ProblemEnv(problem)), np.arange(1, 32), []
    for run in range(5):  # each hostile pattern of disturbances
        seen, infos, _ = episode(env, hostile, options={"run": run})
        losses = np.maximum(column(seen, "state")[:, 0] - 1, 0)
        assert (losses.cumsum() / counts).max() <= 0.1 + 1e-9
        np.testing.assert_allclose(column(infos, "losses")[:, 0], losses, atol=1e-9)
        slack = 0.1 * counts - losses.cumsum()
        np.testing.assert_allclose(column(seen, "slack")[:, 0], slack, atol=1e-8)
        assert column(infos[1:], "covered").all()
        assert set(column(infos[1:], "filtered")) == {True, False}
        worst.append(losses.max())
    assert 0.45 < max(worst) <= 0.5 + 1e-9
    seen, *_ = episode(ProblemEnv(problem), hostile, options={"run": 0})
    assert np.maximum(column(seen, "state") - 1, 0).mean() > 1


def test_the_filter_keeps_a_rate_limit_and_the_bare_environment_reports_it():
    env = ProblemEnv(limited().replace(steps=10))

    def swing(observation):
        return [-1.0 if observation["last_input"][0] > 0 else 1.0]

    seen, infos, _ = episode(env, swing, seed=0)
    assert column(infos[2:], "excess")[:, 1:].max(axis=1) == pytest.approx(2 - 0.9)
    assert seen[-1]["peak"].tolist() == [3]
    _, infos, _ = episode(SafetyFilter(env), swing, seed=0)
    assert np.abs(np.diff(column(infos[1:], "input")[:, 0], prepend=0)).max() <= 0.9 + 1e-9


def test_an_action_is_moved_onto_the_input_set():
    env = ProblemEnv(triangle())
    env.reset(seed=0)
    assert env.step([2, 2])[-1]["input"] == pytest.approx([1, 1])


def test_the_forecast_that_is_seen_is_the_one_that_is_met():
    env = ProblemEnv(room(steps=20))
    seen, *_ = episode(env, lambda _: [0], options={"run": 0})
    x, forecast = column(seen, "state"), column(seen, "forecast")
    assert np.abs(x[1:] - x[:-1] / 2 - forecast[:-1]).max() <= 0.2 < np.ptp(forecast) / 4


def test_the_filter_flags_noise_beyond_its_cut_and_goes_on():
    problem = scalar(disturbance=Normal(0.04, risk=0.1), input=box(-3, 3), steps=60)
    env = SafetyFilter(ProblemEnv(problem, disturbance=Normal(0.04, risk=0)))
    seen, infos, _ = episode(env, lambda _: [0], seed=0)
    x, u = column(seen, "state"), column(infos[1:], "input")
    within = np.abs(x[1:] - x[:-1] / 2 - u)[:-1, 0] <= 0.2 * 1.6448536
    assert column(infos[2:], "covered").tolist() == within.tolist() != [True] * 59


def test_a_diverging_state_stays_observable():
    env = ProblemEnv(scalar(system=System([[1e9]], [[1]]), steps=40))
    assert np.isfinite(episode(env, lambda _: [3], seed=0)[2]).all()


def test_misuse_is_named():
    env, wrappers = ProblemEnv(scalar(steps=1)), gymnasium.wrappers
    for each in (env, SafetyFilter(env)):
        with pytest.raises(gymnasium.error.ResetNeeded):
            each.step([1])
    halved = SafetyFilter(wrappers.TransformAction(env, lambda u: u / 2, env.action_space))
    halved.reset()
    for words, call in [
        ("give x0", lambda: ProblemEnv(scalar(x0=None))),
        ("action has shape", lambda: env.step([1, 1])),
        ("action", lambda: halved.step([np.nan])),
        ("unknown option 'x0'", lambda: env.reset(options={"x0": [1]})),
        ("must be a ProblemEnv", lambda: SafetyFilter(scalar())),
        ("is cut", lambda: SafetyFilter(ProblemEnv(scalar(disturbance=Normal(1, 0))))),
        ("around the filter", lambda: SafetyFilter(wrappers.ClipAction(env))),
        ("around the filter", lambda: halved.step([1])),
    ]:
        with pytest.raises(InputError, match=words):
            call()
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([1])
    with pytest.raises(spmpc.StartError):
        SafetyFilter(ProblemEnv(scalar(x0=[9])))


@pytest.mark.slow
def test_without_gymnasium_the_error_names_the_extra():
    code = "import sys; sys.modules['gymnasium'] = None; import spmpc; print(1); import spmpc.gym"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "1\n"
    assert "its 'gym' extra" in done.stderr
