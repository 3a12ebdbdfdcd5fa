"""Microgrids from one set of assets: scheduling and sizing. It loads pandas.

The published studies are in `spmpc.energy.studies`.
"""

from spmpc.energy import forecasts
from spmpc.energy.assets.battery import Battery
from spmpc.energy.assets.rules import PI, Modulating, OnOff
from spmpc.energy.assets.stochastic import StochasticZone
from spmpc.energy.assets.supply import PV, Grid, Load
from spmpc.energy.assets.tank import Tank
from spmpc.energy.assets.zone import Zone
from spmpc.energy.identification import ZoneFit, identify_zone
from spmpc.energy.lp import NoPlanError
from spmpc.energy.parameters import Size
from spmpc.energy.profiles import moved
from spmpc.energy.run import Run
from spmpc.energy.scheduler import FallbackWarning, Plan, Scheduler, operate
from spmpc.energy.site import Site
from spmpc.energy.sizing import Design, size

__all__ = [
    "PI",
    "PV",
    "Battery",
    "Design",
    "FallbackWarning",
    "Grid",
    "Load",
    "Modulating",
    "NoPlanError",
    "OnOff",
    "Plan",
    "Run",
    "Scheduler",
    "Site",
    "Size",
    "StochasticZone",
    "Tank",
    "Zone",
    "ZoneFit",
    "forecasts",
    "identify_zone",
    "moved",
    "operate",
    "size",
]
