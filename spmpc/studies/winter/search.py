"""The cheapest thermostat setting that keeps the mean shortfall.

EnergyPlus is too slow to try thousands. So each is judged by how the model says that it would
change a run that EnergyPlus has made; the caller runs the best, and searches again from it.
"""

import itertools

import numpy as np

from invariant.base.arrays import Array, Indices
from spmpc.studies.winter import task
from spmpc.studies.winter.policies import Setting, Thermostat

_STARTS = np.arange(3, 8.1, 0.5)
_POINTS = task.COMFORT + np.append(np.arange(-30, -6) / 10, np.arange(-30, 76) / 50)
_SETBACKS = task.LEAST + np.arange(8)


def better_setting(
    used: Thermostat, phases: Indices, rooms: Array, powers: Array, prices: Array, most: float
) -> Setting:
    """From a run under `used`. If no setting keeps the mean within `most`, the nearest wins."""
    every = Setting(*np.transpose(list(itertools.product(_STARTS, _POINTS, _SETBACKS))))
    A, B, (C,) = used.model.A, used.model.B, used.model.C
    change = np.zeros((len(A), len(every.start)))  # of the state, from the run's
    cost, shortfall = np.zeros((2, len(every.start)))
    for phase, room, power, unheated in zip(phases, rooms, powers, used.unheated, strict=True):
        if task.OCCUPIED[phase]:
            shortfall += np.maximum(task.COMFORT - room - C @ change, 0)
        change = A @ change
        own = used.power(every.target(phase) - unheated - C @ change)
        change += B * (own - power)
        cost += prices[phase] * own
    fits = shortfall <= most * task.OCCUPIED[phases].sum()
    best = np.where(fits, cost, np.inf).argmin() if fits.any() else shortfall.argmin()
    return Setting(*(float(each[best]) for each in every))
