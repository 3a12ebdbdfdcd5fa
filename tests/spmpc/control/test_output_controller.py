"""The controller of a plant that is not its model."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import rooms
import scipy.signal

import spmpc
from spmpc import Constraint, costs, data
from spmpc.control.output.bands import Bands


def shortfall(run, column="room"):
    return np.maximum(21 - run[column][rooms.OCCUPIED[run.index.hour]], 0).to_numpy()


def figures(controller, row=0):
    return list(controller.report().to_dict()["constraints"].values())[row]


def test_the_mean_is_what_is_allowed_less_the_slack():
    controller = rooms.controller()
    run = rooms.control(controller, 480)
    losses, report = shortfall(run), controller.report()
    assert losses.mean() == pytest.approx(0.1 - controller.counter.slack[0] / len(losses))
    assert 0.08 < losses.mean() <= 0.1
    assert shortfall(run, "true").mean() <= 0.1
    assert report.u[:, 0].tolist() == run["heat"].tolist()
    assert figures(controller)["largest_average"] == pytest.approx(
        (losses.cumsum() / np.arange(1, len(losses) + 1)).max()
    )
    assert "Not promised" in str(report)


def test_the_account_makes_up_for_a_wrong_model():
    wrong = replace(rooms.model(), B=1.3 * rooms.model().B)
    plain = Constraint([-1], rooms.comfort().h, counted=False)
    without = rooms.control(rooms.controller(wrong, constraints=[plain], coverage=0), 480)
    assert shortfall(without).mean() > 0.2
    debts = (shortfall(rooms.control(rooms.controller(wrong), 960)) - 0.1).cumsum()
    assert debts.max() < 3  # where 400 steps with no account would owe over 40


def test_the_first_input_is_that_of_a_plain_program():
    """With no noise the model is exact, so cvxpy can plan on the true matrices."""
    model = rooms.identify(rooms.log(14, sensor=0, gusts=0), order=2)
    prices = np.where(rooms.HOURS < 6, 1.0, 9.0)
    plain = Constraint([-1], rooms.comfort().h, counted=False)
    controller = rooms.controller(model, 6, constraints=[plain], price=prices[:, None], coverage=0)
    x, compared = np.array([19.0, 16.0]), 0
    for step in range(54):
        (heat,) = controller.step(x[:1], forecast=[[3.0]])
        if step >= 48:
            u, ahead, limits = cp.Variable(12), x, []
            for k in range(12):
                hour = (step + k) % 24
                ahead = rooms.A @ ahead + rooms.PUSHES[:, 0] * u[k] + 3 * rooms.PUSHES[:, 1]
                ahead += np.array([0.5 * rooms.OCCUPIED[hour], 0])
                limits.append(ahead[0] >= (21 if rooms.OCCUPIED[(hour + 1) % 24] else 12))
            bill = prices[(step + np.arange(12)) % 24] @ u
            cp.Problem(cp.Minimize(bill), [*limits, u >= 0, u <= 6]).solve(solver="HIGHS")
            assert heat == pytest.approx(u.value[0], abs=0.02)
            compared += heat > 0
        x = rooms.A @ x + rooms.PUSHES @ [heat, 3] + [0.5 * rooms.OCCUPIED[step % 24], 0]
    assert compared


@pytest.mark.slow
@pytest.mark.parametrize("coverage", [0.8, 0.95])
def test_the_bands_have_their_coverage_on_new_days(coverage):
    model, fresh = rooms.model(224), rooms.log(224, seed=7)
    bands = Bands(model.prediction_errors(12), coverage).of(np.array([-1.0]), np.arange(12))[:, 0]
    # The true system's errors, by a filter written out here.
    A, B, D = model.to_system().at(0)[:3]
    controller, errors = rooms.controller(model, coverage=coverage, horizon=1), []
    y, u, outside = fresh[["room", "heat", "outside"]].to_numpy().T
    for step in range(len(y) - 12):
        controller.step([y[step]], forecast=[[outside[step]]], last_input=[u[step - 1]])
        planned = controller._record["u"][-1][0]
        x = np.append(0, controller._state.estimator.x) + B[:, 0] * (u[step] - planned)
        row = []
        for lead in range(1, 13):
            predicted = model.C[0] @ x[1:-3] + x[-3:].sum() + model.offsets[(step + lead) % 24, 0]
            row.append(predicted - y[step + lead])
            x = A @ x + B[:, 0] * u[step + lead] + D[:, 0] * outside[step]
        errors.append(row)
    spread = 3 * np.sqrt(2 * coverage * (1 - coverage) * np.arange(1, 13) / len(errors))
    assert (np.abs((np.array(errors) <= bands).mean(axis=0) - coverage) < spread).all()
    assert figures(controller)["outside_share"] == pytest.approx(1 - coverage, abs=spread[0])


def test_a_credit_is_shared_out_where_that_keeps_a_reserve():
    def next_room(**kind):
        always = Constraint([-1], -21, **{"loss": "hinge", "allowed": 0.1, "max_loss": 2} | kind)
        controller = rooms.controller(constraints=[always], coverage=0, layers=8)
        for _ in range(4):
            controller.step([21.0], forecast=[[3.0]])
        return -controller._planner.bounds(controller.counter, controller._state.doubt)[:, 0]

    assert next_room() == pytest.approx([20.85] * 8 + [20.9] * 4)
    assert next_room(forgetting=0.5)[:2] == pytest.approx([21 - 0.19375, 20.9])


def test_with_no_reserve_even_the_log_s_largest_error_leaves_no_debt():
    always = Constraint([-1], -21, "hinge", 0.1, 2)
    controller, worst = rooms.controller(constraints=[always], coverage=0.8), []
    errors = -rooms.model().prediction_errors(1)[:, 0, 0]
    for _ in range(24):
        controller.step([21.0], forecast=[[3.0]])
        least = -controller._planner.bounds(controller.counter, controller._state.doubt)[0, 0]
        worst.append(21 - least + np.nanmax(errors) - controller.counter.slack[0])
    assert worst[0] == pytest.approx(0, abs=1e-9)
    assert max(worst) < 1e-9
    assert least == pytest.approx(21 - 0.1 - 2.4 / 8 + np.nanquantile(errors, 0.8), abs=0.01)


@pytest.mark.parametrize("where", ["log", "run"])
def test_one_bad_reading_does_not_overheat_the_room_for_days(where):
    model = rooms.model()
    if where == "log":
        log = rooms.log()
        log.iloc[300, 0] = 0.0
        with pytest.warns(UserWarning, match="room jumps away and back at step 300"):
            model = rooms.identify(log, order=2)
    controller = rooms.controller(model)

    def policy(step, y, outside):
        y = 0.0 if (where, step) == ("run", 36) else y
        return controller.step([y], forecast=[[outside]])[0]

    assert rooms.run(policy, 168)["room"][48:].max() < 23


def two_rooms(delay=0):
    random, rows = np.random.default_rng(0), 400
    u = random.uniform(0, 8, (rows, 2))
    y = 15 + scipy.signal.lfilter([0] * (1 + delay) + [0.5], [1, -0.8], u, axis=0)
    y += 0.05 * random.normal(size=y.shape)
    log = pd.DataFrame(np.hstack([y, u]), pd.date_range("2024", periods=rows, freq="h"), [*"abuv"])
    return spmpc.OutputController(
        data.identify(log, ["a", "b"], ["u", "v"], period="1 h", order=1 + delay),
        input=spmpc.Polytope.box([0, 0], [8, 8]),
        constraints=[Constraint(g, -21, "hinge", 0.1, 2) for g in -np.eye(2)],
        price=[1, 1],
        horizon=8,
    )


def test_a_dead_sensor_leaves_the_other_room_alone_and_names_count():
    whole, half = two_rooms(), two_rooms()
    for _ in range(10):
        u = whole.step([21.0, 21.0])
        assert half.step(pd.Series({"b": np.nan, "a": 21.0}))[0] == pytest.approx(u[0], abs=0.1)
    with pytest.raises(spmpc.InputError, match="y has a, c, but needs a, b"):
        whole.step(pd.Series({"a": 21.0, "c": 21.0}))


def test_a_delayed_input_is_not_spent_on_the_step_that_it_cannot_reach():
    controller, random = two_rooms(delay=1), np.random.default_rng(1)
    y, before, inputs = np.full(2, 21.0), np.full(2, 2.4), []
    for _ in range(100):
        inputs.append(controller.step(y + 0.05 * random.normal(size=2)))
        y, before = 15 + 0.8 * (y - 15) + 0.5 * before, inputs[-1]
    assert np.max(inputs[20:]) < 4
    assert not controller.report().ran_out[20:].any()


def test_a_time_needs_its_day_where_the_period_is_a_week():
    assert rooms.controller(start="tue 08:00").phase == 8
    assert rooms.controller(price=np.ones(168), start="tue 08:00").phase == 32
    with pytest.raises(spmpc.InputError, match="needs its day"):
        rooms.controller(price=np.ones(168), start="08:00")


def test_a_heater_that_is_too_small_goes_on_and_says_so():
    controller = rooms.controller(heater=2)
    run = rooms.control(controller, 96)
    assert (run["heat"][48:][rooms.OCCUPIED[(run.index.hour[48:] + 1) % 24]] > 2 - 1e-5).all()
    assert figures(controller)["ran_out"] >= 30
    assert figures(controller)["deepest_debt"] == pytest.approx(
        (shortfall(run) - 0.1).cumsum().max()
    )


def test_a_missing_reading_is_not_counted():
    controller = rooms.controller()

    def policy(step, y, outside):
        return controller.step(None if 56 <= step < 66 else [y], forecast=[[outside]])[0]

    run = rooms.run(policy, 96)
    assert controller.counter.weight.tolist() == [30]
    assert shortfall(run[56:66]).max() < 1
    assert "A reading was missing at 10 steps." in str(controller.report())


def test_a_two_sided_band_limits_heating_ahead_of_a_dear_hour():
    prices = np.where(rooms.HOURS < 6, 0.05, 1.0)[:, None]
    assert rooms.control(rooms.controller(price=prices), 120)["room"].max() > 26
    below = Constraint([1], 23, "hinge", 0.05, 1)
    controller = rooms.controller(price=prices, constraints=[rooms.comfort(), below])
    run = rooms.control(controller, 120)
    assert np.maximum(run["room"] - 23, 0).mean() <= 0.05
    assert shortfall(run).mean() <= 0.1


def test_a_price_forecast_is_the_same_as_those_prices():
    prices = np.where(rooms.HOURS < 6, 0.05, 1.0)[:, None]
    flat = rooms.controller()

    def policy(step, y, outside):
        return flat.step([y], forecast=[[outside]], prices=np.roll(prices, -step, axis=0))[0]

    own = rooms.control(rooms.controller(price=prices), 48)
    assert rooms.run(policy, 48, seed=1)["heat"].to_numpy() == pytest.approx(own["heat"], abs=1e-6)


def test_tracking_acts_on_the_output():
    controller = rooms.controller(constraints=[], price=None, costs=[costs.Tracking([20.0], [1.0])])
    assert rooms.control(controller, 96)["room"][24:].mean() == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("at", [0, 1, 30])
@pytest.mark.slow
def test_it_resumes_to_the_bit(at, tmp_path):
    def make():
        rate = Constraint.rate_limit([3.0])
        return rooms.controller(constraints=[rooms.comfort(), *rate], last_input=[2.0])

    whole, held = make(), [make()]

    def policy(step, y, outside):
        if step == at:
            held[0].save(tmp_path / "state.json")
            held[0] = make()
            held[0].resume(tmp_path / "state.json")
        y = None if step in (29, 30) else [y]
        (u,) = whole.step(y, forecast=[[outside]])
        assert held[0].step(y, forecast=[[outside]])[0] == u
        return u

    assert np.abs(rooms.run(policy, 60)["heat"].diff()).max() <= 3 + 1e-6
    assert held[0].report().to_dict() == whole.report().to_dict()
    with pytest.raises(spmpc.InputError, match="saved for another model"):
        rooms.controller().resume(tmp_path / "state.json")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"y": [20, 20]}, "the outputs are room"),
        ({"y": [np.inf]}, "y"),
        ({"forecast": None}, "each step needs a forecast"),
        ({"forecast": [1, 2, 3]}, "a row of outside for each step"),
        ({"forecast": [[np.nan]]}, "forecast"),
        ({"prices": [[1, 2]]}, "price"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(arguments, words):
    controller, good = rooms.controller(start=9), {"y": [20.0], "forecast": [[3.0]]}
    with pytest.raises(spmpc.InputError, match=words):
        controller.step(**good | arguments)
    assert controller.step(**good) == rooms.controller(start="09:00").step(**good)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coverage": 0.01}, "coverage must be from 0.5 to 1"),
        ({"price": None}, "give a price or costs"),
        ({"price": np.ones((5, 1))}, "5 entries"),
        ({"constraints": [Constraint([1, 0], 25, counted=False)]}, "acts on the outputs"),
        ({"forecaster": "tomorrow"}, "forecaster must be"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    with pytest.raises(spmpc.InputError, match=words):
        rooms.controller(**changes)
