"""Plans that meet limits out of reach, states outside their bands, and wrong forecasts."""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx  # noqa: PT013
from sites import hourly

import spmpc
from spmpc import energy
from spmpc.energy import PV, Battery, Grid, Load, Scheduler, Site, Size, Zone

QUARTERS = pd.date_range("2024-01-01", periods=8, freq="15min")


def warm_afternoon():
    hours = np.arange(48) % 24
    room = Zone(2, 0.3, hourly(*15 + 12 * ((hours > 11) & (hours < 15))), 5, min_c=20, max_c=22)
    price = hourly(*np.where(hours < 6, 0.1, 0.4))
    return Site(Grid(price), Load(3), Battery(20, 5, initial_soc=0), room)


def test_an_unreachable_band_leaves_the_rest_of_the_site_planned():
    site = warm_afternoon()
    with pytest.warns(energy.FallbackWarning, match="took the plan that misses least"):
        run = energy.operate(site, 48)
    with pytest.warns(energy.FallbackWarning, match="ran on rules"):
        rules = energy.operate(site, 48, fallback="rules")
    open_above = energy.operate(site.replace(site["zone"].replace(max_c=np.inf)), 48)
    assert run.kwh("battery.power_kw") == approx(0, abs=1e-5)
    assert open_above.cost <= run.cost < rules.cost - 5
    assert list(run.violations) == ["zone.temperature_c"]
    miss = run.violations["zone.temperature_c"].integral
    assert miss <= rules.violations["zone.temperature_c"].integral + 1e-5
    assert all("temperature_c" in error.limit for error in run.fallbacks.values())


@pytest.mark.filterwarnings("ignore::spmpc.energy.FallbackWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("discomfort", [np.inf, 0.5])
def test_it_is_the_cheapest_of_the_plans_that_miss_least(seed, discomfort):
    random, steps = np.random.default_rng(seed), 12
    price, outside, load = random.uniform([0.1, -15, 0], [0.5, 20, 3], (steps, 3)).T
    zone = Zone(2, 0.4, hourly(*outside), 6, min_c=20, max_c=21, discomfort_per_kh=discomfort)
    site = Site(
        Grid(hourly(*price), import_kw=5, export_kw=0), Load(hourly(*load)), Battery(6, 2), zone
    )
    run = energy.operate(site, steps)

    heat, power, room = cp.Variable(steps), cp.Variable(steps), cp.Variable(steps + 1)
    kept, bought, stored = np.exp(-0.2), load + heat + power, 3 + cp.cumsum(power)
    limits = [room[0] == 20, room[1:] == kept * room[:-1] + (1 - kept) * (outside + heat / 0.4)]
    limits += [heat >= 0, heat <= 6, cp.abs(power) <= 2, stored >= 0, stored <= 6]
    limits += [bought >= 0, bought <= 5]
    miss, cost = cp.sum(cp.pos(20 - room[1:]) + cp.pos(room[1:] - 21)), price @ bought
    if discomfort == np.inf:
        least = cp.Problem(cp.Minimize(miss), limits).solve(solver="HIGHS")
        limits.append(miss <= least + 1e-7)
        assert run.violations["zone.temperature_c"].integral == approx(least, abs=1e-4)
    else:
        cost += discomfort * miss
        assert energy.size(site, boundary="initial").run.cost == approx(run.cost, abs=1e-4)
    assert run.cost == approx(cp.Problem(cp.Minimize(cost), limits).solve(solver="HIGHS"), abs=1e-3)
    assert "grid.import_kw" not in run.violations


def test_a_load_beyond_the_connection_is_shed_at_its_price():
    load = Load(hourly(2, 9, 2), unserved_per_kwh=3)
    site = Site(Grid(hourly(0.2, 0.2, 5), import_kw=5), load)
    run = energy.operate(site)
    assert run.table["load.unserved_kw"].tolist() == approx([0, 4, 2])
    assert (run.costs["unserved"], run.violations) == (approx(18), {})
    assert energy.operate(site, None).table["load.unserved_kw"].tolist() == approx([0, 4, 0])
    # A kWh of battery saves 2.8 every three hours while it serves what would be shed.
    for price, capacity in ((2.7, 2), (2.9, 0)):
        battery = Battery(Size(price * 8760 / 3, 1, most=10), 5)
        steady = site.replace(
            Grid(0.2, import_kw=5), load.replace(power_kw=hourly(4, 9, 4)), battery
        )
        assert energy.size(steady).sizes["battery.capacity_kwh"] == approx(capacity, abs=1e-5)


@pytest.mark.parametrize("boundary", ["cyclic", "free", "initial"])
def test_dear_discomfort_sizes_as_a_hard_band_does(boundary):
    zone = Zone(2, 0.3, 0, 20, min_c=hourly(20, 20, 18, 18), max_c=22)
    site = Site(Grid(hourly(0.5, 0.1, 0.3, 0.2)), zone, Battery(Size(100, 10, most=50), 4))
    priced = site.replace(zone.replace(discomfort_per_kh=100))
    hard, soft = (energy.size(each, boundary=boundary).total_cost for each in (site, priced))
    assert soft == approx(hard)


def test_a_state_outside_its_band_returns_as_fast_as_it_can():
    site = Site(Grid(0.3), Battery(10, 2, min_soc=0.2), stamps=QUARTERS)
    plan = Scheduler(site).plan(state={"battery.stored_kwh": 1})
    assert plan.table["battery.stored_kwh"].tolist() == approx([1.5] + [2] * 7, abs=1e-5)
    assert plan.misses["battery.stored_kwh"][:2] == approx([0.5, 0], abs=1e-5)
    site = Site(Grid(0.3), Zone(20, 0.2, 0, 6, min_c=20), stamps=QUARTERS)
    plan = Scheduler(site).plan(state={"zone.temperature_c": 19.9})
    assert plan.commands["zone"]["heating_kw"][:3] == approx([6] * 3, abs=1e-3)
    assert plan.table["zone.temperature_c"].iloc[-1] == approx(20)
    with pytest.raises(energy.NoPlanError):
        Scheduler(site.replace(site["zone"].replace(heating_kw=3))).plan(
            state={"zone.temperature_c": 19.9}
        )


def test_a_plan_between_stamps_is_that_of_a_finer_site():
    def site(stamps):
        price = pd.Series(np.where(stamps.hour == 0, 0.1, 0.5), stamps)
        zone = Zone(2, 0.3, 0, 7, min_c=pd.Series(np.where(stamps.hour == 0, 0, 20), stamps))
        return Site(Grid(price), Load(4), Battery(10, 2, initial_soc=0), zone)

    hours = site(pd.date_range("2024-01-01", periods=2, freq="h"))
    plan, fine = (Scheduler(each).plan("2024-01-01 00:45") for each in (hours, site(QUARTERS)))
    assert plan.table.index[0] == pd.Timestamp("2024-01-01 00:45")
    assert plan.table.iloc[0].to_dict() == approx(fine.table.iloc[0].to_dict())
    assert plan.table["battery.stored_kwh"].iloc[0] == approx(0.5)
    with pytest.raises(spmpc.InputError, match="must be a time within"):
        Scheduler(hours).plan("2024-01-01 02:00")


def house(varying, day=100):
    year = spmpc.data.read_series(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    sun = year["ghi"].iloc[24 * day : 24 * (day + 10)]
    evening = sun.index.hour.isin(range(17, 22))
    load = np.random.default_rng(0).gamma(2, 0.25 + 0.4 * evening)
    price = np.where(sun.index.hour < 6, 0.1, np.where(evening, 0.5, 0.3)) if varying else 0.3
    grid = Grid(pd.Series(price, sun.index), 0.05)
    battery = Battery(8, 4, charge_efficiency=0.9, initial_soc=0)
    return Site(grid, Load(pd.Series(load, sun.index)), PV(3, sun), battery)


@pytest.mark.parametrize(("varying", "day", "share"), [(False, 100, 0.8), (True, 330, 1.0)])
@pytest.mark.slow
def test_holding_the_exchange_makes_persistence_worth_having(varying, day, share):
    """A varying tariff pays in winter. While the sun fills the battery, the rule is as good."""
    site = house(varying, day)
    idle = energy.operate(site.replace(site["battery"].replace(power_kw=0)), None).cost
    rule = idle - energy.operate(site, None).cost
    own, held = (
        idle - energy.operate(site, forecast="persistence", follow=follow).cost
        for follow in ("battery", "grid")
    )
    assert held > max(own, share * rule)


def test_with_perfect_forecasts_both_ways_to_follow_agree():
    costs = [
        energy.operate(house(True), end="2001-04-13", follow=way).cost
        for way in ("battery", "grid")
    ]
    assert costs[0] == approx(costs[1])


def car(**others):
    plugged, ready = hourly(1, 1, 0, 1, 1, 0), hourly(0, 0, 0, 0, 0, 0.8)
    usual = {"min_soc": ready, "initial_soc": 0.3, "discharge_kw": 0}
    return Battery(50, 11 * plugged, name="car", **usual | others)


def test_a_car_is_ready_by_its_deadline():
    site = Site(Grid(hourly(0.3, 0.1, 0.0, 0.2, 0.4, 0.0)), Load(1), car())
    run, rule = energy.operate(site), energy.operate(site, None)
    assert run.table["car.power_kw"].tolist() == approx([3, 11, 0, 11, 0, 0])
    assert rule.table["car.power_kw"].tolist() == approx([0, 3, 0, 11, 11, 0])
    assert run.violations == rule.violations == {}
    late = site.replace(car(initial_soc=0, charge_efficiency=0.5))
    with pytest.raises(energy.NoPlanError, match=r"car.stored_kwh >= 40 .* 05:00.* by 18"):
        Scheduler(late).plan()
    with pytest.warns(energy.FallbackWarning):
        assert energy.operate(late).violations["car.stored_kwh"].worst == approx(18)
    sized = site.replace(car().replace(capacity_kwh=Size(1, 1, most=50, least=50)))
    assert energy.size(sized, boundary="initial").run.cost == approx(run.cost)


@pytest.mark.parametrize("boundary", ["initial", "cyclic"])
def test_a_deadline_after_the_first_step_does_not_bind_the_start(boundary):
    def site(capacity):
        battery = Battery(capacity, 10, min_soc=hourly(0, 0.5, 0, 0), initial_soc=0)
        return Site(Grid(hourly(0.1, 0.1, 0.1, 0.9)), Load(hourly(0, 0, 0, 6)), battery)

    for capacity, investment in ((Size(100, 10, most=20), 60), (6, 0)):
        assert energy.size(site(capacity), boundary=boundary).total_cost == approx(
            0.6 * 2190 + investment
        )


def test_only_a_state_that_is_outside_now_is_on_its_way_back():
    deadline = Site(Grid(0.2), Zone(8, 0.1, 5, 4, min_c=hourly(15, 20, 15, 15), initial_c=17))
    with pytest.raises(energy.NoPlanError, match="temperature_c >= 20"):
        Scheduler(deadline).plan()
    away = Site(Grid(0.2), Battery(10, hourly(0, 0, 3, 3), min_soc=0.2))
    misses = Scheduler(away).plan(state={"battery.stored_kwh": 1}).misses
    assert misses["battery.stored_kwh"] == approx([1, 1, 0, 0], abs=1e-5)


def test_a_deadline_yields_to_the_import_limit_but_not_to_a_peak_charge():
    ready = Battery(20, 11, min_soc=hourly(0, 0, 0, 0, 0.8), initial_soc=0, discharge_kw=0)
    site = Site(Grid(0.2, peak_per_kw=0.01), Load(hourly(1, 1, 1, 6, 1)), ready)
    assert energy.operate(site, forecast={"load": hourly(*[1] * 5)}).violations == {}
    assert energy.operate(Site(Grid(0.2, import_kw=5), ready), None).violations == {}
    battery = Battery(10, 5, min_soc=hourly(0, 0, 0.4, 0.4), initial_soc=0.2)
    zone = Zone(1, 0.5, 0, 2, cop=5, min_c=20)
    with pytest.warns(energy.FallbackWarning):
        run = energy.operate(Site(Grid(0.2, import_kw=2), Load(hourly(0, 0, 4, 0)), battery, zone))
    assert "grid.import_kw" not in run.violations


def test_no_plan_pumps_an_empty_tank():
    panels, tank = PV.measured(hourly(3, 3), curtail=False), energy.Tank(500, 0, 300, 2)
    site = Site(Grid(0.2, export_kw=1), panels, tank)
    plan = Scheduler(site)._plan_step(0, site.start(0), yields=True)
    assert plan.misses == {"grid.export_kw": approx([2, 2], abs=1e-5)}


def test_a_load_that_is_cheaper_to_shed_is_shed_whatever_the_forecast():
    site = Site(Grid(0.5), Load(2, unserved_per_kwh=0.3, name="flexible"), Load(hourly(1, 1)))
    assert energy.operate(site, forecast={"load": hourly(4, 4)}).cost == approx(2.2)


def test_self_reliance_keeps_a_priced_band_that_it_can():
    zone = Zone(300, 3, hourly(*[0] * 6), 300, min_c=20, discomfort_per_kh=1)
    assert energy.operate(Site(Grid(0.2), zone), objective="self-reliance").violations == {}


def test_self_discharge_and_the_value_of_what_is_left():
    battery = Battery(10, 10, initial_soc=1, self_discharge_per_h=0.1, end_value_per_kwh=0.3)
    site = Site(Grid(hourly(0.9, 0.9, 0.2)), battery)
    run = energy.operate(site)
    assert run.table["battery.stored_kwh"].tolist() == approx([9, 8.1, 10])
    assert run.cost == approx(0.2 * (10 - 7.29)) == Scheduler(site).plan().objective
    assert energy.operate(site, None).costs["stored"] == approx(0.3 * (10 - 7.29))


def test_reserve_plans_refuse_limits_that_vary():
    with pytest.raises(spmpc.InputError, match="no series"):
        energy.two_stage(energy.Portfolio(car()), np.zeros((1, 6)))


def test_results_draw_their_own_tables():
    site = warm_afternoon()
    site = site.replace(site["zone"].replace(discomfort_per_kh=1, name="zone"))
    results = energy.operate(site, 6), Scheduler(site).plan("2024-01-01 00:20"), energy.size(site)
    for result, table in zip(
        results, [results[0].table, results[1].table, results[2].run.table], strict=True
    ):
        power, _, stored, room = result.plot().axes
        assert -power.patches[-1].get_data().values == approx(table["grid.power_kw"], abs=1e-6)
        assert stored.lines[0].get_ydata() == approx(table["battery.stored_kwh"])
        assert room.get_ylabel() == "temperature (°C)"
    portfolio = energy.Portfolio(Battery(10, 5), stamps=QUARTERS)
    offer = energy.two_stage(portfolio, np.tile([[1.0, -1.0], [-1.0, 1.0]], 4))
    assert offer.plot().axes[1].patches[0].get_data().values == approx(offer.capacity_kw, abs=1e-5)
    plt.close("all")
