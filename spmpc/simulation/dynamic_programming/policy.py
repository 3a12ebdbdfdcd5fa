"""A policy within the allowances, from those that are best at some prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.control.protocol import Decision
from spmpc.simulation.dynamic_programming.chain import DecisionChain, PricedPolicy
from spmpc.simulation.dynamic_programming.multipliers import price_unit

_RAISES = 12  # of a price, by a share that doubles, in search of a policy within its allowance
_FIRST_RAISE = 0.002
_BISECTIONS = 10  # of the weights of a blend


@dataclass(frozen=True, eq=False, repr=False)
class BlendedPolicy:
    """A weighted mean of some policies' inputs, which is admissible since each of them is.

    It is a `Policy`, and also a `ControlLaw`, so that a study searches for all its runs at once.
    """

    chain: DecisionChain
    parts: list[tuple[float, PricedPolicy]]
    cost: float
    overdraft: Array

    def __repr__(self) -> str:
        return "the optimal policy"

    def __call__(self, x: ArrayLike, phase: int) -> Array:
        problem = self.chain.phases[0].step.problem
        phase = problem.as_phase(phase)
        return self.act(None, problem.as_state(x, phase)[:, None], phase)[0].u[:, 0]

    def init(self, *_: object) -> None:
        """It has no memory."""

    def act(self, state: None, y: Array, phase: int, *_: object) -> tuple[Decision, None]:
        """The input for each column of `y`."""
        greedy = self.chain.phases[phase].greedy
        inputs = [w * greedy(each.prices, each.futures[phase], y)[0] for w, each in self.parts]
        return Decision(np.sum(inputs, axis=0)), state


def within_allowance(chain: DecisionChain, tried: list[PricedPolicy]) -> BlendedPolicy:
    """The cheapest policy found that keeps every allowance; or else the nearest to that.

    At the best prices several inputs may tie, so that the loss jumps across its allowance. If the
    problem is convex, their means tie too, and one of those spends just the allowance.
    """

    def rank(each: PricedPolicy | BlendedPolicy) -> tuple[float, float]:
        return chain.excess(each.overdraft).sum(), each.cost

    last = max(tried, key=lambda each: each.lagrangian)
    tried, unit, enough = list(tried), price_unit(chain, last), last.lagrangian + last.tolerance
    for doublings in range(_RAISES):
        if not (over := chain.excess(last.overdraft) > 0).any():
            break
        rise = _FIRST_RAISE * 2**doublings * np.where(last.prices > 0, last.prices, unit)
        tried.append(last := chain.solve(last.prices + over * rise))
    safe = min(tried, key=rank)
    found = [BlendedPolicy(chain, [(1.0, safe)], safe.cost, safe.overdraft)]
    cheaper = [each for each in tried if each.cost < safe.cost]
    if safe.cost <= enough or not cheaper:
        return found[0]
    bold, low, high = max(cheaper, key=lambda each: each.lagrangian), 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        inputs = [a + share * (b - a) for a, b in zip(safe.inputs, bold.inputs, strict=True)]
        parts = [(1 - share, safe), (share, bold)]
        found.append(BlendedPolicy(chain, parts, *chain.long_run(inputs)[:2]))
        low, high = (low, share) if rank(found[-1])[0] else (share, high)
    return min(found, key=rank)
