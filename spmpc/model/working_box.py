"""A finite range for each state, where the domain has none.

It sets the centre and the units of solvers and tolerances, so it moves with the problem if that is
written from another origin or in other units. The terminal sets of the implicit form lie in it: a
plan may leave it, but must end in it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import Array, lengths
from invariant.base.errors import InputError
from invariant.base.frames import Box
from invariant.polytopes.geometry import Rows
from invariant.reachability.stage import bounds_of
from spmpc.model.phase import Phase

_SPARE = 10.0  # times the size that inputs, disturbances, bounds and given states suggest
_STABLE = 1 - 1e-6  # spectral radius of a period; nearer to 1, steady states say nothing
_WEAK = 1e-6  # a singular value of scaled rows, below which they do not place the centre


def is_open(phases: Sequence[Phase]) -> bool:
    """Whether some domain is not bounded."""
    return not all(phase.domain.is_bounded() for phase in phases)


def working_boxes(phases: Sequence[Phase], aims: Sequence[Rows], x0: Array | None) -> list[Box]:
    """Each phase's box, with every infinite end made finite.

    The centre is where the cost's `aims` draw the state. What they leave open is settled by the
    bounds and the steady state of the middle input, and last by `x0`.
    """
    if len({phase.states for phase in phases}) > 1:
        raise InputError("a domain must be bounded if the number of states changes with the phase")
    states = phases[0].states
    swings = [_effects(phase) * np.ptp(_ranges(phase), axis=0) / 2 for phase in phases]
    pushes = [_effects(phase) @ _ranges(phase).mean(axis=0) for phase in phases]
    unit, width = _driven_size(phases, swings), np.ptp(phases[0].working_box, axis=0)
    unit = np.where(unit > 0, unit, np.where((width > 0) & (width < np.inf), width, 1.0))
    wanted, bounds = _stacked(aims, states), _stacked(list(map(_bounds, phases)), states)
    start = _stacked(_axes([] if x0 is None else [x0], states), states)
    wanted, bounds, start = (_scaled(rows, unit) for rows in (wanted, bounds, start))
    steady = [
        ((np.eye(states) - phase.A) / unit[:, None], push / unit)
        for phase, push in zip(phases, pushes, strict=True)
    ]
    centre = _fitted([wanted, _stacked([bounds, *steady], states), start], unit)
    swings = [
        np.column_stack([swing, phase.A @ centre + push - centre])
        for phase, swing, push in zip(phases, swings, pushes, strict=True)
    ]
    H, h = _stacked([wanted, bounds, start], states)
    size = np.maximum(_driven_size(phases, swings), unit * _crossings(H * unit, h - H @ centre))
    return _closed([phase.working_box for phase in phases], centre, np.maximum(size, unit))


def boxes_about_zero(phases: Sequence[Phase], visited: Sequence[Array]) -> list[Box]:
    """Boxes about the origin, which hold the `visited` states.

    A terminal controller that comes with no box of its own may rest there. Those in the files of
    earlier releases were designed for just these boxes.
    """
    states = phases[0].states
    swings = [_effects(phase) * np.abs(_ranges(phase)).max(axis=0) for phase in phases]
    rows = [each for p in phases for each in ((p.g, p.h), (p.domain.H, p.domain.h))]
    crossings = _crossings(*_stacked([*rows, *_axes(visited, states)], states))
    size = np.maximum(_driven_size(phases, swings), crossings)
    size = np.where(size > 0, size, size.max() or 1.0)
    return _closed([phase.domain.bounds() for phase in phases], np.zeros(states), size)


def _ranges(phase: Phase) -> Array:
    """The ends of the inputs, the surprises and the forecasts, in the order of `_effects`."""
    envelopes = [] if phase.forecast is None else [phase.forecast.bounds()]
    return np.hstack([phase.input.bounds(), bounds_of(phase.disturbance.bulk), *envelopes])


def _effects(phase: Phase) -> Array:
    return np.hstack([phase.B, phase.D] + [phase.D] * (phase.forecast is not None))


def _bounds(phase: Phase) -> Rows:
    """The constraints' rows, and those of the user's domain."""
    own = ~phase.domain.H[:, phase.measured :].any(axis=1)
    return np.vstack([phase.g, phase.domain.H[own]]), np.append(phase.h, phase.domain.h[own])


def _axes(points: Sequence[Array], states: int) -> list[Rows]:
    """Rows that hold with equality at each of the points, which may lack the carried states."""
    return [(np.eye(states)[: len(point)], point[:states]) for point in points]


def _stacked(parts: Sequence[Rows], states: int) -> Rows:
    H, h = zip((np.zeros((0, states)), np.zeros(0)), *parts, strict=True)
    return np.vstack(H), np.concatenate(h)


def _scaled(rows: Rows, unit: Array) -> Rows:
    length = lengths(rows[0] * unit)
    return rows[0] / length[:, None], rows[1] / length


def _fitted(levels: Sequence[Rows], unit: Array) -> Array:
    """The x of least ``|Hx - h|`` for the first rows, then among those for the next, and so on."""
    x, free = np.zeros(len(unit)), np.diag(unit)
    for H, h in levels:
        left, values, right = np.linalg.svd(H @ free, full_matrices=False)
        placed = right[values > _WEAK]
        x = x + free @ placed.T @ ((h - H @ x) @ left[:, : len(placed)] / values[: len(placed)])
        free = free - free @ placed.T @ placed
    return x


def _driven_size(phases: Sequence[Phase], pushes: Sequence[Array]) -> Array:
    """How far each phase's columns take each state: in a few steps, and if stable for ever."""
    states = phases[0].states
    effects, size = np.zeros((states, 0)), np.zeros(states)
    for step in range(max(len(phases), states + 1)):
        index = step % len(phases)
        recent = effects[:, -states * pushes[index].shape[1] :]
        effects = np.hstack([phases[index].A @ recent, pushes[index]])
        size = np.maximum(size, np.abs(effects).sum(axis=1))
    period, held = np.eye(states), np.zeros((states, max(each.shape[1] for each in pushes)))
    with np.errstate(over="ignore", invalid="ignore"):
        for phase, push in zip(phases, pushes, strict=True):
            period, held = phase.A @ period, phase.A @ held
            held[:, : push.shape[1]] += push
    if not np.isfinite(period).all() or np.abs(np.linalg.eigvals(period)).max() > _STABLE:
        return size
    return np.asarray(size + np.abs(np.linalg.solve(np.eye(states) - period, held)).sum(axis=1))


def _crossings(H: Array, h: Array) -> Array:
    """For each state, the furthest that a row in which it has a leading part crosses its axis."""
    H, h = np.abs(H), np.abs(h)
    leading = (H > 0) & (H.max(axis=1, keepdims=True) / 10 <= H)
    return np.asarray(np.divide(h[:, None], H, out=0 * H, where=leading).max(axis=0, initial=0.0))


def _closed(boxes: Sequence[Box], centre: Array, size: Array) -> list[Box]:
    least, most = centre - _SPARE * size, centre + _SPARE * size
    return [
        (np.where(np.isinf(lower), least, lower), np.where(np.isinf(upper), most, upper))
        for lower, upper in boxes
    ]
