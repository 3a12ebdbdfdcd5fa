"""What the plant of a closed loop meets, step by step: drawn from its law, or measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Indices, apply, as_array, widths
from invariant.base.errors import InputError
from invariant.polytopes.polytope import unwrap
from spmpc.model.forecasters import BatchForecaster
from spmpc.model.laws import Bounded
from spmpc.model.problem import Problem
from spmpc.simulation.hostile import PATTERNS, Adversary

_BELOW_ONE = np.nextafter(1.0, 0.0)  # a uniform draw is never 1

_DRAWS = 2**22  # random numbers held at once
_TOGETHER = 8  # steps whose numbers are laid out by run at once, to read memory in order


class Disturbance(NamedTuple):
    """One step's w, and what was forecast for it and the steps after; a column for each run."""

    w: Array
    forecast: list[Array] | None


@dataclass(frozen=True)
class Drawn:
    """A forecast within the envelope, if there is one, plus a draw from the problem's law.

    A run depends only on the seed and its own number. What is only bounded, as the forecast is if
    no `forecaster` makes it, follows one of the hostile patterns.
    """

    study: Problem
    forecaster: BatchForecaster | None = None

    @property
    def phases(self) -> Indices:
        """The phase of each step."""
        return (self.study.start + np.arange(self.study.steps)) % len(self.study.phases)

    @property
    def hostile(self) -> bool:
        drawn = self.study.forecast is not None and self.forecaster is None
        return drawn or any(phase.disturbance.worst_case for phase in self.study.phases)

    def signature(self) -> list[Any]:
        return self.forecaster.signature() if self.forecaster else []

    def follow(self, runs: range, horizon: int) -> Iterator[Disturbance]:
        study, forecaster, hostile = self.study, self.forecaster, self.hostile
        width = max(phase.disturbance.dim for phase in study.phases)
        draws = max(phase.disturbance.draws for phase in study.phases)
        numbers, kinds = np.array(runs), len(PATTERNS)
        # Every pair of patterns comes up within 25 runs.
        surprises, forecasts = (Adversary(n % kinds) for n in (numbers, numbers + numbers // kinds))
        past = np.zeros((len(runs), study.steps, width)) if forecaster else np.zeros(0)
        uniforms = _uniforms(study, runs, draws + hostile * 2 * (width + 1))
        for step, (phase, uniform) in enumerate(zip(self.phases.tolist(), uniforms, strict=True)):
            now, law = study.phases[phase], study.phases[phase].disturbance
            if hostile:
                harm = study.phases[study.following(phase)].g @ now.D
                for_surprise, for_forecast = np.split(uniform[draws:], 2)
            if isinstance(law, Bounded):
                w = _between(law.lower, law.upper, surprises.next(for_surprise, harm))
            elif law.worst_case:  # several steps in one, whose draws are places in their boxes
                w = law.from_uniform(surprises.next(for_surprise, harm).clip(0, _BELOW_ONE))
            else:
                w = law.from_uniform(uniform[:draws])
            rows = None
            if forecaster is not None and (step or not forecaster.needs_past):
                rows = _rows(study, phase, forecaster, past[:, :step], runs, horizon)
            elif now.forecast is not None:
                places = np.full(w.shape, 0.5) if forecaster else forecasts.next(for_forecast, harm)
                rows = [_within(now.forecast, places)]
            elif forecaster is not None:
                rows = [law.mean[:, None].repeat(len(runs), axis=1)]
            if rows is not None and now.forecast is not None:
                w = w + now.onto_envelope(rows[0])
            if forecaster is not None:
                past[:, step, : len(w)] = w.T
            yield Disturbance(w, rows)


@dataclass(frozen=True)
class Measured:
    """`values` of (runs, steps, components), met at `phases`.

    A forecast from the past has nothing to go on at the first step, which is taken to bring no
    surprise.
    """

    study: Problem
    values: Array
    phases: Indices
    forecaster: BatchForecaster | None = None

    def signature(self) -> list[Any]:
        return [self.values, self.phases, *(self.forecaster.signature() if self.forecaster else [])]

    def follow(self, runs: range, horizon: int) -> Iterator[Disturbance]:
        for step, phase in enumerate(self.phases.tolist()):
            w = self.values[runs.start : runs.stop, step, : self.study.phases[phase].D.shape[1]]
            yield Disturbance(w.T, self.forecast(step, runs, horizon))

    def forecast(self, step: int, runs: range, horizon: int) -> list[Array] | None:
        """What is forecast at `step`, for up to `horizon` steps."""
        values, phase = self.values[runs.start : runs.stop], int(self.phases[step])
        if self.forecaster is None:
            return None
        if step or not self.forecaster.needs_past:
            return _rows(self.study, phase, self.forecaster, values[:, :step], runs, horizon)
        first = self.study.phases[phase]
        if first.forecast is None:
            return [values[:, 0].T]
        return [first.onto_envelope((values[:, 0] - first.disturbance.mean).T)]


class Observed:
    """The weather of a plant that has its own. Its present value is the forecast's first row."""

    def __init__(
        self, study: Problem, forecaster: BatchForecaster | None, runs: range, horizon: int
    ) -> None:
        self._study, self._forecaster, self._runs, self._horizon = study, forecaster, runs, horizon
        self._past, self._step = np.zeros(0), 0

    def add(self, w: Array, phase: int) -> Disturbance:
        study, step, runs = self._study, self._step, self._runs
        w = as_array(w, f"the plant's disturbance at step {step}", 2)
        if len(w) != (dim := study.phases[phase].disturbance.dim):
            raise InputError(f"the plant's disturbance has {len(w)} entries, not {dim}")
        self._step += 1
        if self._forecaster is None or self._horizon == 1:
            return Disturbance(w, [w])
        if not step:
            self._past = np.zeros((len(runs), study.steps, dim))
        self._past[:, step] = w.T
        past, after = self._past[:, : step + 1], study.following(phase)
        return Disturbance(
            w, [w, *_rows(study, after, self._forecaster, past, runs, self._horizon - 1)]
        )


def _rows(
    study: Problem, phase: int, forecaster: BatchForecaster, past: Array, runs: range, horizon: int
) -> list[Array]:
    """The forecast of each coming step as columns, without any padding."""
    found, phases = forecaster.predict(past, runs, horizon), study.phases
    rows = [
        found[:, ahead, : phases[(phase + ahead) % len(phases)].disturbance.dim].T
        for ahead in range(found.shape[1])
    ]
    if not np.isfinite(found).all():
        for ahead, row in enumerate(rows):
            if not np.isfinite(row).all():
                raise InputError(f"the forecast for step {past.shape[1] + ahead} holds NaN or inf")
    return rows


def _between(lower: Array, upper: Array, places: Array) -> Array:
    return np.asarray(lower[:, None] * (1 - places) + upper[:, None] * places)


def _within(envelope: Polytope, places: Array) -> Array:
    """Places in the unit box as points of the envelope. Corners become vertices."""
    if (box := unwrap(envelope).box) is not None:
        return _between(*box, places)
    vertices, directions = envelope.vertices(), 2 * places - 1
    middle = vertices.mean(axis=0)[:, None]
    furthest = apply(vertices / widths(*envelope.bounds()), directions).argmax(axis=0)
    return np.asarray(middle + np.abs(directions).max(axis=0) * (vertices[furthest].T - middle))


def _uniforms(study: Problem, runs: range, draws: int) -> Iterator[Array]:
    """For each step, uniform numbers as one column per run, from each run's own stream."""
    seeds = (np.random.SeedSequence(study.seed, spawn_key=(run,)) for run in runs)
    streams = list(map(np.random.default_rng, seeds))
    length = max(1, _DRAWS // (draws * len(runs)))
    for first in range(0, study.steps, length):
        block = np.empty((len(runs), min(length, study.steps - first), draws))
        for stream, row in zip(streams, block, strict=True):
            stream.random(out=row)
        for step in range(0, block.shape[1], _TOGETHER):
            yield from np.ascontiguousarray(block[:, step : step + _TOGETHER].transpose(1, 2, 0))
