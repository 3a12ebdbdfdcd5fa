"""A plan whose bounds are tightened by bands, and that misses them least where it must."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices, Mask
from spmpc.base.copies import never_copied
from spmpc.control.counter import FORGIVEN, Counter
from spmpc.control.mpc.objective import MISS_ROOM, Objective, Request, least_misses
from spmpc.control.mpc.plan_rows import PlanRows, StepRows
from spmpc.control.mpc.prediction import Prediction, Predictions
from spmpc.control.mpc.solver import TOLERANCE
from spmpc.control.output.bands import Bands
from spmpc.control.spending.curves import LossCurve, normal_curve
from spmpc.control.spending.loss_rows import budget_of, loss_rows, price_range, steepness
from spmpc.control.spending.price import Pricing, is_priced
from spmpc.model.losses import PowerLoss
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory

_LATER = 0.9  # how much a miss counts, beside one a step sooner
_HARD = 1e2  # a miss of a hard constraint, beside one of a counted one
_ON_INPUTS = 1e2  # and a miss of a bound on inputs, beside one on outputs
_DELAYED = 0.05  # of an input's largest effect on a row: a first effect below it is a delay's noise


class PlannedInput(NamedTuple):
    """The first input of a plan, and the constraints whose next bound it cannot keep.

    With priced spending, `loss_price` is what it paid, and `memory` has the base of the next
    price. The rest is what `spmpc.control.plan.planned` needs.
    """

    u: Array
    ran_out: Mask
    loss_price: Array
    memory: Memory
    x: Array
    forecast: Array
    later: tuple[Prediction, Array]


class Doubt(NamedTuple):
    """What widens the bands.

    For each constraint: `age` counts the steps since its outputs were read, and `widening` is what
    its readings outside their band have added while it was in debt.
    """

    age: Indices
    widening: Array


@never_copied
class BandPlanner:
    """Plans on the states of an output model. Each step has a row for every constraint."""

    def __init__(self, problem: Problem, bands: Bands) -> None:
        self.problem, self.bands, first = problem, bands, problem.phases[0]
        self._predictions = Predictions(problem, [np.zeros(first.B.T.shape)] * len(problem.phases))
        # A row's unit is the most that one step's input moves it, which may take some steps.
        powers = (np.linalg.matrix_power(first.A, k) for k in range(len(first.A)))
        self._responses = np.array([power @ first.B for power in powers])
        effects = self._effects(first.g, first)
        delays = (effects >= _DELAYED * effects.max(axis=0)).argmax(axis=0)
        self._delays = np.minimum(delays, problem.horizon - 1)
        varies = any(not value.constant for term in problem.costs for value in term.values)
        varies |= len({(each.g.tobytes(), id(each.input)) for each in problem.phases}) > 1
        priced = is_priced(problem)
        self._pricing = Pricing(problem, layers=1) if priced else None
        self._steepness: dict[PlanRows, Array] = {}
        self._curves: dict[tuple[int, bytes, float], LossCurve] = {}
        # Bounds and prices alone need no program of their own.
        self._plans = len(problem.phases) if varies or priced else 1
        self._objectives: dict[tuple[int, bool], Objective] = {}
        self._h, self._most, self._counted = (
            np.array([getattr(each, key) for each in problem.phases])
            for key in ("h", "max_excess", "counted")
        )
        self._allowed = self._excesses(problem.allowed)
        # An indicator's share buys nothing, and a reserve that is forgotten is wasted.
        graded = [each.function != PowerLoss(0) for each in problem.constraints]
        self._shares = (problem.forgetting == 1) & np.array(graded, dtype=bool)

    def plan(
        self, x: Array, counter: Counter, forecast: Array, request: Request, doubt: Doubt
    ) -> PlannedInput:
        """`counter` has seen the present state `x`."""
        phase = (counter.phase - 1) % len(self.problem.phases)
        objective = self._objective(phase, "input" in request.memory)
        plan, problem = objective.plan, self.problem
        own = len(plan.inputs) + np.arange(problem.horizon * len(problem.constraints))
        b = plan.left(x) - plan.forecast_effect(forecast)
        b[own] += self.bounds(counter, doubt).ravel() / plan.unit[own]
        # No plan should spend a full input on a step that it can hardly move.
        rows = own.reshape(problem.horizon, -1)
        early = rows[np.arange(len(rows))[:, None] < self._delays]
        b[early] = np.maximum(b[early], len(plan.prediction.scale))
        on_inputs = np.where(plan.loss_columns.any(axis=1), np.inf, b)  # a loss can always be paid
        count, misses = len(plan.prediction.scale), np.zeros(len(b))

        def solve(price: Array | None) -> tuple[Array, Array]:
            asked = request._replace(loss_price=None if price is None else price[:, 0])
            z = (
                objective.program(x, b, asked, forecast).solve()
                if self._in_reach(plan, on_inputs)
                else None
            )
            if z is None:
                least, misses[:] = self._least_misses(plan, on_inputs)
                z = objective.program(
                    x, b + misses + MISS_ROOM * (misses > 0), asked, forecast
                ).solve()
                z = np.pad(least, (0, len(plan.loss_units))) if z is None else z
            return z[:count], (z[count : count + len(plan.loss_units)] @ plan.loss_units)[:, None]

        price, memory = np.zeros((len(problem.constraints), 1)), dict[str, Array]()
        if self._pricing is None:
            z, _ = solve(None)
        else:
            if plan not in self._steepness:
                self._steepness[plan] = steepness(plan)
            ends = price_range(objective, request.prices, self._steepness[plan])
            budget = budget_of(problem, phase)
            z, price, memory = self._pricing.plan(request, counter, ends, budget, solve, runs=1)
        soonest = rows[self._delays, np.arange(rows.shape[1])]
        u, ran_out = plan.prediction.first_input(z), misses[soonest] > MISS_ROOM
        return PlannedInput(u, ran_out, price[:, 0], memory, x, forecast, (plan.prediction, z))

    def bounds(self, counter: Counter, doubt: Doubt) -> Array:
        """What each step's predicted ``g @ y`` must stay within, as (steps, constraints)."""
        leads = np.arange(self.problem.horizon)
        phases = (counter.phase + leads) % len(self.problem.phases)
        counted = self._counted[phases]
        band, largest = self._bands(phases, leads[:, None] + doubt.age)
        uncovered = np.minimum(largest - band, self._most[phases])
        spent = self._spending(counter, counted.cumsum(axis=0), uncovered)
        excess = np.minimum(spent, self._most[phases])
        excess -= doubt.widening
        return np.asarray(self._h[phases] + np.where(counted, excess, 0.0) - band)

    def _spending(self, counter: Counter, turn: Indices, uncovered: Array) -> Array:
        """The excess that the account pays for at each step, which is a constraint's `turn`-th.

        The slack is shared evenly by the next `layers` counted steps. Spent at once, it would leave
        no reserve, and each miss would be answered by an overshoot that earns nothing back. That
        reserve must pay for the log's errors that the band leaves `uncovered`; until it can, the
        first step keeps the difference in hand. Where a share is of no use, the first step gets
        the leeway and the credit frees the next ones. Where losses have a price, that decides: the
        first step may take the whole leeway, and the later ones any loss.
        """
        problem, leeway = self.problem, counter.repaying_leeway
        share = np.minimum(
            leeway, problem.allowed + (leeway - problem.allowed) / problem.most_layers
        )
        each, reserve = self._excesses(share), self._excesses(np.maximum(counter.slack, 0.0))
        later = np.where(turn <= problem.most_layers, each, self._allowed)
        shared = np.where(turn == 1, np.minimum(each, reserve - uncovered), later)

        whole = self._excesses(leeway)
        if self._pricing is not None:
            return np.where(
                turn == 1,
                np.where(self._shares, np.minimum(whole, reserve - uncovered), whole),
                np.inf,
            )
        freed = np.where(turn <= counter.credit, np.inf, np.minimum(whole, self._allowed))
        at_once = np.where(turn == 1, whole, freed)
        return np.where(self._shares, shared, at_once)

    def _bands(self, phases: Indices, leads: Indices) -> Array:
        """The bands and the log's largest errors, as (2, steps, constraints)."""
        if self._plans == 1:
            bands = list(map(self.bands.of, self.problem.phases[0].g, leads.T))
            return np.reshape(bands, (-1, len(leads), 2)).T
        steps = zip(phases.tolist(), leads, strict=True)
        rows = [list(map(self.bands.of, self.problem.phases[j].g, own)) for j, own in steps]
        return np.reshape(rows, (len(leads), -1, 2)).transpose(2, 0, 1)

    def _excesses(self, losses: Array) -> Array:
        pairs = zip(self.problem.constraints, losses.tolist(), strict=True)
        return np.array([each.function.inverse(loss * (1 + FORGIVEN)) for each, loss in pairs])

    @staticmethod
    def _in_reach(plan: PlanRows, b: Array) -> bool:
        """False if some row cannot be kept by itself, which spares a solver the search."""
        if not plan.is_small:
            return True
        G, (lower, upper, _) = plan.take(np.arange(len(b))), plan.simple
        return bool((np.minimum(G * lower, G * upper).sum(axis=1) <= b + TOLERANCE).all())

    def _least_misses(self, plan: PlanRows, b: Array) -> tuple[Array, Array]:
        """The plan that passes its bounds by least, the sooner ones first; and by how much."""
        hard = np.where([each.hard for each in self.problem.constraints], _HARD, 1.0)
        ranks = hard * np.where(self.problem.carried.rows, _ON_INPUTS, 1.0)
        weights = np.outer(_LATER ** np.arange(self.problem.horizon), ranks)
        return least_misses(plan, b, weights.ravel())

    def _effects(self, g: Array, phase: Phase) -> Array:
        """How far one step's inputs can move each row, 1, 2, ... steps later."""
        return np.asarray(np.abs(g @ self._responses) @ np.ptp(phase.input.bounds(), axis=0))

    def _curve(self, phase: Phase, row: int) -> LossCurve:
        """The expected loss under the log's errors, as soon as an input can answer them."""
        if (key := (row, phase.g[row].tobytes(), phase.max_excess[row])) not in self._curves:
            spread = float(self.bands.errors(phase.g[row], self._delays[row]).std())
            furthest = min(phase.max_excess[row], self._effects(phase.g, phase)[:, row].sum())
            self._curves[key] = normal_curve(phase.losses[row], spread, furthest or 1.0)
        return self._curves[key]

    def _objective(self, phase: int, follows: bool) -> Objective:
        if (key := (phase % self._plans, follows)) not in self._objectives:
            problem, blocks = self.problem, []
            for step, now in enumerate(self._predictions.phases(key[0])[:-1]):
                own, g = problem.phases[now], problem.phases[problem.following(now)].g
                unit = self._effects(g, own).max(axis=0)
                rows = g @ np.hstack([own.A, own.B]), np.zeros(len(g)), unit, g @ own.D
                blocks.append(StepRows("nominal", step, *rows))
            phases = self._predictions.phases(key[0]) if self._pricing else []
            for step, (now, after) in enumerate(itertools.pairwise(phases)):
                for row in np.flatnonzero(problem.phases[after].counted).tolist():
                    blocks += loss_rows(
                        problem, now, step, row, self._curve(problem.phases[after], row)
                    )
            self._objectives[key] = Objective(
                PlanRows(problem, self._predictions, key[0], blocks), follows
            )
        return self._objectives[key]
