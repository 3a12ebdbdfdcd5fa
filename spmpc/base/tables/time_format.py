"""Times in a spelling that the user states, rewritten in one that can be read in only one way."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
import time

from invariant.base.arrays import Indices
from invariant.base.errors import InputError
from spmpc.base.clock import DAYS
from spmpc.base.tables.cells import Cells, as_cells

_LEAP_YEAR = "2000"  # lets a date with no year be 29 February
_SAMPLE = dt.datetime(2000, 1, 2, tzinfo=dt.UTC)


class TimeFormat:
    """A format of `datetime.strptime`, such as "%y/%m/%d %H:%M".

    A cell may also hold the date alone, as it does where the time has a column of its own.
    `clock` is the format of that column.
    """

    def __init__(self, spelling: str) -> None:
        self._spelling = spelling
        try:
            sample = _SAMPLE.strftime(spelling)
            _rewritten(sample, spelling)
        except (ValueError, re.error):
            sample = spelling
        if sample == spelling or re.search("%[ZcxX]", spelling):
            raise InputError(
                f"time_format must be like '%y/%m/%d %H:%M', with %z for an offset from UTC and "
                f"no %Z, %c, %x or %X, not {spelling!r:.60}"
            )
        date, *clock = re.split(r"[\sT,;|_]*(?=%[HI])", spelling, maxsplit=1)
        has_both = bool(clock and re.search("%[dj]", date))
        self._spellings = [spelling, date] if has_both else [spelling]
        self.clock = TimeFormat(clock[0]) if has_both else None

    def plain(self, cell: str) -> str | None:
        """The cell as in ISO 8601, with the parts that it has; None if it does not fit."""
        for spelling in self._spellings:
            sample = _SAMPLE.strftime(spelling)
            if sample.isdigit() and len(cell) != len(sample):
                continue  # strptime would take 1234 for 2012-03-04
            with contextlib.suppress(ValueError):
                return _rewritten(cell, spelling)
            with contextlib.suppress(ValueError):  # strptime has no 24:00
                return _rewritten(cell, spelling.replace("%H", "24")).replace("T00:", "T24:")
        return None

    def rewrite(self, cells: Cells, lines: Indices) -> Cells:
        plain = [self.plain(cell) for cell in cells.tolist()]
        if None in plain:
            row = plain.index(None)
            raise InputError(
                f"line {lines[row]}: {str(cells[row])!r:.60} does not fit the time_format "
                f"{self._spelling!r}"
            )
        return as_cells(plain)


def _rewritten(cell: str, spelling: str) -> str:
    has_year, has_day, has_clock = (re.search(f"%[{c}]", spelling) for c in ("yYG", "djwu", "HIM"))
    if not has_year:
        cell, spelling = f"{cell}|{_LEAP_YEAR}", f"{spelling}|%Y"
    found = dt.datetime.strptime(cell, spelling)
    date, clock = found.isoformat().split("T")
    if has_year or has_day:
        return (date if has_year else f"-{date[4:]}") + f"T{clock}" * bool(has_clock)
    clock = clock if "%H" in spelling or "%I" in spelling else f"24{clock[2:]}"
    if re.search("%[aA]", spelling):
        return f"{DAYS[time.strptime(cell, spelling).tm_wday]} {clock}"
    return clock
