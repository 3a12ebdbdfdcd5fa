"""The schemes' common plan: least cost on the mean trajectory, within tightened bounds."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from invariant.base.arrays import Array, Mask
from invariant.base.errors import InputError
from invariant.base.frames import spans
from invariant.base.tolerances import product
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.objective import MISS_ROOM, Request, least_misses
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.mpc.planner import Planner
from spmpc.control.mpc.prediction import steadied
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem

_LATER = 0.9  # how much a miss counts, beside one a step sooner
_HARD = 1e2  # a miss of a hard bound, beside one of a counted one
_UNMOVED = 1e-9  # of a row's width: inputs that move it by less have no hold on it


def rows_ahead(kind: str, step: int, now: Phase, after: Phase, H: Array, h: Array) -> StepRows:
    """``Hx <= h`` on the mean of the state that a plan's step leads to."""
    on_xu, on_d = H @ np.hstack([now.A, now.B]), H @ now.D
    unit = np.abs(H) @ spans(*after.working_box)
    return StepRows(kind, step, on_xu, h - on_d @ now.disturbance.mean, unit, on_d)  # type: ignore[arg-type]


def unanswered(problem: Problem, phase: int, rows: Array) -> Iterator[tuple[Phase, Array]]:
    """Back from `phase`, each step with what `rows` on the state after `phase` ask of the state
    that it leads to. A row is zero once a later input has a hold on it. It ends when all are."""
    for j in itertools.count(phase, -1):
        yield (now := problem.phases[j % len(problem.phases)]), rows
        rows = product(rows, now.A) * ~product(rows, now.B).any(axis=1, keepdims=True)
        if not rows.any():
            return


def check_horizon(problem: Problem) -> None:
    """Refuse a horizon that ends before an input reaches a constraint, which no plan would keep."""
    longest = len(problem.phases) * max(phase.states for phase in problem.phases)
    needed = np.zeros(len(problem.constraints), dtype=int)
    for j, after in enumerate(problem.phases):
        steps = itertools.islice(unanswered(problem, j - 1, after.g), longest)
        for delay, (now, rows) in enumerate(steps, 1):
            needed = np.maximum(needed, delay * product(rows, now.B).any(axis=1))
    if needed.max(initial=0) > problem.horizon:
        raise InputError(
            f"an input takes {needed.max()} steps to reach "
            f"{problem.constraint_name(int(needed.argmax()))}, so this scheme needs a horizon of "
            f"at least that, not {problem.horizon}"
        )


class TightenedPlanner(Planner):
    """Plans whose constraints have a margin for each step and run, as a situation's `relief`.

    The domain's rows keep `hard_margin(phase, rows)` in hand.
    """

    def __init__(self, problem: Problem, hard_margin: Callable[[Phase, Array], Array]) -> None:
        super().__init__(problem)
        self.predictions, self._hard_margin = steadied(problem), hard_margin

    def plan(self, phase: int) -> PlanRows:
        return self.built(("plan", phase), lambda: self._build_plan(phase))

    def solve(self, now: Situation, request: Request) -> tuple[Array, Mask]:
        """The plans as columns, and which keep their bounds. The others miss them by least."""
        plan = self.plan(now.phase)
        bounds = functools.partial(self._bounds, plan)
        z, _ = self.optimise_all(plan, now, request, bounds)
        z, feasible = z.copy(), ~np.isnan(z[0])
        for run in np.flatnonzero(~feasible).tolist():
            b = bounds(case := now.run(run))
            least, misses = least_misses(plan, b, self._miss_weights(plan))
            room = np.where(self._on_first_input(plan) & (misses < MISS_ROOM), 0.0, MISS_ROOM)
            found = self.optimise(plan, case, b + misses + room, request.run(run))
            z[:, run], feasible[run] = least if found is None else found, misses.max() <= MISS_ROOM
        return z, feasible

    def kept_in_hand(self, phase: int, step: int, rows: Array) -> Array:
        """The margins of hard `rows` on the state that a plan's step leads to: for that step's
        disturbance, and for the earlier ones that no input can answer in time."""
        steps = itertools.islice(unanswered(self.problem, phase + step, rows), step + 1)
        return np.asarray(sum(self._hard_margin(now, left) for now, left in steps))

    def _on_first_input(self, plan: PlanRows) -> Mask:
        """The rows of constraints on the input that is applied, such as a rate limit."""
        rows, place = np.zeros(len(plan.h), dtype=bool), plan.place("nominal", 0)
        rows[place] = self.problem.carried.rows[: place.stop - place.start]
        return rows

    def _build_plan(self, phase: int) -> PlanRows:
        phases = [self.problem.phases[j] for j in self.predictions.phases(phase)]
        constraints, domains = [], []
        for k, (now, after) in enumerate(itertools.pairwise(phases)):
            H, h = after.domain.H, after.domain.h
            constraints.append(rows_ahead("nominal", k, now, after, after.g, after.h))
            domains.append(rows_ahead("X", k, now, after, H, h - self.kept_in_hand(phase, k, H)))
        plan = PlanRows(self.problem, self.predictions, phase, constraints + domains)
        plan.first_nominal = slice(plan.first_nominal.start, plan.place("X", 0).start)
        return plan

    def _bounds(self, plan: PlanRows, case: Case) -> Array:
        """What a run leaves of the bounds. A row that no input moves is left out."""

        def unmoved() -> Mask:
            return np.asarray(np.abs(plan.take(np.arange(len(plan.h)))).sum(axis=1) < _UNMOVED)

        return np.where(self.built(("unmoved", plan), unmoved), np.inf, plan.left_for(case))

    def _miss_weights(self, plan: PlanRows) -> Array:
        """Hard bounds come first, and of those the ones on inputs; and then the sooner steps."""
        weights = np.full(len(plan.h), _HARD)
        for block, place in plan.blocks:
            weights[place] *= _LATER**block.step * (_HARD if block.kind == "U" else 1.0)
            if block.kind == "nominal":
                counted = self.problem.phases[plan.phases[block.step + 1]].counted
                on_inputs = self.problem.carried.rows & ~counted
                weights[place] *= np.where(counted, 1 / _HARD, np.where(on_inputs, _HARD, 1.0))
        return weights[len(plan.inputs) :]
