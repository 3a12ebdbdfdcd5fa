"""The price of a loss, which the account sets.

It is ``base * exp((reserve - slack) / scale)``, so it falls as the slack grows. The base follows
the same difference slowly, and so settles where the allowance is just used up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Mask
from invariant.base.tolerances import TINY
from spmpc.control.counter import Counter
from spmpc.model.problem import Problem

# Sizes of the slack are in large losses. A large loss is max_loss, or less if that is far away.
_LARGE = 20  # allowances, unless the disturbance alone can make a loss larger
_RESERVE, _PER_LAYER = 1.5, 0.22  # the admissible set needs slack, and more for each layer
_OF_CAP, _OF_STEADY = 0.4, 0.1  # the reserve's most: of max_slack, and of what forgetting leaves
_SCALES = 8, 15  # the scale grows between these, so that the price is quick at first, then calm
_OF_ALLOWANCE = 0.5  # there, it is this share of the allowance so far
_PERIODS = 5  # it grows on to so many periods' allowance, lest the price swing with the phase
_REFILL = 0.04  # how fast the base rises while the reserve is empty, for each large loss earned
_IDLE, _NEARLY_FULL = 3, 0.7  # scales above the reserve, and the share of the room above it
_SPAN = 1e4  # a price stays within this factor of the natural one
_HALVINGS = 8  # of that span, which finds the first price to 7 %

Solve = Callable[[Array], tuple[Array, Array]]
"""From prices of (constraints, runs): the plans as columns, and their expected losses likewise."""


class PricedPlans(NamedTuple):
    """The plans, the price that they paid, and the base of the next one."""

    plans: Array
    price: Array
    base: Array


def is_priced(problem: Problem) -> bool:
    """Whether the problem asks for priced spending, and has an allowance that can be saved."""
    saves = (problem.forgetting > 0) & (problem.max_slack > 0) & (problem.allowed > 0)
    return problem.spending == "priced" and bool(saves.any())


class Pricing:
    """The prices of a problem with so many `layers`. Arrays are (constraints, runs).

    A base of 0 is one that is not known yet.
    """

    def __init__(self, problem: Problem, layers: int) -> None:
        self._problem, self._allowed = problem, problem.allowed[:, None]
        self._large, fading = _large_losses(problem)[:, None], 1 - problem.forgetting[:, None]
        cap, steady = problem.max_slack[:, None], self._allowed / np.maximum(fading, TINY)
        most = np.minimum(_OF_CAP * cap, _OF_STEADY * steady)
        self._reserve = np.minimum((_RESERVE + _PER_LAYER * layers) * self._large, most)
        periods = _PERIODS * self._allowed * sum(phase.counted[:, None] for phase in problem.phases)
        self._scales = _SCALES[0] * self._large, np.maximum(_SCALES[1] * self._large, periods)
        self._room = np.minimum(cap, steady) - self._reserve

    def plan(
        self, base: Array, counter: Counter, natural: Array, budget: Array, solve: Solve | None
    ) -> PricedPlans:
        """Plan at the account's price. The `counter` has seen the present state.

        `natural` is a price at which the losses weigh as much as the cost. The first price is the
        least at which a plan keeps within its `budget`; until a plan would pass that, losses are
        next to free. With no `solve`, there is only the price.
        """
        least, most, budget = natural[:, None] / _SPAN, natural[:, None] * _SPAN, budget[:, None]
        factor, drift = self._response(counter)
        price = np.clip(base * factor, least, most)
        plans, spent = (price[:0], 0 * price) if solve is None else solve(price)
        if solve is not None and (first := (base == 0) & (spent > budget)).any():
            found = _least_within(budget, first, price, most, solve)
            base = np.where(first, found / np.maximum(factor, 1.0), base)
            price = np.clip(base * factor, least, most)
            plans, _ = solve(price)
        drift *= np.where(drift > 0, price < most, price > least)
        counted = [[not each.hard] for each in self._problem.constraints]
        return PricedPlans(plans, price[self._problem.account_of] * counted, base * np.exp(drift))

    def _response(self, counter: Counter) -> tuple[Array, Array]:
        """The price as a multiple of the base, and the change in the base's logarithm."""
        slack, weight = (np.atleast_2d(each).T for each in (counter.slack, counter.weight))
        allowed, large, reserve = self._allowed, self._large, self._reserve
        scale = np.clip(_OF_ALLOWANCE * allowed * weight, *self._scales)
        short = (reserve - slack) / scale
        # Allowance that a full account earns is lost, so there a loss is free.
        full = np.clip(slack - reserve, 0, self._room) / (self._room + TINY)
        factor = np.exp(np.minimum(short, np.log(_SPAN))) * (1 - full**2)

        # The slack moves by about an allowance a step, and the base is about as quick.
        drift = allowed / scale * np.clip(short, -reserve / scale, reserve / scale)
        # Near an empty account the admissible set holds the losses down, and hides a low price.
        empty = np.clip(reserve - slack, 0, reserve) / (reserve + TINY)
        drift += _REFILL * empty**2 * allowed / large
        # While the bound is hardly at stake, as in summer, the base is kept for later.
        at_stake = (short > -_IDLE) & (full < _NEARLY_FULL)
        return factor, drift * at_stake * self._problem.phases[counter.phase - 1].counted[:, None]


def _least_within(budget: Array, sought: Mask, price: Array, most: Array, solve: Solve) -> Array:
    """The least `sought` prices from `price` up to `most` that keep the budget, by bisection.

    Losses that even a high price does not avoid are added to the budget.
    """
    low, high = price, np.broadcast_to(most, price.shape)
    unavoidable = solve(np.where(sought, high / np.sqrt(_SPAN), price))[1]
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
