"""Sparse linear and quadratic programs, through Clarabel."""

from __future__ import annotations

from typing import Any

import clarabel
import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.base.deadline import check_time, out_of_time
from invariant.base.errors import NumericalError

_Status = clarabel.SolverStatus


def interior_optimum(
    hessian: Any, gradient: Array, G: Any, h: Array, equalities: int, **options: float
) -> tuple[Array, float] | None:
    """Minimise ``z @ hessian @ z / 2 + gradient @ z`` with ``Gz <= h``; None if no z keeps that.

    Beside z it gives how much less another may cost, if the solver stopped short of its accuracy.
    The first rows are `equalities`. Where optima tie, it ends in the middle of them, so that the
    answer does not turn on the rounding of the data. `options` are Clarabel's settings.
    """
    sparse, settings = scipy.sparse, clarabel.DefaultSettings()
    for name, value in ({"verbose": False, "max_threads": 1} | options).items():
        setattr(settings, name, value)
    settings.time_limit = check_time()
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(h) - equalities)]
    hessian = sparse.csc_array((len(gradient),) * 2) if hessian is None else hessian
    matrices = sparse.triu(hessian, format="csc"), gradient, sparse.csc_array(G)
    found = clarabel.DefaultSolver(*matrices, h, cones, settings).solve()
    if found.status == _Status.MaxTime:
        raise out_of_time()
    if found.status in (_Status.PrimalInfeasible, _Status.AlmostPrimalInfeasible):
        return None
    if found.status not in (_Status.Solved, _Status.AlmostSolved):
        raise NumericalError(
            f"Clarabel ended with '{found.status}'; check the units and the weights"
        )
    doubt = 0.0 if found.status == _Status.Solved else found.obj_val - found.obj_val_dual
    return np.array(found.x), doubt
