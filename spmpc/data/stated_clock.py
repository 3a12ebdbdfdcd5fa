"""The clock that a file states for its stamps, outside the stamps themselves."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.clock import DAY
from spmpc.base.tables.cells import form_of, tidy_name
from spmpc.base.tables.table import TextTable
from spmpc.base.tables.zones import offset_seconds, whole_zone, zone_named

_KEY = re.compile(r"(time[ _]?zone|tz|(utc|gmt)[ _]?offset)([ _]?seconds)?( ?[(\[].*)?")
_SENTENCE = re.compile(
    r"\b(?P<subject>\w*times?|time ?stamps?|dates)\b[^,;]{0,70}?\b(?:are in|in|are|as) "
    r"(?P<zone>[\w/+-]+(?: ?[+-] ?\d+)?(?::\d\d)?)(?!:|\w)",
    re.I,
)
_OF_THE_FILE = re.compile(r"export|creat|generat|download|print|saved", re.I)
_OPEN_METEO = "utc_offset_seconds"


class StatedClock(NamedTuple):
    """A zone, or each row's offset from UTC in seconds; and where the file says so."""

    clock: dt.tzinfo | Array
    source: str


def stated_clock(table: TextTable, columns: Sequence[int], notes: list[str]) -> StatedClock | None:
    """The clock of the stamps in `columns`: from their names, a column, or the lines above."""
    for column in columns:
        if zone := zone_named(f"{table.titles[column]} {table.unit(column)}"):
            return StatedClock(zone, "the column's name")
    for column, name in enumerate(table.names):
        if _KEY.fullmatch(name) and column not in columns:
            return _from_column(table, column, notes)
    statements = sorted(
        _statements(table, table.names[columns[0]]), key=lambda p: p[0] != _OPEN_METEO
    )
    for key, value in statements:
        if key == _OPEN_METEO:
            notes.append(
                f"Open-Meteo's stamps keep a fixed offset of {value} s from UTC, and its "
                "radiation is the mean of the hour before the stamp."
            )
        if zone := _as_clock(key, value):
            return StatedClock(zone, "the lines above the table")
    if _is_from_pvgis(table, columns[0]):
        return StatedClock(dt.UTC, "PVGIS's convention")
    if statements:
        notes.append(_unknown(statements[0][1]))
    return None


def _is_from_pvgis(table: TextTable, column: int) -> bool:
    """Two signs must agree: its name above the table, its stamps' form, and its columns' names."""
    signs = (
        any("PVGIS" in cell for row in table.above for cell in row),
        form_of(table.first(column)) == b"00000000:0000",
        bool({"h_sun", "g(i)", "gb(i)", "g(h)", "ws10m"}.intersection(table.names)),
    )
    return sum(signs) >= 2


def _unknown(clock: str) -> str:
    return f"The file gives its clock as {clock!r:.60}, which is no known zone, and was not used."


def _as_clock(key: str, value: str) -> dt.tzinfo | None:
    """A zone by its name, or an offset in hours, unless the key says seconds."""
    if re.fullmatch(r"[+-]?\d+(\.\d+)?", value) and not re.fullmatch(r"[+-]\d{4}", value):
        seconds = float(value) * (1 if "second" in key else 3600)
    elif value[:1] in ("+", "-") and "second" in key:
        seconds = float(value) if value[1:].isdigit() else np.inf
    elif value[:1] in ("+", "-"):
        seconds = np.inf if (found := offset_seconds(value)) is None else found
    else:
        return whole_zone(value)
    return dt.timezone(dt.timedelta(seconds=seconds)) if abs(seconds) < DAY else None


def _from_column(table: TextTable, column: int, notes: list[str]) -> StatedClock | None:
    cells, name = table.cells(column), table.names[column]
    offsets, kinds = np.zeros(len(cells)), set(cells.tolist())
    for kind in sorted(kinds):
        clock, rows = _as_clock(name, kind), cells == kind
        if clock is not None and len(kinds) == 1:
            return StatedClock(clock, f"the column {name!r}")
        offset = None if clock is None else clock.utcoffset(None)
        seconds = offset_seconds(kind) if offset is None else offset.total_seconds()
        if clock is None and (seconds is None or len(kinds) == 1):
            notes.append(_unknown(kind))
            return None
        if seconds is None:
            raise InputError(
                f"line {table.lines[rows.argmax()]}: {kind!r:.40} under {name!r} gives no offset "
                "from UTC; if the file holds several places, choose one with where (--where)"
            )
        offsets[rows] = seconds
    return StatedClock(offsets, f"the column {name!r}")


def _statements(table: TextTable, name: str) -> Iterator[tuple[str, str]]:
    """Each key and value on the clock above the table: side by side, or one over the other."""
    mark = table.dialect.comment or "#"
    for place, row in enumerate(table.above):
        names = [tidy_name(cell).strip(f"{mark}#: ") for cell in row]
        line = " ".join(filter(None, row)).lstrip(f"{mark}# ")
        for column in (column for column, name in enumerate(names) if _KEY.fullmatch(name)):
            if sum(map(bool, row)) == 2 and column == 0 and _is_value(names[0], row[1]):
                yield names[0], row[1]
            elif (own := _own_row(table, names, table.above[place + 1 :])) and len(own) > column:
                yield names[column], own[column]
        if (pair := re.fullmatch(r"(.*?) ?[:=] ?(.+)", line)) and _KEY.fullmatch(pair[1].lower()):
            yield pair[1].lower(), pair[2]
        elif not _OF_THE_FILE.search(line):
            found = sorted(
                _SENTENCE.finditer(line), key=lambda each: each["subject"].lower() != name
            )
            zones = (each["zone"] for each in found)
            yield from (("time zone", zone) for zone in zones if whole_zone(zone) or zone == "LST")


def _is_value(key: str, cell: str) -> bool:
    return _as_clock(key, cell) is not None or bool(re.search("[A-Z]{3}|Time", cell))


def _own_row(table: TextTable, names: list[str], rows: list[list[str]]) -> list[str] | None:
    """Of the rows under `names`, the one for the table's place, if they list several places."""
    column = table.find(names[0]) if names[0] else None
    if column is None or table.names[column] != names[0] or len(rows) < 2:
        return rows[0] if rows else None
    places = sorted(set(table.peek(column).tolist()))
    if len(places) > 1:
        raise InputError(
            f"holds several series, one for each {names[0]} ({', '.join(places[:20])}); choose "
            f"one with where={{{names[0]!r}: {places[0]!r}}} (--where {names[0]}={places[0]})"
        )
    if (own := next((row for row in rows if row[0] == places[0]), None)) is None:
        raise InputError(f"gives no clock for {names[0]} {places[0]}")
    return own
