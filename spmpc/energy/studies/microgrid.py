"""Bolzoni et al. (2021): two buildings, PV and a battery, run for cost and for carbon."""

import numpy as np
import pandas as pd

from invariant.base.errors import InputError
from spmpc import energy
from spmpc.base import text
from spmpc.energy import forecasts
from spmpc.energy.studies import synthetic
from spmpc.energy.studies.result import Metrics, Result
from spmpc.energy.studies.sources import (
    BRITAIN,
    SeriesSource,
    Setup,
    first_days,
    gather,
    read_place,
)

PEAK_KW = 250.0  # assumed, for each building: the paper shows its loads only as a picture
SELL_SHARE = 0.5  # assumed
HEAT_PUMP_KW = 20.0  # assumed, for heating and for cooling, which the sun makes necessary
PEOPLE = 20  # assumed: in each zone, from 09:00 to 17:00 on weekdays
SENSOR_K = 0.02  # assumed: the noise on the temperatures that the zones are identified from

_LOADS = "load_pv_simbench_2016.csv"
SOURCES = BRITAIN | {
    "load_a_kw": SeriesSource(
        _LOADS, "G1-A", synthetic.business(PEAK_KW, 0.2, 3), PEAK_KW, weekdays=True
    ),
    "load_b_kw": SeriesSource(
        _LOADS, "G4-A", synthetic.business(PEAK_KW, 0.4, 4, 0.8), PEAK_KW, weekdays=True
    ),
}
LONDON = (51.5, 0.1)
# Assumed: the four weeks before Christmas. The paper's zones heat on its day in April, but with the
# solar apertures of Table II they heat more than they cool only from November to January.
START, DAYS = "2023-11-27", 28
WEEK = 7 * 96

# Table II: capacity in MJ/K, conductance in W/K, gain per person in W, solar aperture in m².
ZONES = {
    "1A": (0.88, 18.2, 15.2, 22.0),
    "2A": (0.21, 2.60, 4.84, 8.38),
    "3A": (0.18, 3.57, 3.01, 6.28),
    "1B": (1.0, 14.3, 0.68, 0.79),
    "2B": (1.2, 98.2, 0.51, 2.12),
    "3B": (0.49, 28.6, 0.29, 1.04),
}
CARBON_PER_KG = (0.0, 1.0, 5.0, 10.0)  # Table III, which is in pounds a gram

LABELS = {"CS0": "PI, no battery", "CS1": "MPC of battery", "CS2": "MPC of battery and zones"}
PUBLISHED: Metrics = {
    "CS0": {"cost_per_day": 478, "carbon_kg_per_day": 875},
    "CS1": {"cost_per_day": 462, "carbon_kg_per_day": 875, "saving_per_day": 16},
    "CS2": {"saving_per_day": 50, "most_carbon_saved_kg_per_day": 75},
}


def site(series: pd.DataFrame) -> energy.Site:
    """The microgrid, battery included, on quarter-hourly series named as in `SOURCES`."""
    price, sun = series["price_per_kwh"], series["irradiance_w_m2"]
    zones = [
        energy.Zone(
            capacity / 3.6,
            conductance / 1000,
            series["outside_c"],
            HEAT_PUMP_KW,
            cooling_kw=HEAT_PUMP_KW,
            cop=1.5,
            cooling_cop=1.5,
            min_c=19,
            max_c=22,
            gains_kw=per_person / 1000 * occupancy(series),
            solar_m2=aperture,
            irradiance_w_m2=sun,
            initial_c=20.5,
            rule=energy.PI(2, 4e-3),
            name=name,
        )
        for name, (capacity, conductance, per_person, aperture) in ZONES.items()
    ]
    return energy.Site(
        energy.Grid(price, SELL_SHARE * price, carbon_g_kwh=series["carbon_g_kwh"]),
        energy.Load(series["load_a_kw"], name="load_a"),
        energy.Load(series["load_b_kw"], name="load_b"),
        energy.PV(240, sun, curtail=False),
        energy.Battery(
            180,
            200,
            charge_efficiency=0.92,
            discharge_efficiency=0.92,
            min_soc=0.1,
            max_soc=0.9,
            initial_soc=0.1,  # assumed: so that it brings no free energy
            wear_per_kwh=7.5e-3 / 2,  # the table's figure is for a kWh that goes in and out
            wear_per_kw=6.75e-4,
        ),
        *zones,
    )


def occupancy(series: pd.DataFrame) -> "pd.Series[float]":
    stamps = pd.DatetimeIndex(series.index)
    return pd.Series(
        PEOPLE * ((stamps.hour >= 9) & (stamps.hour < 17) & (stamps.day_of_week < 5)), stamps, float
    )


def identify(plant: energy.Site, series: pd.DataFrame) -> dict[str, energy.ZoneFit]:
    """Fit each zone to the first week, in which its band was moved about at random."""
    rng, stamps = np.random.default_rng(0), plant.stamps

    def shaken(zone: energy.Zone) -> energy.Zone:
        low, high = (pd.Series(rng.uniform(a, a + 1.5, len(stamps)), stamps) for a in (19, 20.5))
        return zone.replace(min_c=low, max_c=high, rule=energy.Modulating())

    experiment = plant.replace(*(shaken(plant[name]) for name in ZONES))
    table, week = energy.operate(experiment, None, end=stamps[WEEK]).table, series.iloc[:WEEK]
    return {
        name: energy.identify_zone(
            table[f"{name}.temperature_c"] + rng.normal(0, SENSOR_K, WEEK),
            table[f"{name}.heat_kw"],
            week["outside_c"],
            week["irradiance_w_m2"],
            occupancy(week),
        )
        for name in ZONES
    }


def predictors(place: tuple[float, float], zones: bool) -> dict[str, forecasts.SeriesForecaster]:
    """The paper's forecasts. It has none for the outside air; ours repeats the day before."""
    found = {
        "power_kw": forecasts.seasonal_naive("1 week"),
        "irradiance_w_m2": forecasts.hybrid(*place),
    }
    return found | ({"outside_c": forecasts.seasonal_naive()} if zones else {})


def load(setup: Setup, notes: list[str]) -> pd.DataFrame:
    """The days to run, after a week of history."""
    series, days = gather(SOURCES, setup, 2023, "15 min", notes), setup.days
    if not setup.has_own(SOURCES):
        days = days or DAYS
        # A run that is too long for the rest of the year starts earlier.
        first = min(int((series.index < START).sum()), len(series) - 96 * days)
        series = series.iloc[max(first - WEEK, 0) :]
    if len(series) <= WEEK:
        raise InputError("the series must be longer than a week, since the first is only history")
    return series.iloc[: WEEK + len(first_days(series.iloc[WEEK:], days))]


def run(setup: Setup) -> Result:
    notes: list[str] = []
    series, folder = load(setup, notes), setup.folder
    place = (synthetic.LATITUDE, synthetic.LONGITUDE) if folder is None else LONDON
    place = read_place(folder) if folder and setup.has_own(SOURCES) else place
    plant, start, count = site(series), series.index[WEEK], (len(series) - WEEK) / 96
    fits = identify(plant, series)
    believed = plant.replace(
        *(fit.apply(plant[name], occupancy(series)) for name, fit in fits.items())
    )

    def operate(case: str, carbon_per_kg: float) -> energy.Run:
        grid = plant.grid.replace(carbon_per_kg=carbon_per_kg)
        return energy.operate(
            believed.replace(grid),
            48,
            plant=plant,
            ruled=list(ZONES) if case == "CS1" else (),
            forecast=predictors(place, zones=case == "CS2"),
            sees_present=True,
            start=start,
            progress=setup.progress,
        )

    base = energy.operate(plant.replace(energy.Battery(0, 0)), None, start=start)
    front = {
        (case, price): operate(case, price) for case in ("CS1", "CS2") for price in CARBON_PER_KG
    }
    savings = pd.DataFrame(
        [
            (*key, (base.cost - done.cost) / count, (base.carbon_kg - done.carbon_kg) / count)
            for key, done in front.items()
        ],
        columns=["case", "carbon_per_kg", "saving_per_day", "carbon_saved_kg_per_day"],
    ).set_index(["case", "carbon_per_kg"])
    runs = {"CS0": base, "CS1": front["CS1", 0.0], "CS2": front["CS2", 0.0]}
    most = savings["carbon_saved_kg_per_day"].groupby("case").max()
    summary = {
        case: {
            "cost": done.cost,
            "cost_per_day": done.cost / count,
            "saving_per_day": (base.cost - done.cost) / count,
            "ageing_per_day": done.costs["ageing"] / count,
            "zones_kwh_per_day": done.kwh(*(f"{name}.power_kw" for name in ZONES)) / count,
            "heating_kwh_per_day": done.kwh(*(f"{name}.heating_kw" for name in ZONES)) / count,
            "cooling_kwh_per_day": done.kwh(*(f"{name}.cooling_kw" for name in ZONES)) / count,
            "carbon_kg_per_day": done.carbon_kg / count,
            "most_carbon_saved_kg_per_day": most.get(case, 0.0),
            "worst_discomfort_k": max(
                (each.worst for each in done.violations.values()), default=0.0
            ),
            "fallbacks": len(done.fallbacks),
        }
        for case, done in runs.items()
    }
    tables = {case: done.table for case, done in runs.items()} | {
        "series": series.iloc[WEEK:].rename_axis("time"),
        "front": savings,
        "forecasts": _sun_forecasts(series["irradiance_w_m2"], place),
        "identification": _identified(fits),
    }
    notes.append(
        f"Ours are daily means of {text.counted(round(count), 'day')} from {start.day} {start:%B}, "
        "and the paper's are for 2 April, in pounds."
    )
    return Result(
        "microgrid",
        "Bolzoni et al. (2021), Section 4",
        summary,
        PUBLISHED,
        tables,
        notes,
        setup.synthetic,
        labels=LABELS,
    )


def _sun_forecasts(sun: "pd.Series[float]", place: tuple[float, float]) -> pd.DataFrame:
    """The irradiance, and what was forecast for it one and five steps before."""
    stamps, hybrid = pd.DatetimeIndex(sun.index), forecasts.hybrid(*place)
    table = pd.DataFrame({"measured": sun, "clear_sky": forecasts.clear_sky_w_m2(stamps, *place)})
    table = table.iloc[WEEK:].rename_axis("time")
    for lead in (1, 5):
        made = (hybrid(sun.iloc[: i - lead + 1], stamps[i : i + 1]) for i in range(WEEK, len(sun)))
        table[f"hybrid_{lead}"] = np.concatenate(list(made))
    return table


def _identified(fits: dict[str, energy.ZoneFit]) -> pd.DataFrame:
    names = ["capacity_mj_k", "conductance_w_k", "w_per_person", "solar_m2"]
    found = {
        name: (3.6 * fit.capacity_kwh_k, 1e3 * fit.loss_kw_k, 1e3 * fit.kw_per_person, fit.solar_m2)
        for name, fit in fits.items()
    }
    true, fitted = (pd.DataFrame(each, names).T for each in (ZONES, found))
    return true.join(fitted.add_prefix("fitted_")).rename_axis("zone")
