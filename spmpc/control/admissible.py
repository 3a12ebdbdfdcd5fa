"""The admissible inputs, (3.29) of the thesis. Theorem 1 holds for any choice among them.

With k the next phase, an input u of the input set is admissible at the state x if

    (3.29a)  Ax + Bu + Dw is in layer r at k, for every w of the support, and
    (3.29b)  g @ (Ax + Bu) <= h + q(leeway), for each constraint that is counted at k.

The `Counter` gives r and the leeway. A forecast d adds Dd to Ax + Bu. By (3.12), the second
condition says that the next expected loss is within the leeway, which bounds the average: (iii).

The sets make sure that such an input exists, which is (i) and (ii). Every state of layer 1 has one
for r = 1 and the least leeway, `allowed`. Every state of a further layer can be steered into the
next one in, and one step lowers r by at most one. While r is above 1, the leeway covers `max_loss`,
and (3.29b) is implied by (3.29a).

`AdmissibleSet` states both conditions on explicit sets. The implicit form keeps (3.29b) as it is,
and shows (3.29a) by a plan: see `spmpc.control.mpc.implicit`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from invariant import Polytope, Stage
from invariant.base.arrays import Array, Indices
from invariant.reachability.steering import Steering
from spmpc.control.counter import Counter
from spmpc.model.problem import Problem
from spmpc.sets.explicit import Sets
from spmpc.sets.stages import stages_of, tightened


class AdmissibleSet(Steering):
    """(3.29) for the step out of one phase into one layer, as rows ``Fx + Gu + Ed <= h``.

    The rows of (3.29a) come first. Those of (3.29b) follow, for the least leeway; a situation's
    `relief` raises them to its own.
    """

    def __init__(self, stage: Stage, sets: Sets, phase: int, layer: int) -> None:
        super().__init__(stage, sets.layer(layer, phase + 1), sets[-1][phase].bounds())

    def known(self, now: Situation) -> tuple[Array, Array | None, Array]:
        """The states, the first step's forecast and the relief."""
        first = None if now.forecast is None else now.forecast[: self.E.shape[1]]
        return now.x, first, now.relief

    def at(self, now: Situation) -> Array:
        """The b of ``Gu <= b``, with a column for each run."""
        return self.bounds(*self.known(now))

    def polytope(self, now: Situation) -> Polytope:
        """The admissible inputs of one run."""
        return (self._U & Polytope(self.G, self.at(now)[:, 0])).minimal()


def relief(problem: Problem, phase: int, counter: Counter) -> Array:
    """q(leeway) - q(allowed) for each row of (3.29b), with a column for each run of the counter.

    It is inf where the leeway covers `max_loss`. The layer then implies the row, and a q that is
    rounded to the safe side could refuse the very input that the layers rely on.
    """
    rows = tightened(problem, phase).tolist()
    found = np.full((len(rows), len(counter.slack) if counter.slack.ndim > 1 else 1), np.inf)
    if rows:
        leeway, covered = np.atleast_2d(counter.leeway, counter.covered)
    for place, row in enumerate(rows):
        (binding,) = (~covered[:, row]).nonzero()
        if binding.size:
            found[place, binding] = np.maximum(
                relief_for(problem, phase, place, leeway[binding, row]), 0.0
            )
    return found


def relief_for(problem: Problem, phase: int, place: int, leeway: Array) -> Array:
    """q(leeway) - q(allowed) for one row of (3.29b). A row of a group has its share of both."""
    row, after = int(tightened(problem, phase)[place]), problem.phases[problem.following(phase)]
    q = problem.expected_loss(phase, row).tightening(after.share(row) * leeway)
    return np.asarray(after.h[row] + q - stages_of(problem)[phase].nominal.h[place])


class Situation(NamedTuple):
    """All that (3.29) depends on, for a batch of runs.

    `x` holds the states at `phase` as columns, `layer` is r, and `relief` is from `relief`.
    `forecast` holds the horizon's forecasts end to end, within their envelopes.
    """

    phase: int
    x: Array
    layer: Indices
    relief: Array
    forecast: Array | None = None

    def run(self, index: int) -> Case:
        forecast = None if self.forecast is None else self.forecast[:, index].copy()
        x, layer = self.x[:, index].copy(), int(self.layer[index])
        return Case(self.phase, x, layer, self.relief[:, index], forecast)

    def by_layer(self) -> Iterator[tuple[int, Indices | slice, Situation]]:
        """Each layer that is aimed at, the runs that do, and their situation."""
        layers = np.bincount(self.layer).nonzero()[0].tolist()
        if len(layers) == 1:
            yield layers[0], slice(None), self
            return
        for layer in layers:
            (runs,) = (self.layer == layer).nonzero()
            yield layer, runs, self.runs(runs)

    def runs(self, chosen: Indices) -> Situation:
        forecast = None if self.forecast is None else self.forecast.take(chosen, axis=1)
        x, relief = self.x.take(chosen, axis=1), self.relief.take(chosen, axis=1)
        return Situation(self.phase, x, self.layer[chosen], relief, forecast)


class Case(NamedTuple):
    """One run of a `Situation`."""

    phase: int
    x: Array
    layer: int
    relief: Array
    forecast: Array | None
