"""The rows by which a plan pays for its expected losses."""

from __future__ import annotations

import numpy as np

from invariant.base.arrays import Array
from spmpc.control.mpc.objective import Objective
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.spending.curves import LossCurve
from spmpc.model.problem import Problem


def loss_rows(
    problem: Problem, phase: int, step: int, row: int, curve: LossCurve
) -> list[StepRows]:
    """Rows that hold a variable above a constraint's `curve`, on a plan's step out of `phase`.

    The rows of a group each have their own variable, and their sum stands for the group's loss.
    """
    if not len(curve.slopes):
        return []
    now, after = problem.phases[phase], problem.phases[problem.following(phase)]
    g = np.outer(curve.slopes, after.g[row])
    h = curve.slopes * after.h[row] - g @ now.D @ now.disturbance.mean - curve.offsets
    unit = np.full(len(h), problem.allowed[row] or min(after.max_loss[row], 1.0) or 1.0)
    on_xu = g @ np.hstack([now.A, now.B])
    return [StepRows("loss", step, on_xu, h, unit, g @ now.D, problem.account_of[row])]


def steepness(plan: PlanRows) -> Array:
    """For each constraint, the most that one unit of one decision changes its loss; or else 1."""
    rows, variables = plan.loss_columns.nonzero()
    slopes = np.abs(plan.take(rows)).max(axis=1, initial=0.0)[:, None] * plan.loss_units[variables]
    steepest = slopes.max(axis=0, initial=0.0)
    return np.where(steepest > 0, steepest, 1.0)


def cost_size(objective: Objective, prices: Array) -> float:
    """The most that one unit of one decision costs; or else 1."""
    size = np.abs(prices @ objective.from_z).max()
    size += 0.0 if objective.hessian is None else objective.hessian.max()
    return (
        float(
            size
            + sum(np.abs(rows).max() for rows in objective.peaks)
            * objective.plan.prediction.scale.max()
        )
        or 1.0
    )


def budget_of(problem: Problem, phase: int) -> Array:
    """The allowance of a plan from `phase`."""
    ahead = (problem.phases[(phase + 1 + k) % len(problem.phases)] for k in range(problem.horizon))
    return np.asarray(problem.allowed * sum(each.counted for each in ahead))
