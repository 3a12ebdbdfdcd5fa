"""Columns that say whether a row's values can be trusted."""

from __future__ import annotations

import collections
import re
import warnings
from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import Mask
from spmpc.base.tables.cells import MISSING
from spmpc.base.tables.table import TextTable

_NAME = re.compile(r"status|qualit|reliab|(?<![a-z])(state?|flags?|qc|valid(ity)?)(?![a-z])")
_QUALITY = re.compile(r"(data.?)?(quality|qc)(.?(code|flag))?")
_GOOD = re.compile(r"\W*(ok|good|valid|normal)\W*", re.I)
_BAD = re.compile(
    r"(?<![a-z])(?<!no )(null|nan|missing|unavailable|unknown|no.?data|bad|fault|fail|err|invalid"
    r"|down|stale|offline)",
    re.I,
)


def good_rows(table: TextTable) -> Mask:
    """The rows in which each column of the option `status` has one of its good values."""
    good = np.ones(len(table), dtype=bool)
    for name, values in (table.dialect.status or {}).items():
        good &= table.rows_with(name, values)
    return good


def apply_status(table: TextTable, columns: Sequence[int]) -> None:
    """Make `columns` missing where the status is not good. Without the option, only warn."""
    if table.dialect.status is not None:
        table.make_missing(~good_rows(table), columns)
        return
    for column in table.unused:
        if column not in columns and _NAME.search(table.names[column]):
            _warn_of_doubtful_rows(table, column, columns)


def _warn_of_doubtful_rows(table: TextTable, status: int, columns: Sequence[int]) -> None:
    """A status is doubtful if it names a fault, or if other rows are good and it differs.

    Those say "ok" or the like, or else have the commonest grade in a column named "quality".
    """
    cells, name = table.peek(status), table.names[status]
    kinds = [kind for kind, _ in collections.Counter(cells.tolist()).most_common()]
    good = [kind for kind in kinds if _GOOD.fullmatch(kind)]
    if not good and _QUALITY.fullmatch(name):
        good = [kind for kind in kinds if not _BAD.search(kind)][:1]
    doubtful = {kind for kind in kinds if _BAD.search(kind) or (good and kind not in [*good, ""])}
    for row in np.flatnonzero([cell in doubtful for cell in cells.tolist()] if doubtful else []):
        if any(str(table.peek(column)[row]).lower() not in MISSING for column in columns):
            usual = next(iter(good or [kind for kind in kinds if kind not in doubtful]), "ok")
            warnings.warn(
                f"line {table.lines[row]}: {name!r} says {str(cells[row])!r:.40}, but the row's "
                f"values are kept; to take such rows as missing, give "
                f'status={{{name!r}: {usual!r}}} (--status "{name}={usual}")',
                stacklevel=6,
            )
            return
