"""The least cost of a run for one who knows all its disturbances ahead: one sparse LP."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from invariant.base.arrays import Array, Indices, expect
from invariant.base.deadline import as_time_limit
from invariant.base.errors import InputError, LimitError, NumericalError
from invariant.sets.budget import TIME_LIMIT
from invariant.solvers.optimality import is_optimal
from spmpc.base.errors import InfeasibleError
from spmpc.model.losses import PowerLoss
from spmpc.model.stage_cost import price_at, prices_from
from spmpc.simulation.checksum import need_same_disturbances
from spmpc.simulation.estimate import Estimate, saving_of
from spmpc.simulation.runs import Runs


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The perfect-foresight optimum of each run. NaN pads a size that changes with the phase.

    Attributes
    ----------
    cost : (runs,) array
        The least cost of each run.
    x : (runs, steps + 1, states) array
        The states on the way.
    u : (runs, steps, inputs) array
        The inputs that achieve it.
    mean_loss, largest_loss : (runs, constraints) array
        Over the counted steps; 0 for a hard constraint.
    checksum : array or None
        As in `Runs`.
    """

    cost: Array
    x: Array
    u: Array
    mean_loss: Array
    largest_loss: Array
    checksum: Array | None = None

    def __repr__(self) -> str:
        return f"Optimum(runs={len(self.cost)}, mean cost={self.cost.mean():.6g})"

    def gap(self, runs: Runs) -> Estimate:
        """How far the cost of `runs`, on the same disturbances, is above this, as a share of it.

        Only runs that break the mean loss or another bound can be below.

        Parameters
        ----------
        runs : Runs
            Any controller's runs on the disturbances of this optimum.

        Returns
        -------
        Estimate
            A share, so 0.1 is 10 % above.

        Raises
        ------
        InputError
            If the runs differ in number or length, or met other disturbances.
        """
        size = runs.report.runs, runs.report.steps
        if size != self.u.shape[:2]:
            raise InputError(f"the optimum is for {self.u.shape[:2]} runs and steps, not {size}")
        if self.checksum is not None and runs.checksum is not None:
            need_same_disturbances(self.checksum, runs.checksum, "a gap")
        saving = saving_of(runs.cost, self.cost)
        return Estimate(-saving.value, -saving.high, -saving.low)


def perfect_foresight(runs: Runs, *, time_limit: float = TIME_LIMIT) -> Optimum:
    """The least cost at which the disturbances of `runs` could have been met, knowing them all.

    It starts from the same state at the same prices, and keeps the input bounds, the domain, the
    hard bounds and `max_loss`. The plain mean of each loss over the whole run is at most
    `allowed`. No controller that keeps those can cost less, so it is a yardstick, not a rival.

    Parameters
    ----------
    runs : Runs
        From `replay` or `simulate`, with their trajectories.
    time_limit : float
        Seconds for each run's linear program.

    Returns
    -------
    Optimum
        The cost, the states and the inputs of each run.

    Raises
    ------
    InputError
        Unless every counted loss is "hinge" and the only cost is a price.
    InfeasibleError
        If no inputs keep the bounds even so.
    LimitError
        If the time runs out.
    NumericalError
        If the solver's answer does not keep the bounds, or its multipliers leave a gap.
    """
    expect(runs, Runs, "runs")
    problem = runs.problem
    if not runs.report.on_model:
        raise InputError("perfect foresight plans on the model, but these runs had another plant")
    for row, constraint in enumerate(problem.constraints):
        if not constraint.hard and constraint.function != PowerLoss(1):
            raise InputError(
                "perfect foresight is a linear program, so it needs the loss 'hinge', which "
                f"{problem.constraint_name(row)} does not have"
            )
    if problem.carried or problem.phases[0].groups:
        raise InputError("perfect foresight does not take groups, or constraints on inputs")
    if problem.costs:
        raise InputError("perfect foresight is a linear program, so the only cost may be a price")
    seconds = as_time_limit(time_limit)
    found = [_optimum(runs, run, seconds) for run in range(runs.report.runs)]
    return replace(Optimum(*map(np.array, zip(*found, strict=True))), checksum=runs.checksum)


class _Rows:
    """Sparse rows, added for many steps at once."""

    def __init__(self) -> None:
        self.bounds = np.zeros(0)
        self._entries: list[Array] = [np.zeros((3, 0))]

    def add(self, bounds: Array, *terms: tuple[Array, Indices]) -> None:
        """For each step, the rows ``sum(matrix @ z[columns[step]])`` against ``bounds[step]``."""
        rows = len(self.bounds) + np.arange(bounds.size).reshape(bounds.shape)
        for matrix, columns in terms:
            i, j = matrix.nonzero()
            values = np.tile(matrix[i, j], len(rows))
            self._entries.append(np.array([rows[:, i].ravel(), columns[:, j].ravel(), values]))
        self.bounds = np.append(self.bounds, bounds)

    def matrix(self, variables: int) -> Any:
        rows, columns, values = np.hstack(self._entries)
        places = rows.astype(np.intp), columns.astype(np.intp)
        return scipy.sparse.csr_array((values, places), shape=(len(self.bounds), variables))


def _optimum(runs: Runs, run: int, seconds: float) -> tuple[float, Array, Array, Array, Array]:
    """The variables are every state, input and loss. Padding is fixed at zero."""
    problem, phases, w = runs.problem, runs.phases[:-1], runs.w[run]
    arrivals = np.append(runs.start, (phases + 1) % len(problem.phases))
    counted = np.array([phase.counted for phase in problem.phases])[arrivals]
    shapes = runs.x.shape[1:], runs.u.shape[1:], counted.shape
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    parts = np.split(np.arange(ends[-1]), ends[:-1])
    x, u, loss = (part.reshape(shape) for part, shape in zip(parts, shapes, strict=True))
    lower, upper, cost = np.zeros((3, ends[-1]))
    equal, within = _Rows(), _Rows()
    for index in np.unique(phases).tolist():
        now, after = problem.phases[index], problem.phases[problem.following(index)]
        (steps,) = (phases == index).nonzero()
        states, inputs = x[steps + 1, : after.states], u[steps, : now.input.dim]
        dynamics = (np.eye(after.states), states), (-now.A, x[steps]), (-now.B, inputs)
        equal.add(w[steps, : now.D.shape[1]] @ now.D.T, *dynamics)
        for columns, P in ((states, after.domain), (inputs, now.input)):
            lower[columns], upper[columns] = P.bounds()
            slanted = np.count_nonzero(P.H, axis=1) > 1
            within.add(np.tile(P.h[slanted], (len(steps), 1)), (P.H[slanted], columns))
        hinge = (after.g, states), (-np.eye(len(after.h)), loss[steps + 1])
        within.add(np.tile(after.h, (len(steps), 1)), *hinge)
        upper[loss[steps + 1]] = np.where(after.counted, after.max_loss, 0.0)
    first = problem.phases[runs.start]
    start = runs.x[run, 0, : first.states]
    lower[x[0, : first.states]] = upper[x[0, : first.states]] = start
    lower[loss[0]] = upper[loss[0]] = first.loss(first.excess(start[:, None]))[:, 0]
    for row, total in enumerate(problem.allowed * counted.sum(axis=0)):
        within.add(np.array([[total]]), (np.ones((1, len(loss))), loss[None, :, row]))
    for step, phase in enumerate(phases.tolist()):
        price = price_at(problem, phase, prices_from(runs.prices, step))
        cost[u[step, : len(price)]] = price

    z = _solve(cost, lower, upper, equal, within, seconds)
    g, h = (np.zeros((*counted.shape, x.shape[1])), np.zeros(counted.shape))
    for index, phase in enumerate(problem.phases):
        g[arrivals == index, :, : phase.states], h[arrivals == index] = phase.g, phase.h
    losses = np.maximum((g @ z[x][:, :, None])[:, :, 0] - h, 0.0) * counted
    mean = losses.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    padded = z[x] + 0 * runs.x[run], z[u] + 0 * runs.u[run]
    return float(cost @ z), *padded, mean, losses.max(axis=0)


def _solve(
    cost: Array, lower: Array, upper: Array, equal: _Rows, within: _Rows, seconds: float
) -> Array:
    E, G = equal.matrix(len(cost)), within.matrix(len(cost))
    bounds: Any = np.column_stack([lower, upper])
    cost = cost / (np.abs(cost).max() or 1.0)
    result: Any = scipy.optimize.linprog(
        cost,
        G,
        within.bounds,
        E,
        equal.bounds,
        bounds,
        method="highs",
        options={"time_limit": seconds},
    )
    if result.status == 1:
        raise LimitError(f"perfect foresight was not solved within the time_limit of {seconds:g} s")
    if result.status == 2:
        raise InfeasibleError("even with perfect foresight, no inputs keep the bounds")
    if result.x is None or not result.success:
        raise NumericalError(f"the program of perfect foresight was not solved: {result.message}")
    z = np.clip(result.x, lower, upper)
    rows = scipy.sparse.vstack([G, E, -E], format="csr")
    limits = np.concatenate([within.bounds, equal.bounds, -equal.bounds])
    duals = -np.concatenate(
        [result.ineqlin.marginals, result.eqlin.marginals, -result.eqlin.marginals]
    )
    if not is_optimal(cost, rows, limits, z, duals, lower, upper):
        raise NumericalError(
            "the solver's answer for perfect foresight breaks a bound, or is not the least cost"
        )
    return np.asarray(z)
