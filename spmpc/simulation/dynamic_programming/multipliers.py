"""The prices of the losses that give the highest bound, by cutting planes in a trust region."""

import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.base.errors import NumericalError
from invariant.base.tolerances import ABOVE_SOLVER
from spmpc.simulation.dynamic_programming.chain import ACCURACY, DecisionChain, PricedPolicy

_CUTS = 40  # for each price
_NEARBY = 0.05  # share of a coarser grid's price, within which the next is first sought
_GROWTH, _GROWTHS = 4.0, 14  # of the trust region; if it would grow further, no price is enough


def best_prices(chain: DecisionChain, guess: Array) -> tuple[list[PricedPolicy], bool]:
    """The policies tried on the way to the highest bound, and whether there is a highest.

    Each policy's Lagrangian is a plane over the prices, which the dual function is nowhere above.
    """
    tried = [chain.solve(guess)]
    radius, growths = np.where(guess > 0, _NEARBY * guess, price_unit(chain, tried[0])), 0
    for _ in range(_CUTS * len(guess)):
        best = max(tried, key=lambda each: each.lagrangian)
        if (
            not chain.excess(best.overdraft).any()
            and -best.prices @ best.overdraft <= best.tolerance
        ):
            break
        step, gain = _highest(tried, best, radius)
        at_edge = np.abs(step) >= 1 - ABOVE_SOLVER
        if gain <= best.tolerance and (gain <= 0 or not at_edge.any()):
            break
        tried.append(chain.solve(np.maximum(best.prices + step * radius, 0.0)))
        if at_edge.any() and tried[-1].lagrangian >= best.lagrangian + gain / 4:
            radius, growths = np.where(at_edge, _GROWTH * radius, radius), growths + 1
        if growths > _GROWTHS:
            return tried, False
    return tried, True


def price_unit(chain: DecisionChain, policy: PricedPolicy) -> Array:
    """The prices at which the losses would cost as much as the choice of an input can."""
    stake = 0.0
    for phase in chain.phases:
        u = phase.step.now.input.vertices().T
        aims = phase.step.aim(phase.x[:, [phase.states.middle] * u.shape[1]], u)
        stake = max(stake, float(np.ptp(phase.step.cost(u, aims))))
    size = np.abs(policy.overdraft) + chain.allowance
    return np.asarray((stake or policy.tolerance / ACCURACY or 1.0) / np.where(size > 0, size, 1.0))


def _highest(tried: list[PricedPolicy], best: PricedPolicy, radius: Array) -> tuple[Array, float]:
    """The step from `best`, in radii, to the top of the planes' minimum, and what it gains."""
    slopes = np.array([each.overdraft * radius for each in tried])
    heights = np.array([each.cost + best.prices @ each.overdraft for each in tried])
    scale = np.abs(best.overdraft * radius).max() or 1.0
    result = scipy.optimize.linprog(
        np.append(0 * radius, -1.0),
        np.column_stack([-slopes / scale, np.ones(len(tried))]),
        (heights - best.lagrangian) / scale,
        bounds=[*((-min(each, 1.0), 1.0) for each in best.prices / radius), (None, None)],
    )
    if result.x is None or not result.success:
        raise NumericalError(f"the prices of the losses were not found: {result.message}")
    return np.asarray(result.x[:-1]), float(result.x[-1] * scale)
