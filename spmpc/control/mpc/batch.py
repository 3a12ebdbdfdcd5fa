"""The plans of a batch of runs, as one family of programs whose active sets are reused."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from invariant.base.arrays import Array, Mask
from invariant.base.frames import Frame
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.active_sets import ActiveSets, Family
from spmpc.control.mpc.objective import Objective, Request


class BatchPlans:
    """Plans from one phase into one layer. A run's state, relief, forecast and last input are the
    parameters, each centred and in a unit of its own size.

    `bounds` gives what a case leaves of the rows' bounds, and `excess` how far each may be passed.
    Where losses have a price, that is a parameter too, of up to `dearest`.
    """

    def __init__(
        self,
        objective: Objective,
        like: Case,
        bounds: Callable[[Case], Array],
        excess: Array,
        dearest: Array | None,
    ) -> None:
        self._objective, plan = objective, objective.plan
        phases = [plan.problem.phases[each] for each in plan.phases[:-1]]
        unit = plan.unit[plan.first_nominal]
        boxes = [phases[0].working_box, (0 * unit, unit)]
        boxes += [each.forecast.bounds() for each in phases if each.forecast is not None]
        boxes += [phases[0].input.bounds()] if objective.follows else []
        boxes += [] if dearest is None else [(0 * dearest, dearest)]
        self._origin = np.concatenate([Frame.exact(*box).centre for box in boxes])
        sizes = np.abs(np.hstack(boxes) - self._origin).max(axis=0)
        self._units = 2.0 ** np.frexp(sizes)[1]
        forecasts = 0 if like.forecast is None else len(like.forecast)
        ends = np.cumsum(
            [len(like.x), len(like.relief), forecasts, objective.follows * phases[0].input.dim]
        )

        def data(p: Array) -> Array:
            x, relief, forecast, last, price = np.split(self._origin + p, ends)
            case = Case(like.phase, x, like.layer, relief, forecast if forecasts else None)
            on_losses = plan.loss_units @ price if len(price) else price
            return np.concatenate(
                [objective.slope(x, {"input": last}, case.forecast), on_losses, bounds(case)]
            )

        # The data are affine in the parameters, so their values on the axes say it all.
        origin = data(0 * self._units)
        finite = np.where(np.isfinite(origin), origin, 0.0)
        columns = np.column_stack([origin, *(data(p) - finite for p in np.diag(self._units))])
        more = len(plan.loss_units)
        gradient, b = np.split(columns, [len(plan.prediction.scale) + more])
        G, (lower, upper, _) = plan.take(np.arange(len(b))), plan.simple
        G = np.hstack([G, plan.loss_columns])
        lower, upper = np.pad(lower, (0, more)), np.pad(upper, (0, more), constant_values=np.inf)
        hessian = objective.hessian if dearest is None else objective.hessian_with_losses(dearest)
        self.regions = ActiveSets(Family(hessian, gradient, G, b, lower, upper, excess))
        self._prices: Array | None = None

    def solve(
        self, now: Situation, request: Request, solver: Callable[[int], Array | None]
    ) -> tuple[Array, Mask]:
        """As `ActiveSets.solve`, with a column for each run."""
        if request.prices is not self._prices:
            self._prices = request.prices
            on_z = request.prices @ self._objective.from_z
            self.regions.add_to_gradient(np.pad(on_z, (0, len(self._objective.plan.loss_units))))
        parts = [now.x, now.relief] + ([] if now.forecast is None else [now.forecast])
        parts += [request.memory["input"]] if self._objective.follows else []
        parts += [] if request.loss_price is None else [request.loss_price]
        p = np.ones((1 + len(self._units), len(now.layer)))
        np.divide(np.concatenate(parts) - self._origin[:, None], self._units[:, None], out=p[1:])
        return self.regions.solve(p, solver)
