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
from spmpc.control.mpc.objective import Request
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Memory

# Sizes of the slack are in large losses. A large loss is max_loss, or less if that is far away.
_LARGE = 20  # allowances, unless the disturbance alone can make a loss larger
_RESERVE = 1.5  # the admissible set needs slack before it allows a deep miss,
_PER_LAYER = 0.22  # and more for each layer,
_FOR_RUNS = 2.5  # and more under a regulator, whose errors last, so that its losses come in runs
_SET_ASIDE, _MOST_ASIDE = 0.03, 6  # of the allowance so far, that it adds to that; and the most
_OF_CAP = 0.4  # the reserve is at most this share of max_slack,
_OF_STEADY = 0.1  # and this share of what forgetting lets the slack reach
_FIRST_SCALE, _LAST_SCALE = 8, 15  # the price is quick at first, and then calm
_OF_ALLOWANCE = 0.5  # between those, the scale is this share of the allowance so far
_PERIODS = 5  # it grows on to so many periods' allowance, lest the price swing with the phase
_REFILL = 0.02  # the most that the base rises in a step, where plans overspend an empty account
_IDLE = 3  # scales above the reserve, from which the bound is hardly at stake
_NEARLY_FULL = 0.7  # share of the room above the reserve
_LEVEL_STEPS = 1000  # over which the level of the input's prices is averaged
_WORTH_SAVING = 3  # allowances: an account that holds less leaves nothing to move
_HALVINGS = 9  # of the range of prices, which finds the first to about 5 %

Solve = Callable[[Array], tuple[Array, Array]]
"""From prices of (constraints, runs): the plans as columns, and their expected losses likewise."""


class PricedPlans(NamedTuple):
    """The plans, the price that they paid, and what is remembered for the next one."""

    plans: Array
    price: Array
    memory: Memory


def is_priced(problem: Problem) -> bool:
    """Whether the problem asks for priced spending, and has an allowance that can be saved."""
    holds = np.minimum(problem.max_slack, _steady(problem))
    return problem.spending == "priced" and bool((holds > _WORTH_SAVING * problem.allowed).any())


def memory_sizes(problem: Problem) -> dict[str, int]:
    """What `Pricing` remembers: each base, and the level of the prices with its count of steps."""
    return {"price": len(problem.constraints), "level": 2}


class Pricing:
    """The prices of a problem with so many `layers`. Arrays are (constraints, runs).

    A base of 0 is one that is not known yet.
    """

    def __init__(self, problem: Problem, layers: int) -> None:
        self._problem, self._allowed = problem, problem.allowed[:, None]
        self._large, cap = _large_losses(problem)[:, None], problem.max_slack[:, None]
        steady = _steady(problem)[:, None]
        most = np.minimum(_OF_CAP * cap, _OF_STEADY * steady)
        reserve = _RESERVE + _PER_LAYER * layers + _FOR_RUNS * bool(problem.quadratics)
        self._reserve = np.minimum(reserve * self._large, most)
        self._room = np.minimum(cap, steady) - self._reserve + TINY
        self._most_aside = (
            _MOST_ASIDE * self._large * np.isinf(self._room) * bool(problem.quadratics)
        )
        periods = _PERIODS * self._allowed * sum(phase.counted[:, None] for phase in problem.phases)
        self._scales = _FIRST_SCALE * self._large, np.maximum(_LAST_SCALE * self._large, periods)

    def plan(
        self,
        request: Request,
        counter: Counter,
        ends: tuple[Array, Array],
        budget: Array,
        solve: Solve,
        runs: int,
    ) -> PricedPlans:
        """Plan at the account's price, which stays between its `ends`.

        The `counter` has seen the present state. The first price is the least at which a plan keeps
        within its `budget`; until a plan would pass that, losses are next to free.
        """
        (least, most), budget = (each[:, None] for each in ends), budget[:, None]
        base, level = self._at_level(request, runs)
        slack, weight = (np.atleast_2d(each).T for each in (counter.slack, counter.weight))
        slack = slack - np.minimum(_SET_ASIDE * self._allowed * weight, self._most_aside)
        scale = np.clip(_OF_ALLOWANCE * self._allowed * weight, *self._scales)
        factor = self._factor(slack, scale)
        price = np.clip(base * factor, least, most)
        plans, spent = solve(price)
        if (first := (base == 0) & (spent > budget)).any():
            found = _least_within(budget, first, price, most, solve)
            # A regulator's larger reserve must first be saved up, at a price above that one.
            paid_now = 1.0 if self._problem.quadratics else np.maximum(factor, 1.0)
            base = np.where(first, found / paid_now, base)
            price = np.clip(base * factor, least, most)
            plans, spent = solve(price)

        drift = self._drift(slack, scale, np.nan_to_num(spent) / (budget + TINY))
        counted = self._problem.phases[counter.phase - 1].counted[:, None]
        base = base * np.exp(drift * (counted & np.where(drift > 0, price < most, price > least)))
        paid = price[self._problem.account_of] * [[not c.hard] for c in self._problem.constraints]
        return PricedPlans(plans, paid, {"price": base, "level": level})

    def _at_level(self, request: Request, runs: int) -> tuple[Array, Array]:
        """The base, moved with the slow geometric mean of the input's prices; and that mean."""
        base = np.reshape(
            request.memory.get("price", np.zeros((len(self._allowed), runs))), (-1, runs)
        )
        level, count = np.reshape(request.memory.get("level", np.zeros((2, runs))), (2, runs))
        if not request.prices.any():
            return base, np.array([level, count])
        count = np.minimum(count + 1, _LEVEL_STEPS)
        change = (np.log(np.abs(request.prices).mean()) - level) / count
        return base * np.exp(change * (count > 1)), np.array([level + change, count])

    def _factor(self, slack: Array, scale: Array) -> Array:
        """The price as a multiple of the base; 0 for a full account, whose earnings are lost."""
        short = np.minimum((self._reserve - slack) / scale, _IDLE)
        return np.asarray(np.exp(short) * (1 - self._fullness(slack) ** 2))

    def _drift(self, slack: Array, scale: Array, spending: Array) -> Array:
        """The change in the base's logarithm. `spending` is the plan's share of its budget."""
        reserve, short = self._reserve, self._reserve - slack
        # The slack moves by about an allowance a step, and the base is about as quick.
        span = np.minimum(scale, 3 * self._room + self._allowed)
        drift = self._allowed / span * np.clip(short, -reserve, reserve) / span
        # Near an empty account the admissible set holds the losses down, and hides a low price.
        empty = np.clip(short, 0, reserve) / (reserve + TINY)
        drift += _REFILL * empty**2 * np.clip(spending - 1, 0, 1)
        # While the bound is hardly at stake, as in summer, the base is kept for later.
        return np.asarray(
            drift * ((short > -_IDLE * scale) & (self._fullness(slack) < _NEARLY_FULL))
        )

    def _fullness(self, slack: Array) -> Array:
        return np.asarray(np.clip(slack - self._reserve, 0, self._room) / self._room)


def _steady(problem: Problem) -> Array:
    """The most slack that forgetting lets each account reach."""
    fading, unbounded = 1 - problem.forgetting, np.where(problem.allowed > 0, np.inf, 0.0)
    return np.asarray(np.divide(problem.allowed, fading, out=unbounded, where=fading > 0))


def _least_within(budget: Array, sought: Mask, price: Array, most: Array, solve: Solve) -> Array:
    """The least `sought` prices from `price` up to `most` that keep the budget, by bisection.

    Losses that even a high price does not avoid are added to the budget.
    """
    low, high = price, np.broadcast_to(most, price.shape)
    unavoidable = solve(np.where(sought, high / 100, price))[1]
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
