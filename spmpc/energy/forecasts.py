"""Forecasters. Each is a function of a series' past and of the stamps to predict."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError
from spmpc.base.clock import DAY
from spmpc.base.schedule import Duration, as_seconds
from spmpc.data.grid import seconds
from spmpc.energy.base.parameters import Range
from spmpc.energy.base.profiles import Series, as_stamps, duration

__all__ = ["clear_sky", "clear_sky_w_m2", "hybrid", "persistence", "seasonal_naive"]

SeriesForecaster = Callable[[Series, pd.DatetimeIndex], ArrayLike]
_Sky = Callable[[Any, float], Array]  # the mean irradiance over steps, from their starts and length

_BRIGHT_W_M2 = 50.0  # under a dimmer clear sky, the ratio to it is mostly noise
_CLEAREST = 1.2  # the most that the ratio may be, so that one bright reading does not scale a day
_SAMPLE_S = 900  # the sun moves under 4° in this time, so one sample stands for it


def seasonal_naive(lag: Duration = "1 day", *, clock: bool = True) -> SeriesForecaster:
    """A forecaster that repeats the latest known value a whole number of lags before.

    Where the past is too short for that, it repeats the last value.

    Parameters
    ----------
    lag : str or timedelta
        A duration such as "1 day" or "1 week".
    clock : bool
        Whether a lag of whole days follows the past's clock when that changes, as people do: a
        peak at 18:00 stays at 18:00. With False a day is always 24 hours, as for the sun.

    Returns
    -------
    callable
        ``f(past, stamps)``, which gives a (stamps,) array, for the `forecast` of a `Scheduler`.

    Raises
    ------
    InputError
        If `lag` is no duration. The forecaster raises it if that is not a whole number of steps.

    Examples
    --------
    >>> import pandas as pd
    >>> from spmpc.energy import forecasts
    >>> stamps = pd.date_range("2024-01-01", periods=7, freq="h")
    >>> past = pd.Series([1.0, 2.0, 3.0, 4.0], stamps[:4])
    >>> forecasts.seasonal_naive("2 h")(past, stamps[4:]).tolist()
    [3.0, 4.0, 3.0]
    """
    return functools.partial(_repeated, lag, as_seconds(lag, "lag"), bool(clock))


def persistence(lag: Duration = "1 day", *, clock: bool = True) -> SeriesForecaster:
    """Old name of `seasonal_naive`."""
    return seasonal_naive(lag, clock=clock)


def _repeated(
    lag: Duration, length: float, clock: bool, past: Series, stamps: pd.DatetimeIndex
) -> Array:
    known, step = past.to_numpy(), _step(past, stamps) or length
    if length % step:
        raise InputError(f"the lag {lag!r} is not a whole number of steps of {duration(step)}")
    ahead = (_utc(stamps) - _utc(past.index)[-1]) / np.timedelta64(1, "s")
    places = len(known) - 1 - np.round(-ahead % length / step).astype(int)
    if clock and not length % DAY and stamps.tz and getattr(past.index, "tz", None):
        # An hour that the clocks skipped is found two lags back.
        recent = pd.DatetimeIndex(past.index[-round((2 * length + DAY) / step) :])
        same = _same_time(recent, stamps, length)
        places = np.where(same >= 0, len(known) - len(recent) + same, places)
    return np.asarray(known[np.where(places >= 0, places, -1)])


def _same_time(past: pd.DatetimeIndex, stamps: pd.DatetimeIndex, length: float) -> Indices:
    """For each stamp, the latest of `past` that its clock puts whole lengths before; or -1."""
    known, wanted = (
        (_utc(each.tz_localize(None)) - np.datetime64(0, "s")) % np.timedelta64(int(length), "s")
        for each in (past, stamps.tz_convert(past.tz))
    )
    order = np.argsort(known, kind="stable")
    latest = order[np.searchsorted(known[order], wanted, side="right") - 1]
    return np.where(known[latest] == wanted, latest, -1)


def clear_sky_w_m2(stamps: pd.DatetimeIndex, latitude: float, longitude: float) -> Series:
    """Robledo and Soler's horizontal irradiance under a clear sky.

    Parameters
    ----------
    stamps : DatetimeIndex
        The start of each step, evenly spaced.
    latitude, longitude : float
        In degrees, positive north and east. Stamps with no time zone are taken as UTC.

    Returns
    -------
    Series
        The mean over each step, in W/m².

    Raises
    ------
    InputError
        If the stamps are uneven or fewer than two, or a coordinate is out of range.
    """
    sky = _sky(latitude, longitude)
    return pd.Series(sky(_utc(as_stamps(stamps, "stamps")), seconds(stamps)), stamps)


def clear_sky(latitude: float, longitude: float) -> SeriesForecaster:
    """A forecaster of irradiance as if there were never a cloud.

    Parameters
    ----------
    latitude, longitude : float
        In degrees, positive north and east. Stamps with no time zone are taken as UTC.

    Returns
    -------
    callable
        ``f(past, stamps)``, which gives `clear_sky_w_m2` as a (stamps,) array.

    Raises
    ------
    InputError
        If a coordinate is out of range.
    """
    return functools.partial(_cloudless, _sky(latitude, longitude))


def _cloudless(sky: _Sky, past: Series, stamps: pd.DatetimeIndex) -> Array:
    return sky(_utc(stamps), _step(past, stamps))


def hybrid(latitude: float, longitude: float) -> SeriesForecaster:
    """A forecaster of irradiance: the clear sky, dimmed as much as it last was in daylight.

    The ratio is that of the past day's last step with a clear sky of 50 W/m² or more, and at most
    1.2. With no such step it is 1. Bolzoni et al. take the ratio at the present step, which is 0/0
    at night and wild at dawn.

    Parameters
    ----------
    latitude, longitude : float
        In degrees, positive north and east. Stamps with no time zone are taken as UTC.

    Returns
    -------
    callable
        ``f(past, stamps)``, which gives a (stamps,) array in W/m².

    Raises
    ------
    InputError
        If a coordinate is out of range.
    """
    return functools.partial(_dimmed, _sky(latitude, longitude))


def _dimmed(sky: _Sky, past: Series, stamps: pd.DatetimeIndex) -> Array:
    step = _step(past, stamps)
    day = slice(-math.ceil(DAY / (step or DAY)), None)
    clear = sky(_utc(past.index)[day], step)
    (bright,) = np.nonzero(clear >= _BRIGHT_W_M2)
    ratio = past.to_numpy()[day][bright[-1]] / clear[bright[-1]] if bright.size else 1.0
    return np.asarray(min(ratio, _CLEAREST) * sky(_utc(stamps), step))


def _utc(stamps: Any) -> Any:
    return stamps.to_numpy(f"datetime64[{stamps.unit}]")


def _step(past: Series, stamps: pd.DatetimeIndex) -> float:
    if len(past) > 1 or len(stamps) > 1:
        return seconds(past.index if len(past) > 1 else stamps)
    return float((stamps[0] - past.index[0]).total_seconds())


def _sky(latitude: float, longitude: float) -> _Sky:
    north = np.radians(Range(-90, 90).checked(latitude, "latitude"))
    return functools.partial(_irradiance, north, Range(-180, 180).checked(longitude, "longitude"))


def _irradiance(north: float, east: float, utc: Any, step: float) -> Array:
    parts = max(1, math.ceil(step / _SAMPLE_S))
    days = (utc - utc.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    days = days + (np.arange(parts)[:, None] + 0.5) * step / parts / DAY
    declination = np.radians(23.26) * np.sin(2 * np.pi * (np.floor(days) + 1 - 81) / 365)
    hour_angle = 2 * np.pi * (days + east / 360 - 0.5)
    height = np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    height = np.clip(height + np.sin(north) * np.sin(declination), 0.0, 1.0)
    found = 1159.24 * height**1.179 * np.exp(-0.0019 * np.degrees(np.arcsin(height)))
    return np.asarray(found.mean(axis=0))
