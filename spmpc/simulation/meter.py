"""What a comparison counts beside the audit: violations, breaches, infeasible steps and time."""

from __future__ import annotations

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Mask, apply
from invariant.base.tolerances import forgiven
from spmpc.model.problem import Problem
from spmpc.simulation.audit import Step


class StepMeter:
    """Counts over a batch of runs, of which the controller decides for `together` in one call.

    `violations` is (constraints, runs), and `by_step` is (constraints, steps + 1). The rows of a
    group are violated together. `breaches` has each run's steps that broke a hard bound, and
    `infeasible` those with no feasible input; it is None if the controller never says.
    `seconds` is the controller's time at each step, for the whole batch.
    """

    def __init__(self, study: Problem, runs: int, together: int) -> None:
        constraints = len(study.constraints)
        self.violations = np.zeros((constraints, runs))
        self.by_step = np.zeros((constraints, study.steps + 1))
        self.breaches, self.seconds, self.together = np.zeros(runs), np.zeros(study.steps), together
        self.infeasible: Array | None = None
        self._limits: dict[tuple[str, int], Array] = {}

    def take(self, study: Problem, number: int, step: Step | None, x: Array) -> None:
        """Count the states `x` that `step` led to. The start has no step, and breaches nothing."""
        index = study.start if step is None else study.following(step.phase)
        phase = study.phases[index]
        beyond = phase.excess(x) > 0
        violated = phase.shared(np.where(beyond & phase.counted[:, None], 1.0, 0.0))
        self.violations += violated
        self.by_step[:, number] = violated.sum(axis=1)
        if step is None:
            return
        inputs = study.phases[step.phase].input
        if ("input", step.phase) not in self._limits:
            self._limits["input", step.phase] = _limit(inputs, inputs.bounds())
            self._limits["domain", index] = _limit(phase.domain, phase.working_box)
        self.breaches += (
            beyond[~phase.counted].any(axis=0)
            | _outside(inputs, self._limits["input", step.phase], step.u)
            | _outside(phase.domain, self._limits["domain", index], x)
        )
        if step.feasible is not None:
            before = np.zeros(x.shape[1]) if self.infeasible is None else self.infeasible
            self.infeasible = before + np.logical_not(step.feasible)


def _limit(polytope: Polytope, box: tuple[Array, Array]) -> Array:
    """The right sides, with the room for rounding that the audit leaves."""
    return np.asarray(polytope.h + 4 * forgiven(polytope.H, polytope.h, *box))[:, None]


def _outside(polytope: Polytope, limit: Array, points: Array) -> Mask:
    return np.asarray((apply(polytope.H, points) > limit).any(axis=0))
