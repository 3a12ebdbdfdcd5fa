"""A problem as an environment, with the disturbances, the cost and the account of `simulate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, apply, as_array, as_count, expect
from invariant.base.errors import InputError
from spmpc.control.counter import Counter
from spmpc.gym import spaces
from spmpc.model.laws import Law
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import first_memory, step_cost
from spmpc.simulation.disturbances import Disturbance, Drawn

Observation = dict[str, Any]
Info = dict[str, Any]

_RUNS = 2**62  # an episode is one of so many runs, so that none is met twice


class ProblemEnv(gymnasium.Env[Observation, ArrayLike]):
    """A problem as a Gymnasium environment. The reward is minus the step's cost.

    An action is an input, in its own units. One outside the phase's `input` set is replaced by the
    nearest inside. No other bound is kept: `info` reports on them, and `SafetyFilter` keeps them.
    An episode starts at `x0`, is truncated after the problem's `steps`, and never terminates.

    An observation is a dict of "phase" and "state". As far as the problem has them, it also holds
    the "slack" of each average, this step's "forecast", the "last_input" (for a rate limit or
    `Moves`) and each "peak" so far. Where a size changes with the phase, observations are padded
    with zeros, and the spare entries of an action are ignored.

    Parameters
    ----------
    problem : Problem
        With an `x0`. A `Custom` cost has no value per step, and is no part of the reward.
    disturbance : Law or list of Law, optional
        What the plant really meets, if not what the problem assumes.

    Raises
    ------
    InputError
        If the problem has no start, or the disturbance does not fit it.

    Examples
    --------
    >>> from spmpc import bank
    >>> from spmpc.gym import ProblemEnv
    >>> env = ProblemEnv(bank.dear_step())
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([1.5])
    >>> int(observation["phase"]), reward
    (1, -1.5)
    """

    def __init__(self, problem: Problem, *, disturbance: Law | Sequence[Law] | None = None) -> None:
        expect(problem, Problem, "problem")
        if problem.x0 is None:
            raise InputError("the problem has no start: give x0")
        self.problem, self._first = problem, problem.first_state
        self.action_space = self._actions = spaces.action_space(problem)
        self.observation_space = spaces.observation_space(problem)
        self._sizes = spaces.observed_sizes(problem)
        # One step more, since the last observation has a forecast too.
        met = problem.disturbance if disturbance is None else disturbance
        self._source = Drawn(problem.replace(disturbance=met, steps=problem.steps + 1))
        self._coming: list[Disturbance] = []  # the next one last

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode from `x0`, with an empty account: no slack or debt is carried over.

        Parameters
        ----------
        seed : int, optional
            Makes this episode and those after it repeatable.
        options : dict, optional
            ``{"run": k}`` gives the disturbances of run k of ``simulate(problem)``.

        Returns
        -------
        observation : dict
            Of the start.
        info : dict
            The start's "losses", "excess" and "average", as in `step`.

        Raises
        ------
        InputError
            If an option is unknown, or the run is no whole number from 0.
        """
        super().reset(seed=seed)
        problem, options = self.problem, options or {}
        if unknown := options.keys() - {"run"}:
            raise InputError(f"unknown option {unknown.pop()!r}: reset takes only 'run'")
        run = int(self.np_random.integers(_RUNS))
        run = as_count(options["run"], "run", least=0) if "run" in options else run
        self._coming = list(self._source.follow(range(run, run + 1), 1))[::-1]
        self._counter, self._last_input = Counter.start(problem), problem.last_input
        self._memory = first_memory(problem, problem.last_input)
        info = self._arrive(self._first[:, None])
        return self._observation(), info

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Apply an input.

        Parameters
        ----------
        action : (inputs,) array
            The input.

        Returns
        -------
        observation : dict
            Of the state that it led to.
        reward : float
            Minus the step's cost.
        terminated : bool
            Always False, so that breaking a bound is no way to stop paying.
        truncated : bool
            Whether this was the last of the problem's `steps`.
        info : dict
            The "input" that was applied. For each constraint, its "excess" ``g @ x - h``, its entry
            of "losses" (0 where it is not counted), and its weighted "average" loss so far.

        Raises
        ------
        InputError
            If the action has the wrong shape or is not finite.
        gymnasium.error.ResetNeeded
            Before the first `reset`, and after the last step.
        """
        u = self.as_input(action)
        problem, phase, now = self.problem, self._phase, self.problem.phases[self._phase]
        if (now.input.H @ u > now.input.h).any():
            u = now.input.nearest(u)
        x = now.nominal(self._x, u[:, None], None) + apply(now.D, self._coming.pop().w)
        x = np.clip(x, -spaces.FAR, spaces.FAR)
        cost, self._memory = step_cost(problem, phase, now.price, u[:, None], x, self._memory)
        self._last_input, info = u, self._arrive(x) | {"input": u.copy()}
        return self._observation(), -float(cost[0]), False, len(self._coming) == 1, info

    def as_input(self, action: ArrayLike) -> Array:
        """Internal. An action, checked, within the action space and cut to this phase's inputs."""
        if len(self._coming) < 2:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset")
        u, box = np.atleast_1d(as_array(action, "action", 0, 1)), self._actions
        if u.shape != box.shape:
            raise InputError(f"action has shape {u.shape}, but the action space has {box.shape}")
        return np.clip(u, box.low, box.high)[: self.problem.phases[self._phase].input.dim]

    def measurement(self) -> tuple[Array, Array | None]:
        """Internal. The state and the forecast, as `Controller.step` takes them."""
        rows = self._coming[-1].forecast
        state = self._x[: self.problem.phases[self._phase].measured, 0]
        return state, None if rows is None else rows[0].T

    def _arrive(self, x: Array) -> Info:
        """Move to the state `x`, a column with its carried part, and count it."""
        self._x, self._phase = x, self._counter.phase
        now = self.problem.phases[self._phase]
        excess = now.excess(x)
        losses = np.where(self._counter.counted, now.loss(excess)[:, 0], 0.0)
        self._counter = self._counter.add(losses)
        return {"losses": losses, "excess": excess[:, 0], "average": self._counter.average}

    def _observation(self) -> Observation:
        state, forecast = self.measurement()
        values = {
            "state": state,
            "slack": self._counter.slack[list(self.problem.accounts)],
            "forecast": forecast,
            "last_input": self._last_input,
            "peak": self._memory.get("peak"),
        }
        observation: Observation = {"phase": np.int64(self._phase)}
        for name, size in self._sizes.items():
            known = np.zeros(0) if (value := values[name]) is None else np.ravel(value)
            observation[name] = spaces.padded(known, size).clip(-spaces.FAR, spaces.FAR)
        return observation
