"""Stochastic MPC by constraint tightening, after Lorenzen, Dabbene, Tempo and Allgöwer (2017)."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.control.admissible import Situation
from spmpc.control.controller import Controller
from spmpc.control.mpc.objective import Request
from spmpc.control.protocol import Decision
from spmpc.model.problem import Problem
from spmpc.schemes.errors import quantile_margins
from spmpc.schemes.gains import as_gains
from spmpc.schemes.scheme import Past, Scheme
from spmpc.sets.stages import tightened


class ConstraintTightening(Scheme):
    """Each planned step is tightened by a quantile of its error, and the first is kept robust.

    The error is that which builds up under `gain` from the measured state. For a loss other than
    the indicator, the margin is that at which its expectation is `allowed`. The first input must
    also keep the next state, for every disturbance, in the largest set from which the one-step
    condition and the hard bounds can be kept for ever. Later steps give way where they must.

    **It promises** that, from a start in that set, an input always exists, hard bounds hold, and
    each step's expected loss is within `allowed`, given the state. **It assumes** bounded,
    independent disturbances of a known law.

    Parameters
    ----------
    problem : Problem
        With a bounded disturbance.
    gain : (inputs, states) array, or one per phase, optional
        By default the LQR of a `Quadratic` cost, or else a nearly deadbeat gain.

    Raises
    ------
    InputError
        If the disturbance has no bound.
    NoSequenceError
        If there is no such set.
    """

    def __init__(self, problem: Problem, gain: Any = None) -> None:
        super().__init__(problem)
        if not all(phase.disturbance.bounded for phase in problem.phases):
            raise InputError(
                "the robust first step needs a bounded disturbance; give Normal a risk"
            )
        self._gains = as_gains(problem, gain)
        self._settings = {"gain": self._gains}
        unlimited = [dataclasses.replace(each, max_loss=np.inf) for each in problem.constraints]
        one_step = problem.replace(constraints=unlimited, layers=1, spending="thesis")
        self._first_step = Controller(one_step).form

    def _margins(self, past: Past, x: Array, phase: int) -> tuple[Array, Any]:
        margins = functools.partial(quantile_margins, self.problem, self._gains, phase)
        return self._planner.built(("margins", phase), margins)[..., None], None

    def _decide(self, now: Situation, request: Request) -> Decision:
        wanted = request._replace(proposed=super()._decide(now, request).u, by_range=True)
        rows = len(tightened(self._first_step.problem, now.phase))
        return self._first_step.decide(
            now._replace(relief=np.zeros((rows, len(now.layer)))), wanted
        )
