"""A policy within the allowances, from those that are best at some prices."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.control.protocol import Decision
from spmpc.simulation.dynamic_programming.chain import DecisionChain, PricedPolicy
from spmpc.simulation.dynamic_programming.multipliers import price_unit

_RAISES = 12  # of a price, by a share that doubles, in search of a policy within its allowance
_FIRST_RAISE = 0.002
_TIE = 10  # tolerances, by which a blend's Lagrangian may pass those of its parts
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
    problem is convex, their means tie too, and one of those spends just the allowance. A blend
    that does not tie is left out: it lives where the grid is coarse, so its loss is not known.
    """

    def rank(each: BlendedPolicy) -> tuple[float, float]:
        return chain.excess(each.overdraft).sum(), each.cost

    def alone(each: PricedPolicy) -> BlendedPolicy:
        overdraft = chain.from_worst_start(each.inputs, each.overdraft)
        return BlendedPolicy(chain, [(1.0, each)], each.cost, overdraft)

    def lagrangian(each: PricedPolicy | BlendedPolicy) -> float:
        return float(each.cost + best.prices @ each.overdraft)

    best = max(tried, key=lambda each: each.lagrangian)
    found = [alone(each) for each in tried if each is not best] + [alone(best)]
    prices, unit = best.prices, price_unit(chain, best)
    for doublings in range(_RAISES):
        if not (over := chain.excess(found[-1].overdraft) > 0).any():
            break
        prices = prices + over * _FIRST_RAISE * 2**doublings * np.where(prices > 0, prices, unit)
        found.append(alone(chain.solve(prices)))
    chosen = min(found, key=rank)
    safe, cheaper = chosen.parts[0][1], [each for each in tried if each.cost < chosen.cost]
    if safe.cost <= best.lagrangian + best.tolerance or not cheaper:
        return chosen
    bold, low, high = max(cheaper, key=lambda each: each.lagrangian), 0.0, 1.0
    tie, blends = max(lagrangian(safe), lagrangian(bold)) + _TIE * best.tolerance, []
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        inputs = [a + share * (b - a) for a, b in zip(safe.inputs, bold.inputs, strict=True)]
        blend = BlendedPolicy(
            chain, [(1 - share, safe), (share, bold)], *chain.long_run(inputs)[:2]
        )
        low, high = (low, share) if rank(blend)[0] else (share, high)
        if lagrangian(blend) <= tie:
            blends.append((blend, inputs))
    if not blends:
        return chosen
    blend, inputs = min(blends, key=lambda each: rank(each[0]))
    blend = replace(blend, overdraft=chain.from_worst_start(inputs, blend.overdraft))
    return min(chosen, blend, key=rank)
