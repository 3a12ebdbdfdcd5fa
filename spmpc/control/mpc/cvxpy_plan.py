"""Plans through cvxpy: for a user's own cost, and for affine disturbance feedback."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array
from invariant.base.errors import InputError
from invariant.base.frames import Frame
from invariant.base.optional import optional
from invariant.polytopes.polytope import unwrap
from invariant.reachability.stage import bounds_of
from spmpc.control.mpc.objective import Objective, Request, nearness_weights
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.model.costs import Custom

_FAR = 1e3  # row widths: never reached, and small enough for an interior-point solver


def cvxpy() -> Any:
    return optional("cvxpy")


def finite(b: Array) -> Array:
    """Bounds in units of each row's width, with one that is never met in place of inf."""
    return np.where(np.isinf(b), _FAR, b)


def recourse_mask(plan: PlanRows) -> Array:
    """Ones where a decision may depend on how a state of the horizon was disturbed."""
    prediction = plan.prediction
    step_of_z = np.concatenate([np.full(z.stop - z.start, k) for k, z in enumerate(prediction.z)])
    step_of_x = np.concatenate([np.full(x.stop - x.start, k) for k, x in enumerate(prediction.x)])
    causal = step_of_z[:, None] >= step_of_x[step_of_x > 0]
    return np.asarray(causal & ~prediction.fixed[:, None], dtype=float)


def disturbed(plan: PlanRows) -> Array:
    """The matrix that takes the horizon's w to what each adds to the next state."""
    from_w, prediction = plan.prediction.from_w, plan.prediction
    rows = np.zeros_like(from_w)
    for x, w in zip(prediction.x[1:], prediction.w, strict=True):
        rows[x, w] = from_w[x, w]
    return np.vstack([rows[x] for x in prediction.x[1:]])


def plan_constraints(plan: PlanRows, z: Any, b: Any, affine: bool) -> tuple[list[Any], Any]:
    """Constraints that keep the plan's rows within `b`, and the recourse matrix if `affine`."""
    cp, prediction = cvxpy(), plan.prediction
    G = plan.values(plan.from_z)
    if not affine:
        return [G @ z <= b], None
    mask, effect = recourse_mask(plan), disturbed(plan)
    # In units of each state's own disturbance, so that the entries are of order one.
    sizes = np.abs(effect) @ np.ptp(np.hstack(list(map(bounds_of, plan.laws))), axis=0) / 2
    M = cp.multiply(
        mask * np.divide(1, sizes, out=0 * sizes, where=sizes > 0), cp.Variable(mask.shape)
    )
    fixed, worst, extra = plan.values(prediction.from_w), 0, []
    for k, (law, w) in enumerate(zip(plan.laws, prediction.w, strict=True)):
        later = slice(prediction.z[k].stop, None)
        rows = np.flatnonzero(fixed[:, w].any(axis=1) | G[:, later].any(axis=1))
        E = fixed[rows, w] + G[rows] @ (M @ effect[:, w])
        reach, needs = _support(law.region, E)
        worst = worst + np.eye(len(G))[:, rows] @ (reach - E @ law.mean)
        extra += needs
    return [G @ z + worst <= b, *extra], M


def _support(region: Polytope | Array, E: Any) -> tuple[Any, list[Any]]:
    """An upper bound on each row of E times any point of the region, and what it needs."""
    cp = cvxpy()
    if not isinstance(region, Polytope):
        return cp.max(E @ region.T, axis=1), []
    if unwrap(region).box is not None:
        lower, upper = region.bounds()
        return E @ ((lower + upper) / 2) + cp.abs(E) @ ((upper - lower) / 2), []
    duals = cp.Variable((E.shape[0], len(region.h)), nonneg=True)
    return duals @ region.h, [duals @ region.H == E]


class CvxpyPlan:
    """One parametrised problem, compiled at its first solve. Only its data change after that."""

    def __init__(self, objective: Objective, affine: bool, nearest: bool) -> None:
        cp, plan = cvxpy(), objective.plan
        prediction, self._objective = plan.prediction, objective
        phases = [plan.problem.phases[each] for each in plan.phases]
        boxes = [box for each in phases for box in (each.working_box, each.input.bounds())][:-1]
        self._frame = Frame(*np.hstack([Frame.exact(*box) for box in boxes]))
        centre, units = self._frame
        self._z, scaled = cp.Variable(len(prediction.scale)), cp.Variable(len(units))
        s = centre + cp.multiply(units, scaled)
        self._free, self._b = cp.Parameter(len(plan.offset)), cp.Parameter(len(plan.h))
        losses = len(plan.loss_units)
        self._losses = cp.Variable(losses or 1, nonneg=True)
        self._loss_costs = cp.Parameter(losses or 1)
        b = self._b - plan.loss_columns @ self._losses if losses else self._b
        constraints, self._M = plan_constraints(plan, self._z, b, affine)
        constraints.append(scaled == self._free + prediction.from_z / units[:, None] @ self._z)
        self._weights, self._proposed = (cp.Parameter(prediction.z[0].stop) for _ in range(2))
        self._gradient = cp.Parameter(len(prediction.scale))
        self._peaks = cp.Parameter(len(objective.peaks) or 1)
        cost = self._gradient @ self._z + _custom_cost(plan, s)
        if losses:
            cost += self._loss_costs @ self._losses
        if objective.hessian is not None:
            cost += cp.quad_form(self._z, objective.hessian / 2, assume_PSD=True)
        for index, rows in enumerate(objective.peaks):
            cost += cp.maximum(self._peaks[index], cp.max(rows @ s))
        if nearest:
            cost = cp.norm(cp.multiply(self._weights, self._z[prediction.z[0]]) - self._proposed)
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def solve(
        self, x: Array, b: Array, request: Request, forecast: Array | None = None
    ) -> Array | None:
        """z, followed by the recourse matrix or the expected losses, if there are any; or None."""
        cp, objective = cvxpy(), self._objective
        self._free.value = self._frame.of_point(objective.plan.free(x, forecast))
        self._b.value, self._gradient.value = finite(b), objective.gradient(x, request, forecast)
        self._peaks.value = request.memory.get("peak", np.zeros(self._peaks.shape))
        if request.loss_price is not None and len(objective.plan.loss_units):
            self._loss_costs.value = objective.plan.loss_units @ request.loss_price
        if request.proposed is not None:
            self._weights.value = weights = nearness_weights(objective.plan, request.by_range)
            self._proposed.value = weights * objective.plan.prediction.first_decision(
                request.proposed
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is checked like any other
            try:
                self.problem.solve(solver=cp.CLARABEL, warm_start=False)
            except cp.SolverError:
                return None
        # At a limit on its iterations, the solver still hands back the point that it had reached.
        if self._z.value is None or self.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        z = np.clip(self._z.value, *objective.plan.simple[:2])
        more = self._losses if len(objective.plan.loss_units) else self._M
        found = np.concatenate([z, [] if more is None else more.value.ravel()])
        return found if np.isfinite(found).all() else None


def _custom_cost(plan: PlanRows, s: Any) -> Any:
    cp, total = cvxpy(), 0

    def rows(parts: list[slice]) -> Any:
        each = [s[part] for part in parts]
        return cp.vstack(each) if len({part.shape for part in each}) == 1 else each

    measured = [slice(x.start, x.stop - len(plan.problem.carried)) for x in plan.prediction.x]
    for term in plan.problem.terms(Custom):
        cost = term.function(rows(measured), rows(plan.prediction.u), list(plan.phases))
        if not isinstance(cost, cp.Expression) or not cost.is_scalar() or not cost.is_convex():
            raise InputError(
                "a custom cost must give one cvxpy expression that is scalar, and convex by "
                f"cvxpy's rules, not {cost!r:.80}"
            )
        loose = [
            each
            for each in cost.variables()
            if each.attributes["boolean"] or each.attributes["integer"]
        ]
        if loose or any(each.value is None for each in cost.parameters()):
            raise InputError(
                "a custom cost can have no integer variable, and no parameter without a value"
            )
        total = total + cost
    return total
