"""From the times that a table writes to instants: their year, their zone and its clock changes."""

from __future__ import annotations

import datetime as dt
import warnings

import numpy as np
import pandas as pd

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.tables.cells import tidy_name
from spmpc.base.tables.stamps import Stamps
from spmpc.base.tables.table import TextTable
from spmpc.data.stated_clock import stated_clock
from spmpc.data.time_columns import RowTimes
from spmpc.data.weather import one_year


def in_their_year(
    table: TextTable, stamps: Stamps, year: int | None, notes: list[str]
) -> pd.DatetimeIndex:
    """The clock times, moved if they are a typical year, or if `year` is asked for."""
    times = pd.DatetimeIndex(stamps.times).as_unit("ns")
    above = [list(map(tidy_name, row[:2])) for row in table.above]
    is_typical = ["month", "year"] in above or _is_typical_year(times)  # PVGIS lists its months
    if not stamps.yearless and (is_typical or year is not None):
        return one_year(times, year, notes)
    return times


def _is_typical_year(times: pd.DatetimeIndex) -> bool:
    """Twelve months in their order, from years that are not."""
    if times.is_monotonic_increasing or times.is_monotonic_decreasing:
        return False
    in_order = times.month.is_monotonic_increasing and times.month.nunique() == 12
    return in_order and 0 < int(np.count_nonzero(np.diff(times.year))) <= 12


def in_their_clock(
    table: TextTable,
    times: pd.DatetimeIndex,
    found: RowTimes,
    zone: dt.tzinfo | None,
    notes: list[str],
) -> tuple[pd.DatetimeIndex, str]:
    """The stamps, and their clock in words. The file's own word comes before the user's zone."""
    offsets = found.stamps.offsets
    stated = stated_clock(table, found.columns, notes if offsets is None else [])
    if offsets is not None and np.isnan(offsets).any() and not (zone or stated):
        raise InputError(
            f"line {table.lines[np.isnan(offsets).argmax()]}: some stamps give their time zone "
            "and others do not, or several zones have that abbreviation; give the timezone "
            "(--timezone)"
        )
    if offsets is not None and not np.isnan(offsets).any():
        named = stated.clock if stated and isinstance(stated.clock, dt.tzinfo) else None
        stamps, source = _with_offsets(times, offsets, zone, named), "the stamps"
    elif stated and isinstance(stated.clock, dt.tzinfo):
        stamps, source = localized(times, stated.clock), stated.source
    elif stated and isinstance(stated.clock, np.ndarray):
        stamps, source = _with_offsets(times, stated.clock, zone), stated.source
    elif zone is not None:
        stamps, source = localized(times, zone), "the option timezone"
    else:
        return times, "plain, with no zone"
    if offsets is not None and source != "the stamps":
        own = (times - stamps.tz_convert(None)).total_seconds()
        if (wrong := np.abs(own - offsets) > 0).any():
            raise InputError(f"line {table.lines[wrong.argmax()]}: its zone is not {stamps.tz}")
    return stamps, f"{stamps.tz}, from {source}"


def _with_offsets(
    times: pd.DatetimeIndex, offsets: Array, asked: dt.tzinfo | None, named: dt.tzinfo | None = None
) -> pd.DatetimeIndex:
    """In the zone that the file `named`, if the offsets are that zone's; or else in their own."""
    stamps = (times - pd.to_timedelta(offsets, unit="s")).tz_localize(dt.UTC)
    if named is not None and stamps.tz_convert(named).tz_localize(None).equals(times):
        return stamps.tz_convert(named)
    if not np.ptp(offsets):
        return stamps.tz_convert(dt.timezone(dt.timedelta(seconds=offsets[0])))
    if asked is None:
        warnings.warn(
            "the stamps' offset from UTC changes, so the series is in UTC; give the timezone "
            "(--timezone) if its phases should follow the local clock",
            stacklevel=5,
        )
    return stamps


def localized(times: pd.DatetimeIndex, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """Clock times in a zone. In an hour that comes twice, it is summer until they go back.

    A time that the clocks skip is NaT.
    """
    order = slice(None, None, -1 if times[0] > times[-1] else 1)
    forwards, summer = times[order], np.ones(len(times), dtype=bool)
    twice = np.flatnonzero(forwards.tz_localize(zone, "NaT", "shift_forward").isna())
    for night in forwards[twice].normalize().unique():
        rows = twice[forwards[twice].normalize() == night]
        summer[rows[1:]] = np.cumsum(forwards[rows[1:]] <= forwards[rows[:-1]]) == 0
    return times.tz_localize(zone, ambiguous=summer[order], nonexistent="NaT")


def as_closing_times(
    local: pd.DatetimeIndex, stamps: pd.DatetimeIndex, values: Array
) -> pd.DatetimeIndex | None:
    """The ends of intervals by the clock that ran during each, if that fits better than `stamps`.

    Where the clocks jump from 02:00 to 03:00, an hour's end may be written as either.
    """

    def faults(stamps: pd.DatetimeIndex) -> int:
        skipped = np.asarray(stamps.isna()) & ~np.isnan(values).all(axis=1)
        return int(skipped.sum() + stamps.dropna().duplicated().sum())

    if stamps.tz is None or local.tz is not None or not faults(stamps):
        return None
    moment = pd.Timedelta(1, "ms")
    closing = localized(local - moment, stamps.tz) + moment
    return closing if faults(closing) < faults(stamps) else None
