"""Plans with affine disturbance feedback: each plan chooses its own answer to disturbances."""

from __future__ import annotations

import numpy as np

from invariant import LimitError, Polytope
from invariant.base.arrays import Array, Indices, Mask
from invariant.base.errors import InputError
from spmpc.control.admissible import Situation
from spmpc.control.mpc.cvxpy_plan import disturbed, recourse_mask
from spmpc.control.mpc.implicit import ImplicitFormulation
from spmpc.control.mpc.implicit_rows import ImplicitRows
from spmpc.control.mpc.objective import Request
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.control.mpc.prediction import Prediction

MAX_RECOURSE_TERMS = 300_000


class AffineFormulation(ImplicitFormulation):
    """The implicit form in which a matrix M makes each z depend on the disturbances before it."""

    affine = True

    def polytope(self, now: Situation) -> Polytope:
        raise InputError("with affine feedback the admissible set exists only as constraints")

    def _build_rows(self, phase: int) -> ImplicitRows:
        rows = super()._build_rows(phase)
        if len(rows.plan.h) * rows.plan.prediction.w[-1].stop > MAX_RECOURSE_TERMS:
            raise LimitError(
                f"affine feedback needs more than {MAX_RECOURSE_TERMS:,} terms here; "
                'shorten the horizon, or use the recourse "tube"'
            )
        return rows

    def _clipped(self, plan: PlanRows) -> Indices:
        """Clipping cannot keep a bound on an input that recourse moves too."""
        clipped = super()._clipped(plan)
        return clipped[~(plan.take(clipped) @ recourse_mask(plan)).any(axis=1)]

    def _decisions(self, prediction: Prediction) -> int:
        return len(prediction.scale) * (1 + sum(x.stop - x.start for x in prediction.x[1:]))

    def _left(self, rows: ImplicitRows, x: Array) -> Array:
        return rows.plan.left(x)

    def _for_a_tube(self, rows: ImplicitRows, b: Array) -> Array:
        return b - rows.spread

    def _recourse_spread(self, plan: PlanRows, M: Array) -> Array:
        prediction = plan.prediction
        response = prediction.from_z @ M.reshape(len(prediction.scale), -1) @ disturbed(plan)
        return plan.spread(prediction.from_w + response)

    def _after_disturbance(
        self, plan: PlanRows, z: Array, M: Array, miss: Array
    ) -> tuple[Array, Array]:
        rest = slice(self.predictions[plan.phases[0] - 1].z[0].stop, None)
        M = M.reshape(len(z), -1)[rest]
        z[rest] += M[:, : len(miss)] @ miss
        last, end = (self.problem.phases[phase] for phase in plan.phases[-2:])
        return z, np.pad(M[:, len(miss) :], ((0, last.input.dim), (0, end.states)))

    def _solve(self, rows: ImplicitRows, now: Situation, request: Request) -> tuple[Array, Mask]:
        return self._optimal(rows, now, request)
