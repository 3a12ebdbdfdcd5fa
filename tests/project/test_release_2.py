"""What release 71bbb1b stored still opens, and goes on as it did there."""

import shutil

import numpy as np
import pytest
from problems import ROOT, daily, wave

import spmpc
from spmpc.costs import Moves
from spmpc.simulation.closed_loop import ClosedLoop

STORED = ROOT / "tests" / "stored" / "release-2"
W = wave(12, "2024-01-01 05:00")


def limited():
    """It has all that a controller can remember: a plan, a last input and carried states."""
    problem = daily(method="implicit", horizon=3, costs=[Moves([0.1])], last_input=[1], start=5)
    return problem.replace(constraints=[*problem.constraints, spmpc.Constraint.rate_limit(3)])


def test_a_controller_goes_on_with_the_release_s_inputs():
    problem, runs = limited(), spmpc.load_runs(STORED / "replay.npz")
    sets = spmpc.load_sets(STORED / "sets.json", problem)
    controller = spmpc.Controller.load(STORED / "controller.json", problem, sets)
    inputs = [controller.step(runs.x[0, k], forecast=runs.forecast[0, k]) for k in range(6, 12)]
    assert np.array(inputs) == pytest.approx(runs.u[0, 6:], abs=1e-7)


def test_runs_are_those_of_the_release():
    stored, fresh = spmpc.load_runs(STORED / "replay.npz"), spmpc.replay(limited(), W)
    assert stored.trajectories.keys() == fresh.trajectories.keys()
    for name, values in stored.trajectories.items():
        assert fresh.trajectories[name] == pytest.approx(values, abs=1e-7)
    assert fresh.saving(stored).value == pytest.approx(0, abs=1e-7)
    statistics = spmpc.load_runs(STORED / "statistics.npz")
    again = spmpc.simulate(limited(), runs=2, steps=10)
    assert again.saving(statistics).value == pytest.approx(0, abs=1e-7)


def test_checkpoints_are_resumed_and_not_run_again(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    made, true = [], ClosedLoop.run
    monkeypatch.setattr(ClosedLoop, "run", lambda *a: made.append(a[1]) or true(*a))
    study = {"runs": 2, "steps": 10, "keep": False, "checkpoint": tmp_path / "checkpoint"}
    assert spmpc.simulate(limited(), **study).report.passed
    assert spmpc.replay(limited(), W, checkpoint=tmp_path / "replay-checkpoint").report.passed
    assert made == [range(1), range(1)]  # one run of each is repeated, as a check


def test_a_law_with_an_error_state(tmp_path):
    shutil.copy(STORED / "law.toml", tmp_path)
    tables = "[system]\nA = [[0.5]]\nB = [[1]]\n[disturbance]\nfile = 'law.toml'\n"
    boxes = "".join(f"[{name}]\nlower = [-99]\nupper = [99]\n" for name in ("input", "domain"))
    (tmp_path / "p.toml").write_text(f"period = 1\n{tables}{boxes}")
    problem = spmpc.load_problem(tmp_path / "p.toml")
    assert problem.phases[0].states == 2
    assert f"{problem.persistence[0]:.4f}"[:-1] in (STORED / "law.toml").read_text()
