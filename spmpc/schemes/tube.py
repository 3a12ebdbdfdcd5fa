"""Tube MPC, after Mayne, Seron and Raković (2005)."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

from invariant.base.arrays import Array
from invariant.base.errors import InputError, LimitError
from spmpc.control.admissible import Situation
from spmpc.control.baselines import robust_problem
from spmpc.control.mpc.objective import Request
from spmpc.control.protocol import Decision
from spmpc.model.problem import Problem
from spmpc.schemes.gains import as_gains, candidates, cheapest_gain
from spmpc.schemes.scheme import Scheme
from spmpc.schemes.tube_plans import TubePlanner
from spmpc.sets.implicit import design


class Tube(Scheme):
    """Robust MPC: a nominal plan keeps tightened bounds, and a gain holds the state near it.

    The input is ``v + K (x - z)``, where z and v are the plan's first state and input. The plan
    chooses z too, with ``x - z`` in a set that K keeps invariant. Each bound is tightened by the
    reach of the minimal such set, and 1 % more. The plan ends in a terminal set.

    **It promises** that, after a feasible first step, every step is feasible and no bound is ever
    violated, counted or not. With forecasts there is no terminal set, and a step can be infeasible.
    **It assumes** only that the disturbances keep within their bounds.

    Parameters
    ----------
    problem : Problem
        With a bounded disturbance. Its `allowed` plays no part.
    gain : (inputs, states) array, or one per phase, optional
        K. By default the best in a short trial, of a `Quadratic` cost's LQR, four LQ gains, and the
        terminal gain of the implicit form.
    nominal_cost : bool
        Take the cost on the nominal trajectory, as Mayne does. By default it is taken on the real
        state's prediction, which keeps the same promise and costs far less.

    Raises
    ------
    InputError
        If the disturbance has no bound, or `gain` does not stabilise the system.
    LimitError
        If the tube leaves the nominal plan no room.
    """

    heeds_allowed = False

    def __init__(self, problem: Problem, gain: Any = None, *, nominal_cost: bool = False) -> None:
        super().__init__(problem)
        if not all(phase.disturbance.bounded for phase in problem.phases):
            raise InputError("a tube needs a bounded disturbance; give Normal a risk")
        robust = robust_problem(problem)
        if gain is None:
            gains = itertools.chain(candidates(problem), _terminal_gain(robust))
            gain = cheapest_gain(
                problem, functools.partial(Tube, problem, nominal_cost=nominal_cost), gains
            )
        own = as_gains(problem, gain)
        self._settings = {"gain": own, "nominal_cost": nominal_cost}
        self._planner = TubePlanner(robust, own, nominal_cost)

    def _decide(self, now: Situation, request: Request) -> Decision:
        return super()._decide(now._replace(relief=now.relief[:0]), request)


def _terminal_gain(robust: Problem) -> Iterator[list[Array]]:
    with contextlib.suppress(LimitError):
        yield list(design(robust, quick=True).feedback.gains)
