"""The offsets of a feedback, which place the periodic orbit that it settles on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array, lengths
from invariant.base.errors import Bound, NumericalError
from invariant.base.frames import Box
from invariant.sets.centred import CentredSystem
from invariant.sets.feedback import Feedback
from invariant.sets.orbit_bounds import LEAST_ROOM, OrbitBounds, at_rest, orbit_bounds
from invariant.sets.steady_loop import is_steady
from invariant.solvers.interior_point import interior_optimum

_KEPT_ROOM = 0.1  # share of the most room that an orbit keeps on its way to an aim
_ADVISED_ROOM = 100 * LEAST_ROOM  # what a remedy leaves, so that it is not itself borderline
_MANY_STATES, _LARGE = 50, 10_000  # and states times phases: one offset for all is tried first
_ACCURACY = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), LEAST_ROOM / 1e4)


class Aim(NamedTuple):
    """What a phase of an orbit costs: ``|rows @ x - values|^2 + |on_input @ u|^2 + price @ u``."""

    rows: Array
    values: Array
    on_input: Array | None = None
    price: Array | None = None


class Offsets:
    """The orbits of the centred feedback `law`, whose offsets are zero, with any others.

    `room` is how far the best one is from every bound that an input can move, as a share of the
    boxes' widths; -inf if another bound is broken. What is conserved may have any value that it
    has on the centred box `starts`.
    """

    def __init__(self, system: CentredSystem, law: Feedback, starts: Box) -> None:
        self.system, self.law, self.starts = system, law, starts
        self.bounds, stages = orbit_bounds(system, law, starts), system.stages
        states, moves = stages[0].X.dim, [free.moves for free in system.freedoms]
        large = states > _MANY_STATES and states * len(stages) > _LARGE
        alike = large and is_steady(stages, law) and not np.ptp(moves, axis=0).any()
        for period in [1] * alike + [len(stages)]:
            self._build(period)
            self._deepest = self._with_most(self._widths, self._left - self._spread)
            self.room = -np.inf if self._deepest is None else float(self._deepest[-1])
            if self.room > LEAST_ROOM:
                break

    def feedback(self, aims: Sequence[Aim] | None = None) -> Feedback:
        """For the given system: with the offsets of most room, or of the orbit that costs least
        by `aims` and has some."""
        orbit = self._deepest if aims is None else self._nearest(aims)[0]
        assert orbit is not None
        parts, system = np.split(orbit[: self._ends[-1]], self._ends[:-1]), self.system
        offsets = [
            free.rest + free.moves @ parts[j % len(parts)][stage.X.dim :]
            for j, (stage, free) in enumerate(zip(system.stages, system.freedoms, strict=True))
        ]
        return system.given_feedback(replace(self.law, offsets=offsets))

    def distance(self, aims: Sequence[Aim]) -> float:
        """How far the states of `feedback` stay from `aims`, in a unit that all gains share."""
        return self._nearest(aims)[1]

    def tolerated_share(self) -> float:
        """Of an orbit with no room: the share of the disturbances that leaves some, or else 0."""
        found = self._with_most(self._spread, self._left - _ADVISED_ROOM * self._widths)
        return 0.0 if found is None else max(float(found[-1]), 0.0)

    def misses(self) -> dict[Bound, float]:
        """Of an orbit with no room: few bounds that leave some if each gives way by its amount."""
        sparse, (count, size) = scipy.sparse, self._rows.shape
        wanted, given = self._left - self._spread - _ADVISED_ROOM * self._widths, -sparse.eye(count)
        found = self._solve(
            np.append(np.zeros(size), np.ones(count)),
            sparse.block_array([[self._rows, given], [None, given]]),
            np.append(wanted, np.zeros(count)),
        )
        kinds: Any = "X", "U", "nominal"
        bounds = [
            Bound(kind, phase, row)
            for phase, stage in enumerate(self.system.stages)
            for kind in kinds
            for row in range(len(getattr(stage, kind).h))
        ]
        missed = () if found is None else zip(bounds, found[size:], self._lengths, strict=True)
        return {bound: float(by * length) for bound, by, length in missed if by > LEAST_ROOM / 10}

    def _build(self, period: int) -> None:
        """The rows and equalities on each phase's (x, v), if the orbit repeats after `period`."""
        system, sparse = self.system, scipy.sparse
        parts = list(zip(system.stages, self.law.gains, system.freedoms, strict=True))[:period]
        steps = [np.hstack([s.A + s.B @ K, s.B @ free.moves]) for s, K, free in parts]
        own = [np.eye(s.X.dim, s.X.dim + s.U.dim) for s, _, _ in parts]
        self._states = _blocks(own)
        following = np.roll(np.arange(self._states.shape[0]), -len(own[0]))
        dynamics = _blocks(steps) - self._states[following]
        conserved = sparse.csr_array(system.conserved) @ self._states[: len(own[0])]
        self._equal = sparse.vstack([dynamics, conserved])
        self._ends = np.cumsum([len(step.T) for step in steps])
        rows, *columns = zip(
            *(_tightest(self.bounds[j::period]) for j in range(period)), strict=True
        )
        self._lengths = np.concatenate(list(map(lengths, rows)))
        self._rows = _blocks([each / lengths(each)[:, None] for each in rows])
        self._widths, self._left, self._spread = (
            np.concatenate(c) / self._lengths for c in columns
        )

    def _with_most(self, column: Array, bounds: Array) -> Array | None:
        """An orbit, and after it the largest t up to 1 with ``rows + t * column <= bounds``."""
        blocks: Any = [[self._rows, column[:, None]], [None, np.ones((1, 1))]]
        rows = scipy.sparse.block_array(blocks)
        return self._solve(np.append(np.zeros(self._ends[-1]), -1.0), rows, np.append(bounds, 1.0))

    def _nearest(self, aims: Sequence[Aim]) -> tuple[Array, float]:
        """The orbit of least cost that has some room, and its states' distance from their aims."""
        resting = at_rest(self.system, self.law.gains, self.starts)
        terms = [self._cost(j, aims[j], resting[j]) for j in range(len(self._ends))]
        on_x, missed, on_u, slopes = zip(*terms, strict=True)
        size = (
            max(np.abs(np.vstack(pair)).max(initial=0) for pair in zip(on_x, on_u, strict=True))
            or 1.0
        )
        on_states, on_inputs = _blocks(on_x) / size, _blocks(on_u) / size
        miss = np.concatenate(missed) / size
        found = self._solve(
            miss @ on_states + np.concatenate(slopes) / size**2,
            self._rows,
            self._left - self._spread - _KEPT_ROOM * self.room * self._widths,
            on_states.T @ on_states + on_inputs.T @ on_inputs,
        )
        orbit = self._deepest if found is None else found
        assert orbit is not None
        distance = np.linalg.norm(on_states @ orbit[: self._ends[-1]] + miss) * size
        return orbit, float(distance / (max(np.abs(each).max(initial=0) for each in on_x) or 1.0))

    def _cost(self, phase: int, aim: Aim, resting: Array) -> tuple[Array, Array, Array, Array]:
        """An aim's cost on z = (x, v): ``|Fz + f|^2 + |Gz|^2 + 2 g @ z``, as F, f, G, g."""
        system, K = self.system, self.law.gains[phase]
        free, (centre, unit) = system.freedoms[phase], system.inputs[phase]
        rows, values = system.states[phase].rows(aim.rows, aim.values)
        to_input = unit[:, None] * np.hstack([K, free.moves])
        root = np.zeros((0, len(unit))) if aim.on_input is None else aim.on_input
        slope = root.T @ root @ (centre + unit * (K @ resting + free.rest))
        slope += 0.0 if aim.price is None else aim.price / 2
        on_x = np.pad(rows, ((0, 0), (0, len(unit))))
        return on_x, rows @ resting - values, root @ to_input, slope @ to_input

    def _solve(self, cost: Array, rows: Any, bounds: Array, hessian: Any = None) -> Array | None:
        """Least cost with ``rows @ z <= bounds``, where the first entries of z are an orbit."""
        sparse, (count, size) = scipy.sparse, self._equal.shape
        equal = sparse.hstack([self._equal, sparse.csr_array((count, len(cost) - size))])
        G, h = sparse.vstack([equal, rows]), np.append(np.zeros(count), bounds)
        try:
            found = interior_optimum(hessian, cost, G, h, count, **_ACCURACY)
        except NumericalError:  # this gain is passed over
            return None
        return None if found is None else found[0]


def _blocks(matrices: Sequence[Array]) -> Any:
    return scipy.sparse.block_diag(list(map(scipy.sparse.csr_array, matrices)), format="csr")


def _tightest(phases: Sequence[OrbitBounds]) -> OrbitBounds:
    """The bounds of phases that share one (x, v): of equal rows, only the tightest."""
    if len(phases) == 1:
        return phases[0]
    rows, widths, left, spread = map(np.concatenate, zip(*phases, strict=True))
    kept = list({rows[i].tobytes(): i for i in np.argsort(spread - left)}.values())
    return OrbitBounds(rows[kept], widths[kept], left[kept], spread[kept])
