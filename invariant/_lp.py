"""Warm-started linear programs over ``{x : Hx <= h}``, through HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np

from invariant.arrays import Array
from invariant.errors import NumericalError
from invariant.tolerances import SOLVER

_Status = highspy.HighsModelStatus
_DUAL, _PRIMAL = 1, 4
# The first starts from the last basis, and the others from scratch.
_ATTEMPTS = [(_DUAL, SOLVER), (_DUAL, SOLVER), (_PRIMAL, SOLVER), (_DUAL, 100 * SOLVER)]


class Optimum(NamedTuple):
    """A maximum, where it is reached, and the rows' multipliers. `value` is inf if unbounded."""

    value: float
    x: Array
    duals: Array


class LinearProgram:
    """A feasible system of inequalities, which the caller has scaled to order one."""

    def __init__(self, H: Array, h: Array) -> None:
        count, dim = H.shape
        self._columns = np.arange(dim, dtype=np.int32)
        self._solver = solver = highspy.Highs()  # type: ignore[no-untyped-call]
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("small_matrix_value", 1e-12)
        solver.addVars(dim, np.full(dim, -np.inf), np.full(dim, np.inf))
        starts = np.arange(count, dtype=np.int32) * np.int32(dim)
        indices = np.tile(self._columns, count)
        solver.addRows(count, np.full(count, -np.inf), h, H.size, starts, indices, H.ravel())

    def set_bound(self, row: int, bound: float) -> None:
        self._solver.changeRowBounds(row, -np.inf, bound)

    def maximize(self, direction: Array) -> Optimum:
        solver = self._solver
        size = float(np.abs(direction).max(initial=0.0)) or 1.0
        solver.changeColsCost(len(direction), self._columns, -direction / size)
        for strategy, tolerance in _ATTEMPTS:
            solver.setOptionValue("simplex_strategy", strategy)
            solver.setOptionValue("primal_feasibility_tolerance", tolerance)
            solver.setOptionValue("dual_feasibility_tolerance", tolerance)
            solver.run()
            status = solver.getModelStatus()
            if status in (_Status.kOptimal, _Status.kUnbounded):
                solution = solver.getSolution()
                x = np.array(solution.col_value)
                value = float(direction @ x) if status == _Status.kOptimal else np.inf
                return Optimum(value, x, -size * np.array(solution.row_dual))
            solver.clearSolver()
        raise NumericalError(
            f"a linear program ended as '{solver.modelStatusToString(status)}': "
            "the set is too badly conditioned; try rescaling its coordinates"
        )
