"""A periodic disturbance from a measured series."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

from invariant import Polytope
from invariant.base.arrays import Array, as_array, as_count
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.aliases import old_keywords
from spmpc.base.schedule import Calendar, as_seconds
from spmpc.base.tables.cells import tidy_name
from spmpc.data.alignment import check_rows, clock_of, on_stamps, phases_of
from spmpc.data.fitted import Fit
from spmpc.data.grid import as_frame, seconds
from spmpc.data.resampling import resample
from spmpc.data.residuals import Estimator, LawKind
from spmpc.model.forecasters import as_forecaster, one_step_ahead

_SIGNIFICANT = 0.01


class CorrelationWarning(UserWarning):
    """The residuals are correlated in time, and the guarantee assumes that they are not."""


@old_keywords(max_persistence="max_autoregression")
def fit(
    series: Any,
    *,
    step: float | str | None = None,
    period: int | str = "1 day",
    forecast: Any = None,
    law: LawKind | None = None,
    autoregressive: bool | Sequence[str] = False,
    max_autoregression: float = 0.999,
    window: int | None = None,
    confidence: float = 0.95,
    padding: float = 0.1,
) -> Fit:
    """Fit a mean per phase and bounded residuals: of the series, or of what a forecast leaves.

    For weather, give ``forecast="persistence"``. Steps with gaps are left out.

    Parameters
    ----------
    series : pandas Series or DataFrame
        One column per component of the disturbance, in the model's units.
    step : seconds, or text such as "15 min", optional
        By default the series' own.
    period : steps, or text such as "1 week"
        After which the mean and the bounds repeat.
    forecast : {"persistence", "yesterday"}, array, pandas object or callable, optional
        As in `replay`. The result then has the forecasts' envelope, and describes the surprise.
    law : {"bounded", "empirical"}, optional
        A box with no law assumed, which is the default with a forecast; or the residuals
        themselves as a law, with a margin for the finite sample.
    autoregressive : bool or sequence of str
        Give all, or these, components an error state. A forecast needs far narrower sets.
    max_autoregression : float
        A lower one narrows the range that the sets must allow for, and leaves more correlation.
    window : int, optional
        A phase also takes the residuals of this many phases on either side. For a law, that
        assumes that they share it, and voids `confidence` if they do not. By default a box takes
        those of all phases, and a law only its own.
    confidence : float
        By the Dvoretzky-Kiefer-Wolfowitz inequality, each expected loss is an upper bound with
        this confidence, if the residuals are independent and stay in the support. 0 is no margin.
    padding : float
        The support and the envelope are wider than what was seen, on each side, by this share of
        its range. It is a guess: no sample can bound what has not been seen.

    Returns
    -------
    Fit
        Print it for a summary; its `apply` puts it into a problem.

    Raises
    ------
    InputError
        If some phase has fewer than five whole samples.

    Warns
    -----
    CorrelationWarning
        If the residuals of a law are correlated in time.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from spmpc import data
    >>> hours = pd.date_range("2024-01-01", periods=24 * 30, freq="1h")
    >>> air = pd.Series(5 + 8 * np.sin(np.arange(len(hours)) / 20), hours, name="air")
    >>> fitted = data.fit(air, forecast="persistence", padding=0)
    >>> np.round(fitted.envelope.bounds(), 1).ravel().tolist()
    [-3.0, 13.0]
    >>> fitted.laws[0].half_width.round(1)  # 8 K / 20 in an hour
    array([0.4])
    """
    frame, law = as_frame(series), law or ("empirical" if forecast is None else "bounded")
    if law not in get_args(LawKind):
        raise InputError(f"unknown law {law!r}{text.suggestion(str(law), get_args(LawKind))}")
    if not 0 <= as_array(confidence, "confidence", 0) < 1 or as_array(padding, "padding", 0) < 0:
        raise InputError("confidence must be from 0 up to 1, and padding must not be negative")
    if not 0 <= as_array(max_autoregression, "max_autoregression", 0) < 1:
        raise InputError("max_autoregression must be from 0 up to 1")
    frame = frame if step is None else resample(frame, as_seconds(step, "step"))
    check_rows(forecast, "forecast", series, frame)
    if (empty := frame.isna().all()).any():
        raise InputError(f"the column {empty.idxmax()!r} has no values")
    stamps, names = pd.DatetimeIndex(frame.index), tuple(map(str, frame.columns))
    length, values, chosen = seconds(stamps), frame.to_numpy(), _chosen(names, autoregressive)
    if chosen and (forecast is not None or law == "bounded"):
        raise InputError("an error state goes with an empirical law and no forecast")
    count = Calendar.of(period, length).period
    window = count * (law == "bounded") if window is None else as_count(window, "window", least=0)
    estimator = Estimator(phases_of(frame, count), count, law, window, confidence, padding)

    mean, errors = estimator.centred(values)
    centre, autoregression = mean, _autoregression(errors, chosen, max_autoregression)
    found: dict[str, Any] = {}
    if autoregression.any():
        errors = errors - autoregression * np.vstack([np.full(len(names), np.nan), errors[:-1]])
        centre = mean - autoregression * np.roll(mean, 1, axis=0)
    forecasts, gapped = 0 * values, np.isnan(values).any(axis=1)
    if forecast is not None:
        given = on_stamps(forecast, "forecast", stamps, frame.columns)
        forecaster = as_forecaster(given, length, (1, *values.shape))
        scheduled = ~np.nan_to_num(errors).any(axis=0)
        forecasts = np.where(scheduled, 0.0, one_step_ahead(forecaster, values))
        if np.isinf(forecasts).any() or np.isnan(values - forecasts).any(axis=1).all():
            raise InputError("the forecast holds inf, or has no value at any of the series' stamps")
        gapped[forecaster.needs_past :] |= np.isnan(forecasts[forecaster.needs_past :]).any(axis=1)
        centre, errors = estimator.centred(values - forecasts)
        envelope = Polytope.box(*estimator.envelope(forecasts))
        found = {"envelope": envelope, "forecaster": forecaster.name}
    laws = tuple(estimator.laws(centre, errors))
    if forecast is not None or law == "bounded":
        found["held_out"] = estimator.held_out(values, forecasts)

    correlation, p_value = _correlation(errors)
    suspects = np.flatnonzero(p_value < _SIGNIFICANT / len(names))
    if suspects.size and law == "empirical":
        shown = ", ".join(f"{names[i]} {correlation[i]:.2f}" for i in suspects)
        advice = 'Fit with forecast="persistence" (--forecast persistence), which assumes no law'
        if forecast is not None:
            advice = 'Fit with law="bounded" (--law bounded), which needs no independence'
        elif autoregression[suspects].all():
            advice = f"One error state does not remove it all. {advice}"
        else:
            advice += "; an error state (autoregressive) needs far wider sets"
        warnings.warn(
            f"the residuals are correlated from step to step ({shown}), and the guarantee assumes "
            f"that they are not. {advice}",
            CorrelationWarning,
            stacklevel=2,
        )
    skipped, clock = int(gapped.sum()), str(stamps.tz or "the series' clock")
    findings = correlation, p_value, confidence, skipped, clock, clock_of(stamps)
    return Fit(names, length, mean, autoregression, laws, *findings, **found)


def _autoregression(errors: Array, chosen: Sequence[int], most: float) -> Array:
    """The least-squares phi of the chosen components."""
    autoregression = np.zeros(errors.shape[1])
    for index in chosen:
        own = errors[:, index]
        slope = np.nansum(own[1:] * own[:-1]) / (np.nansum(own**2) or 1.0)
        autoregression[index] = np.clip(slope, 0, most)
    return autoregression


def _chosen(names: Sequence[str], autoregressive: bool | Sequence[str]) -> list[int]:
    if isinstance(autoregressive, bool):
        return list(range(len(names) * autoregressive))
    known = list(map(tidy_name, names))
    wanted = [autoregressive] if isinstance(autoregressive, str) else autoregressive
    for name in wanted:
        if tidy_name(name) not in known:
            raise InputError(f"the series has no column {name!r}{text.suggestion(name, names)}")
    return [known.index(tidy_name(name)) for name in wanted]


def _correlation(errors: Array) -> tuple[Array, Array]:
    """The correlation of neighbouring residuals, and its two-sided p-value.

    The sum of their products is measured against its own spread, so a variance that changes with
    the phase does not pass for correlation.
    """
    products = np.nan_to_num(errors[1:] * errors[:-1])
    total, spread = products.sum(axis=0), np.sqrt((products**2).sum(axis=0))
    score = np.abs(total) / np.where(spread > 0, spread, 1.0)
    squares = np.nansum(errors**2, axis=0)
    return total / np.where(squares > 0, squares, 1.0), 2 * scipy.special.ndtr(-score)
