"""What a controller predicted when it last chose an input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from invariant.base.arrays import Array
from spmpc.control.mpc.prediction import Prediction
from spmpc.model.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class PlannedTrajectory:
    """A step's plan, under the forecast and the mean disturbance. `spmpc.plots.plan` draws it.

    It is one step long where nothing further was planned: for an input that was proposed to
    explicit sets, after a solver's failure, and in a recovery. NaN pads a size that changes with
    the phase.

    Attributes
    ----------
    problem : Problem
        The controller's problem.
    phase : int
        The phase of the first state.
    u : (steps, inputs) array
        The inputs. The first is the one that `step` returned.
    x : (steps + 1, states) array
        The states, from the one that `step` was given. Those of an `OutputController` are its
        estimate of the states of the model's `to_system`.
    y : (steps + 1, outputs) array
        The outputs of an `OutputController`; else the states again.
    """

    problem: Problem
    phase: int
    u: Array
    x: Array
    y: Array

    def __repr__(self) -> str:
        return f"PlannedTrajectory(phase={self.phase}, steps={len(self.u)})"


def planned(
    problem: Problem,
    phase: int,
    x: Array,
    u: Array,
    forecast: Array | None,
    later: tuple[Prediction, Array] | None,
    outputs: int | None = None,
) -> PlannedTrajectory:
    """The plan from `x` that starts with `u`, and goes on with the decisions of `later`, if any.

    `forecast` holds the horizon's forecasts end to end.
    """
    phases = [problem.phases[(phase + k) % len(problem.phases)] for k in range(problem.horizon)]
    means = [each.disturbance.mean for each in phases]
    if later is None:
        w = means[0] if forecast is None else means[0] + forecast[: len(means[0])]
        inputs, states = [u], [x, phases[0].A @ x + phases[0].B @ u + phases[0].D @ w]
    else:
        prediction, first = later[0], later[0].z[0]
        z = later[1][: len(prediction.scale)].copy()
        z[first] = prediction.first_decision(u)
        s = prediction.from_x @ x + prediction.from_z @ z + prediction.under(means)
        s += 0.0 if forecast is None else prediction.from_d @ forecast
        inputs, states = [s[part] for part in prediction.u], [s[part] for part in prediction.x]
    path = _padded([each[: len(each) - len(problem.carried)] for each in states])
    return PlannedTrajectory(problem, phase, _padded(inputs), path, path[:, :outputs])


def _padded(rows: Sequence[Array]) -> Array:
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows])
