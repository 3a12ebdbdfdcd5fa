"""Fit on six winter weeks, replay the next three, and compare three controllers.

With no argument it uses the TMY3 year of Greensboro, North Carolina, that pvlib ships. Or give a
file, its columns of temperature (°C) and sun (W/m²), and a fixed offset for its clock:

    python real_weather.py weather.csv temp_c ghi_w_m2 +01:00
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pvlib

import spmpc
from spmpc import data

SHIPPED = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", "temp_air", "ghi", None
APERTURE = 0.03  # kW of gains per W/m², assumed
path, temperature, sun, timezone = sys.argv[1:] or SHIPPED

weather = data.read_series(path, [temperature, sun], timezone=timezone)
weather.columns = ["outside air", "sun"]
weather["sun"] *= APERTURE
weather["gains"] = np.where((weather.index.hour >= 8) & (weather.index.hour < 18), 30.0, 5.0)
past = weather[: 6 * 168]

for title, autoregressive in (
    ("Independent errors", False),
    ("With an error state", ["outside air"]),
):
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        fitted = data.fit(past, autoregressive=autoregressive)
    # The heater must hold the room through the coldest that the law allows, hour after hour.
    phi = fitted.persistence[0]
    coldest = -np.mean([law.support(-np.eye(3))[0] for law in fitted.laws]) / (1 - phi)
    heater = round(1.5 * 18.1 * (21.5 - coldest), -1)  # the zone loses 18.1 kW/K
    # The domain is wide enough never to matter.
    zone = spmpc.OfficeZone(step=3600, heater=heater, domain=(-2000, 2000))
    problem = fitted.apply(zone.problem().replace(x0=[21, 21, 12], start=0))
    future = weather[
        6 * 168 - bool(autoregressive) : 9 * 168
    ]  # an error state needs the hour before

    def thermostat(x, phase, heater=heater):
        setpoint = 21.5 if 5 <= phase < 18 else 18.0
        return np.clip(250 + 300 * (setpoint - x[0]), 0, heater)

    print(f"{title}: persistence {phi:.3f}, coldest {coldest:.0f} °C, heater {heater:.0f} kW")
    print(*(f"  Warning: {doubt.message}" for doubt in doubts), sep="\n")
    controllers = {
        "robust": spmpc.baselines.robust(problem),
        "stochastic": spmpc.Controller(problem),
        "thermostat": thermostat,
    }
    for name, controller in controllers.items():
        report = spmpc.replay(problem, future, controller=controller).report
        (loss,) = report.losses
        print(
            f"  {name:>10}: {report.cost.value:,.0f} kWh, discomfort {loss.mean.value:.3f} K "
            f"(worst {loss.largest:.2f}), {report.outside} of {report.steps} steps outside the "
            f"support, failed checks: {[check.name for check in report.failures] or 'none'}"
        )
