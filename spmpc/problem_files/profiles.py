"""A profile: columns of a table, with a value for each phase of the period."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.clock import DAY, WEEK, clock_seconds, start_of
from spmpc.base.schedule import Calendar
from spmpc.base.tables.cells import is_number
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.sources import RowSource
from spmpc.base.tables.stamps import has_time, is_stamp, parse_stamps
from spmpc.base.tables.status import apply_status
from spmpc.base.tables.table import TextTable
from spmpc.base.tables.time_names import names_end, names_time

_GRID = 8  # equal steps from which times are taken for a grid, and not for a schedule
_MAYBE_GRID = 4
_ROUGHLY = 0.1  # of a step: hours such as 0.33 are typed with few digits


def profile_table(source: RowSource, dialect: Dialect) -> TextTable:
    return TextTable(source, [_is_time, is_number], "a clock time and numbers", dialect)


def profile(table: TextTable, names: Sequence[str], calendar: Calendar, key: str) -> Array:
    """The named columns at each phase. Rows have a clock time, or else there is one per phase."""
    chosen = list(map(table.place, names))
    apply_status(table, chosen)
    values = table.complete_numbers(chosen, table.dialect.missing)
    timed = [c for c in table.unused if any(map(_is_time, table.peek(c)[:_GRID].tolist()))]
    if not timed:
        return values[_order_by_counter(table, calendar)]
    column = _start_column(table, timed)
    starts, span = _clock_times(table, column)
    if len(np.unique(starts)) < len(starts):
        raise InputError(f"a time of {'day' if span == DAY else 'the week'} comes twice")
    values, starts = values[np.argsort(starts)], np.sort(starts)
    _refuse_gaps(starts, span)
    if names_end(table.titles[column]):  # each value has held since the time before
        values = np.roll(values, -1, axis=0)
    return calendar.profile(starts, values, span, key)


def _is_time(cell: str) -> bool:
    return clock_seconds(start_of(cell)) is not None or (is_stamp(cell) and has_time(cell))


def _start_column(table: TextTable, timed: list[int]) -> int:
    """The one column of times; or of two, the starts, if each row ends where the next starts."""
    starts = [column for column in timed if not names_end(table.titles[column])]
    if len(timed) == 1:
        return timed[0]
    if len(timed) == 2 and len(starts) == 1:
        one, other = (
            _clock_times(table, column)[0] for column in (*starts, sum(timed) - starts[0])
        )
        if np.array_equal(np.roll(one[np.argsort(one)], -1), other[np.argsort(one)]):
            return starts[0]
    raise InputError("has two columns of times; give only the time at which each row starts")


def _clock_times(table: TextTable, column: int) -> tuple[Array, int]:
    """Each row's seconds into the day or the week, and the length of that."""
    if is_stamp(table.first(column)):
        dated = parse_stamps(
            table.cells(column), table.lines, table.dialect.dayfirst, any_day=True
        ).times
        span = DAY if np.ptp(dated) < np.timedelta64(1, "D") else WEEK
        seconds = (dated - np.datetime64("2001-01-01")) / np.timedelta64(1, "s") % span
        _refuse_open_intervals(table, table.cells(column).tolist(), seconds.astype(int).tolist())
        return seconds, span
    cells = table.cells(column).tolist()
    times = [clock_seconds(start_of(cell)) for cell in cells]
    weekly = times[0] is not None and times[0][0] is not None
    starts, span = [], WEEK if weekly else DAY
    for cell, time, line in zip(cells, times, table.lines, strict=True):
        if time is None or weekly != (time[0] is not None):
            raise InputError(
                f"line {line}: {cell!r:.40} is not a time like the others; for another spelling "
                "give time_format, and for a line that is no data, comment"
            )
        starts.append(((time[0] or 0) * DAY + time[1]) % span)
    _refuse_open_intervals(table, cells, starts)
    return np.array(starts, dtype=float), span


def _refuse_open_intervals(table: TextTable, cells: list[str], starts: list[int]) -> None:
    """A value would be held past the end of its own "08:00-09:00"."""
    following = dict(zip(sorted(starts), np.roll(sorted(starts), -1) % DAY, strict=True))
    for cell, start, line in zip(cells, starts, table.lines, strict=True):
        times = re.findall(r"(?<![\d+:])\d\d?:\d\d(?::\d\d)?(?:\s*[ap]m)?", cell, re.I)
        end = clock_seconds(times[-1]) if len(times) > 1 and "T" not in cell[10:11] else None
        if end is not None and (following[start] - end[1]) % DAY not in (0, 1, 60):  # or 08:59
            raise InputError(
                f"line {line}: no row starts where {cell!r} ends; nothing is filled in"
            )


def _refuse_gaps(starts: Array, span: int) -> None:
    """A schedule's value holds until the next change, but a grid that stops short is incomplete."""
    apart = np.diff(starts, append=starts[0] + span)
    even = int(np.count_nonzero(apart == apart.min()))
    if even == len(apart) or even < 3 / 4 * (len(apart) - 1) or even < _MAYBE_GRID:
        return
    found = f"its evenly spaced times have a gap after {text.clock(starts[apart.argmax()])}"
    if len(apart) > _GRID:
        raise InputError(f"{found}; nothing is filled in")
    warnings.warn(f"{found}, through which that row's value is held", stacklevel=2)


def _order_by_counter(table: TextTable, calendar: Calendar) -> Indices:
    """The row of each phase: by a column that counts the phases or the hours, or as they come."""
    period = calendar.period
    if len(table) != period:
        raise InputError(
            f"has no column of clock times, so it needs {period} rows, one per phase, "
            f"not {len(table)}; for times in another spelling than 08:00, give time_format"
        )
    named = [column for column in table.unused if names_time(table.titles[column])]
    for column in named:
        if not table.is_numeric(column):
            continue
        counts = table.complete_numbers([column])[:, 0]
        if (order := _order_of(counts, table.titles[column], calendar)) is not None:
            return order
    if named and not _restarts_in_order(table, named):
        raise InputError(
            f"{table.names[named[0]]!r} does not count the {period} phases from the first; write "
            "its times as 08:00, or give time_format"
        )
    if 0 in table.unused and table.is_numeric(0) and table.first(0):
        counts = table.numbers([0])[:, 0]
        if set(np.diff(np.sort(counts))) == {1} and (np.diff(counts) < 0).any():
            raise InputError(
                f"{table.names[0]!r} numbers the rows out of order; if it is their time, name it "
                "'phase' or 'hour'"
            )
    return np.arange(period)


def _order_of(counts: Array, name: str, calendar: Calendar) -> Indices | None:
    """If the counts are evenly spaced, from 0 or from one step. Hours may go on past midnight."""
    if re.search("hour|stunde", name, re.I) and calendar.step and len(counts) > 1:
        hours = calendar.step / 3600
        if counts.min() > 1 or names_end(name):
            counts = (counts - hours * names_end(name)) % (calendar.period * hours)
        if not np.isclose(np.ptp(counts) / (len(counts) - 1), [hours, 1], rtol=_ROUGHLY).any():
            return None
    order = np.argsort(counts, kind="stable")
    apart = np.diff(counts[order])
    if len(apart) and not (apart.min() > 0 and np.ptp(apart) <= _ROUGHLY * apart.min()):
        return None
    return order if not len(apart) or 0 <= counts.min() <= (1 + _ROUGHLY) * apart.min() else None


def _restarts_in_order(table: TextTable, named: list[int]) -> bool:
    """Whether the rows run in order, with counts such as hours that start again each day."""
    counts = table.numbers(list(filter(table.is_numeric, named))).T
    return (
        bool(len(counts))
        and all(
            each[0] == each.min() <= 1 and ((np.diff(each) >= 0) | (each[1:] == each[0])).all()
            for each in counts
        )
        and all(len(set(each)) < len(each) for each in counts)
    )
