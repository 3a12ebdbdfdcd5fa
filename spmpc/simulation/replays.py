"""Measured disturbances, replayed through a controller."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from invariant.base.arrays import LARGEST, Array, Indices, as_array, expect
from invariant.base.errors import InputError
from spmpc.base.files import PathLike
from spmpc.base.periodic import match
from spmpc.control.controller import Controller
from spmpc.control.protocol import AnyController
from spmpc.model.forecasters import BatchForecaster
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import check_prices
from spmpc.simulation.checksum import checksum_of
from spmpc.simulation.closed_loop import ClosedLoop
from spmpc.simulation.controllers import Leniency
from spmpc.simulation.disturbances import Measured
from spmpc.simulation.execution import check_study, execute, forecaster_for
from spmpc.simulation.own_parts import copies_of
from spmpc.simulation.plants import Plant, PlantFunction
from spmpc.simulation.runs import Runs


def replay(
    problem: Problem,
    w: Any,
    *,
    controller: AnyController | None = None,
    plant: Plant | PlantFunction | None = None,
    recover: bool = True,
    forecast: Any = None,
    prices: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    keep: bool = True,
    progress: bool = False,
) -> Runs:
    """Run a controller from the problem's `x0` through measured disturbances.

    Parameters
    ----------
    problem : Problem
        The model, and the guarantee to be validated.
    w : (steps, disturbances) or (runs, steps, disturbances) array, or a pandas object
        An array starts at the problem's `start`. A pandas object is resampled to the problem's
        step, and its phases follow its own clock: where that changes, phases are skipped or
        repeated, and the report says so. For a problem with error states, give w as it was
        measured; the first row of a pandas object is then their start.
    controller : Controller, Steppable, callable or ControlLaw, optional
        As in `simulate`.
    plant : callable or Plant, optional
        As in `simulate`. On it no step is flagged, since that takes the model.
    recover : bool
        Go on when a disturbance leaves its support or no input is admissible. Such steps are
        flagged in `Runs.uncovered`, and the report does not vouch for them. If False, a
        `Controller` raises its error at the first.
    forecast : {"persistence", "yesterday"}, array, pandas object or callable, optional
        For a problem with an envelope: the last value; the value 24 hours before; a series like
        `w` that holds the forecast of each step; or ``f(past, steps)``, which is given the rows of
        `w` before this step and returns from one to `steps` rows. By default it is the problem's
        `forecaster`, or else "persistence". The first step has no past, so unless the forecast is
        a series, that step is taken to bring no surprise.
    prices : (steps, inputs) array, pandas object or callable, optional
        As in `simulate`. A pandas object is matched to `w` by its time stamps.
    jobs : int
        As in `simulate`. Work is shared out by run, so one series is one batch.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster then does the work.
    checkpoint : path, optional
        A folder for finished batches, as in `simulate`.
    keep : bool
        False keeps the costs and the report, but no trajectories.
    progress : bool
        Show a bar on a terminal if the work is long.

    Returns
    -------
    Runs
        The report, the cost and the trajectories, with the series' time stamps if it has any.

    Raises
    ------
    InputError
        If a series has a gap or the wrong shape, or is in another clock than the problem's.
    InfeasibleError
        With ``recover=False``, at the first step that the guarantee does not cover.

    Warns
    -----
    UserWarning
        If the columns, the clock or the forecast may not be those that the problem was fitted to.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.OfficeZone(step=3600).problem("Integ1.0")
    >>> w = spmpc.simulate(problem, runs=1, steps=48).w[0]
    >>> w[30, 0] = -5.0  # a frost that the problem does not allow for
    >>> runs = spmpc.replay(problem, w)
    >>> runs.uncovered[0].nonzero()[0].tolist()
    [30]
    """
    expect(problem, Problem, "problem")
    if problem.x0 is None:
        raise InputError("the problem has no start: give x0")
    stamps, notes = None, []
    if hasattr(w, "iloc"):
        from spmpc.data import alignment

        given, w = w, alignment.whole_steps(w, problem)
        alignment.check_rows(forecast, "forecast", given, w)
        alignment.check_rows(prices, "prices", given, w)
        if problem.autoregression is not None:
            last = _as_runs(problem, w)[0, 0, np.asarray(problem.autoregression) > 0]
            problem = problem.replace(x0=np.append(np.asarray(problem.x0)[: -len(last)], last))
        stamps, phases = alignment.stamps_and_phases(w, problem)
        if problem.autoregression is not None:
            w, stamps, phases = w[1:], stamps[1:], phases[1:]
        notes = alignment.clock_changes(stamps, phases, problem)
        forecast = alignment.matched(forecast, "forecast", stamps, w.columns)
        prices = alignment.matched(prices, "prices", stamps)
    values = _as_runs(problem, w)
    if stamps is None:
        phases = (problem.start + np.arange(values.shape[1])) % len(problem.phases)
    study = problem.replace(runs=len(values), steps=len(phases), start=int(phases[0]))
    check_prices(prices)
    if prices is not None and not callable(prices) and len(prices) < study.steps:
        raise InputError(f"prices has {len(prices):,} rows, but there are {study.steps:,} steps")
    check_study(study, keep, checkpoint)
    _check_finite(study, values, phases)
    forecaster = forecaster_of(study, forecast, controller)
    if forecaster is not None:
        first = " The first step has no past, and is taken to bring no surprise."
        notes.insert(0, f"The forecast is {forecaster}.{first * forecaster.needs_past}")
    controller = Controller(problem) if controller is None else controller
    source = Measured(study, _innovations(study, values), phases, forecaster)
    own = copies_of(controller, plant, forecaster, study.runs)
    leniency = Leniency(recover, not recover, on_model=plant is None)
    loop = ClosedLoop(study, source, controller, own, leniency, prices, keep)
    if isinstance(controller, Controller):
        controller.choose_sets(study.first_state, study.start, source.forecast(0, range(1), 1))
    runs = execute(loop, jobs, scheduler, checkpoint, progress, notes)
    if study.autoregression is not None:  # the loop has met only what the error states leave
        runs = replace(runs, checksum=checksum_of(values))
    return replace(runs, stamps=stamps)


def forecaster_of(study: Problem, forecast: Any, controller: Any = None) -> BatchForecaster | None:
    """The forecaster asked for, or else the one that the problem calls for, if any."""
    if forecast is None and study.forecast is None:
        return None
    if forecast is None and study.forecaster == "own":
        raise InputError("the surprise was fitted to a forecast of your own; give it as forecast")
    chosen = (study.forecaster or "persistence") if forecast is None else forecast
    forecaster = forecaster_for(study, chosen, controller)
    if study.forecaster not in (None, forecaster.name):
        warnings.warn(
            f"the surprise was fitted to the forecast {study.forecaster!r}, so it may not describe "
            f"the errors of {forecaster}",
            stacklevel=3,
        )
    return forecaster


def _as_runs(problem: Problem, w: Any) -> Array:
    """The disturbances as (runs, steps, components)."""
    width = max(phase.disturbance.dim for phase in problem.phases)
    try:
        values = np.array(w, dtype=float)
    except (TypeError, ValueError):
        raise InputError("w must be an array of numbers") from None
    values = np.array(values[:, None] if values.ndim == 1 else values, ndmin=3)
    if values.ndim > 3 or not values.size:
        raise InputError(f"w has shape {np.shape(w)}; it needs a row for each step")
    name, because = "each row of w (one entry per --column)", f"there are {width} disturbances"
    match(name, values.shape[2:], 0, width, problem.start, because)
    return values


def _check_finite(study: Problem, values: Array, phases: Indices) -> None:
    """NaN may only pad a disturbance whose size changes with the phase."""
    dims = np.array([phase.disturbance.dim for phase in study.phases])[phases]
    used = np.arange(values.shape[2]) < dims[:, None]
    faulty = np.argwhere(used & ~(np.abs(values) < LARGEST))
    if faulty.size:
        run, step, _ = faulty[0]
        as_array(values[run, step, : dims[step]], f"w at step {step}", 1)


def _innovations(study: Problem, values: Array) -> Array:
    """The disturbances less what the error states carry over from the step before."""
    if study.autoregression is None:
        return values
    phi = np.asarray(study.autoregression)
    before = np.roll(values, 1, axis=1)
    before[:, 0, phi > 0] = np.asarray(study.x0)[-np.count_nonzero(phi) :]
    return np.asarray(values - phi * before)
