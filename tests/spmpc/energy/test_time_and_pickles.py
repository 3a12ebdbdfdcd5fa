"""What all of energy shares: timedeltas as durations, time limits, and results that pickle."""

import datetime
import pickle
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from sites import clock, hourly, lossy, random_site, small_feeder

import spmpc
from spmpc import energy
from spmpc.base.schedule import Calendar, as_seconds
from spmpc.energy import Battery, Grid, Load, Portfolio, Site, Zone, forecasts, studies

SITE = random_site(1, steps=4)
SIGNAL = hourly(*np.random.default_rng(0).uniform(-1, 1, 72))
ROWS = [[1, 1, -1], [-0.5, 0, -1]]
ZONE = Zone(8, 0.8, 5, 8, cop=3, min_c=19, max_c=23)
PORTFOLIO = Portfolio(Battery(10, 50), ZONE, stamps=clock(3))


def tracker():
    return energy.Tracker(PORTFOLIO, energy.SignalForecaster(SIGNAL, 2, 2), sensor_noise=0.1)


def on_a_feeder():
    network, buses = small_feeder(), {"battery": 3}
    return Portfolio(Battery(10, 50), network=network, buses=buses, stamps=clock(3))


@pytest.mark.parametrize(
    "two_hours",
    [
        pd.Timedelta("2h"),
        datetime.timedelta(hours=2),
        np.timedelta64(120, "m"),
        np.timedelta64(7200 * 10**9, "ns"),
    ],
)
def test_a_duration_may_be_any_timedelta(two_hours):
    assert as_seconds(two_hours, "step") == 7200
    assert Calendar.of(two_hours, 900).period == 8
    assert (
        energy.operate(SITE, two_hours, time_limit=two_hours).cost == energy.operate(SITE, 2).cost
    )
    assert energy.Scheduler(SITE, patience_s=two_hours).patience_s == 7200
    assert energy.scenarios(SIGNAL, two_hours, two_hours).shape == (36, 2)
    assert energy.Market(intraday=two_hours).steps("intraday", 0.5) == 4
    assert Portfolio(ZONE, stamps=clock(3), hold={"zone": two_hours}).hold == {"zone": 2}
    assert energy.SignalForecaster(SIGNAL, two_hours, two_hours).memory == 2
    assert list(forecasts.persistence(two_hours)(hourly(1, 2, 3), clock(5)[3:])) == [2, 3]
    assert Battery(4, duration_h=two_hours).duration_h == energy.OnOff(two_hours).preheat_h == 2
    assert energy.SignalSet(two_hours).running_sum_h == 2


@pytest.mark.parametrize(
    "bad",
    [
        np.timedelta64(2),
        np.timedelta64(1, "M"),
        np.timedelta64("NaT", "s"),
        pd.NaT,
        pd.Timedelta("-1h"),
        pd.Timedelta("90min"),
    ],
)
def test_a_timedelta_that_is_no_number_of_steps_is_refused(bad):
    with pytest.raises(spmpc.InputError, match="horizon must be"):
        energy.Scheduler(SITE, bad)


def reloaded(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(
    ("make", "read"),
    [
        (lambda: energy.Scheduler(SITE).plan(), lambda plan: plan.table),
        (lambda: energy.operate(SITE), lambda run: run.table),
        (lambda: energy.size(SITE), lambda design: energy.operate(design.site).table),
        (lambda: energy.two_stage(PORTFOLIO, ROWS, energy.Market(intraday=1)), None),
        (lambda: energy.multi_stage(on_a_feeder(), energy.SignalSet()), None),
        (lambda: energy.plan_dispatch(PORTFOLIO, ROWS), None),
        (
            lambda: energy.two_stage(on_a_feeder(), ROWS).replay(ROWS),
            lambda replay: pd.DataFrame(replay.exact.voltage_pu[0]),
        ),
        (lambda: tracker().deliver(energy.two_stage(PORTFOLIO, ROWS), SIGNAL), lambda x: x.table),
        (lambda: small_feeder().linearise(), lambda x: x.flow({3: 9}).power_kw.to_frame()),
        (
            lambda: energy.Scheduler(
                SITE,
                forecast={
                    "load": "persistence",
                    "pv.irradiance_w_m2": forecasts.hybrid(50, 0),
                    "zone.irradiance_w_m2": forecasts.clear_sky(50, 0),
                },
            ),
            lambda scheduler: scheduler.plan().table,
        ),
    ],
)
@pytest.mark.slow
def test_a_result_still_works_after_pickling(make, read):
    result, read = make(), read or (lambda offer: offer.replay(ROWS)["power_kw"])
    pd.testing.assert_frame_equal(read(reloaded(result)), read(result))


def test_a_run_keeps_its_fallbacks_through_pickling():
    with pytest.warns(energy.FallbackWarning):
        run = energy.operate(Site(Grid(1.0, import_kw=1), Load(hourly(3, 0))))
    (error,) = reloaded(run).fallbacks.values()
    assert (error.limit, error.shortfall) == ("grid.import_kw <= 1", approx(2))


def long_portfolio(steps):
    return Portfolio(Battery(40, 20), ZONE, stamps=clock(steps))


def noise(*shape):
    return np.random.default_rng(0).uniform(-1, 1, shape)


LONG = {
    "operate": lambda **limit: energy.operate(random_site(1, 9000), **limit),
    "rules": lambda **limit: energy.operate(random_site(1, 90_000), None, **limit),
    "plan": lambda **limit: energy.Scheduler(random_site(1, 20_000), 20_000).plan(**limit),
    "size": lambda **limit: energy.size(random_site(1, 20_000), **limit),
    "two_stage": lambda **limit: energy.two_stage(long_portfolio(96), noise(200, 96), **limit),
    "multi_stage": lambda **limit: energy.multi_stage(
        long_portfolio(150), energy.SignalSet(3), **limit
    ),
    "dispatch": lambda **limit: energy.plan_dispatch(long_portfolio(96), noise(150, 96), **limit),
    "replay": lambda **limit: energy.two_stage(PORTFOLIO, ROWS).replay(noise(9000, 3), **limit),
    "exact": lambda **limit: (
        energy.multi_stage(on_a_feeder(), energy.SignalSet()).replay(noise(300, 3), **limit).exact
    ),
    "study": lambda **limit: studies.run("marina", **limit),
}


@pytest.mark.filterwarnings("ignore:a plan was not shown")
@pytest.mark.parametrize("name", LONG)
@pytest.mark.slow
def test_long_work_ends_at_its_time_limit(name):
    start = time.process_time()
    with pytest.raises(spmpc.LimitError, match=r"time_limit of 0\.2 s"):
        LONG[name](time_limit=0.2)
    assert time.process_time() - start < 5


def test_at_the_time_limit_a_plan_that_keeps_every_limit_is_taken():
    site = Site(Grid(hourly(*[0.1] * 96, step="15min"), 0.15), Load(0.5), lossy())
    with pytest.warns(UserWarning, match="The time ran out"):
        plan = energy.Scheduler(site, patience_s=np.inf).plan(time_limit=1)
    assert plan.bound < plan.objective


def test_patience_holds_without_the_shortcut_too():
    site = Site(Grid(hourly(*[0.1] * 96, step="15min"), 0.15), Load(0.5), lossy())
    with pytest.warns(UserWarning, match="The time ran out"):
        energy.Scheduler(site, shortcut=False, patience_s=1).plan()


def test_a_delivery_that_runs_out_of_time_leaves_the_tracker_as_it_was(monkeypatch):
    offer, stopped, ticks = energy.two_stage(PORTFOLIO, ROWS), tracker(), iter(range(999))
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(ticks))
        with pytest.raises(spmpc.LimitError):
            stopped.deliver(offer, SIGNAL, time_limit=20)
    assert stopped.state == {}
    assert stopped.deliver(offer, SIGNAL).table.equals(tracker().deliver(offer, SIGNAL).table)


def by_the_second():
    return pd.Series(0.0, clock(200_000, "s"))


TOO_LARGE = {
    "needs an array": lambda: energy.multi_stage(long_portfolio(8760), energy.SignalSet()),
    "too many for a history": lambda: energy.SignalForecaster(by_the_second()),
    "too many to hold": lambda: energy.scenarios(by_the_second(), every=1),
    "raise its period_s": lambda: energy.operate(
        Site(Grid(hourly(1, 1)), ZONE.replace(rule=energy.PI(1, 0, 1e-6))), None
    ),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_what_could_never_end_is_refused_at_once(message):
    with pytest.raises(spmpc.LimitError, match=message):
        TOO_LARGE[message]()
