"""The sets and the plans of `Tube`: the error's invariant set, and a plan whose start is free."""

from __future__ import annotations

import copy
import itertools
import sys
from collections.abc import Sequence

import numpy as np

from invariant import Polytope, Stage
from invariant.base.arrays import Array
from invariant.base.errors import InputError, LimitError
from invariant.base.frames import spans
from invariant.reachability.stage import bounds_of
from invariant.sets.centred import CentredSystem
from invariant.sets.feedback import Feedback
from invariant.sets.feedback_design import find_feedback
from invariant.sets.offsets import Offsets
from invariant.sets.orbit_bounds import LEAST_ROOM
from invariant.sets.terminal_sets import TerminalSet, feedback_sets
from spmpc.control.admissible import Case
from spmpc.control.mpc.objective import Objective, Request
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.mpc.prediction import Prediction, Predictions
from spmpc.model.problem import Problem
from spmpc.schemes.errors import worst_error
from spmpc.schemes.planner import TightenedPlanner, rows_ahead
from spmpc.sets.implicit import aims
from spmpc.sets.stages import centred

_TIE = 1e-7  # of the cost's curvature: enough for a strictly convex program, and no more
_SPARE = 0.01  # of the minimal set's reach, and at most of a domain's width, that the tube adds


class TubePlanner(TightenedPlanner):
    """Plans for a `robust` problem, all of whose bounds are hard.

    Their decisions are the real inputs, and then the first error. Their rows bound the nominal
    trajectory, which is the predicted one less what that error becomes under the gain.
    """

    def __init__(self, robust: Problem, gains: Sequence[Array], nominal_cost: bool) -> None:
        super().__init__(robust, worst_error)
        self.predictions: _WithError = _WithError(robust, gains, nominal_cost)
        system = centred(robust.replace(forecast=None))
        self.errors, reaches = _error_sets(system, gains, robust)
        self.nominal = [
            Stage(
                stage.A,
                stage.B,
                X=Polytope(stage.X.H, stage.X.h - on_x),
                U=Polytope(stage.U.H, stage.U.h - on_u),
                W=Polytope.box(phase.disturbance.mean, phase.disturbance.mean),
                D=stage.D,
            )
            for stage, phase, (on_x, on_u) in zip(system.given, robust.phases, reaches, strict=True)
        ]
        self.terminals: list[TerminalSet] = []
        if robust.forecast is None:
            own = CentredSystem(self.nominal, system.boxes)
            law = find_feedback(own, aims(robust) or None, quick=True, favourite=gains).feedback
            self.terminals = feedback_sets(self.nominal, system.boxes, law)[0]

    def _build_plan(self, phase: int) -> PlanRows:
        """The first block is empty, since no bound has a relief. The last bounds the error."""
        problem, phases = self.problem, self.predictions.phases(phase)
        first = problem.phases[phase]
        blocks = [
            StepRows(
                "nominal", 0, np.zeros((0, first.B.shape[1] + first.states)), *np.zeros((2, 0))
            )
        ]
        for k, (j, after) in enumerate(itertools.pairwise(phases)):
            now, U, ahead = problem.phases[j], self.nominal[j].U, self.nominal[after].X
            on_u, unit = np.pad(U.H, ((0, 0), (now.states, 0))), np.abs(U.H) @ spans(*U.bounds())
            blocks.append(StepRows("U", k, on_u, U.h, unit))
            blocks.append(rows_ahead("X", k, now, problem.phases[after], ahead.H, ahead.h))
        H, h = -self.errors[phase].H, self.errors[phase].h
        unit = np.abs(H) @ spans(*first.working_box)
        blocks.append(StepRows("U", 0, np.pad(H, ((0, 0), (0, first.input.dim))), h, unit))
        last = None
        if self.terminals:
            H, h, *_ = self.terminals[phases[-1]]
            last = H, h, np.abs(H) @ spans(*problem.phases[phases[-1]].working_box)
        from_z = self.predictions.nominal_from_z(phase)
        return PlanRows(problem, self.predictions, phase, blocks, last, sys.maxsize, from_z)

    def _bounds(self, plan: PlanRows, case: Case) -> Array:
        b, (_, place) = plan.left_for(case), plan.blocks[-1]
        b[place] = plan.h[place]  # they bound z - x, and not z
        return b

    def _objective(self, plan: PlanRows, request: Request) -> Objective:
        objective, errors = super()._objective(plan, request), plan.prediction.z[-1].stop
        if objective.hessian is not None:  # of errors that cost alike, the least
            own = np.einsum("ii->i", objective.hessian)[errors:]
            np.maximum(own, _TIE * objective.hessian.max(), out=own)
        return objective

    def _miss_weights(self, plan: PlanRows) -> Array:
        return np.ones(len(plan.h) - len(plan.inputs))


class _WithError(Predictions):
    """Predictions whose last decisions are the first error, in units of the states' widths."""

    def __init__(self, problem: Problem, gains: Sequence[Array], nominal_cost: bool) -> None:
        super().__init__(problem, gains)
        self._nominal_cost, self._longer = nominal_cost, dict[int, Prediction]()

    def nominal_from_z(self, phase: int) -> Array:
        plain, unit = super().__getitem__(phase), spans(*self._problem.phases[phase].working_box)
        first = plain.z[0]
        from_error = plain.from_x + plain.from_z[:, first] / plain.scale[first] @ self.gains[phase]
        return np.hstack([plain.from_z, -from_error * unit])

    def __getitem__(self, phase: int) -> Prediction:
        if phase not in self._longer:
            own = self._longer[phase] = copy.copy(super().__getitem__(phase))
            ones, count = np.ones(own.from_x.shape[1]), len(own.scale)
            own.from_z = self.nominal_from_z(phase)
            own.from_z[:, count:] *= self._nominal_cost
            own.scale, own.reach = np.append(own.scale, ones), np.append(own.reach, ones)
        return self._longer[phase]


def _error_sets(
    system: CentredSystem, gains: Sequence[Array], robust: Problem
) -> tuple[list[Polytope], list[tuple[Array, Array]]]:
    """By phase, a set that holds the error for ever, and its reach along the rows of X and of U.

    It is the largest invariant set that reaches little further along those rows than the minimal
    one. That tightens as little, leaves the plan's start more freedom, and needs no vertices.
    """
    stages, own = system.stages, system.centred_gains(gains)
    if not system.stabilises(own):
        raise InputError("the gain does not stabilise the system; its sign is that of u = Kx")
    law = Feedback(own, [np.zeros(stage.U.dim) for stage in stages])
    orbits = Offsets(system, law, (np.zeros(stages[0].X.dim),) * 2)
    if not orbits.room > LEAST_ROOM:
        raise LimitError("under this gain, the disturbances leave a nominal plan no room")
    reaches, errors, middles = [], [], _middle_errors(system, own, robust)
    for stage, bounds, phase, K, middle in zip(
        stages, orbits.bounds, robust.phases, own, middles, strict=True
    ):
        on_x, on_u = np.split(bounds.spread * (1 + _SPARE), [len(stage.X.h)])
        # A domain is seldom near, and room there saves the set most of its rows.
        far = slice(len(phase.domain.h))
        on_x[far] += np.minimum(on_x[far], min(_SPARE, orbits.room / 4) * bounds.widths[far])
        X, U = Polytope(stage.X.H, on_x), Polytope(stage.U.H, on_u)
        reaches.append((on_x + X.H @ middle, on_u + U.H @ K @ middle))
        errors.append(Stage(stage.A, stage.B, X=X, U=U, W=stage.W, D=stage.D))
    found = feedback_sets(errors, [stage.X.bounds() for stage in errors], law)[0]
    parts = zip(found, system.states, middles, strict=True)
    return [Polytope(P.H / x.unit, P.h + P.H @ middle) for P, x, middle in parts], reaches


def _middle_errors(system: CentredSystem, gains: Sequence[Array], robust: Problem) -> list[Array]:
    """By phase, the centred error under each disturbance's midrange. It is 0 for a symmetric law.

    A centred system measures a disturbance from there, but the nominal plan follows its mean.
    """
    pushes = []
    for j, now in enumerate(robust.phases):
        skew = np.mean(bounds_of(now.disturbance), axis=0) - now.disturbance.mean
        pushes.append((now.D @ skew / system.states[system.following(j)].unit)[:, None])
    return [each[:, 0] for each in system.periodic_response(gains, pushes)]
