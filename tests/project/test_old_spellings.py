"""Each word has one meaning, and the spellings of earlier releases give the same results."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import rooms
from problems import outside_air, scalar

import spmpc
from spmpc import data
from spmpc.energy import forecasts


def test_the_recourse_was_a_policy(tmp_path):
    old, new = scalar(policy="affine"), scalar(recourse="affine")
    assert old.recourse == new.policy == "affine"
    for key in ("policy", "recourse"):
        assert dataclasses.replace(old, **{key: "tube"}).recourse == "tube"
        assert new.replace(**{key: "tube"}).policy == "tube"
    boxes = "".join(f"[{name}]\nlower = [-1]\nupper = [1]\n" for name in ("input", "domain"))
    text = f"period = 1\n[system]\nA = [[0.5]]\nB = [[1]]\n{boxes}"
    text += "[disturbance]\nlaw = 'bounded'\nhalf_width = [0.1]\n[controller]\npolicy = 'affine'\n"
    (tmp_path / "p.toml").write_text(text)
    assert spmpc.load_problem(tmp_path / "p.toml").recourse == "affine"
    (tmp_path / "p.toml").write_text(text + "recourse = 'tube'\n")
    with pytest.raises(spmpc.InputError, match=r"old name of controller\.recourse"):
        spmpc.load_problem(tmp_path / "p.toml")


@pytest.mark.filterwarnings("ignore::spmpc.data.CorrelationWarning")
def test_an_autoregression_was_a_persistence():
    assert spmpc.with_persistence(scalar(), persistence=[0.5]).autoregression.tolist() == [0.5]
    assert spmpc.with_error_states(scalar(), [0.5]).persistence.tolist() == [0.5]
    for key in ("max_persistence", "max_autoregression"):
        fitted = data.fit(outside_air(0.9), autoregressive=True, **{key: 0.5})
        assert fitted.autoregression.tolist() == fitted.persistence.tolist() == [0.5]


def test_a_seasonal_forecast_was_a_persistence():
    stamps = pd.date_range("2024-01-01", periods=30, freq="h")
    past = pd.Series(np.arange(28.0), stamps[:28])
    for make in (forecasts.persistence, forecasts.seasonal_naive):
        assert make()(past, stamps[28:]).tolist() == [4, 5]


def test_a_forecaster_of_a_log_is_that_of_a_replay():
    def errors(forecaster):
        return rooms.model().prediction_errors(5, forecaster)[24:]

    def yesterday(past, steps):
        return past[-24:][:steps]

    pairs = [("held", "persistence"), ("persistence", lambda past, steps: past[-1:])]
    pairs += [("yesterday", yesterday), (lambda rows: [rows[-1], *rows[-24:]], yesterday)]
    for one, other in pairs:
        np.testing.assert_array_equal(errors(one), errors(other))
    assert not np.allclose(errors("held"), errors("yesterday"), equal_nan=True)


def test_both_controllers_load_resume_and_report_alike(tmp_path):
    path, saved, fresh = tmp_path / "state.json", *(spmpc.Controller(scalar()) for _ in range(2))
    saved.step([0.0])
    saved.save(path)
    fresh.resume(path)
    assert fresh.step([1.0]) == saved.step([1.0])

    saved = rooms.controller()
    rooms.control(saved, 12)
    saved.save(path)
    arguments = {"input": spmpc.Polytope.box(0, 12), "constraints": [rooms.comfort()], "price": [1]}
    loaded = spmpc.OutputController.load(path, rooms.model(), **arguments)
    assert loaded.report.to_dict() == saved.report().to_dict()
    assert loaded.report.slack[-1] == saved.counter.slack != 0
