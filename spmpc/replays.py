"""Measured disturbances, replayed through a controller."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from invariant.arrays import Array, as_array, expect
from invariant.errors import InputError
from spmpc.audit import Audit, Evidence
from spmpc.controller import Controller, Policy, ask
from spmpc.errors import InfeasibleError
from spmpc.periodic import match
from spmpc.problem import Problem
from spmpc.report import judge
from spmpc.runs import Runs
from spmpc.simulation import check_fit, check_size
from spmpc.study import allocate


def replay(
    problem: Problem, w: Any, *, controller: Controller | Policy | None = None, recover: bool = True
) -> Runs:
    """Run a controller from the problem's `x0` through measured disturbances.

    Parameters
    ----------
    problem : Problem
        The plant, and the guarantee to be validated.
    w : (steps, disturbances) or (runs, steps, disturbances) array, or a pandas object
        An array starts at the problem's `start`. A pandas object is resampled to the problem's
        step, and starts at the phase of its first stamp. For a problem with error states, give
        w as it was measured; the first row of a pandas object is then their start.
    controller : Controller or callable, optional
        As in `simulate`.
    recover : bool
        Go on when a disturbance leaves its support or no input is admissible. Such steps are
        flagged in `Runs.uncovered`, and the report does not vouch for them. If False, a
        `Controller` raises its error at the first.
    """
    expect(problem, Problem, "problem")
    values, start = _measured(problem, w)
    if hasattr(w, "iloc") and problem.persistence is not None and problem.x0 is not None:
        last = values[0, 0, np.asarray(problem.persistence) > 0]
        values, start = values[:, 1:], problem.following(start)
        problem = problem.replace(x0=np.append(np.asarray(problem.x0)[: -len(last)], last))
    plant = problem.replace(runs=len(values), steps=values.shape[1], start=start)
    if plant.x0 is None:
        raise InputError("the problem has no start: give x0")
    check_size(plant, keep=True)
    controller = Controller(problem) if controller is None else controller
    check_fit(problem, controller)
    kept, evidence = allocate(plant, plant.runs), []
    kept["uncovered"] = np.zeros(values.shape[:2], dtype=bool)
    for run, measured in enumerate(values):
        own = copy.copy(controller)
        if isinstance(own, Controller):
            own.reset(start)
            own.recover = recover
        evidence.append(
            _run(plant, own, run, measured, {key: each[run] for key, each in kept.items()})
        )
    whole = Evidence.joined(evidence)
    return Runs(plant, judge(plant, whole, plant.steps), whole.cost, start, plant.seed, kept)


def _run(
    plant: Problem, controller: Controller | Policy, run: int, measured: Array, kept: dict[str, Any]
) -> Evidence:
    x = np.asarray(plant.x0)
    audit = Audit(plant, plant.start, x[:, None], run, excuses=True)
    for step, w in enumerate(measured):
        phase, now = audit.phase, plant.phases[audit.phase]
        kept["x"][step, : len(x)], kept["average"][step] = x, audit.counter.average[0]
        kept["leeway"][step] = audit.counter.leeway[0]
        if isinstance(controller, Controller):
            try:
                u = controller.step(x)
            except InfeasibleError as error:
                error.args = (f"at step {step} of run {run}: {error}",)
                raise
            kept["layer"][step] = controller.layer
            audit.hear(np.array([not controller.recovering]), np.array([controller.fell_back]))
        else:
            u = ask(controller, plant, phase, x[:, None])[:, 0]
        omega = as_array(w[: now.disturbance.dim], f"w at step {step}", 1).copy()
        if plant.persistence is not None:
            phi = np.asarray(plant.persistence)
            omega[phi > 0] -= phi[phi > 0] * x[-np.count_nonzero(phi) :]
        x = np.clip(now.A @ x + now.B @ u + now.D @ omega, -1e30, 1e30)
        audit.step(u[:, None], x[:, None], now.price)
        kept["u"][step, : len(u)], kept["w"][step, : len(omega)] = u, omega
        kept["uncovered"][step] = not audit.covered[0]
    kept["x"][-1, : len(x)], kept["average"][-1] = x, audit.counter.average[0]
    return audit.evidence


def _measured(problem: Problem, w: Any) -> tuple[Array, int]:
    """The disturbances as (runs, steps, components), and the first phase."""
    start, width = problem.start, max(phase.disturbance.dim for phase in problem.phases)
    if hasattr(w, "iloc"):
        from spmpc import data

        if problem.system.step is None:
            raise InputError("to replay a series with time stamps, the system needs its step")
        w = data.resample(w, problem.system.step)
        for first, count in data.gaps(w):
            raise InputError(
                f"the series has a gap of {count} steps from {first}; replay each side"
            )
        phases = data.phases_of(w, len(problem.phases))
        if (np.diff(phases) % len(problem.phases) != 1 % len(problem.phases)).any():
            raise InputError(
                "the clocks change within the series, and a periodic controller cannot skip or "
                "repeat phases; give it a fixed timezone such as +01:00, or replay each side"
            )
        start = int(phases[0])
    try:
        values = np.array(w, dtype=float)
    except (TypeError, ValueError):
        raise InputError("w must be an array of numbers") from None
    values = np.array(values[:, None] if values.ndim == 1 else values, ndmin=3)
    if values.ndim > 3 or not values.size:
        raise InputError(f"w has shape {np.shape(w)}; it needs a row for each step")
    match(
        "each row of w (one entry per --column)",
        values.shape[2:],
        0,
        width,
        start,
        f"there are {width} disturbances",
    )
    return values, start
