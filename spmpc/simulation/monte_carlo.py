"""Seeded Monte Carlo studies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from invariant.base.arrays import expect
from invariant.base.errors import InputError
from spmpc.base.files import PathLike
from spmpc.control.controller import Controller
from spmpc.control.protocol import AnyController
from spmpc.model.forecasters import Forecast
from spmpc.model.laws import Law
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Prices, check_prices
from spmpc.sets.explicit import Sets
from spmpc.sets.implicit import ImplicitSets
from spmpc.simulation.closed_loop import ClosedLoop
from spmpc.simulation.controllers import Leniency
from spmpc.simulation.disturbances import Drawn
from spmpc.simulation.execution import check_study, execute, forecaster_for
from spmpc.simulation.own_parts import copies_of
from spmpc.simulation.plants import Plant, PlantFunction
from spmpc.simulation.runs import Runs


def simulate(
    problem: Problem,
    sets: Sets | ImplicitSets | None = None,
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    controller: AnyController | None = None,
    plant: Plant | PlantFunction | None = None,
    disturbance: Law | Sequence[Law] | None = None,
    forecast: Forecast | None = None,
    prices: Prices | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    keep: bool = True,
    progress: bool = False,
) -> Runs:
    """Run a controller in closed loop from the problem's `x0`, and validate the guarantee.

    With the same seed, every controller meets the same disturbances. A step with no admissible
    input does not stop the study: it takes the least bad input, and the report fails.

    A `Bounded` disturbance has no law to draw from. One run in five draws it uniformly, and the
    others are hostile: held at the corner that is worst for a constraint, held at another corner,
    switching between the worst and the kindest, or drifting.

    Parameters
    ----------
    problem : Problem
        The model, and the guarantee to be validated.
    sets : Sets or ImplicitSets, optional
        Computed if needed and not given.
    runs : int, optional
        The number of runs; by default the problem's.
    steps : int, optional
        The steps of each; by default the problem's.
    seed : int, optional
        The seed of the disturbances; by default the problem's.
    controller : Controller, Steppable, callable or ControlLaw, optional
        By default the problem's own. It may be any object with ``step(x)`` and ``reset()``, or a
        function ``u = f(x, phase)``. Each run has its own copy, and yours is left unchanged; only a
        lone run on the model calls a function as it is. An `OutputController` reads the first
        states as its outputs, and the first disturbances as its known ones.
    plant : callable or Plant, optional
        By default the problem's model. ``f(x, u, w, phase)`` gives the next state. The report then
        skips the checks that need the model, and says so. Each run has its own copy.
    disturbance : Law or list of Law, optional
        What the plant really meets, if not what the problem assumes. If that is normal noise that
        is not cut, a step beyond the problem's support is no failure, but is not covered.
    forecast : {"persistence", "yesterday"}, array or callable, optional
        For a problem with an envelope; as in `replay`. The plant meets this forecast, moved onto
        the envelope, plus the surprise. By default forecasts roam the envelope as a `Bounded`
        disturbance roams its box. With no envelope, a controller of your own is still given this
        forecast, and the disturbances stay as they are drawn.
    prices : (steps, inputs) array or callable, optional
        The price of each step of a run, known ahead; or a function that gives, for a step, the
        forecast from that step on. Each step is charged the first row of its forecast.
    jobs : int
        Worker processes; -1 for one per core. The result does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster then does the work.
    checkpoint : path, optional
        A folder for finished batches. The same call, repeated, goes on from what is there.
    keep : bool
        False keeps the costs and the report, but no trajectories.
    progress : bool
        Show a bar on a terminal if the work is long.

    Returns
    -------
    Runs
        The report, each run's cost and, with `keep`, the trajectories.

    Raises
    ------
    InputError
        If the problem has no `x0`, an argument does not fit it, or the study is too large.
    StartError
        If the guarantee does not hold from `x0`.
    NoSequenceError
        If sets must be computed, and no invariant sequence exists.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.OfficeZone(step=3600).problem("Integ1.0")
    >>> runs = spmpc.simulate(problem, runs=50, steps=48)
    >>> print(runs.report.verdict)
    The guarantee holds on 50 runs of 48 steps.
    >>> runs.x.shape
    (50, 49, 3)
    """
    expect(problem, Problem, "problem")
    options = {"runs": runs, "steps": steps, "seed": seed, "disturbance": disturbance}
    study = problem.replace(**{key: value for key, value in options.items() if value is not None})
    if problem.x0 is None and (plant is None or controller is None):
        raise InputError("the problem has no start: give x0")
    if sets is not None and controller is not None:
        raise InputError("give sets or a controller, not both: a controller has its own sets")
    check_prices(prices)
    check_study(study, keep, checkpoint)
    source = Drawn(study, None if forecast is None else forecaster_for(study, forecast, controller))
    controller = Controller(problem, sets) if controller is None else controller
    loop = loop_of(problem, source, controller, plant, prices, keep)
    notes = notes_on(source)
    if loop.leaves_support and plant is None:
        notes.append(
            "The noise that was drawn is not cut, so the check that each step fits the support was "
            "skipped. A step beyond the support counts as not covered."
        )
    found = execute(loop, jobs, scheduler, checkpoint, progress, notes)
    return replace(found, stamps=plant.stamps(study)) if hasattr(plant, "stamps") else found  # type: ignore[union-attr]


def loop_of(
    problem: Problem,
    source: Drawn,
    controller: AnyController,
    plant: Plant | PlantFunction | None,
    prices: Prices | None,
    keep: bool,
) -> ClosedLoop:
    """The closed loop of a study, once its parts are known to fit and its start to be good."""
    recovers = plant is not None and isinstance(controller, Controller) and controller.recover
    own = copies_of(controller, plant, source.forecaster, source.study.runs, stacklevel=4)
    loop = ClosedLoop(problem, source, controller, own, Leniency(recovers), prices, keep)
    if isinstance(controller, Controller) and problem.x0 is not None:
        controller.check_start(problem.first_state, problem.start)
    return loop


def notes_on(source: Drawn) -> list[str]:
    """What a reader of the results should know of the disturbances."""
    notes = [] if source.forecaster is None else [f"The forecast is {source.forecaster}."]
    if source.hostile and source.study.runs > 1:
        notes.append(
            "What is only bounded is drawn at random in one run of five. In the others it is held "
            "at a corner, switches or drifts, so the mean cost is not that of any real weather."
        )
    return notes
