"""What the explicit and the implicit form have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Mask
from spmpc.base.copies import never_copied
from spmpc.control.admissible import Case, Situation, relief_for
from spmpc.control.counter import Counter
from spmpc.control.mpc.batch import BatchPlans
from spmpc.control.mpc.cvxpy_plan import CvxpyPlan
from spmpc.control.mpc.objective import Objective, Request
from spmpc.control.mpc.plan_rows import PlanRows
from spmpc.control.mpc.prediction import Prediction, Predictions
from spmpc.control.mpc.solver import SMALL, TOLERANCE
from spmpc.control.protocol import Decision
from spmpc.model.costs import Custom, Moves, Peak
from spmpc.model.problem import Problem
from spmpc.sets.stages import stages_of, tightened

T = TypeVar("T")
START_INSET = 1e-6
"""How far inside a suggested start is put, as a share of the set, so that it survives printing."""

_MOST_HELD = 2**24  # numbers in the regions of all plans


@never_copied
class Formulation(ABC):
    """A way to know the admissible inputs, and to choose among them."""

    affine = False  # whether a plan's later inputs are functions of the disturbances before them
    predictions: Predictions

    def __init__(self, problem: Problem) -> None:
        self.problem, self.stages = problem, stages_of(problem)
        self._cache: dict[Hashable, Any] = {}
        self._batches: list[BatchPlans] = []
        self._held = 0  # numbers in their regions

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "_batches": [], "_held": 0}

    @property
    def solves(self) -> bool:
        """Whether each run's step needs a solver of its own."""
        return True

    def built(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` makes, made once for each key."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]  # type: ignore[no-any-return]

    def repaying(self, now: Situation, counter: Counter) -> Situation:
        """The situation with the tightened bounds of debtors lowered, as far as inputs allow.

        Constraints that repay take their turn in the problem's order.
        """
        problem, phase = self.problem, now.phase
        leeway, now = np.atleast_2d(counter.repaying_leeway), now._replace(relief=now.relief.copy())
        for place, row in enumerate(tightened(problem, phase).tolist()):
            (owing,) = (problem.repays[row] & (leeway[:, row] < problem.allowed[row])).nonzero()
            if owing.size:
                wanted = relief_for(problem, phase, place, leeway[owing, row])
                lowest = self.lowest_relief(now.runs(owing), place)
                now.relief[place, owing] = np.minimum(np.maximum(wanted, lowest), 0.0)
        return now

    @cached_property
    def uses_cvxpy(self) -> bool:
        return self.affine or bool(self.problem.terms(Custom))

    def optimise(self, plan: PlanRows, case: Case, b: Array, request: Request) -> Array | None:
        """The decisions of least cost, as some solver has it, or None."""
        objective = self._objective(plan, request)
        if self.uses_cvxpy:
            key = self.affine, request.proposed is not None
            model = self.built((objective, key), lambda: CvxpyPlan(objective, *key))
            return model.solve(case.x, b, request, case.forecast)
        z = objective.program(case.x, b, request, case.forecast).solve()
        return None if z is None else z[: len(plan.prediction.scale)]

    def optimise_all(
        self,
        plan: PlanRows,
        now: Situation,
        request: Request,
        bounds: Callable[[Case], Array],
        excess: Callable[[], Array] | None = None,
    ) -> tuple[Array, Mask]:
        """`optimise` for runs that aim at one layer, as columns with NaN for None.

        The mask shows the answers that were seen to pass no row by more than its `excess`.
        """
        objective = self._objective(plan, request)

        def solver(run: int) -> Array | None:
            case = now.run(run)
            return self.optimise(plan, case, bounds(case), request.run(run))

        def build() -> BatchPlans:
            allowed = np.minimum(excess() if excess else np.full(len(plan.h), np.inf), TOLERANCE)
            self._batches.append(BatchPlans(objective, now.run(0), bounds, allowed))
            return self._batches[-1]

        if not (self.reuses and plan.is_small):
            return self._as_columns(plan, [solver(run) for run in range(len(now.layer))])
        batch = self.built((objective, int(now.layer[0])), build)
        self._held -= batch.regions.size
        answer = batch.solve(now, request, solver)
        self._held += batch.regions.size
        if self._held > _MOST_HELD:
            self._held = 0
            for each in self._batches:
                each.regions.forget()
        return answer

    def _as_columns(self, plan: PlanRows, found: list[Array | None]) -> tuple[Array, Mask]:
        """Answers that are still to be checked, as `optimise_all` gives them."""
        none = np.full(self._decisions(plan.prediction), np.nan)
        return np.transpose([none if z is None else z for z in found]), np.zeros(len(found), bool)

    def _decisions(self, prediction: Prediction) -> int:
        """How many numbers make a plan."""
        return len(prediction.scale)

    @cached_property
    def reuses(self) -> bool:
        """Whether runs can share active sets. A peak's optima tie, and cvxpy hides its rows."""
        inputs = max(phase.input.dim for phase in self.problem.phases) * self.problem.horizon
        return inputs <= SMALL and not (self.uses_cvxpy or self.problem.terms(Peak))

    def _objective(self, plan: PlanRows, request: Request) -> Objective:
        last = request.memory.get("input")
        follows = last is not None and len(last) == plan.prediction.z[0].stop
        return self.built((plan, follows), lambda: Objective(plan, follows))

    def memory_sizes(self, phase: int) -> dict[str, int]:
        """The length of each thing remembered when the next state is at `phase`."""
        sizes = {"input": self.stages[phase - 1].U.dim * bool(self.problem.terms(Moves))}
        sizes["peak"] = len(self.problem.terms(Peak))
        return {key: size for key, size in sizes.items() if size}

    @abstractmethod
    def decide(self, now: Situation, request: Request) -> Decision:
        """Admissible inputs; where there is none, the one that misses by least."""

    @abstractmethod
    def lowest_relief(self, now: Situation, place: int) -> Array:
        """For each state, the least relief of one tightened bound that still leaves an input."""

    @abstractmethod
    def miss(self, now: Situation) -> tuple[str, float]:
        """For one state: the bound that the best input still misses, and by what distance."""

    @abstractmethod
    def good_start(
        self, now: Situation, feasible: bool
    ) -> tuple[Array, Callable[[Array], bool]] | None:
        """None if the one state is a good start; else the nearest, and a test for being one."""

    @abstractmethod
    def home(self, phase: int) -> tuple[Array, Array]:
        """Rows of states at `phase` from which the guarantee holds, whatever the counter."""

    @abstractmethod
    def polytope(self, now: Situation) -> Polytope:
        """For one state, a set whose first coordinates range over the admissible inputs."""

    @abstractmethod
    def constraints(self, now: Situation, u: Any) -> list[Any]:
        """For one state, cvxpy constraints that make the expression `u` admissible."""
