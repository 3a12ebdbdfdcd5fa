"""Stamps for a table that has no dates, but counts the time since a start."""

from __future__ import annotations

import datetime as dt
import re
import warnings

import numpy as np
import pandas as pd

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.files import prefixed
from spmpc.base.tables.cells import as_cells
from spmpc.base.tables.stamps import Stamps, parse_stamps
from spmpc.base.tables.table import TextTable
from spmpc.base.tables.time_names import names_end, seconds_named
from spmpc.data.local_time import localized
from spmpc.data.time_columns import RowTimes

_COUNTER = re.compile(
    r"(# ?)?(time|day|hour|minute|second|step)s?(\b|_)|elapsed|t ?[(\[](m?s|min|h)[)\]]"
)
_LONGEST = 3e9  # seconds, about a century, which a time stamp can still hold


def counted_times(
    table: TextTable, name: str | None, since: str, unit: float | None, zone: dt.tzinfo | None
) -> tuple[RowTimes, pd.DatetimeIndex]:
    """The stamps of rows in which a column counts the time that has passed `since`."""
    counters = (c for c, each in enumerate(table.names) if _COUNTER.match(each))
    column = next(filter(table.is_numeric, counters), 0)
    column = column if name is None else table.place(name)
    counts = table.complete_numbers([column])[:, 0]
    unit = unit or _unit_of_count(table, column, counts)
    elapsed = counts * unit
    if (bad := ~(np.abs(elapsed) < _LONGEST)).any():
        raise InputError(
            f"line {table.lines[bad.argmax()]}: its {table.names[column]} is over a century from "
            "the start; check the unit (--unit)"
        )
    with prefixed("start"):
        first = parse_stamps(as_cells([str(since).strip()]), np.array([1]), table.dialect.dayfirst)
    start = pd.DatetimeIndex(first.times).as_unit("ns")
    if first.offsets is not None and not np.isnan(first.offsets[0]):
        start = start.tz_localize(dt.timezone(dt.timedelta(seconds=first.offsets[0])))
    elif zone is not None:
        start = localized(start, zone)
    if start.hasnans:
        raise InputError(f"start: the clocks of {zone} skip {since}")
    stamps = pd.DatetimeIndex(start[0] + pd.to_timedelta(elapsed.round(3), unit="s"))
    kind = f"{table.names[column]!r}, in units of {unit:g} s from {start[0]}"
    return RowTimes(Stamps(first.times), [column], names_end(table.titles[column]), kind), stamps


def _unit_of_count(table: TextTable, column: int, counts: Array) -> float:
    """The seconds in the unit that the column states. If it states none, it counts hours."""
    stated = " ".join(table.units_in_cells(column)) or table.unit(column)
    if unit := seconds_named(stated) or seconds_named(table.titles[column]):
        return unit
    uneven = re.search("month|year", table.names[column])
    if stated or uneven or (len(counts) > 1 and np.median(np.abs(np.diff(counts))) > 1):
        warnings.warn(
            f"{table.names[column]!r} is taken to count hours; to be sure, give unit (--unit)",
            stacklevel=6,
        )
    return 3600.0
