"""Time series from files, with every gap and every assumption reported."""

from __future__ import annotations

import datetime as dt
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from invariant.base.arrays import as_count
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.files import PathLike, prefixed, validated
from spmpc.base.old_paths import OLD_PATHS
from spmpc.base.schedule import as_seconds
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.reading import FileReading
from spmpc.base.tables.sources import RowSource, open_source
from spmpc.base.tables.table import place_of
from spmpc.base.tables.zones import as_zone
from spmpc.data.grid import (
    HOW_TO_HOLD,
    event_rows,
    gaps,
    in_time_order,
    is_even,
    on_a_grid,
    seconds,
)
from spmpc.data.resampling import held, held_since, resample
from spmpc.data.table_series import StampedRows, TableOptions, stamped_rows
from spmpc.data.weather import USUAL, read_weather

_FINEST = 0.1  # seconds: spreadsheets store times as fractions of a day, and give 00:59:59.999
_ONLY_FOR_TABLES = ["where", "start", "time", "missing", "header"]
_ONLY_FOR_TABLES += ["time_format", "comment", "status", "strip"]


class _Default(str):
    """A default that can be told from the same text, given by the caller."""


_HOUR = _Default("1 h")


class GapWarning(UserWarning):
    """A series has missing values. They are NaN; nothing was filled in."""


def read_series(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    *,
    where: Mapping[str, str] | None = None,
    timezone: str | dt.tzinfo | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    year: int | None = None,
    start: str | None = None,
    unit: float | str = _HOUR,
    time: str | None = None,
    stamps: Literal["start", "end"] | None = None,
    missing: Sequence[str | float] | None = None,
    step: float | str | None = None,
    hold: float | str | None = None,
    snap: float | str | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
    comment: str | None = None,
    status: Mapping[str, str | float | Sequence[str | float]] | None = None,
    strip: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table or a weather file into columns of floats, named in lower case.

    It takes CSV, EPW and TMY3 files, and with the extra "tables" .xlsx and Parquet. Every row and
    column is used, reported as left out, or refused with its line. The index is evenly spaced,
    oldest first, and holds the start of each step. Missing rows and values are NaN.

    Parameters
    ----------
    path : path
        The file.
    columns : str or sequence of str, optional
        By default every column of numbers, or the usual ones of a weather file.
    where : mapping, optional
        Keep the rows with these values, as in ``{"PriceArea": "DK1"}``.
    timezone : str or tzinfo, optional
        The zone of the result, and of the stamps unless the file states its own clock. Without
        either, stamps stay plain clock times.
    dayfirst : bool, optional
        Settles 01/02/2024 where the file does not.
    decimal : {".", ","}, optional
        Settles 1,234 where the file does not.
    year : int, optional
        The year that a typical year is moved into; by default 2001. Also the first year of
        stamps that have none.
    start : str, optional
        For a file with no dates, the time from which a column counts. That is the first one whose
        name starts like "time", "hour" or "elapsed", or else the first of all.
    unit : seconds, or text such as "1 h"
        What that column counts. By default the unit that it states, as in "Time (s)", or hours.
    time : str, optional
        The column of the stamps, or of the count from `start`, if the file has several.
    stamps : {"start", "end"}, optional
        Which edge of its interval a stamp marks. By default the start, unless the column's name
        says the end, or hours run from 1 to 24.
    missing : sequence of str or float, optional
        Further words and codes for a missing value. By default a code such as -999 is taken as one,
        with a warning, if it is far from every other value.
    step : seconds, or text such as "15 min", optional
        The step of the result, as in `resample`. By default the file's own.
    hold : seconds, or text such as "1 day", optional
        For rows at uneven times: hold each value until the next, but no longer than this. An empty
        cell is then no change, and a word for "missing" a gap. It needs `step`.
    snap : seconds, or text such as "1 min", optional
        Round the stamps to this, for a logger that is a little early or late.
    header : int, optional
        The line of the header, from 1.
    separator : str, optional
        One character, "tab" or "space". By default a comma, a semicolon, a tab or a bar.
    encoding : str, optional
        By default UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The sheet of a workbook that has several.
    time_format : str, optional
        The spelling of the stamps, in the codes of `datetime.strptime`: "%y/%m/%d %H:%M".
    comment : str, optional
        Leave out every line that starts with this, unless it is the header.
    status : mapping, optional
        The good value or values of a status column, as in ``{"Quality": "good"}``. The values of
        all other rows are missing.
    strip : str or sequence of str, optional
        Text to take off either end of a number, such as "kW". A unit that every cell of a column
        has needs no option.

    Returns
    -------
    DataFrame
        Floats on an even index of time stamps. ``attrs["reading"]`` is a dict of how the file was
        read, which prints as one line, and ``attrs["notes"]`` lists what was assumed.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in two ways. The message names the line.

    Warns
    -----
    GapWarning
        If values are missing.
    UserWarning
        If a number is taken as a code for "missing", or a row with numbers as a footer; if a status
        casts doubt on a value; or if the file is read in the likelier of two ways.
    """
    if stamps not in (None, "start", "end"):
        raise InputError(f"stamps must be 'start' or 'end', not {stamps!r}")
    if hold is not None and step is None:
        raise InputError("hold needs the step of the result (--step)")
    dialect = {
        "encoding": encoding,
        "separator": separator,
        "sheet": sheet,
        "header": None if header is None else as_count(header, "header"),
        "comment": comment,
        "decimal": decimal,
        "strip": strip,
        "missing": missing,
        "status": status,
        "dayfirst": None if dayfirst is None else bool(dayfirst),
        "time_format": time_format,
    }
    options = TableOptions(
        columns=[columns] if isinstance(columns, str) else columns,
        where=where or {},
        zone=None if timezone is None else as_zone(timezone),
        year=year,
        start=start,
        unit=None if unit is _HOUR else as_seconds(unit, "unit"),
        time=time,
        stamps=stamps,
        dialect=validated(Dialect, dialect),
    )
    notes: list[str] = []
    with prefixed(path):
        rows = _rows(open_source(path, options.dialect), options, notes)
        if options.zone is not None:
            rows = replace(rows, frame=rows.frame.tz_convert(options.zone))
        if snap is not None or hold is None:
            _round_stamps(rows.frame, _FINEST if snap is None else as_seconds(snap, "snap"), notes)
        if hold is None:
            rows = _without_events(rows, notes)
        if rows.ends:
            _close_inclusive_ends(rows.frame)
        if step is None or hold is None:
            frame = _gridded(rows, notes)
            frame = frame if step is None else resample(frame, step).rename_axis("time")
        else:
            frame = _held(rows, as_seconds(step, "step"), as_seconds(hold, "hold"), notes)
    if rows.ends:
        notes.append("Each stamp marks the end of its interval, and was moved to its start.")
    marks = "ends, moved to starts" if rows.ends else "starts"
    frame.attrs = {"notes": notes, "reading": FileReading({"stamps": marks} | rows.reading)}
    _warn_of_gaps(frame, path, "" if hold is not None else f". {HOW_TO_HOLD}")
    return frame


def _rows(source: RowSource, options: TableOptions, notes: list[str]) -> StampedRows:
    weather = None if source.text is None else read_weather(source.text, options.year, notes)
    if weather is None:
        return stamped_rows(source, options, notes)
    names, kind = list(weather.columns), weather.attrs["format"]
    given = vars(options) | vars(options.dialect)
    for option in _ONLY_FOR_TABLES:
        if given[option]:
            warnings.warn(f"{option} has no use for a file of the kind {kind}", stacklevel=3)
    chosen = [place_of(name, names) for name in options.columns or USUAL]
    reading = FileReading(
        format=f"{kind} in {source.kind}",
        rows=len(weather),
        columns_left_out=[name for place, name in enumerate(names) if place not in chosen],
        clock=f"{pd.DatetimeIndex(weather.index).tz}, from the header",
        stamps="ends, moved to starts",
    )
    return StampedRows(weather.iloc[:, chosen] + 0.0, reading)


def _round_stamps(frame: pd.DataFrame, unit: float, notes: list[str]) -> None:
    """Round the stamps, by their own clock, to whole multiples of `unit` seconds."""
    stamps = pd.DatetimeIndex(frame.index)
    clock = stamps.tz_localize(None)
    moves = clock.round(pd.Timedelta(seconds=unit)) - clock
    if largest := np.abs(moves).max().total_seconds():
        frame.index = stamps + moves
        notes.append(f"The stamps were rounded to {unit:g} s, by at most {largest:g} s.")


def _without_events(rows: StampedRows, notes: list[str]) -> StampedRows:
    if rows.lines is None or not (events := event_rows(rows.frame)).any():
        return rows
    lines = rows.lines[events].tolist()
    notes.append(f"Rows with no reading between the steps were left out: line {text.spans(lines)}.")
    reading = FileReading(rows.reading, rows=rows.reading["rows"] - len(lines))
    reading["lines_skipped"] = sorted(reading["lines_skipped"] + lines)
    return StampedRows(rows.frame[~events], reading, rows.ends, rows.lines[~events])


def _close_inclusive_ends(frame: pd.DataFrame) -> None:
    """An interval that ends at 00:59, or at 00:59:59, lasts until 01:00."""
    stamps = pd.DatetimeIndex(frame.index)
    if (stamps.minute % 5 == 4).all() and len(last := set(stamps.second)) == 1:
        frame.index = stamps + pd.Timedelta(seconds={0: 60, 59: 1}.get(last.pop(), 0))


def _gridded(rows: StampedRows, notes: list[str]) -> pd.DataFrame:
    frame, stamps = rows.frame, pd.DatetimeIndex(rows.frame.index)
    if len(stamps) > 1 and is_even(stamps):
        frame = frame.set_axis(
            pd.date_range(stamps[0], stamps[-1], freq=stamps[1] - stamps[0], name="time")
        )
    else:
        frame = on_a_grid(frame, notes, rows.lines)
    return frame.shift(-1, freq=pd.Timedelta(seconds=seconds(frame.index))) if rows.ends else frame


def _held(rows: StampedRows, step: float, longest: float, notes: list[str]) -> pd.DataFrame:
    order = in_time_order(rows.frame, notes, rows.lines)
    frame, blank = rows.frame.iloc[order], None if rows.blank is None else rows.blank[order]
    notes.append(f"Each value is held until the next, for at most {longest:g} s.")
    return held_since(frame, step, longest) if rows.ends else held(frame, step, longest, blank)


def _warn_of_gaps(frame: pd.DataFrame, path: PathLike, advice: str) -> None:
    if found := gaps(frame):
        (first, count), missing = found[0], sum(count for _, count in found)
        names = [str(name) for name in frame.columns[frame.isna().any()]]
        warnings.warn(
            f"{path}: {text.counted(missing, 'step')} in {text.counted(len(found), 'gap')} lack "
            f"values ({text.listed(names)}); the first gap is {text.counted(count, 'step')} "
            f"from {first}. Nothing was filled in{advice}",
            GapWarning,
            stacklevel=3,
        )


OLD_PATHS.keep_names(__name__)
