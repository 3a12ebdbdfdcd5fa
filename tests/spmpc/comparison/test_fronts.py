"""Controllers built again at each allowed level, and costs at the same loss."""

import numpy as np
import pytest
from problems import scalar

import spmpc
from spmpc import Constraint, compare

SIZE = {"runs": 8, "steps": 15}
FRONT = ["cost", "mean_loss"]


class Aiming:
    """It aims where the next state passes 1 with the allowed chance, and pays `extra` for it."""

    def __init__(self, problem, extra=0.0):
        self.aim, self.extra = 0.7 + 0.6 * problem.allowed[0], extra

    def __call__(self, x, phase):
        return [self.aim - x[0] / 2, self.extra]

    def for_problem(self, problem):
        return Aiming(problem, self.extra)


def with_a_dear_input(allowed=0.25):
    return scalar(
        Constraint([1], 1, "indicator", allowed),
        system=spmpc.System([[0.5]], [[1.0, 0.0]]),
        input=spmpc.Polytope.box([0, -1], [3, 1]),
        price=[-1, 1],
    )


def simulated(problem, controller):
    report = spmpc.simulate(problem, controller=controller, **SIZE).report
    return [report.cost.value, report.losses[0].mean.value]


def test_each_kind_is_built_again_and_the_others_give_one_point():
    problem, levels = with_a_dear_input(), [0.1, 0.25]
    rivals = {
        "class": Aiming,
        "object": Aiming(with_a_dear_input(0.9), extra=0.5),
        "function": lambda x, phase: [0.4, 0],
    }
    found = compare(problem, rivals, allowed=levels[::-1], **SIZE)
    for name, extra in (("class", 0), ("object", 0.5)):
        again = [simulated(each, Aiming(each, extra)) for each in map(with_a_dear_input, levels)]
        assert found.fronts.loc[name, FRONT].to_numpy().tolist() == again
        assert found.fronts.loc[name, "allowed"].tolist() == levels
    assert np.isnan(found.fronts.loc["function", "allowed"])
    assert found.table.loc["object", FRONT].tolist() == simulated(problem, rivals["object"])


def test_a_controller_keeps_its_own_settings_at_another_level():
    def kinds(problem):
        return {
            "ours": None,
            "forgets": spmpc.baselines.chance_constrained(problem),
            "filter": spmpc.Controller(problem, policy=lambda x, phase: [0.6]),
        }

    given, other = kinds(scalar()), scalar().replace_constraints(allowed=0.1)
    fronts = compare(scalar(), given, allowed=[0.1], **SIZE).fronts
    assert fronts[FRONT].to_numpy().tolist() == [simulated(other, c) for c in kinds(other).values()]
    assert given["filter"].problem.allowed.tolist() == [0.25]


def test_the_difference_at_the_same_loss_is_what_a_rival_wastes():
    problem = with_a_dear_input()
    rivals = {
        "ours": Aiming,
        "wasteful": Aiming(problem, extra=0.2),
        "between": lambda x, phase: [0.9 - x[0] / 2, -0.1],
        "beyond": lambda x, phase: [1.3 - x[0] / 2, 0],
    }
    found = compare(problem, rivals, allowed=[0.1, 0.5], runs=40, steps=15)
    matched, ours = found.at_same_loss(), found.fronts.loc["ours"]
    assert matched.loc["wasteful", "difference"].tolist() == pytest.approx([0.2 * 15] * 2)
    between = matched.loc["between"]
    expected = np.interp(between["mean_loss"], ours["mean_loss"], ours["cost"])
    assert between["reference_cost"] == pytest.approx(expected)
    assert between["difference"] == pytest.approx(between["cost"] - expected)
    # The costs differ by the same amount in every run, so all the width is from the losses.
    assert between["difference_low"] < -0.1 * 15 < between["difference_high"] < -1
    assert matched.loc["beyond", ["reference_cost", "difference"]].isna().all()
    reverse = found.at_same_loss("wasteful").loc["ours", "difference"]
    assert reverse.tolist() == pytest.approx([-0.2 * 15] * 2)
    with pytest.raises(spmpc.InputError, match="did you mean 'ours'"):
        found.at_same_loss("our")


@pytest.mark.slow
def test_the_optimum_is_its_long_run_cost_times_the_steps():
    """Aiming at m loses (m - 0.5)^2 / 2 and costs -m / 2 a step."""
    hinge = Constraint([1], 1, "hinge", allowed=0.125, max_loss=2)
    problem = scalar(hinge, disturbance=spmpc.Uniform([0.5]), input=spmpc.Polytope.box(0, 3))
    found = compare(problem, {"ours": None}, allowed=[0.08, 0.125], optimum=True, **SIZE)
    assert found.table.loc["optimum", "cost"] == pytest.approx(-0.5 * 15, rel=0.01)
    front = found.fronts.loc["optimum"]
    assert front["cost_per_step"].tolist() == pytest.approx([-0.45, -0.5], rel=0.01)
    assert front["mean_loss"].tolist() == [0.08, 0.125]
    assert "long-run" in str(found)
