"""Several controllers in closed loop on the same disturbances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from invariant.base.arrays import as_array, expect
from invariant.base.errors import InputError
from spmpc.base.limits import limited
from spmpc.comparison.contest import OPTIMUM, Contest
from spmpc.comparison.entrants import at_level, checked_controllers
from spmpc.comparison.result import Comparison
from spmpc.model.forecasters import Forecast
from spmpc.model.laws import Law
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Prices, check_prices
from spmpc.simulation.disturbances import Drawn
from spmpc.simulation.execution import check_study, fitting_forecaster
from spmpc.simulation.plants import Plant, PlantFunction, as_batch_plant


def compare(
    problem: Problem,
    controllers: Mapping[str, Any],
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    allowed: ArrayLike | None = None,
    optimum: bool = False,
    plant: Plant | PlantFunction | None = None,
    disturbance: Law | Sequence[Law] | None = None,
    forecast: Forecast | None = None,
    prices: Prices | None = None,
    jobs: int = 1,
    progress: bool = False,
) -> Comparison:
    """Run several controllers on the same disturbances, and put what they did side by side.

    It measures, and judges no guarantee. A controller that refuses the problem, or raises, gets a
    row with no numbers, whose "note" says why.

    Parameters
    ----------
    problem : Problem
        The model, the cost and the constraints by which all are measured.
    controllers : mapping of str to controller
        By name, anything that `simulate` takes. None is the problem's own controller, and a class
        is built as ``cls(problem)``. Differences in cost are from the first that runs.
    runs : int, optional
        The number of runs; by default the problem's.
    steps : int, optional
        The steps of each; by default the problem's.
    seed : int, optional
        The seed of the disturbances; by default the problem's.
    allowed : (levels,) array, optional
        Levels for the fronts, each given to every counted constraint. None, a class, a
        `Controller`, and an object with a method ``for_problem(problem)`` are built again for each
        level. Any other controller gives one point. The table stays that of `problem`.
    optimum : bool
        Add `baselines.optimal` under the name "optimum". Its "cost" is its long-run cost a step
        times `steps`, which short runs can beat by a good start.
    plant : callable or Plant, optional
        As in `simulate`.
    disturbance : Law or list of Law, optional
        What the plant really meets. The controllers are still built for the problem's.
    forecast : {"persistence", "yesterday"}, array or callable, optional
        As in `simulate`. A `Controller` whose problem has no envelope runs without it.
    prices : (steps, inputs) array or callable, optional
        As in `simulate`.
    jobs : int
        Worker processes; -1 for one per core. Only the times and the batches depend on it.
    progress : bool
        Show a bar on a terminal if the work is long.

    Returns
    -------
    Comparison
        The table and the fronts, with their figures and files.

    Raises
    ------
    InputError
        If a name is not text, a value is no controller, the problem has no `x0`, a level does not
        suit the constraints, or another argument does not fit the problem.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.OfficeZone(step=3600).problem("Integ1.0")
    >>> rivals = {"ours": None, "robust": spmpc.baselines.robust(problem)}
    >>> table = spmpc.compare(problem, rivals, runs=20, steps=48).table
    >>> bool(table.loc["robust", "difference_low"] > 0), float(table.loc["robust", "mean_loss"])
    (True, 0.0)
    """
    expect(problem, Problem, "problem")
    controllers = checked_controllers(controllers)
    expect(optimum, bool, "optimum")
    if optimum and OPTIMUM in controllers:
        raise InputError(f"with optimum=True, no controller can be named {OPTIMUM!r}")
    jobs = jobs if jobs == -1 else limited(jobs, "jobs")
    changes = {"runs": runs, "steps": steps, "seed": seed, "disturbance": disturbance}
    study = study_of(problem, plant, **changes)
    check_prices(prices)
    source = Drawn(study, None if forecast is None else fitting_forecaster(study, forecast))
    levels = () if allowed is None else _levels(problem, allowed)
    contest = Contest(problem, source, controllers, levels, optimum, plant, prices)
    entries = tqdm(contest.entries, delay=1, leave=False, disable=None if progress else True)
    return Comparison(contest, {each: contest.find(each, jobs) for each in entries})


def study_of(problem: Problem, plant: Plant | PlantFunction | None, **changes: Any) -> Problem:
    """The problem with the changes that are not None. What would stop every controller raises."""
    study = problem.replace(**{key: value for key, value in changes.items() if value is not None})
    as_batch_plant([plant], study)
    check_study(study, False, None)
    return study


def _levels(problem: Problem, allowed: ArrayLike) -> tuple[float, ...]:
    levels = sorted(set(as_array(allowed, "allowed", 0, 1).ravel().tolist()))
    if not levels:
        raise InputError("allowed must have at least one level")
    if not problem.accounts:
        raise InputError("allowed levels need a counted constraint, but the problem has none")
    for level in levels:
        at_level(problem, level)  # refuses one that the constraints cannot take
    return tuple(levels)
