"""How much reserve a battery and an office can offer, alone and together."""

import numpy as np
import pandas as pd

from spmpc import energy

stamps = pd.date_range("2024-01-01", periods=60 * 24, freq="h")
signal = pd.Series(np.random.default_rng(0).normal(0, 0.35, len(stamps)), stamps).clip(-1, 1)
days = energy.scenarios(signal)
signals, market = energy.SignalSet.fit(days[:40]), energy.Market(intraday="2 h")

battery = energy.Battery(20, 20)
office = energy.Zone(12, 0.8, outside_c=5, heating_kw=10, cop=3, min_c=19, max_c=23, initial_c=21)
for assets in ([battery], [office], [battery, office]):
    portfolio = energy.Portfolio(*assets, stamps=stamps[:24])
    offer = energy.multi_stage(portfolio, signals, market, recourse="6 h")
    broken = ", ".join(offer.replay(days[40:]).violations) or "none"
    names, capacity = " and ".join(portfolio.assets), offer.capacity_kw.mean()
    print(f"{names}: {capacity:.1f} kW; failed checks: {broken}")
