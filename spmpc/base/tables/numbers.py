"""Columns of numbers: their decimal marks, and their words and codes for "missing"."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from invariant.base.arrays import LARGEST, Array, Indices
from invariant.base.errors import InputError
from spmpc.base.tables import cells as text
from spmpc.base.tables.cells import Cells
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.units import stripped, unit_of

_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: re.compile(rf"[+-]?0{{1,3}}(\{mark}000)+") for mark in _OTHER}
_PLAIN = re.compile(r"[+-]?(0+\.?0*|\.0+)(e[+-]?0+)?", re.I)
_NEGATIVE_CODES = [-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
_NEGATIVE_CODES += [-6999.0, -7999.0]  # of Campbell's loggers
_DOUBTFUL_CODES = [-99.0, -99.9, -99.99, 999.0, 999.9, 9999.0, 9999.9, 99999.0, -32768.0, 65535.0]
_CODED = re.compile(r"[+-]?(0{3,}),0")
_STATION = re.compile(r"(# ?)?(stn|station|id|\w+[ _]id)")
_APART = 5  # a code is over this many times the size of any value of its sign


class NumberColumn:
    """The cells under one name, on these `lines`.

    `units` are those that were taken off its cells: the dialect's `strip`, or else the one that
    all of them have.
    """

    def __init__(self, name: str, cells: Cells, lines: Indices, dialect: Dialect) -> None:
        self.name, self._written, self._lines = name, cells, lines
        self._cells, self.units = cells, set[str]()
        words = text.MISSING | {word.lower() for word in dialect.missing or ()}
        if strip := list(filter(None, dialect.strip or ())):
            self._cells, had = stripped(cells, strip, words)
            self.units = had - {""}
        self._may_be_text = not self.units
        first = (cell for cell in cells[: text.CHUNK].tolist() if cell.lower() not in words)
        if not self.units and (unit := unit_of(next(first, ""))):
            bare, had = stripped(cells, [unit], words)
            if had == {unit} and not any(unit_of(form) for form, _ in text.forms(bare)):
                self._cells, self.units = bare, had

    @cached_property
    def _forms(self) -> list[tuple[str, Indices]]:
        return list(text.forms(self._cells))

    @property
    def is_numeric(self) -> bool:
        """Whether it is meant for numbers: it has some, or nothing at all."""
        forms = text.forms(self._written) if self.units and self._may_be_text else self._forms
        filled = [form for form, _ in forms if form.lower() not in text.MISSING]
        return not filled or any(map(text.is_quantity, filled))

    @cached_property
    def evidence(self) -> tuple[str | None, int | None]:
        """The decimal mark that it shows, as 0,5 does; and the first row that is like 1,234."""
        unsure = None
        for form, rows in self._forms:
            form = text.plain_number(form)
            if not text.NUMBER.fullmatch(form) or not (marks := re.findall("[.,]", form)):
                continue
            if not _GROUPED[marks[-1]].fullmatch(form):
                if marks.count(marks[-1]) == 1:
                    return marks[-1], None
            elif len(marks) > 1:
                return _OTHER[marks[-1]], None
            elif self._has_leading_zero(rows):
                return marks[-1], None
            elif unsure is None:
                unsure = int(rows[0])
        return None, unsure

    def decimal_mark(self, others: Collection[str], separator: str) -> str:
        """Its decimal mark, given the marks that the table's other columns show.

        Its own cells come first. Other columns may hold room numbers or versions, so what they
        settle comes with a warning, unless it is also the usual mark beside the separator.
        """
        shown, unsure = self.evidence
        if unsure is None:
            if shown == ",":
                self._warn_of_codes(others, separator)
            return shown or "."
        cell, line = str(self._cells[unsure]), self._lines[unsure]
        mark, usual = "," if "," in cell else ".", {";": ",", ",": "."}.get(separator)
        found = f"line {line}: {cell!r} under {self.name!r}"
        advice = "say which mark is the decimal one with the option decimal (--decimal)"
        if set(others) == {mark} or (not others and mark == "." and usual != ","):
            decimal = mark
        elif set(others) == {_OTHER[mark]} and usual != mark:
            decimal = _OTHER[mark]
        else:
            raise InputError(f"{found} may have a decimal mark or a thousands separator; {advice}")
        if not mark == decimal == usual:
            value = cell.replace(mark, "." * (mark == decimal))
            warnings.warn(f"{found} is read as {value}; to be sure, {advice}", stacklevel=4)
        return decimal

    def values(self, decimal: str, missing: Sequence[str] = ()) -> Array:
        """The numbers, with NaN for the usual words for "missing" and for the cells `missing`."""
        values, group = np.full(len(self._cells), np.nan), _OTHER[decimal]
        for form, rows in self._forms:
            for word in missing:
                rows = rows[np.strings.lower(self._cells[rows]) != word.lower()]
            if not rows.size or form.lower() in text.MISSING:
                continue
            whole, mark, rest = text.plain_number(form).partition(decimal)
            grouped = _GROUPED[group].fullmatch(whole) and not self._has_leading_zero(rows)
            whole = whole.replace(group, "") if grouped else whole
            if group in whole or not _PLAIN.fullmatch(f"{whole}{'.' * len(mark)}{rest}"):
                raise self._not_a_number(rows[0], decimal)
            changes = {**text.SPELLINGS, group: "", decimal: "."}
            for chunk in text.in_chunks(rows):
                cells = self._cells[chunk]
                for old, new in changes.items():
                    cells = (
                        np.strings.replace(cells, old, new) if old in form and old != new else cells
                    )
                with np.errstate(over="ignore"):
                    values[chunk] = cells.astype(float)
        if (huge := np.abs(values) >= LARGEST).any():
            raise self._not_a_number(huge.argmax(), decimal)
        return values

    def without_codes(self, values: Array) -> Array:
        """The values with NaN for a code such as -999 that stands far apart from all others."""
        codes = np.isin(values, _NEGATIVE_CODES + _DOUBTFUL_CODES)
        rest = values[~codes & ~np.isnan(values)]
        for code in np.unique(values[codes]).tolist():
            apart = abs(code) > _APART * np.max(rest * np.sign(code), initial=0.0)
            if not apart or (not rest.size and _STATION.fullmatch(self.name)):
                continue
            rows = np.flatnonzero(values == code)
            found = f"{code:g} under {self.name!r}, first on line {self._lines[rows[0]]},"
            if code in _NEGATIVE_CODES:
                values[rows] = np.nan
                advice = 'is taken to mean "missing"; to keep it, give missing=[] (--missing "")'
            else:
                advice = f'is kept; if it means "missing", give missing=[{code:g}] (--missing)'
            warnings.warn(f"{found} {advice}", stacklevel=4)
        return values

    def _warn_of_codes(self, others: Collection[str], separator: str) -> None:
        """In "+0056,1" the comma may join two fields of fixed width: a value and its quality.

        Two signs must agree: zeros that pad the value, a last digit that hardly changes, commas
        between the cells, and decimal points in other columns.
        """
        forms = [(_CODED.fullmatch(form), rows) for form, rows in self._forms if "," in form]
        if len({found and found[1] for found, _ in forms}) != 1 or not forms[0][0]:
            return
        rows = np.concatenate([rows for _, rows in forms])
        cells = self._cells[rows]
        steady = max(np.strings.endswith(cells, digit).mean() for digit in "123456789") > 3 / 4
        if sum([self._has_leading_zero(rows), steady, separator == ",", "." in others]) >= 2:
            cell = str(cells[0])
            warnings.warn(
                f"line {self._lines[rows[0]]}: {cell!r} under {self.name!r} is read as "
                f"{float(cell.replace(',', '.'))}, but may be a value and a quality code; if so, "
                f"give strip={cell[-2:]!r} (--strip), and if not, decimal=',' (--decimal)",
                stacklevel=5,
            )

    def _has_leading_zero(self, rows: Indices) -> bool:
        """No number of thousands starts with 0."""
        unsigned = (np.strings.lstrip(self._cells[c], "+-\u2212 ") for c in text.in_chunks(rows))
        return any(np.strings.startswith(cells, "0").any() for cells in unsigned)

    def _not_a_number(self, row: np.intp, decimal: str) -> InputError:
        cell = str(self._written[row])
        hint = '; if it means "missing", give missing (--missing)'
        if text.is_number(cell):
            hint = "; if the mark is the other one, give decimal (--decimal)"
        elif re.fullmatch(r"\(.*\d.*\)|.*\d ?[\u2212-]", cell):  # stripping would lose the sign
            hint = "; write a negative number with its minus in front"
        elif len({unit_of(form) for form, _ in text.forms(self._written)} - {""}) > 1:
            hint = "; its cells differ in their unit, and strip (--strip) would convert nothing"
        elif re.search(r"\d", cell) and not cell.startswith("#"):
            hint = "; to take a unit or a flag off the cells, give strip (--strip)"
        hint += ", or name the columns that are needed (--column)"
        return InputError(
            f"line {self._lines[row]}: {cell!r:.40} under {self.name!r} is not a number with the "
            f"decimal mark {decimal!r}{hint}"
        )
