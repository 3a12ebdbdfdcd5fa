"""A policy within the allowances, from those that are best at some prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.control.protocol import Decision
from spmpc.model.losses import PowerLoss
from spmpc.simulation.dynamic_programming.chain import DecisionChain, PricedPolicy
from spmpc.simulation.dynamic_programming.multipliers import price_unit

_RAISES = 12  # of a price, by a share that doubles, in search of a policy within its allowance
_FIRST_RAISE = 0.002
_CONVEX = PowerLoss(1), PowerLoss(2)
_CLEAR = 0.1  # share by which prices are raised to get clear of a jump in a loss
_JUMP = 0.25  # share of its allowance, by which a loss that jumps changes within those prices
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
    """The cheapest policy found that keeps every allowance; or else the nearest to that."""
    best = max(tried, key=lambda each: each.lagrangian)
    prices, unit = best.prices, price_unit(chain, best)
    if _on_a_knife_edge(chain, tried, best):
        prices = (1 + _CLEAR) * prices
        tried = [chain.solve(prices)]
    found = [_alone(chain, each) for each in sorted(tried, key=lambda each: each.lagrangian)]
    for doublings in range(_RAISES):
        if not (over := chain.excess(found[-1].overdraft) > 0).any():
            break
        prices = prices + over * _FIRST_RAISE * 2**doublings * np.where(prices > 0, prices, unit)
        found.append(_alone(chain, chain.solve(prices)))
    safe = min(found, key=_rank)
    cheaper = [each for each in tried if each.cost < safe.cost]
    if safe.cost <= best.lagrangian + best.tolerance or not cheaper:
        return safe
    bold = max(cheaper, key=lambda each: each.lagrangian)
    return min([safe, *_blends(chain, safe.parts[0][1], bold, best)], key=_rank)


def _rank(policy: BlendedPolicy) -> tuple[float, float]:
    return policy.chain.excess(policy.overdraft).sum(), policy.cost


def _alone(chain: DecisionChain, policy: PricedPolicy) -> BlendedPolicy:
    overdraft = chain.from_worst_start(policy.inputs, policy.overdraft)
    return BlendedPolicy(chain, [(1.0, policy)], policy.cost, overdraft)


def _on_a_knife_edge(chain: DecisionChain, tried: list[PricedPolicy], best: PricedPolicy) -> bool:
    """Whether a loss jumps at the best prices, in a problem that may not be convex.

    Distant regions then tie. The grid may leak between them where the plant does not, so it
    misjudges the loss of a policy at such prices.
    """
    problem = chain.phases[0].step.problem
    if all(each.hard or each.function in _CONVEX for each in problem.constraints):
        return False
    near = [each for each in tried if np.allclose(each.prices, best.prices, rtol=_CLEAR, atol=0)]
    jumps = np.ptp([each.overdraft for each in near], axis=0) > _JUMP * chain.allowance
    return bool((jumps & (best.prices > 0)).any())


def _blends(
    chain: DecisionChain, safe: PricedPolicy, bold: PricedPolicy, best: PricedPolicy
) -> list[BlendedPolicy]:
    """The mean of two policies' inputs that spends most of the allowance, if there is one.

    In a convex problem, inputs that tie at the best prices also tie with their means. A blend that
    does not tie is left out: it lives where the grid is coarse, so its loss is not known.
    """
    tie = max(each.cost + best.prices @ each.overdraft for each in (safe, bold))
    low, high, kept = 0.0, 1.0, None
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        inputs = [a + share * (b - a) for a, b in zip(safe.inputs, bold.inputs, strict=True)]
        cost, overdraft, *_rest = chain.long_run(inputs)
        ties = cost + best.prices @ overdraft <= tie + _TIE * best.tolerance
        if ties and not chain.excess(overdraft).any():
            low, kept = share, (inputs, cost, overdraft)
        else:
            high = share
    if kept is None:
        return []
    inputs, cost, overdraft = kept
    parts = [(1 - low, safe), (low, bold)]
    return [BlendedPolicy(chain, parts, cost, chain.from_worst_start(inputs, overdraft))]
