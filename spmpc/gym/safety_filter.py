"""The safety filter between an agent and its environment."""

from __future__ import annotations

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from invariant.base.errors import InputError
from spmpc.control.controller import Controller
from spmpc.gym import spaces
from spmpc.gym.environment import Info, ProblemEnv
from spmpc.sets.explicit import Sets
from spmpc.sets.implicit import ImplicitSets

_SAME = 1e-6  # of an input's range: a smaller change is a solver's rounding
_ALTERED = (
    "a wrapper within the SafetyFilter changes the actions, which would void the guarantee; "
    "put it around the filter instead"
)


class SafetyFilter(gymnasium.Wrapper[Any, ArrayLike, Any, ArrayLike]):
    """Replaces each action by the nearest admissible input, so that any agent keeps the guarantee.

    The guarantee holds within each episode, since `reset` empties the account. The reward is that
    of the input that was applied.

    Parameters
    ----------
    env : ProblemEnv
        It may be wrapped, by anything that hands each action on once and unchanged.
    sets : Sets or ImplicitSets, optional
        Those of the environment's problem. They are computed if not given.

    Raises
    ------
    InputError
        If `env` is no `ProblemEnv` or has other actions, the sets are for another problem, or the
        problem's noise is not cut.
    StartError
        If the guarantee does not hold from `x0`.
    NoSequenceError
        If sets must be computed, and no invariant sequence exists.

    Examples
    --------
    >>> from spmpc import bank
    >>> from spmpc.gym import ProblemEnv, SafetyFilter
    >>> env = SafetyFilter(ProblemEnv(bank.dear_step()))
    >>> observation, info = env.reset(seed=0)
    >>> *_, info = env.step([0.0])  # would leave a shortfall of 1
    >>> info["input"].round(1), info["filtered"]
    (array([0.8]), True)
    """

    def __init__(
        self, env: gymnasium.Env[Any, ArrayLike], sets: Sets | ImplicitSets | None = None
    ) -> None:
        plant = getattr(env, "unwrapped", env)
        if not isinstance(plant, ProblemEnv):
            raise InputError(f"env must be a ProblemEnv, not {type(plant).__name__}")
        if env.action_space != plant.action_space:
            raise InputError(_ALTERED)
        super().__init__(env)
        problem, box = plant.problem, spaces.action_space(plant.problem)
        self._plant, self._rounding = plant, _SAME * (box.high - box.low)
        # The agent decides how the allowance is spent, so no plan needs to price it.
        self._controller = Controller(problem.replace(spending="thesis"), sets, recover=True)
        self._controller.check_start(problem.first_state, problem.start)
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """As `ProblemEnv.reset`, which empties the filter's account too."""
        first = self.env.reset(seed=seed, options=options)
        self._controller.reset()
        self._started = True
        return first

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """As `ProblemEnv.step`, with three more entries in `info`.

        "proposed" is the action, and "filtered" says whether another input took its place.
        "covered" is False if the step began after a disturbance outside the problem's support, or
        had no admissible input. The filter then takes the soonest way back.
        """
        if not self._started:
            raise gymnasium.error.ResetNeeded("no episode is under way: call the filter's reset")
        controller, proposed = self._controller, self._plant.as_input(action)
        x, forecast = self._plant.measurement()
        u = controller.step(x, forecast=forecast, proposed=proposed)
        whole = spaces.padded(u, len(self._rounding))
        observation, reward, terminated, truncated, info = self.env.step(whole)
        rounding = self._rounding[: len(u)]
        if (np.abs(info["input"] - u) > rounding).any():
            raise InputError(_ALTERED)
        info |= {
            "proposed": proposed,
            "filtered": bool((np.abs(u - proposed) > rounding).any()),
            "covered": not (controller.outside or controller.recovering),
        }
        return observation, reward, terminated, truncated, info
