"""The rows by which a plan pays for its expected losses."""

from __future__ import annotations

import numpy as np

from invariant.base.arrays import Array
from spmpc.control.mpc.objective import Objective
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.spending.curves import LossCurve
from spmpc.model.problem import Problem

_SPAN = 1e4
_FAINT = 1e-9  # of the largest effect on a loss: less is rounding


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
    """The most that one unit of each decision changes each loss, as (constraints, decisions)."""
    steepest = np.zeros((len(plan.problem.constraints), len(plan.prediction.scale)))
    for block, place in plan.blocks:
        if block.kind == "loss":
            slopes = np.abs(plan.take(np.arange(place.start, place.stop))).max(axis=0)
            steepest[block.constraint] = np.maximum(
                steepest[block.constraint], slopes * block.unit[0]
            )
    return steepest


def price_range(objective: Objective, prices: Array, steepest: Array) -> tuple[Array, Array]:
    """For each constraint, a price at which a loss is as good as free, and one that forbids it.

    They lie far below the cost of the cheapest way to avoid a loss, and far above the dearest move.
    """
    plan, hessian = objective.plan, objective.hessian
    peaks = sum(np.abs(rows @ plan.prediction.from_z).max(axis=0) for rows in objective.peaks)
    linear = np.abs(prices @ objective.from_z) + peaks
    quadratic = 0 * linear if hessian is None else hessian.diagonal()
    moves = steepest > _FAINT * steepest.max(axis=1, keepdims=True)
    slopes = np.where(moves, steepest, 1.0)
    each = (linear + quadratic * plan.problem.allowed[:, None] / slopes) / slopes
    strongest = np.where(moves.any(axis=1), steepest.max(axis=1), 1.0)
    dearest = (float((linear + quadratic).max()) or 1.0) / strongest
    cheapest = np.minimum(each.min(axis=1, where=moves & (each > 0), initial=np.inf), dearest)
    return cheapest / _SPAN, dearest * _SPAN


def budget_of(problem: Problem, phase: int) -> Array:
    """The allowance of a plan from `phase`."""
    ahead = (problem.phases[(phase + 1 + k) % len(problem.phases)] for k in range(problem.horizon))
    return np.asarray(problem.allowed * sum(each.counted for each in ahead))
