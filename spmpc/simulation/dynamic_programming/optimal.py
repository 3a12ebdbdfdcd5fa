"""The least long-run cost of any causal controller, from ever finer grids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from invariant.base import deadline
from invariant.base.arrays import Array, expect
from invariant.base.errors import InputError
from invariant.sets.budget import TIME_LIMIT
from spmpc.base.errors import InfeasibleError
from spmpc.control.protocol import Policy
from spmpc.model.costs import Quadratic, Tracking
from spmpc.model.laws import Bounded
from spmpc.model.laws.law import need_cut
from spmpc.model.problem import Problem
from spmpc.simulation.dynamic_programming.chain import DecisionChain, Fineness, PricedPolicy
from spmpc.simulation.dynamic_programming.grid import NodeGrid
from spmpc.simulation.dynamic_programming.multipliers import best_prices
from spmpc.simulation.dynamic_programming.policy import within_allowance
from spmpc.simulation.dynamic_programming.step import ViableStep, viable_steps
from spmpc.simulation.estimate import Estimate, mean_of
from spmpc.simulation.runs import Runs

# By the numbers of states and inputs: a grid to find the region, a coarse one, and that halved.
_FINENESS = {
    (1, 1): (Fineness(32, 16, 9), Fineness(128, 32, 17), Fineness(256, 64, 33)),
    (1, 2): (Fineness(24, 16, 5), Fineness(48, 24, 5), Fineness(96, 48, 9)),
    (2, 1): (Fineness(24, 5, 5), Fineness(48, 5, 9), Fineness(96, 9, 13)),
    (2, 2): (Fineness(16, 5, 3), Fineness(24, 5, 5), Fineness(48, 9, 7)),
}
_PASSES = 30  # at most, of moving the first grid; each can shrink its cells several times
_NARROWEST = 0.25  # share of a step's own scale, below which a grid does not close in on a point


@dataclass(frozen=True, eq=False, repr=False)
class CausalOptimum:
    """The best that a controller can do without knowing the disturbances ahead.

    Attributes
    ----------
    cost : float
        A lower bound on the long-run cost a step, as far as `error` holds: the fine grid's own
        bound, less `error`.
    error : float
        An estimate of that grid's error, and no proof: how far its bound is from that of a grid
        with cells twice as wide, plus the tolerance and the remainder of its iterations.
    loss_price : (constraints,) array
        lambda, the multiplier: the cost of a unit of loss at one counted step. It is 0 for a hard
        constraint, and for one with allowance to spare. The rows of a group share theirs.
    policy : callable
        ``policy(x, phase)`` gives the input, and `simulate` takes it as a controller. From any
        state that allows it, it surely keeps the input set, the domain, the hard bounds and
        `max_loss`. It has no counter, so only its long-run mean loss is bounded.
    mean_loss : (constraints,) array
        The policy's long-run mean over the counted steps, on the grid and from the worst start.
        Where the optimum needs a random choice, no such function meets `allowed` exactly. `policy`
        is then one that loses less; or, if none was found, the one that passes it least.
        It is 0 for a hard constraint.
    policy_cost : float
        The policy's long-run cost a step, on the grid. It is well above `cost` if the policy
        leaves much of its allowance unused.
    """

    cost: float
    error: float
    loss_price: Array
    policy: Policy
    mean_loss: Array
    policy_cost: float

    def __repr__(self) -> str:
        costs = f"cost={self.cost:.6g}, error={self.error:.2g}, policy_cost={self.policy_cost:.6g}"
        return f"CausalOptimum({costs})"

    def gap(self, runs: Runs) -> Estimate:
        """How far the cost a step of `runs` is above `cost`, as a share of it.

        The bound is for the long run. A short run can be below it, by a good start or by luck.

        Parameters
        ----------
        runs : Runs
            Any controller's runs on the same plant, noise and costs, best over whole periods.

        Returns
        -------
        Estimate
            A share, so 0.1 is 10 % above. Its interval leaves out `error`. NaN if `cost` is 0.

        Raises
        ------
        InputError
            If the runs were charged other prices than their problem's.
        """
        expect(runs, Runs, "runs")
        if runs.prices is not None:
            raise InputError("the optimum is for the problem's own price, but the runs had others")
        if not self.cost:
            return Estimate(np.nan, -np.inf, np.inf)
        return mean_of((runs.cost / runs.steps - self.cost) / abs(self.cost))


def optimal(problem: Problem, *, time_limit: float = TIME_LIMIT) -> CausalOptimum:
    """A lower bound on the long-run cost a step of any causal controller, and a policy.

    It holds for every controller whose mean loss over the counted steps is within `allowed`, and
    which surely keeps the input set, the domain, the hard bounds and `max_loss`. It is the least
    mean of ``cost + lambda * (loss - allowed)``, by dynamic programming, at the best lambda. Any
    lambda gives a bound, and so does any sweep of the iteration, so stopping early errs low.

    The grid errs high where the value function is convex, as it is with a hinge or its square:
    interpolation acts as more noise, and only finitely many inputs are tried. With the indicator
    it may err either way. So the change from a grid half as fine is subtracted, which is about
    three times the error if the value function is smooth. That is an estimate, and no proof.

    Parameters
    ----------
    problem : Problem
        With one or two states and inputs at each phase. Its start, horizon, layers and forgetting
        factors play no part, nor do the `margin` and `padding` of a `Discrete` law.
    time_limit : float
        Seconds for all the work.

    Returns
    -------
    CausalOptimum
        The bound, its error, the prices of the losses, and the policy.

    Raises
    ------
    InputError
        For more than two states or inputs, constraints on inputs, a `Moves`, `Peak` or `Custom`
        cost, a `Bounded` disturbance, a forecast envelope, or a state that nothing bounds.
    NoSequenceError
        If no controller surely keeps the bounds.
    InfeasibleError
        If no policy on the grid keeps the mean losses within `allowed`.
    LimitError
        If the time runs out.
    NumericalError
        If floating point cannot settle the sets or the prices.

    Examples
    --------
    Pushed up against ``x <= 1`` with a hinge loss of 0.125, the best aim is the bound itself.

    >>> import spmpc
    >>> problem = spmpc.Problem(
    ...     spmpc.System([[0.5]], [[1.0]]),
    ...     input=spmpc.Polytope.box(0, 3),
    ...     domain=spmpc.Polytope.box(-10, 10),
    ...     disturbance=spmpc.Uniform([0.5]),
    ...     constraints=[spmpc.Constraint([1], 1, "hinge", allowed=0.125, max_loss=2)],
    ...     price=[-1],
    ... )
    >>> best = spmpc.baselines.optimal(problem)
    >>> round(best.cost, 2), best.loss_price.round(1).tolist()
    (-0.5, [1.0])
    """
    expect(problem, Problem, "problem")
    need_cut((phase.disturbance for phase in problem.phases), "the best causal controller")
    _refuse_unsupported(problem)
    size = max(p.states for p in problem.phases), max(p.input.dim for p in problem.phases)
    rough, *finer = _FINENESS[size]
    with deadline.time_limit(time_limit):
        steps = viable_steps(problem)
        chain, tried, prices = _in_focus(steps, rough)
        grids, bounds = _focused(chain, tried, finer[0]), []
        for fineness in finer:
            chain = DecisionChain(steps, grids, fineness, chain)
            tried, feasible = best_prices(chain, prices)
            best = max(tried, key=lambda each: each.bound)
            prices, grids = best.prices * feasible, [grid.halved() for grid in grids]
            bounds.append(best.bound)
        if not feasible:
            names = np.array(list(problem.accounts.values()))[best.overdraft > 0]
            raise InfeasibleError(
                f"no policy keeps the mean loss within what is allowed for {' and '.join(names)}"
            )
        policy = within_allowance(chain, tried)
    unsettled = abs(best.lagrangian - best.bound) + best.tolerance
    error = float(abs(bounds[0] - bounds[1]) + unsettled)
    mean_loss = (policy.overdraft + chain.allowance) / chain.counted
    return CausalOptimum(
        cost=float(best.bound - error),
        error=error,
        loss_price=_by_constraint(problem, best.prices),
        policy=policy,
        mean_loss=_by_constraint(problem, mean_loss),
        policy_cost=policy.cost,
    )


def _refuse_unsupported(problem: Problem) -> None:
    states = max(phase.measured for phase in problem.phases)
    inputs = max(phase.input.dim for phase in problem.phases)
    others = [type(c).__name__ for c in problem.costs if not isinstance(c, Quadratic | Tracking)]
    laws = [phase.disturbance for phase in problem.phases]
    causes = {
        f"takes one or two states, not {states}": not 1 <= states <= 2,
        f"takes one or two inputs, not {inputs}": not 1 <= inputs <= 2,
        "does not take constraints on inputs, which need carried states": bool(problem.carried),
        f"takes a price, Quadratic and Tracking as costs, not {' or '.join(others)}": bool(others),
        "needs a law, which a forecast envelope does not have": problem.forecast is not None,
        "needs a law, which a Bounded disturbance does not have": any(
            isinstance(law, Bounded) and law.half_width.any() for law in laws
        ),
    }
    for cause, applies in causes.items():
        if applies:
            raise InputError(f"dynamic programming {cause}")


def _in_focus(
    steps: list[ViableStep], fineness: Fineness
) -> tuple[DecisionChain, list[PricedPolicy], Array]:
    """Start with even cells, and move them to where the best policy lives until they stay."""
    grids = [NodeGrid.over(P, fineness.cells) for step in steps for P in (step.viable, step.aims)]
    chain, prices = None, np.zeros(len(steps[0].problem.accounts))
    for _ in range(_PASSES):
        chain = DecisionChain(steps, grids, fineness, chain)
        tried, feasible = best_prices(chain, prices)
        prices = max(tried, key=lambda each: each.bound).prices * feasible
        grids = _focused(chain, tried, fineness)
        pairs = zip(grids, chain.grids, strict=True)
        if max(np.abs(np.log2(new.spacing / old.spacing)).max() for new, old in pairs) <= 1:
            break
    assert chain is not None
    return chain, tried, prices


def _focused(chain: DecisionChain, tried: list[PricedPolicy], fineness: Fineness) -> list[NodeGrid]:
    """Grids for the best policy on each side of the allowances, as the optimum may mix them."""
    sides = {tuple(each.overdraft > 0): each for each in sorted(tried, key=lambda each: each.bound)}
    grids = []
    for k, grid in enumerate(chain.grids):
        mass = np.mean([each.masses[k] for each in sides.values()], axis=0)
        into = chain.phases[(k - 1) // 2].step
        grids.append(grid.focused(mass, fineness.cells, _NARROWEST * into.scales))
    return grids


def _by_constraint(problem: Problem, by_account: Array) -> Array:
    values = np.zeros(len(problem.constraints))
    values[list(problem.accounts)] = by_account
    return values[problem.account_of]
