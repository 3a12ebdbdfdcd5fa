"""The value of a plan's last state: what it saves in a tail of further steps.

Without one, a plan ends with its store empty, however cheap the energy is that could fill it. A
tail values only what will be needed, so it buys no heat for a summer.
"""

from __future__ import annotations

import numpy as np

from invariant.base.arrays import Array
from spmpc.control.envelope import over_horizon
from spmpc.control.mpc.prediction import Prediction, slices
from spmpc.model.costs import Custom
from spmpc.model.problem import Problem

_FORGOTTEN = 0.01  # of the first input's largest effect on a state: less at the end is not stored


def can_store(problem: Problem, prediction: Prediction) -> bool:
    """Whether a plan's first input still acts at its end, to which its cost gives no value."""
    if problem.quadratics or problem.terms(Custom):
        return False
    effects = [np.abs(prediction.from_z[x, prediction.z[0]]).max(axis=1) for x in prediction.x[1:]]
    last, alike = effects[-1], [each for each in effects if len(each) == len(effects[-1])]
    return bool((last > _FORGOTTEN * np.max(alike, axis=0)).any())


def prices_with_tail(
    problem: Problem, phase: int, prices: Array, steps: int, given: bool
) -> list[Array]:
    """The prices of so many steps: those of the horizon, which are end to end, and the tail's.

    The tail has the problem's own prices; or if a forecast was `given`, the mean of the horizon's.
    """
    own = [problem.phases[(phase + k) % len(problem.phases)].price for k in range(steps)]
    rows = [prices[part] for part in slices(map(len, own[: problem.horizon]))]
    sizes = set(map(len, rows)) if given else ()
    means = {size: np.mean([row for row in rows if len(row) == size], axis=0) for size in sizes}
    return rows + [means.get(len(row), row) for row in own[problem.horizon :]]


def vary(prices: list[Array]) -> bool:
    last = {len(row): row for row in prices}
    flat = np.concatenate([last[len(row)] for row in prices])
    return not np.allclose(np.concatenate(prices), flat, atol=0)


def forecast_with_tail(problem: Problem, phase: int, forecast: Array, steps: int) -> Array:
    """The horizon's forecasts, and then the tail's: that of a period before, or else the last."""
    period = len(problem.phases)
    sizes = (problem.phases[(phase + k) % period].disturbance.dim for k in range(problem.horizon))
    rows = [forecast[part] for part in slices(sizes)]
    while len(rows) < steps:
        rows.append(rows[-period] if len(rows) >= period else rows[-1])
    return np.concatenate(over_horizon(problem, phase, rows, steps))
