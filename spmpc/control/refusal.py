"""The errors for a step that the guarantee does not cover."""

from __future__ import annotations

import numpy as np

from invariant.base.arrays import Array
from spmpc.base import text
from spmpc.base.errors import InfeasibleError, SupportError
from spmpc.control.admissible import Situation
from spmpc.control.control_law import ControllerState
from spmpc.control.mpc.formulation import Formulation
from spmpc.model.problem import Problem


def beyond_support(
    problem: Problem, before: ControllerState, x: Array, simulated: bool = False
) -> Array:
    """For each column of `x`, how far it is from anywhere that the last step could have led."""
    if before.expected is None:
        return np.zeros(x.shape[1])
    phase, expected = before.counter.phase, before.expected.reshape(x.shape)
    return problem.phases[phase - 1].unexplained(expected, x, problem.phases[phase].g, simulated)


def last_miss(before: ControllerState, x: Array, run: int) -> tuple[int, Array] | None:
    """The `last` of `refusal`, for one column of `x`."""
    if before.expected is None:
        return None
    return before.counter.phase - 1, (x - before.expected.reshape(x.shape))[:, run]


def refusal(
    form: Formulation, now: Situation, feasible: bool, beyond: float, last: tuple[int, Array] | None
) -> InfeasibleError:
    """The error for one state, which is `beyond` the support or not `feasible`.

    `last` is the phase of the last step, and how far the state is from where that step aimed.
    """
    problem = form.problem
    where = f"{text.vector(now.x)} at {problem.phase_name(now.phase)}"
    advice = "The guarantee does not cover this step; use recover=True to go on through such steps"
    if beyond > 0 and last and (odd := problem.phases[last[0]].odd_disturbance(last[1])):
        name, unit = problem.labels.of("disturbances", odd[0])
        what = name if problem.forecast is None else f"the surprise in {name}"
        bounds = f"{odd[2]:.4g} to {odd[3]:.4g} {unit}".strip()
        advice = f"It is as if {what} had been {odd[1]:.4g}, outside {bounds}. {advice}"
    if feasible:
        return SupportError(
            f"the state {where} is {beyond:.4g} beyond anything that the last input and the "
            f"assumed disturbances explain. {advice}",
            beyond,
        )
    reason, shortfall = miss(form, now)
    return InfeasibleError(f"no input is admissible from {where}: {reason}. {advice}", shortfall)


def miss(form: Formulation, now: Situation) -> tuple[str, float]:
    """For a state with no admissible input: why, in words, and by how much."""
    bound, shortfall = form.miss(now)
    return f"the best input misses {bound} by {shortfall:.4g}", shortfall
