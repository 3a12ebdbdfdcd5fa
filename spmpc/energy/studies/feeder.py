"""Chapter 4 of the thesis: three batteries hold a feeder's voltage, shave a peak and offer reserve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from invariant.convert import optional
from invariant.errors import InputError
from spmpc import energy
from spmpc.data import read_series, resample
from spmpc.energy.profiles import Series, seconds
from spmpc.energy.services.tables import read_table
from spmpc.energy.studies import buildings, swiss, synthetic
from spmpc.energy.studies.result import Figures, Result
from spmpc.energy.studies.sources import Setup, gather, need

# Tables 4.2 and 4.3. The loads' power factor is not given, and is assumed to be 1.
LOADS = {"warehouse_kw": (60.0, 11), "medium_office_kw": (118.0, 12), "small_office_kw": (11.0, 27)}
BATTERIES = {"reserve": (1000, 500, 0.012), "voltage": (800, 600, 0.014), "peak": (400, 200, 0.005)}
PV_KW, BAND_PU = 1000.0, (0.9, 1.05)
MARKET, RECOURSE = energy.Market(intraday="2 h", block="6 h"), "6 h"

SLACK_PU = (
    1.04  # assumed: high enough that the PV causes the overvoltage which the thesis describes
)
PEAK_SHARE = 0.8  # assumed: the limit, as a share of that day's peak at its bus
COVERAGE = 0.9  # assumed: the share of the month's days that the sun's interval holds, at each step
DAYS = {"summer": "06-21", "winter": "01-18"}  # assumed; Wednesdays in the loads' year

PUBLISHED: Figures = {"summer": {"capacity_kw": 430}, "winter": {"capacity_kw": 580}}


class Feeder(NamedTuple):
    """A network as a function of its limits, the buses of `BATTERIES` and of the PV, and the step."""

    network: Callable[..., energy.Network]
    batteries: list[int]
    panels: list[int]
    step: str


def feeder_of(setup: Setup, notes: list[str]) -> Feeder:
    if setup.folder is None:
        notes.append("The network is pandapower's case33bw, at hourly steps.")
        net = optional("pandapower.networks").case33bw()
        net.ext_grid["vm_pu"] = SLACK_PU
        return Feeder(lambda **limits: energy.Network(net, **limits), [1, 6, 20], [6, 7], "1 h")
    names, places = ["buses", "lines", "places"], [1, 30, 40, 31, 32]
    if (setup.folder / "buses.csv").exists():
        *paths, where = (setup.folder / f"{name}.csv" for name in names)
        places = read_table(where, "places", [*BATTERIES, "pv1", "pv2"])[:, 0].astype(int).tolist()
    else:
        paths = [need(setup.folder, f"feeder56_{name}.csv", names) for name in names[:2]]
    notes.append(f"The network is {paths[0].name} and {paths[1].name}.")

    def network(**limits: Any) -> energy.Network:
        return energy.Network.from_tables(*paths, slack_pu=SLACK_PU, **limits)

    return Feeder(network, places[:3], places[3:], "15 min")


def profiles_of(setup: Setup, step: str, notes: list[str]) -> pd.DataFrame:
    """A year of each kind of building's load, at the thesis's peaks."""
    if setup.folder is None:
        stamps = pd.date_range("2017", "2018", freq="h", inclusive="left")
        table = pd.DataFrame(
            {kind: synthetic.business(0.5, 0.3, seed)(stamps) for seed, kind in enumerate(LOADS)}
        )
    else:
        path = need(setup.folder, "load_doe_chicago.csv", [])
        table = read_series(path, list(LOADS), start="2017-01-01")  # it starts on a Sunday
        table /= table.max()
        notes.append(f"The loads are {path.name}.")
    return resample(table, step) * [peak for peak, _ in LOADS.values()]


def portfolio(feeder: Feeder, profiles: pd.DataFrame, case: str) -> energy.Portfolio:
    """The loads are dealt to the buses at random, but for a medium office where the peak is shaved."""
    day = profiles.loc[f"2017-{DAYS.get(case, DAYS['summer'])}" :][
        : round(86_400 / seconds(profiles.index))
    ]
    shaved = feeder.batteries[2]
    peak = {} if case == "winter" else {shaved: PEAK_SHARE * day["medium_office_kw"].max()}
    network = feeder.network(voltage_pu=BAND_PU, own_loads=False, peak_kw=peak)
    rng, kinds = (
        np.random.default_rng(0),
        [kind for kind, (_, count) in LOADS.items() for _ in range(count)],
    )
    kinds.remove("medium_office_kw")
    free = [bus for bus in network.buses if bus not in (network.slack, shaved, *feeder.panels)]
    dealt = [
        (shaved, "medium_office_kw"),
        *zip(rng.permutation(free).tolist(), rng.permutation(kinds).tolist(), strict=False),
    ]
    placed: list[tuple[int, Any]] = [
        (bus, energy.Load(day[kind], name=f"load{bus}")) for bus, kind in dealt
    ]
    placed += [(bus, energy.PV(PV_KW, 0.0, name=f"pv{i}")) for i, bus in enumerate(feeder.panels)]
    placed += [
        (bus, energy.Battery(kwh, kva, reactive=True, resistance_ohm=ohms, name=name))
        for bus, (name, (kwh, kva, ohms)) in zip(feeder.batteries, BATTERIES.items(), strict=True)
    ]
    return energy.Portfolio(
        *(asset for _, asset in placed),
        network=network,
        buses={asset.name: bus for bus, asset in placed},
        providers=["reserve"] if case == "separate" else None,
    )


def sunshine(irradiance: Series, case: str) -> tuple[energy.Interval, pd.DataFrame]:
    """The interval from every other day of two months around the day, and the days between."""
    middle = pd.Timestamp(f"2024-{DAYS.get(case, DAYS['summer'])}").dayofyear
    days = energy.scenarios(irradiance)
    near = days[np.abs((pd.DatetimeIndex(days.index).dayofyear - middle + 183) % 366 - 183) <= 30]
    if len(near) < 4:
        raise InputError("the irradiance must cover some days around both 18 January and 21 June")
    return energy.Interval.fit(near[::2], COVERAGE), near[1::2]


def plan(
    assets: energy.Portfolio, signals: energy.SignalSet, sun: energy.Interval, **options: Any
) -> energy.Offer:
    return energy.multi_stage(assets, signals, MARKET, recourse=RECOURSE, sun=sun, **options)


def run(setup: Setup) -> Result:
    notes: list[str] = []
    feeder = feeder_of(setup, notes)
    source = {"irradiance_w_m2": buildings.WEATHER["irradiance_w_m2"]}
    irradiance = gather(source, setup, 2024, feeder.step, notes)["irradiance_w_m2"]
    profiles = profiles_of(setup, feeder.step, notes)
    planned, tested = map(energy.scenarios, swiss.signal(setup, feeder.step, notes))
    signals, summary, tables = energy.SignalSet.fit(planned), {}, dict[str, pd.DataFrame]()
    for case in tqdm(
        ("summer", "winter", "separate"),
        delay=1,
        leave=False,
        disable=None if setup.progress else True,
    ):
        sun, days = sunshine(irradiance, case)
        suns = np.resize(days.to_numpy(), tested.shape)
        offer = plan(portfolio(feeder, profiles, case), signals, sun)
        replay, brightest = offer.replay(tested, suns), offer.replay(tested[:1], sun.high)
        inside = signals.contains(tested) & ((suns >= sun.low) & (suns <= sun.high)).all(axis=1)
        exact, idle = replay.exact, offer.model.voltages
        summary[case] = {
            "capacity_kw": offer.capacity_kw.mean(),
            "least_capacity_kw": offer.capacity_kw.min(),
            **swiss.out_of_sample(replay),
            "signals_outside_set": int((~signals.contains(tested)).sum()),
            "days_outside_sets": int((~inside).sum()),
            "ac_steps_violated": sum(found.steps for found in exact.violations.values()),
            "ac_highest_voltage_pu": exact.voltage_pu.max(),
            "ac_voltage_error_pu": exact.errors["voltage_pu"],
            "uncontrolled_voltage_pu": (idle.constant + idle.weights[:, -1]).max(),
            "linearisation_margin": offer.margin,
        }
        quantities = [
            f"{name}.{each}"
            for name in BATTERIES
            for each in ("stored_kwh", "power_kw", "reactive_kvar")
        ]
        peaks = [f"bus {feeder.batteries[2]}.power_kw"] * (case != "winter")
        tables |= {
            case: offer.table,
            f"{case}-tests": replay.table(["signal", "trade_kw", "power_kw", *quantities, *peaks]),
            f"{case}-voltages": pd.DataFrame(
                {
                    "uncontrolled": (idle.constant + idle.weights[:, -1]).max(axis=0),
                    "controlled": brightest.exact.voltage_pu[0].max(axis=0),
                },
                offer.table.index,
            ),
        }
    return Result("feeder", "Fabietti (2019), Section 4.7", summary, PUBLISHED, tables, notes)
