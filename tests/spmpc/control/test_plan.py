"""What a controller says that it predicted."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rooms
from problems import box, case, daily, scalar

import spmpc
from spmpc import Controller, plots
from spmpc.costs import Quadratic


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_with_no_active_bound_it_is_the_path_of_the_lqr(method):
    cost = Quadratic(1, 1, "lqr")
    problem = scalar(input=box(-3, 3), price=None, costs=[cost], horizon=5, method=method)
    controller = Controller(problem)
    assert controller.plan is None
    u = controller.step([-2.0])
    P = (0.25 + np.sqrt(0.0625 + 4)) / 2  # solves P = 1 + P / (4 + 4 P)
    gain = -P / (2 + 2 * P)
    assert controller.plan.x[:, 0] == pytest.approx(-2 * (0.5 + gain) ** np.arange(6))
    assert controller.plan.u == pytest.approx(gain * controller.plan.x[:-1])
    assert controller.plan.u[0] == u
    controller.reset()
    assert controller.plan is None


@pytest.mark.parametrize("changes", [{}, {"method": "implicit"}, {"horizon": 1}])
def test_it_follows_the_model_under_the_forecast(changes):
    problem = daily(**{"horizon": 4, "start": 6, "last_input": [1]} | changes)
    problem = problem.replace(constraints=[*problem.constraints, spmpc.Constraint.rate_limit(3)])
    controller, d = Controller(problem), np.array([[0.5], [-0.5], [1], [1]])[: problem.horizon]
    controller.step([1.0], forecast=[[0.5], [-0.5], [7]])
    plan = controller.plan
    assert (plan.phase, plan.x.shape) == (6, (problem.horizon + 1, 1))
    assert plan.x[1:] == pytest.approx(plan.x[:-1] / 2 + plan.u + d)
    assert plots.plan(plan).lines[0].get_ydata().tolist() == plan.x[:, 0].tolist()
    assert plots.plan(plan, of="inputs").lines[0].get_ydata()[0] == plan.u[0]
    plt.close("all")


def test_it_is_one_step_where_nothing_more_was_planned():
    controller = Controller(scalar(horizon=4), recover=True)
    for x, options in (([0.0], {"proposed": [0.3]}), ([50.0], {})):
        u = controller.step(x, **options)
        assert controller.plan.x.tolist() == [x, (np.array(x) / 2 + u).tolist()]


def test_nan_pads_a_changing_size():
    problem, sets = case("changing-dimension")
    controller = Controller(problem.replace(horizon=2), sets)
    controller.step(problem.x0)
    assert np.isnan(controller.plan.x[:, 1]).tolist() == [False, True, False]


def test_an_output_controller_predicts_its_next_reading():
    controller, predicted = rooms.controller(), []

    def heat(step, reading, outside):
        u = controller.step([reading], forecast=[[outside]])
        assert (controller.plan.y[0], controller.plan.u[0]) == (reading, u)
        predicted.append(controller.plan.y[1, 0])
        return u[0]

    log = rooms.run(heat, 72, sensor=0, gusts=0)
    assert controller.plan.y.shape == (13, 1)
    assert np.abs(log["room"][25:] - predicted[24:-1]).max() < 0.5 < np.ptp(log["room"][25:]) / 5
