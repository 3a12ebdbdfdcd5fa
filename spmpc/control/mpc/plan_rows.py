"""The rows that bound a horizon's trajectory."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.errors import Bound
from invariant.base.frames import spans
from invariant.polytopes.geometry import Geometry
from invariant.polytopes.polytope import unwrap
from spmpc.control.admissible import Case
from spmpc.control.mpc.prediction import Predictions, slices
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem

_CONDENSED = 100_000  # entries of one plan's rows; a period has a plan per phase and layer


class StepRows(NamedTuple):
    """Rows ``on_xu @ (x, u) + on_d @ d <= h`` at one step of the horizon, each `unit` wide.

    `kind` says what they bound: the step's input, where it aims, or the state that it leads to.
    Rows of the kind "loss" have on their right side too a variable of their own, in their one
    `unit`. It stands for the expected loss of a `constraint`.
    """

    kind: Literal["U", "nominal", "X", "loss"]
    step: int
    on_xu: Array
    h: Array
    unit: Array
    on_d: Array | None = None
    constraint: int = 0


def step_rows(
    H: Array, h: Array, targets: int, phase: Phase, widths: Array, step: int = 0
) -> tuple[StepRows, StepRows]:
    """Rows on where a step aims, as `Stage.aim` gives them: the first `targets`, which keep the
    next state in a set, and the tightened ones. `widths` are those of the next state."""
    on_xu, on_d = np.hstack([H @ phase.A, H @ phase.B]), H @ phase.D
    unit, a, b = np.abs(H) @ widths, slice(targets), slice(targets, None)
    return (
        StepRows("X", step, on_xu[a], h[a], unit[a], on_d[a]),
        StepRows("nominal", step, on_xu[b], h[b], unit[b], on_d[b]),
    )


class SimpleBounds(NamedTuple):
    """The bounds that the inputs' rows put on single decisions, and their other rows."""

    lower: Array
    upper: Array
    other_rows: Indices


class PlanRows:
    """Rows on the trajectory under the mean disturbance, each divided by its unit.

    The inputs' own rows come first, then those of `blocks`, then ``H @ xN <= h`` of `last`.
    `blocks` then holds all but the last, each with its place among the rows. `first_nominal` is the
    place of the rows that the leeway relieves, and `terminal` that of the last. `from_z` is the
    prediction's, unless the rows bound another trajectory than the one that has the cost.

    The variables of "loss" rows follow z. `loss_columns` is how they enter the rows, and
    `loss_units` the loss of each constraint that one unit of each stands for.
    """

    def __init__(
        self,
        problem: Problem,
        predictions: Predictions,
        phase: int,
        blocks: Sequence[StepRows],
        last: tuple[Array, Array, Array] | None = None,
        most_condensed: int = _CONDENSED,
        from_z: Array | None = None,
    ) -> None:
        self._most_condensed = most_condensed
        self.problem, self.phases = problem, predictions.phases(phase)
        self.prediction = prediction = predictions[phase]
        self.from_z = prediction.from_z if from_z is None else from_z
        self.laws = [problem.phases[each].disturbance for each in self.phases[:-1]]
        self.offset = prediction.under([law.mean for law in self.laws])
        blocks = [*map(self._input_block, range(problem.horizon)), *blocks]
        final = prediction.x[-1]
        none = np.zeros((0, final.stop - final.start)), np.zeros(0), np.zeros(0)
        last_H, last_h, last_unit = last or none
        *places, self.terminal = slices([*(len(block.h) for block in blocks), len(last_h)])
        self.blocks = list(zip(blocks, places, strict=True))
        self.first_nominal = self.place("nominal", 0)
        self.unit = np.concatenate([*(block.unit for block in blocks), last_unit])
        self.unit[self.unit == 0] = 1.0
        self.h = np.concatenate([*(block.h for block in blocks), last_h]) / self.unit
        self.inputs = np.arange(self.place("U", problem.horizon - 1).stop)
        self._parts = [  # the rows of each block, their place, and that of what they multiply in s
            (
                block.on_xu,
                place,
                slice(prediction.x[block.step].start, prediction.u[block.step].stop),
            )
            for block, place in self.blocks
        ] + [(last_H, self.terminal, final)]
        losses = [(block, place) for block, place in self.blocks if block.kind == "loss"]
        self.loss_columns = np.zeros((len(self.h), len(losses)))
        self.loss_units = np.zeros((len(losses), len(problem.constraints)))
        for index, (block, place) in enumerate(losses):
            self.loss_columns[place, index] = -1.0
            self.loss_units[index, block.constraint] = block.unit[0]
        self._direct = [
            (place, prediction.w[block.step], block.on_d)
            for block, place in self.blocks
            if block.on_d is not None and problem.forecast is not None
        ]

    def place(self, kind: str, step: int) -> slice:
        """Where the rows of one kind and step lie."""
        return next(at for block, at in self.blocks if (block.kind, block.step) == (kind, step))

    def meaning(self, row: int) -> Bound | None:
        """The bound of a stage that a row stands for; None for a row of the terminal set."""
        for block, place in self.blocks:
            if row < place.stop and block.kind != "loss":
                phase = self.phases[block.step + (block.kind == "X")]
                return Bound(block.kind, phase, row - place.start)
        return None

    def _input_block(self, step: int) -> StepRows:
        now = self.problem.phases[self.phases[step]]
        return _input_rows(unwrap(now.input), now.states)._replace(step=step)

    def free(self, x: Array, forecast: Array | None = None) -> Array:
        """The trajectory from `x` with z = 0."""
        free: Array = self.prediction.from_x @ x + self.offset
        return free if forecast is None else free + self.prediction.from_d @ forecast

    def forecast_effect(self, forecast: Array) -> Array:
        """What the horizon's forecasts add to each row; for a matrix of them, by column."""
        return self._on_forecast @ forecast if self.is_small else self._forecast_effect(forecast)

    @cached_property
    def _on_forecast(self) -> Array:
        return self._forecast_effect(np.eye(self.prediction.w[-1].stop))

    def _forecast_effect(self, forecast: Array) -> Array:
        effect = self.values(self.prediction.from_d @ forecast)
        for place, step, on_d in self._direct:
            effect[place] += ((on_d @ forecast[step]).T / self.unit[place]).T
        return effect

    def values(self, s: Array) -> Array:
        """Each row's left side on a trajectory, or on each column of a matrix of them."""
        values = np.concatenate([rows @ s[part] for rows, _, part in self._parts])
        return np.asarray((values.T / self.unit).T)

    def left(self, x: Array) -> Array:
        """What the trajectory from `x` with z = 0 leaves of each row's bound."""
        if self._condensed is None:
            return self.h - self.values(self.free(x))
        return np.asarray(self._condensed[2] - self._condensed[0] @ x)

    def left_for(self, case: Case) -> Array:
        """`left`, with a run's relief and its forecasts."""
        b = self.left(case.x)
        b[self.first_nominal] += case.relief / self.unit[self.first_nominal]
        return b if case.forecast is None else b - self.forecast_effect(case.forecast)

    def times(self, z: Array) -> Array:
        """What the decisions add to each row."""
        if self._condensed is None:
            return self.values(self.from_z @ z)
        return self._condensed[1] @ z

    def take(self, rows: Indices) -> Array:
        """The part in z of these rows, which are in increasing order."""
        if self._condensed is not None:
            return self._condensed[1].take(rows, axis=0)
        taken, from_z = np.zeros((len(rows), len(self.prediction.scale))), self.from_z
        ends = np.searchsorted(rows, [0, *(place.stop for _, place, _ in self._parts)]).tolist()
        reached = [self.prediction.z[block.step].stop for block, _ in self.blocks] + [None]
        for (own, place, part), first, end, last in zip(
            self._parts, ends, ends[1:], reached, strict=False
        ):
            if first < end:  # later decisions do not move a row
                taken[first:end, :last] = own[rows[first:end] - place.start] @ from_z[part, :last]
        taken /= self.unit[rows, None]
        return taken

    @property
    def is_small(self) -> bool:
        """Whether its rows on z are few enough to keep."""
        return len(self.h) * len(self.prediction.scale) <= self._most_condensed

    @cached_property
    def _condensed(self) -> tuple[Array, Array, Array] | None:
        """The rows on x and on z, and their bounds, if that is not too large to keep."""
        prediction = self.prediction
        if not self.is_small:
            return None
        on_x, on_z = self.values(prediction.from_x), self.values(self.from_z)
        return on_x, np.ascontiguousarray(on_z), self.h - self.values(self.offset)

    def spread(self, from_w: Array) -> Array:
        """The most that the disturbances add to each row, if they move s by `from_w`."""
        effects = self.values(from_w)
        parts = zip(self.laws, self.prediction.w, strict=True)
        return np.asarray(
            sum(law.support(effects[:, w]) - effects[:, w] @ law.mean for law, w in parts)
        )

    @cached_property
    def simple(self) -> SimpleBounds:
        prediction, others = self.prediction, []
        lower, upper = -prediction.reach, prediction.reach.copy()
        for (block, place), z in zip(self.blocks, prediction.z, strict=False):
            H = block.on_xu[:, z.start - z.stop :]
            G = H * prediction.scale[z] / self.unit[place, None]
            h = (self.h[place] - H @ prediction.origin[z] / self.unit[place])[:, None]
            answered = (H @ prediction.answers(block.step)).any(axis=1)
            single = ((np.count_nonzero(G, axis=1) == 1) & ~answered)[:, None]
            ends = np.divide(h, G, out=np.zeros_like(G), where=G != 0)
            lower[z] = np.where(single & (G < 0), ends, lower[z]).max(axis=0)
            upper[z] = np.where(single & (G > 0), ends, upper[z]).min(axis=0)
            others.append(place.start + np.flatnonzero(~single))
        return SimpleBounds(lower, np.maximum(lower, upper), np.concatenate(others))


@functools.lru_cache(256)
def _input_rows(inputs: Geometry, states: int) -> StepRows:
    unit = np.abs(inputs.H) @ spans(*inputs.extent)
    return StepRows("U", 0, np.pad(inputs.H, ((0, 0), (states, 0))), inputs.h, unit)
