"""Time series from files, on an even grid, with every gap left open and reported."""

from __future__ import annotations

import datetime as dt
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from invariant.errors import InputError
from spmpc import text
from spmpc.data.stamps import as_zone, localized, match_stamp, parse_stamps
from spmpc.data.weather import USUAL, one_year, read_weather
from spmpc.files import PathLike, prefixed, read_text
from spmpc.limits import SERIES_CELLS
from spmpc.schedule import as_seconds, held_sums
from spmpc.sheet import Sheet, is_number, read_sheet, tidy_name

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?\s*([ap]m)?", re.I)
_COUNTER = re.compile(r"(time|day|hour|minute|second|step)s?(\b|_)")


class GapWarning(UserWarning):
    """A series has missing values. They are NaN; nothing was filled in."""


def read_series(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    *,
    where: Mapping[str, str] | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    year: int | None = None,
    start: str | None = None,
    unit: float | str = "1 h",
) -> pd.DataFrame:
    """Read a CSV, EPW or TMY3 file into columns of floats, named in lower case.

    The index is evenly spaced, oldest first. For EPW and TMY3 it is the start of each hour.
    Missing rows and values are NaN, with a `GapWarning`. ``attrs["notes"]`` lists what was
    assumed.

    Parameters
    ----------
    columns : str or sequence of str, optional
        By default every column of numbers, or the usual ones of a weather file.
    where : mapping, optional
        Keep the rows with these values, as in ``{"PriceArea": "DK1"}``.
    timezone : str, optional
        The zone of stamps that name none, and the zone of the result. Without it, such stamps
        stay plain clock times.
    dayfirst, decimal : optional
        Settle 01/02/2024 and 1,234 where the file does not.
    year : int, optional
        The year that a typical year is moved into; by default 2001.
    start, unit : optional
        For a file with no dates, in which a column counts `unit`s of time since `start`. That is
        the first one whose name starts like "hour" or "second", or else the first of all.
    """
    wanted = [columns] if isinstance(columns, str) else columns
    zone, notes = None if timezone is None else as_zone(timezone), list[str]()
    with prefixed(path):
        content = read_text(path)
        frame = read_weather(content, year, notes)
        if frame is None:
            is_time, what = (match_stamp, "a date and ") if start is None else (is_number, "")
            sheet = read_sheet(content, lambda row: any(map(is_time, row)), f"{what}numbers")
            for name, value in (where or {}).items():
                _choose(sheet, name, str(value))
            numeric = [c for c in range(len(sheet.names)) if _holds_numbers(sheet, c)]
            if start is None:
                stamps = _stamps(sheet, zone, dayfirst, year, notes)
            else:
                counter = next((c for c in numeric if _COUNTER.match(sheet.names[c])), 0)
                stamps = _counted(sheet, counter, start, as_seconds(unit, "unit"), zone, decimal)
                numeric = [c for c in numeric if c != counter]
            places = numeric if wanted is None else list(map(sheet.place, wanted))
            if not places:
                raise InputError("has no column of numbers")
            _refuse_several_series(sheet, stamps)
            names = [sheet.names[place] for place in places]
            frame = pd.DataFrame(sheet.numbers(places, decimal), stamps, names)
        else:
            known = Sheet([], list(frame.columns), [], [], ",")
            frame = frame.iloc[:, list(map(known.place, wanted or USUAL))]
        frame = _on_a_grid(frame + 0.0, notes)
    frame = frame.tz_convert(zone) if zone else frame
    frame.attrs["notes"] = notes
    if found := gaps(frame):
        (first, count), missing = found[0], sum(count for _, count in found)
        names = [str(name) for name in frame.columns[frame.isna().any()]]
        warnings.warn(
            f"{path}: {text.counted(missing, 'step')} in {text.counted(len(found), 'gap')} lack "
            f"values ({', '.join(names[:5])}); the first gap is {text.counted(count, 'step')} "
            f"from {first}. Nothing was filled in",
            GapWarning,
            stacklevel=2,
        )
    return frame


def gaps(series: pd.DataFrame | pd.Series[float]) -> list[tuple[pd.Timestamp, int]]:
    """The first stamp and the length of each stretch in which some value is missing."""
    missing = pd.DataFrame(series).isna().any(axis=1).to_numpy()
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return [(series.index[start], int(end - start)) for start, end in edges]


def resample(
    series: pd.DataFrame | pd.Series[float], step: float | str, *, totals: bool = False
) -> pd.DataFrame:
    """The series at another step, with the same integral over every stretch of time.

    Each value holds until the next stamp. It is a rate or a level (kW, °C), unless `totals`
    says that it is an amount per step (kWh). The new steps are counted from midnight. Those that
    the series covers only in part are left out, and those that touch a gap are NaN.
    """
    frame, new = as_frame(series), as_seconds(step, "step")
    index, old = pd.DatetimeIndex(frame.index), seconds(frame.index)
    clock = index.tz_localize(None)
    shifts = np.unique(((clock - clock[0]) - (index - index[0])).total_seconds())
    if (np.abs(shifts / new - np.round(shifts / new)) > 1e-9).any():
        raise InputError(
            f"the clocks change within the series, so steps of {new:g} s cannot all start from "
            "midnight; give it a fixed timezone such as +01:00"
        )
    offset = (clock[0] - clock[0].normalize()).total_seconds()
    first, last = np.ceil(offset / new - 1e-9), np.floor((offset + len(frame) * old) / new + 1e-9)
    if not 0 < (last - first) * frame.shape[1] <= SERIES_CELLS:
        raise InputError(
            f"a step of {new:g} s gives no whole step, or over {SERIES_CELLS:,} values"
        )
    edges = np.arange(first, last + 1) * new - offset
    starts = np.asarray(np.arange(len(frame)) * old, dtype=np.float64)
    values = held_sums(starts, frame.to_numpy(), edges, old if totals else new)
    stamps = index[0] + pd.to_timedelta(edges[:-1], unit="s")
    return pd.DataFrame(values, stamps, frame.columns)


def as_frame(series: Any) -> pd.DataFrame:
    """A pandas series or frame as a frame of floats with evenly spaced stamps."""
    if not isinstance(getattr(series, "index", None), pd.DatetimeIndex) or len(series) < 2:
        raise InputError("the series must be a pandas object with two or more time stamps")
    try:
        frame = pd.DataFrame(series).astype(float)
    except (TypeError, ValueError):
        raise InputError("the series must hold only numbers") from None
    if np.isinf(frame.to_numpy()).any():
        raise InputError("the series holds an infinite value")
    return _on_a_grid(frame, [])


def seconds(stamps: pd.Index[Any]) -> float:
    """The length of a step."""
    return float((stamps[1] - stamps[0]).total_seconds())


def _choose(sheet: Sheet, name: str, value: str) -> None:
    cells = sheet.cells(sheet.place(name))
    chosen = [index for index, cell in enumerate(cells) if tidy_name(cell) == tidy_name(value)]
    if not chosen:
        choices = sorted(set(cells))[:20]
        raise InputError(f"no row has {name} {value!r}; it takes the values {', '.join(choices)}")
    sheet.keep(chosen)


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    return (
        bool(sheet.names[column])
        and not match_stamp(sheet.rows[0][column])
        and sheet.is_numeric(column)
    )


def _stamps(
    sheet: Sheet, zone: dt.tzinfo | None, dayfirst: bool | None, year: int | None, notes: list[str]
) -> pd.DatetimeIndex:
    """The stamps of the rows, which it first puts oldest first."""
    first = sheet.rows[0]
    dated = [column for column, cell in enumerate(first) if match_stamp(cell)]
    if not dated:
        raise InputError(f"line {sheet.lines[0]} has no date")
    column = next((c for c in dated if re.search("utc|gmt", sheet.names[c])), dated[0])
    cells = sheet.cells(column)
    clocks = [c for c, cell in enumerate(first) if _CLOCK.fullmatch(cell)]
    if clocks and not (match_stamp(first[column]) or {})["hour"]:
        cells = list(map(" ".join, zip(cells, sheet.cells(clocks[0]), strict=True)))
    times, offsets = parse_stamps(cells, sheet.lines, dayfirst)
    above = [list(map(tidy_name, row)) for row in sheet.above]
    if ["month", "year"] in [row[:2] for row in above] or year is not None:
        times = one_year(times, year, notes)
    if times[0] > times[-1]:
        sheet.keep(range(len(times))[::-1])
        times, offsets = times[::-1], offsets and offsets[::-1]
    for names, values in zip(above, above[1:], strict=False):  # noqa: RUF007
        stated = dict(zip(names, values, strict=False)).get("utc_offset_seconds", "")
        if offsets is None and re.fullmatch(r"-?\d{1,5}", stated):
            offsets = [float(stated)] * len(times)
            notes.append(
                f"Open-Meteo's stamps keep a fixed offset of {stated} s from UTC, and its "
                "radiation is the mean of the hour before the stamp."
            )
    header = " ".join(sheet.names[c] for c in (column, *clocks[:1]))
    if offsets is None and (named := re.search(r"(?:utc|gmt) ?([+-][\d:]+)?", header)):
        offset = as_zone(named[1] or "+0").utcoffset(None) or dt.timedelta()
        offsets = [offset.total_seconds()] * len(times)
    if offsets is None:
        return localized(times, zone, sheet.lines) if zone else times
    if max(map(abs, offsets)) >= text.DAY:
        raise InputError("an offset from UTC must be less than a day")
    stamps = (times - pd.to_timedelta(offsets, unit="s")).tz_localize(dt.UTC)
    fixed = dt.timezone(dt.timedelta(seconds=offsets[0]))
    if len(set(offsets)) > 1 and zone is None:
        warnings.warn(
            "the stamps' offset from UTC changes, so the series is in UTC; give the timezone "
            "(--timezone) if its phases should follow the local clock",
            stacklevel=3,
        )
    return stamps.tz_convert(fixed) if len(set(offsets)) == 1 else stamps


def _counted(
    sheet: Sheet, column: int, start: str, unit: float, zone: dt.tzinfo | None, decimal: str | None
) -> pd.DatetimeIndex:
    """The stamps of rows in which a column has the time that has passed since `start`."""
    elapsed = sheet.numbers([column], decimal)[:, 0] * unit
    if (bad := ~(np.abs(elapsed) < 3e9)).any():
        raise InputError(f"line {sheet.lines[int(bad.argmax())]} has no {sheet.names[column]}")
    with prefixed("start"):
        times, offsets = parse_stamps([str(start)], [1], None)
    if offsets is not None:
        times = times.tz_localize(dt.timezone(dt.timedelta(seconds=offsets[0])))
    elif zone is not None:
        times = localized(times, zone, [1])
    return pd.DatetimeIndex(times[0] + pd.to_timedelta(elapsed.round(3), unit="s"))


def _refuse_several_series(sheet: Sheet, stamps: pd.DatetimeIndex) -> None:
    if stamps.duplicated().mean() < 0.25:
        return
    for column, name in enumerate(sheet.names):
        cells = sheet.cells(column)
        kinds = sorted(set(cells))
        apart = not pd.MultiIndex.from_arrays([stamps, cells]).has_duplicates
        if (
            apart
            and not match_stamp(cells[0])
            and (len(kinds) * 4 <= len(cells) or not sheet.is_numeric(column))
        ):
            raise InputError(
                f"holds several series, one for each {name} ({', '.join(kinds[:20])}); choose one "
                f"with where={{{name!r}: {kinds[0]!r}}} (--where {name}={kinds[0]})"
            )


def _on_a_grid(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    repeats = frame.reset_index(allow_duplicates=True).duplicated().to_numpy()
    if repeats.any():
        notes.append(f"{text.counted(int(repeats.sum()), 'repeated row')} left out.")
    frame = frame[~repeats].sort_index()
    index = pd.DatetimeIndex(frame.index)
    if index.has_duplicates:
        hint = "; if the clocks went back, give the timezone (--timezone)"
        hint = f"{hint}; a time of day needs the form 08:00" if index.tz is None else ""
        raise InputError(f"{index[index.duplicated()][0]} comes twice, with different values{hint}")
    if len(index) < 2:
        raise InputError("a series needs at least two time stamps")
    if index[-1].year - index[0].year > 290:  # what pandas 2 can subtract
        raise InputError(f"from {index[0]} to {index[-1]} is over the limit of 290 years")
    step = pd.Series(index[1:] - index[:-1]).mode()[0]
    off = (index - index[0]) % step != pd.Timedelta(0)
    if off.any():
        raise InputError(f"{index[off][0]} is off the series' step of {step.total_seconds():g} s")
    if (index[-1] - index[0]) / step * frame.shape[1] > SERIES_CELLS:
        raise InputError(
            f"from {index[0]} to {index[-1]} is over the limit of {SERIES_CELLS:,} values"
        )
    return frame.reindex(pd.date_range(index[0], index[-1], freq=step, name="time"))
