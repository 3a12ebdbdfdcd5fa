"""What a closed loop asks of a controller, in three forms from the simplest to the fastest."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, Indices, Mask
from spmpc.model.problem import Problem

Policy = Callable[[Array, int], ArrayLike]
"""A controller as a function: the input, from the state and the phase."""


@runtime_checkable
class Steppable(Protocol):
    """A controller of one run, with its memory inside. Any object with these methods is one.

    A study gives each run a copy, and resets it. `step` also gets `phase`, `forecast` and `prices`,
    as `Controller.step` takes them, if its signature names them. In the same way `reset` gets
    `start` and `last_input`.
    """

    def reset(self) -> None:
        """Forget the past."""

    def step(self, x: Array) -> ArrayLike:
        """Choose the next input.

        Parameters
        ----------
        x : (states,) array
            The measured state.

        Returns
        -------
        (inputs,) array
            The input to apply.
        """


class Decision(NamedTuple):
    """What a `ControlLaw` chooses for a batch of runs. Only `u` is needed.

    Attributes
    ----------
    u : (inputs, runs) array
        The inputs, as columns.
    layer : (runs,) int array, optional
        The layer that each aims at, from 1.
    feasible : (runs,) bool array, optional
        Whether the law found an input that keeps its own conditions.
    fell_back : (runs,) bool array, optional
        Whether a solver failed, so that the input is admissible but not the best.
    memory : dict of str to array, optional
        What `Controller` keeps for its next decision.
    plan : (decisions, runs) array, optional
        The variables of `Controller`'s plans; NaN where it made none.
    loss_price : (constraints, runs) array, optional
        What its plans paid for a unit of each constraint's loss.
    """

    u: Array
    layer: Indices | None = None
    feasible: Mask | None = None
    fell_back: Mask | None = None
    memory: Any = None
    plan: Array | None = None
    loss_price: Array | None = None


@runtime_checkable
class ControlLaw(Protocol):
    """A controller of a whole batch of runs, with its state outside it. It is never copied."""

    def init(self, phase: int, last_input: Array | None, runs: range) -> Any:
        """Begin some runs.

        Parameters
        ----------
        phase : int
            The phase of their first state.
        last_input : (inputs,) array or None
            The input before it, if the problem states one.
        runs : range
            Their numbers in the study.

        Returns
        -------
        any
            The state that `act` is first given.
        """

    def act(
        self, state: Any, y: Array, phase: int, forecast: list[Array] | None, prices: Any
    ) -> tuple[Decision, Any]:
        """Choose the next input of each run.

        Parameters
        ----------
        state : any
            From `init`, or from the last call.
        y : (states, runs) array
            The measurements, as columns.
        phase : int
            The phase of this step.
        forecast : list of (disturbances, runs) arrays, or None
            The forecast of each coming step, if the study has one.
        prices : (steps, inputs) array or None
            The prices from this step on, if the study has others than the problem's.

        Returns
        -------
        decision : Decision
            The inputs.
        state : any
            For the next call.
        """


AnyController = Policy | Steppable | ControlLaw


def as_inputs(problem: Problem, phase: int, answers: Iterable[ArrayLike], name: str) -> Array:
    """The inputs of some runs, checked and as columns."""
    return np.transpose([problem.as_input(each, phase, name) for each in answers])
