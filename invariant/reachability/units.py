"""Units in which all states are of like size, so that angles between rows mean something."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import Array
from invariant.polytopes.polytope import Polytope
from invariant.reachability.stage import Stage, bounds_of

_MOST_ROUNDS = 20  # steps by which a state's size is passed on to others
_UNLIKE = 16  # powers of two between the sizes, and 1, that the geometry takes in its stride


def rescaled(stages: Sequence[Stage]) -> tuple[Sequence[Stage], list[Array] | None]:
    """The stages with their states in better units, and those units; or as they are, and None.

    The units are powers of two, so that going there and back changes no digit, and what is proved
    in them holds of the given stages.
    """
    powers = [np.frexp(size)[1] for size in state_sizes(stages)]
    if np.ptp(np.concatenate([[0], *powers])) <= _UNLIKE:
        return stages, None
    units = [np.ldexp(1.0, power) for power in powers]
    return list(map(_rescaled, stages, units, units[1:] + units[:1])), units


def in_units(region: Polytope, unit: Array) -> Polytope:
    """The set in coordinates that count `unit`, with its rows in their order."""
    return Polytope(region.H * unit, region.h)


def _rescaled(stage: Stage, unit: Array, after: Array) -> Stage:
    models = tuple((A * unit / after[:, None], B / after[:, None]) for A, B in stage.models)
    parts = {"X": in_units(stage.X, unit), "nominal": in_units(stage.nominal, after)}
    A, B = models[0]
    own = Stage(
        A, B, U=stage.U, W=stage.W, D=stage.D / after[:, None], forecast=stage.forecast, **parts
    )
    if len(models) == 1:
        return own
    return Stage.uncertain(models, U=own.U, W=own.W, D=own.D, **parts)


def state_sizes(stages: Sequence[Stage]) -> list[Array]:
    """A size for each state at each phase, which changes as its unit does.

    It is how far inputs and disturbances move the state. Where they do not, it is the state's own
    range, or else how far it must go to move another state by as much as that one's size.
    """
    period, rounds = len(stages), range(min(max(stage.X.dim for stage in stages), _MOST_ROUNDS))
    A, B = zip(
        *([np.abs(each).max(axis=0) for each in zip(*s.models, strict=True)] for s in stages),
        strict=True,
    )
    pushes = [
        B[j] @ np.ptp(stage.U.bounds(), axis=0)
        + np.abs(stage.D) @ np.ptp(bounds_of(stage.W), axis=0)
        for j, stage in enumerate(stages)
    ]
    sizes = [pushes[j - 1] for j in range(period)]
    for _ in rounds:
        sizes = [np.maximum(sizes[j], (A[j - 1] * sizes[j - 1]).max(axis=1)) for j in range(period)]
    if all(size.all() for size in sizes):
        return sizes
    ranges = (_finite_widths(stage.X) for stage in stages)
    sizes = [np.where(size > 0, size, own) for size, own in zip(sizes, ranges, strict=True)]
    for _ in rounds:
        for j in range(period):
            effect = (A[j] * _inverse(sizes[(j + 1) % period])[:, None]).max(axis=0)
            sizes[j] = np.where(sizes[j] > 0, sizes[j], _inverse(effect))
    return [np.where(size > 0, size, size.max() or 1.0) for size in sizes]


def _finite_widths(X: Polytope) -> Array:
    """The width of each coordinate, or 0 where it has none."""
    widths = np.zeros(X.dim) if X.is_empty() else np.ptp(X.bounds(), axis=0)
    return np.where(widths < np.inf, widths, 0.0)


def _inverse(values: Array) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))
