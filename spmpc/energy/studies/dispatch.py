"""Chapter 7 of the thesis: a feeder keeps to its day-ahead plan, with a battery and with offices."""

from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from invariant.errors import InputError
from spmpc import energy
from spmpc.energy.studies import buildings, synthetic
from spmpc.energy.studies.result import Figures, Result
from spmpc.energy.studies.sources import NOT_NEGATIVE, Setup, Source, first_days, gather

PEAK_KW, PV_KW = 350.0, 95.0
_PROFILES = "load_pv_simbench_2016.csv"
SOURCES = buildings.WEATHER | {
    "load_kw": Source(_PROFILES, "mv_semiurb", synthetic.business(1, 0.5, 11, 0.5), peak=PEAK_KW),
    "pv_kw": Source(_PROFILES, "PV3", synthetic.weather("ghi"), peak=PV_KW, allowed=NOT_NEGATIVE),
}
START, DAYS = "2016-12-01", 12
PLANNED_DAYS, LEARNING_DAYS = 30, 14

BATTERY = energy.Battery(
    560, 720, charge_efficiency=0.97, discharge_efficiency=0.97
)  # efficiencies assumed
WEIGHTS = energy.Weights(comfort=0.01, battery=100)  # assumed: the aim is to spare the battery
NOISE_K = 0.02  # assumed

PUBLISHED: Figures = {
    "battery": {"battery_kwh": 213.74, "mean_battery_kwh": 81.64},
    "battery+building": {"battery_kwh": 84.28, "mean_battery_kwh": 18.02},
}


def day_ahead(series: pd.DataFrame) -> "pd.Series[float]":
    """An assumed forecast: the load of the two weeks before, less the PV of the last seven days."""
    load = sum(series["load_kw"].shift(24 * days) for days in (7, 14)) / 2
    return pd.Series(load - sum(series["pv_kw"].shift(24 * days) for days in range(1, 8)) / 7)


def run(setup: Setup) -> Result:
    notes: list[str] = []
    series, first = gather(SOURCES, setup, 2016, "1 h", notes), 24 * (LEARNING_DAYS + PLANNED_DAYS)
    days = setup.days
    if not series.attrs["own"]:
        series, days = (
            series.loc[pd.Timestamp(START, tz="UTC") - pd.Timedelta(hours=first) :],
            days or DAYS,
        )
    if len(series) < first + 24:
        raise InputError(f"the series need over {first // 24} days, since those are only history")
    days = days or (len(series) - first) // 24
    later, forecast = first_days(series.iloc[first:], days), day_ahead(series)
    actual = series["load_kw"] - series["pv_kw"]
    history, errors = (
        (forecast - actual).iloc[24 * LEARNING_DAYS : first],
        (forecast - actual)[later.index],
    )
    seen = energy.scenarios(history)
    forecaster = energy.SignalForecaster(history, "12 h", "12 h", bounded=False)
    offices = buildings.offices(
        [1.25], 3600, later["outside_c"], later["irradiance_w_m2"], copies=24
    )

    summary, tables = {}, dict[str, pd.DataFrame]()
    cases: dict[str, list[Any]] = {"battery": [BATTERY], "battery+building": [BATTERY, offices]}
    for case, assets in cases.items():
        portfolio = energy.Portfolio(*assets, stamps=pd.DatetimeIndex(later.index))
        tracker = energy.Tracker(
            portfolio, forecaster, weights=WEIGHTS, process_noise=NOISE_K, sensor_noise=NOISE_K
        )
        done, used = [], []
        for morning in tqdm(
            later.index[::24], delay=1, leave=False, disable=None if setup.progress else True
        ):
            before = tracker.state.get("battery.stored_kwh", 280.0)
            offer = energy.plan_dispatch(
                portfolio, seen, WEIGHTS, start=morning, state=tracker.state
            )
            done.append(tracker.deliver(offer, errors))
            used.append(np.ptp([before, *done[-1].table["battery.stored_kwh"]]))
        table, planned = pd.concat([each.table for each in done]), done[0].offer.replay(seen)
        table["plan_kw"] = forecast + table["baseline_kw"]
        table["feeder_kw"] = actual + table["power_kw"]
        stored = planned["battery.stored_kwh"].to_numpy()
        summary[case] = {
            "battery_kwh": max(used),
            "mean_battery_kwh": float(np.mean(used)),
            "planned_battery_kwh": np.ptp(
                np.vstack([np.full(len(seen), 280.0), stored]), axis=0
            ).max(),
            "battery_kw": table["battery.power_kw"].abs().max(),
            "missed_kwh": sum(each.missed_kwh for each in done),
            "worst_discomfort_k": max(
                each.violations.get("offices.y1", (0, 0.0))[1] for each in done
            ),
        }
        names = ["signal", "battery.stored_kwh", "battery.power_kw", "offices.y1"]
        tables |= {case: table, f"{case}-planned": planned.table(names[: 2 + len(assets)])}
    notes.append(
        f"Ours are for {days} days in closed loop, after the {PLANNED_DAYS} that are planned on. "
        "The thesis's are for its plan alone. The offices' model is assumed."
    )
    return Result("dispatch", "Fabietti (2019), Table 7.2", summary, PUBLISHED, tables, notes)
