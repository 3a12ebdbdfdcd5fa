"""What a plan is asked to minimise, and the program that results."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.errors import NumericalError
from invariant.base.frames import spans
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.control.mpc.solver import TOLERANCE, LazyProgram
from spmpc.model.costs import Moves, Peak, Tracking
from spmpc.model.stage_cost import Memory

MISS_ROOM = 100 * TOLERANCE
"""Left around the plan that misses least, so that a solver finds it again."""

_OCTAVES = 4  # that prices may span, with a solver as accurate for the least as for the largest
_LOSS_COSTS = 1e3  # the most that a cost is scaled down by, however wide the inputs' bounds are
_CURVATURE = 1e-5  # of a loss's dearest cost: enough for a strictly convex program, and no more


def price_ceiling(loss_price: Array) -> Array:
    """A power of 2 above each price. Runs share active sets only where these agree."""
    return np.asarray(np.exp2(-(-np.frexp(loss_price)[1] // _OCTAVES) * _OCTAVES))


class Request(NamedTuple):
    """What one step should achieve: least cost at `prices`, or else an input near `proposed`.

    `prices` holds those of each step in turn. `loss_price` is what a unit of each constraint's
    expected loss costs. It, `proposed` and the memory have one column per run; `run` picks one or
    some.
    """

    prices: Array
    memory: Memory
    proposed: Array | None = None
    loss_price: Array | None = None
    by_range: bool = False  # whether nearness is measured in the inputs' ranges, not their units

    def run(self, index: int | Indices | slice) -> Request:
        memory = {key: value[:, index] for key, value in self.memory.items()}
        by_run = (
            None if each is None else each[:, index] for each in (self.proposed, self.loss_price)
        )
        proposed, loss_price = by_run
        return Request(self.prices, memory, proposed, loss_price, self.by_range)


class Objective:
    """The built-in terms on a plan's trajectory s: ``prices @ u + |L s - target|^2 + peaks``.

    `follows` says whether there is a last input for the first move to be measured from.
    """

    def __init__(self, plan: PlanRows, follows: bool) -> None:
        self.plan, problem, prediction = plan, plan.problem, plan.prediction
        self.follows = follows
        size, steps = len(plan.offset), range(problem.horizon)
        self.inputs, self.from_z = prediction.inputs, prediction.inputs_from_z

        def on(part: slice, weights: Array) -> Array:
            return np.pad(weights, ((0, 0), (part.start, size - part.start - weights.shape[1])))

        squares, targets, firsts = [np.zeros((0, size))], [np.zeros(0)], []
        for moves in problem.terms(Moves) if follows else ():
            firsts.append(np.diag(np.sqrt(moves.values[0][plan.phases[0]])))
            squares.append(on(prediction.u[0], firsts[-1]))
            targets.append(np.zeros(len(firsts[-1])))
        self._from_last = np.vstack(firsts) if firsts else None
        for k in steps:
            for tracking in problem.terms(Tracking):
                reference, weight = (value[plan.phases[k + 1]] for value in tracking.values)
                root = np.diag(np.sqrt(weight))[weight > 0]
                squares.append(on(prediction.x[k + 1], root))
                targets.append(root @ reference)
            for roots in problem.quadratics:
                root, _, reference, last = roots[plan.phases[k + 1]]
                root, on_input = last if k == steps[-1] else root, roots[plan.phases[k]].on_input
                squares += [on(prediction.x[k + 1], root), on(prediction.u[k], on_input)]
                targets += [root @ reference, np.zeros(len(on_input))]
            for moves in problem.terms(Moves) if k else ():
                root, before = (
                    np.diag(np.sqrt(moves.values[0][plan.phases[k]])),
                    prediction.u[k - 1],
                )
                if before.stop - before.start == len(root):
                    squares.append(on(prediction.u[k], root) - on(before, root))
                    targets.append(np.zeros(len(root)))
        self.L, self._target = np.vstack(squares), np.concatenate(targets)
        self.peaks = [
            np.vstack([on(prediction.u[k], peak.values[0][plan.phases[k]][None]) for k in steps])
            for peak in problem.terms(Peak)
        ]
        self._L_z = self.L @ prediction.from_z
        self.hessian = 2 * self._L_z.T @ self._L_z if self._L_z.any() else None

    def target(self, memory: Memory) -> Array:
        if self._from_last is None:
            return self._target
        first = self._from_last @ memory["input"]
        return np.concatenate([first, self._target[len(first) :]])

    def slope(self, x: Array, memory: Memory, forecast: Array | None) -> Array:
        """The gradient of the squares at z = 0."""
        if self.hessian is None:
            return np.zeros(self.from_z.shape[1])
        return 2 * (self.L @ self.plan.free(x, forecast) - self.target(memory)) @ self._L_z

    def gradient(self, x: Array, request: Request, forecast: Array | None) -> Array:
        """That of the prices too."""
        return np.asarray(request.prices @ self.from_z + self.slope(x, request.memory, forecast))

    def hessian_with_losses(self, dearest: Array) -> Array | None:
        """The Hessian in z and the expected losses. A solver is exact only if it is regular."""
        if self.hessian is None:
            return None
        own = _CURVATURE * self.plan.loss_units @ dearest
        return np.pad(self.hessian, (0, len(own))) + np.diag(np.pad(own, (len(self.hessian), 0)))

    def program(
        self, x: Array, b: Array, request: Request, forecast: Array | None = None
    ) -> LazyProgram:
        """Least cost. After z, the variables are the expected losses, and then the peaks."""
        program = bounded_by(self.plan, b, self.hessian, self.gradient(x, request, forecast))
        prices = np.abs(request.prices) * self.plan.prediction.scale[: len(request.prices)]
        program.least_price = prices.min(where=prices > 0, initial=np.inf)
        if request.loss_price is not None and len(self.plan.loss_units):
            costs = self.plan.loss_units @ request.loss_price
            program = with_variables(program, costs, 0 * costs, self.plan.loss_columns)
            program.hessian = self.hessian_with_losses(price_ceiling(request.loss_price))
            program.least_price = min(program.least_price, costs.min())
            program.cost_unit = _LOSS_COSTS * costs.max()
            program.first = np.union1d(program.first, self.plan.loss_columns.nonzero()[0])
        if not self.peaks:
            return program
        on_z = [rows @ self.plan.prediction.from_z for rows in self.peaks]
        units = np.array([np.abs(rows).max() or 1.0 for rows in on_z])
        which = np.repeat(np.eye(len(units)), self.plan.problem.horizon, axis=0)
        past = request.memory.get("peak", 0 * units)
        program = with_variables(program, units, past / units, np.zeros((len(b), len(units))))
        unit = which @ units
        losses = np.zeros((len(which), len(self.plan.loss_units)))
        rows = np.hstack([np.vstack(on_z) / unit[:, None], losses, -which])
        program.also = rows, -np.vstack(self.peaks) @ self.plan.free(x, forecast) / unit
        return program


def nearness_weights(plan: PlanRows, by_range: bool) -> Array:
    """What one unit of each first decision adds to the distance from a proposed input."""
    unit = spans(*plan.problem.phases[plan.phases[0]].input.bounds()) if by_range else 1.0
    weights = plan.prediction.scale[plan.prediction.z[0]] / unit
    return np.asarray(weights / weights.max())


def bounded_by(plan: PlanRows, b: Array, hessian: Array | None, gradient: Array) -> LazyProgram:
    """A program in z whose rows are the plan's, with `b` what is left of their bounds at z = 0."""
    lower, upper, first = plan.simple
    return LazyProgram(
        hessian,
        gradient,
        lower,
        upper,
        times=plan.times,
        take=plan.take,
        b=b,
        first=first,
        alike_from=plan.terminal.start,
    )


def least_misses(plan: PlanRows, b: Array, weights: Array) -> tuple[Array, Array]:
    """The plan that passes its rows by least, and by how much it passes each.

    The rows that follow the inputs' own may be passed, each at the cost of its weight.
    """
    count, slacks = len(plan.prediction.scale), -np.eye(len(b), len(weights), -len(plan.inputs))
    program = bounded_by(plan, b, None, np.zeros(count))
    z = with_variables(program, weights, np.zeros(len(weights)), slacks).solve()
    if z is None:
        raise NumericalError("no plan was found; check the units of the readings and the forecast")
    return z[:count], np.maximum(plan.times(z[:count]) - b, 0.0)


def with_variables(
    program: LazyProgram, gradient: Array, lower: Array, columns: Array
) -> LazyProgram:
    """The program with further variables, which enter its rows through `columns`."""
    count, more = len(program.gradient), len(gradient)
    return LazyProgram(
        None if program.hessian is None else np.pad(program.hessian, (0, more)),
        np.concatenate([program.gradient, gradient]),
        np.concatenate([program.lower, lower]),
        np.concatenate([program.upper, np.full(more, np.inf)]),
        times=lambda z: program.times(z[:count]) + columns @ z[count:],
        take=lambda rows: np.hstack([program.take(rows), columns[rows]]),
        b=program.b,
        first=program.first,
        alike_from=program.alike_from,
        least_price=program.least_price,
        cost_unit=program.cost_unit,
    )
