"""Linear and quadratic programs with many rows, few of which matter.

Rows are added as they are violated. Nothing is carried from one call to the next, so an answer
depends on its own data alone. None means that no answer was found that its multipliers show to be
optimal. Callers check the others against tighter tolerances of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.solvers.highs import SCALED, Highs, Status
from invariant.solvers.optimality import is_optimal

INFINITE = 1e30  # what stands for "no bound" where inf would give NaN
_PROXIMAL = {"eps_prox": 1e-3, "eta_prox": 1e-10}  # small steps, taken until they stop moving

TOLERANCE = 1e-9
SMALL = 100  # variables up to which DAQP, which has no set-up to speak of, beats HiGHS on an LP
_ROUNDS = 200
_WIDE = 1e4  # ratio of prices beyond which DAQP's proximal steps can stop short of the least one
_WIDEST = 1e9  # the largest cost that HiGHS is given


@dataclass
class LazyProgram:
    """Minimise ``z @ hessian @ z / 2 + gradient @ z`` within bounds, with ``times(z) <= b``.

    `take(rows)` gives those rows of the matrix behind `times`. The rows `first`, and the rows
    `also`, keep z bounded. The rows from `alike_from` on are much alike. `least_price` is the
    smallest part of a linear cost that must count, however large the others are. A quadratic cost
    is measured in units of at most `cost_unit`.
    """

    hessian: Array | None
    gradient: Array
    lower: Array
    upper: Array
    times: Callable[[Array], Array]
    take: Callable[[Indices], Array]
    b: Array
    first: Indices
    also: tuple[Array, Array] | None = None
    alike_from: int | None = None
    least_price: float = np.inf
    cost_unit: float = np.inf

    def solve(self) -> Array | None:
        if self.hessian is None:
            size = np.abs(self.gradient).max()
        else:
            size = min(self.hessian.max(), self.cost_unit)
        if spread := self.hessian is None and size > _WIDE * self.least_price:
            size = max(_WIDE * self.least_price / 100, size / _WIDEST)
        self.gradient = self.gradient / (size or 1.0)
        if self.hessian is not None:
            self.hessian = self.hessian / (size or 1.0)
            return (
                self._generate(_DaqpBackend(self)) if size else self._generate(_HighsBackend(self))
            )
        small = len(self.gradient) <= SMALL and not spread
        z = self._generate(_DaqpBackend(self)) if small else None
        return self._generate(_HighsBackend(self)) if z is None else z

    def is_solved(self, G: Array, b: Array, z: Array, duals: Array) -> bool:
        """Whether z is optimal under the rows ``Gz <= b``, which have these multipliers."""
        gradient = self.gradient if self.hessian is None else self.gradient + self.hessian @ z
        return is_optimal(gradient, G, b, z, duals, self.lower, self.upper)

    def _generate(self, solver: "_DaqpBackend | _HighsBackend") -> Array | None:
        if self.also is not None:
            solver.add(*self.also)
        unused, rows = np.ones(len(self.b), dtype=bool), self.first
        for _ in range(_ROUNDS):
            if rows.size:
                solver.add(self.take(rows), self.b[rows])
                unused[rows] = False
            z = solver.solve()
            if z is None or not np.isfinite(z).all():
                return None
            excess = self.times(z) - self.b
            (rows,) = (unused & (excess > TOLERANCE)).nonzero()
            if not rows.size:
                return np.minimum(np.maximum(z, self.lower), self.upper)
            # The rows that look far ahead are many and alike, and mostly follow from near ones.
            near = rows[: np.searchsorted(rows, self.alike_from or len(self.b))]
            rows = near if near.size else rows
            most = 2 * len(z) if near.size else 30
            if len(rows) > most:
                rows = np.sort(rows[np.argpartition(-excess[rows], most)[:most]])
        return None


class _DaqpBackend:
    def __init__(self, program: LazyProgram) -> None:
        self._program = program
        self._G, self._b = np.zeros((0, len(program.gradient))), program.upper

    def add(self, G: Array, b: Array) -> None:
        self._G, self._b = np.concatenate([self._G, G]), np.concatenate([self._b, b])

    def solve(self) -> Array | None:
        program = self._program
        lower = np.full(len(self._b), -INFINITE)
        lower[: len(program.lower)] = np.maximum(program.lower, -INFINITE)
        problem = program.hessian, program.gradient, self._G, np.minimum(self._b, INFINITE), lower
        # If it cycles on a singular Hessian, proximal steps make each problem well posed.
        attempts: list[dict[str, float]] = [{}, _PROXIMAL]
        for settings in attempts[: 1 if program.hessian is None else 2]:
            z, _, flag, info = daqp.solve(*problem, primal_tol=TOLERANCE, **settings)
            rows = slice(len(z), None)  # the bounds come first
            if flag > 0 and program.is_solved(self._G, self._b[rows], z, info["lam"][rows]):
                return np.asarray(z)
        return None


class _HighsBackend:
    def __init__(self, program: LazyProgram) -> None:
        self._program, self._G, self._b = program, np.zeros((0, len(program.gradient))), np.zeros(0)
        self._highs = Highs(**SCALED, primal_feasibility_tolerance=TOLERANCE)
        self._highs.add_columns(program.lower, program.upper)
        self._highs.set_cost(program.gradient)

    def add(self, G: Array, b: Array) -> None:
        self._G, self._b = np.concatenate([self._G, G]), np.concatenate([self._b, b])
        self._highs.add_rows(G, np.full(len(b), -np.inf), b)

    def solve(self) -> Array | None:
        if self._highs.solve() != Status.kOptimal:
            return None
        solution = self._highs.core.getSolution()
        z, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        return z if self._program.is_solved(self._G, self._b, z, duals) else None
