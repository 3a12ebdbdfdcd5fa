"""The commands `sets`, `verify` and `simulate`."""

import json
import sys
from pathlib import Path

import pytest
from commands import ATOMS, edited, run
from problems import PROBLEMS, case

import spmpc

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.mark.slow
def test_verify_names_the_phase_and_facet_that_were_tampered_with():
    problem = PROBLEMS / "building-integ095.toml"
    spmpc.save_sets(case("building-integ095")[1], "s.json")
    assert "passed" in run("verify", problem, "--sets", "s.json").stdout
    data = json.loads(Path("s.json").read_text())
    data["layers"][0][40]["h"][11] += 1e-4
    Path("s.json").write_text(json.dumps(data))
    assert (
        "layer 1, phase 40, facet 11" in run("verify", problem, "--sets", "s.json", status=1).stdout
    )


def test_the_exact_proof_says_what_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "cdd", None)
    run("sets", ATOMS, "--out", "s.json")
    assert "'exact' extra" in run("verify", ATOMS, "--sets", "s.json", "--exact", status=2).stderr


def test_work_that_cannot_fit_stops_and_points_to_the_implicit_method():
    forced = "[controller]", '[controller]\nmethod = "explicit"'
    assert "implicit" in run("sets", edited(*forced, PROBLEMS / "ten-zones.toml"), status=2).stderr
    message = run(
        "sets", edited(*forced, PROBLEMS / "two-zones.toml"), "--time-limit", 0.01, status=2
    ).stderr
    assert "time_limit of 0.01 s" in message


def test_savings_over_baselines():
    names = ["--baseline", "robust", "--baseline", "certainty-equivalent"]
    data = json.loads(run("simulate", ATOMS, *names, "--json").stdout)["baselines"]
    assert data["robust"]["saving"]["low"] > 0
    assert data["certainty-equivalent"]["saving"]["low"] > 0


def test_a_failed_guarantee_is_status_1(monkeypatch):
    monkeypatch.setattr(spmpc.Controller, "aim", lambda self, counter: 0 * counter.layer + 3)
    assert "FAILED" in run("simulate", ATOMS, status=1).stdout


def test_no_sequence_is_status_1_and_names_the_phase_and_the_bounds():
    message = run("sets", PROBLEMS / "no-sequence.toml", "--out", "s.json", status=1).stderr
    assert "set at phase 0 became empty" in message
    assert "constraint 1 (x1 <= 0.5) at phase 1; constraint 2 (x1 >= -0.5) at phase 1" in message
    assert not Path("s.json").exists()
