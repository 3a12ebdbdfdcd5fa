"""What the bounds ask of the periodic orbit that a stabilising feedback settles on."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Mask
from invariant.base.frames import Box
from invariant.base.tolerances import SOLVER
from invariant.sets.centred import CentredSystem
from invariant.sets.feedback import Feedback, closed_rows, propagate_back, settling_steps
from invariant.sets.steady_loop import SteadyLoop, is_steady

LEAST_ROOM = 1e-6  # of a width, of the domain or of the inputs: less may be the LP's error
_SPREAD_LEFT = 1e-4  # share of the disturbance's long-run spread that is not summed


class OrbitBounds(NamedTuple):
    """One phase's `closed_rows`, as ``rows @ (x, v) + room * widths <= left - spread``.

    x and v are how far the state and the free input are from the orbit at rest. `spread` is what
    forecasts and disturbances add in the long run. A row that no input moves needs no room: it has
    no entries, and is lifted if it holds.
    """

    rows: Array
    widths: Array
    left: Array
    spread: Array


def at_rest(system: CentredSystem, gains: Sequence[Array], starts: Box) -> list[Array]:
    """The orbit with no free input, that conserves what the middle of `starts` has."""
    steps = zip(system.stages, system.freedoms, system.drifts, strict=True)
    pushes = [(stage.B @ free.rest + drift)[:, None] for stage, free, drift in steps]
    conserved = system.conserved @ np.mean(starts, axis=0)[:, None]
    return [x[:, 0] for x in system.periodic_response(gains, pushes, conserved)]


def orbit_bounds(system: CentredSystem, feedback: Feedback, starts: Box) -> list[OrbitBounds]:
    """For a centred feedback with no offsets, and any conserved value of the box `starts`."""
    stages, gains, conserved = system.stages, feedback.gains, system.conserved
    steps = settling_steps(stages, system.log_radius(gains), _SPREAD_LEFT)
    closed = [closed_rows(stage, feedback, j) for j, stage in enumerate(stages)]
    calm = [np.concatenate([s.X.h, s.U.h, s.nominal.h]) for s in stages]
    long_run = _long_run_bounds(system, feedback, steps)
    none = [np.zeros((len(stage.A), len(conserved))) for stage in stages]
    by_conserved = system.periodic_response(gains, none, np.eye(len(conserved)))
    resting, probes = at_rest(system, gains, starts), _probes(system, gains, steps)
    found = []
    for j, ((C, G, _, _), free) in enumerate(zip(closed, system.freedoms, strict=True)):
        rows, spread = np.hstack([C, G @ free.moves]), calm[j] - long_run[j]
        left = calm[j] - C @ resting[j] - G @ free.rest
        left -= np.abs(C @ by_conserved[j] @ conserved) @ np.ptp(starts, axis=0) / 2
        rounding = SOLVER * (np.abs(C).sum(axis=1) + np.abs(G).sum(axis=1))
        moved: Mask = np.abs(rows @ probes[j]).max(axis=1) > rounding
        left -= moved * LEAST_ROOM * np.abs(G @ free.moves).sum(axis=1)
        left = np.where(~moved & (left - spread >= -rounding), spread + 1, left)
        found.append(
            OrbitBounds(rows * moved[:, None], moved * np.abs(C).sum(axis=1), left, spread)
        )
    return found


def _probes(system: CentredSystem, gains: Sequence[Array], steps: int) -> list[Array]:
    """Each phase's (x, v) after a long run of arbitrary free inputs v, in two columns.

    A row that is zero on them is one that no input moves, at once or in the long run.
    """
    stages, rng = system.stages, np.random.default_rng(0)
    closed = [stage.A + stage.B @ K for stage, K in zip(stages, gains, strict=True)]
    pushes = [stage.B @ free.moves for stage, free in zip(stages, system.freedoms, strict=True)]
    held = [rng.uniform(-1, 1, (stage.U.dim, 2)) for stage in stages]
    x = np.zeros((stages[0].X.dim, 2))
    for _ in range(1 + steps // len(stages)):
        last = []
        for step, push, level in zip(closed, pushes, held, strict=True):
            v = level * rng.random()
            last.append((x, v))
            x = step @ x + push @ v
    return [np.vstack(pair) for pair in last]


def _long_run_bounds(system: CentredSystem, feedback: Feedback, steps: int) -> list[Array]:
    """The bounds of `closed_rows`, less how far so many steps' disturbances spread each.

    A state's room covers what is left out, and `feedback_sets` does not rely on it.
    """
    stages = system.stages
    if is_steady(stages, feedback):
        loop = SteadyLoop(stages, feedback)
        walk = itertools.islice(loop.seen_from_before(), steps - len(stages) + 1, steps + 1)
        return [loop.bounds[j] - used[j, loop.places[j]] for j, (_, used) in enumerate(walk)]
    rows = [closed_rows(stage, feedback, j) for j, stage in enumerate(stages)]
    back = propagate_back(stages, feedback, [each[0] for each in rows])
    spread = next(itertools.islice(back, steps, None))[2]
    spreads = np.split(spread, np.cumsum([len(each[0]) for each in reversed(rows)])[:-1])[::-1]
    return [each[2] - spread for each, spread in zip(rows, spreads, strict=True)]
