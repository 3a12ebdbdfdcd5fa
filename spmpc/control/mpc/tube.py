"""Tube plans: the terminal controller's gain answers every disturbance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Mask
from spmpc.control.admissible import Situation
from spmpc.control.mpc.implicit import ImplicitFormulation
from spmpc.control.mpc.implicit_rows import ImplicitRows
from spmpc.control.mpc.objective import Request, bounded_by
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.control.mpc.prediction import spans


class TubeFormulation(ImplicitFormulation):
    """The implicit form with a fixed gain, whose rows are tightened once by the tube's reach."""

    def polytope(self, now: Situation) -> Polytope:
        rows, b = self.bounds(*now.run(0))
        prediction = rows.plan.prediction
        return Polytope(rows.plan.values(prediction.from_z) / prediction.scale, b)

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
        found = [
            self._nearest(rows.plan, self._inside(now.run(run)), proposed, request.by_range)
            for run, proposed in enumerate(request.proposed.T)
        ]
        return self._as_columns(rows.plan, found)

    @staticmethod
    def _nearest(plan: PlanRows, b: Array, proposed: Array, by_range: bool) -> Array | None:
        # An input that is admissible as it stands must come back to the bit.
        scale, first = plan.prediction.scale, plan.prediction.z[0]
        program = bounded_by(plan, b, None, 0 * scale)
        lower, upper, wanted = program.lower.copy(), program.upper.copy(), proposed / scale[first]
        if (lower[first] <= wanted).all() and (wanted <= upper[first]).all():
            lower[first] = upper[first] = wanted
            if (z := replace(program, lower=lower, upper=upper).solve()) is not None:
                z[first] = wanted
                return z
        unit = spans(plan.problem.phases[plan.phases[0]].input) if by_range else 1.0
        weights = np.pad((scale[first] / unit) ** 2, (0, len(scale) - first.stop))
        gradient = -weights * np.pad(wanted, (0, len(scale) - first.stop))
        return replace(program, hessian=np.diag(weights), gradient=gradient).solve()
