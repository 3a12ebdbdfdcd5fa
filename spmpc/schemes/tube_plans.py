"""The sets and the plans of `Tube`: the error's invariant set, and a plan whose start is free."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence

import numpy as np

from invariant import Polytope, Stage
from invariant.base.arrays import Array
from invariant.base.errors import InputError, LimitError
from invariant.base.frames import spans
from invariant.sets.centred import CentredSystem
from invariant.sets.feedback import Feedback
from invariant.sets.feedback_design import find_feedback
from invariant.sets.offsets import Offsets
from invariant.sets.orbit_bounds import LEAST_ROOM
from invariant.sets.terminal_sets import TerminalSet, feedback_sets
from spmpc.control.admissible import Case
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.mpc.prediction import Prediction, Predictions
from spmpc.model.problem import Problem
from spmpc.schemes.errors import worst_error
from spmpc.schemes.planner import TightenedPlanner, rows_ahead
from spmpc.sets.implicit import aims
from spmpc.sets.stages import centred

_SPARE = 0.01  # of the minimal set's reach, and at most of a domain's width, that the tube adds


class TubePlanner(TightenedPlanner):
    """The nominal plans of a `robust` problem, all of whose bounds are hard."""

    def __init__(self, robust: Problem, gains: Sequence[Array]) -> None:
        super().__init__(robust, worst_error)
        self.predictions = _FreeStarts(robust, self.predictions.gains)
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
        """The last block holds the error. A plan's first state is not reached by a step."""
        problem, phases = self.problem, self.predictions.phases(phase)
        first, X = problem.phases[phase], self.nominal[phase].X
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
        for H, h in ((X.H, X.h), (-self.errors[phase].H, self.errors[phase].h)):
            unit = np.abs(H) @ spans(*first.working_box)
            blocks.append(StepRows("U", 0, np.pad(H, ((0, 0), (0, first.input.dim))), h, unit))
        last = None
        if self.terminals:
            H, h, *_ = self.terminals[phases[-1]]
            last = H, h, np.abs(H) @ spans(*problem.phases[phases[-1]].working_box)
        return PlanRows(problem, self.predictions, phase, blocks, last, most_condensed=2**62)

    def _bounds(self, plan: PlanRows, case: Case) -> Array:
        b, (_, place) = plan.left_for(case), plan.blocks[-1]
        b[place] = plan.h[place]  # they bound z - x, and not z
        return b

    def _miss_weights(self, plan: PlanRows) -> Array:
        return np.ones(len(plan.h) - len(plan.inputs))


class _FreeStarts(Predictions):
    """Predictions with further decisions, which move the first state by up to its box's width."""

    def __getitem__(self, phase: int) -> Prediction:
        fixed, unit = super().__getitem__(phase), spans(*self._problem.phases[phase].working_box)
        if (key := (-1, id(fixed))) not in self._known:
            free = self._known[key] = copy.copy(fixed)
            free.from_z = np.hstack([fixed.from_z, fixed.from_x * unit])
            free.scale, free.reach = (
                np.append(fixed.scale, unit),
                np.append(fixed.reach, 1 + 0 * unit),
            )
        return self._known[key]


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
    reaches, errors = [], []
    for stage, bounds, phase in zip(stages, orbits.bounds, robust.phases, strict=True):
        on_x, on_u = np.split(bounds.spread * (1 + _SPARE), [len(stage.X.h)])
        # A domain is seldom near, and room there saves the set most of its rows.
        far = slice(len(phase.domain.h))
        on_x[far] += np.minimum(on_x[far], min(_SPARE, orbits.room / 4) * bounds.widths[far])
        X, U = Polytope(stage.X.H, on_x), Polytope(stage.U.H, on_u)
        reaches.append((on_x, on_u))
        errors.append(Stage(stage.A, stage.B, X=X, U=U, W=stage.W, D=stage.D))
    found = feedback_sets(errors, [stage.X.bounds() for stage in errors], law)[0]
    units = (frame.unit for frame in system.states)
    return [Polytope(P.H / unit, P.h) for P, unit in zip(found, units, strict=True)], reaches
