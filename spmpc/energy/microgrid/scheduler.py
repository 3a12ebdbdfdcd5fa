"""The plan of a site over one horizon."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from invariant.base.arrays import Array, expect
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.schedule import Duration
from spmpc.energy.assets.base import AssetModel
from spmpc.energy.base.parameters import Range
from spmpc.energy.base.profiles import count_steps, running
from spmpc.energy.lp import NoPlanError, Solution, Solver, SparseProgram
from spmpc.energy.lp.deadline import time_limited
from spmpc.energy.microgrid.forecast_windows import ForecastChoice, ForecastWindows
from spmpc.energy.microgrid.least_miss import Parts, least_miss, only_returns, outside_at_start
from spmpc.energy.site.planning import (
    OBJECTIVES,
    SiteObjective,
    commands_of,
    model_site,
    settle_ties,
)
from spmpc.energy.site.site import FleetState, Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan:
    """One horizon's schedule. `Scheduler.plan` makes it.

    Parameters
    ----------
    site : Site
        What was planned for.
    steps : range
        The horizon, as positions in its stamps.
    parts : mapping of str to AssetModel
        Each asset's part in the program.
    solver : Solver
        The solver, which gives the next plan a head start.
    solution : Solution
        Its answer.

    Attributes
    ----------
    commands : dict of str to dict
        What each asset is to do, as a (steps,) array for each command.
    objective : float
        Its value: the cost over the horizon, or for self-reliance a weighted sum of kWh.
    bound : float
        A value that no plan can beat.
    binaries : int
        How many it took; 0 if the LP kept every exclusion.
    misses : dict of str to (steps,) array
        For a state that starts outside its band, how far outside it still is after each step.
    """

    _share = 1.0  # of its first step, which may have begun
    _error: NoPlanError | None = None  # why it misses limits, if it is not only returning to them

    def __init__(
        self,
        site: Site,
        steps: range,
        parts: Mapping[str, AssetModel],
        solver: Solver,
        solution: Solution,
    ) -> None:
        self._site, self._steps, self._parts, self._x = site, steps, parts, solution.x
        self._solver: Solver | None = solver
        self.misses: dict[str, Array] = {}
        self.commands = commands_of(site, parts, solution.x)
        self.objective, self.bound, self.binaries = solution.cost, solution.bound, solution.binaries

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": None}  # HiGHS cannot be pickled, and is only a head start

    def __repr__(self) -> str:
        return f"Plan({text.counted(len(self._steps), 'step')}, objective={self.objective:.6g})"

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The planned quantities, with a row for each step and columns named as in `Run.table`."""
        columns = {
            f"{name}.{key}": value.value(self._x) + 0.0
            for name, own in self._parts.items()
            for key, value in own.quantities.items()
        }
        stamps = self._site.stamps[self._steps.start : self._steps.stop]
        if self._share < 1:
            passed = pd.Timedelta(hours=self._site.hours * (1 - self._share)).round("us")
            stamps = stamps[1:].insert(0, stamps[0] + passed)
        return pd.DataFrame(columns, stamps)

    def plot(self) -> Figure:
        """Draw the planned powers, the prices, and each state within its limits.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure.
        """
        from spmpc.energy.site.plot import schedule_figure

        return schedule_figure(self._site, self._steps, self.table)


class Scheduler:
    """Plans a site over a horizon, which shrinks where the series end.

    An *exclusion* is a pair of flows that must not run at once, such as charging and discharging.
    It takes a binary variable to enforce one.

    Parameters
    ----------
    site : Site
        With numbers for all its sizes.
    horizon : int, str or timedelta
        A number of steps, or a duration.
    objective : {"cost", "self-reliance"}
        What to minimise: all the costs, or the energy that is bought, sold or curtailed.
    forecast : str, callable or mapping
        "perfect", "yesterday", or ``f(past, stamps)``, for loads, weather and inflows. A mapping
        gives one of those, or a series, for each key: "asset.parameter", "asset" or "parameter".
        Series that it leaves out, and prices unless it names them, are known exactly. When the
        clocks change, "yesterday" keeps the weather with the sun, and the rest with the clock.
        "persistence" is its old name here.
    sees_present : bool
        Whether the step being decided is measured, and only later ones forecast.
    shortcut : bool
        Whether to solve the LP first, and add binaries only where it breaks an exclusion.
    gap : float
        With binaries, how far a plan may be from the best, as a share of its turnover: the sum of
        the cost's terms without their signs.
    patience_s : float or timedelta
        The seconds to spend on closing that gap. After them, the best plan so far is taken.

    Raises
    ------
    InputError
        If a `Size` is still to be chosen, the horizon is not a whole number of steps, or the
        objective or a forecast is unknown.

    Examples
    --------
    The battery's 4 kWh are kept for the dear hour.

    >>> import pandas as pd
    >>> from spmpc import energy
    >>> price = pd.Series([0.2, 0.5, 0.1], pd.date_range("2024-01-01", periods=3, freq="h"))
    >>> site = energy.Site(energy.Grid(price), energy.Load(4), energy.Battery(4, 4))
    >>> plan = energy.Scheduler(site, "3 h").plan(state={"battery.stored_kwh": 4})
    >>> plan
    Plan(3 steps, objective=1.2)
    >>> plan.table["grid.import_kw"].round(3).tolist()
    [4.0, 0.0, 4.0]
    """

    def __init__(
        self,
        site: Site,
        horizon: int | Duration = "24 h",
        *,
        objective: SiteObjective = "cost",
        forecast: ForecastChoice = "perfect",
        sees_present: bool = False,
        shortcut: bool = True,
        gap: float = 1e-6,
        patience_s: float = 5.0,
    ) -> None:
        expect(site, Site, "site")
        site.need_sizes()
        if objective not in OBJECTIVES:
            hint = text.suggestion(str(objective), OBJECTIVES)
            raise InputError(f"unknown objective {objective!r:.40}{hint}")
        self.site, self.objective, self.shortcut = site, objective, shortcut
        self.gap = Range(0, 1).checked(gap, "gap")
        self.patience_s = Range(0, infinite=True, unit_s=1).checked(patience_s, "patience_s")
        self.horizon = count_steps(horizon, 3600 * site.hours, "horizon")
        self._windows = ForecastWindows(site, forecast, bool(sees_present))

    def plan(
        self,
        time: Any = None,
        state: Mapping[str, float] | None = None,
        *,
        time_limit: float | Duration | None = None,
    ) -> Plan:
        """The best schedule over one horizon.

        A state that starts outside its band returns as fast as it can; see `Plan.misses`.

        Parameters
        ----------
        time : str or Timestamp, optional
            When it starts; by default the site's first stamp. Between two stamps, its first step
            is what is left of the one that is running.
        state : mapping of str to float, optional
            Measurements at the start, such as ``{"battery.stored_kwh": 40}``. What it leaves out
            has its initial value.
        time_limit : float, str or timedelta, optional
            How long it may take, in seconds or as a duration; by default there is no limit. If a
            plan keeps every limit by then, that is taken.

        Returns
        -------
        Plan
            The commands, and what they are expected to lead to.

        Raises
        ------
        NoPlanError
            If no plan keeps every limit. It names the asset and the bound.
        InputError
            If the time is outside the series, a measurement or a forecast is bad, or some price
            pays for something unlimited. A stochastic zone needs the time to be a stamp.
        LimitError
            If `patience_s` or `time_limit` runs out before any plan keeps every limit.
        NumericalError
            If the solver gives no verdict, or its answer fails the check against the limits.

        Warns
        -----
        UserWarning
            If the plan is not shown to be within the gap, for lack of time or through rounding.
        """
        step, share = (0, 1.0) if time is None else running(self.site.stamps, time, "start")
        with time_limited(time_limit):
            return self._plan_step(step, self.site.start(step, state), share=share)

    def _plan_step(
        self,
        step: int,
        state: FleetState,
        before: Plan | None = None,
        *,
        share: float = 1.0,
        yields: bool = False,
    ) -> Plan:
        """`plan` by the step's number. The plan of the step `before` makes it quicker.

        If it `yields`, it gives the plan that misses least in place of an error.
        """
        site = self.site
        steps = range(step, min(step + self.horizon, len(site.stamps)))
        windows = self._windows.windows(step, len(steps))
        for window in windows.values():
            window.first_share = share

        def build() -> tuple[SparseProgram, Parts]:
            program = SparseProgram(lambda ahead: site.when(step + ahead))
            parts = model_site(program, site, windows, state, self.objective)
            settle_ties(program, parts)
            return program, parts

        try:
            program, parts = build()
            solver = Solver(program, after=None if before is None else before._solver)
            plan = Plan(site, steps, parts, solver, self._solve(solver))
        except NoPlanError as error:
            outside = outside_at_start(site, windows, state)
            if not (yields or outside):
                raise
            for window in windows.values():
                window.yields = True
            try:
                solved, misses = least_miss(build, self._solve)
            except NoPlanError:
                raise error from None
            returns = only_returns(misses, outside)
            if not (yields or returns):
                raise
            plan = Plan(site, steps, *solved)
            plan.misses, plan._error = misses, None if returns else error.with_traceback(None)
        plan._share = share
        return plan

    def _solve(self, solver: Solver) -> Solution:
        solution = solver.solve(self.gap, shortcut=self.shortcut, patience_s=self.patience_s)
        if not solution.settled:
            warnings.warn(
                "a plan was not shown to be the best, though it keeps every limit. "
                + solution.advice,
                stacklevel=1,
            )
        return solution
