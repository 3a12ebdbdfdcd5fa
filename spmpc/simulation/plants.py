"""What a controller acts on: the problem's own model, a user's function, or a simulator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, apply
from invariant.base.errors import InputError
from spmpc.model.problem import Problem

_DIVERGED = 1e30  # states are held within this, so that their squares stay finite

PlantFunction = Callable[[Array, Array, Array, int], ArrayLike]
"""A plant as a function: the next state, from ``(x, u, w, phase)``."""


class Drive(NamedTuple):
    """What moves a plant through one step: the input, the disturbance, and the step's phase."""

    u: Array
    w: Array
    phase: int


@runtime_checkable
class Plant(Protocol):
    """A plant that runs its own loop, as a simulator does. Each run has its own copy.

    If it has a method ``stamps(problem)``, that gives the time of each state, for plots and files.
    """

    def run(self, act: Callable[..., Drive], problem: Problem, run: int) -> ArrayLike:
        """Make one run of `problem.steps` steps.

        Parameters
        ----------
        act : callable
            Call ``u, w, phase = act(x)`` once a step, with the true state, which the report judges.
            With ``reading=``, the controller is given that in place of x. A plant with weather of
            its own gives its present value as ``disturbance=``; none is then drawn.
        problem : Problem
            The study's, with its `x0`, `start`, `steps` and `seed`.
        run : int
            The run's number, from 0.

        Returns
        -------
        (states,) array
            The true state after the last step.
        """


def as_batch_plant(own: list[Any], study: Problem) -> StateUpdate | Simulator:
    """The plant of a batch, whose states are columns. `own` has each run's, or None for each."""
    if isinstance(first := own[0], type) or not (
        first is None or isinstance(first, Plant) or callable(first)
    ):
        raise InputError(
            f"plant must be a function of (x, u, w, phase), or a Plant, not {first!r:.50}"
        )
    if isinstance(first, Plant):
        return Simulator(first)
    if study.x0 is None:
        raise InputError("the problem has no start: give x0")
    return StateUpdate(None if first is None else own)


class StateUpdate:
    """``x+ = f(x, u, w, phase)`` from `x0`, with an f for each run; or else the problem's model."""

    def __init__(self, functions: list[PlantFunction] | None) -> None:
        self._functions = functions

    def run(self, act: Callable[..., Drive], problem: Problem, runs: range) -> Array:
        x = np.repeat(np.asarray(problem.x0)[:, None], len(runs), axis=1)
        for step in range(problem.steps):
            u, w, phase = act(x)
            if self._functions is None:
                A, B, D = problem.system.at(phase)
                x = apply(A, x) + apply(B, u) + apply(D, w)
                if not np.abs(x).max() < _DIVERGED:  # such a run has long since failed
                    x = np.clip(x, -_DIVERGED, _DIVERGED)
            else:
                asked = zip(self._functions, x.T.copy(), u.T.copy(), w.T.copy(), strict=True)
                found = zip(runs, (f(x, u, w, phase) for f, x, u, w in asked), strict=True)
                after = problem.following(phase)
                x = np.transpose([_as_state(problem, after, step + 1, *each) for each in found])
        return x


class Simulator:
    """A user's `Plant`, one run at a time."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def run(self, act: Callable[..., Drive], problem: Problem, runs: range) -> Array:
        (run,), phases = runs, [problem.start]

        def column(x: ArrayLike) -> Array:
            return _as_state(problem, phases[-1], len(phases) - 1, run, x)[:, None]

        def one(x: ArrayLike, *, reading: Any = None, disturbance: Any = None) -> Drive:
            if len(phases) > problem.steps:
                raise InputError(f"the plant called act more than {problem.steps} times")
            told = (None if each is None else _column(each) for each in (reading, disturbance))
            u, w, phase = act(column(x), *told)
            phases.append(problem.following(phase))
            return Drive(u[:, 0].copy(), w[:, 0].copy(), phase)

        last = self._plant.run(one, problem, run)
        if len(phases) <= problem.steps:
            raise InputError(f"the plant called act {len(phases) - 1} times, not {problem.steps}")
        return column(last)


def _column(value: Any) -> Array:
    return np.array(value, dtype=float).reshape(-1, 1)


def _as_state(problem: Problem, phase: int, step: int, run: int, value: Any) -> Array:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        value = np.clip(value, -_DIVERGED, _DIVERGED)
    return problem.as_state(value, phase, f"the plant's state at step {step} of run {run}")
