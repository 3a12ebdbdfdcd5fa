"""What the schemes have in common. One that only tightens bounds defines just its margins."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple, Self

import numpy as np

from invariant.base.arrays import Array, Mask, expect
from spmpc.control.admissible import Situation
from spmpc.control.envelope import over_horizon
from spmpc.control.mpc.objective import Request
from spmpc.control.protocol import Decision
from spmpc.control.stepped import SteppedLaw
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory, as_forecast, first_memory, remember
from spmpc.schemes.errors import worst_error
from spmpc.schemes.planner import TightenedPlanner


class Past(NamedTuple):
    """What a scheme carries between steps, with a column for each run.

    `expected` is the mean of the next state, `carried` its part that stands for constraints on
    inputs, and `own` whatever else the scheme keeps.
    """

    memory: Memory
    carried: Array
    own: Any
    expected: Array | None = None


class Scheme(SteppedLaw):
    """MPC on the mean prediction, with a margin on each counted bound. The schemes derive from it.

    Give one to `simulate` or `compare`, or call ``u = scheme.step(x)`` in your own loop. A hard
    bound keeps one step's worst disturbance in hand, or four standard deviations of uncut noise.
    If an input takes several steps to reach it, it keeps that of each.

    Parameters
    ----------
    problem : Problem
        The system, the constraints, the cost and the horizon.

    Attributes
    ----------
    feasible : bool
        Whether the program of the last `step` had a solution.
    heeds_allowed : bool
        False for a scheme in which `allowed` plays no part, so that its front is one point.
    """

    heeds_allowed = True

    def __init__(self, problem: Problem) -> None:
        expect(problem, Problem, "problem")
        self.problem, self._settings = problem, dict[str, Any]()
        self._planner = TightenedPlanner(problem, self._hard_margin)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.problem})"

    def for_problem(self, problem: Problem) -> Self:
        return type(self)(problem, **self._settings)

    def init(self, phase: int, last_input: Array | None, runs: range) -> Past:
        """Internal. As `ControlLaw.init`."""
        problem = self.problem
        carried = problem.carried.start(problem.phases[phase], last_input)
        memory = first_memory(problem, last_input, len(runs))
        return Past(memory, np.repeat(carried[:, None], len(runs), 1), self._begin(phase, runs))

    def act(
        self, state: Past, y: Array, phase: int, forecast: list[Array] | None, prices: Any
    ) -> tuple[Decision, Past]:
        """Internal. As `ControlLaw.act`."""
        problem, now, x = self.problem, self.problem.phases[phase], np.vstack([y, state.carried])
        ahead = None
        if forecast and problem.forecast is not None:
            ahead = over_horizon(problem, phase, forecast, problem.horizon)
        margins, own = self._margins(state, x, phase)
        relief, layer = self._relief(phase, margins, x.shape[1]), np.ones(x.shape[1], np.intp)
        situation = Situation(phase, x, layer, relief, np.concatenate(ahead) if ahead else None)
        request = Request(self._prices(phase, prices), state.memory)
        decision = self._decide(situation, request)
        u = _within_input_set(now, decision.u)
        w = now.disturbance.mean[:, None] + (ahead[0] if ahead else 0 * x[:1])
        expected = now.nominal(x, u, w)
        carried = expected[len(expected) - len(problem.carried) :]
        after = Past(remember(problem, phase, u, state.memory), carried, own, expected)
        return Decision(u, feasible=decision.feasible), after

    def _begin(self, phase: int, runs: range) -> Any:
        """The first `own` of `Past`."""

    def _margins(self, past: Past, x: Array, phase: int) -> tuple[Array, Any]:
        """How far below each counted bound the plans from the states `x` must stay, as (steps,
        constraints, runs), where the last axis may be 1. And the next `own` of `Past`."""
        return np.zeros((self.problem.horizon, len(self.problem.constraints), 1)), None

    def _hard_margin(self, now: Phase, rows: Array) -> Array:
        return worst_error(now, rows)

    def _decide(self, now: Situation, request: Request) -> Decision:
        plans, feasible = self._planner.solve(now, request)
        return Decision(self._planner.predictions[now.phase].first_input(plans), feasible=feasible)

    def _relief(self, phase: int, margins: Array, runs: int) -> Array:
        """What is added to the constraints' bounds, step after step, with a column for each run."""

        def hard() -> tuple[Mask, Array]:
            steps = [self.problem.phases[j] for j in self._planner.predictions.phases(phase)]
            own = [self._planner.kept_in_hand(phase, k, each.g) for k, each in enumerate(steps[1:])]
            return np.array([each.counted for each in steps[1:]])[..., None], np.array(own)[
                ..., None
            ]

        counted, kept = self._planner.built(("hard", phase), hard)
        relief = -np.where(counted, margins, kept)
        return np.array(np.broadcast_to(relief, (*relief.shape[:2], runs)).reshape(-1, runs))

    def _prices(self, phase: int, prices: Any) -> Array:
        forecast = functools.partial(as_forecast, self.problem, phase, prices, self.problem.horizon)
        return self._planner.built(("prices", phase), forecast) if prices is None else forecast()


def _within_input_set(now: Phase, u: Array) -> Array:
    lower, upper = now.input.bounds()
    u = np.clip(u, lower[:, None], upper[:, None])
    for run in np.flatnonzero(~np.atleast_1d(now.input.contains(u.T))).tolist():
        u[:, run] = now.input.nearest(u[:, run])
    return u
