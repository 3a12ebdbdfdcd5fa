"""The plans of a batch of runs, as one family of programs whose active sets are reused."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from invariant.base.arrays import Array, Mask
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.active_sets import ActiveSets, Family
from spmpc.control.mpc.objective import Objective, Request


class BatchPlans:
    """Plans from one phase into one layer. A run's state, relief, forecast and last input are the
    parameters, each in a unit of its own size.

    `bounds` gives what a case leaves of the rows' bounds, and `excess` how far each may be passed.
    """

    def __init__(
        self, objective: Objective, like: Case, bounds: Callable[[Case], Array], excess: Array
    ) -> None:
        self._objective, plan = objective, objective.plan
        phases = [plan.problem.phases[each] for each in plan.phases[:-1]]
        unit = plan.unit[plan.first_nominal]
        boxes = [phases[0].working_box, (0 * unit, unit)]
        boxes += [each.forecast.bounds() for each in phases if each.forecast is not None]
        boxes += [phases[0].input.bounds()] if objective.follows else []
        sizes = [np.abs(box).max(axis=0) for box in boxes]
        self._units = 2.0 ** np.frexp(np.concatenate(sizes))[1]
        forecasts = 0 if like.forecast is None else len(like.forecast)
        ends = np.cumsum([len(like.x), len(like.relief), forecasts])

        def data(p: Array) -> Array:
            x, relief, forecast, last = np.split(p, ends)
            case = Case(like.phase, x, like.layer, relief, forecast if forecasts else None)
            return np.append(objective.slope(x, {"input": last}, case.forecast), bounds(case))

        # The data are affine in the parameters, so their values on the axes say it all.
        origin = data(0 * self._units)
        finite = np.where(np.isfinite(origin), origin, 0.0)
        columns = np.column_stack([origin, *(data(p) - finite for p in np.diag(self._units))])
        gradient, b = np.split(columns, [len(plan.prediction.scale)])
        G, (lower, upper, _) = plan.take(np.arange(len(b))), plan.simple
        self.regions = ActiveSets(Family(objective.hessian, gradient, G, b, lower, upper, excess))
        self._prices: Array | None = None

    def solve(
        self, now: Situation, request: Request, solver: Callable[[int], Array | None]
    ) -> tuple[Array, Mask]:
        """As `ActiveSets.solve`, with a column for each run."""
        if request.prices is not self._prices:
            self._prices = request.prices
            self.regions.add_to_gradient(request.prices @ self._objective.from_z)
        parts = [now.x, now.relief] + ([] if now.forecast is None else [now.forecast])
        parts += [request.memory["input"]] if self._objective.follows else []
        p = np.ones((1 + len(self._units), len(now.layer)))
        np.divide(np.concatenate(parts), self._units[:, None], out=p[1:])
        return self.regions.solve(p, solver)
