"""A periodic affine feedback, and the bounds of the loop that it closes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from invariant.base.arrays import Array, Mask
from invariant.base.deadline import check_time
from invariant.base.tolerances import TINY, UNDERFLOW, product
from invariant.reachability.stage import Stage

MAX_STEPS = 50_000


@dataclass(frozen=True, eq=False)
class Feedback:
    """The periodic law ``u = gains[j] @ x + offsets[j] + feedforward[j] @ d``.

    d is the forecast. Stages that have none need no `feedforward`.
    """

    gains: Sequence[Array]
    offsets: Sequence[Array]
    feedforward: Sequence[Array] | None = None

    def answer(self, stage: Stage, phase: int) -> Array:
        """The gain on the forecast at `phase`, whose stage is `stage`."""
        if self.feedforward is None:
            return np.zeros((stage.U.dim, stage.D.shape[1]))
        return self.feedforward[phase]


def forecast_reach(stage: Stage, effect: Array) -> Array:
    """The largest ``effect @ d`` over the envelope, for each row."""
    if stage.forecast is None or not len(effect):
        return np.zeros(len(effect))
    return np.asarray(stage.forecast.support(effect))


def closed_rows(stage: Stage, feedback: Feedback, phase: int) -> tuple[Array, Array, Array, Mask]:
    """A stage's bounds as ``Cx + Gk <= b``, with k the offset, and which of them are nominal.

    They hold for every forecast.
    """
    X, U, N = stage.X, stage.U, stage.nominal
    K, L = feedback.gains[phase], feedback.answer(stage, phase)
    on_input = U.h - forecast_reach(stage, U.H @ L)
    on_next = N.h - forecast_reach(stage, N.H @ (stage.D + stage.B @ L))
    C = np.vstack([X.H, product(U.H, K), N.H @ (stage.A + stage.B @ K)])
    G = np.vstack([np.zeros((len(X.h), U.dim)), U.H, N.H @ stage.B])
    nominal = np.arange(len(C)) >= len(X.h) + len(U.h)
    return C, G, np.concatenate([X.h, on_input, on_next]), nominal


def propagate_back(
    stages: Sequence[Stage], feedback: Feedback, rows: Sequence[Array]
) -> Iterator[tuple[int, Array, Array]]:
    """Walk back in time for ever, from the last phase, picking up each phase's rows once.

    Yields the phase, those rows as rows on its state, and the most that the offsets, the
    forecasts and the disturbances in between add to each.
    """
    period = len(stages)
    H, used = np.zeros((0, len(stages[-1].A))), np.zeros(0)
    for age in itertools.count():
        check_time()
        phase = (-1 - age) % period
        stage = stages[phase]
        if len(H):
            used = used + stage.W.support(H @ stage.D) + H @ (stage.B @ feedback.offsets[phase])
            if stage.forecast is not None:
                answered = stage.D + stage.B @ feedback.answer(stage, phase)
                used += stage.forecast.support(H @ answered)
        H = H @ (stage.A + stage.B @ feedback.gains[phase])
        H[np.abs(H) < TINY] = 0.0  # subnormal numbers are slow
        if age < period:
            H, used = np.vstack([H, rows[phase]]), np.pad(used, (0, len(rows[phase])))
        yield phase, H, used


def log_spectral_radius(
    stages: Sequence[Stage], gains: Sequence[Array], within: Array | None = None
) -> float:
    """The logarithm of the spectral radius of one period of the closed loop.

    `within` projects onto a subspace that the loop keeps, if only that counts.
    """
    period, logarithm = np.eye(stages[0].X.dim) if within is None else within, 0.0
    for stage, K in zip(stages, gains, strict=True):
        period = (stage.A + stage.B @ K) @ period
        size = np.abs(period).max() or 1.0
        period, logarithm = period / size, logarithm + np.log(size)
    return float(logarithm + np.log(max(np.abs(np.linalg.eigvals(period)).max(), UNDERFLOW)))


def settling_steps(stages: Sequence[Stage], log_radius: float, left: float) -> int:
    """After how many steps a stable loop has only the share `left` of its start."""
    periods = 2 + np.log(left) / log_radius
    return min(MAX_STEPS, int(len(stages) * periods) + 2 * stages[0].X.dim)
