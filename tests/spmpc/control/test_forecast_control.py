"""Control with a forecast: the sure guarantee, and debt."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from problems import box, case, corners, random_with_forecast, room
from shapes import rngs

import spmpc
from spmpc import Controller, System

POWER = {"indicator": 0, "hinge": 1, "squared-hinge": 2}


def against_the_worst(rng, problem, sets, steps):
    """Any forecasts, and spells of the worst and the kindest surprise; `step` raises if stuck."""
    controller, x = Controller(problem, sets), problem.x0
    v, s = np.zeros((2, len(problem.constraints)))
    side, worst = 0, False
    for _ in range(steps):
        phase = controller.phase
        now, ahead = problem.phases[phase], problem.phases[phase:] + problem.phases * 4
        for i in np.flatnonzero(now.counted):
            y, constraint = now.g[i] @ x - now.h[i], problem.constraints[i]
            v[i] = constraint.forgetting * v[i] + (y > 1e-9) * abs(y) ** POWER[constraint.loss]
            s[i] = constraint.forgetting * s[i] + 1
        assert (v <= problem.allowed * s + 1e-8).all()
        assert (now.g @ x - now.h <= now.max_excess + 1e-8).all()
        vertices = now.forecast.vertices()
        d = rng.dirichlet(np.full(len(vertices), 0.1)) @ vertices
        wild = [100 * rng.normal(size=each.D.shape[1]) for each in ahead[1 : rng.integers(1, 5)]]
        u = controller.step(x, forecast=[d, *wild])
        assert now.input.contains(u, 1e-9)
        outcomes = now.A @ x + now.B @ u + (d + corners(now.disturbance)) @ now.D.T
        side, worst = (rng.integers(2), not worst) if rng.random() < 0.2 else (side, worst)
        push = outcomes @ problem.phases[controller.phase].g[side]
        x = outcomes[push.argmax() if worst else push.argmin()]
        yield controller


@given(rngs)
def test_an_input_always_exists_and_the_average_never_passes_its_bound(rng):
    problem, sets = random_with_forecast(rng, horizon=int(rng.choice([1, 1, 4])))
    assert not any(each.fell_back for each in against_the_worst(rng, problem, sets, 40))


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "examples"), [("tube", 15), ("affine", 4)])
def test_so_it_is_in_the_implicit_form(policy, examples):
    @given(rngs)
    @settings(max_examples=max(examples, settings().max_examples // 10))
    def check(rng):
        problem, sets = random_with_forecast(rng, method="implicit", policy=policy, horizon=3)
        assert len(list(against_the_worst(rng, problem, sets, 25))) == 25

    check()


@pytest.mark.filterwarnings("ignore::spmpc.FallbackWarning")
@given(rngs)
@settings(max_examples=10)
def test_the_shifted_plan_answers_the_new_forecast_when_the_solver_fails(rng):
    problem, sets = random_with_forecast(rng, method="implicit", horizon=3)
    for controller in against_the_worst(rng, problem, sets, 15):
        controller.form.optimise = controller.form._nearest = lambda *_: None
        controller.form._safest, controller.form.reuses = None, False
        controller.form.lowest_relief = lambda now, place: np.zeros(1)
    assert controller.fell_back


@given(rngs)
@settings(max_examples=15)
def test_the_report_passes_sound_controllers_under_hostile_draws(rng):
    problem, sets = random_with_forecast(rng)
    runs = spmpc.simulate(problem, sets, runs=25, steps=30)
    assert runs.report.passed, str(runs.report)
    assert (runs.average <= problem.allowed + 1e-9).all()
    assert spmpc.validate(problem, runs.x, runs.u, forecast=runs.forecast).passed


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_the_input_in_closed_form(method):
    controller = Controller(room(method=method, horizon=2))
    # After a start with no loss the leeway is 0.2, so x/2 + u + d + 0.2 may be 1.2.
    assert controller.admissible_set([0], forecast=[[0.3]]).bounds()[1][0] == pytest.approx(0.7)
    u = cp.Variable(1)
    limits = controller.admissible_constraints([0], u, forecast=[[0.3]])
    assert cp.Problem(cp.Maximize(u[0]), limits).solve() == pytest.approx(0.7, abs=1e-5)
    for forecast, proposed, best in ((0.3, None, 0.7), (5, None, 0), (-1, [3], 2), (0, [0.5], 0.5)):
        controller.reset()
        found = controller.step([0], forecast=[[forecast]], proposed=proposed)
        assert found == pytest.approx([best], abs=1e-6)


def test_later_rows_steer_the_cost():
    parts = {"costs": [spmpc.costs.Tracking([0], [1])], "price": None, "input": box(-0.5, 0.5)}
    controller = Controller(room(horizon=2, forecast=box(-1, 0.5), **parts))
    # Only 0.5 can answer d = -1, so x1^2 + (x1/2 - 0.5)^2 is least at x1 = 0.2.
    assert controller.step([0], forecast=[[0], [-1]]) == pytest.approx([0.2], abs=1e-6)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (None, "needs a forecast"),
        ([[0, 0]], r"shape \(2,\)"),
        ([0, 0, 0], r"\(steps, 1\)"),
        (np.zeros((2, 1, 1)), "shape"),
        (np.zeros((0, 1)), "empty"),
        ([[0], [np.nan]], "NaN"),
        ("persistence", "numbers"),
    ],
)
def test_a_faulty_forecast_is_refused_and_nothing_is_counted(forecast, message):
    controller = Controller(room())
    controller.step([0], forecast=[[0]])
    before = controller.counter
    with pytest.raises(spmpc.InputError, match=message):
        controller.step([1], forecast=forecast)
    assert controller.counter is before


def test_a_forecast_needs_an_envelope_and_an_envelope_a_forecast():
    plain, x, u = room(forecast=None), np.zeros((3, 1)), np.zeros((2, 1))
    controller = Controller(plain)
    for call in (
        lambda: controller.step([0], forecast=[[0]]),
        lambda: controller.admissible_set([0], forecast=[[0]]),
        lambda: spmpc.simulate(plain, forecast="persistence"),
        lambda: spmpc.replay(plain, u, forecast="persistence"),
        lambda: spmpc.validate(plain, x, u, forecast=u),
        lambda: spmpc.simulate(plain, controller=Controller(room())),
    ):
        with pytest.raises(spmpc.InputError, match="no envelope"):
            call()
    assert controller.layer is None
    with pytest.raises(spmpc.InputError, match="give the forecast"):
        spmpc.validate(room(), x, u)
    with pytest.raises(spmpc.InputError, match="cannot be lifted"):
        spmpc.lift(room())


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_debt_is_repaid_only_when_asked(method):
    w = np.full(40, 0.2)
    w[10] = 1.25  # a loss of 1.15, where 0.1 was allowed
    kept, repaid = (
        spmpc.replay(room(repay, method=method), w, forecast=0 * w) for repay in (False, True)
    )
    for runs in (kept, repaid):
        assert (runs.report.passed, runs.report.uncovered) == (True, 1)
        assert runs.report.losses[0].deepest_debt == pytest.approx(1.05, abs=1e-5)
    assert kept.report.losses[0].mean.value == pytest.approx(0.1 + 1.05 / 41, abs=1e-5)
    assert repaid.x[0, 12:24, 0] == pytest.approx([1] * 10 + [1.05, 1.1], abs=1e-5)
    assert repaid.report.losses[0].mean.value == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("inputs", [1, 2])
def test_repaying_comes_as_near_as_it_can_and_leaves_the_admissible_set(method, inputs):
    parts = {"system": System([[0.1]], [[1 / inputs] * inputs]), "price": [-1] * inputs}
    parts |= {"input": box([0.72] * inputs, [3] * inputs), "forecast": None, "method": method}
    plain, repaying = (Controller(room(repay, **parts), recover=True) for repay in (False, True))
    # From 1.4, no loss would take u = 0.66, and a loss of 0.1 takes 0.76.
    assert repaying.admissible_set([1.4]) == plain.admissible_set([1.4])
    assert plain.step([1.4]).mean() == pytest.approx(0.76, abs=1e-5)
    assert repaying.step([1.4]).mean() == pytest.approx(0.72, abs=1e-5)
    assert not repaying.recovering


def test_a_saved_controller_goes_on_with_its_forecast(tmp_path):
    problem, sets = case("office-forecast")
    controller, d = Controller(problem, sets), [[-5, 0, 0]]
    controller.step(problem.x0, forecast=d)
    controller.save(tmp_path / "state.json")
    x = controller.expected + problem.phases[0].D @ [4, 15, 5]
    again = Controller.load(tmp_path / "state.json", problem, sets)
    assert again.step(x, forecast=d) == controller.step(x, forecast=d)
