"""The rows under a header: which are data, which are skipped, and which are faults."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterator

from invariant.base.errors import InputError
from spmpc.base.clock import is_time_of_day
from spmpc.base.tables.cells import (
    form_of,
    is_number,
    is_quantity,
    is_remark,
)
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.layout import Layout
from spmpc.base.tables.sources import Row

_STARTS_LIKE_A_TIME = re.compile(r"[+\u2212-]?\d|([a-z]{3,9}\.?,? ){1,2}\d\d?[,:. -]", re.I)
_SUMMARY = re.compile(r"total|sum|mean|average|minimum|maximum|gesamt", re.I)
_BATCH = 500  # rows; with many more alive at once, the garbage collector takes half the time


class Body:
    """Sorts the rows under a header into data, rows to skip, and faults.

    Rows that may be a footer are held back. If data follows, they were data too, and their fault
    shows when they are read.
    """

    def __init__(self, layout: Layout, width: int, dialect: Dialect, skipped: list[int]) -> None:
        self._dialect = dialect
        self._layout, self._width, self._skipped = layout, width, skipped
        self._repeats = [row for _, row in (layout.header, *layout.units)]
        self._held: list[Row] = []
        self._forms: set[bytes] = set()  # of the keys so far
        self._example: list[str] = []  # the last row that was looked at closely, and was data

    def chunks(self, rows: Iterator[Row]) -> Iterator[list[Row]]:
        """The rows of data, a few hundred at a time."""
        rows = self._under_the_header(rows)
        while chunk := list(itertools.islice(rows, _BATCH)):
            if self._held or not self._are_like_the_last([row for _, row in chunk]):
                chunk = [each for row in chunk for each in self._sorted(*row)]
            yield from [chunk] if chunk else []
        self._leave_out(self._held)

    def _under_the_header(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows after the header and its units, less the comments."""
        layout, end, comment = self._layout, self._layout.end, self._dialect.comment
        heading = {line for line, _ in (layout.header, *layout.units)}
        for line, row in rows:
            if line > end and not (comment and self._dialect.is_comment(row, layout.separator)):
                yield line, row
            elif line not in heading and any(map(str.strip, row)):
                self._skipped.append(line)

    def _are_like_the_last(self, rows: list[list[str]]) -> bool:
        """A quick test that nearly all rows of data pass, and no others."""
        if not self._example or set(map(len, rows)) != {len(self._example)}:
            return False
        columns = list(zip(*rows, strict=True))
        if any(map(any, columns[self._width :])):
            return False
        keys = form_of("\n".join(columns.pop(self._layout.key))).split(b"\n")
        return set(keys) <= self._forms and all(map(any, zip(*columns, strict=True)))

    def _sorted(self, line: int, row: list[str]) -> list[Row]:
        """The rows that are known to be data once this one is seen."""
        if not self._held and self._are_like_the_last([row]):
            return [(line, row)]
        written, row = row, [cell.strip() for cell in row]
        if not any(row):
            return []
        if row in self._repeats or (is_remark(row) and not self._has_key(row)):
            self._skipped.append(line)
            return []
        self._held.append((line, row))
        if not self._is_data(row):
            return []
        data, self._held, self._example = self._held, [], row
        for each in data:
            self._check_width(*each)
        if self._has_key(row):
            self._forms.add(form_of(written[self._layout.key]))
        return data

    def _has_key(self, row: list[str]) -> bool:
        return len(row) > self._layout.key and bool(self._layout.is_key(row[self._layout.key]))

    def _is_data(self, row: list[str]) -> bool:
        """Whether a row is meant as data, even if it is faulty. A footer may have a date too."""
        if len(row) <= self._layout.key:
            return False
        key, others = row[self._layout.key], row[: self._layout.key] + row[self._layout.key + 1 :]
        last = self._example[self._layout.key] if self._example else key
        own_marks, last_marks = (re.sub(r"[^\W_]+", "", each) for each in (key, last))
        if self._has_key(row) and (any(map(is_quantity, others)) or self._width == 1):
            return True
        if _SUMMARY.search(key) or not _STARTS_LIKE_A_TIME.match(key):
            return False
        if ":" in last_marks and own_marks.startswith(last_marks):  # cut off, or run together
            return True
        if not self._has_key(row):
            return any(others) or self._width == 1
        lacks_time = any(
            is_time_of_day(a) and not b for a, b in zip(self._example, row, strict=False)
        )
        return len(row) >= self._width and own_marks == last_marks and not lacks_time

    def _check_width(self, line: int, row: list[str]) -> None:
        if len(row) < self._width or any(row[self._width :]):
            raise InputError(
                f"line {line} has {len(row)} cells, but the header on line "
                f"{self._layout.header[0]} has {self._width}; if it is no data, give comment "
                "(--comment), and if the table is elsewhere, header or separator (--header, "
                "--separator)"
            )

    def _leave_out(self, footer: list[Row]) -> None:
        self._skipped += [line for line, _ in footer]
        numeric = (each for each in footer if len(each[1]) >= self._width)
        if found := next((each for each in numeric if any(map(is_number, each[1]))), None):
            warnings.warn(
                f"line {found[0]} has numbers, but is left out as a footer: {found[1]!r:.80}",
                stacklevel=6,
            )
