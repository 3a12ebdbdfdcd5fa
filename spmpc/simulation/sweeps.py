"""The saving over robust control, across a grid of settings."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
from tqdm import tqdm

from invariant.base.arrays import Array, Mask
from invariant.base.errors import InputError, LimitError, NoSequenceError
from spmpc.base import text
from spmpc.base.errors import StartError
from spmpc.control.baselines import robust_problem
from spmpc.control.controller import Controller
from spmpc.model.constraint import Constraint
from spmpc.model.office import OfficeZone
from spmpc.model.problem import Problem, Recourse
from spmpc.sets.computation import choose_method, compute_sets
from spmpc.sets.fingerprint import digest, fingerprint, fingerprint_parts
from spmpc.sets.implicit import aims
from spmpc.simulation.checkpoint import study_digest
from spmpc.simulation.estimate import saving_of
from spmpc.simulation.monte_carlo import simulate
from spmpc.simulation.runs import Runs


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Arrays with one axis per entry of `axes`. Print it for a table.

    Attributes
    ----------
    axes : dict of str to list
        Each setting that varies, with its values.
    saving, low, high : array
        The share of the robust controller's cost that is saved, and its 95 % interval.
    passed : array of bool
        Whether the guarantee was validated.
    errors : dict
        Why a point of the grid, given by its indices, has NaN for its saving.
    sets_computed : int
        How many distinct sets the whole grid needed.
    notes : tuple of str
        The `ambiguities` of the grid's problems, which the table repeats.
    runs, robust : dict
        The `Runs` of each point that has them, by its indices; and those of its robust controller.
    """

    axes: dict[str, list[Any]]
    saving: Array
    low: Array
    high: Array
    passed: Mask
    errors: dict[tuple[int, ...], str]
    sets_computed: int
    notes: tuple[str, ...] = ()
    runs: dict[tuple[int, ...], Runs] = field(default_factory=dict)
    robust: dict[tuple[int, ...], Runs] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Sweep({', '.join(f'{key}={len(values)}' for key, values in self.axes.items())})"

    def __str__(self) -> str:
        rows = [[*self.axes, "saving (%)", "95 % interval", "guarantee"]]
        for index in np.ndindex(self.saving.shape):
            point = [str(values[i]) for values, i in zip(self.axes.values(), index, strict=True)]
            value, low, high = (100 * each[index] for each in (self.saving, self.low, self.high))
            on_model = index not in self.runs or self.runs[index].report.on_model
            kept = "holds" if on_model else "checks pass"
            verdict = self.errors.get(index, kept if self.passed[index] else "FAILED")
            rows.append([*point, f"{value:.2f}", f"{low:.2f} to {high:.2f}", verdict])
        return "\n".join([text.table(rows), *self.notes])


def sweep(
    base: Problem | OfficeZone | Callable[..., Problem],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Sweep:
    """Simulate every combination of the settings that are lists, with the others held.

    For example ``sweep(OfficeZone(), allowed=[0.05, 0.1], outside_mean=[16, 18], runs=200)``.
    Points that differ only in cost, forgetting or layers share their sets, and points with the
    same robust problem share its runs.

    Parameters
    ----------
    base : Problem, OfficeZone or callable
        A function makes the problem from those settings that are its parameters.
    jobs : int
        Worker processes; -1 for one per core. The result does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster then does the work.
    progress : bool
        Show a bar on a terminal if the work is long.
    **settings : any
        Arguments of `base`, of every `Constraint`, or of `Problem`, looked for in that order.
        An office zone also takes its policies as `policy`. Last come `plant` and `keep`, as in
        `simulate`; here `keep` is False by default. To hold a value that is a list, give a
        list of it.

    Returns
    -------
    Sweep
        The saving over robust control at each point of the grid.

    Raises
    ------
    InputError
        If no setting is a list, or one is unknown.

    Examples
    --------
    >>> import spmpc
    >>> found = spmpc.sweep(spmpc.OfficeZone(step=3600), allowed=[0.02, 0.2], runs=20, steps=48)
    >>> found.passed.tolist(), bool(found.saving[0] < found.saving[1])
    ([True, True], True)
    """
    axes = {key: list(value) for key, value in settings.items() if _varies(value)}
    shape = tuple(map(len, axes.values()))
    if not axes or not all(shape):
        raise InputError("give at least one setting as a list of values, and no empty list")
    points = {
        index: _build(
            base, settings | {key: axes[key][i] for key, i in zip(axes, index, strict=True)}
        )
        for index in np.ndindex(shape)
    }
    problems = [problem for problem, _ in points.values()]
    shared = _Shared(problems, {"jobs": jobs, "scheduler": scheduler, "keep": False})
    results, passed, errors = np.full((3, *shape), np.nan), np.zeros(shape, dtype=bool), {}
    hidden, runs, robust = None if progress else True, {}, {}
    for index, (problem, options) in tqdm(points.items(), delay=1, leave=False, disable=hidden):
        try:
            runs[index] = shared.run(problem, options)
            passed[index] = runs[index].report.passed
            robust[index] = shared.robust(problem, options)
            results[(slice(None), *index)] = saving_of(runs[index].cost, robust[index].cost)
            if np.isnan(results[0][index]):
                errors[index] = "robust control costs nothing, so no share of it can be saved"
        except (NoSequenceError, StartError, LimitError) as error:
            errors[index] = f"{'for robust control, ' if index in runs else ''}{error.args[0]}"
    notes = {note: None for each in problems for note in each.ambiguities}
    notes |= {each.report.promise: None for each in runs.values() if not each.report.on_model}
    saving, low, high = results
    return Sweep(axes, saving, low, high, passed, errors, len(shared.sets), (*notes,), runs, robust)


class _Shared:
    """Sets and robust runs, each made once."""

    def __init__(self, problems: Iterable[Problem], options: dict[str, Any]) -> None:
        self._options = options
        self.sets: dict[str, Any] = {}
        self._runs: dict[tuple[Any, ...], Runs] = {}
        self._layers: dict[str, int] = {}
        for problem in problems:
            key = self._key(problem)
            self._layers[key] = max(problem.most_layers, self._layers.get(key, 1))

    @staticmethod
    def _key(problem: Problem) -> str:
        places = problem.method != "explicit"  # the cost places a terminal set
        own = {
            "layers": choose_method(problem)[0] + " auto" * (problem.layers == "auto"),
            "aims": digest(part for aim in aims(problem) for part in aim if part is not None)
            if places
            else "",
        }
        return fingerprint(fingerprint_parts(problem) | own)

    def run(self, problem: Problem, options: dict[str, Any], is_baseline: bool = False) -> Runs:
        if (key := self._key(problem)) not in self.sets:
            most = "auto" if problem.layers == "auto" else self._layers.get(key, problem.layers)
            self.sets[key] = compute_sets(problem.replace(layers=most))
        sets = (
            self.sets[key] if problem.layers == "auto" else self.sets[key].innermost(problem.layers)
        )
        controller = Controller(problem, sets, any_start=is_baseline)
        return simulate(problem, controller=controller, **self._options | options)

    def robust(self, problem: Problem, options: dict[str, Any]) -> Runs:
        own = robust_problem(problem)
        if (key := (study_digest(own), own.runs, *map(id, options.values()))) not in self._runs:
            self._runs[key] = self.run(own, options, is_baseline=True)
        return self._runs[key]


def _varies(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray)


def _build(
    base: Problem | OfficeZone | Callable[..., Problem], settings: dict[str, Any]
) -> tuple[Problem, dict[str, Any]]:
    """A point's problem, and its arguments of `simulate`."""
    known = ["plant", "keep"]

    def take(function: Any) -> dict[str, Any]:
        names = [name for name in inspect.signature(function).parameters if name != "changes"]
        known.extend(names)
        return {name: settings.pop(name) for name in names if name in settings}

    if isinstance(base, OfficeZone):
        own = (
            {"recourse": settings.pop("policy")}
            if settings.get("policy") in get_args(Recourse)
            else {}
        )
        base = replace(base, **take(OfficeZone)).problem(**take(base.problem)).replace(**own)
    elif callable(base):
        base = base(**take(base))
    if not isinstance(base, Problem):
        raise InputError(
            "base must be a Problem, an OfficeZone, or a function that gives a Problem"
        )
    problem = base.replace_constraints(**take(Constraint)).replace(**take(Problem))
    options: dict[str, Any] = {
        key: settings.pop(key) for key in ("plant", "keep") if key in settings
    }
    if settings:
        key = next(iter(settings))
        raise InputError(f"unknown setting {key!r}{text.suggestion(key, known)}")
    return problem, options
