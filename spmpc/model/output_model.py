"""A model of measured outputs, as it is identified from a log."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, as_array, as_count
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.copies import never_copied
from spmpc.base.files import PathLike
from spmpc.model.forecasters import Forecaster, as_forecaster
from spmpc.model.kalman import KalmanFilter
from spmpc.model.output_model_file import read_model, write_model
from spmpc.model.system import System

KnownForecaster = str | Forecaster | Callable[[Array], ArrayLike]
"""How the known disturbances are forecast: see `OutputModel.prediction_errors`."""


class Drift(NamedTuple):
    """What a model leaves of each output: a sum of first-order processes, and white noise.

    `poles` and `sizes` have a row for each output. `sizes` and `sensor` are standard deviations.
    """

    poles: Array
    sizes: Array
    sensor: Array

    @property
    def steps(self) -> Array:
        """The standard deviation of what each process gains in a step."""
        return np.ravel(self.sizes * np.sqrt(1 - self.poles**2))

    def filter(self) -> KalmanFilter:
        """An estimator of the processes, from their long-run spread."""
        poles, sizes = self.poles.ravel(), self.sizes.ravel()
        sums = np.eye(len(self.poles)).repeat(self.poles.shape[1], axis=1)
        found = KalmanFilter(np.diag(poles), sums, np.zeros(poles.size), self.steps, self.sensor)
        found.covariance = np.diag(sizes**2)
        return found


@never_copied
@dataclass(frozen=True, eq=False, repr=False)
class OutputModel:
    """``x+ = Ax + Bu + Ed`` and ``y = Cx + offsets[phase] + v``. `spmpc.data.identify` makes it.

    u are the inputs, d the known disturbances, and v a slow drift that is estimated at each step.

    Attributes
    ----------
    A, B, E, C : arrays
        The response. A is stable, and the states have no physical meaning.
    offsets : (period, outputs) array
        What each phase adds, as occupants do. Phase 0 is midnight, and of a week, Monday.
    drift : Drift
        The `poles` and `sizes` of v, and the noise of each `sensor`.
    usual_state : (period, states) array
        The mean of x at each phase of the log, from which an estimate starts.
    state_covariance : (states, states) array
        The spread of x about that.
    residuals : (rows, outputs) array
        What the model left of the log, each row under offsets fitted without its own period.
    known_log : (rows, known) array
        The known disturbances of the log. Both have NaN where it had no value.
    held_out : (2, leads, outputs) array
        The root mean square error on held-out days by lead time: the model's, then persistence's.
    step : float
        In seconds.
    outputs, inputs, known : tuple of str
        The log's names for the entries of y, u and d.
    notes : tuple of str
        What was left out of the log, and any warnings.
    """

    A: Array
    B: Array
    E: Array
    C: Array
    offsets: Array
    drift: Drift
    usual_state: Array
    state_covariance: Array
    residuals: Array
    known_log: Array
    held_out: Array
    step: float
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    known: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"OutputModel(outputs={len(self.C)}, inputs={len(self.inputs)}, "
            f"known={len(self.known)}, states={len(self.A)}, period={self.period})"
        )

    def __str__(self) -> str:
        about = (
            f"A model with {text.counted(len(self.A), 'state')}, and offsets for "
            f"{text.counted(self.period, 'phase')} of {self.step:g} s."
        )
        tables = summary_tables(self).items()
        parts = (f"{caption}:\n{text.table(rows, '  ')}" for caption, rows in tables)
        return "\n".join([about, *parts, *self.notes])

    @property
    def period(self) -> int:
        """The number of phases."""
        return len(self.offsets)

    @property
    def gains(self) -> Array:
        """The steady-state gains, (outputs, inputs + known)."""
        pushes = np.hstack([self.B, self.E])
        return np.asarray(self.C @ np.linalg.solve(np.eye(len(self.A)) - self.A, pushes))

    def response(self, steps: int) -> Array:
        """The outputs after one unit of each input or known disturbance, applied for one step.

        Parameters
        ----------
        steps : int
            How far to follow them.

        Returns
        -------
        (steps, outputs, inputs + known) array
            ``C A^k [B E]``, from k = 0.
        """
        pushes, found = np.hstack([self.B, self.E]), []
        for _ in range(as_count(steps, "steps")):
            found.append(self.C @ pushes)
            pushes = self.A @ pushes
        return np.array(found)

    def to_system(self) -> System:
        """The model as a `System` whose first states are the outputs.

        The states are (y, x, v). The disturbances are d, and then the offsets of the next phase:
        ``w = (d, offsets[phase + 1])``.

        Returns
        -------
        System
            With the model's step.
        """
        outputs, whole = len(self.C), estimator_of(self, 0)
        A, C = whole.A, whole.C
        B, E = np.split(pushes_of(self), [len(self.inputs)], axis=1)
        seen = np.vstack([C, np.eye(len(A))])
        D = np.hstack([seen @ E, np.eye(len(seen), outputs)])
        return System(np.pad(seen @ A, ((0, 0), (outputs, 0))), seen @ B, D, step=self.step)

    def prediction_errors(self, leads: int, forecaster: KnownForecaster = "held") -> Array:
        """How far the log's outputs were from what was predicted 1, 2, ... steps before.

        Parameters
        ----------
        leads : int
            The longest lead time, in steps.
        forecaster : {"persistence", "yesterday", "perfect"} or Forecaster
            How the known disturbances were forecast: as in `spmpc.replay`, or with no error. Their
            present row is measured, so it is the last of the past. "held" is the old name of
            "persistence". A function that can be called with the past alone is of the old form,
            whose forecast begins with the present row.

        Returns
        -------
        (rows, leads, outputs) array
            Measured less predicted, for each row that a prediction starts from; NaN where the log
            cannot tell.

        Raises
        ------
        InputError
            If the forecaster is unknown, or its forecast has the wrong shape.
        """
        leads, drift = as_count(leads, "leads"), self.drift.filter()
        decays = np.diag(drift.A) ** np.arange(1, leads + 1)[:, None]
        errors = (
            coming(self.residuals, leads + 1)[:, 1:] - (self._drifts[:, None] * decays) @ drift.C.T
        )
        misses = coming(self.known_log, leads) - self._forecasts(leads, forecaster)
        response = self.response(leads)[:, :, len(self.inputs) :]
        for age in range(leads):
            errors[:, age:] += misses[:, : leads - age] @ response[age].T
        # A prediction that starts with no reading has a longer lead than it seems.
        return np.where(np.isnan(self.residuals)[:, None], np.nan, errors)

    def save(self, path: PathLike) -> None:
        """Write the model as JSON, atomically. `spmpc.load_model` reads every number back exactly.

        Parameters
        ----------
        path : path
            The file to write.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_model(path, vars(self) | self.drift._asdict())

    @cached_property
    def _drifts(self) -> Array:
        """The estimate of v's processes at each row of the log."""
        drift = self.drift.filter()
        return np.array([drift.step(0 * drift.x, row) for row in self.residuals])

    def _forecasts(self, leads: int, forecaster: KnownForecaster) -> Array:
        known = self.known_log
        if not callable(forecaster):
            if forecaster == "perfect":
                return coming(known, leads)
            if forecaster in ("persistence", "held"):
                return known[:, None]
            if forecaster != "yesterday":
                raise InputError(
                    'forecaster must be "persistence", "yesterday", "perfect" or a function, not '
                    f"{forecaster!r}"
                )
            forecaster = as_forecaster(
                forecaster, self.step, (1, len(known), len(self.known))
            ).of_one_run
        takes_steps = _needs_two_arguments(forecaster)
        found = np.full((len(known), leads, known.shape[1]), np.nan)
        for row in np.flatnonzero(~np.isnan(known).any(axis=1)).tolist():
            asked: Any = (known[: row + 1].copy(), max(leads - 1, 1))[: 1 + takes_steps]
            given = np.asarray(by_name(forecaster(*asked), self.known, "forecast"))
            if given.dtype.kind not in "iuf":
                raise InputError(f"the forecaster must give numbers, not {given.tolist()!r:.40}")
            if not np.isnan(given).any():  # as where it looks back into a gap
                rows = as_known(self, given, leads)
                found[row] = np.vstack([known[row], rows[:-1]]) if takes_steps else rows
        return found


def _needs_two_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError) as error:
        return isinstance(error, TypeError)
    return False


def estimator_of(model: OutputModel, phase: int) -> KalmanFilter:
    """A filter of (x, v) that knows only the log. It takes readings less their offsets."""
    drift, diagonal = model.drift.filter(), scipy.linalg.block_diag
    process = np.pad(model.drift.steps, (len(model.A), 0))
    start = np.append(model.usual_state[phase % model.period], drift.x)
    A, C = diagonal(model.A, drift.A), np.hstack([model.C, drift.C])
    found = KalmanFilter(A, C, start, process, model.drift.sensor)
    found.covariance = diagonal(model.state_covariance, drift.covariance)
    return found


def pushes_of(model: OutputModel) -> Array:
    """What one unit of each input and known disturbance adds to the next (x, v)."""
    return np.pad(np.hstack([model.B, model.E]), ((0, model.drift.poles.size), (0, 0)))


def by_name(value: Any, names: tuple[str, ...], what: str) -> Any:
    """A pandas object as an array, in the order of `names` if it is labelled with them."""
    if not hasattr(value, "to_numpy"):
        return value
    labels = list(map(str, value.axes[-1]))
    if not set(labels) & set(names):
        return value.to_numpy()
    if sorted(labels) != sorted(names):
        raise InputError(f"{what} has {text.listed(labels)}, but needs {text.listed(names)}")
    return value.to_numpy()[..., [labels.index(name) for name in names]]


def as_known(model: OutputModel, forecast: ArrayLike | None, steps: int) -> Array:
    """A user's forecast as (steps, known). Past its end, its last row holds."""
    needed = f"a row of {text.listed(model.known)} for each step from this one on"
    if not model.known:
        if forecast is not None and np.size(forecast):
            raise InputError("the model has no known disturbances, so it takes no forecast")
        return np.zeros((steps, 0))
    if forecast is None:
        raise InputError(f"each step needs a forecast: {needed}")
    rows = np.atleast_2d(as_array(by_name(forecast, model.known, "forecast"), "forecast", 0, 1, 2))
    if rows.shape[1] != len(model.known) or not len(rows):
        raise InputError(f"forecast has shape {rows.shape}, but needs {needed}")
    return np.asarray(rows[np.minimum(np.arange(steps), len(rows) - 1)])


def summary_tables(model: OutputModel) -> dict[str, list[list[str]]]:
    """The gains, and the held-out errors at a few lead times, under their captions."""
    gains = [["", *model.inputs, *model.known]]
    count = model.held_out.shape[1]
    leads = sorted({min(4**power, count) for power in range(count.bit_length())})
    errors = [["", *(f"{lead * model.step / 3600:.3g} h" for lead in leads)]]
    for index, name in enumerate(model.outputs):
        gains.append([name, *(f"{gain:.3g}" for gain in model.gains[index])])
        for kind, own in zip(("model", "persistence"), model.held_out, strict=True):
            errors.append([f"{name}, {kind}", *(f"{own[k - 1, index]:.3g}" for k in leads)])
    return {
        "Change of each output in the long run, for one unit more of": gains,
        "Root mean square error on held-out days, given the true inputs and weather": errors,
    }


def coming(series: Array, steps: int) -> Array:
    """For each row, that row and the next ones, as (rows, steps, columns); NaN past the end."""
    padded = np.pad(series, ((0, steps - 1), (0, 0)), constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, steps, axis=0).swapaxes(1, 2)


def load_model(path: PathLike) -> OutputModel:
    """Read what `OutputModel.save` or ``spmpc identify`` wrote.

    Parameters
    ----------
    path : path
        The JSON file.

    Returns
    -------
    OutputModel
        The same to the bit.

    Raises
    ------
    InputError
        If the file is malformed, its shapes do not agree, or its model is not stable.
    """
    fields = read_model(path)
    drift = Drift(*(fields.pop(key) for key in Drift._fields))
    return OutputModel(drift=drift, **fields)
