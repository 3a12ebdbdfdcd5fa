"""The validation of runs that were made elsewhere."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from spmpc.model.forecasters import Given
from spmpc.model.problem import Problem
from spmpc.simulation.audit import Audit, Step, stretch_length
from spmpc.simulation.closed_loop import shapes
from spmpc.simulation.execution import forecaster_for
from spmpc.simulation.report import Report, judge


def validate(
    problem: Problem,
    x: ArrayLike,
    u: ArrayLike,
    *,
    forecast: ArrayLike | None = None,
    start: int | None = None,
) -> Report:
    """The report on runs made elsewhere, such as in your own loop.

    Parameters
    ----------
    problem : Problem
        The model that the runs should fit, and the guarantee to check.
    x : (runs, steps + 1, states) or (steps + 1, states) array
        The states. NaN pads a size that changes with the phase.
    u : (runs, steps, inputs) or (steps, inputs) array
        The inputs that were applied.
    forecast : (runs, steps, disturbances) or (steps, disturbances) array, optional
        For a problem with an envelope: what was forecast for each step when its input was chosen.
    start : int, optional
        The phase of the first state; by default the problem's.

    Returns
    -------
    Report
        The checks of `simulate`, and that each step fits the model and the support.

    Raises
    ------
    InputError
        If a shape does not fit, or the forecasts of a problem with an envelope are missing.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.OfficeZone(step=3600).problem("Integ1.0")
    >>> runs = spmpc.simulate(problem, runs=5, steps=24)
    >>> spmpc.validate(problem, runs.x, runs.u).passed
    True
    >>> spmpc.validate(problem, runs.x - 1, runs.u).passed  # a kelvin colder
    False
    """
    first = problem.start if start is None else problem.as_phase(start, "start")
    try:
        states, inputs = (np.array(each, dtype=float, ndmin=3) for each in (x, u))
    except (TypeError, ValueError):
        raise InputError(
            "x and u must be arrays of numbers; pad a changing size with NaN"
        ) from None
    runs, steps = inputs.shape[:2]
    needed = [(runs, *shapes(problem.replace(steps=max(steps, 1)))[key]) for key in "xu"]
    needed[0] = (*needed[0][:2], needed[0][2] - len(problem.carried))
    if [states.shape, inputs.shape] != needed or not runs:
        raise InputError(
            f"x and u have shapes {states.shape} and {inputs.shape}, "
            f"not {needed[0]} and {needed[1]}"
        )

    states, forecasts = _with_carried(problem, first, states, inputs), None
    if forecast is not None:
        given = forecaster_for(problem.replace(runs=runs, steps=max(steps, 1)), forecast)
        if not isinstance(given, Given):
            raise InputError("forecast must be the forecasts that were used, as an array")
        if given.values.shape[1] != steps:
            raise InputError(f"forecast has {given.values.shape[1]} rows, but u has {steps}")
        forecasts = np.broadcast_to(given.values, (runs, *given.values.shape[1:]))
    elif problem.forecast is not None:
        raise InputError("the problem has an envelope, so give the forecast of each step")

    def at(values: Array, name: str, step: int) -> Array:
        phase = problem.phases[(first + step) % len(problem.phases)]
        size = {"x": phase.states, "u": phase.input.dim, "forecast": phase.disturbance.dim}[name]
        return as_array(values[:, step, :size], f"{name} at step {step}", 2).T

    def step_at(step: int) -> Step:
        phase = (first + step) % len(problem.phases)
        known = None if forecasts is None else at(forecasts, "forecast", step)
        x, u, after = at(states, "x", step), at(inputs, "u", step), at(states, "x", step + 1)
        return Step(phase, x, u, after, problem.phases[phase].price, known)

    audit, length = Audit(problem, first, at(states, "x", 0)), stretch_length(runs)
    for begin in range(0, steps, length):
        audit.take([step_at(step) for step in range(begin, min(begin + length, steps))])
    return judge(problem, audit.evidence, steps)


def _with_carried(problem: Problem, first: int, states: Array, inputs: Array) -> Array:
    """The states, followed by those that stand for constraints on inputs."""
    if not (count := len(problem.carried)):
        return states
    states = np.pad(states, ((0, 0), (0, 0), (0, count)))
    states[:, 0, -count:] = problem.carried.start(problem.phases[first], problem.last_input)
    for step in range(inputs.shape[1]):
        phase = problem.phases[(first + step) % len(problem.phases)]
        states[:, step + 1, -count:] = phase.nominal(states[:, step].T, inputs[:, step].T, None)[
            -count:
        ].T
    return states
