"""What a replay matches by name and by stamp, and which steps it may excuse."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from problems import box

import spmpc
from spmpc import Bounded, Constraint, Controller, InputError, Problem, System, data, replay
from spmpc.cli import main


def room(system=None, **changes):
    arguments = {
        "input": box(-3, 3),
        "domain": box(-10, 10),
        "disturbance": Bounded([0.1]),
        "forecast": box(-1, 1),
        "constraints": [Constraint([-1], 0, "hinge", 0.1, 0.5)],
        "price": [1],
        "x0": [0],
    }
    return Problem(system or System([[0.9]], [[1]], [[1]], 3600), **arguments | changes)


def waves(freq="1h", periods=240):
    stamps, angle = pd.date_range("2024-01-01", periods=periods, freq=freq), np.arange(periods)
    return pd.DataFrame({"air": np.sin(angle / 17), "sun": np.cos(angle / 29) / 4}, stamps)


@pytest.mark.parametrize("weather", [waves("15min")[["air"]], waves()[["air"]][::-1]])
def test_an_array_beside_a_series_that_changes_its_rows_is_refused(weather):
    for name in ("forecast", "prices"):
        with pytest.raises(InputError, match=f"give {name} as a pandas object"):
            replay(room(), weather, **{name: weather.to_numpy()})
    with pytest.raises(InputError, match="give forecast as a pandas object"):
        data.fit(weather, step="1 h", period=1, forecast=weather.to_numpy())


def test_prices_must_cover_a_replay():
    with pytest.raises(InputError, match="prices has 5 rows, but there are 240 steps"):
        replay(room(), waves()[["air"]], prices=np.ones((5, 1)))


def test_columns_are_matched_to_the_fit_by_name(tmp_path):
    weather, system = waves(), System([[0.9]], [[1]], [[1, 0.5]], 3600)
    base = room(system, disturbance=Bounded([0.1, 0.1]), forecast=None)
    fitted = data.fit(weather, period=1, forecast="persistence")
    problem = fitted.apply(base)
    swapped = replay(problem, weather[["sun", "air"]].rename(columns=str.upper))
    assert np.array_equal(swapped.w[0], weather)
    with pytest.warns(UserWarning, match="'sun' has another place in the fit: air, sun"):
        replay(problem, weather[["sun", "air"]].rename(columns={"air": "outside"}))
    perfect = data.fit(
        weather, period=1, forecast=weather[["sun", "air"]].rename(columns=str.title)
    )
    assert not perfect.laws[0].half_width.any()
    fitted.save(tmp_path / "law.toml")
    assert 'columns = ["air", "sun"]' in (tmp_path / "law.toml").read_text()


def test_a_fit_counts_the_steps_that_lack_a_forecast():
    weather = waves()
    assert data.fit(weather, period=1, forecast=weather[:130]).skipped == 110
    for forecast in (weather.shift(freq="30D"), np.full((240, 2), np.inf)):
        with pytest.raises(InputError, match="the forecast holds inf, or has no value"):
            data.fit(weather, period=1, forecast=forecast)
    with pytest.raises(InputError, match="the column 'sun' has no values"):
        data.fit(weather.assign(sun=np.nan))


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_start_must_suit_the_mixed_corners_of_the_envelope(method):
    """From 4.5, the forecast (1, -1) and the surprise give 5.4 + 2.2 - 3 = 4.6, and so on up."""
    sets = {"disturbance": Bounded([0.1, 0.1]), "forecast": box([-1, -1], [1, 1])}
    problem = room(System([[1.2]], [[1]], [[1, -1]]), **sets, constraints=[], x0=[4.5])
    with pytest.raises(spmpc.StartError):
        spmpc.simulate(problem.replace(method=method, horizon=3), runs=2, steps=2)


def test_a_controller_that_gives_up_without_cause_fails_a_replay():
    class GivesUp(Controller):
        calls = 0

        def decide(self, *arguments):
            decision, self.calls = super().decide(*arguments), self.calls + 1
            return decision._replace(feasible=decision.feasible & bool(self.calls % 3))

    w = np.zeros((30, 1))
    report = replay(room(), w, controller=GivesUp(room())).report
    assert [(check.name, check.failures) for check in report.failures] == [("lost", 10)]
    w[1::3] = 0.5
    excused = replay(room(), w, forecast=0 * w, controller=GivesUp(room())).report
    assert [check.name for check in excused.failures] == ["coverage"]


@pytest.mark.parametrize("zero", [0.0, 293.0])
def test_a_surprise_just_outside_its_bounds_is_not_covered_in_any_units(zero):
    hard = [Constraint([-1], -zero, counted=False)]
    system, domain = System([[1]], [[1]], [[1]]), box(zero - 10, zero + 10)
    problem, w = room(system, domain=domain, x0=[zero + 1], constraints=hard), np.zeros((20, 1))
    w[5], w[10] = -0.1, -0.100001
    runs = replay(problem, w, forecast=0 * w)
    assert runs.report.passed
    assert runs.uncovered[0].nonzero()[0].tolist() == [10]
    with pytest.raises(spmpc.SupportError, match=r"surprise in w1 had been -0.1, outside -0.1 to"):
        replay(problem, w, forecast=0 * w, recover=False)


@pytest.mark.slow
def test_the_demo_keeps_an_edited_problem_and_needs_no_heat(tmp_path):
    hot = waves(periods=24 * 7).set_axis(["temp_air", "ghi"], axis=1) + np.array([38, 300])
    hot.to_csv(tmp_path / "hot.csv")
    command = ["demo", "--weather", str(tmp_path / "hot.csv"), "--out", str(tmp_path / "out")]
    first = CliRunner().invoke(main, command)
    assert first.exit_code == 0
    assert "nan" not in first.output
    edited = (tmp_path / "out/office.toml").read_text() + "# mine\n"
    (tmp_path / "out/office.toml").write_text(edited)
    assert "not as a demo left it" in CliRunner().invoke(main, command).output
    assert (tmp_path / "out/office.toml").read_text() == edited
