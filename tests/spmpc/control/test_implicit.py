"""Control in the implicit form."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from problems import box, corners, random_problem, scalar
from shapes import rngs

import invariant
import spmpc
from spmpc import Constraint, Controller, System, Terminal, compute_sets, simulate
from spmpc.sets.stages import stages_of


def random_implicit(rng, **changes):
    """A random problem, often an unstable one, started on the edge of its feasible states."""
    for _ in range(30):
        problem = random_problem(rng)
        growth, phases = rng.choice([1, 1.6]), problem.phases
        system = System([growth * each.A for each in phases], [each.B for each in phases])
        problem = problem.replace(
            system=system, method="implicit", horizon=rng.integers(1, 6), **changes
        )
        try:
            controller = Controller(problem)
        except spmpc.LimitError:
            continue
        x = 6 * rng.normal(size=phases[problem.start].states)
        try:
            controller.check_start(x, problem.start)
        except spmpc.StartError as error:
            x = error.nearest
        return problem.replace(x0=x), controller
    return reject()


def worst_case_run(rng, problem, controller, steps):
    states, inputs = [problem.x0], []
    for step in range(steps):
        now = problem.phases[controller.phase]
        inputs.append(controller.step(states[-1]))
        after = problem.phases[controller.phase]
        outcomes = now.A @ states[-1] + now.B @ inputs[-1] + corners(now.disturbance) @ now.D.T
        assert now.input.contains(inputs[-1])
        assert after.feasible.contains(outcomes, 1e-9).all()
        push = outcomes @ (after.g[0] if step % 12 > 5 else rng.normal(size=after.states))
        states.append(outcomes[push.argmax()])
    pad = lambda rows, size: [np.pad(r, (0, size - len(r)), constant_values=np.nan) for r in rows]  # noqa: E731
    sizes = np.max([(phase.states, phase.input.dim) for phase in problem.phases], axis=0)
    report = spmpc.validate(problem, pad(states, sizes[0]), pad(inputs, sizes[1]))
    assert {check.name for check in report.failures} <= {"martingale", "uncorrelated"}


@given(rngs)
def test_a_tube_is_recursively_feasible_under_the_worst_disturbances(rng):
    worst_case_run(rng, *random_implicit(rng), steps=30)


@settings(max_examples=settings().max_examples // 5)
@given(rngs)
@pytest.mark.slow
def test_affine_feedback_is_too(rng):
    worst_case_run(rng, *random_implicit(rng, policy="affine"), steps=14)


@pytest.mark.filterwarnings("ignore::spmpc.FallbackWarning")
@settings(max_examples=settings().max_examples // 2)
@given(rngs, st.booleans())
def test_the_shifted_plan_alone_keeps_the_guarantee(rng, affine):
    problem, controller = random_implicit(rng, policy="affine" if affine else "tube")
    now = problem.phases[controller.phase]
    x = (
        now.A @ problem.x0
        + now.B @ controller.step(problem.x0)
        + now.D @ corners(now.disturbance)[0]
    )
    controller.form.reuses = False  # a known active set would stand in for the solver
    with (
        mock.patch("spmpc.control.mpc.solver.LazyProgram.solve", return_value=None),
        mock.patch("spmpc.control.mpc.cvxpy_plan.CvxpyPlan.solve", return_value=None),
    ):
        for _ in range(20):
            now = problem.phases[controller.phase]
            x = (
                now.A @ x
                + now.B @ controller.step(x)
                + now.D @ rng.choice(corners(now.disturbance))
            )
            assert controller.fell_back
            assert problem.phases[controller.phase].feasible.contains(x, 1e-9)


@settings(max_examples=settings().max_examples // 2)
@given(rngs)
def test_the_terminal_sets_pass_the_explicit_certificate(rng):
    problem, controller = random_implicit(rng)
    sets = [controller.sets.terminal_set(phase).minimal() for phase in range(problem.period)]
    assert invariant.certify(stages_of(problem), sets)
    feedback = controller.sets.feedback
    assert compute_sets(problem, terminal=Terminal(feedback.gains, feedback.offsets, sets)).given


def test_it_matches_explicit_sets_on_the_office_zone_with_no_hull_or_projection():
    problem = spmpc.OfficeZone().problem("Probab0.95").replace(runs=2, steps=130)
    explicit = simulate(problem)
    forbidden = {"side_effect": AssertionError("the implicit form needs no such thing")}
    with (
        mock.patch("scipy.spatial.ConvexHull", **forbidden),
        mock.patch("invariant.polytopes.geometry.hull", **forbidden),
        mock.patch("invariant.polytopes.zonotope_sum.eliminate", **forbidden),
        mock.patch("invariant.polytopes.polytope.eliminate", **forbidden),
    ):
        fresh = spmpc.OfficeZone().problem("Probab0.95")
        implicit = simulate(fresh.replace(runs=2, steps=130, method="implicit", horizon=8))
    # Full heat is the best answer to every disturbance here, so a tube loses nothing.
    assert np.abs(implicit.x - explicit.x).max() < 1e-4
    assert (implicit.layer == explicit.layer).all()
    assert implicit.layer.max() > 1


def test_affine_feedback_reaches_the_explicit_limit_where_a_poor_gain_does_not():
    ceiling = Constraint([1], [50, 50, 50, 50, 50, 1], counted=False)
    parts = {"system": System([[0.8]], [[1]]), "input": box(-1, 1), "domain": box(-50, 50)}
    problem = scalar(ceiling, **parts, horizon=5)
    sets = compute_sets(problem, terminal=Terminal([[0.05]], [-0.5]))
    limit = 1.0
    for _ in range(5):
        limit = (limit + 1 - 0.3) / 0.8
    affine = Controller(problem.replace(policy="affine"), sets)
    assert affine.step([limit - 1e-3]) == pytest.approx([-1], abs=1e-2)
    affine.reset()
    for controller, x in ((affine, limit + 1e-3), (Controller(problem, sets), limit - 0.1)):
        with pytest.raises(spmpc.StartError):
            controller.step([x])


def test_a_bad_start_names_the_bound_and_a_good_start():
    problem = scalar(Constraint([1], 2, counted=False, name="lid"), method="implicit", horizon=3)
    with pytest.raises(spmpc.StartError, match=r"misses lid \(x1 <= 2\) at phase 0 by 1") as caught:
        Controller(problem).step([5])
    assert caught.value.nearest == pytest.approx([2], abs=1e-3)
    assert simulate(problem.replace(x0=caught.value.nearest), runs=2).report.passed
