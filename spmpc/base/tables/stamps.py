"""Time stamps in their common spellings, with no guessing between day and month."""

from __future__ import annotations

import re
import warnings
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError
from spmpc.base.clock import DAY, seconds_since_midnight, time_pattern
from spmpc.base.tables.calendar_order import Whole, years_passed
from spmpc.base.tables.cells import Cells, forms, in_chunks
from spmpc.base.tables.zones import AMBIGUOUS, HOURS, offset_seconds

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NUMBERS = {name: number for number, name in enumerate(_MONTHS, start=1)}
_NUMBERS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}  # where German differs
_NAME = rf"(?P<name>{'|'.join(_NUMBERS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)(?P=mark) ?{_YEAR}",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]*{_NAME},?[- ]*{_YEAR}",
    rf"{_NAME} +(?P<day>\d\d?)(?:st|nd|rd|th)?,? +{_YEAR}",
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_NAMED = "|".join([*HOURS, *AMBIGUOUS])
_ZONE = rf"\s*\(?(?P<zone>(?:utc|gmt)?(?P<sign>[+-])(?P<offset>\d\d?(?::?\d\d)?)|{_NAMED})\)?"
_TIME = rf"(?:(?:t|:|_|,?\s+){time_pattern('[:.]?')}(?:uhr)?(?:{_ZONE}(?: utc)?)?)?"
_UNTIL = r"(?P<until>(?:\s*(?:[\u2013\u2014/-]|to|until|bis)\s*)(?=.*\d[:./-]\d)[\w\s:.,/()+-]+)?"
_STAMPS = [re.compile(_WEEKDAY + date + _TIME + _UNTIL, re.A) for date in _DATES]
_STAMPS.append(re.compile(rf"{_DATES[1]}(?P<hour>\d\d):?(?P<minute>\d\d)?(?P<second>\d\d)?", re.A))
_STAMPS.append(re.compile(rf"(?P<one>\d\d)/(?P<two>\d\d)\s+{time_pattern()}", re.A))  # no year
_STAMPS.append(re.compile(rf"--(?P<month>\d\d)-(?P<day>\d\d){_TIME}", re.A))  # nor in ISO 8601
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_YEARS = 1700, 2260  # what pandas can hold
_PRESENT = np.datetime64("2027-12-31")  # fixed, so that no reading depends on the day it is made
_GIVE_FORMAT = "give time_format (--time-format)"


class Stamps(NamedTuple):
    """Clock times to the millisecond, and each one's offset from UTC in seconds, if it gives one.

    An offset is NaN where the stamp names no zone, or by an ambiguous abbreviation. `spans` says
    whether the cells are intervals, of which these are the starts.
    """

    times: np.ndarray[tuple[int], np.dtype[np.datetime64]]
    offsets: Array | None = None
    spans: bool = False
    yearless: bool = False
    has_24: bool = False  # some day ends at 24:00


def is_stamp(cell: str) -> bool:
    """Whether the cell has the form of a date, with or without a time."""
    if cell.isdigit():
        return _COMPACT.fullmatch(cell) is not None
    return _match(cell) is not None


def has_time(cell: str) -> bool:
    return bool((found := _match(cell)) and found["hour"])


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 100:
        return None
    text = re.sub(r"\s", " ", cell.lower())
    return next(filter(None, (pattern.fullmatch(text) for pattern in _STAMPS)), None)


def parse_stamps(
    cells: Cells,
    lines: Indices,
    dayfirst: bool | None,
    year: int | None = None,
    *,
    any_day: bool = False,
) -> Stamps:
    """The stamps of a column. `dayfirst` settles 01/02/2024 if no date in it does.

    `year` is that of the oldest stamp, if they have none. With `any_day`, the date of a column that
    has only one does not matter.
    """
    columns = _Fields(cells, lines, year)
    for form, rows in forms(cells):
        columns.read(form, rows)
    return columns.stamps(dayfirst, any_day)


def compose(year: Whole, month: Whole, day: Whole, seconds: Array) -> Stamps:
    """Stamps from their parts, with NaT for a date that no calendar has."""
    months = ((np.clip(year, *_YEARS) - 1970) * 12 + month.astype(np.int32) - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    exists = (days.astype("M8[M]") == months) & (month >= 1) & (month <= 12) & np.isfinite(seconds)
    times = days + np.round(1000 * np.nan_to_num(seconds)).astype("m8[ms]")
    times[~(exists & (year > _YEARS[0]) & (year < _YEARS[1]))] = np.datetime64("NaT", "ms")
    return Stamps(times)


def _with_century(year: np.ndarray) -> np.ndarray:
    return np.asarray(year + np.where(year < 69, 2000, 1900))


def _days(dates: np.ndarray) -> float:
    """From the first to the last."""
    return float(np.ptp(dates) / np.timedelta64(1, "D"))


class _Fields:
    """The numbers in a column of stamps, gathered one form at a time."""

    def __init__(self, cells: Cells, lines: Indices, year: int | None) -> None:
        self._cells, self._lines, self._given_year, self._yearless = cells, lines, year, False
        self._year, self._month, self._day = np.zeros((3, len(cells)), dtype=np.int32)
        self._seconds = np.zeros(len(cells))
        self._offsets: Array | None = None
        self._unordered = np.zeros(len(cells), dtype=bool)  # "day" and "month" are as they come
        self._spans, self._may_span, self._short_year = False, True, False

    def read(self, form: str, rows: Indices) -> None:
        if (found := _match(form)) is None:
            raise self._not_a_stamp(rows[0])
        parts = found.groupdict()
        line, until = self._lines[rows[0]], parts.get("until") or ""
        if "year" not in parts and self._given_year is None:
            raise InputError(f"line {line}: its date has no year; give the first as year (--year)")
        if re.search(r"[ap]m\b", until) and not parts["half"]:
            raise InputError(f"line {line}: only the end of its interval says AM or PM")
        self._yearless |= "year" not in parts
        named = re.search(rf"(?<![a-z])({_NAMED})\)?$", parts.get("zone") or until)
        if (named or parts.get("zone")) and self._offsets is None:
            self._offsets = np.full(len(self._cells), np.nan)
        if named and named[1] in HOURS and self._offsets is not None:
            self._offsets[rows] = offset_seconds(named[1])
        self._spans |= bool(parts.get("until"))
        self._may_span &= bool(re.search(r"[\st]0?0:00(:00)?-0?0:00$", form, re.I))
        self._unordered[rows] = "one" in parts
        self._short_year |= len(parts.get("year", "")) == 2 and form[0] == "0"
        for chunk in in_chunks(rows):
            self._read_numbers(found, chunk)

    def _read_numbers(self, found: re.Match[str], rows: Indices) -> None:
        parts, width = found.groupdict(), len(found.string)
        digits = self._cells[rows].astype(f"U{width}").view(np.int32).reshape(-1, width) - ord("0")

        def number(name: str) -> Array:
            """The digits of one part as a whole number, or 0 if the form has none."""
            span = range(*found.span(name)) if parts.get(name) else []
            places = [place for place in span if found.string[place] == "0"]
            return np.asarray(digits[:, places] @ 10.0 ** np.arange(len(places))[::-1])

        year = number("year")
        if len(parts.get("year", "")) == 2:
            year = _with_century(year)
        self._year[rows] = year if "year" in parts else self._given_year or 0
        self._day[rows] = number("one") + number("day")
        named = _NUMBERS[parts["name"]] if "name" in parts else 0
        self._month[rows] = number("two") + number("month") + named
        second = number("second") / 10.0 ** len((parts["second"] or "")[3:])
        clock = number("hour"), number("minute"), second, parts.get("half")
        self._seconds[rows] = seconds_since_midnight(*clock)
        if self._offsets is not None and parts.get("sign"):
            size = number("offset") * (100 if len(parts["offset"]) <= 2 else 1)
            sign = -1 if parts["sign"] == "-" else 1
            self._offsets[rows] = sign * (3600 * (size // 100) + 60 * (size % 100))

    def stamps(self, dayfirst: bool | None, any_day: bool) -> Stamps:
        day, month = self._day, self._month
        if dayfirst is None and any_day and not any(map(np.ptp, (day, month, self._year))):
            dayfirst = bool(month[0] <= 12)
        if dayfirst is None and self._short_year:
            self._question_year_first()
        if self._unordered.any() and not (self._day_first() if dayfirst is None else dayfirst):
            day, month = (np.where(self._unordered, *pair) for pair in ((month, day), (day, month)))
        if self._yearless:
            self._year += years_passed(month, day)
        times = np.empty(len(day), "M8[ms]")
        for rows in in_chunks(np.arange(len(day))):
            times[rows] = compose(
                self._year[rows], month[rows], day[rows], self._seconds[rows]
            ).times
        if np.isnat(times).any():
            raise self._not_a_stamp(np.isnat(times).argmax())
        if self._offsets is not None and self._may_span and self._ends_are_times(-self._offsets):
            return Stamps(times, None, spans=True)
        if self._offsets is not None and (wild := np.abs(self._offsets) >= DAY).any():
            raise self._not_a_stamp(wild.argmax())
        return Stamps(times, self._offsets, self._spans, self._yearless, DAY in self._seconds)

    def _ends_are_times(self, ends: Array) -> bool:
        """Whether the end of "08:00-09:00" moves with its start, as no offset from UTC does."""
        lengths, end_times = (ends - self._seconds) % DAY, np.unique(ends)
        if len(end_times) > 2 or (len(end_times) == 2 and not np.ptp(lengths)):
            return bool(np.isin(ends % DAY, self._seconds).mean() >= 1 / 2 or not np.ptp(lengths))
        is_iso = re.search(r"\dT\d|:\d\d:", str(self._cells[0]))
        if not np.ptp(lengths) and ends[0] > self._seconds[0] > 0 and not is_iso:
            warnings.warn(
                f"line {self._lines[0]}: the end of {str(self._cells[0])!r} is read as an offset "
                "from UTC; if it ends an interval, put spaces around the dash",
                stacklevel=6,
            )
        return False

    def _question_year_first(self) -> None:
        """23/06/15 may be in 2015 or in 2023. The dates lie closer together when read rightly.

        If that does not tell, the year is last, with a warning; but not if that makes them older.
        """
        rows = np.unique(10_000 * self._year + 100 * self._month + self._day, return_index=True)[1]
        year, month, day = self._year[rows], self._month[rows], self._day[rows]
        first, *last = (
            compose(*parts, np.zeros(len(day))).times
            for parts in [
                (_with_century(day), month, year % 100),
                (year, month, day),
                (year, day, month),
            ]
        )
        last = [dates for dates in last if not np.isnat(dates).any()]
        if np.isnat(first).any() or any(np.array_equal(first, dates) for dates in last):
            return
        usual = min(last, key=_days, default=None)
        found = f"line {self._lines[0]}: {str(self._cells[0])!r} may have the year first or last"
        advice = (
            f"{_GIVE_FORMAT}, such as '%y/%m/%d %H:%M', or dayfirst (--day-first) if it is last"
        )
        if usual is None or 2 * _days(first) < _days(usual):
            raise InputError(f"{found}; {advice}")
        if _days(first) > 2 * _days(usual) or not self._unordered.any():
            return
        if usual.max() < first.max() <= _PRESENT:
            raise InputError(f"{found}; {advice}")
        warnings.warn(f"{found}, and is read with it last; to be sure, {advice}", stacklevel=8)

    def _day_first(self) -> bool:
        (rows,) = self._unordered.nonzero()
        one, two = self._day[rows], self._month[rows]
        if (settling := np.maximum(one, two) > 12).any():
            return bool(one[settling.argmax()] > 12)
        if (one != two).any():
            row = rows[(one != two).argmax()]
            raise InputError(
                f"line {self._lines[row]}: {str(self._cells[row])!r} may have the day or the month "
                "first, and no date in the file settles it; give dayfirst (--day-first or "
                "--month-first)"
            )
        return True

    def _not_a_stamp(self, row: np.intp) -> InputError:
        cell = str(self._cells[row])
        return InputError(
            f"line {self._lines[row]}: {cell!r:.60} is not a date and time; for another spelling "
            f"{_GIVE_FORMAT}, and for a line that is no data, comment (--comment)"
        )
