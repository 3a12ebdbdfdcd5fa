"""What the explicit and the implicit form have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array
from spmpc.control.admissible import Situation, relief_for
from spmpc.control.counter import Counter
from spmpc.control.mpc.objective import Request
from spmpc.control.mpc.planner import Planner
from spmpc.control.protocol import Decision
from spmpc.model.costs import Moves, Peak
from spmpc.sets.stages import tightened

START_INSET = 1e-6
"""How far inside a suggested start is put, as a share of the set, so that it survives printing."""


class Formulation(Planner, ABC):
    """A way to know the admissible inputs, and to choose among them."""

    @property
    def solves(self) -> bool:
        """Whether each run's step needs a solver of its own."""
        return True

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
