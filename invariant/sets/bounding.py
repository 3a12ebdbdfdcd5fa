"""Bounded sets around the answer, where X is not bounded.

A bound on a later state is one on the present state too, since the inputs are bounded. Each row
is taken back through the dynamics by itself, with the inputs that suit it best, so nothing is
projected. The maximal sequence is bounded just if finitely many such rows close every direction.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array, lengths
from invariant.base.deadline import check_time
from invariant.base.errors import UnboundedError
from invariant.base.tolerances import PARALLEL, flush, product
from invariant.base.work import spend
from invariant.polytopes.geometry import Geometry, Rows
from invariant.polytopes.polytope import unwrap
from invariant.reachability.stage import Stage, as_cycle, for_every_model
from invariant.reachability.units import state_sizes
from invariant.sets.infeasibility import History
from invariant.sets.simplification import box_around

_NEW_DIRECTION = 10 * PARALLEL  # the angle by which a row must leave the cone of the others
_FARTHEST = 1e50  # a row further off than this is no bound
# One-sided bounds can narrow the open directions for ever, and never close them.
_MOST_ROWS, _ROWS_PER_STATE = 400, 8  # in all: the first, and the second for each phase's states


class Enclosure(NamedTuple):
    """A set around the maximal one at each phase, the steps that cut it, and its open states.

    It is X itself where that is bounded. If a set is empty, the last step made it so.
    """

    sets: list[Geometry]
    history: History
    open_states: list[tuple[int, ...]]

    def require(self) -> Enclosure:
        """Insist that every set is bounded."""
        if any(self.open_states):
            phase = next(phase for phase, states in enumerate(self.open_states) if states)
            raise unbounded(f"X is not bounded at phase {phase}", self.coordinates)
        return self

    @property
    def coordinates(self) -> tuple[int, ...]:
        return tuple(sorted(set().union(*self.open_states)))


def needs_bounds(stages: Stage | Sequence[Stage]) -> tuple[int, ...]:
    """The states, from 0, on which no bound was found at some phase of the maximal sequence.

    There are none just if `maximal_sequence` raises no `UnboundedError`.
    """
    return enclose(as_cycle(stages)).coordinates


def unbounded(what: str, states: tuple[int, ...]) -> UnboundedError:
    names = ", ".join(f"x[{state}]" for state in states)
    return UnboundedError(
        f"{what}, and no bound on {names} was found to follow from the others; "
        f"give {'its' if len(states) == 1 else 'their'} physical range in X",
        states,
    )


def enclose(stages: Sequence[Stage]) -> Enclosure:
    """Take rows back through the period until every set is bounded, or no row helps."""
    sets, period = [unwrap(stage.X) for stage in stages], len(stages)
    closed = [each.bounded for each in sets]
    if all(closed) or any(each.empty for each in sets):
        return Enclosure(sets, [], [()] * period)
    history: History = []
    results, units = [], state_sizes(stages)
    fresh = [(each.H, each.h) for each in sets]  # the rows that have not been taken back yet
    left, before = _MOST_ROWS + _ROWS_PER_STATE * sum(each.dim for each in sets), -1
    while left > 0 and len(history) > before:
        before = len(history)
        for phase in reversed(range(period)):
            following, own = (phase + 1) % period, sets[phase]
            if closed[phase]:
                continue
            H, h = _narrowing(own.H, *_rows_before(*fresh[following], stages[phase]), units[phase])
            fresh[following] = fresh[following][0][:0], fresh[following][1][:0]
            if len(h):
                history.append((phase, sets[following]))
                sets[phase] = own = Geometry(np.vstack([own.H, H]), np.append(own.h, h))
                results.append(own)
                fresh[phase] = np.vstack([fresh[phase][0], H]), np.append(fresh[phase][1], h)
                closed[phase] = _closes(own, units[phase])
                left -= len(h)
    if not all(closed):
        states = [() if closed[j] else open_states(sets[j], units[j]) for j in range(period)]
        return Enclosure(sets, history, states)
    if any(each.empty for each in sets):
        history = history[: next(step for step, each in enumerate(results) if each.empty) + 1]
    return Enclosure(sets, history, [()] * period)


def allowed_before(target: Geometry, stage: Stage) -> Geometry:
    """X if it is bounded; or else a bounded part of it that holds ``pre(target)`` with room."""
    X = unwrap(stage.X)
    if X.bounded:
        return X
    H, h = _rows_before(target.H, target.h, stage)
    outer = Geometry(np.vstack([X.H, H]), np.append(X.h, h))
    if outer.empty:
        return outer
    if not outer.bounded:
        raise unbounded("the states that can reach the target are not bounded", open_states(outer))
    box = box_around(outer)
    return Geometry(np.vstack([X.H, box.H]), np.append(X.h, box.h), outer.center)


def open_states(unbounded_set: Geometry, unit: Array | float = 1.0) -> tuple[int, ...]:
    """The coordinates that a set does not bound; all of them, if rounding leaves it in doubt."""
    H, axes = unbounded_set.H * unit, np.eye(unbounded_set.dim)
    found = [i for i, axis in enumerate(axes) if not (_spans(H, axis) and _spans(H, -axis))]
    return tuple(found or range(len(axes)))


def _closes(own: Geometry, unit: Array) -> bool:
    """Whether the set is bounded. The first test is far quicker, and settles most."""
    simplex = np.vstack([-np.ones(own.dim) / np.sqrt(own.dim), np.eye(own.dim)])
    return all(_spans(own.H * unit, direction) for direction in simplex) and own.bounded


def _rows_before(H: Array, h: Array, stage: Stage) -> Rows:
    """Unit rows that hold wherever some input can keep ``Hx+ <= h``, each row by itself."""
    check_time()
    H, h = stage.aim(H, h)
    on_x, on_u, h = for_every_model(stage, H, stage.for_every_forecast(H, h), product)
    h = flush(h + stage.U.support(-on_u), np.abs(on_u) @ unwrap(stage.U).size)
    length = lengths(on_x)
    useful = on_x.any(axis=1) & (np.abs(h) < _FARTHEST * length)
    return on_x[useful] / length[useful, None], h[useful] / length[useful]


def _narrowing(known: Array, H: Array, h: Array, unit: Array) -> Rows:
    """The rows that close a direction which the `known` rows leave open."""
    new, known = [], known * unit
    for index, row in enumerate(H * unit / lengths(H * unit)[:, None]):
        if not _spans(known, row):
            known = np.vstack([known, row])
            new.append(index)
    return H[new], h[new]


def _spans(H: Array, direction: Array) -> bool:
    """Whether a unit direction is a sum of rows with no negative weight, so that they bound it."""
    if not len(H):
        return False
    spend("hull")
    columns = H.T / lengths(H)
    try:
        weights = scipy.optimize.nnls(columns, direction)[0]
    except RuntimeError:  # it ran out of steps
        return False
    # Huge weights on rows that are opposite but for rounding would span that rounding.
    missed = np.linalg.norm(columns @ weights - direction)
    return bool(missed <= _NEW_DIRECTION and weights.sum() * PARALLEL < 1)
