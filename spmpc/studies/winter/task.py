"""What every controller of the winter is asked to do. Arrays by phase last a week."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.model.constraint import Constraint

STEP, WEEK = 1800.0, 336
LOG_START, WINTER_START = pd.Timestamp("2018-11-05"), pd.Timestamp("2018-12-03")
COMFORT, LEAST = 21.0, 12.0  # °C
ALLOWED, MAX_LOSS = 0.1, 2.0  # K
OPENS, CLOSES = 8.0, 18.0

HOURS = np.arange(WEEK) % 48 / 2
WORKDAY = np.arange(WEEK) < 5 * 48
OCCUPIED = WORKDAY & (HOURS >= OPENS) & (HOURS < CLOSES)

FLAT = np.ones(WEEK)
TIME_OF_USE = np.where(WORKDAY & (HOURS >= 7) & (HOURS < 19), 0.30, 0.10)
"""Prices of a kWh. They are assumed, and no utility's."""


def comfort(g: ArrayLike, name: str = "comfort", counted: bool = True) -> Constraint:
    """With its account, or else as a plain bound."""
    h = -np.where(OCCUPIED, COMFORT, LEAST)
    if not counted:
        return Constraint(g, h, counted=False, name=name)
    return Constraint(g, h, "hinge", ALLOWED, MAX_LOSS, counted=OCCUPIED.tolist(), name=name)


def forecast(past: Array, steps: int) -> Array:
    """The outside air stays as it is, and there is no sun after the present step."""
    return np.array([[past[-1, 0], 0.0]])
