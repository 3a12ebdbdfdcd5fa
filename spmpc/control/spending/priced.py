"""The choice among the admissible inputs under ``spending="priced"``."""

from __future__ import annotations

import functools

import numpy as np

from invariant.base.arrays import Array
from invariant.base.frames import spans
from spmpc.base.copies import never_copied
from spmpc.control.admissible import Situation
from spmpc.control.counter import Counter
from spmpc.control.mpc.formulation import Formulation
from spmpc.control.mpc.objective import Request
from spmpc.control.protocol import Decision
from spmpc.control.spending import tail
from spmpc.control.spending.curves import LossCurves
from spmpc.control.spending.loss_rows import budget_of
from spmpc.control.spending.planner import PricedPlanner
from spmpc.control.spending.price import PricedPlans, Pricing
from spmpc.sets.explicit import Sets
from spmpc.sets.implicit import ImplicitSets

_LONGEST = 200  # steps of a period that are planned to find the price
_FOLLOWED = 1e-5  # of the input's range: a plan whose first input was moved by more is not the plan


@never_copied
class PricedSpending:
    """Proposes the first input of a priced plan, and leaves it to `form` to make that admissible.

    So no price, however wrong, can break the guarantee.
    """

    def __init__(self, form: Formulation, sets: Sets | ImplicitSets) -> None:
        problem, self._form = form.problem, form
        self._sets = sets if isinstance(sets, Sets) else None
        self.curves = LossCurves(problem)
        self.planner = PricedPlanner(problem, self._sets, self.curves)
        layers = (
            min(problem.most_layers, problem.horizon) if self._sets is None else self._sets.growing
        )
        self._pricing = Pricing(problem, layers)

    def price(self, now: Situation, request: Request, counter: Counter, given: bool) -> PricedPlans:
        """The price for one who makes the plans elsewhere. It goes by a plan of a period."""
        problem = self._form.problem
        steps = max(problem.horizon, min(len(problem.phases), _LONGEST))
        return self._plan(now, request._replace(proposed=None), counter, given, steps)

    def _steps(self, phase: int, prices: Array, given: bool) -> int:
        """The horizon, and a tail as long where storing can pay."""
        problem, planner = self._form.problem, self.planner
        stores = planner.built(
            ("stores", phase), lambda: tail.can_store(problem, planner.predictions[phase])
        )
        steps = 2 * problem.horizon
        pays = stores and tail.vary(tail.prices_with_tail(problem, phase, prices, steps, given))
        return steps if pays else problem.horizon

    def _plan(
        self,
        now: Situation,
        request: Request,
        counter: Counter,
        given: bool,
        steps: int,
    ) -> PricedPlans:
        problem, planner, phase = self._form.problem, self.planner, now.phase
        if steps > problem.horizon:
            planner = planner.built(
                ("longer", steps),
                lambda: PricedPlanner(problem.replace(horizon=steps), self._sets, self.curves),
            )
            prices = tail.prices_with_tail(problem, phase, request.prices, steps, given)
            request = request._replace(prices=np.concatenate(prices))
            if now.forecast is not None:
                now = now._replace(
                    forecast=tail.forecast_with_tail(problem, phase, now.forecast, steps)
                )
        return self._pricing.plan(
            request,
            counter,
            planner.price_range(phase, request),
            planner.built(("budget", phase), lambda: budget_of(planner.problem, phase)),
            functools.partial(planner.solve, now, request),
            len(now.layer),
        )

    def decide(self, now: Situation, request: Request, counter: Counter, given: bool) -> Decision:
        """As `Formulation.decide`. `given` says that the prices are a forecast."""
        if request.proposed is not None:
            _, price, memory = self.price(now, request, counter, given)
            decision = self._form.decide(now, request)
            return decision._replace(memory=decision.memory | memory, plan=None, loss_price=price)
        steps, prediction = (
            self._steps(now.phase, request.prices, given),
            self.planner.predictions[now.phase],
        )
        plans, price, memory = self._plan(now, request, counter, given, steps)
        plans = plans[: len(prediction.scale)]
        wanted = prediction.first_input(plans)
        if (failed := np.isnan(wanted[0])).any():  # the thesis's rule takes over
            (runs,) = failed.nonzero()
            wanted[:, runs] = self._form.decide(now.runs(runs), request.run(runs)).u
        decision = self._form.decide(now, request._replace(proposed=wanted, by_range=True))
        near = _FOLLOWED * spans(*self._form.problem.phases[now.phase].input.bounds())[:, None]
        return decision._replace(
            fell_back=(failed & np.asarray(decision.feasible)) | np.asarray(decision.fell_back),
            memory=decision.memory | memory,
            plan=np.where((np.abs(decision.u - wanted) <= near).all(axis=0), plans, np.nan),
            loss_price=price,
        )
