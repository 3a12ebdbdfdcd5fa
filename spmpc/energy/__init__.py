"""Microgrids and grid services, from one set of assets. It loads pandas.

The published studies are in `spmpc.energy.studies`.
"""

from spmpc.energy import forecasts
from spmpc.energy.assets.battery import Battery
from spmpc.energy.assets.resource import Resource
from spmpc.energy.assets.rules import PI, Modulating, OnOff
from spmpc.energy.assets.stochastic import StochasticZone
from spmpc.energy.assets.supply import PV, Grid, Load
from spmpc.energy.assets.tank import Tank
from spmpc.energy.assets.zone import Zone
from spmpc.energy.identification import ZoneFit, identify_zone
from spmpc.energy.lp import NoPlanError
from spmpc.energy.parameters import Size
from spmpc.energy.profiles import moved
from spmpc.energy.run import Run, Violation
from spmpc.energy.scheduler import FallbackWarning, Plan, Scheduler, operate
from spmpc.energy.services.copula import SignalForecaster
from spmpc.energy.services.delivery import Delivery, ald, lpd
from spmpc.energy.services.following import Weights
from spmpc.energy.services.network import Network
from spmpc.energy.services.offer import Offer
from spmpc.energy.services.portfolio import Market, Portfolio
from spmpc.energy.services.replay import Replay
from spmpc.energy.services.robust import multi_stage
from spmpc.energy.services.scenario import plan_dispatch, two_stage
from spmpc.energy.services.signals import Interval, SignalSet, scenarios
from spmpc.energy.services.tracking import Tracker
from spmpc.energy.site import Site
from spmpc.energy.sizing import Design, size

__all__ = [
    "PI",
    "PV",
    "Battery",
    "Delivery",
    "Design",
    "FallbackWarning",
    "Grid",
    "Interval",
    "Load",
    "Market",
    "Modulating",
    "Network",
    "NoPlanError",
    "Offer",
    "OnOff",
    "Plan",
    "Portfolio",
    "Replay",
    "Resource",
    "Run",
    "Scheduler",
    "SignalForecaster",
    "SignalSet",
    "Site",
    "Size",
    "StochasticZone",
    "Tank",
    "Tracker",
    "Violation",
    "Weights",
    "Zone",
    "ZoneFit",
    "ald",
    "forecasts",
    "identify_zone",
    "lpd",
    "moved",
    "multi_stage",
    "operate",
    "plan_dispatch",
    "scenarios",
    "size",
    "two_stage",
]
