"""The problem as a finite Markov decision process, and its relative value iteration.

A step goes from a grid of states to a grid of aims by the input, and on to the next grid of states
by the noise. Points between nodes are shared among them. Only the value of the future is thus
interpolated: the cost and the expected losses of a step are taken at the aim itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array
from invariant.base.deadline import check_time
from invariant.base.tolerances import ROUNDING, SOLVER, TINY
from spmpc.simulation.dynamic_programming.grid import NodeGrid
from spmpc.simulation.dynamic_programming.noise import condensed
from spmpc.simulation.dynamic_programming.step import ViableStep

ACCURACY = 1e-4
"""Iterations stop within this share of the cost's spread and the allowances' worth."""

_ROUNDS = 30  # of improving the policy, after which the bounds are taken as they are
_SWEEPS = 2000  # of the period, in one evaluation of a policy
_DAMPING = 0.8  # share of each update that is taken, so that a chain that cycles settles too
_SETTLED = 1e-7  # the mass that one more period may still move
_WITHIN_CELL = 1 / 32  # how finely the aim is chosen


class Fineness(NamedTuple):
    """Along each axis: a grid's fewest cells, the noise's points and the inputs first tried."""

    cells: int
    bins: int
    tried: int


class GriddedStep:
    """One phase of the process."""

    def __init__(
        self, step: ViableStep, grids: tuple[NodeGrid, NodeGrid, NodeGrid], fineness: Fineness
    ) -> None:
        self.step, self._tried = step, fineness.tried
        self.states, self.aims, following = grids
        self.x = _moved_into(step.viable, self.states)
        points, weights = condensed(*step.noise, fineness.bins)
        self.noise = following.transitions(self.aims.nodes[:, :, None] + points[:, None], weights)

        # The cost is quadratic, so the noise adds the same to it at every aim.
        aim, idle = self.aims.nodes[:, [self.aims.middle]], np.zeros((step.now.input.dim, 1))
        around = step.cost(idle.repeat(len(weights), axis=1), aim + points)
        self._noise_cost = weights @ (around - step.cost(idle, aim))

        groups = {rows[0]: rows for rows in step.after.groups}
        self._accounts = [groups.get(row, [row]) for row in step.problem.accounts]
        self._overlaps = {
            row: self._overlap(groups[row], fineness) for row in step.rows if row in groups
        }

    def _overlap(self, rows: list[int], fineness: Fineness) -> Array:
        """At each node, the expected sum of a group's losses beyond their largest."""
        after, overlap = self.step.after, np.zeros(self.aims.nodes.shape[1])
        points, weights = condensed(*self.step.noise, 4 * fineness.bins)
        for point, weight in zip(points.T, weights, strict=True):
            check_time()
            excess = after.excess(self.aims.nodes + point[:, None])
            losses = after.own_loss(np.minimum(excess, after.max_excess[:, None]))[rows]
            overlap += weight * (losses.sum(axis=0) - losses.max(axis=0))
        return overlap

    def charges(self, u: Array, aims: Array) -> Array:
        """The expected cost, and under it the expected loss of each of the problem's accounts."""
        charges = np.zeros((1 + len(self._accounts), aims.shape[1]))
        charges[0] = self.step.cost(u, aims) + self._noise_cost
        for account, rows in enumerate(self._accounts, 1):
            if rows[0] in self.step.rows:
                own = [self.step.expected_loss(row, aims) for row in rows]
                charges[account] = sum(own)
                if len(rows) > 1:
                    overlap = self.aims.interpolate(self._overlaps[rows[0]], aims)
                    charges[account] = np.maximum(charges[account] - overlap, np.max(own, axis=0))
        return charges

    def value(self, prices: Array, future: Array, u: Array, aims: Array) -> Array:
        """The Lagrangian of the step, and the value after it. `future` has that of each aim."""
        cost, *losses = self.charges(u, aims)
        priced = sum(price * loss for price, loss in zip(prices, losses, strict=True))
        return np.asarray(cost + priced + self.aims.interpolate(future, aims))

    def greedy(self, prices: Array, future: Array, x: Array) -> tuple[Array, Array]:
        """The input of least `value` for each column, and that value."""
        accuracy = _WITHIN_CELL * self.aims.spacing
        return self.step.best(
            x, lambda u, aims: self.value(prices, future, u, aims), self._tried, accuracy
        )


def _moved_into(polygon: Polytope, grid: NodeGrid) -> Array:
    """The nodes. Those outside are moved to the set's nearest point, in units of their cells."""
    nodes = grid.nodes.copy()
    outside = (polygon.H @ nodes > polygon.h[:, None]).any(axis=0)
    if len(nodes) == 1 or not outside.any():
        return nodes
    corners = polygon.vertices()
    corners = corners[np.argsort(np.arctan2(*(corners - corners.mean(axis=0)).T))]
    cell = NodeGrid(tuple(np.gradient(axis) for axis in grid.axes)).nodes[:, outside]
    starts = (corners[:, :, None] - nodes[:, outside]) / cell
    edges = np.roll(starts, -1, axis=0) - starts
    along = np.clip(-(starts * edges).sum(axis=1) / ((edges**2).sum(axis=1) + TINY), 0, 1)
    moves = starts + along[:, None] * edges
    nodes[:, outside] += (
        cell * moves[(moves**2).sum(axis=1).argmin(axis=0), :, range(len(cell.T))].T
    )
    return nodes


@dataclass(frozen=True, eq=False)
class PricedPolicy:
    """The policy that is best at some prices of the losses. Every figure is a mean per step."""

    prices: Array
    futures: list[Array]  # by phase, the value of each aim
    inputs: list[Array]  # by phase, the input at each node
    masses: list[Array]  # by phase, the stationary distribution of the states and then of the aims
    cost: float
    overdraft: Array  # of each account: the loss beyond the allowance
    bound: float  # no policy on this grid has a lower ``cost + prices @ overdraft``
    tolerance: float

    @property
    def lagrangian(self) -> float:
        """This policy's own, which is at least `bound`."""
        return float(self.cost + self.prices @ self.overdraft)


class DecisionChain:
    """All phases, on `grids` of the states and then the aims of each in turn."""

    def __init__(
        self,
        steps: list[ViableStep],
        grids: list[NodeGrid],
        fineness: Fineness,
        coarser: DecisionChain | None = None,
    ) -> None:
        self.grids, cycle, problem = grids, [*grids, grids[0]], steps[0].problem
        self.phases = [
            GriddedStep(step, (cycle[2 * j], cycle[2 * j + 1], cycle[2 * j + 2]), fineness)
            for j, step in enumerate(steps)
        ]
        rows = list(problem.accounts)
        self.counted = np.mean([phase.counted[rows] for phase in problem.phases], axis=0)
        self.allowance = problem.allowed[rows] * self.counted
        # Both are for phase 0, and each solution starts from those of the last.
        self._values, self._mass = np.zeros((2, grids[0].nodes.shape[1]))
        self._mass[grids[0].middle] = 1.0
        if coarser is not None:
            self._values = coarser.grids[0].interpolate(coarser._values, grids[0].nodes)

    def solve(self, prices: Array) -> PricedPolicy:
        """Improve the policy and evaluate it in turn, until Odoni's bounds on its cost meet."""
        period, bound = len(self.phases), -np.inf
        kept: dict[int, Array] = {}
        for _ in range(_ROUNDS):
            values, futures, found = self._values, list[Array](), list[Array]()
            for j, phase in reversed(list(enumerate(self.phases))):
                future = phase.noise @ values
                u, values = phase.greedy(prices, future, phase.x)
                futures, found = [future, *futures], [u, *found]
                if j in kept:  # the search may miss a narrow minimum that it has once found
                    before = phase.value(prices, future, kept[j], phase.step.aim(phase.x, kept[j]))
                    u, values = np.where(before < values, kept[j], u), np.minimum(before, values)
                kept[j] = u
            # Whatever the values, the least cost of a period is between the least and the most
            # that one more period adds to them.
            least, most = self._gains(values)
            bound = max(bound, least / period)
            cost, overdraft, spread, masses = self.long_run(found)
            tolerance = ACCURACY * (spread + ACCURACY * abs(cost) + prices @ self.allowance)
            if most - least <= tolerance * period:
                break
            self._evaluate(prices, [kept[j] for j in range(period)], tolerance * period / 4)
        bound -= prices @ self.allowance
        return PricedPolicy(prices, futures, found, masses, cost, overdraft, bound, tolerance)

    def long_run(self, inputs: list[Array]) -> tuple[float, Array, float, list[Array]]:
        """Under these inputs: the mean cost, the overdrafts, the cost's spread, and the masses."""
        moves, charges = self._under(inputs)
        masses = self._stationary(moves)
        at_nodes, weights = np.hstack(charges), np.concatenate(masses[::2]) / len(inputs)
        means = at_nodes @ weights
        spread = float(np.abs(at_nodes[0] - means[0]) @ weights)
        return float(means[0]), means[1:] - self.allowance, spread, masses

    def from_worst_start(self, inputs: list[Array], overdraft: Array) -> Array:
        """The largest long-run overdrafts from any node, given those that `long_run` found.

        They differ if the policy has several regions that it never leaves.
        """
        moves, charges = self._under(inputs)
        steps = list(zip(self.phases, moves, charges, strict=True))[::-1]
        losses = np.zeros((len(self._mass), len(overdraft)))
        for phase, move, charged in steps:
            losses = charged[1:].T / len(steps) + move @ (phase.noise @ losses)
        slack = ACCURACY * np.where(
            self.allowance > 0, self.allowance, ACCURACY * losses.max(axis=0)
        )
        for _ in range(_SWEEPS):
            check_time()
            if (losses.max(axis=0) - self.allowance <= overdraft + slack).all():
                return overdraft
            later = losses
            for phase, move, _charged in steps:
                later = move @ (phase.noise @ later)
            if (np.abs(later - losses) <= ACCURACY * slack).all():
                break
            losses = losses + _DAMPING * (later - losses)
        return np.asarray(losses.max(axis=0) - self.allowance)

    def excess(self, overdraft: Array) -> Array:
        """Each overdraft that is more than rounding, as a share of the loss."""
        share = overdraft / (np.abs(overdraft) + self.allowance + TINY)
        return np.where(share > SOLVER, share, 0.0)

    def _gains(self, values: Array) -> tuple[float, float]:
        """The least and the most by which these exceed the present values, beyond rounding."""
        gains, rounding = values - self._values, ROUNDING * len(self.phases) * np.abs(values)
        return float((gains + rounding).min()), float((gains - rounding).max())

    def _under(self, inputs: list[Array]) -> tuple[list[Any], list[Array]]:
        """By phase, the transitions from the states to the aims, and the charges."""
        moves, charges = [], []
        for phase, u in zip(self.phases, inputs, strict=True):
            aims = phase.step.aim(phase.x, u)
            moves.append(phase.aims.transitions(aims[:, :, None], np.ones(1)))
            charges.append(phase.charges(u, aims))
        return moves, charges

    def _evaluate(self, prices: Array, inputs: list[Array], tolerance: float) -> None:
        moves, charges = self._under(inputs)
        costs = [np.append(1.0, prices) @ each for each in charges]
        for _ in range(_SWEEPS):
            check_time()
            values = self._values
            for phase, move, cost in zip(self.phases[::-1], moves[::-1], costs[::-1], strict=True):
                values = cost + move @ (phase.noise @ values)
            least, most = self._gains(values)
            self._values = self._values + _DAMPING * (values - self._values)
            self._values -= self._values[self._mass.argmax()]
            if most - least <= tolerance:
                return

    def _stationary(self, moves: list[Any]) -> list[Array]:
        pairs = zip(moves, self.phases, strict=True)
        forwards = [matrix.T for move, phase in pairs for matrix in (move, phase.noise)]
        for _ in range(_SWEEPS):
            check_time()
            masses = [self._mass]
            for matrix in forwards:
                masses.append(matrix @ masses[-1])
            change = masses.pop() - self._mass
            self._mass = self._mass + _DAMPING * change
            if np.abs(change).sum() <= _SETTLED:
                break
        return masses
