"""Linear-quadratic gains of a centred system, from which the search for a feedback begins."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from invariant.base.arrays import Array
from invariant.base.deadline import check_time
from invariant.sets.centred import CentredSystem

_CANCELLED_SHARES = (0.5, 0.75, 1.0)  # of a forecast: all of it may take too much input
_STEPS, _LEAST_SWEEPS = 5000, 20  # a backstop: gains that have not settled may still do
_SETTLED = 1e-6  # change of the cost matrix over a sweep, as a share of its diagonal
_DIVERGED = 1e30  # a cost this large means that no gain stabilises


def lq_gains(system: CentredSystem, weight: float, decay: float = 1.0) -> list[Array] | None:
    """Periodic LQ gains with this `weight` on the inputs, if they stabilise. Inf gives the least.

    The closed loop shrinks by `decay` or faster at each step.
    """
    gains, levers = [free.gain for free in system.freedoms], _levers(system)
    P = np.eye(system.stages[0].X.dim)
    for _ in range(0 if weight == np.inf else _most_sweeps(system)):
        before = P
        for phase, stage in reversed(list(enumerate(system.stages))):
            check_time()
            held = system.freedoms[phase].gain
            A, B = (stage.A + stage.B @ held) / decay, stage.B @ levers[phase] / decay
            K = -np.linalg.lstsq(weight * np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A)[0]
            P = _cost_before(system, weight * K.T @ K + (A + B @ K).T @ P @ (A + B @ K))
            gains[phase] = levers[phase] @ K
            if not np.abs(P).max() < _DIVERGED:
                return None
        if _settled(P, before):
            break
    gains = system.within_equalities(gains)
    return gains if system.stabilises(gains) else None


def feedforwards(system: CentredSystem, gains: Sequence[Array]) -> Iterator[list[Array] | None]:
    """Gains on the forecast: none, and shares of the one that best cancels its effect.

    The effect is the sum of the squares of all later states.
    """
    yield None
    if all(stage.forecast is None for stage in system.stages):
        return
    cancelling, levers, P = list(gains), _levers(system), np.eye(system.stages[0].X.dim)
    for _ in range(_most_sweeps(system)):
        before = P
        for phase, stage in reversed(list(enumerate(system.stages))):
            check_time()
            B, closed = stage.B @ levers[phase], stage.A + stage.B @ gains[phase]
            cancelling[phase] = -levers[phase] @ np.linalg.lstsq(B.T @ P @ B, B.T @ P @ stage.D)[0]
            P = _cost_before(system, closed.T @ P @ closed)
        if _settled(P, before):
            break
    for share in _CANCELLED_SHARES:
        yield [share * each for each in cancelling]


def _levers(system: CentredSystem) -> list[Array]:
    """For each phase, the free moves of its inputs as columns, each as long as its range."""
    pairs = zip(system.freedoms, system.stages, strict=True)
    return [free.moves * np.ptp(stage.U.bounds(), axis=0) for free, stage in pairs]


def _cost_before(system: CentredSystem, later: Array) -> Array:
    """A state's own cost and the `later` one, less what no gain changes and would grow for ever."""
    cost, C = np.eye(len(later)) + later, system.conserved
    return cost - C.T @ (C @ cost @ C.T) @ C if len(C) else cost


def _most_sweeps(system: CentredSystem) -> int:
    return max(_LEAST_SWEEPS, _STEPS // len(system.stages))


def _settled(P: Array, before: Array) -> bool:
    size = np.sqrt(np.maximum(P.diagonal(), 1.0))
    return bool((np.abs(P - before) <= _SETTLED * np.outer(size, size)).all())
