"""Any controller on any plant gives what a plain loop gives, and each run has its own state."""

import functools
import threading

import numpy as np
import pytest
import rooms
from problems import assert_identical, box, daily, room, scalar, wave

import spmpc
from spmpc import Constraint, Controller, InputError, replay, simulate

PROBLEM = scalar(input=box(-3, 3), runs=5, steps=30)


def sticky(x, u, w, phase):
    return 0.5 * x + np.tanh(u) + 0.1 * np.sin(3 * x) + w


def linear(x, u, w, phase):
    return 0.5 * x + u + w


class PI:
    def __init__(self):
        self.errors = [99.0]

    def reset(self):
        self.errors.clear()

    def step(self, x):
        self.errors.append(0.7 - x[0])
        return [0.3 * self.errors[-1] + 0.2 * sum(self.errors)]


class CalledPI:
    total = 0.0

    def __call__(self, x, phase):
        self.total += 0.7 - x[0]
        return 0.3 * (0.7 - x) + 0.2 * self.total


class LockedPI(PI):
    """As an object that holds a solver, it cannot be copied."""

    def __init__(self):
        self.errors, self.lock = [], threading.Lock()


class BatchPI:
    def init(self, phase, last_input, runs):
        return np.zeros((1, len(runs)))

    def act(self, total, y, phase, forecast, prices):
        total = total + 0.7 - y
        return spmpc.Decision(0.3 * (0.7 - y) + 0.2 * total), total


class SloppyPI(PI):
    errors = []  # noqa: RUF012

    def __init__(self):
        """It keeps its memory in the class."""


def closure():
    total = 0.0

    def pi(x, phase):
        nonlocal total
        total += 0.7 - x[0]
        return 0.3 * (0.7 - x) + 0.2 * total

    return pi


def with_a_helper():
    errors = []

    def total():
        return sum(errors)

    def pi(x, phase):
        errors.append(0.7 - x[0])
        return 0.3 * (0.7 - x) + 0.2 * total()

    return pi


TOTAL = 0.0


def with_a_global(x, phase):
    global TOTAL
    TOTAL += 0.7 - x[0]
    return 0.3 * (0.7 - x) + 0.2 * TOTAL


def plain_loop(make, plant, w, x0=0.0):
    paths = []
    for own in w:
        step, path = make(), [np.array([x0])]
        for each in own:
            path.append(plant(path[-1], np.asarray(step(path[-1], 0)), each, 0))
        paths.append(path)
    return np.array(paths)


WITH_MEMORY = [PI, CalledPI, LockedPI, BatchPI, closure, with_a_helper, lambda: with_a_global]
WITH_MEMORY += [lambda: CalledPI().__call__, lambda: functools.partial(with_a_global), SloppyPI]


@pytest.mark.parametrize("plant", [None, sticky])
@pytest.mark.parametrize("make", WITH_MEMORY)
def test_a_controller_with_memory_equals_a_plain_loop(make, plant):
    controller = make()
    for _ in range(2):
        runs = simulate(PROBLEM, controller=controller, plant=plant)
        assert runs.x == pytest.approx(plain_loop(closure, plant or linear, runs.w), abs=1e-12)
    assert runs.cost == pytest.approx(-runs.u.sum(axis=(1, 2)))


@pytest.mark.slow
def test_workers_do_not_change_such_runs():
    def noisy():
        random, pi = np.random.default_rng(3), closure()
        return lambda x, phase: pi(x, phase) + random.normal(0, 0.1)

    for make in (PI, noisy):
        alone = simulate(PROBLEM, controller=make(), plant=sticky)
        assert_identical(simulate(PROBLEM, controller=make(), plant=sticky, jobs=2), alone)
    assert len(set(alone.u[:, 0, 0])) == 5  # each run draws its own numbers


def test_a_log_is_still_written_and_a_lone_run_calls_the_function_itself():
    seen, pi = [], CalledPI()
    runs = simulate(PROBLEM, controller=lambda x, phase: seen.append(x[0]) or 0.5)
    assert sorted(seen) == sorted(runs.x[:, :-1].ravel())
    runs = simulate(PROBLEM, controller=pi, runs=1)
    assert pi.total == pytest.approx((0.7 - runs.x[0, :-1]).sum())


def test_a_function_that_cannot_be_copied_is_warned_of():
    inputs = (0.5 for _ in range(150))
    with pytest.warns(UserWarning, match="cannot be copied .* all runs share them"):
        simulate(PROBLEM, controller=lambda x, phase: next(inputs))


def test_an_object_that_cannot_be_copied_stays_in_this_process():
    with pytest.warns(UserWarning, match="runs in this process"):
        runs = simulate(PROBLEM, controller=LockedPI(), jobs=2)
    assert_identical(runs, simulate(PROBLEM, controller=PI()))


def test_what_a_controller_and_a_plant_share_stays_shared():
    random, hidden = np.random.default_rng(0), [0.0]

    def plant(x, u, w, phase):
        hidden[0] = random.normal()
        return [hidden[0]]

    runs = simulate(PROBLEM, controller=lambda *_: hidden[0] + 1e-9 * random.normal(), plant=plant)
    assert runs.u == pytest.approx(runs.x[:, :-1], abs=1e-8)
    assert hidden == [0]


@pytest.mark.parametrize("changes", [{"max_loss": np.inf}, {"forgetting": 0.1}])
def test_a_loss_at_every_third_step_is_found_on_another_plant(changes):
    problem = scalar(Constraint([1], 1, "hinge", 0.02, 0.5), period=3).replace_constraints(
        **changes
    )
    report = simulate(
        problem, controller=lambda x, j: 0.9 if j else 1.2, plant=lambda x, u, *_: u
    ).report
    assert [check.name for check in report.failures] == ["debt"]
    assert "above the 0.02 allowed" in report.verdict


def test_a_saving_at_other_prices_or_on_another_plant_warns():
    for options, words in (({"prices": np.ones((30, 1))}, "prices"), ({"plant": sticky}, "plants")):
        with pytest.warns(UserWarning, match=f"different {words}"):
            simulate(PROBLEM, **options).saving(simulate(PROBLEM))


def test_a_filter_s_policy_and_a_plant_have_their_own_memory_too():
    def lagging():
        valve = np.zeros(1)

        def plant(x, u, w, phase):
            valve[:] = (valve + u) / 2
            return 0.5 * x + valve + w

        return plant

    sets = spmpc.compute_sets(PROBLEM)
    filtered = functools.partial(Controller, PROBLEM, sets, recover=True)
    runs = simulate(PROBLEM, controller=filtered(policy=closure()), plant=lagging())
    for x, w in zip(runs.x, runs.w, strict=True):
        own = filtered(policy=closure())
        assert x == pytest.approx(plain_loop(lambda: lambda x, _: own.step(x), lagging(), [w])[0])  # noqa: B023


@pytest.mark.parametrize("study", [simulate, lambda problem, **o: replay(problem, [0.1] * 30, **o)])
def test_a_subclass_that_returns_the_worst_input_fails(study):
    class Worst(Controller):
        def step(self, x):
            return np.array([3.0])

    patched = Controller(PROBLEM)
    patched.step = lambda x: [3.0]
    for controller in (Worst(PROBLEM), patched):
        runs = study(PROBLEM, controller=controller)
        assert set(runs.u.ravel()) == {3.0}
        assert "FAILED" in runs.report.verdict


def test_a_subclass_that_only_passes_its_step_on_changes_nothing():
    class Same(Controller):
        def step(self, x, **options):
            return super().step(x, **options)

    problem, w = daily(horizon=3, runs=3, steps=30), wave(60, "2024-03-30", "Europe/Berlin")
    assert_identical(simulate(problem, controller=Same(problem)), simulate(problem))
    assert_identical(replay(problem, w, controller=Same(problem)), replay(problem, w))


def test_a_step_gets_what_its_signature_names():
    told = []

    class Asks(PI):
        def step(self, x, prices, *, forecast, phase):
            told.append((phase, forecast.tolist(), prices[0].tolist()))
            return [1.0]

    w, prices = [0.1, 0.2, 0.3], np.array([[4.0], [5], [6]])
    for problem in (daily(start=23, horizon=2), daily(start=23, horizon=2, forecast=None)):
        told.clear()
        replay(problem, w, controller=Asks(), forecast=w, prices=prices)
        assert told == [(23, [[0.1], [0.2]], [4]), (0, [[0.2], [0.3]], [5]), (1, [[0.3]], [6])]


def test_the_checks_that_need_the_model_are_skipped_on_another_plant(tmp_path):
    own, other = simulate(PROBLEM), simulate(PROBLEM, plant=linear)
    assert np.array_equal(own.x, other.x)
    assert own.report.losses == other.report.losses
    names = [{check.name for check in each.report.checks} for each in (own, other)]
    assert names[0] - names[1] == {"expected", "martingale", "uncorrelated"}
    assert other.report.passed
    assert "guarantee holds" not in str(other.report)
    assert "skipped" in str(other.report)
    spmpc.save_report(other, tmp_path / "r.html", baselines={"own": own})
    spmpc.save_csv(other, tmp_path / "r.csv")
    assert "skipped" in (tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(InputError, match="another plant"):
        spmpc.baselines.perfect_foresight(other)


@pytest.mark.parametrize(("problem", "name"), [(PROBLEM, "debt"), (room(runs=5), "average")])
def test_too_much_loss_fails_on_another_plant(problem, name):
    report = simulate(
        problem, controller=lambda x, _: 1.2 - x / 2, plant=lambda x, u, w, _: x / 2 + u
    ).report
    assert [check.name for check in report.failures] == [name]


def test_constraints_on_inputs_are_counted_on_another_plant():
    limited = PROBLEM.replace(constraints=Constraint.rate_limit(0.5), last_input=[0])
    assert simulate(limited, plant=sticky).report.passed
    report = simulate(limited, controller=lambda x, _: 0.6, plant=sticky).report
    assert [(check.name, check.failures) for check in report.failures] == [("hard", 5)]


class Room:
    """The room of `rooms`, with its own weather and a noisy sensor."""

    def run(self, act, problem, run):
        def heat(step, reading, outside):
            return act([reading - 0.01], reading=[reading], disturbance=[outside]).u[0]

        return rooms.run(heat, problem.steps, seed=run)["true"].iloc[-1:]


def test_an_output_controller_on_a_plant_with_its_own_loop():
    judged = scalar(rooms.comfort(), input=box(0, 12), domain=box(0, 50), x0=None, price=[1])
    runs = simulate(judged, controller=rooms.controller(), plant=Room(), runs=2, steps=48)
    for run in range(2):
        log = rooms.control(rooms.controller(), 48, seed=run)
        assert runs.u[run, :, 0].tolist() == log["heat"].tolist()
        assert runs.w[run, :, 0].tolist() == log["outside"].tolist()
        assert runs.x[run, :-1, 0] == pytest.approx(log["room"] - 0.01)
    options = {"controller": rooms.controller(), "plant": Room(), "runs": 2, "steps": 48}
    assert np.array_equal(simulate(judged.replace(constraints=[], period=1), **options).u, runs.u)


def test_a_sweep_keeps_its_runs_and_takes_a_plant():
    found = spmpc.sweep(PROBLEM, allowed=[0.1, 0.25], plant=sticky, keep=True)
    assert_identical(found.runs[1,], simulate(PROBLEM, plant=sticky))
    assert found.runs[1,].saving(found.robust[1,]).value == found.saving[1]
    assert "holds" not in str(found)


class Stops:
    def run(self, act, problem, run):
        return act([0]).u


class WantsTime(PI):
    def step(self, x, time):
        return 0


class Lost(BatchPI):
    def act(self, total, y, *others):
        return spmpc.Decision(y[0]), total


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controller": PI}, "is the class PI"),
        ({"controller": 3}, "an object with step"),
        ({"controller": WantsTime()}, "missing a required argument: 'time'"),
        ({"controller": Lost()}, r"finite inputs of shape \(1, 5\)"),
        ({"plant": 3}, "plant must be a function"),
        ({"plant": lambda x, u, w, phase: [1, 2]}, "plant's state at step 1 of run 0"),
        ({"plant": lambda x, u, w, phase: x * np.nan}, "step 1 of run 0 holds NaN"),
        ({"plant": Stops()}, "called act 1 times, not 30"),
    ],
)
def test_a_misfit_is_named(options, words):
    with pytest.raises(InputError, match=words):
        simulate(PROBLEM, **options)


@pytest.mark.parametrize("keep", [True, False])
def test_a_saving_needs_the_same_disturbances(keep, tmp_path):
    w = np.linspace(-0.2, 0.2, 30)
    ours, backwards = (replay(PROBLEM, each, keep=keep) for each in (w, w[::-1]))
    drawn = simulate(PROBLEM, keep=keep)
    drawn.save(tmp_path / "drawn.npz")
    calmer = simulate(PROBLEM, disturbance=spmpc.Uniform([0.1]), keep=keep)
    for one, other in ((ours, backwards), (calmer, spmpc.load_runs(tmp_path / "drawn.npz"))):
        with pytest.raises(InputError, match="met different disturbances"):
            one.saving(other)
    assert replay(PROBLEM, simulate(PROBLEM).w.round(13)).saving(drawn).value == pytest.approx(0)
