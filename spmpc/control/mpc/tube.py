"""Tube plans: the terminal controller's gain answers every disturbance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Mask
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.implicit import ImplicitFormulation
from spmpc.control.mpc.implicit_rows import ImplicitRows
from spmpc.control.mpc.objective import Request, bounded_by, nearness_weights
from spmpc.control.mpc.plan_rows import PlanRows


class TubeFormulation(ImplicitFormulation):
    """The implicit form with a fixed gain, whose rows are tightened once by the tube's reach."""

    def polytope(self, now: Situation) -> Polytope:
        rows, b = self.bounds(*now.run(0))
        prediction = rows.plan.prediction
        H = rows.plan.values(prediction.from_z) / prediction.scale
        return Polytope(H, b + H @ prediction.origin)

    def _left(self, rows: ImplicitRows, x: Array) -> Array:
        return rows.plan.left(x) - rows.spread

    def _for_a_tube(self, rows: ImplicitRows, b: Array) -> Array:
        return b

    def _recourse_spread(self, plan: PlanRows, M: Array) -> float:
        return 0.0

    def _after_disturbance(
        self, plan: PlanRows, z: Array, M: Array, miss: Array
    ) -> tuple[Array, Array]:
        return z, M

    def _solve(self, rows: ImplicitRows, now: Situation, request: Request) -> tuple[Array, Mask]:
        if request.proposed is None:
            return self._optimal(rows, now, request)
        cases = map(now.run, range(len(now.layer)))
        found = [
            self.optimise(rows.plan, case, self._inside(case), request.run(run))
            for run, case in enumerate(cases)
        ]
        return self._as_columns(rows.plan, found)

    def optimise(self, plan: PlanRows, case: Case, b: Array, request: Request) -> Array | None:
        if request.proposed is None:
            return super().optimise(plan, case, b, request)
        # An input that is admissible as it stands must come back to the bit.
        scale, first = plan.prediction.scale, plan.prediction.z[0]
        program = bounded_by(plan, b, None, 0 * scale)
        lower, upper = program.lower.copy(), program.upper.copy()
        wanted = plan.prediction.first_decision(request.proposed)
        if (lower[first] <= wanted).all() and (wanted <= upper[first]).all():
            lower[first] = upper[first] = wanted
            if (z := replace(program, lower=lower, upper=upper).solve()) is not None:
                z[first] = wanted
                return z
        weights = np.pad(
            nearness_weights(plan, request.by_range) ** 2, (0, len(scale) - first.stop)
        )
        gradient = -weights * np.pad(wanted, (0, len(scale) - first.stop))
        return replace(program, hessian=np.diag(weights), gradient=gradient).solve()
