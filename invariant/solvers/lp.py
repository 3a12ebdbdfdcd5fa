"""Warm-started linear programs over ``{x : Hx <= h}``, through HiGHS."""

from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array
from invariant.base.deadline import check_time
from invariant.base.errors import NumericalError
from invariant.base.tolerances import NEGLIGIBLE, SOLVER
from invariant.base.work import spend
from invariant.solvers.highs import SCALED, Highs, Status
from invariant.solvers.optimality import is_optimal

_DUAL, _PRIMAL = 1, 4
# The first starts from the last basis, and the others from scratch.
_ATTEMPTS = [(_DUAL, SOLVER), (_DUAL, SOLVER), (_PRIMAL, SOLVER), (_DUAL, 100 * SOLVER)]
_PIVOTS = 100  # per row and column, far more than needed: on nearly parallel rows HiGHS can cycle


class Maximum(NamedTuple):
    """A maximum, where it is reached, and the rows' multipliers. `value` is inf if unbounded."""

    value: float
    x: Array
    duals: Array


class LinearProgram:
    """A feasible system of inequalities, which the caller has scaled to order one."""

    def __init__(self, H: Array, h: Array) -> None:
        count, dim = H.shape
        self._H, self._h = np.where(np.abs(H) > NEGLIGIBLE, H, 0.0), np.array(h, dtype=float)
        self._highs = Highs(**SCALED, simplex_iteration_limit=_PIVOTS * (count + dim + 1))
        self._highs.add_columns(np.full(dim, -np.inf), np.full(dim, np.inf))
        self._highs.add_rows(H, np.full(count, -np.inf), h)

    def set_bound(self, row: int, bound: float) -> None:
        self._h[row] = bound
        self._highs.core.changeRowBounds(row, -np.inf, bound)

    def maximize(self, direction: Array) -> Maximum:
        check_time()
        spend("program")
        spend("program entry", self._H.size)
        highs, size = self._highs, float(np.abs(direction).max(initial=0.0)) or 1.0
        highs.set_cost(-direction / size)
        for strategy, tolerance in _ATTEMPTS:
            highs.set(
                simplex_strategy=strategy,
                primal_feasibility_tolerance=tolerance,
                dual_feasibility_tolerance=tolerance,
            )
            status = highs.solve()
            if status in (Status.kOptimal, Status.kUnbounded):
                solution = highs.core.getSolution()
                x, duals = np.array(solution.col_value), -np.array(solution.row_dual)
                if status == Status.kUnbounded:
                    return Maximum(np.inf, x, size * duals)
                if is_optimal(-direction / size, self._H, self._h, x, duals):
                    return Maximum(float(direction @ x), x, size * duals)
            highs.core.clearSolver()
        ending = f"ended as '{highs.core.modelStatusToString(status)}'"
        raise NumericalError(
            f"a linear program {'failed its check' if status == Status.kOptimal else ending}: "
            "the set is too badly conditioned; try rescaling its coordinates"
        )
