"""Where the table is in a file: its separator, its header, and its first row of data."""

from __future__ import annotations

import collections
import contextlib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from invariant.base.errors import InputError
from spmpc.base.tables.cells import is_number, is_quantity, is_remark
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.sources import Row, RowSource
from spmpc.base.tables.time_names import names_time

IsKey = Callable[[str], object]
"""Tells the cell that makes a row a row of data, such as a time stamp."""

_SAMPLE = 500  # rows in which the header is looked for
_UNITS_ROWS = 2  # a logger writes the units, and under them how it averaged
_UNIT = re.compile(
    r"-|[(\[].*|[^a-z]*[°%$€£].{0,5}|[kmg]?(wh?|var?h?)(/m.{1,2})?|deg ?[cf]|avg|smp|p\.?u\.?|kv",
    re.I,
)
_TIME_UNIT = re.compile(
    r"-*|[(\[#].*|units?|ts|s|h|min|(utc|gmt|iso).*|.*(yy|jj|hh:mm).*|string|datetime(64.*)?", re.I
)


class Layout(NamedTuple):
    """The `header` with its rows of `units`, the rows `above` it, and where the data starts.

    `key` is the column in which `is_key` tells a row of data. `seen` is how many have a number,
    up to the line `last`.
    """

    separator: str
    above: list[Row]
    header: Row
    units: list[Row]
    key: int
    is_key: IsKey
    seen: int
    last: int

    @property
    def end(self) -> int:
        """The last line before the data."""
        return [self.header, *self.units][-1][0]


def find_layout(source: RowSource, keys: Sequence[IsKey], dialect: Dialect) -> Layout | None:
    """The reading that finds most rows of data under a header.

    A later one of `keys` is used only if the earlier finds nothing, or only a title or a footer.
    """
    samples, errors = {}, []
    for separator in source.separators:
        try:
            samples[separator] = _sample(source, separator, dialect)
        except InputError as error:
            errors.append(error)
    best = None
    for is_key in keys:
        found = (_among_comments(rows, mark, is_key, dialect) for mark, rows in samples.items())
        own = max(filter(None, found), key=_merit, default=None)
        if own and (best is None or _is_better(own, best)):
            best = own
    if errors and (best is None or len(best.header[1]) == 1):
        raise errors[0]
    return best


def _is_better(later: Layout, earlier: Layout) -> bool:
    return later.seen > earlier.seen and (earlier.seen < 2 or later.end > earlier.last)


def _merit(layout: Layout) -> tuple[int, bool, bool]:
    """With one column there is no separator, and a comma in it may only be a decimal mark."""
    several = len(layout.header[1]) > 1
    return layout.seen, several, not several and layout.separator == ","


def _sample(source: RowSource, separator: str, dialect: Dialect) -> list[Row]:
    """The first rows that are not empty. Comments do not count towards their number."""
    rows, room = [], _SAMPLE + (dialect.header or 0)
    for line, row in source.rows(separator):
        if any(cells := [cell.strip() for cell in row]):
            rows.append((line, cells))
            if not (room := room - (not dialect.is_comment(cells, separator))):
                break
    return rows


def _among_comments(
    rows: list[Row], separator: str, is_key: IsKey, dialect: Dialect
) -> Layout | None:
    """The layout of the rows that are no comments. The header may be one, if no other row is."""
    header, mark = dialect.header, dialect.comment or "#"
    comments = {line for line, row in rows if dialect.is_comment(row, separator)} - {header}
    found = _layout([row for row in rows if row[0] not in comments], separator, is_key, header)
    if comments and (found is None or len(found.header[1]) <= max(found.key, 1)):
        width = len(next((row for line, row in reversed(rows) if line not in comments), []))
        comments -= {line for line, row in rows if len(row) == width and not _has_number(row)}
        others = [row for row in rows if row[0] not in comments]
        found = _layout(others, separator, is_key, header) or found
    if found is None:
        return None
    line, (first, *names) = found.header
    under = next((row for number, row in rows if number > line), [])
    if dialect.comment or (is_remark(under) and not any(under[1:])):  # the mark is then no name
        first = first.removeprefix(mark).strip() or first
    return found._replace(above=[r for r in rows if r[0] < line], header=(line, [first, *names]))


def _layout(rows: list[Row], separator: str, is_key: IsKey, header: int | None) -> Layout | None:
    """Rows of data have a key in one column and some number, and most have one width."""
    cells = [row for _, row in rows]
    votes = collections.defaultdict(list)
    for index, (line, row) in enumerate(rows):
        if line > (header or 0) and (any(map(is_quantity, row)) or (all(row) and len(row) > 1)):
            with contextlib.suppress(StopIteration):
                key = next(column for column, cell in enumerate(row) if is_key(cell))
                votes[len(row), key].append(index)
    if not votes:
        return None

    def with_numbers(indices: list[int]) -> int:
        return sum(any(map(is_quantity, cells[index])) for index in indices)

    (width, key), voters = max(
        votes.items(), key=lambda v: (with_numbers(v[1]), len(v[1]), v[1][-1])
    )

    # A remark with fewer cells than the data is no header, though it may stand right above them.
    filled = max(_filled_width(cells[index]) for index in voters)
    remarks = {line for line, row in rows if is_remark(row) and _filled_width(row) < filled}
    if header is None and remarks:
        return _layout([row for row in rows if row[0] not in remarks], separator, is_key, None)

    def has_key(index: int) -> bool:
        return len(cells[index]) > key and bool(is_key(cells[index][key]))

    if header is not None:
        top = next((index for index, (line, _) in enumerate(rows) if line == header), None)
        first = voters[0]
    else:
        first = _first_row(cells, voters, has_key, key, width)
        top = first - 1 if first else None
    if top is None:
        return None
    units = 0 if header else _rows_of_units(cells[: top + 1], key, width)
    top, seen = (
        top - units,
        (with_numbers([each for each in voters if each >= first]), rows[voters[-1]][0]),
    )
    return Layout(separator, rows[:top], rows[top], rows[top + 1 :][:units], key, is_key, *seen)


def _first_row(
    cells: list[list[str]], voters: list[int], has_key: Callable[[int], bool], key: int, width: int
) -> int:
    """The first row of data, even if it is a faulty one; 0 if there is no header above it."""

    def could_be_header(row: list[str]) -> bool:
        return len(row) >= width and sum(map(bool, row)) >= min(width, 2) and not _has_number(row)

    def is_faulty_data(index: int) -> bool:
        """Numbers under a row of names are data, whatever their key is."""
        row = cells[index]
        others = (each for each in reversed(cells[:index]) if not _has_number(each))
        is_data = len(row) >= width and _has_number(row) and not names_time(row[key])
        return is_data and could_be_header(next(others, []))

    for first in voters:
        while first and (has_key(first - 1) or is_faulty_data(first - 1)):
            first -= 1
        # A title may have a date and a number too, but then no header stands above it.
        above = cells[first - 1] if first else []
        if len(above) > key and sum(map(bool, above)) >= min(width, 2) - (not above[key]):
            return first
    return 0 if voters[0] == 0 or has_key(voters[0] - 1) else voters[0]


def _filled_width(row: list[str]) -> int:
    return max(place for place, cell in enumerate(row, start=1) if cell)


def _has_number(row: list[str]) -> bool:
    return any(map(is_number, row))


def _rows_of_units(rows: list[list[str]], key: int, width: int) -> int:
    """How many of the last rows are units under a header, and not the header itself."""
    for count in range(min(_UNITS_ROWS, len(rows) - 1), 0, -1):
        names, *units = rows[-count - 1 :]
        if len(names) < width or not all(names[:width]) or _has_number(names):
            continue
        under_time = names_time(names[key]) and not names[0].startswith("#")
        if all(len(row) > key and _is_units(row, key, under_time) for row in units):
            return count
    return 0


def _is_units(row: list[str], key: int, under_time: bool) -> bool:
    """Of three signs, two must agree: a time's name above it, a time's unit, and other units."""
    for_time = bool(_TIME_UNIT.fullmatch(row[key]))
    if row[key].lower().startswith("datetime"):  # a name too, unless the others are types
        return under_time and all(re.fullmatch(r"(float|int|double)\d*", c) for c in row[key + 1 :])
    signs = under_time and not names_time(row[key]), for_time, any(map(_UNIT.fullmatch, row))
    return sum(signs) >= 2
