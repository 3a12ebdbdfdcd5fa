"""A charge on the highest power of each day, week, month or year."""

import numpy as np
import pandas as pd

from invariant.arrays import Array
from spmpc.energy.assets.base import Row, Window
from spmpc.energy.lp import Affine, Program

PERIODS = {"day": "D", "week": "W", "month": "M", "year": "Y"}


def openings(stamps: pd.DatetimeIndex, period: str) -> Array:
    """1 at each step that opens a period on the stamps' own clock, and otherwise 0."""
    periods = stamps.tz_localize(None).to_period(PERIODS[period])
    return np.append(False, periods[1:] != periods[:-1]).astype(float)


def model(program: Program, power: Affine, price: float, window: Window, state: Row) -> None:
    """Charge `price` for each period's peak, which the past may have raised already."""
    period = _periods(window)
    least = np.zeros(period[-1] + 1)
    least[0] = so_far(state, window)
    peak = program.variable("", least.shape, least)
    program.require("", power - peak[period], upper=0.0)
    program.minimise(price * peak)


def so_far(state: Row, window: Window) -> float:
    return 0.0 if window.now("opens") else float(state["peak_kw"])


def total(power: Array, window: Window) -> float:
    """The sum of the periods' peaks."""
    return float(pd.Series(power).groupby(_periods(window)).max().sum())


def _periods(window: Window) -> Array:
    opened = window["opens"].cumsum()
    return np.asarray((opened - opened[0]).astype(int))
