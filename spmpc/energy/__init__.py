"""Microgrids and grid services, from one set of assets. It loads pandas.

The published studies are in `spmpc.energy.studies`.
"""

from spmpc.base.errors import FallbackWarning
from spmpc.base.old_paths import OLD_PATHS
from spmpc.energy import forecasts
from spmpc.energy.assets.battery import Battery
from spmpc.energy.assets.identification import ZoneFit, identify_zone
from spmpc.energy.assets.resource import Resource
from spmpc.energy.assets.rules import PI, Modulating, OnOff
from spmpc.energy.assets.stochastic import StochasticZone
from spmpc.energy.assets.supply import PV, Grid, Load
from spmpc.energy.assets.tank import Tank
from spmpc.energy.assets.zone import Zone
from spmpc.energy.base.parameters import Size
from spmpc.energy.base.profiles import moved
from spmpc.energy.delivery.copula import SignalForecaster
from spmpc.energy.delivery.record import Delivery, ald, lpd
from spmpc.energy.delivery.tracking import Tracker
from spmpc.energy.lp import NoPlanError
from spmpc.energy.microgrid.operation import operate
from spmpc.energy.microgrid.scheduler import Plan, Scheduler
from spmpc.energy.microgrid.sizing import Design, SizeWarning, size
from spmpc.energy.network.network import Network
from spmpc.energy.reserve.following import Weights
from spmpc.energy.reserve.offer import Offer
from spmpc.energy.reserve.portfolio import Market, Portfolio
from spmpc.energy.reserve.replay import Replay
from spmpc.energy.reserve.robust import multi_stage
from spmpc.energy.reserve.scenario import plan_dispatch, two_stage
from spmpc.energy.reserve.signals import Interval, SignalSet, scenarios
from spmpc.energy.site.run import Run, Violation
from spmpc.energy.site.site import Site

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
    "SizeWarning",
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

OLD_PATHS.keep_names(__name__)
