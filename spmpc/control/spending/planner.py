"""The plan of least cost plus a price times its expected losses.

Its first step keeps (3.29) as far as rows on that step can say it. Its later steps keep only the
hard bounds and `max_loss`, which every admissible input leaves within reach. So a plan exists
whenever an admissible input does.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Indices
from invariant.base.frames import spans
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.objective import Request, price_ceiling
from spmpc.control.mpc.plan_rows import PlanRows, StepRows, step_rows
from spmpc.control.mpc.planner import Planner
from spmpc.control.mpc.prediction import steadied
from spmpc.control.mpc.solver import SMALL
from spmpc.control.spending.curves import LossCurves
from spmpc.control.spending.loss_rows import loss_rows, price_range, steepness
from spmpc.model.problem import Problem
from spmpc.sets.explicit import Sets

_CONDENSED = 300_000  # entries of a plan's rows. All layers share a plan, so it may be larger


class PricedPlanner(Planner):
    """Plans of one horizon. With explicit `sets`, their first step aims at a layer."""

    def __init__(self, problem: Problem, sets: Sets | None, curves: LossCurves) -> None:
        super().__init__(problem)
        self._sets, self._curves, self.predictions = sets, curves, steadied(problem)
        # With forecasts too, or with many losses, hardly two plans have the same active set.
        each = max(phase.input.dim + phase.counted.sum() for phase in problem.phases)
        self.reuses &= problem.forecast is None and each * problem.horizon <= SMALL

    def solve(self, now: Situation, request: Request, price: Array) -> tuple[Array, Array]:
        """The plans' decisions as columns, with NaN for a solver's failure; and their losses."""
        plan, request = self.plan(now.phase), request._replace(loss_price=price)
        found = np.empty((len(plan.prediction.scale) + len(plan.loss_units), len(now.layer)))
        layers = np.ones_like(now.layer) if self._sets is None else now.layer
        for runs in _alike(np.vstack([layers, price_ceiling(price)])):
            own = now.runs(runs)._replace(layer=layers[runs])
            bounds = functools.partial(self._bounds, plan)
            found[:, runs], _ = self.optimise_all(plan, own, request.run(runs), bounds)
        z, losses = np.split(found, [len(plan.prediction.scale)])
        return z, (plan.loss_units[:, :, None] * losses[:, None]).sum(axis=0)

    def price_range(self, phase: int, request: Request) -> tuple[Array, Array]:
        plan = self.plan(phase)
        steepest = self.built(("steepness", phase), lambda: steepness(plan))
        return price_range(self._objective(plan, request), request.prices, steepest)

    def plan(self, phase: int) -> PlanRows:
        return self.built(("plan", phase), lambda: self._build_plan(phase))

    def _bounds(self, plan: PlanRows, case: Case) -> Array:
        """What is left of the plan's bounds. Those of the other layers are lifted."""
        b = plan.left_for(case)
        firsts = [place for block, place in plan.blocks if (block.kind, block.step) == ("X", 0)]
        for layer, place in enumerate(firsts, start=1):
            if layer != case.layer:
                b[place] = np.inf
        return b

    def _build_plan(self, phase: int) -> PlanRows:
        problem, blocks = self.problem, []
        for step, (now, after) in enumerate(itertools.pairwise(self.predictions.phases(phase))):
            targets = [self.stages[after].X]
            if not step and self._sets is not None:
                targets = [layer[after] for layer in self._sets.layers]
            for target in targets:
                into, nominal = self.built(
                    (now, id(target)), functools.partial(self._rows, now, target)
                )
                blocks.append(into._replace(step=step))
            blocks += [] if step else [nominal]
            for row in np.flatnonzero(problem.phases[after].counted).tolist():
                blocks += loss_rows(problem, now, step, row, self._curves.of(now, row, step))
        return PlanRows(problem, self.predictions, phase, blocks, most_condensed=_CONDENSED)

    def _rows(self, phase: int, target: Polytope) -> tuple[StepRows, StepRows]:
        """(3.29a) for a target, and (3.29b)."""
        now, after = self.problem.phases[phase], self.problem.phases[self.problem.following(phase)]
        H, h = self.stages[phase].aim(target.H, target.h)
        return step_rows(H, h, len(target.h), now, spans(*after.working_box))


def _alike(columns: Array) -> list[Indices]:
    """The numbers of the columns, in groups of equal ones."""
    order = np.lexsort(columns)
    return np.split(order, np.flatnonzero(np.diff(columns[:, order]).any(axis=0)) + 1)
