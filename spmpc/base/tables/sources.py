"""Rows of text from a CSV file, a workbook or a Parquet file."""

from __future__ import annotations

import csv
import datetime as dt
import functools
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from invariant.base.errors import InputError
from invariant.base.optional import optional
from spmpc.base.files import PathLike, decode, read_bytes
from spmpc.base.limits import FILE_BYTES, SERIES_CELLS
from spmpc.base.tables.cells import CHUNK
from spmpc.base.tables.dialect import Dialect
from spmpc.base.text import suggestion

Row = tuple[int, list[str]]
"""The line on which a row ends, from 1, and its cells."""

SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK = 2**16  # characters that are split into lines at one time
_DAY_ZERO = dt.datetime(1899, 12, 30)  # of a spreadsheet, unless it counts from 1904


class RowSource(NamedTuple):
    """A file as rows. `rows` gives them afresh for any of `separators`, which are worth trying.

    `kind` is its encoding or its format, and `text` its content if it is a text file. Day
    numbers count from `day_zero`.
    """

    kind: str
    rows: Callable[[str], Iterator[Row]]
    separators: str = ","
    text: str | None = None
    day_zero: dt.datetime = _DAY_ZERO


def open_source(path: PathLike, dialect: Dialect) -> RowSource:
    """A file of any kind, which its first bytes tell."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or a locked Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, dialect.sheet)
    if dialect.sheet is not None:
        raise InputError("is not a workbook, so it has no sheets")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _parquet(data)
    try:
        text, encoding = decode(data, dialect.encoding)
    except InputError as error:
        raise InputError(f"{error}; the option encoding (--encoding) names another") from None
    return text_source(text, encoding, dialect)


def text_source(text: str, encoding: str, dialect: Dialect) -> RowSource:
    separator = dialect.separator
    if dialect.comment:  # a quote in a comment opens no cell
        comments = rf"(?m)^[ \t]*{re.escape(dialect.comment)}.*"
        text = re.sub(comments, lambda line: line[0].replace('"', ""), text)
    if separator is None and (stated := re.match(r'"?sep=(.)"?\n', text)):  # Excel's own hint
        separator = stated[1]
    separator = {"tab": "\t", r"\t": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\n'):
        raise InputError(f"separator must be one character, 'tab' or 'space', not {separator!r}")
    return RowSource(encoding, functools.partial(_csv_rows, text), separator or ";\t|,", text)


def _csv_rows(text: str, separator: str) -> Iterator[Row]:
    reader, last = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            if reader.line_num > last + 1:
                row = _joined(row, separator, last + 1)
            last = reader.line_num
            yield last, row
    except csv.Error as error:
        raise InputError(f"line {last + 1}: {error}") from None


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _joined(row: list[str], separator: str, line: int) -> list[str]:
    """A row with line breaks in its cells, unless an open quote has swallowed rows of data."""
    swallowed = (part for cell in row for part in cell.split("\n")[1:])
    if any(separator in part and re.search(r"\d", part) for part in swallowed):
        raise InputError(f"line {line}: a quote opens, and takes in the rows after it")
    return [cell.replace("\n", " ") for cell in row]


def _workbook(data: bytes, sheet: str | None) -> RowSource:
    openpyxl = optional("openpyxl")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.filelist) > FILE_BYTES:
                raise InputError(f"unpacks to more than the limit of {FILE_BYTES // 2**20} MiB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for each in book.worksheets:
            each.reset_dimensions()  # some writers state a size that leaves cells out
        filled = {each.title: each for each in book.worksheets if any(map(any, each.values))}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises many kinds
        raise InputError(f"is a zip file, but no .xlsx workbook ({error!s:.100})") from None
    if sheet is None and len(filled) != 1:
        raise InputError(f"has the sheets {list(filled)}; choose one with sheet (--sheet)")
    if (name := sheet or next(iter(filled))) not in filled:
        raise InputError(f"has no sheet {name!r} with cells{suggestion(name, filled)}")

    # A time of 24:00 is stored as the number 1, which comes back as the calendar's first day.
    midnight = openpyxl.utils.datetime.from_excel(1, book.epoch)

    def rows(_: str) -> Iterator[Row]:
        width = 0  # a workbook leaves out the empty cells at the end of a row
        for line, values in enumerate(_guarded(filled[name].values), start=1):
            width = max(width, len(values))
            cells = ["24:00:00" if value == midnight else _as_text(value) for value in values]
            yield line, cells + [""] * (width - len(values))

    return RowSource(f"the workbook's sheet {name!r}", rows, day_zero=book.epoch)


def _parquet(data: bytes) -> RowSource:
    """Its header is line 1. A time zone that the file names goes into its column's name."""
    parquet = optional("pyarrow.parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
    except Exception as error:  # as above
        raise InputError(f"is not a valid Parquet file ({error!s:.100})") from None
    if file.metadata.num_rows * file.metadata.num_columns > SERIES_CELLS:
        raise InputError(f"has more than the limit of {SERIES_CELLS:,} values")
    zones = {field.name: getattr(field.type, "tz", None) for field in file.schema_arrow}

    def values() -> Iterator[tuple[Any, ...]]:
        for batch in file.iter_batches(CHUNK):
            yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)

    def rows(_: str) -> Iterator[Row]:
        yield 1, [f"{name} ({zone})" if zone else name for name, zone in zones.items()]
        for line, row in enumerate(_guarded(values()), start=2):
            yield line, list(map(_as_text, row))

    return RowSource("Parquet", rows)


def _guarded(rows: Iterator[Any]) -> Iterator[Any]:
    try:
        yield from rows
    except Exception as error:  # as above
        raise InputError(f"is damaged ({error!s:.100})") from None


def _as_text(value: Any) -> str:
    """A typed cell as text that can be read in only one way."""
    if isinstance(value, float):
        text = repr(value)
        return text + "0" * (text[-4:-3] == "." and text[-3:].isdigit())  # 1.234 is not 1,234
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta) and value >= dt.timedelta(0):
        days, rest = divmod(value, dt.timedelta(days=1))
        clock = dt.datetime.min + rest
        return f"{24 * days + clock.hour:02}{clock.time().isoformat()[2:]}"
    return "" if value is None else str(value).replace("\n", " ")
