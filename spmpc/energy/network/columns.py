"""Named columns of numbers, from a DataFrame or a file, in the units that their names state."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.files import prefixed, validated
from spmpc.base.tables.cells import is_number
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.sources import open_source, text_source
from spmpc.base.tables.status import good_rows
from spmpc.base.tables.table import TextTable

# For each unit that a column is wanted in: the units that it may come in, and their sizes.
_UNITS = {
    "mw": {"mw": 1.0, "kw": 1e-3, "w": 1e-6},
    "mvar": {"mvar": 1.0, "kvar": 1e-3, "var": 1e-6},
    "kv": {"kv": 1.0, "v": 1e-3},
    "pu": {"pu": 1.0},
}
_IS_UNIT = re.compile(r"[kmg]?(wh?|va?r?|ohms?|a|s)|pu|%|\u03c9")
_STATUS = re.compile(r"(br.?|line.?)?(status|in.?service|active|enabled|closed|switch)( ?[(\[].*)?")
_TRUE = {"1": True, "1.0": True, "true": True, "yes": True, "on": True, "closed": True}
_FLAGS = _TRUE | dict.fromkeys(["0", "0.0", "false", "no", "off", "open"], False)


class Columns:
    """A table's columns by name. A name such as p_mw is also found as "p_kw" or "P (kW)"."""

    def __init__(self, table: TextTable) -> None:
        self.table = table
        self._read: set[str] = set()  # so that r_ohm beside r_pu is known to say nothing new

    def numbers(self, name: str, default: float | None = None) -> Array:
        """The column, or else `default` in every row."""
        found = dict(self._spellings(name))
        if len(found) > 1:
            raise InputError(f"gives {name} twice, as {[self.table.names[each] for each in found]}")
        if not found and default is not None:
            return np.full(len(self.table), default)
        column, size = found.popitem() if found else (self.table.place(name), 1.0)
        self._read.add(name.rpartition("_")[0] or name)
        # "33.9 S" is no latitude of 33.9, so a unit in the cells must be known, or be stripped.
        known = _UNITS.get(name.rpartition("_")[2], {})
        for unit in self.table.units_in_cells(column) - set(self.table.dialect.strip or ()):
            if _tidy_unit(unit) not in known:
                raise InputError(f"{name} has the unit {unit!r}; to take it off, give strip")
        return size * self.table.complete_numbers([column], self.table.dialect.missing)[:, 0]

    def keep_in_service(self) -> list[int]:
        """Leave out the rows whose status says so, and return their lines."""
        lines: list[int] = []
        if self.table.dialect.status is not None:
            lines += self.table.lines[~(kept := good_rows(self.table))].tolist()
            self.table.choose_rows(kept)
            return lines
        for column, name in enumerate(self.table.names):
            if not _STATUS.fullmatch(name):
                continue
            cells = self.table.cells(column).tolist()
            for cell, line in zip(cells, self.table.lines, strict=True):
                if cell.lower() not in _FLAGS:
                    raise InputError(
                        f"line {line}: its {name} must be 1 or 0, not {cell!r:.40}; the option "
                        "status names other words for being in service"
                    )
            kept = np.array([_FLAGS[cell.lower()] for cell in cells])
            lines += self.table.lines[~kept].tolist()
            self.table.choose_rows(kept)
        return lines

    def refuse_unread(self, electrical: str) -> None:
        """Refuse a column that was not read, but whose name and values say that it matters."""
        for column in self.table.unused:
            name, cells = self.table.names[column], set(self.table.peek(column).tolist())
            idle = all(re.fullmatch(r"[+-]?0*[.,]?0*", cell) for cell in cells)
            if idle or self.table.labels_rows(column) or not self.table.is_numeric(column):
                continue
            if re.search(r"ratio|tap", name) and all(
                re.fullmatch(r"[01]([.,]0*)?", c) for c in cells
            ):
                continue
            words = re.sub(r"\W+", "_", name).strip("_")
            if re.fullmatch(electrical, words) and words.rpartition("_")[0] not in self._read:
                raise InputError(
                    f"the column {name!r} would change the network, but is not modelled here; "
                    "remove it, or build the network in pandapower"
                )
            warnings.warn(f"the column {name!r} has numbers, but is not read", stacklevel=5)

    def _spellings(self, name: str) -> Iterator[tuple[int, float]]:
        """Each column that holds `name`, and the size of its unit."""
        stem, _, wanted = name.rpartition("_")
        if wanted not in _UNITS:
            return
        for column, title in enumerate(self.table.names):
            bare = re.sub(r"\s*[(\[].*", "", title).replace(" ", "_")
            if bare != stem and bare.rpartition("_")[0] != stem:
                continue
            units = {bare[len(stem) + 1 :], _tidy_unit(self.table.unit(column))}
            units |= set(map(_tidy_unit, self.table.units_in_cells(column)))
            units = {unit for unit in units if _IS_UNIT.fullmatch(unit)}
            if len(units) == 1 and units <= _UNITS[wanted].keys():
                yield column, _UNITS[wanted][units.pop()]
            elif bare in (stem, name):
                raise InputError(
                    f"the column {title!r} needs one unit, of {', '.join(_UNITS[wanted])}"
                )


def _tidy_unit(unit: str) -> str:
    return re.sub(r"[\s.]", "", unit.lower())


@contextmanager
def columns_of(
    table: Any, name: str, options: Mapping[str, Any] | None = None
) -> Iterator[Columns]:
    """The columns of a DataFrame or a file, whose `options` are those of a `Dialect`.

    Errors within say which table it is.
    """
    is_frame = isinstance(table, pd.DataFrame)
    if not is_frame and not hasattr(table, "__fspath__") and not isinstance(table, str):
        raise InputError(f"{name} must be a DataFrame or a path, not {type(table).__name__}")
    with prefixed(name if is_frame else table):
        as_written = {"separator": ",", "header": 1, "decimal": "."} if is_frame else {}
        dialect = validated(Dialect, {**(options or {}), **as_written})
        if is_frame:
            text = table.to_csv(index=table.index.name is not None)
            source = text_source(text, "a DataFrame", dialect)
        else:
            source = open_source(table, dialect)
        yield Columns(TextTable(source, [is_number], "numbers", dialect))


def read_table(table: Any, name: str, names: Sequence[str]) -> Array:
    """The columns of these names, as rows."""
    with columns_of(table, name) as columns:
        return np.array([columns.numbers(each) for each in names])
