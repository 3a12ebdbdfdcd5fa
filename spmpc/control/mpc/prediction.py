"""A horizon's trajectory as an affine function of the decisions."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Indices
from invariant.sets.feedback_design import lq_gains, no_gains
from spmpc.control.mpc.solver import INFINITE
from spmpc.model.problem import Problem
from spmpc.sets.stages import stages_of


def slices(sizes: Iterable[int]) -> list[slice]:
    ends = list(itertools.accumulate(sizes, initial=0))
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


def spans(box: Polytope) -> Array:
    """The width of each coordinate; of one that is fixed, its size, or else the least width."""
    lower, upper = box.bounds()
    sizes = np.where(upper > lower, upper - lower, np.abs(upper))
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)


class Prediction:
    """``s = from_x @ x + from_z @ z + from_w @ w + from_d @ d``, s being (x0, u0, x1, ..., xN).

    The decisions z are in units of `scale`. The first input is z's first part, and each later
    one is ``gain @ x + feedforward @ d`` plus its part, which keeps the predictions of an unstable
    plant in hand. `x`, `u`, `z` and `w` say where each step's part lies; the forecasts d lie as w.
    """

    def __init__(
        self,
        problem: Problem,
        phases: Sequence[int],
        gains: Sequence[Array],
        feedforward: Sequence[Array] | None = None,
    ) -> None:
        steps = [problem.phases[phase] for phase in phases[:-1]]
        sizes = [size for step in steps for size in (step.states, step.input.dim)]
        parts = slices([*sizes, len(steps[-1].A)])
        self.x, self.u = parts[::2], parts[1::2]
        self.z, self.w = slices(sizes[1::2]), slices(step.D.shape[1] for step in steps)
        ranges = np.concatenate([np.ptp(step.input.bounds(), axis=0) for step in steps])
        self.fixed = ranges == 0
        self.scale: Array = (
            2.0 ** np.frexp(np.concatenate([spans(step.input) for step in steps]))[1]
        )
        self._steps, self._gains = steps, [gains[j] for j in phases[:-1]]
        self._answers = None if feedforward is None else [feedforward[j] for j in phases[:-1]]
        self.from_x = self._response(np.eye(sizes[0]))
        self.from_z = self._response(on_u=[np.diag(self.scale[z]) for z in self.z])
        # No plan within the sets needs more, and a program with few rows must still be bounded.
        sizes_of = [
            (
                np.abs(step.input.bounds()).max(axis=0),
                np.abs(step.domain.bounds()).max(axis=0).clip(max=INFINITE),
            )
            for step in steps
        ]
        reach = [u + np.abs(gains[j]) @ x for j, (u, x) in zip(phases, sizes_of, strict=False)]
        for k, step in enumerate(steps):
            if k and self._answers is not None and step.forecast is not None:
                reach[k] += np.abs(self._answers[k]) @ np.abs(step.forecast.bounds()).max(axis=0)
        self.reach: Array = 2 * np.concatenate(reach) / self.scale

    @cached_property
    def from_w(self) -> Array:
        return self._response(on_x=[step.D for step in self._steps])

    @cached_property
    def from_d(self) -> Array:
        if self._answers is None:
            return self.from_w
        answers = [0 * self._answers[0], *self._answers[1:]]  # z itself answers the first forecast
        return self._response(on_u=answers, on_x=[step.D for step in self._steps])

    @cached_property
    def inputs(self) -> Indices:
        """Where all the inputs lie in s."""
        return np.concatenate([np.arange(u.start, u.stop) for u in self.u])

    @cached_property
    def inputs_from_z(self) -> Array:
        return np.asarray(self.from_z[self.inputs])

    def answers(self, step: int) -> Array:
        """The gains of a step's input on the state and the forecast, side by side."""
        gains = [self._gains[step], *([] if self._answers is None else [self._answers[step]])]
        return np.asarray(np.hstack(gains) * bool(step))

    def under(self, w: Sequence[Array]) -> Array:
        """The trajectory from zero, with z = 0, under each step's disturbance."""
        pushes = [step.D @ own[:, None] for step, own in zip(self._steps, w, strict=True)]
        return np.asarray(self._response(on_x=pushes).sum(axis=1))

    def _response(
        self, x: Array | None = None, on_u: Sequence[Array] = (), on_x: Sequence[Array] = ()
    ) -> Array:
        """Trajectories as columns: from the starts `x`, or from zero under each step's own columns,
        which are added to its input and to its next state."""
        own = slices(each.shape[1] for each in on_u or on_x)
        s = np.zeros((self.x[-1].stop, own[-1].stop if x is None else len(x.T)))
        s[self.x[0]] = 0.0 if x is None else x
        for k, step in enumerate(self._steps):
            begun = s[:, : own[k].stop] if own else s  # later columns are still zero
            if k:
                begun[self.u[k]] = self._gains[k] @ begun[self.x[k]]
            if on_u:
                s[self.u[k], own[k]] = on_u[k]
            begun[self.x[k + 1]] = step.A @ begun[self.x[k]] + step.B @ begun[self.u[k]]
            if on_x:
                s[self.x[k + 1], own[k]] += on_x[k]
        return s


class Predictions:
    """The prediction from each phase. Phases whose dynamics agree share one."""

    def __init__(
        self, problem: Problem, gains: Sequence[Array], feedforward: Sequence[Array] | None = None
    ) -> None:
        self._problem, self.gains, self._feedforward = problem, gains, feedforward
        self._known: dict[tuple[int, ...], Prediction] = {}
        kinds: dict[Hashable, int] = {}
        self._kinds = [
            kinds.setdefault(
                (*map(id, (p.A, p.B, p.D, p.input, p.domain)), K.tobytes()), len(kinds)
            )
            for p, K in zip(problem.phases, gains, strict=True)
        ]

    def phases(self, phase: int) -> list[int]:
        return [(phase + k) % len(self.gains) for k in range(self._problem.horizon + 1)]

    def __getitem__(self, phase: int) -> Prediction:
        phases = self.phases(phase)
        key = tuple(self._kinds[each] for each in phases[:-1])
        if self._feedforward is not None:  # each phase has its own
            key = (phase % len(self.gains),)
        if key not in self._known:
            self._known[key] = Prediction(self._problem, phases, self.gains, self._feedforward)
        return self._known[key]


def steadied(problem: Problem) -> Predictions:
    """Predictions with no gain, or for an unstable plant with one that keeps them well scaled."""
    stages, boxes = stages_of(problem), [phase.working_box for phase in problem.phases]
    gains = lq_gains(stages, boxes, np.inf) or lq_gains(stages, boxes, 1.0)
    return Predictions(problem, gains or no_gains(stages))
