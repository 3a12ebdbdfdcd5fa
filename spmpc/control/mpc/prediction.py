"""A horizon's trajectory as an affine function of the decisions."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.frames import Frame
from invariant.sets.feedback_design import no_gains
from invariant.sets.lq_gains import lq_gains
from spmpc.control.mpc.solver import INFINITE
from spmpc.model.problem import Problem
from spmpc.sets.stages import centred


def slices(sizes: Iterable[int]) -> list[slice]:
    ends = list(itertools.accumulate(sizes, initial=0))
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


class Prediction:
    """``s = from_x @ x + from_z @ z + under(w) + from_d @ d``, s being (x0, u0, x1, ..., xN).

    The decisions z are centred and scaled: they stand for ``origin + scale * z``. The first input
    is the first part of that, and each later one is ``gain @ x + feedforward @ d`` plus its part,
    which keeps the predictions of an unstable plant in hand. `x`, `u`, `z` and `w` say where each
    step's part lies; the forecasts d lie as w. No plan within the sets has a z beyond `reach`.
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
        self.scale = np.concatenate([Frame.exact(*step.input.bounds()).unit for step in steps])
        self._steps, self._gains = steps, [gains[j] for j in phases[:-1]]
        self._answers = None if feedforward is None else [feedforward[j] for j in phases[:-1]]
        self.from_x = self._response(np.eye(sizes[0]))
        self.from_z = self._response(on_u=[np.diag(self.scale[z]) for z in self.z])
        self.origin, reach = np.hstack([self._range(k) for k in range(len(steps))])
        self.reach: Array = 2 * reach / self.scale  # a program with few rows must still be bounded

    def _range(self, k: int) -> Array:
        """The middle of what step k adds to its feedback, and how far that can be from it."""
        step, inputs = self._steps[k], self._steps[k].input.bounds()
        terms = [(np.eye(step.input.dim), inputs, inputs)]
        terms.append((-self._gains[k] * bool(k), step.working_box, step.domain.bounds()))
        if k and self._answers is not None and step.forecast is not None:
            terms.append((-self._answers[k], step.forecast.bounds(), step.forecast.bounds()))
        found = np.zeros((2, step.input.dim))
        for gain, usual, ends in terms:
            centre = Frame.exact(*usual).centre
            furthest = np.abs(np.array(ends) - centre).max(axis=0).clip(max=INFINITE)
            found += gain @ centre, np.abs(gain) @ furthest
        return found

    def first_input(self, z: Array) -> Array:
        """The input with which a plan starts; of plans that are columns, the inputs as columns."""
        first = self.z[0]
        return np.asarray((self.origin[first] + self.scale[first] * z[first].T).T)

    def first_decision(self, u: Any) -> Any:
        """The reverse of `first_input`, for one input. It may be a cvxpy expression."""
        return (u - self.origin[self.z[0]]) / self.scale[self.z[0]]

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
        origins = [self.origin[z, None] for z in self.z]
        return np.asarray(self._response(on_u=origins, on_x=pushes).sum(axis=1))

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
    system = centred(problem)
    gains = lq_gains(system, np.inf) or lq_gains(system, 1.0)
    return Predictions(problem, system.given_gains(gains or no_gains(system.stages)))
