"""Control over explicit sets.

The guarantee rests on the first input alone, which is checked against the stored rows. The
look-ahead takes the mean disturbance and the worst losses, under which each layer can reach the
next one in, whatever the forecast within its envelope. So it is feasible whenever the first step
is.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, apply, lengths
from invariant.base.errors import Bound
from invariant.base.frames import spans
from invariant.base.tolerances import NEGLIGIBLE
from invariant.reachability.steering import BACK_OFF, Inputs
from spmpc.control.admissible import AdmissibleSet, Situation
from spmpc.control.mpc.formulation import START_INSET, Formulation
from spmpc.control.mpc.objective import Request
from spmpc.control.mpc.plan_rows import PlanRows, step_rows
from spmpc.control.mpc.prediction import Predictions, steadied
from spmpc.control.protocol import Decision
from spmpc.model.losses import PowerLoss
from spmpc.model.problem import Problem
from spmpc.sets.explicit import Sets
from spmpc.sets.stages import describe, tightened

_ACCURATE = 1e-5  # of the input's range: a solver's answer that needs more repair is not trusted
_MOST_INSET = 1e-10  # of a row's width: a solver still finds a plan where there is no such room
_HAIR = 1e-7  # of a set's size: more than its margin, less than any real miss


class ExplicitFormulation(Formulation):
    """The next state robustly in a layer, and its expected loss within the leeway."""

    def __init__(self, problem: Problem, sets: Sets) -> None:
        super().__init__(problem)
        self.sets = sets

    @property
    def solves(self) -> bool:
        return self.problem.horizon > 1 or bool(self.problem.costs)

    def admissible(self, phase: int, layer: int) -> AdmissibleSet:
        build = functools.partial(AdmissibleSet, self.stages[phase], self.sets, phase, layer)
        return self.built(("admissible", phase, layer), build)

    def decide(self, now: Situation, request: Request) -> Decision:
        count, plans = len(now.layer), None
        u = np.empty((self.stages[now.phase].U.dim, count))
        feasible, fell_back = np.empty((2, count), dtype=bool)
        if self.solves and request.proposed is None:
            plans = np.empty((len(self.predictions[now.phase].scale), count))
        for layer, runs, own in now.by_layer():
            inputs, asked = self.admissible(now.phase, layer), request.run(runs)
            if plans is not None:
                found, plans[:, runs] = self._planned(layer, own, asked)
            elif asked.proposed is not None:
                found = inputs.nearest(asked.proposed, inputs.at(own), asked.by_range)
            else:
                found = inputs.cheapest_from(asked.prices[: len(u)], *inputs.known(own))
            u[:, runs], feasible[runs], fell_back[runs] = found
        return Decision(u, now.layer, feasible, fell_back, {}, plans)

    def _planned(self, layer: int, now: Situation, request: Request) -> tuple[Inputs, Array]:
        """The admissible inputs nearest to the plans' first, and the plans that stand."""
        inputs, plan = self.admissible(now.phase, layer), self.plan(now.phase, layer)
        z, _ = self.optimise_all(plan, now, request, plan.left_for)
        first, bounds = plan.prediction.z[0], inputs.at(now)
        planned = plan.prediction.first_input(z)
        wanted, (failed,) = planned.copy(), np.isnan(planned[0]).nonzero()
        if failed.size:
            wanted[:, failed] = inputs.cheapest(request.prices[first], bounds[:, failed]).u
        u, feasible, fell_back = inputs.nearest(wanted, bounds, by_range=True)
        repaired = ~(np.abs(u - planned) <= self._accuracy(now.phase)).all(axis=0)
        plans = np.where(repaired, np.nan, z) if repaired.any() else z
        return Inputs(u, feasible, fell_back | (feasible & repaired)), plans

    def lowest_relief(self, now: Situation, place: int) -> Array:
        relief = np.zeros(len(now.layer))
        for layer, runs, own in now.by_layer():
            inputs = self.admissible(now.phase, layer)
            bounds = inputs.at(own)
            row = len(bounds) - len(now.relief) + place
            u, feasible, _ = inputs.cheapest(inputs.G[row], bounds)
            room = np.abs(inputs.G[row]) @ self._accuracy(now.phase) / 100  # for a solver
            lowest = apply(inputs.G[row : row + 1], u)[0] + room - bounds[row]
            relief[runs] = np.where(feasible, lowest, 0.0)
        return relief

    def miss(self, now: Situation) -> tuple[str, float]:
        phase, layer = now.phase, int(now.layer[0])
        inputs, after = self.admissible(phase, layer), self.problem.following(phase)
        bounds = inputs.at(now)
        slack = inputs.slack(bounds, inputs.safest(bounds)[0])[:, 0]
        target, feasible = self.sets.layer(layer, after), self.problem.phases[after].feasible
        same = (target.H[:, None] == feasible.H).all(axis=2) & (target.h[:, None] == feasible.h)
        named = {row: Bound("X", after, own) for row, own in np.argwhere(same).tolist()}
        named |= {len(target.h) + i: Bound("nominal", phase, i) for i in range(len(now.relief))}
        missed = [row for row in named if slack[row] < 0] or range(len(slack))
        row = min(missed, key=lambda each: slack[each])
        name = f"facet {row} of layer {layer}, which keeps later bounds within reach,"
        if row in named:
            name = describe(self.problem, named[row])[0]
        return f"{name} at {self.problem.phase_name(after)}", -float(slack[row])

    def good_start(
        self, now: Situation, feasible: bool
    ) -> tuple[Array, Callable[[Array], bool]] | None:
        first, x = self.sets.layer(1, now.phase), now.x[:, 0]
        nearest = first.nearest(x)
        # The sets stop a hair short of the true ones, whose edge is a fair place to start.
        near = np.linalg.norm(nearest - x) <= _HAIR * np.linalg.norm(np.ptp(first.bounds(), axis=0))
        if feasible and self.stages[now.phase].X.contains(x) and (near or first.contains(x)):
            return None
        if not first.contains(nearest.astype(np.float32), tolerance=0):  # it must survive printing
            nearest = nearest + START_INSET * (first.vertices().mean(axis=0) - nearest)
        return nearest, lambda point: bool(first.contains(point, tolerance=0))

    def home(self, phase: int) -> tuple[Array, Array]:
        return self.sets[0][phase].H, self.sets[0][phase].h

    def polytope(self, now: Situation) -> Polytope:
        return self.admissible(now.phase, int(now.layer[0])).polytope(now)

    def constraints(self, now: Situation, u: Any) -> list[Any]:
        inputs = self.polytope(now)
        length = lengths(inputs.H)
        return [inputs.H / length[:, None] @ u <= inputs.h / length]

    def _accuracy(self, phase: int) -> Array:
        U = self.stages[phase].U
        accuracy: Array = self.built(
            ("accuracy", phase),
            lambda: _ACCURATE * np.ptp(U.bounds(), axis=0)[:, None] + NEGLIGIBLE,
        )
        return accuracy

    def plan(self, phase: int, layer: int) -> PlanRows:
        return self.built(("plan", phase, layer), lambda: self._build_plan(phase, layer))

    def _build_plan(self, phase: int, layer: int) -> PlanRows:
        phases, blocks = self.predictions.phases(phase), []
        for step, (now, after) in enumerate(itertools.pairwise(phases)):
            # Coming from an outer layer, the credit has paid for this step's largest loss.
            covered = step > 0 and layer > 1
            layer -= covered and bool(self.problem.phases[after].counted.any())
            inputs, target = self.admissible(now, layer), self.sets.layer(layer, after)
            # With an open domain, a set can reach far beyond where any run goes.
            boxes = target.bounds(), self.problem.phases[after].working_box
            widths = np.minimum(*(spans(*box) for box in boxes))
            into, rows = step_rows(
                inputs.H, inputs.h, len(target.h), self.problem.phases[now], widths, step
            )
            blocks.append(into)
            if not covered:
                # The step itself may get leeway enough to drop this row, and then nothing else
                # would keep a state that was planned onto the jump of a loss from crossing it.
                inset = BACK_OFF * inputs.tolerance[len(target.h) :] * self._jumps(now)
                blocks.append(rows._replace(h=rows.h - np.minimum(inset, _MOST_INSET * rows.unit)))
        return PlanRows(self.problem, self.predictions, phase, blocks)

    def _jumps(self, phase: int) -> Array:
        """For each tightened bound of a step, 1 if its loss may have a jump."""
        losses = (self.problem.constraints[row].function for row in tightened(self.problem, phase))
        return np.array(
            [not (isinstance(each, PowerLoss) and each.power) for each in losses], float
        )

    @functools.cached_property
    def predictions(self) -> Predictions:  # type: ignore[override]
        return steadied(self.problem)
