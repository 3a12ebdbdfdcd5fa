"""A workshop with PV, a battery and a heat pump: a week under rules, under MPC, and resized."""

import numpy as np
import pandas as pd

from spmpc import energy

stamps = pd.date_range("2024-04-01", periods=7 * 24, freq="h")
hour = pd.Series(stamps.hour, stamps)
working, clouds = hour.between(8, 17), np.random.default_rng(0).uniform(0.3, 1, 7).repeat(24)
sun = clouds * energy.forecasts.clear_sky_w_m2(stamps, latitude=52, longitude=0)
outside = 8 + 4 * np.cos(np.pi * (hour - 15) / 12)

site = energy.Site(
    energy.Grid(0.15 + 0.2 * hour.between(16, 19), 0.05, import_kw=40),
    energy.Load(3 + 9 * working),
    energy.PV(30, sun),
    energy.Battery(40, 20, charge_efficiency=0.95, discharge_efficiency=0.95, initial_soc=0),
    energy.Zone(8, 0.8, outside, 12, cop=3, min_c=17 + 3 * working, max_c=23),
)
runs = {
    "rules": energy.operate(site, None),
    "MPC, yesterday": energy.operate(site, forecast="yesterday", sees_present=True),
    "MPC, perfect": energy.operate(site),
}
for name, run in runs.items():
    print(f"{name}: {run.cost:.2f}; failed checks: {', '.join(run.violations) or 'none'}")

capacity = energy.Size(price=400, years=15, interest=0.03, most=200)
design = energy.size(site.replace(site["battery"].replace(capacity_kwh=capacity)))
print(design)
