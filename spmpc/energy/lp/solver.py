"""Solving a program: as an LP first, and with binaries only where its answer needs them."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from invariant.arrays import Array, Indices, Mask
from invariant.errors import LimitError
from spmpc.energy.lp.affine import Affine
from spmpc.energy.lp.blame import blame
from spmpc.energy.lp.highs import Highs
from spmpc.energy.lp.program import Program, bounds

_ZERO = 1e-7  # HiGHS's own tolerance
_SMALL = 5000  # variables up to which presolve costs more than it saves
# On a horizon's MILP these cost two thirds of the time, and find nothing that branching does not.
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_LEAN_SEARCH: dict[str, Any] = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
_LEAN_SEARCH |= {"mip_allow_restart": False, "mip_detect_symmetry": False, "presolve": "on"}


class Solution(NamedTuple):
    """The variables, their cost, a cost that nothing can beat, and whether the gap was met."""

    x: Array
    cost: float
    bound: float
    binaries: int = 0
    settled: bool = True


class Solver:
    """Solves one program, which may grow between calls."""

    def __init__(self, program: Program) -> None:
        self.program, self.highs = program, Highs()
        if program.size < _SMALL:
            self.highs.set(presolve="off", simplex_scale_strategy=0)
        else:  # Devex: the default weights cost a solve per row whenever rows are added
            self.highs.set(simplex_dual_edge_weight_strategy=1)
        self._variables = self._rows = 0
        self.scale, self._gradient = 1.0, np.empty(0)
        self._switches = np.empty(0, dtype=np.intp)
        self._switched = np.zeros(program.pairs.shape[1], dtype=bool)

    def solve(
        self, gap: float = 1e-7, *, shortcut: bool = True, patience_s: float = np.inf
    ) -> Solution:
        """An answer that keeps the exclusions, and costs at most `gap` more than the best.

        `gap` is a share of the turnover: all the cost's terms, without their signs. Without
        `shortcut`, every exclusion gets its binary at once. After `patience_s` of work on
        binaries, the best answer so far is given, with a gap that may be wider.

        Raises
        ------
        NoPlanError
        """
        program = self.program
        if (x := self.relaxed()) is None:
            raise blame(program)
        bound, allowed = program.cost(x), gap * float(np.abs(self._gradient * x).sum())
        best, broken = self._repair(x) if self._broken(x).any() else (x, self._switched)
        wanted, deadline = broken | (not shortcut), time.monotonic() + patience_s

        def excess() -> float:
            return np.inf if best is None else program.cost(best) - bound

        stopped = False
        while (
            (wanted & ~self._switched).any()
            and (excess() > allowed or not shortcut)
            and not stopped
        ):
            self._add_switches(wanted & ~self._switched)
            self.highs.set(mip_rel_gap=0.0, mip_abs_gap=allowed / self.scale, **_LEAN_SEARCH)
            try:
                x, stopped = self.relaxed(self._switches, deadline), self.highs.stopped
            except LimitError:
                if best is None:
                    raise
                stopped = True
                break
            if x is None:
                raise blame(program, self._switches)
            offset = program.cost(x) - float(self._gradient @ x)
            bound = max(bound, offset + self.highs.dual_bound * self.scale)
            repaired, wanted = self._repair(x)
            if repaired is not None and (not shortcut or program.cost(repaired) - bound < excess()):
                best = repaired
        if best is None:
            raise blame(program, self._switches)
        return Solution(best, program.cost(best), bound, len(self._switches), not stopped)

    def relaxed(self, whole: Indices | None = None, deadline: float = np.inf) -> Array | None:
        """The optimum without the exclusions, with every row that it turns out to need."""
        while True:
            self.send()
            if (x := self.highs.run(whole, deadline - time.monotonic())) is None:
                return None
            for check in self.program.checks:
                check(x)
            if self._rows == len(self.program.rows):
                return x

    def send(self) -> None:
        """Hand over what has been added to the program."""
        program = self.program
        if self._variables < len(program.variables):
            self.highs.add_columns(*bounds(program.variables[self._variables :]))
            self._gradient = gradient = program.gradient()
            # The tolerances are absolute, and the currency is the user's choice.
            sizes = np.sort(np.abs(gradient[gradient != 0]))
            self.scale = float(sizes[len(sizes) // 2]) if sizes.size else 1.0
            self.highs.set_cost(gradient / self.scale)
        if self._rows < len(program.rows):
            self.highs.add_rows(*program.matrix(self._rows))
        self._variables, self._rows = len(program.variables), len(program.rows)

    def _broken(self, x: Array) -> Mask:
        return np.asarray(x[self.program.pairs].min(axis=0) > _ZERO)

    def _repair(self, start: Array) -> tuple[Array | None, Mask]:
        """Shut the smaller side of each broken pair, until none is. Also gives those pairs."""
        pairs, x = self.program.pairs, start
        seen, shut = np.zeros(pairs.shape[1], dtype=bool), np.empty(0, dtype=np.intp)
        answer: Array | None = x
        while answer is not None and (broken := self._broken(x := answer) & ~seen).any():
            seen |= broken
            shut = np.union1d(shut, pairs[x[pairs].argmin(axis=0), np.arange(len(seen))][broken])
            self.highs.bound(shut, np.zeros(len(shut)), np.zeros(len(shut)))
            answer = self.relaxed()
        lower, upper = bounds(self.program.variables)
        self.highs.bound(shut, lower[shut], upper[shut])
        return answer, seen

    def _add_switches(self, chosen: Mask) -> None:
        program, columns = self.program, self.program.pairs[:, chosen]
        most = bounds(program.variables)[1][columns]
        sides = Affine(columns[None], np.ones((1, *columns.shape)), np.zeros(columns.shape))
        switch = program.variable("", (columns.shape[1],), 0.0, 1.0)
        program.require("", sides[0] - most[0] * switch, upper=0.0)
        program.require("", sides[1] + most[1] * switch, upper=most[1])
        self._switches = np.concatenate([self._switches, switch.columns[0]])
        self._switched = self._switched | chosen
