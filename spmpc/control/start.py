"""Before the first step: whether the guarantee holds from the start, and on which sets."""

from __future__ import annotations

import warnings

import numpy as np

from invariant.base.arrays import Array
from spmpc.base import text
from spmpc.base.errors import StartError
from spmpc.control.admissible import Situation
from spmpc.control.control_law import StochasticMPC
from spmpc.control.counter import Counter
from spmpc.control.envelope import hardest_forecasts
from spmpc.control.mpc.objective import Request
from spmpc.control.refusal import miss
from spmpc.model.working_box import is_open
from spmpc.sets.stand_in import StandInSets


def check_start(law: StochasticMPC, x: Array, phase: int, forecast: list[Array] | None) -> None:
    """Refuse a first state from which the guarantee does not hold, as (i) of Theorem 1 asks."""
    for each in _starts(law, x, phase, forecast):
        _check(law, each)
    _warn_of_debt(Counter.start(law.problem, phase).see(x))


def needs_full_sets(law: StochasticMPC, x: Array, phase: int, forecast: list[Array] | None) -> bool:
    """Whether the law's sets are a stand-in that leaves a first state no admissible input."""
    stand_in = isinstance(law.sets, StandInSets)
    return stand_in and not all(
        _is_feasible(law, each) for each in _starts(law, x, phase, forecast)
    )


def _starts(
    law: StochasticMPC, x: Array, phase: int, forecast: list[Array] | None
) -> list[Situation]:
    counter, forecasts = Counter.start(law.problem, phase).see(x), [forecast]
    if forecast is None and law.problem.forecast is not None:
        forecasts = [[each[:, None]] for each in hardest_forecasts(law.problem.phases[phase])]
    return [law.situation(phase, x[:, None], counter, each) for each in forecasts]


def _is_feasible(law: StochasticMPC, now: Situation) -> bool:
    return bool(law.form.decide(now, Request(law._prices(now.phase, None), {})).feasible)


def _check(law: StochasticMPC, now: Situation) -> None:
    problem, phase, x, feasible = law.problem, now.phase, now.x[:, 0], _is_feasible(law, now)
    if (feasible and law.any_start) or (good := law.form.good_start(now, feasible)) is None:
        return
    nearest, is_good = good
    roundings = (np.array([float(f"{v:.{d}g}") for v in nearest]) for d in range(7, 17))
    shown = next((point for point in roundings if is_good(point)), nearest)
    distance = float(np.linalg.norm(nearest - x))
    reason = "" if feasible else f". From the start, {miss(law.form, now)[0]}"
    if not feasible and is_open(problem.phases):
        reason += ". Where the domain is unbounded, plans end within a range that x0 widens"
    if carried := len(problem.carried):
        names = (problem.all_labels.of("states", k).name for k in range(len(x) - carried, len(x)))
        reason += f". The last entries are {', '.join(names)}"
    raise StartError(
        f"the start {text.vector(x, 12)} is outside the first layer at "
        f"{problem.phase_name(phase)} by {distance:.4g}; "
        f"the nearest good start is {text.vector(shown, 15)}{reason}",
        distance,
        shown,
    )


def _warn_of_debt(counter: Counter) -> None:
    """No input chose the start, so no input can keep its loss within the sure bound."""
    problem = counter.problem
    if problem.guarantee == "sure" and (above := counter.loss > problem.allowed).any():
        row = int(above.argmax())
        warnings.warn(
            f"the start itself has a loss of {counter.loss[row]:.4g} on "
            f"{problem.constraint_name(row)}, above the {problem.allowed[row]:g} allowed. The "
            "average is only sure to stay within that bound once it has come down to it",
            stacklevel=5,
        )
