"""Solving plans: by the solver that suits their cost, and by active sets that runs share."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from invariant.base.arrays import Array, Mask
from spmpc.base.copies import never_copied
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.batch import BatchPlans
from spmpc.control.mpc.cvxpy_plan import CvxpyPlan
from spmpc.control.mpc.objective import Objective, Request, price_ceiling
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.control.mpc.prediction import Prediction, Predictions
from spmpc.control.mpc.solver import SMALL, TOLERANCE
from spmpc.model.costs import Custom, Peak
from spmpc.model.problem import Problem
from spmpc.sets.stages import stages_of

T = TypeVar("T")

_MOST_HELD = 2**24  # numbers in the regions of all plans


@never_copied
class Planner:
    """Solves the plans of one problem, and keeps what it builds for them."""

    affine = False  # whether a plan's later inputs are functions of the disturbances before them
    predictions: Predictions

    def __init__(self, problem: Problem) -> None:
        self.problem, self.stages = problem, stages_of(problem)
        self._cache: dict[Hashable, Any] = {}
        self._batches: list[BatchPlans] = []
        self._held = 0  # numbers in their regions

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "_batches": [], "_held": 0}

    def built(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` makes, made once for each key."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]  # type: ignore[no-any-return]

    @cached_property
    def uses_cvxpy(self) -> bool:
        return self.affine or bool(self.problem.terms(Custom))

    def optimise(self, plan: PlanRows, case: Case, b: Array, request: Request) -> Array | None:
        """The decisions of least cost, as some solver has it, or None."""
        objective = self._objective(plan, request)
        if self.uses_cvxpy:
            key = self.affine, request.proposed is not None
            model = self.built((objective, key), lambda: CvxpyPlan(objective, *key))
            return model.solve(case.x, b, request, case.forecast)
        z = objective.program(case.x, b, request, case.forecast).solve()
        return None if z is None else z[: len(plan.prediction.scale) + len(plan.loss_units)]

    def optimise_all(
        self,
        plan: PlanRows,
        now: Situation,
        request: Request,
        bounds: Callable[[Case], Array],
        excess: Callable[[], Array] | None = None,
    ) -> tuple[Array, Mask]:
        """`optimise` for runs of one layer and `price_ceiling`, as columns with NaN for None.

        The mask shows the answers that were seen to pass no row by more than its `excess`.
        """
        objective = self._objective(plan, request)
        dearest = None if request.loss_price is None else price_ceiling(request.loss_price[:, 0])

        def solver(run: int) -> Array | None:
            case = now.run(run)
            return self.optimise(plan, case, bounds(case), request.run(run))

        def build() -> BatchPlans:
            allowed = np.minimum(excess() if excess else np.full(len(plan.h), np.inf), TOLERANCE)
            self._batches.append(BatchPlans(objective, now.run(0), bounds, allowed, dearest))
            return self._batches[-1]

        if not (self.reuses and plan.is_small):
            return self._as_columns(plan, [solver(run) for run in range(len(now.layer))])
        batch = self.built(
            (objective, int(now.layer[0]), *(() if dearest is None else dearest)), build
        )
        self._held -= batch.regions.size
        answer = batch.solve(now, request, solver)
        self._held += batch.regions.size
        if self._held > _MOST_HELD:
            self._held = 0
            for each in self._batches:
                each.regions.forget()
        return answer

    def _as_columns(self, plan: PlanRows, found: list[Array | None]) -> tuple[Array, Mask]:
        """Answers that are still to be checked, as `optimise_all` gives them."""
        none = np.full(self._decisions(plan.prediction) + len(plan.loss_units), np.nan)
        return np.transpose([none if z is None else z for z in found]), np.zeros(len(found), bool)

    def _decisions(self, prediction: Prediction) -> int:
        """How many numbers make a plan."""
        return len(prediction.scale)

    @cached_property
    def reuses(self) -> bool:
        """Whether runs can share active sets. A peak's optima tie, and cvxpy hides its rows."""
        inputs = max(phase.input.dim for phase in self.problem.phases) * self.problem.horizon
        return inputs <= SMALL and not (self.uses_cvxpy or self.problem.terms(Peak))

    def _objective(self, plan: PlanRows, request: Request) -> Objective:
        last = request.memory.get("input")
        follows = last is not None and len(last) == plan.prediction.z[0].stop
        return self.built((plan, follows), lambda: Objective(plan, follows))
