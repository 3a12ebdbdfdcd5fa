"""Priced spending comes near the optimum, and no price can break the guarantee."""

import dataclasses

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import rooms
from hypothesis import given, settings
from problems import (
    DATA,
    assert_identical,
    box,
    cart,
    case,
    daily,
    dear_step,
    needs_data,
    random_solvable,
    random_with_forecast,
    wave,
)
from shapes import rngs

import spmpc
from spmpc import Constraint, Controller, System, baselines, data, energy, replay, simulate
from spmpc.control.spending import tail
from spmpc.control.spending.curves import LossCurves
from spmpc.control.spending.price import Pricing
from spmpc.costs import Custom, Moves, Peak, Tracking


def saving(problem):
    """Over the thesis's rule. The guarantee holds, with no solver's failure."""
    ours, theirs = simulate(problem), simulate(problem, controller=baselines.thesis(problem))
    assert (ours.report.passed, ours.report.fell_back) == (True, 0)
    return ours.saving(theirs).value


@pytest.mark.slow
def test_the_dear_step_is_within_one_per_cent_of_its_optimum():
    runs = simulate(dear_step(steps=2000, runs=20))
    assert 1.1089 < runs.cost.mean() / 2000 < 1.01 * 1.1089  # the closed form of test_optimal
    assert np.median(runs.loss_price[:, -500:]) == pytest.approx(4.8, rel=0.1)
    assert runs.report.passed
    assert runs.report.losses[0].mean.high <= 0.1
    assert runs.report.notes == ()


@pytest.mark.slow
def test_the_cart_is_within_four_per_cent_of_its_optimum():
    runs = simulate(cart(steps=2000, runs=100))
    assert 0 < baselines.optimal(cart()).gap(runs).high < 0.04
    assert runs.report.passed
    assert runs.report.losses[0].mean.high <= 0.1


@needs_data
@pytest.mark.slow
def test_the_reference_year():
    problem = case("office-forecast")[0].replace(spending="priced", horizon=30, layers=12)
    w = data.read_series(DATA / "weather_aarhus_2024.csv", ["temp_c", "ghi_w_m2"])
    w["ghi_w_m2"] = 0.03 * w["ghi_w_m2"].shift(-1, fill_value=0)
    w["gains"] = np.where((w.index.hour >= 8) & (w.index.hour < 18), 30, 5)
    runs = replay(problem, w)
    assert runs.cost[0] < 1_498_000
    assert (runs.report.passed, runs.report.uncovered, runs.average.max() <= 0.1) == (True, 0, True)


def test_the_first_plan_is_the_one_that_cvxpy_finds():
    problem = dear_step(start=5)
    controller = Controller(problem)
    controller.step([0.0])
    (price,), (slopes, offsets) = controller.loss_price, LossCurves(problem).of(0, 0, 0)
    u, x = cp.Variable(16), cp.Variable(17)
    losses = cp.maximum(0, *(-a * x[1:] + c for a, c in zip(slopes, offsets, strict=True)))
    prices = np.roll(np.tile([1] * 7 + [10], 2), -5)
    bounds = [x[0] == 0, x[1:] == 0.2 * x[:-1] + u - 1, u >= 0, u <= 3, x >= -0.9, x <= 1.7]
    bounds.append(-(x[1] + 1) <= problem.tightening(0, 0.2))
    cp.Problem(cp.Minimize(prices @ u + price * cp.sum(losses)), bounds).solve()
    assert controller.plan.u[:, 0] == pytest.approx(u.value, abs=1e-5)


@pytest.mark.parametrize(
    "loss", ["indicator", "hinge", "squared-hinge", lambda y: np.expm1(y.clip(0))]
)
def test_a_curve_is_convex_and_near_the_mean_of_samples(loss):
    problem = dear_step().replace_constraints(loss=loss)
    slopes, offsets = LossCurves(problem).of(0, 0, 0)
    errors = problem.phases[0].disturbance.sample(200_000, 1)[:, 0] + 1
    assert (np.diff(slopes) > 0).all()
    for excess in (-0.2, -0.1, 0.0):
        mean = problem.constraints[0].function(excess - errors).mean()
        assert (slopes * excess + offsets).max() == pytest.approx(mean, rel=0.2)


def with_wrong_prices(rng, patch):
    true = Pricing._factor

    def factor(self, *arguments):
        found = true(self, *arguments)
        return found * 10 ** rng.uniform(-8, 8, found.shape)

    patch.setattr(Pricing, "_factor", factor)


@given(rngs)
@settings(max_examples=15)
def test_no_price_breaks_theorem_1(rng):
    problem, sets = random_solvable(rng)
    problem = problem.replace(spending="priced", horizon=int(rng.integers(1, 5)))
    with pytest.MonkeyPatch.context() as patch:
        with_wrong_prices(rng, patch)
        runs = simulate(problem, sets, runs=3, steps=25)
    assert (runs.report.failures, runs.report.fell_back) == ((), 0)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@given(rng=rngs)
@settings(max_examples=8)
def test_no_price_breaks_the_sure_guarantee(method, rng):
    problem, sets = random_with_forecast(rng, method=method, horizon=3, spending="priced")
    with pytest.MonkeyPatch.context() as patch:
        with_wrong_prices(rng, patch)
        runs = simulate(problem, sets, runs=5, steps=15)
    assert runs.report.failures == ()
    assert (runs.average <= problem.allowed * (1 + 1e-9)).all()


@pytest.mark.parametrize("make", [dear_step, cart])
@pytest.mark.slow
def test_units_do_not_matter(make):
    plain, (x, u, cost) = make(steps=300, runs=2), (1e3, 1e-2, 1e-5)
    (A, B, D), (first, *_), (own,) = plain.system.at(0), plain.phases, plain.constraints
    size = 1 if own.loss == "indicator" else x
    scaled = plain.replace(
        system=System(A, B * x / u, D * x),
        input=first.input * u,
        domain=first.domain * x,
        constraints=[
            dataclasses.replace(own, allowed=0.1 * size, max_loss=first.max_loss[0] * size)
        ],
        price=[phase.price * cost / u for phase in plain.phases],
        costs=[
            spmpc.costs.Quadratic(c.Q * cost / x**2, c.R * cost / u**2, "lqr") for c in plain.costs
        ],
        x0=plain.x0 * x,
    )
    assert simulate(scaled).cost / cost == pytest.approx(simulate(plain).cost, rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "implicit", "runs": 1},
        {"disturbance": spmpc.Bounded([0.3], mean=[-1]), "runs": 5},
        {"costs": [Moves([0.01]), Peak([1])], "runs": 1},
        {"costs": [Custom(lambda x, u, phases: 0.01 * cp.sum_squares(u))], "runs": 1, "steps": 96},
        {"constraints": [Constraint([-1], 0, "indicator", 0.1)]},
        {"constraints": [Constraint([-1], 0, "squared-hinge", 0.05, 1.44)]},
        {"constraints": Constraint.rows([[-1], [1]], [0, 0.7], "hinge", 0.1, 1.2, joint=True)},
        {"constraints": Constraint.rows([[-1], [1]], [0, 0.7], "hinge", 0.1, 1.2)},
        {"constraints": [*dear_step().constraints, Constraint.rate_limit(2)], "last_input": [1]},
    ],
    ids=lambda changes: next(iter(changes)),
)
@pytest.mark.slow
def test_it_saves_with_each_kind_of_problem(changes):
    assert saving(dear_step(**{"steps": 240, "runs": 2} | changes)) > 0.08


@pytest.mark.parametrize(
    ("plain", "changes"),
    [
        (cart(steps=100, runs=2), {"input": box(-30, 30)}),
        (
            dear_step(price=None, costs=[Tracking([-0.5], [1])], horizon=4),
            {"input": box(-1e3, 1e3)},
        ),
        (dear_step(steps=100), {"input": box(0, 1e4)}),
        (
            dear_step(price=[1], horizon=4),
            {"system": System([[0.2]], [[1, 1]]), "input": box([0, 0], [3, 3]), "price": [1, 1e5]},
        ),
    ],
    ids=["cart", "tracking", "price", "dear spare input"],
)
@pytest.mark.slow
def test_inputs_that_are_never_used_change_little(plain, changes):
    runs = simulate(plain.replace(**changes))
    assert runs.cost == pytest.approx(simulate(plain).cost, rel=0.02)
    assert runs.report.fell_back == 0


@pytest.mark.slow
def test_far_too_wide_bounds_on_a_quadratic_cost_are_reported_and_safe():
    with pytest.warns(spmpc.FallbackWarning):
        report = simulate(cart(steps=30, runs=2).replace(input=box(-3000, 3000))).report
    assert report.fell_back > 0
    assert report.passed


@pytest.mark.parametrize("first", [1e-3, 50])
@pytest.mark.slow
def test_the_price_recovers_from_a_first_day_s_odd_tariff(first):
    prices = np.tile([[1.0]] * 7 + [[10]], (77, 1))
    prices[:16] *= first
    runs = simulate(dear_step(horizon=8, steps=600, runs=2), prices=prices)
    assert (runs.u[:, 300:, 0] @ prices[300:600, 0]).mean() / 300 < 1.1 * 1.1089


def test_a_forecast_of_prices_is_as_good_as_the_problem_s_own():
    own = simulate(dear_step())
    given = simulate(dear_step(price=[1e3]), prices=np.tile([[1]] * 7 + [[10]], (52, 1)))
    assert given.cost == pytest.approx(own.cost, rel=1e-6)


@pytest.mark.parametrize("make", [dear_step, cart])
def test_a_run_is_the_same_in_any_batch_and_by_hand(make, monkeypatch, tmp_path):
    problem = make(runs=40, steps=40)
    together = simulate(problem)
    monkeypatch.setattr("spmpc.simulation.closed_loop._BATCH", 7)
    assert_identical(simulate(problem), together)
    controller = Controller(problem)
    for step, x in enumerate(together.x[3, :-1]):
        if step == 20:
            controller.save(tmp_path / "state.json")
            controller = Controller.load(tmp_path / "state.json", problem)
        assert controller.step(x) == together.u[3, step]
        assert controller.loss_price == together.loss_price[3, step] > 0


def test_a_solver_s_failure_leaves_the_thesis_s_input():
    problem = dear_step(steps=20, runs=2)
    controller = Controller(problem)
    controller.priced.planner.reuses, controller.priced.planner.optimise = False, lambda *_: None
    with pytest.warns(spmpc.FallbackWarning):
        runs = simulate(problem, controller=controller)
    assert (runs.report.passed, runs.report.fell_back) == (True, 40)
    assert runs.u == pytest.approx(simulate(problem.replace(spending="thesis")).u)


def test_a_tail_values_what_is_stored_but_only_if_it_is_needed(monkeypatch):
    store = System([[0.98]], [[1]], step=3600)
    problem = daily(
        system=store, spending="priced", horizon=6, domain=box(-2, 30), forecast=box(-1, 0.2)
    )
    prices = 1 + 0.8 * np.sin(np.arange(240)[:, None] * np.pi / 12)
    cold, warm = np.full(240, -0.5), np.full(240, 0.1)
    ours = replay(problem, cold, prices=prices)
    assert replay(problem.replace(x0=[3]), warm, prices=prices).u.max() < 1e-12
    monkeypatch.setattr(tail, "can_store", lambda *_: False)
    assert ours.saving(replay(problem, cold, prices=prices)).value > 0.05


@pytest.mark.slow
def test_the_price_is_kept_through_a_summer():
    problem = daily(spending="priced", horizon=4, x0=[1.2], forecast=box(-1, 3))
    w = np.repeat([0.0, 2.0, 0.0], [480, 1200, 24])
    controller, x, bases = Controller(problem.replace_constraints(max_slack=3)), problem.x0, []
    for each in w:
        x = x / 2 + controller.step(x, forecast=[[each]]) + each
        bases.append(controller.memory["price"].item())
    assert 0.8 < bases[-30] / bases[479] <= 1


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (dear_step().replace_constraints(forgetting=0.9), "with forgetting"),
        (dear_step().replace_constraints(forgetting=0), "no effect"),
        (dear_step().replace_constraints(max_slack=0.5), "max_slack of"),
        (dear_step(horizon=4), "horizon of 4 is shorter than the period of 8"),
        (cart(layers=1), "too few layers"),
        (cart(method="implicit"), "too few layers"),
        (cart(layers="auto"), None),
    ],
)
def test_the_report_says_where_it_cannot_help(problem, words):
    notes = simulate(problem, runs=1, steps=2).report.notes
    assert [words in note for note in notes] == [True] * bool(words)


def test_auto_adds_layers_while_they_grow(tmp_path):
    sets, many = (spmpc.compute_sets(cart(layers=count)) for count in ("auto", 16))
    volumes = [layer[0].volume() for layer in many]
    assert volumes[len(sets) - 2] < volumes[len(sets) - 1] == pytest.approx(volumes[-1], rel=1e-3)
    spmpc.save_sets(sets, tmp_path / "sets.json")
    problem = cart(layers="auto", spending="thesis", x0=[-9, 0])
    loaded = spmpc.load_sets(tmp_path / "sets.json", problem)
    runs = simulate(problem, loaded, runs=1, steps=5)
    assert np.array_equal(runs.u, simulate(problem.replace(layers=len(sets)), runs=1, steps=5).u)
    assert len(spmpc.compute_sets(dear_step(layers="auto"))) == 1


@pytest.mark.slow
def test_the_html_report_gives_the_distance_to_the_best_and_the_price(tmp_path):
    pages = {"above the optimum": simulate(dear_step(steps=40))}
    pages["above foresight"] = replay(daily(spending="priced", horizon=3), wave(60))
    for words, runs in pages.items():
        spmpc.save_report(runs, tmp_path / "r.html")
        page = (tmp_path / "r.html").read_text("utf-8")
        assert (words in page, "the price of a loss" in page) == (True, True)


def test_an_output_controller_saves_its_allowance_for_the_dear_hours(tmp_path):
    price, bills = np.where((rooms.HOURS >= 12) & (rooms.HOURS < 14), 10, 1), {}
    bounds = [rooms.comfort(), Constraint([1], 22.5, counted=False)]
    for spending in ("thesis", "priced"):
        arguments = {"price": price, "constraints": bounds, "spending": spending}
        controller = rooms.controller(**arguments)
        rooms.control(controller, 24 * 20)
        bills[spending] = controller.report.cost.sum()
        assert np.nanmean(controller.report.loss[:, 0]) <= 0.1
    assert bills["priced"] < 0.99 * bills["thesis"]
    controller.save(tmp_path / "state.json")
    resumed = rooms.controller(**arguments)
    resumed.resume(tmp_path / "state.json")
    for each in (controller, resumed):
        each.step([19.0], forecast=[[3.0]])
    assert resumed.loss_price[0] == controller.loss_price[0] > 0


def test_a_zone_in_a_site_saves_its_allowance_for_the_dear_hours():
    stamps = pd.date_range("2024-01-01", periods=160, freq="h")
    problem = dear_step(system=System([[0.2]], [[1]], step=3600), price=None, horizon=1)
    w = pd.DataFrame(problem.phases[0].disturbance.sample(160, 0), stamps)
    grid, bills = energy.Grid(pd.Series(np.where(stamps.hour % 8 == 7, 1.0, 0.1), stamps)), {}
    for spending in ("thesis", "priced"):
        zone = energy.StochasticZone(Controller(problem.replace(spending=spending)), w, cop=3)
        run = energy.operate(energy.Site(grid, zone))
        assert spmpc.validate(problem, *zone.trajectory(run.table)).passed
        bills[spending] = run.cost
    assert bills["priced"] < 0.8 * bills["thesis"]
