"""Co-design, against paper, brute force and the paper's investment costs."""

import warnings

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from sites import hourly, random_site

from benchmarks import cvxpy_site
from spmpc import energy
from spmpc.energy import PV, Battery, Grid, Load, Site, Size
from spmpc.energy.studies import codesign
from spmpc.energy.studies.sources import Setup, gather


@pytest.mark.filterwarnings("ignore::spmpc.energy.SizeWarning")
@pytest.mark.parametrize(
    ("case", "pounds", "half_digit"),
    [
        ("CAPEX1", 326.25, 0.005),
        ("CAPEX2", 320.12, 0.005),
        ("CAPEX3", 1200.5, 0.05),
        ("no-boundary", 329.36, 0.005),
    ],
)
def test_the_investment_at_the_papers_sizes_is_the_papers(case, pounds, half_digit):
    published = codesign.PUBLISHED[case]
    fixed = codesign.CASES[case]._replace(sizes=(published["pv_m2"], published["battery_kwh"]))
    series = gather(codesign.SOURCES, Setup(), 2023, "15 min", [])[:8]
    assert energy.size(codesign.site(series, fixed)).investment == approx(pounds, abs=half_digit)


@pytest.mark.parametrize(("price", "capacity"), [(1700, 6), (1800, 0)])
def test_a_battery_is_bought_if_it_pays(price, capacity):
    # Every two hours a kWh of it earns 0.4, which is 1,752 a year, until it covers the 6 kWh.
    site = Site(
        Grid(hourly(0.1, 0.5)), Load(hourly(0, 6)), Battery(Size(price, 1, 20), duration_h=1)
    )
    design = energy.size(site)
    assert design.sizes == approx({"battery.capacity_kwh": capacity})
    assert design.total_cost == approx(4380 * 3 - (1752 - price) * capacity)


def test_a_size_that_ends_at_its_limit_is_named():
    def design(*size):
        battery = Battery(Size(400, 15, *size), duration_h=1)
        return energy.size(Site(Grid(hourly(0.1, 0.5)), Load(hourly(0, 6)), battery))

    with pytest.warns(
        energy.SizeWarning, match=r"battery\.capacity_kwh is at its limit, most=0.03"
    ):
        assert design(0.03).sizes == approx({"battery.capacity_kwh": 0.03})
    with warnings.catch_warnings(action="error"):
        design(20, 0.03)
        design(2, 0.03, 2)  # fixed on purpose


def test_panels_that_cannot_sell_are_sized_to_the_load():
    site = Site(Grid(1.0, export_kw=0), Load(4.0), PV(Size(3000, 1, 99), hourly(1000, 500)))
    assert energy.size(site).sizes == approx({"pv.peak_kw": 4})  # the next kW saves only 2,190


@pytest.mark.parametrize(("boundary", "bought"), [("cyclic", 8), ("initial", 6), ("free", 4)])
def test_the_boundary_decides_how_much_energy_is_free(boundary, bought):
    site = Site(Grid(1.0), Load(hourly(4, 4)), Battery(4, 9))
    assert energy.size(site, boundary=boundary).run.import_kwh == approx(bought)


@pytest.mark.filterwarnings("ignore::spmpc.energy.SizeWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_size_on_a_grid_beats_the_design_and_its_own_size_costs_what_it_says(seed):
    site = random_site(seed, steps=5)
    years, rates = 5 * site.hours / 8760, (300.0, 100.0, 500.0)

    def sized(capacity, power, peak):
        battery = site["battery"].replace(capacity_kwh=capacity, power_kw=power)
        return site.replace(battery, site["pv"].replace(peak_kw=peak))

    def total(*sizes):
        return cvxpy_site.plan(sized(*sizes), 0, 5, True, mip_rel_gap=0)[0] / years + np.dot(
            rates, sizes
        )

    design = energy.size(sized(*(Size(rate, 1, 12) for rate in rates)), boundary="initial", gap=0)
    best = [design.sizes[key] for key in ("battery.capacity_kwh", "battery.power_kw", "pv.peak_kw")]
    assert (design.total_cost, design.bound) == approx([total(*best)] * 2, abs=0.05)
    for step in [*np.eye(3), *-np.eye(3)]:
        assert total(*np.clip(best + step, 0, 12)) >= design.total_cost - 0.05


def test_a_peak_charge_counts_for_the_part_of_the_month_that_is_run():
    site = Site(Grid(0.0, peak_per_kw=5), Load(hourly(*[10] * 72, start="2023-04-03")))
    assert energy.size(site).operation == approx(50 * 365 / 30)


def test_a_free_start_is_no_source_of_endless_heat():
    site = Site(Grid(1.0), energy.Zone(1, 0.1, hourly(0, 0), 9, min_c=20))
    assert energy.size(site, boundary="free").run.import_kwh == approx(4)


def test_out_of_patience_it_warns_and_still_keeps_the_exclusions():
    battery = Battery(9, 10, charge_efficiency=0.9, discharge_efficiency=0.8)
    prices = hourly(*np.random.default_rng(0).uniform(-1, -0.9, 500))
    site = Site(Grid(prices, prices - 0.01), battery)
    with pytest.warns(UserWarning, match="may still be cheaper"):
        design = energy.size(site, patience_s=0)
    assert design.bound < design.total_cost < 0
