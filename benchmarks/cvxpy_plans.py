"""Our plans as parametrised cvxpy problems, under each of its free solvers.

cvxpy's time is for setting the parameters and solving a problem that is already compiled, from the
last answer to it. It gets the rows in two forms, on the inputs alone and on the states too.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from unittest import mock

import cvxpy as cp
import numpy as np
import scipy.sparse

import spmpc
from benchmarks.timing import require, timed
from invariant.base.arrays import Array
from spmpc.control.mpc.objective import Objective

SOLVERS: dict[str, Any] = {
    "HIGHS": {"time_limit": 5},
    "CLARABEL": {"time_limit": 5},
    "OSQP": {"time_limit": 2},
    "SCS": {"time_limit_secs": 2},
}
SAME_INPUT = 1e-3  # of its range
FAR = 1e3  # row widths, in place of an infinite bound


class Sample(NamedTuple):
    """The data of one of our plans, and the input that we applied."""

    objective: Objective
    x: Array
    b: Array
    prices: Array
    u: Array
    loss_price: Array | None = None


Solve = Callable[[Sample, str], Any]
"""The first input of a sample's plan, by the solver of that name; or None."""


def samples_of(problem: spmpc.Problem, sets: Any, runs: int, steps: int) -> list[list[Sample]]:
    """Those of some closed loops, grouped by their plan."""
    controller, rng, plans = spmpc.Controller(problem, sets), np.random.default_rng(0), {}
    controller.form.reuses = False  # so that every step states its program
    if controller.priced:
        controller.priced.planner.reuses = False
    for _ in range(runs):
        controller.reset()
        x = np.asarray(problem.x0)
        for _ in range(steps):
            now = problem.phases[controller.phase]
            with mock.patch.object(
                Objective, "program", autospec=True, side_effect=_PROGRAM
            ) as spy:
                u = controller.step(x)
            objective, _, b, request, _ = spy.call_args.args
            sample = Sample(objective, x, b, request.prices, u, request.loss_price)
            plans.setdefault(
                (objective, np.isfinite(b).tobytes() * bool(controller.priced)), []
            ).append(sample)
            x = now.A @ x + now.B @ u + now.D @ now.disturbance.sample(1, rng)[0]
    return [samples for samples in plans.values() if len(samples) > 1]


_PROGRAM = Objective.program


def in_cvxpy(first: Sample, form: str) -> Solve:
    """The plan as a change from the trajectory that has no decisions."""
    objective, plan = first.objective, first.objective.plan
    prediction, b, free = plan.prediction, cp.Parameter(len(plan.h)), cp.Parameter(len(plan.offset))
    # A priced plan holds the rows of every layer, and cvxpy is given only those that apply.
    kept = np.isfinite(first.b) | (first.loss_price is None)
    count, paid, bounds = (
        len(plan.loss_units),
        cp.Parameter(len(plan.loss_units) or 1),
        b if kept.all() else b[kept],
    )
    if count:
        losses = cp.Variable(count, nonneg=True)
        bounds = bounds - scipy.sparse.csr_array(plan.loss_columns[kept]) @ losses
    if form == "inputs":
        z = cp.Variable(len(prediction.scale))
        s, constraints = prediction.from_z @ z, [plan.values(prediction.from_z)[kept] @ z <= bounds]
    else:
        s = cp.Variable(len(plan.offset))
        rows = scipy.sparse.csr_array(plan.values(np.eye(len(plan.offset)))[kept])
        constraints = [rows @ s <= bounds, s[prediction.x[0]] == 0]
        for k, phase in enumerate(plan.problem.phases[each] for each in plan.phases[:-1]):
            after = phase.A @ s[prediction.x[k]] + phase.B @ s[prediction.u[k]]
            constraints.append(s[prediction.x[k + 1]] == after)
    cost = first.prices @ s[objective.inputs] + (paid @ losses if count else 0)
    if len(objective.L):
        squares = scipy.sparse.csr_array(objective.L)
        cost += cp.sum_squares(squares @ (s + free) - objective.target({}))
    program = cp.Problem(cp.Minimize(cost), constraints)

    def solve(sample: Sample, solver: str) -> Any:
        b.value = np.minimum(sample.b, FAR)
        if count:
            paid.value = plan.loss_units @ sample.loss_price
        if len(objective.L):
            free.value = plan.free(sample.x)
        program.solve(solver=solver, **SOLVERS[solver])
        return None if s.value is None else s.value[prediction.u[0]]

    return solve


def fastest(
    groups: list[list[Sample]],
    forms: Iterable[str],
    build: Callable[[Sample, str], Solve] = in_cvxpy,
) -> tuple[float, str]:
    """The least mean seconds of any solver and form that gives our inputs, and which that is."""
    seconds, wrong = defaultdict(list), set()
    for first, *others in groups:
        ranges = np.ptp(first.objective.plan.problem.phases[0].input.bounds(), axis=0)
        for key in ((solver, form) for form in forms for solver in SOLVERS):
            best = min(map(np.mean, seconds.values()), default=np.inf)
            if key in wrong or (key in seconds and np.mean(seconds[key]) > 5 * best):
                continue
            solve = build(first, key[1])
            try:
                solve(first, key[0])  # compiles
                for sample in others:
                    took, u = timed(lambda: solve(sample, key[0]))  # noqa: B023
                    seconds[key].append(took)
                    if u is None or (np.abs(u - sample.u) > SAME_INPUT * ranges).any():
                        raise cp.SolverError
            except cp.SolverError:
                wrong.add(key)
                seconds.pop(key, None)
    require(seconds, "no solver gives our inputs")
    (solver, form), times = min(seconds.items(), key=lambda item: np.mean(item[1]))
    return float(np.mean(times)), f"{solver} on the {form}"
