"""Chapter 6 of the thesis: a small battery, alone and with a cooled hall, day after day."""

import dataclasses
from typing import Any

import pandas as pd
from tqdm import tqdm

from invariant.errors import InputError
from spmpc import energy
from spmpc.energy.profiles import Series
from spmpc.energy.studies import buildings, swiss
from spmpc.energy.studies.result import Figures, Result
from spmpc.energy.studies.sources import Setup, first_days, gather

START, DAYS = "2024-08-01", 9
BATTERY = energy.Battery(5, 5, charge_efficiency=0.97, discharge_efficiency=0.97)
HALF_BAND_K, USUAL_HALF_BAND_K = 2.0, 0.5  # assumed: in the service, and under its own controller
NOISE_K = 0.05  # assumed, on each state at each step and on the sensor
OCCUPIED = (8, 18)  # assumed

# The prices are assumed, in francs. The signal's energy is settled a fifth above or below the rest.
ENERGY_PER_KWH, PENALTY_PER_KWH = 0.04, 0.1
MARKET = energy.Market(
    intraday="45 min", tolerance=0.05, reward_per_kw_h=0.025, energy_per_kwh=ENERGY_PER_KWH
)

PUBLISHED: Figures = {
    "battery": {
        "capacity_kw": 3.4,
        "least_capacity_kw": 3.4,
        "most_capacity_kw": 3.4,
        "cost_per_day": 8.15,
    },
    "battery+building": {
        "capacity_kw": 5.96,
        "least_capacity_kw": 4.38,
        "most_capacity_kw": 6.72,
        "cost_per_day": 5.94,
    },
}


def run(setup: Setup) -> Result:
    notes: list[str] = []
    weather, days = gather(buildings.WEATHER, setup, 2024, "15 min", notes), setup.days or DAYS
    weather = first_days(
        weather if weather.attrs["own"] else weather.loc[pd.Timestamp(START, tz="UTC") :], days
    )
    history, later = swiss.signal(dataclasses.replace(setup, days=days), "15 min", notes)
    fast = swiss.fast_signal(setup, later, notes)
    if weather.index[0].time() != later.index[0].time():
        raise InputError("the weather must start at midnight")
    weather = weather.set_axis(later.index)
    forecaster, seen = energy.SignalForecaster(history), swiss.both_signs(energy.scenarios(history))
    count = 20
    if setup.folder is None:
        seen, count = swiss.both_signs(energy.scenarios(history)[:8]), 6
        notes.append("For speed, it plans on only 8 of those days, and tracks with 6 scenarios.")

    def hall(half_band_k: float) -> energy.Resource:
        return buildings.hall(900, weather["outside_c"], weather["irradiance_w_m2"], half_band_k)

    usual = energy.operate(energy.Site(energy.Grid(ENERGY_PER_KWH), hall(USUAL_HALF_BAND_K)), None)
    summary, tables = {}, {"forecaster": forecaster.score(later)}
    cases: dict[str, list[Any]] = {
        "battery": [BATTERY],
        "battery+building": [BATTERY, hall(HALF_BAND_K)],
    }
    for case, assets in cases.items():
        portfolio = energy.Portfolio(*assets, stamps=pd.DatetimeIndex(later.index))
        tracker = energy.Tracker(
            portfolio, forecaster, scenarios=count, process_noise=NOISE_K, sensor_noise=NOISE_K
        )
        mornings = tqdm(
            later.index[::96], delay=1, leave=False, disable=None if setup.progress else True
        )
        done = [_one_day(tracker, seen, fast, morning) for morning in mornings]
        table = pd.concat([each.table for each in done])
        costs = pd.DataFrame(
            [
                each.costs(PENALTY_PER_KWH, 1.2 * ENERGY_PER_KWH, 0.8 * ENERGY_PER_KWH)
                for each in done
            ],
            later.index[::96].rename("day"),
        )
        if case == "battery":
            table = table.join(usual.table.filter(like="hall."))
            costs["baseline"] += (
                ENERGY_PER_KWH * table["hall.power_kw"].to_numpy().reshape(days, -1).sum(axis=1) / 4
            )
        hours = pd.DatetimeIndex(table.index).hour
        summary[case] = {
            "capacity_kw": table["capacity_kw"].mean(),
            "least_capacity_kw": table["capacity_kw"].min(),
            "most_capacity_kw": table["capacity_kw"].max(),
            "cost_per_day": costs.sum(axis=1).mean(),
            **{f"{kind}_per_day": cost for kind, cost in costs.mean().items()},
            "missed_kwh_per_day": sum(each.missed_kwh for each in done) / days,
            "time_missed_percent": 100
            * sum(_broken(each, "tracking_error_kw").steps for each in done)
            / len(fast),
            "worst_discomfort_k": max(_broken(each, "hall.y1").worst for each in done),
            "lpd_percent": 100
            * energy.lpd(
                table["hall.y1"], buildings.HALL_C, (hours >= OCCUPIED[0]) & (hours < OCCUPIED[1])
            ),
        }
        tables |= {case: table, f"{case}-costs": costs, f"{case}-first-day-fast": done[0].fast}
    notes.append(
        "The hall's model and the prices are assumed. Alone, the battery's costs include the hall's."
    )
    return Result("regulation", "Fabietti (2019), Section 6.7", summary, PUBLISHED, tables, notes)


def _one_day(
    tracker: energy.Tracker, seen: pd.DataFrame, signal: Series, morning: pd.Timestamp
) -> energy.Delivery:
    """As in the thesis, the plan seeks capacity alone, and prices come in only afterwards."""
    market = dataclasses.replace(MARKET, energy_per_kwh=0.0)
    offer = energy.two_stage(tracker.portfolio, seen, market, start=morning, state=tracker.state)
    return tracker.deliver(dataclasses.replace(offer, market=MARKET), signal)


def _broken(delivery: energy.Delivery, limit: str) -> energy.Violation:
    return delivery.violations.get(limit, energy.Violation(0, 0.0, 0.0))
