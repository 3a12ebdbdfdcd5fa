"""The time of each row of a table, from whichever columns hold it."""

from __future__ import annotations

import contextlib
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.clock import DAY, is_time_of_day, seconds_since_midnight, start_of
from spmpc.base.tables.calendar_order import years_passed
from spmpc.base.tables.cells import STRINGS, Cells, as_cells
from spmpc.base.tables.stamps import Stamps, compose, has_time, is_stamp, parse_stamps
from spmpc.base.tables.table import TextTable
from spmpc.base.tables.time_names import names_end, names_time
from spmpc.base.tables.zones import AMBIGUOUS, HOURS, zone_named

_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mo|mon|monat",
    "day": "day|dy|dd|tag",
    "doy": "doy|day[ _]of[ _]year",
    "hour": "hours?|hr|hh|stunde|hour[ _]?(ending|beginning|of[ _]day)|he",
    "minute": "minutes?|min",
    "second": "seconds?|sec",
}
_HOURS = re.compile(r"(\d\d)\s*-\s*(\d\d)")
_BOOKKEEPING = re.compile(r"update|creat|publish|modif|export|issue", re.I)
_UNIX = 3e8, 4.2e9  # seconds: 1979 to 2103. Smaller numbers may count from a run's own start
_SERIAL = 29_221, 73_050  # a spreadsheet's days from 1980 to 2099
_SERIAL_ZERO = np.datetime64("1899-12-30", "ms")
_CLOCK_NAME = re.compile(rf"lo[ck]al|(?<![a-z])({'|'.join([*HOURS, *AMBIGUOUS])})(?![a-z])")
_ZONES_APART = 26 * 3600  # seconds, at most; always by whole quarters of an hour


@dataclass(frozen=True)
class RowTimes:
    """The stamps, the `columns` that they came from, and whether those name an interval's `ends`.

    `kind` says what the columns held, if that was not dates as text.
    """

    stamps: Stamps
    columns: list[int]
    ends: bool
    kind: str = ""


def row_times(table: TextTable, name: str | None, year: int | None) -> RowTimes:
    """From the column `name` if given, or else from those that hold dates."""
    columns, parts = range(len(table.names)) if name is None else [table.place(name)], _parts(table)
    dated = [column for column in columns if is_stamp(table.first(column))]
    given = {*parts} | ({"year"} if year is not None and not dated else set())
    in_parts = name is None and (given >= {"year", "month", "day"} or {*parts} >= {"year", "doy"})
    if in_parts and all(table.first(column).isdigit() for column in dated):
        return _from_parts(table, parts, year)
    if dated:
        column, *others = sorted(dated, key=lambda each: _rank(table, each))
        found = _from_dates(table, column, year)
        _warn_of_other_times(table, found, others, year)
        return found
    for column in columns:
        named = name is not None or names_time(table.titles[column])
        if named and table.is_numeric(column) and (numbered := _from_number(table, column)):
            return numbered
    raise InputError(
        f"needs a column of dates, but line {table.lines[0]} has none; if a column counts time, "
        "give start and unit (--start, --unit), and for dates in another spelling, time_format "
        "(--time-format)"
    )


def _rank(table: TextTable, column: int) -> tuple[bool, ...]:
    """Text comes before a bare number, a start before an end, and UTC before other clocks."""
    title, first = table.titles[column], table.first(column)
    flaws = first.isdigit(), bool(_BOOKKEEPING.search(title)), names_end(title)
    return *flaws, zone_named(title) is None, not has_time(first)


def _warn_of_other_times(
    table: TextTable, found: RowTimes, others: list[int], year: int | None
) -> None:
    """Another column of stamps is harmless if it is the same time, perhaps by another clock."""
    for column in others:
        title = table.titles[column]
        if _BOOKKEEPING.search(title) or names_end(title) or not has_time(table.first(column)):
            continue
        with contextlib.suppress(InputError):
            other = parse_stamps(table.peek(column), table.lines, table.dialect.dayfirst, year)
            if _are_the_same(found.stamps, other, [title, table.titles[found.columns[0]]]):
                continue
        warnings.warn(
            f"every column is put on the stamps of {table.names[found.columns[0]]!r}, but "
            f"{table.names[column]!r} has others; choose with time (--time)",
            stacklevel=6,
        )


def _are_the_same(one: Stamps, other: Stamps, titles: list[str]) -> bool:
    """Whether they are the same instants; or may be, if only one of the clocks is known."""
    apart = (one.times - other.times) / np.timedelta64(1, "s")
    if one.offsets is not None and other.offsets is not None:
        between = one.offsets - other.offsets
        if not np.isnan(between).any():
            return np.array_equal(apart, between)
    zoned = one.offsets is not None or other.offsets is not None
    zoned |= any(zone_named(title) or _CLOCK_NAME.search(title.lower()) for title in titles)
    by_zones = np.ptp(apart) <= 3600 and np.abs(apart).max() <= _ZONES_APART
    return not apart.any() or bool(zoned and by_zones and not (apart % 900).any())


def _from_dates(table: TextTable, column: int, year: int | None) -> RowTimes:
    dayfirst = table.dialect.dayfirst
    cells, parts, clock = table.cells(column), _parts(table), _clock_columns(table)
    timed = has_time(table.first(column))
    # A workbook's dates have a time of 00:00, even where the time has a column of its own.
    if timed and (clock or "hour" in parts) and np.strings.endswith(cells, "T00:00:00").all():
        cells, timed = np.strings.replace(cells, "T00:00:00", ""), False
    if clock and not timed:
        stamps = parse_stamps(cells + " " + _clock_cells(table, clock), table.lines, dayfirst, year)
        return RowTimes(stamps, [column, *clock], _are_ends(stamps, table.titles[clock[0]]))
    stamps = parse_stamps(cells, table.lines, dayfirst, year)
    if "hour" in parts and not timed and len(np.unique(stamps.times)) < len(table):
        return _with_hours(table, stamps, [column], parts)
    # An end date is the last day itself, and so is the start of that day.
    return RowTimes(stamps, [column], timed and _are_ends(stamps, table.titles[column]))


def _are_ends(stamps: Stamps, title: str) -> bool:
    """By their name, or as in a simulation's output, whose days have no year and end at 24:00."""
    return names_end(title) or (stamps.yearless and stamps.has_24)


def _clock_columns(table: TextTable) -> list[int]:
    """The column of times of day, if any, and with it one of AM and PM."""
    firsts = [table.first(column) for column in range(len(table.names))]
    clocks = [
        c
        for c, cell in enumerate(firsts)
        if is_time_of_day(start_of(cell)) or _HOURS.fullmatch(cell)
    ]
    clocks.sort(key=lambda c: (not names_time(table.titles[c]), names_end(table.titles[c])))
    halves = [c for c, cell in enumerate(firsts) if cell.lower() in ("am", "pm")]
    return [clocks[0], *halves[:1]] if clocks else []


def _clock_cells(table: TextTable, columns: list[int]) -> Cells:
    cells = table.cells(columns[0])
    if _HOURS.fullmatch(table.first(columns[0])):
        cells = as_cells([_HOURS.sub(r"\1:00 - \2:00", cell) for cell in cells.tolist()])
    return cells + " " + table.cells(columns[1]) if len(columns) > 1 else cells


def _parts(table: TextTable) -> dict[str, int]:
    """The columns that are named as a part of a date or a time."""
    return {
        part: column
        for part, pattern in _PARTS.items()
        for column, name in reversed(list(enumerate(table.names)))
        if re.fullmatch(rf"(# )?({pattern})( ?[(\[].*)?", name) and table.is_numeric(column)
    }


def _from_parts(table: TextTable, parts: dict[str, int], first_year: int | None) -> RowTimes:
    names = ["month", "day"] if {*parts} >= {"month", "day"} else ["doy"]
    used = [parts[part] for part in ("year", *names) if part in parts]
    rest = [_whole(table, parts[name]).astype(np.intp) for name in names]
    month, day = rest if len(rest) == 2 else np.ones((2, len(table)), dtype=np.intp)
    if "year" in parts:
        year = _whole(table, parts["year"]).astype(np.intp)
    else:
        year = years_passed(month, day) + (first_year or 0)
    stamps = compose(year, month, day, DAY * (rest[0] - 1.0) * (len(rest) == 1))
    if (bad := stamps.times.astype("M8[Y]").astype(np.intp) + 1970 != year).any():
        raise InputError(f"line {table.lines[bad.argmax()]} has no valid date")
    return _with_clock(table, stamps, used)


def _with_clock(table: TextTable, stamps: Stamps, used: list[int]) -> RowTimes:
    """Dates that were numbers, with the times of day that other columns hold."""
    parts = _parts(table)
    if "hour" in parts or not (clock := _clock_columns(table)):
        return _with_hours(table, stamps, used, parts)
    dates = stamps.times.astype("M8[D]").astype(str).astype(STRINGS)
    stamps = parse_stamps(dates + " " + _clock_cells(table, clock), table.lines, None)
    return RowTimes(stamps, used + clock, names_end(table.titles[clock[0]]))


def _with_hours(
    table: TextTable, dates: Stamps, used: list[int], parts: dict[str, int]
) -> RowTimes:
    """Dates with a column of hours, and perhaps of minutes. Hours 1 to 24 start an hour earlier."""
    names = [part for part in ("hour", "minute", "second") if part in parts and "hour" in parts]
    hour, minute, second = (
        _whole(table, parts[part]) if part in names else np.zeros(len(table))
        for part in ("hour", "minute", "second")
    )
    ending = bool(names) and names_end(table.titles[parts["hour"]])
    ending |= bool(hour.min() >= 1 and hour.max() == 24)
    if ending and minute.any():
        raise InputError("its hours count from 1 and have minutes too; write the times as 00:15")
    seconds = seconds_since_midnight(hour, minute, second) - 3600 * ending
    if np.isnan(seconds).any():
        raise InputError(f"line {table.lines[np.isnan(seconds).argmax()]} has no valid time")
    stamps = dates._replace(times=dates.times + (1000 * seconds).astype("m8[ms]"), spans=ending)
    kind = "hours that are numbered by their ends, and each is moved to its start" * ending
    return RowTimes(stamps, used + [parts[name] for name in names], False, kind)


def _whole(table: TextTable, column: int) -> Array:
    values = table.complete_numbers([column])[:, 0]
    if (bad := (values % 1 != 0) | (np.abs(values) > 9999)).any():
        line = table.lines[bad.argmax()]
        raise InputError(f"line {line}: {values[bad.argmax()]:g} is no {table.names[column]}")
    return values


def _from_number(table: TextTable, column: int) -> RowTimes | None:
    """Unix times or a spreadsheet's day numbers, which their size tells from a count of time."""
    if not re.fullmatch(r"\d{5,19}([.,]\d*)?", table.first(column)):
        return None
    values, title = table.complete_numbers([column])[:, 0], table.titles[column]
    ends = names_end(title)
    for per_second in (1, 10**3, 10**6, 10**9):
        if _UNIX[0] < values.min() / per_second <= values.max() / per_second < _UNIX[1]:
            times = np.round(values / per_second * 1000).astype(np.int64).astype("M8[ms]")
            return RowTimes(Stamps(times, np.zeros(len(values))), [column], ends, "Unix times")
    is_date = re.search("date|datum|day", title.lower()) is not None
    within_days = (values % 1).any() and np.median(np.abs(np.diff(values))) < 1
    zero = np.datetime64(table.source.day_zero, "ms")
    values = values + (zero - _SERIAL_ZERO) / np.timedelta64(1, "D")
    if _SERIAL[0] < values.min() <= values.max() < _SERIAL[1] and (is_date or within_days):
        decimals = int(np.strings.str_len(table.peek(column)).max()) - len("12345.")
        times = _SERIAL_ZERO + (1000 * _rounded(values * DAY, decimals)).astype("m8[ms]")
        since = max(table.source.day_zero.year, 1900)
        found = RowTimes(Stamps(times), [column], ends)
        if not (values % 1).any() and len(np.unique(values)) < len(values):
            found = _with_clock(table, found.stamps, [column])
        kinds = f"a spreadsheet's days since {since}", found.kind
        return replace(found, kind=", with ".join(filter(None, kinds)))
    return None


def _rounded(seconds: Array, decimals: int) -> Array:
    """To the roundest times that days with so many decimals may stand for."""
    resolution = max(DAY / 10 ** max(decimals, 3), 0.5)
    for unit in (3600, 900, 60):
        if (np.abs(seconds - (rounded := unit * np.round(seconds / unit))) <= resolution).all():
            return np.asarray(rounded)
    return np.round(seconds)
