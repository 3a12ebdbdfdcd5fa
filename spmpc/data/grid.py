"""Series on an even grid of time stamps, with every gap left open."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from invariant.base.arrays import Indices, Mask
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.files import prefixed
from spmpc.base.limits import SERIES_CELLS

HOW_TO_HOLD = (
    "To hold each value until the next row, for at most some time, give step and hold, as in "
    'step="15 min", hold="1 day" (--step, --hold)'
)

_MOST_YEARS = 290  # what pandas 2 can subtract


def gaps(series: pd.DataFrame | pd.Series[float]) -> list[tuple[pd.Timestamp, int]]:
    """Where a series has values missing.

    Parameters
    ----------
    series : Series or DataFrame
        A row counts as missing if any of its values is NaN. Stamps that are absent from the index
        are not seen; `read_series` and `resample` give them rows of NaN.

    Returns
    -------
    list of (Timestamp, int)
        The first stamp of each stretch of missing rows, and its length in rows.
    """
    missing = pd.DataFrame(series).isna().any(axis=1).to_numpy()
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return [(series.index[start], int(end - start)) for start, end in edges]


def as_frame(series: Any, name: str = "the series", *, infinite: bool = False) -> pd.DataFrame:
    """A pandas series or frame as a frame of floats with evenly spaced stamps.

    Each row carries its own stamp, so rows are put in order and exact repeats left out. A missing
    stamp becomes a row of NaN. Values may be `infinite` only if that is asked for.
    """
    frame = as_numbers(series, name, infinite=infinite)
    if is_even(series.index):
        return frame
    with prefixed(name):
        return on_a_grid(frame, [])


def as_numbers(series: Any, name: str = "the series", *, infinite: bool = False) -> pd.DataFrame:
    """A pandas series or frame as a frame of floats, with its stamps as they are."""
    if not has_stamps(getattr(series, "index", None)):
        raise InputError(
            f"{name} must be a pandas object with two or more time stamps as its index, and none "
            "missing"
        )
    try:
        frame = pd.DataFrame(series).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers") from None
    if not infinite and np.isinf(frame.to_numpy()).any():
        raise InputError(f"{name} holds an infinite value")
    return frame


def has_stamps(index: Any) -> bool:
    """Whether an index is two or more time stamps, with none missing."""
    return isinstance(index, pd.DatetimeIndex) and len(index) > 1 and not index.hasnans


def is_even(stamps: pd.DatetimeIndex) -> bool:
    """Whether the stamps run forwards at one step."""
    if not stamps.is_monotonic_increasing or stamps[-1].year - stamps[0].year > _MOST_YEARS:
        return False
    steps = stamps[1:] - stamps[:-1]
    return bool(steps.min() == steps.max() > pd.Timedelta(0))


def seconds(stamps: pd.Index[Any]) -> float:
    """The length of a step."""
    return float((stamps[1] - stamps[0]).total_seconds())


def on_a_grid(frame: pd.DataFrame, notes: list[str], lines: Indices | None = None) -> pd.DataFrame:
    """The rows in order at their commonest step, with NaN for gaps. It adds to `notes`.

    `lines` are the rows' lines in a file, for errors.
    """
    order = in_time_order(frame, notes, lines)
    frame = frame.iloc[order]
    index = pd.DatetimeIndex(frame.index)
    step = pd.Series(index[1:] - index[:-1]).mode()[0]
    off = (index - index[0]) % step != pd.Timedelta(0)
    if off.any():
        rounded = index.tz_localize(None).round("min")
        jitter = rounded.is_unique and len((rounded[1:] - rounded[:-1]).unique()) <= 2
        snap = 'To round the stamps, give read_series snap="1 min" (--snap). ' * jitter
        raise InputError(
            f"{_on_line(lines, order, off)}{index[off][0]} is off the series' step of "
            f"{step.total_seconds():g} s. {snap}{HOW_TO_HOLD}"
        )
    _check_size((index[-1] - index[0]) / step * frame.shape[1], index)
    return frame.reindex(pd.date_range(index[0], index[-1], freq=step, name="time"))


def event_rows(frame: pd.DataFrame) -> Mask:
    """The rows with no reading that lie between the steps, or at the stamp of a reading.

    A logger writes them when it is started or read out. Its row numbers and names are no readings.
    """
    stamps, values = pd.DatetimeIndex(frame.index), frame.to_numpy()
    if not np.isnan(values).any():
        return np.zeros(len(frame), dtype=bool)
    steps = np.diff(values, axis=0)
    is_label = (steps == 0).all(axis=0) | (np.abs(steps) == 1).all(axis=0)
    empty: Mask = np.isnan(values[:, ~is_label]).all(axis=1) & ~is_label.all()
    if not empty.any() or len(read := stamps[~empty].unique().sort_values()) < 2:
        return np.zeros_like(empty)
    # A slow sensor leaves rows empty too, but then nearly all rows keep one step.
    every = stamps.unique().sort_values()
    apart = pd.Series(every[1:] - every[:-1])
    step = apart.mode()[0]
    if (apart == step).mean() <= 3 / 4:
        step = pd.Series(read[1:] - read[:-1]).mode()[0]
    return empty & (((stamps - read[0]) % step != pd.Timedelta(0)) | stamps.isin(read))


def in_time_order(frame: pd.DataFrame, notes: list[str], lines: Indices | None) -> Indices:
    """The rows' places, oldest first, less exact repeats. A stamp with two values is refused."""
    stamps = pd.DatetimeIndex(frame.index)
    order = stamps.argsort(kind="stable")
    if not (stamps.is_monotonic_increasing or stamps.is_monotonic_decreasing):
        notes.append("The rows were not in the order of their stamps, and were sorted.")
    if stamps.has_duplicates:
        repeats = frame.reset_index(allow_duplicates=True).duplicated().to_numpy()
        notes += [
            f"{text.counted(int(repeats.sum()), 'repeated row')} left out."
        ] * repeats.any().item()
        order = order[~repeats[order]]
        if (twice := stamps[order].duplicated()).any():
            hint = "; if the clocks went back, give the timezone (--timezone)"
            hint = (
                f"{hint}; a time of day needs the form 08:00, or a time_format"
                if stamps.tz is None
                else ""
            )
            raise InputError(
                f"{_on_line(lines, order, twice)}{stamps[order][twice][0]} comes twice, with "
                f"different values{hint}"
            )
    if len(order) < 2:
        raise InputError("a series needs at least two time stamps")
    first, last = stamps[order[0]], stamps[order[-1]]
    if last.year - first.year > _MOST_YEARS:
        raise InputError(f"from {first} to {last} is over the limit of {_MOST_YEARS} years")
    return order


def _on_line(lines: Indices | None, order: Indices, faulty: Mask) -> str:
    return "" if lines is None else f"line {lines[order[faulty.argmax()]]}: "


def _check_size(values: float, index: pd.DatetimeIndex) -> None:
    if values > SERIES_CELLS:
        raise InputError(
            f"from {index[0]} to {index[-1]} is over the limit of {SERIES_CELLS:,} values"
        )
