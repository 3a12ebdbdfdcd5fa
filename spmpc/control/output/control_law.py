"""Estimate, count and plan: the control law for a plant of which only outputs are measured."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from spmpc.base.text import listed
from spmpc.control.counter import ACCOUNT, Counter
from spmpc.control.mpc.objective import Request
from spmpc.control.output.bands import Bands
from spmpc.control.output.planner import BandPlanner, Doubt, PlannedInput
from spmpc.control.protocol import Decision
from spmpc.model.kalman import KalmanFilter
from spmpc.model.output_model import OutputModel, as_known, by_name, estimator_of
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory, as_forecast, first_memory, remember

_WIDENING = 0.5  # share of a miss beyond the band that is added to it, in debt
_FADING = 0.95  # of that, at each counted step


class OutputState(NamedTuple):
    """All that one run carries from one step to the next."""

    counter: Counter
    estimator: KalmanFilter
    carried: Array
    memory: Memory
    doubt: Doubt


class BandMPC:
    """MPC with bands and an account, as a `ControlLaw`. `OutputController` adds one run's state."""

    def __init__(self, model: OutputModel, problem: Problem, bands: Bands) -> None:
        self.model, self.problem, self._planner = model, problem, BandPlanner(problem, bands)

    def init(self, phase: int, last_input: Array | None, runs: range) -> list[OutputState]:
        """As `ControlLaw.init`: an empty account, and an estimate that knows only the log."""
        problem, count = self.problem, len(self.problem.constraints)
        last = problem.last_input if last_input is None else last_input
        state = OutputState(
            Counter.start(problem, phase),
            estimator_of(self.model, phase),
            problem.carried.start(problem.phases[phase], last),
            first_memory(problem, last),
            Doubt(np.zeros(count, np.intp), np.zeros(count)),
        )
        return [state] * len(runs)

    def act(
        self,
        state: list[OutputState],
        y: Array,
        phase: int,
        forecast: list[Array] | None,
        prices: Any,
    ) -> tuple[Decision, list[OutputState]]:
        """As `ControlLaw.act`, one run after another."""
        inputs, paid, after = [], [], []
        for run, own in enumerate(state):
            rows = forecast and [row[:, run] for row in forecast]
            chosen, own, _ = self._advance(own, y[:, run], phase, rows, prices)
            inputs.append(chosen.u)
            paid.append(chosen.loss_price)
            after.append(own)
        return Decision(np.transpose(inputs), loss_price=np.transpose(paid)), after

    def _advance(
        self, state: OutputState, reading: Any, phase: int, forecast: Any, prices: Any
    ) -> tuple[PlannedInput, OutputState, dict[str, Any]]:
        """One run's plan, its next state, and this step's row of an `OutputReport`."""
        problem, model = self.problem, self.model
        now, y = problem.phases[phase], self._as_reading(by_name(reading, model.outputs, "y"))
        known = as_known(model, forecast, problem.horizon)
        costs = as_forecast(
            problem, phase, by_name(prices, model.inputs, "prices"), problem.horizon
        )

        estimator, offset = copy.copy(state.estimator), model.offsets[phase % model.period]
        surprise = y - estimator.C @ estimator.x - offset
        estimate = estimator.correct(y - offset)
        outputs = np.where(np.isnan(y), estimator.C @ estimate + offset, y)
        x = np.concatenate([outputs, estimate, state.carried])
        counter, doubt, row = self._count(state.counter.at(phase), state.doubt, x, surprise)

        ahead = (phase + 1 + np.arange(problem.horizon)) % model.period
        w = np.hstack([known, model.offsets[ahead]])
        request = Request(costs, {key: value[:, 0] for key, value in state.memory.items()})
        chosen = self._planner.plan(x, counter, w.ravel(), request, doubt)

        u = chosen.u
        estimator.predict((now.B @ u + now.D @ w[0])[len(y) :][: len(estimate)])
        carried = (now.A @ x + now.B @ u)[len(y) + len(estimate) :]
        memory = remember(problem, phase, u[:, None], state.memory) | chosen.memory
        row |= {
            "phase": [phase],
            "y": y,
            "u": u,
            "price": costs[: len(u)],
            "ran_out": chosen.ran_out,
        }
        return chosen, OutputState(counter, estimator, carried, memory, doubt), row

    def _count(
        self, before: Counter, doubt: Doubt, x: Array, surprise: Array
    ) -> tuple[Counter, Doubt, dict[str, Any]]:
        """The account after a state, and its part of the record. Only readings are counted."""
        now, missing = self.problem.phases[before.phase], np.isnan(surprise)
        g, after = now.g[:, : len(surprise)], before.see(x)
        blind = now.shared((g[:, missing] != 0).any(axis=1)).astype(bool)
        kept = {key: np.where(blind, getattr(before, key), getattr(after, key)) for key in ACCOUNT}
        after, excess = replace(after, **kept), now.excess(x[:, None])
        found = list(map(self._planner.bands.of, now.g, doubt.age))
        band, largest = np.reshape(found, (-1, 2)).T
        beyond = (g @ np.nan_to_num(surprise) - band) * ~blind * (not before.first)
        counted = before.counted & ~blind
        seen = {
            "loss": np.where(counted, now.loss(excess)[:, 0], np.nan),
            "average": after.average,
            "debt": np.maximum(-after.slack, 0.0),
            "credit": np.maximum(after.slack, 0.0),
            "excess": np.where(blind, np.nan, excess[:, 0]),
            "outside": beyond > 0,
        }
        # Bands that are too narrow would let a debt grow for good, but one miss says little.
        widening = doubt.widening * np.where(counted, _FADING, 1.0)
        widening += (after.slack < before.slack) * np.clip(_WIDENING * beyond, 0.0, largest)
        return after, Doubt((doubt.age + 1) * blind, widening * (after.slack < 0)), seen

    def _as_reading(self, y: Any) -> Array:
        names = self.model.outputs
        try:
            values = np.atleast_1d(np.array([np.nan] * len(names) if y is None else y, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"y must hold numbers, not {y!r:.50}") from None
        if values.shape != (len(names),):
            raise InputError(f"y has shape {values.shape}, but the outputs are {listed(names)}")
        as_array(np.where(np.isnan(values), 0.0, values), "y", 1)
        return values
