"""Invariant sequences of a fixed affine feedback, with no projection and no vertices.

They are smaller than the maximal sequence, but cost only matrix products and linear programs,
so they reach systems of many states.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices, Mask, lengths
from invariant.base.errors import InputError, LimitError
from invariant.base.frames import Box, box_support
from invariant.base.tolerances import ABOVE_SOLVER, FORGIVEN_SHARE, forgiven
from invariant.certificates.certificate import CertificateError
from invariant.polytopes.geometry import Geometry
from invariant.polytopes.polytope import Polytope
from invariant.reachability.stage import Stage
from invariant.sets.conserved import limit_rows, steps_to_limit
from invariant.sets.feedback import (
    MAX_STEPS,
    Feedback,
    closed_rows,
    forecast_reach,
    propagate_back,
)
from invariant.sets.steady_loop import SteadyLoop, is_steady
from invariant.solvers.lp import LinearProgram

MAX_ENTRIES = 50_000_000
_TOO_SLOW = (
    f"the terminal sets need more than {MAX_STEPS:,} steps or {MAX_ENTRIES:,} numbers: "
    "the terminal controller is too slow, or has no room to keep its bounds"
)


class TerminalSet(NamedTuple):
    """The set ``Hx <= h``. A row that keeps a `nominal` bound has the step that it is for in
    `nominal_step`, counted from 0; any other row has -1. `step` is how far ahead a row looks,
    and `tolerance` the rounding that is forgiven on the bound which it keeps."""

    H: Array
    h: Array
    step: Indices
    nominal_step: Indices
    tolerance: Array


def feedback_sets(
    stages: Sequence[Stage], boxes: Sequence[Box], feedback: Feedback, most_rows: float = np.inf
) -> tuple[list[TerminalSet], float]:
    """The largest sequence that `feedback` keeps within every bound, and its worst margin.

    A set has each bound as seen from 0, 1, 2, ... steps before, unless the box around X implies
    it. Once the box implies every bound at one distance, the sets are invariant (Gilbert and
    Tan's test). The margin is the least by which those bounds hold. Sets of more than
    `most_rows` rows on average are a `LimitError`.
    """
    settling = steps_to_limit(stages, boxes, feedback.gains)
    if not settling and is_steady(stages, feedback):
        return _shared_sets(stages, boxes, feedback, most_rows)
    most_entries = min(MAX_ENTRIES, most_rows * sum(stage.X.dim for stage in stages))
    rows = [closed_rows(stage, feedback, j) for j, stage in enumerate(stages)]
    bounds = [d - G @ k for (_, G, d, _), k in zip(rows, feedback.offsets, strict=True)]
    order = list(reversed(range(len(stages))))
    h = np.concatenate([bounds[j] for j in order])
    born = np.concatenate([np.full(len(bounds[j]), age) for age, j in enumerate(order)])
    is_nominal = np.concatenate([rows[j][3] for j in order])
    tolerance = np.concatenate([_tolerance(stages, boxes, j) for j in order])
    parts: list[list[TerminalSet]] = [[] for _ in stages]
    own = [each[0] for each in rows]
    limits = limit_rows(stages, boxes, feedback, own, h, settling) if settling else {}
    quiet, margin, entries = 0, np.inf, 0
    for age, (phase, H, used) in enumerate(propagate_back(stages, feedback, own)):
        count = len(H)
        left, step = h[:count] - used, age - born[:count]
        slack = left - box_support(H, *boxes[phase])
        if limits:
            M, m = (each[:count] for each in limits[phase])
            slack = np.maximum(slack, left - m - box_support(H - M, *boxes[phase]))
        fixed = ~H.any(axis=1)
        if (left[fixed] < -tolerance[:count][fixed]).any():
            raise CertificateError(
                _broken(stages, order, born, fixed & (left < -tolerance[:count]))
            )
        keep = ~fixed & ((slack < -tolerance[:count]) | (step == 0))
        nominal_step = np.where(is_nominal[:count], step, -1)
        found = H, left, step, nominal_step, tolerance[:count]
        parts[phase].append(TerminalSet._make(column[keep] for column in found))
        entries += parts[phase][-1].H.size
        quiet, margin = (0, np.inf) if keep.any() else (quiet + 1, margin)
        if quiet:
            margin = min(
                margin, float((slack.clip(min=0) / lengths(H))[~fixed].min(initial=np.inf))
            )
        if quiet == len(stages):
            for j, (M, m) in limits.items():
                cuts = m < box_support(M, *boxes[j]) - tolerance
                never = np.full(cuts.sum(), -1)
                parts[j].append(TerminalSet(M[cuts], m[cuts], never + 1, never, tolerance[cuts]))
            return [TerminalSet(*map(np.concatenate, zip(*p, strict=True))) for p in parts], margin
        if entries > most_entries or age > MAX_STEPS + len(stages):
            break
    raise LimitError(_TOO_SLOW)


def _shared_sets(
    stages: Sequence[Stage], boxes: Sequence[Box], feedback: Feedback, most_rows: float
) -> tuple[list[TerminalSet], float]:
    """`feedback_sets` of a steady loop. All phases share one H: the rows that any of them needs."""
    loop, period = SteadyLoop(stages, feedback), len(stages)
    bounds, moved = np.full((period, len(loop.rows)), np.inf), np.abs(loop.rows).sum(axis=1) > 0
    tolerance = np.full(len(loop.rows), np.inf)
    for j in range(period):
        np.minimum.at(bounds[j], loop.places[j], loop.bounds[j])
        np.minimum.at(tolerance, loop.places[j], forgives := _tolerance(stages, boxes, j))
        if (failing := (loop.bounds[j] < -forgives) & ~moved[loop.places[j]]).any():
            raise CertificateError(_broken(stages, [j], 0 * loop.places[j], failing))
    lower, upper = np.swapaxes(boxes, 0, 1)
    parts: list[tuple[Any, ...]] = []
    count = 0
    for step, (H, used) in enumerate(loop.seen_from_before()):
        left = np.roll(bounds - used, -step, axis=0)[:, moved]  # by the phase of the set
        H, nominal = H[moved], loop.nominal[moved]
        middle, half = (lower + upper) / 2 @ H.T, (upper - lower) / 2 @ np.abs(H).T
        slack = left - middle - half
        if not (keep := (slack < -tolerance[moved]).any(axis=0) | (step == 0)).any():
            rows, h, *others = map(np.concatenate, zip(*parts, strict=True))
            sets = [TerminalSet(rows, own.copy(), *others) for own in h.T]
            return sets, float((slack.clip(min=0) / lengths(H)).min())
        # At a phase that lacks a row, it is put where the box keeps it with room.
        h = np.where(np.isinf(left), middle + 2 * half, left)[:, keep].T
        steps = np.full(len(h), step), np.where(nominal[keep], step, -1)
        parts.append((H[keep], h, *steps, tolerance[moved][keep]))
        count += len(h)
        if count > min(most_rows, MAX_ENTRIES / H.shape[1]) or step > MAX_STEPS:
            break
    raise LimitError(_TOO_SLOW)


def check_feedback_sets(
    stages: Sequence[Stage], feedback: Feedback, sets: Sequence[Polytope]
) -> tuple[list[TerminalSet], float]:
    """Show by LPs that `feedback` keeps the given sets invariant, and return the worst margin."""
    margin = np.inf
    for phase, stage in enumerate(stages):
        K, k, own = feedback.gains[phase], feedback.offsets[phase], sets[phase]
        geometry, target = Geometry(own.H, own.h), sets[(phase + 1) % len(sets)]
        if geometry.empty or not geometry.bounded:
            raise InputError(f"the terminal set at phase {phase} is empty or not bounded")
        H, h = stage.aim(target.H, target.h)
        U, L = stage.U, feedback.answer(stage, phase)
        claims = {
            "leaves the allowed states": (stage.X.H, stage.X.h),
            "asks for an input out of range": (
                U.H @ K,
                U.h - U.H @ k - forecast_reach(stage, U.H @ L),
            ),
            "does not lead into the next one within the expected loss": (
                H @ (stage.A + stage.B @ K),
                h - H @ stage.B @ k - forecast_reach(stage, H @ (stage.D + stage.B @ L)),
            ),
        }
        axes = np.eye(own.dim)
        box = -geometry.support_by_lp(-axes), geometry.support_by_lp(axes)
        for fault, (C, d) in claims.items():
            slack = d - geometry.support_by_lp(C)
            if (slack < -forgiven(C, d, *box)).any():
                miss = -(slack / lengths(C)).min()
                raise CertificateError(f"the terminal set at phase {phase} {fault}, by {miss:.3g}")
        margin = min(margin, float((slack / lengths(C)).min()))
    steps = [np.zeros(len(each.h), dtype=np.intp) for each in sets]
    return [
        TerminalSet(P.H, P.h, t, t - 1, 0 * P.h) for P, t in zip(sets, steps, strict=True)
    ], margin


def without_redundancy(terminal: TerminalSet, optional: Mask) -> TerminalSet:
    """The set without the rows that others imply with room. `optional` rows imply none."""
    (firm,) = (~optional).nonzero()
    geometry = Geometry(terminal.H[firm], terminal.h[firm])
    if geometry.empty or geometry.affine_hull.equalities.size:
        return terminal
    hull = geometry.affine_hull
    touching = _touching(*hull.inequalities(geometry.H, geometry.h))
    keep = np.union1d(firm[hull.rows[touching]], optional.nonzero()[0])
    return TerminalSet._make(column[keep] for column in terminal)


def _touching(G: Array, b: Array) -> Mask:
    """The rows of a bounded set around the origin that may touch it, by far fewer LPs than rows.

    The rows that meet at one LP's vertex touch. As a basis, they also bound every other row, and
    those of a terminal set are so alike that this settles many.
    """
    program, dim = LinearProgram(G, b), G.shape[1]
    ends = [program.maximize(sign * axis).value for sign in (-1, 1) for axis in np.eye(dim)]
    reach = np.max(np.reshape(ends, (2, dim)), axis=0) * (1 + ABOVE_SOLVER)
    clear, sizes = b * (1 - ABOVE_SOLVER), np.abs(G) @ reach
    touching, unknown = np.zeros(len(b), dtype=bool), ~(sizes < clear)
    while (rows := unknown.nonzero()[0]).size:
        row = rows[len(rows) // 2]
        best = program.maximize(G[row])
        met = G @ best.x >= clear
        basis = (best.duals > 0) | met
        weights = G[rows] @ np.linalg.pinv(G[basis])
        most = np.maximum(weights, 0) @ b[basis] - np.minimum(weights, 0) @ sizes[basis]
        unknown[rows[most + np.abs(G[rows] - weights @ G[basis]) @ reach < clear[rows]]] = False
        touching |= met
        unknown[row] = unknown[met] = False
    return touching


def _broken(stages: Sequence[Stage], order: list[int], born: Indices, failing: Mask) -> str:
    """Which bound the first failing row of `feedback_sets` stands for."""
    row = int(failing.argmax())
    phase, own = order[born[row]], row - int(np.searchsorted(born, born[row]))
    states, inputs = len(stages[phase].X.h), len(stages[phase].U.h)
    kind = (
        "the state"
        if own < states
        else "the input"
        if own < states + inputs
        else "the expected loss"
    )
    return f"from every state, the terminal controller breaks a bound on {kind} at phase {phase}"


def _tolerance(stages: Sequence[Stage], boxes: Sequence[Box], phase: int) -> Array:
    """Per row of `closed_rows`, the rounding forgiven, so that a state may rest on its bound."""
    stage, after = stages[phase], boxes[(phase + 1) % len(boxes)]
    sets = (stage.X, boxes[phase]), (stage.U, stage.U.bounds()), (stage.nominal, after)
    return FORGIVEN_SHARE * np.concatenate([forgiven(P.H, P.h, *box) for P, box in sets])
