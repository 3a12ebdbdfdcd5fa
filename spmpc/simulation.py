"""Seeded Monte Carlo studies. A run depends only on the seed and its own number."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from invariant.arrays import Array, apply, as_array, expect
from invariant.errors import InputError
from spmpc import limits
from spmpc.audit import Audit, Evidence
from spmpc.controller import Controller, Decision
from spmpc.counter import Counter
from spmpc.laws import Law
from spmpc.periodic import match
from spmpc.problem import Problem
from spmpc.report import Report, judge
from spmpc.runs import Runs
from spmpc.sets import Sets

Feedback = Callable[[Array, int], ArrayLike]
"""A controller with no memory: the input, from the state and the phase."""

_BATCH = 4096  # runs that advance together: enough to hide Python's overhead, and stay in cache
_DRAWS = 2**22  # random numbers held at once


def simulate(
    problem: Problem,
    sets: Sets | None = None,
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    controller: Controller | Feedback | None = None,
    disturbance: Law | Sequence[Law] | None = None,
    jobs: int = 1,
    keep: bool = True,
    progress: bool = False,
) -> Runs:
    """Run a controller in closed loop from the problem's `x0`, and validate the guarantee.

    With the same seed, every controller meets the same disturbances. A step with no admissible
    input does not stop the study: it takes the least bad input, and the report fails.

    Parameters
    ----------
    problem : Problem
        The plant, and the guarantee to be validated.
    sets : Sets, optional
        Computed if needed and not given.
    runs, steps, seed : int, optional
        By default the problem's own.
    controller : Controller or callable, optional
        By default the problem's own. Another `Controller` starts afresh in each run and is left
        unchanged. A function ``u = f(x, phase)`` is called for each run and step.
    disturbance : Law or list of Law, optional
        What the plant really meets, if not what the problem assumes.
    jobs : int
        Worker processes; -1 for one per core. The result does not depend on it.
    keep : bool
        False keeps the costs and the report, but no trajectories.
    progress : bool
        Show a bar on a terminal if the work is long.
    """
    expect(problem, Problem, "problem")
    options = {"runs": runs, "steps": steps, "seed": seed, "disturbance": disturbance}
    plant = problem.replace(**{key: value for key, value in options.items() if value is not None})
    if problem.x0 is None:
        raise InputError("the problem has no start: give x0")
    if sets is not None and controller is not None:
        raise InputError("give sets or a controller, not both: a controller has its own sets")
    jobs = jobs if jobs == -1 else limits.limited(jobs, "jobs")
    _check_size(plant, keep)
    controller = Controller(problem, sets) if controller is None else controller
    if isinstance(controller, Controller):
        _check_fit(problem, controller.problem)
        controller.check_start(np.asarray(problem.x0), problem.start)
    elif not callable(controller):
        raise InputError("controller must be a Controller or a function of (x, phase)")

    study = _Study(problem, plant, controller, keep, disturbance is None)
    kept = _allocate(plant, plant.runs) if keep else {}
    evidence = []
    hidden = None if progress else True
    with tqdm(total=plant.runs * plant.steps, unit="step", unit_scale=True, delay=1.0,
              leave=False, disable=hidden) as bar:  # fmt: skip
        for batch, (part, trajectories) in _work(study, jobs, bar.update):
            evidence.append(part)
            for name, values in trajectories.items():
                kept[name][batch.start : batch.stop] = values
    whole = Evidence.joined(evidence)
    report = judge(problem, whole, plant.steps)
    return Runs(problem, report, whole.cost, plant.start, plant.seed, kept)


def validate(problem: Problem, x: ArrayLike, u: ArrayLike, *, start: int | None = None) -> Report:
    """The report on runs made elsewhere, such as in your own loop.

    Parameters
    ----------
    x : (runs, steps + 1, states) or (steps + 1, states) array
    u : (runs, steps, inputs) or (steps, inputs) array
    start : int, optional
        The phase of the first state; by default the problem's.
    """
    first = problem.start if start is None else problem.as_phase(start, "start")
    try:
        states, inputs = (np.array(each, dtype=float, ndmin=3) for each in (x, u))
    except (TypeError, ValueError):
        raise InputError(
            "x and u must be arrays of numbers; pad a changing size with NaN"
        ) from None
    runs, steps = inputs.shape[:2]
    needed = [(runs, *_shapes(problem.replace(steps=max(steps, 1)))[key]) for key in "xu"]
    if [states.shape, inputs.shape] != needed or not runs:
        raise InputError(
            f"x and u have shapes {states.shape} and {inputs.shape}, "
            f"not {needed[0]} and {needed[1]}"
        )

    def at(values: Array, name: str, step: int) -> Array:
        phase = problem.phases[(first + step) % len(problem.phases)]
        size = phase.states if name == "x" else phase.input.dim
        return as_array(values[:, step, :size], f"{name} at step {step}", 2).T

    audit = Audit(problem, first, at(states, "x", 0))
    for step in range(steps):
        audit.step(at(inputs, "u", step), at(states, "x", step + 1))
    return judge(problem, audit.evidence, steps)


Batch = tuple[Evidence, dict[str, Array]]


@dataclass(frozen=True)
class _Study:
    """`plant` is `problem` with the study's size and the disturbance that is really drawn."""

    problem: Problem
    plant: Problem
    controller: Controller | Feedback
    keep: bool
    trusted: bool  # the disturbance is drawn from the assumed law, so it is within the support

    def run(self, batch: range, tick: Callable[[int], Any] = int) -> Batch:
        plant, controller, phase = self.plant, self.controller, self.plant.start
        x = np.repeat(np.asarray(plant.x0)[:, None], len(batch), axis=1)
        audit = Audit(self.problem, phase, x, batch.start, trusted=self.trusted)
        own = controller.problem if isinstance(controller, Controller) else self.problem
        counter = Counter.start(own, phase)
        kept = _allocate(plant, len(batch)) if self.keep else {}

        def record(step: int, **values: Any) -> None:
            for name, value in values.items() if self.keep else ():
                kept[name][:, step][..., : value.shape[-1]] = value

        for step, uniform in enumerate(_uniforms(plant, batch)):
            now, seen = plant.phases[phase], own.phases[phase]
            if isinstance(controller, Controller):
                counter = counter.add(seen.loss(seen.excess(x)).T)
                u, layer, feasible = controller.decide(phase, x, counter)
            else:
                u, layer, feasible = _ask(controller, plant, phase, x)
            w = now.disturbance.from_uniform(uniform)
            account = {"leeway": audit.counter.leeway, "average": audit.counter.average}
            record(step, x=x.T, u=u.T, w=w.T, layer=layer, **account)
            x, phase = apply(now.A, x) + apply(now.B, u) + apply(now.D, w), plant.following(phase)
            if not np.abs(x).max() < 1e30:  # a run that has diverged has long since failed
                x = np.clip(x, -1e30, 1e30)
            audit.step(u, x, feasible if isinstance(controller, Controller) else None)
            tick(len(batch))
        record(plant.steps, x=x.T, average=audit.counter.average)
        return audit.evidence, kept


def _work(study: _Study, jobs: int, tick: Callable[[int], Any]) -> Iterator[tuple[range, Batch]]:
    """Each batch of runs with its outcome, in order."""
    runs = range(study.plant.runs)
    if jobs == 1:
        for first in runs[::_BATCH]:
            yield runs[first : first + _BATCH], study.run(runs[first : first + _BATCH], tick)
        return
    import joblib

    size = min(_BATCH, -(-len(runs) // joblib.effective_n_jobs(jobs)))
    batches = [runs[first : first + size] for first in runs[::size]]
    parallel = joblib.Parallel(jobs, return_as="generator")
    for batch, outcome in zip(
        batches, parallel(map(joblib.delayed(study.run), batches)), strict=True
    ):
        tick(len(batch) * study.plant.steps)
        yield batch, outcome


def _uniforms(plant: Problem, batch: range) -> Iterator[Array]:
    """For each step, uniform numbers as one column per run, from each run's own stream."""
    draws = max(phase.disturbance.draws for phase in plant.phases)
    streams = [
        np.random.default_rng(np.random.SeedSequence(plant.seed, spawn_key=(run,))) for run in batch
    ]
    length = max(1, _DRAWS // (draws * len(batch)))
    for first in range(0, plant.steps, length):
        block = np.empty((len(batch), min(length, plant.steps - first), draws))
        for stream, row in zip(streams, block, strict=True):
            stream.random(out=row)
        for step in range(block.shape[1]):
            yield block[:, step].T


def _ask(feedback: Feedback, plant: Problem, phase: int, x: Array) -> Decision:
    B, name = plant.phases[phase].B, "the controller's input"
    inputs = [np.atleast_1d(as_array(feedback(state, phase), name, 0, 1)) for state in x.T.copy()]
    for u in inputs:
        match(name, u.shape, 0, B.shape[1], phase, f"system.B has shape {B.shape}")
    return Decision(np.transpose(inputs), np.zeros(len(inputs), int), np.ones(len(inputs), bool))


def _shapes(plant: Problem) -> dict[str, tuple[int, ...]]:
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


def _allocate(plant: Problem, runs: int) -> dict[str, Any]:
    """Trajectories indexed by run first, but laid out by step, the order they are written in."""
    return {
        name: np.moveaxis(
            np.full((*shape, runs), np.int16(0) if name == "layer" else np.nan), -1, 0
        )
        for name, shape in _shapes(plant).items()
    }


def _check_size(plant: Problem, keep: bool) -> None:
    if plant.runs * plant.steps > limits.RUN_STEPS:
        raise InputError(f"runs times steps is above the limit of {limits.RUN_STEPS:.0e}")
    size = 8 * plant.runs * sum(int(np.prod(shape)) for shape in _shapes(plant).values())
    if keep and size > limits.KEPT_BYTES:
        raise InputError(
            f"the trajectories would take {size / 2**30:.0f} GiB, above the limit of "
            f"{limits.KEPT_BYTES // 2**30}; keep statistics only (keep=False, or no --out)"
        )


def _check_fit(problem: Problem, other: Problem) -> None:
    mine, theirs = ([(p.states, p.input.dim) for p in each.phases] for each in (problem, other))
    if mine != theirs:
        raise InputError(
            "the controller is for a problem with another period, or other numbers of states or "
            f"inputs: {other!r}, not {problem!r}"
        )
