"""The studies of grid services: that they compare like with like, and what their figures show."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from problems import DATA, needs_data
from pytest import approx  # noqa: PT013

from spmpc import energy
from spmpc.energy import studies
from spmpc.energy.studies import bidding, buildings, day_ahead, dispatch, feeder, regulation, swiss
from spmpc.energy.studies.figures import services
from spmpc.energy.studies.sources import Setup, gather

pytestmark = pytest.mark.filterwarnings("error:the offer is beyond")


@functools.cache
def one_day(name):
    return studies.run(name, days=1)


def figures(name):
    return dict(getattr(services, name)(one_day(name)))


def test_the_forecast_sees_only_the_days_before():
    days = np.random.default_rng(0).uniform(50, 100, (20, 6))
    changed = days + 40 * (np.arange(20) >= 17)[:, None]
    before, after = day_ahead.forecast(days, 14), day_ahead.forecast(changed, 14)
    assert after[:4] == approx(before[:4])
    assert after[4] != approx(before[4])


def test_the_forecast_learns_a_week_and_averages_its_noise():
    rng = np.random.default_rng(0)
    weeks = np.tile(rng.uniform(50, 150, (7, 24)), (12, 1))
    assert day_ahead.forecast(weeks, 14) == approx(weeks[14:])
    noisy = weeks + rng.normal(0, 5, weeks.shape)
    error = (day_ahead.forecast(noisy, 42) - noisy[42:]).std()
    assert error == approx(5 * np.sqrt(1 + 1 / 4), rel=0.05)  # last week's day would give sqrt(2)


def test_the_dispatch_is_sized_by_its_rule():
    errors = pd.DataFrame([[10, 30, -20], [-39, 0, 5]])
    assert dispatch.sizes(errors, 0.5) == (1.5 * 2 * 20, 59, 20)


def test_the_dispatch_absorbs_the_errors_as_they_are():
    table = one_day("dispatch").tables["battery+building"]
    series = gather(dispatch.SOURCES, Setup(), 2016, "1 h", [])[:"2016-12-01"]
    errors = dispatch.net_forecast(series, 335, 24) - (series["load_kw"] - series["pv_kw"])
    assert list(table["signal"]) == approx(list(errors.dropna()))
    assert list(table["feeder_kw"]) == approx(list(table["plan_kw"]), abs=1e-6)


def test_the_dispatch_sets_plan_beside_plan_and_no_one_day_beside_twelve():
    result = one_day("dispatch")
    assert result.published["battery"] == {
        "planned_battery_kwh": 213.74,
        "planned_mean_battery_kwh": 81.64,
    }
    assert dispatch.PUBLISHED["battery"]["battery_kwh"] == 262.31
    alone, both = result.summary.values()
    errors = result.tables["battery-planned"]["signal"].unstack("scenario")
    stored = errors.sub(errors.mean(axis=1), axis=0).cumsum()  # the baseline cancels the mean
    used = stored.max().clip(lower=0) - stored.min().clip(upper=0)
    assert alone["planned_mean_battery_kwh"] == approx(used.mean(), rel=0.05)
    assert both["planned_battery_kwh"] < alone["planned_battery_kwh"]


@pytest.mark.slow
def test_the_dispatch_follows_the_users_own_data_every_ten_seconds(tmp_path):
    series = gather(dispatch.SOURCES, Setup(), 2016, "5 min", [])[: 45 * 288]
    series["load_kw"] += np.resize([60, -60, 0], len(series))  # nothing, to the slow step
    for name in series:
        series[name].rename_axis("time").to_csv(tmp_path / f"{name}.csv")
    result = studies.run("dispatch", tmp_path)
    assert len(result.tables["battery"]) == 96
    assert result.summary["battery"]["battery_kw"] > 60


@pytest.mark.slow
def test_the_two_stage_bid_is_within_the_heaters_and_is_delivered():
    result = one_day("bidding")
    baseline, capacity = (result.tables["two-stage"][f"{n}_kw"] for n in ("baseline", "capacity"))
    assert (baseline - capacity).min() > -1e-6
    assert (baseline + capacity).max() < 4 * 1.95 + 1e-6
    assert result.summary["two-stage"]["signals_violated"] == 0
    for case in result.summary:
        fast = result.tables[f"{case}-first-night-fast"]
        assert len(fast) == 600
        assert list(fast["power_kw"]) == approx(list(fast["request_kw"]), abs=1e-5)
        assert result.summary[case]["closed_loop_discomfort_k"] < 0.5


def test_the_closed_loop_takes_the_signals_that_ask_for_most_energy():
    signals = pd.DataFrame([[1, -1, 1], [-0.6, -0.6, -0.6], [0.7, 0.7, -1]], index=list("abc"))
    assert list(bidding.most_biased(signals, 2)) == ["b", "c"]


def test_the_regulations_capacity_is_its_power_over_the_signal_with_its_trades():
    signals = swiss.both_signs(pd.DataFrame([[0, 0.6, 0, 0, -1, 0, 0, 0]]))
    assert regulation.largest_request(signals) == approx(1.6)
    stamps = pd.date_range("2024-08-01", periods=8, freq="15min")
    for outside_c in (20, 30):
        hall = buildings.hall(900, outside_c, 0.0, regulation.HALF_BAND_K)
        portfolio = energy.Portfolio(regulation.BATTERY, hall, stamps=stamps)
        offer = energy.two_stage(
            portfolio, signals.to_numpy(), regulation.MARKET, within_ratings=True
        )
        assert offer.capacity_kw.iloc[0] == approx((5 + 6 / 2) / (1.6 - 0.05))


@pytest.mark.parametrize("folder", [None, pytest.param(DATA, marks=needs_data)])
def test_the_feeders_sun_holds_on_most_whole_days(folder):
    irradiance = gather(buildings.WEATHER, Setup(folder), 2024, "1 h", [])["irradiance_w_m2"]
    held = []
    for case in ("summer", "winter"):
        sun, days = feeder.sunshine(irradiance, case)
        held += list(((days >= sun.low) & (days <= sun.high)).all(axis=1))
    assert np.mean(held) > 0.8  # two standard errors below 0.9, on 60 days


def test_compared_panels_share_their_scale_and_cases_are_named_in_words():
    drawn = figures("bidding")
    for name in ("figure-5.4", "figures-5.5-5.6"):
        scales = [ax.get_ylim() for ax in drawn[name].axes]
        assert scales[:2] == scales[2:]
    drawn = figures("dispatch")
    alone, both = drawn["figures-7.3-to-7.5"].axes[1:3]
    assert alone.get_ylim() == both.get_ylim()
    names = [each.get_text() for each in drawn["table-7.2"].axes[-1].get_xticklabels()]
    assert names == ["battery alone (battery)", "battery and offices (battery+building)"]


def test_a_solvers_noise_is_not_drawn():
    result = one_day("dispatch")
    table = result.tables["battery+building-planned"]
    noisy = table.assign(**{"offices.y1": 23 + 1e-5 * np.sin(np.arange(len(table)))})
    result = dataclasses.replace(result, tables=result.tables | {"battery+building-planned": noisy})
    line = dict(services.dispatch(result))["figures-7.3-to-7.5"].axes[-1].lines[0]
    assert np.ptp(line.get_ydata()) == 0


@pytest.mark.slow
def test_one_days_regulation_does_not_stand_beside_the_cost_of_nine():
    result = one_day("regulation")
    assert list(result.published["battery"]) == ["capacity_kw"]
    for found in result.summary.values():
        assert found["capacity_kw"] <= found["power_bound_kw"] + 1e-6
    alone, both = figures("regulation")["figures-6.8-6.9"].axes
    assert alone.get_ylim() == both.get_ylim()
    assert both.get_title() == "battery and hall"


@pytest.mark.slow
def test_the_feeders_batteries_are_drawn_to_one_scale_in_both_seasons():
    drawn = figures("feeder")
    summer, winter = ([ax.get_ylim() for ax in drawn[f"figure-4.{n}"].axes] for n in (10, 11))
    assert np.array(summer) == approx(np.array(winter), abs=1)
    assert len(set(summer)) <= 3  # kWh, kW and kvar
