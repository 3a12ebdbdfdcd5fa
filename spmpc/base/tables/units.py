"""Units that are written into the cells, as in "20.5 °C" or "$0.12"."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from spmpc.base.tables.cells import CHUNK, Cells, as_cells

_CURRENCY = r"[$€£¥]|[A-Z]{1,2}\$|[A-Z]{3}(?= )"
_UNIT = r"(?:[^\W\d]|[°%‰$€£¥¢℃℉])[^\d:<>]*?(?:(?<=m)[23](?:/[a-z]+)?)?"
_QUANTITY = re.compile(rf"[+\u2212-]?({_CURRENCY})?[\s+\u2212-]*[.,]?\d[\d\s.,'\u2019]*({_UNIT})?")
_NO_UNIT = re.compile(r"k|M|mn|bn|Mio\.?|CR|DR")  # these change the number's size or sign


def unit_of(cell: str) -> str:
    """The one unit or currency before or after the cell's number; empty if it has none."""
    found = _QUANTITY.fullmatch(cell)
    units = [unit for unit in found.groups() if unit] if found else []
    return units[0] if len(units) == 1 and not _NO_UNIT.fullmatch(units[0]) else ""


def stripped(cells: Cells, units: Sequence[str], words: Collection[str]) -> tuple[Cells, set[str]]:
    """The cells with none of `units` at either end, and which they had: "" stands for none.

    Cells that are among the `words` for a missing value stay as they are.
    """
    any_unit = "|".join(map(re.escape, sorted(units, key=len, reverse=True)))
    pattern = re.compile(rf"([+\u2212-]?)({any_unit})?\s*(.*?)\s*({any_unit})?")
    result, had = cells.copy(), set[str]()

    def bare(cell: str) -> str:
        if cell.lower() in words or not (found := pattern.fullmatch(cell)):
            return cell
        had.add((found[2] or "") + (found[4] or ""))
        return found[1] + found[3]

    for first in range(0, len(cells), CHUNK):
        chunk = slice(first, first + CHUNK)
        result[chunk] = as_cells(list(map(bare, cells[chunk].tolist())))
    return result, had
