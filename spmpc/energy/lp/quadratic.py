"""Programs with squares in their cost, through Clarabel. HiGHS is slow on large ones."""

import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.solvers.interior_point import interior_optimum
from spmpc.energy.lp.program import SparseProgram, as_matrix, bounds

_CAREFUL = 1e-11  # a thousandth of Clarabel's own tolerance on feasibility
_FAR = 1e7  # Clarabel's tolerances grow with the largest bound, so further ones are left out


def least_squares(program: SparseProgram, *, careful: bool = False) -> tuple[Array | None, float]:
    """The optimum, or None if nothing is feasible; and how much less another answer may cost.

    Unless it is `careful`, it leaves out far bounds, which the caller must check.
    """
    sparse = scipy.sparse
    (A, low, high), (lower, upper) = program.matrix(), bounds(program.variables)
    A = sparse.vstack([A, sparse.eye_array(program.size)], format="csr")
    low, high = np.concatenate([low, lower]), np.concatenate([high, upper])
    equal, far = low == high, np.inf if careful else _FAR
    capped, floored = (high < far) & ~equal, (low > -far) & ~equal
    G = sparse.vstack([A[equal], A[capped], -A[floored]], format="csc")
    h = np.concatenate([high[equal], high[capped], -low[floored]])
    F, offset = as_matrix(program.squares, program.size)
    gradient = program.gradient() + 2 * F.T @ offset
    options = {"tol_feas": _CAREFUL} if careful else {}
    return interior_optimum(2 * F.T @ F, gradient, G, h, int(equal.sum()), **options) or (None, 0.0)
