"""The frames of a comparison as cells of text: rounded for people, or in full for CSV."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from spmpc.base import text
from spmpc.reports.csv_export import as_csv, as_text

if TYPE_CHECKING:
    import pandas as pd

Cells = list[list[str]]
Column = Callable[[Mapping[Any, Any]], str]

BOM = "\ufeff"  # at the start of a CSV file, it tells a spreadsheet that this is UTF-8

_MOST_DIGITS = 8
_ROUNDING = 1e-9  # relative: a narrower interval is that of runs that all gave the same


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with no exponent for thousands; nothing for NaN."""
    if math.isnan(value):
        return ""
    return (
        f"{value:,.0f}"
        if 1e3 <= abs(value) < 1e12 and abs(value) >= 10 ** (digits - 1)
        else f"{value + 0.0:.{digits}g}"
    )


def _plain(key: str) -> Column:
    return lambda row: row[key] if isinstance(row[key], str) else number(row[key])


def _estimate(key: str, scale: float = 1.0) -> Column:
    def cell(row: Mapping[Any, Any]) -> str:
        value, low, high = (scale * row.get(key + end, math.nan) for end in ("", "_low", "_high"))
        if not _ROUNDING * abs(value) < high - low < math.inf:
            return number(value, 4)
        # Enough digits that the two ends differ in more than the last.
        digits = math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + 1
        shown = (number(each, min(max(digits, 3), _MOST_DIGITS)) for each in (value, low, high))
        return "{} ({} to {})".format(*shown)

    return cell


def _time(row: Mapping[Any, Any]) -> str:
    if math.isnan(row["batch"]):
        return ""
    whose = "alone" if row["batch"] == 1 else f"per run of {row['batch']:,.0f}"
    return f"{number(1e3 * row['time_per_step'], 2)} {whose}"


_COLUMNS: dict[str, tuple[str, Column]] = {
    "problem": ("problem", _plain("problem")),
    "name": ("controller", _plain("name")),
    "cost": ("cost", _estimate("cost")),
    "reference_cost": ("reference's cost", _estimate("reference_cost")),
    "difference": ("difference", _estimate("difference")),
    "same_loss_difference": ("at the same loss", _estimate("same_loss_difference")),
    "constraint": ("constraint", _plain("constraint")),
    "allowed": ("allowed", _plain("allowed")),
    "mean_loss": ("mean loss", _estimate("mean_loss")),
    "violation_rate": ("violation rate (%)", _estimate("violation_rate", 100)),
    "worst_loss": ("worst loss", _plain("worst_loss")),
    "hard_breaches": ("hard breaches", _estimate("hard_breaches")),
    "infeasible_steps": ("infeasible steps", _estimate("infeasible_steps")),
    "time_per_step": ("time a step (ms)", _time),
    "note": ("note", _plain("note")),
}


def for_people(frame: pd.DataFrame) -> Cells:
    """A header and the rows. Columns that say nothing are left out."""
    flat = frame.reset_index()
    if "constraint" in flat:
        by = flat["problem"] if "problem" in flat else [0] * len(flat)
        if not (flat["constraint"].replace("", None).groupby(by).nunique() > 1).any():
            flat = flat.drop(columns="constraint")
    rows = flat.to_dict("records")
    columns = [
        [header, *(" ".join(cell(row).split()) for row in rows)]
        for key, (header, cell) in _COLUMNS.items()
        if key in flat
    ]
    shown = [each for each in columns if any(each[1:]) or not rows]
    return [list(row) for row in zip(*shown, strict=True)]


def remarks(frame: pd.DataFrame) -> list[str]:
    """The column "note" as lines, for where it is too wide to stand in the table."""
    rows = frame[["note"]].reset_index().itertuples(index=False)
    return [f"{', '.join(names)}: {note}" for *names, note in rows if note]


def as_lines(frame: pd.DataFrame) -> list[str]:
    """A table for a terminal, with its notes under it."""
    return [text.table(for_people(frame.drop(columns="note"))), *remarks(frame)]


def frame_csv(frame: pd.DataFrame) -> str:
    """Every column and digit. Words stay text in a spreadsheet."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_text(value.replace("\r", " "))  # a bare return would start a new row
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")

    flat = frame.reset_index()
    rows = (list(map(cell, row)) for row in flat.itertuples(index=False))
    return as_csv([list(flat.columns), *rows])
