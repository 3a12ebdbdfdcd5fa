"""A table's rows as a frame with time stamps."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from invariant.base.arrays import Array, Indices, Mask
from invariant.base.errors import InputError
from spmpc.base.tables.cells import is_number
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.reading import FileReading
from spmpc.base.tables.sources import RowSource
from spmpc.base.tables.stamps import is_stamp
from spmpc.base.tables.status import apply_status
from spmpc.base.tables.table import TextTable
from spmpc.data.counted_time import counted_times
from spmpc.data.grid import is_even
from spmpc.data.local_time import as_closing_times, in_their_clock, in_their_year
from spmpc.data.time_columns import RowTimes, row_times

_LABEL = re.compile(
    r"(entity|sensor|point|tag|meter|channel|device|station|measurement)(.?(id|name))?"
)


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The arguments of `read_series` that say how to read a table."""

    columns: Sequence[str] | None
    where: Mapping[str, str]
    zone: dt.tzinfo | None
    year: int | None
    start: str | None
    unit: float | None
    time: str | None
    stamps: str | None
    dialect: Dialect


@dataclass(frozen=True)
class StampedRows:
    """A file's rows as they come, each with its line. `blank` marks the cells that are empty."""

    frame: pd.DataFrame
    reading: FileReading
    ends: bool | None = None  # None if the file leaves no doubt that these are starts
    lines: Indices | None = None
    blank: Mask | None = None


def stamped_rows(source: RowSource, options: TableOptions, notes: list[str]) -> StampedRows:
    if options.start is None:
        table = TextTable(
            source, [is_stamp, is_number], "a date and numbers", options.dialect, options.time
        )
    else:
        table = TextTable(source, [is_number], "numbers", options.dialect)
    for name, value in options.where.items():
        table.choose_rows(table.rows_with(name, [str(value)]))
    if options.start is None:
        times = row_times(table, options.time, options.year)
        local = in_their_year(table, times.stamps, options.year, notes)
        stamps, clock = in_their_clock(table, local, times, options.zone, notes)
    else:
        times, stamps = counted_times(
            table, options.time, options.start, options.unit, options.zone
        )
        clock = f"{stamps.tz or 'plain, with no zone'}"
        local = stamps
    if options.columns is None:
        statuses = set(map(table.place, options.dialect.status or ()))
        others = sorted({*table.unused, *map(table.place, options.where)} - statuses)
        chosen = [column for column in others if _holds_numbers(table, column)]
        chosen = chosen or list(filter(table.units_in_cells, others))
    else:
        chosen = list(map(table.place, options.columns))
    if not chosen:
        raise InputError("has no column of numbers; if they come with a unit, give strip (--strip)")
    _refuse_several_series(table, stamps)
    apply_status(table, chosen)
    values = table.numbers(chosen, options.dialect.missing)
    values += 0.0  # no negative zeros
    ends = times.ends if options.stamps is None else options.stamps == "end"
    may_end = not times.stamps.spans and (ends or (times.stamps.has_24 and not options.stamps))
    if may_end and (closing := as_closing_times(local, stamps, values)) is not None:
        stamps, ends = closing, True
    elif may_end and not ends:
        notes.append('Days end at 24:00. If stamps mark ends, give stamps="end" (--stamps).')
    frame = pd.DataFrame(values, stamps, [table.names[column] for column in chosen], copy=False)
    blank, lines = np.transpose([table.peek(column) == "" for column in chosen]), table.lines
    if stamps.hasnans:
        kept = _without_skipped_hour(stamps, times, values, lines, notes)
        frame, blank, lines = frame[kept], blank[kept], lines[kept]
    notes += [f"The stamps are read from {times.kind}."] * bool(times.kind)
    return StampedRows(
        frame,
        FileReading(table.reading(), clock=clock),
        None if times.stamps.spans else ends,
        lines,
        blank,
    )


def _without_skipped_hour(
    stamps: pd.DatetimeIndex, times: RowTimes, values: Array, lines: Indices, notes: list[str]
) -> Mask:
    """The rows to keep. Those at a time that the clocks skip may be left out only if empty."""
    if (filled := np.asarray(stamps.isna()) & ~np.isnan(values).all(axis=1)).any():
        raise InputError(
            f"line {lines[filled.argmax()]}: the clocks of {stamps.tz} skip "
            f"{pd.Timestamp(times.stamps.times[filled.argmax()])}; if the file ignores summer "
            "time, give the timezone as a fixed offset such as +01:00 (--timezone), and if the "
            'stamps mark ends, stamps="end" (--stamps)'
        )
    notes.append(f"The empty line {lines[stamps.isna()][0]}, which the clocks skip, was left out.")
    return np.asarray(stamps.notna())


def _holds_numbers(table: TextTable, column: int) -> bool:
    is_date = is_stamp(first := table.first(column)) and not first.isdigit()
    is_named = bool(table.names[column]) and not table.labels_rows(column)
    return is_named and not is_date and table.is_numeric(column)


def _refuse_several_series(table: TextTable, stamps: pd.DatetimeIndex) -> None:
    repeats = stamps.has_duplicates and stamps.duplicated().mean() >= 1 / 4
    for column, name in enumerate(table.names):
        # Sensors that report in turn share no stamps, and are told apart only by their names.
        if not repeats and (not _LABEL.fullmatch(name) or is_even(stamps.sort_values())):
            continue
        cells = table.peek(column).tolist()
        kinds = sorted(set(cells))
        apart = not pd.MultiIndex.from_arrays([stamps, cells]).has_duplicates
        few = len(kinds) * 4 <= len(cells) or not table.is_numeric(column)
        if apart and few and len({*kinds} - {""}) > 1 and not is_stamp(cells[0]):
            raise InputError(
                f"holds several series, one for each {name} ({', '.join(kinds[:20])}); choose one "
                f"with where={{{name!r}: {kinds[0]!r}}} (--where {name}={kinds[0]})"
            )
