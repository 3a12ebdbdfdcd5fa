"""What a plan is told about the future of each series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from spmpc.base.files import prefixed
from spmpc.base.text import suggestion
from spmpc.energy import forecasts
from spmpc.energy.assets.base import Window
from spmpc.energy.base.parameters import Range
from spmpc.energy.base.profiles import Series, as_series, common_stamps
from spmpc.energy.forecasts import SeriesForecaster
from spmpc.energy.site.site import Fleet

ForecastChoice = str | SeriesForecaster | Mapping[str, Any]


class ForecastWindows:
    """The assets' windows, with forecasts in place of what is not yet known.

    A forecaster is given the past alone, which includes the present step if `sees_present`. At
    the very first stamp there is no past, so it is given that step's value.
    """

    def __init__(self, fleet: Fleet, forecast: ForecastChoice, sees_present: bool) -> None:
        self._fleet, self._sees_present = fleet, sees_present
        self._sources: dict[tuple[str, str], tuple[int, Range]] = {}
        self._jobs: list[tuple[Any, Series]] = []
        series = {
            (name, field): asset.allowed(field)
            for name, asset in fleet.assets.items()
            for field, value in asset.profiles().items()
            if isinstance(value, pd.Series) and field in asset.forecastable()
        }
        for (name, field), way in _ways(series, forecast).items():
            method = self._method(way, f"{name}.{field}", field in _WEATHER)
            if method is not None:
                actual = pd.Series(fleet.arrays[name][field], fleet.stamps)
                self._sources[name, field] = self._job(method, actual), series[name, field]

    def _method(self, way: Any, name: str, is_weather: bool) -> Any:
        if isinstance(way, pd.Series | pd.DataFrame):
            given = as_series(way, label := f"the forecast of {name}")
            common_stamps({name: self._fleet.stamps, label: pd.DatetimeIndex(given.index)})
            return given.to_numpy()
        if callable(way) and way in _MAKERS:
            raise InputError(f"{way.__name__} makes a forecaster: call it, as {way.__name__}(...)")
        if callable(way):
            return way
        if not isinstance(way, str) or way not in _NAMED:
            raise InputError(
                f'the forecast of {name} must be "perfect", "yesterday", a series, or a function '
                f"of (past, stamps), not {way!r:.40}"
            )
        return _BY_THE_SUN if is_weather and way != "perfect" else _NAMED[way]

    def _job(self, method: Any, actual: Series) -> int:
        """Assets often share their weather, and then it is forecast once."""
        for index, (other, series) in enumerate(self._jobs):
            if other is method and series.equals(actual):
                return index
        self._jobs.append((method, actual))
        return len(self._jobs) - 1

    def windows(self, first: int, steps: int) -> dict[str, Window]:
        fleet = self._fleet
        windows = {name: fleet.window(name, first, steps) for name in fleet.assets}
        done: dict[int, Array] = {}
        for (name, field), (job, allowed) in self._sources.items():
            if job not in done:
                with prefixed(f"the forecast of {name}.{field} made at {fleet.when(first)}"):
                    done[job] = self._predict(*self._jobs[job], first, steps)
                    allowed.check(done[job], "it")
            windows[name].forecasts[field] = done[job]
        return windows

    def _predict(self, method: Any, actual: Series, first: int, steps: int) -> Array:
        if callable(method):
            past = actual.iloc[: max(first + self._sees_present, 1)]
            given = method(past, stamps := self._fleet.stamps[first : first + steps])
            if isinstance(getattr(given, "index", None), pd.DatetimeIndex) and not stamps.equals(
                given.index
            ):
                raise InputError("it is a series on other stamps than those asked for")
            values = np.array(as_array(given, "it", 0, 1))
            if values.shape not in ((), (steps,)):
                raise InputError(f"it has {len(values)} values, for {steps} stamps")
        else:
            values = method[first : first + steps]
        values = np.full(steps, values)
        if self._sees_present:
            values[0] = actual.to_numpy()[first]
        return values


_MAKERS = forecasts.seasonal_naive, forecasts.persistence, forecasts.clear_sky, forecasts.hybrid
_NAMED = {"perfect": None, "yesterday": forecasts.seasonal_naive()}
_NAMED["persistence"] = _NAMED["yesterday"]  # its old name here
_WEATHER = ("irradiance_w_m2", "outside_c", "output_kw")  # which no change of the clocks moves
_BY_THE_SUN = forecasts.seasonal_naive(clock=False)


def _ways(
    series: Mapping[tuple[str, str], Range], forecast: ForecastChoice
) -> dict[tuple[str, str], Any]:
    """The way to forecast each series that has one. The more exact key wins."""
    uncertain = [key for key, allowed in series.items() if allowed.uncertain]
    if not isinstance(forecast, Mapping):
        if isinstance(forecast, pd.Series | pd.DataFrame):
            raise InputError('say what the forecast is of, as in {"load.power_kw": series}')
        if not callable(forecast) and str(forecast) not in _NAMED:
            raise InputError(
                f"unknown forecast {forecast!r:.40}{suggestion(str(forecast), _NAMED)}"
            )
        return dict.fromkeys(uncertain, forecast)
    groups: dict[str, list[tuple[str, str]]] = {}
    for name, field in series:
        groups.setdefault(field, []).append((name, field))
    for name, field in uncertain:
        groups.setdefault(name, []).append((name, field))
    groups |= {f"{name}.{field}": [(name, field)] for name, field in series}
    if unknown := [key for key in forecast if key not in groups]:
        key = unknown[0]
        raise InputError(f"no series to forecast is called {key!r}{suggestion(str(key), groups)}")
    return {each: forecast[key] for key in groups if key in forecast for each in groups[key]}
