"""Columns of text, and what a single cell looks like."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from invariant.base.arrays import Indices

Cells = np.ndarray[Any, Any]
"""A column as NumPy strings, none of which holds a line break."""

STRINGS = np.dtypes.StringDType()

CHUNK = 2**13
"""Rows that are Python objects at one time. This bounds the memory that reading takes."""

MISSING = frozenset(
    [
        "",
        "-",
        "--",
        "---",
        "\u2013",
        "\u2014",
        "?",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#nv",
        "n/e",
        "nan",
    ]
) | {"nat", "<na>", "null", "none", "nil", "missing", "unavailable", "unknown", "no data"}
"""The words for a missing value, in lower case."""

SPELLINGS = {"\u2212": "-", "\xa0": "", "\u202f": "", " ": "", "'": "", "\u2019": ""}
"""A typeset minus, and the spaces and apostrophes that group digits, as `float` needs them."""

NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?", re.I | re.A)
_WITH_UNIT = re.compile(r"[+-]?[$€£¥]?\s?[+-]?\d[\d.,]*(\s?[^\d\s:/-][^\s:]{0,6})?")
_RULE = re.compile(r"[-=_*]{4,}")
_PLAIN = str.maketrans(SPELLINGS)
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def as_cells(texts: Any) -> Cells:
    return np.array(texts, dtype=STRINGS)


def plain_number(cell: str) -> str:
    return cell.translate(_PLAIN)


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(plain_number(cell)))


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number, with or without a unit."""
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(cell))


def is_remark(row: list[str]) -> bool:
    """Whether a row starts like a comment, or is only a rule such as "-----"."""
    return row[0].startswith("#") or (bool(_RULE.fullmatch(row[0])) and not any(row[1:]))


def tidy_name(name: str) -> str:
    return " ".join(name.replace("\ufeff", "").split()).lower()


def form_of(cell: str) -> bytes:
    """The cell with every digit made 0."""
    return cell.encode().translate(_ZEROS)


def forms(cells: Cells) -> Iterator[tuple[str, Indices]]:
    """Each form that the cells have, with its rows, in the order in which they first appear.

    A long column has only a few, so a pattern is tried once on each form, and its cells are then
    converted together.
    """
    known: dict[bytes, int] = {}
    which = np.empty(len(cells), dtype=np.int32)
    for first in range(0, len(cells), CHUNK):
        found = form_of("\n".join(cells[first : first + CHUNK].tolist())).split(b"\n")
        for form in dict.fromkeys(found):
            known.setdefault(form, len(known))
        which[first : first + CHUNK] = list(map(known.__getitem__, found))
    rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return zip(map(bytes.decode, known), rows, strict=False)


def in_chunks(rows: Indices) -> Iterator[Indices]:
    return (rows[first : first + CHUNK] for first in range(0, len(rows), CHUNK))
