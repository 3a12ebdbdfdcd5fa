"""Terminal controllers where no LQ gain will do, and what is said where there is none."""

import re
import shutil

import numpy as np
import pytest
import scipy
from problems import ROOT, box, open_cart, scalar

import invariant
import spmpc
from invariant.sets.feedback import Feedback
from invariant.sets.gain_search import _Excess
from invariant.sets.lq_gains import lq_gains
from invariant.sets.offsets import Offsets
from spmpc import Bounded, Constraint, Problem, System, compute_sets, simulate
from spmpc.costs import Quadratic
from spmpc.sets.stages import centred, stages_of


def rotor(period=12, blades=1, **changes):
    """Flapping blades, evenly spaced, each with its own input."""
    turns = (np.arange(period)[:, None] + 0.5) / period + np.arange(blades) / blades
    A, B = (
        [scipy.linalg.block_diag(*map(block, angles)) for angles in 2 * np.pi * turns]
        for block in (
            lambda a: [[0, 1], [-1.2 - 0.4 * np.cos(a), -0.5 - 0.2 * np.sin(a)]],
            lambda a: [[0], [1 + 0.5 * np.sin(a)]],
        )
    )
    ones, axes = np.ones(blades), np.eye(2 * blades)
    return Problem(
        System.from_continuous(A, B, B, step=2 * np.pi / period),
        input=box(-0.5 * ones, 0.5 * ones),
        domain=box([-2] * 2 * blades, [2] * 2 * blades),
        disturbance=spmpc.TruncatedNormal(0.3 * ones, 0.1 * ones),
        constraints=[Constraint(row, 0.1, "indicator", 0.1) for row in axes[::2]],
        costs=[Quadratic(axes, 1, "lqr", reference=[0.3, 0] * blades)],
        **{"x0": 0 * axes[0], "horizon": 8, "runs": 4, "steps": 72} | changes,
    )


def test_a_gain_is_found_for_the_rotor():
    problem = rotor(method="implicit")
    sets = compute_sets(problem)
    assert invariant.certify(stages_of(problem), [sets.terminal_set(j) for j in range(12)])
    assert simulate(problem, sets).report.passed


@pytest.mark.slow
def test_and_for_three_blades():
    assert simulate(rotor(blades=3)).report.passed


@pytest.mark.slow
def test_the_implicit_form_costs_the_finer_rotor_less_than_robust_control():
    problem = rotor(36, method="explicit", runs=10, steps=144)
    robust = simulate(problem, controller=spmpc.baselines.robust(problem))
    assert simulate(problem.replace(method="implicit")).cost.mean() < robust.cost.mean()


def test_the_search_s_gradient_is_that_of_its_function():
    problem = rotor(4, forecast=box(-0.05, 0.1))
    system, nowhere = centred(problem), (np.zeros(2), np.zeros(2))
    law = Feedback(lq_gains(system, 0.1), [np.zeros(1)] * 4, [np.full((1, 1), -0.2)] * 4)
    excess = _Excess(Offsets(system, law, nowhere), steps=9)
    differences = scipy.optimize.approx_fprime(
        excess.start, lambda p: excess.smooth_maximum(p, 0.1)[0]
    )
    assert excess.smooth_maximum(excess.start, 0.1)[1] == pytest.approx(differences, 1e-4, 1e-5)


def too_weak(reach=0.4, noise=0.5, **changes):
    """x+ = 1.5 x + u + w. A gain needs inputs of 1.5 times the noise."""
    parts = {"system": System([[1.5]], [[1]]), "input": box(-reach, reach), "constraints": []}
    return scalar(**parts | {"disturbance": Bounded([noise]), "method": "implicit"} | changes)


def test_a_refusal_names_the_bound_and_what_would_do():
    with pytest.raises(spmpc.LimitError, match=r"misses the input bound u1 <= 0.4 at") as caught:
        compute_sets(too_weak())
    wider = max(map(float, re.findall(r"by ([\d.]*\d)", str(caught.value))))
    share = int(re.search(r"(\d+) % as wide", str(caught.value))[1]) / 100
    assert (wider, share) == pytest.approx((0.75 - 0.4, 0.4 / 0.75), abs=0.015)
    assert compute_sets(too_weak(reach=0.4 + wider))
    assert compute_sets(too_weak(noise=0.5 * share))


def test_a_refusal_names_a_state_that_no_input_holds():
    problem = Problem(
        System(np.diag([2, 1.1]), [[1], [0]]),
        input=box(-1, 1),
        domain=box([-1, -1], [1, 1]),
        **{"method": "implicit", "labels": spmpc.Labels(states=["angle", "drift"])},
    )
    with pytest.raises(spmpc.LimitError, match="no linear feedback stabilises drift,"):
        compute_sets(problem)


@pytest.mark.slow
def test_auto_tries_explicit_sets_before_it_gives_up():
    # The last two states turn for ever, so no feedback stabilises them; but they keep a square.
    A = scipy.linalg.block_diag(0.5 * np.eye(2), [[0, -1], [1, 0]])
    sets = {"input": box([-1] * 3, [1] * 3), "domain": box([-1] * 4, [1] * 4)}
    problem = Problem(System(A, np.eye(4, 3) * [1, 1, 0]), **sets)
    assert compute_sets(problem)[0][0] == sets["domain"]
    with pytest.raises(spmpc.NoSequenceError):
        compute_sets(problem.replace(disturbance=Bounded([0.1] * 4)))


STORED = ROOT / "tests" / "stored" / "open-domain"


def test_the_release_s_sets_on_an_open_domain_reach_as_far_as_they_did(tmp_path):
    problem = open_cart()
    sets = spmpc.load_sets(STORED / "sets.json", problem)
    assert sets.boxes[0][0][0] <= -300
    assert simulate(problem, sets, runs=2, steps=12).report.passed
    spmpc.save_sets(fresh := compute_sets(problem), tmp_path / "sets.json")
    again = spmpc.load_sets(tmp_path / "sets.json", problem.replace(x0=[-900, 0]))
    assert np.array_equal(again.terminals[0].h, fresh.terminals[0].h)


def test_the_release_s_batches_under_another_terminal_controller_are_kept(tmp_path):
    study = {
        "runs": 3,
        "steps": 12,
        "checkpoint": shutil.copytree(STORED / "checkpoint", tmp_path / "c"),
    }
    for other in ({"seed": 1}, {"steps": 11}):
        with pytest.raises(spmpc.InputError, match="another study"):
            simulate(open_cart(), **study | other)
    with pytest.raises(spmpc.InputError, match="another study"):
        simulate(open_cart(price=[3]), **study)
    with pytest.warns(UserWarning, match="cannot be checked that the study is this"):
        runs = simulate(open_cart(horizon=6), **study)
    with np.load(STORED / "checkpoint" / "runs-0-2.npz") as stored:
        assert np.array_equal(runs.cost[:2], stored["cost"])
