"""Ready-made forecasts and the user's own, none of which sees the future."""

import numpy as np
import pytest
from problems import daily, wave

import spmpc
from spmpc import Controller


def test_the_ready_made_forecasts():
    w = wave(60).to_numpy()
    last, yesterday = (
        spmpc.replay(daily(), w, forecast=name).forecast[0, :, 0]
        for name in ("persistence", "yesterday")
    )
    assert last.tolist() == [w[0], *w[:-1]]
    assert yesterday.tolist() == [w[0], *w[:23], *w[:-24]]
    drawn = spmpc.simulate(daily(), runs=3, steps=20, forecast="persistence")
    assert np.array_equal(drawn.forecast[:, 1:], drawn.w[:, :-1].clip(-1, 1))


@pytest.mark.parametrize("forecast", ["persistence", "yesterday", lambda past, steps: past[-2:]])
def test_no_input_depends_on_the_future(forecast):
    problem, w = daily(horizon=30, price=[[1 + j % 5] for j in range(24)]), wave(50).to_numpy()
    controller = Controller(problem)
    one, other = (
        spmpc.replay(problem, each, controller=controller, forecast=forecast).u[0, :, 0]
        for each in (w, np.append(w[:33], w[33:] - 0.1))
    )
    assert one[:34].tolist() == other[:34].tolist()
    assert one[34:].tolist() != other[34:].tolist()


def test_a_function_is_handed_the_past_and_no_way_to_the_rest():
    w, seen = wave(9).to_numpy(), []

    def forecaster(past, steps):
        assert past.base is None
        seen.append(past[:, 0].tolist())
        past[:] = 99
        return [0.0]

    assert spmpc.replay(daily(), w, forecast=forecaster).w[0, :, 0].tolist() == w.tolist()
    assert seen == [w[:step].tolist() for step in range(1, 9)]


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ("tomorrow", "unknown forecast"),
        (np.zeros(5), "a row for each step"),
        ([0, 0, np.nan, 0, 0, 0], "step 2 holds NaN"),
        (lambda past, steps: [0, 0], r"at step 1 has shape \(1, 2\)"),
        (lambda past, steps: None, "NaN"),
        (wave(5), "no value for 2024-01-01 05:00"),
        (wave(9, tz="UTC"), "time zone"),
    ],
)
def test_faulty_forecasts_are_named(forecast, message):
    with pytest.raises(spmpc.InputError, match=message):
        spmpc.replay(daily(), wave(6), forecast=forecast)
