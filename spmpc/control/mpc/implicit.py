"""Control with no explicit sets: a plan that keeps every bound robustly and ends in a terminal set.

An input is admissible if such a plan starts with it. Shifted by one step and finished with the
terminal controller, the last plan is always such a plan. That is the proof of recursive
feasibility, and it is also the input to fall back on: a solver's plan is used only as far as
plain arithmetic shows that it keeps every row.

Only the first step's forecast is certain. The rows allow for any later ones within their
envelopes, which the later inputs answer by the terminal controller's feed-forward.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from invariant import LimitError, NumericalError
from invariant.base.arrays import Array, Indices, Mask, lengths
from invariant.base.frames import spans
from invariant.base.tolerances import forgiven
from invariant.sets.steady_loop import is_steady
from invariant.sets.terminal_sets import TerminalSet, without_redundancy
from invariant.solvers.least_distance import least_distance
from spmpc.control.admissible import Case, Situation
from spmpc.control.mpc.cvxpy_plan import cvxpy, finite, plan_constraints
from spmpc.control.mpc.formulation import START_INSET, Formulation
from spmpc.control.mpc.implicit_rows import ImplicitRows, RowBuilder
from spmpc.control.mpc.objective import Request, bounded_by, with_variables
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.control.mpc.prediction import Predictions
from spmpc.control.mpc.solver import INFINITE, TOLERANCE
from spmpc.control.protocol import Decision
from spmpc.model.costs import Quadratic
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory
from spmpc.sets.implicit import ImplicitSets
from spmpc.sets.stages import describe

OF_A_PLAN = {"plan", "expected"}
"""What the memory holds of the last plan."""

_ACCURACY = 3 * TOLERANCE  # of a row's width: a solver may miss a row by its tolerance, not by this
_CONIC_ACCURACY = 30 * TOLERANCE  # the same for an interior-point solver, whose tolerance is wider
_SPARE = 10  # back-offs: the room that a repaying bound leaves, so that a plan is still found
_NEARLY_ALL = 0.999_999  # of the way to a row, so that rounding does not cross it
_AS_GOOD = 0.999  # of the way to the solver's plan: going this far is no fall-back
_ROOM = 1e-6  # of a row's width: the safest plan looks for no more room than this
_TIE = 1e-7  # of a row's width: rows that are missed by amounts this close are missed alike
_SHORT_PERIOD = 4  # phases, whose few plans are each solved very often
_LEAST_WEIGHT = 1e-4  # of a state in the distance to a start, so that a solver still sees it
_SAME_START = 1e-8  # of each state's width: a suggested start may be rounded by this much


class ImplicitFormulation(Formulation):
    """What tube plans and plans with affine disturbance feedback share.

    A plan's decisions are z, followed by its recourse to the disturbances, if it has any.
    """

    def __init__(self, problem: Problem, sets: ImplicitSets) -> None:
        super().__init__(problem)
        self.sets = sets
        self.predictions = Predictions(problem, sets.feedback.gains, sets.feedback.feedforward)

    def decide(self, now: Situation, request: Request) -> Decision:
        rows, step, count = self._rows(now.phase), self.problem.phases[now.phase], len(now.layer)
        prediction = rows.plan.prediction
        plans = np.empty((self._decisions(prediction), count))
        checked, fell_back = np.zeros((2, count), dtype=bool)
        for _, runs, own in now.by_layer():
            plans[:, runs], checked[runs] = self._solve(rows, own, request.run(runs))
        feasible = checked.copy()
        for run in (~checked).nonzero()[0].tolist():
            found = plans[:, run].copy()
            plans[:, run], feasible[run], share = self._checked(
                now.run(run), found, request.run(run)
            )
            fell_back[run] = feasible[run] and share < _AS_GOOD
        lower, upper = step.input.bounds()
        u = np.minimum(np.maximum(prediction.first_input(plans), lower[:, None]), upper[:, None])
        w = step.disturbance.mean[:, None]
        expected = step.nominal(now.x, u, w if now.forecast is None else w + now.forecast[: len(w)])
        memory = {"plan": plans.copy(), "expected": expected}  # as files hold it: from no origin
        memory["plan"][: len(prediction.scale)] += (prediction.origin / prediction.scale)[:, None]
        return Decision(u, now.layer, feasible, fell_back, memory, plans)

    def _optimal(self, rows: ImplicitRows, now: Situation, request: Request) -> tuple[Array, Mask]:
        """`optimise_all`, a little inside the rows."""
        return self.optimise_all(
            rows.plan, now, request, self._inside, lambda: rows.aim + rows.back_off
        )

    def _inside(self, case: Case) -> Array:
        rows, b = self.bounds(*case)
        return b - rows.back_off

    def _checked(self, case: Case, found: Array, request: Request) -> tuple[Array, bool, float]:
        """A solver's plan if it keeps every row, and otherwise what `_repaired` makes of it."""
        rows, b = self.bounds(*case)
        if np.isnan(found).any():
            return self._repaired(rows, case, b, None, request)
        if (self._excess(rows, b, found) > rows.aim).any():
            return self._repaired(rows, case, b, found, request)
        return found, True, 1.0

    def _repaired(
        self, rows: ImplicitRows, case: Case, b: Array, found: Array | None, request: Request
    ) -> tuple[Array, bool, float]:
        """A plan on the way from a safe one to `found`, whether it is admissible, and how far."""
        safe = self._shifted(rows.plan, case, request.memory)
        if safe is None or (self._excess(rows, b, safe) > rows.tolerance).any():
            safe = self._polished(rows, b, self._safest(rows, b), rows.tolerance, 0 * rows.aim)
        start = self._excess(rows, b, safe)
        if (start > rows.tolerance).any():
            stands = found is not None and (self._excess(rows, b, found) <= rows.tolerance).all()
            return (found, True, 1.0) if found is not None and stands else (safe, False, 0.0)
        if found is None:  # the plant may rest on a bound, and have no room to back off from it
            found = self.optimise(rows.plan, case, b - np.minimum(rows.back_off, -start), request)
        if found is None:
            return safe, True, 0.0
        # Only a row that the safe plan has no room on may use what is forgiven as rounding.
        has_room = (rows.aim < 0) & (start < rows.aim / 10)
        limit = np.where(has_room, np.maximum(start / 2, rows.aim), rows.tolerance)
        found = self._polished(rows, b, found, limit, start)
        end = self._excess(rows, b, found)
        if not (passed := end > limit).any():
            return found, True, 1.0
        # The rows are convex, so go as far as they allow.
        share = _NEARLY_ALL * float(((limit - start)[passed] / (end - start)[passed]).min())
        return safe + share * (found - safe), True, share

    def _polished(
        self, rows: ImplicitRows, b: Array, decisions: Array, limit: Array, reached: Array
    ) -> Array:
        """The nearest plan within `limit`, if a solver's tolerance is all that kept this one out.

        Some plan is known to pass the rows by no more than `reached`.
        """
        plan, excess = rows.plan, self._excess(rows, b, decisions)
        if not 0 < (excess - limit).max() < _ROOM:
            return decisions
        goal = np.maximum(reached + (limit - reached) / 10, limit - rows.back_off - abs(limit) / 2)
        z, (lower, upper, _) = decisions[: len(plan.prediction.scale)], plan.simple
        (near,), axes = (excess > -_ROOM).nonzero(), np.eye(len(z))
        G = np.vstack([plan.take(near), axes, -axes])
        try:
            step = least_distance(
                G, np.concatenate([(goal - excess)[near], upper - z, z - lower]), 0 * z
            )
        except NumericalError:
            return decisions
        return np.concatenate([np.clip(z + step, lower, upper), decisions[len(z) :]])

    def lowest_relief(self, now: Situation, place: int) -> Array:
        """By tube plans, which are also plans with affine feedback."""
        relief = np.zeros(len(now.layer))
        for run in range(len(relief)):
            rows, b = self.bounds(*now.run(run))
            plan, row = rows.plan, rows.plan.first_nominal.start + place
            b, on_z = b - rows.back_off, plan.take(np.array([row]))[0]
            z = bounded_by(plan, self._for_a_tube(rows, b), None, on_z).solve()
            if z is not None:
                relief[run] = (on_z @ z - b[row] + _SPARE * rows.back_off[row]) * plan.unit[row]
        return relief

    def memory_sizes(self, phase: int) -> dict[str, int]:
        plan = self._decisions(self.predictions[phase - 1])
        own = {"plan": plan, "expected": self.stages[phase].X.dim}
        return super().memory_sizes(phase) | own

    def bounds(
        self, phase: int, x: Array, layer: int, relief: Array, forecast: Array | None = None
    ) -> tuple[ImplicitRows, Array]:
        """The rows, and what the trajectory with z = 0 leaves of their bounds."""
        rows = self._rows(phase)
        plan, first, b = rows.plan, rows.plan.first_nominal, self._left(rows, x)
        if forecast is not None:
            b -= rows.on_forecast @ forecast[plan.prediction.w[0]] + rows.later
        b[first] += relief / plan.unit[first]
        b[(rows.counted > 0) & (rows.counted < layer)] = np.inf
        return rows, b

    def _shifted(self, plan: PlanRows, case: Case, memory: dict[str, Array]) -> Array | None:
        """The last plan from its second step on, finished with the terminal controller."""
        if not memory.keys() >= OF_A_PLAN:
            return None
        phase, feedback, scale = plan.phases[0], self.sets.feedback, plan.prediction.scale
        before, x = self.predictions[phase - 1], case.x
        z, M = np.split(memory["plan"].copy(), [len(before.scale)])
        rest, tail = slice(before.z[0].stop, None), feedback.offsets[plan.phases[-2]]
        z, M = self._after_disturbance(plan, z, M, x - memory["expected"])
        shifted = np.concatenate([z[rest] * before.scale[rest], tail])
        shifted[plan.prediction.z[0]] += feedback.gains[phase] @ x
        if case.forecast is not None:
            answer = feedback.answer(self.stages[phase], phase)
            shifted[plan.prediction.z[0]] += answer @ case.forecast[plan.prediction.w[0]]
        z = (shifted - plan.prediction.origin) / scale
        return np.concatenate([np.clip(z, *plan.simple[:2]), M.ravel()])

    def _safest(self, rows: ImplicitRows, b: Array) -> Array:
        """The tube plan whose worst row is least bad, with the first input in its set."""
        plan, count = rows.plan, len(rows.plan.prediction.scale)
        soft = np.ones(len(b))
        soft[plan.place("U", 0)] = soft[np.setdiff1d(plan.inputs, plan.simple.other_rows)] = 0.0
        program = bounded_by(plan, self._for_a_tube(rows, b), None, np.zeros(count))
        z = with_variables(program, np.ones(1), np.array([-_ROOM]), -soft[:, None]).solve()
        if z is None:
            z = np.zeros(count)
            middle = self.stages[plan.phases[0]].U.chebyshev_ball().center
            z[plan.prediction.z[0]] = plan.prediction.first_decision(middle)
        return np.pad(z[:count], (0, self._decisions(plan.prediction) - count))

    def miss(self, now: Situation) -> tuple[str, float]:
        rows, b = self.bounds(*now.run(0))
        plan, horizon = rows.plan, self.problem.horizon
        excess = self._excess(rows, b, self._safest(rows, b))
        row = int(np.argmax(excess >= excess.max() - _TIE))  # the earliest of the worst
        bound, shortfall = plan.meaning(row), float(excess[row] * plan.unit[row])
        if bound is None:
            return f"the terminal set, {horizon} steps ahead,", shortfall
        name, phase = describe(self.problem, bound)
        return f"{name} at {self.problem.phase_name(phase)}", shortfall

    def good_start(
        self, now: Situation, feasible: bool
    ) -> tuple[Array, Callable[[Array], bool]] | None:
        phase, x, _, relief, forecast = now.run(0)
        X = self.stages[phase].X
        if feasible and (X.H @ x - X.h <= forgiven(X.H, X.h, x, x)).all():
            return None
        rows, b = self.bounds(phase, x, 1, 0 * np.nan_to_num(relief), forecast)
        plan, size = rows.plan, spans(*self.problem.phases[phase].working_box)
        count, width = len(plan.prediction.scale), lengths(X.H * size)
        from_x = plan.values(plan.prediction.from_x * size)
        weights = np.maximum(size / size.max(), _LEAST_WEIGHT) ** 2
        for inset in (START_INSET, 0.0):  # a flat domain has no inside
            kept = self._for_a_tube(rows, b) - (inset > 0) * rows.back_off - inset * (rows.aim < 0)
            program = bounded_by(plan, kept, np.zeros((count, count)), np.zeros(count))
            program = with_variables(program, 0 * x, np.full(len(x), -np.inf), from_x)
            program.hessian = np.diag(np.pad(weights, (count, 0)))
            program.also = (
                np.pad(X.H * size / width[:, None], ((0, 0), (count, 0))),
                (X.h - X.H @ x) / width - inset,
            )
            if (z := program.solve()) is not None:
                break
        else:
            raise LimitError("no plan reaches the terminal set from here; try a longer horizon")
        nearest = x + size * z[count:]
        return nearest, lambda point: bool((np.abs(point - nearest) <= _SAME_START * size).all())

    def home(self, phase: int) -> tuple[Array, Array]:
        return self.sets.terminals[phase].H, self.sets.terminals[phase].h

    def constraints(self, now: Situation, u: Any) -> list[Any]:
        rows, b = self.bounds(*now.run(0))
        plan, first = rows.plan, rows.plan.prediction.z[0]
        z = cvxpy().Variable(len(plan.prediction.scale))
        kept, _ = plan_constraints(plan, z, finite(b - rows.back_off), self.affine)
        return [*kept, z[first] == plan.prediction.first_decision(u)]

    def _rows(self, phase: int) -> ImplicitRows:
        return self.built(("rows", phase), lambda: self._build_rows(phase))

    def _build_rows(self, phase: int) -> ImplicitRows:
        terminal = self._terminal(self.predictions.phases(phase)[-1])
        accuracy = _CONIC_ACCURACY if self.uses_cvxpy else _ACCURACY
        steady = self.built("steady", lambda: is_steady(self.stages, self.sets.feedback))
        shared = steady and terminal.H is self.sets.terminals[0].H is self.sets.terminals[1].H
        builder = self.built("builder", lambda: RowBuilder(self.problem, self.predictions))
        rows = builder.rows(phase, terminal, shared, accuracy)
        rows.back_off[self._clipped(rows.plan)] = 0.0
        return rows

    def _clipped(self, plan: PlanRows) -> Indices:
        """The rows that bound single decisions, and so are kept by clipping."""
        return np.setdiff1d(plan.inputs, plan.simple.other_rows)

    def _terminal(self, phase: int) -> TerminalSet:
        """The terminal set, without its redundant rows where it pays to find them."""
        terminal = self.sets.terminals[phase]
        regulates = self.problem.terms(Quadratic) and len(self.stages) <= _SHORT_PERIOD
        if not (self.uses_cvxpy or regulates):
            return terminal
        # The credit may lift the first few tightened rows, so no other row may rest on those.
        liftable = np.unique(terminal.nominal_step[terminal.nominal_step >= 0])[
            : self.problem.most_layers
        ]
        return without_redundancy(terminal, np.isin(terminal.nominal_step, liftable))

    def _excess(self, rows: ImplicitRows, b: Array, decisions: Array) -> Array:
        """By how much each row is passed under the worst disturbances."""
        z, M = np.split(decisions, [len(rows.plan.prediction.scale)])
        excess = rows.plan.times(z) - b + self._recourse_spread(rows.plan, M)
        return np.nan_to_num(excess, nan=np.inf, neginf=-INFINITE)

    @abstractmethod
    def _left(self, rows: ImplicitRows, x: Array) -> Array:
        """What the trajectory from `x` with z = 0 leaves of each row, less any fixed spread."""

    @abstractmethod
    def _for_a_tube(self, rows: ImplicitRows, b: Array) -> Array:
        """The bounds `b` for a plan that takes no recourse."""

    @abstractmethod
    def _recourse_spread(self, plan: PlanRows, M: Array) -> Array | float:
        """The most that the disturbances add to each row, beyond what `_left` allowed for."""

    @abstractmethod
    def _after_disturbance(
        self, plan: PlanRows, z: Array, M: Array, miss: Array
    ) -> tuple[Array, Array]:
        """The last plan's z, now that the state is `miss` off; and its recourse for `plan`."""

    @abstractmethod
    def _solve(self, rows: ImplicitRows, now: Situation, request: Request) -> tuple[Array, Mask]:
        """The best plans into one layer as `optimise_all` gives them."""


def without_plan(memory: Memory) -> Memory:
    """The memory, once its last plan no longer applies."""
    return {key: value for key, value in memory.items() if key not in OF_A_PLAN}
