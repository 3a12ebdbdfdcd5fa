"""A site in closed loop: plan, apply the first step to the plant, and plan again."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Collection
from typing import Any, Literal

import pandas as pd
from tqdm import tqdm

from invariant.base.arrays import expect
from invariant.base.deadline import check_time
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.errors import FallbackWarning, InfeasibleError
from spmpc.base.schedule import Duration
from spmpc.energy.assets.battery import Battery
from spmpc.energy.assets.supply import PV, Grid, Load
from spmpc.energy.base.profiles import common_stamps
from spmpc.energy.lp import NoPlanError
from spmpc.energy.lp.deadline import time_limited
from spmpc.energy.microgrid.scheduler import Scheduler
from spmpc.energy.site.planning import at_step
from spmpc.energy.site.plant import advance
from spmpc.energy.site.run import Run
from spmpc.energy.site.site import Site

_FOLLOWS, _FALLBACKS = ("battery", "grid"), ("least-miss", "rules")


def operate(
    site: Site,
    horizon: int | Duration | None = "24 h",
    *,
    ruled: Collection[str] = (),
    plant: Site | None = None,
    start: Any = None,
    end: Any = None,
    progress: bool = False,
    time_limit: float | Duration | None = None,
    follow: Literal["battery", "grid"] = "battery",
    fallback: Literal["least-miss", "rules"] = "least-miss",
    **options: Any,
) -> Run:
    """Run a site in closed loop: plan, apply the first step to the plant, and plan again.

    Parameters
    ----------
    site : Site
        What the plans believe.
    horizon : int, str, timedelta or None
        A number of steps, or a duration. With None there is no plan, and every asset follows its
        rule.
    ruled : collection of str
        The names of zones, tanks and resources that follow their rules. The plans see each as a
        load.
    plant : Site, optional
        What is simulated, if it differs from `site`. It has assets of the same names and kinds.
    start, end : str or Timestamp, optional
        Run only from `start` up to `end`. Forecasts and plans use the series beyond.
    progress : bool
        Whether to show a progress bar on a terminal.
    time_limit : float, str or timedelta, optional
        How long the whole run may take, in seconds or as a duration; by default there is no limit.
    follow : {"battery", "grid"}
        What batteries hold when a forecast is wrong: their own planned power, or the planned
        exchange with the grid. To hold that, none buys to charge or sells what it holds beyond its
        plan. Without perfect forecasts, "grid" usually saves more.
    fallback : {"least-miss", "rules"}
        What a step does where no plan keeps every limit: it takes the plan that misses them least,
        and is the cheapest of those; or every asset follows its rule.
    **options : Any
        Those of `Scheduler`, such as `objective` and `forecast`.

    Returns
    -------
    Run
        What the plant did, what it cost, and the limits that it broke.

    Raises
    ------
    InputError
        If the plant does not match the site, a battery, panels or the grid are `ruled`, or
        `Scheduler` refuses an option.
    InfeasibleError
        If a stochastic zone's controller has no admissible input.
    LimitError, NumericalError
        As for `Scheduler.plan`, and if the `time_limit` runs out before the last step.

    Warns
    -----
    FallbackWarning
        If some steps had no plan that keeps every limit.
    UserWarning
        If a plan was not shown to be within the gap.
    """
    expect(site, Site, "site")
    for name, value, choices in (("follow", follow, _FOLLOWS), ("fallback", fallback, _FALLBACKS)):
        if str(value) not in choices:
            raise InputError(f"unknown {name} {value!r:.40}{text.suggestion(str(value), choices)}")
    plant = _matching(site, site if plant is None else plant)
    steps, ruled = site.between(start, end), [ruled] if isinstance(ruled, str) else ruled
    with time_limited(time_limit):
        loads = [_as_load(plant, name, steps.start) for name in ruled]
        scheduler = Scheduler(site.replace(*loads), 1 if horizon is None else horizon, **options)
        state, plan = plant.start(steps.start), None
        history, fallbacks, milps, on_rules = [], {}, 0, 0
        for step in tqdm(steps, delay=1, leave=False, disable=None if progress else True):
            check_time()
            commands = {}
            if horizon is not None:
                try:
                    plan = scheduler._plan_step(step, state, plan, yields=fallback != "rules")
                    commands, milps = at_step(plan.commands, 0), milps + bool(plan.binaries)
                    if plan._error:
                        fallbacks[site.stamps[step]] = plan._error
                except NoPlanError as error:
                    fallbacks[site.stamps[step]] = error.with_traceback(None)
                    on_rules += 1
            try:
                history.append(state := advance(plant, step, state, commands, follow == "grid"))
            except InfeasibleError as error:
                error.args = (f"a stochastic zone at {site.when(step)}: {error}",)
                raise
    if fallbacks:
        ways = {
            "took the plan that misses least": len(fallbacks) - on_rules,
            "ran on rules": on_rules,
        }
        taken = " or ".join(way for way, count in ways.items() if count)
        warnings.warn(
            f"{text.counted(len(fallbacks), 'step')} had no plan that keeps every limit, and "
            f"{taken}. For the first, {next(iter(fallbacks.values()))}",
            FallbackWarning,
            stacklevel=2,
        )
    return Run(plant, steps, history, fallbacks, milps)


def _matching(site: Site, plant: Site) -> Site:
    expect(plant, Site, "plant")
    plant.need_sizes()
    common_stamps({"the site": site.stamps, "the plant": plant.stamps})
    kinds = [{(name, type(asset)) for name, asset in each.assets.items()} for each in (site, plant)]
    if unmatched := kinds[0] ^ kinds[1]:
        name = min(name for name, _ in unmatched)
        raise InputError(f"the site and the plant must both have {name!r}, and of the same kind")
    return plant


@functools.lru_cache(maxsize=16)  # a sweep over prices or weights meets the same loads
def _as_load(plant: Site, name: str, first: int) -> Load:
    """What an asset draws under its rule from `first` on, and before that in a run of its own."""
    asset, count, powers = plant[name], len(plant.stamps), []
    if isinstance(asset, Battery | PV | Grid):
        raise InputError(f"{name} answers to the rest of the site, so it cannot be ruled alone")
    for step in range(count):
        check_time()
        window = plant.window(name, step, count - step)
        if step in (0, first):
            row = asset.start(window)
        row = asset.act(row, None, window)
        powers.append(row["power_kw"])
    return Load(pd.Series(powers, plant.stamps), name=name)
