"""A `ControlLaw` that can also be stepped by hand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.control.envelope import forecast_rows
from spmpc.control.protocol import Decision
from spmpc.model.problem import Problem


class SteppedLaw(ABC):
    """It adds the state of one run to `init` and `act`. A study still runs it in batches."""

    problem: Problem
    feasible = True
    _run: tuple[int, Any] | None = None

    @abstractmethod
    def init(self, phase: int, last_input: Array | None, runs: range) -> Any:
        """Internal. As `ControlLaw.init`."""

    @abstractmethod
    def act(
        self, state: Any, y: Array, phase: int, forecast: list[Array] | None, prices: Any
    ) -> tuple[Decision, Any]:
        """Internal. As `ControlLaw.act`."""

    @abstractmethod
    def for_problem(self, problem: Problem) -> Self:
        """The same scheme with the same settings, for another problem.

        Parameters
        ----------
        problem : Problem
            Such as this one with another `allowed`.

        Returns
        -------
        Scheme
            A new object, with no past.
        """

    def reset(self, start: int | None = None, *, last_input: ArrayLike | None = None) -> None:
        """Forget the past, and expect the next state at the phase `start`.

        Parameters
        ----------
        start : int, optional
            By default the problem's.
        last_input : (inputs,) array, optional
            The input before the first step; by default the problem's.
        """
        problem, last = self.problem, self.problem.last_input
        phase = problem.start if start is None else problem.as_phase(start)
        if last_input is not None:
            last = problem.as_input(last_input, (phase - 1) % len(problem.phases), "last_input")
        self._run = phase, self.init(phase, last, range(1))

    def step(
        self,
        x: ArrayLike,
        *,
        forecast: ArrayLike | None = None,
        prices: ArrayLike | None = None,
        phase: int | None = None,
    ) -> Array:
        """Choose the next input. `feasible` then says whether the scheme's program had a solution.

        Parameters
        ----------
        x : (states,) array
            The measured state.
        forecast : (steps, disturbances) array, optional
            The forecast from this step on, for a problem with an envelope.
        prices : (steps, inputs) array, optional
            A forecast from this step on. Past its end, the problem's own prices hold.
        phase : int, optional
            The phase of this step, if it is not the one after the last.

        Returns
        -------
        (inputs,) array
            The input to apply.

        Raises
        ------
        InputError
            If an argument has the wrong shape or holds NaN.
        """
        if self._run is None:
            self.reset(phase)
        assert self._run is not None
        problem, (expected, state) = self.problem, self._run
        phase = expected if phase is None else problem.as_phase(phase)
        y, rows = problem.as_state(x, phase)[:, None], forecast_rows(problem, phase, forecast)
        decision, state = self.act(state, y, phase, rows, prices)
        self._run, self.feasible = (problem.following(phase), state), bool(decision.feasible)
        return np.array(decision.u[:, 0])
