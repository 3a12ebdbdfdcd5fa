"""A year of measured weather, at hourly prices: the thesis's rule, and priced spending.

With no argument it takes January and February of the typical year of Greensboro, North Carolina,
that pvlib ships, and a tariff that triples from 06:00 to 11:00. Or give a whole year as two CSV
files with stamps in UTC:

    python real_weather.py weather.csv prices.csv

The weather has the columns temp_c and ghi_w_m2, whose irradiance is the mean of the hour before
its stamp, as Open-Meteo's is. The prices have the column price_eur_mwh.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import spmpc
from spmpc import baselines, data

APERTURE = 0.03  # kW of gains per W/m², assumed
problem = spmpc.load_problem(Path(__file__).parent / "problems" / "office-forecast.toml")

if sys.argv[1:]:
    measured = data.read_series(sys.argv[1], ["temp_c", "ghi_w_m2"])
    air, sun = measured["temp_c"], measured["ghi_w_m2"].shift(-1, fill_value=0)
    prices = data.read_series(sys.argv[2], "price_eur_mwh")["price_eur_mwh"] / 1000
    air, sun = air[: prices.index[-1]], sun[: prices.index[-1]]
else:
    shipped = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    measured = data.read_series(shipped)[:"2001-02-28"]
    air, sun = measured["temp_air"], measured["ghi"]
    prices = pd.Series(np.where((air.index.hour >= 6) & (air.index.hour < 11), 0.3, 0.1), air.index)

gains = np.where((air.index.hour >= 8) & (air.index.hour < 18), 30.0, 5.0)
weather = pd.DataFrame({"air": air, "sun": APERTURE * sun, "gains": gains})
if not sys.argv[1:]:  # the problem file is for Danish weather
    fitted = data.fit(weather, forecast="persistence")
    problem = fitted.apply(problem).replace(input=spmpc.Polytope.box(0, 1200))

# The room must stay below 26 °C, which takes a chiller. Its flat tariff is above any negative
# price, so that no plan earns by heating and cooling at once.
(A, B, D), (heater,) = problem.system.at(0), problem.phases[0].input.bounds()[1]
problem = problem.replace(
    system=spmpc.System(A, np.hstack([B, -B]), D, step=3600),
    input=spmpc.Polytope.box([0, 0], [heater, 600]),
    constraints=[*problem.constraints, spmpc.Constraint([1, 0, 0], 26, counted=False, name="heat")],
    price=[0.1, 0.1],
    layers="auto",
)
tariffs = pd.DataFrame({"heating": prices, "cooling": 0.1})

settings = {
    "thesis's rule, horizon 1": {},
    "thesis's rule, horizon 24": {"horizon": 24},
    "priced, horizon 24": {"horizon": 24, "spending": "priced"},
}
sets, replays = spmpc.compute_sets(problem), {}
for name, changes in settings.items():
    controller = spmpc.Controller(problem.replace(**changes), sets)
    replays[name] = runs = spmpc.replay(problem, weather, controller=controller, prices=tariffs)
optimum = baselines.perfect_foresight(runs)

for name, runs in replays.items():
    print(
        f"{name}: {runs.cost[0]:,.0f} EUR, {optimum.gap(runs):.1%} above perfect "
        f"foresight; {runs.u.sum():,.0f} kWh, largest average {runs.average.max():.4f} K, "
        f"room up to {runs.x[0, :, 0].max():.1f} °C. {runs.report.verdict}"
    )
print(
    f"perfect foresight: {optimum.cost[0]:,.0f} EUR; {optimum.u.sum():,.0f} kWh, "
    f"room up to {optimum.x[0, :, 0].max():.1f} °C"
)
