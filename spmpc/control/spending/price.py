"""The price of a loss, which the account sets.

It is ``base * exp((reserve - slack) / scale)``, so it falls as the slack grows. The base follows
the same difference slowly, and so settles where the allowance is just used up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Mask
from spmpc.control.counter import Counter
from spmpc.control.spending.curves import K
from spmpc.model.problem import Problem

_RESERVE, _PER_LAYER, _SCALE = K("RESERVE", 1.5), K("PER", 0.375), K("SCALE", 10)  # in large losses
_LARGE = 20  # allowances: a loss is no larger than this, unless the disturbance makes it so
_FORGOTTEN = K("FORGOTTEN", 0.1)  # share of the allowance that a fading reserve may cost
_IDLE = 3  # scales above the reserve: there the bound is hardly at stake, and the base stands still
_SPAN = 1e4  # a price stays within this factor of the natural one
_HALVINGS = 8  # of that span, which finds the first price to 7 %

Solve = Callable[[Array], tuple[Array, Array]]
"""From prices of (constraints, runs): the plans as columns, and their expected losses likewise."""


class PricedPlans(NamedTuple):
    """The plans, the price that they paid, and the base of the next one."""

    plans: Array
    price: Array
    base: Array


class Pricing:
    """The prices of a problem whose first `layers` layers grow. Arrays have a row per constraint.

    A base of 0 is one that is not known yet.
    """

    def __init__(self, problem: Problem, layers: int) -> None:
        self._problem, allowed, fading = problem, problem.allowed, 1 - problem.forgetting
        large = _large_losses(problem)
        # The admissible set keeps the slack from falling far, so the reserve must lie above that.
        reserve = np.minimum((_RESERVE + _PER_LAYER * layers) * large, problem.max_slack / 2)
        steady = np.divide(allowed, fading, out=np.full(len(allowed), np.inf), where=fading > 0)
        reserve = np.minimum(reserve, _FORGOTTEN * steady)
        room = np.minimum(problem.max_slack, steady) - reserve
        scale = np.minimum(np.minimum(_SCALE * large, room / (_IDLE + 2)), K("RS", 99) * reserve)
        self.reserve, self.scale = reserve[:, None], np.where(scale > 0, scale, large)[:, None]
        # The slack moves by about an allowance a step, and the base is about as quick.
        self._gain = np.minimum(allowed[:, None] / self.scale, K("GMAX", 0.05)) / K("SLOW", 1)

    def plan(
        self, base: Array, counter: Counter, natural: Array, budget: Array, solve: Solve | None
    ) -> PricedPlans:
        """Plan at the account's price. The `counter` has seen the present state.

        `natural` is the size of a price at which the losses weigh as much as the cost. The first
        base is the least price at which a plan keeps within its `budget`. Until a plan would pass
        that, losses are next to free. With no `solve`, there is only the price.
        """
        natural, budget = natural[:, None], budget[:, None]
        short = (self.reserve - np.atleast_2d(counter.slack).T) / self.scale
        factor = np.exp(np.clip(short, -np.log(_SPAN), np.log(_SPAN)))
        least, most = natural / _SPAN, natural * _SPAN
        price = np.clip(base * factor, least, most)
        plans, spent = (price[:0], 0 * price) if solve is None else solve(price)
        if solve is not None and (first := (base == 0) & (spent > budget)).any():
            base = np.where(first, _least_within(budget, first, price, most, solve), base) * np.where(first, K("OFF", 1), 1)
            plans, _ = solve(price := np.clip(base * factor, least, most))
        counted = self._problem.phases[counter.phase - 1].counted[:, None]
        moves = counted & (short > -_IDLE) & np.where(short > 0, price < most, price > least)
        limit = self.reserve / self.scale
        price = price[self._problem.account_of] * [[not each.hard] for each in self._problem.constraints]
        return PricedPlans(plans, price, base * np.exp(moves * self._gain * np.clip(short, -limit, limit)))


def _least_within(budget: Array, sought: Mask, low: Array, high: Array, solve: Solve) -> Array:
    """By bisection. Where no price keeps the budget, it is the least that comes near the best."""
    price, high = low, np.broadcast_to(high, low.shape)
    unavoidable = solve(np.where(sought, np.sqrt(high) * (low * high) ** 0.25, price))[1]
    budget = np.fmax(budget, unavoidable + budget / 10)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        over = solve(np.where(sought, middle, price))[1] > budget
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return np.asarray(high)


def _large_losses(problem: Problem) -> Array:
    """For each constraint, the size of a loss that is large but can occur."""
    large = np.zeros(len(problem.constraints))
    for index in problem.counted_phases:
        before, phase = problem.phases[index - 1], problem.phases[index]
        effects = phase.g @ before.D
        width = before.disturbance.support(effects) + before.disturbance.support(-effects)
        own = np.maximum(phase.own_loss(width[:, None])[:, 0], _LARGE * problem.allowed)
        large = np.maximum(large, np.where(phase.counted, np.minimum(own, phase.max_loss), 0.0))
    return np.where(large > 0, large, 1.0)
