"""The control law, (3.31) of the thesis: the admissible input of least cost."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, Indices, expect
from spmpc.control import recovery
from spmpc.control.admissible import Situation, relief
from spmpc.control.counter import Counter
from spmpc.control.envelope import forecast_rows, over_horizon
from spmpc.control.mpc.affine import AffineFormulation
from spmpc.control.mpc.explicit import ExplicitFormulation
from spmpc.control.mpc.formulation import Formulation
from spmpc.control.mpc.implicit import without_plan
from spmpc.control.mpc.objective import Request
from spmpc.control.mpc.tube import TubeFormulation
from spmpc.control.protocol import Decision, Policy, as_inputs
from spmpc.control.spending.price import is_priced
from spmpc.control.spending.priced import PricedSpending
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory, as_forecast, first_memory, remember
from spmpc.sets.explicit import Sets, layer_count
from spmpc.sets.implicit import ImplicitSets


class ControllerState(NamedTuple):
    """All that the law carries from one step to the next. A batch has a column for each run.

    `layer` is the one that the last input aimed at, and `expected` is ``Ax + Bu + Dd`` of that
    step. `carried` holds the states that stand for constraints on inputs.
    """

    counter: Counter
    layer: Any
    memory: Memory
    expected: Array | None = None
    last_input: Array | None = None
    carried: Array | None = None


class StochasticMPC:
    """The thesis's controller as a `ControlLaw`. `Controller` adds the state of one run to it."""

    def __init__(
        self, problem: Problem, policy: Policy | None, recover: bool, any_start: bool
    ) -> None:
        self.problem, self.policy = problem, policy
        self.recover, self.any_start = recover, any_start

    def _use(self, sets: Sets | ImplicitSets) -> None:
        self.sets = sets
        self.form: Formulation
        if isinstance(sets, ImplicitSets):
            implicit = AffineFormulation if self.problem.recourse == "affine" else TubeFormulation
            self.form = implicit(self.problem, sets)
        else:
            expect(sets, Sets, "sets")
            self.form = ExplicitFormulation(self.problem, sets)
        sets.check_for(self.problem)
        self.priced = PricedSpending(self.form, sets) if is_priced(self.problem) else None

    def init(self, phase: int, last_input: Array | None, runs: range) -> ControllerState:
        """As `ControlLaw.init`: an empty account."""
        memory = first_memory(self.problem, last_input, len(runs))
        return ControllerState(Counter.start(self.problem, phase), None, memory, None, last_input)

    def act(
        self,
        state: ControllerState,
        y: Array,
        phase: int,
        forecast: list[Array] | None,
        prices: ArrayLike | None,
        proposed: Array | None = None,
        recover: bool | None = None,
    ) -> tuple[Decision, ControllerState]:
        """As `ControlLaw.act`: count the states, and decide. A lone run's `y` may be a vector."""
        problem, now = self.problem, self.problem.phases[phase]
        forecast = None if problem.forecast is None else forecast
        x, memory = self._whole_state(state, y), state.memory
        counter, x = self._counted(state, x, phase), x.reshape(len(x), -1)
        if phase != state.counter.phase:  # the clocks have changed
            memory = without_plan(memory)
        decision = self.decide(phase, x, counter, memory, prices, proposed, forecast)
        if self.recover if recover is None else recover:
            decision = self.recovered(phase, x, decision, memory, forecast)
        known = None if forecast is None else now.onto_envelope(forecast[0])
        expected, u = now.nominal(x, decision.u, known), decision.u
        if y.ndim == 1:
            expected, u = expected[:, 0], u[:, 0]
        carried = expected[len(expected) - len(problem.carried) :]
        after = ControllerState(counter, decision.layer, decision.memory, expected, u, carried)
        return decision, after

    def _whole_state(self, state: ControllerState, y: Array) -> Array:
        """The measured states, followed by those that stand for constraints on inputs."""
        problem, carried = self.problem, state.carried
        if not problem.carried:
            return y
        if carried is None:
            carried = problem.carried.start(problem.phases[state.counter.phase], state.last_input)
            carried = carried if y.ndim == 1 else carried[:, None].repeat(y.shape[1], axis=1)
        return np.concatenate([y, carried])

    def _counted(self, state: ControllerState, x: Array, phase: int) -> Counter:
        """The account that has seen the whole states `x`, before a step out of `phase`."""
        counter = state.counter.see(x)
        return (
            counter if phase == state.counter.phase else counter.at(self.problem.following(phase))
        )

    def decide(
        self,
        phase: int,
        x: Array,
        counter: Counter,
        memory: Memory,
        prices: ArrayLike | None = None,
        proposed: Array | None = None,
        forecast: list[Array] | None = None,
    ) -> Decision:
        """Internal. (3.31): admissible inputs; where there is none, the one that misses by least.

        The `counter` has seen the states `x`.
        """
        problem, now = self.problem, self.situation(phase, x, counter, forecast)
        if proposed is None and self.policy is not None:
            answers = (self.policy(y, phase) for y in x[: problem.phases[phase].measured].T.copy())
            proposed = as_inputs(problem, phase, answers, "the policy's input")
        if problem.repays.any():
            now = self.form.repaying(now, counter)
        request = Request(self._prices(phase, prices), memory, proposed)
        if self.priced is None:
            decision = self.form.decide(now, request)
        else:
            decision = self.priced.decide(now, request, counter, prices is not None)
        assert decision.feasible is not None
        for run in (~decision.feasible).nonzero()[0].tolist() if problem.carried else ():
            decision.u[:, run] = recovery.applicable(problem, phase, x[:, run], decision.u[:, run])
        decision.memory.update(remember(problem, phase, decision.u, memory))
        return decision

    def situation(
        self, phase: int, x: Array, counter: Counter, forecast: list[Array] | None = None
    ) -> Situation:
        """Internal. The arguments of (3.29), from a `counter` that has seen the states `x`."""
        problem, layer = self.problem, np.atleast_1d(self.aim(counter))
        now = Situation(phase, x, layer, relief(problem, phase, counter))
        if forecast is None and problem.forecast is None:
            return now
        rows = forecast or forecast_rows(problem, phase, None) or []
        moved = over_horizon(problem, phase, rows, problem.horizon)
        return now._replace(forecast=np.concatenate(moved))

    def aim(self, counter: Counter) -> Indices:
        """Internal. r of (3.28), for each run."""
        return np.asarray(np.minimum(counter.layer, layer_count(self.problem, self.sets)))

    def recovered(
        self,
        phase: int,
        x: Array,
        decision: Decision,
        memory: Memory,
        forecast: list[Array] | None,
    ) -> Decision:
        """Internal. The `decision`, with a way back to the sets for each run that had no input."""
        if decision.feasible is None or decision.feasible.all():
            return decision
        u = decision.u.copy()
        for run in np.flatnonzero(~decision.feasible).tolist():
            own = forecast and [row[:, run : run + 1] for row in forecast]
            if (back := recovery.soonest_back(self.form, phase, x[:, run].copy(), own)) is not None:
                u[:, run] = recovery.applicable(self.problem, phase, x[:, run], back)
        memory = decision.memory | remember(self.problem, phase, u, memory)
        plan = None if decision.plan is None else np.where(decision.feasible, decision.plan, np.nan)
        return decision._replace(u=u, memory=memory, plan=plan)

    def _prices(self, phase: int, prices: ArrayLike | None) -> Array:
        forecast = functools.partial(as_forecast, self.problem, phase, prices, self.problem.horizon)
        return self.form.built(("prices", phase), forecast) if prices is None else forecast()
