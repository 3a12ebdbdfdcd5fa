"""Nominal MPC."""

from __future__ import annotations

import numpy as np

from invariant.base.arrays import Array
from spmpc.model.phase import Phase
from spmpc.schemes.scheme import Scheme


class Nominal(Scheme):
    """Certainty-equivalent MPC: it plans as if each disturbance were its mean.

    **It promises** nothing. Where the cost presses on a bound, the state is beyond it about half
    the time, and that goes for hard bounds too. **It assumes** only the mean.

    Parameters
    ----------
    problem : Problem
        Its `allowed` plays no part.

    Examples
    --------
    >>> import spmpc
    >>> problem = spmpc.Problem(
    ...     spmpc.System([[0.5]], [[1.0]]),
    ...     input=spmpc.Polytope.box(0, 3),
    ...     domain=spmpc.Polytope.box(-10, 10),
    ...     disturbance=spmpc.Uniform([0.5]),
    ...     constraints=[spmpc.Constraint([1], 1, "indicator", allowed=0.25)],
    ...     price=[-1],
    ... )
    >>> spmpc.schemes.Nominal(problem).step([1.0]).round(3)  # it aims at the bound itself
    array([0.5])
    """

    heeds_allowed = False

    def _hard_margin(self, now: Phase, rows: Array) -> Array:
        return np.zeros(len(rows))
