"""The inputs that keep the guarantee. Any cost and any horizon may choose among them."""

from functools import cached_property

import numpy as np

from invariant.arrays import Array, Indices
from invariant.errors import Bound
from invariant.steering import Steering
from spmpc.counter import Counter
from spmpc.problem import Problem
from spmpc.sets import Sets
from spmpc.stages import describe, stages_of, tightened


class Admissible:
    """Rows ``Gu <= b``: the next state robustly in a layer, its expected loss within the leeway."""

    def __init__(self, problem: Problem, sets: Sets) -> None:
        self.problem, self.sets, self._stages = problem, sets, stages_of(problem)
        self._steerings: dict[tuple[int, int], Steering] = {}

    @cached_property
    def _tightened(self) -> list[Indices]:
        return [tightened(self.problem, phase) for phase in range(len(self.problem.phases))]

    def steering(self, phase: int, layer: int) -> Steering:
        """The rows of the step out of `phase` into `layer`, at the least leeway."""
        if (phase, layer) not in self._steerings:
            box = self.sets[-1][phase].bounds()
            target = self.sets.layer(layer, phase + 1)
            self._steerings[phase, layer] = Steering(self._stages[phase], target, box)
        return self._steerings[phase, layer]

    def relief(self, phase: int, counter: Counter) -> Array:
        """How far the leeway raises the last rows' bounds: one column per run of the counter."""
        rows, nominal = self._tightened[phase], self._stages[phase].nominal
        leeway, covered = np.atleast_2d(counter.leeway, counter.covered)
        h = self.problem.phases[counter.phase].h
        relief = np.full((len(rows), len(leeway)), np.inf)
        for place, row in enumerate(rows.tolist()):
            binding = np.flatnonzero(~covered[:, row])
            q = self.problem.expected_loss(phase, row).tightening(leeway[binding, row])
            relief[place, binding] = np.maximum(h[row] + q - nominal.h[place], 0.0)
        return relief

    def bounds(self, phase: int, layer: int, x: Array, relief: Array) -> Array:
        """b for each column of `x` and `relief`."""
        bounds = self.steering(phase, layer).bounds(x)
        bounds[len(bounds) - len(relief) :] += relief
        return bounds

    def miss(self, phase: int, layer: int, x: Array, counter: Counter) -> tuple[str, float]:
        """The bound that the best input from one state still misses, and by what distance."""
        steering, relief = self.steering(phase, layer), self.relief(phase, counter)
        bounds = self.bounds(phase, layer, x[:, None], relief)
        slack = steering.slack(bounds, steering.safest(bounds)[0])[:, 0]
        after, target = counter.phase, self.sets.layer(layer, counter.phase)
        feasible = self.problem.phases[after].feasible
        same = (target.H[:, None] == feasible.H).all(axis=2) & (target.h[:, None] == feasible.h)
        named = {row: Bound("X", after, own) for row, own in np.argwhere(same).tolist()}
        named |= {len(target.h) + row: Bound("nominal", phase, row) for row in range(len(relief))}
        missed = [row for row in named if slack[row] < 0] or range(len(slack))
        row = min(missed, key=lambda each: slack[each])
        name = f"facet {row} of layer {layer}, which keeps later bounds within reach,"
        if row in named:
            name = describe(self.problem, named[row])[0]
        return f"{name} at {self.problem.phase_name(after)}", -float(slack[row])
