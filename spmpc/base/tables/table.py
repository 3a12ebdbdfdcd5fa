"""A table of text under its header, which keeps account of what is used."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from invariant.base.arrays import Array, Indices, Mask, as_count
from invariant.base.errors import InputError
from spmpc.base.limits import SERIES_CELLS
from spmpc.base.tables.body import Body
from spmpc.base.tables.cells import (
    CHUNK,
    MISSING,
    STRINGS,
    Cells,
    is_number,
    tidy_name,
)
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.layout import IsKey, find_layout
from spmpc.base.tables.numbers import NumberColumn
from spmpc.base.tables.reading import FileReading
from spmpc.base.tables.sources import SEPARATORS, Row, RowSource
from spmpc.base.tables.time_format import TimeFormat
from spmpc.base.text import suggestion

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]?")
_ROW_LABELS = re.compile(r"__index_level_\d+__|unnamed: 0(\.\d+)?")  # as pandas saves them


def find_name(name: str, names: Sequence[str]) -> int | None:
    """The place of a name among tidy ones: in any case, with or without its unit in brackets."""
    if not isinstance(name, str):
        raise InputError(f"a column is chosen by its name, not by {name!r:.40}")
    spaced = [re.sub(r"\s+[(\[].*", "", each) for each in names]
    bare = [re.sub(r"\s*[(\[].*", "", each) for each in names]
    uncommented = [each.lstrip("# ") for each in bare]
    for each in (names, spaced, [one.replace(" ", "_") for one in spaced], bare, uncommented):
        if list(each).count(tidy_name(name)) > 1:
            raise InputError(f"has several columns named {name!r}")
        if tidy_name(name) in each:
            return each.index(tidy_name(name))
    return None


def place_of(name: str, names: Sequence[str]) -> int:
    """`find_name`, for a name that must be there."""
    if (column := find_name(name, names)) is None:
        raise InputError(f"has no column {name!r}{suggestion(name, names)}")
    return column


class TextTable:
    """The rows of data in a file, whose columns are taken by number.

    Rows of data are told by the first of `keys` that the file has; `what` names them for an error.
    A `time_format` in the dialect replaces them. Its column, which is `time` if that is given, is
    rewritten as in ISO 8601.

    Attributes
    ----------
    titles, names : list of str
        Each column's name as written, and in lower case.
    above : list of list of str
        The rows above the header.
    lines : int array
        The line of each row, from 1.
    """

    def __init__(
        self,
        source: RowSource,
        keys: Sequence[IsKey],
        what: str,
        dialect: Dialect,
        time: str | None = None,
    ) -> None:
        if dialect.header is not None:
            as_count(dialect.header, "header")
        spelling = None if dialect.time_format is None else TimeFormat(dialect.time_format)
        if spelling:
            keys, what = [spelling.plain], f"a time like {dialect.time_format!r} and numbers"
        if (layout := find_layout(source, keys, dialect)) is None:
            raise InputError(
                f"needs a header, and under it rows with {what}; if it has them, give header, "
                "separator or time_format (--header, --separator, --time-format)"
            )
        self._layout, self.source, self.dialect = layout, source, dialect
        self.above, self.titles = [row for _, row in layout.above], list(layout.header[1])
        while not self.titles[-1]:
            self.titles.pop()
        if layout.key >= len(self.titles):
            raise InputError(
                f"the header on line {layout.header[0]} has too few cells; give the header's line "
                "as header (--header), or the mark of comments as comment (--comment)"
            )
        self.names = list(map(tidy_name, self.titles))
        self._skipped = list[int]()
        self._used: set[int] = set()
        self._decimals: set[str] = set()
        self._not_chosen = 0
        self._numbers: dict[int, NumberColumn] = {}
        self.lines, self._columns = self._read_rows(source.rows(layout.separator))
        if spelling:
            self._rewrite_times(spelling, layout.key if time is None else self.place(time))

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        return find_name(name, self.names)

    def place(self, name: str) -> int:
        return place_of(name, self.names)

    def unit(self, column: int) -> str:
        """What a column has in brackets after its name, or else in a row of units."""
        found = _BRACKETS.search(self.titles[column])
        units = [row[column] for _, row in self._layout.units[:1] if column < len(row)]
        return (found[1] if found else "".join(units).strip("()[]")).strip()

    def peek(self, column: int) -> Cells:
        """A column's cells, to look at; it does not count as used."""
        return self._columns[column]

    def cells(self, column: int) -> Cells:
        self._used.add(column)
        return self._columns[column]

    def first(self, column: int) -> str:
        """A column's first cell that is not missing."""
        cells = self._columns[column][:CHUNK].tolist()
        return next((cell for cell in cells if cell.lower() not in MISSING), "")

    def rows_with(self, name: str, values: Sequence[str]) -> Mask:
        """The rows that have one of `values` under `name`. There must be some."""
        cells = self.cells(self.place(name))
        kinds, wanted = sorted(set(cells.tolist())), set(map(tidy_name, values))
        chosen = np.zeros(len(self), dtype=bool)
        for kind in kinds:
            if tidy_name(kind) in wanted:
                chosen |= cells == kind
        if not chosen.any():
            raise InputError(
                f"no row has {name} {' or '.join(map(repr, values))}; it takes the values "
                f"{', '.join(kinds[:20])}"
            )
        return chosen

    def make_missing(self, rows: Mask, columns: Sequence[int]) -> None:
        for column in columns:
            self._columns[column][rows] = "nan"
            self._numbers.pop(column, None)

    def choose_rows(self, chosen: Mask) -> None:
        self._not_chosen += int((~chosen).sum())
        self.lines, self._columns = self.lines[chosen], [cells[chosen] for cells in self._columns]
        self._numbers.clear()

    def is_numeric(self, column: int) -> bool:
        return self._number_column(column).is_numeric

    def labels_rows(self, column: int) -> bool:
        """Whether it is only the index of the DataFrame that was saved."""
        return bool(_ROW_LABELS.fullmatch(self.names[column]))

    def units_in_cells(self, column: int) -> set[str]:
        return self._number_column(column).units

    def numbers(self, columns: Sequence[int], missing: Sequence[str] | None = ()) -> Array:
        """The columns as numbers, with NaN for what is missing.

        `missing` lists further words and codes for that. Unless it is empty or has codes, the usual
        codes are looked for.
        """
        decimal, words = self.dialect.decimal, missing or ()
        codes = [float(word) for word in words if re.fullmatch(r"[+-]?\d+\.?\d*", word)]
        values = np.empty((len(columns), len(self)))
        for place, column in enumerate(columns):
            self._used.add(column)
            own = self._number_column(column)
            values[place] = own.values(decimal or self._decimal_mark(column), words)
            values[place, np.isin(values[place], codes)] = np.nan
            if missing is None or (any(words) and not codes):
                own.without_codes(values[place])
        self._decimals.update(decimal or "")
        return values.T

    def complete_numbers(
        self, columns: Sequence[int], missing: Sequence[str] | None = None
    ) -> Array:
        """The columns as numbers, none of which may be missing."""
        values = self.numbers(columns, missing)
        if np.isnan(values).any():
            row, place = np.argwhere(np.isnan(values))[0]
            name = self.names[columns[place]]
            raise InputError(f"line {self.lines[row]} has no value under {name!r}")
        return values

    @property
    def unused(self) -> list[int]:
        """The columns that nothing has taken, but for empty ones with no name."""
        columns = (column for column in range(len(self.names)) if column not in self._used)
        return [column for column in columns if self.names[column] or self.first(column)]

    def reading(self) -> FileReading:
        """How the file has been read so far."""
        mark, is_text = self._layout.separator, self.source.text is not None
        units = {self.names[c]: own.units for c, own in self._numbers.items() if c in self._used}
        found = {
            "format": self.source.kind,
            "separator": is_text and len(self.names) > 1 and SEPARATORS.get(mark, repr(mark)),
            "decimal": is_text and " and ".join(map(repr, sorted(self._decimals))),
            "header": self._layout.header[0],
            "rows": len(self),
            "lines_skipped": sorted(self._skipped),
            "rows_not_chosen": self._not_chosen,
            "columns_left_out": [self.names[c] or f"number {c + 1}" for c in self.unused],
            "units": {name: " and ".join(sorted(own)) for name, own in units.items() if own},
        }
        return FileReading({key: value for key, value in found.items() if value or value == []})

    def _rewrite_times(self, spelling: TimeFormat, key: int) -> None:
        """Also in any other column that fits, and in one of times of day beside bare dates."""
        formats = {key: spelling}
        for column, first in enumerate(map(self.first, range(len(self.names)))):
            if spelling.plain(first) and not is_number(first):
                formats[column] = spelling
            elif column == key + 1 and spelling.clock and spelling.clock.plain(first):
                dates = map(spelling.plain, self._columns[key][:2].tolist())
                if not any("T" in (date or "") for date in dates):
                    formats[column] = spelling.clock
        for column, own in formats.items():
            self._columns[column] = own.rewrite(self._columns[column], self.lines)

    def _number_column(self, column: int) -> NumberColumn:
        if column not in self._numbers:
            self._numbers[column] = NumberColumn(
                self.names[column], self.peek(column), self.lines, self.dialect
            )
        return self._numbers[column]

    def _decimal_mark(self, column: int) -> str:
        own, others = self._number_column(column), list[str | None]()
        if own.evidence[1] is not None or own.evidence[0] == self._layout.separator:
            every = map(self._number_column, range(len(self.names)))
            others = [each.evidence[0] for each in every if own.units or not each.units]
        mark = own.decimal_mark(set(filter(None, others)), self._layout.separator)
        self._decimals.update(mark if own.evidence != (None, None) else "")
        return mark

    def _read_rows(self, rows: Iterator[Row]) -> tuple[Indices, list[Cells]]:
        """The lines and the columns. They are filled in place, which halves the memory needed."""
        width, count = len(self.names), 0
        room = min((self.source.text or "").count("\n") + 1, SERIES_CELLS // width)
        arrays: list[Cells] = [
            np.empty(room, np.intp),
            *(np.empty(room, STRINGS) for _ in range(width)),
        ]
        for chunk in Body(self._layout, width, self.dialect, self._skipped).chunks(rows):
            first, count = count, count + len(chunk)
            if count * width > SERIES_CELLS:
                raise InputError(f"has more than the limit of {SERIES_CELLS:,} cells")
            if count > len(arrays[0]):
                arrays = [np.append(each, np.empty(count, each.dtype)) for each in arrays]
            arrays[0][first:count], cells = zip(*chunk, strict=True)
            for array, column in zip(arrays[1:], zip(*cells, strict=False), strict=False):
                array[first:count] = list(map(str.strip, column))
        if not count:
            raise InputError(f"has no rows under its header on line {self._layout.header[0]}")
        return arrays[0][:count], [array[:count] for array in arrays[1:]]
