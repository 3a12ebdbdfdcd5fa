"""The closed loop for a batch of runs. A run depends only on the seed and its own number."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl
from numpy.typing import ArrayLike

from invariant.arrays import Array, apply
from spmpc.audit import Audit, Evidence
from spmpc.bill import Memory, as_forecast
from spmpc.controller import Controller, Policy, ask
from spmpc.counter import Counter
from spmpc.problem import Problem

Prices = ArrayLike | Callable[[int], ArrayLike]
"""The price of each step of a run; or, given a step, the forecast from that step on."""

_BATCH = 4096  # runs that advance together: enough to hide Python's overhead, and stay in cache
_SOLVES = 2000  # steps per batch where each needs a solver, so that little is lost with a worker
_DRAWS = 2**22  # random numbers held at once


class Batch(NamedTuple):
    runs: range
    evidence: Evidence
    trajectories: dict[str, Array]


@dataclass(frozen=True)
class Study:
    """`plant` is `problem` with the study's size and the disturbance that is really drawn."""

    problem: Problem
    plant: Problem
    controller: Controller | Policy
    prices: Prices | None
    keep: bool
    trusted: bool  # the disturbance is drawn from the assumed law, so it is within the support

    @property
    def batch_size(self) -> int:
        solves = isinstance(self.controller, Controller) and self.controller.form.solves
        return max(1, _SOLVES // self.plant.steps) if solves else _BATCH

    def unshared(self) -> Study:
        """A copy that another thread can run: it builds its own solver problems."""
        if not isinstance(self.controller, Controller):
            return self
        controller = copy.copy(self.controller)
        controller.form = copy.copy(controller.form)
        return replace(self, controller=controller)

    def run(self, runs: range, tick: Callable[[int], Any] = int) -> Batch:
        # BLAS rounds differently on more threads, and workers have fewer than their parent.
        with threadpoolctl.threadpool_limits(1):
            return self._run(runs, tick)

    def _run(self, runs: range, tick: Callable[[int], Any]) -> Batch:
        plant, controller, phase = self.plant, self.controller, self.plant.start
        x = np.repeat(np.asarray(plant.x0)[:, None], len(runs), axis=1)
        audit = Audit(self.problem, phase, x, runs.start, trusted=self.trusted)
        own = controller.problem if isinstance(controller, Controller) else self.problem
        counter, memory = Counter.start(own, phase), Memory()
        kept = allocate(plant, len(runs)) if self.keep else {}

        def record(step: int, **values: Any) -> None:
            for name, value in values.items() if self.keep else ():
                kept[name][:, step][..., : value.shape[-1]] = value

        for step, uniform in enumerate(_uniforms(plant, runs)):
            now, prices = plant.phases[phase], self._forecast(step)
            if isinstance(controller, Controller):
                counter = counter.see(x)
                u, layer, feasible, fell_back, memory = controller.decide(
                    phase, x, counter, memory, prices
                )
                audit.hear(feasible, fell_back)
            else:
                u, layer = ask(controller, plant, phase, x), np.zeros(len(runs), dtype=np.intp)
            w = now.disturbance.from_uniform(uniform)
            account = {"leeway": audit.counter.leeway, "average": audit.counter.average}
            record(step, x=x.T, u=u.T, w=w.T, layer=layer, **account)
            x = apply(now.A, x) + apply(now.B, u) + apply(now.D, w)
            if not np.abs(x).max() < 1e30:  # a run that has diverged has long since failed
                x = np.clip(x, -1e30, 1e30)
            audit.step(u, x, as_forecast(plant, phase, prices, 1))
            phase = plant.following(phase)
            tick(len(runs))
        record(plant.steps, x=x.T, average=audit.counter.average)
        return Batch(runs, audit.evidence, kept)

    def _forecast(self, step: int) -> Any:
        prices: Any = self.prices
        if prices is not None:
            prices = prices(step) if callable(prices) else prices[step:]
        return prices


def shapes(plant: Problem) -> dict[str, tuple[int, ...]]:
    """The shape of each trajectory of one run."""
    steps, constraints = plant.steps, len(plant.constraints)
    return {
        "x": (steps + 1, max(phase.states for phase in plant.phases)),
        "u": (steps, max(phase.input.dim for phase in plant.phases)),
        "w": (steps, max(phase.disturbance.dim for phase in plant.phases)),
        "leeway": (steps, constraints),
        "layer": (steps,),
        "average": (steps + 1, constraints),
    }


def allocate(plant: Problem, runs: int) -> dict[str, Any]:
    """Trajectories indexed by run first, but laid out by step, the order they are written in."""
    blank = {"layer": np.int16(0)}
    return {
        name: np.moveaxis(np.full((*shape, runs), blank.get(name, np.nan)), -1, 0)
        for name, shape in shapes(plant).items()
    }


def _uniforms(plant: Problem, runs: range) -> Iterator[Array]:
    """For each step, uniform numbers as one column per run, from each run's own stream."""
    draws = max(phase.disturbance.draws for phase in plant.phases)
    seeds = (np.random.SeedSequence(plant.seed, spawn_key=(run,)) for run in runs)
    streams = list(map(np.random.default_rng, seeds))
    length = max(1, _DRAWS // (draws * len(runs)))
    for first in range(0, plant.steps, length):
        block = np.empty((len(runs), min(length, plant.steps - first), draws))
        for stream, row in zip(streams, block, strict=True):
            stream.random(out=row)
        for step in range(block.shape[1]):
            yield block[:, step].T
