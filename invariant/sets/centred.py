"""A periodic system in centred, scaled form, which is the same in any units and from any origin.

Terminal controllers are designed in this form. It also finds what no input is free to change:
the equalities among the bounds, and the quantities that the dynamics conserve.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from invariant.base.arrays import Array, Indices, lengths
from invariant.base.deadline import check_time
from invariant.base.frames import Box, Frame
from invariant.base.tolerances import PARALLEL, ROUNDING, SOLVER, flush, forgiven, product
from invariant.polytopes.polytope import Polytope
from invariant.reachability.stage import ConvexSet, Stage, bounds_of
from invariant.sets.feedback import Feedback, log_spectral_radius

T = TypeVar("T")

LEAST_DECAY = 1e-9
"""Per period: less cannot be told from a pole on the unit circle."""


class Freedom(NamedTuple):
    """The inputs that keep a step's equalities: ``rest + gain @ x + moves @ v``, for any v.

    `moves` is a projection. With no equality it is the identity, and the others are zero.
    """

    rest: Array
    gain: Array
    moves: Array


class CentredSystem:
    """The steps ``x+ = Ax + Bu + D(d + w) + drift``, with x, u, d and w centred and of width one.

    `boxes` hold the X of the `given` stages. Phases of equal size share a frame, so that they
    keep equal matrices. `stages` has the given rows in their order, and their excess in its unit.
    """

    def __init__(self, given: Sequence[Stage], boxes: Sequence[Box]) -> None:
        self.given, self.boxes = given, boxes
        self._known: dict[Hashable, Any] = {}
        hulls = _by_size(boxes)
        self.states = [Frame.of(*hull) for hull in hulls]
        self.inputs = [Frame.of(*hull) for hull in _by_size([each.U.bounds() for each in given])]
        self._varies = [upper > lower for lower, upper in hulls]
        self._noises = [bounds_of(each.W) for each in given]
        self._envelopes = [
            (0 * lower, 0 * lower) if each.forecast is None else each.forecast.bounds()
            for each, (lower, _) in zip(given, self._noises, strict=True)
        ]
        halves = [
            (np.ptp(w, axis=0) + np.ptp(d, axis=0)) / 2
            for w, d in zip(self._noises, self._envelopes, strict=True)
        ]
        self._disturbances = [Frame.of(*hull).unit for hull in _by_size([(-h, h) for h in halves])]
        self._disturbed = [half > 0 for half in halves]
        self.stages, self.drifts = zip(*map(self._centred, range(len(given))), strict=True)

    def following(self, phase: int) -> int:
        return (phase + 1) % len(self.given)

    def _centred(self, phase: int) -> tuple[Stage, Array]:
        check_time()
        stage, x, u = self.given[phase], self.states[phase], self.inputs[phase]
        after, unit = self.states[self.following(phase)], self._disturbances[phase]
        w, d = (Frame(np.mean(box[phase], axis=0), unit) for box in (self._noises, self._envelopes))
        aim = stage.A @ x.centre + stage.B @ u.centre + stage.D @ d.centre
        per = after.unit[:, None]
        centred = Stage(
            stage.A * x.unit * self._varies[phase] / per,  # a fixed state is all in the drift
            stage.B * u.unit / per,
            D=stage.D * unit / per,
            X=self._in_frame(stage.X, x),
            U=self._in_frame(stage.U, u),
            W=_CentredSet(stage.W, w),
            nominal=self._in_frame(stage.nominal, Frame(aim, after.unit)),
            forecast=None if stage.forecast is None else self._in_frame(stage.forecast, d),
        )
        return centred, after.of_point(aim + stage.D @ w.centre)

    def _in_frame(self, region: Polytope, frame: Frame) -> Polytope:
        key = id(region), frame.centre.tobytes(), frame.unit.tobytes()
        return self._once(key, lambda: Polytope(*frame.rows(region.H, region.h)))

    def _once(self, key: Hashable, build: Callable[[], T]) -> T:
        """Most phases share their sets, and so can share the work on them."""
        if key not in self._known:
            self._known[key] = build()
        return self._known[key]  # type: ignore[no-any-return]

    @cached_property
    def freedoms(self) -> list[Freedom]:
        """For each phase, what its input set's equalities and those of the next X leave free."""
        return [self._freedom(phase) for phase in range(len(self.stages))]

    def _freedom(self, phase: int) -> Freedom:
        stage, after, U = self.stages[phase], self.following(phase), self.given[phase].U
        X = self.stages[after].X
        own = self._equalities(stage.U, U, U.bounds())
        ahead = self._equalities(X, self.given[after].X, self.boxes[after])
        on_u = np.vstack([stage.U.H[own], product(X.H[ahead], stage.B)])
        on_x = np.pad(product(X.H[ahead], stage.A), ((len(own), 0), (0, 0)))
        values = np.append(stage.U.h[own], X.h[ahead] - X.H[ahead] @ self.drifts[phase])
        length = lengths(on_u)
        solve = np.linalg.pinv(on_u / length[:, None], rcond=PARALLEL) / length
        moves = flush(np.eye(U.dim) - solve @ on_u, np.ones(1))
        return Freedom(solve @ values, -product(solve, on_x), moves)

    def _equalities(self, centred: Polytope, given: Polytope, box: Box) -> Indices:
        """One row of each opposite pair that has only rounding between them."""

        def find() -> Indices:
            length = lengths(centred.H)
            H, gap = centred.H / length[:, None], centred.h - forgiven(given.H, given.h, *box)
            closed = (H @ H.T < ROUNDING - 1) & (np.add.outer(gap / length, gap / length) <= 0)
            return np.flatnonzero(np.triu(closed).any(axis=1))

        return self._once(("equalities", id(centred)), find)

    @cached_property
    def conserved(self) -> Array:
        """Orthonormal rows C such that no input or disturbance changes ``C @ x``, and a period
        brings it back. A constant that is carried as a state is one; so is a closed loop's mass."""
        size = self.stages[0].X.dim
        if any(stage.X.dim != size for stage in self.stages):
            return np.zeros((0, size))
        steps = list(zip(self.stages, self.freedoms, self.drifts, self._disturbed, strict=True))
        changes = (
            np.hstack([s.A + s.B @ free.gain - np.eye(size), s.B @ free.moves, s.D[:, disturbed]])
            for s, free, _, disturbed in steps
        )
        rows = _left_null_space(changes, size)
        drift = rows @ sum(s.B @ free.rest + drift for s, free, drift, _ in steps)
        return rows if np.abs(drift).max(initial=0.0) <= SOLVER else rows[:0]

    def log_radius(self, gains: Sequence[Array]) -> float:
        """`log_spectral_radius`, apart from what is conserved."""
        C = self.conserved
        return log_spectral_radius(self.stages, gains, np.eye(C.shape[1]) - C.T @ C)

    def stabilises(self, gains: Sequence[Array]) -> bool:
        return self.log_radius(gains) < -LEAST_DECAY

    def periodic_response(
        self, gains: Sequence[Array], pushes: Sequence[Array], conserved: Array | float = 0.0
    ) -> list[Array]:
        """The periodic states of ``x+ = (A + BK) x + push`` by phase, with a column for each push.

        The conserved quantities have the given values at phase 0.
        """
        closed = [stage.A + stage.B @ K for stage, K in zip(self.stages, gains, strict=True)]
        size, columns, C = len(closed[0].T), pushes[0].shape[1], self.conserved
        period, pushed = np.eye(size), np.zeros((size, columns))
        for step, push in zip(closed, pushes, strict=True):
            period, pushed = step @ period, step @ pushed + push
        values = np.broadcast_to(conserved, (len(C), columns))
        states = [np.linalg.solve(np.eye(size) - period + C.T @ C, pushed + C.T @ values)]
        for step, push in zip(closed[:-1], pushes, strict=False):
            states.append(step @ states[-1] + push)
        return states

    def centred_gains(self, gains: Sequence[Array]) -> list[Array]:
        """The given system's gains in this form."""
        parts = zip(gains, self.states, self.inputs, self._varies, strict=True)
        return [K * x.unit * varies / u.unit[:, None] for K, x, u, varies in parts]

    def within_equalities(self, gains: Sequence[Array]) -> list[Array]:
        """The nearest gains that keep the equalities."""
        pairs = zip(self.freedoms, gains, strict=True)
        return [free.gain + product(free.moves, K) for free, K in pairs]

    def given_gains(self, gains: Sequence[Array]) -> list[Array]:
        """The reverse of `centred_gains`."""
        parts = zip(gains, self.states, self.inputs, strict=True)
        return [u.unit[:, None] * K / x.unit for K, x, u in parts]

    def given_feedback(self, feedback: Feedback) -> Feedback:
        """A feedback of this form, for the given system."""
        gains, answers, offsets = self.given_gains(feedback.gains), [], []
        for j, (stage, x, u) in enumerate(zip(self.given, self.states, self.inputs, strict=True)):
            answers.append(u.unit[:, None] * feedback.answer(stage, j) / self._disturbances[j])
            offset = u.centre + u.unit * feedback.offsets[j] - gains[j] @ x.centre
            offset -= answers[j] @ np.mean(self._envelopes[j], axis=0)
            moved = gains[j].any(axis=1) | answers[j].any(axis=1)  # the others must be exact
            offsets.append(np.where(moved, offset, np.clip(offset, *stage.U.bounds())))
        return Feedback(gains, offsets, None if feedback.feedforward is None else answers)


class _CentredSet:
    """A set of disturbances in a frame. A box keeps its `lower` and `upper` corner."""

    def __init__(self, given: ConvexSet, frame: Frame) -> None:
        self._given, self._frame, self.dim = given, frame, given.dim
        for end in ("lower", "upper"):
            if isinstance(corner := getattr(given, end, None), np.ndarray):
                setattr(self, end, frame.of_point(corner))

    def support(self, directions: Array, /) -> Array:
        rows = directions / self._frame.unit
        return np.asarray(self._given.support(rows) - rows @ self._frame.centre)


def _by_size(boxes: Sequence[Box]) -> list[Box]:
    """For each box, the least one around all that have as many coordinates."""
    hulls = {}
    for size in {len(lower) for lower, _ in boxes}:
        alike = np.array([box for box in boxes if len(box[0]) == size])
        hulls[size] = alike[:, 0].min(axis=0), alike[:, 1].max(axis=0)
    return [hulls[len(lower)] for lower, _ in boxes]


def _left_null_space(matrices: Iterable[Array], size: int) -> Array:
    """Orthonormal rows that each of the matrices takes to zero, but for rounding."""
    rows = np.eye(size)
    for matrix in matrices:
        left, values, _ = np.linalg.svd(rows @ matrix, full_matrices=False)
        rows = left.T[values <= ROUNDING * size * max(np.abs(matrix).max(), 1.0)] @ rows
        if not len(rows):
            break
    return flush(rows, np.ones(1))
