"""Where the forecasts of a closed loop come from: the past, a series, or the user's function."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.schedule import Calendar
from spmpc.base.text import suggestion

READY_MADE = ("persistence", "yesterday")


class Forecaster(Protocol):
    """Any function of these arguments is a forecaster. Each run has its own copy."""

    def __call__(self, past: Array, steps: int, /) -> ArrayLike:
        """Forecast the rows that follow those that are known.

        Parameters
        ----------
        past : (rows, disturbances) array
            Every row that is known so far, the latest last.
        steps : int
            How many rows are wanted.

        Returns
        -------
        (1 to steps, disturbances) array
            Past its end, its last row holds.
        """


Forecast = str | ArrayLike | Forecaster
"""What a user gives: "persistence", "yesterday", a series, or a `Forecaster`."""


class BatchForecaster(ABC):
    """Forecasts for a batch of runs. It is shown the disturbances so far, and no others."""

    name: str  # as `Problem.forecaster` has it
    needs_past = True

    @abstractmethod
    def predict(self, past: Array, runs: range, steps: int) -> Array:
        """From a past of (runs, steps so far, components): (runs, 1 to `steps`, components)."""

    def of_one_run(self, past: Array, steps: int) -> Array:
        """The same as a `Forecaster`."""
        return np.asarray(self.predict(past[None], range(1), steps)[0])

    @abstractmethod
    def __str__(self) -> str:
        """What it forecasts, for a report."""

    def signature(self) -> list[Any]:
        """What identifies it, as far as it is data."""
        return [str(self)]


@dataclass(frozen=True)
class Repeating(BatchForecaster):
    """The latest value that is a whole number of `lag`s old, or else the last one."""

    name: str
    lag: int

    def predict(self, past: Array, runs: range, steps: int) -> Array:
        if self.lag == 1:
            return past[:, -1:].copy()
        places = past.shape[1] - self.lag + np.arange(steps) % self.lag
        return past[:, np.where(places >= 0, places, -1)]

    def __str__(self) -> str:
        return "the last value" if self.name == "persistence" else "the value 24 hours before"


@dataclass(frozen=True)
class Given(BatchForecaster):
    """A series that is known ahead: (1 or runs, steps, components)."""

    values: Array
    name = "own"
    needs_past = False

    def predict(self, past: Array, runs: range, steps: int) -> Array:
        ahead = self.values[:, past.shape[1] : past.shape[1] + steps]
        return ahead[runs.start : runs.stop] if len(ahead) > 1 else ahead.repeat(len(runs), axis=0)

    def __str__(self) -> str:
        return "the series given"

    def signature(self) -> list[Any]:
        return [self.values]


@dataclass(frozen=True)
class Computed(BatchForecaster):
    """A user's `Forecaster`: one for each run of a batch, or one for all."""

    functions: tuple[Forecaster, ...]
    name = "own"

    def predict(self, past: Array, runs: range, steps: int) -> Array:
        name, width = f"the forecast at step {past.shape[1]}", past.shape[2]
        # A copy, since a view would lead back to the rows that are still to come.
        asked = zip(itertools.cycle(self.functions), past)
        found = [np.atleast_2d(_numbers(each(own.copy(), steps), name)) for each, own in asked]
        for rows in found:
            if rows.shape[1:] != (width,) or not len(rows):
                raise InputError(f"{name} has shape {rows.shape}, not (steps, {width})")
        held = np.arange(steps)
        return np.array([rows[np.minimum(held, len(rows) - 1)] for rows in found])

    def __str__(self) -> str:
        return "the function given"


def one_step_ahead(forecaster: BatchForecaster, values: Array) -> Array:
    """The forecast of each row of one series, which may have gaps; NaN where it has no past."""
    forecasts = np.full(values.shape, np.nan)
    for step in range(forecaster.needs_past, len(values)):
        forecasts[step] = forecaster.of_one_run(values[:step], 1)[0]
    return forecasts


def as_forecaster(
    forecast: Forecast, step: float | None, shape: tuple[int, int, int]
) -> BatchForecaster:
    """The forecaster for `shape` (runs, steps, components), where a step is `step` seconds."""
    if isinstance(forecast, str):
        if forecast not in READY_MADE:
            raise InputError(f"unknown forecast {forecast!r}{suggestion(forecast, READY_MADE)}")
        if forecast == "persistence":
            return Repeating(forecast, 1)
        return Repeating(forecast, Calendar(1, step).steps("1 day", 'for "yesterday",'))
    if callable(forecast):
        return Computed((forecast,))
    given = _numbers(forecast, "a forecast that is no name and no function")
    values = np.array(given[:, None] if given.ndim == 1 else given, ndmin=3)
    runs, steps, width = shape
    if (
        values.ndim > 3
        or len(values) not in (1, runs)
        or values.shape[1] < steps
        or values.shape[2] != width
    ):
        raise InputError(
            f"forecast has shape {given.shape}, but needs a row for each step: ({steps}, {width})"
        )
    return Given(values)


def _numbers(value: Any, name: str) -> Array:
    """`value` as an array that may hold NaN, which the caller refuses or leaves out."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {value!r:.50}") from None
