"""The command `compare`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import ATOMS, run
from problems import scalar

import spmpc
from spmpc import bank, schemes

pytestmark = pytest.mark.usefixtures("scratch")

SIZE = ["--runs", 4, "--steps", 30, "--seed", 2]


def cost_of(problem, controller=None):
    return spmpc.simulate(problem, controller=controller, runs=4, steps=30, seed=2).cost.mean()


def test_it_compares_the_files_controller_with_a_scheme():
    data = json.loads(run("compare", ATOMS, *SIZE, "--scheme", "Nominal", "--json").stdout)
    problem = spmpc.load_problem(ATOMS)
    expected = {"spmpc": cost_of(problem), "nominal": cost_of(problem, schemes.Nominal(problem))}
    assert {row["name"]: row["cost"] for row in data["table"]} == expected


@pytest.mark.slow
def test_it_writes_the_fronts_of_all_schemes():
    said = run("compare", ATOMS, *SIZE, "--allowed", "0.1,0.3", "--allowed", 0.5, "--out", "o")
    fronts = pd.read_csv("o/fronts.csv", index_col="name")
    assert fronts.index.unique().tolist() == ["spmpc", *schemes.ALL]
    assert fronts.loc["scenario", "allowed"].tolist() == [0.1, 0.3, 0.5]
    assert fronts.loc[["tube"], "allowed"].isna().tolist() == [True]  # it heeds no level
    assert "at the same mean loss" in said.stdout
    assert "Wrote 9 files to o." in said.stdout


@pytest.mark.slow
def test_the_league_has_each_controller_on_each_problem(monkeypatch):
    hinge = spmpc.Constraint([1], 1, "hinge", allowed=0.02, max_loss=1)
    problems = {"a": scalar(hinge, spending="priced", horizon=3), "b": scalar(x0=[9.0])}
    problems["c"] = scalar(hinge)
    monkeypatch.setattr(bank, "ALL", {key: each.replace for key, each in problems.items()})
    run("compare", "--bank", "--out", "o", *SIZE, "--scheme", "adaptive", "--jobs", 2)
    table = pd.read_csv("o/league.csv", index_col=[0, 1], float_precision="round_trip")
    a, fronts = problems["a"], pd.read_csv("o/fronts.csv", index_col=[0, 1])
    costs = [cost_of(a), cost_of(a.replace(spending="thesis")), cost_of(a, schemes.Adaptive(a))]
    assert table.loc["a", "cost"].tolist()[:3] == costs
    assert table.loc["b"].index.tolist() == ["spmpc", "thesis's rule", "adaptive", "optimum"]
    assert "start" in table.loc[("b", "spmpc"), "note"]
    assert table.loc["b", "difference"].isna().all()
    ours, rival = fronts.loc["c"].loc["spmpc"], table.loc["c"].loc["adaptive"]
    assert ours["allowed"].tolist() == [0.01, 0.02, 0.04]
    there = np.interp(rival["mean_loss"], ours["mean_loss"], ours["cost"])
    assert rival["same_loss_difference"] == pytest.approx(rival["cost"] - there)
    assert Path("o/league.md").read_text("utf-8").count("\n| a |") == 4
    assert "<img" in Path("o/league.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a problem file or --bank"),
        ([ATOMS, "--bank"], "either a problem file or --bank"),
        (["--bank"], "needs --out"),
        (["--bank", "--out", "o", "--allowed", 0.1], "takes no --allowed"),
        ([ATOMS, "--scheme", "tub"], "did you mean 'tube'"),
        ([ATOMS, "--allowed", "few"], "takes numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    assert message in run("compare", *arguments, status=2).stderr
